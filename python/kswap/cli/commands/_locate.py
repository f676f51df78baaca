"""`kswap locate`."""

import collections
from typing import Any, NamedTuple

import numpy as np

import kswap
from kswap.cli._notes import note
from kswap.cli._settings import LocateSettings
from kswap.cli.columns import _space
from kswap.cli.columns._kinds import REACH, Kinds
from kswap.cli.columns._space import Space
from kswap.cli.commands import _centers, _checks, _goals, _inputs, _mixed, _report, _starts
from kswap.cli.commands._inputs import Amount, Rows, name_of
from kswap.cli.commands._matrix import DistanceMatrix
from kswap.cli.commands._network import Network
from kswap.cli.commands._report import Result
from kswap.cli.commands._wording import in_file_terms
from kswap.cli.formats import _read
from kswap.cli.table._column import Column, composed, folded
from kswap.cli.table._numbers import Floats
from kswap.cli.table._table import Table

#: Distances that are given by id, and not by coordinates.
Distances = Network | DistanceMatrix
#: Of the clients or of the sites, by the library's names.
Amounts = dict[str, Amount]

_MAY_BE_INFINITE = "capacities", "penalties"
_YES, _NO = ("1", "1.0", "yes", "y", "true", "x"), ("", "0", "0.0", "no", "n", "false")


class _Party(NamedTuple):
    """The clients or the sites: their rows, their ids, and their coordinates, if any."""

    rows: Rows
    ids: Column | None
    columns: list[Column]
    #: The first column of text, whose values `--fixed` takes too, and before the ids.
    aliases: Column | None = None

    def names(self) -> list[str]:
        """Of all rows of the file. Without ids they are the positions, from 1."""
        ids = self.ids or Column("", np.arange(len(self.rows.whole.rows)) + 1)
        return list(ids.ids().to_pylist())

    def own(self) -> tuple[Table, list[Column]]:
        return self.rows.table, list(map(self.rows.own, self.columns))

    def with_ids(self) -> tuple[Table, Column | None]:
        return self.rows.table, self.ids and self.rows.own(self.ids)


def _amounts(table: Table, flags: dict[str, str | None], settings: LocateSettings) -> Amounts:
    """Weights are always a column, and so a number gives its place."""
    return {
        name: table.find_if(asked) if name == "weights" else _inputs.amount(table, asked, settings)
        for name, asked in flags.items()
    }


def _marks(column: Column) -> list[str]:
    return [folded(cell) for cell in column.cells().to_pylist()]


def _yes_no_column(table: Table, asked: str | None) -> Column | None:
    """In a table of distances, the name of a site is also that of a column."""
    column = table.named(asked) if asked else None
    return column if column and set(_marks(column)) <= {*_YES, *_NO} else None


def _taken(table: Table, settings: LocateSettings) -> list[Column | None]:
    """The columns of FILE to which flags give a role."""
    names = [settings.demands, settings.penalties, settings.id]
    names += [] if settings.sites else settings.of_sites().values()
    weights = table.find_if(settings.weights)
    return [weights, _yes_no_column(table, settings.fixed), *(table.named(n) for n in names if n)]


def _distances(settings: LocateSettings, table: Table | None) -> Distances | None:
    if table is None or settings.pairs or settings.edges:
        return Network.read(settings)
    matrix = DistanceMatrix.find(table, settings, _taken(table, settings))
    if matrix is not None:
        flags: dict[str, object] = {"--standardize": settings.standardize}
        _checks.refuse_coordinates(settings, flags, "a table of distances does not have")
    return matrix


def _tables(settings: LocateSettings, table: Table | None, source: Distances | None) -> list[Table]:
    """Of the clients and of the sites."""
    sites = None
    if settings.sites is not None:
        reading = settings.reading._replace(
            sheet=settings.sites_sheet, sheet_flag=settings.sites_sheet_flag
        )
        sites = _read.read(settings.sites, reading)
    if source is not None:
        return [table or source.members(0), sites or source.members(1)]
    assert table is not None
    return [table, sites or table]


def _by_id(
    source: Distances, tables: list[Table], amounts: list[Amounts], settings: LocateSettings
) -> list[_Party]:
    asked = [table.named(settings.id) if settings.id else None for table in tables]
    if settings.id and not any(asked):
        raise ValueError(f"--id: neither FILE nor --sites has a column called {settings.id!r}")
    parties = []
    for side, table in enumerate(tables):
        needed = list(amounts[side].values())
        ids = asked[side] or source.id_column(side, table, needed)
        parties.append(_Party(Rows.of(table, needed, settings, source.lacking(side, ids)), ids, []))
    return parties


