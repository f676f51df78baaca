"""The data sets of `cluster_many`, as the jobs that the core reads."""

import functools
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from kswap._bridge._dataset import Dataset
from kswap._bridge._fields import Jobs, Rows
from kswap._bridge._request import Request
from kswap._bridge._rows import is_sparse
from kswap._inputs import _arrow, _fits, _frames
from kswap._inputs._arrays import as_rows
from kswap._inputs._fits import PerFit
from kswap._inputs._points import Points

#: Data sets up to this size are copied into one array. Each array takes time to hand to the core,
#: and many views of one take quadratic time.
SMALL = 20_000


def _each(value: Any, name: str, depth: int, count: int) -> list[Any]:
    value = _fits.loaded(value, _arrow.as_column if depth == 1 else _arrow.loaded)
    shared = _fits.is_shared(value, depth)
    return [value] * count if shared else _fits.entries(value, name, count, "datasets")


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


def _dataset(request: Request, X: Any, rows: Rows, weights: Any, init: Any, fixed: Any) -> Dataset:
    """With weights and centers of its own, for the reason given at `SMALL`."""
    data = Points(rows, X).to_fit(request, weights, fixed, init)
    amounts, start = (
        None if array is None else array.copy() for array in (data.weights, data.centers)
    )
    return data._replace(weights=amounts, centers=start)


def as_jobs(datasets: Any, each: PerFit, request: Request) -> tuple[Jobs, list[Dataset]]:
    """Dense rows without weights, `init` and `fixed` need no `Dataset`."""
    matrices = _matrices(datasets, request.constraints.missing)
    count, data, given = len(matrices), [], (each.weights, each.init, each.fixed)
    ks = _fits.as_ks(each.k, count, "datasets")
    amounts: list[Any] = [None] * count
    starts = first = amounts
    sparse = isinstance(matrices, list) and any(map(is_sparse, matrices))
    if sparse or any(value is not None for value in given):
        own = map(_each, given, ("weights", "init", "fixed"), (1, 2, 2), [count] * 3)
        data = _fits.for_each(functools.partial(_dataset, request), datasets, matrices, *own)
        amounts, starts = [one.weights for one in data], [one.centers for one in data]
        first = [one.fixed for one in data]
        if sparse or any(len(one.blanks) for one in data):
            matrices = [one.points for one in data]
    seeds = _fits.as_seeds(each.random_state, count, "datasets")
    return Jobs(_blocks(matrices), ks, amounts, starts, first, seeds), data
