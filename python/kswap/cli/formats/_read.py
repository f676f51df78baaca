"""Reads a table. Its content decides the format, so that standard input and odd names work too."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from contextvars import ContextVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from kswap.cli import _memory
from kswap.cli._notes import note
from kswap.cli._settings import Reading
from kswap.cli.columns import _kinds
from kswap.cli.formats import _encoding, _geojson, _ipc, _json_lines, _layers, _npy, _parquet, _text
from kswap.cli.table._column import Column
from kswap.cli.table._table import Dialect, Table

#: The flags that say how to read a file, and those that each format has a use for.
_FLAGS = ("encoding", "delimiter", "decimal", "header")
_USES = {
    "delimited text": _FLAGS,
    "a workbook": ("decimal", "header"),
    "JSON Lines": ("encoding",),
    "Parquet": (),
    "Arrow": (),
    "NPY": (),
    "GeoJSON": ("encoding",),
    _layers.SHAPEFILE: ("encoding",),
    _layers.GEOPACKAGE: (),
}
#: How each binary format starts.
_BINARY = {
    "Parquet": (b"PAR1\x15",),
    "Arrow": (_ipc.FILE, _ipc.STREAM),
    "NPY": (b"\x93NUMPY",),
}
#: A first line of comment is matched too, so that the error is about JSON and not about quotes.
_JSON_LINES = re.compile(rb'\s*(?:(?:#|//|```).*\n)?\{\s*(?:"|\}\s*\{)')
#: For each flag that was given, the name and format of each file that was read under it.
_flagged: ContextVar[dict[str, dict[str, str]]] = ContextVar("flagged")


@contextlib.contextmanager
def noting_unused_flags(reading: Reading) -> Iterator[None]:
    """Warns of each flag for reading that none of the files read meanwhile had a use for."""
    flagged: dict[str, dict[str, str]] = {f: {} for f in _FLAGS if getattr(reading, f) is not None}
    token = _flagged.set(flagged)
    try:
        yield
    finally:
        _flagged.reset(token)
    for flag, files in flagged.items():
        if not any(flag in _USES[kind] for kind in files.values()):
            given = "--no-header" if getattr(reading, flag) is False else f"--{flag}"
            part = "the numbers in " if flag == "decimal" else ""
            named = ", or ".join(f"{name}, which is {kind}" for name, kind in files.items())
            note(f"{given} does not apply to {part}{named}")


def record(name: str, kind: str, flags: Sequence[str] = _FLAGS) -> None:
    """That a file of this format was read under these flags."""
    for flag, files in _flagged.get({}).items():
        if flag in flags:
            files[name] = kind


@contextlib.contextmanager
def errors_naming(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise  # Arrow's is also an ArrowException.
    except (ValueError, TypeError, OSError, EOFError, RecursionError, pa.ArrowException) as error:
        raise ValueError(f"{name} cannot be read: {error}") from None


def _typed(data: bytes, kind: str, name: str, reading: Reading) -> Table:
    """Of a format whose columns have types."""
    columns: list[Column]
    rows: NDArray[np.intp] | None = None
    with errors_naming(name):
        if kind == "JSON Lines":
            columns, rows = _json_lines.read(data)
        elif kind == "GeoJSON":
            columns = _geojson.read(data)
        elif kind in (_layers.SHAPEFILE, _layers.GEOPACKAGE):
            columns = _layers.read(data, name, reading)
        else:
            columns = {"Parquet": _parquet.read, "Arrow": _ipc.read, "NPY": _npy.read}[kind](data)
    if not columns or len(columns[0].data) == 0:
        raise ValueError(f"{name} has no rows of data")
    rows = np.arange(1, len(columns[0].data) + 1) if rows is None else rows
    return Table(name, columns, rows, Dialect(decimal=reading.decimal))


def _parse(path: str, name: str, reading: Reading) -> tuple[Table, str]:
    """The table, and its format."""
    data = _memory.load(path, name)
    if kind := _layers.kind_of(data):
        return _typed(data, kind, name, reading), kind
    if data.startswith(b"PK\x03\x04"):
        from kswap.cli.formats import _sheets

        return _sheets.read(data, name, reading), "a workbook"
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{name} is an old or encrypted workbook; save it as plain xlsx or CSV")
    if reading.sheet is not None:
        raise ValueError(
            f"{name} is not a workbook or a GeoPackage, so it has no {reading.sheet_flag}"
        )
    for kind in (kind for kind, starts in _BINARY.items() if data.startswith(starts)):
        return _typed(data, kind, name, reading), kind
    data, encoding = _encoding.decode(data, name, reading.encoding)
    if _geojson.matches(data):
        return _typed(data, "GeoJSON", name, reading), "GeoJSON"
    if _JSON_LINES.match(data):
        return _typed(data, "JSON Lines", name, reading), "JSON Lines"
    if re.match(rb"\s*\[\s*[\[{]", data):
        raise ValueError(f"{name} is a JSON array; write JSON Lines, with one object on each line")
    return _text.read(data, encoding, name, reading), "delimited text"


def read(path: str, reading: Reading, flags: Sequence[str] = _FLAGS) -> Table:
    """`flags` are those of the `reading` that the user has a say in."""
    name = "standard input" if path == "-" else path
    try:
        table, kind = _parse(path, name, reading)
    except MemoryError:
        raise ValueError(f"{name} cannot be read: it needs more memory than is free") from None
    record(name, kind, flags)
    _kinds.mark_row_numbers(table)
    return table
