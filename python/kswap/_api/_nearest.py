"""The few nearest centers of each row."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from kswap._api._solution import Solution
from kswap._bridge._dataset import filled, warn_of_blanks, zero_rows
from kswap._bridge._fields import Floats, Labels, Matrix, Positions, Rows
from kswap._bridge._model import Model
from kswap._bridge._request import Metric, Request
from kswap._bridge._scalars import as_count
from kswap._inputs._points import Points


class Labeller(Protocol):
    """What measures rows against centers: a `Model`, or the medoids of an estimator."""

    @property
    def cosine(self) -> bool: ...
    def blanks(self, rows: Rows, weights: Floats | None) -> Positions: ...
    def label(
        self, rows: Rows, weights: Floats | None, blanks: Positions, n_jobs: int | None
    ) -> tuple[Labels, float, Floats]: ...
    def nearest(self, rows: Rows, n: int, n_jobs: int | None) -> tuple[Labels, Floats]: ...
    def distances(self, rows: Rows, n_jobs: int | None) -> Matrix: ...


def nearest_of(
    model: Labeller, k: int, rows: Rows, n: Any, n_jobs: int | None
) -> tuple[Labels, Floats]:
    """The n nearest of the model's k centers."""
    if (count := as_count(n, "n")) > k:
        raise ValueError(f"n={count} is more than the {k} centers")
    blanks = zero_rows(rows, model.cosine)
    indices, distances = model.nearest(filled(rows, blanks, model.cosine), count, n_jobs)
    indices[blanks], distances[blanks] = -1, np.nan
    warn_of_blanks(len(blanks), "X")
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
    options, points = Request.of(locals()).options, Points.of(X)
    model = Model.of(points.centers(centers), options)
    return nearest_of(model, len(model.centers), points.rows, n, n_jobs)
