"""`kswap cluster`."""

import dataclasses
import functools
from typing import Any

import numpy as np

import kswap
from kswap.cli._settings import ClusterSettings
from kswap.cli.columns import _points, _space
from kswap.cli.columns._kinds import MISSING, REACH
from kswap.cli.columns._space import Space
from kswap.cli.commands import _centers, _groups, _inputs, _matrix, _report, _untidy
from kswap.cli.commands._inputs import Rows
from kswap.cli.commands._report import Result
from kswap.cli.commands._wording import in_file_terms
from kswap.cli.table._column import Column
from kswap.cli.table._numbers import Floats, Matrix
from kswap.cli.table._table import Table


def described(
    rows: Rows, space: Space, centers: Floats, units: Floats | None, settings: ClusterSettings
) -> Table:
    """The table of the centers, in the units and the form of the file."""
    columns = list(map(rows.own, space.columns))
    parts = _points.split(rows.table, columns, centers * (1 if units is None else units))
    places = list(map(_points.like, columns, parts))
    table = dataclasses.replace(rows.table, columns=places, rows=np.arange(1, len(centers) + 1))
    system = _space.system(rows.table, columns)
    return _centers.described(table, Space(places, space.metric), system, units, settings)


def _coordinates(rows: Rows, space: Space, ignore_missing: bool) -> Matrix:
    if not ignore_missing:
        return rows.matrix(*space)
    columns = list(map(rows.own, space.columns))
    points = _points.with_gaps(rows.table, columns)
    for column, part in zip(columns, _points.split(rows.table, columns, points), strict=True):
        if np.isnan(part).all():
            raise ValueError(f"{rows.table.name} has no value in column {column.name!r}")
    return points


def starts(
    settings: ClusterSettings, rows: Rows, space: Space, units: Floats | None, keys: list[Column]
) -> tuple[dict[str, Any], dict[str, Table]]:
    """Most runs have no file of centers, and start sooner without its reader."""
    if settings.fixed is None and settings.init is None:
        return {}, {}
    from kswap.cli.commands import _starts

    return _starts.centers(settings, rows, space, units, keys)


def chosen(settings: ClusterSettings, table: Table) -> tuple[Space, Column | None, list[Column]]:
    """The coordinates, the weights, and the keys of `--by`."""
    asked = settings.coordinates
    if asked.lat or asked.lon or asked.metric not in (None, "euclidean", "cosine"):
        raise ValueError(
            "free centers are Euclidean or cosine; for other metrics and --lat use kswap locate"
        )
    weights, by = table.find_if(settings.weights), _groups.asked(table, settings.by)
    _matrix.refuse(table, settings, [weights, *by])
    space = _space.on_a_plane(table, asked, [weights, *by])
    for column in (column for column in by if column in space.columns):
        raise ValueError(f"{column.name} cannot be both a coordinate and the key of --by")
    return space, weights, by


def facts_of(metric: str, units: Floats | None) -> dict[str, Any]:
    """What the summary says of how the rows were measured."""
    facts: dict[str, Any] = {} if metric == "euclidean" else {"metric": metric}
    return facts if units is None else facts | {"scales": units.tolist()}


def cluster(settings: ClusterSettings, table: Table) -> Result:
    space, weights, by = chosen(settings, table)
    columns, metric = space
    rows = Rows.of(table, [*columns, weights], settings)
    points = _coordinates(rows, space, settings.ignore_missing)
    units = _inputs.scales(points, metric, settings)
    points = points if units is None else points / units
    sizes = {"size_min": settings.size_min, "size_max": settings.size_max}
    request = {"metric": metric, "power": settings.power, "weights": rows.amounts(weights), **sizes}
    request |= {"missing": "ignore" if settings.ignore_missing else None}
    request |= {"outliers": settings.outliers, **settings.search()}
    keys, groups = list(map(rows.own, by)), None
    given, tables = starts(settings, rows, space, units, keys)
    request |= given
    choice: dict[str, Any] = {}
    with in_file_terms(None, X=rows.table, **tables):
        if settings.k == "auto":
            solutions, choice = _report.chosen(kswap.choose_k(points, **request))
        elif by:
            groups = kswap.cluster_groups(points, _groups.keys(keys), settings.k, **request)
            solutions = [_groups.total(groups)]
        elif isinstance(settings.k, int):
            solutions = [kswap.cluster(points, settings.k, **request)]
        else:
            solutions = kswap.sweep(points, settings.k, **request)
    found = solutions[0]
    fitted: Any = found if groups is None else groups
    facts = facts_of(metric, units) | choice
    if any(size is not None for size in sizes.values()) and not isinstance(settings.k, list):
        facts["loads"] = fitted.loads.ravel().tolist()
    labelled = table.with_column("cluster", rows.spread(found.labels))
    places = fitted.centers.reshape(-1, points.shape[1])
    if settings.distances:
        first = 0 if groups is None else _groups.Numbered.of(keys).groups * found.k
        own = np.where(found.labels < 0, -1, first + found.labels)
        lengths = _untidy.distances(points, places, own, metric)
        labelled = labelled.with_column("distance", rows.lengths(lengths, own))
    centers = described(rows, space, places, units, settings)
    if settings.outliers is not None and not isinstance(settings.k, list):
        facts["outliers"] = int(((found.labels < 0) & ~np.isnan(points).all(axis=1)).sum())
    if settings.centers and settings.ignore_missing:
        centers = centers.with_column(MISSING, ["ignore"] * len(places))
    if settings.centers and settings.outliers:
        fits = [found] if groups is None else [fit for _, fit in groups.items()]
        reaches = np.array([fit.reach for fit in fits])
        centers = centers.with_column(REACH, reaches.repeat(found.k) * (1 + _untidy.ROUNDING))
    if groups is not None:
        facts |= {"by": [column.name for column in by], "groups": len(groups)}
        centers = _groups.with_keys(centers, rows.table, keys) if settings.centers else centers
    draw = functools.partial(_report.draw_clusters, points, units, found)
    return Result(solutions, rows, columns, weights, labelled, centers, draw, facts)
