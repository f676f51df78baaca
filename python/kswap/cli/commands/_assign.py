"""`kswap assign`, which labels new rows from saved centers."""

import functools
from typing import Any

import numpy as np

import kswap
from kswap.cli._settings import AssignSettings
from kswap.cli.columns import _kinds, _points, _space
from kswap.cli.columns._kinds import POWER
from kswap.cli.columns._space import Space
from kswap.cli.commands import _checks, _groups, _mixed, _report, _untidy
from kswap.cli.commands._inputs import Rows
from kswap.cli.commands._report import Result
from kswap.cli.commands._saved import Saved
from kswap.cli.commands._wording import in_file_terms
from kswap.cli.table._column import Column
from kswap.cli.table._numbers import Labels, Matrix
from kswap.cli.table._table import Table, listed

#: The metrics and powers of free centers, which label many rows faster than a problem does.
_FREE = ("euclidean", 2), ("euclidean", 1), ("cosine", 1)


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
    """As free centers do. Only they have groups and missing values."""
    if metric not in ("euclidean", "cosine") or (metric == "cosine" and power != 1):
        raise ValueError("these centers are Euclidean, or cosine with no --power")
    return kswap.assign(
        points, places, metric=metric, power=2 if metric == "cosine" else power, **request
    )


class Assigner:
    """Saved centers, matched with the columns of a table. It labels any rows of those columns."""

    def __init__(self, settings: AssignSettings, table: Table) -> None:
        self.settings, self.all_columns = settings, table.columns
        self.saved = saved = Saved.read(settings.saved, settings.reading, settings.by)
        self.weights, self.by = table.find_if(settings.weights), []
        if saved.owners is not None:
            names = saved.owners.names
            self.by = _groups.asked(table, settings.by) or list(map(table.find, names))
            reason = "draws one fit, and these centers are of groups"
            _checks.refuse({"--plot": settings.plot}, reason)
        taken = [self.weights, *self.by]
        self.columns, (theirs, self.metric) = _matched(saved, table, settings, taken)
        _points.settle_decimal(
            saved.table, [*theirs, *saved.scales().values(), saved.table.named(POWER)]
        )
        self.places: Any
        self.parameters = self.units = None
        if self.metric in _mixed.METRICS:
            _checks.refuse({"--plot": settings.plot}, f"does not go with the metric {self.metric}")
            self.places, self.parameters = _mixed.saved_medoids(saved, Space(theirs, self.metric))
        else:
            self.units, places = saved.units(), _points.matrix(saved.table, theirs, self.metric)
            self.places = places if self.units is None else places / self.units
        self.power = saved.power(self.metric) if settings.power is None else settings.power
        self.missing = saved.ignores_missing() and not settings.drop_missing
        #: The groups that have had a row.
        self.seen: set[int] = set()

    def no_group(self, name: str) -> ValueError:
        return ValueError(f"no row of {name} is in a group that {self.saved.table.name} has")

    def _points(self, rows: Rows, columns: list[Column]) -> Any:
        saved, table, own = self.saved, rows.whole, list(map(rows.own, columns))
        if self.metric in _mixed.METRICS:
            return _mixed.like(self.places, rows.table, own)
        points = (
            _points.with_gaps(rows.table, own)
            if self.missing
            else rows.matrix(columns, self.metric)
        )
        if points.shape[1] != self.places.shape[1]:
            place = f", row {rows.table.rows[0]}," * table.is_part
            raise ValueError(
                f"{saved.table.name} has {self.places.shape[1]} coordinates"
                f"{' without names' * saved.is_bare()}, and {table.name}{place} has "
                f"{points.shape[1]}; choose as many with --columns from {listed(table.columns)}"
            )
        return points if self.units is None else points / self.units

    def _nearest(
        self, table: Table, points: Matrix, amounts: Any, owners: Any, groups: Any
    ) -> tuple[Labels, float, kswap.Problem | None]:
        """The labels, their cost, and the problem if it took one to find them."""
        saved, places, threads = self.saved.table, self.places, self.settings.threads
        # A problem needs some weight, which a part may lack. Its power then does not matter.
        is_weightless = table.is_part and amounts is not None and not amounts.any()
        metric, power = self.metric, 1 if is_weightless else self.power
        request: dict[str, Any] = {"metric": metric, "power": power, "weights": amounts}
        if groups is None and not self.missing and not (table.is_part and (metric, power) in _FREE):
            request["weights"] = None if is_weightless else amounts
            with in_file_terms(clients=table, sites=saved):
                problem = kswap.Problem.from_points(
                    points, places, metric_params=self.parameters, **request
                )
                labels, cost = problem.assign(range(len(places)), n_jobs=threads)
            return labels, 0.0 if is_weightless else cost, problem
        request |= {"by": groups, "center_keys": owners}
        request["missing"] = "ignore" if self.missing else None
        with in_file_terms(centers=saved, X=table):
            return *_among_own(points, places, n_jobs=threads, **request), None

    def assign(self, table: Table) -> Result | None:
        """None if the table is a part, and all of its rows are left out."""
        settings, saved, places, metric = self.settings, self.saved, self.places, self.metric
        own = dict(zip(self.all_columns, table.columns, strict=True))
        columns, by = [own[c] for c in self.columns], [own[c] for c in self.by]
        weights, owners, groups = self.weights and own[self.weights], None, None
        if saved.owners is not None:
            owners, groups = _groups.match(saved.owners, table, by, settings.drop_missing)
            if (groups < 0).all() and not table.is_part:
                raise self.no_group(table.name)
        rows = Rows.of(table, [*columns, weights], settings, None if groups is None else groups < 0)
        if len(rows.table.rows) == 0:
            return None
        points, amounts = self._points(rows, columns), rows.amounts(weights)
        if metric == "cosine":
            # A row of zeros has no direction. At weight 0 it is left without a label.
            amounts = points.any(axis=1) * (1.0 if amounts is None else amounts)
        facts: dict[str, Any] = {"metric": metric, "assigned": True}
        groups = None if groups is None else groups[rows.positions()]
        labels, cost, problem = self._nearest(rows.table, points, amounts, owners, groups)
        if (reaches := saved.reaches()) is not None or settings.distances:
            if problem is None or metric in ("euclidean", "cosine"):
                distances = _untidy.distances(points, places, labels, metric)
            else:
                distances = problem.distances(range(len(places)), labels, n_jobs=settings.threads)
        if reaches is not None:
            far = (distances > reaches[labels]) & (labels >= 0)
            labels[far], facts["outliers"] = -1, int(far.sum())
            costs = np.where(labels < 0, 0, distances) ** self.power
            cost = float(np.sum(costs if amounts is None else costs * amounts))
        if groups is not None and owners is not None:
            self.seen.update(np.unique(groups).tolist())
            facts |= {"by": [column.name for column in by], "groups": len(self.seen)}
            places = places[: np.bincount(owners).max()]
        centers = None if metric in _mixed.METRICS else places.astype(float)
        sites = np.arange(len(places)) if centers is None else None
        found = kswap.Solution(centers, sites, labels, cost, None, None, (), "optimal")
        labelled = table.with_column("cluster", saved.numbers.data.take(rows.spread(labels)))
        if settings.distances:
            labelled = labelled.with_column("distance", rows.lengths(distances, labels))
        if self.units is not None:
            facts["scales"] = self.units.tolist()
        draw = functools.partial(_report.draw_clusters, points, self.units, found)
        return Result([found], rows, columns, weights, labelled, saved.table, draw, facts)


def assign(settings: AssignSettings, table: Table) -> Result:
    result = Assigner(settings, table).assign(table)
    assert result is not None
    return result
