"""The engine that reads a source in this process, as one partition."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kswap import _core
from kswap._bridge._fields import Labels
from kswap._bridge._model import Model
from kswap._bridge._rows import is_sparse
from kswap.batches._columns import Block, Columns
from kswap.batches._jobs import ROWS_PER_CENTER, Batch, Job, Report, joined
from kswap.batches._sources import Source, read_ahead

T = TypeVar("T")


class Digest(NamedTuple):
    """Of all that a pass has read."""

    rows: int = 0
    values: int = 0
    order: int = 0

    def after(self, batch: Batch) -> Digest:
        # The row that stands in for a blank one depends on the batch.
        points, weights = batch.points, batch.weights
        if len(batch.blanks) > 0:
            kept = np.delete(np.arange(points.shape[0]), batch.blanks)
            points, weights = points[kept], None if weights is None else weights[kept]
        values, order = _core.digest(points, weights, self.rows)
        rows = self.rows + points.shape[0]
        return Digest(rows, (self.values + values) % 2**64, (self.order + order) % 2**64)


def opened(
    source: Source, columns: Any, weights: Any, whole: bool = False
) -> tuple[Columns, Any, Iterator[Block]]:
    """The columns that are meant, a batch that shows all, and a first pass over those or all."""
    if source.empty is not None:
        chosen = Columns.of(source.empty, columns, weights, source.passed_over)
        return chosen, source.empty, source.read(None if whole else chosen.names)
    blocks, shown = source.read(None), None
    for block in blocks:
        if (shown := block.data).shape[0] > 0:
            blocks = itertools.chain([block], blocks)
            break
    if shown is None:
        raise ValueError("source has no rows")
    return Columns.of(shown, columns, weights, source.passed_over), shown, blocks


class Local:
    def __init__(self, source: Source, columns: Any, weights: Any, cosine: bool, threads: int):
        self.source, self.cosine, self.threads = source, cosine, threads
        self.columns, _, blocks = opened(source, columns, weights)
        first = next((block for block in blocks if block.data.shape[0] > 0), None)
        if first is None:
            raise ValueError("source has no rows")
        with first.placing():
            points = self.columns.read(first.data, None)[0]
        self.dim, self.sparse = int(points.shape[1]), is_sparse(points)
        #: The rest of the first pass, until that goes on.
        self._begun: Iterator[Block] | None = itertools.chain([first], blocks)
        self._digest: Digest | None = None
        self.rows = source.rows

    def _checked(self, in_order: bool) -> Iterator[Batch]:
        blocks, self._begun = self._begun or self.source.read(self.columns.names or None), None
        digest, rows = Digest(), 0
        for block in (block for block in blocks if block.data.shape[0] > 0):
            with block.placing():
                batch = Batch.of(*self.columns.read(block.data, self.dim), self.cosine)
            digest, rows = digest.after(batch), rows + batch.points.shape[0]
            # A source that never ends on this pass is not waited for.
            if self._digest is not None and rows > (self.rows or 0):
                break
            yield batch
        if self._digest is None:
            self._digest, self.rows = digest, rows
        elif (rows, digest.values) != (self.rows, self._digest.values):
            now = (
                "more" if rows > (self.rows or 0) else f"{rows:,}" if rows != self.rows else "other"
            )
            raise ValueError(
                f"source changed between passes: it had {self.rows:,} rows, and now has {now} rows."
                " Each pass must give the same rows, and a function must return a new iterable at "
                "each call; for a stream that can be read only once, use KMeans.partial_fit"
            )
        elif in_order and digest != self._digest:
            raise ValueError(
                "source changed the order of its rows between passes, so labels alone cannot be "
                "matched to them; sort it, or use kswap.batches.label"
            )

    def batches(self, in_order: bool = False) -> Iterator[Batch]:
        """One pass. At its end, it fails if the rows were not those of the first."""
        batches = self._checked(in_order)
        return read_ahead(batches) if self.source.shared and self.threads > 1 else batches

    def total(self, job: Job[T], report: Report) -> T:
        def reported() -> Iterator[Batch]:
            rows = 0
            for batch in self.batches():
                yield batch
                report(rows := rows + batch.points.shape[0], self.rows)

        return job.map(reported(), 0, self.threads)


class LazyLabels(np.lib.mixins.NDArrayOperatorsMixin):
    """The label of each row of a source. Each use of their values makes a pass over it."""

    dtype, ndim = np.dtype(np.int32), 1

    def __init__(self, engine: Local, model: Model) -> None:
        self._engine, self._model = engine, model
        self.shape = (engine.rows or 0,)

    def __len__(self) -> int:
        return self.shape[0]

    def compute(self) -> Labels:
        engine, end = self._engine, 0
        _core.require_memory(4 * len(self), "holding the labels", "Use kswap.batches.label.")
        labels = np.empty(self.shape, np.int32)
        wanted = ROWS_PER_CENTER * len(self._model.centers)
        for batch in joined(engine.batches(in_order=True), wanted):
            start, end = end, end + batch.points.shape[0]
            labels[start:end] = self._model.label(*batch, engine.threads)[0]
        return labels

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self.compute(), dtype)

    def __iter__(self) -> Iterator[np.int32]:
        return iter(self.compute())

    def __reduce__(self) -> Any:
        """A pickle holds the labels, since it may outlive the source."""
        return self.compute().__reduce__()

    def __repr__(self) -> str:
        return f"<{len(self):,} lazy labels; np.asarray computes them>"
