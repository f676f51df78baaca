"""The progress bar of a pass that the command makes by itself. A search draws its own."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

WIDTH = 24
#: Seconds between two drawings.
PAUSE = 0.1


@contextlib.contextmanager
def bar(doing: str, total: int) -> Iterator[Callable[[int], None]]:
    """Gives what is to be told of each few rows that are done. It draws only on a terminal."""
    started, done, drawn = time.perf_counter(), 0, -PAUSE

    def advance(rows: int) -> None:
        nonlocal done, drawn
        done, seconds = done + rows, time.perf_counter() - started
        if sys.stderr.isatty() and (seconds >= drawn + PAUSE or done == total):
            drawn, filled = seconds, "#" * (WIDTH * done // total)
            line = f"kswap [{filled:<{WIDTH}}] {seconds:.1f}s {doing}, {done:,} of {total:,} rows"
            print(f"\r{line:<79}", end="", file=sys.stderr, flush=True)

    try:
        yield advance
    finally:
        if drawn >= 0:
            print(file=sys.stderr)
