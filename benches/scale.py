"""Large inputs, streams, Dask, batches of fits and high dimensions."""

import functools
import importlib.util
import pickle
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

import datasets
import kmeans
import kswap
import measure
from datasets import Array, Case
from measure import Settings, cost_of, duration, percent, ratio


def mixture(rows: int, dim: int, components: int, spread: float) -> Array:
    """Overlapping float32 Gaussians of unequal weight and width, in random order."""
    random = np.random.default_rng(0)
    means = random.normal(size=(components, dim)).astype(np.float32)
    widths = (spread * random.uniform(0.5, 1.5, (components, 1))).astype(np.float32)
    labels = random.choice(components, rows, p=random.dirichlet(np.full(components, 3)))
    X: Array = random.standard_normal((rows, dim), dtype=np.float32)
    X *= widths[labels]
    X += means[labels]
    return X


def _fit_mapped(path: Path, rows: int) -> tuple[Array, float, float]:
    """Centers, seconds, and the memory used beyond the mapped input."""
    X = np.load(path, mmap_mode="r")[:rows]
    X.max()
    before = measure.peak_mebibytes()
    solution, seconds = measure.timed(kswap.cluster, X, 100, random_state=0)
    return np.asarray(solution.centers), seconds, measure.peak_mebibytes() - before


def ten_million(settings: Settings) -> None:
    columns = [
        "Rows",
        "kswap",
        "Extra memory over input",
        "scikit-learn",
        "kswap's cost against it",
        "Speed-up",
    ]
    measure.header("Memory-mapped float32, 8 columns, k=100", columns)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "X.npy"
        np.save(path, mixture(10_000_000, 8, 150, 0.4))
        for rows in (1_000_000, 10_000_000):
            centers, seconds, memory = measure.in_fresh_process(_fit_mapped, path, rows)
            X, theirs = np.load(path, mmap_mode="r")[:rows], ["", "", ""]
            if settings.slow or rows < 10_000_000:
                others, unit = measure.timed(kmeans.scikit_learn, X, 100, 0)
                theirs = [
                    duration(unit),
                    percent(cost_of(X, centers) / cost_of(X, others) - 1),
                    ratio(unit / seconds),
                ]
            measure.row([f"{rows:,}", duration(seconds), ratio(memory * 2**20 / X.nbytes), *theirs])


def _sorted_cases(settings: Settings) -> list[tuple[Case, Array]]:
    """Rows sorted by their cluster, the hardest order for a stream."""
    found = []
    for case in datasets.cases(settings.data, *kmeans.SUITES):
        if Path(case.file).stem in ("birch1", "skin", "shuttle"):
            X = datasets.points(settings.data, case.file)
            found.append(
                (
                    case,
                    X[
                        np.argsort(
                            kswap.cluster(X, case.size, random_state=0).labels, kind="stable"
                        )
                    ],
                )
            )
    return found


def _stream(estimator: Any, X: Array, k: int, seed: int, laps: int = 1) -> Any:
    model = estimator(k, random_state=seed)
    for batch in np.array_split(X, 200) * laps:
        model.partial_fit(batch)
    return model


def _stream_memory(X: Array, k: int, laps: int) -> tuple[Array, float, int]:
    model = _stream(kswap.KMeans, X, k, 0, laps)
    return model.cluster_centers_, measure.peak_mebibytes(), len(pickle.dumps(model))


def streams(settings: Settings) -> None:
    from sklearn.cluster import MiniBatchKMeans

    columns = [
        "Case",
        "partial_fit",
        "MiniBatchKMeans",
        "Ten times as long",
        "Peak memory",
        "Pickled model",
    ]
    measure.header("A sorted stream of 200 batches", columns)
    for case, X in _sorted_cases(settings):
        cells = []
        for estimator in (kswap.KMeans, MiniBatchKMeans):
            fit = functools.partial(_stream, estimator, X, case.size)
            runs = measure.repeat(fit, lambda model: cost_of(X, model.cluster_centers_), 1)  # noqa: B023
            cells.append(f"{percent(case.excess(runs.cost))}, {duration(runs.seconds)}")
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
    for case, X in _sorted_cases(settings):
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


