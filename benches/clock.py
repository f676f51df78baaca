"""How long a fit goes on after its time limit or Ctrl-C, for each method and option.

A fit may go on for as long as a first solution and its labels take, plus a second. The yardstick
for those two is twice the time in which NumPy or SciPy finds each row's nearest of k random rows.
Every figure is the processor time of a fit on one thread, which other work hardly changes.
"""

import contextlib
import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

import kswap
from kswap._search import forcing
from measure import header, row

#: In seconds: the time limits, when Ctrl-C comes, and when a case counts as hung.
LIMITS = (0.02, 0.6)
INTERRUPT = 0.3
PATIENCE = 30
#: The values of k in a sweep. Each needs a first solution.
SWEPT = 10

#: A call, ready but for the options of the search.
Fit = Callable[..., object]


@dataclass(frozen=True)
class Data:
    """Generated rows, or their distances as a "matrix", a "graph", or "pairs" up to a cutoff."""

    rows: int
    columns: int = 2
    kind: str = "uniform"

    def __str__(self) -> str:
        return f"{self.rows:,} × {self.columns} {self.kind}"

    def make(self) -> Any:
        random, shape = np.random.default_rng(0), (self.rows, self.columns)
        if self.kind == "sparse":
            places = np.repeat(np.arange(self.rows), 40), random.zipf(1.2, 40 * self.rows)
            values = random.random(40 * self.rows)
            return sparse.csr_matrix((values, (places[0], places[1] % self.columns)), shape)
        X = random.standard_t(2, shape) if self.kind == "heavy-tailed" else random.random(shape)
        if self.kind == "matrix":
            return cdist(X, X)
        if self.kind in ("graph", "pairs"):
            count = 7 if self.kind == "graph" else 60
            lengths, ends = KDTree(X).query(X, count)
            starts = np.arange(self.rows + 1) * count
            return sparse.csr_array((lengths.ravel(), ends.ravel(), starts))
        return X

    def problem(self, X: Any, **terms: Any) -> kswap.Problem:
        if self.kind == "pairs":
            pairs = X.tocoo()
            return kswap.Problem.from_pairs(pairs.row, pairs.col, pairs.data, **terms)
        if self.kind == "graph":
            return kswap.Problem.from_graph(X, directed=False, **terms)
        build = kswap.Problem.from_matrix if self.kind == "matrix" else kswap.Problem.from_points
        return build(X, **terms)

    def label(self, X: Any, k: int) -> None:
        """Finds each row's nearest of the first k, without kswap."""
        if self.kind == "matrix":
            X[:, :k].argmin(axis=1)
        elif self.kind in ("graph", "pairs"):
            dijkstra(X, directed=False, indices=np.arange(k), min_only=True)
        elif self.columns <= 8:
            KDTree(X[:k]).query(X)
        else:
            for start in range(0, self.rows, 2000):
                products = X[start : start + 2000] @ X[:k].T
                (products.toarray() if self.kind == "sparse" else products).argmax(axis=1)


@dataclass(frozen=True)
class Case:
    """`k` is about the number of sites that open, where the call does not take it."""

    call: str
    data: Data
    k: int
    #: Names in `OPTIONS`.
    options: str = ""
    arguments: dict[str, Any] = field(default_factory=dict)
    #: One that is forced.
    method: str | None = None

    def __str__(self) -> str:
        given = [f"{name}={value}" for name, value in self.arguments.items()]
        parts = [self.method or self.call, self.data, f"k={self.k:,}", *self.options.split()]
        return ", ".join(map(str, parts + given))

    def prepare(self, X: Any) -> Fit:
        n, k, arguments = self.data.rows, self.k, dict(self.arguments)
        for name in self.options.split():
            arguments |= OPTIONS[name](n, k)
        if self.call in POINT_CALLS:
            for name in {"init", "fixed"} & set(arguments):
                rows = X[arguments[name]]
                arguments[name] = rows.toarray() if sparse.issparse(rows) else rows
            if "missing" in arguments:
                X = np.where(np.random.default_rng(1).random(X.shape) < 0.1, np.nan, X)
                X[:, 0] = np.nan_to_num(X[:, 0])
            return partial(POINT_CALLS[self.call], X, k, **arguments)
        terms = {name: arguments.pop(name) for name in TERMS if name in arguments}
        return partial(SITE_CALLS[self.call], self.data.problem(X, **terms), k, **arguments)


def amounts(count: int) -> Any:
    """Their mean is 1."""
    values = np.random.default_rng(2).uniform(0.2, 1.8, count)
    return values / values.mean()


