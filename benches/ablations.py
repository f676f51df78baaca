"""What each method, each step and each swap size earns, at equal time."""

import functools
import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

import datasets
import kmeans
import kswap
import measure
import vectors
from datasets import Array
from kswap._search import forcing, projection
from loads import Capacitated
from measure import Settings, duration, ratio
from sites import Table

#: Takes the search options, and fits one case.
Fit = Callable[..., kswap.Solution]
#: A variant may spend this many times the effort, or this share of it, to take the default's time.
MAX_STRETCH = 30.0


class Variant(NamedTuple):
    method: str | None = None
    without: str | None = None
    swap_size: int = 3

    def run(self, fit: Fit, effort: float, seed: int) -> tuple[float, float]:
        """The cost and the seconds. The suites that compare with peers check such costs."""
        with forcing(self.method, self.without):
            options = {"effort": effort, "swap_size": self.swap_size, "random_state": seed}
            found, seconds = measure.timed(fit, **options)
        return found.cost, seconds

    def __str__(self) -> str:
        return self.method or (f"no {self.without}" if self.without else f"size {self.swap_size}")


DEFAULT = Variant()


def at_equal_time(fit: Fit, variants: Sequence[Variant], effort: float, seeds: int) -> Array:
    """By seed and variant, the cost and the seconds. Each gets the effort at which it takes as long
    as the first, and they take turns."""
    efforts = np.full(len(variants), float(effort))

    def turn(seed: int) -> Array:
        return np.array([v.run(fit, e, seed) for v, e in zip(variants, efforts, strict=True)])

    seconds = turn(seeds)[0, 1]
    for _ in range(3 if seconds < 0.05 else 2 if seconds < 0.5 else 1):
        times = np.median(
            [turn(seeds + s)[:, 1] for s in range(5 if seconds < 0.01 else 1)], axis=0
        )
        efforts = np.clip(efforts * times[0] / times, effort / MAX_STRETCH, effort * MAX_STRETCH)
    # Quick cases can afford more seeds, which are averaged in as many groups.
    repeats = int(np.clip(0.03 / seconds, 1, 20))
    runs = [turn(seed) for seed in range(seeds * repeats)]
    return np.asarray(np.reshape(runs, (seeds, repeats, -1, 2)).mean(axis=1))


def compare(
    name: str,
    fits: Sequence[Fit],
    others: Sequence[Variant],
    seeds: int,
    effort: float = 1,
    first: Variant = DEFAULT,
) -> None:
    """A row for each variant: its cost over the first's, with a 95% interval, and its time."""
    time.sleep(measure.PAUSE)
    runs = np.array([at_equal_time(fit, [first, *others], effort, seeds) for fit in fits])
    costs, times = runs[..., 0], runs[..., 1]
    excess = (costs / costs[:, :, :1].mean(axis=1, keepdims=True)).mean(axis=0)
    for place, variant in enumerate(others, 1):
        more = 100 * (excess[:, place] - excess[:, 0])
        margin = stats.t.ppf(0.975, seeds - 1) * stats.sem(more)
        share = stats.gmean(times[:, :, place] / times[:, :, 0], axis=None)
        unit = duration(stats.gmean(times[:, :, 0], axis=None))
        measure.row(
            [name, effort, variant, f"{more.mean():+.3f}% ± {margin:.3f}", ratio(share), unit]
        )


def _header(title: str) -> None:
    measure.header(title, ["Work", "Effort", "Variant", "Cost", "Time", "Of"])


def _centers(X: Any, k: int, **options: Any) -> Fit:
    return functools.partial(kswap.cluster, X, k, **options)


def _seeded(solve: Callable[..., kswap.Solution]) -> Fit:
    return lambda random_state, **options: solve(random_state, **options)


