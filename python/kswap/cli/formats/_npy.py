"""Reads and writes NumPy's NPY files."""

import io
import math
import sys
import tokenize
from decimal import Decimal
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kswap.cli import _memory
from kswap.cli.table._column import Column
from kswap.cli.table._table import Table
from kswap.cli.table._vectors import as_lists, holds_numbers, is_spark

#: The memory that a column takes, beside that of its values.
COLUMN_BYTES = 2000


def _check_header(data: bytes) -> None:
    """NumPy allocates whatever the header claims, before it reads a value."""
    file, formats = io.BytesIO(data), np.lib.format
    first = formats.read_magic(file) == (1, 0)
    try:
        header = (formats.read_array_header_1_0 if first else formats.read_array_header_2_0)(file)
    except (SyntaxError, tokenize.TokenError, RecursionError, LookupError, OverflowError):
        raise ValueError("its header is damaged") from None
    shape, _, dtype = header
    if len(shape) not in (1, 2) or (dtype.names and len(shape) != 1) or min(shape) < 0:
        raise ValueError(f"its shape is {shape}, not rows and columns")
    if dtype.hasobject:
        raise ValueError("it holds Python objects; save an array of numbers")
    size, stored = math.prod(shape) * dtype.itemsize, len(data) - file.tell()
    if size > stored:
        raise ValueError(f"its header claims {size:,} bytes of values, but it has {stored:,}")
    if size == 0:
        raise ValueError("it has no rows of data")
    _memory.require(size + COLUMN_BYTES * math.prod(shape[1:]), f"an array of shape {shape}")


def _native(values: Any) -> Any:
    if values.ndim > 1:
        if values.size == 0:
            return pa.nulls(len(values))
        items = _native(values.reshape(-1, *values.shape[2:]))
        return pa.FixedSizeListArray.from_arrays(items, values.shape[1])
    if values.dtype.kind == "U":
        codes = np.ascontiguousarray(values, values.dtype.newbyteorder("=")).view(np.uint32)
        if codes.max(initial=0) > sys.maxunicode:
            raise ValueError("its text is not valid Unicode")
    if values.dtype.kind in "SU":
        return pa.array(values.astype(str).tolist())
    long = values.dtype.kind == "f" and values.dtype.itemsize > 8
    return pa.array(np.ascontiguousarray(values, float if long else values.dtype.newbyteorder("=")))


def read(data: bytes) -> list[Column]:
    _check_header(data)
    array = np.load(io.BytesIO(data), allow_pickle=False)
    if array.dtype.names:
        return [Column(name, _native(array[name])) for name in array.dtype.names]
    columns = enumerate(np.atleast_2d(array.T), 1)
    return [Column(str(place), _native(values)) for place, values in columns]


def _vectors(table: Table, column: Column) -> Any:
    """Lists of numbers as the rows of a matrix. A null becomes a row of NaN."""
    lengths = pc.list_value_length(column.data).fill_null(-1).to_numpy()
    present = lengths >= 0
    width = max(lengths[present.argmax()], 0)
    for row in np.flatnonzero(present & (lengths != width))[:1]:
        problem = f"NPY needs lists of one length, but this has {lengths[row]} and not {width}"
        raise table.error(row, column, problem)
    items = Column(column.name, pc.list_flatten(column.data))
    values = table.values(items)
    if not pa.types.is_floating(items.data.type):
        _refuse_rounded(Table(table.name, [], np.repeat(table.rows[present], width)), items, values)
    if present.all():
        return values.reshape(len(lengths), width)
    matrix = np.full((len(lengths), width), np.nan)
    matrix[present] = values.reshape(present.sum(), width)
    return matrix


def _refuse_rounded(table: Table, column: Column, values: Any) -> None:
    """Refuses a whole number that is too long for a float, such as an id."""
    if pa.types.is_floating(column.data.type):
        return
    rows = np.flatnonzero(np.abs(values.astype(float)) >= 2**53).tolist()
    for row, cell in zip(rows, column.take(rows).ids().to_pylist(), strict=True):
        if cell.lstrip("+-").isdecimal() and Decimal(cell) != float(values[row]):
            raise table.error(row, column, f"NPY would round {cell}; write .csv or .parquet")


def _numbers(table: Table, column: Column) -> Any:
    if holds_numbers(column.data.type) or is_spark(column.data.type):
        return _vectors(table, Column(column.name, as_lists(table, column)))
    return table.values(column) if column.is_typed() else table.numbers(column)


def write(table: Table, columns: list[Column], file: BinaryIO) -> None:
    parts = [_numbers(table, column) for column in columns]
    matrix = np.column_stack(parts)
    for column, values in zip(columns, parts, strict=True):
        if matrix.dtype.kind == "f" and values.ndim == 1:
            _refuse_rounded(table, column, values)
    np.save(file, matrix)
