"""Free centers: k-means, k-median and any other power."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from kswap import _core
from kswap._arrays import (
    as_count,
    as_doubles,
    as_number,
    as_rows,
    as_weights,
)
from kswap._fields import Floats, Options, Result, Rows, Search
from kswap._search import SearchOptions, as_search, plain_search, run
from kswap._solution import Solution, from_result, warn_of_spare_centers

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack


Metric = Literal["euclidean", "cosine"]
#: The `coreset_size` that stands for no limit.
UNLIMITED = 2**61


def as_sizes(size_min: Any, size_max: Any) -> tuple[float, float] | None:
    least = 0.0 if size_min is None else as_number(size_min, "size_min")
    most = np.inf if size_max is None or size_max == np.inf else as_number(size_max, "size_max")
    if least > most:
        raise ValueError(f"size_min={least:g} is more than size_max={most:g}")
    return None if (least, most) == (0, np.inf) else (least, most)


def as_options(
    power: Any,
    coreset_size: Any,
    metric: Any = "euclidean",
    size_min: Any = None,
    size_max: Any = None,
) -> Options:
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
    return Options(power, size, cosine=metric == "cosine", sizes=as_sizes(size_min, size_max))


def as_init(init: Any, k: int, dim: int) -> Floats | None:
    if isinstance(init, Solution):
        if init.centers is None:
            raise ValueError("init is a solution without centers")
        init = init.centers
    if init is None:
        return None
    centers = as_doubles(init, "init")
    if centers.shape != (k, dim):
        raise ValueError(f"init must have shape ({k}, {dim}), got {centers.shape}")
    return centers


def to_solution(result: Result, k: int, weights: Floats | None) -> Solution:
    solution = from_result(result, result["centers"].reshape(k, -1))
    warn_of_spare_centers(solution, weights)
    return solution


def fit(
    points: Rows, weights: Floats | None, k: int, init: Any, options: Options, search: Search
) -> Result:
    start = as_init(init, k, points.shape[1])
    return run(_core.cluster, points, weights, k, start, options, search=search)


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
    points: Rows, weights: Floats, k: int, init: Any, options: Options, search: Search
) -> Solution:
    """A fit to the points of a coreset, which may be fewer than k."""
    if points.shape[0] < k:
        rows = np.arange(k) % points.shape[0]
        points, weights = points[rows], np.where(np.arange(k) < points.shape[0], weights[rows], 0)
    result = fit(points, weights, k, init, options, search)
    return from_result(result, result["centers"].reshape(k, -1))


def polish(
    points: Rows, weights: Floats, centers: Floats, options: Options, search: Search
) -> Solution:
    """Lloyd's steps alone."""
    result = run(_core.polish, points, weights, centers, options, search=search)
    return from_result(result, result["centers"].reshape(centers.shape))


def renumber(old: Any, centers: Any, options: Options, search: Search) -> Floats:
    """`centers` in the order of the `old` ones that they continue."""
    old, centers = as_doubles(old, "init"), as_doubles(centers, "centers")
    old = old / np.linalg.norm(old, axis=1, keepdims=True) if options.cosine else old
    return _core.renumber_centers(old, centers, plain_search(search.threads)).reshape(centers.shape)


def cluster(
    X: ArrayLike,
    k: int,
    *,
    metric: Metric = "euclidean",
    power: float = 2.0,
    weights: ArrayLike | None = None,
    size_min: float | None = None,
    size_max: float | None = None,
    init: ArrayLike | Solution | None = None,
    coreset_size: int | Literal["auto"] | None = "auto",
    gap: float | None = None,
    **search: Unpack[SearchOptions],
) -> Solution:
    """Place k centers so that the sum of weight * distance**power is small.

    Parameters
    ----------
    X : array-like or SciPy sparse matrix of shape (n, d)
        The points. A C-ordered array of float64, float32, float16, bfloat16, int8 or uint8 is read
        in place. A sparse matrix is never made dense.
    k : int
        The number of centers, from 1 to n.
    metric : "euclidean" or "cosine", default="euclidean"
        With "cosine" the centers have length 1, and the cost is the sum of weight * (1 - cos).
    power : float, default=2
        2 is k-means and 1 is k-median; any value of at least 1 works.
    weights : array-like of shape (n,), optional
        Not negative, and not all zero.
    size_min, size_max : float, optional
        The least and the most total weight of a cluster; without weights, its number of rows. Each
        row goes whole to one center, which need not be its nearest.
    init : array-like of shape (k, d) or Solution, optional
        Centers to start from. The result never costs more than they do, and each center takes
        the number of the one that it continues.
    coreset_size : int, "auto" or None, default="auto"
        The most points that the swap search runs on; None sets no limit. The polish, the labels
        and the cost always use all of X.
    gap : float, optional
        Search and bound until `cost <= (1 + gap) * lower_bound`. In more than 3 dimensions, only at
        power 2.
    **search
        `swap_size`, `effort`, `time_limit`, `random_state`, `n_jobs`, `callback`, `verbose`.

    Examples
    --------
    >>> import kswap
    >>> solution = kswap.cluster([[0], [1], [8], [9]], 2, random_state=0)
    >>> solution.cost, sorted(solution.centers.ravel().tolist())
    (1.0, [0.5, 8.5])
    """
    points = as_rows(X, "X")
    amounts = as_weights(weights, "weights", points.shape[0], X)
    k, options = as_count(k, "k"), as_options(power, coreset_size, metric, size_min, size_max)
    return to_solution(fit(points, amounts, k, init, options, as_search(search, gap)), k, amounts)
