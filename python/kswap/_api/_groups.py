"""A fit for each group of a table."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from kswap import _core
from kswap._api import _cluster
from kswap._api._solution import Solution, unproven, with_details
from kswap._bridge._dataset import Dataset, unlabelled, warn_of_blanks
from kswap._bridge._errors import Fault, explained
from kswap._bridge._fields import Fits, Floats, Grouped, Labels, Positions
from kswap._inputs import _arrow, _fits, _frames, _ids, _keys
from kswap._inputs._arrays import as_amounts, as_rows
from kswap._inputs._constraints import Missing, as_constraints, as_fixed
from kswap._inputs._ids import Ids
from kswap._search import RunOptions, Seed, as_search, run
from kswap._state import pack, public, unpack

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack


def _padded(flat: Floats, ks: Any, fill: float) -> Floats:
    """The values of one group's centers after another's, with a row for each group."""
    shape = (len(ks), int(ks.max()), *flat.shape[1:])
    if len(flat) == shape[0] * shape[1]:
        return flat.reshape(shape)
    _core.require_memory(
        8 * math.prod(shape), "padding the centers", "Pass fewer groups at a time."
    )
    padded = np.full(shape, fill, np.float64)
    padded[np.arange(shape[1]) < ks[:, None]] = flat
    return padded


@public
class Groups:
    """The result of `cluster_groups`.

    `groups[key]` makes the `Solution` of one group, whose labels follow that group's rows. `len`,
    `in`, iteration and `items` work as for a dict, and `dict(groups.items())` makes one.

    Attributes
    ----------
    keys : ndarray of shape (groups,)
        In sorted order, with a null key last. Keys of several columns are tuples.
    costs : ndarray of shape (groups,)
    centers : ndarray of shape (groups, k, d)
        With a k for each group, this has the largest, and NaN follows a group's own centers.
    loads : ndarray of shape (groups, k)
        The weight of each cluster, or without weights its number of rows. It is 0 where
        `centers` has NaN.
    labels : ndarray of shape (n,)
        For each row of X, the position of its center among those of its group.

    Examples
    --------
    >>> import kswap
    >>> groups = kswap.cluster_groups([[0], [5], [2], [9]], ["b", "a", "b", "a"], 1)
    >>> {key: solution.cost for key, solution in groups.items()}
    {'a': 8.0, 'b': 2.0}
    """

    def __init__(
        self, keys: Ids, centers: Floats, labels: Labels, starts: Labels, fits: Fits
    ) -> None:
        self.keys, self.centers, self.labels = keys, centers, labels
        self.costs, self.loads = fits["costs"], _padded(fits["loads"], self._ks, 0)
        #: The labels of one group after another, and where each group starts among them.
        self._members, self._starts = fits["labels"], starts
        self._seconds, self._endings, self._names = fits["seconds"], fits["endings"], fits["names"]
        self._proven: dict[int, Solution] = {}
        for at, result in fits["details"]:
            self._proven[at] = with_details(self._solution(at), result)

    def _solution(self, at: int) -> Solution:
        return self._proven.get(at) or unproven(
            self.centers[at, : self._ks[at]],
            self._members[self._starts[at] : self._starts[at + 1]],
            self.loads[at, : self._ks[at]],
            float(self.costs[at]),
            float(self._seconds[at]),
            self._names[self._endings[at]],
        )

    @functools.cached_property
    def _ks(self) -> Any:
        return np.count_nonzero(~np.isnan(self.centers[:, :, 0]), axis=1)

    @functools.cached_property
    def _positions(self) -> dict[Any, int]:
        return _keys.positions(self.keys)

    def __getitem__(self, key: Any) -> Solution:
        if key not in self:
            raise KeyError(key)
        return self._solution(self._positions[_keys.normal(key)])

    def __contains__(self, key: Any) -> bool:
        return _keys.normal(key) in self._positions

    def __len__(self) -> int:
        return len(self.keys)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.keys)

    def items(self) -> Iterator[tuple[Any, Solution]]:
        """Go through the groups in order.

        Returns
        -------
        iterator of tuple
            Each key with its `Solution`.
        """
        return zip(self.keys, map(self._solution, range(len(self))), strict=True)

    def __repr__(self) -> str:
        return (
            f"Groups(groups={len(self)}, k={self.centers.shape[1]}, n={len(self.labels)}, "
            f"cost={self.costs.sum():.8g})"
        )

    def __getstate__(self) -> dict[str, Any]:
        derived = ("_ks", "_positions")
        return pack(**{name: value for name, value in vars(self).items() if name not in derived})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(unpack(state))


@contextlib.contextmanager
def _naming_groups(X: Any, keys: Ids, groups: Positions) -> Iterator[None]:
    """Makes an error name a group by its key, and a row by its number in X."""
    try:
        yield
    except (TypeError, ValueError) as error:
        group, fault = getattr(error, "dataset", None), Fault.of(error)
        told: Exception = error
        if fault and fault.axis == "row" and fault.argument in ("X", "weights"):
            if group is None:
                group = groups[fault.place]
            else:
                row = int(np.flatnonzero(groups == group)[fault.place])
                told = fault._replace(place=row).error()
        if group is None:
            raise
        key, told = _keys.key_at(keys, group), explained(told, X)
        raise Fault("by", "", key, f": {told}", "group", cause=told).error(type(told)) from None


def _split(X: Any, by: Any) -> tuple[Any, Any]:
    """Takes the keys out of a table, if `by` names some of its columns."""
    names, wanted = _frames.names_of(X), [by] if isinstance(by, str) else by
    listed = isinstance(wanted, list | tuple) and 0 < len(wanted) <= len(names)
    if not listed or not all(isinstance(name, str) for name in wanted):
        return X, by
    if unknown := [name for name in wanted if name not in names]:
        if not isinstance(by, str) and len(by) == X.shape[0]:
            return X, by
        raise ValueError(f"X must have a column {unknown[0]!r}; it has {names}")
    rest = [name for name in names if name not in wanted]
    select = X.select if hasattr(type(X), "select") else X.__getitem__
    return select(rest), select(list(wanted))


def _as_ks(k: Any, keys: Ids, rows: int) -> Any:
    if isinstance(k, Mapping) or _frames.index_of(k) is not None:
        given, wanted = {_keys.normal(key): own for key, own in k.items()}, _keys.positions(keys)
        lacking = [place for key, place in wanted.items() if key not in given]
        if not lacking:
            k = [given[key] for key in wanted]
        elif isinstance(k, Mapping) or _ids.of_labels(k.index) is not None:
            raise ValueError(f"k has no value for the group {_keys.describe(keys, lacking[0])}")
    ks = np.array(_fits.as_ks(k, len(keys), "groups"))
    if ks.max() > rows:
        raise ValueError(f"k must be between 1 and the {rows} rows of X, got {ks.max()}")
    return ks


def _unpadded(centers: Any) -> Any:
    """Without the rows of NaN that follow a group's own in `Groups.centers`."""
    if type(centers) is not np.ndarray or centers.ndim != 2 or centers.dtype.kind != "f":
        return centers
    own = np.flatnonzero(~np.isnan(centers).all(axis=1))
    return centers[: own[-1] + 1] if len(own) > 0 else centers


