"""`kswap locate`."""

import dataclasses
import re
from argparse import Namespace
from typing import Any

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


def locate(options: Namespace, given: Table | None) -> Result:
    network = Network.read(options) if options.pairs or options.edges else None
    table, places = _tables(options, given, network)
    weights = None if options.weights is None else table.find(options.weights)
    demands = _inputs.amount(table, options.demands, options)
    costs, capacities = (
        _inputs.amount(places, asked, options)
        for asked in (options.opening_costs, options.capacities)
    )
    facts: dict[str, Any] = {"metric": "edges" if options.edges else "pairs"}
    columns: list[Column] = []
    theirs: list[Column] = []
    if network is None:
        id_column = _id_column(places, options.id)
        marks = [options.fixed and places.named(options.fixed), options.id and id_column]
        columns, facts["metric"] = _inputs.space(
            table, options, [weights, demands, costs, capacities, *marks]
        )
        theirs = (
            columns if places is table else _inputs.alike(places, columns, facts["metric"], options)
        )
    else:
        if options.id and not (table.named(options.id) or places.named(options.id)):
            raise ValueError(f"--id: neither FILE nor --sites has a column called {options.id!r}")
        id_column = _node_column(places, options.id, network.columns[1])
    needed = [*columns, weights, demands], [*theirs, costs, capacities]
    clients = Rows.of(table, needed[0] + needed[1] * (places is table), options)
    sites = clients if places is table else Rows.of(places, needed[1], options)
    common = {
        "power": options.power,
        "weights": clients.amounts(weights),
        "demands": clients.amounts(demands),
        "opening_costs": sites.amounts(costs),
        "capacities": sites.amounts(capacities, infinite=True),
    }
    numbers = np.arange(len(places.rows)) if sites.kept is None else sites.kept
    names = (sites.own(id_column) if id_column else Column("", numbers + 1)).ids().to_pylist()
    fixed = None if options.fixed is None else _fixed(sites.table, options.fixed, names)
    units, known = None, None
    with _inputs.in_file_terms(clients=clients.table, sites=sites.table):
        if network is None:
            points = clients.matrix(columns)
            units = _inputs.scales(points, facts["metric"], options)
            both = [points] if sites is clients else [points, sites.matrix(theirs)]
            both = [X if units is None else X / units for X in both]
            problem = kswap.Problem.from_points(*both, metric=facts["metric"], **common)
        else:
            assert id_column is not None
            known = _node_column(clients.table, options.id, network.columns[0])
            problem = network.problem(
                [(clients.table, known), (sites.table, sites.own(id_column))], **common
            )
        try:
            solutions = _solve(problem, fixed, options)
        except ValueError as error:
            raise ValueError(_naming_client(str(error), problem, clients.table, known)) from None

    found = solutions[0]
    assert found.sites is not None
    chosen, labels = [names[row] for row in found.sites], clients.spread(found.labels)
    labelled, centers = table.with_column("cluster", labels), sites.table.take(found.sites)
    facts["opening_costs"] = name_of(costs)
    if not isinstance(options.k, list):
        facts["sites"] = chosen
    if capacities is not None or demands is not None:
        facts |= {"capacities": name_of(capacities), "demands": name_of(demands)}
        facts |= {} if isinstance(options.k, list) else {"loads": np.asarray(found.loads).tolist()}
    if units is not None:
        facts["scales"] = units.tolist()
        centers = _inputs.described(centers, theirs, facts["metric"], units)
    result = Result(solutions, clients, columns, weights, labelled, centers, facts=facts)
    if network is None:
        return dataclasses.replace(result, draw=lambda ax: kswap.plot.sites(problem, found, ax))
    labelled = labelled.with_column("site", Column("", chosen).data.take(labels))
    return dataclasses.replace(
        result, labelled=labelled, coordinates=network.columns, named_by=known
    )


def _naming_client(message: str, problem: kswap.Problem, table: Table, ids: Column | None) -> str:
    """The library's message, with a client's id or row in the place of its number."""
    if not (found := re.match(r"client (\d+)", message)):
        return message
    row = int(np.argmax(problem.client_ids == int(found[1])))
    name = f"client {ids.cell(row)!r}" if ids else f"{table.name}, row {table.rows[row]}"
    return name + message[found.end() :]
