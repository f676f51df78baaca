"""`kswap.spark` against MLlib, on the same cached frame in a local session."""

import functools
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import embedded
import kswap
import measure
from datasets import Array
from measure import Settings, cost_of, duration, percent, ratio

K, CORES = 256, 2


def _session() -> Any:
    from pyspark.sql import SparkSession

    os.environ["PYSPARK_PYTHON"] = sys.executable
    settings: dict[str, Any] = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.memory": "4g",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "ERROR",
    }
    return SparkSession.builder.master(f"local[{CORES}]").config(map=settings).getOrCreate()


def _cached(spark: Any, X: Array, folder: Path) -> Any:
    """A column of MLlib's vectors, with one partition of consecutive rows for each core."""
    import pyarrow as pa
    import pyarrow.parquet as pq
    from pyspark.ml.functions import array_to_vector

    cells = pa.FixedSizeListArray.from_arrays(X.ravel(), X.shape[1])
    parts = (np.arange(len(X)) * CORES // len(X)).astype(np.int32)
    pq.write_table(pa.table({"x": cells, "part": parts}), path := str(folder / "rows.parquet"))
    frame = spark.read.parquet(path).repartitionById(CORES, "part")
    frame = frame.select(array_to_vector(frame.x).alias("features")).cache()
    frame.count()
    return frame


def _centers(estimator: Any, frame: Any, seed: int) -> Array:
    return np.array(estimator(k=K, seed=seed).fit(frame).clusterCenters())


def _compare(spark: Any, X: Array, least: float, seeds: int) -> list[str]:
    from pyspark.ml.clustering import KMeans

    cost = functools.partial(cost_of, X)
    with tempfile.TemporaryDirectory() as folder:
        frame = _cached(spark, X, Path(folder))
        ours = measure.repeat(functools.partial(_centers, kswap.spark.KMeans, frame), cost, seeds)
        centers, seconds = measure.timed(_centers, KMeans, frame, 0)
        frame.unpersist()
    return [
        f"{percent(ours.cost / least - 1)}, {duration(ours.seconds)}",
        f"{percent(cost(centers) / least - 1)}, {duration(seconds)}",
        f"{percent(ours.cost / cost(centers) - 1)}, {ratio(ours.seconds / seconds)}",
    ]


def against_mllib(settings: Settings) -> None:
    spark = _session()
    measure.header(
        f"Spark on {CORES} cores, k={K}: cost above the fit in memory, and time",
        ["Data", "Order", "kswap", "MLlib", "kswap against MLlib"],
    )
    for name in ("glosses", "tokens") if settings.slow else ("glosses",):
        X = np.random.default_rng(0).permutation(embedded.load(name))
        solution = kswap.cluster(X, K, random_state=0)
        least, orders = cost_of(X, np.asarray(solution.centers)), {"shuffled": X}
        if settings.slow:
            orders["sorted"] = X[np.argsort(solution.labels, kind="stable")]
        for order, rows in orders.items():
            measure.row([name, order, *_compare(spark, rows, least, settings.seeds)])
    spark.stop()


BENCHMARKS: dict[str, Callable[[Settings], None]] = {"spark": against_mllib}
