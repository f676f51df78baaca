"""The distances of `--pairs` and `--edges`, and the clients and sites that they name."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

import kswap
from kswap.cli._notes import note
from kswap.cli._settings import LocateSettings
from kswap.cli.columns import _links
from kswap.cli.commands._wording import in_file_terms
from kswap.cli.formats import _read
from kswap.cli.table._column import Column
from kswap.cli.table._numbers import Floats
from kswap.cli.table._table import Table


def _ids(table: Table, column: Column) -> Any:
    ids = column.keys()
    if (row := pc.index(ids, "").as_py()) >= 0:
        raise table.error(row, column, "the cell is empty")
    return ids


def _joined(parts: Sequence[Any]) -> Any:
    return pa.chunked_array([chunk for ids in parts for chunk in ids.chunks]).combine_chunks()


def _amounts(settings: LocateSettings) -> list[list[str | None]]:
    """The names of the columns that describe the clients, and of those that describe the sites."""
    return [[*settings.of_clients().values()], [*settings.of_sites().values(), settings.fixed]]


@dataclass
class Network:
    #: "pairs" or "edges".
    metric: str
    table: Table
    #: From, to and length, and the ids in the first two.
    columns: list[Column]
    ends: list[Any]
    #: Whether each row has all three, and the lengths of those that do.
    complete: NDArray[np.bool_]
    lengths: Floats
    settings: LocateSettings

    @classmethod
    def read(cls, settings: LocateSettings) -> "Network":
        reading = (
            settings.reading if settings.file is None else settings.reading._replace(sheet=None)
        )
        table = _read.read(settings.pairs or settings.edges or "", reading)
        sides = zip((settings.file, settings.sites), _amounts(settings), strict=True)
        taken = [table.named(n) for file, names in sides if not file for n in names if n]
        asked = settings.source, settings.target, settings.length
        columns = _links.choose(table, asked, taken, bool(settings.pairs or settings.directed))
        table.settle_decimal([columns[2], *taken])
        ends = [c.keys() if settings.drop_missing else _ids(table, c) for c in columns[:2]]
        lengths = dataclasses.replace(table, columns=columns[2:])
        complete = np.ones(len(table.rows), bool)
        if settings.drop_missing:
            blank = [pc.equal(ids, "").to_numpy() for ids in ends]
            complete = table.without([*blank, table.gaps(columns[2])])
            lengths = lengths.take(np.flatnonzero(complete))
        values = lengths.amounts(lengths.columns[0], infinite=True).astype(float)
        metric = "pairs" if settings.pairs else "edges"
        return cls(metric, table, columns, ends, complete, values, settings)

    def _sides(self, side: int) -> list[Any]:
        """The ends that hold the clients (0) or the sites (1)."""
        return self.ends if self.metric == "edges" else [self.ends[side]]

    def _nodes(self, side: int) -> Any:
        """The ids of those that have a length, in the order of the file."""
        return pc.unique(_joined([ids.filter(self.complete) for ids in self._sides(side)]))

    def _named(self, side: int) -> Any:
        """The ids of all, whether or not they have a length."""
        ids = pc.unique(_joined(self._sides(side)))
        return ids.filter(pc.not_equal(ids, ""))

    def _first_rows(self, side: int) -> NDArray[np.intp]:
        """For each id its first row with a length, or else its first row. They are in order."""
        ids = _joined(self._sides(side))
        rows = np.argsort(~np.resize(self.complete, len(ids)), kind="stable")
        return np.sort(rows[pc.index_in(self._named(side), ids.take(rows)).to_numpy()])

    def members(self, side: int) -> Table:
        """A row for each client or site: its id and, of pairs, the columns that flags name."""
        first = self._first_rows(side)
        nodes = _joined(self._sides(side)).take(first)
        if self.metric == "edges":
            ids = Column("id", nodes, untyped=True)
            return dataclasses.replace(self.table, columns=[ids], rows=np.arange(1, len(nodes) + 1))
        owners = pc.index_in(self.ends[side], nodes).fill_null(0).to_numpy()
        found = (self.table.named(name) for name in _amounts(self.settings)[side] if name)
        columns = list(dict.fromkeys([self.columns[side], *filter(None, found)]))
        for column in columns[1:]:
            cells = column.ids()
            differs = pc.not_equal(cells, cells.take(first[owners])).to_numpy() & self.complete
            for row in np.flatnonzero(differs)[:1]:
                problem = f"{nodes[owners[row]].as_py()!r} has another value in an earlier row"
                raise self.table.error(row, column, problem)
        return dataclasses.replace(self.table, columns=columns).take(first)

    def id_column(self, side: int, table: Table, taken: Sequence[object]) -> Column:
        """What names the rows of the table of the clients or of the sites."""
        return _links.id_column(table, self.columns[side].name, self._named(side), taken)

    def lacking(self, side: int, ids: Column | None) -> NDArray[np.bool_] | None:
        """Whether each row has no id, or only pairs without a length."""
        if ids is None or not self.settings.drop_missing:
            return None
        cells = ids.keys()
        known = pc.or_(pc.is_in(cells, self._named(side)), pc.equal(cells, ""))
        return np.asarray(pc.and_not(known, pc.is_in(cells, self._nodes(side))))

    def _places(self, side: int, table: Table, column: Column) -> Any:
        """Where each row's id stands among the nodes."""
        ids = _ids(table, column)
        places = pc.index_in(ids, self._nodes(side))
        if (row := pc.index(places.is_null(), True).as_py()) >= 0:
            raise table.error(row, column, f"{ids[row].as_py()!r} is not in {self.table.name}")
        if self.metric == "pairs":
            first = pc.index_in(ids, ids.combine_chunks()).to_numpy()
            for row in np.flatnonzero(first != np.arange(len(first)))[:1]:
                raise table.error(row, column, f"{ids[row].as_py()!r} is also in an earlier row")
        return places.to_numpy()

    def problem(self, parties: list[tuple[Table, Any]], **common: Any) -> kswap.Problem:
        """`parties` are the tables of the clients and of the sites, each with its ids."""
        from scipy.sparse import coo_array

        clients, sites = (self._places(side, *party) for side, party in enumerate(parties))
        is_graph = self.metric == "edges"
        known = [self._nodes(0)] * 2 if is_graph else [_ids(*p).combine_chunks() for p in parties]
        tails, heads = (
            pc.index_in(ids, nodes).fill_null(-1).to_numpy()[self.complete]
            for ids, nodes in zip(self.ends, known, strict=True)
        )
        listed = (tails >= 0) & (heads >= 0)
        if not listed.all():
            note(f"{(~listed).sum():,} pairs were left out, whose client or site is not listed")
        listed &= self.lengths < np.inf
        links = coo_array(
            (self.lengths[listed], (tails[listed], heads[listed])), tuple(map(len, known))
        )
        tables = {"clients": parties[0][0], "sites": parties[1][0]}
        with in_file_terms(lambda node: repr(known[0][node].as_py()), **tables):
            if not is_graph:
                return kswap.Problem.from_matrix(links, **common)
            return kswap.Problem.from_graph(
                links, clients=clients, sites=sites, directed=self.settings.directed, **common
            )
