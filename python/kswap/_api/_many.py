"""A fit for each of many data sets."""

from __future__ import annotations

import contextlib
import itertools
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from kswap import _core
from kswap._api._solution import Solution, unproven, warn_of_spare_centers, with_details
from kswap._bridge._callbacks import run
from kswap._bridge._dataset import Dataset, unlabelled, warn_of_blanks
from kswap._bridge._errors import explained, within
from kswap._bridge._fields import Fits, Jobs, Search
from kswap._bridge._request import Request
from kswap._inputs import _fits, _frames
from kswap._inputs._datasets import as_jobs
from kswap._inputs._fits import PerFit


@contextlib.contextmanager
def _naming_datasets(datasets: Any) -> Iterator[None]:
    """Makes an error give the index of its data set."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if (index := getattr(error, "dataset", None)) is None:
            raise
        X = datasets[index] if isinstance(datasets, list) else None
        raise within(f"dataset {index}", explained(error, _frames.names_of(X))) from None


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
    costs = _cut(fits["cluster_costs"], jobs.ks)
    for index, each in enumerate(data):
        centers[index] = each.widened(centers[index])
        unlabelled(labels[index], each.blanks)
    endings = map(fits["names"].__getitem__, fits["endings"].tolist())
    facts = fits["costs"].tolist(), fits["seconds"].tolist(), endings
    solutions = list(map(unproven, centers, labels, loads, costs, *facts))
    for index, result in fits["details"]:
        solutions[index] = with_details(solutions[index], result)
    for index in np.flatnonzero(fits["costs"] == 0).tolist():
        warn_of_spare_centers(solutions[index], jobs.weights[index], jobs.fixed[index])
    return solutions


def methods(fits: Fits) -> list[str]:
    return [method for method, _ in fits["names"]]


def fit_many(datasets: Any, each: PerFit, request: Request, search: Search) -> list[Solution]:
    datasets = _fits.loaded(list(datasets) if isinstance(datasets, Iterator) else datasets)
    with _naming_datasets(datasets):
        jobs, data = as_jobs(datasets, each, request)
        fits = run(_core.cluster_many, jobs, *request, search=search, methods=methods)
    warn_of_blanks(sum(len(one.blanks) for one in data), "datasets")
    return _solutions(fits, jobs, data)
