"""Data larger than memory: coresets of means, `partial_fit`, `kswap.batches` and Dask.

Costs and times are against our own fit in memory, in the same run.
"""

import functools
import pickle
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any, NamedTuple

import numpy as np

import embedded
import indexes
import kswap
import measure
import streams
from datasets import Array
from measure import Settings, duration, percent, ratio

KS = (64, 1024, 4096)
#: The rows in a batch, a file or a partition.
BATCH = 10_000
UNIFORM_SEEDS = 5
#: The passes of a default fit.
READS = 5


def _cost(X: Array, centers: Any) -> float:
    return indexes.cost_of(X, centers, indexes.label(X, centers))


def _batches(X: Array) -> Iterator[Array]:
    return (X[start : start + BATCH] for start in range(0, len(X), BATCH))


def _write(X: Array, folder: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    folder.mkdir(exist_ok=True)
    for index, rows in enumerate(_batches(X)):
        values = pa.array(np.asarray(rows, np.float32).ravel())
        table = pa.table({"vector": pa.FixedSizeListArray.from_arrays(values, X.shape[1])})
        pq.write_table(table, folder / f"{index:04}.parquet", use_dictionary=False)


class Case(NamedTuple):
    name: str
    X: Array
    k: int
    #: Of the fit in memory.
    cost: float
    seconds: float

    def outcome(self, centers: Any, seconds: float) -> tuple[float, float]:
        return _cost(self.X, centers) / self.cost - 1, seconds / self.seconds


def _cases() -> Iterator[Case]:
    for name in indexes.SETS:
        X = np.random.default_rng(0).permutation(embedded.load(name))
        for k in KS:
            (centers, labels), seconds = measure.timed(indexes.ours, X, k, 99)
            cost = indexes.cost_of(X, centers, labels)
            yield Case(f"{name} k={k}, shuffled", X, k, cost, seconds)
            rows = X[np.argsort(labels, kind="stable")]
            yield Case(f"{name} k={k}, sorted", rows, k, cost, seconds)


def _through_means(X: Array, k: int, seed: int) -> Any:
    coreset = kswap.Coreset(8 * k, "means", random_state=seed)
    for batch in _batches(X):
        coreset.add(batch)
    return kswap.cluster(coreset.points, k, weights=coreset.weights, random_state=seed).centers


def _through_sample(X: Array, k: int, seed: int) -> Any:
    rows = np.random.default_rng(seed).choice(len(X), 8 * k, replace=False)
    return kswap.cluster(X[np.sort(rows)], k, random_state=seed).centers


def _partial_fit(X: Array, k: int) -> Any:
    model = kswap.KMeans(k, random_state=0)
    for batch in _batches(X):
        model.partial_fit(batch)
    model.predict(X[:1])
    return model


def _from_parquet(case: Case) -> list[tuple[float, float]]:
    """With the time of its reading, and without that of as many reads by pyarrow on all cores."""
    import pyarrow.parquet as pq

    with tempfile.TemporaryDirectory() as folder:
        _write(case.X, Path(folder))
        found, seconds = measure.timed(kswap.batches.cluster, folder, case.k, random_state=0)
        reading = READS * min(measure.timed(pq.read_table, folder)[1] for _ in range(2))
    excess, time = case.outcome(found.centers, seconds)
    return [(excess, time), (excess, time - reading / case.seconds)]


def _from_dask(case: Case) -> tuple[float, float]:
    import dask.array

    blocks = dask.array.from_array(case.X, chunks=(BATCH, -1), name=False)
    found, seconds = measure.timed(kswap.dask.cluster, blocks, case.k, random_state=0)
    return case.outcome(found.centers, seconds)


def embeddings(settings: Settings) -> None:
    """Only the `Coreset` has more than one seed."""
    tools = ["Coreset of 8 k means", "partial_fit", "Parquet", "Less its reading", "Dask"]
    columns = ["Case", "In memory", *tools, "Best of 5 uniform samples", "Pickled stream"]
    measure.header("Against our fit in memory", columns)
    table, uniform = [], {}
    kswap.KMeans()
    for case in _cases():
        X, k = case.X, case.k
        fit, cost = functools.partial(_through_means, X, k), functools.partial(_cost, X)
        means = measure.repeat(fit, cost, settings.seeds)
        model, seconds = measure.timed(_partial_fit, X, k)
        outcomes = [
            (means.cost / case.cost - 1, means.seconds / case.seconds),
            case.outcome(model.cluster_centers_, seconds),
            *_from_parquet(case),
            _from_dask(case),
        ]
        table.append(outcomes)
        if (len(X), k) not in uniform:
            costs = (cost(_through_sample(X, k, seed)) for seed in range(UNIFORM_SEEDS))
            uniform[len(X), k] = percent(min(costs) / case.cost - 1)
        cells = [measure.outcome([outcome]) for outcome in outcomes]
        size = f"{len(pickle.dumps(model)) / 1e6:.0f} MB"
        measure.row([case.name, duration(case.seconds), *cells, uniform[len(X), k], size])
    worst = (max(excess for excess, _ in tool) for tool in zip(*table, strict=True))
    means_of_all = (geometric_mean(time for _, time in tool) for tool in zip(*table, strict=True))
    totals = (f"{percent(w)}, {ratio(t)}" for w, t in zip(worst, means_of_all, strict=True))
    measure.row(["Worst cost, mean time", "", *totals, "", ""])


def few_columns(settings: Settings) -> None:
    """Means are not the default here."""
    title = "8 k points on the sets of the suite `stream`, over five seeds"
    measure.header(title, ["Case", "Means, shuffled", "Means, sorted", "Uniform sample"])
    for case, X in streams.sorted_cases(settings):
        shuffled = np.random.default_rng(0).permutation(X)
        ways = (_through_means, shuffled), (_through_means, X), (_through_sample, X)
        costs = (
            fmean(measure.cost_of(X, way(rows, case.size, seed)) for seed in range(UNIFORM_SEEDS))
            for way, rows in ways
        )
        measure.row([case.name, *(percent(case.excess(cost)) for cost in costs)])


def _source(kind: str, folder: Path) -> Any:
    files = str(folder / "*.parquet")
    match kind:
        case "pyarrow Dataset":
            import pyarrow.dataset

            return pyarrow.dataset.dataset(folder)
        case "polars":
            import polars

            return polars.scan_parquet(files)
        case "DuckDB":
            import duckdb

            return duckdb.read_parquet(files)
        case "memory map":
            return np.load(folder.with_suffix(".npy"), mmap_mode="r")
        case "function":
            return functools.partial(_read_files, folder)
        case "Dask":
            import dask.array as da
            from dask.delayed import delayed

            parts = [delayed(_read_file)(file) for file in sorted(folder.iterdir())]
            return da.concatenate([da.from_delayed(p, (np.nan, 384), np.float32) for p in parts])
    return folder


def _read_file(file: Path) -> Array:
    import pyarrow.parquet as pq

    vectors = pq.ParquetFile(file).read(use_threads=False)["vector"].combine_chunks()
    return np.asarray(vectors.flatten()).reshape(len(vectors), -1)


def _read_files(folder: Path) -> Iterator[Array]:
    return map(_read_file, sorted(folder.iterdir()))


def _fit_source(kind: str, folder: Path, k: int, passes: int) -> tuple[float, float, float]:
    """The cost that it reports, which the tests check, its time, and the peak memory."""
    cluster: Any = kswap.dask.cluster if kind == "Dask" else kswap.batches.cluster
    source = _source(kind, folder)
    found, seconds = measure.timed(cluster, source, k, passes=passes, random_state=0)
    return found.cost, seconds, measure.peak_mebibytes()


def sources(settings: Settings) -> None:
    """The memory is that of a fit without passes, to the first rows of the large set."""
    X, k, lengths = embedded.load("glosses"), 1024, (100_000, 1_000_000)
    fit, seconds = measure.timed(kswap.cluster, X, k, random_state=99)
    columns = ["Source", f"glosses k={k}", *(f"{rows:,} rows, k=64" for rows in lengths)]
    measure.header("Each kind of source", columns)
    with tempfile.TemporaryDirectory() as name:
        folders = [Path(name) / part for part in ("glosses", "short", "long")]
        large = embedded.load("mixed", mapped=True)
        for folder, rows in zip(folders, [X, *(large[:n] for n in lengths)], strict=True):
            _write(rows, folder)
            np.save(folder.with_suffix(".npy"), rows)
        kinds = "folder", "pyarrow Dataset", "polars", "DuckDB", "memory map", "function", "Dask"
        for kind in kinds:
            cost, time, _ = measure.in_fresh_process(_fit_source, kind, folders[0], k, 3)
            peaks = (measure.in_fresh_process(_fit_source, kind, f, 64, 0)[2] for f in folders[1:])
            outcome = measure.outcome([(cost / fit.cost - 1, time / seconds)])
            measure.row([kind, outcome, *(f"{peak:.0f} MiB" for peak in peaks)])


def _fit_folder(folder: Path, k: int) -> tuple[Any, list[float], float]:
    found = kswap.batches.cluster(folder, k, random_state=0)
    return found.centers, [step.seconds for step in found.history], measure.peak_mebibytes()


def two_million(settings: Settings) -> None:
    X, k = embedded.load("mixed", mapped=True), 8192
    columns = ["Memory-mapped", "From Parquet", "Peak memory", "Each pass ended after"]
    measure.header(f"2,000,000 × 384, k={k}", columns)
    (centers, labels), seconds = measure.timed(indexes.ours, X, k, 99)
    cost = indexes.cost_of(X, centers, labels)
    with tempfile.TemporaryDirectory() as folder:
        _write(X, Path(folder))
        fit = functools.partial(measure.in_fresh_process, _fit_folder, Path(folder), k)
        (centers, ends, peak), time = measure.timed(fit)
    # Any labels give a cost that the centers reach, and ours take a fraction of faiss's time.
    excess = indexes.cost_of(X, centers, kswap.assign(X, centers)[0]) / cost - 1
    cells = measure.outcome([(excess, time / seconds)]), f"{peak:.0f} MiB"
    measure.row([duration(seconds), *cells, ", ".join(map(duration, ends))])


BENCHMARKS: dict[str, Callable[[Settings], None]] = {
    "larger": embeddings,
    "larger-few-columns": few_columns,
    "larger-sources": sources,
    "larger-two-million": two_million,
}
