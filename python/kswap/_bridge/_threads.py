"""How many threads a call gets, within the limits of the environment and of threadpoolctl."""

import functools
import os
import threading
from typing import Any

import threadpoolctl

from kswap import _core
from kswap._bridge._fields import Search
from kswap._bridge._scalars import as_count


@functools.lru_cache(maxsize=1)
def _cores_within(affinity: int) -> int:
    """Reading a container's quota takes as long as a small fit, so it waits for a new affinity."""
    return _core.cores()


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return _cores_within(len(os.sched_getaffinity(0)))
    return _core.cores()


#: The limit that each thread has set through threadpoolctl.
_limits: dict[threading.Thread, int] = {}


class _Reading(int):
    """A number of threads, which knows who read it and the limit that they had then.

    threadpoolctl leaves a context by setting the number that it read on entering. That number may
    have been another thread's limit, which must not outlast that thread's own context.
    """

    thread: threading.Thread
    limit: int | None

    def __reduce__(self) -> tuple[type[int], tuple[int]]:
        return int, (int(self),)


class _Controller(threadpoolctl.LibController):
    """Lets `threadpool_limits` reach kswap, with the calls that limit scikit-learn's OpenMP."""

    user_api, internal_api = "openmp", "kswap"
    filename_prefixes, check_symbols = ("_core",), ("kswap_is_loaded",)

    def get_num_threads(self) -> int:
        reading = _Reading(as_threads(None))
        reading.thread = threading.current_thread()
        reading.limit = _limits.get(reading.thread)
        return reading

    def set_num_threads(self, num_threads: int) -> None:
        if not isinstance(num_threads, _Reading):
            _limits[threading.current_thread()] = max(num_threads, 1)
        elif num_threads.limit is None:
            _limits.pop(num_threads.thread, None)
        else:
            _limits[num_threads.thread] = num_threads.limit

    def get_version(self) -> None:
        return None


threadpoolctl.register(_Controller)


def _default() -> int:
    threads = _cores()
    for name in ("OMP_NUM_THREADS", "RAYON_NUM_THREADS"):
        # OpenMP allows a list, one entry for each level of nesting.
        limit = os.environ.get(name, "").partition(",")[0].strip()
        if limit.isdecimal() and int(limit) > 0:
            threads = min(threads, int(limit))
    return threads


def _limit() -> int | None:
    """This thread's own limit, or else the least that another has set."""
    for thread in [thread for thread in _limits.copy() if not thread.is_alive()]:
        _limits.pop(thread, None)
    return _limits.get(threading.current_thread()) or min(_limits.copy().values(), default=None)


def as_threads(n_jobs: Any) -> int:
    """Negative values count down from all cores, as in joblib."""
    if n_jobs is None:
        return min(limit, _cores()) if _limits and (limit := _limit()) else _default()
    count = as_count(n_jobs, "n_jobs", least=-(2**31))
    if count == 0:
        raise ValueError("n_jobs must not be 0; use None for all cores")
    return count if count > 0 else max(1, _cores() + 1 + count)


def plain_search(n_jobs: int | None = None, seed: int = 0) -> Search:
    """For work that needs threads and Ctrl-C, but is no search."""
    return Search(1, None, None, None, seed, as_threads(n_jobs), None)
