"""The options that every search shares."""

import contextlib
import dataclasses
import time
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from typing import Any, TypeAlias, TypedDict

import numpy as np

from kswap import _core
from kswap._bridge._callbacks import Callback, Listener
from kswap._bridge._fields import Search
from kswap._bridge._refusals import refuse
from kswap._bridge._scalars import as_count, as_number
from kswap._bridge._threads import as_threads

Seed: TypeAlias = "int | np.integer[Any] | np.random.RandomState | np.random.Generator | None"


class RunOptions(TypedDict, total=False):
    """`cluster` documents them."""

    swap_size: int
    effort: float | None
    time_limit: float | None
    n_jobs: int | None
    callback: Callback | None
    verbose: bool | int


class SearchOptions(RunOptions, total=False):
    random_state: Seed


_forced: ContextVar[tuple[str | None, str | None]] = ContextVar("forced", default=(None, None))


@contextlib.contextmanager
def forcing(method: str | None = None, without: str | None = None) -> Iterator[None]:
    """For tests and benchmarks: run this method where it can take the input, or omit a step.

    `rust/core/src/driver/method.rs` has the names. A solution's `method` says what did run.
    """
    token = _forced.set((method, without))
    try:
        yield
    finally:
        _forced.reset(token)


@dataclasses.dataclass
class Projected:
    """In seconds. It is filled in at the end of the block."""

    #: The time of the block on one thread, and on the cores.
    work: float = 0.0
    seconds: float = 0.0
    #: The parts of the latter in which cores are idle: before or in each call that shares out work.
    waits: dict[str, float] = dataclasses.field(default_factory=dict)
    #: For each part that a crossing swapped, its centers and its gain as a share of the cost.
    swaps: list[tuple[int, float]] = dataclasses.field(default_factory=list)


@contextlib.contextmanager
def projection(cores: int = 16) -> Iterator[Projected]:
    """For benchmarks: project the time of this thread's calls onto so many cores.

    The calls run on one thread whatever `n_jobs` is, and report no progress. Blocks do not nest.
    `rust/core/src/driver/projection.rs` has the method.
    """
    projected, cores, started = Projected(), as_count(cores, "cores"), time.perf_counter()
    _core.project(cores)
    try:
        yield projected
    finally:
        saved, last, waits, projected.swaps = _core.project(0)
        projected.work = time.perf_counter() - started
        projected.seconds = projected.work - saved
        for place, (before, within) in waits:
            name = place.replace("\\", "/").rpartition("src/")[2]
            projected.waits |= {f"before {name}": before, f"in {name}": within}
        projected.waits["at the end"] = last


def as_seed(random_state: Any) -> int:
    if random_state is None or random_state is np.random:
        return int(np.random.randint(2**63, dtype=np.int64))
    if isinstance(random_state, int | np.integer):
        if not 0 <= int(random_state) < 2**64:
            raise ValueError(f"random_state must be between 0 and 2**64 - 1, got {random_state}")
        return int(random_state)
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**63, dtype=np.int64))
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**63))
    raise TypeError(
        f"random_state must be None, an integer, a RandomState or a Generator, got {random_state!r}"
    )


def _as_gain(min_gain: Any, gap: float | None, init: Any) -> float:
    if (gain := as_number(min_gain, "min_gain")) > 1:
        raise ValueError(f"min_gain is a share of the cost, from 0 to 1; got {gain:g}")
    refuse({"gap": gap, "min_gain": gain or None})
    if gain and init is None:
        raise ValueError("min_gain needs init, since it is a gain on the clusters of that start")
    return gain


def as_search(
    options: Mapping[str, Any], gap: float | None = None, min_gain: Any = None, init: Any = None
) -> Search:
    """Of `init`, it asks only whether it is given."""
    known = SearchOptions.__annotations__
    for name in options:
        if name not in known:
            from difflib import get_close_matches

            close = get_close_matches(name, known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"the options are {', '.join(known)}"
            raise TypeError(f"unknown option {name!r}; {hint}")
    effort, time_limit = options.get("effort"), options.get("time_limit")
    time_limit = None if time_limit is None else as_number(time_limit, "time_limit")
    callback, verbose = options.get("callback"), bool(options.get("verbose"))
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable or None, got {callback!r}")
    return Search(
        as_count(options.get("swap_size", 3), "swap_size"),
        None if effort is None else as_number(effort, "effort"),
        time_limit,
        None if gap is None else as_number(gap, "gap"),
        as_seed(options.get("random_state")),
        as_threads(options.get("n_jobs")),
        Listener(callback, verbose, time_limit) if verbose or callback is not None else None,
        *_forced.get(),
        None if min_gain is None else _as_gain(min_gain, gap, init),
    )
