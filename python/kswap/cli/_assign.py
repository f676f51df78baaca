"""`kswap assign`, which labels new rows from saved centers."""

import functools
from argparse import Namespace
from typing import Any

import kswap
from kswap._fields import Floats
from kswap.cli import _inputs, _kinds, _points, _report, _space
from kswap.cli._centers import Saved
from kswap.cli._column import Column
from kswap.cli._inputs import Rows
from kswap.cli._kinds import POWER
from kswap.cli._report import Result
from kswap.cli._space import Space
from kswap.cli._table import Table, listed


def _matched(
    saved: Saved, table: Table, options: Namespace, weights: Column | None
) -> tuple[list[Column], Space]:
    """The coordinates of the new rows, and the space of the centers."""
    by_position = len(saved.table.columns) == len(table.columns)
    if saved.is_bare() and (not by_position or any(map(_kinds.structure, table.columns))):
        metric = options.metric or (None if options.lat else "euclidean")
        ours = _space.choose(table, _space.with_metric(options, metric), [weights])
        return ours.columns, Space(saved.table.columns, ours.metric)
    space = saved.space(options)
    if not saved.has(_space.asked_names(table, options)):
        return _space.choose(table, _space.with_metric(options, space.metric), []).columns, space
    return _space.alike(table, saved.table, space), space


def _units(saved: Saved) -> Floats | None:
    """The scales of standardized centers."""
    if not (scales := list(saved.scales().values())):
        return None
    units = _points.matrix(saved.table, scales, "")[:1].astype(float)
    for scale, part in zip(scales, _points.split(saved.table, scales, units), strict=True):
        if not (part > 0).all():
            raise saved.table.error(0, scale, "must be above 0")
    return units.ravel()


def assign(options: Namespace, table: Table) -> Result:
    saved = Saved.read(options)
    weights = None if options.weights is None else table.find(options.weights)
    columns, (theirs, metric) = _matched(saved, table, options, weights)
    _inputs.settle_decimal(
        saved.table, [*theirs, *saved.scales().values(), saved.table.named(POWER)]
    )
    rows, units = Rows.of(table, [*columns, weights], options), _units(saved)
    points, places = rows.matrix(columns, metric), _points.matrix(saved.table, theirs, metric)
    if points.shape[1] != places.shape[1]:
        raise ValueError(
            f"{saved.table.name} has {places.shape[1]} coordinates"
            f"{' without names' * saved.is_bare()}, and {table.name} has {points.shape[1]}; "
            f"choose as many with --columns from {listed(table.columns)}"
        )
    points, places = (X if units is None else X / units for X in (points, places))
    power = saved.power(metric) if options.power is None else options.power
    amounts = rows.amounts(weights)
    if metric == "cosine":
        # A row of zeros has no direction. At weight 0 it is left without a label.
        amounts = points.any(axis=1) * (1.0 if amounts is None else amounts)
    with _inputs.in_file_terms(clients=rows.table, sites=saved.table):
        request = {"metric": metric, "power": power, "weights": amounts}
        problem = kswap.Problem.from_points(points, places, **request)
        labels, cost = problem._assign(list(range(len(places))), options.threads)
    found = kswap.Solution(places.astype(float), None, labels, cost, None, None, (), "optimal")
    labelled = table.with_column("cluster", saved.numbers.data.take(rows.spread(labels)))
    facts: dict[str, Any] = {"metric": metric, "assigned": True}
    if units is not None:
        facts["scales"] = units.tolist()
    draw = functools.partial(_report.draw_clusters, points, units, found)
    return Result([found], rows, columns, weights, labelled, saved.table, draw, facts)
