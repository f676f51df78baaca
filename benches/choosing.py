"""Choosing k, the silhouette, and tables of mixed columns."""

from collections.abc import Callable
from pathlib import Path
from statistics import fmean
from typing import Any, get_args

import numpy as np

import datasets
import kswap
import measure
from datasets import Array
from kswap._api._choose import Criterion
from measure import Settings, duration, percent, ratio

#: From the rows, the k to try and a seed, the k that it chooses.
Tool = Callable[[Array, range, int], int]

MIXED_KS = (2, 3, 5, 10, 20)


def _usual_loop(X: Array, ks: range, seed: int) -> int:
    from sklearn.cluster import KMeans
    from sklearn.metrics import silhouette_score

    return max(ks, key=lambda k: silhouette_score(X, KMeans(k, random_state=seed).fit_predict(X)))


def choosing(settings: Settings) -> None:
    def ours(criterion: Criterion, given: bool = True) -> Tool:
        return lambda X, ks, seed: (
            kswap.choose_k(X, ks if given else None, criterion=criterion, random_state=seed).k
        )

    sets = []
    for path in sorted((settings.data / "labelled").glob("*.txt")):
        k = len(set(np.loadtxt(path.with_suffix(".labels"))) - {0})
        sets.append((np.loadtxt(path), k, range(2, max(12, int(1.5 * k)) + 1)))
    tools: dict[str, Tool] = {"scikit-learn's `KMeans` and `silhouette_score`": _usual_loop}
    tools |= {f"`{criterion}`": ours(criterion) for criterion in get_args(Criterion)}
    tools["The default, without `ks`"] = ours("simplified_silhouette", given=False)
    columns = ["Method", f"The true k, of {len(sets)} sets", "Time for all", "Against the first"]
    measure.header("Choosing k", columns)
    times = []
    for name, tool in tools.items():
        tool(sets[0][0], range(2, 4), 0)
        seeds = range(settings.seeds)
        runs = [(measure.timed(tool, X, ks, seed), k) for X, k, ks in sets for seed in seeds]
        times.append(sum(seconds for (_, seconds), _ in runs) / len(seeds))
        hits = sum(found == k for (found, _), k in runs) / len(seeds)
        measure.row([name, f"{hits:.3g}", duration(times[-1]), ratio(times[-1] / times[0])])


def silhouette(settings: Settings) -> None:
    from sklearn.metrics import silhouette_score

    X = datasets.points(settings.data, "uci/letter.txt")
    labels = kswap.cluster(X, 26, random_state=0).labels
    measure.header("The exact silhouette of letter", ["Metric", "Difference", "Time", "Against it"])
    for metric in ("euclidean", "manhattan", "cosine"):
        ours, peer = (
            measure.repeat(lambda _, f=f, m=metric: f(X, labels, metric=m), float, settings.seeds)  # type: ignore[misc]
            for f in (kswap.silhouette, silhouette_score)
        )
        times = duration(ours.seconds), ratio(ours.seconds / peer.seconds)
        measure.row([metric, f"{abs(ours.cost - peer.cost):.0e}", *times])


def _table(path: Path) -> Any:
    import pandas as pd

    return pd.read_csv(path, keep_default_na=False, na_values=[""]).iloc[:, :-1]


def _gower_matrix(table: Any) -> Array:
    totals, counts = np.zeros((2, len(table), len(table)), np.float32)
    for _, column in table.items():
        if column.dtype.kind in "if":
            span = np.nan_to_num(column.max() - column.min()) or 1
            values = (column / span).fillna(0).to_numpy(np.float32)
            differences = abs(values[:, None] - values)
        else:
            codes = column.factorize()[0].astype(np.int16)
            differences = codes[:, None] != codes
        is_known = column.notna().to_numpy()
        are_known = True if is_known.all() else is_known[:, None] & is_known
        totals += differences if are_known is True else differences * are_known
        counts += are_known
    matrix: Array = np.divide(totals, counts, out=np.ones_like(totals), where=counts > 0)
    return matrix


def _medoids(table: Any, k: int, seed: int) -> Any:
    return kswap.KMedoids(k, metric="gower", random_state=seed).fit(table).medoid_indices_


def _mixed_case(table: Any, k: int, seeds: int) -> tuple[float, float, float, float]:
    """Our excess and time, and the times of the matrix and of FasterPAM."""
    import kmedoids

    matrix, seconds = measure.timed(_gower_matrix, table)

    def cost(medoids: Any) -> float:
        return float(matrix[medoids].min(axis=0).sum(dtype=float))

    ours = measure.repeat(lambda seed: _medoids(table, k, seed), cost, seeds)
    peer = measure.repeat(
        lambda seed: kmedoids.fasterpam(matrix, k, random_state=seed).medoids, cost, seeds
    )
    return ours.cost / peer.cost - 1, ours.seconds, seconds, peer.seconds


def mixed(settings: Settings) -> None:
    columns = ["Table", "Above FasterPAM: mean, worst", "Time", "Against both steps", "FasterPAM"]
    measure.header(f"Gower's distance, k in {MIXED_KS}", columns)
    results = {
        path.stem: [_mixed_case(_table(path), k, settings.seeds) for k in MIXED_KS]
        for path in sorted((settings.data / "mixed").glob("*.csv"))
    }
    results["All"] = [case for cases in results.values() for case in cases]
    for name, cases in results.items():
        excess, ours, matrix, peer = np.array(cases).T
        costs = f"{percent(excess.mean())}, {percent(excess.max())}"
        shares = (ratio(ours.sum() / others.sum()) for others in (matrix + peer, peer))
        measure.row([name, costs, duration(ours.sum()), *shares])


def _grown(path: Path, rows: int, seeds: int) -> tuple[float, float]:
    """Rows of the table at random, each with a fifth of its cells from other rows."""
    table, random = _table(path), np.random.default_rng(0)
    origins = random.integers(len(table), size=rows)
    grown = table.iloc[origins].reset_index(drop=True)
    for name, column in table.items():
        others = random.integers(len(table), size=rows)
        grown[name] = column.array[np.where(random.random(rows) < 0.2, others, origins)]
    times = [measure.timed(_medoids, grown, 20, seed)[1] for seed in range(seeds)]
    return fmean(times), measure.peak_mebibytes()


def mixed_rows(settings: Settings) -> None:
    measure.header("Gower's distance on many rows, k=20", ["Rows", "Time", "Peak memory"])
    for rows in (25_000, 50_000, 100_000, 200_000, 400_000):
        path = settings.data / "mixed" / "german-credit.csv"
        seconds, peak = measure.in_fresh_process(_grown, path, rows, settings.seeds)
        measure.row([f"{rows:,}", duration(seconds), f"{peak:.0f} MiB"])


BENCHMARKS: dict[str, Callable[[Settings], None]] = {
    "choosing": choosing,
    "silhouette": silhouette,
    "mixed": mixed,
    "mixed-rows": mixed_rows,
}
