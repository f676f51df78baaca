"""A column of embeddings, in which each cell is a vector, as a matrix with a row for each cell.

No library of frames is imported here: whoever holds a column has done that already.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kswap import _core, _frames


def as_array(value: Any, name: str, nulls: bool = False) -> NDArray[Any] | None:
    """The rows of such a column, or of a table with no other. None for anything else.

    With `nulls`, one inside a vector becomes NaN.
    """
    if _frames.is_table(value):
        columns = _frames.columns_of(value)
        vectors = [(label, cells) for label, cells in columns if _frames.kind_of(cells) == "vector"]
        if not vectors:
            return None
        if value.shape[1] > 1:
            raise ValueError(
                f"{name} has the column of vectors {vectors[0][0]!r} beside others; pass it alone"
            )
        value = vectors[0][1]
    if _frames.kind_of(value) != "vector":
        return None
    if _frames.is_a(value, "polars", "Series"):
        return _from_polars(value, name, nulls)
    if hasattr(getattr(value, "dtype", None), "pyarrow_dtype"):
        value = value.array.__arrow_array__()
    if _frames.is_a(value, "pyarrow", "Array", "ChunkedArray"):
        return _from_arrow(value, name, nulls)
    return _from_cells(np.asarray(value), name)


def _require_length(lengths: NDArray[Any], dim: int, name: str, first_row: int = 0) -> None:
    if (others := np.flatnonzero(lengths != dim)).size:
        row = first_row + others[0]
        raise ValueError(f"{name} has {lengths[others[0]]} values in row {row}, and {dim} in row 0")


def _refuse_null(name: str, row: int) -> None:
    raise ValueError(f"{name} has a null in row {row}")


def _from_arrow(column: Any, name: str, nulls: bool) -> NDArray[Any]:
    blocks: list[NDArray[Any]] = []
    rows = 0
    for chunk in filter(len, getattr(column, "chunks", [column])):
        lists = getattr(chunk, "storage", chunk)
        if lists.null_count:
            _refuse_null(name, rows + _first_null(lists))
        dim = blocks[0].shape[1] if blocks else len(lists[0])
        if not hasattr(lists.type, "list_size"):
            _require_length(lists.value_lengths().to_numpy(), dim, name, rows)
            values = lists.flatten()
        else:
            values = lists.values.slice(lists.offset * dim, len(lists) * dim)
        if values.null_count and not nulls:
            _refuse_null(name, rows + _first_null(values) // dim)
        blocks.append(values.to_numpy(zero_copy_only=False).reshape(len(lists), dim))
        rows += len(lists)
    empty = np.empty((0, getattr(column.type, "list_size", 1)))
    return _joined(blocks, name) if blocks else empty


def _first_null(array: Any) -> int:
    return int(array.is_null().to_numpy(zero_copy_only=False).argmax())


def _from_polars(column: Any, name: str, nulls: bool) -> NDArray[Any]:
    if column.null_count():
        _refuse_null(name, column.is_null().arg_max())
    if len(column) == 0:
        return np.empty((0, getattr(column.dtype, "size", 1)))
    dim = len(column[0])
    if not hasattr(column.dtype, "size"):
        _require_length(column.list.len().to_numpy(), dim, name)
    if dim == 0:
        return np.empty((len(column), 0))
    blocks, rows = [], 0
    for chunk in filter(len, column.get_chunks()):
        values = chunk.reshape((-1,))
        if values.null_count() and not nulls:
            _refuse_null(name, rows + values.is_null().arg_max() // dim)
        blocks.append(values.to_numpy().reshape(len(chunk), -1))
        rows += len(chunk)
    return _joined(blocks, name)


def _from_cells(cells: NDArray[Any], name: str) -> NDArray[Any]:
    """From an array of objects, each of which is an array or a list."""
    for row, cell in enumerate(cells):
        if not isinstance(cell, list | tuple) and getattr(cell, "ndim", 0) != 1:
            null = np.ndim(cell) == 0 and _frames.is_null(cell)
            raise ValueError(f"{name} has {'a null' if null else 'no vector'} in row {row}")
        if isinstance(cell, np.ma.MaskedArray) and np.ma.is_masked(cell):
            raise ValueError(f"{name} has a masked value in row {row}")
    _require_length(np.fromiter(map(len, cells), np.intp, len(cells)), len(cells[0]), name)
    return _joined([np.asarray(cell)[np.newaxis] for cell in cells], name)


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
