"""Where a problem's distances come from, in the forms that the core reads."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kswap import _core
from kswap._bridge._fields import Floats, Matrix, PairSource, PointSource, Positions, Rows, Source
from kswap._bridge._rows import is_sparse
from kswap._bridge._threads import plain_search
from kswap._inputs import _arrow, _frames, _geo
from kswap._inputs._arrays import as_matrix, as_rows
from kswap._inputs._names import geographic_axes
from kswap._inputs._numbers import as_numbers


class Links(NamedTuple):
    """Edges, or pairs of client and site, in any order and perhaps repeated."""

    tails: Positions
    heads: Positions
    lengths: Floats


def shape(source: Source) -> tuple[int, int]:
    if isinstance(source, np.ndarray):
        return source.shape[0], source.shape[1]
    if isinstance(source, PairSource):
        return len(source.starts) - 1, source.site_count
    return source.clients.shape[0], (
        source.clients if source.sites is None else source.sites
    ).shape[0]


def check_distances(
    distances: Matrix, name: str, place: Callable[[int], str], if_negative: str = ""
) -> None:
    """`place` describes a position in the flattened array. `if_negative` leads that error."""
    if (bad := _core.first_unusable(distances, plain_search())) is not None:
        value = distances.flat[bad]
        found = "NaN; use inf where a site cannot serve" if np.isnan(value) else f"{value:g}"
        lead = "" if np.isnan(value) else if_negative
        raise ValueError(f"{lead}{name} must not be negative or NaN, but {place(bad)} is {found}")


def points(clients: Rows, sites: Rows | None, metric: str, *names: str) -> PointSource:
    """`names` are what error messages call the two arrays."""
    return PointSource(clients, sites, metric, _core.check_cloud(clients, sites, metric, names))


def dense(distances: Any, name: str, if_negative: str = "") -> Matrix:
    table = as_matrix(distances, name)
    check_distances(
        table, name, lambda at: "row {}, column {}".format(*divmod(at, table.shape[1])), if_negative
    )
    return table


def uncondensed(distances: Any, name: str) -> Any:
    """SciPy's condensed distances as their square matrix, and anything else as it is."""
    if isinstance(distances, list | tuple):
        flat = len(distances) > 0 and np.isscalar(distances[0])
    else:
        flat = _frames.is_arrow(distances) or len(getattr(distances, "shape", ())) == 1
    if not flat or is_sparse(distances) or _frames.kind_of(distances) == "vector":
        return distances
    from scipy.spatial.distance import squareform

    pairs = as_matrix(as_numbers(distances, name)[None], name)[0]
    rows = (1 + math.isqrt(1 + 8 * len(pairs))) // 2
    if rows * (rows - 1) // 2 != len(pairs):
        raise ValueError(
            f"{name} must be two-dimensional, or hold the n * (n - 1) / 2 distances that SciPy's "
            f"pdist gives, but has shape {pairs.shape}. Reshape your data"
        )
    what = f"making {name} a square matrix of {rows:,} rows"
    _core.require_memory(rows * rows * pairs.itemsize, what, "Pass float32, or the points.")
    return squareform(pairs)


def half_filled(table: Matrix, name: str) -> str | None:
    """What to say of a square matrix that has distances on only one side of its diagonal."""
    if table.shape[0] != table.shape[1]:
        return None
    above = any(row[at + 1 :].any() for at, row in enumerate(table))
    below = any(row[:at].any() for at, row in enumerate(table))
    if above == below:
        return None
    return (
        f"{name} has only zeros {'below' if above else 'above'} its diagonal, and each counts as a "
        "distance of 0; if one triangle stands for both, add the matrix to its transpose"
    )


def links(tails: Any, heads: Any, lengths: Any, name: str, place: Callable[[int], str]) -> Links:
    """Checks the lengths, and leaves out those that mean "no way"."""
    values = as_numbers(_arrow.as_column(lengths), name)
    if not values.shape == tails.shape == heads.shape:
        raise ValueError(
            f"{name} must have one value for each pair of ids, but has shape {values.shape} "
            f"beside columns of {len(tails)} and {len(heads)}"
        )
    column = as_matrix(values.reshape(-1, 1), name)
    check_distances(column, name, place)
    kept: Any = column[:, 0] < np.finfo(column.dtype).max
    kept = slice(None) if kept.all() else kept
    ends = (np.ascontiguousarray(end[kept], np.uint32) for end in (tails, heads))
    return Links(next(ends), next(ends), np.maximum(column[kept, 0], 0, dtype=np.float64))


def sparse_links(matrix: Any, name: str) -> Links:
    """The stored entries. None are added up, as SciPy's conversions would do."""
    if matrix.ndim != 2 or max(matrix.shape) >= 2**31:
        raise ValueError(f"{name} must have two dimensions below 2**31, got shape {matrix.shape}")
    entries = matrix.tocoo()
    rows, columns, values = entries.row, entries.col, entries.data
    if matrix.format == "bsr" and matrix.blocksize != (1, 1):
        # Zeros fill the rest of each block.
        rows, columns, values = (part[entries.data != 0] for part in (rows, columns, values))
    return links(rows, columns, values, name, lambda at: f"row {rows[at]}, column {columns[at]}")


def pairs(listed: Links, clients: int, sites: int) -> PairSource:
    return PairSource(*_core.shortest_links(*listed, clients), sites)


def coordinates(value: Any, name: str, metric: str) -> tuple[Rows, bool]:
    """The points as the metric reads them, and whether the caller has longitude first."""
    if metric == "haversine":
        if _geo.is_geometry(value):
            return as_matrix(_geo.geometry_points(value, name, degrees=True), name), False
        names = _frames.names_of(value)
        if (axes := geographic_axes(names)) is not None:
            columns = [as_numbers(value[names[axis]], name) for axis in axes]
            return as_matrix(np.column_stack(columns), name), axes[0] > axes[1]
    return as_rows(value, name), False
