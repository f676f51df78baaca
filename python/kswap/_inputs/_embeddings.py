"""A column of embeddings, in which each cell is a vector, as a matrix with a row for each cell.

No library of frames is imported here: whoever holds a column has done that already.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kswap import _core
from kswap._bridge._errors import Fault, NotNumbers, in_row
from kswap._inputs import _arrow, _frames


def as_array(column: Any, name: str, missing: bool) -> NDArray[Any]:
    """A null inside a vector becomes NaN. So does a whole one, if values may be `missing`."""
    column = _arrow.plain(column)
    if _frames.is_a(column, "polars", "Series"):
        convert, take = _from_polars, column.gather
    elif _frames.is_arrow(column):
        convert, take = _from_arrow, column.take
    else:
        column = np.asarray(column)
        convert, take = _from_cells, column.take
    nulls = _nulls(column)
    if not nulls.any():
        return convert(column, name)
    if not missing or nulls.all():
        raise in_row(name, "has a null", nulls.argmax())
    rows = convert(take(np.where(nulls, nulls.argmin(), np.arange(len(nulls)))), name)
    return np.where(nulls[:, None], np.nan, rows)


def _nulls(column: Any) -> NDArray[np.bool_]:
    if not isinstance(column, np.ndarray):
        return np.asarray(column.is_null())
    return np.array([not hasattr(cell, "__len__") and _frames.is_null(cell) for cell in column])


def _require_length(lengths: NDArray[Any], dim: int, name: str, first_row: int = 0) -> None:
    if (others := np.flatnonzero(lengths != dim)).size:
        before, row = f"{name} has {lengths[others[0]]} values in ", first_row + int(others[0])
        raise Fault(name, before, row, f", and {dim} in row 0").error(NotNumbers)


def _from_arrow(column: Any, name: str) -> NDArray[Any]:
    blocks: list[NDArray[Any]] = []
    rows = 0
    for lists in filter(len, getattr(column, "chunks", [column])):
        dim = blocks[0].shape[1] if blocks else len(lists[0])
        if not hasattr(lists.type, "list_size"):
            _require_length(lists.value_lengths().to_numpy(), dim, name, rows)
            values = lists.flatten()
        else:
            values = lists.values.slice(lists.offset * dim, len(lists) * dim)
        blocks.append(np.asarray(_arrow.plain(values)).reshape(len(lists), dim))
        rows += len(lists)
    empty = np.empty((0, getattr(column.type, "list_size", 1)))
    return _joined(blocks, name) if blocks else empty


def _from_polars(column: Any, name: str) -> NDArray[Any]:
    if len(column) == 0:
        return np.empty((0, getattr(column.dtype, "size", 1)))
    dim = len(column[0])
    if not hasattr(column.dtype, "size"):
        _require_length(column.list.len().to_numpy(), dim, name)
    if dim == 0:
        return np.empty((len(column), 0))
    return _joined([_flattened(chunk, dim) for chunk in column.get_chunks() if len(chunk)], name)


def _flattened(lists: Any, dim: int) -> NDArray[Any]:
    values = lists.reshape((-1,))
    if len(values) != len(lists) * dim:
        # For a slice, polars 1.34 gives the values of the whole column.
        values = lists.gather(np.arange(len(lists))).reshape((-1,))
    return np.reshape(_frames.to_numpy(values), (len(lists), dim))


def _from_cells(column: NDArray[Any], name: str) -> NDArray[Any]:
    """From an array of objects, each of which is an array or a list."""
    for row, cell in enumerate(column):
        if not isinstance(cell, list | tuple) and getattr(cell, "ndim", 0) != 1:
            raise Fault(name, f"{name} has no vector in ", row).error(NotNumbers)
        if isinstance(cell, np.ma.MaskedArray) and np.ma.is_masked(cell):
            raise in_row(name, "has a masked value", row)
    _require_length(np.fromiter(map(len, column), np.intp, len(column)), len(column[0]), name)
    return _joined([np.asarray(cell)[np.newaxis] for cell in column], name)


class _Adjacent:
    """Blocks that follow each other in memory, which NumPy reads as one array."""

    def __init__(self, blocks: list[NDArray[Any]]) -> None:
        self.blocks, first = blocks, blocks[0]
        shape = (sum(map(len, blocks)), *first.shape[1:])
        data = (_address(first), True)
        self.__array_interface__ = {**first.__array_interface__, "shape": shape, "data": data}


def _address(block: NDArray[Any]) -> int:
    return int(block.__array_interface__["data"][0])


def _joined(blocks: list[NDArray[Any]], name: str) -> NDArray[Any]:
    """One above the other, and without a copy if they already lie so."""
    first = blocks[0]
    if len(blocks) == 1:
        return first
    end = _address(first)
    for block in blocks:
        alike = block.dtype == first.dtype and block.dtype.kind in "fiu"
        if not (alike and block.flags.c_contiguous and _address(block) == end):
            size = sum(block.nbytes for block in blocks)
            _core.require_memory(size, f"joining the rows of {name}", "Pass fewer rows at a time.")
            return np.concatenate(blocks)
        end += block.nbytes
    return np.asarray(_Adjacent(blocks))
