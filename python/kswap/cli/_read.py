"""Reads a table. Its content decides the format, so that standard input and odd names work too."""

import contextlib
import gzip
import io
import re
import sys
import zlib
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kswap.cli import _encoding, _parquet, _text, _workbook
from kswap.cli._column import Column
from kswap.cli._table import Dialect, Table


def _native(values: Any) -> Any:
    if values.ndim > 1:
        return values.tolist()
    if values.dtype.kind in "SU":
        return values.astype(str).tolist()
    long = values.dtype.kind == "f" and values.dtype.itemsize > 8
    return pa.array(np.ascontiguousarray(values, float if long else values.dtype.newbyteorder("=")))


def _npy(data: bytes) -> list[Column]:
    array = np.load(io.BytesIO(data), allow_pickle=False)
    if array.ndim not in (1, 2) or (array.dtype.names and array.ndim != 1):
        raise ValueError(f"its shape is {array.shape}, not rows and columns")
    if array.dtype.names:
        return [Column(name, _native(array[name])) for name in array.dtype.names]
    columns = enumerate(np.atleast_2d(array.T), 1)
    return [Column(str(place), _native(values)) for place, values in columns]


def _line_numbers(data: bytes) -> list[int]:
    """Of the lines that are not empty."""
    return [number for number, line in enumerate(io.BytesIO(data), 1) if not line.isspace()]


def _json_lines(data: bytes) -> list[Column]:
    from pyarrow import json

    def parse(names: list[str], kind: Any) -> Any:
        schema = pa.schema([(name, kind) for name in names])
        # In one block, so that an error knows its row.
        reading = json.ReadOptions(use_threads=False, block_size=min(len(data) + 1, 2**31 - 1))
        return json.read_json(pa.BufferReader(data), reading, json.ParseOptions(schema))

    if _encoding.UNDECODED.encode() in data:
        raise ValueError("it is not valid UTF-8; pass --encoding")
    try:
        table = parse([], None)
    except pa.ArrowInvalid as error:
        lines = dict(enumerate(_line_numbers(data)))
        raise ValueError(
            re.sub(
                r"(?<=in row )\d+", lambda n: str(lines.get(int(n[0]), int(n[0]) + 1)), str(error)
            )
        ) from None
    # Arrow takes text for a time where it can, and would write it back otherwise.
    names, times = (
        table.column_names,
        [f.name for f in table.schema if pa.types.is_timestamp(f.type)],
    )
    table = parse(times, pa.string()) if times else table
    columns = [Column(name, table[name]) for name in names]
    # It also rounds whole numbers past 64 bits, which are ids.
    for column in (column for column in columns if pa.types.is_floating(column.data.type)):
        large = (pc.max(pc.abs(column.data)).as_py() or 0) >= 2**63
        if large and re.search(rb":\s*-?\d{19,}\s*[,}]", data):
            with contextlib.suppress(pa.ArrowInvalid):
                exact = parse([column.name], pa.decimal128(38))[column.name]
                column.data, column.untyped = exact.cast(pa.string()).fill_null(""), True
    return columns


def _typed(
    reader: Callable[[bytes], list[Column]], data: bytes, name: str, options: Namespace
) -> Table:
    try:
        columns = reader(data)
    except (ValueError, OSError, EOFError, NotImplementedError) as error:
        raise ValueError(f"{name} cannot be read: {error}") from None
    if not columns or len(columns[0].data) == 0:
        raise ValueError(f"{name} has no rows of data")
    rows = np.arange(1, len(columns[0].data) + 1)
    return Table(name, columns, rows, Dialect(decimal=options.decimal))


def read(path: str, options: Namespace, **changes: Any) -> Table:
    """`changes` replace some of the `options` for this file."""
    name, options = "standard input" if path == "-" else path, Namespace(**vars(options) | changes)
    data = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    try:
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{name} cannot be read: {error}") from None
    if data.startswith(b"PK\x03\x04"):
        return _workbook.read(data, name, options)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{name} is an old or encrypted workbook; save it as plain xlsx or CSV")
    if options.sheet is not None:
        raise ValueError(f"{name} is not a workbook, so it has no --sheet")
    if data.startswith((b"\x93NUMPY", b"PAR1\x15")):
        return _typed(_parquet.read if data.startswith(b"P") else _npy, data, name, options)
    data, encoding = _encoding.decode(data, name, options.encoding)
    if re.match(rb'\s*\{\s*"', data):
        table = _typed(_json_lines, data, name, options)
        if len(lines := _line_numbers(data)) == len(table.rows):
            table.rows = np.array(lines)
        return table
    if re.match(rb"\s*\[\s*[\[{]", data):
        raise ValueError(f"{name} is a JSON array; write JSON Lines, with one object on each line")
    return _text.read(data, encoding, name, options)
