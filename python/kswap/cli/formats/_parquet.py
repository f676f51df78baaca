"""Reads and writes Parquet, with what pandas and GeoParquet keep in its metadata."""

import contextlib
import json
from collections import Counter
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from kswap.cli import _memory
from kswap.cli.formats import _geoparquet
from kswap.cli.table import _arrow
from kswap.cli.table._column import Column

#: The bytes that a value of each physical type takes in memory; for text, those of its offset.
_WIDTHS = {"BOOLEAN": 1 / 8, "INT64": 8, "INT96": 8, "DOUBLE": 8, "FIXED_LEN_BYTE_ARRAY": 2}


def _metadata(schema: Any, key: bytes) -> dict[str, Any]:
    """The JSON object under this key; an empty one if the file has none."""
    try:
        found = json.loads((schema.metadata or {}).get(key, b"{}"))
    except (ValueError, RecursionError):
        return {}
    return found if isinstance(found, dict) else {}


def _categories(schema: Any) -> list[object]:
    """The names of the columns that pandas holds as categories."""
    entries = _metadata(schema, b"pandas").get("columns")
    entries = [e for e in entries if isinstance(e, dict)] if isinstance(entries, list) else []
    return [e.get("field_name") for e in entries if e.get("pandas_type") == "categorical"]


def _range_index(schema: Any) -> dict[str, Any]:
    """pandas stores an index of evenly spaced numbers as its start, stop and step alone."""
    match _metadata(schema, b"pandas").get("index_columns"):
        case [dict(index)] if "name" in index:
            return index
    return {}


def range_of(schema: Any, count: int) -> range:
    """The numbers of such an index, or none unless they are for so many rows."""
    index = _range_index(schema)
    with contextlib.suppress(KeyError, TypeError, ValueError, OverflowError):
        numbers = range(index["start"], index["stop"], index["step"])
        # Other programs pass the metadata on unchanged when they drop or add rows.
        if len(numbers) == count and max(abs(numbers.start), abs(numbers.stop)) < 2**63:
            return numbers
    return range(0)


def range_name(schema: Any, count: int) -> str | None:
    """The name of its column. It gets none if it has no name and only counts the rows."""
    name, numbers = _range_index(schema).get("name"), range_of(schema, count)
    if not numbers or (name is None and numbers == range(count)):
        return None
    return "__index_level_0__" if name is None or name in schema.names else str(name)


def columns_of(table: Any) -> list[Column]:
    indexes = _metadata(table.schema, b"pandas").get("index_columns")
    indexes = indexes if isinstance(indexes, list) else []
    geo = _metadata(table.schema, b"geo")
    geometries = geo["columns"] if isinstance(geo.get("columns"), dict) else {}
    columns, categories = [], _categories(table.schema)
    for field, values in zip(table.schema, table.columns, strict=True):
        column = Column(field.name, values, is_index=field.name in indexes, field=field)
        column.data = _arrow.plain(column.data, f"column {field.name!r}")
        column.is_categorical = field.name in categories
        if isinstance(geometries.get(field.name), dict):
            column.geo = geometries[field.name]
            column.is_primary_geometry = field.name == geo.get("primary_column")
        columns.append(column)
    if columns and (name := range_name(table.schema, len(table))) is not None:
        numbers = range_of(table.schema, len(table))
        values = np.arange(numbers.start, numbers.stop, numbers.step, dtype=np.int64)
        columns.append(Column(name, values, is_index=True))
    return columns


def _is_indexed(chunk: Any) -> bool:
    """Whether it is text whose pages are so small that they only point into its dictionary."""
    if chunk.physical_type != "BYTE_ARRAY" or not chunk.has_dictionary_page:
        return False
    dictionary = chunk.data_page_offset - chunk.dictionary_page_offset
    return bool(chunk.total_compressed_size - dictionary < 3 * chunk.num_values + 10_000)


def _check_size(metadata: Any) -> set[str]:
    """Refuses values that cannot fit in memory. Returns the columns of repeated text that might
    not, since the metadata does not give their size."""
    size, most = 0.0, Counter[str]()
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for chunk in map(group.column, range(group.num_columns)):
            least = chunk.num_values * _WIDTHS.get(chunk.physical_type, 4)
            size += max(least, chunk.total_uncompressed_size)
            if _is_indexed(chunk):
                most[chunk.path_in_schema] += chunk.num_values * chunk.total_uncompressed_size
    _memory.require(size, f"a table of {metadata.num_rows:,} rows")
    return set() if _memory.fits(size + most.total()) else set(most)


def read(data: bytes) -> list[Column]:
    from pyarrow.parquet import ParquetFile

    # A look at damaged metadata ends the process, but reading ahead meets it first and raises.
    first = ParquetFile(pa.BufferReader(data), pre_buffer=True)
    next(first.iter_batches(1, use_threads=False), None)
    file = ParquetFile(pa.BufferReader(data), metadata=first.metadata, pre_buffer=False)
    repeated = _check_size(file.metadata)
    texts = [
        f.name
        for f in file.schema_arrow
        if f.name in repeated and not pa.types.is_dictionary(f.type)
    ]
    if texts:
        file = ParquetFile(pa.BufferReader(data), metadata=file.metadata, read_dictionary=texts)
    columns = columns_of(file.read(use_threads=False))
    for column in (column for column in columns if column.name in texts):
        column.data = _arrow.decoded(column.data, f"the text of column {column.name!r}")
    _geoparquet.take_native(columns, file.metadata)
    return columns


def for_more_rows(schema: Any) -> Any:
    """The metadata of a file, less what GeoParquet says of its own rows alone."""
    geo = _metadata(schema, b"geo")
    if not isinstance(geo.get("columns"), dict):
        return schema.metadata
    for entry in (entry for entry in geo["columns"].values() if isinstance(entry, dict)):
        entry.pop("bbox", None)
        entry["geometry_types"] = []
    return schema.metadata | {b"geo": json.dumps(geo)}


def _stored(column: Column) -> tuple[Any, Any]:
    """Its field and its values, with the extension type that it was read with."""
    field, values = column.field, column.data
    # Parquet has no type for an object without keys.
    if any(pa.types.is_struct(k) and k.num_fields == 0 for k in _arrow.within(values.type)):
        values = column.texts()
    # Older versions of Arrow cannot write half precision.
    if pa.types.is_float16(values.type) and pa.cpp_version_info < (15,):
        values = pa.chunked_array([values.to_numpy().astype(np.float32)])
    if field is not None and getattr(field.type, "storage_type", None) == values.type:
        values = field.type.wrap_array(values)
    metadata = field.metadata if field is not None and column.extension else None
    return pa.field(column.name, values.type, metadata=metadata), values


def write(columns: list[Column], file: BinaryIO) -> None:
    from pyarrow.parquet import write_table

    columns, metadata = _geoparquet.described(columns)
    fields, values = zip(*map(_stored, columns), strict=True)
    schema = pa.schema(fields, metadata)
    write_table(pa.Table.from_arrays(list(values), schema=schema), file)
