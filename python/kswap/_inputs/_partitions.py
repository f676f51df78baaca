"""A Dask array or dataframe as partitions, in each of which points and weights belong together."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.delayed import delayed
from dask.utils import key_split

from kswap._bridge._errors import naming
from kswap._bridge._fields import Floats, Labels, Rows
from kswap._inputs import _arrow, _frames
from kswap._inputs._arrays import as_amounts, as_rows, to_dense
from kswap._inputs._numbers import as_numbers, refuse_masked

#: The tasks of a dataframe's shuffle. Two evaluations of one may order the rows differently.
SHUFFLE = re.compile("zpartd|(task|simple|p2p)shuffle|shuffle[-_](transfer|p2p)|hash-?join")
#: The name under which a series of weights joins its frame.
WEIGHTS = "__kswap_weights__"


def _shuffles(collection: Any) -> set[Any]:
    graph = collection.__dask_graph__() if hasattr(collection, "__dask_graph__") else ()
    return {key for key in graph if SHUFFLE.search(key_split(key))}


def read(block: Any, weights: Any) -> tuple[Rows, Floats | None]:
    """The points and weights of one partition. `weights` may name a column of it."""
    if isinstance(weights, str):
        block, weights = block.drop(columns=weights), block[weights]
    points = as_rows(block, "X")
    return points, as_amounts(weights, "weights", points.shape[0])


def _spread(part: Any, column: Any, dim: int, partition_info: Any = None) -> Any:
    """A frame with a column for each value of its vectors, in the place of their `column`."""
    with naming(f"partition {(partition_info or {}).get('number', 0)}"):
        rows = to_dense(as_rows(part[column], "X")) if len(part) > 0 else np.empty((0, dim), "f4")
        if rows.shape[1] != dim:
            raise ValueError(f"X has {rows.shape[1]} values in row 0, and {dim} in its first row")
    spread = type(part)(rows, index=part.index, copy=False)
    return spread.assign(**{name: part[name].array for name in part.columns if name != column})


def _numeric(frame: Any, weights: Any) -> Any:
    """A Dask frame or series as a frame of numbers. `weights` may name one of its columns."""
    frame = frame.to_frame() if frame.ndim == 1 and frame.dtype.kind == "O" else frame
    if frame.ndim != 2 or all(dtype.kind in "biuf" for dtype in frame.dtypes):
        return frame
    first = frame.head(1, npartitions=-1)
    points = first.drop(columns=weights, errors="ignore") if isinstance(weights, str) else first
    dim, kinds = as_rows(points, "X").shape[1], _frames.columns_of(points)
    if any(_frames.kind_of(cells) == "vector" for _, cells in kinds):
        column = points.columns[0]
        return frame.map_partitions(_spread, column, dim, meta=_spread(first, column, dim).iloc[:0])
    others = [name for name, cells in kinds if cells.dtype.kind not in "biuf"]
    return frame.astype(dict.fromkeys(others, float))


def _as_array(frame: Any) -> Any:
    """With a block for each partition. Dask's own conversion may join those of Parquet files."""
    if _shuffles(frame):
        return frame.to_dask_array()
    shape: Any = (np.nan, *frame._meta.shape[1:])
    meta = np.empty((0, *shape[1:]))
    parts = frame.simplify().to_delayed(optimize_graph=False)
    return da.concatenate(
        [da.from_delayed(delayed(_values)(part), shape, meta=meta) for part in parts]
    )


def _values(part: Any) -> Any:
    return as_numbers(part, "X")


def _labelled(part: Any, label: Callable[..., Labels], *arguments: Any) -> Any:
    return type(part.iloc[:, 0])(label(part, *arguments), index=part.index, name="label")


