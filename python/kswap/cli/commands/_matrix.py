"""A table of distances, with a row for each client and a column for each site."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

import kswap
from kswap.cli._notes import note
from kswap.cli._settings import LocateSettings, Reading, Settings
from kswap.cli.columns import _kinds, _links, _space, _values
from kswap.cli.columns._kinds import Kind, Kinds
from kswap.cli.commands._wording import in_file_terms
from kswap.cli.table import _numbers
from kswap.cli.table._column import Column, folded
from kswap.cli.table._numbers import Floats
from kswap.cli.table._table import Table, listed


def with_names(table: Table, reading: Reading) -> Table:
    """A header of numbers is read as data, but is plain to see if the first column repeats it."""
    size = len(table.rows)
    if table.has_header or reading.header is False or not 3 <= size == len(table.columns):
        return table
    corner, *names = (column.take([0]).ids()[0].as_py() for column in table.columns)
    body = table.take(np.arange(1, size))
    if _numbers.is_number(corner) or sorted(names) != sorted(body.columns[0].ids().to_pylist()):
        return table
    for column, name in zip(body.columns, [corner, *names], strict=True):
        column.name = name
    return dataclasses.replace(body, has_header=True)


def _square(table: Table) -> tuple[Column, list[Column]] | None:
    """The column in which each row names a column of its own, and those columns by row."""
    if not table.has_header or not 2 <= len(table.rows) < len(table.columns):
        return None
    by_name = {folded(column.name): column for column in table.columns}
    first = [column for column in table.columns if not column.is_row_number][:2]
    for labels in [*first, *table.columns[:2], *(c for c in table.columns if c.is_index)]:
        # The columns of NPY are called by their numbers, which its values may happen to be.
        if _kinds.structure(labels) or (labels.name.isdecimal() and labels.is_typed()):
            continue
        named = [by_name.get(folded(label), labels) for label in labels.ids().to_pylist()]
        if len({labels, *named}) > len(named):
            return labels, named
    return None


def _has_empty_diagonal(columns: Sequence[Column]) -> bool:
    """Whether each column has 0 or nothing in the row of the same number."""
    return not any(_values.sample(column.take([row])).any() for row, column in enumerate(columns))


def _looks_square(table: Table, taken: Sequence[object]) -> bool:
    """Whether its numbers are laid out as distances are, though no names say so."""
    if not 3 <= len(table.rows) <= len(table.columns):
        return False
    kinds = Kinds(table, taken)
    columns = kinds.of(Kind.NUMBER)
    if len(columns) != len(table.rows) or kinds.plane() or not _has_empty_diagonal(columns):
        return False
    values = np.concatenate([_values.sample(column) for column in columns])
    return bool((values >= 0).all() and 2 * (values > 0).sum() > len(values))


def refuse(table: Table, settings: Settings, taken: Sequence[object]) -> None:
    """Stops before a table of distances is taken for coordinates, unless a flag asks for that."""
    if not any(settings.coordinates) and (_square(table) or _looks_square(table, taken)):
        command = "kswap locate " * (not isinstance(settings, LocateSettings))
        raise ValueError(
            f"{table.name} could be a table of distances or of coordinates; choose with "
            f"{command}--matrix, or --metric euclidean"
            + "; if its first row holds names, pass --header"
            * (not table.has_header)
        )


def _mirrored(values: Floats) -> Floats:
    """A square with both of its triangles, if only one was filled."""
    upper, lower = (bool((np.triu(half, 1) > 0).any()) for half in (values, values.T))
    if upper == lower:
        return values
    note("only one triangle of the distances is filled, so each was taken to hold both ways")
    return np.where(np.tri(len(values), dtype=bool) == lower, values, values.T)


@dataclass
class DistanceMatrix:
    """It offers what a `Network` does."""

    table: Table
    #: The names of the clients, and a column for each site.
    labels: Column | None
    columns: list[Column]
    #: Whether the clients are also the sites. The columns are then in the order of the rows.
    is_square: bool
    #: Whether an empty cell means that the site cannot serve the client.
    missing: bool
    metric = "matrix"

    @classmethod
    def find(
        cls, table: Table, settings: LocateSettings, taken: Sequence[Column | None]
    ) -> "DistanceMatrix | None":
        """The table as one, if `--matrix` says so, or its names and its diagonal do."""
        square = _square(table)
        if not settings.matrix and (
            any(settings.coordinates) or not (square and _has_empty_diagonal(square[1]))
        ):
            refuse(table, settings, taken)
            return None
        kinds = Kinds(table, taken)
        labels, named = square or (kinds.names(), [])
        columns = list(map(table.find, _space.asked_names(table, settings.coordinates)))
        columns = columns or [*named, *kinds.of(Kind.NUMBER, Kind.CODE_OR_NUMBER)]
        columns = [column for column in dict.fromkeys(columns) if column is not labels]
        if not settings.matrix and (rest := columns[len(named) :]):
            note(f"no row is called {listed(rest)}; --matrix takes such columns for sites too")
            columns = named
        if not columns:
            raise ValueError(f"{table.name} has no numeric column of distances")
        table.settle_decimal([*columns, *taken])
        return cls(table, labels, columns, columns == named, settings.drop_missing)

    def _names(self) -> Any:
        return pa.array([column.name for column in self.columns])

    def members(self, side: int) -> Table:
        """A row for each client (0) or for each site (1)."""
        if side == 0 or self.is_square:
            return self.table
        ids, rows = Column("id", self._names(), untyped=True), np.arange(len(self.columns)) + 1
        return dataclasses.replace(self.table, columns=[ids], rows=rows)

    def id_column(self, side: int, table: Table, taken: Sequence[object]) -> Column | None:
        if table is self.table:
            return self.labels
        return _links.id_column(table, "id", Column("", self._names()).keys(), taken)

    @functools.cached_property
    def _distances(self) -> Floats:
        """NaN stands for an empty cell."""
        table = self.table
        values = np.column_stack([table.values(column) for column in self.columns]).astype(float)
        gaps = np.column_stack([table.gaps(column) for column in self.columns])
        if self.is_square:
            np.fill_diagonal(values, np.where(gaps.diagonal(), 0, values.diagonal()))
            values = _mirrored(values)
        for row, at in np.argwhere(~(values >= 0) & ~(gaps & self.missing))[:1]:
            cell = self.columns[at].cell(row)
            hint = "; with --drop-missing, it means that the site cannot serve" * bool(
                gaps[row, at]
            )
            problem = f"{cell!r} is not a distance" if cell.strip() else "the cell is empty"
            raise table.error(row, self.columns[at], problem + hint)
        return values

    def lacking(self, side: int, ids: Column | None) -> NDArray[np.bool_] | None:
        """Whether each client has no distance at all."""
        if side == 1 or not self.missing:
            return None
        return np.asarray(np.isnan(self._distances).all(axis=1))

    def _places(self, sites: Table, ids: Column) -> list[int]:
        """The column of each of the `sites`."""
        places = {folded(column.name): at for at, column in enumerate(self.columns)}
        names = ids.ids().to_pylist()
        for row, name in enumerate(names):
            if folded(name) not in places:
                raise sites.error(row, ids, f"{name!r} is not a column of {self.table.name}")
        return [places[folded(name)] for name in names]

    def problem(self, parties: list[tuple[Table, Any]], **common: Any) -> kswap.Problem:
        """`parties` are the tables of the clients and of the sites, each with its ids."""
        rows = np.searchsorted(self.table.rows, parties[0][0].rows)
        distances = self._distances[rows[:, None], self._places(*parties[1])]
        distances[np.isnan(distances)] = np.inf
        with in_file_terms(clients=parties[0][0], sites=parties[1][0]):
            return kswap.Problem.from_matrix(distances, **common)
