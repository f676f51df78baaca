"""The options that every search shares."""

import contextlib
import difflib
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any, TypeAlias, TypedDict, TypeVar

import numpy as np

from kswap._api._solution import Progress
from kswap._bridge._fields import Search
from kswap._bridge._threads import as_threads
from kswap._inputs._arrays import as_count, as_number

Callback: TypeAlias = Callable[[Progress], object]
Seed: TypeAlias = "int | np.integer[Any] | np.random.RandomState | np.random.Generator | None"
T = TypeVar("T")


class RunOptions(TypedDict, total=False):
    """See the reference manual for their meanings."""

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


def _methods(found: Any) -> Iterable[str]:
    return (result["method"] for result in (found if isinstance(found, list) else [found]))


def run(
    function: Callable[..., T],
    *arguments: Any,
    search: Search,
    methods: Callable[[T], Iterable[str]] = _methods,
) -> T:
    """Calls a function of the core, whose last argument is the search.

    `methods` names those that ran, for a function that gives neither a result nor a list of them.
    """
    if search.listener is None:
        return function(*arguments, search)
    names: Iterable[str] = []
    try:
        found = function(*arguments, search)
        names = methods(found)
        return found
    finally:
        search.listener.close(list(dict.fromkeys(names)))


class Listener:
    """Passes the core's reports to the callback, and draws the progress bar."""

    WIDTH = 24
    #: Seconds between two drawings, on a terminal and in a log.
    PAUSES = (0.1, 2.0)

    def __init__(self, callback: Callback | None, verbose: bool, time_limit: float | None) -> None:
        self.callback, self.time_limit = callback, time_limit
        # A Windows program without a console has no stderr.
        self.verbose = verbose and sys.stderr is not None
        self.terminal = self.verbose and sys.stderr.isatty()
        self.latest: Progress | None = None
        self.next_drawing = 0.0

    def __call__(self, seconds: float, cost: float, bound: float | None, done: float) -> bool:
        self.latest = Progress(seconds, cost, bound)
        if self.verbose and seconds >= self.next_drawing:
            self.next_drawing = seconds + self.PAUSES[not self.terminal]
            self.draw(max(done, seconds / self.time_limit if self.time_limit else 0), last=False)
        return self.callback is not None and bool(self.callback(self.latest))

    def close(self, methods: list[str]) -> None:
        if self.verbose:
            self.draw(1.0, last=True, ending=f" by {', '.join(methods)}" if methods else "")

    def draw(self, done: float, last: bool, ending: str = "") -> None:
        if self.latest is None:
            return
        seconds, cost, bound = self.latest
        bar = "#" * round(min(done, 1) * self.WIDTH)
        line = f"kswap [{bar:<{self.WIDTH}}] {seconds:.1f}s cost {cost:.8g}"
        if bound is not None:
            line += f" bound {bound:.8g}"
        line += ending
        if self.terminal:
            line = f"\r{line:<79}"
        print(line, end="" if self.terminal and not last else "\n", file=sys.stderr, flush=True)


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


def as_search(options: Mapping[str, Any], gap: float | None = None) -> Search:
    known = SearchOptions.__annotations__
    for name in options:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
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
    )


def plain_search(n_jobs: int | None = None, seed: int = 0) -> Search:
    """For work that needs threads and Ctrl-C, but is no search."""
    return Search(1, None, None, None, seed, as_threads(n_jobs), None)
