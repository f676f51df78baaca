"""Writes into the table of `--centers` how its rows are measured."""

import dataclasses
import json

import numpy as np

from kswap.cli._notes import note
from kswap.cli._settings import ClusterSettings, FitSettings
from kswap.cli.columns import _kinds, _points
from kswap.cli.columns._kinds import COORDINATES, METRIC, POWER, SCALE, SYSTEM, Kind
from kswap.cli.columns._space import Space
from kswap.cli.formats import _maps
from kswap.cli.formats._outputs import suffix_of
from kswap.cli.table import _geometry
from kswap.cli.table._column import Column, folded
from kswap.cli.table._numbers import Floats
from kswap.cli.table._table import Table, claim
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


def _facts(space: Space, system: CoordinateSystem, settings: FitSettings) -> dict[str, object]:
    """Free centers of plain numbers need no word on their columns: they have no others."""
    facts: dict[str, object] = {} if space.metric == "euclidean" else {METRIC: space.metric}
    plain = isinstance(settings, ClusterSettings) and not any(
        _kinds.structure(column) or _kinds.is_id(column) for column in space.columns
    )
    if not space.columns:
        return facts
    if system or not plain:
        names = json.dumps([column.name for column in space.columns], ensure_ascii=False)
        facts = {METRIC: space.metric, COORDINATES: names}
    # The cosine cost of free centers is that of sites at power 1.
    is_spherical = isinstance(settings, ClusterSettings) and space.metric == "cosine"
    if settings.power != usual_power(space.metric) and not is_spherical:
        facts[POWER] = float(settings.power)
    if system:
        facts[SYSTEM] = system.shortest
    return facts


def described(
    centers: Table,
    space: Space,
    system: CoordinateSystem,
    units: Floats | None,
    settings: FitSettings,
) -> Table:
    """`centers`, with what `kswap assign` needs to measure rows as they were measured."""
    stored = _storable(centers, space.columns, suffix := suffix_of(settings.centers))
    facts = _facts(space, system, settings)
    if suffix == ".npy":
        lost = [f"--metric {space.metric}"] * (space.metric != "euclidean")
        lost += [f"--power {settings.power:g}"] * (POWER in facts)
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


def usual_power(metric: str) -> float:
    return 2 if metric == "euclidean" else 1
