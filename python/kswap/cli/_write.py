"""Writes tables and pictures, whole or not at all."""

import codecs
import contextlib
import dataclasses
import json
import os
import shutil
import sys
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kswap.cli import _numbers, _parquet, _workbook
from kswap.cli._column import Column, folded, holds
from kswap.cli._table import Table, claim

#: Writes to a file with this suffix.
Writer = Callable[[str, BinaryIO], None]

#: Rows that are turned into text at a time.
BATCH = 1 << 15
FORMATS = ".csv, .tsv, .xlsx, .jsonl, .parquet or .npy"


def suffix_of(target: str | None) -> str:
    return Path(target or "").suffix.lower()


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
        if path.suffix.lower() in (".xls", ".ods", ".json", ".gz"):
            raise ValueError(f"{name} cannot be written: use {FORMATS}")
        if path.suffix.lower() == ".xlsx":
            _workbook.library()
        taken.append(path)


def _is_stream(target: str) -> bool:
    path = Path(target)
    return target == "-" or path.is_fifo() or path.is_char_device() or target.startswith("/dev/std")


def _fields(column: Column, delimiter: str, decimal: str) -> Any:
    """Its cells as they stand in a line of text."""
    cells = column.cells()
    if column.is_typed():
        cells = cells if decimal == "." else pc.replace_substring(cells, ".", decimal)
    elif holds(cells, "=+-@\t\r") and not _are_plain_numbers(cells):
        # A spreadsheet would take these for formulas.
        risky = pc.match_substring_regex(cells, r"^ *[=+\-@\t\r]")
        number = pc.match_substring_regex(cells, rf"^\s*{_numbers.NUMBER}\s*$")
        cells = pc.if_else(
            pc.and_not(risky, number), pc.binary_join_element_wise("'", cells, ""), cells
        )
    if not holds(cells, f'{delimiter}"\r\n'):
        return cells
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(cells, '"', '""'), '"', "")
    needs = pc.or_(pc.match_substring(cells, delimiter), pc.match_substring_regex(cells, '["\r\n]'))
    return pc.if_else(needs, quoted, cells)


def _are_plain_numbers(cells: Any) -> bool:
    try:
        return bool(pc.all(pc.is_finite(cells.cast(pa.float64()))).as_py())
    except pa.ArrowInvalid:
        return False


def _text(table: Table, suffix: str, file: BinaryIO) -> None:
    """Arrow's own writer would put every cell of text in quotes."""
    delimiter = "\t" if suffix == ".tsv" else table.dialect.delimiter
    delimiter = "," if suffix == ".csv" and delimiter == "\t" else delimiter
    decimal = table.dialect.decimal or "."
    names = _fields(Column("", [column.name for column in table.columns]), delimiter, decimal)
    file.write(codecs.encode(delimiter.join(names.to_pylist()) + "\r\n", table.dialect.encoding))
    for start in range(0, len(table.rows), BATCH):
        parts = (Column("", c.data[start : start + BATCH].combine_chunks()) for c in table.columns)
        fields = (_fields(part, delimiter, decimal) for part in parts)
        lines = pc.binary_join_element_wise(*fields, delimiter).cast(pa.binary())
        file.write(b"\r\n".join([*lines.to_pylist(), b""]))


def _json_values(table: Table, column: Column) -> Any:
    data = table.typed(column)
    if pa.types.is_floating(data.type):
        values = table.values(Column("", data)).astype(float)
        return pa.array(values, mask=~np.isfinite(values))
    return (
        pc.if_else(data.is_null(), None, column.cells())
        if pa.types.is_temporal(data.type)
        else data
    )


def _distinct(table: Table, convert: Callable[[Column], Any]) -> list[Column]:
    """The columns with their values converted, and no two under one name."""
    taken = {folded(column.name) for column in table.columns}
    named: dict[str, Column] = {}
    for column in table.columns:
        name = claim(column.name, taken) if column.name in named else column.name
        named[name] = dataclasses.replace(column, name=name, data=convert(column))
    return list(named.values())


def table_to(table: Table, suffix: str, file: BinaryIO) -> None:
    if suffix in (".parquet", ".pq"):
        _parquet.write(_distinct(table, table.typed), file)
    elif suffix in (".jsonl", ".ndjson"):
        encode = json.JSONEncoder(ensure_ascii=False, default=str).encode
        columns = _distinct(table, lambda column: _json_values(table, column))
        for batch in pa.table({c.name: c.data for c in columns}).to_batches(BATCH):
            file.write("".join(encode(row) + "\n" for row in batch.to_pylist()).encode())
    elif suffix == ".xlsx":
        _workbook.write(table, file)
    elif suffix == ".npy":
        columns = [Column(column.name, table.typed(column)) for column in table.columns]
        values = [table.values(c) if c.is_typed() else table.numbers(c) for c in columns]
        np.save(file, np.column_stack(values))
    else:
        _text(table, suffix, file)


def write(outputs: Sequence[tuple[str, Writer]]) -> None:
    """No file takes its name until all are complete."""
    drafts: list[tuple[Path, Path]] = []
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
            drafts.append((draft, path))
            try:
                with draft.open("xb") as file:
                    writer(suffix, file)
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
