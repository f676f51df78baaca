"""Refuses work that would not fit in memory, before an allocation fails and ends the process."""

import contextlib
import os
import sys
from pathlib import Path

#: Smaller needs are not worth the tenth of a millisecond that looking takes.
WORTH_CHECKING = 2**25
#: The entries that the lists of a search, and of a bound, may hold, and the bytes of each.
SEARCH_ENTRIES, BOUND_ENTRIES, ENTRY = 9e6, 48e6, 28


def _kilobytes(path: str, field: str) -> int:
    return int(Path(path).read_text().split(f"{field}:")[1].split()[0]) * 1024


def available() -> float:
    """Bytes left within the machine's memory, the container's limit and this process's limits."""
    room = [float("inf")]
    unknown = contextlib.suppress(OSError, ValueError, IndexError, AttributeError)
    if sys.platform != "win32":
        with unknown:
            room.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if sys.platform == "linux":
        import resource

        with unknown:
            room.append(sum(_kilobytes("/proc/meminfo", f) for f in ("MemAvailable", "SwapFree")))
        for name in ("memory.max", "memory/memory.limit_in_bytes"):
            with unknown:
                limit = int(Path("/sys/fs/cgroup", name).read_text())
                room.append(limit - _kilobytes("/proc/self/status", "RssAnon"))
        for kind, field in [(resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")]:
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                with unknown:
                    room.append(limit - _kilobytes("/proc/self/status", field))
    return max(min(room), 0)


def require(need: float, what: str, instead: str) -> None:
    if need >= WORTH_CHECKING and need > (room := available()):
        raise ValueError(
            f"{what} needs about {need / 2**20:,.0f} MiB of memory, and the limit here leaves "
            f"{room / 2**20:,.0f} MiB. {instead}"
        )


def require_for_centers(
    shape: tuple[int, ...], k: int, size: int | None, gap: bool, fits: int = 1
) -> None:
    """`size` is the most points that the search runs on, if the caller set it."""
    rows, dim = shape
    k = min(k, rows)
    level = min(rows, size or min(400 * k + 6000, max(2**23 / dim, rows / 16, 4 * k)))
    need = rows * (16 + 4 * fits) + (5 * level + 48 * k) * (dim + 4) * 4
    need += min(rows * 1000, BOUND_ENTRIES) * ENTRY * (gap and dim <= 3)
    instead = "Leave out gap" if gap else "Use a smaller k or coreset_size"
    what = f"k={k} on {rows:,} × {dim:,} points"
    require(need, what, f"{instead}, or summarise the data with a Coreset.")


def require_for_sites(clients: int, sites: int, k: int, gap: bool) -> None:
    entries = clients * sites * min(1, 4 / k)
    need = 150 * clients + 100 * sites + 700 * min(clients, max(500_000, 100 * k))
    need += int(ENTRY * min(entries, BOUND_ENTRIES if gap else SEARCH_ENTRIES))
    instead = "Leave out gap, or merge" if gap else "Merge"
    what = f"choosing among {sites:,} sites for {clients:,} clients"
    require(need, what, f"{instead} nearby clients into weighted ones.")


def require_for_labels(rows: int, bytes_each: int) -> None:
    require(rows * bytes_each, f"labelling {rows:,} rows", "Pass fewer rows at a time.")