def _by_coordinates(
    tables: list[Table], amounts: list[Amounts], settings: LocateSettings
) -> tuple[list[_Party], str]:
    """The clients and the sites, and the metric."""
    (table, places), (of_clients, of_sites) = tables, (side.values() for side in amounts)
    ids = places.find(settings.id) if settings.id else Kinds(places).names()
    aliases = None if settings.id else Kinds(places).names(in_order=True)
    marks = [settings.fixed and places.named(settings.fixed), settings.id and ids]
    choose = _mixed.choose if settings.coordinates.metric in _mixed.METRICS else _space.choose
    columns, metric = space = choose(table, settings.coordinates, [*of_clients, *of_sites, *marks])
    if metric in _mixed.METRICS and not settings.id:
        # A category does not name a site.
        ids, aliases = (None if c and table.named(c.name) in columns else c for c in (ids, aliases))
    if places is table:
        rows = Rows.of(table, [*columns, *of_clients, *of_sites], settings)
        return [_Party(rows, ids, columns, aliases)] * 2, metric
    theirs = _space.alike(places, table, space)
    clients = _Party(Rows.of(table, [*columns, *of_clients], settings), None, columns)
    rows = Rows.of(places, [*theirs, *of_sites], settings)
    return [clients, _Party(rows, ids, theirs, aliases)], metric


def _coordinates(clients: _Party, sites: _Party, metric: str) -> list[Any]:
    """Of the clients and, unless they are the same, of the sites."""
    parties = [clients] if sites is clients else [clients, sites]
    if metric not in _mixed.METRICS:
        return [party.rows.matrix(party.columns, metric) for party in parties]
    first = _mixed.read(clients.rows, Space(clients.columns, metric))
    return [first, *(_mixed.like(first, *party.own()) for party in parties[1:])]


def _from_points(
    points: list[Any],
    tables: dict[str, Table],
    metric: str,
    common: dict[str, Any],
    settings: LocateSettings,
) -> tuple[kswap.Problem, Floats | None]:
    """The problem, and the scales of its coordinates."""
    if len(widths := {X.shape[1] for X in points}) > 1:
        raise ValueError(f"FILE and --sites have {min(widths)} and {max(widths)} coordinates")
    units = _inputs.scales(points[0], metric, settings)
    points = [X if units is None else X / units for X in points]
    with in_file_terms(None, **tables):
        return kswap.Problem.from_points(*points, metric=metric, **common), units


def _fixed(sites: _Party, asked: str) -> list[int]:
    table = sites.rows.table
    names = np.array(list(map(composed, sites.names())), object)[sites.rows.positions()].tolist()
    others = names if sites.aliases is None else sites.rows.own(sites.aliases).keys().to_pylist()
    is_site = (asked := composed(asked)) in names or asked in others
    if column := _yes_no_column(table, asked) if is_site else table.named(asked):
        marks = _marks(column)
        for row, mark in enumerate(marks):
            if mark not in _YES + _NO:
                raise table.error(row, column, f"{mark!r} is neither yes nor no")
        return [row for row, mark in enumerate(marks) if mark in _YES]
    rows = []
    for wanted in map(str.strip, [asked] if is_site else asked.split(",")):
        found = [row for row, name in enumerate(names) if name == wanted]
        if others.count(wanted) == 1 or not found:
            named, found = found, [row for row, name in enumerate(others) if name == wanted]
            if named and named != found:
                note(f"--fixed {wanted} opens the site {names[found[0]]!r}; see --id")
        if len(found) != 1:
            raise ValueError(
                f"--fixed: {table.name} has {len(found)} sites called {wanted!r}, and no such "
                "column; --id chooses the column that names them"
            )
        rows += found
    return sorted(set(rows))


def _solve(
    problem: kswap.Problem, clients: _Party, sites: _Party, metric: str, settings: LocateSettings
) -> tuple[list[kswap.Solution], dict[str, Any]]:
    """A solution for each k, and what the summary says of how k was chosen."""
    given = {} if settings.fixed is None else {"fixed": _fixed(sites, settings.fixed)}
    if settings.init is not None:
        given["init"] = _starts.sites(settings, sites.rows, sites.ids, Space(sites.columns, metric))
    table, ids = clients.with_ids()

    def name_of_client(client: int) -> str:
        row = int(np.argmax(problem.client_ids == client))
        if ids and not clients.columns:
            return f"client {ids.cell(row)!r}"
        return f"{table.name}, row {table.rows[row]}"

    with in_file_terms(name_of_client, clients=table, sites=sites.rows.table):
        if settings.k == "auto":
            options: dict[str, Any] = given | settings.search()
            return _report.chosen(kswap.choose_k(problem, **options))
        return _goals.solve(problem, given, settings), {}


