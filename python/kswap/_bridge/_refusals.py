"""The options and calls that do not go together. docs/reference.md prints this table."""

from collections.abc import Mapping
from typing import Any

COSINE = 'metric="cosine"'
_TERMS = "capacities", "min_loads", "penalties"
_NO_BOUND = "for which no bound is known"
_USE_SOLVE = "build the problem without, or use solve"

#: A call or an option, what it refuses, and the error, which may hold the refused name and value.
REFUSALS: list[tuple[str, tuple[str, ...], str]] = [
    ("partial_fit", ("gap",), "gap needs all the data at once, so partial_fit cannot prove one"),
    (
        "partial_fit",
        ("size_min", "size_max"),
        "size_min and size_max need all the data at once, so use fit",
    ),
    (
        "partial_fit",
        ("missing", "outliers"),
        "{name} is not available in partial_fit, so use fit",
    ),
    (COSINE, ("power",), 'metric="cosine" costs 1 - cos, and takes no power; got power={value:g}'),
    ("gap", ("missing",), 'gap is not available with missing="ignore", ' + _NO_BOUND),
    ("gap", ("outliers",), "gap is not available with outliers, " + _NO_BOUND),
    ("missing", (COSINE,), 'missing="ignore" is not available with {name}'),
    ("gap", (COSINE,), "gap is not available with {name}; KMedoids can prove one"),
    ("gap", ("min_gain",), "min_gain keeps a dearer solution, which gap may rule out; give one"),
    ("k", ("max_open",), "give k or max_open, not both"),
    ("k", ("share",), "give k or share, not both: k sites cover as much as they can"),
    ("cover", _TERMS, "cover takes no {name}; " + _USE_SOLVE),
    ("k_center", (*_TERMS, "opening_costs"), "k_center takes no {name}; " + _USE_SOLVE),
    ("rho_swap", _TERMS, "rho_swap takes no {name}, which the paper does not cover; use solve"),
    (
        "Problem.assign",
        ("capacities", "min_loads"),
        "assign takes no capacities or min_loads; use solve with fixed",
    ),
]


def refuse(given: Mapping[str, Any]) -> None:
    """Raises the first error that applies. A name whose value is None is not given."""
    for first, others, message in REFUSALS:
        if given.get(first) is not None:
            for name in others:
                if (value := given.get(name)) is not None:
                    raise ValueError(message.format(name=name, value=value))
