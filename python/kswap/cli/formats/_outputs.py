"""Checks the names of output files, and writes those files whole or not at all."""

import contextlib
import os
import shutil
import sys
import unicodedata
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from kswap.cli._notes import note
from kswap.cli.formats import _workbook

#: Writes to a file with this suffix.
Writer = Callable[[str, BinaryIO], None]

FORMATS = ".csv, .tsv, .xlsx, .jsonl, .parquet, .npy, .geojson or .geoparquet"


def suffix_of(target: str | None) -> str:
    return Path(target or "").suffix.lower()


def _is_stream(target: str) -> bool:
    path = Path(target)
    return target == "-" or path.is_fifo() or path.is_char_device() or target.startswith("/dev/std")


def _are_one_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    if sys.platform == "darwin":
        # Its usual file system ignores letter case, and how an accent is encoded. `Path` does not.
        one, other = (unicodedata.normalize("NFD", str(p)).casefold() for p in (first, second))
        return one == other
    return first == second


@contextlib.contextmanager
def _errors_naming(target: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, target) from None


def _check_replaceable(path: Path, name: str) -> None:
    """Windows cannot replace a file that is read-only, or that a spreadsheet program has open."""
    if sys.platform == "win32" and path.exists():
        try:
            path.open("r+b").close()
        except PermissionError:
            reason = "it is read-only, or open in another program"
            raise ValueError(f"{name} cannot be written: {reason}") from None


def check(targets: Sequence[str], sources: Sequence[str]) -> None:
    """Fails before the search for any reason that writing could be foreseen to."""
    if list(targets).count("-") > 1 or list(sources).count("-") > 1:
        raise ValueError("only one file each can be standard input and standard output")
    taken = [Path(source).resolve() for source in sources if source != "-"]
    for name in (target for target in targets if not _is_stream(target)):
        path = Path(name).resolve()
        if any(_are_one_file(path, other) for other in taken):
            raise ValueError(f"{name} is already an input or an output; choose another name")
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"{name} cannot be written: it is a folder, or its folder is missing")
        if path.suffix.lower() in (".xls", ".ods", ".json", ".gz", ".shp", ".gpkg"):
            raise ValueError(f"{name} cannot be written: use {FORMATS}")
        if path.suffix.lower() in (".arrow", ".arrows", ".feather", ".ipc"):
            note(f"{name} was written as CSV, since Arrow is only read; .parquet keeps the types")
        if path.suffix.lower() == ".xlsx":
            _workbook.library()
        _check_replaceable(path, name)
        taken.append(path)


def write(outputs: Sequence[tuple[str, Writer]]) -> None:
    """No file takes its name until all are complete."""
    drafts: list[tuple[Path, Path, str]] = []
    try:
        for target, writer in outputs:
            suffix = suffix_of(target)
            if _is_stream(target):
                with (
                    contextlib.nullcontext(sys.stdout.buffer)
                    if target == "-"
                    else open(target, "ab") as stream
                ):
                    writer(suffix, stream)
                continue
            path = Path(target).resolve()
            draft = path.with_name(f".kswap-{uuid.uuid4().hex}")
            drafts.append((draft, path, target))
            with _errors_naming(target), draft.open("xb") as file:
                writer(suffix, file)
                file.flush()
                os.fsync(file.fileno())
            _check_replaceable(path, target)
            if path.exists():
                shutil.copymode(path, draft)
        for draft, path, target in drafts:
            with _errors_naming(target):
                draft.replace(path)
    finally:
        for draft, _, _ in drafts:
            draft.unlink(missing_ok=True)
