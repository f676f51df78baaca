"""Reads a file of centers, and what it says about how its rows are measured."""

import contextlib
import dataclasses
import json
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from kswap.cli._notes import note
from kswap.cli._settings import Coordinates, Reading
from kswap.cli.columns import _names, _points, _space
from kswap.cli.columns._kinds import COORDINATES, METRIC, MISSING, POWER, REACH, SCALE, Kind, Kinds
from kswap.cli.columns._space import Space
from kswap.cli.commands import _groups
from kswap.cli.commands._centers import usual_power
from kswap.cli.formats import _read
from kswap.cli.table._column import Column, folded
from kswap.cli.table._numbers import Floats, Matrix
from kswap.cli.table._table import Table, listed


@dataclass
class Saved:
    """A file of centers, less the column of their `numbers`."""

    table: Table
    numbers: Column
    #: Whether the file had that column, as those that kswap writes do.
    is_numbered: bool
    #: The group of each center, whose columns the table lacks too.
    owners: _groups.Owners | None = None

    @classmethod
    def read(cls, path: str, reading: Reading, by: str | None = None) -> "Saved":
        plain = Reading(decimal=reading.decimal, header=True)
        saved = cls._numbered(_read.read(path, plain, flags=["decimal"]))
        saved.table, saved.owners = _groups.split_saved(saved.table, by)
        return saved

    @classmethod
    def _numbered(cls, table: Table) -> "Saved":
        first, *rest = table.columns
        counts = Column("cluster", np.arange(len(table.rows)))
        # NPY has no names, and holds the numbers first.
        if rest and first.name == "1" and first.is_typed():
            if (table.values(first) == table.rows - 1).all():
                rest = [dataclasses.replace(c, name=str(at)) for at, c in enumerate(rest, 1)]
                return cls(dataclasses.replace(table, columns=rest), counts, True)
        elif re.fullmatch(r"cluster(_\d+)?", folded(first.name)):
            numbers = Column("cluster", table.typed(first))
            # The first version saved the cells of sites as text, even in Parquet.
            if all(c.data.type == pa.string() and not c.data.null_count for c in rest):
                rest = [dataclasses.replace(column, untyped=True) for column in rest]
            # A coordinate of a few centers may count them by chance.
            rest = [dataclasses.replace(column, is_row_number=False) for column in rest]
            return cls(dataclasses.replace(table, columns=rest), numbers, True)
        return cls(table, counts, False)

    def _stated(self, name: str) -> str | None:
        column = self.table.named(name)
        return None if column is None else column.cell(0)

    def has(self, names: list[str]) -> bool:
        """Whether flags name its columns, and not those of the new rows alone."""
        return all(name.isdecimal() or self.table.named(name) for name in names)

    def is_bare(self) -> bool:
        """Whether it has coordinates alone, without names."""
        columns = enumerate(self.table.columns, 1)
        return all(column.name == str(at) and column.is_typed() for at, column in columns)

    def scales(self) -> dict[Column, Column]:
        """For each standardized coordinate, the column of its scale."""
        found = ((c, self.table.named(SCALE.format(c.name))) for c in self.table.columns)
        scales = {column: scale for column, scale in found if scale is not None}
        return {column: scales[column] for column in self._listed() or scales if column in scales}

    def power(self, metric: str) -> float:
        if (column := self.table.named(POWER)) is None:
            return usual_power(metric)
        return float(self.table.numbers(column)[0])

    def units(self) -> Floats | None:
        """The scales of standardized centers."""
        if not (scales := list(self.scales().values())):
            return None
        units = _points.matrix(self.table, scales, "")[:1].astype(float)
        for scale, part in zip(scales, _points.split(self.table, scales, units), strict=True):
            if not (part > 0).all():
                raise self.table.error(0, scale, "must be above 0")
        return units.ravel()

    def ignores_missing(self) -> bool:
        return self.table.named(MISSING) is not None

    def reaches(self) -> Matrix | None:
        """For each center, the distance beyond which a row is an outlier; None if none is."""
        column = self.table.named(REACH)
        return None if column is None else self.table.amounts(column)

    def _listed(self) -> list[Column]:
        """The coordinates, if the file lists them."""
        if (stated := self._stated(COORDINATES)) is None:
            return []
        with contextlib.suppress(json.JSONDecodeError, RecursionError):
            if isinstance(names := json.loads(stated), list) and names:
                return [self.table.find(str(name)) for name in names]
        raise ValueError(f'{self.table.name}: {COORDINATES!r} must hold a list such as ["x", "y"]')

    def _metric(self, flags: Coordinates) -> str | None:
        stated, asked = self._stated(METRIC), "haversine" if flags.lat else flags.metric
        if stated == "matrix":
            raise ValueError(f"{self.table.name} holds sites of a matrix, without coordinates")
        if stated and asked not in (None, stated):
            conflict = f"{self.table.name} holds centers for --metric {stated}"
            if self.scales() or self._stated(COORDINATES) is None:
                raise ValueError(conflict)
            note(f"{conflict}, but {asked} was used as asked")
        return flags.metric or asked or stated

    def _guessed(self, flags: Coordinates, weights: str | None) -> Space:
        """For a file that does not list its coordinates."""
        table, asked = self.table, any(flags)
        taken = [table.named(weights)]
        kinds, metric = Kinds(table, taken), flags.metric
        numbers = kinds.of(Kind.NUMBER, Kind.CODE, Kind.CODE_OR_NUMBER, Kind.DAY)
        # Only `kswap locate` saves more than coordinates.
        are_sites, degrees = len(numbers) < len(kinds.kinds), kinds.degrees()
        if degrees and not (asked or are_sites):
            note("degrees were taken as a plane; for sites, pass --metric haversine")
        # Centers that kswap saved without the list were measured in all their numbers.
        spherical = are_sites and metric is None and any(map(_names.is_plain, degrees))
        if (
            self.is_numbered
            and numbers
            and not (spherical or flags.columns or metric == "haversine")
        ):
            space = Space(numbers, metric or "euclidean")
        else:
            metric = metric if are_sites else metric or "euclidean"
            space = _space.choose(table, flags.with_metric(metric), taken)
        if are_sites and not asked and space.metric != "haversine":
            note(
                f"the coordinates were taken to be {listed(space.columns)}; --columns names others"
            )
        return space

    def space(self, flags: Coordinates, weights: str | None) -> Space:
        """The coordinates and the metric: by the flags, as the file states, or by the rule."""
        table, metric = self.table, self._metric(flags)
        names = _space.asked_names(table, flags)
        scaled = list(self.scales())
        if scaled and names:
            raise ValueError(f"{table.name} is standardized, and so names its own columns")
        is_named = not scaled and names and self.has(names)
        if stated := [] if is_named else self._listed() or scaled:
            return Space(stated, metric or "euclidean")
        return self._guessed(flags.with_metric(metric), weights)
