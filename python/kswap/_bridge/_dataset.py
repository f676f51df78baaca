"""Rows and weights as the core is given them, and the way back to the caller's rows and columns.

Two things can differ. A *blank* row has no position, since it holds NaN or, for the cosine, only
zeros. Where it counts for nothing, a copy of another row stands in for it, and its label is -1.
And a sparse matrix loses its empty columns, if most are, since the core's centers are dense.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kswap import _core
from kswap._bridge._errors import warn
from kswap._bridge._fields import Floats, Labels, Positions, Rows
from kswap._bridge._request import Request
from kswap._bridge._rows import is_sparse, require_dense

NO_ROWS: Positions = np.empty(0, np.uint32)
#: Fewer columns than this take too little memory to be worth dropping.
WIDE = 4096


def weightless_blanks(points: Rows, weights: Floats | None, cosine: bool) -> Positions:
    """The blank rows of weight 0. Any other blank row is for the core to refuse."""
    if weights is None or weights.all():
        return NO_ROWS
    return _core.blank_rows(points, weights, True, cosine)


def zero_rows(points: Rows, cosine: bool) -> Positions:
    """The rows that `predict` leaves without a label."""
    return _core.blank_rows(points, None, False, True) if cosine else NO_ROWS


def warn_of_blanks(count: int, name: str) -> None:
    if count > 0:
        warn(
            f"{name} has {count:,} row{'s' * (count > 1)} without a position (NaN, infinity or, "
            "for the cosine, all zeros); such a row is left out, and its label is -1"
        )


def filled(points: Rows, blanks: Positions, cosine: bool) -> Rows:
    """`points` or, if there are `blanks`, a copy in which another row stands in for them."""
    if len(blanks) == 0:
        return points
    size = points.data.nbytes if is_sparse(points) else points.nbytes
    _core.require_memory(size, "copying X without its blank rows", "Leave them out first.")
    rows = np.arange(points.shape[0])
    stand_in = points[np.delete(rows, blanks)[:1]]
    if stand_in.shape[0] == 0 or len(_core.blank_rows(stand_in, None, True, cosine)):
        stand_in = None
    if not is_sparse(points):
        points = np.array(points)
        points[blanks] = 1 if stand_in is None else stand_in
        return points
    from scipy.sparse import csr_array, vstack

    if stand_in is None:
        stand_in = csr_array(([1], [0], [0, 1]), (1, points.shape[1]), points.dtype)
    rows[blanks] = len(rows)
    return csr_array(vstack([points, stand_in], "csr"))[rows]


def unlabelled(labels: Labels, blanks: Positions) -> Labels:
    if len(blanks) > 0:
        labels[blanks] = -1
    return labels


def _used_columns(points: Rows, centers: Any) -> NDArray[Any] | None:
    """Those where the rows or the `centers` have values; None if that is most of them."""
    dim = points.shape[1]
    if not is_sparse(points) or dim < WIDE:
        return None
    if points.nnz < dim:
        used = np.unique(np.append(points.indices, 0))
    elif 2 * np.count_nonzero(np.bincount(points.indices[: 16 * dim])) > dim:
        return None
    else:
        used = np.flatnonzero(np.bincount(points.indices, minlength=dim))
    if centers is not None:
        is_used = np.zeros(dim, bool)
        is_used[used] = True
        # A few centers usually settle it, and reading all would slow `predict` on a single row.
        for center in centers:
            if 2 * np.count_nonzero(is_used) > dim:
                return None
            is_used |= center != 0
        used = np.flatnonzero(is_used)
    return used if 2 * len(used) <= dim else None


class Dataset(NamedTuple):
    points: Rows
    weights: Floats | None
    #: Those that were given, in the columns of `points`.
    centers: Floats | None
    blanks: Positions
    #: The caller's number of each column, or None if all are kept, and how many the caller has.
    columns: NDArray[Any] | None
    dim: int
    #: The centers that may not move, in the columns of `points`.
    fixed: Floats | None = None

    @classmethod
    def of(
        cls,
        points: Rows,
        weights: Floats | None,
        cosine: bool,
        centers: Any = None,
        blanks: Positions | None = None,
    ) -> Dataset:
        """`blanks` default to those of weight 0. The caller warns of them."""
        blanks = weightless_blanks(points, weights, cosine) if blanks is None else blanks
        points, dim = filled(points, blanks, cosine), points.shape[1]
        if (columns := _used_columns(points, centers)) is not None:
            places = np.searchsorted(columns, points.indices).astype(points.indices.dtype)
            shape = points.shape[0], len(columns)
            points = type(points)((points.data, places, points.indptr), shape)
            centers = None if centers is None else centers.take(columns, axis=1)
        centers = None if centers is None else np.require(centers, np.float64, ["C", "A"])
        return cls(points, weights, centers, blanks, columns, dim)

    @classmethod
    def to_fit(
        cls,
        points: Rows,
        weights: Floats | None,
        request: Request,
        start: Floats | None = None,
        fixed: Floats | None = None,
    ) -> Dataset:
        """Where values may be missing, NaN makes no row blank."""
        cosine, blanks = request.options.cosine, NO_ROWS if request.constraints.missing else None
        if fixed is None:
            return cls.of(points, weights, cosine, start, blanks)
        given = fixed if start is None else np.vstack([fixed, start])
        data = cls.of(points, weights, cosine, given, blanks)
        assert data.centers is not None
        first, rest = (part.copy() for part in np.split(data.centers, [len(fixed)]))
        return data._replace(fixed=first, centers=None if start is None else rest)

    def widened(self, values: Floats) -> Floats:
        """Flat centers of the core's, as rows in the caller's columns."""
        centers = values.reshape(-1, self.points.shape[1])
        if self.columns is None:
            return centers
        require_dense(len(centers), self.dim)
        # Pages that stay zero take no memory.
        wide = np.zeros((len(centers), self.dim))
        for row, center in zip(wide, centers, strict=True):
            row[self.columns[center != 0]] = center[center != 0]
        return wide
