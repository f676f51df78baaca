"""The rule for what a column is, by the words in its name and the type of its values.

No other file looks at either in order to guess. They choose among the kinds that are found here,
and stop through `only` where more than one choice is left.
"""

import contextlib
import enum
import re
import weakref
from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kswap.cli.table import _arrow, _numbers, _vectors
from kswap.cli.table._column import SAMPLE, Column
from kswap.cli.table._numbers import Floats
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


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


#: Whole names, with a space between their words: of an index that pandas saved, and of any id.
_INDEX = re.compile(r"|index|unnamed 0|(index )?level \d+")
_ID = re.compile(rf"{_INDEX.pattern}|(.* )?id( .*)?|zip|post ?code|cluster( \d+)?")
#: What R calls a column without a name, and what pandas does when it has met two.
_UNNAMED_IN_R = re.compile(r"X(\.\d+)*|\.\.\.\d+")
_UNNAMED_AGAIN = re.compile(r"Unnamed: 0(\.\d+)+")
#: Beside `name`, these words still say what a site is called.
_PLACE = _vocabulary("site facility depot store shop station stop location place")
#: Any of these words makes whole numbers a code.
_CODE = _vocabulary("""
    fid gid uid oid uuid geoid osmid objectid rowid geonameid idx identifier
    zip zipcode zcta postcode postal postalcode plz fips""")
#: As the last word, these may do so.
_MAYBE_CODE = _vocabulary("num number no nr nbr code key")
#: Repeated whole numbers below this are counts or categories.
SMALL = 100
_DATE = _vocabulary("date datetime timestamp at")
#: Under such a name, whole numbers from here on are dates such as 20240131, or clock readings.
FIRST_DATE = 10**7
#: A spreadsheet's numbers for the days from 1954 to 2064, and the names under which they are dates.
SERIAL_DAYS = 20_000, 60_000
_CALLED_DATE = re.compile(r"date( .*)?|(.* )?(?<!to )(date|datetime|timestamp)")
_DAY = re.compile(r"\s*\d{1,4}([-/.])\d{1,2}\1\d{1,4}(\D|$)")

#: With one of these words, a latitude and a longitude are not a position in degrees.
_NOT_DEGREES = _vocabulary("""
    rad radian radians scaled norm normalized std sd err error accuracy diff delta
    acc accel acceleration vel velocity speed force""")
_PLANE = [_vocabulary("x easting"), _vocabulary("y northing"), _vocabulary("z")]
_AXIS = _vocabulary("coord coordinate pos position point utm m km ft")
_EMBEDDING = _vocabulary("embedding embeddings embed emb vector vectors vec features")

#: The two ends of a pair or an edge. Single letters count only as the first word.
_ENDS = [
    _vocabulary("from origin orig source src start tail input client customer u i o"),
    _vocabulary("to destination dest dst target end head site facility depot v j d"),
]
_NODE = _vocabulary("node vertex")
#: Beside the word for an end, these say that the column holds its ids.
_LABEL = _NODE | _MAYBE_CODE | _CODE | _vocabulary("id name label tract zone")
_DISTANCE = _vocabulary("length len distance dist")
_LENGTH = _DISTANCE | _vocabulary("""
    cost time traveltime duration impedance hours minutes mins seconds secs
    km kilometers kilometres miles meters metres""")
#: These stand for a length only as the last word.
_UNITS = _vocabulary("m mi ft min sec s d t")
_NOT_LENGTH = _vocabulary("speed maxspeed per h zone slot center centre")

_WKT = re.compile(
    r"(SRID=\d+;\s*)?(MULTI)?(POINT|LINESTRING|POLYGON|GEOMETRYCOLLECTION)\s*Z?M?\s*"
    r"(EMPTY$|\([\s(]*([-+.\d]|POINT|LINE|POLY|MULTI))",
    re.IGNORECASE,
)
#: The byte order and the type with which WKB starts, in hexadecimal.
_WKB = re.compile(r"(01[0-9a-f]{2}0[0-9a-f]00[02468ace]0|00[02468ace]0000[0-9a-f]{3})[0-9a-f]{32}")
#: The cells that geometry and lists are told from. They may be long.
FEW = 50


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


