"""The rule for what a column is, by the words in its name and the type of its values.

Other files choose among the kinds that are found here, and stop through `only` where more than one
choice is left.
"""

import enum
import re
import weakref
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from kswap.cli.columns import _names
from kswap.cli.columns._values import FEW, first_cells, is_distinct, is_time, is_whole, sample
from kswap.cli.table import _arrow, _vectors
from kswap.cli.table._column import Column
from kswap.cli.table._table import Table, listed
from kswap.geo import LATITUDE, LONGITUDE, geographic_pairs, words

T = TypeVar("T")


class Kind(enum.Enum):
    #: It names the rows, whatever its values are.
    ID = enum.auto()
    #: Whole numbers that stand for things, such as postcodes.
    CODE = enum.auto()
    #: Whole numbers under a name such as `room_num`, which may be codes or quantities.
    CODE_OR_NUMBER = enum.auto()
    #: Dates, as the numbers that a spreadsheet gives them.
    DAY = enum.auto()
    NUMBER = enum.auto()
    #: A list of numbers in each row.
    VECTOR = enum.auto()
    GEOMETRY = enum.auto()
    #: Anything else: text, dates, times, periods, or yes and no.
    TEXT = enum.auto()


#: The columns that tell `kswap assign` how saved centers are measured.
SCALE, METRIC, POWER = "scale of {}", "distance metric", "distance power"
COORDINATES, SYSTEM, GROUP = "coordinate columns", "coordinate system", "center group key"
MISSING, REACH = "center missing rule", "center outlier distance"


#: Repeated whole numbers below this are counts or categories.
SMALL = 100
#: Under a date's name, whole numbers from here on are dates such as 20240131, or clock readings.
FIRST_DATE = 10**7
#: A spreadsheet's numbers for the days from 1954 to 2064.
SERIAL_DAYS = 20_000, 60_000
_DAY = re.compile(r"\s*\d{1,4}([-/.])\d{1,2}\1\d{1,4}(\D|$)")
_WKT = re.compile(
    r"(SRID=\d+;\s*)?(MULTI)?(POINT|LINESTRING|POLYGON|GEOMETRYCOLLECTION)\s*Z?M?\s*"
    r"(EMPTY$|\([\s(]*([-+.\d]|POINT|LINE|POLY|MULTI))",
    re.IGNORECASE,
)
#: The byte order and the type with which WKB starts, in hexadecimal.
_WKB = re.compile(r"(01[0-9a-f]{2}0[0-9a-f]00[02468ace]0|00[02468ace]0000[0-9a-f]{3})[0-9a-f]{32}")


def only(table: Table, role: str, readings: Sequence[Sequence[Column]], flag: str) -> list[Column]:
    """The one reading that there is. Of several none is picked: the error names them."""
    if len(readings) > 1:
        names = [f"({listed(r)})" if len(r) > 1 else listed(r) for r in readings[:12]]
        names += [f"{len(readings) - 12} more"] if readings[12:] else []
        raise ValueError(f"{table.name}: {role} could be {' or '.join(names)}; choose with {flag}")
    return list(readings[0])


def _remembered(judge: Callable[[Column], T]) -> Callable[[Column], T]:
    """Each column is judged once, which matters in a table with thousands of them."""
    known: weakref.WeakKeyDictionary[Column, T] = weakref.WeakKeyDictionary()
    return lambda column: (
        known[column] if column in known else known.setdefault(column, judge(column))
    )


def _is_shape(cell: Any) -> bool:
    """Whether it is geometry as GeoJSON, WKB or WKT."""
    if isinstance(cell, dict):
        return {"type", "coordinates"} <= cell.keys()
    text = cell[:32].hex() if isinstance(cell, bytes) else str(cell).strip()
    return bool(_WKT.match(text) or _WKB.match(text.lower()))


