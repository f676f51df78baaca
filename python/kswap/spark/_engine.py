"""The engine that maps jobs over the partitions of a frame, and combines results in a tree."""

from __future__ import annotations

import contextlib
import functools
import itertools
import operator
import pickle
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
from pyspark import StorageLevel, TaskContext
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from kswap._bridge._fields import Rows
from kswap._bridge._rows import is_sparse
from kswap._bridge._threads import as_threads
from kswap._inputs._arrays import as_amounts, as_rows
from kswap._inputs._spark import DENSE_SIZE
from kswap.batches._jobs import READ_PER_SENT, Batch, Job, Report, fan_in
from kswap.spark import _columns

T = TypeVar("T")

#: The driver takes the results of several tasks only if they have at most so many bytes in all.
COLLECTED_BYTES = 64 << 20
#: A result travels in rows of this many bytes. Spark puts up to 10,000 rows in an Arrow batch.
CHUNK_BYTES, CHUNKS_PER_BATCH = 32 << 10, 256
CHUNKS = "task int, chunk int, bytes binary"


def _sent(job: Job[T], result: T, task: int) -> Iterator[pa.RecordBatch]:
    data = memoryview(pickle.dumps(job.shrunk(result, as_threads(None)), protocol=5))
    chunks = [data[at : at + CHUNK_BYTES] for at in range(0, len(data), CHUNK_BYTES)]
    for first in range(0, len(chunks), CHUNKS_PER_BATCH):
        cells = pa.array(chunks[first : first + CHUNKS_PER_BATCH], pa.binary())
        numbers = np.arange(first, first + len(cells), dtype=np.int32)
        yield pa.record_batch(
            [np.full_like(numbers, task), numbers, cells], ["task", "chunk", "bytes"]
        )


def _received(batches: Iterable[pa.RecordBatch]) -> list[Any]:
    """The results in the order of their tasks, from chunks in any order."""
    chunks: list[tuple[int, int, pa.Buffer]] = []
    for tasks, numbers, cells in (batch.columns for batch in batches):
        buffers = (cell.as_buffer() for cell in cells)
        chunks += zip(tasks.to_pylist(), numbers.to_pylist(), buffers, strict=True)
    chunks.sort(key=operator.itemgetter(0, 1))
    results = itertools.groupby(chunks, operator.itemgetter(0))
    return [pickle.loads(b"".join(chunk[2] for chunk in result)) for _, result in results]


def _task() -> int:
    context = TaskContext.get()
    assert context is not None
    return context.partitionId()


class Reader(NamedTuple):
    """Checks the rows of a task. The names of their columns are for errors."""

    features: str
    weights: str | None
    dim: int
    sparse: bool
    cosine: bool

    def batch(self, data: pa.RecordBatch) -> Batch:
        name = self.features
        try:
            points = self._uniform(_columns.points(data["x"], self.dim, self.cosine))
            if self.weights is None:
                return Batch(points, None)
            name = self.weights
            return Batch(points, as_amounts(data["weight"], "weights", len(data)))
        except ValueError as error:
            raise _columns.bad_row(error, name, data["place"]) from None

    def _uniform(self, points: Rows) -> Rows:
        """A column of vectors may mix dense and sparse ones."""
        if is_sparse(points) == self.sparse:
            return points
        from scipy.sparse import csr_array

        return as_rows(points.toarray() if is_sparse(points) else csr_array(points), "X")


def _map(job: Job[T], reader: Reader, data: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    batches = map(reader.batch, filter(len, data))
    if first := list(itertools.islice(batches, 1)):
        result = job.map(itertools.chain(first, batches), _task(), as_threads(None))
        yield from _sent(job, result, _task())


def _combine(job: Job[T], chunks: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    if parts := _received(chunks):
        yield from _sent(job, job.combine(parts, as_threads(None)), _task())


class Engine(NamedTuple):
    frame: DataFrame
    reader: Reader
    rows: int
    partitions: int
    #: Of the values that the rows store.
    bytes: int

    @property
    def dim(self) -> int:
        return self.reader.dim

    @property
    def sparse(self) -> bool:
        return self.reader.sparse

    def total(self, job: Job[T], report: Report) -> T:
        tasks = max(1, min(self.partitions, int(self.bytes / (READ_PER_SENT * job.result_bytes))))
        frame = self.frame if tasks == self.partitions else self.frame.coalesce(tasks)
        results = frame.mapInArrow(functools.partial(_map, job, self.reader), CHUNKS)
        width = fan_in(job)
        while tasks > max(1, min(width, COLLECTED_BYTES // job.result_bytes)):
            tasks = -(-tasks // width)
            groups = results.repartitionById(tasks, F.expr(f"int(task div {width})"))
            results = groups.mapInArrow(functools.partial(_combine, job), CHUNKS)
        with _raising_bad_rows():
            parts: list[T] = _received(results.toArrow().to_batches())
        if not parts:
            raise ValueError(f"the data changed between passes: {self.rows:,} rows became 0")
        return job.combine(parts, as_threads(None)) if parts[1:] else parts[0]


@contextlib.contextmanager
def _raising_bad_rows() -> Iterator[None]:
    """The class of Spark's error depends on its version, and on whether the session is remote."""
    try:
        yield
    except Exception as error:
        if found := re.search(rf"{_columns.__name__}\.BadRow: (.*)", str(error)):
            raise ValueError(found[1]) from None
        raise


def _surveyed(frame: DataFrame, features: str, weights: str | None, cosine: bool) -> Engine:
    """Makes one pass that needs no Python."""
    kind, x = dict(frame.dtypes)["x"], F.col("x")
    is_vectors = kind.startswith("struct")
    stored = size = F.array_size(x["values"] if is_vectors else x)
    if is_vectors:
        size = F.when(x["type"] == 0, x["size"]).otherwise(stored)
    weight = F.lit(1) if weights is None else F.col("weight")
    found = frame.agg(
        *(F.count("*"), F.count(size), F.count(weight)),
        *(F.min(size), F.max(size), F.sum(stored), F.shiftright(F.max("place"), 33)),
    )
    [(rows, vectors, amounts, least, dim, values, last)] = found.collect()
    if rows == 0:
        raise ValueError("the frame has no rows")
    for name, count in ((features, vectors), (weights, amounts)):
        if count < rows:
            raise ValueError(f"the column {name!r} is null in {rows - count:,} of {rows:,} rows")
    if least != dim:
        raise ValueError(
            f"the vectors in the column {features!r} differ in length, from {least} to {dim} values"
        )
    if dim == 0:
        raise ValueError(f"the vectors in the column {features!r} have no values")
    reader = Reader(features, weights, dim, dim > DENSE_SIZE and 2 * values < rows * dim, cosine)
    if is_vectors and values == rows * dim:
        # Spark turns the values alone into Arrow in less than half the time.
        frame = frame.withColumn("x", x["values"])
    return Engine(frame, reader, rows, last + 1, values * (4 if kind == "array<float>" else 8))


@contextlib.contextmanager
def opened(data: DataFrame, features: str, weights: str | None, cosine: bool) -> Iterator[Engine]:
    """As in MLlib, the columns are cached meanwhile, unless the frame is cached already."""
    columns = [_columns.features(data, features).alias("x")]
    if weights is not None:
        columns.append(_columns.weights(data, weights).alias("weight"))
    frame = data.select(columns)
    with contextlib.ExitStack() as stack:
        if data.storageLevel == frame.storageLevel == StorageLevel.NONE:
            stack.callback(frame.persist().unpersist)
        placed = frame.withColumn("place", F.monotonically_increasing_id())
        yield _surveyed(placed, features, weights, cosine)
