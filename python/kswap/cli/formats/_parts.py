"""Reads Parquet files as one table, a few rows at a time."""

import contextlib
import os
import re
import urllib.parse
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from kswap.cli.columns import _kinds
from kswap.cli.formats import _geoparquet, _parquet, _read
from kswap.cli.formats._listing import Listing
from kswap.cli.table._table import Dialect, Table, joined

#: The most rows in a part, and about the most bytes.
ROWS, BYTES = 1 << 16, 1 << 24
#: The bytes that are read at once from each column, however large its row group is.
BUFFER = 1 << 16
#: The size of a row is judged from so many.
PROBE = 64


class Part(NamedTuple):
    """Some rows of one file, under its name and its numbers for them."""

    table: Table
    #: The same columns with the types and the metadata that they are stored with.
    stored: Any


@contextlib.contextmanager
def _opened(path: str) -> Iterator[Any]:
    with _read.errors_naming(path), pa.OSFile(path) as stream:
        yield pq.ParquetFile(stream, buffer_size=BUFFER, pre_buffer=False)


def _row_bytes(file: Any) -> float:
    """By its first rows or its metadata. That of a column is not used: damage ends the process."""
    first, metadata = next(file.iter_batches(PROBE, use_threads=False), None), file.metadata
    stored = sum(metadata.row_group(at).total_byte_size for at in range(metadata.num_row_groups))
    decoded = first.nbytes / len(first) if first else 1
    return float(max(decoded, stored / max(metadata.num_rows, 1), 8 * metadata.num_columns))


def size_of(path: str) -> tuple[int, float]:
    """The rows of a file, and about the bytes that each takes in memory."""
    with _opened(path) as file:
        return file.metadata.num_rows, _row_bytes(file)


def _stamp(path: str) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns


def _partitions(listing: Listing) -> dict[str, Any]:
    """For each key of folders such as `year=2024`, its value for each file."""
    [first, *others], found = listing.names, []
    if listing.files == [first]:
        return {}
    base = first if os.path.isdir(first) and not others else None
    for path in listing.files:
        folders = Path(os.path.relpath(path, base) if base else path).parts[:-1]
        pairs = (map(urllib.parse.unquote, name.split("=", 1)) for name in folders if "=" in name)
        found.append({key: text for key, text in pairs if text != "__HIVE_DEFAULT_PARTITION__"})
    columns = {}
    for key in dict.fromkeys(key for keys in found for key in keys):
        texts = [keys.get(key) for keys in found]
        whole = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text or "0") for text in texts)
        columns[key] = pa.array(texts).cast(pa.int64()) if whole and "" not in texts else texts
    return {key: pa.chunked_array([values]) for key, values in columns.items()}


def _unified(schema: Any, first: str, other: Any, path: str) -> Any:
    """One that holds the values of both, as floats do those of whole numbers."""
    if odd := sorted(set(schema.names) ^ set(other.names)):
        raise ValueError(f"{first} and {path} differ in their columns: only one has {joined(odd)}")
    try:
        return pa.unify_schemas([schema, other], promote_options="permissive")
    except pa.ArrowException as error:
        raise ValueError(f"{path} has other types than the files before it: {error}") from None


class Parts:
    """The end of each file is read at once, so that most faults show before any long work."""

    def __init__(self, listing: Listing, decimal: str | None) -> None:
        self.name, self.dialect, self.count = listing.name, Dialect(decimal=decimal), 0
        #: The size and the time of each file that has rows.
        self.stamps: dict[str, tuple[int, int]] = {}
        for path in listing.files:
            stamp = _stamp(path)
            with _opened(path) as file:
                schema, count = file.schema_arrow, file.metadata.num_rows
            if len(set(schema.names)) < len(schema):
                raise ValueError(f"{path} has two columns of one name")
            if count and not self.stamps:
                first, self.schema, self.index = path, schema, _parquet.range_name(schema, count)
            elif count and not schema.equals(self.schema):
                self.schema = _unified(self.schema, first, schema, path)
            if count:
                self.stamps[path], self.count = stamp, self.count + count
        if not self.count:
            raise ValueError(f"{self.name} has no rows of data")
        keys = _partitions(listing._replace(files=list(self.stamps)))
        self.keys = {key: keys[key] for key in keys if key not in (*self.schema.names, self.index)}
        self.most_rows = ROWS

    def make_room(self, width: int) -> None:
        """For so many numbers in each row. Sparse vectors stand for more than they store."""
        self.most_rows = min(ROWS, BYTES // (4 * width) + 1)

    def _completed(self, batch: Any, file: Any, number: int, start: int) -> Any:
        """With the types of all files, and the columns that only names and metadata hold."""
        schema = pa.schema(map(self.schema.field, batch.schema.names), file.schema_arrow.metadata)
        stored = pa.Table.from_arrays(batch.columns, schema=schema)
        if self.index is not None:
            numbers = _parquet.range_of(schema, file.metadata.num_rows)[start : start + len(batch)]
            values = pa.array(numbers, pa.int64()) if numbers else pa.nulls(len(batch), pa.int64())
            stored = stored.append_column(self.index, values)
        for key, values in self.keys.items():
            stored = stored.append_column(key, pa.repeat(values[number], len(batch)))
        return stored

    def _table(self, name: str, stored: Any, metadata: Any, start: int) -> Table:
        columns = _parquet.columns_of(stored)[: stored.num_columns]
        _geoparquet.take_native(columns, metadata)
        for column in columns:
            column.is_key = column.name in self.keys
            column.is_index |= column.name == self.index
        rows = np.arange(start + 1, start + len(stored) + 1)
        return Table(name, columns, rows, self.dialect, is_part=True)

    def _require_unchanged(self, path: str) -> None:
        if not os.path.exists(path) or _stamp(path) != self.stamps[path]:
            raise ValueError(f"{path} changed while it was being read")

    def read(self, names: list[str] | None = None, most_rows: int = ROWS) -> Iterator[Part]:
        """One pass, over all columns or at least those of these `names`."""
        wanted = [name for name in self.schema.names if names is None or name in names]
        wanted = wanted or self.schema.names[:1]
        for number, path in enumerate(self.stamps):
            self._require_unchanged(path)
            with _opened(path) as file:
                size, start = min(int(BYTES / _row_bytes(file)) + 1, self.most_rows, most_rows), 0
                for batch in file.iter_batches(size, columns=wanted, use_threads=False):
                    stored = self._completed(batch.select(wanted), file, number, start)
                    yield Part(self._table(path, stored, file.metadata, start), stored)
                    start += len(batch)
                if start != file.metadata.num_rows:
                    raise ValueError(f"it claims {file.metadata.num_rows:,} rows, not {start:,}")
            self._require_unchanged(path)

    def sample(self) -> Table:
        """The first rows, from as many files as it takes, by which the columns are judged."""
        parts, count, size = [], 0, 0
        for _, stored in self.read():
            parts.append(stored)
            count, size = count + len(stored), size + stored.nbytes
            if 8 * count >= ROWS or 2 * size >= BYTES:
                break
        with _opened(next(iter(self.stamps))) as file:
            table = self._table(self.name, pa.concat_tables(parts), file.metadata, 0)
        _kinds.mark_row_numbers(table)
        return table
