"""Reads delimited text as people save it, a column at a time by Arrow, and writes it."""

import codecs
import collections
import contextlib
import csv
import itertools
import re
from collections.abc import Iterable
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from kswap.cli import _memory
from kswap.cli._settings import Reading
from kswap.cli.formats import _layout
from kswap.cli.formats._encoding import UNDECODED, as_one_value
from kswap.cli.table import _arrow, _cells, _numbers
from kswap.cli.table._column import Column, holds
from kswap.cli.table._table import Dialect, Table

#: The bytes that the layout is looked for in, and that Arrow parses at a time, if rows are shorter.
OPENING, BLOCK = 1 << 18, 1 << 21
#: The memory that Arrow takes to read a column, beside that of its cells.
COLUMN_BYTES = 10_000
_LINE_END = r"\r\n|\r|\n"


def _opening(data: bytes) -> str:
    """Whole lines from the start, and more of them if they are very long."""
    size = OPENING
    while size < len(data) and data.count(b"\n", 0, size) + data.count(b"\r", 0, size) < 20:
        size *= 4
    end = len(data) if size >= len(data) else max(data.rfind(end, 0, size) for end in b"\r\n")
    return data[:end].decode()


def _delimiter(data: bytes, name: str, reading: Reading) -> tuple[bytes, str]:
    """The text without any line that names the delimiter, and the delimiter."""
    spelled: dict[str | None, str] = {"tab": "\t", "\\t": "\t", "space": " "}
    delimiter = spelled.get(reading.delimiter, reading.delimiter)
    if hint := re.match(rb'"?sep=(.)"?(?=\r|\n)', data):
        data, delimiter = data[hint.end() :], delimiter or hint[1].decode()
    if delimiter is None:
        delimiter = _layout.find_delimiter(_opening(data), name)
        # With decimal commas, commas that are never quoted do not part columns.
        delimiter = ";" if delimiter == reading.decimal and b'"' not in data else delimiter
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"--delimiter must be one character, or tab or space, got {delimiter!r}")
    return data, delimiter


def _checked_quotes(data: bytes, delimiter: str, name: str) -> bytes:
    """Drops the spaces before a quoted cell. Arrow would read a stray quote in silence."""
    if b'"' not in data:
        return data
    ends, quoted = rf"\x{ord(delimiter):02x}\r\n", '"[^"]*(?:""[^"]*)*"'
    if delimiter != " " and b' "' in data:
        data = re.sub(rf"(?<![^{ends}]) *({quoted})(?![^{ends}])".encode(), rb"\1", data)
    cell = f'(?:{quoted}|[^"{ends}][^{ends}]*|)'
    if not pc.match_substring_regex(as_one_value(data), f"^{cell}(?:[{ends}]{cell})*$")[0].as_py():
        collections.deque(_layout.records(data.decode(), delimiter, name, strict=True), maxlen=0)
    return data


def _block(body: Any, least: int) -> int:
    """A size of block that parts no CR from its LF. Within quotes, Arrow would drop that LF."""
    content, size = np.frombuffer(body, np.uint8), least
    for attempt in itertools.count(1):
        before, after = content[size - 1 : -1 : size], content[size::size]
        if not ((before == ord("\r")) & (after == ord("\n"))).any():
            break
        # Larger blocks have fewer edges.
        size = size + 1 if attempt % 1000 else 2 * size
    return min(size, 2**31 - 1)


def _parse(body: Any, delimiter: str, width: int) -> tuple[list[Any], list[tuple[int, str]]]:
    """The columns of the rows of this width, and the position and text of every other row."""
    others: list[tuple[int, str]] = []

    def set_aside(row: Any) -> str:
        others.append((row.number - 1, row.text))
        return "skip"

    names = list(map(str, range(width)))
    dialect = {"delimiter": delimiter, "newlines_in_values": True, "ignore_empty_lines": False}
    as_text = pa.csv.ConvertOptions(
        column_types=dict.fromkeys(names, pa.string()), check_utf8=False
    )

    def attempt(block: int, parsing: Any, threads: bool) -> Any:
        others.clear()
        reading = pa.csv.ReadOptions(use_threads=threads, block_size=block, column_names=names)
        return pa.csv.read_csv(pa.BufferReader(body), reading, parsing, as_text).columns

    # Threads are tried first. With them, a row that is set aside would not know its number.
    block = _block(body, max(BLOCK, 4096 * width))
    with contextlib.suppress(pa.ArrowInvalid):
        return attempt(block, pa.csv.ParseOptions(**dialect), threads=True), others
    lenient = pa.csv.ParseOptions(**dialect, invalid_row_handler=set_aside)
    with contextlib.suppress(pa.ArrowInvalid):
        return attempt(block, lenient, threads=False), others
    # A row is longer than a block.
    return attempt(min(len(body) + 1, 2**31 - 1), lenient, threads=False), others


