"""What the estimators with free centers do: fit, take streams, and measure new rows."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from kswap import _core
from kswap._api import _cluster
from kswap._api._coreset import Coreset, is_empty_batch, like
from kswap._api._nearest import BLOCK, by_blocks, of_dataset
from kswap._api._solution import warn_of_spare_centers
from kswap._bridge._dataset import NO_ROWS, Dataset, filled, warn_of_blanks, weightless_blanks
from kswap._bridge._errors import explaining
from kswap._bridge._fields import (
    Constraints,
    Floats,
    Labels,
    Matrix,
    Options,
    Positions,
    Rows,
    Search,
)
from kswap._inputs import _arrow, _frames, _geo
from kswap._inputs._arrays import (
    as_amounts,
    as_count,
    as_doubles,
    as_matrix,
    as_number,
    as_rows,
    as_weights,
    float_type,
    is_sparse,
    to_dense,
)
from kswap._inputs._constraints import as_constraints, as_fixed, ignores
from kswap._search import plain_search
from kswap.estimators._base import Clusterer, require_table
from kswap.estimators._stream import Backlog, Standing

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray
    from typing_extensions import Self

#: What `partial_fit` may leave to be worked out when it is read.
_FITTED = (
    *("cluster_centers_", "labels_", "inertia_", "n_iter_", "stop_reason_", "method_"),
    *("lower_bound_", "gap_", "multipliers_", "certificate_"),
)


class FreeClusterer(Clusterer):
    #: For `KMedians`, and for models stored in format 1.
    metric, _fitted_cosine = "euclidean", False
    #: For models stored before format 3.
    missing = outliers = fixed = None
    #: Whether new rows may lack values, and the distance beyond which they are outliers.
    _fitted_missing, _reach = False, np.inf
    #: The weight of each cluster in the last `fit`. In older pickles, None for its number of rows.
    _masses: NDArray[Any] | None
    #: A `Standing`, as a plain tuple so that pickles name no private module.
    _standing: tuple[float, ...] = ()
    #: A `Backlog` as it is stored, while the attributes in `_FITTED` wait for it. Once one of
    #: them has been read, its entry "read" holds them all.
    _backlog: dict[str, Any] | None = None

    def _power(self) -> float:
        raise NotImplementedError

    def _options(self, points: Rows) -> Options:
        if self.algorithm not in ("lloyd", "elkan"):
            raise ValueError(f'algorithm must be "lloyd" or "elkan", got {self.algorithm!r}')
        return _cluster.as_options(self._power(), self.coreset_size, self.metric)._replace(
            max_passes=as_count(self.max_iter, "max_iter"),
            tolerance=as_number(self.tol, "tol"),
            single_centers=float_type(points) == np.float32 and self.metric != "cosine",
        )

    def _constrained(self, options: Options, weighted: bool) -> tuple[Options, Constraints]:
        untidy = self.missing, self.outliers, self.size_min, self.size_max
        return as_constraints(options, *untidy, weighted)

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

    def _search(self) -> Search:
        search = super()._search()
        starts = 1 if self.n_init == "auto" else as_count(self.n_init, "n_init")
        open_ended = search.time_limit is not None or search.gap is not None
        if starts == 1 or (search.effort is None and open_ended):
            return search
        return search._replace(effort=starts * (1.0 if search.effort is None else search.effort))

    def _start(self, X: Any, points: Rows, k: int, seed: int) -> Floats | None:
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
            _frames.warn(
                "max_iter=1 does not keep the centers at init: it limits only the last polish, and "
                f"the search moves them. {type(self).__name__}.from_centers(init) keeps them"
            )
        return _cluster.as_init(init, k, points.shape[1], X)

    @classmethod
    def from_centers(cls, centers: ArrayLike, **parameters: Any) -> Self:
        """A fitted model with these centers, and any other `parameters` of the class.

        It predicts, transforms and scores. `fit` and `partial_fit` start from the centers and keep
        their numbers. Until then it has no `labels_` or `inertia_`.

        Parameters
        ----------
        centers : array-like of shape (n_clusters, n_features)
            For example, the `cluster_centers_` of an earlier model.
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
        model._place(points, model._options(points))
        # The core checks the centers whenever it labels.
        model._label(np.ones_like(points[:1]), None, NO_ROWS)
        model._masses = np.zeros(points.shape[0])
        return model

    def _place(self, centers: Any, options: Options) -> None:
        self.cluster_centers_ = np.asarray(
            centers, dtype=np.float32 if options.single_centers else np.float64
        )
        self._fitted_power, self._fitted_cosine = options.power, options.cosine
        self._n_features_out = len(centers)
        self._stream: Coreset | None = None
        self._standing, self._backlog = (), None
        self._fitted_missing, self._reach = ignores(self.missing), np.inf

    def _fit(self, X: Any, sample_weight: Any) -> None:
        points = self._validate(X, reset=True)
        weights = as_weights(sample_weight, "sample_weight", points.shape[0], X)
        k, options, search = (
            self._cluster_count(points.shape[0]),
            self._options(points),
            self._search(),
        )
        start = self._start(X, points, k, search.seed)
        options, constraints = self._constrained(options, weights is not None)
        fixed = as_fixed(self.fixed, points.shape[1], X)
        with explaining(X):
            solution, self.n_iter_ = _cluster.fit(
                points, weights, k, start, options, search, constraints, fixed
            )
        warn_of_spare_centers(solution, weights, fixed, ConvergenceWarning)
        self._place(solution.centers, options)
        self._adopt(solution)
        self._masses = solution.loads
        if constraints.outliers > 0:
            kept = np.flatnonzero(
                (solution.labels >= 0) & (True if weights is None else weights > 0)
            )
            self._reach = self._farthest(points[kept], solution.labels[kept], options)

    def _farthest(self, rows: Rows, labels: Labels, options: Options) -> float:
        """The largest distance of a row from its center, which sizes may make a farther one."""
        farthest, size = self._nearest(rows, 1)[1].max(), BLOCK // self._n_features_out + 1
        for first in range(0, len(labels) if options.sizes else 0, size):
            block = slice(first, first + size)
            own = np.take_along_axis(self._distances(rows[block]), labels[block, None], axis=1)
            farthest = max(farthest, own.max())
        # Rows with and without gaps are measured by loops that round differently.
        return float(farthest) * (1 + 1e-12)

    def partial_fit(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Add a batch to a `Coreset` of all batches so far, and fit the centers to that.

        Batches may come in any order, and be empty or shorter than `n_clusters`. `labels_` and
        `inertia_` describe the latest batch. After `fit`, its data counts as its centers, each
        with its cluster's weight. Each center keeps the number of the one that it continues.

        The centers are fitted when they are next read or used, so a stream is fastest if that is
        done only at its end. The result depends a little on when they were read. With a
        `time_limit`, a `callback` or `verbose`, every batch is fitted at once.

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
        >>> KMeans(1).partial_fit([[0]]).partial_fit([[4]]).cluster_centers_.tolist()
        [[2.0]]
        """
        with self._whole_or_not_at_all():
            self._add(_arrow.loaded(X), sample_weight)
        return self

    def _add(self, X: Any, sample_weight: Any) -> None:
        if self.gap is not None:
            raise ValueError("gap needs all the data at once, so partial_fit cannot prove one")
        options, constraints = self._constrained(Options(2), weighted=True)
        if options.sizes:
            raise ValueError("size_min and size_max need all the data at once, so use fit")
        used = {
            "missing": constraints.missing,
            "outliers": constraints.outliers,
            "fixed": self.fixed is not None,
        }
        for name in filter(used.get, used):
            raise ValueError(f"{name} is not available in partial_fit, so use fit")
        if is_empty_batch(X):
            return
        points = self._validate(X, reset=not self.__sklearn_is_fitted__(), least_rows=0)
        self._crs = self._crs or _geo.crs_of(X)
        weights = as_amounts(sample_weight, "sample_weight", points.shape[0], X)
        k, options = as_count(self.n_clusters, "n_clusters"), self._options(points)
        stream = self._coreset(k, options, search := self._search())
        blanks = stream._add(points, weights)
        if points.shape[0] == 0 or stream._tiers.weight == 0:
            return
        warn_of_blanks(len(blanks), "X")
        self._take_up_what_was_read()
        earlier = self._backlog or {"batches": 0, "weight": 0.0, "centers": None}
        weight = earlier["weight"] + (points.shape[0] if weights is None else float(weights.sum()))
        old = vars(self).get("cluster_centers_", earlier["centers"])
        batch = points, weights, blanks
        backlog = Backlog(earlier["batches"] + 1, weight, old, *batch, options, search)
        if old is None or len(old) != k:
            self.__dict__ = self._caught_up(
                stream, backlog, k, self._start(X, points, k, search.seed)
            )
        elif self._can_wait(backlog, stream):
            kept = {name: value for name, value in vars(self).items() if name not in _FITTED}
            self.__dict__ = kept | {"_stream": stream, "_backlog": backlog.stored()}
        else:
            self.__dict__ = self._caught_up(stream, backlog, k)

    def _take_up_what_was_read(self) -> None:
        if self._backlog is not None and (read := self._backlog.get("read")):
            self.__dict__ = read | vars(self) | {"_standing": read["_standing"], "_backlog": None}

    def _can_wait(self, backlog: Backlog, stream: Coreset) -> bool:
        """Not if the search is watched, the batch is large, or spare centers may need a warning."""
        watched = backlog.search.listener is not None or backlog.search.time_limit is not None
        small = backlog.points.shape[0] <= stream.size
        return small and not watched and Standing(*self._standing).cost > 0

    def _caught_up(
        self, stream: Coreset, backlog: Backlog, k: int, start: Floats | None = None
    ) -> dict[str, Any]:
        """The attributes of this model with its centers fitted to the `stream`."""
        solution, standing = backlog.catch_up(stream._held(), k, Standing(*self._standing), start)
        twin = object.__new__(type(self))
        twin.__dict__ = dict(vars(self))
        twin._place(solution.centers, backlog.options)
        twin._stream, twin._standing, twin._masses, twin.n_iter_ = stream, tuple(standing), None, 1
        twin._adopt(solution)
        return twin.__dict__

    def _read_backlog(self, stored: dict[str, Any]) -> Any:
        # A reader writes to the backlog alone, so it cannot undo another thread's later batch.
        if "read" not in stored:
            assert self._stream is not None
            backlog = Backlog.restored(stored, self.n_jobs)
            fitted = self._caught_up(self._stream, backlog, len(backlog.centers))
            stored["read"] = {name: fitted[name] for name in (*_FITTED, "_standing")}
        return stored["read"]

    def __sklearn_is_fitted__(self) -> bool:
        return self._backlog is not None or "cluster_centers_" in vars(self)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *(_FITTED if self._backlog else ())})

    def __delattr__(self, name: str) -> None:
        if name in _FITTED and self._backlog is not None:
            self._read_backlog(self._backlog)
            self._take_up_what_was_read()
        super().__delattr__(name)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name not in _FITTED or (stored := self._backlog) is None:
                return object.__getattribute__(self, name)
            return self._read_backlog(stored)[name]

    def _coreset(self, k: int, options: Options, search: Search) -> Coreset:
        """All that the model has seen. A copy, so that an error leaves the model as it was."""
        stream = like(options, _cluster.summary_size(options, k), search.seed, self.n_jobs)
        if not self.__sklearn_is_fitted__():
            return stream
        if self._stream is not None:
            self._require_same_cost(self._stream._options, options)
            resized = self._stream.size != stream.size
            return stream.merge(self._stream) if resized else copy.copy(self._stream)
        masses = self._masses
        if masses is None:
            masses = np.bincount(self.labels_, minlength=len(self.cluster_centers_))
        if masses.any():
            self._require_same_cost(self._fitted_options(), options)
        return stream.add(self.cluster_centers_, masses)

    @staticmethod
    def _require_same_cost(earlier: Options, now: Options) -> None:
        before, after = (
            'metric="cosine"' if each.cosine else f'metric="euclidean" and power={each.power:g}'
            for each in (earlier, now)
        )
        if (earlier.cosine, earlier.power) != (now.cosine, now.power):
            raise ValueError(
                f"the earlier data was summarised with {before}, so partial_fit cannot go on with "
                f"{after}; set it back, or start again with fit or a new model"
            )

    def _fitted_options(self) -> Options:
        # Models stored in format 1 have only their parameter.
        power = getattr(self, "_fitted_power", None) or self._power()
        return Options(power, cosine=self._fitted_cosine)

    def _is_cosine(self) -> bool:
        return self._fitted_cosine

    def _rows(self, X: Any) -> Rows:
        check_is_fitted(self)
        return self._validate(_arrow.loaded(X), reset=False)

    def _blanks(self, rows: Rows, weights: Floats | None) -> Positions:
        return (
            NO_ROWS
            if self._lacks_values(rows)
            else weightless_blanks(rows, weights, self._fitted_cosine)
        )

    def _lacks_values(self, rows: Rows) -> bool:
        return self._fitted_missing and not is_sparse(rows) and bool(np.isnan(rows).any())

    def _beside_centers(self, rows: Rows, weights: Floats | None, blanks: Positions) -> Dataset:
        centers = as_matrix(self.cluster_centers_, "cluster_centers_")
        return Dataset.of(rows, weights, self._fitted_cosine, centers, blanks)

    def _label(self, rows: Rows, weights: Floats | None, blanks: Positions) -> tuple[Labels, float]:
        options = self._fitted_options()
        if self._reach == np.inf and not self._lacks_values(rows):
            data = self._beside_centers(rows, weights, blanks)
            with explaining(None):
                return _cluster.assign(data, options, self.n_jobs)
        found = self._nearest(filled(rows, blanks, options.cosine), 1)
        labels, distances = found[0][:, 0], found[1][:, 0]
        labels[blanks], labels[distances > self._reach] = -1, -1
        costs = distances[labels >= 0] ** (1 if options.cosine else options.power)
        return labels, float(costs.sum() if weights is None else costs @ weights[labels >= 0])

    def _nearest(self, rows: Rows, n: int) -> tuple[Labels, Floats]:
        data = self._beside_centers(rows, None, NO_ROWS)
        assert data.centers is not None
        if not self._lacks_values(rows):
            with explaining(None):
                return of_dataset(data, n, self._fitted_cosine, self.n_jobs)
        if n == 1:
            labels, squares = _core.nearest_masked(rows, data.centers, plain_search(self.n_jobs))
            return labels[:, None], np.sqrt(np.where(labels < 0, np.nan, squares))[:, None]
        indices, distances = by_blocks(rows, len(data.centers), n, self._masked_distances)
        indices[np.isnan(distances)] = -1
        return indices, distances

    def _masked_distances(self, rows: Rows) -> Matrix:
        centers = as_doubles(self.cluster_centers_, "cluster_centers_")
        table = _core.masked_table(rows, centers, plain_search(self.n_jobs))
        return table.reshape(-1, len(centers))

    def _distances(self, rows: Rows) -> Matrix:
        data, search = self._beside_centers(rows, None, NO_ROWS), plain_search(self.n_jobs)
        assert data.centers is not None
        require_table(rows.shape[0], len(data.centers))
        if self._lacks_values(rows):
            return self._masked_distances(rows).astype(float_type(rows), copy=False)
        distances = np.empty((rows.shape[0], len(data.centers)), dtype=float_type(rows))
        _core.center_distances(data.points, data.centers, self._fitted_cosine, distances, search)
        return distances
