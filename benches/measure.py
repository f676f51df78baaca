"""Timing, memory, independent costs and tables, shared by every suite."""

import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any, TypeVar

import numpy as np
from scipy.spatial import KDTree

from datasets import Array

T = TypeVar("T")

#: Seconds for the previous tool's threads to stop spinning.
PAUSE = 0.25
#: A first run that is shorter than this, or that imports anything, is repeated and not counted.
WARM_UP = 0.5


@dataclass(frozen=True)
class Settings:
    data: Path
    seeds: int
    #: Run the peers that take minutes, too.
    slow: bool


@dataclass(frozen=True)
class Runs:
    """One tool on one case, over the seeds."""

    costs: list[float]
    times: list[float]

    @property
    def cost(self) -> float:
        return fmean(self.costs)

    @property
    def seconds(self) -> float:
        return geometric_mean(self.times)


def timed(function: Callable[..., T], *arguments: Any, **options: Any) -> tuple[T, float]:
    start = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - start


def repeat(tool: Callable[[int], T], cost: Callable[[T], float], seeds: int) -> Runs:
    """Times `tool(seed)`, and then costs each answer independently of the tool."""
    time.sleep(PAUSE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        modules, first = len(sys.modules), timed(tool, 0)
        warm = first[1] > WARM_UP and len(sys.modules) == modules
        runs = [first if warm else timed(tool, 0)]
        runs += [timed(tool, seed) for seed in range(1, seeds)]
    return Runs([cost(answer) for answer, _ in runs], [seconds for _, seconds in runs])


def cost_of(X: Array, centers: Array, power: float = 2, weights: Array | None = None) -> float:
    """The float64 cost of `centers`, computed without kswap."""
    centers = np.asarray(centers, dtype=float)
    tree, middle, total = KDTree(centers), centers.mean(axis=0), 0.0
    for start in range(0, len(X), 20_000):
        rows = np.asarray(X[start : start + 20_000], dtype=float)
        if X.shape[1] <= 4:
            nearest = tree.query(rows)[1]
        else:
            scores = ((centers - middle) ** 2).sum(axis=1) - 2 * (rows - middle) @ (
                centers - middle
            ).T
            nearest = scores.argmin(axis=1)
        costs = ((rows - centers[nearest]) ** 2).sum(axis=1) ** (power / 2)
        total += float(costs.sum() if weights is None else costs @ weights[start : start + 20_000])
    return total


def peak_mebibytes() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():
        # Unlike getrusage, this does not inherit the parent's peak.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def in_fresh_process(function: Callable[..., T], *arguments: Any) -> T:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def percent(share: float) -> str:
    return f"{round(100 * share, 3) + 0.0:.3f}%"


def ratio(value: float) -> str:
    return f"{value:.3g}×"


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def outcome(results: Sequence[tuple[float, float]]) -> str:
    """The mean of the excesses, and the geometric mean of the time ratios."""
    return (
        f"{percent(fmean(e for e, _ in results))}, {ratio(geometric_mean(t for _, t in results))}"
    )


def header(title: str, columns: Sequence[str]) -> None:
    print(f"\n### {title}\n")
    row(columns)
    print("|" + "---|" * len(columns))


def row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
