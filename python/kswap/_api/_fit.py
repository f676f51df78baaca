"""One fit of free centers, to rows or to a summary of them."""

import dataclasses
from typing import Any

import numpy as np

from kswap import _core
from kswap._api._solution import Solution, from_result
from kswap._bridge._callbacks import run
from kswap._bridge._dataset import Dataset, unlabelled, warn_of_blanks
from kswap._bridge._fields import Floats, Result, Rows, Search
from kswap._bridge._request import Options, Request
from kswap._bridge._rows import require_dense
from kswap._bridge._threads import plain_search
from kswap._inputs._arrays import as_doubles


def to_solution(result: Result, data: Dataset) -> Solution:
    unlabelled(result["labels"], data.blanks)
    return from_result(result, data.widened(result["centers"]))


def fit(data: Dataset, k: int, request: Request, search: Search) -> tuple[Solution, int]:
    """The solution, and the passes of its last polish."""
    if data.columns is not None:
        require_dense(k, data.dim)
    result = run(_core.cluster, data, k, *request, search=search)
    warn_of_blanks(len(data.blanks), "X")
    return to_solution(result, data), result["iterations"]


def fit_summary(
    points: Rows,
    weights: Floats,
    k: int,
    start: Floats | None,
    fixed: Floats | None,
    options: Options,
    search: Search,
) -> Solution:
    """A fit to the points of a coreset, which may be fewer than k. It proves nothing."""
    if points.shape[0] < k:
        rows = np.arange(k) % points.shape[0]
        points, weights = points[rows], np.where(np.arange(k) < points.shape[0], weights[rows], 0)
    data = Dataset.to_fit(points, weights, Request(options), start, fixed)
    return _unproven(fit(data, k, Request(options), search)[0])


def _unproven(solution: Solution) -> Solution:
    claims = solution.stop_reason == "optimal"
    return dataclasses.replace(solution, stop_reason="effort") if claims else solution


def polish(
    points: Rows,
    weights: Floats,
    centers: Floats,
    fixed: Floats | None,
    options: Options,
    search: Search,
) -> Solution:
    """Lloyd's steps alone."""
    data = Dataset.to_fit(points, weights, Request(options), centers, fixed)
    result = run(_core.polish, data, len(centers), *Request(options), search=search)
    return _unproven(to_solution(result, data))


def order(
    old: Any, centers: Any, fixed: Floats | None, options: Options, search: Search
) -> list[int]:
    """Of the `centers`, by the `old` ones that they continue. The `fixed` ones stay first."""
    used = old.any(axis=0) | centers.any(axis=0)
    used[0] = True
    before, after = (as_doubles(each.compress(used, axis=1), "centers") for each in (old, centers))
    before = before / np.linalg.norm(before, axis=1, keepdims=True) if options.cosine else before
    frozen = 0 if fixed is None else len(fixed)
    return _core.order_centers(before, after, frozen, plain_search(search.threads))
