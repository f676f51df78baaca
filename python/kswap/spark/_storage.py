"""Stages in the folders of `pyspark.ml`: JSON in `metadata`, and centers as Parquet in `data`."""

from __future__ import annotations

import contextlib
import json
import os
import time
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.ml.util import DefaultParamsReader, MLReader, MLWriter

from kswap._bridge._fields import Floats
from kswap._inputs import _embeddings
from kswap._state import pack, unpack
from kswap.spark._params import KMeansParams

#: The most values of centers in one Arrow batch.
BATCH_VALUES = 1 << 21


def _name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__name__}"


def _checksum(centers: Floats) -> int:
    return zlib.crc32(np.ascontiguousarray(centers, "<f8").data)


def _table(centers: Floats) -> pa.Table:
    (k, dim), batches = centers.shape, []
    step = max(BATCH_VALUES // dim, 1)
    for first in range(0, k, step):
        part = centers[first : first + step]
        cells = pa.FixedSizeListArray.from_arrays(part.ravel(), dim).cast(pa.list_(pa.float64()))
        numbers = np.arange(first, first + len(part), dtype=np.int32)
        batches.append(pa.record_batch({"clusterIdx": numbers, "clusterCenter": cells}))
    return pa.Table.from_batches(batches)


class Writer(MLWriter):
    def __init__(self, stage: KMeansParams, centers: Floats | None = None) -> None:
        super().__init__()
        self.stage, self.centers = stage, centers

    def save(self, path: str) -> None:
        """Spark's own way to overwrite needs the JVM, which a remote session lacks."""
        spark, stage, centers = self.sparkSession, self.stage, self.centers
        metadata = {
            "class": _name(type(stage)),
            "timestamp": round(1000 * time.time()),
            "sparkVersion": spark.version,
            "uid": stage.uid,
            "paramMap": {param.name: value for param, value in stage._paramMap.items()},
            "defaultParamMap": {
                param.name: value for param, value in stage._defaultParamMap.items()
            },
        }
        if centers is not None:
            metadata |= {"shape": centers.shape, "crc32": _checksum(centers)}
        mode = "overwrite" if self.shouldOverwrite else "error"
        line = spark.createDataFrame(pa.table({"value": [json.dumps(pack(**metadata))]}))
        line.coalesce(1).write.mode(mode).text(os.path.join(path, "metadata"))
        if centers is not None:
            rows = spark.createDataFrame(_table(centers)).repartition(1)
            rows.write.parquet(os.path.join(path, "data"), mode)


@contextlib.contextmanager
def _damage(path: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = (
            f"it lacks {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0]
        )
        raise ValueError(
            f"what is saved at {path} is damaged or cannot be read: {cause}"
        ) from error


class Reader(MLReader[Any]):
    def __init__(self, kind: type, has_centers: bool) -> None:
        super().__init__()
        self.kind, self.has_centers = kind, has_centers

    def load(self, path: str) -> Any:
        lines = self.sparkSession.read.text(os.path.join(path, "metadata"))
        # A remote session finds only now that there is no such path.
        _ = lines.schema
        with _damage(path):
            metadata = json.loads("".join(line for (line,) in lines.collect()))
            if (name := metadata["class"]) == _name(self.kind):
                metadata["kswap_format"] = int(metadata["kswap_format"])
        if name != _name(self.kind):
            raise ValueError(f"{path} holds a {name}, and no {_name(self.kind)}")
        metadata = unpack(metadata)
        with _damage(path):
            centers = [self._centers(path, metadata)] if self.has_centers else []
            stage = self.kind(*centers)._resetUid(metadata["uid"])
            DefaultParamsReader.getAndSetParams(stage, metadata)
        return stage

    def _centers(self, path: str, metadata: dict[str, Any]) -> Floats:
        table = self.sparkSession.read.parquet(os.path.join(path, "data")).toArrow()
        rows = _embeddings.as_array(table["clusterCenter"], "clusterCenter", False)
        centers: Floats = rows[np.argsort(table["clusterIdx"].to_numpy())]
        if list(centers.shape) != metadata["shape"] or _checksum(centers) != metadata["crc32"]:
            raise ValueError("its centers do not match its metadata")
        return centers