@_remembered
def structure(column: Column) -> Kind | None:
    """`GEOMETRY` or `VECTOR`, if each cell holds several numbers."""
    if column.geo is not None or column.extension.startswith("geoarrow."):
        return Kind.GEOMETRY
    if _vectors.holds_numbers(column.data.type) or _vectors.is_spark(column.data.type):
        return Kind.VECTOR
    if column.is_typed() or is_time(column) or _arrow.is_list(column.data.type):
        return None
    cells = first_cells(column)
    if 2 * sum(map(_is_shape, cells)) > len(cells):
        return Kind.GEOMETRY
    lists = sum(isinstance(cell, str) and _vectors.is_written(cell) for cell in cells)
    return Kind.VECTOR if 2 * lists > len(cells) else None


def mark_row_numbers(table: Table) -> None:
    """Finds those that R or pandas saved, read as data, and saved again."""
    names = {column.name for column in table.columns}
    for column in table.columns:
        if (
            _names.UNNAMED_IN_R.fullmatch(column.name)
            and len(table.rows) > 1
            and column.is_numeric()
        ):
            is_axis = column.name == "X" and ("Y" in names or names == {"X", "y"})
            counts = (Column("", np.arange(len(table.rows)) + first).ids() for first in (1, 0))
            column.is_row_number = not is_axis and column.ids() in counts
        column.is_row_number |= bool(_names.UNNAMED_AGAIN.fullmatch(column.name))
    # The only numbers of a table are its data.
    marked = [column for column in table.columns if column.is_row_number]
    if marked and not any(c.is_numeric() or structure(c) for c in table.columns if not is_id(c)):
        marked[-1].is_row_number = False


def is_saved_index(column: Column) -> bool:
    named = _names.INDEX.fullmatch(" ".join(words(column.name)))
    return bool(column.is_index or column.is_row_number or named)


def counts_rows(column: Column) -> bool:
    """Whether it is a saved index that does no more than number the rows."""
    numbers = sample(column.take(np.arange(min(len(column.data), FEW))))
    return is_saved_index(column) and len(numbers) > 0 and bool((np.diff(numbers) == 1).all())


def descriptions(table: Table) -> list[Column]:
    """The columns in which a file of centers says how it is measured."""
    names = {METRIC, POWER, COORDINATES, SYSTEM, GROUP, MISSING, REACH}
    names |= {SCALE.format(column.name) for column in table.columns}
    return [column for column in table.columns if column.name in names]


def is_id(column: Column) -> bool:
    # A name of signs alone, such as %, has no words and yet is a name.
    named = _names.ID.fullmatch(" ".join(words(column.name)) or column.name.strip())
    return bool(column.is_index or column.is_row_number or named or column.has_leading_zeros())


def _kind_of_numbers(column: Column) -> Kind:
    *before, last = words(column.name) or [""]
    plural = before and re.search("[^su]s$", before[-1]) and last in ("num", "number")
    maybe = last in _names.MAYBE_CODE and not plural
    is_called_date = _names.CALLED_DATE.fullmatch(" ".join([*before, last]))
    if is_called_date and (np.digitize(sample(column), SERIAL_DAYS) == 1).all():
        return Kind.DAY
    if not (maybe or _names.has(column, _names.CODE | _names.DATE)) or not is_whole(column):
        return Kind.NUMBER
    if _names.has(column, _names.DATE) and (sample(column) >= FIRST_DATE).all():
        return Kind.TEXT
    if _names.has(column, _names.CODE) or (maybe and is_distinct(column)):
        return Kind.CODE
    return Kind.CODE_OR_NUMBER if maybe else Kind.NUMBER


@_remembered
def kind_of(column: Column) -> Kind:
    if (found := structure(column)) is Kind.GEOMETRY:
        return found
    if is_id(column):
        return Kind.ID
    return found or (_kind_of_numbers(column) if column.is_numeric() else Kind.TEXT)


def is_called_embedding(column: Column) -> bool:
    kind = column.data.type
    return (
        _names.has(column, _names.EMBEDDING)
        or pa.types.is_fixed_size_list(kind)
        or _vectors.is_spark(kind)
    )


