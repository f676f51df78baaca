"""Reads a table in any format, and writes tables whole or not at all."""

import contextlib
import csv
import gzip
import io
import os
import shutil
import sys
import uuid
import zlib
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from kswap.cli import _numbers, _text
from kswap.cli._table import Column, Table

#: What makes a spreadsheet take a cell for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_PARQUET = (".parquet", ".pq")


def _pyarrow() -> Any:
    try:
        import pyarrow.parquet
    except ImportError:
        raise ValueError("Parquet needs pyarrow: install kswap with its `cli` extra") from None
    return pyarrow


def _read_npy(data: bytes) -> list[Column]:
    array = np.load(io.BytesIO(data), allow_pickle=False)
    if array.ndim not in (1, 2) or (array.dtype.names and array.ndim != 1):
        raise ValueError(f"its shape is {array.shape}, not rows and columns")
    if array.dtype.names:
        return [Column(name, array[name]) for name in array.dtype.names]
    array = array.astype(array.dtype.newbyteorder("="), copy=False)
    return [Column(str(place + 1), values) for place, values in enumerate(np.atleast_2d(array.T))]


def _read_parquet(data: bytes) -> list[Column]:
    pyarrow = _pyarrow()
    table = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data)).read(use_threads=False)
    return [Column(*pair) for pair in zip(table.column_names, table.columns, strict=True)]


def read(path: str, options: Namespace) -> Table:
    """The content decides the format, so that standard input and odd names work too."""
    name = "standard input" if path == "-" else path
    data = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{name} is a workbook or an archive; save the sheet as CSV")
    try:
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
        binary = (
            _read_npy
            if data.startswith(b"\x93NUMPY")
            else _read_parquet
            if data.startswith(b"PAR1\x15")
            else None
        )
        columns = binary(data) if binary else None
    except (ValueError, OSError, EOFError, NotImplementedError, zlib.error) as error:
        raise ValueError(f"{name} cannot be read: {error}") from None
    if columns is None:
        return _text.read(data, name, options)
    if not columns or len(columns[0].data) == 0:
        raise ValueError(f"{name} has no rows of data")
    return Table(name, columns, range(1, len(columns[0].data) + 1))


def check_targets(targets: Sequence[str], sources: Sequence[str]) -> None:
    """Fails before the search for any reason that writing could be foreseen to."""
    if list(targets).count("-") > 1 or list(sources).count("-") > 1:
        raise ValueError("only one file each can be standard input and standard output")
    taken = [Path(source).resolve() for source in sources if source != "-"]
    for name in (target for target in targets if not _is_stream(target)):
        path = Path(name).resolve()
        if any(
            path == other or (path.exists() and other.exists() and path.samefile(other))
            for other in taken
        ):
            raise ValueError(f"{name} is already an input or an output; choose another name")
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"{name} cannot be written: it is a folder, or its folder is missing")
        if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".json", ".gz"):
            raise ValueError(f"{name} cannot be written: use .csv, .tsv, .parquet or .npy")
        if path.suffix.lower() in _PARQUET:
            _pyarrow()
        taken.append(path)


def _is_stream(target: str) -> bool:
    path = Path(target)
    return target == "-" or path.is_fifo() or path.is_char_device() or target.startswith("/dev/std")


def _defused(cell: str) -> str:
    risky = cell.lstrip(" ").startswith(_FORMULA_STARTS) and not _numbers.is_number(cell)
    return f"'{cell}" if risky else cell


def _write(table: Table, suffix: str, file: BinaryIO) -> None:
    if suffix in _PARQUET:
        pyarrow = _pyarrow()
        names = [column.name for column in table.columns]
        pyarrow.parquet.write_table(
            pyarrow.table([c.data for c in table.columns], names=names), file
        )
        return
    if suffix == ".npy":
        np.save(file, np.column_stack([table.numbers(column) for column in table.columns]))
        return
    delimiter = "\t" if suffix == ".tsv" else table.dialect.delimiter
    delimiter = "," if suffix == ".csv" and delimiter == "\t" else delimiter

    def cells(column: Column) -> list[str]:
        if column.typed() is None:
            return [_defused(cell) for cell in column.texts()]
        return [cell.replace(".", table.dialect.decimal or ".") for cell in column.texts()]

    text = io.TextIOWrapper(file, encoding=table.dialect.encoding, newline="")
    try:
        # With these line ends, every version of the csv module quotes a cell that holds either.
        writer = csv.writer(text, delimiter=delimiter, lineterminator="\r\n")
        writer.writerow(_defused(column.name) for column in table.columns)
        writer.writerows(zip(*map(cells, table.columns), strict=True))
    finally:
        text.detach()


def write(outputs: Sequence[tuple[str, Table]]) -> None:
    """No file takes its name until all are complete."""
    drafts: list[tuple[Path, Path]] = []
    try:
        for target, table in outputs:
            suffix = Path(target).suffix.lower()
            if _is_stream(target):
                with (
                    contextlib.nullcontext(sys.stdout.buffer)
                    if target == "-"
                    else open(target, "ab") as stream
                ):
                    _write(table, suffix, stream)
                continue
            path = Path(target).resolve()
            draft = path.with_name(f".kswap-{uuid.uuid4().hex}")
            drafts.append((draft, path))
            try:
                with draft.open("xb") as file:
                    _write(table, suffix, file)
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                raise OSError(error.errno, error.strerror, target) from None
            if path.exists():
                shutil.copymode(path, draft)
        for draft, path in drafts:
            draft.replace(path)
    finally:
        for draft, _ in drafts:
            draft.unlink(missing_ok=True)
