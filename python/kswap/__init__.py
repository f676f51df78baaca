"""k-means, k-median, k-medoids and facility location by multi-swap local search."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kswap._api._assign import assign
from kswap._api._choice import Choice
from kswap._api._choose import choose_k
from kswap._api._clustering import cluster, cluster_groups, cluster_many, sweep
from kswap._api._coreset import Coreset
from kswap._api._cover import cover, k_center
from kswap._api._groups import Groups
from kswap._api._memory import require_memory
from kswap._api._nearest import nearest
from kswap._api._paper import candidate_centers, rho_swap
from kswap._api._problem import Problem
from kswap._api._silhouette import silhouette
from kswap._api._solution import Group, Solution
from kswap._api._solve import solve
from kswap._bridge._callbacks import Progress
from kswap._bridge._errors import Fault
from kswap._storage._files import load

if TYPE_CHECKING:
    from kswap import batches as batches
    from kswap import dask as dask
    from kswap import geo as geo
    from kswap import plot as plot
    from kswap import spark as spark
    from kswap.estimators import KMeans, KMedians, KMedoids

__all__ = [
    "Choice",
    "Coreset",
    "Fault",
    "Group",
    "Groups",
    "KMeans",
    "KMedians",
    "KMedoids",
    "Problem",
    "Progress",
    "Solution",
    "assign",
    "candidate_centers",
    "choose_k",
    "cluster",
    "cluster_groups",
    "cluster_many",
    "cover",
    "k_center",
    "load",
    "nearest",
    "require_memory",
    "rho_swap",
    "silhouette",
    "solve",
    "sweep",
]


def __getattr__(name: str) -> Any:
    # scikit-learn takes ten times as long to import as the rest, so it waits until it is needed.
    if name in ("KMeans", "KMedians", "KMedoids"):
        return getattr(import_module("kswap.estimators"), name)
    if name in ("batches", "dask", "geo", "plot", "spark"):
        return import_module(f"kswap.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("kswap")
    raise AttributeError(f"module 'kswap' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
