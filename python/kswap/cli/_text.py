"""Delimited text as people save it: finds its encoding, delimiter, title and header."""

import codecs
import csv
import io
import itertools
import re
import warnings
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator

from kswap.cli import _numbers
from kswap.cli._table import Column, Dialect, Table, folded

#: A line's number, and its cells.
Record = tuple[int, list[str]]

#: The records that delimiter and header are judged from.
SAMPLE = 300
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
#: What does not occur in Western European text, but does when another code page is read as it.
_NOT_WESTERN = re.compile(
    "[^\0-\x7fäöüßÄÖÜéèêëáàâãåçíîïñóôõøúûæœÉÈÀÇÁÍÓÚÑÅØÆÎ€£°²µ\u2013\u2014\u2018\u2019“”…\xa0]|[^\0-\x7f]{3}"
)
_UNDECODED = re.compile("[\udc80-\udcff]")


def _decode(data: bytes, name: str, asked: str | None) -> tuple[str, str]:
    """The text and its encoding. Bytes that do not fit are kept, to name their cell later."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), asked)
    zeros = [data[start:2000:2].count(0) for start in (0, 1)]
    if encoding is None and max(zeros) > len(data[:2000]) / 4 > 10 * min(zeros):
        encoding = "utf-16-be" if zeros[0] > zeros[1] else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8", "surrogateescape")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        raise ValueError(
            f"{name} is not valid {encoding}: {error.reason} at byte {error.start}"
        ) from None
    if "\0" in text.rstrip("\0"):
        raise ValueError(f"{name} is not CSV, TSV, Parquet or NPY: it holds zero bytes")
    if encoding is None and _UNDECODED.search(text):
        western = data.decode("cp1252", "surrogateescape")
        if not _NOT_WESTERN.search(western):
            warnings.warn(
                f"{name} is not UTF-8, and was read as cp1252; --encoding names another",
                stacklevel=1,
            )
            text, encoding = western, "cp1252"
    return text.lstrip("\ufeff").rstrip("\0\x1a"), encoding or "utf-8"


def _records(text: str, delimiter: str, name: str, strict: bool = True) -> Iterator[Record]:
    """All but the empty rows."""
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +(?=\r?$)", "", text.replace("\t", " "))
    # After ", " a quote still opens a field; without that habit, spaces are part of the text.
    padded = delimiter == " " or f'{delimiter} "' in text[:100_000]
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=padded, strict=strict
    )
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


def _usual_width(records: list[Record]) -> tuple[int, int]:
    """The commonest number of cells, and how many records have it. Later records break ties."""
    return Counter(len(cells) for _, cells in reversed(records)).most_common(1)[0]


def _find_delimiter(text: str, name: str) -> str:
    """The one that cuts most rows alike. Commas may be decimal marks, so they yield on a tie."""
    best = (0, ",")
    for delimiter in "\t;|, ":
        records = list(
            itertools.islice(_records(text[:2_000_000], delimiter, name, strict=False), SAMPLE)
        )
        width, count = _usual_width(records) if records else (1, 0)
        numeric = sum(any(map(_numbers.looks_numeric, cells)) for _, cells in records)
        # Spaces are in all sorts of text, so they are a last resort.
        if (
            width > 1
            and 2 * numeric >= count
            and count > best[0] * 1.2
            and (delimiter != " " or best[0] == 0)
        ):
            best = (count, delimiter)
    return best[1]


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _find_start(records: list[Record], header: bool | None, name: str) -> tuple[int, bool]:
    """The first record after any title, and whether it is a header."""
    width = _usual_width(records)[0]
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
        apart = [i for i in fullest[1:] if records[i][0] > records[i - 1][0] + 1 and width == 1]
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


def _refuse_doubtful_start(
    records: list[Record], first: int, numeric: list[int], name: str
) -> None:
    """Stops where a file without a header of words could be read in two ways."""
    (line, cells), below = records[first], [cells for _, cells in records[first + 1 :]]
    labels = [cells[column].strip() for column in numeric if column < len(cells)]
    counting = (
        len(labels) > 1
        and all(map(str.isdecimal, labels))
        and all(int(b) == int(a) + 1 for a, b in itertools.pairwise(labels))
    )
    whole = all(
        cell.strip().lstrip("-").isdecimal()
        for row in below
        for column, cell in enumerate(row)
        if column in numeric
    )
    if counting and not whole:
        raise ValueError(
            f"{name}, row {line}: {', '.join(labels[:3])} could be names or data; "
            "pass --header or --no-header"
        )
    if first > 0 and len(records[first - 1][1]) == 1 and len(cells) == 2 and whole:
        raise ValueError(
            f"{name}, row {line}: {','.join(cells)!r} could be one number under a header, or two "
            "under a title; pass --decimal , or --no-header"
        )


def read(data: bytes, name: str, options: Namespace) -> Table:
    text, encoding = _decode(data, name, options.encoding)
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(options.delimiter, options.delimiter)
    if hint := re.match(r'"?sep=(.)"?(?=\r|\n)', text):
        text, delimiter = text[hint.end() :], delimiter or hint[1]
    if delimiter is None:
        delimiter = _find_delimiter(text, name)
        # With decimal commas, commas that are never quoted do not part columns.
        delimiter = ";" if delimiter == options.decimal and '"' not in text else delimiter
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"--delimiter must be one character, or tab or space, got {delimiter!r}")
    records = list(_records(text, delimiter, name))
    start, has_header = (
        _find_start(records[:SAMPLE], options.header, name) if records else (0, False)
    )
    head, body = records[start : start + has_header], records[start + has_header :]
    if not body:
        raise ValueError(f"{name} has no rows of data")
    names = head[0][1] if head else [str(place + 1) for place in range(_usual_width(body)[0])]
    for line, cells in body:
        if len(cells) != len(names):
            if (
                _filled(cells[len(names) :])
                or _usual_width(body[:SAMPLE])[0] == len(names) > len(cells) + 1
            ):
                raise ValueError(
                    f"{name}, row {line}: {len(cells)} cells, but there are {len(names)} columns"
                )
            cells[:] = [*cells, *[""] * len(names)][: len(names)]
    columns = [
        Column(title.strip(), [cells[place] for _, cells in body])
        for place, title in enumerate(names)
    ]
    # Spreadsheets pad rows with cells that belong to no column.
    columns = [c for c in columns if (head and c.name) or any(map(str.strip, c.data))]
    marked = "utf-8" if encoding == "utf-8" else "utf-8-sig"
    dialect = Dialect("," if delimiter == " " else delimiter, options.decimal, marked)
    table = Table(name, columns, [line for line, _ in body], dialect, has_header)
    if _UNDECODED.search(text):
        _refuse_undecoded(table, head, encoding)
    for column in columns:
        if (
            folded(column.data[-1]).rstrip(":") in ("total", "totals", "sum", "grand total")
            and len(body) > 1
        ):
            raise table.error(-1, column, "this looks like a row of totals; remove it")
    return table


def _refuse_undecoded(table: Table, head: list[Record], encoding: str) -> None:
    problem = f"not valid {encoding}; pass --encoding with its code page: cp1250, cp1251, cp1252..."
    for place, column in enumerate(table.columns):
        if _UNDECODED.search(column.name):
            raise ValueError(f"{table.name}, row {head[0][0]}, column {place + 1}: {problem}")
        for row, cell in enumerate(column.data):
            if _UNDECODED.search(cell):
                raise table.error(row, column, problem)
