"""What data frames say beside their numbers: an index and column names.

No library of frames is imported here: whoever holds a frame has done that already.
"""

import datetime
import sys
import warnings
from pathlib import Path
from typing import Any, Literal

import numpy as np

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


def is_a(value: object, module: str, *classes: str) -> bool:
    loaded = sys.modules.get(module)
    return isinstance(value, tuple(getattr(loaded, name, ()) for name in classes))


def is_sparse(value: object) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


def is_arrow(column: object) -> bool:
    return is_a(column, "pyarrow", "Array", "ChunkedArray")


def warn(message: str | Warning, category: type[Warning] = UserWarning) -> None:
    """A warning that points at the first caller outside this package."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_code.co_filename.startswith(str(Path(__file__).parents[1])):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def index_of(value: object) -> Any:
    """The row labels of a pandas frame or series, or None."""
    return getattr(value, "index", None) if is_a(value, "pandas", "DataFrame", "Series") else None


def names_of(value: object) -> list[Any]:
    """The column names of a pandas, polars or Arrow table; none for anything else."""
    return list(getattr(value, "column_names", getattr(value, "columns", ())))


def is_frame(value: object) -> bool:
    frames = is_a(value, "pandas", "DataFrame") or is_a(value, "polars", "DataFrame")
    return frames or is_a(value, "pyarrow", "Table", "RecordBatch")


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
    if is_a(table, "pandas", "DataFrame"):
        return list(table.items())
    if isinstance(table, np.ndarray):
        return list(enumerate(table.T))
    columns = table.get_columns() if is_a(table, "polars", "DataFrame") else table.columns
    return list(zip(names_of(table), columns, strict=True))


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
