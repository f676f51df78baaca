"""A file's columns as they were written, and the numbers in them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kswap._fields import Matrix
from kswap.cli import _numbers

_ID_NAME = re.compile(
    r"(.*[ _-])?id|id[ _-].*|index|zip|post ?code|cluster(_\d+)?|unnamed: 0|__index_level_\d+__|"
)


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


@dataclass(eq=False)
class Column:
    name: str
    #: A list of the cells of a text file, or a NumPy or Arrow array.
    data: Any

    def texts(self) -> list[str]:
        if isinstance(self.data, list):
            return self.data
        values = self.data if isinstance(self.data, np.ndarray) else self.data.to_pylist()
        return ["" if value is None else str(value) for value in values]

    def typed(self) -> Any:
        """Its numbers, if the file stores them as such; else None."""
        if isinstance(self.data, np.ndarray):
            return self.data if self.data.dtype.kind in "iuf" else None
        if isinstance(self.data, list):
            return None
        kind = str(self.data.type)
        if kind.startswith("decimal"):
            return self.data.cast("float64").to_numpy()
        return self.data.to_numpy() if re.fullmatch(r"u?int\d+|(half)?float|double", kind) else None

    def is_numeric(self) -> bool:
        return (
            _numbers.mostly_numeric(self.data)
            if isinstance(self.data, list)
            else self.typed() is not None
        )

    def is_id(self) -> bool:
        """By its name, or as whole numbers of which some have leading zeros."""
        if _ID_NAME.fullmatch(folded(self.name)) or re.search(r"[a-z]I[dD]$", self.name):
            return True
        cells = [cell.strip() for cell in self.data] if isinstance(self.data, list) else []
        return all(map(str.isdecimal, cells)) and any(
            len(cell) > 1 and cell[0] == "0" for cell in cells
        )

    def take(self, rows: Sequence[int]) -> Column:
        listed = isinstance(self.data, list)
        return Column(
            self.name, [self.data[row] for row in rows] if listed else self.data.take(rows)
        )


@dataclass
class Dialect:
    """How a text file is written. Output follows the input, so that it opens the same way."""

    delimiter: str = ","
    decimal: str | None = None
    encoding: str = "utf-8"


@dataclass
class Table:
    name: str
    columns: list[Column]
    #: The number that a person sees beside each row: its line in a text file.
    rows: Sequence[int]
    dialect: Dialect = field(default_factory=Dialect)
    has_header: bool = True

    def error(self, row: int, column: Column, problem: str) -> ValueError:
        return ValueError(f"{self.name}, row {self.rows[row]}, column {column.name!r}: {problem}")

    def named(self, *names: str) -> Column | None:
        """The column with one of these names, in any letter case."""
        found = [column for column in self.columns if column.name in names]
        found = found or [c for c in self.columns if folded(c.name) in map(folded, names)]
        if len(found) > 1:
            places = " and ".join(str(self.columns.index(column) + 1) for column in found)
            raise ValueError(
                f"{self.name}: columns {places} both match {names[0]!r}; choose by number"
            )
        return found[0] if found else None

    def find(self, wanted: str) -> Column:
        """By name, or by number from 1."""
        column = self.named(wanted)
        if column is None and wanted.strip().isdecimal() and 1 <= int(wanted) <= len(self.columns):
            return self.columns[int(wanted) - 1]
        if column is None:
            raise ValueError(f"{self.name} has no column {wanted!r}; it has {listed(self.columns)}")
        return column

    def settle_decimal(self, columns: list[Column]) -> None:
        """Finds the decimal mark from the cells that allow only one."""
        if self.dialect.decimal is not None:
            return
        texts = [column for column in columns if column.typed() is None]
        if self.dialect.delimiter != ";" and not any("," in "".join(c.texts()) for c in texts):
            self.dialect.decimal = "."
            return
        votes, doubt = {".": 0, ",": 0}, None
        for column in texts:
            for row, cell in enumerate(column.texts()):
                point, comma = _numbers.parse(cell, "."), _numbers.parse(cell, ",")
                if point is not None and comma is not None and point != comma:
                    doubt = doubt or self.error(
                        row,
                        column,
                        f"{cell!r} could be {point:g} or {comma:g}; "
                        "pass --decimal . or --decimal ,",
                    )
                elif point != comma:
                    votes["." if comma is None else ","] += 1
                if abs(votes["."] - votes[","]) > 1000:
                    break
        if doubt and not any(votes.values()):
            raise doubt
        self.dialect.decimal = "," if votes[","] > votes["."] else "."

    def numbers(self, column: Column) -> Matrix:
        values: Matrix | None = column.typed()
        if values is None:
            values = self._parse(column)
        if not np.isfinite(values).all():
            row = int(np.isfinite(values).argmin())
            cell = column.texts()[row]
            problem = f"{cell!r} is not a number" if cell.strip() else "the cell is empty"
            if _numbers.parse(cell, "." if self.dialect.decimal == "," else ",") is not None:
                problem += f" with {self.dialect.decimal!r} as the decimal mark"
            if row == 0 and not self.has_header:
                problem += "; if this row holds names, pass --header"
            raise self.error(row, column, problem)
        return values

    def _parse(self, column: Column) -> Matrix:
        """NaN stands for any cell that is not a number."""
        cells, decimal = column.texts(), self.dialect.decimal or "."
        if decimal == "." and "_" not in "".join(cells):
            try:
                return np.array(cells, dtype=float)
            except ValueError:
                pass
        return np.array([_numbers.parse(cell, decimal) for cell in cells], dtype=float)

    def amounts(self, column: Column) -> Matrix:
        values = self.numbers(column)
        if (values < 0).any():
            raise self.error(int((values < 0).argmax()), column, "must not be negative")
        return values


def listed(columns: Sequence[Column], most: int = 12) -> str:
    rest = f" and {len(columns) - most} more" if len(columns) > most else ""
    return ", ".join(column.name or "(unnamed)" for column in columns[:most]) + rest
