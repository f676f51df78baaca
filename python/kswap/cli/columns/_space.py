"""Which columns are the coordinates, and which metric measures between them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from kswap.cli._notes import note
from kswap.cli._settings import Coordinates
from kswap.cli.columns import _kinds, _names, _values
from kswap.cli.columns._kinds import COORDINATES, SYSTEM, Kind, Kinds
from kswap.cli.table import _geometry, _numbers
from kswap.cli.table._column import SAMPLE, Column
from kswap.cli.table._table import Table, listed
from kswap.geo import CoordinateSystem, geographic_axes, wraps


class Space(NamedTuple):
    columns: list[Column]
    metric: str


def asked_names(table: Table, asked: Coordinates) -> list[str]:
    """The coordinates that flags name, if any."""
    if asked.lat or asked.lon:
        alone = asked.columns is None and asked.metric in (None, "haversine")
        if not (asked.lat and asked.lon and alone):
            raise ValueError("--lat and --lon go together, and instead of --columns and --metric")
        return [asked.lat, asked.lon]
    return table.split(asked.columns)


def is_geometry(columns: Sequence[Column]) -> bool:
    return len(columns) == 1 and _kinds.structure(columns[0]) is Kind.GEOMETRY


def geometries(kinds: Kinds) -> list[Column]:
    found = kinds.of(Kind.GEOMETRY)
    return [column for column in found if column.is_primary_geometry] or found


def _embeddings(kinds: Kinds, beside_coordinates: bool) -> list[Column]:
    """The lists that may be the coordinates. Others hold tags, or readings of some sort."""
    lists = kinds.of(Kind.VECTOR)
    called = list(filter(_kinds.is_called_embedding, lists))
    if beside_coordinates and not called:
        return []
    likely = [c for c in lists if c in called or _values.looks_like_embedding(c)]
    return likely or ([] if kinds.of(Kind.NUMBER) else lists)


def _repeats(geometry: Column, axes: Sequence[Column]) -> bool:
    """Whether the first points of the geometry are also in two columns, in either order."""
    first = np.arange(min(len(geometry.data), SAMPLE))
    points = _geometry.parse(geometry.take(first))[0]
    values = [_values.sample(column.take(first)) for column in axes[:2]]
    return all(
        any(len(own) == len(axis) and np.allclose(own, axis, atol=1e-4) for own in values)
        for axis in (axis[np.isfinite(axis)] for axis in points.T)
    )


def system(table: Table, columns: Sequence[Column]) -> CoordinateSystem:
    """That of these coordinates: of their geometry, or of one that they repeat."""
    shapes = columns if is_geometry(columns) else []
    if len(columns) in (2, 3) and not any(map(_kinds.structure, columns)):
        shapes = [c for c in table.columns if is_geometry([c]) and _repeats(c, columns)]
    found = next(filter(None, map(_geometry.system, shapes)), CoordinateSystem())
    saved = {column.name: column for column in _kinds.descriptions(table)}
    if {SYSTEM, COORDINATES} <= saved.keys():
        stated = CoordinateSystem.of(saved[SYSTEM].cell(0))
        # Older GeoJSON files of centers do not name the datum of their degrees.
        if not found or (stated, found) == (_geometry.ANY_DEGREES, _geometry.WGS84):
            return stated
    return found


def _readings(kinds: Kinds, pairs: list[list[Column]]) -> list[list[Column]]:
    """What could be the coordinates, if a table has geometry or embeddings; else nothing."""
    named = pairs or [axes for axes in [kinds.plane()] if axes]
    shapes = [c for c in geometries(kinds) if not (named and _geometry.parse(c)[1].any())]
    others = [*shapes, *_embeddings(kinds, bool(named or shapes))]
    if not others:
        return []
    for shape in shapes:
        for axes in [axes for axes in named if _repeats(shape, axes)][:1]:
            # Both give the same places, but only the geometry may say that x and y are degrees.
            if not pairs and _geometry.system(shape).degrees:
                named.remove(axes)
            else:
                others.remove(shape)
    return [*named, *([column] for column in others)]


def _note_passed_over(chosen: list[Column], others: list[Column]) -> None:
    if others:
        note(f"the coordinates are {listed(chosen)}, not {listed(others)}; see --columns")


def _guess(kinds: Kinds, spherical: bool) -> tuple[list[Column], bool]:
    """The coordinates that no flag names, and whether they are a latitude and a longitude."""
    table, pairs = kinds.table, kinds.degrees()
    readings = _readings(kinds, pairs) or (pairs if spherical else [])
    if spherical and len(pairs) == 1 and _names.is_plain(pairs[0]):
        _note_passed_over(pairs[0], [column for others in readings[1:] for column in others])
        return pairs[0], True
    if readings:
        flag = "--lat and --lon" if spherical and readings == pairs else "--columns"
        flag += ", or --lat and --lon" * bool(spherical and pairs and readings != pairs)
        found = _kinds.only(table, "the coordinates", readings, flag)
        _note_passed_over(found, kinds.of(Kind.NUMBER) if kinds[found[0]] is Kind.VECTOR else [])
        return found, found in pairs
    if spherical and (pair := kinds.stray_degrees()):
        raise ValueError(
            f"{table.name}: {listed(pair)} could be degrees or plain numbers; choose with "
            "--lat and --lon, or --metric euclidean"
        )
    if not (found := kinds.numbers()):
        raise ValueError(
            f"{table.name} has no numeric column to use; choose with --columns from "
            f"{listed(table.columns)}"
        )
    return found, False


def metric_of(table: Table, geometry: Column) -> str:
    """By its coordinate system. Without one, longitude and latitude is the custom."""
    found = system(table, [geometry])
    if "EPSG:3857" in found.codes:
        note(
            f"{table.name} is in Web Mercator, which stretches distances away from the equator; "
            "for true ones, convert it to longitude and latitude"
        )
    if found.degrees is not None:
        return "haversine" if found.degrees else "euclidean"
    outside = (abs(_geometry.parse(geometry)[0]) > (180, 90)).any()
    subject = f"{table.name}: {geometry.name}"
    if not outside and (found or geometry.geo is not None):
        raise ValueError(
            f"{subject} could be in degrees or on a plane; choose with --metric haversine or "
            "--metric euclidean"
        )
    if not found:
        taken = "a plane" if outside else "degrees; --metric euclidean takes it as a plane"
        note(f"{subject} has no coordinate system, and by its values was taken as {taken}")
    return "euclidean" if outside else "haversine"


def _checked(table: Table, space: Space) -> Space:
    if space.metric == "haversine" and is_geometry(space.columns):
        found = system(table, space.columns)
        if found.degrees is False:
            raise ValueError(
                f"{table.name}: {space.columns[0].name} is in {found}, and haversine needs "
                "longitude and latitude"
            )
    return space


def _wraps(degrees: list[Column]) -> bool:
    """Whether a geometry, or a latitude and a longitude, has places on both sides of 180°."""
    if is_geometry(degrees):
        return wraps(_geometry.parse(degrees[0])[0][:, 0])
    cells = pc.replace_substring(degrees[1].cells(), ",", ".")
    return wraps(_numbers.parse_all(cells, ".").to_numpy())


def _note_degrees(table: Table, columns: list[Column], always: bool, advice: str) -> None:
    """Of those among the coordinates of a plane; unless `always`, only if they wrap around."""
    shaped = is_geometry(columns) and system(table, columns).degrees
    for degrees in [columns] if shaped else Kinds(Table(table.name, columns, table.rows)).degrees():
        if always or _wraps(degrees):
            rest = [column for column in columns if column not in degrees]
            note(
                f"the degrees in {listed(degrees)} were taken as a plane"
                + f", together with {listed(rest)} (see --columns)" * bool(rest)
                + f"; {advice} measures them in km"
            )
            return


def choose(table: Table, asked: Coordinates, taken: Sequence[object]) -> Space:
    """By the flags, and else by the columns that have no other role, as those `taken` do."""
    if names := asked_names(table, asked):
        columns, degrees = list(map(table.find, names)), bool(asked.lat)
    else:
        columns, degrees = _guess(Kinds(table, taken), asked.metric in (None, "haversine"))
    metric = asked.metric or ("haversine" if degrees else "euclidean")
    if asked.metric is None and is_geometry(columns):
        metric = metric_of(table, columns[0])
    if metric == "haversine" and len(columns) == 2 and not degrees:
        columns = [columns[at] for at in geographic_axes([c.name for c in columns]) or (0, 1)]
    if asked.metric is None and metric == "euclidean":
        _note_degrees(table, columns, False, "--metric haversine")
    return _checked(table, Space(columns, metric))


def on_a_plane(table: Table, asked: Coordinates, taken: Sequence[object]) -> Space:
    """For centers that may lie anywhere, which are never measured on the sphere."""
    space = choose(table, asked.with_metric(asked.metric or "euclidean"), taken)
    _note_degrees(table, space.columns, not any(asked), "kswap locate")
    return space


def require_same_system(
    table: Table, columns: Sequence[Column], other: Table, others: Sequence[Column]
) -> None:
    """Of the coordinates in two tables. The command converts none."""
    ours, theirs = system(table, columns), system(other, others)
    if not ours.is_near(theirs):
        ours.require_same(theirs, (table.name, other.name))
    elif not ours.is_same(theirs):
        note(
            f"{table.name} is in {ours} and {other.name} is in {theirs}, which differ by a few "
            "metres at most; neither was converted"
        )


def alike(table: Table, other: Table, space: Space) -> list[Column]:
    """The coordinates in `table` that match the `space` of an `other` table.

    They have the same names or, for places on a map, any other form that the metric reads.
    """
    readings: list[list[Column]] = []
    if not all(table.named(column.name) for column in space.columns):
        kinds, shaped = Kinds(table), is_geometry(space.columns)
        shapes = [[column] for column in geometries(kinds)]
        if space.metric == "haversine":
            readings = kinds.degrees() or shapes
        elif shaped:
            readings = shapes or [axes[:2] for axes in [kinds.plane()] if axes]
    readings = readings or [[table.find(column.name) for column in space.columns]]
    columns = _kinds.only(table, "the coordinates", readings, f"the names that {other.name} uses")
    _checked(table, Space(columns, space.metric))
    require_same_system(table, columns, other, space.columns)
    return columns
