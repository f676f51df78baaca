"""k-means, k-median, k-medoids and facility location by multi-swap local search."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kswap._cluster import cluster
from kswap._solution import Progress, Solution

if TYPE_CHECKING:
    from kswap.estimators import KMeans, KMedians

__all__ = ["KMeans", "KMedians", "Progress", "Solution", "cluster"]


def __getattr__(name: str) -> Any:
    # scikit-learn takes ten times as long to import as the rest, so it waits until it is needed.
    if name in ("KMeans", "KMedians"):
        return getattr(import_module("kswap.estimators"), name)
    if name == "__version__":
        return import_module("importlib.metadata").version("kswap")
    raise AttributeError(f"module 'kswap' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
