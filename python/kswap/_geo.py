"""The points of a GeoDataFrame, and their coordinate system."""

from typing import Any

import numpy as np

from kswap._frames import in_order, is_a, names_of, warn


def like(value: Any, name: str, other: Any) -> Any:
    """`value` in the coordinate system of `other`, or with its columns in the same order."""
    if not is_geometry(value):
        return in_order(value, name, names_of(other))
    known = is_geometry(other) and None not in (value.crs, other.crs)
    return value.to_crs(other.crs) if known else value


def crs_of(value: Any) -> str | None:
    """The name of a GeoDataFrame's coordinate system, if it has one."""
    return value.crs.to_string() if is_geometry(value) and value.crs is not None else None


def require_crs(crs: str | None, name: str, wanted: str | None) -> None:
    """Refuses points in another coordinate system than the earlier ones, if both are known."""
    if crs is None or wanted is None or crs == wanted:
        return
    from pyproj import CRS

    if not CRS(crs).equals(wanted, ignore_axis_order=True):
        raise ValueError(
            f"{name} is in the coordinate system {crs}, but the earlier points were in {wanted}; "
            "convert it with to_crs"
        )


def is_geometry(value: object) -> bool:
    return is_a(value, "geopandas", "GeoDataFrame", "GeoSeries")


def geometry_points(value: Any, name: str, degrees: bool = False) -> Any:
    """The (x, y) of a GeoDataFrame's points or, with `degrees`, their (latitude, longitude)."""
    shapes = value.geometry
    wrong = np.flatnonzero((shapes.geom_type != "Point") | shapes.is_empty)
    if len(wrong) > 0:
        raise ValueError(f"{name} must hold points, but row {wrong[0]} does not; take centroids")
    if degrees:
        shapes = shapes if shapes.crs is None else shapes.to_crs(4326)
        return np.column_stack([shapes.y, shapes.x])
    if shapes.crs is not None and shapes.crs.is_geographic:
        warn(f'{name} is in degrees, taken here as a plane; project it, or use metric="haversine"')
    return np.column_stack([shapes.x, shapes.y])
