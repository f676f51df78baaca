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
    """Split a column's name at punctuation, digits and changes of case.

    Parameters
    ----------
    name : str
        Its first 200 characters are read.

    Returns
    -------
    list of str
        In lower case.

    Examples
    --------
    >>> import kswap
    >>> kswap.geo.words("pickupLng_2")
    ['pickup', 'lng', '2']
    """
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
    """Find each latitude and longitude whose names are otherwise the same.

    Parameters
    ----------
    names : list of str
        Those of a table's columns.

    Returns
    -------
    list
        The two positions of each pair, with the latitude first.

    Examples
    --------
    >>> import kswap
    >>> kswap.geo.geographic_pairs(["from_lon", "from_lat", "to_lat", "to_lon"])
    [[1, 0], [2, 3]]
    """
    north, east = _by_rest(names, LATITUDE), _by_rest(names, LONGITUDE)
    return [[lat, lon] for rest in north for lat in north[rest] for lon in east.get(rest, [])]


def geographic_axes(names: list[Any]) -> list[int] | None:
    """Tell the latitude from the longitude, as the haversine metric does in a frame.

    Parameters
    ----------
    names : list of str
        Those of the coordinates. Of two names, one that tells is enough.

    Returns
    -------
    list or None
        The positions of latitude and longitude, if the names tell.

    Examples
    --------
    >>> import kswap
    >>> kswap.geo.geographic_axes(["pickupLng", "y"])
    [1, 0]
    """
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
