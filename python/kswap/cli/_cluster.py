"""`kswap cluster`, and `kswap assign`, which labels new rows from the centers that it saved."""

import dataclasses
import functools
import re
import warnings
from argparse import Namespace
from typing import Any

import numpy as np

import kswap
from kswap._fields import Floats, Matrix
from kswap.cli import _inputs, _read
from kswap.cli._column import Column, folded
from kswap.cli._inputs import METRIC, SCALE, Rows
from kswap.cli._report import Result
from kswap.cli._table import Table, listed


def _draw(points: Matrix, units: Floats | None, solution: kswap.Solution, ax: Any) -> None:
    """In the file's units if they are the axes, and else as the rows were measured."""
    if units is None or points.shape[1] > 2:
        kswap.plot.clusters(points, solution, ax)
        return
    assert solution.centers is not None
    kswap.plot.clusters(
        points * units, dataclasses.replace(solution, centers=solution.centers * units), ax
    )
    ax.set_aspect("auto")


def cluster(options: Namespace, table: Table) -> Result:
    metric = options.metric or "euclidean"
    if options.lat or options.lon or metric not in ("euclidean", "cosine"):
        raise ValueError(
            "free centers are Euclidean or cosine; for other metrics and --lat use kswap locate"
        )
    weights = None if options.weights is None else table.find(options.weights)
    columns = _inputs.coordinates(table, options.columns, [weights])
    rows = Rows.of(table, [*columns, weights], options)
    points = rows.matrix(columns)
    units = _inputs.scales(points, metric, options)
    points = points if units is None else points / units
    sizes = {"size_min": options.size_min, "size_max": options.size_max}
    request = {"metric": metric, "power": options.power, "weights": rows.amounts(weights), **sizes}
    request |= _inputs.search(options)
    with _inputs.in_file_terms(X=rows.table):
        if isinstance(options.k, int):
            solutions = [kswap.cluster(points, options.k, **request)]
        else:
            solutions = kswap.sweep(points, options.k, **request)
    found = solutions[0]
    assert found.centers is not None
    pairs = zip(columns, (found.centers * (1 if units is None else units)).T, strict=True)
    places = [Column(column.name, np.ascontiguousarray(values)) for column, values in pairs]
    centers = dataclasses.replace(table, columns=places, rows=np.arange(1, found.k + 1))
    facts: dict[str, Any] = {} if metric == "euclidean" else {"metric": metric}
    if units is not None:
        facts["scales"] = units.tolist()
    if any(size is not None for size in sizes.values()) and isinstance(options.k, int):
        facts["loads"] = np.asarray(found.loads).tolist()
    labelled = table.with_column("cluster", rows.spread(found.labels))
    centers = _inputs.described(centers, columns, metric, units)
    draw = functools.partial(_draw, points, units, found)
    return Result(solutions, rows, columns, weights, labelled, centers, draw, facts)


def _saved(options: Namespace) -> tuple[Table, Column]:
    """The saved centers, and their numbers."""
    saved = _read.read(
        options.saved, options, header=True, sheet=None, encoding=None, delimiter=None
    )
    first = saved.columns[0]
    # NPY has no names, and holds the numbers first.
    counted = (
        first.name == "1" and first.is_typed() and (saved.values(first) == saved.rows - 1).all()
    )
    if counted and len(saved.columns) > 1:
        for place, column in enumerate(saved.columns[1:], 1):
            column.name = str(place)
        first = Column("cluster", saved.rows - 1)
    elif not re.fullmatch(r"cluster(_\d+)?", folded(first.name)):
        return saved, Column("cluster", np.arange(len(saved.rows)))
    return dataclasses.replace(saved, columns=saved.columns[1:]), Column(
        "cluster", saved.typed(first)
    )


def _space(saved: Table, options: Namespace) -> tuple[list[Column], str, list[Column]]:
    """The coordinates of saved centers, their metric, and the columns of their scales, if any."""
    pairs = [(column, saved.named(SCALE.format(column.name))) for column in saved.columns]
    scaled = {column: scale for column, scale in pairs if scale is not None}
    if stated := saved.named(METRIC):
        if options.metric not in (None, stated.cell(0)):
            raise ValueError(f"{saved.name} holds centers for --metric {stated.cell(0)}")
        options = Namespace(**vars(options) | {"metric": stated.cell(0)})
    if scaled:
        if options.columns or options.lat or options.lon:
            raise ValueError(f"{saved.name} is standardized, and so names its own columns")
        return list(scaled), options.metric or "euclidean", list(scaled.values())
    # Only `kswap locate` saves more than coordinates.
    sites = any(c is not stated and (c.is_id() or not c.is_numeric()) for c in saved.columns)
    in_doubt = not (options.metric or options.columns or options.lat or options.lon)
    if in_doubt and not sites and _inputs.geographic(saved, options):
        note = "degrees were taken as a plane; for sites from kswap locate, pass --metric haversine"
        warnings.warn(note, stacklevel=1)
        options = Namespace(**vars(options) | {"metric": "euclidean"})
    columns, metric = _inputs.space(
        saved, options, [options.weights and saved.named(options.weights)]
    )
    if in_doubt and sites and metric != "haversine":
        note = f"the coordinates were taken to be {listed(columns)}; --columns names others"
        warnings.warn(note, stacklevel=1)
    return columns, metric, []


def _unnamed(saved: Table, table: Table) -> bool:
    """Whether the centers are bare coordinates, which cannot be matched by name or position."""
    bare = all(c.name == str(place) and c.is_typed() for place, c in enumerate(saved.columns, 1))
    return bare and len(saved.columns) != len(table.columns)


def assign(options: Namespace, table: Table) -> Result:
    saved, numbers = _saved(options)
    weights = None if options.weights is None else table.find(options.weights)
    scales: list[Column] = []
    if _unnamed(saved, table):
        plain = Namespace(**vars(options) | {"metric": options.metric or "euclidean"})
        columns, metric = _inputs.space(table, options if options.lat else plain, [weights])
        theirs = saved.columns
        if len(columns) != len(theirs):
            raise ValueError(
                f"{saved.name} has {len(theirs)} coordinates without names; "
                f"choose as many with --columns from {listed(table.columns)}"
            )
    else:
        theirs, metric, scales = _space(saved, options)
        columns = _inputs.alike(table, theirs, metric, options)
    saved.settle_decimal([*theirs, *scales])
    units = saved.matrix(scales)[0] if scales else None
    if units is not None and not (units > 0).all():
        raise saved.error(0, scales[int(units.argmin())], "must be above 0")
    rows = Rows.of(table, [*columns, weights], options)
    points, places = (
        X if units is None else X / units for X in (rows.matrix(columns), saved.matrix(theirs))
    )
    power = options.power if options.power is not None else 2 if metric == "euclidean" else 1
    with _inputs.in_file_terms(clients=rows.table, sites=saved):
        request = {"metric": metric, "power": power, "weights": rows.amounts(weights)}
        problem = kswap.Problem.from_points(points, places, **request)
        labels, cost = problem._assign(list(range(len(places))), options.threads)
    found = kswap.Solution(places.astype(float), None, labels, cost, None, None, (), "optimal")
    labelled = table.with_column("cluster", numbers.data.take(rows.spread(labels)))
    facts: dict[str, Any] = {"metric": metric, "assigned": True}
    if units is not None:
        facts["scales"] = units.tolist()
    draw = functools.partial(_draw, points, units, found)
    return Result([found], rows, columns, weights, labelled, saved, draw, facts)
