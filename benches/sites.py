"""Candidate sites, against FasterPAM (`kmedoids`) and OneBatchPAM (`onebatch`)."""

import functools
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any

import numpy as np
from scipy.sparse.csgraph import dijkstra, shortest_path
from scipy.spatial import KDTree

import datasets
import kswap
import measure
from datasets import Array, Case
from measure import Runs, Settings, duration, percent, ratio


@dataclass(frozen=True)
class Table:
    """A case as a matrix of clients by sites."""

    distances: Array
    k: int | None
    opening_costs: Array | None = None

    @classmethod
    def load(cls, folder: Path, case: Case) -> "Table":
        if case.k is None:
            distances, opening_costs = datasets.facility_costs(folder, case.file)
            return cls(distances, None, opening_costs)
        if case.file.endswith(".tsp"):
            return cls(datasets.floored_distances(folder, case.file), case.k)
        graph = datasets.or_library_graph(folder, case.file)
        return cls(shortest_path(graph, directed=False), case.k)

    def cost(self, sites: Array) -> float:
        assert self.k in (None, len(set(sites)))
        opening = 0 if self.opening_costs is None else self.opening_costs[sites].sum()
        return float(self.distances[:, sites].min(axis=1).sum() + opening)

    def solve(self, seed: int, **options: Any) -> kswap.Solution:
        problem = kswap.Problem.from_matrix(self.distances, opening_costs=self.opening_costs)
        return kswap.solve(problem, self.k, random_state=seed, **options)

    def ours(self, seeds: int, **options: Any) -> Runs:
        def sites(seed: int) -> Array:
            return np.asarray(self.solve(seed, **options).sites)

        return measure.repeat(sites, self.cost, seeds)

    def theirs(self, tool: Callable[[Array, Any, int], Array], seeds: int) -> Runs:
        # A peer takes up to half a minute on the largest matrices.
        seeds = seeds if len(self.distances) < 5000 else 1
        return measure.repeat(functools.partial(tool, self.distances, self.k), self.cost, seeds)


def faster_pam(distances: Array, k: int, seed: int) -> Array:
    from kmedoids import fasterpam

    return np.asarray(fasterpam(distances, k, random_state=seed).medoids, dtype=int)


def one_batch(X: Array, k: int, seed: int, metric: str = "euclidean") -> Array:
    from onebatch import OneBatchPAM

    model = OneBatchPAM(n_medoids=k, distance=metric, random_state=seed)
    return np.asarray(model.fit(X).medoid_indices_, dtype=int)


@functools.cache
def peer_runs(settings: Settings, case: Case) -> dict[str, Runs]:
    """Kept for the other suites of this run. OneBatchPAM gets the points, as it is meant to."""
    table = Table.load(settings.data, case)
    batch = functools.partial(one_batch, datasets.points(settings.data, case.file), case.size)
    return {
        "FasterPAM": table.theirs(faster_pam, settings.seeds),
        "OneBatchPAM": measure.repeat(batch, table.cost, 1),
    }


def median_tsplib(settings: Settings) -> None:
    measure.header(
        "median-tsplib", ["Case", "FasterPAM's time", "kswap", "FasterPAM", "OneBatchPAM"]
    )
    results: list[list[tuple[float, float]]] = []
    for case in datasets.cases(settings.data, "median-tsplib"):
        table = Table.load(settings.data, case)
        pam, batch = peer_runs(settings, case).values()
        runs = [table.ours(settings.seeds), pam, batch]
        results.append([(case.excess(run.cost), run.seconds / pam.seconds) for run in runs])
        measure.row(
            [case.name, duration(pam.seconds), *(measure.outcome([r]) for r in results[-1])]
        )
    measure.row(
        ["**mean**", "", *(f"**{measure.outcome(r)}**" for r in zip(*results, strict=True))]
    )


def optima(settings: Settings) -> None:
    columns = ["Suite", "Tool", "Cases at the reference", "Mean excess", "Worst run", "Time a case"]
    measure.header("Matrices with known optima", columns)
    for suite in ("median-orlib", "facility-orlib", "facility-hard", "facility-gap"):
        cases = datasets.cases(settings.data, suite)
        tables = [Table.load(settings.data, case) for case in cases]
        tools = {
            f"effort={e}": [table.ours(settings.seeds, effort=e) for table in tables]
            for e in (0, 1, 10)
        }
        if suite == "median-orlib":
            tools["FasterPAM"] = [table.theirs(faster_pam, settings.seeds) for table in tables]
        for name, runs in tools.items():
            excess = np.array(
                [[case.excess(c) for c in r.costs] for case, r in zip(cases, runs, strict=True)]
            )
            reached = (excess <= 1e-5).sum(axis=0)
            count = " to ".join(map(str, sorted({reached.min(), reached.max()})))
            seconds = duration(geometric_mean(run.seconds for run in runs))
            measure.row(
                [
                    suite,
                    name,
                    f"{count} of {len(cases)}",
                    percent(excess.mean()),
                    percent(excess.max()),
                    seconds,
                ]
            )


