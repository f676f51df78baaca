"""Summaries in bounded memory: `partial_fit`, Dask and the coreset's distortion."""

import functools
import importlib.util
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import datasets
import kmeans
import kswap
import measure
from datasets import Array, Case
from measure import Settings, cost_of, duration, percent, ratio


def sorted_cases(settings: Settings) -> list[tuple[Case, Array]]:
    """Rows sorted by their cluster, the hardest order for a stream."""
    found = []
    for case in datasets.cases(settings.data, *kmeans.SUITES):
        if Path(case.file).stem in ("birch1", "skin", "shuttle"):
            X = datasets.points(settings.data, case.file)
            labels = kswap.cluster(X, case.size, random_state=0).labels
            found.append((case, X[np.argsort(labels, kind="stable")]))
    return found


def _stream(estimator: Any, X: Array, k: int, seed: int, laps: int = 1, reads: bool = False) -> Any:
    model = estimator(k, random_state=seed)
    for batch in np.array_split(X, 200) * laps:
        model.partial_fit(batch)
        if reads:
            model.predict(batch[:1])
    # kswap fits its centers when they are read, which has to be timed too.
    model.predict(X[:1])
    return model


def _stream_memory(X: Array, k: int, laps: int) -> tuple[Array, float, int]:
    model = _stream(kswap.KMeans, X, k, 0, laps)
    return model.cluster_centers_, measure.peak_mebibytes(), len(pickle.dumps(model))


def _against_mini_batches(case: Case, X: Array, seeds: int) -> list[str]:
    from sklearn.cluster import MiniBatchKMeans

    def cost(model: Any) -> float:
        return cost_of(X, model.cluster_centers_)

    ours, theirs = (
        measure.repeat(functools.partial(_stream, estimator, X, case.size), cost, seeds)
        for estimator in (kswap.KMeans, MiniBatchKMeans)
    )
    reading = functools.partial(_stream, kswap.KMeans, X, case.size, reads=True)
    return [
        *(
            f"{percent(case.excess(runs.cost))}, {ratio(runs.seconds / theirs.seconds)}"
            for runs in (ours, measure.repeat(reading, cost, 1))
        ),
        f"{percent(case.excess(theirs.cost))}, {duration(theirs.seconds)}",
    ]


def streams(settings: Settings) -> None:
    tools, cases = (
        ["partial_fit", "Read after each batch", "MiniBatchKMeans"],
        sorted_cases(settings),
    )
    measure.header("A shuffled stream of 200 batches", ["Case", *tools])
    for case, X in cases:
        shuffled = np.random.default_rng(0).permutation(X)
        measure.row([case.name, *_against_mini_batches(case, shuffled, settings.seeds)])
    columns = ["Case", *tools, "Ten times as long", "Peak memory", "Pickled model"]
    measure.header("A sorted stream of 200 batches", columns)
    for case, X in cases:
        cells = _against_mini_batches(case, X, settings.seeds)
        short, long = (
            measure.in_fresh_process(_stream_memory, X, case.size, laps) for laps in (1, 10)
        )
        sizes = [
            f"{short[1]:.0f} → {long[1]:.0f} MiB",
            f"{short[2] / 2**20:.1f} → {long[2] / 2**20:.1f} MiB",
        ]
        measure.row([case.name, *cells, percent(case.excess(cost_of(X, long[0]))), *sizes])


def through_dask(settings: Settings) -> None:
    import dask.array

    def ours(X: Any, k: int, seed: int) -> Array:
        return np.asarray(kswap.dask.cluster(X, k, random_state=seed).centers)

    def dask_ml(X: Any, k: int, seed: int) -> Array:
        from dask_ml.cluster import KMeans

        return np.asarray(KMeans(k, random_state=seed).fit(X).cluster_centers_)

    tools: dict[str, kmeans.Tool] = {"kswap": ours}
    if settings.slow and importlib.util.find_spec("dask_ml"):
        tools["dask-ml"] = dask_ml
    measure.header("The same in 200 partitions, on Dask's threaded scheduler", ["Case", *tools])
    for case, X in sorted_cases(settings):
        blocks, cells = dask.array.from_array(X, chunks=(-(-len(X) // 200), -1)), []
        for name, tool in tools.items():
            fit, cost = functools.partial(tool, blocks, case.size), functools.partial(cost_of, X)
            runs = measure.repeat(fit, cost, settings.seeds if name == "kswap" else 1)
            cells.append(f"{percent(case.excess(runs.cost))}, {duration(runs.seconds)}")
        measure.row([case.name, *cells])


def distortion(settings: Settings) -> None:
    """The worst relative error of the coreset's cost, over sets of 25 centers."""
    sizes = (250, 1000, 5000)
    measure.header(
        "Coreset distortion: random centers / optimised centers",
        ["Data", "Power", *(f"size {s}" for s in sizes)],
    )
    for file in (
        "sipu/birch1.txt",
        "uci/skin.txt",
        "uci/shuttle.txt",
        "uci/eeg.txt",
        "uci/letter.txt",
    ):
        X, random = datasets.points(settings.data, file), np.random.default_rng(0)
        for power in (2, 1):
            drawn = [X[random.choice(len(X), 25)] for _ in range(10)]
            fitted, cells = [kswap.cluster(X, 25, power=power, random_state=0).centers], []
            for size in sizes:
                coreset = kswap.Coreset(size, power=power, random_state=0)
                for batch in np.array_split(X, 20):
                    coreset.add(batch)
                points, weights = coreset.points, coreset.weights
                overfitted = [
                    kswap.cluster(points, 25, power=power, weights=weights, random_state=s).centers
                    for s in range(3)
                ]
                errors = [
                    max(
                        abs(cost_of(points, c, power, weights) / cost_of(X, c, power) - 1)
                        for c in map(np.asarray, sets)
                    )
                    for sets in (drawn, fitted + overfitted)
                ]
                cells.append(" / ".join(f"{error:.2%}" for error in errors))
            measure.row([Path(file).stem, power, *cells])


BENCHMARKS: dict[str, Callable[[Settings], None]] = {
    "stream": streams,
    "dask": through_dask,
    "distortion": distortion,
}