class Partitions(NamedTuple):
    #: For each partition, the arguments of `read` as delayed values, and its number.
    shards: list[tuple[Any, Any, int]]
    #: A Dask array in blocks of whole rows; or a frame, if its rows have no fixed order.
    points: Any
    from_frame: bool

    @classmethod
    def of(cls, X: Any, weights: Any) -> Partitions:
        refuse_masked(weights, "weights")
        weights = _arrow.as_column(weights)
        X, weights = (v.data if _frames.is_a(v, "xarray", "DataArray") else v for v in (X, weights))
        from_frame = hasattr(X, "to_dask_array")
        points = X = _numeric(X, weights) if from_frame else X
        if from_frame and X.ndim == 2:
            shuffled = bool(_shuffles(X) or _shuffles(weights))
            if shuffled and hasattr(weights, "to_dask_array") and weights.ndim == 1:
                X, weights = X.assign(**{WEIGHTS: weights}), WEIGHTS
            if isinstance(weights, str):
                if weights not in X.columns:
                    raise ValueError(f"weights names the column {weights!r}, which X does not have")
                points = X.drop(columns=weights)
            if isinstance(weights, str) or weights is None:
                shards = [(part, weights, index) for index, part in enumerate(X.to_delayed())]
                return cls(shards, points if shuffled else _as_array(points), from_frame)
            if not shuffled and _frames.index_of(weights) is not None:
                _frames.warn_if_reordered(weights, "weights", X.index.compute())
        X, weights = _arrays(
            *(_as_array(v) if hasattr(v, "to_dask_array") else v for v in (X, weights))
        )
        # Optimising the two graphs apart could have them share no shuffle any more.
        apart = not _shuffles(X)
        blocks = X.to_delayed(optimize_graph=apart).ravel()
        amounts = [None] * len(blocks) if weights is None else weights.to_delayed(apart)
        return cls(list(zip(blocks, amounts, range(len(blocks)), strict=True)), X, from_frame)

    @property
    def dim(self) -> int:
        points = self.points
        return int(points.shape[1]) if isinstance(points, da.Array) else len(points.columns)

    @property
    def partition_bytes(self) -> int | None:
        """On average, if that is known."""
        size = self.points.nbytes if isinstance(self.points, da.Array) else np.nan
        return None if np.isnan(size) else max(int(size) // len(self.shards), 1)

    def labels(self, label: Callable[..., Labels], *arguments: Any) -> Any:
        """Lazy labels: an array or, where only an index can tie them to their rows, a series."""
        if isinstance(self.points, da.Array):
            meta = np.empty(0, np.int32)
            return self.points.map_blocks(label, *arguments, drop_axis=1, meta=meta)
        return self.points.map_partitions(_labelled, label, *arguments, meta=("label", np.int32))


def _arrays(X: Any, weights: Any) -> tuple[Any, Any]:
    """The points in blocks of whole rows, and the weights in matching blocks or None."""
    if not isinstance(X, da.Array):
        raise TypeError(
            f"X must be a Dask array or dataframe, got {type(X).__name__}; use kswap.cluster"
        )
    if X.ndim != 2:
        raise ValueError(f"X must be two-dimensional, got shape {X.shape}")
    X = X.rechunk({1: -1}) if X.numblocks[1] > 1 else X
    if weights is None:
        return X, None
    weights = (
        weights if isinstance(weights, da.Array) else da.asarray(as_numbers(weights, "weights"))
    )
    if weights.ndim != 1:
        raise ValueError(f"weights must be one-dimensional, got shape {weights.shape}")
    if _shuffles(X) != _shuffles(weights):
        raise ValueError(
            "the rows of X or of weights come from a shuffle, which leaves them in no fixed order; "
            "pass a Dask dataframe and name its column of weights, or persist it first"
        )
    unknown = [np.isnan(array.shape[0]) for array in (X, weights)]
    if all(unknown) and X.numblocks[0] == weights.numblocks[0]:
        return X, weights
    X, weights = (
        array.copy().compute_chunk_sizes() if missing else array
        for array, missing in zip((X, weights), unknown, strict=True)
    )
    if len(weights) != len(X):
        raise ValueError(f"weights must have shape ({len(X)},), got {weights.shape}")
    return X, weights.rechunk((X.chunks[0],))
