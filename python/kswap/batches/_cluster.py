"""`kswap.batches.cluster`."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from kswap._api._solution import Solution
from kswap._bridge._model import Model
from kswap._bridge._request import Metric, Request
from kswap._bridge._scalars import as_count
from kswap._inputs._points import as_fixed, as_init
from kswap._search import SearchOptions, as_search
from kswap.batches import _driver
from kswap.batches._local import LazyLabels, Local
from kswap.batches._sources import Source

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack


def cluster(
    source: Any,
    k: int,
    *,
    columns: str | Sequence[str] | Sequence[int] | None = None,
    weights: str | int | None = None,
    metric: Metric = "euclidean",
    power: float = 2.0,
    init: ArrayLike | Solution | None = None,
    min_gain: float | None = None,
    fixed: ArrayLike | Solution | None = None,
    coreset_size: int | Literal["auto"] = "auto",
    passes: int = 3,
    **search: Unpack[SearchOptions],
) -> Solution:
    """`kswap.cluster` for data that is read a batch at a time, in bounded memory.

    One pass makes a coreset, and the search runs on that. Further passes refine the centers and
    cost them exactly. The source is read up to `passes + 2` times, and once more with `init`.

    Parameters
    ----------
    source : path, dataset, query, table, array or function
        A file, folder, glob or list of Parquet files; a pyarrow `Dataset` or `Table`; a polars
        `LazyFrame`; a DuckDB relation; an array or memory map; or a function that returns a new
        iterable of batches at each call. It must give the same rows on each pass.
    k : int
        The number of centers.
    columns : str or list of str, optional
        The coordinates: one column of vectors, or several of numbers. By default, the column of
        vectors if there is one, and otherwise all but the weights, the index of pandas and the
        columns that folders name. The columns of an array go by their positions.
    weights : str, optional
        The column that holds the weight of each row.
    coreset_size : int or "auto", default="auto"
        The size of the coreset; "auto" follows k and the number of columns.
    passes : int, default=3
        The most passes that move the centers.
    metric, power, init, min_gain, fixed, **search
        As in `kswap.cluster`. `effort` is that of the search on the coreset. `time_limit` is for
        the whole call, but two passes are always made.

    Returns
    -------
    Solution
        Its `cost` and `loads` are exact. Its `labels` are lazy: `np.asarray` computes them in one
        more pass, as pickling does. `kswap.batches.label` gives them beside their rows.

    Examples
    --------
    >>> import kswap, numpy as np
    >>> solution = kswap.batches.cluster(lambda: [[[0.0], [1]], [[8], [9]]], 2)
    >>> solution.cost, solution.loads.tolist()
    (1.0, [2.0, 2.0])
    """
    started, options = time.perf_counter(), Request.of(locals()).options
    k, passes = as_count(k, "k"), as_count(passes, "passes", least=0)
    checked = as_search(search, None, min_gain, init)
    engine = Local(Source.of(source), columns, weights, options.cosine, checked.threads)
    deadline = math.inf if checked.time_limit is None else started + checked.time_limit
    with contextlib.closing(engine):
        like = engine.columns.empty_table()
        start, frozen = as_init(init, engine.dim, like), as_fixed(fixed, engine.dim, like)
        plan = _driver.Plan(k, options, checked, passes, start, frozen, deadline=deadline)
        fitted = _driver.fit(engine, plan)
    return fitted.solution(LazyLabels(engine, Model.of(fitted.centers.copy(), options)))
