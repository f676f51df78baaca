"""Free centers for a Dask array or dataframe. Needs the `dask` extra."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from kswap import _cluster, _core
from kswap._arrays import Floats, Labels, Matrix, as_amounts, as_count, as_doubles, as_matrix
from kswap._coreset import Coreset
from kswap._search import SearchOptions, as_search, plain_search
from kswap._solution import Progress, Solution, warn_of_few_points

try:
    import dask.array as da
    from dask.base import compute
    from dask.delayed import delayed
except ImportError as error:
    raise ImportError("kswap.dask needs Dask: install kswap with its `dask` extra") from error

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack

__all__ = ["cluster"]

#: Results merged by one task. More make the tree shallower, and each task larger.
FAN_IN = 16
#: Steps past the minimiser in all passes but the last, as the core does.
OVERSHOOT = 0.7

# Dask runs a task on every core already, so each task keeps to one thread.


def _read(block: Any, weights: Any, index: int) -> tuple[Matrix, Floats | None]:
    try:
        points = as_matrix(block, "X")
        _core.check_points(points, "X")
        return points, as_amounts(weights, "weights", len(points))
    except (TypeError, ValueError) as error:
        raise type(error)(f"partition {index}: {error}") from None


def _summarise(
    block: Any, weights: Any, index: int, size: int, power: float, seed: int
) -> tuple[Coreset, int]:
    points, amounts = _read(block, weights, index)
    coreset = Coreset(size, power=power, random_state=(seed + index) % 2**64, n_jobs=1)
    return coreset.add(points, amounts), len(points)


def _merge(parts: list[tuple[Coreset, int]]) -> tuple[Coreset, int]:
    # Into a new coreset: a task that changed its input could not be run again.
    first = parts[0][0]
    merged = Coreset(first.size, power=first.power, random_state=first._seed, n_jobs=1)
    for coreset, _ in parts:
        merged.merge(coreset)
    return merged, sum(rows for _, rows in parts)


def _slopes(block: Any, weights: Any, index: int, centers: Floats, power: float) -> Floats:
    flat = _core.slopes(
        *_read(block, weights, index), as_doubles(centers, "centers"), power, plain_search(1)
    )
    return flat.reshape(len(centers), -1)


def _labels(block: Any, centers: Floats) -> Labels:
    return _core.assign(
        as_matrix(block, "X"), None, as_doubles(centers, "centers"), 2.0, plain_search(1)
    )[0]


def _reduce(tasks: list[Any], combine: Any) -> Any:
    while len(tasks) > 1:
        tasks = [delayed(combine)(tasks[at : at + FAN_IN]) for at in range(0, len(tasks), FAN_IN)]
    return compute(tasks[0])[0]


def _arrays(X: Any, weights: Any) -> tuple[Any, Any]:
    """The points in blocks of whole rows, and the weights in matching blocks or None."""
    if hasattr(X, "to_dask_array"):
        if isinstance(weights, str):
            if weights not in X.columns:
                raise ValueError(f"weights names the column {weights!r}, which X does not have")
            X, weights = X.drop(columns=weights), X[weights]
        X = X.to_dask_array()
    if not isinstance(X, da.Array):
        raise TypeError(
            f"X must be a Dask array or dataframe, got {type(X).__name__}; use kswap.cluster"
        )
    if X.ndim != 2:
        raise ValueError(f"X must be two-dimensional, got shape {X.shape}")
    X = X.rechunk({1: -1}) if X.numblocks[1] > 1 else X
    if weights is None:
        return X, None
    weights = weights.to_dask_array() if hasattr(weights, "to_dask_array") else da.asarray(weights)
    if weights.ndim != 1:
        raise ValueError(f"weights must be one-dimensional, got shape {weights.shape}")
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


def cluster(
    X: Any,
    k: int,
    *,
    power: float = 2.0,
    weights: Any = None,
    init: ArrayLike | Solution | None = None,
    coreset_size: int | Literal["auto"] = "auto",
    passes: int = 3,
    **search: Unpack[SearchOptions],
) -> Solution:
    """`kswap.cluster` for data in partitions, on whichever Dask scheduler or client is active.

    Each partition gives a coreset, these are merged in a tree, and the search runs on the result
    in the calling process. Passes over all the data then refine the centers and cost them exactly.
    X is computed up to `passes + 2` times, so persist it if that is dear.

    Parameters
    ----------
    X : Dask array of shape (n, d), or Dask dataframe
        Chunk sizes may be unknown, and partitions empty.
    weights : array or series with one for each row, or the name of a column of X, optional
    coreset_size : int or "auto", default="auto"
        The size of each coreset; "auto" is 200 for each center and at least 5,000.
    passes : int, default=3
        Refinement passes.
    power, init, **search
        As in `kswap.cluster`. The search options apply to the search on the coreset.

    Returns
    -------
    Solution
        Its `labels` are a lazy Dask array.
    """
    started, k, passes = time.perf_counter(), as_count(k, "k"), as_count(passes, "passes", least=0)
    options, checked = _cluster.as_options(power, coreset_size), as_search(search)
    size = _cluster.summary_size(options, k)
    X, weights = _arrays(X, weights)
    start = _cluster.as_init(init, k, X.shape[1])
    blocks = X.to_delayed().ravel()
    amounts = [None] * len(blocks) if weights is None else weights.to_delayed()
    shards = list(zip(blocks, amounts, range(len(blocks)), strict=True))

    summaries = [delayed(_summarise)(*shard, size, options.power, checked.seed) for shard in shards]
    coreset, rows = _reduce(summaries, _merge)
    if k > rows:
        raise ValueError(f"k must be between 1 and the {rows} rows of X, got {k}")
    held = coreset._held()
    if len(held.weights) == 0:
        raise ValueError("weights must not all be zero")
    rough = _cluster.fit_summary(
        held.points, held.weights, k, start, options._replace(coreset_size=None), checked
    )
    assert rough.centers is not None

    history: list[Progress] = []
    best = rough.centers

    def measure(centers: Floats) -> Floats:
        nonlocal best
        shared = delayed(centers, traverse=False)
        slopes: Floats = _reduce(
            [delayed(_slopes)(*shard, shared, options.power) for shard in shards], sum
        )
        cost = float(slopes[:, 0].sum())
        if not np.isfinite(cost):
            raise ValueError(
                f"the cost overflows at power {options.power:g}; rescale X or the weights"
            )
        if not history or cost < history[-1].cost:
            best = centers
            history.append(Progress(time.perf_counter() - started, cost, None))
        return slopes

    if start is not None:
        measure(start.copy())
    centers, slopes = rough.centers, measure(rough.centers)
    for left in reversed(range(0 if rough.stop_reason == "callback" else passes)):
        step = _core.steps(as_doubles(slopes, "slopes"), options.power).reshape(centers.shape)
        centers = centers + step * (1 + OVERSHOOT if left else 1)
        slopes = measure(centers)
    if history[-1].cost == 0:
        warn_of_few_points(int((slopes[:, 2] > 0).sum()), k, stacklevel=3)
    labels = X.map_blocks(_labels, best, drop_axis=1, meta=np.empty(0, np.int32))
    reason = (
        "effort" if rough.stop_reason == "optimal" and history[-1].cost > 0 else rough.stop_reason
    )
    return Solution(best, None, labels, history[-1].cost, None, None, tuple(history), reason)