def work(settings: Settings, name: str) -> list[Fit]:
    """The cases of a suite. The slowest are left out, so that all variants get their seeds."""
    folder, points = settings.data, functools.partial(datasets.points, settings.data)
    cases = kmeans.MID if name == "kmeans-mid" else datasets.cases(folder, name)
    if name.startswith("kmeans"):
        return [_centers(points(case.file), case.size) for case in cases]
    if name == "embeddings":
        return [_centers(points(file), k) for file, k in [("words", 100), ("mnist", 50)]]
    if name == "text":
        return [_centers(datasets.documents(folder, f), k[-1]) for f, k in vectors.TEXT.items()]
    if name == "sizes":
        X = points("tsplib/pcb3038.tsp")
        return [_centers(X, k, size_max=np.ceil(1.02 * len(X) / k)) for k in (7, 26)]
    if name == "weighted-sizes":
        random = np.random.default_rng(0)
        draws = [(random.random((60, 2)), random.integers(1, 50, 60), k) for k in (5, 10) * 3]
        return [_centers(X, k, weights=w, size_max=1.05 * w.sum() / k) for X, w, k in draws]
    if name == "cutoffs":
        X = points("tsplib/pcb3038.tsp")[::4]
        tables = [np.where(cdist(X, X) <= radius, cdist(X, X), np.inf) for radius in (300, 500)]
        return [_seeded(Table(table, None, np.full(len(X), 1e5)).solve) for table in tables]
    if name.startswith("capacity"):
        cases = {"capacity-facility": cases[3::4], "capacity-large": cases[1:4:2]}.get(name, cases)
        return [_seeded(Capacitated.load(settings, case).solve) for case in cases]
    cases = cases[:8] if name == "median-tsplib" else cases[:: 1 + len(cases) // 14]
    return [_seeded(Table.load(folder, case).solve) for case in cases]


FREE = ("kmeans-small", "kmeans-mid", "kmeans-medium", "kmeans-large")
SITES = ("median-orlib", "median-tsplib", "facility-hard", "facility-gap")
CAPACITIES = ("capacity-small", "capacity-facility")
STEPS = {
    **dict.fromkeys(FREE, "ward shaking spare-centers noise swaps single-moves crossover"),
    **dict.fromkeys(("embeddings", "text"), "spare-centers noise"),
    **dict.fromkeys(SITES, "descent restarts swaps"),
    **dict.fromkeys(CAPACITIES, "dive recenter swaps"),
    "capacity-large": "recenter",
    "cutoffs": "cover",
    "sizes": "swaps",
    "weighted-sizes": "swaps whole-swaps",
}


def steps(settings: Settings) -> None:
    _header("Each step left out")
    for name, names in STEPS.items():
        compare(
            name, work(settings, name), [Variant(without=s) for s in names.split()], settings.seeds
        )


def crossing(settings: Settings) -> None:
    names = ("kmeans-mid", "kmeans-medium", "median-tsplib", "capacity-small", "sizes")
    works = {name: work(settings, name)[::3] for name in names}
    _header("The best chain alone, against crossed chains")
    for name, fits in works.items():
        compare(name, fits, [Variant(without="crossover")], settings.seeds, 4)
    columns = ["Work", "Swaps in a fit", "Centers in one: median, most", "Gain from two or more"]
    measure.header("The swaps that crossing makes, at an effort of 4", columns)
    for name, fits in works.items():
        with projection() as seen:
            for fit, seed in itertools.product(fits, range(settings.seeds)):
                fit(effort=4, random_state=seed)
        sizes, gains = np.reshape(seen.swaps or [(0, 0.0)], (-1, 2)).T
        each = len(seen.swaps) / (len(fits) * settings.seeds)
        share = gains[sizes > 1].sum() / (gains.sum() or 1)
        spread = f"{np.median(sizes):g}, {sizes.max():g}"
        measure.row([name, f"{each:.1f}", spread, f"{share:.0%}"])


def swap_sizes(settings: Settings) -> None:
    _header("Swap sizes against single swaps")
    larger, single = [Variant(swap_size=2), Variant(swap_size=3)], Variant(swap_size=1)
    for name in (*FREE, *SITES, "capacity-small"):
        fits = work(settings, name)
        compare(name, fits, larger, settings.seeds, 1, single)
        compare(name, fits[1::3], larger, settings.seeds, 10, single)


def _sides(settings: Settings) -> Iterator[tuple[str, list[Fit], str, str]]:
    """Work on both sides of each threshold, and the two methods between which it chooses."""
    points = functools.partial(datasets.points, settings.data)
    axes = []
    for file in ("words", "mnist", "patches"):
        X = points(file)[:10_000] - points(file)[:10_000].mean(axis=0)
        axes.append(X @ np.linalg.svd(X, full_matrices=False)[2].T)
    for k in (20, 100):
        for dim in (16, 32, 48, 64, 96):
            fits = [_centers(X[:, :dim].copy(), k) for X in axes]
            yield f"{dim} columns, k={k}", fits, "crossed-swaps", "annealing"
    files = ("tsplib/pla85900.tsp", "tsplib/pcb3038.tsp", "letter-3000x16", "uci/letter.txt")
    for k in (10, 25, 50, 100, 200):
        fits = [_centers(points(file), k) for file in files]
        yield f"k={k}", fits, "regional-swaps", "crossed-swaps"
    for rows, k in [(200, 5), (400, 10), (400, 14), (4000, 5)]:
        fits = [
            _centers(points(file)[:: -(-len(points(file)) // rows), :4].copy(), k) for file in files
        ]
        yield f"{rows} rows, k={k}", fits, "crossed-swaps", "multistart"
    towns = np.random.default_rng(0).permutation(points("tsplib/usa115475.tsp"))
    for count, k in [(1000, 10), (2000, 10), (4000, 10), (4000, 50), (8000, 50)]:
        fit = functools.partial(kswap.solve, kswap.Problem.from_points(towns[:count]), k)
        yield f"{count} sites, k={k}", [fit], "site-swaps", "sampled-swaps"
    for count, k in [(5000, 10), (10_000, 25), (10_000, 100), (20_000, 25)]:
        fit = functools.partial(kswap.solve, kswap.Problem.from_points(towns[:count]), k)
        yield f"{count} sites, k={k}", [fit], "sampled-swaps", "snapping"
    for size, k in [(3, 20), (5, 20), (5, 80), (8, 80)]:
        fits = [
            _centers(X[: size * k], k, size_max=size) for X in (towns, points("uci/letter.txt"))
        ]
        yield f"{k} clusters of {size}", fits, "balanced-swaps", "cyclic-exchange"


def thresholds(settings: Settings) -> None:
    _header("One method against another")
    for name, fits, first, second in _sides(settings):
        compare(f"{name}: {first}", fits, [Variant(second)], settings.seeds, first=Variant(first))


def bounds(settings: Settings) -> None:
    """Both bounds serve only some problems, so each is measured on its own."""
    measure.header("The gap proven in two seconds", ["Case", "Step", "With it", "Without it"])
    points = functools.partial(datasets.points, settings.data)
    small = [c for c in datasets.cases(settings.data, "kmeans-small") if c.file.endswith(".tsp")]
    fits = [(c.name, "cell-bound", _centers(points(c.file), c.size)) for c in small]
    for count in (3000, 6000, 13_509):
        problem = kswap.Problem.from_points(points("tsplib/usa13509.tsp")[:count])
        fits.append((f"{count} sites", "lifted-bound", functools.partial(kswap.solve, problem, 10)))
    tails = np.random.default_rng(0).standard_cauchy((5, 150, 2))
    fits += [("Heavy tails, power 3", "cell-bound", _centers(X, 2, power=3)) for X in tails]
    for name, step, fit in fits:
        cells = []
        for without in (None, step):
            with forcing(without=without):
                cells.append(measure.percent(fit(gap=0, time_limit=2, random_state=0).gap or 0))
        measure.row([name, step, *cells])


BENCHMARKS: dict[str, Callable[[Settings], None]] = {
    "steps": steps,
    "steps-of-bounds": bounds,
    "crossing": crossing,
    "swap-size": swap_sizes,
    "thresholds": thresholds,
}
