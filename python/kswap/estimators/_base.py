"""What the estimators share: input checks, search options, fitted attributes and pickling."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_array, validate_data

from kswap._api._nearest import Labeller, nearest_of
from kswap._api._solution import Solution
from kswap._bridge._dataset import filled, warn_of_blanks, zero_rows
from kswap._bridge._fields import Floats, Labels, Matrix, Positions, Rows, Search
from kswap._bridge._rows import is_sparse
from kswap._bridge._scalars import as_count
from kswap._inputs import _arrow, _frames, _geo
from kswap._inputs._arrays import as_rows, as_weights
from kswap._inputs._numbers import as_numbers
from kswap._search import SearchOptions, as_search
from kswap._state import pack, unpack
from kswap._storage._files import Savable, require_array, require_labels

if TYPE_CHECKING:
    from typing_extensions import Self


T = TypeVar("T", bound=type)


def with_defaults(cls: T) -> T:
    """Gives the class its parameters' defaults, for pickles that are older than a parameter."""
    for name, default in vars(cls)["__init__"].__kwdefaults__.items():
        setattr(cls, name, default)
    return cls


class Clusterer(
    Savable, ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator
):
    #: The coordinate system of the points that were fitted, if they had one.
    _crs: str | None = None

    def _store(self, arguments: dict[str, Any]) -> None:
        """Keeps each argument of `__init__` under its own name, as scikit-learn requires."""
        self.__dict__.update({name: value for name, value in arguments.items() if name != "self"})

    @contextlib.contextmanager
    def _whole_or_not_at_all(self) -> Iterator[None]:
        """Undoes every change to the attributes if an error or an interruption follows."""
        before = dict(self.__dict__)
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def _fit(self, X: Any, sample_weight: Any) -> None:
        raise NotImplementedError

    def fit(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> Self:
        """Find the centers. A fit that raises an error leaves the model as it was.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows, in any form that `kswap.cluster` takes.
        y : None
            It is ignored.
        sample_weight : array-like of shape (n_samples,), optional
            How much each row counts.

        Returns
        -------
        self

        Examples
        --------
        >>> from kswap import KMeans
        >>> KMeans(1).fit([[0], [2]]).cluster_centers_.tolist()
        [[1.0]]
        """
        with self._whole_or_not_at_all():
            self._fit(_arrow.loaded(X), sample_weight)
        return self

    def fit_predict(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Labels:
        """Find the centers, and return `labels_`.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)

        Examples
        --------
        >>> from kswap import KMeans
        >>> KMeans(2, init=[[0], [9]]).fit_predict([[8], [0], [9]]).tolist()
        [1, 0, 1]
        """
        return self.fit(X, y, sample_weight).labels_

    def fit_transform(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Any:
        """Find the centers, and measure the distance from each row to each of them.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters)

        Examples
        --------
        >>> from kswap import KMeans
        >>> KMeans(1).fit_transform([[0], [2]]).tolist()
        [[1.0], [1.0]]
        """
        X, sample_weight = _arrow.loaded(X), _arrow.as_column(sample_weight)
        self.fit(X, y, sample_weight)
        if sample_weight is None:
            return self.transform(X)
        rows = self._rows(X)
        weights = as_weights(sample_weight, "sample_weight", rows.shape[0])
        return self._transform(rows, self._model().blanks(rows, weights))

    def _takes_missing(self, reset: bool) -> bool:
        return False

    def _validate(self, X: Any, reset: bool, least_rows: int = 1) -> Rows:
        if reset:
            self._crs = _geo.crs_of(X)
        _geo.require_crs(_geo.crs_of(X), "X", self._crs)
        values = _values(X, self._takes_missing(reset))
        if values.ndim != 2 or min(values.shape) == 0 or values.dtype.kind == "c":
            check_array(
                values,
                accept_sparse=True,
                ensure_all_finite=False,
                ensure_min_samples=least_rows,
                estimator=self,
            )
        # The core looks for NaN and infinity, and names the row.
        rows = as_rows(values, "X", n_jobs=self.n_jobs)
        # Not if its one column held vectors or a geometry.
        named = _frames.is_frame(X) and X.shape == rows.shape and not _geo.is_geometry(X)
        # scikit-learn's checks take longer than a small fit, and a plain array needs none of them.
        if not named and not hasattr(self, "feature_names_in_"):
            if reset:
                self.n_features_in_ = rows.shape[1]
            if rows.shape[1] == self.n_features_in_:
                return rows
        validate_data(self, X if named else rows, reset=reset, skip_check_array=True)
        return rows

    def _cluster_count(self, rows: int) -> int:
        k = as_count(self.n_clusters, "n_clusters")
        if k > rows:
            raise ValueError(f"n_samples={rows} should be >= n_clusters={k}")
        return k

    def _search(self, init: Any = True) -> Search:
        """`init` is None if there is no start, now or in a later batch."""
        options = {name: getattr(self, name) for name in SearchOptions.__annotations__}
        return as_search(options, self.gap, self.min_gain, init)

    def _adopt(self, solution: Solution) -> None:
        self.labels_ = solution.labels
        self.inertia_ = solution.cost
        self.loads_, self.cluster_costs_ = solution.loads, solution.cluster_costs
        self.lower_bound_ = solution.lower_bound
        self.gap_ = solution.gap
        self.multipliers_, self.certificate_ = solution.multipliers, solution.certificate
        self.stop_reason_, self.method_ = solution.stop_reason, solution.method
        self._n_features_out = solution.k

    def _rows(self, X: Any) -> Rows:
        """New rows, as the fitted model reads them."""
        raise NotImplementedError

    def _model(self) -> Labeller:
        raise NotImplementedError

    def _explaining(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def nearest(self, X: ArrayLike, n: int = 1) -> tuple[Labels, Floats]:
        """Find the n nearest centers of each row, as `kswap.nearest` does.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows, in any form that `kswap.cluster` takes.
        n : int, default=1
            From 1 to `n_clusters`.

        Returns
        -------
        indices, distances : ndarray of shape (n_samples, n)
            The nearest comes first. The distances are those of `transform`.

        Examples
        --------
        >>> from kswap import KMeans
        >>> model = KMeans.from_centers([[0], [10]])
        >>> [part.tolist() for part in model.nearest([[7]], 2)]
        [[[1, 0]], [[3.0, 7.0]]]
        """
        rows = self._rows(X)
        with self._explaining():
            return nearest_of(self._model(), self._n_features_out, rows, n, self.n_jobs)

    def predict(self, X: ArrayLike) -> Labels:
        """Find the nearest center of each row, or the first of several that are equally near.

        Sizes play no part, so on the training rows this may differ from `labels_`. Under the
        cosine, a row of zeros has no nearest center and gets -1.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows, in any form that `kswap.cluster` takes.

        Returns
        -------
        ndarray of shape (n_samples,)

        Examples
        --------
        >>> from kswap import KMeans
        >>> model = KMeans.from_centers([[0], [10]])
        >>> model.predict([[9], [2]]).tolist()
        [1, 0]
        """
        rows, model = self._rows(X), self._model()
        return self._label(model, rows, None, zero_rows(rows, model.cosine))[0]

    def score(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """Compute minus the cost of the fitted centers on X, so that higher is better.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        float

        Examples
        --------
        >>> from kswap import KMeans
        >>> model = KMeans.from_centers([[0], [10]])
        >>> model.score([[9], [2]])
        -5.0
        """
        rows, model = self._rows(X), self._model()
        weights = as_weights(sample_weight, "sample_weight", rows.shape[0], X)
        return -self._label(model, rows, weights, model.blanks(rows, weights))[1]

    def _label(
        self, model: Labeller, rows: Rows, weights: Floats | None, blanks: Positions
    ) -> tuple[Labels, float]:
        with self._explaining():
            found = model.label(rows, weights, blanks, self.n_jobs)[:2]
        warn_of_blanks(len(blanks), "X")
        return found

    def transform(self, X: ArrayLike) -> Matrix:
        """Measure the distance from each row to each center.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows, in any form that `kswap.cluster` takes.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters)
            Under the cosine, a row of zeros gets NaN.

        Examples
        --------
        >>> from kswap import KMeans
        >>> model = KMeans.from_centers([[0], [10]])
        >>> model.transform([[7]]).tolist()
        [[7.0, 3.0]]
        """
        rows = self._rows(X)
        blanks = zero_rows(rows, self._model().cosine)
        warn_of_blanks(len(blanks), "X")
        return self._transform(rows, blanks)

    def _transform(self, rows: Rows, blanks: Positions) -> Matrix:
        model = self._model()
        distances = model.distances(filled(rows, blanks, model.cosine), self.n_jobs)
        distances[blanks] = np.nan
        return distances

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "cluster_centers_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return pack(**self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        later = "multipliers_", "certificate_", "method_", "loads_", "cluster_costs_"
        self.__dict__.update(unpack(state, **dict.fromkeys(later if "labels_" in state else ())))

    def _check_stored(self) -> None:
        held, parameters = vars(self), self.get_params(deep=False)
        for name in held.keys() - parameters.keys():
            if callable(getattr(type(self), name, None)):
                raise ValueError(f"it would replace the method {name}")
        if self.__sklearn_is_fitted__():
            k = as_count(self._n_features_out, "the number of centers")
            if held.get("cluster_centers_") is not None:
                coded = held.get("_coded")
                require_array(
                    self.cluster_centers_ if coded is None else coded, "centers", "f", k, None
                )
                self._model()
            if "labels_" in held:
                require_labels(self.labels_, k)
            if held.get("loads_") is not None:
                require_array(self.loads_, "loads", "fi", k)


def _values(X: Any, missing: bool) -> Any:
    """As in scikit-learn, sparse columns stay sparse. It has its own words for complex numbers."""
    if is_sparse(X) or (type(X) is np.ndarray and X.dtype.kind == "c"):
        return X
    if _frames.library_of(X) == "pandas" and not missing:
        fills = {getattr(dtype, "fill_value", None) for dtype in set(X.dtypes)}
        if fills == {0}:
            return X.sparse.to_coo()
    return as_numbers(X, "X", missing)
