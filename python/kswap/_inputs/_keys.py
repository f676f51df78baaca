"""The keys that put the rows of a table in groups, from any library of frames."""

import datetime
from typing import Any

import numpy as np

from kswap import _core
from kswap._bridge._fields import Positions
from kswap._inputs import _arrow, _frames
from kswap._inputs._ids import Ids, as_ids, in_order
from kswap._inputs._numbers import is_narrow

_WANTED = "by must hold a key for each row, such as a number or text"


def _columns(by: Any, rows: int) -> list[Any]:
    if _frames.is_a(by, "pandas", "MultiIndex"):
        return [by.get_level_values(level) for level in range(by.nlevels)]
    if isinstance(by, np.ndarray) and (by.ndim == 2 or by.dtype.names):
        return [by[name] for name in by.dtype.names] if by.dtype.names else list(by.T)
    if _frames.is_table(by):
        return [column for _, column in _frames.columns_of(by)]
    if isinstance(by, str | bytes | set | frozenset | dict) or not hasattr(by, "__len__"):
        raise TypeError(f"{_WANTED}, got {by!r:.60}")
    if not isinstance(by, list | tuple) or not by or np.isscalar(by[0]):
        return [by]
    if len(by) != rows:
        by = list(map(_arrow.as_column, by))
    if all(_is_column(entry) and len(entry) == rows for entry in by):
        return list(by)
    if all(isinstance(entry, list | tuple) and len(entry) == len(by[0]) for entry in by):
        return [list(column) for column in zip(*by, strict=True)]
    return [by]


def _is_column(value: Any) -> bool:
    return isinstance(value, list | range) or (hasattr(value, "__array__") and np.ndim(value) == 1)


def _plain_array(column: Any) -> Any:
    """As a NumPy array of numbers or times, if that loses nothing. Otherwise None."""
    if _frames.is_arrow(column):
        plain = str(column.type).startswith(("int", "uint", "float", "double"))
        column = np.asarray(column) if plain and not column.null_count else None
    elif _frames.is_a(column, "polars", "Series"):
        # Python's own times would lose their nanoseconds, and NumPy's their zone.
        unit, zone = (getattr(column.dtype, name, None) for name in ("time_unit", "time_zone"))
        plain = is_narrow(column.dtype) and not column.null_count()
        column = np.asarray(column) if plain or (unit == "ns" and zone is None) else None
    dtype = getattr(column, "dtype", None)
    plain = isinstance(dtype, np.dtype) and dtype.kind in "biufmM" and dtype.itemsize <= 8
    return np.asarray(column) if plain and not np.ma.is_masked(column) else None


def _numbers(values: Any) -> tuple[Positions, Positions]:
    """The number of each value's bits in the order of first appearance, and the first rows."""
    return _core.number_keys(np.require(values.view(f"u{values.itemsize}"), np.uint64, ["C", "A"]))


def _distinct(column: Any) -> tuple[Positions, list[Any]]:
    """Each row's position in a list of the column's values, which may hold several nulls."""
    if _frames.is_arrow(column):
        encoded = _arrow.plain(column).dictionary_encode()
        encoded = encoded.combine_chunks() if hasattr(encoded, "chunks") else encoded
        numbers, firsts = _numbers(np.asarray(encoded.indices.cast("int64").fill_null(-1)))
        return numbers, _arrow.cells(column.take(firsts))
    if _frames.is_a(column, "polars", "Series") and str(column.dtype) != "Object":
        ranks = _arrow.plain(column).to_physical().rank("dense")
        numbers, firsts = _numbers(np.asarray(ranks.fill_null(0)))
        return numbers, _arrow.cells(column.gather(firsts))
    if hasattr(column, "factorize"):
        numbers, firsts = _numbers(column.factorize()[0])
        return numbers, list(column.take(firsts.astype(np.intp)))
    seen: dict[Any, int] = {}
    cells = (
        cell
        for start in range(0, len(column), 2**16)
        for cell in _as_list(column[start : start + 2**16])
    )
    return np.fromiter((seen.setdefault(cell, len(seen)) for cell in cells), np.uint32), list(seen)


def numbered(column: Any) -> tuple[Ids, Positions]:
    """The distinct keys of one column in order, with a null last, and each row's position."""
    column = _arrow.decoded(column)
    if (array := _plain_array(column)) is not None:
        numbers, firsts = _numbers(array)
        keys, places = np.unique(array[firsts], return_inverse=True)
        return keys, places.astype(np.uint32)[numbers]
    try:
        numbers, values = _distinct(column)
        values = [None if _frames.is_null(value) else value for value in values]
        distinct = dict.fromkeys(values)
    except (TypeError, NotImplementedError) as error:
        raise TypeError(f"{_WANTED}: {error}") from None
    ordered = in_order([key for key in distinct if key is not None]) + [None] * (None in distinct)
    known = {key: place for place, key in enumerate(ordered)}
    return as_ids(ordered, "by"), np.array([known[value] for value in values], np.uint32)[numbers]


def number(by: Any, rows: int, index: Any, name: str = "by") -> tuple[Ids, Positions]:
    """The distinct keys in order, and each row's position in them. Several columns give tuples.

    `index` has the labels of the rows, if they have any.
    """
    columns = _columns(_arrow.loaded(by), rows)
    if not columns:
        raise ValueError(f"{name} has no columns")
    for column in columns:
        shape = tuple(getattr(column, "shape", (len(column),)))
        if shape != (rows,):
            raise ValueError(
                f"{name} must have a key for each of the {rows} rows, got shape {shape}"
            )
        _frames.warn_if_reordered(column, name, index)
    parts = list(map(numbered, columns))
    keys, groups = parts[0]
    for more, places in parts[1:]:
        groups = numbered(groups.astype(np.uint64) * np.uint64(len(more)) + places)[1]
    if len(parts) > 1:
        members = np.empty(groups.max() + 1, np.intp)
        members[groups] = np.arange(rows)
        cells = (_as_list(keys[places[members]]) for keys, places in parts)
        keys = np.fromiter(zip(*cells, strict=True), object, len(members))
    return keys, groups


def _as_list(values: Any) -> list[Any]:
    """As Python's own objects. NumPy would turn times in nanoseconds into integers."""
    if not isinstance(values, np.ndarray):
        return list(values)
    if values.dtype.kind in "mM" and not np.ma.isMaskedArray(values):
        return [normal(value) for value in values]
    return list(values.tolist())


def normal(key: Any) -> Any:
    """One form for all the ways to write a key."""
    if isinstance(key, tuple):
        return tuple(map(normal, key))
    if _frames.is_null(key):
        return None
    if isinstance(key, np.datetime64 | np.timedelta64):
        coarse = key.astype(f"{key.dtype.kind}8[us]")
        return coarse.item() if coarse == key else key
    if type(key) is datetime.date:
        return datetime.datetime.combine(key, datetime.time())
    return key


def positions(keys: Ids) -> dict[Any, int]:
    """By the `normal` form of each key."""
    return {normal(key): place for place, key in enumerate(_as_list(keys))}


def key_at(keys: Ids, place: int) -> Any:
    return _as_list(keys[place : place + 1])[0]


def describe(keys: Ids, place: int) -> str:
    return repr(key_at(keys, place))
