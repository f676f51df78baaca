"""A file's columns, and the numbers in them."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from kswap.cli.table import _numbers
from kswap.cli.table._column import Column, folded, holds
from kswap.cli.table._numbers import Matrix

#: The decimal mark is settled once it leads by this many cells, which are read so many at a time.
VOTES = 1000
BALLOT = 20_000
#: The most columns that are turned into numbers at once. Each takes memory meanwhile.
PARSERS = 4


@dataclass
class Dialect:
    """How a text file is written. Output follows the input, so that it opens the same way."""

    delimiter: str = ","
    decimal: str | None = None
    encoding: str = "utf-8"
    #: Whether no flag and no cell spoke for the decimal mark.
    assumed: bool = False
    #: Whether it is a workbook, in which control characters stand as escapes.
    has_escapes: bool = False


@dataclass
class Table:
    name: str
    columns: list[Column]
    #: The number that a person sees beside each row: its line in a text file.
    rows: NDArray[np.intp]
    dialect: Dialect = field(default_factory=Dialect)
    has_header: bool = True
    #: Whether it is only some rows of the input, so that none of them need take part.
    is_part: bool = False

    def error(self, row: int, column: Column, problem: str) -> ValueError:
        return ValueError(f"{self.name}, row {self.rows[row]}, column {column.name!r}: {problem}")

    @functools.cached_property
    def _by_name(self) -> dict[str, list[Column]]:
        """The columns must have their final names before the first look-up."""
        found: dict[str, list[Column]] = {}
        for column in self.columns:
            found.setdefault(folded(column.name), []).append(column)
        return found

    def named(self, name: str | None) -> Column | None:
        """The column with this name, in any letter case."""
        found = [] if name is None else self._by_name.get(folded(name), [])
        found = [column for column in found if column.name == name] or found
        if len(found) > 1:
            places = " and ".join(str(self.columns.index(column) + 1) for column in found)
            raise ValueError(f"{self.name}: columns {places} both match {name!r}; choose by number")
        return found[0] if found else None

    def find(self, wanted: str) -> Column:
        """By name, or by number from 1."""
        column = self.named(wanted)
        number = int(wanted) if wanted.strip().isdecimal() and len(wanted) < 20 else 0
        if column is None and 1 <= number <= len(self.columns):
            return self.columns[number - 1]
        if column is None:
            raise ValueError(f"{self.name} has no column {wanted!r}; it has {listed(self.columns)}")
        return column

    def find_if(self, wanted: str | None) -> Column | None:
        """The same for a flag that may not have been given."""
        return None if wanted is None else self.find(wanted)

    def split(self, names: str | None) -> list[str]:
        """The names in a flag's list, unless all of it is the name of one column."""
        return [] if names is None else [names] if self.named(names) else names.split(",")

    def take(self, rows: Any) -> Table:
        columns = [column.take(rows) for column in self.columns]
        return dataclasses.replace(self, columns=columns, rows=self.rows[rows])

    def with_column(self, name: str, data: Any, first: bool = False) -> Table:
        """One more column, under a name that the table does not have yet."""
        added = Column(claim(name, set(self._by_name)), data)
        columns = [added, *self.columns] if first else [*self.columns, added]
        return dataclasses.replace(self, columns=columns)

    def settle_decimal(self, columns: Sequence[Column | None]) -> None:
        """Finds the decimal mark from the cells that allow only one."""
        if self.dialect.decimal is not None:
            return
        texts = [column for column in columns if column and not column.is_typed()]
        if self.dialect.delimiter != ";" and not any(holds(c.cells(), ",") for c in texts):
            self.dialect.decimal, self.dialect.assumed = ".", True
            return
        lead, voted, doubt = 0, False, None
        for column in texts:
            cells = column.cells()
            for start in range(0, len(cells), BALLOT):
                part = cells[start : start + BALLOT]
                point, comma = (_numbers.parse_all(part, mark).to_numpy() for mark in ".,")
                votes = np.isfinite(comma).astype(int) - np.isfinite(point)
                lead, voted = lead + int(votes.sum()), voted or votes.any()
                for row in np.flatnonzero((point < comma) | (point > comma))[:1]:
                    readings = f"could be {point[row]:g} or {comma[row]:g}"
                    problem = f"{part[row].as_py()!r} {readings}; pass --decimal . or --decimal ,"
                    doubt = doubt or self.error(start + row, column, problem)
                if abs(lead) > VOTES:
                    break
        if doubt and not voted:
            raise doubt
        self.dialect.decimal, self.dialect.assumed = "," if lead > 0 else ".", not voted

    def values(self, column: Column) -> Matrix:
        """NaN stands for any cell that is not a number."""
        data = column.data
        if not column.is_typed():
            data = _numbers.parse_all(column.cells(), self.dialect.decimal or ".")
        values: Matrix = (
            data.cast("float64") if pa.types.is_decimal(data.type) else data
        ).to_numpy()
        return values

    def numbers(self, column: Column, infinite: bool = False) -> Matrix:
        values = self.values(column)
        usable = values > -np.inf if infinite else np.isfinite(values)
        if not usable.all():
            row = int(usable.argmin())
            cell = column.cell(row)
            problem = f"{cell!r} is not a number" if cell.strip() else "the cell is empty"
            if _numbers.parse(cell, "." if self.dialect.decimal == "," else ",") is not None:
                problem += f" with {self.dialect.decimal!r} as the decimal mark"
            if row == 0 and not self.has_header:
                problem += "; if this row holds names, pass --header"
            elif _numbers.are_missing(pa.array([cell]))[0].as_py():
                problem += "; --drop-missing leaves such rows out"
            raise self.error(row, column, problem)
        return values

    def amounts(self, column: Column, infinite: bool = False) -> Matrix:
        values = self.numbers(column, infinite)
        if (values < 0).any():
            raise self.error(int((values < 0).argmax()), column, "must not be negative")
        return values

    def matrix(self, columns: Sequence[Column]) -> Matrix:
        single = all(column.data.type in (pa.float16(), pa.float32()) for column in columns)
        matrix = np.empty((len(self.rows), len(columns)), np.float32 if single else np.float64)

        def fill(place: int) -> None:
            matrix[:, place] = self.numbers(columns[place])

        with ThreadPoolExecutor(min(pa.cpu_count(), PARSERS)) as pool:
            list(pool.map(fill, range(len(columns))))
        return matrix

    def gaps(self, column: Column) -> NDArray[np.bool_]:
        """Whether each row lacks a value."""
        if column.is_typed():
            return np.asarray(np.isnan(self.values(column)))
        return np.asarray(_numbers.are_missing(column.cells()).to_numpy())

    def without(self, gaps: Sequence[NDArray[np.bool_]]) -> NDArray[np.bool_]:
        """Whether each row has none of these gaps."""
        complete = ~functools.reduce(np.logical_or, gaps, np.zeros(len(self.rows), bool))
        if not complete.any() and not self.is_part:
            raise all_empty(self.name)
        return complete

    def typed(self, column: Column) -> Any:
        """For a file with types: numbers where all cells are, and nothing is lost by it."""
        if not column.untyped or not column.is_numeric():
            return column.data
        cells = pc.utf8_trim_whitespace(column.data)
        # Leading zeros or a plus mark a code, as do more digits than a float holds.
        if pc.any(pc.match_substring_regex(cells, r"^(0\d|\+\d+$|\d{16,}$)")).as_py():
            return column.data
        # 1,234 could be either of two numbers.
        if self.dialect.assumed and holds(cells, ","):
            return column.data
        numbers = _numbers.parse_all(cells, self.dialect.decimal or ".")
        if not pc.all(_numbers.are_missing(cells.filter(numbers.is_null())), min_count=0).as_py():
            return column.data
        whole = not holds(cells, f"{self.dialect.decimal or '.'}eEiInN")
        return (
            numbers.cast(pa.int64())
            if whole and pc.max(pc.abs(numbers)).as_py() < 2**53
            else numbers
        )


def all_empty(name: str) -> ValueError:
    return ValueError(f"every row of {name} has an empty cell; choose with --columns")


def claim(name: str, taken: set[str]) -> str:
    """`name`, numbered if it is among the folded names `taken`, which it then joins."""
    names = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(2)))
    free = next(name for name in names if folded(name) not in taken)
    taken.add(folded(free))
    return free


def joined(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def listed(columns: Sequence[Column]) -> str:
    return joined([column.name or "(unnamed)" for column in columns])
