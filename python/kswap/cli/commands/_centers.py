"""The file of `--centers`: what it says about how its rows are measured, written and read back."""

import contextlib
import dataclasses
import json
import re
from argparse import Namespace
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from kswap.cli._notes import note
from kswap.cli.columns import _kinds, _points, _space
from kswap.cli.columns._kinds import COORDINATES, METRIC, POWER, SCALE, SYSTEM, Kind, Kinds
from kswap.cli.columns._space import Space
from kswap.cli.commands import _groups
from kswap.cli.formats import _maps, _read
from kswap.cli.formats._outputs import suffix_of
from kswap.cli.table import _geometry
from kswap.cli.table._column import Column, folded
from kswap.cli.table._numbers import Floats
from kswap.cli.table._table import Table, claim, listed
from kswap.geo import CoordinateSystem


def _storable(centers: Table, columns: list[Column], suffix: str) -> Table:
    """With lists and geometry among the coordinates in a form that the format can hold."""
    stored: list[Column] = []
    for column in centers.columns:
        kind = _kinds.structure(column) if column in columns else None
        if kind and suffix == ".npy":
            stored += [Column(column.name, v) for v in _points.matrix(centers, [column], "").T]
        elif (
            kind is Kind.GEOMETRY
            and not column.untyped
            and suffix not in (".parquet", ".pq", *_maps.SUFFIXES)
        ):
            stored.append(
                _geometry.as_text(column.name, _geometry.parse(column, _geometry.WHOLE)[0])
            )
        else:
            stored.append(column)
    return dataclasses.replace(centers, columns=stored)


def _scales(centers: Table, columns: list[Column], units: Floats) -> list[Column]:
    parts = _points.split(centers, columns, np.tile(units, (len(centers.rows), 1)))
    return [
        Column(SCALE.format(column.name), part.tolist() if part.shape[1] > 1 else part[:, 0].copy())
        for column, part in zip(columns, parts, strict=True)
    ]


def _facts(space: Space, system: CoordinateSystem, options: Namespace) -> dict[str, object]:
    """Free centers of plain numbers need no word on their columns: they have no others."""
    facts: dict[str, object] = {} if space.metric == "euclidean" else {METRIC: space.metric}
    plain = options.command == "cluster" and not any(
        _kinds.structure(column) or _kinds.is_id(column) for column in space.columns
    )
    if not space.columns:
        return facts
    if system or not plain:
        names = json.dumps([column.name for column in space.columns], ensure_ascii=False)
        facts = {METRIC: space.metric, COORDINATES: names}
    # The cosine cost of free centers is that of sites at power 1.
    is_spherical = options.command == "cluster" and space.metric == "cosine"
    if options.power != _usual_power(space.metric) and not is_spherical:
        facts[POWER] = float(options.power)
    if system:
        facts[SYSTEM] = system.shortest
    return facts


def described(
    centers: Table, space: Space, system: CoordinateSystem, units: Floats | None, options: Namespace
) -> Table:
    """`centers`, with what `kswap assign` needs to measure rows as they were measured."""
    stored = _storable(centers, space.columns, suffix := suffix_of(options.centers))
    facts = _facts(space, system, options)
    if suffix == ".npy":
        lost = [f"--metric {space.metric}"] * (space.metric != "euclidean")
        lost += [f"--power {options.power:g}"] * (POWER in facts)
        if lost and space.columns:
            note(f"NPY cannot hold how centers are measured; give kswap assign {' '.join(lost)}")
        return stored
    # Sites may come from an earlier file of centers, whose description no longer holds.
    stale = set(_kinds.descriptions(centers)) - set(space.columns)
    kept = [column for column in stored.columns if column not in stale]
    added = [] if units is None else _scales(centers, space.columns, units)
    added += [Column(name, [fact] * len(centers.rows)) for name, fact in facts.items()]
    taken = {folded(column.name) for column in kept}
    for column in added:
        column.name = claim(column.name, taken)
    return dataclasses.replace(centers, columns=kept + added)


def _usual_power(metric: str) -> float:
    return 2 if metric == "euclidean" else 1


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
    def read(cls, options: Namespace) -> "Saved":
        plain = {"header": True, "sheet": None, "encoding": None, "delimiter": None}
        saved = cls._numbered(_read.read(options.saved, options, **plain))
        saved.table, saved.owners = _groups.split_saved(saved.table, options)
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
            return _usual_power(metric)
        return float(self.table.numbers(column)[0])

    def _listed(self) -> list[Column]:
        """The coordinates, if the file lists them."""
        if (stated := self._stated(COORDINATES)) is None:
            return []
        with contextlib.suppress(json.JSONDecodeError, RecursionError):
            if isinstance(names := json.loads(stated), list) and names:
                return [self.table.find(str(name)) for name in names]
        raise ValueError(f'{self.table.name}: {COORDINATES!r} must hold a list such as ["x", "y"]')

    def _metric(self, options: Namespace) -> str | None:
        stated, asked = self._stated(METRIC), "haversine" if options.lat else options.metric
        if stated == "matrix":
            raise ValueError(f"{self.table.name} holds sites of a matrix, without coordinates")
        if stated and asked not in (None, stated):
            conflict = f"{self.table.name} holds centers for --metric {stated}"
            if self.scales() or self._stated(COORDINATES) is None:
                raise ValueError(conflict)
            note(f"{conflict}, but {asked} was used as asked")
        return options.metric or asked or stated

    def _guessed(self, options: Namespace) -> Space:
        """For a file that does not list its coordinates."""
        table, asked = self.table, _space.is_asked(options)
        taken = [options.weights and table.named(options.weights)]
        kinds, metric = Kinds(table, taken), options.metric
        numbers = kinds.of(Kind.NUMBER, Kind.CODE, Kind.CODE_OR_NUMBER, Kind.DAY)
        # Only `kswap locate` saves more than coordinates.
        are_sites, degrees = len(numbers) < len(kinds.kinds), kinds.degrees()
        if degrees and not (asked or are_sites):
            note("degrees were taken as a plane; for sites, pass --metric haversine")
        # Centers that kswap saved without the list were measured in all their numbers.
        spherical = are_sites and metric is None and any(map(_kinds.is_plain, degrees))
        if (
            self.is_numbered
            and numbers
            and not (spherical or options.columns or metric == "haversine")
        ):
            space = Space(numbers, metric or "euclidean")
        else:
            metric = metric if are_sites else metric or "euclidean"
            space = _space.choose(table, _space.with_metric(options, metric), taken)
        if are_sites and not asked and space.metric != "haversine":
            note(
                f"the coordinates were taken to be {listed(space.columns)}; --columns names others"
            )
        return space

    def space(self, options: Namespace) -> Space:
        """The coordinates and the metric: by the flags, as the file states, or by the rule."""
        table, metric = self.table, self._metric(options)
        names = _space.asked_names(table, options)
        scaled = list(self.scales())
        if scaled and names:
            raise ValueError(f"{table.name} is standardized, and so names its own columns")
        if stated := scaled or ([] if names and self.has(names) else self._listed()):
            return Space(stated, metric or "euclidean")
        return self._guessed(_space.with_metric(options, metric))