def many(settings: Settings) -> None:
    batch = np.random.default_rng(0).normal(size=(2000, 200, 4))

    def cost(centers: list[Any]) -> float:
        return fmean(cost_of(X, found) for X, found in zip(batch, centers, strict=True))

    tools: dict[str, Callable[[int], list[Any]]] = {
        "scikit-learn loop": lambda seed: [kmeans.scikit_learn(X, 5, seed) for X in batch],
        "cluster_many": lambda seed: [
            s.centers for s in kswap.cluster_many(batch, 5, random_state=seed)
        ],
        "cluster loop": lambda seed: [
            kswap.cluster(X, 5, random_state=seed).centers for X in batch
        ],
        "cluster loop, n_jobs=1": lambda seed: [
            kswap.cluster(X, 5, random_state=seed, n_jobs=1).centers for X in batch
        ],
    }
    measure.header("2,000 problems of 200 × 4, k=5", ["Tool", "Fits a second", "Rate", "Mean cost"])
    runs = {name: measure.repeat(tool, cost, settings.seeds) for name, tool in tools.items()}
    unit = runs["scikit-learn loop"]
    for name, run in runs.items():
        measure.row(
            [
                name,
                f"{2000 / run.seconds:,.0f}",
                ratio(unit.seconds / run.seconds),
                percent(run.cost / unit.cost - 1),
            ]
        )


def sweeps(settings: Settings) -> None:
    ks = range(2, 51)
    measure.header(
        "sweep of k = 2..50 against separate fits",
        ["Data", "Separate fits", "Time", "Mean cost", "Worst k"],
    )
    for file in ("sipu/birch3.txt", "uci/letter.txt", "tsplib/pcb3038.tsp"):
        X, excesses, times = datasets.points(settings.data, file), [], []
        for seed in range(3):
            swept, seconds = measure.timed(kswap.sweep, X, ks, random_state=seed)
            alone = [measure.timed(kswap.cluster, X, k, random_state=seed) for k in ks]
            times.append((seconds, sum(seconds for _, seconds in alone)))
            excesses.append(
                [
                    cost_of(X, np.asarray(a.centers)) / cost_of(X, np.asarray(b.centers)) - 1
                    for a, (b, _) in zip(swept, alone, strict=True)
                ]
            )
        (ours, separate), by_k = np.mean(times, axis=0), np.mean(excesses, axis=0)
        measure.row(
            [
                Path(file).stem,
                duration(separate),
                ratio(ours / separate),
                percent(by_k.mean()),
                percent(by_k.max()),
            ]
        )


def superkmeans(X: Array, k: int, seed: int) -> Array:
    from superkmeans import SuperKMeans

    model = SuperKMeans(k, X.shape[1], seed=seed)
    centers = model.train(X)
    model.assign(X, centers)
    return np.asarray(centers)


def high_dimensions(settings: Settings) -> None:
    tools: dict[str, kmeans.Tool] = {
        "scikit-learn": kmeans.scikit_learn,
        "kswap": kmeans.ours,
        "faiss": kmeans.faiss,
        "superkmeans": superkmeans,
    }
    measure.header(
        "High dimensions: cost and time against one scikit-learn start",
        ["Case", "Its time", "Its best of 10", *list(tools)[1:]],
    )
    cases = [
        (f"MNIST k={k}", datasets.points(settings.data, "mnist"), k, settings.seeds)
        for k in (50, 256)
    ]
    if settings.slow:
        cases.append(("200,000 × 256 k=1000", mixture(200_000, 256, 1500, 1.5), 1000, 1))
    for name, X, k, seeds in cases:
        counts = [10 if seeds > 1 else 1, seeds, seeds, seeds]
        unit, *runs = (
            measure.repeat(functools.partial(tool, X, k), functools.partial(cost_of, X), count)
            for tool, count in zip(tools.values(), counts, strict=True)
        )
        best = percent(min(unit.costs) / unit.cost - 1) if seeds > 1 else ""
        cells = (
            measure.outcome([(run.cost / unit.cost - 1, run.seconds / unit.seconds)])
            for run in runs
        )
        measure.row([name, duration(unit.seconds), best, *cells])


BENCHMARKS: dict[str, Callable[[Settings], None]] = {
    "ten-million": ten_million,
    "stream": streams,
    "dask": through_dask,
    "distortion": distortion,
    "many": many,
    "sweep": sweeps,
    "high-dimensions": high_dimensions,
}
