"""What `kswap cluster` and `kswap locate` do, from tables to a summary."""

import dataclasses
import json
import math
import re
import sys
from argparse import Namespace
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import kswap
from kswap._fields import Matrix
from kswap._frames import LATITUDE, LONGITUDE, geographic_axes
from kswap.cli import _files, _numbers
from kswap.cli._table import Column, Table, folded, listed

_YES, _NO = ("1", "1.0", "yes", "y", "true", "x"), ("", "0", "0.0", "no", "n", "false")
#: The library's names for what the command line calls otherwise.
_FLAGS = {
    "n_jobs": "--threads",
    "random_state": "--seed",
    "time_limit": "--time-limit",
    "swap_size": "--swap-size",
    "max_open": "--max-open",
}


@dataclass
class Result:
    solution: kswap.Solution
    coordinates: list[Column]
    weights: Column | None
    centers: Table
    #: Further facts for the summary.
    facts: dict[str, Any] = field(default_factory=dict)


def _search(options: Namespace) -> dict[str, Any]:
    shared = {name: getattr(options, name) for name in ("gap", "time_limit", "effort", "swap_size")}
    return {
        **shared,
        "random_state": options.seed,
        "n_jobs": options.threads,
        "verbose": sys.stderr.isatty(),
    }


def _coordinates(table: Table, asked: str | None, others: list[Column | None]) -> list[Column]:
    if asked is not None:
        return [table.find(name) for name in ([asked] if table.named(asked) else asked.split(","))]
    found = [c for c in table.columns if c not in others and c.is_numeric() and not c.is_id()]
    if not found:
        raise ValueError(
            f"{table.name} has no numeric column to use; choose with --columns from "
            f"{listed(table.columns)}"
        )
    return found


def _matrix(table: Table, columns: list[Column], others: list[Column | None]) -> Matrix:
    table.settle_decimal(columns + [column for column in others if column is not None])
    return np.column_stack([table.numbers(column) for column in columns])


def _with_cluster(table: Table, labels: Any, first: bool) -> Table:
    """`table` with one more column, under a name that it does not have yet."""
    taken = {folded(column.name) for column in table.columns}
    names = ["cluster", *(f"cluster_{number}" for number in range(2, len(taken) + 2))]
    added = Column(next(name for name in names if name not in taken), labels)
    return dataclasses.replace(
        table, columns=[added, *table.columns] if first else [*table.columns, added]
    )


def _cluster(options: Namespace, table: Table, weights: Column | None) -> Result:
    if options.lat or options.lon or options.metric not in (None, "euclidean"):
        raise ValueError(
            "free centers are Euclidean; for --metric, --lat and --lon use kswap locate"
        )
    columns = _coordinates(table, options.columns, [weights])
    points = _matrix(table, columns, [weights])
    amounts = table.amounts(weights) if weights else None
    solution = kswap.cluster(
        points, options.k, power=options.power, weights=amounts, **_search(options)
    )
    assert solution.centers is not None
    found = [
        Column(column.name, values)
        for column, values in zip(columns, solution.centers.T, strict=True)
    ]
    return Result(
        solution,
        columns,
        weights,
        dataclasses.replace(table, columns=found, rows=range(solution.k)),
    )


def _geographic(table: Table, options: Namespace) -> list[Column] | None:
    """Latitude and longitude, if they were asked for or nothing else was."""
    if options.lat or options.lon:
        if (
            not (options.lat and options.lon)
            or options.columns
            or options.metric not in (None, "haversine")
        ):
            raise ValueError("--lat and --lon go together, and instead of --columns and --metric")
        return [table.find(options.lat), table.find(options.lon)]
    if options.columns or options.metric not in (None, "haversine"):
        return None
    latitude, longitude = table.named(*LATITUDE), table.named(*LONGITUDE)
    return [latitude, longitude] if latitude and longitude else None


def _site_names(sites: Table, asked: str | None) -> list[str]:
    ids = [column for column in sites.columns if column.is_id()]
    ids = [sites.find(asked)] if asked else ids or [c for c in sites.columns if not c.is_numeric()]
    return (
        [name.strip() for name in ids[0].texts()]
        if ids
        else [str(row + 1) for row in range(len(sites.rows))]
    )


def _fixed(sites: Table, asked: str, names: list[str]) -> list[int]:
    if (column := sites.named(asked)) is not None:
        marks = [folded(cell) for cell in column.texts()]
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