def _open_sites(sites: _Party, found: kswap.Solution) -> tuple[list[str], list[int | None]]:
    """Their names, and the row of each whose name does not tell which site it is."""
    names, chosen = sites.names(), sites.rows.positions()[found.sites]
    counts = collections.Counter(names)
    rows = [
        None if names[at] and counts[names[at]] == 1 else int(sites.rows.whole.rows[at])
        for at in chosen
    ]
    return [names[at] for at in chosen], rows


def _facts(
    metric: str, amounts: Amounts, sites: _Party, only: kswap.Solution | None
) -> dict[str, Any]:
    """What the report says of the problem, and of its `only` solution unless k was swept."""
    given = {name: name_of(amount) for name, amount in amounts.items() if amount is not None}
    facts: dict[str, Any] = {"metric": metric, "opening_costs": given.get("opening_costs")}
    if only is not None:
        facts["sites"], rows = _open_sites(sites, only)
        facts |= {"site_rows": rows} if any(rows) else {}
    if given.keys() & {"capacities", "demands", "min_loads"}:
        facts |= {name: given.get(name) for name in ("capacities", "demands")}
        facts |= {} if only is None else {"loads": np.asarray(only.loads).tolist()}
    return facts | {name: given[name] for name in ("min_loads", "penalties") if name in given}


def locate(settings: LocateSettings, table: Table | None) -> Result:
    source = _distances(settings, table)
    tables = _tables(settings, table, source)
    amounts = [_amounts(tables[0], settings.of_clients(), settings)]
    amounts += [_amounts(tables[1], settings.of_sites(), settings)]
    if source is None:
        (clients, sites), metric = _by_coordinates(tables, amounts, settings)
    else:
        (clients, sites), metric = _by_id(source, tables, amounts, settings), source.metric
    common: dict[str, Any] = {"power": settings.power}
    for party, own in zip((clients, sites), amounts, strict=True):
        common |= {name: party.rows.amounts(own[name], name in _MAY_BE_INFINITE) for name in own}
    if source is None:
        points = _coordinates(clients, sites, metric)
        named = {"clients": clients.rows.table, "sites": sites.rows.table}
        problem, units = _from_points(points, named, metric, common, settings)
    else:
        problem, units = source.problem([clients.with_ids(), sites.with_ids()], **common), None
    solutions, chosen = _solve(problem, clients, sites, metric, settings)

    found, weights = solutions[0], tables[0].find_if(settings.weights)
    only = None if isinstance(settings.k, list) else found
    facts = _facts(metric, amounts[0] | amounts[1], sites, only) | chosen
    facts |= {} if units is None else {"scales": units.tolist()}
    facts |= {} if settings.radius is None else {"radius": settings.radius}
    facts |= {"worst": True} if settings.worst else {}
    labels = clients.rows.spread(found.labels)
    labelled, centers = tables[0].with_column("cluster", labels), sites.rows.table.take(found.sites)
    if settings.distances:
        lengths = problem.distances(np.asarray(found.sites), found.labels, n_jobs=settings.threads)
        labelled = labelled.with_column("distance", clients.rows.lengths(lengths, found.labels))
    if not isinstance(source, Network):
        columns = [centers.columns[tables[1].columns.index(c)] for c in sites.columns]
        system = _space.system(tables[1], sites.columns)
        centers = _centers.described(centers, Space(columns, metric), system, units, settings)
        if metric == "gower":
            centers = _mixed.with_ranges(centers, points)
        if settings.radius is not None:
            centers = centers.with_column(REACH, np.full(found.k, settings.radius))
    result = Result(solutions, clients.rows, clients.columns, weights, labelled, centers)
    result.facts = facts
    result.trips = _goals.trips(problem, solutions, common["weights"], settings)
    if source is None:
        result.draw = lambda ax: kswap.plot.sites(problem, found, ax)
        return result
    names = Column("", _open_sites(sites, found)[0]).data
    result.labelled = labelled.with_column("site", names.take(labels))
    result.coordinates, result.named_by = source.columns, clients.ids
    return result