def _sets(
    value: Any, name: str, keys: Ids, ks: Any, convert: Callable[[Any, int], Any]
) -> tuple[Floats | None, Any]:
    """The two parts of `Sets`. `convert` checks one group's centers against its k."""
    if value is None:
        return None, None
    if isinstance(value, Groups):
        places = np.array([value._positions.get(key, -1) for key in _keys.positions(keys)])
        counts, full = np.where(places < 0, 0, value._ks[places]), value.centers[value._ks.argmax()]
        # Only the shapes can be wrong, so each is checked once.
        check = functools.cache(lambda count, k: convert(full[:count] if count else None, k))
        _fits.for_each(check, counts.tolist(), ks.tolist())
        each = [value.centers[places][np.arange(len(full)) < counts[:, None]]]
    elif _fits.is_shared(value := _fits.loaded(value), 2):
        for k in set(ks.tolist()):
            shared = convert(value, k)
        return shared, np.tile([0, 0 if shared is None else len(shared)], len(keys))
    else:
        given = map(_unpadded, _fits.entries(value, name, len(keys), "groups"))
        each = _fits.for_each(convert, given, ks.tolist())
        counts = np.array([0 if centers is None else len(centers) for centers in each])
        each = [centers for centers in each if centers is not None]
    spans = np.column_stack([counts.cumsum() - counts, counts.cumsum()])
    return np.vstack(each) if counts.any() else None, spans.ravel()


def _warn_of_spare_centers(groups: Groups) -> None:
    few = np.flatnonzero(groups.costs == 0)
    few = few[np.count_nonzero(groups.loads[few], axis=1) < groups._ks[few]]
    if len(few) > 0:
        key, ks = _keys.key_at(groups.keys, few[0]), set(groups._ks[few].tolist())
        before, verb = (
            ("", " has") if len(few) == 1 else (f"{len(few):,} groups, such as ", ", have")
        )
        asked = f"{ks.pop()} clusters" if len(ks) == 1 else "clusters"
        after = f"{verb} fewer distinct points than the {asked} asked for"
        Fault("by", before, key, f"{after}; the spare clusters are empty", "group")._warn()


