"""How far the proofs reach: many points, many dimensions, and one."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import datasets
import kmeans
import kswap
import measure
from datasets import Case
from measure import Settings, duration, percent, ratio
from proofs import proven_gap
from sites import Table

#: The file, k, whether the centers are free, the gap and the time limit.
Request = tuple[str, int, bool, float, float]
MAPS = ("tsplib/usa115475.tsp", "tsplib/pla85900.tsp")
COLUMNS = ["Case", "Asked for", "Proven", "Time", "Peak memory", "Stopped by"]


def _prove(folder: Path, case: Case, free: bool, gap: float, limit: float) -> list[str]:
    X = datasets.points(folder, case.file)
    call: Any = functools.partial(kswap.solve, kswap.Problem.from_points(X))
    call = functools.partial(kswap.cluster, X) if free else call
    found, seconds = measure.timed(call, case.size, gap=gap, time_limit=limit, random_state=0)
    memory = f"{measure.peak_mebibytes():.0f} MiB"
    proven = proven_gap(case, found, measure.cost_of(X, found.centers, 2 if free else 1))
    name = f"{case.name}, {'free' if free else 'sites'}"
    return [name, percent(gap), percent(proven), duration(seconds), memory, found.stop_reason]


def _run(title: str, requests: list[Request], settings: Settings) -> None:
    measure.header(title, COLUMNS)
    for file, k, *request in requests:
        measure.row(measure.in_fresh_process(_prove, settings.data, Case("", file, k), *request))


MANY: list[Request] = [
    *((file, k, False, 0.003, 60) for file in MAPS for k in (10, 50, 500, 5000)),
    *((file, k, True, 0.003, 60) for file in MAPS for k in (20, 100)),
    *(("million", 100, free, 0.01, 120) for free in (False, True)),
    ("china.jpg", 16, True, 0.01, 120),
]
WIDE: list[Request] = [
    (file, k, True, 0.001, 30)
    for file, k in [
        ("wine", 3),
        ("iris", 3),
        ("iris", 10),
        ("digits", 10),
        ("words", 10),
        ("uci/letter.txt", 26),
    ]
]


def line(settings: Settings) -> None:
    columns = ["Values", "One scikit-learn start", "Its excess", "k-means", "k-median"]
    measure.header("A million values, k=50: time against scikit-learn", columns)
    random = np.random.default_rng(0)
    for name, values in [
        ("normal", random.normal(size=10**6)),
        ("log-normal", random.lognormal(size=10**6)),
        ("longitudes", datasets.points(settings.data, "million")[:, 1]),
    ]:
        X = np.ascontiguousarray(values[:, None])
        cost = functools.partial(measure.cost_of, X)
        theirs = measure.repeat(functools.partial(kmeans.scikit_learn, X, 50), cost, settings.seeds)
        runs = [measure.timed(kswap.cluster, X, 50, power=power, gap=0) for power in (2, 1)]
        cells = [f"{found.stop_reason}, {ratio(time / theirs.seconds)}" for found, time in runs]
        excess = percent(theirs.cost / runs[0][0].cost - 1)
        measure.row([name, duration(theirs.seconds), excess, *cells])


def references(settings: Settings) -> None:
    """A short proof of each case. It ends the run if a bound is above the reference cost."""
    measure.header("Bounds against the references", ["Suite", "Cases", "Above 0", "Highest share"])
    options: Any = {"gap": 0.001, "time_limit": 10 if settings.slow else 2}
    tables = ("median-orlib", "median-tsplib", "facility-orlib", "facility-hard", "facility-gap")
    for suite in (*kmeans.SUITES, "median-huge", *tables):
        shares = []
        for case in datasets.cases(settings.data, suite):
            floored = 0
            if suite in tables:
                found = Table.load(settings.data, case).solve(0, **options)
            elif suite == "median-huge":
                X = datasets.points(settings.data, case.file)
                found = kswap.solve(
                    kswap.Problem.from_points(X), case.size, random_state=0, **options
                )
                # The floor takes less than 1 off each distance.
                floored = len(X)
            else:
                X = datasets.points(settings.data, case.file)
                found = kswap.cluster(X, case.size, random_state=0, **options)
            assert found.lower_bound is not None
            shares.append(1 + case.excess(found.lower_bound - floored))
            if shares[-1] > 1 + 1e-5:
                raise SystemExit(f"false bound on {case.name}: {found}")
        measure.row([suite, len(shares), sum(share > 0 for share in shares), f"{max(shares):.6f}"])


BENCHMARKS: dict[str, Callable[[Settings], None]] = {
    "gap-scale": functools.partial(_run, "Proofs for many points", MANY),
    "gap-dimensions": functools.partial(_run, "Proofs in any dimension", WIDE),
    "gap-line": line,
    "gap-references": references,
}
