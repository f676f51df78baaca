"""What the words in a column's name say about it."""

import re
import unicodedata
from collections import defaultdict
from typing import Any

#: The longer spellings come first, so that a search finds the whole of one.
LATITUDE = ("latitudine", "latitude", "latitud", "lat")
LONGITUDE = ("longitudine", "longitude", "longitud", "long", "lng", "lon")
#: Directions and units, in which the two names of a pair may differ.
_IGNORED = {*"xynsew", "north", "south", "east", "west", "dd", "deg", "degree", "degrees"}


def words(name: Any) -> list[str]:
    """The start of a name in lower case, split at punctuation, digits and changes of case."""
    text = unicodedata.normalize("NFKC", str(name)[:200])
    shape = "".join(
        "A" if c.isupper() else "a" if c.isalpha() else "0" if c.isdigit() else " " for c in text
    )
    return [text[slice(*word.span())].lower() for word in re.finditer("A?a+|A+(?!a)|0+", shape)]


def _by_rest(names: list[Any], axis: tuple[str, ...]) -> dict[tuple[str, str], list[int]]:
    """The positions of the names that spell `axis`, by what stands before and after it."""
    found = defaultdict(list)
    for at, name in enumerate(names):
        text = "".join(word for word in words(name) if word not in _IGNORED)
        for spelling in re.finditer("|".join(axis), text):
            found[text[: spelling.start()], text[spelling.end() :]].append(at)
    return found


def geographic_pairs(names: list[Any]) -> list[list[int]]:
    """The positions of each latitude and longitude whose names are otherwise the same."""
    north, east = _by_rest(names, LATITUDE), _by_rest(names, LONGITUDE)
    return [[lat, lon] for rest in north for lat in north[rest] for lon in east.get(rest, [])]


def geographic_axes(names: list[Any]) -> list[int] | None:
    """The positions of latitude and longitude, if names such as `Lat` or `pickupLng` tell."""
    split = [set(words(name)) for name in names]
    north, east = (
        [at for at, parts in enumerate(split) if parts & set(ours) and not parts & set(theirs)]
        for ours, theirs in [(LATITUDE, LONGITUDE), (LONGITUDE, LATITUDE)]
    )
    if len(pairs := geographic_pairs(names)) == 1:
        return pairs[0]
    if len(north) == len(east) == 1:
        return north + east
    if len(names) == 2 and len(north + east) == 1:
        return [north[0], 1 - north[0]] if north else [1 - east[0], east[0]]
    return None
