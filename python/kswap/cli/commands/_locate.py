"""`kswap locate`."""

import collections
import re
from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np

import kswap
from kswap._api._problem import UNBOUNDED
from kswap.cli._notes import note
from kswap.cli.columns import _space
from kswap.cli.columns._kinds import REACH, Kinds
from kswap.cli.columns._space import Space
from kswap.cli.commands import _centers, _goals, _inputs
from kswap.cli.commands._inputs import Amount, Rows, name_of
from kswap.cli.commands._matrix import DistanceMatrix
from kswap.cli.commands._network import Network
from kswap.cli.commands._report import Result
from kswap.cli.formats import _read
from kswap.cli.table._column import Column, composed, folded
from kswap.cli.table._numbers import Floats
from kswap.cli.table._table import Table

#: Distances that are given by id, and not by coordinates.
Distances = Network | DistanceMatrix

_OF_CLIENTS = "weights", "demands", "penalties"
_OF_SITES = "opening_costs", "capacities", "min_loads"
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

    def with_ids(self) -> tuple[Table, Column | None]:
        return self.rows.table, self.ids and self.rows.own(self.ids)


class _Amounts(NamedTuple):
    weights: Column | None
    demands: Amount
    penalties: Amount
    opening_costs: Amount
    capacities: Amount
    min_loads: Amount

    @classmethod
    def of(cls, clients: Table, sites: Table, options: Namespace) -> "_Amounts":
        weights = None if options.weights is None else clients.find(options.weights)
        tables = {name: sites if name in _OF_SITES else clients for name in cls._fields[1:]}
        return cls(
            weights, *(_inputs.amount(t, getattr(options, n), options) for n, t in tables.items())
        )

    def sides(self) -> list[list[Amount]]:
        """Those of the clients, and those of the sites."""
        return [[getattr(self, name) for name in names] for names in (_OF_CLIENTS, _OF_SITES)]

    def values(self, clients: Rows, sites: Rows) -> dict[str, Any]:
        return {
            name: (sites if name in _OF_SITES else clients).amounts(amount, name in UNBOUNDED)
            for name, amount in self._asdict().items()
        }


def _marks(column: Column) -> list[str]:
    return [folded(cell) for cell in column.cells().to_pylist()]


def _yes_no_column(table: Table, asked: str | None) -> Column | None:
    """In a table of distances, the name of a site is also that of a column."""
    column = table.named(asked) if asked else None
    return column if column and set(_marks(column)) <= {*_YES, *_NO} else None


def _taken(table: Table, options: Namespace) -> list[Column | None]:
    """The columns of FILE to which flags give a role."""
    names = [options.demands, options.penalties, options.id]
    names += [] if options.sites else [getattr(options, name) for name in _OF_SITES]
    weights = None if options.weights is None else table.find(options.weights)
    return [weights, _yes_no_column(table, options.fixed), *(table.named(n) for n in names if n)]


def _distances(options: Namespace, table: Table | None) -> Distances | None:
    if table is None or options.pairs or options.edges:
        return Network.read(options)
    matrix = DistanceMatrix.find(table, options, _taken(table, options))
    if matrix is not None:
        _inputs.refuse_coordinates(options, "a table of distances does not have", ["standardize"])
    return matrix


def _tables(options: Namespace, table: Table | None, source: Distances | None) -> list[Table]:
    """Of the clients and of the sites."""
    sites = None
    if options.sites is not None:
        sheet = {"sheet": options.sites_sheet, "sheet_flag": options.sites_sheet_flag}
        sites = _read.read(options.sites, options, **sheet)
    if source is not None:
        return [table or source.members(0), sites or source.members(1)]
    assert table is not None
    return [table, sites or table]


def _by_id(
    source: Distances, tables: list[Table], amounts: _Amounts, options: Namespace
) -> list[_Party]:
    asked = [table.named(options.id) if options.id else None for table in tables]
    if options.id and not any(asked):
        raise ValueError(f"--id: neither FILE nor --sites has a column called {options.id!r}")
    parties = []
    for side, (table, needed) in enumerate(zip(tables, amounts.sides(), strict=True)):
        ids = asked[side] or source.id_column(side, table, needed)
        parties.append(_Party(Rows.of(table, needed, options, source.lacking(side, ids)), ids, []))
    return parties


def _by_coordinates(
    tables: list[Table], amounts: _Amounts, options: Namespace
) -> tuple[list[_Party], str]:
    """The clients and the sites, and the metric."""
    table, places = tables
    ids = places.find(options.id) if options.id else Kinds(places).names()
    aliases = None if options.id else Kinds(places).names(in_order=True)
    marks = [options.fixed and places.named(options.fixed), options.id and ids]
    columns, metric = space = _space.choose(table, options, [*amounts, *marks])
    if places is table:
        rows = Rows.of(table, [*columns, *amounts], options)
        return [_Party(rows, ids, columns, aliases)] * 2, metric
    theirs, (of_clients, of_sites) = _space.alike(places, table, space), amounts.sides()
    clients = _Party(Rows.of(table, [*columns, *of_clients], options), None, columns)
    rows = Rows.of(places, [*theirs, *of_sites], options)
    return [clients, _Party(rows, ids, theirs, aliases)], metric


