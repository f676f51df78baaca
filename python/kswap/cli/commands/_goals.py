"""Which question `kswap locate` puts to a problem, and how far the answer makes clients travel."""

from typing import Any

import numpy as np

import kswap
from kswap.cli._settings import LocateSettings
from kswap.cli.table._numbers import Floats, Matrix


def _least_radii(problem: kswap.Problem, ks: list[int], **request: Any) -> list[kswap.Solution]:
    """As a sweep does, each k starts from the next smaller, and all share the time limit."""
    ascending, found = sorted(set(ks)), list[kswap.Solution]()
    if request["time_limit"] is not None:
        request["time_limit"] /= len(ascending)
    for k in ascending:
        found.append(kswap.k_center(problem, k, **request))
        request["init"] = found[-1]
    return [found[ascending.index(k)] for k in ks]


def solve(
    problem: kswap.Problem, given: dict[str, list[int]], settings: LocateSettings
) -> list[kswap.Solution]:
    """A solution for each k. `given` may have the library's `fixed` and `init`."""
    request, k = {**given, **settings.search()}, settings.k
    assert k != "auto"
    if settings.worst and k is not None:
        return _least_radii(problem, k if isinstance(k, list) else [k], **request)
    if isinstance(k, list):
        return kswap.sweep(problem, k, radius=settings.radius, **request)
    if settings.radius is not None:
        share = 1.0 if settings.share is None else settings.share
        return [kswap.cover(problem, settings.radius, k, share=share, **request)]
    return [kswap.solve(problem, k, max_open=settings.max_open, **request)]


def _trips(
    problem: kswap.Problem, solution: kswap.Solution, weights: Floats, threads: int | None
) -> dict[str, Any]:
    assert solution.sites is not None
    served = (solution.labels >= 0) & (weights > 0)
    lengths = problem.distances(solution.sites, solution.labels, n_jobs=threads)[served]
    shares = weights[served] / weights[served].sum()
    return {
        "served": float(weights[served].sum() / weights[weights > 0].sum()),
        "mean_distance": float(lengths @ shares) if served.any() else None,
        "worst_distance": float(lengths.max()) if served.any() else None,
    }


def trips(
    problem: kswap.Problem,
    solutions: list[kswap.Solution],
    weights: Matrix | None,
    settings: LocateSettings,
) -> list[dict[str, Any]]:
    """For each solution, the share of the weight that is served, and how far that travels.

    A range of k has them only with a flag for another goal, or for minimum loads.
    """
    flags = settings.radius, settings.penalties, settings.min_loads
    if isinstance(settings.k, list) and not settings.worst and all(flag is None for flag in flags):
        return []
    shares = (
        np.ones(problem.n_clients) if weights is None else weights.astype(float) / weights.max()
    )
    return [_trips(problem, solution, shares, settings.threads) for solution in solutions]
