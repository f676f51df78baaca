"""Thousands of centers, as a vector index needs them."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from statistics import fmean, geometric_mean
from typing import Any

import numpy as np

import embedded
import kswap
import measure
from datasets import Array
from measure import Settings, duration, percent, ratio

SETS = ("glosses", "tokens")
QUERIES = 1000
#: The shares of the rows that a query may scan.
SCANNED = (0.003, 0.01)

#: Takes the rows, k and a seed, and gives centers and exact labels.
Tool = Callable[[Array, int, int], tuple[Array, Array]]


def label(X: Array, centers: Array) -> Array:
    """One exact labelling, by faiss."""
    import faiss

    parts = np.array_split(X, -(-len(X) // 250_000))
    centers = np.asarray(centers, np.float32)
    return np.concatenate(
        [faiss.knn(np.asarray(p, np.float32), centers, 1)[1][:, 0] for p in parts]
    )


def e_means(X: Array, k: int, seed: int) -> tuple[Array, Array]:
    from faiss.contrib.e_means import NumpyEmeans

    centers = NumpyEmeans(X.shape[1], k, seed=seed).train(X)[0]
    return centers, label(X, centers)


def hierarchical(X: Array, k: int, seed: int) -> tuple[Array, Array]:
    from superkmeans import SuperKMeans

    centers = SuperKMeans(k, X.shape[1], hierarchical=True, seed=seed).train(X)
    return centers, label(X, centers)


def ours(X: Array, k: int, seed: int, **options: Any) -> tuple[Array, Array]:
    solution = kswap.cluster(X, k, random_state=seed, **options)
    assert solution.centers is not None
    return solution.centers, solution.labels


def cost_of(X: Array, centers: Array, labels: Array) -> float:
    parts = (slice(start, start + 20_000) for start in range(0, len(X), 20_000))
    return sum(float(((X[p].astype(float) - centers[labels[p]]) ** 2).sum()) for p in parts)


@dataclass(frozen=True)
class Outcome:
    """One tool on one case, as means over the seeds."""

    cost: float
    seconds: float
    #: The mean length of the list that a row is in, over the mean length of a list.
    imbalance: float
    recalls: Array

    def cells(self) -> list[str]:
        recalls = ", ".join(f"{recall:.3f}" for recall in self.recalls)
        return [f"{self.cost:,.0f}", duration(self.seconds), f"{self.imbalance:.2f}", recalls]

    def against(self, other: "Outcome") -> str:
        return measure.outcome([(self.cost / other.cost - 1, self.seconds / other.seconds)])


class Collection:
    """Rows to index, and some that are held out as queries, with their 10 nearest rows."""

    def __init__(self, name: str) -> None:
        import faiss

        rows = np.random.default_rng(0).permutation(embedded.load(name))
        self.queries, self.rows = rows[:QUERIES], rows[QUERIES:]
        self.nearest = faiss.knn(self.queries, self.rows, 10)[1]

    def recalls(self, centers: Array, labels: Array) -> Array:
        """The share of the 10 nearest that queries find, when they scan each share of the rows."""
        order = ((centers**2).sum(axis=1) - 2 * self.queries @ centers.T).argsort(axis=1)
        scanned = np.bincount(labels, minlength=len(centers))[order].cumsum(axis=1).mean(axis=0)
        ranks = np.take_along_axis(order.argsort(axis=1), labels[self.nearest], axis=1)
        found = np.bincount(ranks.ravel(), minlength=len(centers)).cumsum() / ranks.size
        return np.interp(SCANNED, np.r_[0, scanned] / len(labels), np.r_[0, found])

    def run(self, tool: Tool, k: int, seeds: int) -> Outcome:
        runs = [measure.timed(tool, self.rows, k, seed) for seed in range(seeds)]
        answers = [answer for answer, _ in runs]
        return Outcome(
            fmean(cost_of(self.rows, *answer) for answer in answers),
            geometric_mean(seconds for _, seconds in runs),
            fmean(k * ((np.bincount(labels) / len(labels)) ** 2).sum() for _, labels in answers),
            np.mean([self.recalls(*answer) for answer in answers], axis=0),
        )


COLUMNS = ["Cost", "Time", "Imbalance", "Recall at 0.3% and 1%"]


def _compare(
    title: str, peer: Tool, tool: Tool, ks: tuple[int, ...], seeds: int, peer_seeds: int = 1
) -> None:
    columns = [f"{whose}: {column}" for whose in ("Yardstick", "kswap") for column in COLUMNS]
    measure.header(title, ["Case", *columns, "Against it", "kswap without one labelling"])
    for name in SETS:
        data = Collection(name)
        for k in ks:
            theirs, mine = data.run(peer, k, peer_seeds), data.run(tool, k, seeds)
            search = mine.seconds - measure.timed(kswap.nearest, data.rows, data.rows[:k])[1]
            cells = [*theirs.cells(), *mine.cells(), mine.against(theirs), duration(search)]
            measure.row([f"{name} k={k}", *cells])


def index(settings: Settings) -> None:
    ks = (256, 1024, 2048, 4096, 16_384)
    _compare("Default effort, against e-means", e_means, ours, ks, settings.seeds)


def index_quick(settings: Settings) -> None:
    tool, ks = functools.partial(ours, effort=0), (2048, 4096, 16_384)
    _compare("effort=0, against hierarchical SuperKMeans", hierarchical, tool, ks, settings.seeds)


def index_effort(settings: Settings) -> None:
    tool = functools.partial(ours, effort=4)
    _compare("effort=4, against the default", ours, tool, (1024, 4096), settings.seeds)


def index_sizes(settings: Settings) -> None:
    def limited(X: Array, k: int, seed: int) -> tuple[Array, Array]:
        centers, labels = ours(X, k, seed, size_max=1.5 * len(X) / k)
        assert np.bincount(labels).max() <= 1.5 * len(X) / k
        return centers, labels

    title = "size_max at 1.5 times the mean, against no limit"
    _compare(title, ours, limited, (4096,), settings.seeds, settings.seeds)


def nearest(settings: Settings) -> None:
    import faiss

    measure.header("kswap.nearest, against faiss.knn", ["Case", "n", "faiss.knn", "kswap"])
    for name, k, n in [(name, k, n) for name in SETS for k in (1024, 4096) for n in (1, 8)]:
        X = embedded.load(name)
        centers = ours(X, k, 0, effort=0)[0].astype(np.float32)
        theirs, mine = (
            [measure.timed(find, X, centers, n) for _ in range(settings.seeds)]
            for find in (faiss.knn, kswap.nearest)
        )
        assert np.allclose(theirs[0][0][0], mine[0][0][1] ** 2, atol=1e-5)
        slow, fast = (geometric_mean(seconds for _, seconds in runs) for runs in (theirs, mine))
        measure.row([f"{name} k={k}", n, duration(slow), ratio(fast / slow)])


def _mapped_fit(tool: Tool, k: int) -> tuple[Array, float, float, float]:
    """The centers, the cost, the time, and the extra memory as a share of the input."""
    X = embedded.load("mixed", mapped=True)
    X.view(np.uint16).max()  # Reads the file, so that it counts in the memory before the fit.
    before = measure.peak_mebibytes()
    (centers, labels), seconds = measure.timed(tool, X, k, 0)
    extra = (measure.peak_mebibytes() - before) * 2**20 / X.nbytes
    return centers, cost_of(X, centers, labels), seconds, extra


def index_millions(settings: Settings) -> None:
    X, k = embedded.load("mixed", mapped=True), 8192
    centers, cost, seconds, extra = measure.in_fresh_process(_mapped_fit, ours, k)
    labellings = [measure.timed(find, X, centers)[1] for find in (label, kswap.nearest)]
    columns = ["Cost", "Time", "In faiss's labellings", "In kswap's", "Extra memory"]
    measure.header("2,000,000 × 384 float16, memory-mapped, k=8,192", columns)
    shares = [seconds / labelling for labelling in labellings]
    measure.row([f"{cost:,.0f}", duration(seconds), *map(ratio, [*shares, extra])])
    if settings.slow:
        _, theirs, slow, _ = measure.in_fresh_process(_mapped_fit, e_means, k)
        measure.header("The same by e-means", ["Cost", "Time", "kswap's excess", "kswap's time"])
        cells = [percent(cost / theirs - 1), ratio(seconds / slow)]
        measure.row([f"{theirs:,.0f}", duration(slow), *cells])


BENCHMARKS: dict[str, Callable[[Settings], None]] = {
    "index": index,
    "index-quick": index_quick,
    "index-effort": index_effort,
    "index-sizes": index_sizes,
    "index-millions": index_millions,
    "nearest": nearest,
}
