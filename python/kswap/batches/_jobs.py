"""What a fit needs from the rows of a partition: their summary, and their sums for given centers.

An engine only maps a job over its partitions and combines the results. No job changes what it is
given, so a task that fails can be run again.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from kswap import _core
from kswap._api._coreset import Coreset, Recipe
from kswap._bridge._dataset import NO_ROWS, Dataset, filled, weightless_blanks
from kswap._bridge._fields import Floats, Gradients, Positions, Rows
from kswap._bridge._model import Model
from kswap._bridge._rows import is_sparse
from kswap._bridge._threads import plain_search

T = TypeVar("T")

#: The values in a batch. More spend less time between batches, and take more memory.
BATCH_VALUES = 1 << 22
#: Each call prepares all centers anew, so it should have this many rows for each.
ROWS_PER_CENTER = 4
#: Once a summary is late, it takes one row in so many.
HASTE = 16
#: A task reads partitions until they hold this many times the bytes of its result, so that less is
#: sent than is read.
READ_PER_SENT = 4
#: One task combines up to this many results, of up to so many bytes in all.
FAN_IN, COMBINED_BYTES = 16, 1 << 30


class Batch(NamedTuple):
    """Rows that are checked. Others stand in for the `blanks`, which have weight 0."""

    points: Rows
    weights: Floats | None
    blanks: Positions = NO_ROWS

    @classmethod
    def of(cls, points: Rows, weights: Floats | None, cosine: bool) -> Batch:
        blanks = weightless_blanks(points, weights, cosine)
        _core.check_points(points := filled(points, blanks, cosine), "X", cosine)
        return cls(points, weights, blanks)


class Job(Protocol[T]):
    @property
    def result_bytes(self) -> int:
        """Roughly, once it is `shrunk`."""

    def map(self, batches: Iterable[Batch], index: int, threads: int) -> T:
        """The result for the partition of this number."""

    def combine(self, parts: Sequence[T], threads: int) -> T: ...

    def shrunk(self, result: T, threads: int) -> T:
        """A result as it is best sent to another task."""


#: Hears of the rows that a pass has read, and of all that it will read if that is known.
Report = Callable[[int, int | None], None]


class Engine(Protocol):
    @property
    def dim(self) -> int: ...

    @property
    def sparse(self) -> bool: ...

    def total(self, job: Job[T], report: Report) -> T:
        """The result for all rows. It makes one pass over them."""


def fan_in(job: Job[Any]) -> int:
    """How many results one task is to combine."""
    return max(2, min(FAN_IN, COMBINED_BYTES // (2 * job.result_bytes)))


class Summary(NamedTuple):
    coreset: Coreset
    rows: int
    blanks: int


class Summarise(NamedTuple):
    recipe: Recipe
    #: The values in a row.
    width: int
    seed: int
    #: The reading of `time.perf_counter` after which rows are only sampled.
    late: float = math.inf

    @property
    def result_bytes(self) -> int:
        return 8 * self.recipe.size * (self.width + 1)

    def map(self, batches: Iterable[Batch], index: int, threads: int) -> Summary:
        seed, rows, blanks = (self.seed + index) % 2**64, 0, 0
        coreset, random = self.recipe.empty(seed, threads), np.random.default_rng(seed)
        for batch in batches:
            rows, blanks = rows + batch.points.shape[0], blanks + len(batch.blanks)
            hasty = time.perf_counter() > self.late and coreset._tiers.weight > 0
            coreset._add(*(_sample(batch, random) if hasty else batch[:2]))
        return Summary(coreset, rows, blanks)

    def combine(self, parts: Sequence[Summary], threads: int) -> Summary:
        merged = self.recipe.empty(parts[0].coreset._seed, threads)
        for part in parts:
            merged.merge(part.coreset)
        return Summary(merged, sum(p.rows for p in parts), sum(p.blanks for p in parts))

    def shrunk(self, result: Summary, threads: int) -> Summary:
        return result._replace(coreset=result.coreset._compacted(threads))


def _sample(batch: Batch, random: np.random.Generator) -> tuple[Rows, Floats]:
    rows = np.flatnonzero(random.random(batch.points.shape[0]) < 1 / HASTE)
    weights = np.ones(len(rows)) if batch.weights is None else batch.weights[rows]
    return batch.points[rows], HASTE * weights


class Sums(NamedTuple):
    gradients: Gradients
    rows: int


class Measure(NamedTuple):
    model: Model

    @property
    def result_bytes(self) -> int:
        return 8 * self.model.centers.size

    def map(self, batches: Iterable[Batch], index: int, threads: int) -> Sums:
        k, dim = self.model.centers.shape
        total = self._sums(Batch(np.empty((0, dim)), None), threads)
        for batch in joined(batches, ROWS_PER_CENTER * k):
            total = _added(total, self._sums(batch, threads))
        return total

    def _sums(self, batch: Batch, threads: int) -> Sums:
        data = Dataset.of(*batch[:2], self.model.cosine, self.model.centers, NO_ROWS)
        assert data.centers is not None
        model = self.model._replace(centers=data.centers)
        gradients = _core.gradients(model, data.points, data.weights, plain_search(threads))
        gradients["descents"] = data.widened(gradients["descents"]).ravel()
        return Sums(gradients, batch.points.shape[0])

    def combine(self, parts: Sequence[Sums], threads: int) -> Sums:
        total = self.map((), 0, threads)
        for part in parts:
            total = _added(total, part)
        return total

    def shrunk(self, result: Sums, threads: int) -> Sums:
        return result


def _added(total: Any, part: Sums) -> Sums:
    """Writes to the arrays of the `total`."""
    for name, values in part.gradients.items():
        total.gradients[name] += values
    return Sums(total.gradients, total.rows + part.rows)


def joined(batches: Iterable[Batch], rows: int) -> Iterator[Batch]:
    """The same rows in order, with dense batches of fewer than so many `rows` put together."""
    waiting: list[Batch] = []
    count = 0
    for batch in batches:
        if is_sparse(batch.points) or (waiting and batch.points.dtype != waiting[0].points.dtype):
            yield from _stacked(waiting)
            waiting, count = [], 0
        count += batch.points.shape[0]
        if is_sparse(batch.points) or count >= rows:
            yield from _stacked([*waiting, batch])
            waiting, count = [], 0
        else:
            # The source may fill its arrays again.
            waiting.append(Batch._make(part if part is None else part.copy() for part in batch))
    yield from _stacked(waiting)


def _stacked(batches: list[Batch]) -> list[Batch]:
    if len(batches) < 2:
        return batches
    points, weights, blanks = zip(*batches, strict=True)
    firsts = np.cumsum([0, *map(len, points[:-1])], dtype=np.uint32)
    amounts = None if weights[0] is None else np.concatenate(weights)
    places = np.concatenate([rows + first for rows, first in zip(blanks, firsts, strict=True)])
    return [Batch(np.concatenate(points), amounts, places)]
