"""Centers chosen from candidate sites: k-medoids, p-median and facility location."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from kswap import _core
from kswap._api._problem import Problem
from kswap._api._solution import Solution
from kswap._bridge._callbacks import run
from kswap._bridge._errors import Fault
from kswap._bridge._fields import Limits, Result, Search
from kswap._bridge._refusals import refuse
from kswap._bridge._scalars import as_count
from kswap._inputs import _sources
from kswap._search import SearchOptions, as_search

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack


def as_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem must be a kswap.Problem, got {type(problem).__name__}; "
            "see Problem.from_points and the other from_ methods"
        )
    return problem


def as_sites(sites: Any, name: str, problem: Problem) -> list[int]:
    if isinstance(sites, Solution):
        if sites.sites is None:
            raise ValueError(f"{name} is a solution with free centers, which has no sites")
        sites = sites.sites
    return [] if sites is None else problem._data.sites(sites, name)


def search_sites(
    function: Callable[..., Result], problem: Problem, search: Search, *arguments: Any
) -> Solution:
    try:
        result = run(function, problem._parts, *arguments, search=search)
    except _core.Unserved as error:
        client, detail = error.args
        name = problem.client_ids.item(client)
        raise Fault("clients", "", name, f" cannot reach {detail}", "client").error() from None
    except _core.Infeasible as error:
        raise ValueError(*error.args) from None
    return problem._solution(result)


def choose(
    problem: Problem, counts: tuple[int, int], fixed: Any, init: Any, search: Search
) -> Solution:
    """Opens between `counts[0]` and `counts[1]` sites."""
    most = max(counts[0], min(counts[1], _sources.shape(problem._parts.source)[1]))
    limits = Limits(counts[0], most, as_sites(fixed, "fixed", problem))
    start = None if init is None else as_sites(init, "init", problem)
    known = isinstance(init, Solution) and problem._is_limited
    labels = init.labels.astype(np.uint32) if known else None
    return search_sites(_core.solve, problem, search, limits, start, labels)


def solve(
    problem: Problem,
    k: int | None = None,
    *,
    max_open: int | None = None,
    fixed: ArrayLike | None = None,
    init: ArrayLike | Solution | None = None,
    min_gain: float | None = None,
    gap: float | None = None,
    **search: Unpack[SearchOptions],
) -> Solution:
    """Choose the sites to open.

    Parameters
    ----------
    problem : Problem
        The clients, the candidate sites and the distances.
    k : int, optional
        Open exactly this many sites.
    max_open : int, optional
        Open at most this many. With neither `k` nor `max_open`, opening costs decide.
    fixed : indices or boolean mask, optional
        Sites that must be open. They count towards the limit, and pay their opening costs.
        A mask that is a mapping or a pandas Series goes by id, as the problem's amounts do.
    init : indices, boolean mask or Solution, optional
        Sites to start from. If they are a valid choice, the result never costs more. Under
        capacities, give a Solution, whose assignment counts too.
    min_gain : float, optional
        As in `cluster`. The nearest local optimum is the one that moves of single sites lead to.
        Under capacities, the sites of `init` stay unless a whole other answer gains this much.
    gap : float, optional
        Search and bound until `cost <= (1 + gap) * lower_bound`. 0 proves optimality.
    **search
        `effort`, `time_limit`, `random_state` and the other options of `cluster`.

    Returns
    -------
    Solution
        The open sites, a label for each client, and the cost.

    Raises
    ------
    ValueError
        If no choice that was found serves every client. The message names one, says whether it
        is proven that no choice does, and gives the fewest sites that did. Likewise if the
        capacities cannot be kept, or no way to keep them was found.

    Examples
    --------
    >>> import kswap
    >>> problem = kswap.Problem.from_points([[0], [1], [2], [50], [51], [52]])
    >>> solution = kswap.solve(problem, 2, fixed=[0])
    >>> solution.sites.tolist(), solution.cost
    ([0, 4], 5.0)
    """
    problem = as_problem(problem)
    refuse({"k": k, "max_open": max_open})
    if k is not None:
        counts = (as_count(k, "k"),) * 2
    elif max_open is not None:
        counts = (1, as_count(max_open, "max_open"))
    elif problem._parts.opening_costs is not None:
        counts = (1, problem.n_sites)
    else:
        raise ValueError("give k or max_open: without opening_costs, nothing limits the open sites")
    return choose(problem, counts, fixed, init, as_search(search, gap, min_gain, init))
