"""From columns of coordinates to a matrix and back. A column holds a number, a list or a point."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from kswap.cli import _memory
from kswap.cli._notes import note
from kswap.cli.columns import _kinds, _values
from kswap.cli.columns._kinds import Kind
from kswap.cli.table import _geometry
from kswap.cli.table._column import Column
from kswap.cli.table._numbers import Floats, Matrix
from kswap.cli.table._table import Table
from kswap.cli.table._vectors import as_lists

_EMPTY = "; --drop-missing leaves such rows out"


def settle_decimal(table: Table, columns: Sequence[Column | None]) -> None:
    """The commas in lists and in geometry say nothing about the mark."""
    table.settle_decimal([column for column in columns if column and not _kinds.structure(column)])


def _incomplete(lists: Any) -> NDArray[np.bool_]:
    """Whether each list of an array that is not chunked is null, empty, or lacks a number."""
    lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
    lacking = pc.indices_nonzero(pc.is_null(lists.flatten(), nan_is_null=True)).to_numpy()
    gaps: NDArray[np.bool_] = lengths == 0
    gaps[np.searchsorted(lengths.cumsum(), lacking.astype(np.int64), side="right")] = True
    return gaps


def gaps(table: Table, column: Column) -> NDArray[np.bool_]:
    """Whether each row lacks a value."""
    match _kinds.structure(column):
        case Kind.GEOMETRY:
            points, other = _geometry.parse(column)
            return np.asarray(np.isnan(points).any(axis=1) & ~other)
        case Kind.VECTOR:
            return np.concatenate(list(map(_incomplete, as_lists(table, column).chunks)))
    return table.gaps(column)


def _vectors(table: Table, column: Column) -> Matrix:
    lists = Column(column.name, as_lists(table, column))
    if (lacking := gaps(table, lists)).any():
        problem = f"the list is empty or lacks a number{_EMPTY}"
        raise table.error(int(lacking.argmax()), column, problem)
    lengths = pc.list_value_length(lists.data).to_numpy()
    usual = np.bincount(lengths).argmax()
    for row in np.flatnonzero(lengths != usual)[:1]:
        raise table.error(row, column, f"{lengths[row]} numbers, but other rows have {usual}")
    numbers = pc.list_flatten(lists.data)
    # The library reads these types as they are.
    native = numbers.type in (pa.float64(), pa.float32(), pa.float16(), pa.int8(), pa.uint8())
    if not native or numbers.num_chunks > 1:
        size = numbers.nbytes if native else 8 * len(numbers)
        _memory.require(size, f"joining the rows of {column.name}")
    numbers = numbers if native else numbers.cast(pa.float64(), safe=False)
    return np.asarray(numbers.to_numpy()).reshape(len(lengths), usual)


def _locations(table: Table, column: Column) -> Floats:
    points, other = _geometry.parse(column)
    if other.any():
        problem = "this is not a point; take centroids, or choose other coordinates with --columns"
        raise table.error(int(other.argmax()), column, problem)
    for row in np.flatnonzero(np.isnan(points).any(axis=1))[:1]:
        raise table.error(row, column, f"the point is empty{_EMPTY}")
    return points


def _block(table: Table, column: Column, metric: str) -> Matrix:
    match _kinds.structure(column):
        case Kind.GEOMETRY:
            points = _locations(table, column)
            return points[:, ::-1].copy() if metric == "haversine" else points
        case Kind.VECTOR:
            return _vectors(table, column)
    return table.matrix([column])


def matrix(table: Table, columns: Sequence[Column], metric: str) -> Matrix:
    """A row for each of the table's. Under haversine a point has its latitude first."""
    for column in filter(_values.is_time, columns):
        raise ValueError(f"{table.name}: {column.name} holds dates or times, not coordinates")
    for column in (column for column in columns if column.is_categorical):
        note(f"{table.name}: {column.name} holds categories, which were measured as numbers")
    if not any(map(_kinds.structure, columns)):
        return table.matrix(columns)
    blocks = [_block(table, column, metric) for column in columns]
    return blocks[0] if len(blocks) == 1 else np.hstack(blocks)


def with_gaps(table: Table, columns: Sequence[Column]) -> Matrix:
    """The same with NaN for an empty cell or an empty point. Other text is still an error."""
    blocks = []
    for column in columns:
        if _kinds.structure(column) is Kind.VECTOR:
            raise ValueError(
                f"--ignore-missing needs numbers or points, and {column.name} holds lists"
            )
        block = np.full((len(table.rows), width(table, column)), np.nan)
        if len(present := np.flatnonzero(~gaps(table, column))):
            own = dataclasses.replace(table, columns=[column]).take(present)
            block[present] = matrix(own, own.columns, "")
        blocks.append(block)
    return np.hstack(blocks)


def width(table: Table, column: Column) -> int:
    match _kinds.structure(column):
        case Kind.GEOMETRY:
            return 2
        case Kind.VECTOR:
            return int(_vectors(table, column.take([0])).shape[1])
    return 1


def split(table: Table, columns: Sequence[Column], values: Floats) -> list[Floats]:
    """The columns of `values` that stand for each of the `columns` of a table."""
    widths = [width(table, column) for column in columns]
    return np.split(values, np.cumsum(widths)[:-1], axis=1)


def like(column: Column, values: Floats) -> Column:
    """A column of the same name and form, from its part of a matrix."""
    match _kinds.structure(column):
        case Kind.GEOMETRY:
            return _geometry.like(column, values)
        case Kind.VECTOR:
            return Column(column.name, values.tolist())
    return Column(column.name, values[:, 0].copy())
