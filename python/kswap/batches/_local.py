"""The engine that reads a source in this process, as one partition."""

from __future__ import annotations

import contextlib
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kswap import _core
from kswap._bridge._fields import Labels
from kswap._bridge._model import Model
from kswap._bridge._rows import is_sparse
from kswap.batches._columns import Blocks, Columns
from kswap.batches._jobs import ROWS_PER_CENTER, Batch, Job, Report, joined
from kswap.batches._sources import Source, peeked, read_ahead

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


class Local:
    """Its first pass begins at once, and `close` ends that if no job has."""

    def __init__(self, source: Source, columns: Any, weights: Any, cosine: bool, threads: int):
        self.source, self.cosine, self.threads = source, cosine, threads
        #: The rows of a pass if they are known, and the digest of the first.
        self.rows = source.rows
        self._digest: Digest | None = None

        def chosen(shown: Any) -> Columns:
            return Columns.of(shown, columns, weights, source.passed_over)

        known = None if source.shown is None else chosen(source.shown)
        self._first_pass = source.read(None if known is None else known.names)
        try:
            first, rest = peeked(self._first_pass)
            if first.data.shape[0] == 0:
                raise ValueError("source has no rows")
            self.columns = known or chosen(first.data)
            with first.placing():
                points = self.columns.read(first.data, None)[0]
        except BaseException:
            self.close()
            raise
        self.dim, self.sparse = int(points.shape[1]), is_sparse(points)
        self._begun: Blocks | None = rest

    def close(self) -> None:
        self._first_pass.close()

    def _checked(self, in_order: bool) -> Generator[Batch, None, None]:
        blocks, self._begun = self._begun or self.source.read(self.columns.names), None
        digest, rows, known = Digest(), 0, self._digest
        with contextlib.closing(blocks):
            for block in (block for block in blocks if block.data.shape[0] > 0):
                with block.placing():
                    batch = Batch.of(*self.columns.read(block.data, self.dim), self.cosine)
                digest, rows = digest.after(batch), rows + batch.points.shape[0]
                if known is not None and rows > (self.rows or 0):
                    raise self._changed("more")
                yield batch
        if known is None:
            self._digest, self.rows = digest, rows
        elif (rows, digest.values) != (self.rows, known.values):
            raise self._changed("other" if rows == self.rows else f"{rows:,}")
        elif in_order and digest != known:
            raise ValueError(
                "source changed the order of its rows between passes, so labels alone cannot be "
                "matched to them; sort it, or use kswap.batches.label"
            )

    def _changed(self, now: str) -> ValueError:
        return ValueError(
            f"source changed between passes: it had {self.rows:,} rows, and now has {now} rows. "
            "Each pass must give the same rows, and a function must return a new iterable at each "
            "call; for a stream that can be read only once, use KMeans.partial_fit"
        )

    def batches(self, in_order: bool = False) -> contextlib.closing[Generator[Batch, None, None]]:
        """One pass. At its end, it fails if the rows were not those of the first."""
        batches, ahead = self._checked(in_order), self.source.shared and self.threads > 1
        return contextlib.closing(read_ahead(batches) if ahead else batches)

    def total(self, job: Job[T], report: Report) -> T:
        def reported(batches: Iterator[Batch]) -> Iterator[Batch]:
            rows = 0
            for batch in batches:
                yield batch
                report(rows := rows + batch.points.shape[0], self.rows)

        with self.batches() as batches:
            return job.map(reported(batches), 0, self.threads)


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
        with engine.batches(in_order=True) as batches:
            for batch in joined(batches, wanted):
                start, end = end, end + batch.points.shape[0]
                labels[start:end] = self._model.label(*batch, engine.threads)[0]
        return labels

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self.compute(), dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, /, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(out, LazyLabels) for out in options.get("out", ())):
            return NotImplemented
        arrays = (each.compute() if isinstance(each, LazyLabels) else each for each in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __getitem__(self, rows: Any) -> Any:
        return self.compute()[rows]

    def __iter__(self) -> Iterator[np.int32]:
        return iter(self.compute())

    def __reduce__(self) -> Any:
        """A pickle holds the labels, since it may outlive the source."""
        return self.compute().__reduce__()

    def __repr__(self) -> str:
        return f"<{len(self):,} lazy labels; np.asarray computes them>"
