"""Reads JSON Lines through Arrow, restoring the values that Arrow would change, and writes them."""

import contextlib
import functools
import io
import json
import re
from collections.abc import Iterable
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from kswap.cli import _memory
from kswap.cli.formats import _json_syntax
from kswap.cli.formats._encoding import UNDECODED
from kswap.cli.table import _arrow, _cells
from kswap.cli.table._column import Column

#: A value that is deeper than this is kept as text, since Parquet could not hold it.
TYPED_DEPTH = 30
#: The bytes, from each of 16 places in a file, that its keys are judged from.
WINDOW = 1 << 14
_KEY = re.compile(rb'"([^"\n]*)"[ \t]*:')
_LONG_INTEGER = re.compile(rb"[:\[,]\s*-?\d{16,}\s*[,}\]]")


def _check_keys(data: bytes, rows: int) -> None:
    """Each key becomes a column with a cell in every row, which is vast if few keys repeat."""
    starts = range(0, len(data), max(WINDOW, len(data) // 16))
    sample = [key for start in starts for key in _KEY.findall(data, start, start + WINDOW)]
    if len(set(sample)) > 500 and not _memory.fits(rows * len(data)):
        keys = len({found[1] for found in _KEY.finditer(data)})
        _memory.require(4 * rows * keys, f"a table of {rows:,} rows and {keys:,} different keys")


def _lines(data: bytes) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The number and the first byte of each line that is not empty."""
    sizes = np.array([-len(line) if line.isspace() else len(line) for line in io.BytesIO(data)])
    filled = np.flatnonzero(sizes > 0)
    return filled + 1, (np.abs(sizes).cumsum(dtype=np.intp) - sizes)[filled]


def _objects(data: bytes, starts: NDArray[np.intp], count: int) -> Any:
    """The text of each row. As a dictionary, it is not copied when rows are chosen."""
    if len(starts) != count:
        # Objects share lines, or span several. In Latin-1, each byte is a character.
        text, decoder, ends = data.decode("latin-1"), json.JSONDecoder(), [0]
        for _ in range(count - 1):
            start = re.compile(r"\S").search(text, ends[-1])
            ends.append(decoder.raw_decode(text, start.start() if start else len(text))[1])
        starts = np.array(ends, np.intp)
    buffers = [None, pa.py_buffer(np.append(starts, len(data))), pa.py_buffer(data)]
    texts = pa.Array.from_buffers(pa.large_string(), count, buffers)
    return pa.chunked_array([pa.DictionaryArray.from_arrays(np.arange(count), texts)])


def _parse(data: bytes, fields: list[Any], others: str = "ignore") -> Any:
    import pyarrow.json

    # In one block, so that an error knows its row.
    reading = pyarrow.json.ReadOptions(use_threads=False, block_size=min(len(data) + 1, 2**31 - 1))
    parsing = pyarrow.json.ParseOptions(pa.schema(fields), unexpected_field_behavior=others)
    return pyarrow.json.read_json(pa.BufferReader(data), reading, parsing)


def _as_written(kind: Any) -> Any:
    return pa.string() if pa.types.is_timestamp(kind) or pa.types.is_null(kind) else kind


def _is_deep(kind: Any) -> bool:
    return len(list(_arrow.levels(kind))) > TYPED_DEPTH


def _columns(data: bytes) -> list[Column]:
    """Arrow takes text for a time where it can, and loses the nulls that start a list whose type
    it does not know yet. Such columns are parsed again, with their types given."""
    table = _parse(data, [], "infer")
    has_lists = any(pa.types.is_nested(field.type) for field in table.schema)
    starts_with_null = has_lists and re.search(rb"\[\s*null", data)
    again = []
    for field in (field for field in table.schema if not _is_deep(field.type)):
        loses_nulls = starts_with_null and pa.types.is_nested(field.type)
        if loses_nulls or any(map(pa.types.is_timestamp, _arrow.within(field.type))):
            again.append(field.with_type(_arrow.retyped(field.type, _as_written)))
    parsed = _parse(data, again).columns if again else []
    columns = dict(zip(table.column_names, table.columns, strict=True))
    columns |= {field.name: values for field, values in zip(again, parsed, strict=True)}
    return [Column(field.name, columns[field.name], field=field) for field in table.schema]


def _rewritten_columns(data: bytes, lines: NDArray[np.intp]) -> list[Column]:
    """For a file that Arrow refuses as it stands."""

    def line(found: re.Match[str]) -> str:
        row = int(found[0])
        return str(lines[row] if row < len(lines) else row + 1)

    try:
        columns = _columns(_json_syntax.standard(data))
    except pa.ArrowInvalid as error:
        _json_syntax.check_objects(data)
        raise ValueError(re.sub(r"(?<=in row )\d+", line, str(error))) from None
    for chunk in (chunk for column in columns for chunk in column.data.chunks):
        _json_syntax.restore(chunk)
    return columns


def _largest(values: Any) -> float:
    """The size of the largest float, at any depth."""
    if pa.types.is_struct(values.type):
        return max(map(_largest, values.flatten()), default=0.0)
    if pa.types.is_list(values.type):
        return _largest(pc.list_flatten(values))
    ends = pc.min_max(values).as_py().values() if pa.types.is_floating(values.type) else []
    return max((abs(end or 0.0) for end in ends), default=0.0)


def _restore_integers(column: Column, data: bytes) -> None:
    """Arrow rounds whole numbers that are too long for its type. They are ids, and become text."""
    if column.is_typed():
        with contextlib.suppress(pa.ArrowInvalid):
            exact = _parse(data, [(column.name, pa.decimal128(38))])[0]
            column.data, column.untyped = exact.cast(pa.string()).fill_null(""), True
            return
    texts = column.json()
    if pc.any(pc.match_substring_regex(texts, r"(^|[\s:\[,])-?\d{16,}($|[\s,}\]])")).as_py():
        column.untyped = column.is_typed()
        column.data = texts.fill_null("") if column.untyped else texts


def read(data: bytes) -> tuple[list[Column], NDArray[np.intp] | None]:
    """The columns, and the line of each row if it has a line to itself."""
    if not data.isascii() and UNDECODED.encode() in data:
        raise ValueError("it is not valid UTF-8; pass --encoding")
    lines, starts = _lines(data)
    _json_syntax.check_depth(data, starts)
    _check_keys(data, len(lines))
    try:
        columns = _columns(data)
    except pa.ArrowInvalid:
        columns = _rewritten_columns(data, lines)
    rows = len(columns[0].data) if columns else 0
    objects = functools.cache(lambda: _objects(data, starts, rows))
    has_long_integers = functools.cache(lambda: _LONG_INTEGER.search(data))
    for column in columns:
        if _is_deep(column.data.type):
            column.objects = objects()
            column.data = column.json()
        elif (largest := _largest(column.data)) >= 2**53 and has_long_integers():
            column.objects = objects()
            _restore_integers(column, data)
        # Arrow gives the objects of a column the same keys, and fills the gaps with nulls.
        elif largest == np.inf or any(map(pa.types.is_struct, _arrow.within(column.data.type))):
            column.objects = objects()
    return columns, lines if len(lines) == rows else None


def as_objects(columns: list[Column]) -> Any:
    """A JSON object for each row."""
    return _cells.objects([c.name for c in columns], [c.json() for c in columns])


def write(batches: Iterable[list[Column]], file: BinaryIO) -> None:
    for batch in batches:
        file.write(_cells.as_lines(as_objects(batch), b"\n"))
