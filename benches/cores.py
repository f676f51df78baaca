"""What a machine with many cores would gain. Beyond two cores, the figures are projected."""

import functools
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

import datasets
import embedded
import kswap
import measure
from datasets import Array
from kswap._search import Projected, projection
from measure import Settings, duration, ratio

CORES = (2, 8, 16, 64)
#: The waits that are named, at 16 cores.
SHOWN = 2
#: Runs on one thread and at 16 cores. The quickest counts, since a pause makes a task look long.
TRIES = 3

Fit = Callable[..., Any]
#: Each makes its data only when it is called.
Fits = dict[str, Callable[[], Fit]]


def _free(X: Any, k: int, **options: Any) -> Fit:
    return functools.partial(kswap.cluster, X, k, **options)


def _sites(call: Fit, X: Array, *arguments: Any, terms: Any = None, **options: Any) -> Fit:
    problem = kswap.Problem.from_points(X, **(terms or {}))
    return functools.partial(call, problem, *arguments, **options)


def _blobs(rows: int, columns: int) -> Array:
    random = np.random.default_rng(0)
    means = random.standard_normal((100, columns), np.float32)
    return np.asarray(random.choice(means, rows) + random.standard_normal((rows, columns), "f"))


def _documents(count: int) -> Any:
    """TF-IDF rows, each of five of WordNet's definitions that follow each other."""
    from sklearn.feature_extraction.text import TfidfVectorizer

    texts = embedded.gloss_texts()
    documents = (" ".join(texts[start : start + 5]) for start in range(count))
    return TfidfVectorizer(min_df=10, stop_words="english").fit_transform(documents)


def default_fits(data: Path) -> Fits:
    points, solve = functools.partial(datasets.points, data), kswap.solve
    usa, towns = "tsplib/usa115475.tsp", "tsplib/usa13509.tsp"
    return {
        "4,000,000 × 8, k=100": lambda: _free(_blobs(4_000_000, 8), 100),
        "1,000,000 × 2, k=3,000": lambda: _free(points("million"), 3000),
        "glosses, k=20": lambda: _free(embedded.load("glosses"), 20),
        "glosses, k=1,024": lambda: _free(embedded.load("glosses"), 1024),
        "tokens, k=4,096": lambda: _free(embedded.load("tokens"), 4096),
        "Sparse text, k=100": lambda: _free(_documents(100_000), 100),
        "p-median, usa115475, k=100": lambda: _sites(solve, points(usa), 100),
        "p-median, usa115475, k=2,000": lambda: _sites(solve, points(usa), 2000),
        "Medoids of 10,000 glosses, k=50": lambda: _sites(
            solve, embedded.load("glosses")[::11][:10_000], 50
        ),
        "A proof for sites, usa13509, k=100": lambda: _sites(solve, points(towns), 100, gap=0.001),
        "A proof for k-means, the same": lambda: _free(points(towns), 100, gap=0.001),
    }


def chained_fits(data: Path) -> Fits:
    points = functools.partial(datasets.points, data)
    board, limit = points("tsplib/pcb3038.tsp"), {"capacities": 65}
    return {
        "letter, k=20, effort=30": lambda: _free(points("uci/letter.txt"), 20, effort=30),
        "Sizes, pcb3038, k=50, effort=10": lambda: _free(board, 50, size_max=65, effort=10),
        "Capacities, the same": lambda: _sites(kswap.solve, board, 50, terms=limit, effort=10),
        "Covering, the same": lambda: _sites(kswap.cover, board, 250, 50, effort=10),
        "k_center, the same": lambda: _sites(kswap.k_center, board, 50, effort=10),
    }


def _groups(settings: Settings) -> dict[str, Fits]:
    return {"Default fits": default_fits(settings.data), "Chains": chained_fits(settings.data)}


def _seconds(fit: Fit, n_jobs: int) -> float:
    time.sleep(0.1 * measure.PAUSE)
    return measure.timed(fit, random_state=0, n_jobs=n_jobs)[1]


def _projected(fit: Fit, cores: int) -> Projected:
    with projection(cores) as run:
        fit(random_state=0)
    return run


def _project(name: str, fit: Fit) -> list[float]:
    """A speed-up is against the faster of the fit on one thread and the projection's own work."""
    two, one, runs = _seconds(fit, 2), min(_seconds(fit, 1) for _ in range(TRIES)), {}
    for cores in CORES:
        tries = (_projected(fit, cores) for _ in range(TRIES if cores == 16 else 1))
        runs[cores] = min(tries, key=lambda run: run.seconds)
    gains = [one / two, *(min(run.work, one) / run.seconds for run in runs.values())]
    waits = sorted(runs[16].waits.items(), key=lambda wait: -wait[1])[:SHOWN]
    named = (f"{step} {time / runs[16].seconds:.0%}" for step, time in waits)
    measure.row([name, duration(one), *map(ratio, gains), "; ".join(named)])
    return gains


def projected(settings: Settings) -> None:
    columns = ["Work", "One thread", "Two, measured", *(f"{p}, projected" for p in CORES)]
    for title, fits in _groups(settings).items():
        waits = "The longest waits at 16, as shares of the time"
        measure.header(f"{title}: speed-up by cores", [*columns, waits])
        table = [_project(name, make()) for name, make in fits.items()]
        means = (ratio(geometric_mean(gains)) for gains in zip(*table, strict=True))
        measure.row(["Geometric mean", "", *means, ""])


def _side_by_side(fit: Fit) -> float:
    """The time for each of two fits, when each has one thread of its own."""
    with ThreadPoolExecutor(2) as pool:
        return sum(pool.map(_seconds, [fit, fit], [1, 1])) / 4


def measured(settings: Settings) -> None:
    """Each time is the least of a few runs, which take turns."""
    columns = ["Work", "Speed of two threads, against two fits side by side", "Time of 64 threads"]
    measure.header("Threads on this machine", columns)
    for fits in _groups(settings).values():
        for name, make in fits.items():
            fit = make()
            runs = [
                (_side_by_side(fit), _seconds(fit, 2), _seconds(fit, 64))
                for _ in range(3 if settings.slow else 1)
            ]
            apart, two, many = map(min, zip(*runs, strict=True))
            measure.row([name, f"{apart / two:.2f}", ratio(many / two)])


BENCHMARKS: dict[str, Callable[[Settings], None]] = {"cores": projected, "cores-measured": measured}
