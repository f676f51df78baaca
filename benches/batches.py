"""Many fits in one call, against a loop."""

import functools
import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import datasets
import kmeans
import kswap
import measure
from datasets import Array
from measure import Settings, cost_of, duration, percent, ratio

SOURCES = ("letter", "shuttle", "eeg")
#: Gives the centers of each of some data sets, for a seed.
Tool = Callable[[int], Any]


def _samples(settings: Settings, source: str, lengths: Sequence[int]) -> list[Array]:
    """Data sets of these lengths. Each has its own choice of a table's rows, and of 4 columns."""
    X, random = datasets.points(settings.data, f"uci/{source}.txt"), np.random.default_rng(0)
    return [
        np.ascontiguousarray(random.choice(X, n)[:, random.choice(X.shape[1], 4, replace=False)])
        for n in lengths
    ]


def _against_a_loop(
    source: str, sets: list[Array], k: int, tools: dict[str, Tool], seeds: int
) -> None:
    def costs(centers: Any) -> Array:
        pairs = zip(sets, centers, strict=True)
        return np.array([((X[:, None] - C) ** 2).sum(axis=2).min(axis=1).sum() for X, C in pairs])

    least = costs([s.centers for s in kswap.cluster_many(sets, k, effort=10, random_state=99)])

    def excess(centers: Any) -> float:
        return float(np.mean(costs(centers)[least > 0] / least[least > 0] - 1))

    loop = measure.repeat(lambda seed: [kmeans.scikit_learn(X, k, seed) for X in sets], excess, 2)
    runs = {name: measure.repeat(tool, excess, seeds) for name, tool in tools.items()}
    for name, run in {"scikit-learn loop": loop, **runs}.items():
        speed = [duration(run.seconds), ratio(loop.seconds / run.seconds)]
        measure.row([source, name, *speed, percent(run.cost)])


COLUMNS = ["Data", "Tool", "Time", "Rate", "Above effort=10"]


def _many(stack: Array, seed: int) -> list[Any]:
    return [s.centers for s in kswap.cluster_many(stack, 5, random_state=seed)]


def _loop(stack: Array, seed: int) -> list[Any]:
    return [kswap.cluster(X, 5, random_state=seed).centers for X in stack]


def many(settings: Settings) -> None:
    measure.header("2,000 sets of 200 × 4, k=5", COLUMNS)
    stacks = {source: np.stack(_samples(settings, source, [200] * 2000)) for source in SOURCES}
    stacks["normal"] = np.random.default_rng(0).normal(size=(2000, 200, 4))
    for source, stack in stacks.items():
        tools: dict[str, Tool] = {
            "cluster_many": functools.partial(_many, stack),
            "cluster loop": functools.partial(_loop, stack),
        }
        _against_a_loop(source, list(stack), 5, tools, settings.seeds)


def _grouped(X: Array, by: Array, k: int, seed: int) -> Array:
    return kswap.cluster_groups(X, by, k, random_state=seed).centers


def groups(settings: Settings) -> None:
    measure.header("2,000 groups of 30 to 400 rows, shuffled, k=4", COLUMNS)
    random = np.random.default_rng(0)
    lengths = random.integers(30, 401, 2000)
    order = random.permutation(lengths.sum())
    by = np.arange(2000).repeat(lengths)[order]
    for source in SOURCES:
        sets = _samples(settings, source, lengths.tolist())
        tool = functools.partial(_grouped, np.concatenate(sets)[order], by, 4)
        _against_a_loop(source, sets, 4, {"cluster_groups": tool}, settings.seeds)


def _best_halves(sets: Array) -> Array:
    """The least cost of two clusters in each of a stack of data sets, by brute force."""
    rows, centered = sets.shape[1], sets - sets.mean(axis=1, keepdims=True)
    halves = np.array(list(itertools.product([0, 1], repeat=rows)))[1:-1]
    sizes = halves.sum(axis=1)
    saved = ((halves @ centered) ** 2).sum(axis=2) * (1 / sizes + 1 / (rows - sizes))
    return np.asarray((centered**2).sum(axis=(1, 2)) - saved.max(axis=1))


def _tiny_groups(folder: Path, source: str) -> tuple[float, float, float]:
    """The excess on a sample, the time, and the extra memory as a share of the input."""
    random, count = np.random.default_rng(0), 1_000_000
    table = np.ascontiguousarray(datasets.points(folder, f"uci/{source}.txt")[:, :4])
    X, by = np.empty((10 * count, 4)), np.arange(count).repeat(10)
    for part in np.split(X, 100):
        part[:] = random.choice(table, len(part))
    random.shuffle(by)
    before = measure.peak_mebibytes()
    centers, seconds = measure.timed(_grouped, X, by, 2, 0)
    extra = (measure.peak_mebibytes() - before) * 2**20 / X.nbytes
    sample = np.flatnonzero(by < 2000)
    sets = X[sample[by[sample].argsort()]].reshape(2000, 10, 4)
    costs = ((sets[:, :, None] - centers[:2000, None]) ** 2).sum(axis=3).min(axis=2).sum(axis=1)
    return float(np.mean(costs / _best_halves(sets) - 1)), seconds, extra


def million_groups(settings: Settings) -> None:
    columns = ["Data", "Above brute force", "Time", "Extra memory"]
    measure.header("1,000,000 groups of 10 rows, shuffled, k=2", columns)
    for source in SOURCES:
        excess, seconds, extra = measure.in_fresh_process(_tiny_groups, settings.data, source)
        measure.row([source, percent(excess), duration(seconds), ratio(extra)])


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


BENCHMARKS: dict[str, Callable[[Settings], None]] = {
    "many": many,
    "groups": groups,
    "million-groups": million_groups,
    "sweep": sweeps,
}
