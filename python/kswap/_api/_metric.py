"""The metric of `KMedoids` and `silhouette`: native, by way of a matrix, or precomputed."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from kswap import _core
from kswap._api._problem import Problem
from kswap._bridge._dataset import NO_ROWS, filled, unlabelled, weightless_blanks
from kswap._bridge._errors import NotNumbers, warn
from kswap._bridge._fields import Floats, Labels, Matrix, Parts, Positions, Rows, Source
from kswap._bridge._rows import float_type, is_sparse, require_table
from kswap._bridge._threads import plain_search
from kswap._inputs import _arrow, _fits, _frames, _mixed, _sources
from kswap._inputs._arrays import as_matrix, to_dense
from kswap._inputs._site_data import Names, SiteData

#: Metrics that the core computes itself, without a matrix.
NATIVE = (
    "euclidean",
    "l2",
    "sqeuclidean",
    "manhattan",
    "cityblock",
    "l1",
    "chebyshev",
    "cosine",
    "haversine",
)
#: The most rows for any other metric, whose matrix then takes 3.2 GB.
MAX_MATRIX_ROWS = 20_000
#: The distances that are held at once where the core cannot rank them.
BLOCK = 2**20


class Metric(NamedTuple):
    """As it was at the fit. Models store it as a plain tuple."""

    name: Any
    parameters: dict[str, Any]
    power: float
    #: The columns of latitude and longitude, where names told them.
    axes: list[int] | None

    @classmethod
    def learn(
        cls, name: Any, parameters: Any, power: float, axes: list[int] | None, points: Rows
    ) -> Metric:
        """Fixes the parameters that SciPy would estimate anew from each batch."""
        metric = cls(name, dict(parameters or {}), power, axes)
        if name == "precomputed":
            # scikit-learn's checks look for these words.
            _sources.dense(points, "X", if_negative="Negative values in data: ")
            if metric.parameters:
                warn('metric_params has no effect with metric="precomputed"')
            if points.shape[0] != points.shape[1]:
                raise ValueError(
                    f"a precomputed X must be square, got shape {points.shape}; "
                    "for sites that are not the clients, use Problem.from_matrix"
                )
            if doubt := _sources.half_filled(points, "X"):
                raise ValueError(f"{doubt}. Problem.from_matrix takes it as it is")
        if name == "seuclidean" and "V" not in metric.parameters:
            metric.parameters["V"] = np.var(points, axis=0, ddof=1, dtype=np.float64)
        if name == "mahalanobis" and "VI" not in metric.parameters:
            metric.parameters["VI"] = np.linalg.inv(np.atleast_2d(np.cov(points.T))).T
        return metric

    @property
    def is_native(self) -> bool:
        return self.name in _mixed.METRICS or (self.name in NATIVE and not self.parameters)

    def source(self, rows: Rows, sites: Any) -> Source:
        """`sites` are the medoids; None stands for the rows themselves."""
        if self.name in _mixed.METRICS:
            return _mixed.source(rows, sites, self.name, self.parameters)
        if self.is_native:
            return _sources.points(rows, sites, self.name, "X", "medoids")
        if sites is not None:
            return self.distances(rows, sites)
        if self.name != "precomputed" and rows.shape[0] > MAX_MATRIX_ROWS:
            raise ValueError(
                f"metric={self.name!r} needs a matrix, and X has {rows.shape[0]:,} rows; the limit "
                f"is {MAX_MATRIX_ROWS:,}. Fit on a sample, or use one of: "
                f"{', '.join(NATIVE + _mixed.METRICS)}"
            )
        return rows if self.name == "precomputed" else self.distances(rows, rows)

    def blanks(self, rows: Rows, weights: Floats | None) -> Positions:
        """The rows of weight 0 that it cannot measure."""
        takes_any = callable(self.name) or self.name in ("precomputed", "nan_euclidean", "gower")
        return NO_ROWS if takes_any else weightless_blanks(rows, weights, self.name == "cosine")

    def coordinates(self, points: Rows, axes: list[int] | None = None) -> Matrix:
        """The columns that the metric reads, by `axes` or else as at the fit."""
        axes = axes or self.axes
        return points if axes is None else as_matrix(points[:, axes], "X")

    def sites(self, rows: Rows, indices: Any) -> Any:
        """Some of the training rows, as `distances` and `problem` take them."""
        return indices if self.name == "precomputed" else rows[indices]

    def distances(self, rows: Rows, sites: Any, n_jobs: int | None = 1) -> Matrix:
        require_table(rows.shape[0], sites.shape[0])
        if self.is_native:
            flat = _core.distance_table(Parts(self.source(rows, sites), 1.0), plain_search(n_jobs))
            return flat.reshape(rows.shape[0], sites.shape[0])
        if self.name == "precomputed":
            table = rows[:, sites]
        elif callable(self.name):
            # For every pair, since it need not be symmetric.
            table = np.empty((len(rows), len(sites)))
            for (i, row), (j, site) in itertools.product(enumerate(rows), enumerate(sites)):
                table[i, j] = self.name(row, site, **self.parameters)
        else:
            from sklearn.metrics import pairwise_distances

            if self.name != "nan_euclidean":
                _core.check_points(rows, "X")
            # Given one array twice, scikit-learn would put zeros on the diagonal.
            table = pairwise_distances(rows, sites.copy(), metric=self.name, **self.parameters)
        table = _sources.dense(table, "distances")
        return np.maximum(table, 0, out=table)

    def problem(self, rows: Rows, sites: Any, weights: Floats | None) -> Problem:
        terms = {"power": self.power, "weights": weights}
        return Problem._of(SiteData.of(self.source(rows, sites), Names(), terms).checked())


class Medoids(NamedTuple):
    """Measures rows against fitted medoids, with the methods of `Model`."""

    metric: Metric
    #: Their coordinates, or their columns in a precomputed X.
    sites: Any

    @property
    def cosine(self) -> bool:
        return bool(self.metric.name == "cosine")

    def blanks(self, rows: Rows, weights: Floats | None) -> Positions:
        return self.metric.blanks(rows, weights)

    def label(
        self, rows: Rows, weights: Floats | None, blanks: Positions, n_jobs: int | None
    ) -> tuple[Labels, float, Floats]:
        problem = self.metric.problem(filled(rows, blanks, self.cosine), self.sites, weights)
        sites = [*range(problem.n_sites)]
        labels, cost, costs = _core.assign_sites(problem._parts, sites, plain_search(n_jobs))
        return unlabelled(labels, blanks), cost, costs

    def nearest(self, rows: Rows, n: int, n_jobs: int | None) -> tuple[Labels, Floats]:
        return _by_blocks(
            rows, len(self.sites), n, lambda block: self.metric.distances(block, self.sites, n_jobs)
        )

    def distances(self, rows: Rows, n_jobs: int | None) -> Matrix:
        distances = self.metric.distances(rows, self.sites, n_jobs)
        # A distance beyond float32 becomes infinity, as it does for free centers.
        with np.errstate(over="ignore"):
            return distances.astype(float_type(rows), copy=False)


def refuse_sparse(X: Any, metric: Any, parameters: Any) -> None:
    if is_sparse(X) and metric == "precomputed":
        raise TypeError(
            "a precomputed X must be dense; Problem.from_matrix takes a sparse one, in which "
            "a pair that is left out cannot serve"
        )
    if is_sparse(X) and (metric not in NATIVE or parameters):
        raise TypeError(f"a sparse X needs one of the metrics {', '.join(NATIVE)}")


def may_be_numbers(X: Any) -> bool:
    """Whether a callable could be given its samples as rows of numbers."""
    listed = isinstance(X, list | tuple | np.ndarray)
    return _frames.kind_of(X) != "text" and not (listed and _fits.depth_of(X) > 2)


def as_samples(X: Any, metric: Any) -> Rows:
    """X as a metric reads it, where no model has to check it against its fit."""
    if not callable(metric):
        X = _sources.uncondensed(X, "X") if metric == "precomputed" else X
        rows = _sources.coordinates(X, "X", metric)[0]
        return rows if metric in NATIVE else to_dense(rows)
    if may_be_numbers(X):
        with contextlib.suppress(NotNumbers):
            return as_matrix(X, "X")
    return as_objects(X)


def as_objects(X: Any) -> Rows:
    """The samples as they are, in one dimension, for a callable that takes more than numbers."""
    X = _arrow.as_column(X)
    if isinstance(X, str | bytes | set | Mapping) or not isinstance(X, Iterable):
        raise TypeError(f"X must be a list or column of samples, got {X!r:.60}")
    if _frames.is_frame(X):
        columns = [as_objects(cells) for _, cells in _frames.columns_of(X)]
        X = np.column_stack(columns)
    return np.fromiter(_arrow.cells(X), object)


def _by_blocks(
    rows: Rows, centers: int, n: int, measure: Callable[[Rows], Matrix]
) -> tuple[Labels, Floats]:
    """Each row's n nearest centers. `measure` gives the distances from some rows to all."""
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
