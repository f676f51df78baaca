"""Many fits in one call: over data sets, or over k."""

from __future__ import annotations

import contextlib
import functools
import itertools
import operator
import time
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from kswap import _core
from kswap._api import _cluster, _cover, _solve
from kswap._api._problem import Problem
from kswap._api._solution import Solution, unproven, warn_of_spare_centers, with_details
from kswap._bridge._dataset import Dataset, unlabelled, warn_of_blanks
from kswap._bridge._errors import explained, explaining, within
from kswap._bridge._fields import Constraints, Fits, Jobs, Options, Question, Rows, Search
from kswap._inputs import _arrow, _fits, _frames
from kswap._inputs._arrays import as_count, as_number, as_rows, as_weights, is_sparse
from kswap._inputs._constraints import Missing, as_constraints, as_fixed
from kswap._search import Listener, RunOptions, SearchOptions, Seed, as_search, run

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack

#: Data sets up to this size are copied into one array. Each array takes time to hand to the core,
#: and many views of one take quadratic time.
SMALL = 20_000


def _each(value: Any, name: str, depth: int, count: int) -> list[Any]:
    value = _fits.loaded(value, _arrow.as_column if depth == 1 else _arrow.loaded)
    shared = _fits.is_shared(value, depth)
    return [value] * count if shared else _fits.entries(value, name, count, "datasets")


@contextlib.contextmanager
def _naming_datasets(datasets: Any) -> Iterator[None]:
    """Makes an error give the index of its data set."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if (index := getattr(error, "dataset", None)) is None:
            raise
        X = datasets[index] if isinstance(datasets, list) else None
        raise within(f"dataset {index}", explained(error, X)) from None


def _matrices(datasets: Any, missing: bool) -> Any:
    """The points of each data set: a list, or one array if that is how they came."""
    if isinstance(datasets, np.ndarray) and datasets.ndim == 3 and datasets.size > 0:
        count, rows, dim = datasets.shape
        if datasets.dtype.kind in "biuf" and not np.ma.isMaskedArray(datasets):
            return as_rows(datasets.reshape(count * rows, dim), "datasets").reshape(datasets.shape)
    is_table = _frames.is_frame(datasets) or getattr(datasets, "ndim", 3) == 2
    if is_table or not isinstance(datasets, Iterable):
        raise TypeError("datasets must be a list of two-dimensional arrays, or a 3-d array")
    return _fits.for_each(lambda X: as_rows(X, "X", missing), datasets)


def _blocks(matrices: Any) -> list[tuple[Rows, list[int]]]:
    """Matrices, each with the lengths of the data sets that are stacked in it."""
    if isinstance(matrices, np.ndarray):
        return [(matrices.reshape(-1, matrices.shape[2]), [matrices.shape[1]] * len(matrices))]

    def kind(X: Rows) -> object:
        return object() if is_sparse(X) or X.size > SMALL else (X.dtype, X.shape[1])

    runs = (list(run) for _, run in itertools.groupby(matrices, kind))
    return [(np.concatenate(run) if run[1:] else _owned(run[0]), _lengths(run)) for run in runs]


def _owned(X: Rows) -> Rows:
    return X if is_sparse(X) or X.size > SMALL else X.copy()


def _lengths(matrices: list[Rows]) -> list[int]:
    return [X.shape[0] for X in matrices]


def _dataset(
    options: Options, constraints: Constraints, X: Any, points: Rows, k: int, *given: Any
) -> Dataset:
    """From its weights, `init` and fixed centers."""
    (rows, dim), (weights, init, fixed) = points.shape, given
    own = as_weights(weights, "weights", rows, X), _cluster.as_init(init, k, dim, X)
    amounts, start = (None if array is None else array.copy() for array in own)
    return Dataset.to_fit(points, amounts, options, constraints, start, as_fixed(fixed, dim, X))


def _cut(flat: Any, lengths: list[int], widths: list[int] | None = None) -> list[Any]:
    """One view after another, each of that length and of any width."""
    if len(set(lengths)) == 1 >= len(set(widths or ())):
        return list(flat.reshape(-1, lengths[0], *(widths or ())[:1]))
    sizes = lengths if widths is None else list(map(operator.mul, lengths, widths))
    parts = [flat[a:b] for a, b in itertools.pairwise(itertools.accumulate(sizes, initial=0))]
    return parts if widths is None else list(map(np.ndarray.reshape, parts, lengths, widths))


def _solutions(fits: Fits, jobs: Jobs, data: list[Dataset]) -> list[Solution]:
    rows: list[int] = []
    dims: list[int] = []
    for X, lengths in jobs.blocks:
        rows += lengths
        dims += [X.shape[1]] * len(lengths)
    centers = _cut(fits["centers"], jobs.ks, dims)
    labels, loads = _cut(fits["labels"], rows), _cut(fits["loads"], jobs.ks)
    for index, each in enumerate(data):
        centers[index] = each.widened(centers[index])
        unlabelled(labels[index], each.blanks)
    endings = map(fits["names"].__getitem__, fits["endings"].tolist())
    facts = fits["costs"].tolist(), fits["seconds"].tolist(), endings
    solutions = list(map(unproven, centers, labels, loads, *facts))
    for index, result in fits["details"]:
        solutions[index] = with_details(solutions[index], result)
    for index in np.flatnonzero(fits["costs"] == 0).tolist():
        warn_of_spare_centers(solutions[index], jobs.weights[index], jobs.fixed[index])
    return solutions


def _jobs(
    datasets: Any, k: Any, given: list[Any], seed: Any, options: Options, constraints: Constraints
) -> tuple[Jobs, list[Dataset]]:
    """`given` are the weights, `init` and `fixed`. Dense rows without those need no `Dataset`."""
    matrices = _matrices(datasets, constraints.missing)
    count, data = len(matrices), []
    ks = _fits.as_ks(k, count, "datasets")
    amounts: list[Any] = [None] * count
    starts = first = amounts
    sparse = isinstance(matrices, list) and any(map(is_sparse, matrices))
    if sparse or any(value is not None for value in given):
        own = map(_each, given, ("weights", "init", "fixed"), (1, 2, 2), [count] * 3)
        convert = functools.partial(_dataset, options, constraints)
        data = _fits.for_each(convert, datasets, matrices, ks, *own)
        amounts, starts = [each.weights for each in data], [each.centers for each in data]
        first = [each.fixed for each in data]
        if sparse or any(len(each.blanks) for each in data):
            matrices = [each.points for each in data]
    seeds = _fits.as_seeds(seed, count, "datasets")
    return Jobs(_blocks(matrices), ks, amounts, starts, first, seeds), data


def cluster_many(
    datasets: Iterable[ArrayLike],
    k: int | Iterable[int],
    *,
    metric: _cluster.Metric = "euclidean",
    power: float = 2.0,
    weights: Any = None,
    size_min: ArrayLike | None = None,
    size_max: ArrayLike | None = None,
    missing: Missing = None,
    outliers: float | None = None,
    fixed: Any = None,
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
    k, weights, fixed, init, random_state
        As in `cluster`. Give one for all data sets, or a list with one for each.
    metric, power, size_min, size_max, missing, outliers, coreset_size, gap, **search
        As in `cluster`. They apply to every data set.

    Returns
    -------
    list of Solution
        One for each data set, in order.

    Examples
    --------
    >>> import kswap
    >>> solutions = kswap.cluster_many([[[0], [2]], [[0], [1], [9]]], [1, 2])
    >>> [solution.cost for solution in solutions]
    [2.0, 0.5]
    """
    options = _cluster.as_options(power, coreset_size, metric)
    untidy = missing, outliers, size_min, size_max
    options, constraints = as_constraints(options, *untidy, weights is not None)
    checked = as_search({**search, "random_state": 0}, gap)
    datasets = _fits.loaded(list(datasets) if isinstance(datasets, Iterator) else datasets)
    with _naming_datasets(datasets):
        jobs, data = _jobs(datasets, k, [weights, init, fixed], random_state, options, constraints)
        request = jobs, options, constraints
        fits = run(_core.cluster_many, *request, search=checked, methods=_fits.methods)
    warn_of_blanks(sum(len(each.blanks) for each in data), "datasets")
    return _solutions(fits, jobs, data)


