"""Arrow's streams, dictionaries and extension types, as plain tables and columns in memory.

pyarrow is imported only for a stream of another library's.
"""

import sys
from typing import Any

import numpy as np

from kswap._inputs._frames import columns_of, is_a, is_arrow, is_frame


def loaded(value: Any) -> Any:
    """A stream or a query as a table or column in memory, and anything else as it is.

    A stream may be readable only once, so a function that looks at a value twice starts with this.
    """
    if type(value) is np.ndarray or is_frame(value):
        return value
    if is_a(value, "polars", "LazyFrame"):
        return value.collect()
    if not hasattr(value, "__arrow_c_stream__") and not hasattr(value, "__arrow_c_array__"):
        return value
    if is_a(value, "polars", "Series"):
        return value.struct.unnest() if hasattr(value.dtype, "fields") else value
    # In Arrow, the index of a frame like pandas' would become a column.
    if hasattr(value, "iloc"):
        return value
    try:
        import pyarrow as pa
    except ImportError as error:
        raise ImportError(f"reading a {type(value).__name__} needs pyarrow: {error}") from error
    if not is_arrow(value):
        value = pa.chunked_array(value) if hasattr(value, "__arrow_c_stream__") else pa.array(value)
    if pa.types.is_struct(value.type):
        return pa.Table.from_arrays(value.flatten(), [field.name for field in value.type])
    return value


def as_column(value: Any) -> Any:
    """`loaded`, where one column is wanted. A query can give that only as a table."""
    value = loaded(value)
    if getattr(value, "shape", ())[1:] != (1,) or not is_frame(value):
        return value
    return columns_of(value)[0][1]


def decoded(column: Any) -> Any:
    """With a value in each row, in place of a dictionary, runs or views.

    NumPy would read a null in a dictionary as one of its values. A column of pandas' that holds
    Arrow becomes Arrow's, and any other stays as it is.
    """
    if hasattr(getattr(column, "dtype", None), "pyarrow_dtype"):
        column = getattr(column, "array", column).__arrow_array__()
    if not is_arrow(column):
        return column
    pa = sys.modules["pyarrow"]
    if str(column.type) in ("string_view", "binary_view"):
        return column.cast(f"large_{column.type}".removesuffix("_view"))
    if not isinstance(column.type, pa.DictionaryType | pa.RunEndEncodedType):
        return column
    if isinstance(column, pa.ChunkedArray):
        return pa.chunked_array(map(decoded, column.chunks or [pa.nulls(0)]))
    if isinstance(column.type, pa.DictionaryType):
        return decoded(column.dictionary).take(column.indices)
    from pyarrow.compute import run_end_decode

    return decoded(run_end_decode(column))


def is_extension(column: Any) -> bool:
    return is_arrow(column) and hasattr(column.type, "storage_type")


def plain(column: Any) -> Any:
    """`decoded`, and with what an extension type stores in the place of that type."""
    column = decoded(column)
    if is_a(getattr(column, "dtype", None), "polars", "BaseExtension"):
        return column.ext.storage()
    if not is_extension(column):
        return column
    if not hasattr(column, "chunks"):
        return plain(column.storage)
    chunks = [chunk.storage for chunk in column.chunks]
    return plain(sys.modules["pyarrow"].chunked_array(chunks, column.type.storage_type))


def cells(column: Any) -> list[Any]:
    """The values of any column as Python's objects. Times keep their zone and their nanoseconds."""
    column = decoded(column)
    if is_a(column, "polars", "Series"):
        if getattr(column.dtype, "time_unit", None) != "ns":
            return list(column.to_list())
        if getattr(column.dtype, "time_zone", None) is None:
            return list(column.to_numpy())
        if not (column.to_physical() % 1000 != 0).any():
            return list(column.to_list())
        column = column.to_arrow()
    return list(column.to_pylist() if is_arrow(column) else column)
