"""Writes labelled rows as they come, to a file or to the files of a folder."""

import functools
import itertools
from collections.abc import Iterator
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from kswap.cli.formats import _json_lines, _parquet, _text, _write
from kswap.cli.formats._outputs import Writer
from kswap.cli.formats._parts import Part


def _as_parquet(first: Part, parts: Iterator[Part], joined: bool, file: BinaryIO) -> None:
    count = first.stored.num_columns
    own, added = first.table.columns[:count], first.table.columns[count:]
    metadata = first.stored.schema.metadata
    schema = pa.schema(
        [*(column.field for column in own), *(pa.field(new.name, new.data.type) for new in added)],
        _parquet.for_more_rows(first.stored.schema) if joined else metadata,
    )
    with pq.ParquetWriter(file, schema) as writer:
        for table, stored in parts:
            columns = [*stored.columns, *(new.data for new in table.columns[count:])]
            writer.write_table(pa.Table.from_arrays(columns, schema=schema))


def to_file(parts: Iterator[Part], joined: bool, suffix: str, file: BinaryIO) -> None:
    """Each table ends with new columns. The parts may be `joined` from several files."""
    parts = itertools.chain([first := next(parts)], parts)
    if suffix in (".parquet", ".pq"):
        with _write.parquet_errors(first.table):
            _as_parquet(first, parts, joined, file)
    elif suffix in (".jsonl", ".ndjson"):
        _json_lines.write((b for part in parts for b in _write.json_batches(part.table)), file)
    else:
        batches = (b for part in parts for b in _write.batches(part.table.columns))
        _text.write(first.table, batches, suffix, file)


def to_folder(parts: Iterator[Part]) -> Iterator[Writer]:
    """A file for each one that is read."""
    groups = itertools.groupby(parts, lambda part: part.table.name)
    return (functools.partial(to_file, group, False) for _, group in groups)
