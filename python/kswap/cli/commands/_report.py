"""What a command found, as a summary and as a picture."""

import dataclasses
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, BinaryIO, NamedTuple

import numpy as np

import kswap
from kswap.cli import _libraries
from kswap.cli.columns import _kinds
from kswap.cli.commands._inputs import Rows
from kswap.cli.table._column import Column
from kswap.cli.table._numbers import Floats, Matrix
from kswap.cli.table._table import Table, joined, listed

PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_GOALS = "radius", "worst", "penalties", "min_loads"
#: What the summary calls the columns that have a role.
_ROLES = {
    "opening": "opening_costs",
    "capacity": "capacities",
    "min load": "min_loads",
    "demands": "demands",
    "penalty": "penalties",
}


class Counts(NamedTuple):
    """Of rows."""

    used: int
    left_out: int


@dataclass
class Result:
    #: One for each k.
    solutions: list[kswap.Solution]
    rows: Rows
    coordinates: list[Column]
    weights: Column | None
    #: For the first solution: the labelled input, the centers, and what draws it.
    labelled: Table
    centers: Table
    draw: Callable[[Any], object] | None = None
    #: Further facts for the summary.
    facts: dict[str, Any] = field(default_factory=dict)
    #: The ids of the rows in a network.
    named_by: Column | None = None
    #: For each solution, the share that is served and the distances; or nothing.
    trips: list[dict[str, Any]] = field(default_factory=list)
    #: Those of the whole input, if `rows` and `labelled` hold only a part of it.
    counts: Counts | None = None

    def count(self) -> int:
        return len(self.rows.table.rows) if self.counts is None else self.counts.used

    def outcomes(self, trips: bool = True) -> list[dict[str, Any]]:
        more = self.trips if trips and self.trips else [{}] * len(self.solutions)
        return [_outcome(found) | own for found, own in zip(self.solutions, more, strict=True)]


def chosen(choice: kswap.Choice) -> tuple[list[kswap.Solution], dict[str, Any]]:
    """The one solution of `-k auto`, and the facts on how it was chosen."""
    facts = {name: getattr(choice, name) for name in ("criterion", "ks", "rivals", "stands_out")}
    facts |= {"scores": choice.scores.tolist(), "verdict": " ".join(str(choice).splitlines())}
    return [choice.solution], {"choice": facts}


def left_out(result: Result) -> dict[str, Any]:
    """How many rows were, and their ids where the distances go by id."""
    if result.counts is not None:
        return {"left_out": result.counts.left_out}
    rows = np.delete(np.arange(len(result.rows.whole.rows)), result.rows.positions())
    if result.named_by is None or len(rows) == 0:
        return {"left_out": len(rows)}
    return {"left_out": len(rows), "left_out_ids": result.named_by.take(rows).ids().to_pylist()}


def _sites(facts: dict[str, Any]) -> str:
    """Their names, with the row where the name does not tell which site it is."""
    names = facts.get("sites", [])
    pairs = zip(names, facts.get("site_rows", [None] * len(names)), strict=True)
    return joined([f"{n} (row {row})" if n and row else n or f"row {row}" for n, row in pairs])


def _outcome(solution: kswap.Solution) -> dict[str, Any]:
    return {
        "cost": solution.cost,
        "k": solution.k,
        "lower_bound": solution.lower_bound,
        "gap": solution.gap if solution.gap is not None and math.isfinite(solution.gap) else None,
        "stop_reason": solution.stop_reason,
    }


def as_json(result: Result, swept: bool) -> str:
    # Without a flag that adds to them, the keys are those of the first release.
    outcomes = result.outcomes(not result.facts.keys().isdisjoint(_GOALS))
    inputs = {
        "rows": result.count(),
        "columns": [column.name for column in result.coordinates],
        "weights": result.weights.name if result.weights else None,
    }
    return json.dumps(
        {**({"results": outcomes} if swept else outcomes[0]), **inputs, **result.facts}
    )


