"""`kswap cluster`."""

import dataclasses
import functools
from argparse import Namespace
from typing import Any

import numpy as np

import kswap
from kswap.cli.columns import _points, _space
from kswap.cli.columns._space import Space
from kswap.cli.commands import _centers, _groups, _inputs, _matrix, _report, _untidy
from kswap.cli.commands._inputs import Rows
from kswap.cli.commands._report import Result
from kswap.cli.table._numbers import Floats
from kswap.cli.table._table import Table


def _saved(
    rows: Rows, space: Space, centers: Floats, units: Floats | None, options: Namespace
) -> Table:
    """The table of the centers, in the units and the form of the file."""
    columns = list(map(rows.own, space.columns))
    parts = _points.split(rows.table, columns, centers * (1 if units is None else units))
    places = list(map(_points.like, columns, parts))
    table = dataclasses.replace(rows.table, columns=places, rows=np.arange(1, len(centers) + 1))
    system = _space.system(rows.table, columns)
    return _centers.described(table, Space(places, space.metric), system, units, options)


def cluster(options: Namespace, table: Table) -> Result:
    if options.lat or options.lon or options.metric not in (None, "euclidean", "cosine"):
        raise ValueError(
            "free centers are Euclidean or cosine; for other metrics and --lat use kswap locate"
        )
    weights = None if options.weights is None else table.find(options.weights)
    by = _groups.asked(table, options)
    _matrix.refuse(table, options, [weights, *by])
    columns, metric = space = _space.on_a_plane(table, options, [weights, *by])
    for column in (column for column in by if column in columns):
        raise ValueError(f"{column.name} cannot be both a coordinate and the key of --by")
    rows = Rows.of(table, [*columns, weights], options)
    if options.ignore_missing:
        points = _untidy.with_gaps(rows.table, list(map(rows.own, columns)))
        for column in np.array(columns)[np.isnan(points).all(axis=0)][:1]:
            raise ValueError(f"{table.name} has no value in column {column.name!r}")
    else:
        points = rows.matrix(columns, metric)
    units = _inputs.scales(points, metric, options)
    points = points if units is None else points / units
    sizes = {"size_min": options.size_min, "size_max": options.size_max}
    request = {"metric": metric, "power": options.power, "weights": rows.amounts(weights), **sizes}
    fixed = _untidy.fixed(options, table, columns, metric)
    request |= _inputs.search(options) | {
        "missing": "ignore" if options.ignore_missing else None,
        "outliers": options.outliers,
        "fixed": fixed if fixed is None or units is None else fixed / units,
    }
    keys, groups = list(map(rows.own, by)), None
    with _inputs.in_file_terms(X=rows.table):
        if by:
            groups = kswap.cluster_groups(points, _groups.keys(keys), options.k, **request)
            solutions = [_groups.total(groups)]
        elif isinstance(options.k, int):
            solutions = [kswap.cluster(points, options.k, **request)]
        else:
            solutions = kswap.sweep(points, options.k, **request)
    found = solutions[0]
    fitted: Any = found if groups is None else groups
    facts: dict[str, Any] = {} if metric == "euclidean" else {"metric": metric}
    if units is not None:
        facts["scales"] = units.tolist()
    if any(size is not None for size in sizes.values()) and isinstance(options.k, int):
        facts["loads"] = fitted.loads.ravel().tolist()
    labelled = table.with_column("cluster", rows.spread(found.labels))
    places = fitted.centers.reshape(-1, points.shape[1])
    centers = _saved(rows, space, places, units, options)
    if options.outliers is not None and isinstance(options.k, int):
        facts["outliers"] = int(((found.labels < 0) & ~np.isnan(points).all(axis=1)).sum())
    if options.centers and options.ignore_missing:
        centers = _untidy.with_missing(centers)
    if options.centers and options.outliers:
        first = found.k * _groups.Numbered.of(keys).groups.astype(np.int32) if by else 0
        labels = np.where(found.labels < 0, -1, found.labels + first)
        farthest = _untidy.farthest(points, places, labels, metric, request["weights"])
        centers = _untidy.with_reach(centers, farthest, found.k)
    if groups is not None:
        facts |= {"by": [column.name for column in by], "groups": len(groups)}
        centers = _groups.with_keys(centers, rows.table, keys) if options.centers else centers
    draw = functools.partial(_report.draw_clusters, points, units, found)
    return Result(solutions, rows, columns, weights, labelled, centers, draw, facts)
