"""Checks the names of output files, and writes those files whole or not at all."""

import contextlib
import os
import re
import shutil
import sys
import unicodedata
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from kswap.cli._notes import note
from kswap.cli.formats import _workbook
from kswap.cli.formats._listing import Listing

#: Writes to a file with this suffix.
Writer = Callable[[str, BinaryIO], None]
#: What writes a file, or each file of a folder in turn.
Content = Writer | Iterator[Writer]

#: The names of the files in a folder. A later run replaces those, and no others.
PART, _PARTS = "kswap-{:06}.parquet", re.compile(r"kswap-\d{6,}\.parquet")
FORMATS = ".csv, .tsv, .xlsx, .jsonl, .parquet, .npy, .geojson or .geoparquet"


def suffix_of(target: str | None) -> str:
    return Path(target or "").suffix.lower()


def _is_stream(target: str) -> bool:
    path = Path(target)
    return target == "-" or path.is_fifo() or path.is_char_device() or target.startswith("/dev/std")


def is_folder(target: str | None, by_default: bool) -> bool:
    """The default is for a name without a suffix."""
    if target is None or _is_stream(target):
        return False
    is_bare = by_default and not suffix_of(target)
    return is_bare or target.endswith(("/", os.sep)) or os.path.isdir(target)


def _earlier_parts(folder: Path) -> list[Path]:
    paths = folder.iterdir() if folder.is_dir() else ()
    return [path for path in paths if _PARTS.fullmatch(path.name) and not path.is_dir()]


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


def _check_folder(path: Path, name: str, others: Sequence[str]) -> None:
    if not path.is_dir() and (path.exists() or not path.parent.is_dir()):
        raise ValueError(f"{name} cannot be a folder: it is a file, or its own folder is missing")
    for other in (other for other in others if _PARTS.fullmatch(Path(other).resolve().name)):
        if _are_one_file(Path(other).resolve().parent, path):
            raise ValueError(f"writing {name} would replace {other}; choose another name")
    for part in _earlier_parts(path):
        _check_replaceable(part, os.path.join(name, part.name))


def check(targets: Sequence[str], sources: Sequence[str], folder: str | None = None) -> None:
    """Fails before the search for any reason that writing could be foreseen to.

    The first of the targets may be a `folder`.
    """
    if list(targets).count("-") > 1 or list(sources).count("-") > 1:
        raise ValueError("only one file each can be standard input and standard output")
    taken = [Path(source).resolve() for source in sources if source != "-"]
    if folder is not None:
        taken.append(Path(folder).resolve())
        _check_folder(taken[-1], folder, [*sources, *(targets := targets[1:])])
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


def check_apart(targets: Sequence[str], folder: str | None, listing: Listing) -> None:
    """For a long run: that the next one will not read them, and that they may be made at all."""
    for name in (target for target in targets if not _is_stream(target)):
        path = Path(name, PART.format(0)) if name == folder else Path(name)
        # The shell may have expanded a glob of the files in that folder.
        homes = {Path(file).resolve().parent for file in listing.files if listing.names[1:]}
        if listing.would_hold(path) or path.resolve().parent in (homes if name == folder else ()):
            raise ValueError(
                f"{name} would be read as a part of {listing.name}; write it somewhere else"
            )
        if not os.access(next(filter(Path.is_dir, path.resolve().parents)), os.W_OK):
            raise ValueError(f"{name} cannot be written: its folder is read-only")


def _fill(draft: Path, target: str, suffix: str, writer: Writer) -> None:
    with _errors_naming(target), draft.open("xb") as file:
        writer(suffix, file)
        file.flush()
        os.fsync(file.fileno())


def _move_back(moved: Path, origin: Path) -> None:
    if os.path.lexists(moved) and not os.path.lexists(origin):
        moved.replace(origin)


def _put_folder(draft: Path, path: Path, undo: contextlib.ExitStack) -> None:
    """One that exists keeps its other files. Its earlier parts go into the draft."""
    moves = [(draft, path)]
    if path.exists():
        moves = [(part, draft / f"{part.name}.earlier") for part in _earlier_parts(path)]
        moves += [(part, path / part.name) for part in _earlier_parts(draft)]
    for origin, moved in moves:
        undo.callback(_move_back, moved, origin)
        origin.replace(moved)


def write(outputs: Sequence[tuple[str, Content]]) -> None:
    """No file takes its name until all are complete. A folder must come first."""
    drafts: list[tuple[Path, Path, str]] = []
    try:
        for target, content in outputs:
            suffix, name = suffix_of(target), f".kswap-{uuid.uuid4().hex}"
            if _is_stream(target) and callable(content):
                with (
                    contextlib.nullcontext(sys.stdout.buffer)
                    if target == "-"
                    else open(target, "ab") as stream
                ):
                    content(suffix, stream)
                continue
            path = Path(target).resolve()
            draft = path / name if path.is_dir() else path.with_name(name)
            drafts.append((draft, path, target))
            if not callable(content):
                with _errors_naming(target):
                    draft.mkdir()
                for number, writer in enumerate(content):
                    _fill(draft / PART.format(number), target, ".parquet", writer)
                continue
            _fill(draft, target, suffix, content)
            _check_replaceable(path, target)
            if path.exists():
                shutil.copymode(path, draft)
        with contextlib.ExitStack() as undo:
            for draft, path, target in drafts:
                with _errors_naming(target):
                    if draft.is_dir():
                        _put_folder(draft, path, undo)
                    else:
                        draft.replace(path)
            undo.pop_all()
    finally:
        for draft, _, _ in drafts:
            if draft.is_dir():
                shutil.rmtree(draft)
            draft.unlink(missing_ok=True)