def _cells(outcome: dict[str, Any]) -> dict[str, str]:
    def text(name: str, form: str) -> str:
        return "" if outcome.get(name) is None else format(outcome[name], form)

    return {
        "served": text("served", ".4%"),
        "mean": text("mean_distance", ".7g"),
        "worst": text("worst_distance", ".7g"),
        "cost": text("cost", ".10g"),
        "bound": text("lower_bound", ".10g"),
        "gap": text("gap", ".4%"),
    }


def as_text(result: Result, swept: bool) -> str:
    facts, first, outcomes = result.facts, result.solutions[0], result.outcomes()
    by = facts.get("by", [])
    roles = {title: facts.get(role) for title, role in _ROLES.items()}
    used = {
        *roles.values(),
        *by,
        *(c.name for c in (*result.coordinates, result.weights, result.named_by) if c),
    }
    unused = [c for c in result.rows.whole.columns if c.name not in used]
    loads = facts.get("loads")
    lines = {
        "rows": f"{result.count():,}",
        "left out": f"{facts['left_out']:,}" if "left_out" in facts else "",
        "outliers": f"{facts['outliers']:,}" if "outliers" in facts else "",
        "missing": joined(facts.get("left_out_ids", [])),
        "columns": listed(result.coordinates) + (" (standardized)" if "scales" in facts else ""),
        "groups": f"{facts['groups']:,}, by {joined(by)}" if by else "",
        "metric": str(facts.get("metric", "")).replace("haversine", "haversine, in km"),
        "weights": result.weights.name if result.weights else "",
        **{title: role or "" for title, role in roles.items()},
        "radius": f"{facts['radius']:.10g}" if "radius" in facts else "",
        "not used": listed(unused),
    }
    if not swept:
        lines |= {
            "k": first.k,
            "choice": facts.get("choice", {}).get("verdict", ""),
            "sites": _sites(facts),
            "loads": f"{min(loads):.10g} to {max(loads):.10g}" if loads else "",
            **_cells(outcomes[0]),
            "stopped": "" if facts.get("assigned") else first.stop_reason,
        }
    text = [f"{name + ':':<10}{value}" for name, value in lines.items() if value != ""]
    if swept:
        table = [{"k": str(outcome["k"]), **_cells(outcome)} for outcome in outcomes]
        names = [name for name in table[0] if any(row[name] for row in table)]
        grid = [names, *([row[name] for name in names] for row in table)]
        text += ["", *(f"{k:>6}" + "".join(f"{cell:>18}" for cell in rest) for k, *rest in grid)]
    return "\n".join(text)


def draw_clusters(points: Matrix, units: Floats | None, solution: kswap.Solution, ax: Any) -> None:
    """In the file's units if they are the axes, and else as the rows were measured."""
    if units is None or points.shape[1] > 2:
        kswap.plot.clusters(points, solution, ax)
        return
    assert solution.centers is not None
    kswap.plot.clusters(
        points * units, dataclasses.replace(solution, centers=solution.centers * units), ax
    )
    ax.set_aspect("auto")


def check_picture(suffix: str) -> None:
    if suffix not in PICTURES:
        raise ValueError(f"--plot writes {', '.join(PICTURES)}")
    _libraries.load("matplotlib", "--plot needs", "install kswap with its `plot` extra")


def picture(result: Result, swept: bool, suffix: str, file: BinaryIO) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 6), layout="constrained")
    ax: Any = figure.subplots()
    if swept or result.draw is None:
        kswap.plot.costs(result.solutions, ax)
    else:
        result.draw(ax)
        axes = result.coordinates
        plain = len(axes) <= 2 and not any(map(_kinds.structure, axes))
        if plain and result.facts.get("metric") != "haversine":
            for label, column in zip((ax.set_xlabel, ax.set_ylabel), axes, strict=False):
                label(column.name, parse_math=False)
    figure.savefig(file, format=suffix[1:])
