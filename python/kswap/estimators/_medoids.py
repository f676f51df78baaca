"""The estimator whose centers are rows of the data."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from kswap import _core
from kswap._api import _solve
from kswap._api._metric import NATIVE, Medoids, Metric, as_objects, may_be_numbers, refuse_sparse
from kswap._api._solution import Solution, recosted, warn_of_spare_centers
from kswap._bridge._callbacks import Callback
from kswap._bridge._dataset import NO_ROWS, filled, warn_of_blanks
from kswap._bridge._errors import NotNumbers
from kswap._bridge._fields import Floats, Rows
from kswap._bridge._request import as_sizes, warn_of_shares
from kswap._bridge._threads import plain_search
from kswap._inputs import _arrow, _frames, _geo, _ids, _mixed, _sources
from kswap._inputs._arrays import as_doubles, as_indices, as_weights, to_dense
from kswap._inputs._names import geographic_axes
from kswap._search import Seed
from kswap._state import public
from kswap.estimators._base import Clusterer, with_defaults

#: Names of seedings in other k-medoids libraries. All of them select kswap's own.
SEEDINGS = ("k-medoids++", "random", "heuristic", "build")


@public
@with_defaults
class KMedoids(Clusterer):
    """k-medoids by multi-swap local search.

    Parameters
    ----------
    n_clusters : int, default=8
        The number of clusters.
    metric : str or callable, default="euclidean"
        "euclidean", "sqeuclidean", "manhattan", "chebyshev", "cosine", "haversine", "gower" and
        "hamming" need no matrix. Haversine takes (latitude, longitude) in degrees, or columns so
        named in any order, and gives kilometres. Gower's distance takes a table of numbers,
        booleans, categories and text, with missing values.
        Any other metric of scikit-learn's, or a callable on two rows,
        goes through a matrix, up to 20,000 rows. A callable is given any NaN. If X is no table of
        numbers, but strings or series of unequal length, say, it is given those as they are.
        With "precomputed", X holds the distance from each row to each training row, or is the
        condensed form of SciPy's `pdist`.
    power : float, default=1
        The cost is the sum of weight * distance**power.
    metric_params : dict, optional
        For "gower" and "hamming", `"w"` has a weight for each column, as a list or by name. For
        "gower", `"ranges"` likewise replaces the ranges of some numbers. Otherwise it is passed to
        a metric that goes through a matrix.
    size_min, size_max : float, optional
        The least and the most total weight of a cluster in `labels_`, its medoid included.
        `predict` and `score` still take each row to its nearest center.
    init : str or array of row indices, default="k-medoids++"
        Indices are a warm start, whose cluster numbers are kept. "k-medoids++", "random",
        "heuristic" and "build" all select kswap's own seeding.
    min_gain, gap, swap_size, effort, time_limit, random_state, n_jobs, callback, verbose
        As in `kswap.solve`.

    Attributes
    ----------
    medoid_indices_ : ndarray of shape (n_clusters,)
    cluster_centers_ : ndarray of shape (n_clusters, n_features), or None if precomputed
        For samples that are not rows of numbers, an array of n_clusters objects. For a table
        under "gower", or one with text under "hamming", these are rows of that table.
    labels_ : ndarray of shape (n_samples,)
    inertia_ : float
    loads_, cluster_costs_ : ndarray of shape (n_clusters,)
        The weight and the cost of each cluster.
    n_iter_ : int
        How many ever better solutions the search went through.
    lower_bound_, gap_ : float or None
        None unless `gap` was given.
    multipliers_ : ndarray of shape (n_samples,), or None
        As in `Solution`.
    stop_reason_, method_ : str
        As in `Solution`.

    Examples
    --------
    >>> from kswap import KMedoids
    >>> KMedoids(2).fit([[0], [1], [2], [50], [51], [52]]).medoid_indices_.tolist()
    [1, 4]
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        metric: str | Callable[..., float] = "euclidean",
        power: float = 1.0,
        metric_params: dict[str, Any] | None = None,
        size_min: float | None = None,
        size_max: float | None = None,
        init: Any = "k-medoids++",
        min_gain: float | None = None,
        gap: float | None = None,
        swap_size: int = 3,
        effort: float | None = None,
        time_limit: float | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        callback: Callback | None = None,
        verbose: bool | int = False,
    ) -> None:
        self._store(locals())

    #: The fields of a `Metric`.
    _metric: tuple[Any, ...]
    #: Of a table with categories: the fields of its `Coding`, and the coded medoids.
    _coding: tuple[Any, ...] | None = None
    _coded: Rows = None
    medoid_indices_: NDArray[np.intp]
    cluster_centers_: Any

    def _read(self, X: Any, metric: Any, reset: bool) -> tuple[Rows, list[int] | None]:
        """The rows, and for haversine the columns of latitude and longitude if X tells them."""
        refuse_sparse(X, metric, self.metric_params)
        if metric in _mixed.METRICS:
            return self._table(X, metric, reset), None
        if metric not in NATIVE or self.metric_params:
            if callable(metric):
                return self._samples(X, reset), None
            X = _sources.uncondensed(X, "X") if metric == "precomputed" else X
            return to_dense(self._validate(X, reset)), None
        if metric != "haversine":
            _geo.warn_if_wrapped(X, rows := self._validate(X, reset), "X")
            return rows, None
        if _geo.is_geometry(X):
            return _sources.coordinates(X, "X", metric)[0], [0, 1]
        return self._validate(X, reset), geographic_axes(_frames.names_of(X))

    def _table(self, X: Any, metric: str, reset: bool) -> Rows:
        """Hamming's distance takes numbers as they are. Any other table is coded."""
        if metric == "hamming" and (reset or self._coding is None):
            with contextlib.suppress(*[NotNumbers] * reset):
                return to_dense(self._validate(X, reset))
        validate_data(self, table := _mixed.as_table(X, "X"), reset=reset, skip_check_array=True)
        if reset:
            self._coding = tuple(_mixed.Coding.learn({"X": table}, metric, self.metric_params))
        assert self._coding is not None
        return _mixed.Coding(*self._coding).rows(table, "X")

    def _samples(self, X: Any, reset: bool) -> Rows:
        """For a callable: rows of numbers if the fit has such, and otherwise objects."""
        if not reset and self.cluster_centers_.dtype != object:
            return to_dense(self._validate(X, reset))
        if reset and may_be_numbers(X):
            with contextlib.suppress(NotNumbers):
                return to_dense(self._validate(X, reset))
        if reset:
            for name in ("n_features_in_", "feature_names_in_"):
                self.__dict__.pop(name, None)
        if _frames.is_frame(X) and X.shape[1] > 1:
            validate_data(self, X, reset=reset, skip_check_array=True)
        return as_objects(X)

    def _fit(self, X: Any, sample_weight: Any) -> None:
        self._coding = None
        self._fit_rows(X, sample_weight)
        if self._coding is not None:
            self.cluster_centers_ = _mixed.take(_mixed.as_table(X, "X"), self.medoid_indices_)

    def _fit_rows(self, X: Any, sample_weight: Any) -> None:
        if _geo.is_geometry(X):
            self._validate(np.zeros((1, 2)), reset=True)
        points, axes = self._read(X, self.metric, reset=True)
        weights = as_weights(sample_weight, "sample_weight", points.shape[0], X)
        start = self._start(X, points.shape[0])
        blanks = Metric(self.metric, {}, 1, None).blanks(points, weights)
        if len(blanks) == 0 or weights is None:
            self._adopt(self._choose(points, weights, axes, start))
            return
        kept = np.delete(np.arange(points.shape[0]), blanks)
        if start is not None and len(blank := np.intersect1d(start, blanks)) > 0:
            raise ValueError(f"init names row {blank[0]}, which has no position")
        # An error names a row by its place among all.
        metric = self.metric if self.metric == "cosine" else "euclidean"
        _sources.points(filled(points, blanks, metric == "cosine"), None, metric, "X", "X")
        start = None if start is None else np.searchsorted(kept, start)
        found = self._choose(points[kept], weights[kept], axes, start)
        labels, multipliers = np.full(len(weights), -1, np.int32), None
        labels[kept], self.medoid_indices_ = found.labels, kept[self.medoid_indices_]
        if found.multipliers is not None:
            multipliers = np.bincount(kept, found.multipliers, len(weights)).astype(float)
        self._adopt(dataclasses.replace(found, labels=labels, multipliers=multipliers))
        warn_of_blanks(len(blanks), "X")

    def _start(self, X: Any, rows: int) -> Any:
        """The rows to start from, if any."""
        if isinstance(self.init, str) and self.init not in SEEDINGS:
            raise ValueError(f"init must be row indices or one of {SEEDINGS}, got {self.init!r}")
        init = self.init.sites if isinstance(self.init, Solution) else _arrow.as_column(self.init)
        if init is None and self.init is not None:
            raise ValueError("init is a solution with free centers, which has no sites")
        if init is None or isinstance(init, str):
            return None
        if _ids.is_mask(init):
            _frames.warn_if_reordered(init, "init", _frames.index_of(X))
        return as_indices(init, "init", rows)

    def _choose(self, points: Rows, weights: Floats | None, axes: Any, start: Any) -> Solution:
        """Finds the medoids, and sets the attributes that describe them."""
        k, search = self._cluster_count(points.shape[0]), self._search(start)
        coding = self._coding
        parameters = self.metric_params if coding is None else _mixed.Coding(*coding).parameters
        metric = Metric.learn(self.metric, parameters, self.power, axes, points)
        rows = metric.coordinates(points)
        problem = metric.problem(rows, None, weights)
        if sizes := as_sizes(self.size_min, self.size_max):
            if weights is None:
                warn_of_shares(size_min=sizes[0], size_max=sizes[1])
            _core.check_sizes(points.shape[0], weights, k, sizes)
            limits: dict[str, Any] = {
                "capacities": np.full(problem.n_sites, sizes[1]),
                "min_loads": np.full(problem.n_sites, sizes[0]) if sizes[0] > 0 else None,
            }
            problem._data = problem._data.changed(**limits, medoids=True)
        assigned = isinstance(self.init, Solution) and len(self.init.labels) == points.shape[0]
        solution = _solve.choose(problem, (k, k), None, self.init if assigned else start, search)
        medoids, warm = np.asarray(solution.sites), start is not None and len(start) > 0
        if warm:
            moves = metric.distances(rows[start], metric.sites(rows, medoids))
            order = _core.renumber_medoids(as_doubles(moves, "X"), plain_search(1))
            numbers = np.append(np.argsort(order), -1).astype(np.int32)
            medoids = medoids[order]
            each = {name: getattr(solution, name)[order] for name in ("loads", "cluster_costs")}
            solution = dataclasses.replace(solution, labels=numbers[solution.labels], **each)
        self._metric, self.medoid_indices_ = tuple(metric), medoids
        if metric.name == "precomputed":
            self.cluster_centers_ = None
        else:
            chosen = points[medoids]
            self.cluster_centers_ = chosen if callable(metric.name) else to_dense(chosen)
            self._coded = None if coding is None else chosen
        if not sizes and (warm or not (metric.is_native or metric.name == "precomputed")):
            # As `predict` does it: ties follow the order, and rounding the shape of the table.
            labels, cost, costs = self._model().label(rows, weights, NO_ROWS, self.n_jobs)
            loads = np.bincount(labels + 1, weights, k + 1)[1:].astype(float)
            solution = dataclasses.replace(
                recosted(solution, labels, cost, costs, search.gap), loads=loads
            )
        self.n_iter_ = len({step.cost for step in solution.history})
        warn_of_spare_centers(solution, weights, category=ConvergenceWarning)
        return solution

    def _rows(self, X: Any) -> Rows:
        check_is_fitted(self)
        metric = Metric(*self._metric)
        return metric.coordinates(*self._read(_arrow.loaded(X), metric.name, reset=False))

    def _model(self) -> Medoids:
        metric = Metric(*self._metric)
        centers = self.cluster_centers_ if self._coding is None else self._coded
        return Medoids(
            metric, self.medoid_indices_ if centers is None else metric.coordinates(centers)
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        # Format 1 kept only the metric's parameters.
        if (learned := self.__dict__.pop("_metric_params", None)) is not None:
            self._metric = tuple(Metric(self.metric, learned, self.power, None))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self.metric in NATIVE and not self.metric_params
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        tags.input_tags.allow_nan = self.metric in ("nan_euclidean", "gower") or callable(
            self.metric
        )
        return tags
