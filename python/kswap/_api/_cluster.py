"""Free centers: k-means, k-median and any other power."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from kswap import _core
from kswap._api._solution import Solution, as_centers, from_result, warn_of_spare_centers
from kswap._bridge._dataset import Dataset, unlabelled, warn_of_blanks
from kswap._bridge._errors import explaining
from kswap._bridge._fields import Constraints, Floats, Labels, Options, Result, Rows, Search
from kswap._inputs import _arrow
from kswap._inputs._arrays import (
    as_count,
    as_doubles,
    as_number,
    as_rows,
    as_weights,
    require_dense,
)
from kswap._inputs._constraints import NONE, Missing, as_constraints, as_fixed
from kswap._search import SearchOptions, as_search, plain_search, run

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack


Metric = Literal["euclidean", "cosine"]
#: The `coreset_size` that stands for no limit.
UNLIMITED = 2**61


def as_options(power: Any, coreset_size: Any, metric: Any = "euclidean") -> Options:
    if isinstance(coreset_size, str):
        if coreset_size != "auto":
            raise ValueError(
                f'coreset_size must be "auto", None or an integer, got {coreset_size!r}'
            )
        size = None
    else:
        size = UNLIMITED if coreset_size is None else as_count(coreset_size, "coreset_size")
    power = as_number(power, "power", least=1.0)
    if not isinstance(metric, str) or metric not in ("euclidean", "cosine"):
        raise ValueError(
            f'metric must be "euclidean" or "cosine" for free centers, got {metric!r}; '
            "KMedoids takes others"
        )
    if metric == "cosine" and power != 2:
        raise ValueError(f'metric="cosine" costs 1 - cos, and takes no power; got power={power:g}')
    return Options(power, size, cosine=metric == "cosine")


def as_init(init: Any, k: int, dim: int, X: Any = None) -> Floats | None:
    if init is None:
        return None
    centers = as_centers(init, "init", X)
    if centers.shape != (k, dim):
        raise ValueError(f"init must have shape ({k}, {dim}), got {centers.shape}")
    return centers


def to_solution(result: Result, data: Dataset) -> Solution:
    unlabelled(result["labels"], data.blanks)
    return from_result(result, data.widened(result["centers"]))


def fit(
    points: Rows,
    weights: Floats | None,
    k: int,
    start: Floats | None,
    options: Options,
    search: Search,
    constraints: Constraints = NONE,
    fixed: Floats | None = None,
) -> tuple[Solution, int]:
    """The solution, and the passes of its last polish."""
    data = Dataset.to_fit(points, weights, options, constraints, start, fixed)
    require_dense(k * (data.columns is not None), data.dim)
    result = run(_core.cluster, data, k, options, constraints, search=search)
    warn_of_blanks(len(data.blanks), "X")
    return to_solution(result, data), result["iterations"]


def assign(data: Dataset, options: Options, n_jobs: int | None) -> tuple[Labels, float]:
    """The nearest of the dataset's centers to each row, and the cost."""
    assert data.centers is not None
    search = plain_search(n_jobs)
    labels, cost = _core.assign(data.points, data.weights, data.centers, options, search)
    return unlabelled(labels, data.blanks), cost


def summary_size(options: Options, k: int) -> int:
    """The size of a coreset for data that is not in memory. It takes two points to a cell."""
    # Centers fitted to this many points cost well within a percent of the best.
    size = options.coreset_size or max(200 * k, 5000)
    if not 2 * k <= size < UNLIMITED:
        raise ValueError(
            f'coreset_size must be "auto" or at least {2 * k} here, twice the clusters'
        )
    return size


def fit_summary(
    points: Rows, weights: Floats, k: int, start: Floats | None, options: Options, search: Search
) -> Solution:
    """A fit to the points of a coreset, which may be fewer than k. It proves nothing."""
    if points.shape[0] < k:
        rows = np.arange(k) % points.shape[0]
        points, weights = points[rows], np.where(np.arange(k) < points.shape[0], weights[rows], 0)
    return _unproven(fit(points, weights, k, start, options, search)[0])


def _unproven(solution: Solution) -> Solution:
    claims = solution.stop_reason == "optimal"
    return dataclasses.replace(solution, stop_reason="effort") if claims else solution


def polish(
    points: Rows, weights: Floats, centers: Floats, options: Options, search: Search
) -> Solution:
    """Lloyd's steps alone."""
    data = Dataset.of(points, weights, options.cosine, centers)
    result = run(_core.polish, data.points, weights, data.centers, options, search=search)
    return _unproven(to_solution(result, data))


