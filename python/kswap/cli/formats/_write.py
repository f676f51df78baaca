"""Writes a table in the format that a suffix names, with the types that the format has."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kswap.cli._notes import note
from kswap.cli.formats import _geojson, _json_lines, _npy, _parquet, _text, _workbook
from kswap.cli.table import _arrow
from kswap.cli.table._column import Column, folded
from kswap.cli.table._table import Table

#: The most rows that are turned into text at a time, and about the most bytes.
BATCH, BATCH_BYTES = 1 << 15, 1 << 24


def batches(columns: list[Column]) -> Iterator[list[Column]]:
    count, size = len(columns[0].data), sum(_arrow.decoded_size(c.data) for c in columns)
    step = min(BATCH, count * BATCH_BYTES // (size + 1) + 1)
    for start in range(0, count, step):
        yield [column.part(start, start + step) for column in columns]


def json_batches(table: Table) -> Iterator[list[Column]]:
    _check_unicode(table)
    columns = _distinct(_typed(table))
    for column in (c for c in columns if pa.types.is_floating(c.data.type) and c.objects is None):
        for row in np.flatnonzero(np.isinf(column.data.to_numpy()))[:1]:
            note(str(table.error(row, column, "JSON has no infinity, so null was written")))
    return batches(columns)


def _holds_codes(cells: Any, numbers: Any) -> bool:
    """Whether some text is more than its number: it has leading zeros, or would be rounded."""
    sizes = np.abs(numbers.to_numpy())
    signs = {
        r"^\s*[-\x{2212}]0\d": np.full(len(sizes), pa.types.is_integer(numbers.type)),
        # A whole number of 16 digits, in groups or not.
        r"^[^\d.,]*\d{16,}([.,]0*)?\s*$|(\D\d{3}){5}\s*$": sizes >= 10**15,
        # An exponent that no float has.
        r"[1-9].*[eE]": (sizes == 0) | (sizes == np.inf),
    }
    found = (pc.match_substring_regex(cells.filter(rows), sign) for sign, rows in signs.items())
    return any(pc.any(matches).as_py() for matches in found)


def _typed(table: Table) -> list[Column]:
    """The columns for a format with types: numbers where text stands for them and is no code."""
    columns = []
    for column in table.columns:
        data = table.typed(column)
        same = data is column.data or _holds_codes(column.data, data)
        columns.append(column if same else dataclasses.replace(column, data=data, untyped=False))
    return columns


def _distinct(columns: list[Column]) -> list[Column]:
    """No two under one name."""
    taken = {folded(column.name) for column in columns}
    numbers: dict[str, Iterator[int]] = {}
    renamed = []
    for column in columns:
        if column.name in numbers:
            names = (f"{column.name}_{number}" for number in numbers[column.name])
            free = next(name for name in names if folded(name) not in taken)
            taken.add(folded(free))
            renamed.append(dataclasses.replace(column, name=free))
        else:
            numbers[column.name] = itertools.count(2)
            renamed.append(column)
    return renamed


def _check_unicode(table: Table) -> None:
    """Nothing checks that the text in a Parquet file is UTF-8 when it is read."""
    for column in table.columns:
        if column.untyped or not any(map(_arrow.is_text, _arrow.within(column.data.type))):
            continue
        try:
            column.data.validate(full=True)
        except pa.ArrowInvalid as error:
            raise ValueError(f"{table.name}, column {column.name!r} is damaged: {error}") from None


@contextlib.contextmanager
def parquet_errors(table: Table) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise ValueError(f"{table.name} has a column that Parquet cannot hold: {error}") from None


def table_to(table: Table, suffix: str, file: BinaryIO) -> None:
    shown = [c if c.shown is None else Column(c.name, c.shown) for c in table.columns]
    table = dataclasses.replace(table, columns=shown)
    if suffix in (".parquet", ".pq", ".geoparquet"):
        with parquet_errors(table):
            _parquet.write(_distinct(_typed(table)), file)
    elif suffix in (".jsonl", ".ndjson"):
        _json_lines.write(json_batches(table), file)
    elif suffix == ".geojson":
        _geojson.write(table, json_batches(table), file)
    elif suffix == ".xlsx":
        _check_unicode(table)
        _workbook.write(table, _typed(table), file)
    elif suffix == ".npy":
        _npy.write(table, _typed(table), file)
    else:
        _text.write(table, batches(table.columns), suffix, file)