def _problem(folder: Path, file: str) -> kswap.Problem:
    if file == "geonames":
        places = np.load(folder)
        return kswap.Problem.from_points(places[:, :2], metric="haversine", weights=places[:, 2])
    if file == "cal":
        return kswap.Problem.from_graph(datasets.road_graph(folder, file))
    return kswap.Problem.from_points(datasets.points(folder, file))


def _solve_alone(
    folder: Path, file: str, k: int, seed: int, effort: float = 1
) -> tuple[Array, float, float]:
    """Sites, seconds, and the peak memory of the whole process."""
    solution, seconds = measure.timed(
        kswap.solve, _problem(folder, file), k, random_state=seed, effort=effort
    )
    assert solution.sites is not None
    return solution.sites, seconds, measure.peak_mebibytes()


def without_matrix(settings: Settings) -> None:
    """FasterPAM's time includes making its matrix, in float32, which is its faster type."""
    from sklearn.metrics import pairwise_distances

    columns = [
        "Case",
        "Matrix + FasterPAM",
        "kswap's cost against it",
        "Time",
        "Peak memory",
        "OneBatchPAM",
    ]
    measure.header("From points and graphs", columns)
    cases = [
        case
        for case in datasets.cases(settings.data, "median-tsplib")
        if "5934" in case.file or "usa" in case.file
    ]
    for case in [*cases, Case("", "uci/letter.txt", 100), Case("", "cal", 100)]:
        start = time.perf_counter()
        if case.file == "cal":
            graph = datasets.road_graph(settings.data, "cal")
            matrix, X = shortest_path(graph, directed=False).astype(np.float32), None
        else:
            X = datasets.points(settings.data, case.file)
            start = time.perf_counter()
            matrix = pairwise_distances((X - X.mean(axis=0)).astype(np.float32))
        medoids, unit = faster_pam(matrix, case.size, 0), time.perf_counter() - start
        del matrix

        def cost(sites: Array, X: Array | None = X) -> float:
            if X is None:
                return float(dijkstra(graph, directed=False, indices=sites, min_only=True).sum())  # noqa: B023
            return measure.cost_of(X, X[sites], power=1)

        runs = [
            measure.in_fresh_process(_solve_alone, settings.data, case.file, case.size, seed)
            for seed in range(min(settings.seeds, 3))
        ]
        other = ""
        if X is not None:
            batch = measure.repeat(functools.partial(one_batch, X, case.size), cost, 1)
            other = measure.outcome([(batch.cost / cost(medoids) - 1, batch.seconds / unit)])
        measure.row(
            [
                case.name,
                duration(unit),
                percent(fmean(cost(sites) for sites, _, _ in runs) / cost(medoids) - 1),
                ratio(geometric_mean(seconds for _, seconds, _ in runs) / unit),
                f"{max(memory for _, _, memory in runs):.0f} MiB",
                other,
            ]
        )


def _floored_cost(X: Array, sites: Any) -> float:
    return float(np.floor(KDTree(X[sites]).query(X)[0]).sum())


def huge(settings: Settings) -> None:
    """Solved on the points, and costed with the floored distances that the references use."""
    measure.header("median-huge", ["Case", "Excess", "Time"])
    for case in datasets.cases(settings.data, "median-huge"):
        X = datasets.points(settings.data, case.file)
        problem = kswap.Problem.from_points(X)
        found, seconds = measure.timed(kswap.solve, problem, case.size, random_state=0)
        excess = case.excess(_floored_cost(X, found.sites))
        measure.row([case.name, percent(excess), duration(seconds)])


def geonames(settings: Settings) -> None:
    import tempfile

    from sklearn.cluster import KMeans

    places, people = datasets.places()
    latitude, longitude = np.radians(places).T
    sphere = np.column_stack(
        [
            np.cos(latitude) * np.cos(longitude),
            np.cos(latitude) * np.sin(longitude),
            np.sin(latitude),
        ]
    )

    def cost(sites: Array) -> float:
        chords = KDTree(sphere[sites]).query(sphere)[0]
        return float(people @ (2 * 6371.0088 * np.arcsin(chords / 2)))

    fits = [
        measure.timed(KMeans(500, random_state=seed).fit, places, sample_weight=people)
        for seed in range(2)
    ]
    unit = geometric_mean(seconds for _, seconds in fits)
    measure.header(
        f"{len(places):,} places, k=500",
        ["Effort", "Above effort=30", "Time", "× KMeans", "Peak memory"],
    )
    with tempfile.TemporaryDirectory() as scratch:
        # Through a file, so that parsing the package's JSON does not count as kswap's memory.
        path = Path(scratch) / "places.npy"
        np.save(path, np.column_stack([places, people]))
        runs = [
            (e, *measure.in_fresh_process(_solve_alone, path, "geonames", 500, seed, e))
            for seed, e in enumerate([30, 1, 1])
        ]
    for effort, sites, seconds, memory in runs:
        excess = percent(cost(sites) / cost(runs[0][1]) - 1)
        measure.row([effort, excess, duration(seconds), ratio(seconds / unit), f"{memory:.0f} MiB"])


BENCHMARKS: dict[str, Callable[[Settings], None]] = {
    "median-tsplib": median_tsplib,
    "median-huge": huge,
    "optima": optima,
    "no-matrix": without_matrix,
    "geonames": geonames,
}
