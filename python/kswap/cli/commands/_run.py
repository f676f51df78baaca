"""Runs a command: checks its flags and targets, reads, fits, writes, and reports."""

import functools
import sys
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from kswap.cli._settings import (
    AssignSettings,
    ClusterSettings,
    Coordinates,
    FitSettings,
    LocateSettings,
    Settings,
)
from kswap.cli.commands import _checks, _matrix, _report
from kswap.cli.formats import _maps, _outputs, _read, _workbook, _write
from kswap.cli.formats._outputs import suffix_of
from kswap.cli.table._table import Table


def _input(path: str, settings: Settings) -> Table:
    """Fails before the search if `-o` cannot hold it."""
    table = _matrix.with_names(_read.read(path, settings.reading), settings.reading)
    if (suffix := suffix_of(settings.output)) == ".xlsx":
        _workbook.check(table)
    if suffix in _maps.SUFFIXES:
        _maps.located(table, settings.coordinates, suffix)
    return table


def _fit(settings: Settings) -> _report.Result:
    """Each command is imported only when it runs, so that the others start sooner."""
    if isinstance(settings, ClusterSettings):
        from kswap.cli.commands._cluster import cluster

        return cluster(settings, _input(settings.file, settings))
    if isinstance(settings, AssignSettings):
        from kswap.cli.commands._assign import assign

        return assign(settings, _input(settings.file, settings))
    from kswap.cli.commands._locate import locate

    assert isinstance(settings, LocateSettings)
    return locate(settings, None if settings.file is None else _input(settings.file, settings))


def _table_to(table: Table, asked: Coordinates, suffix: str, file: BinaryIO) -> None:
    table = _maps.located(table, asked, suffix) if suffix in _maps.SUFFIXES else table
    _write.table_to(table, suffix, file)


def _deliver(result: _report.Result, settings: Settings) -> None:
    """Writes the files, and prints the summary."""
    k, saved = (settings.k, settings.centers) if isinstance(settings, FitSettings) else (0, None)
    swept, numbers = isinstance(k, list), np.arange(len(result.centers.rows))
    centers = result.centers.with_column("cluster", numbers % result.solutions[0].k, first=True)
    outputs: list[tuple[str | None, _outputs.Writer]] = [
        (settings.output, functools.partial(_table_to, result.labelled, settings.coordinates)),
        (saved, functools.partial(_table_to, centers, settings.coordinates)),
        (settings.plot, functools.partial(_report.picture, result, swept)),
    ]
    _outputs.write([(target, writer) for target, writer in outputs if target is not None])
    if settings.drop_missing:
        result.facts |= _report.left_out(result)
    stream = sys.stderr if "-" in (settings.output, saved) else sys.stdout
    summary = (_report.as_json if settings.json else _report.as_text)(result, swept)
    encoding = stream.encoding or "utf-8"
    print(summary.encode(encoding, "replace").decode(encoding), file=stream)


def run(settings: Settings) -> None:
    _checks.check(settings)
    if settings.threads and settings.threads > 0:
        pa.set_cpu_count(min(settings.threads, pa.cpu_count()))
    with _read.noting_unused_flags(settings.reading):
        _deliver(_fit(settings), settings)
