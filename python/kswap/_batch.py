"""Many fits in one call: over data sets, or over k."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np

from kswap import _cluster, _core, _solve
from kswap._arrays import (
    as_count,
    as_rows,
    as_weights,
    is_sparse,
    naming,
)
from kswap._dataset import Dataset, warn_of_blanks
from kswap._fields import Job, Result, Rows, Search
from kswap._problem import Problem
from kswap._search import Listener, RunOptions, SearchOptions, Seed, as_search, as_seed, run
from kswap._solution import Solution, warn_of_spare_centers

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack

T = TypeVar("T")

#: Borrowing many views of one array takes quadratic time, so views up to this size are copied.
SMALL_VIEW = 20_000


def _depth(value: Any) -> int:
    """The dimensions of an array, or of a ragged list as far as its first entries show."""
    if isinstance(value, Solution):
        return 2
    if isinstance(value, list | tuple):
        return 1 + (_depth(value[0]) if value else 0)
    return int(np.ndim(value))


def _each(value: Any, name: str, depth: int, count: int) -> list[Any]:
    """`value` once for each data set, unless it is deeper than one value is, or holds a None."""
    optional = isinstance(value, list | tuple) and any(entry is None for entry in value)
    if not optional and _depth(value) <= depth:
        return [value] * count
    if len(value) != count:
        raise ValueError(f"{name} has {len(value)} entries, but there are {count} datasets")
    return list(value if isinstance(value, list | tuple | range) else np.asanyarray(value))


def _in_dataset(index: int, convert: Callable[..., T], *arguments: Any) -> T:
    with naming(f"dataset {index}"):
        return convert(*arguments)


def _matrices(datasets: Any) -> Any:
    """The points of each data set: a list, or one array if that is how they came."""
    if isinstance(datasets, np.ndarray) and datasets.ndim == 3 and datasets.size > 0:
        count, rows, dim = datasets.shape
        if datasets.dtype.kind in "biuf" and not np.ma.isMaskedArray(datasets):
            return as_rows(datasets.reshape(count * rows, dim), "datasets").reshape(datasets.shape)
    if not isinstance(datasets, Iterable) or getattr(datasets, "ndim", 3) == 2:
        raise TypeError("datasets must be a list of two-dimensional arrays, or a 3-d array")
    return [_in_dataset(index, as_rows, X, "X") for index, X in enumerate(datasets)]


def _blocks(matrices: Any, data: list[Dataset]) -> list[tuple[Rows, int]]:
    """Matrices, each with the number of equal data sets that are stacked in it."""
    if isinstance(matrices, np.ndarray) and not any(len(each.blanks) for each in data):
        return [(matrices.reshape(-1, matrices.shape[2]), len(matrices))]
    return [
        (X if is_sparse(X) or X.flags.owndata or X.size > SMALL_VIEW else X.copy(), 1)
        for X in (each.points for each in data)
    ]


def _job(
    cosine: bool, X: Any, points: Rows, k: Any, weights: Any, init: Any, seed: Any
) -> tuple[Dataset, Job]:
    count, amounts = as_count(k, "k"), as_weights(weights, "weights", points.shape[0], X)
    data = Dataset.of(points, amounts, cosine, _cluster.as_init(init, count, points.shape[1], X))
    copies = [None if array is None else array.copy() for array in (amounts, data.centers)]
    return data, Job(count, copies[0], copies[1], as_seed(seed))


def _solutions(results: list[Result], data: Iterable[Dataset]) -> list[Solution]:
    solutions = []
    for result, each in zip(results, data, strict=True):
        solutions.append(_cluster.to_solution(result, each))
        warn_of_spare_centers(solutions[-1], each.weights)
    return solutions


def cluster_many(
    datasets: Iterable[ArrayLike],
    k: int | Iterable[int],
    *,
    metric: _cluster.Metric = "euclidean",
    power: float = 2.0,
    weights: Any = None,
    size_min: float | None = None,
    size_max: float | None = None,
    init: Any = None,
    coreset_size: int | Literal["auto"] | None = "auto",
    gap: float | None = None,
    random_state: Seed | Iterable[Seed] = None,
    **search: Unpack[RunOptions],
) -> list[Solution]:
    """`cluster` for each of many data sets, in one call and in parallel over them.

    Each result equals that of the single call with the same seed. An error gives the index of the
    data set. `time_limit` is for the whole call, and a callback sees the total cost of the fits
    that have ended.

    Parameters
    ----------
    datasets : list of arrays of any shapes, or an array of shape (count, n, d)
    k, weights, init, random_state
        As in `cluster`: one for all data sets, or a list with one for each.

    Examples
    --------
    >>> import kswap
    >>> solutions = kswap.cluster_many([[[0], [2]], [[0], [1], [9]]], [1, 2])
    >>> [solution.cost for solution in solutions]
    [2.0, 0.5]
    """
    options, checked = (
        _cluster.as_options(power, coreset_size, metric, size_min, size_max),
        as_search({**search, "random_state": 0}, gap),
    )
    datasets = list(datasets) if isinstance(datasets, Iterator) else datasets
    matrices = _matrices(datasets)
    columns = [
        _each(value, name, depth, len(matrices))
        for value, name, depth in [
            (k, "k", 0),
            (weights, "weights", 1),
            (init, "init", 2),
            (random_state, "random_state", 0),
        ]
    ]
    rows = enumerate(zip(datasets, matrices, *columns, strict=True))
    pairs = [_in_dataset(index, _job, options.cosine, *row) for index, row in rows]
    data, jobs = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    results = run(_core.cluster_many, _blocks(matrices, data), jobs, options, search=checked)
    warn_of_blanks(sum(len(each.blanks) for each in data), "datasets")
    return _solutions(results, data)


def _sweep_sites(problem: Problem, ks: list[int], fixed: Any, search: Search) -> list[Solution]:
    if ks and ks[-1] > problem.n_sites:
        raise ValueError(f"k must be between 1 and the {problem.n_sites} sites, got {ks[-1]}")
    solutions: list[Solution] = []
    deadline = time.perf_counter() + (search.time_limit or 0)
    for index, k in enumerate(ks):
        if solutions and solutions[-1].stop_reason == "callback":
            # The rest only grow the last choice, and hear at once that they are to stop.
            search = search._replace(listener=Listener(lambda _: True, False, None))
        elif search.time_limit is not None:
            share = max(deadline - time.perf_counter(), 0) / (len(ks) - index)
            search = search._replace(time_limit=share)
        start = solutions[-1] if solutions else None
        solutions.append(_solve.choose(problem, (k, k), fixed, start, search))
    return solutions


def sweep(
    X_or_problem: ArrayLike | Problem,
    ks: Iterable[int],
    *,
    metric: _cluster.Metric | None = None,
    power: float | None = None,
    weights: ArrayLike | None = None,
    size_min: float | None = None,
    size_max: float | None = None,
    coreset_size: int | Literal["auto"] | None = "auto",
    fixed: ArrayLike | None = None,
    gap: float | None = None,
    **search: Unpack[SearchOptions],
) -> list[Solution]:
    """A solution for each of `ks`, in that order, each started from the next smaller k.

    Without opening costs or sizes, the cost never rises with k. `time_limit` is for the whole call.

    Parameters
    ----------
    X_or_problem : array-like of shape (n, d), or Problem
    ks : iterable of int
    metric, power, weights, size_min, size_max, coreset_size
        For points, as in `cluster`. `power` defaults to 2.
    fixed
        For a problem, as in `solve`.

    Examples
    --------
    >>> import kswap
    >>> [solution.cost for solution in kswap.sweep([[0], [1], [8], [9]], range(1, 5))]
    [65.0, 1.0, 0.5, 0.0]
    """
    if not isinstance(ks, Iterable):
        raise TypeError(f"ks must be a list or range of integers, got {ks!r}")
    asked = [as_count(k, "k") for k in ks]
    ascending, checked = sorted(set(asked)), as_search(search, gap)
    if isinstance(X_or_problem, Problem):
        if metric is not None or power is not None or weights is not None or coreset_size != "auto":
            raise TypeError(
                "metric, power, weights and coreset_size are for points; a Problem has its own"
            )
        if size_min is not None or size_max is not None:
            raise TypeError("size_min and size_max are for points; a Problem takes capacities")
        solutions = _sweep_sites(X_or_problem, ascending, fixed, checked)
    else:
        if fixed is not None:
            raise TypeError("fixed is for a Problem; free centers cannot be fixed")
        points = as_rows(X_or_problem, "X")
        amounts = as_weights(weights, "weights", points.shape[0], X_or_problem)
        power, metric = 2.0 if power is None else power, "euclidean" if metric is None else metric
        options = _cluster.as_options(power, coreset_size, metric, size_min, size_max)
        data = Dataset.of(points, amounts, options.cosine)
        results = run(_core.sweep, data.points, amounts, ascending, options, search=checked)
        warn_of_blanks(len(data.blanks), "X")
        solutions = _solutions(results, [data] * len(results))
    by_k = dict(zip(ascending, solutions, strict=True))
    return [by_k[k] for k in asked]