#: The arguments for n rows and k centers.
OPTIONS: dict[str, Callable[[int, int], dict[str, Any]]] = {
    "gap": lambda n, k: {"gap": 0.0},
    "init": lambda n, k: {"init": np.arange(k)},
    "fixed": lambda n, k: {"fixed": np.arange(k // 4 + 1)},
    "weights": lambda n, k: {"weights": amounts(n)},
    "power": lambda n, k: {"power": 1.5},
    "cosine": lambda n, k: {"metric": "cosine"},
    "manhattan": lambda n, k: {"metric": "manhattan"},
    "sizes": lambda n, k: {"size_min": int(0.9 * n / k), "size_max": int(1.1 * n / k) + 1},
    "outliers": lambda n, k: {"outliers": n // 50},
    "missing": lambda n, k: {"missing": "ignore"},
    "capacities": lambda n, k: {"capacities": int(1.05 * n / k) + 1},
    "min_loads": lambda n, k: {"min_loads": int(0.9 * n / k)},
    "penalties": lambda n, k: {"penalties": k**-0.5},
    "opening_costs": lambda n, k: {"opening_costs": amounts(n) * 0.2 * n / k**1.5},
}
#: Those that belong to a `Problem`.
TERMS = ("weights", "power", "metric", "capacities", "min_loads", "penalties", "opening_costs")

POINT_CALLS: dict[str, Fit] = {
    "cluster": kswap.cluster,
    "sweep": lambda X, k, **rest: kswap.sweep(X, range(k, k - SWEPT, -1), **rest),
    "cluster_many": lambda X, k, **rest: kswap.cluster_many(np.split(X, 200), k, **rest),
    "cluster_groups": lambda X, k, **rest: kswap.cluster_groups(
        X, np.arange(len(X)) % 200, k, **rest
    ),
    "partial_fit": lambda X, k, **rest: kswap.KMeans(k, **rest).partial_fit(X).cluster_centers_,
    "KMedoids": lambda X, k, **rest: kswap.KMedoids(k, **rest).fit(X),
}
SITE_CALLS: dict[str, Fit] = {
    "solve": kswap.solve,
    "facility location": lambda problem, k, **rest: kswap.solve(problem, **rest),
    "maximal cover": lambda problem, k, radius, **rest: kswap.cover(problem, radius, k, **rest),
    "cover": lambda problem, k, **rest: kswap.cover(problem, **rest),
    "k_center": kswap.k_center,
    "site sweep": lambda problem, k, **rest: kswap.sweep(problem, range(k, k - SWEPT, -1), **rest),
    "rho_swap": lambda problem, k, random_state, **rest: kswap.rho_swap(
        problem, range(k), 2, **rest
    ),
}


def crossed(
    call: str, data: Data, k: int, options: str, method: str | None = None, **arguments: Any
) -> Iterator[Case]:
    """A case for each of the `options`, which commas separate. "plain" stands for none."""
    for names in options.split(","):
        yield Case(call, data, k, names.replace("plain", ""), arguments, method)


PLANE, WIDE, TEXT = Data(100_000), Data(20_000, 128), Data(20_000, 20_000, "sparse")
MATRIX, GRAPH, PAIRS = Data(4000, 2, "matrix"), Data(50_000, 2, "graph"), Data(20_000, 2, "pairs")
TAILS = Data(50_000, 2, "heavy-tailed")
FREE = "plain, weights, power, cosine, init, gap, sizes, outliers, missing, fixed"
SITE = "plain, gap, init, fixed, weights, penalties, opening_costs"
LOADS = "capacities, min_loads, capacities weights, capacities penalties, capacities gap"
COVER = "plain, gap, init fixed weights"

CENTER_CASES = [
    *crossed("cluster", Data(1_000_000, 1), 100, "plain, weights, gap, sizes, outliers, fixed"),
    *crossed("cluster", Data(1000, 4), 5, "plain, weights, gap, outliers", "multistart"),
    *crossed("cluster", Data(200_000, 8), 30, FREE, "crossed-swaps"),
    *crossed("cluster", Data(100_000, 3), 2000, FREE, "regional-swaps"),
    *crossed("cluster", WIDE, 500, FREE, "annealing"),
    *crossed("cluster", TEXT, 100, "plain, weights, power, cosine, init, sizes, outliers, fixed"),
    *crossed("cluster", TAILS, 500, "sizes, sizes weights, sizes gap, sizes outliers missing"),
    *crossed("cluster", WIDE, 2000, "plain", size_max=11),
    *crossed("cluster", Data(20_000, 4), 4000, "plain, power, init", size_max=5),
    *crossed("partial_fit", PLANE, 500, "plain"),
    *crossed("sweep", PLANE, 100, "plain, gap, sizes, outliers"),
    *crossed("sweep", WIDE, 100, "plain"),
    *crossed("cluster_many", Data(200_000, 4), 20, "plain, gap"),
    *crossed("cluster_many", Data(200_000, 4), 20, "plain", outliers=20),
    *crossed("cluster_groups", Data(200_000, 4), 20, "plain, weights, missing"),
    *crossed("cluster_groups", Data(200_000, 4), 20, "plain", size_max=51),
]
SITE_CASES = [
    *crossed("solve", PLANE, 50, "plain, gap, init, weights, power", "snapping"),
    *crossed("solve", PLANE, 200, SITE, "sampled-swaps"),
    *crossed("solve", PLANE, 10_000, SITE, "site-swaps"),
    *crossed("solve", WIDE, 1000, "plain, gap, cosine, capacities"),
    *crossed("solve", Data(20_000, 64), 200, "manhattan"),
    *crossed("solve", TEXT, 200, "cosine, capacities"),
    *crossed("solve", MATRIX, 20, "plain, gap, capacities"),
    *crossed("solve", GRAPH, 200, "plain, gap, capacities, min_loads"),
    *crossed("solve", PAIRS, 1500, "plain, gap, penalties, capacities penalties"),
    *crossed("solve", PLANE, 1000, LOADS),
    *crossed("solve", TAILS, 5000, "capacities, min_loads init fixed"),
    *crossed("facility location", PLANE, 1000, "opening_costs, opening_costs capacities"),
    *crossed("KMedoids", TAILS, 100, "plain, sizes"),
    *crossed("KMedoids", Data(40_000, 4), 8000, "plain", size_max=5),
    *crossed("maximal cover", PLANE, 500, f"{COVER}, opening_costs", radius=0.025),
    *crossed("maximal cover", GRAPH, 50, "plain", radius=0.08),
    *crossed("cover", PLANE, 100, f"{COVER}, opening_costs", radius=0.08),
    *crossed("cover", PLANE, 20_000, "plain, gap", radius=0.004),
    *crossed("cover", PLANE, 20_000, "plain, opening_costs", radius=0.004, share=0.9),
    *crossed("cover", PLANE, 500, COVER, radius=0.025, share=0.9),
    *crossed("cover", WIDE, 7000, "plain", radius=3.9),
    *crossed("cover", MATRIX, 20, "gap", radius=0.2),
    *crossed("cover", GRAPH, 100, "plain", radius=0.08),
    *crossed("k_center", PLANE, 100, COVER),
    *crossed("k_center", PLANE, 10_000, "plain"),
    *crossed("k_center", WIDE, 200, "plain"),
    *crossed("k_center", TEXT, 200, "plain"),
    *crossed("k_center", GRAPH, 100, "plain, gap"),
    *crossed("site sweep", PLANE, 100, "plain, gap, capacities penalties"),
    *crossed("site sweep", PLANE, 100, "plain", radius=0.05),
    *crossed("rho_swap", Data(5000), 50, "plain"),
]


def time_after(seconds: float, fit: Callable[[], object], interrupt: bool) -> float:
    """The processor time that a fit takes after its first `seconds`."""
    marks: list[float] = []

    def mark() -> None:
        marks.append(time.process_time())
        if interrupt:
            os.kill(os.getpid(), signal.SIGINT)

    timer = threading.Timer(seconds, mark)
    with contextlib.suppress(KeyboardInterrupt):
        timer.start()
        fit()
        timer.cancel()
        timer.join()
    return time.process_time() - marks[0] if marks else 0.0


def overruns(case: Case) -> list[float]:
    """The yardstick, and the time beyond it after each limit and after Ctrl-C."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_PROF, PATIENCE)
    warnings.simplefilter("ignore")
    X = case.data.make()
    start = time.process_time()
    case.data.label(X, case.k)
    yardstick = 2 * (time.process_time() - start) * (SWEPT if "sweep" in case.call else 1)
    fit = partial(case.prepare(X), n_jobs=1, random_state=0)
    # rho_swap takes no time limit.
    timed = case.call != "rho_swap"
    with forcing(case.method):
        times = [
            time_after(limit, partial(fit, time_limit=limit), False) if timed else 0.0
            for limit in LIMITS
        ]
        times.append(time_after(INTERRUPT, partial(fit, time_limit=1e3) if timed else fit, True))
    return [yardstick, *(max(seconds - yardstick, 0.0) for seconds in times)]


def clock(cases: Sequence[Case]) -> None:
    columns = ["Case", "Yardstick", *(f"Limit of {limit} s" for limit in LIMITS), "Ctrl-C"]
    header("Seconds of overrun, beyond a first solution and its labels", columns)
    # The estimators are imported on first use, which is no part of a fit.
    _ = kswap.KMedoids
    worst = []
    for case in cases:
        context = multiprocessing.get_context("fork")
        with threadpool_limits(1), ProcessPoolExecutor(1, context) as pool:
            try:
                times = pool.submit(overruns, case).result()
            except BrokenExecutor:
                times = [np.nan, *[np.inf] * (len(LIMITS) + 1)]
        row([case, *(f"{seconds:.2f}" for seconds in times)])
        worst.append((max(times[1:]), str(case)))
    late = sum(seconds > 1 for seconds, _ in worst)
    print(f"\n{late} of {len(cases)} cases overrun by more than a second.")
    print("The worst, by {:.2f} s, is: {}".format(*max(worst)))


BENCHMARKS = {
    "clock": lambda settings: clock(CENTER_CASES + SITE_CASES),
    "clock-centers": lambda settings: clock(CENTER_CASES),
    "clock-sites": lambda settings: clock(SITE_CASES),
}
