"""What a search reports on the way, to a callback and to the progress bar."""

import sys
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias, TypeVar

from kswap._bridge._fields import Search
from kswap._state import public

T = TypeVar("T")


@public
class Progress(NamedTuple):
    """A search at one moment.

    Attributes
    ----------
    seconds : float
        The time since the search began.
    cost : float
        The best solution so far costs no more than this.
    bound : float or None
        The lower bound so far, if `gap` was given.

    Examples
    --------
    >>> import kswap
    >>> kswap.cluster([[0], [1], [8], [9]], 2).history[-1].cost
    1.0
    """

    seconds: float
    cost: float
    bound: float | None


Callback: TypeAlias = Callable[[Progress], object]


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
        self.seconds = self.next_drawing = 0.0

    def __call__(self, seconds: float, cost: float, bound: float | None, done: float) -> bool:
        self.latest = Progress(seconds, cost, bound)
        self.note(seconds, done, "")
        return self.callback is not None and bool(self.callback(self.latest))

    def note(self, seconds: float, done: float, words: str) -> None:
        """Moves the bar, and says beside it what is being done."""
        self.seconds = seconds
        if self.verbose and seconds >= self.next_drawing:
            self.next_drawing = seconds + self.PAUSES[not self.terminal]
            done = max(done, seconds / self.time_limit if self.time_limit else 0)
            self.draw(done, last=False, ending=f" {words}" if words else "")

    def close(self, methods: list[str]) -> None:
        if self.verbose and self.next_drawing > 0:
            self.draw(1.0, last=True, ending=f" by {', '.join(methods)}" if methods else "")

    def draw(self, done: float, last: bool, ending: str) -> None:
        bar = "#" * round(min(done, 1) * self.WIDTH)
        line = f"kswap [{bar:<{self.WIDTH}}] {self.seconds:.1f}s"
        if self.latest is not None:
            _, cost, bound = self.latest
            line += f" cost {cost:.8g}" + ("" if bound is None else f" bound {bound:.8g}")
        line += ending
        if self.terminal:
            line = f"\r{line:<79}"
        print(line, end="" if self.terminal and not last else "\n", file=sys.stderr, flush=True)
