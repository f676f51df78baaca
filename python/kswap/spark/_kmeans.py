"""The estimator, its model and the summary of its fit."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pyarrow as pa
from pyspark import keyword_only
from pyspark.ml import Estimator, Model
from pyspark.ml.linalg import Vector
from pyspark.ml.util import MLReadable, MLReader, MLWritable, MLWriter
from pyspark.sql import Column, DataFrame
from pyspark.sql.pandas.functions import ArrowUDFType, arrow_udf
from pyspark.sql.types import IntegerType

from kswap import _core
from kswap._bridge import _model
from kswap._bridge._dataset import NO_ROWS
from kswap._bridge._fields import Floats
from kswap._bridge._request import Options
from kswap._bridge._scalars import as_count, as_number
from kswap._inputs._arrays import as_rows
from kswap._inputs._points import as_centers
from kswap._search import as_search
from kswap.batches import _driver
from kswap.batches._jobs import ROWS_PER_CENTER, Batch, joined
from kswap.spark import _columns, _engine, _storage
from kswap.spark._params import KMeansParams

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Self


class KMeansSummary:
    """What a fit found. `KMeansModel` documents its attributes."""

    def __init__(
        self,
        model: KMeansModel,
        frame: DataFrame,
        cost: float,
        passes: int,
        sizes: list[int] | None,
    ) -> None:
        self.k, self.trainingCost, self.numIter = model.getK(), cost, passes
        self.featuresCol, self.predictionCol = model.getFeaturesCol(), model.getPredictionCol()
        self._model, self._frame, self._sizes = model.copy(), frame, sizes

    @functools.cached_property
    def predictions(self) -> DataFrame:
        return self._model.transform(self._frame)

    @property
    def clusterSizes(self) -> list[int]:
        if self._sizes is None:
            counts = self._frame.select(self._model._labels(self._frame).alias("label"))
            found: dict[int, int] = dict(counts.groupBy("label").count().collect())
            self._sizes = [found.get(label, 0) for label in range(self.k)]
        return list(self._sizes)


class KMeansModel(Model, KMeansParams, MLReadable["KMeansModel"], MLWritable):
    """The centers that `KMeans.fit` returns, as a `pyspark.ml.Model`.

    `transform(frame)` adds the number of each row's nearest center as the column `predictionCol`.
    Only the column of features passes through Python. `save(path)`, `write().overwrite()` and
    `load(path)` work as in MLlib, with JSON and Parquet. The summary is not saved.

    Parameters
    ----------
    centers : array-like of shape (k, d)

    Attributes
    ----------
    numFeatures : int
    hasSummary : bool
        Only a model that comes from `fit` has one.
    summary : KMeansSummary
        Its `trainingCost` is the weighted sum of the squared distances to the nearest center, or of
        1 minus the cosine. `clusterSizes` counts the rows of each cluster, whatever they weigh;
        after a fit with weights, its first use makes a pass. `numIter` counts the passes that moved
        the centers. It also has `k`, `predictions`, `featuresCol` and `predictionCol`.
    """

    def __init__(self, centers: ArrayLike) -> None:
        super().__init__()
        self._centers = as_centers(centers, "centers", None).copy()
        if len(self._centers) == 0:
            raise ValueError("centers has no rows")
        _core.check_points(self._centers, "centers", False)
        self._summary: KMeansSummary | None = None
        self._setDefault(k=len(self._centers))

    @property
    def numFeatures(self) -> int:
        return int(self._centers.shape[1])

    @property
    def hasSummary(self) -> bool:
        return self._summary is not None

    @property
    def summary(self) -> KMeansSummary:
        if self._summary is None:
            raise RuntimeError("this model has no summary, since it does not come from fit")
        return self._summary

    def clusterCenters(self) -> list[Floats]:
        """Copy the centers.

        Returns
        -------
        list of k arrays
            Those of a fit with the cosine have length 1.
        """
        return list(self._centers.copy())

    def predict(self, value: Vector | ArrayLike) -> int:
        """Find the nearest center of one vector, without Spark.

        Parameters
        ----------
        value : Vector or array-like of shape (d,)

        Returns
        -------
        int
        """
        row = np.asarray(value.toArray() if isinstance(value, Vector) else value)
        if row.shape != (self.numFeatures,):
            raise ValueError(f"value must have shape ({self.numFeatures},), got {row.shape}")
        model, rows = self._measured(), as_rows(row[np.newaxis], "value")
        _core.check_points(rows, "value", model.cosine)
        return int(model.label(rows, None, NO_ROWS, 1)[0][0])

    def _measured(self) -> _model.Model:
        return _model.Model(self._centers, cosine=self._is_cosine())

    def _labels(self, frame: DataFrame) -> Column:
        model, name = self._measured(), self.getFeaturesCol()

        def checked(cells: pa.Array) -> Batch:
            try:
                return Batch(_columns.points(cells, model.centers.shape[1], model.cosine), None)
            except ValueError as error:
                raise _columns.bad_row(error, name) from None

        def nearest_center(column: Iterator[pa.Array]) -> Iterator[pa.Array]:
            batches = map(checked, filter(len, column))
            for batch in joined(batches, ROWS_PER_CENTER * len(model.centers)):
                yield pa.array(model.label(*batch, None)[0])

        label = arrow_udf(nearest_center, IntegerType(), ArrowUDFType.SCALAR_ITER)
        return label(_columns.features(frame, name))

    def _transform(self, dataset: DataFrame) -> DataFrame:
        _columns.require_free(dataset, self.getPredictionCol())
        return dataset.withColumn(self.getPredictionCol(), self._labels(dataset))

    def write(self) -> MLWriter:
        return _storage.Writer(self, self._centers)

    @classmethod
    def read(cls) -> MLReader[KMeansModel]:
        return _storage.Reader(cls, has_centers=True)

    def __repr__(self) -> str:
        return (
            f"KMeansModel: uid={self.uid}, k={len(self._centers)}, "
            f"distanceMeasure={self.getDistanceMeasure()}, numFeatures={self.numFeatures}"
        )


class KMeans(Estimator[KMeansModel], KMeansParams, MLReadable["KMeans"], MLWritable):
    """k-means as a `pyspark.ml.Estimator`, with MLlib's parameter names, getters and setters.

    Tasks make coresets of their partitions, these are merged in a tree, and the search runs on the
    result in the calling process. Passes over all rows then refine the centers and cost them
    exactly. `fit(frame)` reads the rows up to `maxIter + 3` times. As MLlib does, it caches their
    columns meanwhile if the frame is not cached. kswap must be installed on the workers.

    Parameters
    ----------
    k : int, default=2
        The number of centers.
    featuresCol : str, default="features"
        A column of dense or sparse `pyspark.ml` vectors, or of arrays of numbers.
    predictionCol : str, default="prediction"
    weightCol : str, optional
    distanceMeasure : "euclidean" or "cosine", default="euclidean"
    maxIter : int, default=3
        The most passes that move the centers. They start from a full search on the coreset, so
        fewer are needed than MLlib's 20.
    tol : float, default=1e-4
        A pass that gains less than this share of the cost is the last. In MLlib it is a distance
        that the centers move.
    seed : int, default=0
        The same rows, in the same partitions and order, give the same centers.
    effort : float, optional
        That of the search on the coreset, as in `kswap.cluster`.
    **others
        Any other parameter is refused, such as MLlib's `initMode`.
    """

    _input_kwargs: dict[str, Any]

    @keyword_only
    def __init__(
        self,
        *,
        k: int = 2,
        featuresCol: str = "features",
        predictionCol: str = "prediction",
        weightCol: str | None = None,
        distanceMeasure: str = "euclidean",
        maxIter: int = 3,
        tol: float = 1e-4,
        seed: int = 0,
        effort: float | None = None,
        **others: NoReturn,
    ) -> None:
        super().__init__()
        self.setParams(**self._input_kwargs)

    def setParams(self, **params: Any) -> Self:
        """None gives a parameter its default again."""
        known = [param.name for param in self.params]
        for name in (name for name in params if name not in known):
            raise TypeError(f"kswap's KMeans has no parameter {name!r}; it has {', '.join(known)}")
        for name in (name for name, value in params.items() if value is None):
            self.clear(self.getParam(name))
        return self._set(**{name: value for name, value in params.items() if value is not None})

    def setK(self, value: int) -> Self:
        return self.setParams(k=value)

    def setWeightCol(self, value: str | None) -> Self:
        return self.setParams(weightCol=value)

    def setDistanceMeasure(self, value: str) -> Self:
        return self.setParams(distanceMeasure=value)

    def setMaxIter(self, value: int) -> Self:
        return self.setParams(maxIter=value)

    def setTol(self, value: float) -> Self:
        return self.setParams(tol=value)

    def setSeed(self, value: int) -> Self:
        return self.setParams(seed=value)

    def setEffort(self, value: float | None) -> Self:
        return self.setParams(effort=value)

    def _fit(self, dataset: DataFrame) -> KMeansModel:
        k, options = as_count(self.getK(), "k"), Options(2.0, cosine=self._is_cosine())
        search = as_search({"effort": self.getEffort(), "random_state": self.getSeed() % 2**64})
        passes = as_count(self.getMaxIter(), "maxIter", least=0)
        plan = _driver.Plan(k, options, search, passes, tolerance=as_number(self.getTol(), "tol"))
        weights = self._optional(self.weightCol) or None
        _columns.require_free(dataset, self.getPredictionCol())
        with _engine.opened(dataset, self.getFeaturesCol(), weights, options.cosine) as engine:
            if k > engine.rows:
                raise ValueError(f"k is {k:,}, but the frame has only {engine.rows:,} rows")
            fitted = _driver.fit(engine, plan)
        solution = fitted.solution(None)
        assert solution.loads is not None
        sizes = None if weights else [round(load) for load in solution.loads.tolist()]
        model = KMeansModel(fitted.centers)._resetUid(self.uid)
        self._copyValues(model)
        model._summary = KMeansSummary(model, dataset, solution.cost, fitted.passes, sizes)
        return model

    def write(self) -> MLWriter:
        return _storage.Writer(self)

    @classmethod
    def read(cls) -> MLReader[KMeans]:
        return _storage.Reader(cls, has_centers=False)
