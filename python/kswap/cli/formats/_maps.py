"""Gives a table the one column of geometry that GeoJSON and GeoParquet place its rows by."""

import dataclasses

import numpy as np

from kswap.cli._settings import Coordinates
from kswap.cli.columns import _kinds, _names, _points, _space
from kswap.cli.columns._kinds import Kinds
from kswap.cli.formats import _geojson
from kswap.cli.table import _geometry, _wkb
from kswap.cli.table._column import Column
from kswap.cli.table._table import Table
from kswap.geo import geographic_axes

SUFFIXES = ".geojson", ".geoparquet"


def _place(table: Table, flags: Coordinates) -> list[Column]:
    """A column of geometry, or else a latitude and a longitude."""
    kinds = Kinds(table)
    asked = [column for name in _space.asked_names(table, flags) if (column := table.named(name))]
    if _space.is_geometry(asked):
        return asked
    if shapes := _space.geometries(kinds):
        return _kinds.only(table, "the geometry", [[column] for column in shapes], "--columns")
    if len(asked) == 2 and (flags.lat or flags.metric == "haversine"):
        order = None if flags.lat else geographic_axes([column.name for column in asked])
        return [asked[at] for at in order or (0, 1)]
    pairs = kinds.degrees()
    pairs = (
        [p for p in pairs if set(p) <= set(asked)] or list(filter(_names.is_plain, pairs)) or pairs
    )
    if not pairs:
        raise ValueError(
            f"{table.name} has no geometry, and no latitude and longitude, to write a map from"
        )
    return _kinds.only(table, "the place", pairs, "--lat and --lon")


def _as_wkb(table: Table, column: Column, flags: Coordinates) -> Column:
    """The same geometry as GeoParquet holds it."""
    if column.geo is not None and column.geo.get("encoding") == "WKB":
        return dataclasses.replace(column, is_primary_geometry=True)
    if (cells := _geometry.wkb_cells(column)) is None:
        points, other = _geometry.parse(column, _geometry.WHOLE)
        cells = _wkb.of_points(points)
    else:
        other = (_wkb.Heads.of(cells).type == 0) & _wkb.points(cells, 2)[1]
    for row in np.flatnonzero(other)[:1]:
        raise table.error(row, column, "only points and WKB can be written to a map")
    system = _space.system(table, [column])
    if not system and (flags.metric or _space.metric_of(table, column)) == "haversine":
        system = _geometry.WGS84
    [shapes] = _geometry.with_shapes([], column.name, cells, system)
    # Parquet's own type of geometry stays that.
    return dataclasses.replace(shapes, field=column.field) if cells is column.data else shapes


def located(table: Table, flags: Coordinates, suffix: str) -> Table:
    """With a primary geometry in WKB."""
    place = _place(table, flags)
    columns = [dataclasses.replace(column, is_primary_geometry=False) for column in table.columns]
    if len(place) == 1:
        shapes = columns[table.columns.index(place[0])] = _as_wkb(table, place[0], flags)
    else:
        _points.settle_decimal(table, place)
        points = np.column_stack([table.values(column) for column in reversed(place)])
        columns = _geometry.with_shapes(
            columns, "geometry", _wkb.of_points(points), _geometry.WGS84
        )
        shapes = columns[-1]
    if suffix == ".geojson":
        _geojson.head(table, shapes)
    return dataclasses.replace(table, columns=columns)
