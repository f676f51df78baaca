"""The Parquet files that folders and globs stand for."""

import errno
import fnmatch
import glob
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from kswap.cli._notes import note

#: A folder may hold other files, such as notes.
SUFFIXES = (".parquet", ".parq", ".pq")


def is_parquet(path: str) -> bool:
    """By its first bytes. A pipe is not read."""
    if path == "-" or not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(4) == b"PAR1"


def _is_glob(name: str) -> bool:
    return not os.path.lexists(name) and any(sign in name for sign in "*?[")


def are_several(names: Sequence[str]) -> bool:
    """Whether they stand for any number of files, and not for just one."""
    return len(names) > 1 or any(n != "-" and (os.path.isdir(n) or _is_glob(n)) for n in names)


def _is_hidden(name: str) -> bool:
    """As Spark's `_SUCCESS` and `.crc` files are, and drafts."""
    return name.startswith((".", "_")) and "=" not in name and name not in (".", "..")


def _raise(error: OSError) -> None:
    raise error


def _in_folder(folder: str, seen: set[Path]) -> Iterator[str]:
    """The folders that it reads join those that were `seen`."""
    for root, folders, names in os.walk(folder, onerror=_raise, followlinks=True):
        if Path(root).resolve() in seen:
            folders.clear()
            continue
        seen.add(Path(root).resolve())
        if "_delta_log" in folders:
            note(f"{root} is a Delta table, and the files of all its versions were read")
        folders[:] = sorted(name for name in folders if not _is_hidden(name))
        for path in (os.path.join(root, name) for name in names if not _is_hidden(name)):
            # Hive gives its files no suffix, and others add that of their compression.
            if Path(path).suffix.lower() in SUFFIXES or is_parquet(path):
                yield path


def _matches(pattern: Sequence[str], parts: Sequence[str]) -> bool:
    """Whether a glob finds a path, or a folder that holds it."""
    if not pattern or not parts:
        return not pattern
    if pattern[0] == "**":
        return _matches(pattern[1:], parts) or _matches(pattern, parts[1:])
    fits = parts[0] == pattern[0] or fnmatch.fnmatch(parts[0], pattern[0])
    return fits and _matches(pattern[1:], parts[1:])


class Listing(NamedTuple):
    #: As they were given.
    names: Sequence[str]
    files: list[str]
    folders: set[Path]

    @classmethod
    def of(cls, names: Sequence[str]) -> "Listing":
        """The files of each folder or glob are in the order of their paths."""
        files: dict[Path, str] = {}
        folders: set[Path] = set()
        for name in names:
            matches = sorted(glob.glob(name, recursive=True)) if _is_glob(name) else [name]
            if not matches or not os.path.exists(matches[0]):
                raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), name)
            if names[1:] or matches != [name]:
                matches = [match for match in matches if not _is_hidden(Path(match).name)]
            found = (_in_folder(m, folders) if os.path.isdir(m) else [m] for m in matches)
            for path in sorted(path for paths in found for path in paths):
                if Path(path).suffix.lower() not in SUFFIXES and not is_parquet(path):
                    raise ValueError(f"{path} is not Parquet; other formats are read one at a time")
                files.setdefault(Path(path).resolve(), path)
        listing = cls(names, list(files.values()), folders)
        if not files:
            raise ValueError(f"{listing.name} has no Parquet file")
        return listing

    @property
    def name(self) -> str:
        """What messages call all of them."""
        return self.names[0] + f" (and {len(self.names) - 1:,} more)" * (len(self.names) > 1)

    def would_hold(self, path: Path) -> bool:
        """Whether a new file there would lie in one of the folders, or match one of the globs."""
        path, globs = path.resolve(), filter(_is_glob, self.names)
        return not self.folders.isdisjoint(path.parents) or any(
            _matches(Path(os.path.realpath(name)).parts, path.parts) for name in globs
        )
