"""k-means against scikit-learn, scikit-learn-intelex, faiss and bkmeans."""

import functools
import importlib.util
from collections.abc import Callable
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np
from scipy.spatial import KDTree

import datasets
import kswap
import measure
from datasets import Array, Case
from measure import Runs, Settings, duration, percent

#: Takes the points, k and a seed, and returns centers.
Tool = Callable[[Array, int, int], Array]

SUITES = ("kmeans-small", "kmeans-medium", "kmeans-large")
#: A few thousand rows at 10 to 64 dimensions. Their reference is a long search of our own.
MID = [
    Case("kmeans-mid", file, k)
    for file, ks in [
        ("digits", (10, 30, 100)),
        ("letter-3000x16", (10, 26, 100)),
        ("letter-5000x10", (26, 100)),
    ]
    for k in ks
]


def ours(X: Array, k: int, seed: int, **options: Any) -> Array:
    return kswap.KMeans(k, random_state=seed, **options).fit(X).cluster_centers_


def scikit_learn(X: Array, k: int, seed: int, starts: int = 1) -> Array:
    from sklearn.cluster import KMeans

    return np.asarray(KMeans(k, n_init=starts, random_state=seed).fit(X).cluster_centers_)


def intelex(X: Array, k: int, seed: int) -> Array:
    from sklearnex.cluster import KMeans

    return np.asarray(KMeans(k, n_init=1, random_state=seed).fit(X).cluster_centers_)


def faiss(X: Array, k: int, seed: int) -> Array:
    """Its defaults, and then the labelling pass that the other tools include."""
    from faiss import Kmeans

    single = np.ascontiguousarray(X, dtype=np.float32)
    model = Kmeans(X.shape[1], k, seed=seed, min_points_per_centroid=1)
    model.train(single)
    model.assign(single)
    return np.asarray(model.centroids)


def bkmeans(X: Array, k: int, seed: int) -> Array:
    from bkmeans import BKMeans

    return np.asarray(BKMeans(n_clusters=k, random_state=seed).fit(X).cluster_centers_)


@functools.cache
def peers(slow: bool) -> dict[str, Tool]:
    """The installed peers. The first is the yardstick for time."""
    known: list[tuple[str, str, Tool]] = [
        ("scikit-learn", "sklearn", scikit_learn),
        ("intelex", "sklearnex", intelex),
        ("faiss", "faiss", faiss),
    ]
    if slow:
        known += [
            ("scikit-learn ×10", "sklearn", functools.partial(scikit_learn, starts=10)),
            ("bkmeans", "bkmeans", bkmeans),
        ]
    for name, module, _ in known:
        if importlib.util.find_spec(module) is None:
            print(f"{name} is not installed, and is left out")
    return {name: tool for name, module, tool in known if importlib.util.find_spec(module)}


def cases(settings: Settings, *suites: str) -> list[Case]:
    found = datasets.cases(settings.data, *suites)
    for case in MID if "kmeans-mid" in suites else []:
        X = datasets.points(settings.data, case.file)
        found.append(
            replace(case, reference=measure.cost_of(X, ours(X, case.size, 99, effort=100)))
        )
    return found


def run(settings: Settings, case: Case, tool: Tool, seeds: int | None = None) -> Runs:
    X = datasets.points(settings.data, case.file)
    fit = functools.partial(tool, X, case.size)
    return measure.repeat(fit, functools.partial(measure.cost_of, X), seeds or settings.seeds)


@functools.cache
def peer_runs(settings: Settings, case: Case) -> dict[str, Runs]:
    """Kept for the other suites of this run. The slow peers try many starts, and get one seed."""
    seeds = min(settings.seeds, 2) if case.size >= 1000 else settings.seeds
    return {
        name: run(settings, case, tool, 1 if name in ("scikit-learn ×10", "bkmeans") else seeds)
        for name, tool in peers(settings.slow).items()
    }


def compare(suite: str, settings: Settings) -> None:
    """Excess over the reference, and time as a multiple of one scikit-learn start."""
    tools = ["kswap", *peers(settings.slow)]
    measure.header(suite, ["Case", "scikit-learn's time", *tools])
    results: dict[str, list[tuple[float, float]]] = {name: [] for name in tools}
    for case in cases(settings, suite):
        runs = {"kswap": run(settings, case, ours), **peer_runs(settings, case)}
        unit = runs["scikit-learn"].seconds
        for name, result in runs.items():
            results[name].append((case.excess(result.cost), result.seconds / unit))
        measure.row(
            [case.name, duration(unit), *(measure.outcome(r[-1:]) for r in results.values())]
        )
    measure.row(["**mean**", "", *(f"**{measure.outcome(r)}**" for r in results.values())])


def high_effort(settings: Settings) -> None:
    measure.header("effort=100", ["Case", "Mean excess", "Seeds at a proven optimum", "Time"])
    excesses = []
    for case in cases(settings, *SUITES):
        runs = run(settings, case, functools.partial(ours, effort=100))
        excesses.append(case.excess(runs.cost))
        reached = f"{sum(map(case.reached_by, runs.costs))} of {len(runs.costs)}"
        measure.row(
            [case.name, percent(excesses[-1]), reached * case.optimal, duration(runs.seconds)]
        )
    measure.row(["**mean**", f"**{percent(fmean(excesses))}**", "", ""])


def true_clusters(settings: Settings) -> None:
    """A run counts if nearest neighbours pair its centers one to one with the authors' means."""
    measure.header("One center for each true cluster", ["Set", "k", "kswap", "scikit-learn"])
    for path in sorted((settings.data / "sipu").glob("*.labels")):
        X, labels = datasets.points(settings.data, f"sipu/{path.stem}.txt"), np.loadtxt(path)
        truth = np.array([X[labels == label].mean(axis=0) for label in np.unique(labels)])
        counts = []
        for tool in (ours, scikit_learn):
            fits = [tool(X, len(truth), seed) for seed in range(20)]
            matched = [
                all(
                    len(np.unique(KDTree(a).query(b)[1])) == len(truth)
                    for a, b in [(c, truth), (truth, c)]
                )
                for c in fits
            ]
            counts.append(f"{sum(matched)} of 20")
        measure.row([path.stem, len(truth), *counts])


BENCHMARKS: dict[str, Callable[[Settings], None]] = {
    **{suite: functools.partial(compare, suite) for suite in (*SUITES, "kmeans-mid")},
    "kmeans-effort": high_effort,
    "kmeans-truth": true_clusters,
}
