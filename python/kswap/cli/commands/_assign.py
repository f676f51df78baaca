"""`kswap assign`, which labels new rows from saved centers."""

import functools
from typing import Any

import numpy as np

import kswap
from kswap.cli._settings import AssignSettings
from kswap.cli.columns import _kinds, _points, _space
from kswap.cli.columns._kinds import POWER
from kswap.cli.columns._space import Space
from kswap.cli.commands import _checks, _groups, _report, _untidy
from kswap.cli.commands._inputs import Rows
from kswap.cli.commands._report import Result
from kswap.cli.commands._saved import Saved
from kswap.cli.commands._wording import in_file_terms
from kswap.cli.table._column import Column
from kswap.cli.table._numbers import Labels, Matrix
from kswap.cli.table._table import Table, listed


def _matched(
    saved: Saved, table: Table, settings: AssignSettings, taken: list[Column | None]
) -> tuple[list[Column], Space]:
    """The coordinates of the new rows, and the space of the centers."""
    asked, by_position = settings.coordinates, len(saved.table.columns) == len(table.columns)
    if saved.is_bare() and (not by_position or any(map(_kinds.structure, table.columns))):
        metric = asked.metric or (None if asked.lat else "euclidean")
        ours = _space.choose(table, asked.with_metric(metric), taken)
        # Earlier versions took row numbers for coordinates.
        chosen = set(ours.columns)
        wider = [c for c in table.columns if c in chosen or c.is_row_number]
        were_used = len(chosen) < len(wider) == len(saved.table.columns)
        is_plain = not (asked.columns or asked.lat or any(map(_kinds.structure, chosen)))
        columns = wider if were_used and is_plain else ours.columns
        return columns, Space(saved.table.columns, ours.metric)
    space = saved.space(asked, settings.weights)
    if not saved.has(_space.asked_names(table, asked)):
        columns = _space.choose(table, asked.with_metric(space.metric), []).columns
        _space.require_same_system(table, columns, saved.table, space.columns)
        return columns, space
    return _space.alike(table, saved.table, space), space


def _among_own(
    points: Matrix, places: Matrix, metric: Any, power: float, **request: Any
) -> tuple[Labels, float]:
    """For groups and missing values, which only free centers have."""
    if metric not in ("euclidean", "cosine") or (metric == "cosine" and power != 1):
        raise ValueError("these centers are Euclidean, or cosine with no --power")
    return kswap.assign(
        points, places, metric=metric, power=2 if metric == "cosine" else power, **request
    )


def assign(settings: AssignSettings, table: Table) -> Result:
    saved = Saved.read(settings.saved, settings.reading, settings.by)
    weights = table.find_if(settings.weights)
    by, owners, groups = [], None, None
    if saved.owners is not None:
        by = _groups.asked(table, settings.by) or list(map(table.find, saved.owners.names))
        owners, groups = _groups.match(saved.owners, table, by, settings.drop_missing)
        _checks.refuse({"--plot": settings.plot}, "draws one fit, and these centers are of groups")
    columns, (theirs, metric) = _matched(saved, table, settings, [weights, *by])
    _points.settle_decimal(
        saved.table, [*theirs, *saved.scales().values(), saved.table.named(POWER)]
    )
    if groups is not None and (groups < 0).all():
        raise ValueError(f"no row of {table.name} is in a group that {saved.table.name} has")
    missing = saved.ignores_missing() and not settings.drop_missing
    rows = Rows.of(table, [*columns, weights], settings, None if groups is None else groups < 0)
    units = saved.units()
    own, places = list(map(rows.own, columns)), _points.matrix(saved.table, theirs, metric)
    points = _points.with_gaps(rows.table, own) if missing else rows.matrix(columns, metric)
    if points.shape[1] != places.shape[1]:
        raise ValueError(
            f"{saved.table.name} has {places.shape[1]} coordinates"
            f"{' without names' * saved.is_bare()}, and {table.name} has {points.shape[1]}; "
            f"choose as many with --columns from {listed(table.columns)}"
        )
    points, places = (X if units is None else X / units for X in (points, places))
    power = saved.power(metric) if settings.power is None else settings.power
    amounts = rows.amounts(weights)
    if metric == "cosine":
        # A row of zeros has no direction. At weight 0 it is left without a label.
        amounts = points.any(axis=1) * (1.0 if amounts is None else amounts)
    request = {"metric": metric, "power": power, "weights": amounts}
    facts: dict[str, Any] = {"metric": metric, "assigned": True}
    problem, groups = None, None if groups is None else groups[rows.positions()]
    if groups is None and not missing:
        with in_file_terms(clients=rows.table, sites=saved.table):
            problem = kswap.Problem.from_points(points, places, **request)
            labels, cost = problem.assign(range(len(places)), n_jobs=settings.threads)
    else:
        request |= {"by": groups, "center_keys": owners, "missing": "ignore" if missing else None}
        with in_file_terms(centers=saved.table, X=rows.table):
            labels, cost = _among_own(points, places, n_jobs=settings.threads, **request)
    if (reaches := saved.reaches()) is not None:
        if problem is None or metric in ("euclidean", "cosine"):
            distances = _untidy.distances(points, places, labels, metric)
        else:
            distances = problem.distances(range(len(places)), labels, n_jobs=settings.threads)
        far = (distances > reaches[labels]) & (labels >= 0)
        labels[far], facts["outliers"] = -1, int(far.sum())
        costs = np.where(labels < 0, 0, distances) ** power
        cost = float(np.sum(costs if amounts is None else costs * amounts))
    if groups is not None and owners is not None:
        facts |= {"by": [column.name for column in by], "groups": len(np.unique(groups))}
        places = places[: np.bincount(owners).max()]
    found = kswap.Solution(places.astype(float), None, labels, cost, None, None, (), "optimal")
    labelled = table.with_column("cluster", saved.numbers.data.take(rows.spread(labels)))
    if units is not None:
        facts["scales"] = units.tolist()
    draw = functools.partial(_report.draw_clusters, points, units, found)
    return Result([found], rows, columns, weights, labelled, saved.table, draw, facts)
