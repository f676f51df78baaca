"""`partial_fit`: batches join a coreset, and the centers are fitted to it when they are read."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from kswap import _core
from kswap._api._coreset import Coreset, Recipe, is_empty_batch
from kswap._bridge._dataset import warn_of_blanks
from kswap._bridge._fields import Floats, Rows, Search
from kswap._bridge._model import Model
from kswap._bridge._request import Options
from kswap._bridge._rows import is_sparse
from kswap._bridge._scalars import as_count
from kswap._inputs import _arrow, _geo
from kswap._inputs._arrays import as_amounts
from kswap._inputs._points import as_fixed, as_init
from kswap.estimators._free import FreeClusterer, in_type_of
from kswap.estimators._stream import Backlog, Standing

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Self

#: What `partial_fit` may leave to be worked out when it is read.
_FITTED = (
    *("cluster_centers_", "labels_", "inertia_", "n_iter_", "stop_reason_", "method_"),
    *("lower_bound_", "gap_", "multipliers_", "certificate_", "loads_", "cluster_costs_"),
)

#: A batch of up to this many values may be copied, so that the fit to a coreset of means can wait.
HELD_VALUES = 1 << 25


class StreamClusterer(FreeClusterer):
    #: A `Standing`, as a plain tuple so that pickles name no private module.
    _standing: tuple[float, ...] = ()
    #: A `Backlog` as it is stored, while the attributes in `_FITTED` wait for it. Once one of
    #: them has been read, its entry "read" holds them all.
    _backlog: dict[str, Any] | None = None

    def _place(self, centers: Any, options: Options) -> None:
        super()._place(centers, options)
        self._stream: Coreset | None = None
        self._standing, self._backlog = (), None

    def partial_fit(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Add a batch to a `Coreset` of all batches so far, and fit the centers to that.

        Batches may come in any order, and be empty or shorter than `n_clusters`. `labels_` and
        `inertia_` describe the latest batch. After `fit`, its data counts as its centers, each
        with its cluster's weight. Each center keeps the number of the one that it continues.
        With `half_life`, earlier batches count less and less.

        The centers are fitted when they are next read or used, so a stream is fastest if that is
        done only at its end. The result depends a little on when they were read. With a
        `time_limit`, a `callback` or `verbose`, every batch is fitted at once.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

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
        request = self._request(sample_weight, "partial_fit")
        if is_empty_batch(X):
            return
        points = self._validate(X, reset=not self.__sklearn_is_fitted__(), least_rows=0)
        self._crs = self._crs or _geo.crs_of(X)
        weights = as_amounts(sample_weight, "sample_weight", points.shape[0], X)
        k, options = as_count(self.n_clusters, "n_clusters"), in_type_of(points, request.options)
        stream = self._coreset(k, points, options, search := self._search())
        search = search._replace(gain=search.gain or 0.0)
        arriving = points.shape[0] if weights is None else float(weights.sum())
        stream._fade(fading := 0.5 ** (arriving / self._half_life()), arriving)
        blanks = stream._add(points, weights)
        if points.shape[0] == 0 or stream._tiers.weight == 0:
            return
        warn_of_blanks(len(blanks), "X")
        self._take_up_what_was_read()
        earlier = self._backlog or {"batches": 0, "weight": 0.0, "centers": None}
        weight, standing = fading * earlier["weight"] + arriving, Standing(*self._standing)
        self._standing = standing.staleness, fading * standing.cost
        old = vars(self).get("cluster_centers_", earlier["centers"])
        batch, fixed = (points, weights, blanks), as_fixed(self.fixed, points.shape[1], X)
        if fixed is not None:
            # The fit may wait, and its errors must not.
            _core.check_fixed(fixed, k, options.cosine)
        backlog = Backlog(earlier["batches"] + 1, weight, old, *batch, options, search, fixed)
        goes_on = old is not None and len(old) == k
        init = None if goes_on else self._init(points, k, search.seed)
        start = as_init(init, points.shape[1], X)
        if start is None and self._can_wait(backlog, stream, goes_on):
            if old is None:
                self._place(np.empty((k, 0)), options)
            kept = {name: value for name, value in vars(self).items() if name not in _FITTED}
            self.__dict__ = kept | {"_stream": stream, "_backlog": backlog.stored()}
        else:
            self.__dict__ = self._caught_up(stream, backlog, k, start)

    def _take_up_what_was_read(self) -> None:
        if self._backlog is not None and (read := self._backlog.get("read")):
            self.__dict__ = read | vars(self) | {"_standing": read["_standing"], "_backlog": None}

    def _can_wait(self, backlog: Backlog, stream: Coreset, goes_on: bool) -> bool:
        """Not if the search is watched, the batch is large, or spare centers may need a warning.

        A fit to means takes so long that even the first one waits.
        """
        if backlog.search.listener is not None or backlog.search.time_limit is not None:
            return False
        (rows, dim), means = backlog.points.shape, stream.construction == "means"
        small = rows <= stream.size or (means and rows * dim <= HELD_VALUES)
        if backlog.centers is None:
            return small and means
        return small and goes_on and Standing(*self._standing).cost > 0

    def _caught_up(
        self, stream: Coreset, backlog: Backlog, k: int, start: Floats | None = None
    ) -> dict[str, Any]:
        """The attributes of this model with its centers fitted to the `stream`."""
        solution, standing = backlog.catch_up(stream, k, Standing(*self._standing), start)
        twin = object.__new__(type(self))
        twin.__dict__ = dict(vars(self))
        twin._place(solution.centers, backlog.options)
        twin._stream, twin._standing, twin.n_iter_ = stream, tuple(standing), 1
        twin._adopt(solution)
        return twin.__dict__

    def _read_backlog(self, stored: dict[str, Any]) -> Any:
        # A reader writes to the backlog alone, so it cannot undo another thread's later batch.
        if "read" not in stored:
            assert self._stream is not None
            backlog = Backlog.restored(stored, self.n_jobs)
            fitted = self._caught_up(self._stream, backlog, self._n_features_out)
            stored["read"] = {name: fitted[name] for name in (*_FITTED, "_standing")}
        return stored["read"]

    def __getstate__(self) -> dict[str, Any]:
        """Without the latest batch, once that has been labelled."""
        twin = object.__new__(type(self))
        twin.__dict__ = dict(vars(self))
        twin._take_up_what_was_read()
        return super(StreamClusterer, twin).__getstate__()

    def _check_stored(self) -> None:
        super()._check_stored()
        if not isinstance(vars(self).get("_stream"), Coreset | None):
            raise ValueError("its stream is no coreset")
        Standing(*map(float, self._standing))
        if self._backlog is not None:
            Backlog.restored(self._backlog, 1).check(self._stream, self._n_features_out)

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

    def _coreset(self, k: int, points: Rows, options: Options, search: Search) -> Coreset:
        """All that the model has seen. A copy, so that an error leaves the model as it was."""
        earlier = self._stream if self.__sklearn_is_fitted__() else None
        # A stream keeps the construction that it began with.
        kept = None if earlier is None else earlier.construction
        recipe = Recipe.of(options, k, points.shape[1], is_sparse(points), kept)
        if earlier is not None:
            self._require_same_cost(earlier._options, options)
            if recipe.fits(earlier := copy.copy(earlier)):
                return earlier
            earlier._rewrite()
            return recipe.empty(search.seed, self.n_jobs).merge(earlier)
        stream = recipe.empty(search.seed, self.n_jobs)
        if not self.__sklearn_is_fitted__() or self.loads_ is None or not self.loads_.any():
            return stream
        self._require_same_cost(self._model(), options)
        return stream.add(self.cluster_centers_, self.loads_)

    @staticmethod
    def _require_same_cost(earlier: Options | Model, now: Options) -> None:
        before, after = (
            'metric="cosine"' if each.cosine else f'metric="euclidean" and power={each.power:g}'
            for each in (earlier, now)
        )
        if (earlier.cosine, earlier.power) != (now.cosine, now.power):
            raise ValueError(
                f"the earlier data was summarised with {before}, so partial_fit cannot go on with "
                f"{after}; set it back, or start again with fit or a new model"
            )
