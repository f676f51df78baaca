"""How many threads a call gets, within the limits of the environment and of threadpoolctl."""

import functools
import os
from typing import Any

import threadpoolctl

from kswap import _core
from kswap._arrays import as_count

_cores = functools.cache(_core.cores)


class _Controller(threadpoolctl.LibController):
    """Lets `threadpool_limits` reach kswap, with the calls that limit scikit-learn's OpenMP."""

    user_api, internal_api = "openmp", "kswap"
    filename_prefixes, check_symbols = ("_core",), ("kswap_is_loaded",)
    limit: int | None = None

    def get_num_threads(self) -> int:
        return as_threads(None)

    def set_num_threads(self, num_threads: int) -> None:
        # Leaving a context sets the number that was read on entering it.
        _Controller.limit = None if num_threads == _default() else max(num_threads, 1)

    def get_version(self) -> None:
        return None


threadpoolctl.register(_Controller)


def _default() -> int:
    names = ("OMP_NUM_THREADS", "RAYON_NUM_THREADS")
    # OpenMP allows a list, one entry for each level of nesting.
    limits = [os.environ.get(name, "").partition(",")[0].strip() for name in names]
    return min([_cores(), *(int(n) for n in limits if n.isdecimal() and int(n) > 0)])


def as_threads(n_jobs: Any) -> int:
    """Negative values count down from all cores, as in joblib."""
    if n_jobs is None:
        return min(_Controller.limit or _default(), _cores())
    count = as_count(n_jobs, "n_jobs", least=-(2**31))
    if count == 0:
        raise ValueError("n_jobs must not be 0; use None for all cores")
    return count if count > 0 else max(1, _cores() + 1 + count)
