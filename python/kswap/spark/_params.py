"""The parameters that the estimator and its model share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeVar

from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.param.shared import (
    HasDistanceMeasure,
    HasFeaturesCol,
    HasMaxIter,
    HasPredictionCol,
    HasSeed,
    HasTol,
    HasWeightCol,
)

if TYPE_CHECKING:
    from typing_extensions import Self

T = TypeVar("T")


def _param(name: str, doc: str, converter: Any) -> Param[Any]:
    return Param(Params._dummy(), name, doc, converter)


class KMeansParams(
    HasFeaturesCol, HasPredictionCol, HasWeightCol, HasDistanceMeasure, HasMaxIter, HasTol, HasSeed
):
    k: Param[int] = _param("k", "the number of centers.", TypeConverters.toInt)
    maxIter = _param("maxIter", "the most passes that move the centers.", TypeConverters.toInt)
    tol = _param(
        "tol",
        "a pass that gains less than this share of the cost is the last.",
        TypeConverters.toFloat,
    )
    effort: Param[float] = _param(
        "effort",
        "the work of the search on the coreset, as in kswap.cluster.",
        TypeConverters.toFloat,
    )

    def __init__(self) -> None:
        super().__init__()
        self._setDefault(k=2, maxIter=3, tol=1e-4, seed=0)

    def getK(self) -> int:
        return self.getOrDefault(self.k)

    def getEffort(self) -> float | None:
        return self._optional(self.effort)

    def setFeaturesCol(self, value: str) -> Self:
        return self._set(featuresCol=value)

    def setPredictionCol(self, value: str) -> Self:
        return self._set(predictionCol=value)

    def _optional(self, param: Param[T]) -> T | None:
        return self.getOrDefault(param) if self.isDefined(param) else None

    def _is_cosine(self) -> bool:
        measure = self.getDistanceMeasure()
        if measure not in ("euclidean", "cosine"):
            raise ValueError(f'distanceMeasure must be "euclidean" or "cosine", got {measure!r}')
        return measure == "cosine"
