"""A solution for each of several k, each started from the one before."""

import time
from collections.abc import Mapping
from typing import Any

from kswap import _core
from kswap._api import _cover, _solve
from kswap._api._fit import to_solution
from kswap._api._problem import Problem
from kswap._api._solution import Solution, warn_of_spare_centers
from kswap._bridge._callbacks import Listener, run
from kswap._bridge._dataset import warn_of_blanks
from kswap._bridge._errors import explaining
from kswap._bridge._fields import Question, Search
from kswap._bridge._request import Request
from kswap._bridge._scalars import as_number
from kswap._inputs import _arrow
from kswap._inputs._points import Points


def sweep_points(
    X: Any, ks: list[int], weights: Any, fixed: Any, request: Request, search: Search
) -> list[Solution]:
    points = Points.of(X, request.constraints.missing)
    data = points.to_fit(request, weights, fixed)
    with explaining(points.names):
        results = run(_core.sweep, data, ks, *request, search=search)
    warn_of_blanks(len(data.blanks), "X")
    solutions = [to_solution(result, data) for result in results]
    for solution in solutions:
        warn_of_spare_centers(solution, data.weights, data.fixed)
    return solutions


def refuse_options_for_points(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
    """Of the options of `sweep`, a problem takes only three."""
    for name, default in defaults.items():
        is_default = isinstance(given[name], type(default)) and given[name] == default
        if not is_default and name not in ("radius", "fixed", "gap"):
            raise TypeError(
                f"{name} is for points; a Problem has its own metric, power, weights, capacities "
                "and penalties"
            )


def sweep_sites(
    problem: Problem, ks: list[int], radius: Any, fixed: Any, search: Search
) -> list[Solution]:
    radius, fixed = None if radius is None else as_number(radius, "radius"), _arrow.as_column(fixed)
    if ks and ks[-1] > problem.n_sites:
        raise ValueError(f"k must be between 1 and the {problem.n_sites} sites, got {ks[-1]}")
    solutions: list[Solution] = []
    deadline = time.perf_counter() + (search.time_limit or 0)
    for index, k in enumerate(ks):
        if solutions and solutions[-1].stop_reason == "callback":
            # The rest only grow the last choice, and hear at once that they are to stop.
            search = search._replace(listener=Listener(lambda _: True, False, None))
        elif search.time_limit is not None:
            share = max(deadline - time.perf_counter(), 0) / (len(ks) - index)
            search = search._replace(time_limit=share)
        start = solutions[-1] if solutions else None
        if radius is None:
            solutions.append(_solve.choose(problem, (k, k), fixed, start, search))
        else:
            solutions.append(_cover.answer(problem, Question(radius, k), fixed, start, search))
    return solutions
