"""Finds the delimiter, the title and the header from the first rows of a table."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import pyarrow.compute as pc

from kswap.cli._notes import note
from kswap.cli.table import _numbers
from kswap.cli.table._column import Column, folded
from kswap.cli.table._table import Table

#: A line's number, and its cells.
Record = tuple[int, list[str]]

#: The records that the layout is judged from.
SAMPLE = 300
#: Whole numbers in this range may be the names of columns.
YEARS = range(1800, 2201)
#: A point or a list of numbers: one cell, though it has spaces.
_COMPOUND = re.compile(
    r"(?i)(SRID=\d+;)?\bPOINT ?Z?M? ?\([-+.\d]|\[ *[-+.\d][-+.\de]*,? +[-+.\d][-+.\de, ]*\]"
)


def records(text: str, delimiter: str, name: str, strict: bool = False) -> Iterator[Record]:
    """All but the empty rows. Unless it is `strict`, a quote may follow spaces or be misplaced."""
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=not strict, strict=strict)
    line = 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"{name}, row {line}: a quote is misplaced or never closed ({error})"
        ) from None


def usual_width(records: list[Record]) -> tuple[int, int]:
    """The commonest number of cells, and how many records have it. Later records break ties."""
    return Counter(len(cells) for _, cells in reversed(records)).most_common(1)[0]


def _holds_numbers(cell: str) -> bool:
    return bool(_numbers.looks_numeric(cell) or _COMPOUND.match(cell))


def _has_compounds(text: str) -> bool:
    """Whether half of the lines do. One in a title says nothing."""
    return 2 * len(_COMPOUND.findall(text)) >= max(text.count("\n"), 1)


def find_delimiter(text: str, name: str) -> str:
    """The one that cuts most rows alike. Commas may be decimal marks, so they yield on a tie."""
    best, most, top = ",", 0, 0
    for delimiter in "\t;|, ":
        # Spaces are in all sorts of text, so they are a last resort.
        if delimiter == " " and (most > 0 or _has_compounds(text)):
            break
        cut = squeezed(text) if delimiter == " " else text
        sample = list(itertools.islice(records(cut, delimiter, name), SAMPLE))
        width, count = usual_width(sample) if sample else (1, 0)
        numeric = sum(any(map(_holds_numbers, cells)) for _, cells in sample)
        lines = [line for line, cells in sample if len(cells) == width]
        # It also wins if it cuts the header, which the best so far would take for a title.
        if width > 1 and 2 * numeric >= count and count > most * (1 if lines[0] < top else 1.2):
            best, most, top = delimiter, count, lines[0]
    return best


def squeezed(text: str) -> str:
    """With one space between the cells of a row, and none around them."""
    text = re.sub(r'("[^"]*")|(?<=[ \t])[ \t]+', r"\1", text).replace("\t", " ")
    return re.sub(r"(?m)^ | (?=\r?$)", "", text)


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _without_empty_columns(records: list[Record]) -> list[Record]:
    used = {at for _, cells in records for at, cell in enumerate(cells) if cell.strip()}
    return [(line, [c for at, c in enumerate(cells) if at in used]) for line, cells in records]


def find_start(records: list[Record], header: bool | None, name: str) -> tuple[int, bool]:
    """The first record after any title, and whether it is a header."""
    is_single, records = usual_width(records)[0] == 1, _without_empty_columns(records)
    width = usual_width(records)[0]
    body = [cells for _, cells in records[len(records) > 1 :] if len(cells) == width]
    numeric = [c for c in range(width) if _numbers.mostly_numeric([cells[c] for cells in body])]

    def is_data(cells: list[str]) -> bool:
        if 2 * _filled(cells) <= width or len(cells) < width:
            return _numbers.is_number(cells[0])
        return any(_numbers.looks_numeric(cells[column]) for column in numeric)

    first = next(
        (index for index, (_, cells) in enumerate(records) if is_data(cells)), len(records)
    )
    counts = [
        min(_filled(cells), width) if len(cells) <= width or not any(cells[width:]) else 0
        for _, cells in records[:first]
    ]
    if counts and (2 * max(counts) > width or (width > 1 and not records[first - 1][1][0].strip())):
        # Of equally full rows above the data the first is the header, unless a gap sets it apart.
        fullest = [index for index, count in enumerate(counts) if count == max(counts)]
        apart = [i for i in fullest[1:] if records[i][0] > records[i - 1][0] + 1 and is_single]
        return (apart or fullest)[0], header is not False
    if header is None and first < len(records):
        _refuse_doubtful_start(records, first, numeric, name)
    # Whatever is above the data and too wide for a title is a header that does not fit.
    if first > 0 and sum(map(_is_name, records[first - 1][1])) > width > 1:
        raise ValueError(
            f"{name}, row {records[first - 1][0]}: more names than the {width} columns below"
        )
    return first, bool(header)


def _is_name(cell: str) -> bool:
    return len(cell.split()) == 1


def _counts(labels: list[str]) -> bool:
    return len(labels) > 1 and all(int(b) == int(a) + 1 for a, b in itertools.pairwise(labels))


def _could_be_names(labels: list[str]) -> bool:
    """Whether they count up, or are years in order."""
    if not labels or not all(label.isdecimal() and len(label) < 9 for label in labels):
        return False
    years = [int(label) for label in labels if int(label) in YEARS]
    ordered = years in (sorted(set(years)), sorted(set(years), reverse=True))
    return _counts(labels) or (len(years) == len(labels) and ordered)


def _refuse_doubtful_start(
    records: list[Record], first: int, numeric: list[int], name: str
) -> None:
    """Stops where a file without a header of words could be read in two ways."""
    (line, cells), below = records[first], [cells for _, cells in records[first + 1 :]]
    labels = [cells[column].strip() for column in numeric if column < len(cells)]
    whole = all(
        cell.strip().lstrip("-").isdecimal()
        for row in below
        for column, cell in enumerate(row)
        if column in numeric
    )
    doubt = f"{name}, row {line}: {', '.join(labels[:3])} could be names or data"
    if _could_be_names(labels):
        others = [[row[at].strip() for at in numeric if at < len(row)] for row in below]
        alike = sum(map(_could_be_names, others))
        # Names count from 0 or are years, and the rows below are not like them.
        usual = (labels[0] == "0" and len(labels) > 2) or int(labels[0]) in YEARS
        near = sum(row[0].isdecimal() and int(row[0][:9]) in YEARS for row in others if row)
        if (_counts(labels) and not whole) or (usual and 10 * max(alike, near) < len(others)):
            raise ValueError(f"{doubt}; pass --header or --no-header")
        if 3 * alike < len(others):
            note(f"{doubt}, and was read as data; --header says otherwise")
    if first > 0 and len(records[first - 1][1]) == 1 and len(cells) == 2 and whole:
        raise ValueError(
            f"{name}, row {line}: {','.join(cells)!r} could be one number under a header, or two "
            "under a title; pass --decimal , or --no-header"
        )


def check_end(table: Table) -> None:
    totals = ("total", "totals", "sum", "grand total")
    for column in table.columns if len(table.rows) > 1 else []:
        if column.untyped and folded(column.data[-1].as_py()).rstrip(":") in totals:
            raise table.error(-1, column, "this looks like a row of totals; remove it")


def are_blank(cells: Any) -> Any:
    return pc.equal(pc.utf8_trim_whitespace(cells), "")


def is_padding(column: Column, named: bool) -> bool:
    """Spreadsheets pad rows with cells that belong to no column."""
    if named and column.name:
        return False
    return not column.cell(0).strip() and bool(pc.all(are_blank(column.cells())).as_py())
