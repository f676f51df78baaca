"""Runs a command: checks its flags and targets, reads, fits, writes, and reports."""

import pyarrow as pa

from kswap.cli._settings import AssignSettings, ClusterSettings, LocateSettings, Settings
from kswap.cli.commands import _checks, _delivery, _matrix, _report, _route
from kswap.cli.formats import _maps, _read, _workbook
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


def run(settings: Settings) -> None:
    if settings.threads and settings.threads > 0:
        pa.set_cpu_count(min(settings.threads, pa.cpu_count()))
    with _read.noting_unused_flags(settings.reading):
        if _route.is_read_in_parts(settings):
            from kswap.cli.commands import _in_parts

            _in_parts.run(settings)
            return
        _checks.check(settings)
        _delivery.write(result := _fit(settings), settings)
        _delivery.summarise(result, settings)