def _as_name(column: Column) -> tuple[bool, ...]:
    """Orders text by how well it names rows. Dates, and then empty columns, come last."""
    said, cells = set(words(column.name)), first_cells(column)
    is_dated = is_time(column) or column.is_numeric() or any(_DAY.match(str(c)) for c in cells[:1])
    return not cells, is_dated, said - _names.PLACE != {"name"}, said != {"name"}


class Kinds:
    """The kind of each column of a table, except those that a flag has `taken` for a role."""

    def __init__(self, table: Table, taken: Sequence[object] = ()) -> None:
        skipped = {*taken, *descriptions(table), *(c for c in table.columns if c.is_key)}
        self.table = table
        self.kinds = {column: kind_of(column) for column in table.columns if column not in skipped}

    def __getitem__(self, column: Column) -> Kind | None:
        return self.kinds.get(column)

    def of(self, *kinds: Kind) -> list[Column]:
        return [column for column, kind in self.kinds.items() if kind in kinds]

    def names(self, in_order: bool = False) -> Column | None:
        """What names the rows: an id, else text, else a code that tells them apart.

        Of the text, the first is taken if it is to be `in_order`, and else the likeliest.
        """
        ids = [column for column in self.of(Kind.ID) if not column.is_row_number]
        texts = self.of(Kind.TEXT) if in_order else sorted(self.of(Kind.TEXT), key=_as_name)
        codes = filter(is_distinct, self.of(Kind.CODE))
        return next(iter([*ids, *texts]), None) or next(codes, None)

    def numbers(self) -> list[Column]:
        """The quantities. Beside coordinates that are named as such, `room_num` is a code."""
        doubtful = self.of(Kind.CODE_OR_NUMBER)
        if doubtful and (self.plane() or self.degrees()):
            return self.of(Kind.NUMBER)
        for column in doubtful:
            if sample(column).max(initial=0) >= SMALL:
                raise ValueError(
                    f"{self.table.name}: {column.name} could be an id or a coordinate; "
                    "choose the coordinates with --columns"
                )
        return self.of(Kind.NUMBER, Kind.CODE_OR_NUMBER)

    def plane(self) -> list[Column]:
        """The columns that are called x and y, with z if there is one."""
        split = {c: set(words(c.name)) - _names.AXIS for c in self.of(Kind.NUMBER)}
        x, y, z = (
            [c for c, rest in split.items() if rest and rest <= axis] for axis in _names.PLANE
        )
        return x + y + z[:1] if len(x) == len(y) == 1 else []

    def degrees(self) -> list[list[Column]]:
        """Each latitude with its longitude. Those that are called nothing else come alone."""
        columns = [
            c for c in self.of(Kind.NUMBER, Kind.TEXT) if not _names.has(c, _names.NOT_DEGREES)
        ]
        pairs = [[columns[at] for at in p] for p in geographic_pairs([c.name for c in columns])]
        numeric = [pair for pair in pairs if all(len(sample(column)) for column in pair)]
        return list(filter(_names.is_plain, pairs)) or list(filter(_in_degrees, numeric or pairs))

    def stray_degrees(self) -> list[Column]:
        """A latitude and a longitude whose names do not pair up. `long` is too common a word."""
        columns = [c for c in self.of(Kind.NUMBER) if not _names.has(c, _names.NOT_DEGREES)]
        columns = [c for c in columns if _names.is_plain([c]) or not _names.has(c, {"long"})]
        axes = [[c for c in columns if _names.has(c, axis)] for axis in (LATITUDE, LONGITUDE)]
        pair = [found[0] for found in axes if found]
        return pair if len(set(pair)) == 2 and _in_degrees(pair) else []


def _in_degrees(pair: Sequence[Column]) -> bool:
    """Whether most values are in range. Any other is then an error that names its row."""
    outside = (abs(sample(column)) > most for column, most in zip(pair, (90, 360), strict=True))
    return all(2 * rows.sum() <= len(rows) for rows in outside)
