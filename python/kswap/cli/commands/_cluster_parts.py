"""`kswap cluster` on Parquet that is read in parts."""

import collections
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

import kswap
import kswap.batches
from kswap.cli import _progress
from kswap.cli._settings import ClusterSettings
from kswap.cli.columns import _points
from kswap.cli.columns._space import Space
from kswap.cli.commands import _cluster, _inputs, _untidy
from kswap.cli.commands._inputs import Rows
from kswap.cli.commands._report import Counts, Result
from kswap.cli.commands._wording import Worded, in_file_terms
from kswap.cli.formats._parts import Parts
from kswap.cli.table._column import Column
from kswap.cli.table._numbers import Floats, Matrix
from kswap.cli.table._table import Table, all_empty


class Fit:
    """The library is given numbers alone, so that cells are read as they are in one file."""

    def __init__(self, settings: ClusterSettings, parts: Parts) -> None:
        self.settings, self.parts, sample = settings, parts, parts.sample()
        self.space, self.weights, _ = _cluster.chosen(settings, sample)
        self.sample = Rows(sample, None, sample)
        self.names = [c.name for c in (*self.space.columns, self.weights) if c is not None]
        #: One row that takes part, whose lists are as long as all must be.
        self.first = self._first()
        self.widths = [_points.width(self.first, c) for c in self._own(self.first)]
        parts.make_room(sum(self.widths))
        self.units = self._scales() if _inputs.is_scaled(self.space.metric, settings) else None
        self.starts = _cluster.starts(settings, self.sample, self.space, self.units, [])
        #: The rows that the current pass has given, and the start and the table of its last parts.
        self.count, self.recent = 0, collections.deque[tuple[int, Table]](maxlen=3)

    def _own(self, table: Table) -> list[Column]:
        by_name = {column.name: column for column in table.columns}
        return [by_name[column.name] for column in self.space.columns]

    def _rows(self, table: Table) -> Rows:
        needed = set(self.names)
        return Rows.of(table, [c for c in table.columns if c.name in needed], self.settings)

    def _first(self) -> Table:
        """Parts are small here, since the size of a row is not yet known."""
        for table, _ in self.parts.read(most_rows=256):
            if len((kept := self._rows(table).table).rows):
                # This names the first row too, if its list is the odd one.
                _points.matrix(kept, self._own(kept), self.space.metric)
                return kept.take([0])
        raise all_empty(self.parts.name)

    def _points(self, table: Table) -> Matrix:
        columns = self._own(table)
        points = _points.matrix(table, columns, self.space.metric)
        if points.shape[1] != sum(self.widths):
            for column, usual in zip(columns, self.widths, strict=True):
                if (found := _points.width(table, column)) != usual:
                    raise table.error(0, column, f"{found} numbers, but other rows have {usual}")
        return points

    def _numbers(self, table: Table) -> tuple[Matrix, Matrix | None]:
        """The points as they are measured, and their weights."""
        points = self._points(table)
        weights = None if self.weights is None else table.amounts(table.find(self.weights.name))
        return points if self.units is None else points / self.units, weights

    def _scales(self) -> Floats:
        """Each part adds its squares about its own mean, and those of that mean."""
        count, origin = 0, self._points(self.first).astype(float)
        mean = squares = np.zeros(sum(self.widths))
        with (
            _progress.bar("standardizing", self.parts.count) as advance,
            np.errstate(over="ignore", invalid="ignore"),
        ):
            for table, _ in self.parts.read(self.names):
                if added := len((kept := self._rows(table).table).rows):
                    points = self._points(kept) - origin
                    shift, share = points.mean(axis=0) - mean, added / (count + added)
                    squares = squares + added * points.var(axis=0) + count * share * shift**2
                    count, mean = count + added, mean + share * shift
                advance(len(table.rows))
        return _inputs.usable(np.sqrt(squares / count))

    def _batches(self) -> Iterator[Any]:
        self.count = 0
        self.recent.clear()
        try:
            for table, _ in self.parts.read(self.names):
                if len((kept := self._rows(table).table).rows) == 0:
                    continue
                points, weights = self._numbers(kept)
                self.recent.append((self.count, dataclasses.replace(kept, columns=[])))
                self.count += len(points)
                lists = pa.FixedSizeListArray.from_arrays(pa.array(points.ravel()), points.shape[1])
                yield pa.table({"X": lists} | ({} if weights is None else {"weights": weights}))
        except ValueError as error:
            raise Worded(error) from None

    def _fitted(self, **request: Any) -> kswap.Solution:
        """The library counts rows through all files, so its errors are given their place."""
        assert isinstance(self.settings.k, int)
        try:
            return kswap.batches.cluster(self._batches, self.settings.k, **request)
        except ValueError as error:
            fault = kswap.Fault.of(error)
            if fault is None or (fault.argument, fault.axis) != ("source", "row"):
                raise
            start, table = [pair for pair in self.recent.copy() if pair[0] <= fault.place][-1]
            words = table.name + fault.before.removeprefix("source")
            raise Worded(f"{words}row {table.rows[fault.place - start]}{fault.after}") from None

    def search(self) -> Result:
        settings, units, metric, sample = self.settings, self.units, self.space.metric, self.sample
        request = {"metric": metric, "power": settings.power, "columns": "X", **settings.search()}
        request["weights"] = None if self.weights is None else "weights"
        del request["gap"]
        given, tables = self.starts
        with in_file_terms(None, X=sample.table, source=sample.table, **tables):
            found = self._fitted(**request, **given)
        assert found.centers is not None
        first, space = Rows(self.first, None, self.first), Space(self._own(self.first), metric)
        centers = _cluster.described(first, space, found.centers, units, settings)
        facts, counts = (
            _cluster.facts_of(metric, units),
            (self.count, self.parts.count - self.count),
        )
        result = Result([found], sample, self.space.columns, self.weights, sample.table, centers)
        return dataclasses.replace(result, facts=facts, counts=Counts(*counts))

    def label(self, found: kswap.Solution, table: Table) -> tuple[Any, Any]:
        """Two columns: the labels, and the distances if they are wanted."""
        if len((rows := self._rows(table)).table.rows) == 0:
            return pa.nulls(len(table.rows), pa.int32()), pa.nulls(len(table.rows), pa.float64())
        assert found.centers is not None
        points, weights = self._numbers(rows.table)
        request: dict[str, Any] = {"metric": self.space.metric, "power": self.settings.power}
        request |= {"weights": weights, "n_jobs": self.settings.threads}
        labels = kswap.assign(points, found.centers, **request)[0]
        if not self.settings.distances:
            return rows.spread(labels), None
        lengths = _untidy.distances(points, found.centers, labels, self.space.metric)
        return rows.spread(labels), rows.lengths(lengths, labels)