def _lines(columns: list[Any], first: int) -> NDArray[np.intp]:
    """The line that each row starts on, given that cells may span several."""
    lines = np.arange(first, first + len(columns[0]))
    for cells in (cells for cells in columns if holds(cells, "\r\n")):
        lines[1:] += pc.count_substring_regex(cells, _LINE_END).to_numpy().cumsum()[:-1]
    return lines


def _rows(body: Any, delimiter: str, widths: tuple[int, int], first: int, name: str) -> Table:
    """The rows that are not empty. `widths` are those of most rows, and of the header."""
    (usual, named), width = widths, max(widths)
    columns, others = _parse(body, delimiter, usual)
    columns += [pa.chunked_array([pa.repeat("", len(columns[0]))])] * (width - usual)
    # A row may lack its last cell, or have empty ones to spare.
    odd = [next(csv.reader([text], delimiter=delimiter), []) for _, text in others]
    places = np.array([place for place, _ in others], dtype=np.intp)
    if odd:
        count = len(columns[0])
        order = np.insert(
            np.arange(count), places - np.arange(len(odd)), np.arange(len(odd)) + count
        )
        padded = zip(*([*cells, *[""] * width][:width] for cells in odd), strict=True)
        pairs = zip(columns, padded, strict=True)
        joined = (pa.chunked_array([*old.chunks, pa.array(new)]) for old, new in pairs)
        columns = [_arrow.take(cells, order) for cells in joined]
    lines = _lines(columns, first)
    wrong = [
        (place, len(cells))
        for place, cells in zip(places.tolist(), odd, strict=True)
        if any(map(str.strip, cells[named:]))
        or (usual == named > len(cells) + 1 and any(map(str.strip, cells)))
    ]
    for cells in columns[named:]:
        wrong += [(row, usual) for row in np.flatnonzero(~_layout.are_blank(cells).to_numpy())[:1]]
    if wrong:
        row, count = min(wrong)
        raise ValueError(f"{name}, row {lines[row]}: {count} cells, but there are {named} columns")
    blank = np.flatnonzero(_layout.are_blank(columns[0]).to_numpy())
    for cells in columns[1:named]:
        if len(blank):
            blank = blank[_layout.are_blank(_arrow.take(cells, blank)).to_numpy()]
    if len(blank):
        kept = ~np.isin(np.arange(len(lines)), blank)
        lines = lines[kept]
        for place in range(named):
            columns[place] = columns[place].filter(kept)
    return Table(name, [Column("", cells, untyped=True) for cells in columns[:named]], lines)


def _check_size(data: bytes, width: int, delimiter: str, name: str) -> None:
    """Each cell takes its text and an offset, and each row its number and at least one value."""
    # Counting takes time, so it waits until the worst case would not fit.
    if not _memory.fits(20 * len(data) + COLUMN_BYTES * width):
        rows, parts = data.count(b"\n"), data.count(delimiter.encode())
        need = len(data) + 3 * parts + 16 * rows + COLUMN_BYTES * width
        _memory.require(need, f"reading {rows:,} lines of {width:,} cells from {name}")


