"""What the words in the name of a column say about it."""

import re
from collections.abc import Collection, Sequence

from kswap.cli.table._column import Column
from kswap.geo import LATITUDE, LONGITUDE, words


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


#: Whole names, with a space between their words: of an index that pandas saved, and of any id.
INDEX = re.compile(r"|index|unnamed 0|(index )?level \d+")
ID = re.compile(rf"{INDEX.pattern}|(.* )?id( .*)?|zip|post ?code|cluster( \d+)?")
#: What R calls a column without a name, and what pandas does when it has met two.
UNNAMED_IN_R = re.compile(r"X(\.\d+)*|\.\.\.\d+")
UNNAMED_AGAIN = re.compile(r"Unnamed: 0(\.\d+)+")
#: Beside `name`, these words still say what a site is called.
PLACE = _vocabulary("site facility depot store shop station stop location place")
#: Any of these words makes whole numbers a code.
CODE = _vocabulary("""
    fid gid uid oid uuid geoid osmid objectid rowid geonameid idx identifier
    zip zipcode zcta postcode postal postalcode plz fips""")
#: As the last word, these may do so.
MAYBE_CODE = _vocabulary("num number no nr nbr code key")
DATE = _vocabulary("date datetime timestamp at")
CALLED_DATE = re.compile(r"date( .*)?|(.* )?(?<!to )(date|datetime|timestamp)")

#: With one of these words, a latitude and a longitude are not a position in degrees.
NOT_DEGREES = _vocabulary("""
    rad radian radians scaled norm normalized std sd err error accuracy diff delta
    acc accel acceleration vel velocity speed force""")
PLANE = [_vocabulary("x easting"), _vocabulary("y northing"), _vocabulary("z")]
AXIS = _vocabulary("coord coordinate pos position point utm m km ft")
EMBEDDING = _vocabulary("embedding embeddings embed emb vector vectors vec features")

#: The two ends of a pair or an edge. Single letters count only as the first word.
_ENDS = [
    _vocabulary("from origin orig source src start tail input client customer u i o"),
    _vocabulary("to destination dest dst target end head site facility depot v j d"),
]
_NODE = _vocabulary("node vertex")
#: Beside the word for an end, these say that the column holds its ids.
_LABEL = _NODE | MAYBE_CODE | CODE | _vocabulary("id name label tract zone")
_DISTANCE = _vocabulary("length len distance dist")
_LENGTH = _DISTANCE | _vocabulary("""
    cost time traveltime duration impedance hours minutes mins seconds secs
    km kilometers kilometres miles meters metres""")
#: These stand for a length only as the last word.
_UNITS = _vocabulary("m mi ft min sec s d t")
_NOT_LENGTH = _vocabulary("speed maxspeed per h zone slot center centre")


def has(column: Column, vocabulary: Collection[str]) -> bool:
    return any(word in vocabulary for word in words(column.name))


def end_of(column: Column) -> int | None:
    """0 if its name says that pairs start there, and 1 if it says that they end there."""
    said = {word for at, word in enumerate(words(column.name)) if at == 0 or len(word) > 1}
    sides = [side for side, vocabulary in enumerate(_ENDS) if said & vocabulary]
    return sides[0] if len(sides) == 1 else None


def is_called_id(column: Column) -> bool:
    return has(column, _NODE | {"id"})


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
    return (has(column, _LENGTH) or last in _UNITS) and not has(column, _NOT_LENGTH)


def outranks(length: Column, other: Column) -> bool:
    """Whether its name says more than the place of the `other`. Graphs call lengths weights."""
    return has(length, _DISTANCE) and not has(other, {"weight"})


def is_plain(pair: Sequence[Column]) -> bool:
    """Whether the names are just those of latitude and longitude."""
    return all(column.name.strip().lower() in LATITUDE + LONGITUDE for column in pair)
