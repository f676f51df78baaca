"""`KMeans` and `KMedians`: their parameters. What they do is in `_free` and `_partial`."""

from __future__ import annotations

from typing import Any, Literal

from numpy.typing import ArrayLike

from kswap._bridge._callbacks import Callback
from kswap._bridge._request import Metric, Missing
from kswap._bridge._scalars import as_number
from kswap._search import Seed
from kswap._state import public
from kswap.estimators._base import with_defaults
from kswap.estimators._partial import StreamClusterer


@public
@with_defaults
class KMeans(StreamClusterer):
    """k-means by multi-swap local search, with the interface of scikit-learn's `KMeans`.

    Parameters
    ----------
    n_clusters : int, default=8
        The number of clusters.
    metric : "euclidean" or "cosine", default="euclidean"
        With "cosine" the centers have length 1, and the cost is the sum of weight * (1 - cos).
    size_min, size_max : float or array-like of shape (n_clusters,), optional
        The least and the most total weight of a cluster in `labels_`. `predict` and `score` still
        take each row to its nearest center.
    missing, outliers, fixed
        As in `kswap.cluster`. With `missing="ignore"`, new rows may lack values too. With
        `outliers`, `predict` gives -1 to a row beyond `reach_`, and `score` leaves it out.
        Of the three, `partial_fit` takes only `fixed`.
    init : "k-means++", "random", array of shape (n_clusters, n_features) or callable
        Both strings select kswap's own seeding. An array, or what the callable
        `init(X, n_clusters, random_state)` returns, is a warm start, whose cluster numbers
        are kept. It may have more or fewer centers than `n_clusters`.
    min_gain : float, optional
        For a warm start, as in `kswap.cluster`. It also holds from one `partial_fit` to the next,
        where the default is 0.
    half_life : float, optional
        In `partial_fit`, the weight of a row halves as this much new weight arrives. The rows of
        one batch, or of one `fit`, count as arriving together.
    n_init : int or "auto", default="auto"
        Multiplies `effort`: one longer search does better than several short ones.
    max_iter : int, default=300
        The most passes over all rows in the final polish.
    tol : float, default=1e-4
        The polish may end on a pass that gains less than `tol / effort` of the cost. With many
        columns and centers a pass is slow, and has to gain up to 64 times as much.
    copy_x, algorithm
        Accepted as in scikit-learn, with no effect. X is never modified.
    coreset_size, gap, swap_size, effort, time_limit, random_state, n_jobs, callback, verbose
        As in `kswap.cluster`.

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        float32 if X was that or a 16-bit float, unless the metric is "cosine".
    labels_ : ndarray of shape (n_samples,)
    inertia_ : float
        The float64 cost of `cluster_centers_` on all of X.
    loads_, cluster_costs_ : ndarray of shape (n_clusters,)
        The weight and the cost of each cluster. After `partial_fit`, the loads are those of the
        whole stream on its summary, and the costs are those of the latest batch.
    n_iter_ : int
        Passes in the final polish.
    reach_ : float or None
        With `outliers`, the distance from its center beyond which a new row is one.
    lower_bound_, gap_ : float or None
        None unless `gap` was given.
    certificate_ : tuple of Group, or None
        As in `Solution`.
    stop_reason_, method_ : str
        As in `Solution`.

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
        metric: Metric = "euclidean",
        size_min: ArrayLike | None = None,
        size_max: ArrayLike | None = None,
        missing: Missing = None,
        outliers: float | None = None,
        fixed: ArrayLike | None = None,
        init: Any = "k-means++",
        min_gain: float | None = None,
        half_life: float | None = None,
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
@with_defaults
class KMedians(StreamClusterer):
    """Clusters about geometric medians, or the minimisers of any other power of distance.

    Its attributes and methods are those of `KMeans`.

    Parameters
    ----------
    power : float, default=1
        The cost is the sum of weight * distance**power. At least 1.
    n_clusters, size_min, size_max, missing, outliers, fixed, init, min_gain, half_life
        As in `KMeans`.
    n_init, max_iter, tol, copy_x, algorithm, coreset_size, gap, swap_size, effort, time_limit
        As in `KMeans`.
    random_state, n_jobs, callback, verbose
        As in `KMeans`.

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
        size_min: ArrayLike | None = None,
        size_max: ArrayLike | None = None,
        missing: Missing = None,
        outliers: float | None = None,
        fixed: ArrayLike | None = None,
        init: Any = "k-means++",
        min_gain: float | None = None,
        half_life: float | None = None,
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
