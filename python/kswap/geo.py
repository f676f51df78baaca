"""How kswap reads places on a map, for programs that prepare its input.

`LATITUDE` and `LONGITUDE` hold the spellings that it knows in the name of a column.
"""

from kswap._inputs._crs import CoordinateSystem
from kswap._inputs._geo import wraps
from kswap._inputs._names import LATITUDE, LONGITUDE, geographic_axes, geographic_pairs, words

__all__ = [
    "LATITUDE",
    "LONGITUDE",
    "CoordinateSystem",
    "geographic_axes",
    "geographic_pairs",
    "words",
    "wraps",
]
