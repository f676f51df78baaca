"""How far kswap is from the machine's limits, and cost against time with the effort swept."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean, geometric_mean, median

import numpy as np

import datasets
import kmeans
import kswap
import measure
import sites
from kswap import _core, _search
from kswap._bridge._request import Options
from measure import Runs, Settings, ratio

PICTURE = Path(__file__).parent.parent / "docs" / "cost-against-time.png"
PHASES = ("conversion", "compression", "swaps", "labels", "polish")
EFFORTS = (0, 0.1, 0.3, 1, 3, 10)
#: For each tool, its mean excess and its time ratio.
Standing = dict[str, tuple[float, float]]


def _speed_ups(X: datasets.Array, k: int, seeds: int) -> tuple[float, float]:
    """Over one thread: that of two threads, and that of two one-thread fits side by side."""

    def fit(seed: int, n_jobs: int = 1) -> None:
        kswap.cluster(X, k, random_state=seed, n_jobs=n_jobs)

    with ThreadPoolExecutor(2) as pool:

        def pair(seed: int) -> None:
            list(pool.map(fit, [seed, seed]))

        # In turn, so that a change in the machine's speed hits all alike.
        ways = (fit, functools.partial(fit, n_jobs=2), pair)
        times = [[measure.timed(way, seed)[1] for way in ways] for seed in range(seeds)]
    one, two, both = np.median(times, axis=0)
    return one / two, 2 * one / both


def _phases(X: datasets.Array, k: int, n_jobs: int, seed: int) -> list[float]:
    search = _search.as_search({"random_state": seed, "n_jobs": n_jobs})
    run = _core.phases(X, k, Options(power=2.0), search)
    return [sum(seconds for name, seconds in run if name == phase) for phase in PHASES]


def threads(settings: Settings) -> None:
    """The serial share s is Amdahl's, from t2 / t1 = s + (1 − s) / 2. It includes all overhead."""
    columns = ["Case", "Speed-up", "Of two fits side by side", "Fit / labelling pass", *PHASES]
    measure.header(
        "Two threads against one; each phase's share of the time / its serial share", columns
    )
    seeds = 5 * settings.seeds
    for case in kmeans.cases(settings, "kmeans-large"):
        X, k = datasets.points(settings.data, case.file), case.size
        runs = [[_phases(X, k, n_jobs, seed) for n_jobs in (1, 2)] for seed in range(seeds)]
        one, two = np.median(runs, axis=0)
        model = kswap.KMeans(k).fit(X)
        labelling = median(measure.timed(model.predict, X)[1] for _ in range(7))
        cells = (
            f"{b / two.sum():.0%} / {np.clip(2 * b / a - 1, 0, 1):.0%}"
            for a, b in zip(one, two, strict=True)
        )
        ratios = [*_speed_ups(X, k, seeds), two.sum() / labelling]
        measure.row([case.name, *map(ratio, ratios), *cells])


def powers(settings: Settings) -> None:
    measure.header("Time against power 2", ["Suite", "Power 1", "Power 3", "Slowest case"])
    for suite in kmeans.SUITES:
        ratios = []
        for case in kmeans.cases(settings, suite):
            X = datasets.points(settings.data, case.file)
            fits = (functools.partial(_fit, X, case.size, power) for power in (2, 1, 3))
            unit, *others = (measure.repeat(fit, float, settings.seeds).seconds for fit in fits)
            ratios.append([seconds / unit for seconds in others])
        means = map(geometric_mean, zip(*ratios, strict=True))
        measure.row([suite, *map(ratio, means), ratio(max(map(max, ratios)))])


def _fit(X: datasets.Array, k: int, power: float, seed: int) -> float:
    return kswap.cluster(X, k, power=power, random_state=seed).cost


def _standing(results: list[tuple[datasets.Case, dict[str, Runs]]]) -> Standing:
    """The first tool is the unit of time."""
    return {
        name: (
            fmean(case.excess(runs[name].cost) for case, runs in results),
            geometric_mean(
                runs[name].seconds / next(iter(runs.values())).seconds for _, runs in results
            ),
        )
        for name in results[0][1]
    }


def _kmeans(settings: Settings, suite: str) -> Standing:
    results = []
    for case in kmeans.cases(settings, suite):
        ours = {
            f"effort={e}": kmeans.run(settings, case, functools.partial(kmeans.ours, effort=e), 3)
            for e in EFFORTS
        }
        results.append((case, kmeans.peer_runs(settings, case) | ours))
    return _standing(results)


def _medians(settings: Settings) -> Standing:
    results = []
    for case in datasets.cases(settings.data, "median-tsplib"):
        # The largest matrices would take the better part of an hour.
        if "usa" not in case.file:
            table = sites.Table.load(settings.data, case)
            ours = {f"effort={effort}": table.ours(1, effort=effort) for effort in EFFORTS}
            results.append((case, sites.peer_runs(settings, case) | ours))
    return _standing(results)


def draw(families: dict[str, Standing]) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    figure = Figure(figsize=(10, 7.5), layout="constrained")
    for ax, (family, standing) in zip(figure.subplots(2, 2).flat, families.items(), strict=True):
        peers = {name: point for name, point in standing.items() if "effort" not in name}
        excesses, times = np.transpose([standing[f"effort={effort}"] for effort in EFFORTS])
        excesses = np.clip(100 * excesses, 0.005, None)
        ax.plot(times, excesses, "o-", label="kswap, by effort")
        for effort, *point in zip(EFFORTS, times, excesses, strict=True):
            ax.annotate(f" {effort}", (point[0], point[1]), va="bottom", fontsize=8)
        for (name, (excess, time)), marker in zip(peers.items(), "s^vDP", strict=False):
            label = name + " (above 100%)" * (excess > 1)
            ax.plot(time, min(100 * excess, 100), marker, label=label)
        ax.set(title=family, xscale="log", yscale="log", xlabel=f"time / {next(iter(peers))}")
        ax.set_ylabel("mean excess, % (0.005 or less at the floor)")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
        ax.grid(alpha=0.3, which="both")
        ax.legend(fontsize=8, loc="upper right" if "median" in family else "upper left")
    figure.savefig(PICTURE, dpi=90)


def curves(settings: Settings) -> None:
    families = {suite: _kmeans(settings, suite) for suite in kmeans.SUITES}
    families["median-tsplib, without usa13509"] = _medians(settings)
    columns = [*(f"effort={effort}" for effort in EFFORTS), "faiss"]
    measure.header("Effort swept", ["Family", *columns])
    for family, standing in families.items():
        cells = (measure.outcome([standing[c]]) if c in standing else "" for c in columns)
        measure.row([family, *cells])
    draw(families)


BENCHMARKS: dict[str, Callable[[Settings], None]] = {
    "threads": threads,
    "powers": powers,
    "curves": curves,
}
