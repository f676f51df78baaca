"""What `cluster_many` and `cluster_groups` share: options for each fit, and flat results."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kswap._arrays import naming
from kswap._fields import Fits
from kswap._search import as_seed
from kswap._solution import Solution


def _depth(value: Any) -> int:
    """The dimensions of an array, or of a ragged list as far as its first entries show."""
    if isinstance(value, Solution):
        return 2
    if isinstance(value, list | tuple):
        return 1 + (_depth(value[0]) if value else 0)
    return int(np.ndim(value))


def is_shared(value: Any, depth: int) -> bool:
    """Whether one value serves all fits. It does not if it is deeper than one, or holds a None."""
    optional = isinstance(value, list | tuple) and any(entry is None for entry in value)
    return not optional and _depth(value) <= depth


def entries(value: Any, name: str, count: int, fits: str) -> list[Any]:
    """Those of a value that has one for each of the `fits`."""
    if len(value) != count:
        raise ValueError(f"{name} has {len(value)} entries, but there are {count} {fits}")
    return list(value if isinstance(value, list | tuple | range) else np.asanyarray(value))


def for_each(convert: Callable[..., Any], *columns: Any) -> list[Any]:
    """`convert` for each fit's entries of the `columns`. An error gives the number of the fit."""
    converted: list[Any] = []
    try:
        converted.extend(map(convert, *columns))
    except (TypeError, ValueError):
        with naming(f"dataset {len(converted)}"):
            raise
    return converted


def as_seeds(random_state: Any, count: int, fits: str) -> NDArray[np.uint64]:
    """A number serves every fit. A generator gives each what a loop of single fits would draw."""
    seeds: Any
    if not is_shared(random_state, 0):
        seeds = for_each(as_seed, entries(random_state, "random_state", count, fits))
    elif isinstance(random_state, np.random.Generator):
        seeds = random_state.integers(2**63, size=count)
    elif random_state in (None, np.random) or isinstance(random_state, np.random.RandomState):
        seeds = (random_state or np.random).randint(2**63, size=count, dtype=np.int64)
    else:
        return np.full(count, as_seed(random_state), np.uint64)
    return np.array(seeds, np.uint64)


def methods(fits: Fits) -> list[str]:
    return [method for method, _ in fits["names"]]
