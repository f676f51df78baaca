"""Free centers for a Dask array or dataframe. Needs the `dask` extra."""

from __future__ import annotations

import copy
import time
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from kswap import _core
from kswap._api import _fit
from kswap._api._coreset import Coreset, like
from kswap._api._solution import Solution, warn_of_few_points
from kswap._bridge._callbacks import Progress
from kswap._bridge._dataset import Dataset, warn_of_blanks
from kswap._bridge._errors import naming
from kswap._bridge._fields import Floats, Gradients, Labels, Rows
from kswap._bridge._model import Model
from kswap._bridge._request import Metric, Options, Request
from kswap._bridge._scalars import as_count
from kswap._bridge._threads import plain_search
from kswap._inputs._arrays import as_rows
from kswap._inputs._points import as_fixed, as_init
from kswap._search import SearchOptions, as_search

try:
    from dask.base import compute
    from dask.delayed import delayed

    from kswap._inputs._partitions import Partitions, read
except ImportError as error:
    raise ImportError("kswap.dask needs Dask: install kswap with its `dask` extra") from error

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack

__all__ = ["cluster"]

#: Results merged by one task. More make the tree shallower, and each task larger.
FAN_IN = 16

# Dask runs a task on every core already, so each task keeps to one thread.


def _in_order(points: Rows, weights: Floats | None) -> tuple[Rows, Floats | None]:
    """The rows in an order that depends on their values alone."""
    table = points if weights is None else np.column_stack([points, weights])
    order = np.argsort(table.view(f"V{table.itemsize * table.shape[1]}").ravel())
    return points[order], None if weights is None else weights[order]


class _Summary(NamedTuple):
    coreset: Coreset
    rows: int
    blanks: int


def _summarise(
    block: Any, weights: Any, index: int, sort: bool, size: int, options: Options, seed: int
) -> _Summary:
    coreset = like(options, size, (seed + index) % 2**64, n_jobs=1)
    with naming(f"partition {index}"):
        rows = read(block, weights)
        try:
            blanks = coreset._add(*(_in_order(*rows) if sort else rows))
        except ValueError:
            # To name the row by its place before the sorting.
            like(options, size, 0, n_jobs=1)._add(*rows)
            raise
    return _Summary(coreset, rows[0].shape[0], len(blanks))


def _merge(parts: list[Any]) -> _Summary:
    coresets, rows, blanks = zip(*parts, strict=True)
    # Into a new coreset: a task that changed its input could not be run again.
    merged = like(coresets[0]._options, coresets[0].size, coresets[0]._seed, n_jobs=1)
    for coreset in coresets:
        merged.merge(coreset)
    return _Summary(merged, sum(rows), sum(blanks))


def _gradients(
    block: Any, weights: Any, index: int, centers: Floats, options: Options
) -> Gradients:
    with naming(f"partition {index}"):
        data = Dataset.of(*read(block, weights), options.cosine, centers)
        assert data.centers is not None
        model = Model.of(data.centers, options)
        gradients = _core.gradients(model, data.points, data.weights, plain_search(1))
    return {**gradients, "descents": data.widened(gradients["descents"]).ravel()}


def _add(parts: list[Any]) -> Any:
    return {name: sum(part[name] for part in parts) for name in parts[0]}


def _labels(block: Any, centers: Floats, cosine: bool) -> Labels:
    """Every blank row has weight 0, or the fit would have refused it."""
    points = as_rows(block, "X")
    blanks = _core.blank_rows(points, None, True, cosine)
    return Model(centers, cosine=cosine).label(points, None, blanks, n_jobs=1)[0]


def _reduce(tasks: list[Any], combine: Any) -> Any:
    while len(tasks) > 1:
        tasks = [delayed(combine)(tasks[at : at + FAN_IN]) for at in range(0, len(tasks), FAN_IN)]
    return compute(tasks[0])[0]


