"""Arguments of `cluster_many` and `cluster_groups` that are one for all fits, or one for each."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kswap._bridge._scalars import as_count
from kswap._inputs import _arrow, _frames
from kswap._inputs._points import is_solution
from kswap._search import as_seed


class PerFit(NamedTuple):
    """As the caller gave them."""

    k: Any
    weights: Any
    init: Any
    fixed: Any
    random_state: Any


def depth_of(value: Any) -> int:
    """The dimensions of an array, or of a ragged list as far as its first entries show."""
    if is_solution(value) or _frames.is_frame(value):
        return 2
    if isinstance(value, list | tuple):
        return 1 + (depth_of(value[0]) if value else 0)
    return int(np.ndim(value))


def loaded(value: Any, load: Callable[[Any], Any] = _arrow.loaded) -> Any:
    """One value for all fits or a list with one for each, with any stream read into memory."""
    if not isinstance(value, list | tuple):
        return load(value)
    return list(map(load, value))


def is_shared(value: Any, depth: int) -> bool:
    """Whether one value serves all fits. It does not if it is deeper than one, or holds a None."""
    optional = isinstance(value, list | tuple) and any(entry is None for entry in value)
    return not optional and depth_of(value) <= depth


def entries(value: Any, name: str, count: int, fits: str) -> list[Any]:
    """Those of a value that has one for each of the `fits`."""
    if len(value) != count:
        raise ValueError(f"{name} has {len(value)} entries, but there are {count} {fits}")
    listed = isinstance(value, list | tuple | range)
    return list(value if listed else np.asanyarray(_arrow.plain(value)))


def for_each(convert: Callable[..., Any], *columns: Any) -> list[Any]:
    """`convert` for each fit's entries of the `columns`. An error holds the number of the fit."""
    converted: list[Any] = []
    try:
        converted.extend(map(convert, *columns))
    except (TypeError, ValueError) as error:
        vars(error)["dataset"] = len(converted)
        raise
    return converted


def as_ks(k: Any, count: int, fits: str) -> list[int]:
    """From one k for all of the `fits`, or one for each."""
    k = _arrow.as_column(k)
    if is_shared(k, 0):
        return [as_count(k, "k")] * count
    return for_each(lambda own: as_count(own, "k"), entries(k, "k", count, fits))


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
