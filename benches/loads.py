"""Capacities, against published costs and HiGHS; sizes, against k-means-constrained."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import fmean, geometric_mean
from typing import Any

import numpy as np
from scipy.spatial import KDTree

import datasets
import kswap
import measure
from datasets import Array, Case
from measure import Runs, Settings, duration, percent, ratio
from proofs import HIGHS_LIMIT, highs, proven_gap
from sites import Table

SMALL = ("capacity-small", "capacity-facility")


@dataclass(frozen=True)
class Capacitated:
    table: Table
    capacities: Array
    demands: Array

    @classmethod
    def load(cls, settings: Settings, case: Case) -> "Capacitated":
        distances, opening_costs, *amounts = datasets.capacitated(settings.data, case.file)
        return cls(Table(distances, case.k, opening_costs), *amounts)

    def solve(self, seed: int, **options: Any) -> kswap.Solution:
        problem = kswap.Problem.from_matrix(
            self.table.distances,
            opening_costs=self.table.opening_costs,
            capacities=self.capacities,
            demands=self.demands,
        )
        return kswap.solve(problem, self.table.k, random_state=seed, **options)

    def cost(self, solution: kswap.Solution) -> float:
        """Checks the loads, and costs the assignment, without kswap."""
        table, sites = self.table, np.asarray(solution.sites)
        assert table.k in (None, len(set(sites)))
        assert (
            np.bincount(solution.labels, self.demands, len(sites)) <= self.capacities[sites]
        ).all()
        opening = 0 if table.opening_costs is None else table.opening_costs[sites].sum()
        return float(
            opening + table.distances[np.arange(len(self.demands)), sites[solution.labels]].sum()
        )

    def runs(self, seeds: int, effort: float = 1) -> Runs:
        return measure.repeat(functools.partial(self.solve, effort=effort), self.cost, seeds)


def quality(suites: tuple[str, ...], effort: float, settings: Settings) -> None:
    measure.header(
        f"{', '.join(suites)}, effort={effort}", ["Case", "Excess", "Worst seed", "Time"]
    )
    results = []
    for case in datasets.cases(settings.data, *suites):
        runs = Capacitated.load(settings, case).runs(settings.seeds, effort)
        results.append((case.excess(runs.cost), case.excess(max(runs.costs)), runs.seconds))
        measure.row([case.name, *map(percent, results[-1][:2]), duration(runs.seconds)])
    means, worst, times = zip(*results, strict=True)
    measure.row(
        ["**all**", percent(fmean(means)), percent(max(worst)), duration(geometric_mean(times))]
    )


def against_highs(settings: Settings) -> None:
    """With --quick, HiGHS runs only on cases of up to 10,000 pairs."""
    measure.header("Against HiGHS", ["Case", "HiGHS", "Speed-up", "Proven at gap=0", "In"])
    speedups = []
    for case in datasets.cases(settings.data, *SMALL):
        problem, cells = Capacitated.load(settings, case), ["", ""]
        if settings.slow or problem.table.distances.size <= 10_000:
            done, theirs = measure.timed(
                highs, problem.table, (problem.capacities, problem.demands)
            )
            cells[0] = duration(theirs) if done else "unfinished"
            if done and 1 <= theirs <= HIGHS_LIMIT:
                speedups.append(theirs / problem.runs(settings.seeds).seconds)
                cells[1] = ratio(speedups[-1])
        found, seconds = measure.timed(problem.solve, 0, gap=0, effort=4)
        gap = proven_gap(case, found, problem.cost(found))
        measure.row([case.name, *cells, percent(gap), duration(seconds)])
    measure.row(
        ["**all**", "", f"{ratio(geometric_mean(speedups))}; least {ratio(min(speedups))}", "", ""]
    )


def _solve_large(settings: Settings) -> list[str]:
    towns, random = datasets.points(settings.data, "tsplib/usa115475.tsp"), np.random.default_rng(0)
    clients, sites = (random.choice(towns, count, replace=False) for count in (100_000, 1000))
    demands = random.integers(1, 100, len(clients))
    capacity = demands.sum() / 100 / 0.9
    problem = kswap.Problem.from_points(clients, sites, capacities=capacity, demands=demands)
    found, seconds = measure.timed(kswap.solve, problem, 100, random_state=0)
    memory = f"{measure.peak_mebibytes():.0f} MiB"
    assert np.bincount(found.labels, demands).max() <= capacity
    cost = np.linalg.norm(clients - sites[found.sites][found.labels], axis=1).sum()
    plain = kswap.solve(kswap.Problem.from_points(clients, sites), 100, random_state=0)
    return [duration(seconds), memory, percent(cost / plain.cost - 1)]


def large(settings: Settings) -> None:
    title = "100,000 clients, 1,000 sites, k=100, 90% full"
    measure.header(title, ["Time", "Peak memory", "Above the cost without capacities"])
    measure.row(measure.in_fresh_process(_solve_large, settings))


def _sized(X: Array, k: int, limits: dict[str, Any], seed: int) -> Any:
    return kswap.KMeans(k, random_state=seed, **limits).fit(X)


def _sized_cost(X: Array, k: int, limits: dict[str, int], model: Any) -> float:
    counts = np.bincount(model.labels_, minlength=k)
    assert limits["size_min"] <= counts.min() <= counts.max() <= limits["size_max"]
    return float(((X - model.cluster_centers_[model.labels_]) ** 2).sum())


def sizes(settings: Settings) -> None:
    """With --quick, the peer runs only on cases of up to 600,000 rows × centers."""
    from k_means_constrained import KMeansConstrained

    measure.header(
        "Sizes, against one start of k-means-constrained", ["Case", "Sizes", "Its time", "kswap"]
    )
    results = []
    for file in ("tsplib/pcb3038.tsp", "tsplib/usa13509.tsp", "uci/letter.txt"):
        X = datasets.points(settings.data, file)
        for k, slack in [(k, slack) for k in (7, 26, 100) for slack in (0, 0.2)]:
            if not settings.slow and len(X) * k > 600_000:
                continue
            size = len(X) / k
            limits = {
                "size_min": math.floor((1 - slack) * size),
                "size_max": math.ceil((1 + slack) * size),
            }
            cost = functools.partial(_sized_cost, X, k, limits)
            peer, unit = measure.timed(
                KMeansConstrained(k, n_init=1, random_state=0, **limits).fit, X
            )
            runs = measure.repeat(functools.partial(_sized, X, k, limits), cost, settings.seeds)
            results.append((runs.cost / cost(peer) - 1, runs.seconds / unit))
            name = Case("", file, k).name
            measure.row(
                [
                    name,
                    "within 20%" if slack else "equal",
                    duration(unit),
                    measure.outcome(results[-1:]),
                ]
            )
    measure.row(["**mean**", "", "", f"**{measure.outcome(results)}**"])


def _matching(X: Array) -> float:
    """The k-means cost of the best pairs among each row's 14 nearest, by the blossom algorithm."""
    import rustworkx

    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(len(X)))
    lengths, nearest = KDTree(X).query(X, 15)
    top = lengths.max() ** 2
    for row, (others, squares) in enumerate(zip(nearest, lengths**2, strict=True)):
        pairs = zip(others.tolist(), squares, strict=True)
        graph.add_edges_from([(row, b, int(1e12 * (2 - s / top))) for b, s in pairs if b != row])
    first, second = np.transpose(list(rustworkx.max_weight_matching(graph, True, weight_fn=int)))
    assert 2 * len(first) == len(X)
    return float(((X[first] - X[second]) ** 2).sum() / 2)


def pairs(settings: Settings) -> None:
    measure.header("3,000 rows in pairs", ["Data", "Above the matching", "Time"])
    random, limits = np.random.default_rng(0), {"size_min": 2, "size_max": 2}
    for name, X in {
        "pcb3038": datasets.points(settings.data, "tsplib/pcb3038.tsp")[:3000],
        "letter": datasets.points(settings.data, "letter-3000x16"),
        "uniform": random.random((3000, 2)),
        "normal": random.normal(size=(3000, 2)),
    }.items():
        fit, cost = (functools.partial(f, X, 1500, limits) for f in (_sized, _sized_cost))
        runs = measure.repeat(fit, cost, settings.seeds)
        measure.row([name, percent(runs.cost / _matching(X) - 1), duration(runs.seconds)])


BENCHMARKS: dict[str, Callable[[Settings], None]] = {
    "capacity": functools.partial(quality, SMALL, 1),
    "capacity-effort": functools.partial(quality, SMALL, 30),
    "capacity-large": functools.partial(quality, ("capacity-large",), 1),
    "capacity-highs": against_highs,
    "capacity-scale": large,
    "sizes": sizes,
    "sizes-pairs": pairs,
}