def _has(column: Column, vocabulary: Collection[str]) -> bool:
    return any(word in vocabulary for word in words(column.name))


def _first_cells(column: Column) -> list[Any]:
    """A few of those that are not missing. It is empty if Python cannot hold them."""
    for data in (column.data[:FEW], column.data):
        empty = _numbers.are_missing(data) if column.untyped else data.is_null()
        with contextlib.suppress(ValueError, OverflowError):
            if cells := data.filter(pc.invert(empty))[:FEW].to_pylist():
                return list(cells)
    return []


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
    cells = _first_cells(column)
    if 2 * sum(map(_is_shape, cells)) > len(cells):
        return Kind.GEOMETRY
    lists = sum(isinstance(cell, str) and _vectors.is_written(cell) for cell in cells)
    return Kind.VECTOR if 2 * lists > len(cells) else None


def is_time(column: Column) -> bool:
    return pa.types.is_temporal(column.data.type) or column.extension == "pandas.period"


def sample(column: Column) -> Floats:
    """The finite numbers in a sample of its cells; the smaller where the decimal mark matters."""
    count = len(column.data)
    cells = column.take(np.arange(0, count, count // SAMPLE + 1)).cells()
    point, comma = (_numbers.parse_all(cells, mark).to_numpy() for mark in ".,")
    values: Floats = np.where(np.isnan(point) | (abs(comma) < abs(point)), comma, point)
    return values[np.isfinite(values)]


def is_whole(column: Column) -> bool:
    return bool((sample(column) % 1 == 0).all())


def is_distinct(column: Column) -> bool:
    return bool(pc.count_distinct(column.ids()).as_py() == len(column.data))


def mark_row_numbers(table: Table) -> None:
    """Finds those that R or pandas saved, read as data, and saved again."""
    names = {column.name for column in table.columns}
    for column in table.columns:
        if _UNNAMED_IN_R.fullmatch(column.name) and len(table.rows) > 1 and column.is_numeric():
            is_axis = column.name == "X" and ("Y" in names or names == {"X", "y"})
            counts = (Column("", np.arange(len(table.rows)) + first).ids() for first in (1, 0))
            column.is_row_number = not is_axis and column.ids() in counts
        column.is_row_number |= bool(_UNNAMED_AGAIN.fullmatch(column.name))
    # The only numbers of a table are its data.
    marked = [column for column in table.columns if column.is_row_number]
    if marked and not any(c.is_numeric() or structure(c) for c in table.columns if not is_id(c)):
        marked[-1].is_row_number = False


def is_saved_index(column: Column) -> bool:
    named = _INDEX.fullmatch(" ".join(words(column.name)))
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
    named = _ID.fullmatch(" ".join(words(column.name)) or column.name.strip())
    return bool(column.is_index or column.is_row_number or named or column.has_leading_zeros())


def _kind_of_numbers(column: Column) -> Kind:
    *before, last = words(column.name) or [""]
    plural = before and re.search("[^su]s$", before[-1]) and last in ("num", "number")
    maybe = last in _MAYBE_CODE and not plural
    is_called_date = _CALLED_DATE.fullmatch(" ".join([*before, last]))
    if is_called_date and (np.digitize(sample(column), SERIAL_DAYS) == 1).all():
        return Kind.DAY
    if not (maybe or _has(column, _CODE | _DATE)) or not is_whole(column):
        return Kind.NUMBER
    if _has(column, _DATE) and (sample(column) >= FIRST_DATE).all():
        return Kind.TEXT
    if _has(column, _CODE) or (maybe and is_distinct(column)):
        return Kind.CODE
    return Kind.CODE_OR_NUMBER if maybe else Kind.NUMBER


@_remembered
def kind_of(column: Column) -> Kind:
    if (found := structure(column)) is Kind.GEOMETRY:
        return found
    if is_id(column):
        return Kind.ID
    return found or (_kind_of_numbers(column) if column.is_numeric() else Kind.TEXT)


def end_of(column: Column) -> int | None:
    """0 if its name says that pairs start there, and 1 if it says that they end there."""
    said = {word for at, word in enumerate(words(column.name)) if at == 0 or len(word) > 1}
    sides = [side for side, vocabulary in enumerate(_ENDS) if said & vocabulary]
    return sides[0] if len(sides) == 1 else None


def is_called_id(column: Column) -> bool:
    return _has(column, _NODE | {"id"})


def is_called_node(column: Column) -> bool:
    return is_called_id(column) or end_of(column) is not None


def is_called_only_end(column: Column) -> bool:
    """Whether its name is no more than `origin` or `origin_id` is."""
    return len(set(words(column.name)) - _NODE - {"id"}) == 1


def is_called_label(column: Column) -> bool:
    """Whether its name is like `node` or `DestinationName`, so that even fractions are ids."""
    rest = set(words(column.name)) - _LABEL
    return is_called_node(column) and len(rest) <= (end_of(column) is not None)


def is_called_length(column: Column) -> bool:
    last = (words(column.name) or [""])[-1]
    return (_has(column, _LENGTH) or last in _UNITS) and not _has(column, _NOT_LENGTH)


def outranks(length: Column, other: Column) -> bool:
    """Whether its name says more than the place of the `other`. Graphs call lengths weights."""
    return _has(length, _DISTANCE) and not _has(other, {"weight"})


def is_called_embedding(column: Column) -> bool:
    kind = column.data.type
    return _has(column, _EMBEDDING) or pa.types.is_fixed_size_list(kind) or _vectors.is_spark(kind)


def looks_like_embedding(column: Column) -> bool:
    """Whether it has lists of floats without gaps, of which most are equally long."""
    if not _arrow.is_list(column.data.type) or not pa.types.is_floating(
        column.data.type.value_type
    ):
        return False
    lengths = [len(cell) for cell in _first_cells(column) if None not in cell]
    return 2 * max(map(lengths.count, lengths), default=0) > len(_first_cells(column))


def _as_name(column: Column) -> tuple[bool, ...]:
    """Orders text by how well it names rows. Dates, and then empty columns, come last."""
    said, cells = set(words(column.name)), _first_cells(column)
    is_dated = is_time(column) or column.is_numeric() or any(_DAY.match(str(c)) for c in cells[:1])
    return not cells, is_dated, said - _PLACE != {"name"}, said != {"name"}


class Kinds:
    """The kind of each column of a table, except those that a flag has `taken` for a role."""

    def __init__(self, table: Table, taken: Sequence[object] = ()) -> None:
        self.table, skipped = (
            table,
            {*taken, *descriptions(table), *(c for c in table.columns if c.is_key)},
        )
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
        split = {c: set(words(c.name)) - _AXIS for c in self.of(Kind.NUMBER)}
        x, y, z = ([c for c, rest in split.items() if rest and rest <= axis] for axis in _PLANE)
        return x + y + z[:1] if len(x) == len(y) == 1 else []

    def degrees(self) -> list[list[Column]]:
        """Each latitude with its longitude. Those that are called nothing else come alone."""
        columns = [c for c in self.of(Kind.NUMBER, Kind.TEXT) if not _has(c, _NOT_DEGREES)]
        pairs = [[columns[at] for at in p] for p in geographic_pairs([c.name for c in columns])]
        numeric = [pair for pair in pairs if all(len(sample(column)) for column in pair)]
        return list(filter(is_plain, pairs)) or list(filter(_in_degrees, numeric or pairs))

    def stray_degrees(self) -> list[Column]:
        """A latitude and a longitude whose names do not pair up. `long` is too common a word."""
        columns = [c for c in self.of(Kind.NUMBER) if not _has(c, _NOT_DEGREES)]
        columns = [c for c in columns if is_plain([c]) or not _has(c, {"long"})]
        axes = [[c for c in columns if _has(c, axis)] for axis in (LATITUDE, LONGITUDE)]
        pair = [found[0] for found in axes if found]
        return pair if len(set(pair)) == 2 and _in_degrees(pair) else []


def is_plain(pair: Sequence[Column]) -> bool:
    """Whether the names are just those of latitude and longitude."""
    return all(column.name.strip().lower() in LATITUDE + LONGITUDE for column in pair)


def _in_degrees(pair: Sequence[Column]) -> bool:
    """Whether most values are in range. Any other is then an error that names its row."""
    outside = (abs(sample(column)) > most for column, most in zip(pair, (90, 360), strict=True))
    return all(2 * rows.sum() <= len(rows) for rows in outside)
