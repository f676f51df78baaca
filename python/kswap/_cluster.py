"""Free centers: k-means, k-median and any other power."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np

from kswap import _core, _memory
from kswap._arrays import Floats, Matrix, as_count, as_doubles, as_matrix, as_number, as_weights
from kswap._search import Search, SearchOptions, as_search, plain_search
from kswap._solution import Raw, Solution, from_raw, warn_of_spare_centers

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack


class Options(NamedTuple):
    """Checked options of the free-center engine, in the order that the core reads them."""

    power: float
    coreset_size: int | None
    max_passes: int = 300
    tolerance: float = 1e-4
    single_centers: bool = False


#: One fit of a batch: k, weights, first centers and seed.
Job: TypeAlias = tuple[int, Floats | None, Floats | None, int]
#: The `coreset_size` that stands for no limit.
UNLIMITED = 2**61


def as_options(power: Any, coreset_size: Any) -> Options:
    if isinstance(coreset_size, str):
        if coreset_size != "auto":
            raise ValueError(
                f'coreset_size must be "auto", None or an integer, got {coreset_size!r}'
            )
        size = None
    else:
        size = UNLIMITED if coreset_size is None else as_count(coreset_size, "coreset_size")
    return Options(as_number(power, "power", least=1.0), size)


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


def to_solution(raw: Raw, dim: int, weights: Floats | None) -> Solution:
    solution = from_raw(raw, raw[0].reshape(-1, dim))
    warn_of_spare_centers(solution, weights)
    return solution


def fit(
    points: Matrix, weights: Floats | None, k: int, init: Any, options: Options, search: Search
) -> tuple[Solution, int]:
    """The solution, and the number of passes that its polish took."""
    start = as_init(init, k, points.shape[1])
    _memory.require_for_centers(points.shape, k, options.coreset_size, search.gap is not None)
    raw = search.run(_core.cluster, points, weights, k, start, options)
    return to_solution(raw, points.shape[1], weights), raw[-1]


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
    points: Floats, weights: Floats, k: int, init: Any, options: Options, search: Search
) -> Solution:
    """A fit to the points of a coreset, which may be fewer than k."""
    if len(points) < k:
        rows = np.arange(k) % len(points)
        points, weights = points[rows], np.where(np.arange(k) < len(points), weights[rows], 0)
    raw = search.run(_core.cluster, points, weights, k, as_init(init, k, points.shape[1]), options)
    return from_raw(raw, raw[0].reshape(k, -1))


def renumber(old: Any, centers: Any, search: Search) -> Floats:
    """`centers` in the order of the `old` ones that they continue."""
    pair = as_doubles(old, "init"), as_doubles(centers, "centers")
    return _core.renumber_centers(*pair, plain_search(search.threads)).reshape(pair[1].shape)


def cluster(
    X: ArrayLike,
    k: int,
    *,
    power: float = 2.0,
    weights: ArrayLike | None = None,
    init: ArrayLike | Solution | None = None,
    coreset_size: int | Literal["auto"] | None = "auto",
    gap: float | None = None,
    **search: Unpack[SearchOptions],
) -> Solution:
    """Place k centers so that the sum of weight * distance**power is small.

    Parameters
    ----------
    X : array-like of shape (n, d)
        The points. A C-ordered float32 or float64 array is read in place.
    k : int
        The number of centers, from 1 to n.
    power : float, default=2
        2 is k-means and 1 is k-median; any value of at least 1 works.
    weights : array-like of shape (n,), optional
        Not negative, and not all zero.
    init : array-like of shape (k, d) or Solution, optional
        Centers to start from. The result never costs more than they do, and each center takes
        the number of the one that it continues.
    coreset_size : int, "auto" or None, default="auto"
        The most points that the swap search runs on; None sets no limit. The polish, the labels
        and the cost always use all of X.
    gap : float, optional
        Search and bound until `cost <= (1 + gap) * lower_bound`. Up to 3 dimensions.
    **search
        `swap_size`, `effort`, `time_limit`, `random_state`, `n_jobs`, `callback`, `verbose`.

    Examples
    --------
    >>> import kswap
    >>> solution = kswap.cluster([[0], [1], [8], [9]], 2, random_state=0)
    >>> solution.cost, sorted(solution.centers.ravel().tolist())
    (1.0, [0.5, 8.5])
    """
    points = as_matrix(X, "X")
    amounts = as_weights(weights, "weights", len(points), X)
    options = as_options(power, coreset_size)
    return fit(points, amounts, as_count(k, "k"), init, options, as_search(search, gap))[0]
