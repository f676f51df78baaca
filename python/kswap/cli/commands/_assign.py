"""`kswap assign`, which labels new rows from saved centers."""

import functools
from argparse import Namespace
from typing import Any

import numpy as np

import kswap
from kswap import _core
from kswap._api import _cluster
from kswap._bridge._dataset import Dataset, unlabelled
from kswap._bridge._fields import Constraints
from kswap._inputs._arrays import as_amounts
from kswap._search import plain_search
from kswap.cli.columns import _kinds, _points, _space
from kswap.cli.columns._kinds import POWER
from kswap.cli.columns._space import Space
from kswap.cli.commands import _groups, _inputs, _report, _untidy
from kswap.cli.commands._centers import Saved
from kswap.cli.commands._inputs import Rows
from kswap.cli.commands._report import Result
from kswap.cli.table._column import Column
from kswap.cli.table._numbers import Floats, Labels
from kswap.cli.table._table import Table, listed


def _matched(
    saved: Saved, table: Table, options: Namespace, taken: list[Column | None]
) -> tuple[list[Column], Space]:
    """The coordinates of the new rows, and the space of the centers."""
    by_position = len(saved.table.columns) == len(table.columns)
    if saved.is_bare() and (not by_position or any(map(_kinds.structure, table.columns))):
        metric = options.metric or (None if options.lat else "euclidean")
        ours = _space.choose(table, _space.with_metric(options, metric), taken)
        # Earlier versions took row numbers for coordinates.
        chosen = set(ours.columns)
        wider = [c for c in table.columns if c in chosen or c.is_row_number]
        were_used = len(chosen) < len(wider) == len(saved.table.columns)
        is_plain = not (options.columns or options.lat or any(map(_kinds.structure, chosen)))
        columns = wider if were_used and is_plain else ours.columns
        return columns, Space(saved.table.columns, ours.metric)
    space = saved.space(options)
    if not saved.has(_space.asked_names(table, options)):
        columns = _space.choose(table, _space.with_metric(options, space.metric), []).columns
        _space.require_same_system(table, columns, saved.table, space.columns)
        return columns, space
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


def _in_groups(
    points: Any,
    groups: Any,
    places: Any,
    owners: Any,
    missing: bool,
    threads: int | None,
    **request: Any,
) -> tuple[Labels, float]:
    """The nearest of the `places` that each row's group owns, and the cost."""
    metric, power = request["metric"], request["power"]
    if metric not in ("euclidean", "cosine") or (metric == "cosine" and power != 1):
        raise ValueError("these centers are Euclidean, or cosine with no --power")
    options = _cluster.as_options(2 if metric == "cosine" else power, "auto", metric)
    weights = as_amounts(request["weights"], "weights", len(points))
    data = Dataset.to_fit(points, weights, options, Constraints(missing), places)
    labels, cost = _core.assign_groups(
        data, groups, owners, missing, options, plain_search(threads)
    )
    return unlabelled(labels, data.blanks), cost


def assign(options: Namespace, table: Table) -> Result:
    saved = Saved.read(options)
    weights = None if options.weights is None else table.find(options.weights)
    by, owners, groups = [], None, None
    if saved.owners is not None:
        by = _groups.asked(table, options) or list(map(table.find, saved.owners.names))
        owners, groups = _groups.match(saved.owners, table, by, options)
        _inputs.refuse(
            options, {"plot": "--plot"}, "draws one fit, and these centers are of groups"
        )
    columns, (theirs, metric) = _matched(saved, table, options, [weights, *by])
    _points.settle_decimal(
        saved.table, [*theirs, *saved.scales().values(), saved.table.named(POWER)]
    )
    if groups is not None and (groups < 0).all():
        raise ValueError(f"no row of {table.name} is in a group that {saved.table.name} has")
    missing = _untidy.ignores_missing(saved) and not options.missing
    rows = Rows.of(table, [*columns, weights], options, None if groups is None else groups < 0)
    units = _units(saved)
    own, places = list(map(rows.own, columns)), _points.matrix(saved.table, theirs, metric)
    points = _untidy.with_gaps(rows.table, own) if missing else rows.matrix(columns, metric)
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
    request = {"metric": metric, "power": power, "weights": amounts}
    facts: dict[str, Any] = {"metric": metric, "assigned": True}
    problem = None
    if groups is None and not missing:
        with _inputs.in_file_terms(clients=rows.table, sites=saved.table):
            problem = kswap.Problem.from_points(points, places, **request)
            labels, cost = problem._assign(list(range(len(places))), options.threads)
    else:
        groups = np.zeros(len(points)) if groups is None else groups[rows.positions()]
        owners = np.zeros(len(places), np.uint32) if owners is None else owners
        arguments = points, groups.astype(np.uint32), places, owners, missing, options.threads
        with _inputs.in_file_terms(centers=saved.table, X=rows.table):
            labels, cost = _in_groups(*arguments, **request)
    if (reaches := _untidy.reaches(saved)) is not None:
        if problem is None or metric in ("euclidean", "cosine"):
            distances = _untidy.distances(points, places, labels, metric)
        else:
            distances = problem.distances(range(len(places)), labels, n_jobs=options.threads)
        far = (distances > reaches[labels]) & (labels >= 0)
        labels[far], facts["outliers"] = -1, int(far.sum())
        cost = float(
            np.sum(
                np.where(labels < 0, 0, distances) ** power * (1 if amounts is None else amounts)
            )
        )
    if by:
        facts |= {
            "by": [column.name for column in by],
            "groups": len(np.unique(np.asarray(groups))),
        }
        places = places[: np.bincount(np.asarray(owners)).max()]
    found = kswap.Solution(places.astype(float), None, labels, cost, None, None, (), "optimal")
    labelled = table.with_column("cluster", saved.numbers.data.take(rows.spread(labels)))
    if units is not None:
        facts["scales"] = units.tolist()
    draw = functools.partial(_report.draw_clusters, points, units, found)
    return Result([found], rows, columns, weights, labelled, saved.table, draw, facts)
