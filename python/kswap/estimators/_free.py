"""How the estimators with free centers fit, and the model that they then hold."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from kswap._api._fit import fit
from kswap._api._solution import warn_of_spare_centers
from kswap._bridge._dataset import NO_ROWS
from kswap._bridge._errors import explaining, warn
from kswap._bridge._fields import Rows, Search
from kswap._bridge._model import Model
from kswap._bridge._request import Options, Request, ignores
from kswap._bridge._rows import float_type, is_sparse
from kswap._bridge._scalars import as_count, as_number
from kswap._inputs import _arrow, _geo
from kswap._inputs._arrays import as_amounts, as_matrix, as_rows, to_dense
from kswap._inputs._points import Points
from kswap.estimators._base import Clusterer

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Self


def in_type_of(rows: Rows, options: Options) -> Options:
    """As in scikit-learn, float32 rows get float32 centers."""
    return options._replace(single_centers=float_type(rows) == np.float32 and not options.cosine)


class FreeClusterer(Clusterer):
    #: For `KMedians`.
    metric = "euclidean"
    #: Three fields of its `Model`. Older pickles lack them. A reach that is not known is NaN.
    _fitted_cosine, _fitted_missing, _reach = False, False, np.inf

    def _power(self) -> float:
        raise NotImplementedError

    def _request(self, weights: Any, caller: str = "") -> Request:
        if self.algorithm not in ("lloyd", "elkan"):
            raise ValueError(f'algorithm must be "lloyd" or "elkan", got {self.algorithm!r}')
        request = Request.of({**vars(self), "power": self._power(), "weights": weights}, caller)
        passes, tolerance = as_count(self.max_iter, "max_iter"), as_number(self.tol, "tol")
        options = request.options._replace(max_passes=passes, tolerance=tolerance)
        return Request(options, request.constraints)

    def _half_life(self) -> float:
        life = (
            np.inf if self.half_life in (None, np.inf) else as_number(self.half_life, "half_life")
        )
        if life == 0:
            raise ValueError("half_life must be above 0")
        return life

    def _takes_missing(self, reset: bool) -> bool:
        return ignores(self.missing) if reset else self._fitted_missing

    def _validate(self, X: Any, reset: bool, least_rows: int = 1) -> Rows:
        _geo.warn_if_wrapped(X, rows := super()._validate(X, reset, least_rows), "X")
        return rows

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if isinstance(self.missing, str):
            tags.input_tags.allow_nan, tags.input_tags.sparse = True, False
        return tags

    def _search(self, init: Any = True) -> Search:
        search = super()._search(init)
        starts = 1 if self.n_init == "auto" else as_count(self.n_init, "n_init")
        open_ended = search.time_limit is not None or search.gap is not None
        if starts == 1 or (search.effort is None and open_ended):
            return search
        return search._replace(effort=starts * (1.0 if search.effort is None else search.effort))

    def _init(self, points: Rows, k: int, seed: int) -> Any:
        """As `kswap.cluster` takes it."""
        init = self.init
        if callable(init):
            rows = points if is_sparse(points) else to_dense(points)
            init = init(rows, k, random_state=check_random_state(seed % 2**32))
        elif isinstance(init, str):
            if init not in ("k-means++", "random"):
                raise ValueError(
                    f'init must be "k-means++", "random", an array or a callable, got {init!r}'
                )
            return None
        elif init is not None and self.max_iter == 1:
            warn(
                "max_iter=1 does not keep the centers at init: it limits only the last polish, and "
                f"the search moves them. {type(self).__name__}.from_centers(init) keeps them"
            )
        return init

    @classmethod
    def from_centers(
        cls,
        centers: ArrayLike,
        loads: ArrayLike | None = None,
        *,
        reach: float | None = None,
        **parameters: Any,
    ) -> Self:
        """A fitted model with these centers, and any other `parameters` of the class.

        It predicts, transforms and scores. `fit` and `partial_fit` start from the centers and keep
        their numbers. Until then it has no `labels_` or `inertia_`.

        Parameters
        ----------
        centers : array-like of shape (n_clusters, n_features)
            For example, the `cluster_centers_` of an earlier model.
        loads : array-like of shape (n_clusters,), optional
            The `loads_` of that model. `partial_fit` then counts each center as so much earlier
            data. Without them, it fits the centers to the new batches alone.
        reach : float, optional
            The `reach_` of that model. `predict` gives -1 to a row that is farther from its center.
            A model with `outliers` needs it to predict or score before it is fitted again.
        **parameters
            They are passed to the class.

        Returns
        -------
        KMeans or KMedians

        Examples
        --------
        >>> from kswap import KMeans
        >>> KMeans.from_centers([[0], [10]]).predict([[9], [2]]).tolist()
        [1, 0]
        """
        centers = _arrow.loaded(centers)
        points = to_dense(as_rows(centers, "centers")).copy()
        model = cls(**{"n_clusters": points.shape[0], "init": points.copy(), **parameters})
        if as_count(model.n_clusters, "n_clusters") != points.shape[0]:
            raise ValueError(
                f"n_clusters is {model.n_clusters}, but there are {points.shape[0]} centers"
            )
        model._validate(centers, reset=True)
        # The other parameters wait for a fit.
        cost = Request.of(
            {"metric": model.metric, "power": model._power(), "missing": model.missing}
        )
        model._place(points, in_type_of(points, cost.options))
        # The core checks the centers whenever it labels.
        model._label(model._model(), np.ones_like(points[:1]), None, NO_ROWS)
        amounts = as_amounts(loads, "loads", len(points), centers)
        model.loads_ = None if amounts is None else amounts.copy()
        if reach is not None:
            model._reach = as_number(reach, "reach")
        elif model.outliers:
            model._reach = np.nan
        return model

    def _place(self, centers: Any, options: Options) -> None:
        self.cluster_centers_ = np.asarray(
            centers, dtype=np.float32 if options.single_centers else np.float64
        )
        self._fitted_power, self._fitted_cosine = options.power, options.cosine
        self._n_features_out = len(centers)
        self._fitted_missing, self._reach = ignores(self.missing), np.inf

    def _fit(self, X: Any, sample_weight: Any) -> None:
        points = Points(rows := self._validate(X, reset=True), X)
        weights = points.weights(sample_weight, "sample_weight")
        k, search = self._cluster_count(rows.shape[0]), self._search()
        self._half_life()
        options, constraints = self._request(weights)
        request = Request(in_type_of(rows, options), constraints)
        data = points.to_fit(request, weights, self.fixed, self._init(rows, k, search.seed))
        with explaining(points.names):
            solution, self.n_iter_ = fit(data, k, request, search)
        warn_of_spare_centers(solution, weights, data.fixed, ConvergenceWarning)
        self._place(solution.centers, request.options)
        self._adopt(solution)
        self._reach = np.inf if solution.reach is None else solution.reach

    @property
    def reach_(self) -> float | None:
        """With `outliers`, the distance from its center beyond which a new row is one."""
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"this {type(self).__name__} is not fitted, so it has no reach_")
        return self._reach if np.isfinite(self._reach) else None

    def _rows(self, X: Any) -> Rows:
        check_is_fitted(self)
        return self._validate(_arrow.loaded(X), reset=False)

    def _model(self) -> Model:
        # Models stored in format 1 have only their parameter.
        power = getattr(self, "_fitted_power", None) or self._power()
        centers = as_matrix(self.cluster_centers_, "cluster_centers_")
        return Model(centers, power, self._fitted_cosine, self._fitted_missing, self._reach)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        # Before format 4 the loads of a `fit` were private, and None stood for its numbers of rows.
        if "_masses" in state and vars(self).get("_stream") is None:
            loads, k = self._masses, len(self.cluster_centers_)
            counts = np.bincount(self.labels_, minlength=k).astype(float)
            self.loads_ = counts if loads is None else loads
        self.__dict__.pop("_masses", None)

    def _explaining(self) -> AbstractContextManager[None]:
        return explaining()
