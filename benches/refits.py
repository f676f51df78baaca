"""The life of a model: refits, streams that forget, and saved files."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import datasets
import embedded
import kswap
import measure
from datasets import Array
from measure import Settings, cost_of, duration, percent, ratio

#: The share of the rows that is new in a refit, and that a new cluster has.
NEW, DISTANT = 0.05, 0.02
#: A stream takes the data in so many batches, and reads the new data so many times.
BATCHES, ROUNDS = 12, 6


def _cases(settings: Settings) -> Iterator[tuple[str, Array, int]]:
    letter, towns = (
        datasets.points(settings.data, file) for file in ("uci/letter.txt", "tsplib/usa13509.tsp")
    )
    sets = {"letter": (letter, (26, 100)), "usa13509": (towns, (20, 200))}
    for name, (X, ks) in (sets | {"glosses": (embedded.load("glosses"), (64, 256))}).items():
        for k in ks if settings.slow or name != "glosses" else ks[:1]:
            yield f"{name}, k={k}", np.random.default_rng(0).permutation(X), k


def _cost(X: Array, found: Any) -> float:
    return cost_of(X, found.cluster_centers_)


def _refit(X: Array, old: Any, seed: int) -> list[float]:
    """The excess over scikit-learn's warm start, the rows that each moves, and the time."""
    from sklearn.cluster import KMeans

    k, start, count = old.n_clusters, old.cluster_centers_, len(old.labels_)
    ours, seconds = measure.timed(kswap.KMeans(k, init=start, random_state=seed).fit, X)
    peer, time = measure.timed(KMeans(k, init=start).fit, X)
    moved = (float(np.mean(fit.labels_[:count] != old.labels_)) for fit in (ours, peer))
    return [_cost(X, ours) / _cost(X, peer) - 1, *moved, seconds / time]


def refits(settings: Settings) -> None:
    columns = ["Case", "New rows", "Above scikit-learn: mean, worst", "Rows moved", "By it", "Time"]
    measure.header("Refits, against scikit-learn's warm start", [*columns, "Seeds that miss"])
    for name, X, k in _cases(settings):
        known = X[: int(len(X) / (1 + NEW))]
        olds = [kswap.KMeans(k, random_state=seed).fit(known) for seed in range(settings.seeds)]
        for new, rows in [(0, known), (NEW, X)]:
            runs = [_refit(rows, old, 100 + seed) for seed, old in enumerate(olds)]
            excess, ours, theirs, time = np.array(runs).T
            misses = (excess > 2e-4) | ((excess > -1e-3) & (ours > 2 * theirs + 0.005))
            costs = f"{percent(excess.mean())}, {percent(excess.max())}"
            moved = percent(ours.mean()), percent(theirs.mean())
            measure.row([name, f"{new:.0%}", costs, *moved, ratio(time.mean()), misses.sum()])


def _with_distant_cluster(X: Array) -> Array:
    """Some of the rows again, drawn together, at four times the data's radius from its mean."""
    mean, random = X.mean(axis=0), np.random.default_rng(1)
    away, radius = random.normal(size=X.shape[1]), np.sqrt(X.var(axis=0).sum())
    place = mean + 4 * radius * away / np.linalg.norm(away)
    return np.vstack([X, place + 0.2 * (X[: int(DISTANT * len(X))] - mean)], dtype=X.dtype)


def _after_distant(X: Array, grown: Array, k: int, seed: int) -> list[float]:
    old = kswap.KMeans(k, random_state=seed).fit(X)
    warm = kswap.KMeans(k, init=old.cluster_centers_, random_state=seed + 100).fit(grown)
    cold = kswap.KMeans(k, random_state=seed).fit(grown)
    own, new = np.split(warm.labels_, [len(X)])
    is_found = not np.isin(own, new).any()
    return [_cost(grown, warm) / _cost(grown, cold) - 1, np.mean(own == old.labels_), is_found]


def distant(settings: Settings) -> None:
    columns = [
        "Case",
        "Above a cold fit: mean, worst",
        "Old rows that keep their label: mean, worst",
    ]
    measure.header("A refit after a distant cluster appears", [*columns, "Seeds that find it"])
    for name, X, k in _cases(settings):
        grown = _with_distant_cluster(X)
        runs = [_after_distant(X, grown, k, seed) for seed in range(settings.seeds)]
        excess, kept, found = np.array(runs).T
        costs = f"{percent(excess.mean())}, {percent(excess.max())}"
        measure.row([name, costs, f"{kept.mean():.1%}, {kept.min():.1%}", int(found.sum())])


def _jump(X: Array, k: int, folder: Path) -> list[str]:
    """The stream starts with the data mirrored and moved, and is saved and opened in its middle."""
    before = 2 * X.mean(axis=0) + X.std(axis=0) - X
    batches = np.array_split(before, BATCHES) + ROUNDS * np.array_split(X, BATCHES)
    model, plain = (kswap.KMeans(k, half_life=life, random_state=0) for life in (len(X) / 3, None))
    for batch in batches[: BATCHES + 5]:
        model.partial_fit(batch)
    seconds = measure.timed(model.save, path := folder / "model.kswap")[1]
    opened, more = measure.timed(kswap.load, path)
    for stream, rest in [(model, BATCHES + 5), (opened, BATCHES + 5), (plain, 0)]:
        for batch in batches[rest:]:
            stream.partial_fit(batch)
    least = _cost(X, kswap.KMeans(k, random_state=0).fit(X))
    is_same = np.array_equal(model.cluster_centers_, opened.cluster_centers_)
    excesses = (percent(_cost(X, stream) / least - 1) for stream in (model, plain))
    return [
        *excesses,
        str(is_same),
        f"{path.stat().st_size / 1e6:.1f} MB, {duration(seconds + more)}",
    ]


def forgetting(settings: Settings) -> None:
    columns = [
        "Case",
        "With half_life",
        "Without",
        "The same bits after load",
        "Saving and opening",
    ]
    measure.header("A stream that jumps, against a fit to the new rows", columns)
    with tempfile.TemporaryDirectory() as folder:
        for name, X, k in _cases(settings):
            measure.row([name, *_jump(X, k, Path(folder))])


BENCHMARKS: dict[str, Callable[[Settings], None]] = {
    "refits": refits,
    "refits-distant": distant,
    "forgetting": forgetting,
}
