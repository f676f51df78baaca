"""Large inputs: time, and memory beyond the input."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import datasets
import kmeans
import kswap
import measure
from datasets import Array
from measure import Settings, cost_of, duration, percent, ratio


def mixture(rows: int, dim: int, components: int, spread: float) -> Array:
    """Overlapping float32 Gaussians of unequal weight and width, in random order."""
    random = np.random.default_rng(0)
    means = random.normal(size=(components, dim)).astype(np.float32)
    widths = (spread * random.uniform(0.5, 1.5, (components, 1))).astype(np.float32)
    labels = random.choice(components, rows, p=random.dirichlet(np.full(components, 3)))
    X: Array = random.standard_normal((rows, dim), dtype=np.float32)
    X *= widths[labels]
    X += means[labels]
    return X


def _fit_mapped(path: Path, rows: int, k: int) -> tuple[Array, float, float]:
    """Centers, seconds, and the memory beyond the mapped input as a share of it."""
    X = np.load(path, mmap_mode="r")[:rows]
    X.view(np.uint8).max()
    before = measure.peak_mebibytes()
    solution, seconds = measure.timed(kswap.cluster, X, k, random_state=0)
    memory = (measure.peak_mebibytes() - before) * 2**20
    return np.asarray(solution.centers), seconds, memory / X.nbytes


def ten_million(settings: Settings) -> None:
    columns = [
        "Rows",
        "kswap",
        "Extra memory over input",
        "scikit-learn",
        "kswap's cost against it",
        "Speed-up",
    ]
    measure.header("Memory-mapped float32, 8 columns, k=100", columns)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "X.npy"
        np.save(path, mixture(10_000_000, 8, 150, 0.4))
        for rows in (1_000_000, 10_000_000):
            centers, seconds, memory = measure.in_fresh_process(_fit_mapped, path, rows, 100)
            X, theirs = np.load(path, mmap_mode="r")[:rows], ["", "", ""]
            if settings.slow or rows < 10_000_000:
                others, unit = measure.timed(kmeans.scikit_learn, X, 100, 0)
                theirs = [
                    duration(unit),
                    percent(cost_of(X, centers) / cost_of(X, others) - 1),
                    ratio(unit / seconds),
                ]
            measure.row([f"{rows:,}", duration(seconds), ratio(memory), *theirs])


def million(settings: Settings) -> None:
    """Each row is a word vector, a little of another, and noise."""
    words, random = datasets.points(settings.data, "words"), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "rows.npy"
        X = np.lib.format.open_memmap(path, "w+", np.float16, (1_000_000, 256))
        for block in np.split(X, 50):
            first, second = words[random.integers(0, len(words), (2, len(block)))]
            noise = random.standard_normal(block.shape, dtype=np.float32)
            block[:] = datasets.unit_rows(first + 0.5 * second + 0.02 * noise)
        X.flush()
        centers, seconds, memory = measure.in_fresh_process(_fit_mapped, path, len(X), 1000)
        theirs, unit = measure.timed(kmeans.faiss, X, 1000, 0)
        excess = cost_of(X, centers) / cost_of(X, theirs) - 1
    measure.header("1,000,000 × 256 float16, k=1000", ["faiss", "Cost", "Time", "Extra memory"])
    measure.row([duration(unit), percent(excess), ratio(seconds / unit), ratio(memory)])


def _fit_column(form: str) -> tuple[float, float]:
    """Seconds, and the peak memory of the whole process."""
    import pyarrow as pa

    X = np.empty((1_000_000, 256), np.float32)
    for block in np.split(X, 100):
        block[:] = mixture(len(block), 256, 100, 1.0)
    column = pa.FixedSizeListArray.from_arrays(pa.array(X.ravel()), 256)
    seconds = measure.timed(kswap.cluster, column if form == "Arrow" else X, 64, random_state=0)[1]
    return seconds, measure.peak_mebibytes()


def arrow_column(settings: Settings) -> None:
    """The two take turns, and the best run of each counts."""
    forms = ("Arrow", "NumPy")
    runs = [
        [measure.in_fresh_process(_fit_column, f) for f in forms] for _ in range(settings.seeds)
    ]
    arrow, array = np.min(runs, axis=0)
    title = "1,000,000 × 256 float32 as an Arrow fixed_size_list, k=64, against the array"
    measure.header(title, ["The array's time", "Time", "Peak memory"])
    measure.row([duration(array[0]), *map(ratio, arrow / array)])


BENCHMARKS: dict[str, Callable[[Settings], None]] = {
    "ten-million": ten_million,
    "million-vectors": million,
    "arrow-column": arrow_column,
}
