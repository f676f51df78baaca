"""A column of geometry, as WKT, WKB, GeoJSON or GeoArrow: its points and its coordinate system."""

import contextlib
import json
import math
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from kswap.cli._notes import note
from kswap.cli.table import _arrow, _numbers, _wkb
from kswap.cli.table._column import Column, folded
from kswap.cli.table._numbers import Floats, Matrix
from kswap.cli.table._table import claim
from kswap.geo import CoordinateSystem

#: The numbers of each cell, NaN unless it is a point; and whether it holds something else.
Parsed = tuple[Floats, NDArray[np.bool_]]
#: The numbers that a point can have: x, y, a height and a measure.
WHOLE = 4
WGS84 = CoordinateSystem.of("OGC:CRS84")
#: How older files of centers say "longitude and latitude" and no more.
ANY_DEGREES = CoordinateSystem.of("degrees")

_WKT_START = r"(?i)^\s*(?:SRID=\d+;\s*)?"
_WKT_POINT = (
    rf"{_WKT_START}(?:MULTI)?POINT\s*(?P<has>Z?M?)\s*\([\s(]*(?P<x>[^\s(),]+)\s+(?P<y>[^\s(),]+)"
    r"\s*(?P<z>[^\s(),]*)\s*(?P<m>[^\s(),]*)\s*\)[\s)]*$"
)


def _from_wkt(cells: Any, width: int) -> Parsed:
    has, *axes = pc.extract_regex(cells, _WKT_POINT).flatten()
    points = np.column_stack([_numbers.parse_all(axis, ".").to_numpy() for axis in axes[:width]])
    if width == WHOLE:
        measured = pc.equal(pc.ascii_upper(has), "M").fill_null(False).to_numpy()
        points[measured] = points[measured][:, [0, 1, 3, 2]]
    empty = pc.match_substring_regex(cells, _WKT_START + r"[A-Z ]+\(?\s*EMPTY[\s)]*$")
    empty = pc.or_(_numbers.are_missing(cells), empty)
    return points, np.isnan(points[:, :2]).any(axis=1) & ~empty.to_numpy()


def _position(cell: Any, is_multipoint: bool) -> Any:
    """Of a point in GeoJSON, or in GeoArrow, where it is a struct or a list of its numbers."""
    if isinstance(cell, dict) and "x" not in cell:
        cell, is_multipoint = cell.get("coordinates", cell), cell.get("type") == "MultiPoint"
    if is_multipoint and cell and len(cell) == 1:
        cell = cell[0]
    return [cell.get(axis) for axis in "xyzm"] if isinstance(cell, dict) and "x" in cell else cell


def _from_objects(column: Column, width: int) -> Parsed:
    cells = column.data.to_pylist()
    is_multipoint = "multipoint" in f"{column.extension} {(column.geo or {}).get('encoding')}"
    points, other = np.full((len(cells), WHOLE), np.nan), np.zeros(len(cells), bool)
    for row, cell in enumerate(_position(cell, is_multipoint) for cell in cells):
        if isinstance(cell, list) and cell[1:] and not isinstance(cell[0], list | dict | str):
            points[row, : len(cell)] = cell[:WHOLE]
        else:
            other[row] = bool(cell)
    # GeoArrow says by the name of a list's entries that their third number is a measure.
    return points[:, [0, 1, 3, 2] if "<xym:" in str(column.data.type) else ...][:, :width], other


def wkb_cells(column: Column) -> Any:
    """Its cells if they are WKB, which PostGIS writes in hexadecimal; else None."""
    if _arrow.is_bytes(column.data.type):
        return column.data
    if pa.types.is_nested(column.data.type):
        return None
    cells = pc.utf8_trim_whitespace(column.cells())
    is_hex = pc.match_substring_regex(cells, "^0[01]([0-9A-Fa-f]{2}){8,}$")
    if not pc.any(is_hex).as_py():
        return None
    others = pc.if_else(_numbers.are_missing(cells), "", "ff")
    texts = pc.if_else(is_hex, cells, others).to_pylist()
    return pa.chunked_array([[bytes.fromhex(text) or None for text in texts]], pa.large_binary())


def parse(column: Column, width: int = 2) -> Parsed:
    """A MultiPoint of one point is that point, and any empty geometry is missing."""
    if (cells := wkb_cells(column)) is not None:
        return _wkb.points(cells, width)
    if not pa.types.is_nested(column.data.type):
        return _from_wkt(column.cells(), width)
    try:
        return _from_objects(column, width)
    except (ValueError, TypeError, OverflowError):
        kind = column.data.type
        raise ValueError(f"the column {column.name!r} holds {kind}, and no points") from None


