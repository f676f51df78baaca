"""What data frames say beside their numbers: an index, column names, a geometry.

No library of frames is imported here: whoever holds a frame has done that already.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np


def is_a(value: object, module: str, *classes: str) -> bool:
    loaded = sys.modules.get(module)
    return isinstance(value, tuple(getattr(loaded, name, ()) for name in classes))


def warn(message: str) -> None:
    """A warning that points at the first caller outside this package."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_code.co_filename.startswith(str(Path(__file__).parent)):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


def index_of(value: object) -> Any:
    """The row labels of a pandas frame or series, or None."""
    return getattr(value, "index", None) if is_a(value, "pandas", "DataFrame", "Series") else None


def names_of(value: object) -> list[Any]:
    """The column names of a pandas, polars or Arrow table; none for anything else."""
    return list(getattr(value, "column_names", getattr(value, "columns", ())))


def warn_if_reordered(value: object, name: str, labels: Any) -> None:
    """A Series is read by position, which is unlikely to be meant if it has the same labels."""
    own = index_of(value)
    if own is None or labels is None or len(own) != len(labels) or own.equals(labels):
        return
    if own.tolist() != labels.tolist() and set(own) == set(labels):
        warn(
            f"{name} is taken by position, but its index has the frame's labels in another order; "
            "reindex it to match them by label"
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
