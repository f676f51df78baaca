"""scikit-learn estimators: thin covers over the functions. Import them from `kswap`."""

from kswap.estimators._kmeans import KMeans, KMedians
from kswap.estimators._medoids import KMedoids

__all__ = ["KMeans", "KMedians", "KMedoids"]
