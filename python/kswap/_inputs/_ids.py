"""Clients and sites that go by id: any values that can be the keys of a dict."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kswap._bridge._fields import Floats, Positions
from kswap._inputs import _arrow, _frames
from kswap._inputs._arrays import as_indices
from kswap._inputs._numbers import refuse_masked

Ids: TypeAlias = NDArray[Any]


def as_ids(value: Any, name: str) -> Ids:
    """One-dimensional, of numbers or else of objects, so that 1 and "1" and (1, 2) stay apart."""
    refuse_masked(value, name)
    value = _arrow.decoded(_arrow.as_column(value))
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        raise TypeError(f"{name} must be a list or column of ids, got {value!r}")
    # NumPy would see only what an extension type stores, and would lose the zone of a time.
    if hasattr(value, "__array__") and not _arrow.is_extension(value):
        array = np.asarray(value)
        if array.ndim != 1:
            raise ValueError(f"{name} must be one-dimensional, got shape {array.shape}")
        if array.dtype.kind not in "mM":
            return array
    items = in_order(value) if isinstance(value, set | frozenset) else _arrow.cells(value)
    if all(type(item) is int and abs(item) < 2**63 for item in items):
        return np.array(items, dtype=np.int64)
    return np.fromiter(items, dtype=object, count=len(items))


def of_labels(labels: Any) -> Ids | None:
    """The ids in a frame's index; None where they are only the positions."""
    counts = _frames.is_a(labels, "pandas", "RangeIndex") and (labels.start, labels.step) == (0, 1)
    return None if labels is None or counts else as_ids(labels, "ids")


def in_order(ids: Iterable[Any]) -> list[Any]:
    try:
        return sorted(ids)
    except TypeError:
        return sorted(ids, key=lambda id: (type(id).__name__, repr(id)))


def _slices(column: Any, name: str) -> Iterator[Ids]:
    """A column in pieces, so that its millions of strings never all exist as Python objects."""
    column = _arrow.as_column(column)
    if not (hasattr(column, "__array__") and hasattr(column, "__len__")):
        column = as_ids(column, name)
    refuse_masked(column, name)
    rows = getattr(column, "iloc", column)
    return (as_ids(rows[at : at + 2**16], name) for at in range(0, len(column), 2**16))


def number(**columns: Any) -> tuple[Ids, list[Positions]]:
    """The distinct ids of all `columns` in sorted order, and each column as positions in them."""
    seen: dict[Any, int] = {}
    coded = []
    for name, column in columns.items():
        parts = [np.empty(0, np.uint32)]
        for ids in _slices(column, name):
            codes = (seen.setdefault(id, len(seen)) for id in ids.tolist())
            try:
                parts.append(np.fromiter(codes, np.uint32))
            except TypeError as error:
                raise TypeError(f"{name} must hold ids such as numbers or text: {error}") from None
        coded.append(np.concatenate(parts))
        if missing := [code for id, code in seen.items() if _frames.is_null(id)]:
            raise ValueError(f"{name} has no id in row {np.isin(coded[-1], missing).argmax()}")
    ordered = in_order(seen)
    places = np.argsort([seen[id] for id in ordered]).astype(np.uint32)
    return as_ids(ordered, "ids"), [places[codes] for codes in coded]


def positions(value: Any, name: str, known: Ids) -> Positions:
    """Where each of the ids in `value` stands among the nodes `known`."""
    places = {id: place for place, id in enumerate(known.tolist())}
    try:
        return np.array([places[id] for id in as_ids(value, name).tolist()], dtype=np.uint32)
    except KeyError as error:
        raise ValueError(f"{name} holds {error.args[0]!r}, which is not in the network") from None


def is_keyed(value: Any, series_too: bool) -> bool:
    return isinstance(value, Mapping) or (series_too and _frames.is_a(value, "pandas", "Series"))


def lookup(value: Any, name: str, ids: Ids, role: str, infinite: bool = False) -> Floats:
    """The amount for each of `ids`, from a mapping or Series that has all of them and no other."""
    wanted, given = ids.tolist(), {}
    known = set(wanted)
    for id, amount in value.items():
        if id in given:
            raise ValueError(f"{name} has two values for {id!r}")
        if id not in known:
            raise ValueError(f"{name} has a value for {id!r}, which is not a {role}")
        if not hasattr(amount, "__float__"):
            raise TypeError(f"{name} must hold numbers, but has {amount!r} for {id!r}")
        if not 0 <= float(amount) < np.inf and not (infinite and amount == np.inf):
            raise ValueError(f"{name} must be finite and not negative, but is {amount} for {id!r}")
        given[id] = amount
    try:
        return np.array([given[id] for id in wanted], dtype=np.float64)
    except KeyError as error:
        raise ValueError(f"{name} has no value for the {role} {error.args[0]!r}") from None


def is_mask(value: Any) -> bool:
    """Whether it holds booleans alone: as an array, as a list, or as the values of a mapping."""
    values = list(value.values()) if isinstance(value, Mapping) else value
    cells = np.ravel(values) if hasattr(values, "__array__") else values
    if not isinstance(cells, list | tuple | np.ndarray):
        return False
    return len(cells) > 0 and all(isinstance(cell, bool | np.bool_) for cell in cells)


def mask_in_order(mask: Any, name: str, ids: Ids, role: str) -> Any:
    """A mask over `ids`. A mapping goes by id, and so does a Series whose index holds ids."""
    if (labels := _frames.index_of(mask)) is not None:
        own, known = set(labels), set(ids.tolist())
        by_id = own == known or (of_labels(labels) is not None and not own.isdisjoint(known))
    else:
        by_id = isinstance(mask, Mapping)
    return lookup(mask, name, ids, role) > 0 if by_id else np.asanyarray(mask, dtype=bool)


def nodes(value: Any, name: str, known: Ids) -> Positions:
    """The positions among the `known` nodes of some ids, or of those that a mask selects."""
    value = _arrow.as_column(value)
    if is_mask(value) and not is_mask(known):
        return as_indices(mask_in_order(value, name, known, "node"), name, len(known))
    return positions(value, name, known)
