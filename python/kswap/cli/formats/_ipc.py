"""Reads Arrow's IPC formats: the stream, and the file, which is also called Feather."""

import pyarrow as pa

from kswap.cli import _memory
from kswap.cli.formats import _parquet
from kswap.cli.table._column import Column

FILE, STREAM = b"ARROW1\0\0", b"\xff\xff\xff\xff"


def read(data: bytes) -> list[Column]:
    source = pa.BufferReader(data)
    if data.startswith(FILE):
        table = pa.ipc.open_file(source).read_all()
    else:
        # Streams may follow each other, as when a program appends to a file.
        parts = []
        while source.tell() < len(data):
            parts.append(pa.ipc.open_stream(source).read_all())
        table = pa.concat_tables(parts)
    # Nulls and runs take no bytes, however many there are.
    _memory.require(8 * table.num_rows * table.num_columns, f"a table of {len(table):,} rows")
    # Arrow uses the file's offsets as they are, and a wrong one would end the process.
    table.validate(full=True)
    return _parquet.columns_of(table)
