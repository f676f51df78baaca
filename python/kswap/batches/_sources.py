"""Whatever can be read many times, as batches."""

from __future__ import annotations

import contextlib
import mmap
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kswap._bridge._rows import is_sparse
from kswap._inputs import _arrow, _frames
from kswap._inputs._numbers import as_numbers
from kswap.batches._columns import Block, head
from kswap.batches._jobs import BATCH_VALUES

T = TypeVar("T")

#: The rows that a query is asked for at a time, before their width is known.
QUERY_ROWS = 8192


class Source(NamedTuple):
    #: Starts a pass. It is given the columns that are needed, or None for all, and may give more.
    read: Callable[[list[str] | None], Iterator[Block]]
    #: A table with its columns and no rows, if they are known before it is read.
    empty: Any = None
    rows: int | None = None
    #: Columns that say where a row is, and so are no coordinates unless they are asked for.
    passed_over: Collection[str] = ()
    #: Whether another thread may read it.
    shared: bool = True

    @classmethod
    def of(cls, source: Any) -> Source:
        several = isinstance(source, list | tuple) and len(source) > 0
        is_path = isinstance(source[0] if several else source, str | os.PathLike)
        if is_path or _frames.is_a(source, "pyarrow.dataset", "Dataset"):
            from kswap.batches import _parquet

            files = _parquet.Files(source)
            return cls(files.read, files.schema.empty_table(), None, files.passed_over)
        if _frames.is_a(source, "polars", "LazyFrame"):
            return _of_polars(source)
        if _frames.is_a(source, "duckdb", "DuckDBPyRelation"):
            return _of_duckdb(source)
        if hasattr(source, "__dask_graph__") or hasattr(source, "mapInArrow"):
            raise TypeError("source is a Dask or Spark collection; use kswap.dask or kswap.spark")
        if callable(source):
            return cls(lambda _: _numbered(_called(source)), shared=False)
        if several and len(getattr(source[0], "shape", ())) == 2:
            return cls.of(lambda: source)
        if _frames.is_a(source, "pyarrow", "RecordBatchReader", "Scanner") or not (
            hasattr(source, "shape") or isinstance(source, list | tuple)
        ):
            raise TypeError(
                f"source must be read several times, and a {type(source).__name__} may be read "
                "only once. Pass a function that returns a new iterable of batches at each call, "
                "or give each batch to KMeans.partial_fit"
            )
        data = _sliceable(source)
        empty = head(data, 0, 0) if _frames.is_frame(data) else None
        index = _parquet_index(data.schema) if _frames.library_of(data) == "pyarrow" else ()
        return cls(lambda _: _numbered(_slices(data)), empty, data.shape[0], index)


def _parquet_index(schema: Any) -> list[str]:
    from kswap.batches._parquet import index_columns

    return index_columns(schema)


def _sliceable(data: Any) -> Any:
    """A table, or what has a shape and gives arrays when it is sliced."""
    data = _arrow.loaded(data)
    if is_sparse(data):
        return data.tocsr()
    if _frames.is_frame(data) or len(getattr(data, "shape", ())) == 2:
        return data
    array = as_numbers(data, "source")
    if array.ndim != 2 and array.size > 0:
        raise ValueError(f"source must give two-dimensional batches, got shape {array.shape}")
    return array if array.ndim == 2 else np.empty((0, 1))


def _called(function: Callable[[], Any]) -> Iterator[Any]:
    batches = function()
    if not isinstance(batches, Iterable) or hasattr(batches, "shape"):
        raise TypeError(
            f"the source function must return an iterable of batches, got {type(batches).__name__}"
        )
    for batch in batches:
        yield from _slices(_sliceable(batch))


def _slices(data: Any) -> Iterator[Any]:
    rows, width = data.shape
    if is_sparse(data):
        width = data.nnz // max(rows, 1)
    elif _frames.is_frame(data) and rows > 0:
        firsts = (column for _, column in _frames.columns_of(head(data, 0, 1)))
        vectors = (column for column in firsts if _frames.kind_of(column) == "vector")
        width += sum(np.size(_arrow.cells(column)[0]) for column in vectors)
    step = max(BATCH_VALUES // max(width, 1), 1)
    for start in range(0, max(rows, 1), step):
        part = head(data, start, start + step)
        yield part if _frames.is_frame(part) or is_sparse(part) else np.asanyarray(part)
        # Another thread reads ahead, so the last few batches may be in use.
        _unmap(data, start - 3 * step, start - 2 * step)
    _unmap(data, rows - 4 * step, rows)


def _unmap(data: Any, start: int, stop: int) -> None:
    """Lets go of some rows of a memory map. The system reads them again if they are used."""
    is_shared = isinstance(data, np.memmap) and data.mode != "c" and data.flags.c_contiguous
    if is_shared and isinstance(data.base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        first, end = (max(row, 0) * data.strides[0] for row in (start, stop))
        first -= first % mmap.PAGESIZE
        with contextlib.suppress(OSError, ValueError):
            data.base.madvise(mmap.MADV_DONTNEED, first, end - first)


def _numbered(batches: Iterable[Any]) -> Iterator[Block]:
    first = 0
    for batch in batches:
        yield Block(batch, "source", first)
        first += batch.shape[0]


def _of_polars(frame: Any) -> Source:
    if not hasattr(frame, "collect_batches"):
        raise TypeError("reading a LazyFrame in batches needs polars 1.34 or later")

    def read(columns: list[str] | None) -> Iterator[Block]:
        import polars

        chosen = frame if columns is None else frame.select(polars.selectors.by_name(columns))
        return _numbered(part.to_arrow() for part in chosen.collect_batches(chunk_size=QUERY_ROWS))

    return Source(read, frame.clear().collect().to_arrow())


def _of_duckdb(relation: Any) -> Source:
    def reader(query: Any) -> Any:
        # Its name before DuckDB 1.5.
        return (getattr(query, "to_arrow_reader", None) or query.fetch_arrow_reader)(QUERY_ROWS)

    def read(columns: list[str] | None) -> Iterator[Block]:
        quoted = ('"' + name.replace('"', '""') + '"' for name in columns or ())
        return _numbered(reader(relation.project(", ".join(quoted) or "*")))

    return Source(read, reader(relation.limit(0)).read_all())


def read_ahead(items: Iterator[T]) -> Iterator[T]:
    """The same items, each of which is made on a thread while the one before it is in use."""
    pool = ThreadPoolExecutor(1, "kswap-reader")
    try:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item
    finally:
        pool.shutdown(wait=False)
