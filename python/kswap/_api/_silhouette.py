"""How much nearer the rows are to their own clusters than to the next."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from kswap import _core
from kswap._api._metric import BLOCK, Metric, as_samples, refuse_sparse
from kswap._api._solution import Solution
from kswap._bridge._dataset import filled
from kswap._bridge._fields import Floats, Parts, Positions
from kswap._bridge._scalars import as_count
from kswap._bridge._threads import plain_search
from kswap._inputs import _arrow, _frames, _keys, _mixed
from kswap._inputs._arrays import as_weights
from kswap._search import Seed, as_seed

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

LEFT_OUT = 2**32 - 1


def _clusters(labels: Any, rows: int, X: Any) -> tuple[Positions, list[Any]]:
    """Each row's cluster, counted from 0, and the label of each cluster."""
    labels = labels.labels if isinstance(labels, Solution) else _arrow.as_column(labels)
    labels = np.asarray(labels) if hasattr(labels, "compute") else labels
    keys, groups = _keys.number(labels, rows, _frames.index_of(X), "labels")
    places = {key: at for key, at in _keys.positions(keys).items() if key not in (None, -1)}
    numbers = np.full(len(keys), LEFT_OUT, np.uint32)
    numbers[list(places.values())] = np.arange(len(places))
    return numbers[groups], list(places)


class Clustering:
    """The rows of X under a metric, and their clusters."""

    def __init__(self, X: Any, labels: Any, metric: Any, parameters: Any, weights: Any) -> None:
        refuse_sparse(X := _arrow.loaded(X), metric, parameters)
        if metric in _mixed.METRICS:
            table = _mixed.as_table(X, "X")
            coding = _mixed.Coding.learn({"X": table}, metric, parameters)
            self._samples = coding.rows(table, "X")
            self._metric = Metric(metric, coding.parameters, 1.0, None)
        else:
            self._samples = as_samples(X, metric)
            self._metric = Metric.learn(metric, parameters, 1.0, None, self._samples)
        self.labels, self.names = _clusters(labels, count := self._samples.shape[0], X)
        given = as_weights(weights, "weights", count, X)
        self.weights = (self.labels != LEFT_OUT) * (1.0 if given is None else given)
        self.kept = np.flatnonzero(self.weights).astype(np.uint32)
        if (found := len(np.unique(self.labels[self.kept]))) < 2:
            raise ValueError(f"a silhouette needs at least 2 clusters with weight, got {found}")

    def sample(self, size: int | None, random_state: Seed) -> Positions:
        random = np.random.default_rng(as_seed(random_state))
        if size is None or (size := as_count(size, "sample_size")) >= len(self.kept):
            return self.kept
        return np.sort(random.choice(self.kept, size, replace=False))

    def silhouettes(self, rows: Positions, n_jobs: int | None) -> Floats:
        count, search = len(self.names), plain_search(n_jobs)
        samples, metric, found = self._samples, self._metric, []
        if metric.is_native or metric.name == "precomputed":
            # A row that is left out need have no position.
            samples = filled(samples, metric.blanks(samples, self.weights), metric.name == "cosine")
            parts = Parts(metric.source(samples, None), 1.0)
            return _core.silhouettes(
                parts, (self.labels, count, self.weights), (rows, rows), search
            )
        clustering, sites = (
            (self.labels[self.kept], count, self.weights[self.kept]),
            samples[self.kept],
        )
        for block in np.array_split(rows, min(len(rows) * len(sites) // BLOCK + 1, len(rows))):
            table = Parts(metric.distances(samples[block], sites), 1.0)
            chosen = (
                np.arange(len(block), dtype=np.uint32),
                np.searchsorted(self.kept, block).astype(np.uint32),
            )
            found.append(_core.silhouettes(table, clustering, chosen, search))
        return np.concatenate(found)


def silhouette(
    X: ArrayLike,
    labels: ArrayLike | Solution,
    *,
    metric: str | Callable[..., float] = "euclidean",
    metric_params: dict[str, Any] | None = None,
    weights: ArrayLike | None = None,
    sample_size: int | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
) -> float:
    """Compute the mean silhouette of a clustering, without a table of all distances.

    The silhouette of a row is `(b - a) / max(a, b)`, where a is its mean distance to the other
    rows of its cluster, and b the least such mean for another cluster. It is 0 for a row that is
    alone. The time grows with the square of the rows.

    Parameters
    ----------
    X : array-like, sparse matrix or table of shape (n, d)
        As in `KMedoids`.
    labels : array-like of shape (n,), or Solution
        Numbers or text. A row whose label is -1 or null is left out.
    metric, metric_params
        As in `KMedoids`.
    weights : array-like of shape (n,), optional
        A row of weight 2 counts as two copies of it.
    sample_size : int, optional
        Take the mean over so many random rows. Each is still compared with all rows.
    random_state, n_jobs
        As in `cluster`.

    Returns
    -------
    float
        From -1 to 1. Higher is better.

    Examples
    --------
    >>> import kswap
    >>> round(kswap.silhouette([[0], [1], [9], [10]], [0, 0, 1, 1]), 3)
    0.889
    """
    rows = Clustering(X, labels, metric, metric_params, weights)
    chosen = rows.sample(sample_size, random_state)
    return float(np.average(rows.silhouettes(chosen, n_jobs), weights=rows.weights[chosen]))
