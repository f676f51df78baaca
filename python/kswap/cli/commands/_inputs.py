"""From the flags and a table to what the library takes: rows, amounts, and their scaling."""

from __future__ import annotations

import contextlib
import functools
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from kswap.cli.columns import _points
from kswap.cli.table import _numbers
from kswap.cli.table._column import Column
from kswap.cli.table._numbers import Floats, Matrix
from kswap.cli.table._table import Table

#: A column, one number for all rows, or nothing.
Amount = Column | float | None
#: The library's names for what the command line calls otherwise.
_FLAGS = {
    "n_jobs": "--threads",
    "random_state": "--seed",
    "time_limit": "--time-limit",
    "swap_size": "--swap-size",
    "max_open": "--max-open",
    "min_loads": "--min-loads",
    "size_min": "--size-min",
    "size_max": "--size-max",
}
#: How `cluster_groups` starts a message, up to the end of the key, which is the user's own text.
_CELL = r"""(None|'(\\.|[^'\\])*'|"(\\.|[^"\\])*")"""
_GROUP = re.compile(rf"([\d,]+ groups, such as )?group ({_CELL}|\({_CELL}(, {_CELL})+\))(: )?")


def refuse(options: Namespace, flags: dict[str, str], reason: str) -> None:
    for name, flag in flags.items():
        if (value := getattr(options, name, None)) is not None and value is not False:
            raise ValueError(f"{flag} {reason}")


def refuse_coordinates(options: Namespace, which: str, names: Sequence[str]) -> None:
    """Refuses a map, and the flags with these `names`, where distances are given by id."""
    flags = {name: f"--{name}" for name in names}
    flags |= {} if isinstance(options.k, list) else {"plot": "--plot, with a single k,"}
    refuse(options, flags, f"needs coordinates, which {which}")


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
        options: Namespace,
        lacking: NDArray[np.bool_] | None = None,
    ) -> Rows:
        """With --missing, without those that lack a `needed` value, or are `lacking` another."""
        columns = [column for column in needed if isinstance(column, Column)]
        _points.settle_decimal(table, columns)
        gaps = [_points.gaps(table, column) for column in columns if options.missing]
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


def scales(points: Matrix, metric: str, options: Namespace) -> Floats | None:
    """For --standardize, the standard deviation of each column, or 1 if it has none."""
    if not options.standardize:
        return None
    if metric in ("cosine", "haversine"):
        raise ValueError(f"--standardize does not go with the {metric} metric")
    present = (values[~np.isnan(values)].astype(float) for values in points.T)
    with np.errstate(over="ignore", invalid="ignore"):
        spreads = np.array([np.std(values - values[0]) for values in present])
    return np.where((spreads > 0) & (spreads < np.inf), spreads, 1.0)


@contextlib.contextmanager
def rewording(reword: Callable[[str], str]) -> Iterator[None]:
    """Passes the library's errors and warnings through `reword`."""
    try:
        with warnings.catch_warnings(record=True) as notes:
            yield
    except ValueError as error:
        raise ValueError(reword(str(error))) from None
    for note in notes:
        warnings.warn(reword(str(note.message)), note.category, stacklevel=1)


def in_file_terms(**tables: Table) -> contextlib.AbstractContextManager[None]:
    """Rewords them in the user's names for files, flags and rows."""

    def reword(message: str) -> str:
        if group := _GROUP.match(message):
            return group[0] + reword(message[group.end() :])
        message = re.sub(r"\b(" + "|".join(_FLAGS) + r")\b=?", _flag, message)
        message = message.replace('missing="ignore"', "--ignore-missing")
        message = message.replace("its label is -1", "has no label")
        for name, table in tables.items():
            subject = rf"{name} (.* row )" if name != "X" else r"(?:X )?(.*\brow )"
            if found := re.match(rf"{subject}(\d+)", message):
                return f"{table.name} {found[1]}{table.rows[int(found[2])]}{message[found.end() :]}"
            message = table.name.join(
                re.split(rf"(?:^|(?<=of )|(?<=and )){name}\b(?= has|,|$)", message)
            )
        return message

    return rewording(reword)


def _flag(found: re.Match[str]) -> str:
    return _FLAGS[found[1]] + " " * found[0].endswith("=")