def _from_points(
    clients: _Party, sites: _Party, metric: str, common: dict[str, Any], options: Namespace
) -> tuple[kswap.Problem, Floats | None]:
    """The problem, and the scales of its coordinates."""
    parties = [clients] if sites is clients else [clients, sites]
    points = [party.rows.matrix(party.columns, metric) for party in parties]
    if len(widths := {X.shape[1] for X in points}) > 1:
        raise ValueError(f"FILE and --sites have {min(widths)} and {max(widths)} coordinates")
    units = _inputs.scales(points[0], metric, options)
    points = [X if units is None else X / units for X in points]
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
    problem: kswap.Problem, clients: _Party, sites: _Party, options: Namespace
) -> list[kswap.Solution]:
    fixed = None if options.fixed is None else _fixed(sites, options.fixed)
    with _inputs.rewording(lambda message: _naming_client(message, problem, clients)):
        return _goals.solve(problem, fixed, options)


def _naming_client(message: str, problem: kswap.Problem, clients: _Party) -> str:
    """The library's message, with a client's id or row in the place of its number."""
    if not (found := re.match(r"client (\d+)", message)):
        return message
    row, (table, ids) = int(np.argmax(problem.client_ids == int(found[1]))), clients.with_ids()
    if ids and not clients.columns:
        return f"client {ids.cell(row)!r}{message[found.end() :]}"
    return f"{table.name}, row {table.rows[row]}{message[found.end() :]}"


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
    metric: str, amounts: _Amounts, sites: _Party, only: kswap.Solution | None
) -> dict[str, Any]:
    """What the report says of the problem, and of its `only` solution unless k was swept."""
    facts: dict[str, Any] = {"metric": metric, "opening_costs": name_of(amounts.opening_costs)}
    if only is not None:
        facts["sites"], rows = _open_sites(sites, only)
        facts |= {"site_rows": rows} if any(rows) else {}
    if any(
        amount is not None for amount in (amounts.capacities, amounts.demands, amounts.min_loads)
    ):
        facts |= {"capacities": name_of(amounts.capacities), "demands": name_of(amounts.demands)}
        facts |= {} if only is None else {"loads": np.asarray(only.loads).tolist()}
    optional = {"min_loads": amounts.min_loads, "penalties": amounts.penalties}
    facts |= {name: name_of(amount) for name, amount in optional.items() if amount is not None}
    return facts


def locate(options: Namespace, table: Table | None) -> Result:
    source = _distances(options, table)
    tables = _tables(options, table, source)
    amounts = _Amounts.of(tables[0], tables[1], options)
    if source is None:
        (clients, sites), metric = _by_coordinates(tables, amounts, options)
    else:
        (clients, sites), metric = _by_id(source, tables, amounts, options), source.metric
    common = {"power": options.power, **amounts.values(clients.rows, sites.rows)}
    with _inputs.in_file_terms(clients=clients.rows.table, sites=sites.rows.table):
        if source is None:
            problem, units = _from_points(clients, sites, metric, common, options)
        else:
            problem, units = source.problem([clients.with_ids(), sites.with_ids()], **common), None
        solutions = _solve(problem, clients, sites, options)

    found = solutions[0]
    facts = _facts(metric, amounts, sites, None if isinstance(options.k, list) else found)
    facts |= {} if units is None else {"scales": units.tolist()}
    facts |= {} if options.radius is None else {"radius": options.radius}
    facts |= {"worst": True} if options.worst else {}
    labels = clients.rows.spread(found.labels)
    labelled, centers = tables[0].with_column("cluster", labels), sites.rows.table.take(found.sites)
    if not isinstance(source, Network):
        columns = [centers.columns[tables[1].columns.index(c)] for c in sites.columns]
        system = _space.system(tables[1], sites.columns)
        centers = _centers.described(centers, Space(columns, metric), system, units, options)
        if options.radius is not None:
            centers = centers.with_column(REACH, np.full(found.k, options.radius))
    result = Result(solutions, clients.rows, clients.columns, amounts.weights, labelled, centers)
    result.facts, result.trips = facts, _goals.trips(problem, solutions, options)
    if source is None:
        result.draw = lambda ax: kswap.plot.sites(problem, found, ax)
        return result
    names = Column("", _open_sites(sites, found)[0]).data
    result.labelled = labelled.with_column("site", names.take(labels))
    result.coordinates, result.named_by = source.columns, clients.ids
    return result