def cluster(
    X: Any,
    k: int,
    *,
    metric: Metric = "euclidean",
    power: float = 2.0,
    weights: Any = None,
    init: ArrayLike | Solution | None = None,
    fixed: ArrayLike | Solution | None = None,
    coreset_size: int | Literal["auto"] = "auto",
    passes: int = 3,
    **search: Unpack[SearchOptions],
) -> Solution:
    """`kswap.cluster` for data in partitions, on whichever Dask scheduler or client is active.

    Each partition gives a coreset, these are merged in a tree, and the search runs on the result
    in the calling process. Passes over all the data then refine the centers and cost them exactly.
    X is computed up to `passes + 2` times, so call `persist()` first if that is expensive.

    Parameters
    ----------
    X : Dask array of shape (n, d), Dask dataframe, or Dask series of vectors
        Chunk sizes may be unknown, partitions empty, and blocks SciPy sparse. An xarray
        `DataArray` over Dask works too.
    k : int
        The number of centers.
    weights : array or series with one for each row, or the name of a column of X, optional
    coreset_size : int or "auto", default="auto"
        The size of each coreset; "auto" is 200 for each center and at least 5,000.
    passes : int, default=3
        Refinement passes.
    metric, power, init, fixed, **search
        As in `kswap.cluster`. The search options apply to the search on the coreset.

    Returns
    -------
    Solution
        Its `labels` are a lazy Dask array. After a shuffle, as in `merge`, `set_index` and
        `sort_values`, rows have no fixed order, so the labels are a lazy series with the frame's
        index: `frame.assign(label=solution.labels)` puts them beside their rows.

    Examples
    --------
    >>> import dask.array, kswap
    >>> X = dask.array.from_array([[0.0], [1], [8], [9]], chunks=2)
    >>> kswap.dask.cluster(X, 2).cost
    1.0
    """
    options = Request.of(locals()).options
    started, k, passes = time.perf_counter(), as_count(k, "k"), as_count(passes, "passes", least=0)
    checked, size = as_search(search), _fit.summary_size(options, k)
    data = Partitions.of(X, weights)
    shards, meta = data.shards, getattr(X, "_meta", None)
    start, frozen = as_init(init, k, data.dim, meta), as_fixed(fixed, data.dim, meta)

    recipe = data.from_frame, size, options, checked.seed
    summaries = [delayed(_summarise)(*shard, *recipe) for shard in shards]
    coreset, rows, blanks = _reduce(summaries, _merge)
    if k > rows:
        raise ValueError(f"k must be between 1 and the {rows} rows of X, got {k}")
    held = coreset._held()
    if len(held.weights) == 0:
        raise ValueError("weights must not all be zero")
    warn_of_blanks(blanks, "X")
    summary: Any = _in_order(*held) if data.from_frame else held
    rough = _fit.fit_summary(
        summary[0], summary[1], k, start, frozen, options._replace(coreset_size=None), checked
    )
    assert rough.centers is not None

    history: list[Progress] = []
    best, resting = rough.centers, 0

    def measure(centers: Floats) -> Gradients:
        nonlocal best, resting
        centers = centers.reshape(k, -1)
        shared = delayed(centers, traverse=False)
        gradients: Gradients = _reduce(
            [delayed(_gradients)(*shard, shared, options) for shard in shards], _add
        )
        cost = float(gradients["costs"].sum())
        if not np.isfinite(cost):
            raise ValueError(
                f"the cost overflows at power {options.power:g}; rescale X or the weights"
            )
        if not history or cost < history[-1].cost:
            best, resting = centers, int((gradients["resting"] > 0).sum())
            history.append(Progress(time.perf_counter() - started, cost, None))
        # A copy is aligned, wherever the network has put the arrays.
        return copy.deepcopy(gradients)

    count = 0 if frozen is None else len(frozen)
    if start is not None:
        measure(np.vstack([rough.centers[:count], start[count:]]))
    passes = 0 if rough.stop_reason == "callback" else passes
    _core.descend(Model.of(rough.centers, options), count, passes, measure)
    if history[-1].cost == 0 and frozen is None:
        warn_of_few_points(resting, k)
    if start is not None:
        best = _fit.renumber(start, best, frozen, options, checked)
    labels = data.labels(_labels, best, options.cosine)
    reason = "optimal" if history[-1].cost == 0 else rough.stop_reason
    cost, steps = history[-1].cost, tuple(history)
    return Solution(best, None, labels, cost, None, None, steps, reason, method=rough.method)
