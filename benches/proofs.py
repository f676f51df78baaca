"""Lower bounds. Every one is checked against the reference cost, which it may not exceed."""

from collections.abc import Callable
from statistics import geometric_mean

import numpy as np
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import datasets
import kswap
import measure
from datasets import Array, Case
from measure import Settings, duration, percent, ratio
from sites import Table, peer_runs

#: Seconds after which HiGHS is stopped.
HIGHS_LIMIT = 60


def proven_gap(case: Case, solution: kswap.Solution, cost: float) -> float:
    """The gap of an independently computed cost."""
    assert solution.lower_bound is not None
    above = case.reference is not None and case.excess(solution.lower_bound) > 1e-5
    if above or solution.lower_bound > cost * (1 + 1e-12):
        raise SystemExit(f"false bound on {case.name}: {solution}")
    return cost / solution.lower_bound - 1 if solution.lower_bound > 0 else np.inf


def prove(case: Case, table: Table, gap: float, time_limit: float) -> tuple[float, float]:
    solution, seconds = measure.timed(table.solve, 0, gap=gap, time_limit=time_limit)
    assert solution.sites is not None
    return proven_gap(case, solution, table.cost(solution.sites)), seconds


def tsplib(settings: Settings) -> None:
    measure.header(
        "median-tsplib at gap=0.001, within 10 s", ["Case", "Proven gap", "Time", "× FasterPAM"]
    )
    proven, ratios = 0, []
    for case in datasets.cases(settings.data, "median-tsplib"):
        table = Table.load(settings.data, case)
        gap, seconds = prove(case, table, 0.001, time_limit=10)
        ratios.append(seconds / peer_runs(settings, case)["FasterPAM"].seconds)
        proven += gap <= 0.001
        measure.row([case.name, percent(gap), duration(seconds), ratio(ratios[-1])])
    measure.row(
        [
            "**all**",
            f"**{proven} of {len(ratios)} proven**",
            "",
            f"**{ratio(geometric_mean(ratios))}**",
        ]
    )


def highs(table: Table, amounts: tuple[Array, Array] | None = None) -> bool:
    """Solves the standard formulation, with x_ji ≤ y_i. Returns whether it finished.

    `amounts` are capacities and demands.
    """
    (n, m), eye, kron = table.distances.shape, scipy.sparse.eye_array, scipy.sparse.kron
    opening = np.zeros(m) if table.opening_costs is None else table.opening_costs
    is_site = np.r_[np.zeros(n * m), np.ones(m)]
    served = scipy.sparse.hstack([kron(eye(n), np.ones((1, m))), scipy.sparse.csr_array((n, m))])
    linked = scipy.sparse.hstack([eye(n * m), -kron(np.ones((n, 1)), eye(m))])
    constraints = [LinearConstraint(served, 1, 1), LinearConstraint(linked, -np.inf, 0)]
    if table.k is not None:
        constraints.append(LinearConstraint(is_site, table.k, table.k))
    if amounts is not None:
        loads = [kron(amounts[1][None], eye(m)), -scipy.sparse.diags_array(amounts[0])]
        constraints.append(LinearConstraint(scipy.sparse.hstack(loads), -np.inf, 0))
    result = milp(
        np.r_[table.distances.ravel(), opening],
        constraints=constraints,
        integrality=is_site if amounts is None else 1,
        bounds=Bounds(0, 1),
        options={"time_limit": HIGHS_LIMIT, "mip_rel_gap": 0},
    )
    return bool(result.success)


def or_library(settings: Settings) -> None:
    """With --quick, HiGHS runs only on cases of up to 100,000 pairs."""
    cases, proven, times, ratios = (
        datasets.cases(settings.data, "median-orlib", "facility-orlib"),
        0,
        [],
        [],
    )
    measure.header("OR-Library at gap=0", ["Case", "kswap", "HiGHS", "Speed-up"])
    for case in cases:
        table = Table.load(settings.data, case)
        gap, seconds = prove(case, table, 0, time_limit=60)
        proven += gap <= 1e-9
        times.append(seconds)
        if settings.slow or table.distances.size <= 100_000:
            finished, theirs = measure.timed(highs, table)
            if finished and 1 <= theirs <= HIGHS_LIMIT:
                ratios.append(theirs / seconds)
                measure.row([case.name, duration(seconds), duration(theirs), ratio(ratios[-1])])
    summary = f"{proven} of {len(cases)} proven; the longest took {duration(max(times))}"
    speedup = (
        f"**{ratio(geometric_mean(ratios))}** over {len(ratios)} cases; least {ratio(min(ratios))}"
    )
    measure.row(["**all**", summary, "", speedup])


def hard(settings: Settings) -> None:
    measure.header("Hard facility location, gap=0, 5 seconds", ["Case", "Proven gap", "Time"])
    for case in datasets.cases(settings.data, "facility-hard", "facility-gap"):
        gap, seconds = prove(case, Table.load(settings.data, case), 0, time_limit=5)
        measure.row([case.name, percent(gap), duration(seconds)])


def free_centers(settings: Settings) -> None:
    limit = 60 if settings.slow else 5
    measure.header(
        "k-means in the plane",
        ["Case", "At gap=0.01", "Time", f"At gap=0, within {limit} s", "Time"],
    )
    for case in datasets.cases(settings.data, "kmeans-small"):
        X, cells = datasets.points(settings.data, case.file), []
        if X.shape[1] > 2:
            continue
        for gap in (0.01, 0):
            found, seconds = measure.timed(
                kswap.cluster, X, case.size, gap=gap, time_limit=limit, random_state=0
            )
            assert found.centers is not None
            cells += [
                f"{100 * proven_gap(case, found, measure.cost_of(X, found.centers)):.2g}%",
                duration(seconds),
            ]
        measure.row([case.name, *cells])


BENCHMARKS: dict[str, Callable[[Settings], None]] = {
    "gap-tsplib": tsplib,
    "gap-orlib": or_library,
    "gap-hard": hard,
    "gap-kmeans": free_centers,
}
