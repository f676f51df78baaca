"""Refuses work that would not fit in memory, before an allocation fails and ends the process."""

from kswap._core import require_memory as require

__all__ = ["require"]

#: The entries that the lists of a search, and of a bound, may hold, and the bytes of each.
SEARCH_ENTRIES, BOUND_ENTRIES, ENTRY = 9e6, 48e6, 28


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


def require_for_table(rows: int, columns: int) -> None:
    what = f"a table of {rows:,} × {columns:,} distances"
    require(12 * rows * columns, what, "Pass fewer rows at a time.")
