"""A fit for each group of a table."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from kswap import _core
from kswap._api._groups import Groups, padded
from kswap._api._many import methods
from kswap._bridge._callbacks import run
from kswap._bridge._dataset import Dataset, unlabelled, warn_of_blanks
from kswap._bridge._errors import Fault, explained
from kswap._bridge._fields import Floats, Grouped, Positions, Search
from kswap._bridge._request import Request
from kswap._inputs import _arrow, _fits, _frames, _ids, _keys
from kswap._inputs._arrays import as_amounts, as_rows
from kswap._inputs._fits import PerFit
from kswap._inputs._ids import Ids
from kswap._inputs._points import as_fixed, as_init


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
        key, told = _keys.key_at(keys, group), explained(told, _frames.names_of(X))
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
    value: Any, name: str, keys: Ids, convert: Callable[[Any], Any]
) -> tuple[Floats | None, Any]:
    """The two parts of `Sets`. `convert` checks one group's centers."""
    if value is None:
        return None, None
    if isinstance(value, Groups):
        places = np.array([value._positions.get(key, -1) for key in _keys.positions(keys)])
        counts, full = np.where(places < 0, 0, value._ks[places]), value.centers[value._ks.argmax()]
        # Only the number of columns can be wrong.
        convert(full)
        each = [value.centers[places][np.arange(len(full)) < counts[:, None]]]
    elif _fits.is_shared(value := _fits.loaded(value), 2):
        shared = convert(value)
        return shared, np.tile([0, 0 if shared is None else len(shared)], len(keys))
    else:
        given = map(_unpadded, _fits.entries(value, name, len(keys), "groups"))
        each = _fits.for_each(convert, given)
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


def fit_groups(X: Any, by: Any, each: PerFit, request: Request, search: Search) -> Groups:
    X, by = _split(_arrow.loaded(X), by)
    shape = (len(X),) if isinstance(X, list | tuple) else getattr(X, "shape", ())
    rows = shape[0] if shape else len(as_rows(X, "X"))
    if rows == 0:
        raise ValueError("X has no rows")
    keys, groups = _keys.number(by, rows, _frames.index_of(X))
    with _naming_groups(X, keys, groups):
        ks, points = _as_ks(each.k, keys, rows), as_rows(X, "X", request.constraints.missing)
        amounts, dim = as_amounts(each.weights, "weights", rows, X), points.shape[1]
        starts, own = _sets(each.init, "init", keys, lambda one: as_init(one, dim, X))
        first, own_first = _sets(each.fixed, "fixed", keys, lambda one: as_fixed(one, dim, X))
        data = Dataset.to_fit(points, amounts, request, starts, first)
        inits, kept = (
            None if centers is None else (centers, spans.astype(np.uintp))
            for centers, spans in [(data.centers, own), (data.fixed, own_first)]
        )
        seeds = _fits.as_seeds(each.random_state, len(keys), "groups")
        table = Grouped(data.points, amounts, groups, ks.astype(np.uintp), inits, kept, seeds)
        fits, offsets, labels = run(
            _core.cluster_groups, table, *request, search=search, methods=lambda f: methods(f[0])
        )
    if len(data.blanks) > 0:
        fits["labels"] = unlabelled(labels, data.blanks)[np.argsort(groups, kind="stable")]
    centers = padded(data.widened(fits["centers"]), ks, np.nan)
    found = Groups(keys, centers, labels, offsets, fits)
    warn_of_blanks(len(data.blanks), "X")
    if first is None and request.constraints.outliers == 0:
        _warn_of_spare_centers(found)
    return found