def _sweep_sites(
    problem: Problem, ks: list[int], radius: float | None, fixed: Any, search: Search
) -> list[Solution]:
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
        if radius is None:
            solutions.append(_solve.choose(problem, (k, k), fixed, start, search))
        else:
            solutions.append(_cover.answer(problem, Question(radius, k), fixed, start, search))
    return solutions


def sweep(
    X_or_problem: ArrayLike | Problem,
    ks: Iterable[int],
    *,
    metric: _cluster.Metric | None = None,
    power: float | None = None,
    weights: ArrayLike | None = None,
    size_min: ArrayLike | None = None,
    size_max: ArrayLike | None = None,
    missing: Missing = None,
    outliers: float | None = None,
    coreset_size: int | Literal["auto"] | None = "auto",
    radius: float | None = None,
    fixed: ArrayLike | None = None,
    gap: float | None = None,
    **search: Unpack[SearchOptions],
) -> list[Solution]:
    """A solution for each of `ks`, in that order, each started from the next smaller k.

    Without opening costs or sizes, the cost never rises with k. `time_limit` is for the whole call.

    Parameters
    ----------
    X_or_problem : array-like of shape (n, d), or Problem
        The points to cluster, or the problem to choose sites for.
    ks : iterable of int
        The numbers of centers.
    metric, power, weights, size_min, size_max, missing, outliers, coreset_size
        For points, as in `cluster`. `power` defaults to 2.
    radius : float, optional
        For a problem: solve `cover` with this radius, so that the cost is the uncovered weight.
    fixed
        Centers as in `cluster`, or for a problem, sites as in `solve`.
    gap, **search
        As in `cluster`.

    Returns
    -------
    list of Solution
        One for each of `ks`.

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
        if missing is not None or outliers is not None:
            raise TypeError("missing and outliers are for points, not for a Problem")
        radius = None if radius is None else as_number(radius, "radius")
        fixed = _arrow.as_column(fixed)
        solutions = _sweep_sites(X_or_problem, ascending, radius, fixed, checked)
    elif radius is not None:
        raise TypeError("radius is for a Problem; build one with Problem.from_points")
    else:
        power, metric = 2.0 if power is None else power, "euclidean" if metric is None else metric
        X, options = _arrow.loaded(X_or_problem), _cluster.as_options(power, coreset_size, metric)
        untidy = missing, outliers, size_min, size_max
        options, constraints = as_constraints(options, *untidy, weights is not None)
        points = as_rows(X, "X", constraints.missing)
        amounts = as_weights(weights, "weights", points.shape[0], X)
        first = as_fixed(fixed, points.shape[1], X)
        data = Dataset.to_fit(points, amounts, options, constraints, None, first)
        with explaining(X):
            results = run(_core.sweep, data, ascending, options, constraints, search=checked)
        warn_of_blanks(len(data.blanks), "X")
        solutions = [_cluster.to_solution(result, data) for result in results]
        for solution in solutions:
            warn_of_spare_centers(solution, amounts, first)
    by_k = dict(zip(ascending, solutions, strict=True))
    return [by_k[k] for k in asked]
