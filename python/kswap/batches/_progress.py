"""The callback and the progress bar of a fit that makes passes around its search."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from kswap._bridge._fields import Search
from kswap.batches._jobs import Report


class Watch:
    """Each pass, and the search, gets an equal part of the bar."""

    def __init__(self, search: Search, passes: int) -> None:
        self.listener, self.passes = search.listener, passes
        self.started, self.step, self.begun, self.cost = time.perf_counter(), -1, 0, math.inf
        self.method: str | None = None

    def __enter__(self) -> Watch:
        return self

    def __exit__(self, *error: object) -> None:
        if self.listener is not None:
            self.listener.close([self.method] if self.method else [])

    def seconds(self) -> float:
        return time.perf_counter() - self.started

    def _done(self, share: float) -> float:
        return (self.step + min(share, 1)) / (self.passes + 1)

    def begin(self) -> Report:
        """Starts the next pass."""
        self.step, self.begun = self.step + 1, self.begun + 1

        def report(rows: int, total: int | None) -> None:
            if self.listener is not None:
                words = f"pass {self.begun} of {self.passes}" + f", {rows:,} rows" * (rows > 0)
                self.listener.note(self.seconds(), self._done(rows / total if total else 0), words)

        report(0, None)
        return report

    def reached(self, cost: float, share: float = 1.0) -> bool:
        """Whether the callback asks to stop, on hearing that some centers cost no more."""
        self.cost = min(self.cost, cost)
        listener = self.listener
        return listener is not None and listener(self.seconds(), self.cost, None, self._done(share))

    def listening(self, search: Search, most: Callable[[float], float]) -> Search:
        """For the search, whose costs are on the summary. On all rows they are at `most` this."""
        self.step += 1
        return search if self.listener is None else search._replace(listener=_Relay(self, most))


class _Relay:
    def __init__(self, watch: Watch, most: Callable[[float], float]) -> None:
        self.watch, self.most = watch, most

    def __call__(self, seconds: float, cost: float, bound: float | None, done: float) -> bool:
        return self.watch.reached(self.most(cost), done)

    def note(self, seconds: float, done: float, words: str) -> None:
        """The search makes no notes."""

    def close(self, methods: list[str]) -> None:
        """The passes follow."""
