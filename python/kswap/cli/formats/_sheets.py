"""Reads a table from an xlsx workbook."""

import contextlib
import datetime
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from kswap.cli._notes import Hint, note
from kswap.cli._settings import Reading
from kswap.cli.columns import _kinds
from kswap.cli.formats import _layout, _workbook, _xlsx
from kswap.cli.table._column import Column, folded
from kswap.cli.table._table import Dialect, Table


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    # openpyxl's warnings are about styles and extensions, which are not read.
    warnings.filterwarnings("ignore", module="openpyxl")
    try:
        yield
    except MemoryError:
        raise
    # A damaged workbook raises almost anything.
    except Exception as error:
        raise ValueError(f"{name} cannot be read as an xlsx workbook: {error}") from None


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell)


def _column(name: str, cells: dict[int, Any], rows: Any) -> Column:
    """`cells` are by row number, and `rows` are the numbers of the table's rows."""
    numbers = [number for number in cells if number >= rows[0]]
    values = [cells[number] for number in numbers]
    kinds = set(map(type, values))
    # A whole number that its column's type would round is an id, and so text.
    longest = max((abs(value) for value in values if type(value) is int), default=0)
    if kinds in ({float}, {int, float}) and longest <= 2**53:
        data = pa.array(values, pa.float64())
    elif kinds in ({bool}, {int}, {datetime.datetime}, {datetime.time}) and longest < 2**63:
        data = pa.array(values)
    else:
        data = pa.array(map(_text, values), pa.string())
    places = np.full(len(rows), -1)
    places[np.searchsorted(rows, numbers)] = np.arange(len(numbers))
    data = data.take(pa.array(places, mask=places < 0))
    untyped = data.type == pa.string()
    return Column(name, data.fill_null("") if untyped else data, untyped)


def _table(book: _xlsx.Book, title: str, name: str, reading: Reading) -> Table | None:
    """None if the sheet has no rows of data."""
    with _reading(name):
        sheet = book.sheet(title)
    if sheet.problem:
        note(f"{name}: in {title}, {sheet.problem}; such cells count as empty", Hint)
    places, numbers = sorted(sheet.columns), sorted(sheet.rows)
    used = [sheet.columns[at] for at in places]
    if not numbers:
        return None
    sample = [(n, [_text(cells.get(n)) for cells in used]) for n in numbers[: _layout.SAMPLE]]
    start, has_header = _layout.find_start(sample, reading.header, name)
    rows = np.array(numbers[start + has_header :])
    if start == len(sample) or len(rows) == 0:
        return None
    names = sample[start][1] if has_header else [str(place + 1) for place in range(len(used))]
    pairs = zip(names, used, strict=True)
    columns = [_column(title.strip(), cells, rows) for title, cells in pairs]
    for column, at in zip(columns, places, strict=True):
        if unread := {n: text for n, text in sheet.unread[at].items() if n in sheet.rows}:
            column.shown = _column("", sheet.columns[at] | unread, rows).cells()
    columns = [column for column in columns if not _layout.is_padding(column, has_header)]
    table = Table(
        name, columns, rows, Dialect(decimal=reading.decimal, has_escapes=True), has_header
    )
    _layout.check_end(table)
    return table


def _candidates(book: _xlsx.Book, asked: str | None, name: str) -> list[str]:
    titles = list(book.parts)
    if asked is None:
        return book.visible or titles
    found = [title for title in titles if title == asked]
    found += [title for title in titles if folded(title) == folded(asked)]
    found += [title for number, title in enumerate(titles, 1) if str(number) == asked]
    if not found:
        raise ValueError(f"{name} has no sheet {asked!r}, only {', '.join(titles)}")
    return found[:1]


def _is_cover(table: Table, reading: Reading) -> bool:
    """Whether it holds only words. Beside pairs or edges, those may be the ids that are wanted."""
    if reading.has_links:
        return False
    return not any(c.is_numeric() or _kinds.structure(c) for c in table.columns)


def read(data: bytes, name: str, reading: Reading) -> Table:
    """Of the sheet that was asked for, or else of the first with rows of data."""
    _workbook.library()
    with _reading(name):
        book = _xlsx.Book(data)
    candidates, sheets = _candidates(book, reading.sheet, name), ", ".join(book.parts)
    flag = reading.sheet_flag
    found: tuple[Table, str] | None = None
    for title in candidates:
        hint = f"{name} has the sheets {sheets}; {title} was read, and {flag} names another"
        try:
            table = _table(book, title, name, reading)
        except ValueError as error:
            raise ValueError(f"{error} ({hint})" if candidates[1:] else error) from None
        if table is not None:
            if not _is_cover(table, reading):
                found = table, hint
                break
            found = found or (table, hint)
    if found is None:
        where = f" in {', '.join(candidates)}; its sheets are {sheets}" * (len(book.parts) > 1)
        raise ValueError(f"{name} has no rows of data{where}")
    if candidates[1:]:
        note(found[1], Hint)
    return found[0]