def renumber(old: Any, centers: Any, options: Options, search: Search) -> Floats:
    """`centers` in the order of the `old` ones that they continue."""
    used = old.any(axis=0) | centers.any(axis=0)
    used[0] = True
    before, after = (as_doubles(each.compress(used, axis=1), "centers") for each in (old, centers))
    before = before / np.linalg.norm(before, axis=1, keepdims=True) if options.cosine else before
    order = _core.order_centers(before, after, plain_search(search.threads))
    ordered: Floats = centers[order]
    return ordered


def cluster(
    X: ArrayLike,
    k: int,
    *,
    metric: Metric = "euclidean",
    power: float = 2.0,
    weights: ArrayLike | None = None,
    size_min: ArrayLike | None = None,
    size_max: ArrayLike | None = None,
    missing: Missing = None,
    outliers: float | None = None,
    fixed: ArrayLike | Solution | None = None,
    init: ArrayLike | Solution | None = None,
    coreset_size: int | Literal["auto"] | None = "auto",
    gap: float | None = None,
    **search: Unpack[SearchOptions],
) -> Solution:
    """Place k centers so that the sum of weight * distance**power is small.

    Parameters
    ----------
    X : array-like or SciPy sparse matrix of shape (n, d), or a column of n vectors
        The points. A C-ordered array of float64, float32, float16, bfloat16, int8 or uint8 is read
        in place. A sparse matrix is never made dense. A query or an Arrow stream is read into
        memory.
    k : int
        The number of centers, from 1 to n.
    metric : "euclidean" or "cosine", default="euclidean"
        With "cosine" the centers have length 1, and the cost is the sum of weight * (1 - cos).
    power : float, default=2
        2 is k-means and 1 is k-median; any value of at least 1 works.
    weights : array-like of shape (n,), optional
        Not negative, and not all zero. A row of weight 0 may hold NaN, and then has label -1.
    size_min, size_max : float or array-like of shape (k,), optional
        The least and the most total weight of a cluster; without weights, its number of rows. A
        list has one for each cluster, in the order of the labels. Each row goes whole to one
        center, which need not be its nearest.
    missing : "ignore" or None, default=None
        With "ignore", NaN and null count for nothing: a distance covers the values that a row has.
        A row with no value has label -1. Not for sparse rows or the cosine.
    outliers : float, optional
        Rows of total weight up to this may be left out; without weights, so many rows. They have
        label -1, and no cost.
    fixed : array-like of shape (f, d) or Solution, optional
        The first f of the k centers. They never move, and replace the first f of `init`.
    init : array-like of shape (k, d) or Solution, optional
        Centers to start from. The result never costs more than they do, and each center takes
        the number of the one that it continues.
    coreset_size : int, "auto" or None, default="auto"
        The most points that the swap search runs on; None sets no limit. The polish, the labels
        and the cost always use all of X.
    gap : float, optional
        Search and bound until `cost <= (1 + gap) * lower_bound`. In more than 3 dimensions, only at
        power 2. Not with `missing`, `outliers` or `fixed`.
    **search
        The options below, which every search takes.

    Returns
    -------
    Solution
        The centers, a label for each row, and the cost.

    Other Parameters
    ----------------
    effort : float, optional
        The work budget. The default is 1, or no limit if `time_limit` or `gap` is given.
    time_limit : float, optional
        Seconds, after which the best solution so far is returned. A first solution is always
        computed, so a large input may overrun a short limit.
    swap_size : int, default=3
        The most centers that one trial exchanges.
    random_state : int, RandomState or Generator, optional
        The same seed gives the same result on any number of threads.
    n_jobs : int, optional
        The number of threads. The default is all cores; -1 is all, and -2 all but one.
    callback : callable, optional
        It gets a `Progress` at each improvement, and ends the run by returning True.
    verbose : bool, default=False
        Whether to draw a progress bar on stderr.

    Examples
    --------
    >>> import kswap
    >>> solution = kswap.cluster([[0], [1], [8], [9]], 2, random_state=0)
    >>> solution.cost, sorted(solution.centers.ravel().tolist())
    (1.0, [0.5, 8.5])
    """
    options = as_options(power, coreset_size, metric)
    untidy = missing, outliers, size_min, size_max
    options, constraints = as_constraints(options, *untidy, weights is not None)
    X = _arrow.loaded(X)
    points = as_rows(X, "X", constraints.missing)
    amounts, k = as_weights(weights, "weights", points.shape[0], X), as_count(k, "k")
    start, first = as_init(init, k, points.shape[1], X), as_fixed(fixed, points.shape[1], X)
    with explaining(X):
        solution = fit(
            points, amounts, k, start, options, as_search(search, gap), constraints, first
        )[0]
    warn_of_spare_centers(solution, amounts, first)
    return solution
