"""The few nearest centers of each row."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from kswap import _core
from kswap._api._cluster import Metric, as_options
from kswap._api._solution import Solution, as_centers
from kswap._bridge._dataset import Dataset, warn_of_blanks, zero_rows
from kswap._bridge._fields import Floats, Labels, Matrix, Positions, Rows
from kswap._inputs import _arrow
from kswap._inputs._arrays import as_count, as_rows
from kswap._search import plain_search

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

#: The distances that are held at once where the core cannot rank them.
BLOCK = 2**20


def as_neighbours(n: Any, centers: int) -> int:
    count = as_count(n, "n")
    if count > centers:
        raise ValueError(f"n={count} is more than the {centers} centers")
    return count


def without_blanks(found: tuple[Labels, Floats], blanks: Positions) -> tuple[Labels, Floats]:
    indices, distances = found
    indices[blanks], distances[blanks] = -1, np.nan
    warn_of_blanks(len(blanks), "X")
    return indices, distances


def of_dataset(data: Dataset, n: int, cosine: bool, n_jobs: int | None) -> tuple[Labels, Floats]:
    assert data.centers is not None
    indices, distances = _core.nearest(data.points, data.centers, n, cosine, plain_search(n_jobs))
    return indices.reshape(-1, n), distances.reshape(-1, n)


def by_blocks(
    rows: Rows, centers: int, n: int, measure: Callable[[Rows], Matrix]
) -> tuple[Labels, Floats]:
    """For any metric. `measure` gives the distances from some rows to all centers."""
    count, size = rows.shape[0], max(1, BLOCK // centers)
    what = f"finding {n} centers for each of {count:,} rows"
    _core.require_memory(12 * count * n, what, "Pass fewer rows at a time.")
    indices, distances = np.empty((count, n), np.int32), np.empty((count, n))
    for first in range(0, count, size):
        block = slice(first, first + size)
        table = measure(rows[block])
        indices[block] = table.argsort(axis=1, kind="stable")[:, :n]
        distances[block] = np.take_along_axis(table, indices[block], axis=1)
    return indices, distances


def nearest(
    X: ArrayLike,
    centers: ArrayLike | Solution,
    n: int = 1,
    *,
    metric: Metric = "euclidean",
    n_jobs: int | None = None,
) -> tuple[Labels, Floats]:
    """Find the n nearest centers of each row, exactly, without a table of all distances.

    Parameters
    ----------
    X : array-like or SciPy sparse matrix of shape (rows, d)
        As in `cluster`.
    centers : array-like of shape (k, d) or Solution
    n : int, default=1
        From 1 to k.
    metric : "euclidean" or "cosine", default="euclidean"
    n_jobs : int, optional
        The number of threads, as in `cluster`.

    Returns
    -------
    indices : int32 ndarray of shape (rows, n)
        Nearest first, and the lower index on a tie.
    distances : float64 ndarray of shape (rows, n)
        Plain distances, not squared, or 1 - cos. Under the cosine, a row of zeros gets NaN, and
        the index -1.

    Examples
    --------
    >>> import kswap
    >>> indices, distances = kswap.nearest([[1], [7]], [[0], [4], [10]], n=2)
    >>> indices.tolist(), distances.tolist()
    ([[0, 1], [1, 2]], [[1.0, 3.0], [3.0, 3.0]])
    """
    X = _arrow.loaded(X)
    rows, cosine = as_rows(X, "X"), as_options(2, "auto", metric).cosine
    places = as_centers(centers, "centers", X)
    if places.shape[1] != rows.shape[1]:
        raise ValueError(f"centers has {places.shape[1]} columns, but X has {rows.shape[1]}")
    n, blanks = as_neighbours(n, len(places)), zero_rows(rows, cosine)
    data = Dataset.of(rows, None, cosine, places, blanks)
    return without_blanks(of_dataset(data, n, cosine, n_jobs), blanks)
