"""Writes the files of a result, and prints its summary."""

import functools
import sys
from typing import BinaryIO

import numpy as np

from kswap.cli._settings import Coordinates, FitSettings, Settings
from kswap.cli.commands import _report
from kswap.cli.commands._report import Result
from kswap.cli.formats import _maps, _outputs, _write
from kswap.cli.table._table import Table


def _table_to(table: Table, asked: Coordinates, suffix: str, file: BinaryIO) -> None:
    table = _maps.located(table, asked, suffix) if suffix in _maps.SUFFIXES else table
    _write.table_to(table, suffix, file)


def _fitted(settings: Settings) -> tuple[bool, str | None]:
    """Whether there are several k, and the file for the centers."""
    if isinstance(settings, FitSettings):
        return isinstance(settings.k, list), settings.centers
    return False, None


def write(result: Result, settings: Settings, rows: _outputs.Content | None = None) -> None:
    """`rows` takes the place of the labelled table."""
    (swept, saved), numbers = _fitted(settings), np.arange(len(result.centers.rows))
    centers = result.centers.with_column("cluster", numbers % result.solutions[0].k, first=True)
    rows = rows or functools.partial(_table_to, result.labelled, settings.coordinates)
    outputs: list[tuple[str | None, _outputs.Content]] = [
        (settings.output, rows),
        (saved, functools.partial(_table_to, centers, settings.coordinates)),
        (settings.plot, functools.partial(_report.picture, result, swept)),
    ]
    _outputs.write([(target, writer) for target, writer in outputs if target is not None])


def summarise(result: Result, settings: Settings) -> None:
    swept, saved = _fitted(settings)
    if settings.drop_missing:
        result.facts |= _report.left_out(result)
    stream = sys.stderr if "-" in (settings.output, saved) else sys.stdout
    summary = (_report.as_json if settings.json else _report.as_text)(result, swept)
    encoding = stream.encoding or "utf-8"
    print(summary.encode(encoding, "replace").decode(encoding), file=stream)
