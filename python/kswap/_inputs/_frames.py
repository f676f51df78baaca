"""What data frames say beside their numbers: an index and column names.

No library of frames is imported here: whoever holds a frame has done that already.
"""

import datetime
import functools
import sys
from typing import Any, Literal

import numpy as np

from kswap._bridge._errors import warn

Library = Literal["pandas", "polars", "pyarrow"]
_FRAMES: dict[Library, tuple[str, ...]] = {
    "pandas": ("DataFrame",),
    "polars": ("DataFrame",),
    "pyarrow": ("Table", "RecordBatch"),
}
#: What a column holds. "number" also stands for all that only a conversion can judge, and
#: "category" is for categories that are numbers.
Kind = Literal["number", "category", "text", "time", "vector"]
#: How the names of Arrow's, polars' and pandas' types begin, in lower case.
_TYPE_NAMES: dict[Kind, tuple[str, ...]] = {
    "vector": ("list", "large_list", "fixed_size_list", "array"),
    "time": ("date", "time", "duration", "period", "month_day", "extension<pandas.period"),
    "text": ("str", "large_str", "categorical", "enum"),
}
#: The same for a column of Python objects.
_CELL_TYPES: dict[Kind, tuple[type, ...]] = {
    "vector": (list, tuple, np.ndarray),
    "time": (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64),
    "text": (str, bytes),
}


@functools.lru_cache(maxsize=512)
def _is_subclass(cls: type, module: str, classes: tuple[str, ...]) -> bool:
    loaded = sys.modules.get(module)
    return issubclass(cls, tuple(getattr(loaded, name, ()) for name in classes))


def is_a(value: Any, module: str, *classes: str) -> bool:
    return _is_subclass(value.__class__, module, classes)


@functools.lru_cache(maxsize=128)
def _library_of(cls: type) -> Library | None:
    return next((name for name in _FRAMES if _is_subclass(cls, name, _FRAMES[name])), None)


def library_of(value: Any) -> Library | None:
    """Whose frame it is, if it is one. Each class is looked up once."""
    return _library_of(value.__class__)


def is_arrow(column: object) -> bool:
    return is_a(column, "pyarrow", "Array", "ChunkedArray")


def index_of(value: object) -> Any:
    """The row labels of a pandas frame or series, or None."""
    return getattr(value, "index", None) if is_a(value, "pandas", "DataFrame", "Series") else None


def names_of(value: Any) -> list[Any]:
    """The column names of a pandas, polars or Arrow table; none for anything else."""
    if library_of(value) in ("pandas", "polars"):
        return list(value.columns)
    return list(getattr(value, "column_names", getattr(value, "columns", ())))


def is_frame(value: object) -> bool:
    return library_of(value) is not None


def is_table(value: object) -> bool:
    """Whether its columns may each hold another kind of value."""
    if isinstance(value, np.ndarray):
        return value.ndim == 2 and value.dtype.kind == "O"
    return is_frame(value)


def is_null(cell: Any) -> bool:
    return cell is None or type(cell).__name__ in ("NAType", "NaTType") or cell != cell


def _kind_of_type(dtype: Any) -> Kind:
    dtype = getattr(dtype, "pyarrow_dtype", dtype)
    if is_a(dtype, "pandas", "CategoricalDtype"):
        return _categories(kind_of(dtype.categories))
    if is_a(dtype, "pyarrow", "DictionaryType"):
        return _categories(_kind_of_type(dtype.value_type))
    if is_a(dtype, "pyarrow", "RunEndEncodedType"):
        return _kind_of_type(dtype.value_type)
    if is_a(dtype, "polars", "BaseExtension"):
        return _kind_of_type(dtype.ext_storage())
    name = str(dtype).lower()
    for kind, starts in _TYPE_NAMES.items():
        if name.startswith(starts):
            return kind
    return _kind_of_type(dtype.storage_type) if hasattr(dtype, "storage_type") else "number"


def _categories(kind: Kind) -> Kind:
    return "category" if kind == "number" else kind


def kind_of(column: Any) -> Kind:
    """Of a one-dimensional array or series."""
    if is_arrow(column):
        return _kind_of_type(column.type)
    if len(getattr(column, "shape", ())) != 1 or not hasattr(column, "dtype"):
        return "number"
    if str(column.dtype).lower() != "object":
        return _kind_of_type(column.dtype)
    types = set(map(type, column))
    found = (
        kind for kind, known in _CELL_TYPES.items() if any(issubclass(t, known) for t in types)
    )
    return next(found, "number")


def columns_of(table: Any) -> list[tuple[Any, Any]]:
    """The name and the values of each column."""
    match library_of(table):
        case "pandas":
            return list(table.items())
        case "polars":
            return list(zip(table.columns, table.get_columns(), strict=True))
        case "pyarrow":
            return list(zip(table.column_names, table.columns, strict=True))
    return list(enumerate(table.T))


def to_numpy(column: Any) -> Any:
    """With NaN or None for a null. An Arrow column must be `_arrow.plain`."""
    dtype: Any = getattr(column, "dtype", None)
    if is_a(dtype, "pandas.api.extensions", "ExtensionDtype") and dtype.kind in "biuf":
        return column.to_numpy(float, na_value=np.nan)
    if is_a(dtype, "polars", "Int128", "UInt128"):
        column = column.cast(float)
    return np.asarray(column)


def warn_if_reordered(value: object, name: str, labels: Any) -> None:
    """A Series is read by position, which is unlikely to be meant if it has the same labels."""
    own = index_of(value)
    if own is None or labels is None or len(own) != len(labels) or own.equals(labels):
        return
    if own.tolist() != labels.tolist() and set(own) == set(labels):
        warn(
            f"{name} is taken by position, but its index has the frame's labels in another order; "
            "reindex it to match them by label"
        )


def in_order(table: Any, name: str, wanted: list[Any]) -> Any:
    """`table` with its columns as in `wanted`, if it has the same names. Otherwise as it is."""
    own = names_of(table)
    named = all(isinstance(label, str) for label in own) and len(set(own)) == len(own)
    if not named or own == wanted or len(own) != len(wanted):
        return table
    if set(own) == set(wanted):
        return table.select(wanted) if hasattr(table, "select") else table[wanted]
    if any(ours != theirs and ours in wanted for ours, theirs in zip(own, wanted, strict=True)):
        warn(f"{name} is taken by position, but has the columns {own} in the place of {wanted}")
    return table
