"""`--metric gower` and `--metric hamming`, whose columns may hold categories and empty cells."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kswap.cli._settings import Coordinates
from kswap.cli.columns import _kinds, _points
from kswap.cli.columns._kinds import COORDINATES, SCALE, Kind, Kinds
from kswap.cli.columns._space import Space, asked_names
from kswap.cli.columns._values import is_time
from kswap.cli.commands._inputs import Rows
from kswap.cli.commands._saved import Saved
from kswap.cli.table._column import Column
from kswap.cli.table._table import Table, listed

METRICS = ("gower", "hamming")
_QUANTITIES = Kind.NUMBER, Kind.CODE_OR_NUMBER, Kind.DAY


def choose(table: Table, asked: Coordinates, taken: Sequence[object]) -> Space:
    """By `--columns`, and else all but ids, names, dates, lists and those with another role."""
    assert asked.metric is not None
    columns = list(map(table.find, asked_names(table, asked)))
    for column in filter(_kinds.structure, columns):
        raise ValueError(f"{table.name}: {column.name} holds lists or points, not values")

    def describes(column: Column) -> bool:
        names_rows = len(pc.unique(column.keys())) == len(table.rows) > 2
        return column.is_numeric() or not (names_rows or is_time(column))

    found = Kinds(table, taken).of(*_QUANTITIES, Kind.CODE, Kind.TEXT)
    if not (columns := columns or list(filter(describes, found))):
        raise ValueError(f"{table.name} has no column to use; choose from {listed(table.columns)}")
    return Space(columns, asked.metric)


def _values(table: Table, column: Column, is_number: bool) -> Any:
    if is_number:
        return _points.with_gaps(table, [column])[:, 0].astype(float)
    # Some formats write the category 1 as 1.0.
    cells = pc.replace_substring_regex(column.keys(), r"^(-?\d+)\.0$", r"\1")
    is_empty = pc.or_(pc.equal(cells, ""), pc.is_null(column.data, nan_is_null=True))
    return pc.if_else(is_empty, None, cells)


def _read(table: Table, columns: list[Column], names: list[str], are_numbers: list[bool]) -> Any:
    _points.settle_decimal(table, list(itertools.compress(columns, are_numbers)))
    return pa.table(
        [_values(table, *pair) for pair in zip(columns, are_numbers, strict=True)], names
    )


def read(rows: Rows, space: Space) -> Any:
    """As the library's table, in which a number is a float and a category is text."""
    are_numbers = [
        space.metric == "gower" and not c.is_categorical and _kinds.kind_of(c) in _QUANTITIES
        for c in space.columns
    ]
    columns = list(map(rows.own, space.columns))
    if space.metric == "hamming":
        for column in columns:
            for row in pc.indices_nonzero(_values(rows.table, column, False).is_null())[:1]:
                raise rows.table.error(
                    row.as_py(), column, "the cell is empty; --metric gower takes such rows"
                )
    return _read(rows.table, columns, [column.name for column in columns], are_numbers)


def like(other: Any, table: Table, columns: list[Column]) -> Any:
    """With the names and the types of an `other` table of the library's."""
    return _read(
        table, columns, other.column_names, [kind == pa.float64() for kind in other.schema.types]
    )


def with_ranges(centers: Table, tables: list[Any]) -> Table:
    """Each number has its range over these tables of the library's as its scale."""
    joined = pa.concat_tables(tables)
    for name, column in zip(joined.column_names, joined.columns, strict=True):
        if column.type == pa.float64():
            low, high = (end.reduce(column.to_numpy()) for end in (np.fmin, np.fmax))
            centers = centers.with_column(
                SCALE.format(name), np.full(len(centers.rows), np.nan_to_num(high - low))
            )
    return centers


def saved_medoids(saved: Saved, space: Space) -> tuple[Any, dict[str, Any] | None]:
    """As the library's table, and the `metric_params` that hold the ranges of their fit."""
    scales, names = saved.scales(), [column.name for column in space.columns]
    if space.metric == "gower" and saved.table.named(COORDINATES) is None:
        raise ValueError(
            f"{saved.table.name} lacks the ranges that kswap locate --metric gower saves"
        )
    ranges = {column.name: saved.table.numbers(scale)[0] for column, scale in scales.items()}
    medoids = _read(saved.table, space.columns, names, [c in scales for c in space.columns])
    return medoids, {"ranges": ranges} if ranges else None
