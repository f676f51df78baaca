"""Well-known binary (WKB): whole columns of points, and any geometry as a GeoJSON object.

shapely is not used, since GeoJSON and GeoParquet must work without it.
"""

import itertools
import math
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from kswap.cli.table._numbers import Floats, Matrix

#: In the order of their numbers in WKB, from 1. The first three have so many levels of lists.
TYPES = (
    *("Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon"),
    "GeometryCollection",
)
POINT, MULTIPOINT, COLLECTION = 1, 4, 7
#: What a damaged geometry raises.
DAMAGE = LookupError, TypeError, ValueError, OverflowError, RecursionError, struct.error
#: More than is read from the start of a cell: the head of a MultiPoint, and a whole point.
_PADDING = 64


def _type(code: Any) -> tuple[Any, Any, Any, Any]:
    """Its number, and 1 or 0 for a height, a measure and an SRID.

    ISO adds thousands for a height or a measure. PostGIS sets high bits for those and for an SRID.
    """
    extra, number = divmod(code & 0xFFFFFFF, 1000)
    return number, extra & 1 | code >> 31, extra >> 1 & 1 | code >> 30 & 1, code >> 29 & 1


class Heads(NamedTuple):
    """How each cell of a column starts."""

    #: The eight bytes from each place in the column's content.
    windows: NDArray[np.uint8]
    ends: NDArray[np.int64]
    is_little: NDArray[np.bool_]
    #: Its number, which is 0 where a cell is empty or is not WKB.
    type: NDArray[Any]
    height: NDArray[Any]
    measure: NDArray[Any]
    has_srid: NDArray[Any]
    #: Whether it has any of the bits of PostGIS.
    is_extended: NDArray[np.bool_]
    #: Where its numbers start.
    body: NDArray[np.int64]

    @classmethod
    def of(cls, cells: Any) -> "Heads":
        cells = cells.cast(pa.large_binary()).fill_null(b"").combine_chunks()
        _, offsets, content = cells.buffers()
        edges = np.frombuffer(offsets, np.int64, len(cells) + 1, 8 * cells.offset)
        padded = np.frombuffer(bytes(content or b"") + bytes(_PADDING), np.uint8)
        return cls.at(np.lib.stride_tricks.sliding_window_view(padded, 8), edges[:-1], edges[1:])

    @classmethod
    def at(cls, windows: NDArray[np.uint8], starts: Any, ends: Any) -> "Heads":
        order = windows[starts, 0]
        code = _numbers(windows, starts + 1, order == 1, "u4")
        code = np.where((order <= 1) & (starts + 9 <= ends), code, 0).astype(np.int64)
        number, height, measure, srid = _type(code)
        flags = height, measure, srid, code >> 29 > 0
        return cls(windows, ends, order == 1, number, *flags, starts + 5 + 4 * srid)

    def read(self, offset: Any, kind: str) -> NDArray[Any]:
        """From each cell, the number at this `offset` from its body."""
        return _numbers(self.windows, self.body + offset, self.is_little, kind)

    def srids(self) -> list[int]:
        return list(np.unique(self.read(-4, "u4")[self.has_srid > 0]).tolist())

    def types(self) -> list[str]:
        """Those that occur, as GeoParquet lists them. It lists none if it cannot name them all."""
        found = np.unique((2 * self.type + self.height)[self.type > 0])
        if (found // 2 > COLLECTION).any():
            return []
        return [TYPES[code // 2 - 1] + " Z" * (code % 2) for code in found.tolist()]


def _numbers(windows: NDArray[np.uint8], at: Any, is_little: Any, kind: str) -> NDArray[Any]:
    values = windows[at, : np.dtype(kind).itemsize].view(f"<{kind}")[:, 0]
    return values if is_little.all() else np.where(is_little, values, values.byteswap())


def points(cells: Any, width: int) -> tuple[Floats, NDArray[np.bool_]]:
    """The first `width` of x, y, height and measure; and whether a cell holds something else."""
    heads = Heads.of(cells)
    starts, counts = heads.body - 5 - 4 * heads.has_srid, heads.read(0, "u4")
    empty = (starts == heads.ends) | ((heads.type > POINT) & (counts == 0))
    if (single := (heads.type == MULTIPOINT) & (counts == 1)).any():
        heads = Heads.at(heads.windows, np.where(single, heads.body + 4, starts), heads.ends)
    size = 8 * (2 + heads.height + heads.measure)
    is_point = (heads.type == POINT) & (heads.body + size <= heads.ends)
    axes = [(0, True), (8, True), (16, heads.height > 0), (size - 8, heads.measure > 0)]
    found = [np.where(is_point & has, heads.read(at, "f8"), np.nan) for at, has in axes[:width]]
    return np.column_stack(found), ~is_point & ~empty


def of_points(points: Matrix) -> Any:
    """From x and y, and any height and measure that are not NaN. Without x or y it is null."""
    has = np.isfinite(points)
    codes = POINT + has[:, 2:] @ np.array([1000, 2000])[: points.shape[1] - 2]
    parts = [np.ones((len(has), 1), "u1"), codes[:, None].astype("<u4"), points.astype("<f8", "C")]
    content = np.hstack([part.view(np.uint8) for part in parts])
    used = np.hstack([np.ones((len(has), 5), bool), has.repeat(8, axis=1)])
    offsets = np.append(0, used.sum(axis=1).cumsum()).astype(np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(content[used])]
    cells = pa.Array.from_buffers(pa.large_binary(), len(has), buffers)
    return pc.if_else(has[:, :2].all(axis=1), cells, None).cast(pa.binary())


def _positions(part: Any) -> Iterator[list[Any]]:
    if isinstance(part, dict):
        part = part["geometries" if part["type"] == TYPES[COLLECTION - 1] else "coordinates"]
    if part and isinstance(part[0], list | dict):
        for inner in part:
            yield from _positions(inner)
    else:
        yield part


def width(shape: dict[str, Any]) -> int:
    """The most numbers in one of its positions."""
    return max(map(len, _positions(shape)))


def _packed(coordinates: Any, depth: int, size: int) -> bytes:
    if depth > 0:
        parts = (_packed(part, depth - 1, size) for part in coordinates)
        return struct.pack("<I", len(coordinates)) + b"".join(parts)
    if len(coordinates) == 1:
        raise ValueError("a position needs two numbers")
    return struct.pack(f"<{size}d", *[*coordinates, math.nan, math.nan, math.nan][:size])


def encode(shape: dict[str, Any], height: bool) -> bytes:
    """As ISO's WKB, in which all positions have a `height` or none has. One that lacks is NaN."""
    number = TYPES.index(shape["type"]) + 1
    head = struct.pack("<BI", 1, number + 1000 * height)
    if number < MULTIPOINT:
        return head + _packed(shape["coordinates"], number - 1, 2 + height)
    if number == COLLECTION:
        parts = shape["geometries"]
    else:
        parts = [{"type": TYPES[number - 4], "coordinates": c} for c in shape["coordinates"]]
    return head + struct.pack("<I", len(parts)) + b"".join(encode(part, height) for part in parts)


def _turned(ring: list[list[float]], is_hole: bool) -> list[list[float]]:
    """Counterclockwise, or clockwise for a hole, as RFC 7946 asks."""
    # Measured from its first point, a small ring far from the origin does not lose its area.
    steps = [(x - ring[0][0], y - ring[0][1]) for x, y, *_ in ring]
    area = sum(a[0] * b[1] - a[1] * b[0] for a, b in itertools.pairwise(steps))
    return ring[::-1] if (area > 0 if is_hole else area < 0) else ring


class _Reader:
    def __init__(self, data: bytes, turn: bool) -> None:
        self.data, self.turn, self.at, self.order = data, turn, 0, "<"

    def take(self, form: str) -> tuple[Any, ...]:
        values = struct.unpack_from(self.order + form, self.data, self.at)
        self.at += struct.calcsize(self.order + form)
        return values

    def coordinates(self, depth: int, form: str) -> list[Any]:
        if depth > 0:
            return [self.coordinates(depth - 1, form) for _ in range(self.take("I")[0])]
        position = list(self.take(form))
        return position[:2] if math.isnan(position[-1]) else position

    def shape(self) -> dict[str, Any]:
        self.order = "<" if self.take("B")[0] else ">"
        number, height, measure, srid = _type(self.take("I")[0])
        self.take("4x" * srid)
        if not POINT <= number <= COLLECTION:
            raise ValueError("GeoJSON has no such type of geometry")
        kind = TYPES[number - 1]
        if number < MULTIPOINT:
            found = self.coordinates(number - 1, "dd" + "d" * height + "8x" * measure)
            if kind == "Polygon" and self.turn:
                found = [_turned(ring, at > 0) for at, ring in enumerate(found)]
            empty = number == POINT and math.isnan(found[0])
            return {"type": kind, "coordinates": [] if empty else found}
        parts = [self.shape() for _ in range(self.take("I")[0])]
        if number == COLLECTION:
            return {"type": kind, "geometries": parts}
        return {"type": kind, "coordinates": [p["coordinates"] for p in parts if p["coordinates"]]}


def decode(data: bytes, turn: bool = False) -> dict[str, Any]:
    """Without measures. With `turn`, the rings of polygons run as GeoJSON wants them to."""
    return _Reader(data, turn).shape()