def cluster_groups(
    X: ArrayLike,
    by: Any,
    k: int | Iterable[int] | Mapping[Any, int],
    *,
    metric: _cluster.Metric = "euclidean",
    power: float = 2.0,
    weights: ArrayLike | None = None,
    size_min: ArrayLike | None = None,
    size_max: ArrayLike | None = None,
    missing: Missing = None,
    outliers: float | None = None,
    fixed: Any = None,
    init: Any = None,
    coreset_size: int | Literal["auto"] | None = "auto",
    gap: float | None = None,
    random_state: Seed | Iterable[Seed] = None,
    **search: Unpack[RunOptions],
) -> Groups:
    """`cluster` for the rows of each key, in one call and in parallel over the groups.

    A group with fewer than k distinct rows gets a center on each, and spare centers that repeat
    them. One warning counts such groups. An error names the group, and the row of X. `time_limit`
    and `callback` are for the whole call, as in `cluster_many`.

    Parameters
    ----------
    X : array-like or SciPy sparse matrix of shape (n, d), or a column of n vectors
    by : a column of n keys, a table or list of such columns, or the names of columns of X
        Numbers, text, times, UUIDs or categories, in any order, from NumPy, pandas, polars or
        Arrow. The rows whose key is null or NaN form one group. Columns that are named are no
        coordinates.
    k : int, or one for each group
        The number of centers. A list goes by sorted key, and a mapping by key. So does a pandas
        Series whose index holds every key.
    weights : array-like of shape (n,), optional
    init : array-like of shape (k, d) or (groups, k, d), or Groups, optional
        Centers to start from. An earlier result is matched by key, and a new key starts afresh.
        Rows of NaN after a group's centers are padding, here and in `fixed`.
    fixed : array-like of shape (f, d) or (groups, f, d), or Groups, optional
        The first centers of each group, which never move.
    random_state
        As in `cluster`: one for all groups, or a list with one for each, by sorted key.
    metric, power, size_min, size_max, missing, outliers, coreset_size, gap, **search
        As in `cluster`. They apply to every group.

    Returns
    -------
    Groups
        The centers of each group, and a label for each row.

    Examples
    --------
    >>> import kswap
    >>> groups = kswap.cluster_groups([[0], [5], [2], [9], [6]], ["b", "a", "b", "a", "b"], 2)
    >>> groups.keys.tolist(), groups.costs.tolist()
    (['a', 'b'], [0.0, 2.0])
    >>> sorted(groups["b"].centers.ravel().tolist())
    [1.0, 6.0]
    """
    options = _cluster.as_options(power, coreset_size, metric)
    untidy = missing, outliers, size_min, size_max
    options, constraints = as_constraints(options, *untidy, weights is not None)
    checked = as_search({**search, "random_state": 0}, gap)
    X, by = _split(_arrow.loaded(X), by)
    shape = (len(X),) if isinstance(X, list | tuple) else getattr(X, "shape", ())
    rows = shape[0] if shape else len(as_rows(X, "X"))
    if rows == 0:
        raise ValueError("X has no rows")
    keys, groups = _keys.number(by, rows, _frames.index_of(X))
    with _naming_groups(X, keys, groups):
        ks, points = _as_ks(k, keys, rows), as_rows(X, "X", constraints.missing)
        amounts, dim = as_amounts(weights, "weights", rows, X), points.shape[1]
        starts, own = _sets(init, "init", keys, ks, lambda one, k: _cluster.as_init(one, k, dim, X))
        first, own_first = _sets(fixed, "fixed", keys, ks, lambda one, _: as_fixed(one, dim, X))
        data = Dataset.to_fit(points, amounts, options, constraints, starts, first)
        inits, kept = (
            None if centers is None else (centers, spans.astype(np.uintp))
            for centers, spans in [(data.centers, own), (data.fixed, own_first)]
        )
        seeds = _fits.as_seeds(random_state, len(keys), "groups")
        fits, offsets, labels = run(
            _core.cluster_groups,
            Grouped(data.points, amounts, groups, ks.astype(np.uintp), inits, kept, seeds),
            options,
            constraints,
            search=checked,
            methods=lambda found: _fits.methods(found[0]),
        )
    if len(data.blanks) > 0:
        fits["labels"] = unlabelled(labels, data.blanks)[np.argsort(groups, kind="stable")]
    centers = _padded(data.widened(fits["centers"]), ks, np.nan)
    found = Groups(keys, centers, labels, offsets, fits)
    warn_of_blanks(len(data.blanks), "X")
    if first is None and constraints.outliers == 0:
        _warn_of_spare_centers(found)
    return found
