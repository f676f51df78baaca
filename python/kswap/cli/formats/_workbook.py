"""Writes an xlsx workbook, through openpyxl."""

import datetime
import io
import math
import os
import re
import zipfile
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kswap.cli import _libraries
from kswap.cli.table._column import Column, holds
from kswap.cli.table._table import Table

#: What a sheet holds below its header: rows, columns, and characters in a cell.
MAX_ROWS, MAX_COLUMNS, MAX_TEXT = 2**20 - 1, 2**14, 2**15 - 1
#: The first day that a sheet has a date for, and the day after the last.
_DATES = np.array(["1900-01-01", "10000-01-01"], "datetime64[ms]")
_NOT_XML = "\\x00-\\x08\\x0b\\x0c\\x0e-\\x1f\ufffe\uffff"
#: What is written as an escape such as `_x0007_`: those, and text that would look like an escape.
_ESCAPED = re.compile(f"[{_NOT_XML}]|_(?=x[0-9A-Fa-f]{{4}}[_{_NOT_XML}])")
SHEET = "kswap"


def library() -> Any:
    return _libraries.load("openpyxl", "workbooks need", "install kswap with its `cli` extra")


def check(table: Table) -> None:
    """Refuses a table that no sheet can hold."""
    if len(table.rows) > MAX_ROWS or len(table.columns) >= MAX_COLUMNS:
        raise ValueError(
            f"{table.name} is too large for a sheet, which has {MAX_ROWS:,} rows below its header "
            f"and {MAX_COLUMNS:,} columns; write .csv or .parquet"
        )
    for column in table.columns:
        cells = [] if column.is_typed() else column.cells().chunks
        texts = pa.chunked_array([*cells, pa.array([column.name])])
        unfit = pc.greater(pc.utf8_length(texts), MAX_TEXT)
        # Many readers show the escape in place of a control character, so none is introduced.
        if not table.dialect.has_escapes:
            unfit = pc.or_(unfit, pc.match_substring_regex(texts, f"[{_NOT_XML}]"))
        row = pc.index(unfit, True).as_py()
        if row >= 0:
            problem = f"a sheet holds no control characters, and {MAX_TEXT:,} others in a cell"
            raise table.error(
                row % (len(texts) - 1 or 1), column, f"{problem}; write .csv or .parquet"
            )


def _times(column: Column) -> list[Any]:
    """A sheet has times to the millisecond, in the years 1900 to 9999. Any other is text."""
    exact, kind = column.data.to_numpy(), column.data.type
    unit = "D" if pa.types.is_date(kind) else "s" if kind.unit == "s" else "ms"
    times = exact.astype(f"datetime64[{unit}]")
    first, end = _DATES.astype(times.dtype)
    fit = (times == exact) & (times >= first) & (times < end)
    values: list[datetime.date] = times.tolist()
    texts = column.cells().to_pylist()
    return [value if ok else text for value, text, ok in zip(values, texts, fit, strict=True)]


def _decimal(value: Any) -> Any:
    """A sheet keeps 15 digits, so a number with more is text."""
    digits = "".join(map(str, value.as_tuple().digits)).rstrip("0")
    return float(value) if len(digits) <= 15 and abs(value) < 10**15 else str(value)


def _values(column: Column) -> list[Any]:
    kind = column.data.type
    if pa.types.is_date(kind) or (pa.types.is_timestamp(kind) and kind.tz is None):
        return _times(column)
    if not column.is_typed():
        return list((column.data if pa.types.is_boolean(kind) else column.texts()).to_pylist())
    if pa.types.is_floating(kind):
        values = column.data.to_numpy().tolist()
        return [x if math.isfinite(x) else None if math.isnan(x) else str(x) for x in values]
    if pa.types.is_decimal(kind):
        return [x and _decimal(x) for x in column.data.to_pylist()]
    return [x if abs(x or 0) < 10**15 else str(x) for x in column.data.to_pylist()]


def _escape_returns(saved: BinaryIO, file: BinaryIO) -> None:
    """openpyxl may leave a carriage return bare, and XML then reads it as a line feed."""
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(file, "w") as new:
        for member in old.infolist():
            content = old.read(member)
            if "worksheets/" in member.filename:
                # On Windows, it has also put a carriage return before each line feed.
                content = content.replace(os.linesep.encode(), b"\n").replace(b"\r", b"&#13;")
            new.writestr(member, content)


def write(table: Table, columns: list[Column], file: BinaryIO) -> None:
    """`columns` are those of the table, with numbers where their text stands for them."""
    check(table)
    values = list(map(_values, columns))
    book = library().Workbook(write_only=True)
    book.properties.creator = "kswap"
    sheet, new_cell = book.create_sheet(SHEET), library().cell.WriteOnlyCell

    def stored(value: Any) -> Any:
        if isinstance(value, str) and (value.startswith(("=", "#")) or _ESCAPED.search(value)):
            # openpyxl would make it a formula or an error, or cut it short by its escapes.
            cell = new_cell(sheet, "")
            cell._value = _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", value)
            cell.quotePrefix = value.startswith(("=", "#"))
            return cell
        if isinstance(value, float) and float(f"{value:.16g}") != value:
            # openpyxl writes 16 digits, and this needs 17.
            cell = new_cell(sheet, repr(value))
            cell.data_type = "n"
            return cell
        return None if value == "" else value

    sheet.append([stored(column.name) for column in columns])
    for row in zip(*values, strict=True):
        sheet.append(list(map(stored, row)))
    texts = [pa.array([c.name for c in columns]), *(c.cells() for c in columns if not c.is_typed())]
    if any(holds(cells, "\r") for cells in texts):
        book.save(saved := io.BytesIO())
        _escape_returns(saved, file)
    else:
        book.save(file)