def _locate(options: Namespace, table: Table, weights: Column | None) -> Result:
    if options.k is None and options.max_open is None and options.opening_costs is None:
        raise ValueError("give -k, --max-open or --opening-costs")
    sites = table if options.sites is None else _files.read(options.sites, options)
    asked = options.opening_costs
    flat = (
        None
        if asked is None or sites.named(asked)
        else _numbers.parse(asked, options.decimal or ".")
    )
    costs = sites.find(asked) if asked is not None and flat is None else None
    roles = [
        weights,
        costs,
        options.fixed and sites.named(options.fixed),
        options.id and sites.find(options.id),
    ]
    geographic = _geographic(table, options)
    metric = "haversine" if geographic else options.metric or "euclidean"
    columns = geographic or _coordinates(table, options.columns, roles)
    if metric == "haversine" and not geographic and len(columns) == 2:
        columns = [columns[at] for at in geographic_axes([c.name for c in columns]) or (0, 1)]
    if sites is table:
        clients, places = _matrix(table, columns, [weights, costs]), None
    else:
        theirs = (geographic and _geographic(sites, options)) or [
            sites.find(column.name) for column in columns
        ]
        clients, places = _matrix(table, columns, [weights]), _matrix(sites, theirs, [costs])
    names = _site_names(sites, options.id)
    try:
        problem = kswap.Problem.from_points(
            clients,
            places,
            metric=metric,
            power=options.power,
            weights=table.amounts(weights) if weights else None,
            opening_costs=sites.amounts(costs) if costs else flat,
        )
    except ValueError as error:
        raise ValueError(_in_file_terms(str(error), {"clients": table, "sites": sites})) from None
    fixed = None if options.fixed is None else _fixed(sites, options.fixed, names)
    solution = kswap.solve(
        problem, options.k, max_open=options.max_open, fixed=fixed, **_search(options)
    )
    assert solution.sites is not None
    chosen = solution.sites.tolist()
    centers = dataclasses.replace(
        sites,
        columns=[column.take(chosen) for column in sites.columns],
        rows=[sites.rows[row] for row in chosen],
    )
    facts = {
        "metric": metric,
        "opening_costs": costs.name if costs else flat,
        "sites": [names[row] for row in chosen],
    }
    return Result(solution, columns, weights, centers, facts)


def _in_file_terms(message: str, tables: dict[str, Table]) -> str:
    """The library's message, with the names of files, flags and rows as the user knows them."""
    for name, table in tables.items():
        if found := re.match(rf"{name} (.* row )(\d+)", message):
            return f"{table.name} {found[1]}{table.rows[int(found[2])]}{message[found.end() :]}"
        message = table.name.join(re.split(rf"(?:^|(?<=of )|(?<=and )){name}(?= has|,)", message))
    subject, space, rest = message.partition(" ")
    return _FLAGS.get(subject, subject) + space + rest


def _summary(result: Result, table: Table, as_json: bool) -> str:
    solution, weights = result.solution, result.weights
    gap = solution.gap if solution.gap is not None and math.isfinite(solution.gap) else None
    if as_json:
        proof = {
            "lower_bound": solution.lower_bound,
            "gap": gap,
            "stop_reason": solution.stop_reason,
        }
        inputs = {
            "rows": len(table.rows),
            "columns": [c.name for c in result.coordinates],
            "weights": weights.name if weights else None,
        }
        return json.dumps(
            {"cost": solution.cost, "k": solution.k, **proof, **inputs, **result.facts}
        )
    unused = [
        c
        for c in table.columns
        if c not in (*result.coordinates, weights) and c.name != result.facts.get("opening_costs")
    ]
    sites = result.facts.get("sites", [])
    lines = {
        "rows": f"{len(table.rows):,}",
        "columns": listed(result.coordinates),
        "metric": str(result.facts.get("metric", "")).replace("haversine", "haversine, in km"),
        "weights": weights.name if weights else "",
        "opening": result.facts.get("opening_costs") or "",
        "not used": listed(unused),
        "k": solution.k,
        "sites": ", ".join(sites[:12])
        + (f" and {len(sites) - 12} more" if len(sites) > 12 else ""),
        "cost": f"{solution.cost:.10g}",
        "bound": "" if solution.lower_bound is None else f"{solution.lower_bound:.10g}",
        "gap": "" if gap is None else f"{gap:.4%}",
        "stopped": solution.stop_reason,
    }
    return "\n".join(f"{name + ':':<10}{value}" for name, value in lines.items() if value != "")


def run(options: Namespace) -> None:
    targets = [target for target in (options.output, options.centers) if target is not None]
    sources = [
        source for source in (options.file, getattr(options, "sites", None)) if source is not None
    ]
    if options.json and "-" in targets:
        raise ValueError("--json and a table cannot share standard output")
    _files.check_targets(targets, sources)
    table = _files.read(options.file, options)
    weights = None if options.weights is None else table.find(options.weights)
    try:
        result = (_cluster if options.command == "cluster" else _locate)(options, table, weights)
    except ValueError as error:
        raise ValueError(_in_file_terms(str(error), {"X": table})) from None
    rows = _with_cluster(table, result.solution.labels, first=False)
    centers = _with_cluster(result.centers, np.arange(result.solution.k), first=True)
    _files.write(
        [
            (target, t)
            for target, t in [(options.output, rows), (options.centers, centers)]
            if target is not None
        ]
    )
    stream = sys.stderr if "-" in targets else sys.stdout
    summary = _summary(result, table, options.json)
    print(
        summary.encode(stream.encoding or "utf-8", "replace").decode(stream.encoding or "utf-8"),
        file=stream,
    )
