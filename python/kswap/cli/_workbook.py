"""Reads and writes xlsx, through openpyxl."""

import datetime
import io
import math
import warnings
import zipfile
from argparse import Namespace
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kswap.cli import _layout
from kswap.cli._column import Column
from kswap.cli._table import Dialect, Table

#: The most bytes that a workbook may unpack to, and the most rows times columns in use.
MAX_UNPACKED = 512 * 2**20
MAX_CELLS = 50_000_000
#: What a sheet holds below its header: rows, columns, and characters in a cell.
MAX_ROWS, MAX_COLUMNS, MAX_TEXT = 2**20 - 1, 2**14, 2**15 - 1
_UNWRITABLE = "[\\x00-\\x08\\x0b\\x0c\\x0e-\\x1f\ufffe\uffff]"


def library() -> Any:
    try:
        import openpyxl
    except ImportError:
        raise ValueError("workbooks need openpyxl: install kswap with its `cli` extra") from None
    return openpyxl


def _sheet(book: Any, asked: str | None, name: str) -> Any:
    sheets = book.worksheets
    titles = ", ".join(sheet.title for sheet in sheets)
    if asked is None:
        shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
        if len(shown) > 1:
            note = f"{name} has the sheets {titles}; the first was read, and --sheet names another"
            warnings.warn(note, stacklevel=1)
        return shown[0]
    found = [sheet for sheet in sheets if sheet.title.casefold() == asked.casefold()]
    found += [sheet for number, sheet in enumerate(sheets, 1) if str(number) == asked]
    if not found:
        raise LookupError(f"it has no sheet {asked!r}, only {titles}")
    return found[0]


def _load(data: bytes, name: str, asked: str | None) -> dict[int, dict[int, Any]]:
    """The cells that are not empty, by row number and column."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MAX_UNPACKED:
        raise OverflowError(
            f"it unpacks to {size >> 20:,} MiB, and the limit is {MAX_UNPACKED >> 20} MiB; "
            "save the sheet as CSV"
        )
    # Its warnings are about styles and extensions, which are not read.
    warnings.filterwarnings("ignore", module="openpyxl")
    book = library().load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheet, rows = _sheet(book, asked, name), {}
    sheet.reset_dimensions()
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > MAX_ROWS + 1:
            raise OverflowError("it has more rows than a sheet can")
        if cells := {at: cell for at, cell in enumerate(row) if _text(cell).strip()}:
            rows[number] = cells
    return rows


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell)


def _column(name: str, cells: list[Any]) -> Column:
    kinds = set(map(type, cells)) - {type(None)}
    if kinds in ({bool}, {datetime.datetime}, {datetime.time}):
        return Column(name, cells)
    if kinds and kinds <= {int, float}:
        whole = kinds == {int} and all(abs(cell or 0) < 2**63 for cell in cells)
        return Column(
            name, cells if whole else [cell if cell is None else float(cell) for cell in cells]
        )
    return Column(name, list(map(_text, cells)), untyped=True)


def read(data: bytes, name: str, options: Namespace) -> Table:
    library()
    try:
        rows = _load(data, name, options.sheet)
    except MemoryError:
        raise
    # A damaged workbook raises almost anything.
    except Exception as error:
        raise ValueError(f"{name} cannot be read as an xlsx workbook: {error}") from None
    used, numbers = sorted(set().union(*rows.values())), list(rows)
    if len(used) * len(rows) > MAX_CELLS:
        raise ValueError(f"{name} spans more than the limit of {MAX_CELLS:,} cells")
    sample = [(n, [_text(rows[n].get(at)) for at in used]) for n in numbers[: _layout.SAMPLE]]
    start, has_header = _layout.find_start(sample, options.header, name) if rows else (0, False)
    body = numbers[start + has_header :]
    if not body:
        raise ValueError(f"{name} has no rows of data")
    names = sample[start][1] if has_header else [str(place + 1) for place in range(len(used))]
    pairs = zip(names, used, strict=True)
    columns = [_column(title.strip(), [rows[n].get(at) for n in body]) for title, at in pairs]
    columns = [column for column in columns if not _layout.is_padding(column, has_header)]
    table = Table(name, columns, np.array(body), Dialect(decimal=options.decimal), has_header)
    _layout.check_end(table)
    return table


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
        long = pc.greater(pc.utf8_length(texts), MAX_TEXT)
        row = pc.index(pc.or_(long, pc.match_substring_regex(texts, _UNWRITABLE)), True).as_py()
        if row >= 0:
            problem = f"a sheet holds no control characters, and {MAX_TEXT:,} others in a cell"
            raise table.error(
                row % (len(texts) - 1 or 1), column, f"{problem}; write .csv or .parquet"
            )


def _values(table: Table, column: Column) -> list[Any]:
    data = table.typed(column)
    kind = data.type
    if pa.types.is_timestamp(kind) and kind.tz is None:
        data = data.cast(pa.timestamp("us"), safe=False)
    elif pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        values = table.values(Column(column.name, data)).tolist()
        return [x if math.isfinite(x) else None if math.isnan(x) else str(x) for x in values]
    elif pa.types.is_integer(kind):
        # A sheet would round a longer one.
        return [x if abs(x or 0) < 10**15 else str(x) for x in data.to_pylist()]
    elif not (pa.types.is_boolean(kind) or pa.types.is_date(kind)):
        data = column.cells()
    return list(data.to_pylist())


def write(table: Table, file: BinaryIO) -> None:
    check(table)
    book = library().Workbook(write_only=True)
    sheet = book.create_sheet("kswap")

    def stored(value: Any) -> Any:
        if not isinstance(value, str) or not value.startswith(("=", "#")):
            return None if value == "" else value
        # It would otherwise become a formula or an error.
        cell = library().cell.WriteOnlyCell(sheet, value)
        cell.data_type, cell.quotePrefix = "s", True
        return cell

    sheet.append([stored(column.name) for column in table.columns])
    for row in zip(*(_values(table, column) for column in table.columns), strict=True):
        sheet.append(list(map(stored, row)))
    book.save(file)
