"""The estimator whose centers are rows of the data."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.metrics import pairwise_distances
from sklearn.utils.validation import check_is_fitted

from kswap import _core, _solve
from kswap._arrays import Floats, Labels, Matrix, as_matrix, as_weights
from kswap._problem import PointSource, Problem
from kswap._search import Callback, Seed
from kswap._solution import warn_of_spare_centers
from kswap._state import public
from kswap.estimators._base import Clusterer

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Self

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
#: Names of seedings in other k-medoids libraries. All of them select kswap's own.
SEEDINGS = ("k-medoids++", "random", "heuristic", "build")


@public
class KMedoids(Clusterer):
    """k-medoids by multi-swap local search.

    Parameters
    ----------
    n_clusters : int, default=8
    metric : str or callable, default="euclidean"
        "euclidean", "sqeuclidean", "manhattan", "chebyshev", "cosine" and "haversine" need no
        matrix. Haversine takes (latitude, longitude) in degrees and gives kilometres. Any other
        metric of scikit-learn's, or a callable on two rows, goes through a matrix, up to 20,000
        rows. With "precomputed", X holds the distance from each row to each training row.
    power : float, default=1
        The cost is the sum of weight * distance**power.
    metric_params : dict, optional
        Passed to a metric that goes through a matrix.
    init : str or array of row indices, default="k-medoids++"
        Indices are a warm start. "k-medoids++", "random", "heuristic" and "build" all select
        kswap's own seeding.
    gap, swap_size, effort, time_limit, random_state, n_jobs, callback, verbose
        As in `kswap.solve`.

    Attributes
    ----------
    medoid_indices_ : ndarray of shape (n_clusters,)
    cluster_centers_ : ndarray of shape (n_clusters, n_features), or None if precomputed
    labels_ : ndarray of shape (n_samples,)
    inertia_ : float
    n_iter_ : int
        How many ever better solutions the search went through.
    lower_bound_, gap_ : float or None
        None unless `gap` was given.
    stop_reason_ : str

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
        init: Any = "k-medoids++",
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

    def _is_native(self) -> bool:
        return self.metric in NATIVE and not self.metric_params

    def _learn_metric(self, points: Matrix) -> dict[str, Any]:
        """The metric's parameters, with those that SciPy would estimate anew from each batch."""
        learned: dict[str, Any] = dict(self.metric_params or {})
        if self.metric == "seuclidean" and "V" not in learned:
            learned["V"] = np.var(points, axis=0, ddof=1, dtype=np.float64)
        if self.metric == "mahalanobis" and "VI" not in learned:
            learned["VI"] = np.linalg.inv(np.atleast_2d(np.cov(points.T))).T
        return learned

    def _distances(self, points: Matrix, sites: Matrix) -> Matrix:
        self._check_room(len(points), len(sites))
        if self._is_native():
            source = PointSource(points, sites, self.metric, ("X", "medoids"))
            return _core.distance_table(source).reshape(len(points), len(sites))
        if self.metric != "nan_euclidean":
            _core.check_points(points, "X")
        # SciPy calls a function for every pair; scikit-learn would assume that it is symmetric.
        table = cdist if callable(self.metric) else pairwise_distances
        return as_matrix(
            table(points, sites, metric=self.metric, **self._metric_params), "distances"
        )

    def _problem(self, points: Matrix, sites: Matrix | None, weights: Floats | None) -> Problem:
        """`sites` are the medoids; None stands for the points themselves."""
        if self._is_native():
            source = PointSource(points, sites, self.metric, ("X", "medoids"))
            return Problem._build(source, self.power, weights, None)
        if self.metric != "precomputed":
            points = self._distances(points, points if sites is None else sites)
        return Problem.from_matrix(points, power=self.power, weights=weights)

    def fit(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> Self:
        """Find the medoids. `y` is ignored."""
        points = self._validate(X, reset=True)
        weights = as_weights(sample_weight, "sample_weight", len(points))
        k, search = self._cluster_count(len(points)), self._search()
        if isinstance(self.init, str) and self.init not in SEEDINGS:
            raise ValueError(f"init must be row indices or one of {SEEDINGS}, got {self.init!r}")
        precomputed = self.metric == "precomputed"
        if precomputed and points.shape[0] != points.shape[1]:
            raise ValueError(
                f"a precomputed X must be square, got shape {points.shape}; "
                "for sites that are not the clients, use Problem.from_matrix"
            )
        if not precomputed and not self._is_native() and len(points) > MAX_MATRIX_ROWS:
            raise ValueError(
                f"metric={self.metric!r} needs a matrix, and X has {len(points):,} rows; the limit "
                f"is {MAX_MATRIX_ROWS:,}. Fit on a sample, or use one of: {', '.join(NATIVE)}"
            )
        self._metric_params = self._learn_metric(points)
        start = None if isinstance(self.init, str) else self.init
        solution = _solve.choose(self._problem(points, None, weights), (k, k), None, start, search)
        self.medoid_indices_ = solution.sites
        self.cluster_centers_ = None if precomputed else points[solution.sites]
        self.n_iter_ = len({step.cost for step in solution.history})
        self._adopt(solution)
        warn_of_spare_centers(solution, weights, stacklevel=3)
        return self

    def _assign(self, X: ArrayLike, sample_weight: ArrayLike | None) -> tuple[Labels, float]:
        check_is_fitted(self)
        points = self._validate(X, reset=False)
        weights = as_weights(sample_weight, "sample_weight", len(points))
        if self.cluster_centers_ is None:
            points = points[:, self.medoid_indices_]
        problem = self._problem(points, self.cluster_centers_, weights)
        return problem._assign(list(range(problem.n_sites)), self.n_jobs)

    def transform(self, X: ArrayLike) -> Matrix:
        """The distance from each row to each medoid."""
        check_is_fitted(self)
        points = self._validate(X, reset=False)
        if self.cluster_centers_ is None:
            return as_matrix(points[:, self.medoid_indices_], "X")
        return self._distances(points, self.cluster_centers_).astype(points.dtype, copy=False)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        tags.input_tags.allow_nan = self.metric == "nan_euclidean"
        return tags
