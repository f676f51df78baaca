"""Many fits in one call, against a loop."""

from collections.abc import Callable
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

import datasets
import kmeans
import kswap
import measure
from measure import Settings, cost_of, duration, percent, ratio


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


BENCHMARKS: dict[str, Callable[[Settings], None]] = {"many": many, "sweep": sweeps}
