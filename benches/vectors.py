"""Embeddings and text, on real data."""

import functools
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import numpy as np

import datasets
import kmeans
import kswap
import measure
from datasets import Array
from measure import Runs, Settings, duration, percent, ratio
from sites import faster_pam

DENSE = {"words": (10, 100, 1000), "mnist": (50, 256), "patches": (200,)}
TEXT = {"re0": (4, 13, 60), "k1a": (6, 20), "hitech": (6, 50), "classic": (4, 30)}


def _sparse_cost(X: Any, cosine: bool, centers: Array) -> float:
    """For rows of length 1."""
    if cosine:
        return float((1 - (X @ datasets.unit_rows(centers).T).max(axis=1)).sum())
    return float((1 + ((centers**2).sum(axis=1) - 2 * (X @ centers.T)).min(axis=1)).sum())


def spherical(X: Any, k: int, seed: int) -> Array:
    """Plain spherical k-means from k-means++ seeds, run until no label changes."""
    from scipy.sparse import csr_array
    from sklearn.cluster import kmeans_plusplus

    centers: Array = kmeans_plusplus(X, k, random_state=seed)[0]
    rows = np.arange(X.shape[0])
    labels = np.full(len(rows), -1)
    for _ in range(300):
        previous, labels = labels, (X @ centers.T).argmax(axis=1)
        if np.array_equal(previous, labels):
            break
        sums = (csr_array((np.ones(len(rows)), (labels, rows)), (k, len(rows))) @ X).toarray()
        centers[sums.any(axis=1)] = datasets.unit_rows(sums[sums.any(axis=1)])
    return centers


def superkmeans(X: Array, k: int, seed: int) -> Array:
    from superkmeans import SuperKMeans

    model = SuperKMeans(k, X.shape[1], seed=seed)
    centers = model.train(X)
    model.assign(X, centers)
    return np.asarray(centers)


def _against_best(name: str, ours: Runs, theirs: Runs, *more: str) -> float:
    excesses = [cost / min(theirs.costs) - 1 for cost in (ours.cost, max(ours.costs))]
    share = ours.seconds / theirs.seconds
    measure.row(
        [
            name,
            len(theirs.costs),
            duration(theirs.seconds),
            *map(percent, excesses),
            ratio(share),
            *more,
        ]
    )
    return share


COLUMNS = ["Case", "Starts", "One start", "Mean cost over the best start", "Worst seed", "Time"]


def embeddings(settings: Settings) -> None:
    measure.header(
        "Dense rows, against scikit-learn", [*COLUMNS, "Against faiss", "Against superkmeans"]
    )
    shares = []
    for name, k in [(name, k) for name, ks in DENSE.items() for k in ks]:
        X = datasets.points(settings.data, name)
        tools: list[tuple[kmeans.Tool, int]] = [
            (kmeans.ours, settings.seeds),
            (kmeans.scikit_learn, 10 if k < 1000 else 3),
            (kmeans.faiss, 1),
            (superkmeans, 1),
        ]
        ours, theirs, *fast = (
            measure.repeat(
                functools.partial(tool, X, k), functools.partial(measure.cost_of, X), seeds
            )
            for tool, seeds in tools
        )
        cells = (
            measure.outcome([(ours.cost / r.cost - 1, ours.seconds / r.seconds)]) for r in fast
        )
        shares.append(_against_best(f"{name} k={k}", ours, theirs, *cells))
    measure.row(["**mean**", "", "", "", "", f"**{ratio(geometric_mean(shares))}**", "", ""])


def text(cosine: bool, settings: Settings) -> None:
    peer: kmeans.Tool = spherical if cosine else kmeans.scikit_learn
    measure.header(f"cluto, against {'spherical k-means' if cosine else 'scikit-learn'}", COLUMNS)
    tool, shares = functools.partial(kmeans.ours, metric="cosine" if cosine else "euclidean"), []
    for name, ks in TEXT.items():
        X = datasets.documents(settings.data, name)
        for k in ks:
            cost = functools.partial(_sparse_cost, X, cosine)
            ours = measure.repeat(functools.partial(tool, X, k), cost, settings.seeds)
            theirs = measure.repeat(functools.partial(peer, X, k), cost, 10)
            shares.append(_against_best(f"{name} k={k}", ours, theirs))
    measure.row(["**mean**", "", "", "", "", f"**{ratio(geometric_mean(shares))}**"])


def fitted(settings: Settings) -> None:
    from sklearn.cluster import KMeans

    measure.header(
        "A fitted model, against scikit-learn's", ["Case", "transform", "predict", "One row"]
    )
    cases = [(name, datasets.points(settings.data, name)) for name in ("words", "uci/letter.txt")]
    for name, X in [*cases, ("k1a", datasets.documents(settings.data, "k1a"))]:
        theirs = KMeans(100, max_iter=2, init="random", n_init=1, random_state=0).fit(X)
        ours, cells = kswap.KMeans.from_centers(theirs.cluster_centers_), []
        assert np.allclose(ours.transform(X), theirs.transform(X), atol=1e-3)
        for method, rows in [("transform", X), ("predict", X), ("predict", X[:1])]:
            calls = [getattr(model, method) for model in (ours, theirs)]
            runs = [measure.repeat(lambda _, f=f, r=rows: f(r), len, 15) for f in calls]  # type: ignore[misc]
            cells.append(ratio(median(runs[0].times) / median(runs[1].times)))
        measure.row([f"{Path(name).stem} k=100", *cells])


def medoids(settings: Settings) -> None:
    X = datasets.points(settings.data, "words")[:10_000]

    def cost(sites: Array) -> float:
        return float((1 - X.astype(float) @ X[sites].T.astype(float)).min(axis=1).sum())

    def ours(seed: int) -> Array:
        return kswap.KMedoids(100, metric="cosine", random_state=seed).fit(X).medoid_indices_

    runs = measure.repeat(ours, cost, settings.seeds)
    pam = measure.repeat(lambda seed: faster_pam(np.maximum(1 - X @ X.T, 0), 100, seed), cost, 1)
    measure.header("10,000 word vectors, 100 cosine medoids", ["Matrix + FasterPAM", "kswap"])
    measure.row(
        [
            duration(pam.seconds),
            measure.outcome([(runs.cost / pam.cost - 1, runs.seconds / pam.seconds)]),
        ]
    )


BENCHMARKS: dict[str, Callable[[Settings], None]] = {
    "embeddings": embeddings,
    "text": functools.partial(text, False),
    "text-cosine": functools.partial(text, True),
    "fitted": fitted,
    "cosine-medoids": medoids,
}