def geoarrow(column: Column) -> dict[str, Any]:
    """What its extension type says, if it is one of GeoArrow's."""
    if column.extension.startswith("geoarrow."):
        stored = (column.field.metadata or {}).get(b"ARROW:extension:metadata", b"")
        serialized = getattr(column.field.type, "__arrow_ext_serialize__", lambda: stored)()
        with contextlib.suppress(ValueError, RecursionError):
            if isinstance(found := json.loads(serialized), dict):
                crs = str(found.get("crs"))
                return found | ({"crs": f"EPSG:{crs}"} if crs.isdecimal() else {})
    return {}


def system(column: Column) -> CoordinateSystem:
    """GeoJSON is in WGS 84, as is GeoParquet that does not say otherwise."""
    if column.geo is not None:
        return CoordinateSystem.of(column.geo.get("crs", WGS84.text))
    if stated := CoordinateSystem.of(geoarrow(column).get("crs")):
        return stated
    if pa.types.is_nested(column.data.type):
        return CoordinateSystem() if column.extension else WGS84
    if (cells := wkb_cells(column)) is None:
        found = pc.extract_regex(column.cells(), r"(?i)^\s*SRID=(?P<code>\d+)").drop_null()
        codes = pc.unique(pc.struct_field(found, [0])).to_pylist()
    else:
        codes = _wkb.Heads.of(cells).srids()
    return only_system([f"EPSG:{code}" for code in codes if int(code) > 0], column.name)


def only_system(descriptions: list[Any], name: str) -> CoordinateSystem:
    """The one that all of these describe, which are those of the cells in a column."""
    systems = map(CoordinateSystem.of, descriptions)
    first = next(systems, CoordinateSystem())
    for other in (other for other in systems if not first.is_same(other)):
        raise ValueError(f"the column {name!r} mixes the coordinate systems {first} and {other}")
    return first


def _wkt(point: list[float]) -> str:
    has = "".join(mark for mark, at in zip("ZM", point[2:], strict=False) if math.isfinite(at))
    numbers = " ".join(repr(at) for at in point if math.isfinite(at))
    return f"POINT {has}{' ' * bool(has)}({numbers})"


def as_text(name: str, points: Matrix) -> Column:
    return Column(name, list(map(_wkt, points.tolist())))


def entry(found: CoordinateSystem) -> dict[str, Any]:
    """What GeoParquet says of WKB in this system. It wants PROJJSON, which may need pyproj."""
    if found in (WGS84, ANY_DEGREES):
        return {"encoding": "WKB"}
    return {"encoding": "WKB", "crs": found.to_projjson() or None}


def with_shapes(
    columns: list[Column], name: str, cells: Any, found: CoordinateSystem
) -> list[Column]:
    """`columns`, and then a primary geometry of WKB `cells`."""
    name = claim(name, {folded(column.name) for column in columns})
    return [*columns, Column(name, cells, geo=entry(found), is_primary_geometry=True)]


def like(column: Column, points: Floats) -> Column:
    """Other points under the same name: as WKB if it is from a map, and else as WKT."""
    if column.geo is None and not geoarrow(column).get("crs"):
        return as_text(column.name, points)
    epoch = {key: value for key, value in (column.geo or {}).items() if key == "epoch"}
    return Column(column.name, _wkb.of_points(points), geo=entry(system(column)) | epoch)


def note_measures(name: str, target: str) -> None:
    note(f"{target} cannot hold the measures (M) in {name}, so they were left out")


def standard(column: Column) -> Any:
    """Its WKB as GeoParquet asks: without measures, and without the additions of PostGIS."""
    heads = _wkb.Heads.of(column.data)
    rows = np.flatnonzero(
        (heads.is_extended | (heads.measure > 0)) & (heads.type <= _wkb.COLLECTION)
    )
    if len(rows) == 0:
        return column.data
    if heads.measure[rows].any():
        note_measures(column.name, "GeoParquet")
    cells = column.data.to_pylist()
    for row in rows:
        try:
            cells[row] = _wkb.encode(_wkb.decode(cells[row]), bool(heads.height[row]))
        except _wkb.DAMAGE:
            raise ValueError(f"the column {column.name!r} holds a damaged geometry") from None
    return pa.chunked_array([pa.array(cells, column.data.type)])
