"""k-means for a Spark DataFrame, with the interface of `pyspark.ml`. Needs the `spark` extra."""

try:
    from kswap.spark._kmeans import KMeans, KMeansModel, KMeansSummary
except ImportError as error:
    raise ImportError(
        "kswap.spark needs pyspark 4.1 or later: install kswap with its `spark` extra"
    ) from error

__all__ = ["KMeans", "KMeansModel", "KMeansSummary"]

# Saved stages name their class, so the name must not depend on where its code lives.
KMeans.__module__ = KMeansModel.__module__ = KMeansSummary.__module__ = __name__
