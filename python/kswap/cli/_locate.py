"""`kswap locate`."""

import dataclasses
import re
from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np

import kswap
from kswap.cli import _inputs, _read
from kswap.cli._column import Column, folded
from kswap.cli._inputs import Rows, name_of
from kswap.cli._network import Network
from kswap.cli._report import Result
from kswap.cli._table import Table

_YES, _NO = ("1", "1.0", "yes", "y", "true", "x"), ("", "0", "0.0", "no", "n", "false")


def _id_column(table: Table, asked: str | None) -> Column | None:
    if asked:
        return table.find(asked)
    ids = [column for column in table.columns if column.is_id()]
    return next(iter(ids or [column for column in table.columns if not column.is_numeric()]), None)


def _node_column(table: Table, asked: str | None, end: Column) -> Column:
    """What names the rows of a table in a network."""
    return (
        table.named(asked or end.name)
        or table.named(end.name)
        or _id_column(table, None)
        or table.columns[0]
    )


def _fixed(sites: Table, asked: str, names: list[str]) -> list[int]:
    if (column := sites.named(asked)) is not None:
        marks = [folded(cell) for cell in column.cells().to_pylist()]
        for row, mark in enumerate(marks):
            if mark not in _YES + _NO:
                raise sites.error(row, column, f"{mark!r} is neither yes nor no")
        return [row for row, mark in enumerate(marks) if mark in _YES]
    rows = []
    for wanted in [asked] if asked in names else asked.split(","):
        found = [row for row, name in enumerate(names) if name == wanted.strip()]
        if len(found) != 1:
            raise ValueError(
                f"--fixed: {sites.name} has {len(found)} sites called {wanted!r}, and no such "
                "column; --id chooses the column that names them"
            )
        rows += found
    return sorted(set(rows))


def _solve(
    problem: kswap.Problem, fixed: list[int] | None, options: Namespace
) -> list[kswap.Solution]:
    request = {"fixed": fixed, **_inputs.search(options)}
    if isinstance(options.k, list):
        return kswap.sweep(problem, options.k, **request)
    return [kswap.solve(problem, options.k, max_open=options.max_open, **request)]


def _tables(
    options: Namespace, table: Table | None, network: Network | None
) -> tuple[Table, Table]:
    """Of the clients and of the sites."""
    sites = (
        None
        if options.sites is None
        else _read.read(options.sites, options, sheet=options.sites_sheet)
    )
    if network is not None:
        table = table or network.members(0, [options.weights, options.demands])
        sites = sites or network.members(
            1, [options.opening_costs, options.capacities, options.fixed]
        )
    assert table is not None
    return table, sites or table


class _Roles(NamedTuple):
    """The columns that the options name or imply. A network has no coordinates."""

    weights: Column | None
    demands: Column | float | None
    costs: Column | float | None
    capacities: Column | float | None
    ids: Column | None
    metric: str
    #: The coordinates of the clients, and those of the sites.
    columns: list[Column]
    theirs: list[Column]


def _roles(options: Namespace, table: Table, places: Table, network: Network | None) -> _Roles:
    amounts = (
        None if options.weights is None else table.find(options.weights),
        _inputs.amount(table, options.demands, options),
        _inputs.amount(places, options.opening_costs, options),
        _inputs.amount(places, options.capacities, options),
    )
    if network is not None:
        if options.id and not (table.named(options.id) or places.named(options.id)):
            raise ValueError(f"--id: neither FILE nor --sites has a column called {options.id!r}")
        ids = _node_column(places, options.id, network.columns[1])
        return _Roles(*amounts, ids, "edges" if options.edges else "pairs", [], [])
    named_by = _id_column(places, options.id)
    marks = [options.fixed and places.named(options.fixed), options.id and named_by]
    columns, metric = _inputs.space(table, options, [*amounts, *marks])
    theirs = columns if places is table else _inputs.alike(places, columns, metric, options)
    return _Roles(*amounts, named_by, metric, columns, theirs)


def locate(options: Namespace, given: Table | None) -> Result:
    network = Network.read(options) if options.pairs or options.edges else None
    table, places = _tables(options, given, network)
    roles = _roles(options, table, places, network)
    needed = (
        [*roles.columns, roles.weights, roles.demands],
        [*roles.theirs, roles.costs, roles.capacities],
    )
    clients = Rows.of(table, needed[0] + needed[1] * (places is table), options)
    sites = clients if places is table else Rows.of(places, needed[1], options)
    common = {
        "power": options.power,
        "weights": clients.amounts(roles.weights),
        "demands": clients.amounts(roles.demands),
        "opening_costs": sites.amounts(roles.costs),
        "capacities": sites.amounts(roles.capacities, infinite=True),
    }
    numbers = np.arange(len(places.rows)) if sites.kept is None else sites.kept
    names = (sites.own(roles.ids) if roles.ids else Column("", numbers + 1)).ids().to_pylist()
    fixed = None if options.fixed is None else _fixed(sites.table, options.fixed, names)
    units, known = None, None
    with _inputs.in_file_terms(clients=clients.table, sites=sites.table):
        if network is None:
            points = clients.matrix(roles.columns)
            units = _inputs.scales(points, roles.metric, options)
            both = [points] if sites is clients else [points, sites.matrix(roles.theirs)]
            both = [X if units is None else X / units for X in both]
            problem = kswap.Problem.from_points(*both, metric=roles.metric, **common)
        else:
            assert roles.ids is not None
            known = _node_column(clients.table, options.id, network.columns[0])
            problem = network.problem(
                [(clients.table, known), (sites.table, sites.own(roles.ids))], **common
            )
        try:
            solutions = _solve(problem, fixed, options)
        except ValueError as error:
            raise ValueError(_naming_client(str(error), problem, clients.table, known)) from None

    found = solutions[0]
    assert found.sites is not None
    chosen, labels = [names[row] for row in found.sites], clients.spread(found.labels)
    labelled, centers = table.with_column("cluster", labels), sites.table.take(found.sites)
    facts = _facts(roles, None if isinstance(options.k, list) else found, chosen)
    if units is not None:
        facts["scales"] = units.tolist()
        centers = _inputs.described(centers, roles.theirs, roles.metric, units)
    result = Result(
        solutions, clients, roles.columns, roles.weights, labelled, centers, facts=facts
    )
    if network is None:
        return dataclasses.replace(result, draw=lambda ax: kswap.plot.sites(problem, found, ax))
    labelled = labelled.with_column("site", Column("", chosen).data.take(labels))
    return dataclasses.replace(
        result, labelled=labelled, coordinates=network.columns, named_by=known
    )


def _facts(roles: _Roles, only: kswap.Solution | None, chosen: list[str]) -> dict[str, Any]:
    """What the report says of the problem, and of its `only` solution unless k was swept."""
    facts: dict[str, Any] = {"metric": roles.metric, "opening_costs": name_of(roles.costs)}
    if only is not None:
        facts["sites"] = chosen
    if roles.capacities is not None or roles.demands is not None:
        facts |= {"capacities": name_of(roles.capacities), "demands": name_of(roles.demands)}
        facts |= {} if only is None else {"loads": np.asarray(only.loads).tolist()}
    return facts


def _naming_client(message: str, problem: kswap.Problem, table: Table, ids: Column | None) -> str:
    """The library's message, with a client's id or row in the place of its number."""
    if not (found := re.match(r"client (\d+)", message)):
        return message
    row = int(np.argmax(problem.client_ids == int(found[1])))
    name = f"client {ids.cell(row)!r}" if ids else f"{table.name}, row {table.rows[row]}"
    return name + message[found.end() :]
