"""Estimators with free centers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.utils import check_random_state, gen_batches
from sklearn.utils.validation import check_is_fitted

from kswap import _cluster, _core
from kswap._arrays import Labels, Matrix, as_count, as_doubles, as_number, as_weights
from kswap._search import Callback, Search, Seed, plain_search
from kswap._state import public
from kswap.estimators._base import Clusterer

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Self


class FreeClusterer(Clusterer):
    def _power(self) -> float:
        raise NotImplementedError

    def _options(self, points: Matrix) -> _cluster.Options:
        if self.algorithm not in ("lloyd", "elkan"):
            raise ValueError(f'algorithm must be "lloyd" or "elkan", got {self.algorithm!r}')
        power, size, *_ = _cluster.as_options(self._power(), self.coreset_size)
        passes, tolerance = as_count(self.max_iter, "max_iter"), as_number(self.tol, "tol")
        return _cluster.Options(power, size, passes, tolerance, points.dtype == np.float32)

    def _search(self) -> Search:
        search = super()._search()
        starts = 1 if self.n_init == "auto" else as_count(self.n_init, "n_init")
        open_ended = search.time_limit is not None or search.gap is not None
        if starts == 1 or (search.effort is None and open_ended):
            return search
        return search._replace(effort=starts * (1.0 if search.effort is None else search.effort))

    def _start(self, points: Matrix, k: int, seed: int) -> Any:
        if callable(self.init):
            return self.init(points, k, random_state=check_random_state(seed % 2**32))
        if not isinstance(self.init, str):
            return self.init
        if self.init not in ("k-means++", "random"):
            raise ValueError(
                f'init must be "k-means++", "random", an array or a callable, got {self.init!r}'
            )
        return None

    def fit(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> Self:
        """Find the centers. `y` is ignored."""
        points = self._validate(X, reset=True)
        weights = as_weights(sample_weight, "sample_weight", len(points))
        k, options, search = self._cluster_count(len(points)), self._options(points), self._search()
        start = self._start(points, k, search.seed)
        solution, self.n_iter_ = _cluster.fit(points, weights, k, start, options, search)
        self.cluster_centers_ = np.asarray(solution.centers, dtype=points.dtype)
        self._adopt(solution)
        return self

    def _assign(self, X: ArrayLike, sample_weight: ArrayLike | None) -> tuple[Labels, float]:
        check_is_fitted(self)
        points = self._validate(X, reset=False)
        weights = as_weights(sample_weight, "sample_weight", len(points))
        centers = as_doubles(self.cluster_centers_, "cluster_centers_")
        return _core.assign(points, weights, centers, self._power(), plain_search(self.n_jobs))

    def transform(self, X: ArrayLike) -> Matrix:
        """The Euclidean distance from each row to each center."""
        check_is_fitted(self)
        points = self._validate(X, reset=False)
        _core.check_points(points, "X")
        distances = np.empty((len(points), len(self.cluster_centers_)), dtype=points.dtype)
        # By differences in float64: the usual matrix product cancels far from the origin.
        for rows in gen_batches(len(points), 4096):
            distances[rows] = cdist(points[rows], self.cluster_centers_)
        return distances


@public
class KMeans(FreeClusterer):
    """k-means by multi-swap local search, with the interface of scikit-learn's `KMeans`.

    Parameters
    ----------
    n_clusters : int, default=8
    init : "k-means++", "random", array of shape (n_clusters, n_features) or callable
        Both strings select kswap's own seeding. An array, or what the callable
        `init(X, n_clusters, random_state)` returns, is a warm start.
    n_init : int or "auto", default="auto"
        Multiplies `effort`: one longer search does better than several short ones.
    max_iter : int, default=300
        The most passes over all rows in the final polish.
    tol : float, default=1e-4
        The polish may end on a pass that gains less than `tol / effort` of the cost.
    copy_x, algorithm
        Accepted as in scikit-learn, with no effect. X is never modified.
    coreset_size, gap, swap_size, effort, time_limit, random_state, n_jobs, callback, verbose
        As in `kswap.cluster`.

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        float32 if X was.
    labels_ : ndarray of shape (n_samples,)
    inertia_ : float
        The float64 cost of `cluster_centers_` on all of X.
    n_iter_ : int
        Passes in the final polish.
    lower_bound_, gap_ : float or None
        None unless `gap` was given.
    stop_reason_ : str

    Examples
    --------
    >>> from kswap import KMeans
    >>> KMeans(2, random_state=0).fit([[0], [1], [8], [9]]).inertia_
    1.0
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "k-means++",
        n_init: int | Literal["auto"] = "auto",
        max_iter: int = 300,
        tol: float = 1e-4,
        copy_x: bool = True,
        algorithm: str = "lloyd",
        coreset_size: int | Literal["auto"] | None = "auto",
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

    def _power(self) -> float:
        return 2.0


@public
class KMedians(FreeClusterer):
    """Clusters about geometric medians, or the minimisers of any other power of distance.

    Parameters
    ----------
    power : float, default=1
        The cost is the sum of weight * distance**power. At least 1.

    The other parameters and the attributes are those of `KMeans`.

    Examples
    --------
    >>> from kswap import KMedians
    >>> KMedians(1).fit([[0], [1], [100]]).cluster_centers_
    array([[1.]])
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        power: float = 1.0,
        init: Any = "k-means++",
        n_init: int | Literal["auto"] = "auto",
        max_iter: int = 300,
        tol: float = 1e-4,
        copy_x: bool = True,
        algorithm: str = "lloyd",
        coreset_size: int | Literal["auto"] | None = "auto",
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

    def _power(self) -> float:
        return as_number(self.power, "power", least=1.0)
