"""From the flags and a table to what the library takes: coordinates, amounts, and their scaling."""

from __future__ import annotations

import contextlib
import functools
import re
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from kswap._fields import Floats, Matrix
from kswap._names import LATITUDE, LONGITUDE, geographic_axes
from kswap.cli import _numbers
from kswap.cli._column import Column, folded
from kswap.cli._table import Table, claim, listed

#: A column, one number for all rows, or nothing.
Amount = Column | float | None
#: The columns that tell `kswap assign` how saved centers are measured.
SCALE, METRIC = "scale of {}", "distance metric"
#: The library's names for what the command line calls otherwise.
_FLAGS = {
    "n_jobs": "--threads",
    "random_state": "--seed",
    "time_limit": "--time-limit",
    "swap_size": "--swap-size",
    "max_open": "--max-open",
    "size_min": "--size-min",
    "size_max": "--size-max",
}


@dataclass
class Rows:
    """The rows of a table that take part."""

    whole: Table
    #: Their positions; None for all.
    kept: NDArray[np.intp] | None
    table: Table

    @classmethod
    def of(cls, table: Table, needed: Sequence[Amount], options: Namespace) -> Rows:
        columns = [column for column in needed if isinstance(column, Column)]
        table.settle_decimal(columns)
        kept = table.complete_rows(columns) if options.missing else None
        if kept is None or len(kept) == len(table.rows):
            return cls(table, None, table)
        return cls(table, kept, table.take(kept))

    @functools.cached_property
    def _own(self) -> dict[Column, Column]:
        return dict(zip(self.whole.columns, self.table.columns, strict=True))

    def own(self, column: Column) -> Column:
        return self._own[column]

    def matrix(self, columns: Sequence[Column]) -> Matrix:
        return self.table.matrix(list(map(self.own, columns)))

    def amounts(self, amount: Amount, infinite: bool = False) -> Any:
        return (
            self.table.amounts(self.own(amount), infinite) if isinstance(amount, Column) else amount
        )

    def spread(self, positions: NDArray[Any]) -> Any:
        """A position for each row of the whole table; null where it has none, or a negative one."""
        spread = positions
        if self.kept is not None:
            spread = np.full(len(self.whole.rows), -1, positions.dtype)
            spread[self.kept] = positions
        return pa.array(spread, mask=spread < 0)


def search(options: Namespace) -> dict[str, Any]:
    shared = {name: getattr(options, name) for name in ("gap", "time_limit", "effort", "swap_size")}
    return {
        **shared,
        "random_state": options.seed,
        "n_jobs": options.threads,
        "verbose": sys.stderr.isatty(),
    }


def amount(table: Table, asked: str | None, options: Namespace) -> Amount:
    if asked is None:
        return None
    number = None if table.named(asked) else _numbers.parse(asked, options.decimal or ".")
    return table.find(asked) if number is None else number


def name_of(amount: Amount) -> str | float | None:
    return amount.name if isinstance(amount, Column) else amount


def coordinates(table: Table, asked: str | None, others: Sequence[Amount]) -> list[Column]:
    if asked is not None:
        return [table.find(name) for name in ([asked] if table.named(asked) else asked.split(","))]
    found = [c for c in table.columns if c not in others and c.is_numeric() and not c.is_id()]
    if not found:
        raise ValueError(
            f"{table.name} has no numeric column to use; choose with --columns from "
            f"{listed(table.columns)}"
        )
    return found


def geographic(table: Table, options: Namespace) -> list[Column] | None:
    """Latitude and longitude, if they were asked for or nothing else was."""
    if options.lat or options.lon:
        if (
            not (options.lat and options.lon)
            or options.columns
            or options.metric not in (None, "haversine")
        ):
            raise ValueError("--lat and --lon go together, and instead of --columns and --metric")
        return [table.find(options.lat), table.find(options.lon)]
    if options.columns or options.metric not in (None, "haversine"):
        return None
    latitude, longitude = table.named(*LATITUDE), table.named(*LONGITUDE)
    return [latitude, longitude] if latitude and longitude else None


def space(table: Table, options: Namespace, others: Sequence[Amount]) -> tuple[list[Column], str]:
    """The coordinates of sites or clients, and their metric."""
    if found := geographic(table, options):
        return found, "haversine"
    columns, metric = coordinates(table, options.columns, others), options.metric or "euclidean"
    if metric == "haversine" and len(columns) == 2:
        columns = [columns[at] for at in geographic_axes([c.name for c in columns]) or (0, 1)]
    return columns, metric


def alike(table: Table, columns: list[Column], metric: str, options: Namespace) -> list[Column]:
    """The same coordinates in another table."""
    found = geographic(table, options) if metric == "haversine" else None
    return found or [table.find(column.name) for column in columns]


def scales(points: Matrix, metric: str, options: Namespace) -> Floats | None:
    """For --standardize, the standard deviation of each column, or 1 if it has none."""
    if not options.standardize:
        return None
    if metric in ("cosine", "haversine"):
        raise ValueError(f"--standardize does not go with the {metric} metric")
    with np.errstate(over="ignore", invalid="ignore"):
        spreads = np.array([np.std(values - values[0], dtype=float) for values in points.T])
    return np.where((spreads > 0) & (spreads < np.inf), spreads, 1.0)


def described(centers: Table, columns: list[Column], metric: str, units: Floats | None) -> Table:
    """`centers`, with what `kswap assign` needs to measure rows as they were measured."""
    count, taken = len(centers.rows), {folded(column.name) for column in centers.columns}
    added = [
        Column(claim(SCALE.format(column.name), taken), np.full(count, unit))
        for column, unit in zip(columns, () if units is None else units, strict=False)
    ]
    centers = replace(centers, columns=[*centers.columns, *added])
    return centers if metric == "euclidean" else centers.with_column(METRIC, [metric] * count)


@contextlib.contextmanager
def in_file_terms(**tables: Table) -> Iterator[None]:
    """Rewrites the library's errors, in the user's names for files, flags and rows."""
    try:
        yield
    except ValueError as error:
        message = re.sub(r"\b(" + "|".join(_FLAGS) + r")\b=?", _flag, str(error))
        for name, table in tables.items():
            subject = rf"{name} (.* row )" if name != "X" else r"(?:X )?(.*\brow )"
            if found := re.match(rf"{subject}(\d+)", message):
                row = table.rows[int(found[2])]
                raise ValueError(f"{table.name} {found[1]}{row}{message[found.end() :]}") from None
            message = table.name.join(
                re.split(rf"(?:^|(?<=of )|(?<=and )){name}\b(?= has|,|$)", message)
            )
        raise ValueError(message) from None


def _flag(found: re.Match[str]) -> str:
    return _FLAGS[found[1]] + " " * found[0].endswith("=")
