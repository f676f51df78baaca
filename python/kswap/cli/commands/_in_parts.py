"""Runs `cluster` or `assign` on Parquet that is read in parts, and writes the labelled rows."""

import contextlib
import dataclasses
import functools
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import pyarrow as pa

from kswap.cli import _progress
from kswap.cli._notes import note
from kswap.cli._settings import AssignSettings, ClusterSettings, Settings
from kswap.cli.commands import _checks, _delivery
from kswap.cli.commands._assign import Assigner
from kswap.cli.commands._cluster_parts import Fit
from kswap.cli.commands._report import Counts, Result
from kswap.cli.formats import _outputs, _read, _write_parts
from kswap.cli.formats._listing import Listing
from kswap.cli.formats._parts import Part, Parts
from kswap.cli.table._table import Table, all_empty


@contextlib.contextmanager
def _labelled(
    parts: Parts, label: Callable[[Table], tuple[Any, Any]], settings: Settings
) -> Iterator[Iterator[Part]]:
    """One pass, in which each table gains its labels, and their distances if those are wanted."""

    def labelled() -> Iterator[Part]:
        for table, stored in parts.read():
            labels, lengths = label(table)
            table = table.with_column("cluster", labels)
            yield Part(
                table.with_column("distance", lengths) if settings.distances else table, stored
            )
            advance(len(stored))

    with _progress.bar("labelling", parts.count) as advance, warnings.catch_warnings():
        # The library would count them for each part.
        warnings.filterwarnings("ignore", r".* without a position \(")
        yield labelled()


def _content(labelled: Iterator[Part], parts: Parts, settings: Settings) -> _outputs.Content:
    if _checks.writes_folder(settings):
        return _write_parts.to_folder(labelled)
    return functools.partial(_write_parts.to_file, labelled, len(parts.stamps) > 1)


def _cluster(settings: ClusterSettings, parts: Parts) -> Result:
    fit = Fit(settings, parts)
    result = fit.search()
    with _labelled(parts, functools.partial(fit.label, result.solutions[0]), settings) as labelled:
        _delivery.write(result, settings, _content(labelled, parts, settings))
    return result


class _Totals:
    """Of the parts that `assign` has labelled."""

    def __init__(self, assigner: Assigner) -> None:
        self.assigner, self.latest = assigner, list[Result]()
        self.cost, self.rows, self.outliers, self.blanks = 0.0, 0, 0, 0

    def label(self, table: Table) -> tuple[Any, Any]:
        if (result := self.assigner.assign(table)) is None:
            count, numbers = len(table.rows), self.assigner.saved.numbers
            return pa.nulls(count, numbers.data.type), pa.nulls(count, pa.float64())
        [found], self.latest, far = result.solutions, [result], result.facts.get("outliers", 0)
        self.cost, self.rows = self.cost + found.cost, self.rows + len(found.labels)
        self.outliers += far
        self.blanks += int((found.labels < 0).sum()) - far
        added = result.labelled.columns[len(table.columns) :]
        return added[0].data, added[-1].data

    def checked(self, labelled: Iterator[Part], name: str) -> Iterator[Part]:
        """The same parts, which end in an error if all rows were left out."""
        yield from labelled
        if not self.latest:
            raise self.assigner.no_group(name) if self.assigner.by else all_empty(name)

    def result(self, parts: Parts) -> Result:
        [result] = self.latest
        result.solutions = [dataclasses.replace(result.solutions[0], cost=self.cost)]
        result.counts = Counts(self.rows, parts.count - self.rows)
        result.facts |= {"outliers": self.outliers} if "outliers" in result.facts else {}
        if self.blanks:
            rows = f"{self.blanks:,} row{'s' * (self.blanks > 1)}"
            note(f"{parts.name} has {rows} without a position, and so without a label")
        return result


def _assign(settings: AssignSettings, parts: Parts) -> Result:
    totals = _Totals(Assigner(settings, parts.sample()))
    parts.make_room(totals.assigner.places.shape[1])
    with _labelled(parts, totals.label, settings) as labelled:
        labelled = totals.checked(labelled, parts.name)
        if settings.output is not None:
            _outputs.write([(settings.output, _content(labelled, parts, settings))])
        for _ in labelled:
            pass
    return totals.result(parts)


@contextlib.contextmanager
def _ending_in_order() -> Iterator[None]:
    """A scheduler ends a long job by SIGTERM, which would leave the drafts behind."""
    with contextlib.ExitStack() as stack:
        # Only the main thread may ask.
        with contextlib.suppress(ValueError):
            before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            stack.callback(signal.signal, signal.SIGTERM, before)
        yield


def run(settings: Settings) -> None:
    listing = Listing.of(settings.files)
    _checks.check(settings, listing)
    _read.record(listing.name, "Parquet")
    parts = Parts(listing, settings.reading.decimal)
    with _ending_in_order():
        if isinstance(settings, ClusterSettings):
            result = _cluster(settings, parts)
        else:
            assert isinstance(settings, AssignSettings)
            result = _assign(settings, parts)
    _delivery.summarise(result, settings)
