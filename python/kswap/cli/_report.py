"""What a command found, as a summary and as a picture."""

import dataclasses
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np

import kswap
from kswap._fields import Floats, Matrix
from kswap.cli import _kinds
from kswap.cli._column import Column
from kswap.cli._inputs import Rows
from kswap.cli._table import Table, joined, listed

PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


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


def left_out(result: Result) -> dict[str, Any]:
    """How many rows were, and their ids where the distances go by id."""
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
    outcomes = list(map(_outcome, result.solutions))
    inputs = {
        "rows": len(result.rows.table.rows),
        "columns": [column.name for column in result.coordinates],
        "weights": result.weights.name if result.weights else None,
    }
    return json.dumps(
        {**({"results": outcomes} if swept else outcomes[0]), **inputs, **result.facts}
    )


def _cells(solution: kswap.Solution) -> dict[str, str]:
    gap = _outcome(solution)["gap"]
    return {
        "cost": f"{solution.cost:.10g}",
        "bound": "" if solution.lower_bound is None else f"{solution.lower_bound:.10g}",
        "gap": "" if gap is None else f"{gap:.4%}",
    }


def as_text(result: Result, swept: bool) -> str:
    facts, first = result.facts, result.solutions[0]
    by = facts.get("by", [])
    roles = [facts.get(role) for role in ("opening_costs", "capacities", "demands")]
    used = {
        *roles,
        *by,
        *(c.name for c in (*result.coordinates, result.weights, result.named_by) if c),
    }
    unused = [c for c in result.rows.whole.columns if c.name not in used]
    loads = facts.get("loads")
    lines = {
        "rows": f"{len(result.rows.table.rows):,}",
        "left out": f"{facts['left_out']:,}" if "left_out" in facts else "",
        "outliers": f"{facts['outliers']:,}" if "outliers" in facts else "",
        "missing": joined(facts.get("left_out_ids", [])),
        "columns": listed(result.coordinates) + (" (standardized)" if "scales" in facts else ""),
        "groups": f"{facts['groups']:,}, by {joined(by)}" if by else "",
        "metric": str(facts.get("metric", "")).replace("haversine", "haversine, in km"),
        "weights": result.weights.name if result.weights else "",
        **{
            name: role or ""
            for name, role in zip(("opening", "capacity", "demands"), roles, strict=True)
        },
        "not used": listed(unused),
    }
    if not swept:
        lines |= {
            "k": first.k,
            "sites": _sites(facts),
            "loads": f"{min(loads):.10g} to {max(loads):.10g}" if loads else "",
            **_cells(first),
            "stopped": "" if facts.get("assigned") else first.stop_reason,
        }
    text = [f"{name + ':':<10}{value}" for name, value in lines.items() if value != ""]
    if swept:
        table = [{"k": str(solution.k), **_cells(solution)} for solution in result.solutions]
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
    try:
        kswap.plot  # noqa: B018
    except ImportError:
        raise ValueError("--plot needs matplotlib: install kswap with its `plot` extra") from None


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
