"""The one way from whatever holds numbers to a NumPy array, in which a null is NaN."""

import contextlib
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kswap import _core
from kswap._bridge._errors import Fault, NotNumbers, in_row, warn
from kswap._bridge._fields import Floats
from kswap._bridge._rows import is_sparse
from kswap._inputs import _arrow, _embeddings, _frames, _geo


def as_numbers(value: Any, name: str, missing: bool = False) -> NDArray[Any]:
    """A column of vectors gives a row for each.

    Masked values, and a null in the place of a whole vector, are refused unless values may be
    `missing`.
    """
    if type(value) is np.ndarray and value.dtype.kind != "O":
        return _real(value, name)
    if is_sparse(value):
        raise TypeError(f"{name} is sparse, and must be dense here; pass {name}.toarray()")
    if _geo.is_geometry(value):
        return _real(_geo.geometry_points(value, name), name)
    if missing and isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        return np.where(np.ma.getmaskarray(value), np.nan, as_numbers(value.filled(0), name))
    refuse_masked(value, name)
    value = _arrow.loaded(value)
    if _frames.is_table(value):
        return _from_table(value, name, missing)
    kind = _frames.kind_of(value)
    if kind == "vector":
        return as_numbers(_embeddings.as_array(value, name, missing), name)
    _refuse_times(kind, name)
    numbers = _from_column(value, kind, name, name)
    if kind != "number":
        _warn_of(kind, name, [])
    return numbers


def refuse_masked(value: Any, name: str) -> None:
    """NumPy drops a mask in silence, also from the rows of a list."""
    if "numpy.ma" not in sys.modules:
        return
    masked: Any
    if isinstance(value, list | tuple):
        masked = [isinstance(row, np.ma.MaskedArray) and np.ma.is_masked(row) for row in value]
    elif isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        masked = np.ma.getmaskarray(value).reshape(len(np.atleast_1d(value)), -1).any(1).tolist()
    else:
        return
    if any(masked):
        raise in_row(name, "has a masked value", masked.index(True))


def _warn_of(kind: _frames.Kind, name: str, labels: list[Any]) -> None:
    where = f" in column{'s' * (len(labels) > 1)} {', '.join(map(repr, labels))}" if labels else ""
    if kind == "text":
        warn(f"{name} holds text{where}, which is read as numbers")
    else:
        warn(
            f"{name} holds categories{where}, which are read as numbers; convert them to a "
            "numeric type if that is meant"
        )


def _from_table(table: Any, name: str, missing: bool) -> NDArray[Any]:
    if (whole := _all_at_once(table)) is not None:
        return whole
    columns = [(label, cells, _frames.kind_of(cells)) for label, cells in _frames.columns_of(table)]
    for label, cells, kind in columns:
        if kind == "vector" and len(columns) > 1:
            raise NotNumbers(
                f"{name} has the column of vectors {label!r} beside others; pass it alone"
            )
        if kind == "vector":
            return as_numbers(cells, name, missing)
        _refuse_times(kind, f"column {label!r} of {name}")
    if isinstance(table, np.ndarray):
        numbers: NDArray[Any] = _from_objects(table, name, name)
    else:
        parts = [
            _from_column(cells, kind, name, f"column {label!r} of {name}")
            for label, cells, kind in columns
        ]
        size = len(table) * len(parts) * max(part.itemsize for part in parts)
        _core.require_memory(size, f"joining the columns of {name}", "Pass fewer rows at a time.")
        numbers = np.column_stack(parts)
    for doubtful in ("text", "category"):
        if labels := [label for label, _, kind in columns if kind == doubtful]:
            _warn_of(doubtful, name, labels)
    return numbers


def _all_at_once(table: Any) -> NDArray[Any] | None:
    """A table of plain numbers by its library's own conversion, which may need no copy."""
    if table.shape[1] == 0:
        return np.empty(table.shape)
    match _frames.library_of(table):
        case "pandas" if all(
            isinstance(t, np.dtype) and t.kind in "iuf" for t in set(table.dtypes)
        ):
            return np.asarray(table.to_numpy())
        case "polars" if all(map(is_narrow, set(table.dtypes))):
            return np.asarray(table)
    return None


def is_narrow(dtype: Any) -> bool:
    """Whether a type of polars' is one of NumPy's integers or floats."""
    return (dtype.is_integer() or dtype.is_float()) and "128" not in str(dtype)


def _refuse_times(kind: _frames.Kind, subject: str) -> None:
    if kind == "time":
        raise NotNumbers(
            f"{subject} must hold real numbers, not dates or times; drop it, or convert it to "
            "numbers in a unit of your choice"
        )


def _from_column(column: Any, kind: _frames.Kind, name: str, subject: str) -> NDArray[Any]:
    """Also from a list, or an array of any shape. `subject` is what an error calls it."""
    try:
        array = _frames.to_numpy(_arrow.plain(column))
    except (TypeError, ValueError) as error:
        raise NotNumbers(f"{subject} must be a rectangular array of numbers: {error}") from None
    if kind == "text" or (array.dtype.kind == "O" and array.ndim > 0):
        return _from_objects(array, name, subject)
    return _real(array, subject)


def _real(array: NDArray[Any], subject: str) -> NDArray[Any]:
    if array.dtype.kind not in "biuf" and array.dtype.name != "bfloat16":
        raise NotNumbers(f"{subject} must hold real numbers, not {array.dtype}")
    return array


def _from_objects(array: NDArray[Any], name: str, subject: str) -> Floats:
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        return array.astype(np.float64)
    converted = np.empty(array.shape)
    for place, cell in np.ndenumerate(array):
        try:
            converted[place] = np.nan if np.ndim(cell) == 0 and _frames.is_null(cell) else cell
        except (TypeError, ValueError, OverflowError) as error:
            words = f"{subject} must hold numbers, but ", place[0], f" does not: {error}"
            raise Fault(name, *words).error(NotNumbers) from None
    return converted
