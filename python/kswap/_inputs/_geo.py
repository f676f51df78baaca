"""Places on a map: the points of a GeoDataFrame, and a frame's latitude and longitude."""

from typing import Any

import numpy as np

from kswap._bridge._errors import warn
from kswap._bridge._rows import is_sparse
from kswap._inputs._frames import in_order, is_a, names_of
from kswap._inputs._names import geographic_pairs


def is_geometry(value: object) -> bool:
    return is_a(value, "geopandas", "GeoDataFrame", "GeoSeries")


def crs_of(value: Any) -> str | None:
    """A description of a GeoDataFrame's coordinate system, if it has one."""
    return value.crs.to_string() if is_geometry(value) and value.crs is not None else None


def _system(description: str) -> Any:
    # Only maps need this module, which takes a sixth of the time that importing kswap does.
    from kswap._inputs._crs import CoordinateSystem

    return CoordinateSystem.of(description)


def require_crs(crs: str | None, name: str, wanted: str | None) -> None:
    """Refuses points in another coordinate system than the earlier ones, if both are known."""
    if crs and wanted and crs != wanted:
        _system(crs).require_same(_system(wanted), (name, "the earlier data"))


def _converted(value: Any, name: str, wanted: Any, other: str) -> Any:
    """A GeoDataFrame in the `wanted` system of pyproj's, which is that of the `other`."""
    if value.crs is None or wanted is None:
        return value
    ours, theirs = (_system(crs.to_json()) for crs in (value.crs, wanted))
    if ours.is_same(theirs):
        return value
    try:
        return value.to_crs(wanted)
    except RuntimeError:
        raise ValueError(
            f"{name} is in {ours}, which cannot be converted to {theirs}, the system of {other}"
        ) from None


def like(value: Any, name: str, other: Any) -> Any:
    """`value` in the coordinate system of `other`, or with its columns in the same order."""
    if is_geometry(value):
        wanted = other.crs if is_geometry(other) else None
        return _converted(value, name, wanted, "the other points")
    return in_order(value, name, names_of(other))


def _warn_of_degrees(name: str, remark: str = "") -> None:
    warn(
        f"{name} is in degrees{remark}, taken here as a plane; project it first. KMedoids and "
        "Problem.from_points also have a metric for distances on the sphere"
    )


def wraps(longitudes: Any) -> bool:
    """Tell whether some places are nearer across the meridian where the numbers start anew.

    Parameters
    ----------
    longitudes : array-like of shape (n,)
        In degrees. NaN counts for nothing.

    Returns
    -------
    bool

    Examples
    --------
    >>> import kswap
    >>> kswap.geo.wraps([179, -179]), kswap.geo.wraps([1, -1])
    (True, False)
    """
    known = np.asarray(longitudes, float)
    known = known[np.isfinite(known)]
    return len(known) > 0 and bool(0 <= known.min() + 180 < known.max() <= 360)


def warn_if_wrapped(table: Any, rows: Any, name: str) -> None:
    """For a `table` whose `rows` are taken as a plane, though it may name degrees among them."""
    names = names_of(table)
    if (
        not names
        or "lat" not in str(names).lower()
        or len(names) != rows.shape[1]
        or is_geometry(table)
    ):
        return
    for north, east in geographic_pairs(names):
        pair = rows[:, [north, east]]
        latitudes, longitudes = (pair.toarray() if is_sparse(pair) else pair).T
        if wraps(longitudes) and not (abs(latitudes) > 90).any():
            _warn_of_degrees(name, f" ({names[east]!r} spans more than 180°)")


def geometry_points(value: Any, name: str, degrees: bool = False) -> Any:
    """The (x, y) of a GeoDataFrame's points or, with `degrees`, their (latitude, longitude).

    A geometry that is null or empty gives NaN.
    """
    import shapely

    shapes = value.geometry
    if shapes.crs is not None and degrees:
        shapes = _converted(shapes, name, shapes.crs.from_epsg(4326), "the haversine metric")
    elif shapes.crs is not None and shapes.crs.is_geographic:
        _warn_of_degrees(name)
    counts = shapely.get_num_coordinates(cells := np.asarray(shapes))
    for row in np.flatnonzero(counts > 1)[:1]:
        raise ValueError(f"{name} must hold points, but row {row} does not; take centroids")
    points = np.full((len(cells), 2), np.nan)
    points[counts == 1] = shapely.get_coordinates(cells)
    return points[:, ::-1] if degrees else points