def read(data: bytes, encoding: str, name: str, reading: Reading) -> Table:
    """`data` is in UTF-8, and was in `encoding`."""
    data, asked = _delimiter(data, name, reading)
    if asked == " ":
        data = _layout.squeezed(data.decode()).encode()
    # Arrow takes only a delimiter of one byte.
    delimiter = asked if asked.isascii() else "\x1f"
    data = data if asked == delimiter else data.replace(asked.encode(), delimiter.encode())
    data = _checked_quotes(data, delimiter, name)
    sample = list(
        itertools.islice(_layout.records(_opening(data), delimiter, name), _layout.SAMPLE)
    )
    start, has_header = _layout.find_start(sample, reading.header, name) if sample else (0, False)
    body = sample[start + has_header :]
    if not body:
        raise ValueError(f"{name} has no rows of data")
    usual, first = _layout.usual_width(body)[0], body[0][0]
    names = sample[start][1] if has_header else [str(place + 1) for place in range(usual)]
    _check_size(data, max(usual, len(names)), delimiter, name)
    ends = itertools.islice(re.finditer(_LINE_END.encode(), data), first - 1)
    offset = max((end.end() for end in ends), default=0)
    table = _rows(pa.py_buffer(data)[offset:], delimiter, (usual, len(names)), first, name)
    for column, title in zip(table.columns, names, strict=True):
        column.name = title.strip()
        if asked != delimiter:
            column.data = pc.replace_substring(column.data, delimiter, asked)
    table.columns = [c for c in table.columns if not _layout.is_padding(c, has_header)]
    marked = "utf-8" if encoding == "utf-8" else "utf-8-sig"
    table.dialect = Dialect("," if asked == " " else asked, reading.decimal, marked)
    table.has_header = has_header
    if not data.isascii() and UNDECODED.encode() in data:
        _refuse_undecoded(table, sample[start][0], encoding)
    _layout.check_end(table)
    return table


def _refuse_undecoded(table: Table, header: int, encoding: str) -> None:
    problem = f"not valid {encoding}; pass --encoding with its code page: cp1250, cp1251, cp1252..."
    for place, column in enumerate(table.columns):
        if UNDECODED in column.name:
            raise ValueError(f"{table.name}, row {header}, column {place + 1}: {problem}")
        if (row := pc.index(pc.match_substring(column.data, UNDECODED), True).as_py()) >= 0:
            raise table.error(row, column, problem)


def _fields(column: Column, delimiter: str, decimal: str) -> Any:
    """Its cells as they stand in a line of text."""
    # A copy, since `holds` would look at all of the array that this is a part of.
    cells = pa.concat_arrays(column.cells().chunks)
    if column.is_typed():
        cells = cells if decimal == "." else pc.replace_substring(cells, ".", decimal)
    elif holds(cells, "=+-@\t\r") and not _are_plain_numbers(cells):
        # A spreadsheet would take these for formulas.
        risky = pc.match_substring_regex(cells, r"^ *[=+\-@\t\r]")
        number = pc.match_substring_regex(cells, rf"^\s*{_numbers.NUMBER}\s*$")
        cells = pc.if_else(
            pc.and_not(risky, number), pc.binary_join_element_wise("'", cells, ""), cells
        )
    if not holds(cells, f'{delimiter}"\r\n'):
        return cells
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(cells, '"', '""'), '"', "")
    needs = pc.or_(pc.match_substring(cells, delimiter), pc.match_substring_regex(cells, '["\r\n]'))
    return pc.if_else(needs, quoted, cells)


def _are_plain_numbers(cells: Any) -> bool:
    try:
        return bool(pc.all(pc.is_finite(cells.cast(pa.float64()))).as_py())
    except pa.ArrowInvalid:
        return False


def write(table: Table, batches: Iterable[list[Column]], suffix: str, file: BinaryIO) -> None:
    """Arrow's own writer would put every cell of text in quotes."""
    delimiter = "\t" if suffix == ".tsv" else table.dialect.delimiter
    delimiter = "," if suffix == ".csv" and delimiter == "\t" else delimiter
    decimal = table.dialect.decimal or "."
    names = _fields(Column("", [column.name for column in table.columns]), delimiter, decimal)
    file.write(codecs.encode(delimiter.join(names.to_pylist()) + "\r\n", table.dialect.encoding))
    for batch in batches:
        fields = (_fields(part, delimiter, decimal) for part in batch)
        file.write(_cells.as_lines(pc.binary_join_element_wise(*fields, delimiter), b"\r\n"))
