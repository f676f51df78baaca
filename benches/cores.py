"""What a machine with many cores would gain. The figures are projected, and not measured."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import datasets
import embedded
import kswap
import measure
from kswap._search import projection
from measure import Settings, duration, ratio

CORES = (2, 8, 16, 64)
#: The waits that are named, at 16 cores.
SHOWN = 3

Fit = Callable[..., Any]


def _fits(settings: Settings) -> Iterator[tuple[str, Fit]]:
    def free(X: Any, k: int, **options: Any) -> Fit:
        return functools.partial(kswap.cluster, X, k, **options)

    def sites(call: Fit, X: Any, *arguments: Any, terms: Any = None, **options: Any) -> Fit:
        problem = kswap.Problem.from_points(X, **(terms or {}))
        return functools.partial(call, problem, *arguments, **options)

    points, random = functools.partial(datasets.points, settings.data), np.random.default_rng(0)
    usa, board, letter = map(
        points, ["tsplib/usa115475.tsp", "tsplib/pcb3038.tsp", "uci/letter.txt"]
    )
    glosses = embedded.load("glosses")
    tall = random.normal(random.normal(size=(100, 8)).repeat(20_000, axis=0)).astype(np.float32)
    yield "2,000,000 × 8, k=100", free(random.permutation(tall), 100)
    yield "usa115475, k=1,000", free(usa, 1000)
    yield "glosses, k=20", free(glosses, 20)
    yield "glosses, k=1,024", free(glosses, 1024)
    yield "p-median, usa115475, k=100", sites(kswap.solve, usa, 100)
    yield "A proof, pcb3038, k=100", sites(kswap.solve, board, 100, gap=0.001)
    yield "letter, k=20, effort=30", free(letter, 20, effort=30)
    yield "Sizes, pcb3038, k=50, effort=10", free(board, 50, size_max=65, effort=10)
    capacities = {"capacities": 65}
    yield "Capacities, the same", sites(kswap.solve, board, 50, terms=capacities, effort=10)
    yield "Covering, the same", sites(kswap.cover, board, 250, 50, effort=10)
    yield "k_center, the same", sites(kswap.k_center, board, 50, effort=10)


def projected(settings: Settings) -> None:
    """A speed-up is against the faster of the fit on one thread and the projection's own work."""
    columns = ["Work", "One thread", "Two, measured", *(f"{p}, projected" for p in CORES)]
    measure.header(
        "Speed-up by cores", [*columns, "The longest waits at 16, as shares of the time"]
    )
    for name, fit in _fits(settings):
        one, two = (measure.timed(fit, random_state=0, n_jobs=n)[1] for n in (1, 2))
        runs = {}
        for cores in CORES:
            with projection(cores) as runs[cores]:
                fit(random_state=0)
        gains = (ratio(min(run.work, one) / run.seconds) for run in runs.values())
        waits = sorted(runs[16].waits.items(), key=lambda wait: -wait[1])[:SHOWN]
        named = (f"{step} {time / runs[16].seconds:.0%}" for step, time in waits)
        measure.row([name, duration(one), ratio(one / two), *gains, "; ".join(named)])


BENCHMARKS: dict[str, Callable[[Settings], None]] = {"cores": projected}
