"""What the words in a column's name say about it."""

import re
from typing import Any

LATITUDE, LONGITUDE = ("lat", "latitude"), ("lon", "lng", "long", "longitude")


def geographic_axes(names: list[Any]) -> list[int] | None:
    """The positions of latitude and longitude, if names such as `Lat` or `pickupLng` tell."""
    words = [{w.lower() for w in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(n))} for n in names]
    north, east = (
        [at for at, parts in enumerate(words) if parts & set(ours) and not parts & set(theirs)]
        for ours, theirs in [(LATITUDE, LONGITUDE), (LONGITUDE, LATITUDE)]
    )
    if len(north) == len(east) == 1:
        return north + east
    if len(names) == 2 and len(north + east) == 1:
        return [north[0], 1 - north[0]] if north else [1 - east[0], east[0]]
    return None
