"""Missing values, outliers and fixed centers. Every cost is recomputed in NumPy."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import datasets
import kmeans
import measure
from datasets import Array
from measure import Runs, Settings, percent

STARTS = 10


def _nearest(X: Array, centers: Array) -> tuple[Array, Array]:
    """Each row's nearest center and its squared distance, over the values that it has."""
    middle, present = np.median(centers, axis=0), ~np.isnan(X)
    rows, places = np.where(present, X - middle, 0), centers - middle
    labels = (present @ (places**2).T - 2 * rows @ places.T).argmin(axis=1)
    return labels, np.nansum((X - centers[labels]) ** 2, axis=1)


def cost_of(X: Array, outliers: int, centers: Array) -> float:
    return float(np.sort(_nearest(X, centers)[1])[: len(X) - outliers].sum())


def _ours(X: Array, k: int, seeds: int, judged: Array | None = None, **options: Any) -> Runs:
    """Fits `X`, and costs the centers on the rows that are `judged`."""
    rows = X if judged is None else judged
    left_out = options.get("outliers", len(rows) - len(X))
    fit = functools.partial(kmeans.ours, X, k, **options)
    return measure.repeat(fit, functools.partial(cost_of, rows, left_out), seeds)


def masked_lloyd(X: Array, centers: Array) -> float:
    """The cost at which Lloyd's steps end, if each coordinate is the mean of the values there."""
    present, values, last = ~np.isnan(X), np.nan_to_num(X), np.inf
    for _ in range(300):
        labels, squares = _nearest(X, centers)
        if (cost := float(squares.sum())) > last * (1 - 1e-6):
            break
        members = sparse.csr_array(
            (np.ones(len(X)), (labels, np.arange(len(X)))), (len(centers), len(X))
        )
        counts, last = members @ present, cost
        centers = np.where(counts > 0, members @ values / np.maximum(counts, 1), centers)
    return cost


def k_means_minus_minus(X: Array, k: int, outliers: int, seed: int) -> Array:
    """Chawla and Gionis, 2013: Lloyd's steps without the farthest rows, from k-means++."""
    from sklearn.cluster import kmeans_plusplus

    random, last = np.random.default_rng(seed), np.inf
    # Half of the starts are uniform, as in the paper. They seldom land on an outlier.
    centers = random.choice(X, k) if seed % 2 else kmeans_plusplus(X, k, random_state=seed)[0]
    for _ in range(300):
        labels, squares = _nearest(X, centers)
        kept = squares.argsort()[: len(X) - outliers]
        if (cost := squares[kept].sum()) > last * (1 - 1e-5):
            break
        sizes, last = np.bincount(labels[kept], minlength=k), cost
        sums = np.column_stack([np.bincount(labels[kept], column, k) for column in X[kept].T])
        centers[sizes > 0] = sums[sizes > 0] / sizes[sizes > 0, None]
    return np.asarray(centers)


def _outcome(ours: Runs, cost: float, seconds: float) -> list[str]:
    worst = percent(max(ours.costs) / cost - 1)
    return [measure.outcome([(ours.cost / cost - 1, ours.seconds / seconds)]), worst]


def _whole_sets(settings: Settings) -> list[tuple[str, Array, int]]:
    files = [("uci/letter.txt", 26), ("digits", 10), ("uci/shuttle.txt", 25)]
    random = np.random.default_rng(0)
    blobs = random.normal(random.uniform(0, 30, (20, 8)).repeat(500, axis=0))
    sets = [(Path(file).stem, datasets.points(settings.data, file), k) for file, k in files]
    return [*sets, ("blobs", random.permutation(blobs), 20)]


def missing(settings: Settings) -> None:
    from sklearn.cluster import kmeans_plusplus

    title = (
        "Against the best of 10 runs of masked Lloyd's steps and one from our centers for the "
        "whole data; time against our fit to that"
    )
    measure.header(title, ["Case", "kswap", "Worst seed"])
    for name, whole, k in _whole_sets(settings):
        for share in (0.1, 0.3, 0.5):
            X = np.where(np.random.default_rng(0).random(whole.shape) < share, np.nan, whole)
            plain = _ours(whole, k, settings.seeds)
            ours = _ours(X, k, settings.seeds, missing="ignore")
            filled = np.where(np.isnan(X), np.nanmean(X, axis=0), X)
            starts = [kmeans_plusplus(filled, k, random_state=seed)[0] for seed in range(STARTS)]
            best = min(masked_lloyd(X, start) for start in [*starts, kmeans.ours(whole, k, 0)])
            measure.row(
                [f"{name} k={k}, {share:.0%} missing", *_outcome(ours, best, plain.seconds)]
            )


def _with_far_rows(X: Array) -> Array:
    """2% more rows, each from one to three diagonals of the data away from its middle."""
    random, count = np.random.default_rng(0), len(X) // 50
    directions = datasets.unit_rows(random.normal(size=(count, X.shape[1])))
    lengths = np.linalg.norm(np.ptp(X, axis=0)) * random.uniform(1, 3, (count, 1))
    return random.permutation(np.vstack([X, X.mean(axis=0) + lengths * directions]))


def _labelled_sets(settings: Settings) -> list[tuple[str, int]]:
    files = sorted((settings.data / "sipu").glob("*.labels"))
    return [(f"sipu/{file.stem}.txt", len(np.unique(np.loadtxt(file)))) for file in files]


def far_rows(settings: Settings) -> None:
    measure.header(
        "2% far rows, against our fit to the clean data", ["Case", "kswap", "Worst seed"]
    )
    for file, k in [*_labelled_sets(settings), *(("tsplib/usa13509.tsp", k) for k in (25, 500))]:
        clean = datasets.points(settings.data, file)
        X = _with_far_rows(clean)
        plain = _ours(clean, k, settings.seeds, judged=X)
        ours = _ours(X, k, settings.seeds, outliers=len(X) - len(clean))
        measure.row([f"{Path(file).stem} k={k}", *_outcome(ours, plain.cost, plain.seconds)])


def outliers(settings: Settings) -> None:
    title = "1% outliers, against the best of 10 runs of k-means--; time against scikit-learn"
    measure.header(title, ["Case", "kswap", "Worst seed"])
    for name in ("eeg", "shuttle", "skin"):
        X, k = datasets.points(settings.data, f"uci/{name}.txt"), 25
        count, seeds = len(X) // 100, settings.seeds
        ours = _ours(X, k, seeds, outliers=count)
        unit = measure.repeat(functools.partial(kmeans.scikit_learn, X, k), len, seeds)
        best = min(cost_of(X, count, k_means_minus_minus(X, k, count, s)) for s in range(STARTS))
        measure.row([f"{name} k={k}", *_outcome(ours, best, unit.seconds)])


def fixed(settings: Settings) -> None:
    title = "A third of the centers of effort=30 fixed; time against a plain fit"
    measure.header(title, ["Case", "kswap", "Worst seed"])
    for case in kmeans.cases(settings, "kmeans-small", "kmeans-medium"):
        X, k = datasets.points(settings.data, case.file), case.size
        long = np.random.default_rng(0).permutation(kmeans.ours(X, k, 99, effort=30))
        plain, ours = _ours(X, k, settings.seeds), _ours(X, k, settings.seeds, fixed=long[: k // 3])
        measure.row([case.name, *_outcome(ours, cost_of(X, 0, long), plain.seconds)])


BENCHMARKS: dict[str, Callable[[Settings], None]] = {
    "missing": missing,
    "far-rows": far_rows,
    "outliers": outliers,
    "fixed": fixed,
}
