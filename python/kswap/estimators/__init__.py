"""scikit-learn estimators: thin covers over the functions. Import them from `kswap`."""

from kswap.estimators._free import KMeans, KMedians

__all__ = ["KMeans", "KMedians"]
