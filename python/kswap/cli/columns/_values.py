"""What the cells of a column say about it."""

import contextlib
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kswap.cli.table import _arrow, _numbers
from kswap.cli.table._column import SAMPLE, Column
from kswap.cli.table._numbers import Floats

#: The cells that geometry and lists are told from. They may be long.
FEW = 50


def first_cells(column: Column) -> list[Any]:
    """A few of those that are not missing. It is empty if Python cannot hold them."""
    for data in (column.data[:FEW], column.data):
        empty = _numbers.are_missing(data) if column.untyped else data.is_null()
        with contextlib.suppress(ValueError, OverflowError):
            if cells := data.filter(pc.invert(empty))[:FEW].to_pylist():
                return list(cells)
    return []


def is_time(column: Column) -> bool:
    return pa.types.is_temporal(column.data.type) or column.extension == "pandas.period"


def sample(column: Column) -> Floats:
    """The finite numbers in a sample of its cells; the smaller where the decimal mark matters."""
    count = len(column.data)
    cells = column.take(np.arange(0, count, count // SAMPLE + 1)).cells()
    point, comma = (_numbers.parse_all(cells, mark).to_numpy() for mark in ".,")
    values: Floats = np.where(np.isnan(point) | (abs(comma) < abs(point)), comma, point)
    return values[np.isfinite(values)]


def is_whole(column: Column) -> bool:
    return bool((sample(column) % 1 == 0).all())


def is_distinct(column: Column) -> bool:
    return bool(pc.count_distinct(column.ids()).as_py() == len(column.data))


def looks_like_embedding(column: Column) -> bool:
    """Whether it has lists of floats without gaps, of which most are equally long."""
    if not _arrow.is_list(column.data.type) or not pa.types.is_floating(
        column.data.type.value_type
    ):
        return False
    lengths = [len(cell) for cell in first_cells(column) if None not in cell]
    return 2 * max(map(lengths.count, lengths), default=0) > len(first_cells(column))
