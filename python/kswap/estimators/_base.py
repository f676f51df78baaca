"""What the estimators share: input checks, search options, fitted attributes and pickling."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils.validation import validate_data

from kswap import _core, _frames
from kswap._arrays import (
    as_count,
    as_rows,
    is_sparse,
    refuse_masked,
)
from kswap._fields import Labels, Rows, Search
from kswap._search import SearchOptions, as_search
from kswap._solution import Solution
from kswap._state import pack, unpack

if TYPE_CHECKING:
    from typing_extensions import Self


class Clusterer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    #: For models stored in format 1.
    size_min = size_max = None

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
        """Find the centers. `y` is ignored. A fit that raises leaves the model as it was."""
        with self._whole_or_not_at_all():
            self._fit(X, sample_weight)
        return self

    def fit_predict(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Labels:
        """`fit`, and then `labels_`."""
        return self.fit(X, y, sample_weight).labels_

    def fit_transform(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Any:
        """`fit`, and then `transform`."""
        return self.fit(X, y, sample_weight).transform(X)

    def _validate(self, X: Any, reset: bool, least_rows: int = 1) -> Rows:
        plain = (type(X) in (np.ndarray, np.memmap) or is_sparse(X)) and X.ndim == 2
        plain = plain and min(X.shape) > 0 and (X.dtype.kind in "fiu" or X.dtype.name == "bfloat16")
        # scikit-learn's checks take longer than a small fit, and a plain array needs none of them.
        if plain and not hasattr(self, "feature_names_in_"):
            if reset:
                self.n_features_in_ = X.shape[1]
            if X.shape[1] == self.n_features_in_:
                return as_rows(X, "X")
        refuse_masked(X, "X")
        if _frames.is_geometry(X):
            X = as_rows(X, "X")
        elif getattr(getattr(X, "dtype", None), "name", None) == "bfloat16":
            return as_rows(validate_data(self, X, reset=reset, skip_check_array=True), "X")
        # The core looks for NaN and infinity, and names the row.
        checked = validate_data(
            self,
            X,
            reset=reset,
            accept_sparse=True,
            ensure_all_finite=False,
            ensure_min_samples=least_rows,
        )
        return as_rows(checked, "X")

    def _cluster_count(self, rows: int) -> int:
        k = as_count(self.n_clusters, "n_clusters")
        if k > rows:
            raise ValueError(f"n_samples={rows} should be >= n_clusters={k}")
        return k

    def _search(self) -> Search:
        return as_search(
            {name: getattr(self, name) for name in SearchOptions.__annotations__}, self.gap
        )

    def _adopt(self, solution: Solution) -> None:
        self.labels_ = solution.labels
        self.inertia_ = solution.cost
        self.lower_bound_ = solution.lower_bound
        self.gap_ = solution.gap
        self.multipliers_, self.certificate_ = solution.multipliers, solution.certificate
        self.stop_reason_ = solution.stop_reason
        self._n_features_out = solution.k

    def _assign(self, X: ArrayLike, sample_weight: ArrayLike | None) -> tuple[Labels, float]:
        """The labels and the cost of new rows."""
        raise NotImplementedError

    def predict(self, X: ArrayLike) -> Labels:
        """The nearest center of each row; the first, where several are equally near.

        Sizes play no part, so on the training rows this may differ from `labels_`.
        """
        return self._assign(X, None)[0]

    def score(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """Minus the cost of the fitted centers on X."""
        return -self._assign(X, sample_weight)[1]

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
        later = ("multipliers_", "certificate_") if "labels_" in state else ()
        self.__dict__.update(unpack(state, **dict.fromkeys(later)))


def require_table(rows: int, columns: int) -> None:
    """Refuses a table of distances that would not fit in memory."""
    what = f"a table of {rows:,} × {columns:,} distances"
    _core.require_memory(12 * rows * columns, what, "Pass fewer rows at a time.")
