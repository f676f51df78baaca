"""Free centers for a Dask array or dataframe. Needs the `dask` extra."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from itertools import chain
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar

import numpy as np

from kswap import _core
from kswap._api._solution import Solution
from kswap._bridge._errors import naming
from kswap._bridge._fields import Floats, Labels, Rows
from kswap._bridge._model import Model
from kswap._bridge._request import Metric, Request
from kswap._bridge._rows import is_sparse
from kswap._bridge._scalars import as_count
from kswap._bridge._threads import as_threads
from kswap._inputs._arrays import as_rows
from kswap._inputs._points import as_fixed, as_init
from kswap._search import SearchOptions, as_search
from kswap.batches import _driver
from kswap.batches._jobs import READ_PER_SENT, Batch, Job, Report, Summarise, fan_in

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

T = TypeVar("T")

#: A partition whose size is unknown counts with Dask's usual size.
USUAL_BYTES = 128 << 20
#: A task reads at least this many bytes, which take about as long as scheduling it does.
LEAST_BYTES = 1 << 18


def _in_order(points: Rows, weights: Floats | None) -> tuple[Rows, Floats | None]:
    """The rows in an order that depends on their values alone."""
    table = points if weights is None else np.column_stack([points, weights])
    order = np.argsort(table.view(f"V{table.itemsize * table.shape[1]}").ravel())
    return points[order], None if weights is None else weights[order]


def _threads(share: int) -> int:
    """A worker of a cluster sets this variable to the threads that each task may use."""
    if "OMP_NUM_THREADS" in os.environ and (distributed := sys.modules.get("distributed")):
        with contextlib.suppress(ValueError):
            distributed.get_worker()
            return as_threads(None)
    return share


def _map(job: Job[T], cosine: bool, sort: bool, share: int, last: bool, *shards: Any) -> T:
    """Each of the `shards` is three arguments."""

    def batches() -> Iterator[Batch]:
        for block, weights, index in zip(*[iter(shards)] * 3, strict=True):
            with naming(f"partition {index}"):
                batch = Batch.of(*read(block, weights), cosine)
            yield Batch(*_in_order(*batch[:2]), batch.blanks) if sort else batch

    result = job.map(batches(), shards[2], _threads(share))
    return result if last else job.shrunk(result, _threads(share))


def _combine(job: Job[T], share: int, last: bool, *parts: T) -> T:
    result = job.combine(parts, _threads(share))
    return result if last else job.shrunk(result, _threads(share))


class _Engine(NamedTuple):
    """Combines the results of the partitions in a tree, whose shape no worker changes."""

    data: Partitions
    dim: int
    sparse: bool
    cosine: bool
    threads: int

    def total(self, job: Job[T], report: Report) -> T:
        shared = delayed(job, traverse=False)
        # The rows of a frame may have no fixed order, and a summary depends on theirs.
        sort = self.data.from_frame and isinstance(job, Summarise)
        wanted = max(READ_PER_SENT * job.result_bytes, LEAST_BYTES)
        size = wanted // (self.data.partition_bytes or USUAL_BYTES)
        tasks = self._level(_map, shared, self.data.shards, max(size, 1), self.cosine, sort)
        while len(tasks) > 1:
            tasks = self._level(_combine, shared, [[task] for task in tasks], fan_in(job))
        total: T = compute(tasks[0])[0]
        return total

    def _level(
        self, task: Callable[..., Any], job: Any, inputs: list[Any], size: int, *more: Any
    ) -> list[Any]:
        """A task for each `size` inputs. Where the tasks are few, they share the threads."""
        groups = [inputs[at : at + size] for at in range(0, len(inputs), size)]
        share, last = max(self.threads // len(groups), 1), len(groups) == 1
        # Dask takes many times as long to read arguments that are nested.
        return [delayed(task)(job, *more, share, last, *chain(*group)) for group in groups]


def _labels(block: Any, centers: Floats, cosine: bool) -> Labels:
    """Every blank row has weight 0, or the fit would have refused it."""
    points = as_rows(block, "X")
    blanks = _core.blank_rows(points, None, True, cosine)
    return Model(centers, cosine=cosine).label(points, None, blanks, n_jobs=1)[0]


def cluster(
    X: Any,
    k: int,
    *,
    metric: Metric = "euclidean",
    power: float = 2.0,
    weights: Any = None,
    init: ArrayLike | Solution | None = None,
    min_gain: float | None = None,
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
        The size of each coreset; "auto" follows k and the number of columns.
    passes : int, default=3
        The most passes that move the centers.
    metric, power, init, min_gain, fixed, **search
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
    k, passes = as_count(k, "k"), as_count(passes, "passes", least=0)
    checked = as_search(search, None, min_gain, init)
    data, meta = Partitions.of(X, weights), getattr(X, "_meta", None)
    start, frozen = as_init(init, data.dim, meta), as_fixed(fixed, data.dim, meta)
    engine = _Engine(data, data.dim, is_sparse(meta), options.cosine, checked.threads)
    plan = _driver.Plan(k, options, checked, passes, start, frozen)
    fitted = _driver.fit(engine, plan, (lambda held: _in_order(*held)) if data.from_frame else None)
    return fitted.solution(data.labels(_labels, fitted.centers, options.cosine))
