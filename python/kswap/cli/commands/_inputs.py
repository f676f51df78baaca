"""From the flags and a table to what the library takes: rows, amounts, and their scaling."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from kswap.cli._settings import FitSettings, Settings
from kswap.cli.columns import _points
from kswap.cli.table import _numbers
from kswap.cli.table._column import Column
from kswap.cli.table._numbers import Floats, Matrix
from kswap.cli.table._table import Table

#: A column, one number for all rows, or nothing.
Amount = Column | float | None


@dataclass
class Rows:
    """The rows of a table that take part."""

    whole: Table
    #: Their positions; None for all.
    kept: NDArray[np.intp] | None
    table: Table

    @classmethod
    def of(
        cls,
        table: Table,
        needed: Sequence[Amount],
        settings: Settings,
        lacking: NDArray[np.bool_] | None = None,
    ) -> Rows:
        """--drop-missing leaves out those that lack a `needed` value, or are `lacking` another."""
        columns = [column for column in needed if isinstance(column, Column)]
        _points.settle_decimal(table, columns)
        gaps = [_points.gaps(table, column) for column in columns if settings.drop_missing]
        kept = np.flatnonzero(table.without(gaps if lacking is None else [*gaps, lacking]))
        if len(kept) == len(table.rows):
            return cls(table, None, table)
        return cls(table, kept, table.take(kept))

    def positions(self) -> NDArray[np.intp]:
        return np.arange(len(self.whole.rows)) if self.kept is None else self.kept

    @functools.cached_property
    def _own(self) -> dict[Column, Column]:
        return dict(zip(self.whole.columns, self.table.columns, strict=True))

    def own(self, column: Column) -> Column:
        return self._own[column]

    def matrix(self, columns: Sequence[Column], metric: str) -> Matrix:
        return _points.matrix(self.table, list(map(self.own, columns)), metric)

    def amounts(self, amount: Amount, infinite: bool = False) -> Any:
        if isinstance(amount, Column):
            return self.table.amounts(self.own(amount), infinite)
        return amount

    def spread(self, positions: NDArray[Any]) -> Any:
        """A position for each row of the whole table; null where it has none, or a negative one."""
        spread = positions
        if self.kept is not None:
            spread = np.full(len(self.whole.rows), -1, positions.dtype)
            spread[self.kept] = positions
        return pa.array(spread, mask=spread < 0)

    def lengths(self, distances: Floats, labels: NDArray[Any]) -> Any:
        """The column of `--distances`, which is null where a row has no label."""
        return self.spread(np.where(labels < 0, -1, distances))


def amount(table: Table, asked: str | None, settings: Settings) -> Amount:
    if asked is None:
        return None
    number = None if table.named(asked) else _numbers.parse(asked, settings.reading.decimal or ".")
    return table.find(asked) if number is None else number


def name_of(amount: Amount) -> str | float | None:
    return amount.name if isinstance(amount, Column) else amount


def is_scaled(metric: str, settings: FitSettings) -> bool:
    if settings.standardize and metric in ("cosine", "haversine", "gower", "hamming"):
        raise ValueError(f"--standardize does not go with the {metric} metric")
    return settings.standardize


def usable(spreads: Floats) -> Floats:
    return np.where((spreads > 0) & (spreads < np.inf), spreads, 1.0)


def scales(points: Matrix, metric: str, settings: FitSettings) -> Floats | None:
    """For --standardize, the standard deviation of each column, or 1 if it has none."""
    if not is_scaled(metric, settings):
        return None
    present = (values[~np.isnan(values)].astype(float) for values in points.T)
    with np.errstate(over="ignore", invalid="ignore"):
        return usable(np.array([np.std(values - values[0]) for values in present]))
