"""Whether an input is read whole or in parts."""

import os

from kswap.cli import _memory
from kswap.cli._settings import LocateSettings, Settings
from kswap.cli.commands import _checks
from kswap.cli.formats import _listing

#: A fit in memory may take so many times the bytes of its rows, and so many more for each row.
COPIES, PER_ROW = 6, 128
#: A file is not looked into if it could take so many times its size.
SMALL = 10**6


def _is_too_large(path: str, settings: Settings) -> bool:
    if not _listing.is_parquet(path) or _memory.fits(SMALL * (stored := os.path.getsize(path))):
        return False
    from kswap.cli.formats import _parts

    try:
        rows, size = _parts.size_of(path)
    except ValueError:
        # Either reader will say what is wrong with it.
        return not _memory.fits(stored)
    if _checks.needing_all_rows(settings):
        # Only the whole table will do, so that is tried without a margin.
        return not _memory.fits(stored) or not _memory.fits(rows * size / 2)
    return not _memory.fits(stored + rows * (COPIES * size + PER_ROW))


def is_read_in_parts(settings: Settings) -> bool:
    if not isinstance(settings, LocateSettings):
        return _listing.are_several(settings.files) or _is_too_large(settings.files[0], settings)
    for name in (settings.file, settings.sites, settings.pairs, settings.edges):
        if name is not None and _listing.are_several([name]):
            raise ValueError(
                f"{name} is not one file, and kswap locate needs all rows at once; only cluster "
                "and assign read a folder or a glob"
            )
    return False
