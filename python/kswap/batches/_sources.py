"""Whatever can be read many times, as batches."""

from __future__ import annotations

import contextlib
import mmap
import os
import sys
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kswap._bridge._rows import is_sparse
from kswap._inputs import _arrow, _frames, _spark
from kswap._inputs._numbers import as_numbers
from kswap.batches._columns import BLIND_ROWS, Block, Blocks, numbered, sliced
from kswap.batches._jobs import BATCH_VALUES

T = TypeVar("T")


class Source(NamedTuple):
    #: Makes a pass. It is given the columns that are needed, or None for all, and may give more.
    read: Callable[[list[str] | None], Blocks]
    #: A table or an array with its columns and their types. A function must be called to tell.
    shown: Any = None
    rows: int | None = None
    #: Columns that say where a row is, and so are no coordinates unless they are asked for.
    passed_over: Collection[str] = ()
    #: Whether another thread may read it. A query has threads of its own.
    shared: bool = False

    @classmethod
    def of(cls, source: Any) -> Source:
        several = isinstance(source, list | tuple) and len(source) > 0
        is_path = isinstance(source[0] if several else source, str | os.PathLike)
        if is_path or _frames.is_a(source, "pyarrow.dataset", "Dataset"):
            from kswap.batches import _parquet

            files = _parquet.Files(source)
            return cls(files.read, files.schema.empty_table(), None, files.passed_over, True)
        if _frames.is_a(source, "polars", "LazyFrame"):
            return _of_polars(source)
        if _frames.is_a(source, "duckdb", "DuckDBPyRelation"):
            return _of_duckdb(source)
        if hasattr(source, "__dask_graph__") or hasattr(source, "mapInArrow"):
            raise TypeError("source is a Dask or Spark collection; use kswap.dask or kswap.spark")
        if callable(source):
            return cls(lambda _: numbered(_called(source)))
        if several and len(getattr(source[0], "shape", ())) == 2:
            return cls.of(lambda: source)
        if not (hasattr(source, "shape") or isinstance(source, list | tuple)):
            raise TypeError(
                "source must be files, a table, a query or an array, which can be read several "
                f"times; got {type(source).__name__}. Pass a function that returns a new iterable "
                "of batches at each call, or give each batch to KMeans.partial_fit"
            )
        data = _sliceable(source)
        shown = data if _frames.is_frame(data) else sliced(data, 0, 0)
        return cls(lambda _: numbered(_slices(data)), shown, data.shape[0], shared=True)


def peeked(blocks: Blocks) -> tuple[Block, Blocks]:
    """The first that has rows, or else the last, and a pass that goes on from there."""
    first = None
    for first in blocks:
        if first.data.shape[0] > 0:
            break
    if first is None:
        raise ValueError("source has no rows")

    def resumed(block: Block) -> Blocks:
        with contextlib.closing(blocks):
            yield block
            del block
            yield from blocks

    return first, resumed(first)


def read_ahead(items: Generator[T, None, None]) -> Generator[T, None, None]:
    """The same items, each of which is made on a thread while the one before it is in use."""
    with contextlib.closing(items), ThreadPoolExecutor(1, "kswap-reader") as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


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


def _width(data: Any) -> int:
    """About how many values a row has."""
    rows, width = data.shape
    if is_sparse(data):
        return int(data.nnz // max(rows, 1))
    if _frames.is_frame(data) and rows > 1:
        for _, column in _frames.columns_of(sliced(data, 0, 1)):
            if _spark.is_vectors(column):
                width += BATCH_VALUES // BLIND_ROWS
            elif _frames.kind_of(column) == "vector":
                width += np.size(_arrow.cells(column)[0])
    return int(width)


def _slices(data: Any) -> Iterator[Any]:
    step = max(BATCH_VALUES // max(_width(data), 1), 1)
    for start in range(0, max(data.shape[0], 1), step):
        yield sliced(data, start, start + step)
        _unmap(data)


def _unmap(data: Any) -> None:
    """Frees the pages of a memory map, which are read again if they are used."""
    # With the mode "c", they may hold changes that the file lacks.
    if isinstance(data, np.memmap) and data.mode != "c" and hasattr(mmap, "MADV_DONTNEED"):
        while isinstance(data, np.ndarray):
            data = data.base
        if isinstance(data, mmap.mmap):
            with contextlib.suppress(OSError):
                data.madvise(mmap.MADV_DONTNEED)


def _of_polars(frame: Any) -> Source:
    if not hasattr(frame, "collect_batches"):
        raise TypeError("reading a LazyFrame in batches needs polars 1.34 or later")

    def read(columns: list[str] | None) -> Blocks:
        by_name = sys.modules["polars"].selectors.by_name
        chosen = frame if columns is None else frame.select(by_name(columns))
        parts = chosen.collect_batches(chunk_size=BLIND_ROWS)
        yield from numbered(part.to_arrow() for part in parts)

    return Source(read, frame.clear().collect().to_arrow())


def _of_duckdb(relation: Any) -> Source:
    def reader(query: Any) -> Any:
        # Its name before DuckDB 1.5.
        return (getattr(query, "to_arrow_reader", None) or query.fetch_arrow_reader)(BLIND_ROWS)

    def read(columns: list[str] | None) -> Blocks:
        quoted, rows = ('"' + name.replace('"', '""') + '"' for name in columns or ()), 0
        with reader(relation.project(", ".join(quoted) or "*")) as batches:
            for block in numbered(batches):
                rows += len(block.data)
                yield block
        # Before version 2, another query ends this one with no error. A fit compares its passes.
        is_unsure = columns is None and int(sys.modules["duckdb"].__version__.split(".")[0]) < 2
        if is_unsure and rows != (count := relation.count("*").fetchall()[0][0]):
            raise ValueError(
                f"source gave {rows:,} of its {count:,} rows. While a relation is read, its "
                "connection must run no other query; run that on connection.cursor()"
            )

    return Source(read, reader(relation.limit(0)).read_all())
