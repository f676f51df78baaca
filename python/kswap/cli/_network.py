"""The distances of `--pairs` and `--edges`, and the clients and sites that they name."""

import dataclasses
import unicodedata
import warnings
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import kswap
from kswap._fields import Floats
from kswap.cli import _read
from kswap.cli._column import Column
from kswap.cli._inputs import Rows
from kswap.cli._table import Table


def _ids(table: Table, column: Column) -> Any:
    ids = column.ids()
    if not pc.all(pc.string_is_ascii(ids)).as_py():
        # Older versions of Arrow cannot compose accents.
        distinct = pc.unique(ids)
        composed = [unicodedata.normalize("NFC", id) for id in distinct.to_pylist()]
        ids = pa.chunked_array([composed]).take(pc.index_in(ids, distinct))
    if (row := pc.index(ids, "").as_py()) >= 0:
        raise table.error(row, column, "the cell is empty")
    return ids


@dataclass
class Network:
    table: Table
    #: From, to and length, and the ids in the first two.
    columns: list[Column]
    ends: list[Any]
    lengths: Floats
    is_graph: bool
    directed: bool

    @classmethod
    def read(cls, options: Namespace) -> "Network":
        sheet = options.sheet if options.file is None else None
        whole = _read.read(options.pairs or options.edges, options, sheet=sheet)
        named = [
            None if name is None else whole.find(name)
            for name in (options.source, options.target, options.length)
        ]
        others = (
            c for c in whole.columns if c not in named and not (c.is_index and whole.columns[3:])
        )
        columns = [
            column for column in (column or next(others, None) for column in named) if column
        ]
        if len(columns) < 3:
            raise ValueError(f"{whole.name} needs three columns: from, to and length")
        roles = options.weights, options.demands, options.opening_costs, options.capacities
        whole.settle_decimal([columns[2], *(whole.named(name) for name in roles if name)])
        rows = Rows.of(whole, columns[2:], options)
        table, columns = rows.table, list(map(rows.own, columns))
        ends = [_ids(table, column) for column in columns[:2]]
        lengths = table.amounts(columns[2], infinite=True).astype(float)
        return cls(table, columns, ends, lengths, options.edges is not None, options.directed)

    def nodes(self, side: int) -> Any:
        """The ids of the clients (0) or of the sites (1), in the order of the file."""
        ends = self.ends if self.is_graph else [self.ends[side]]
        return pc.unique(pa.chunked_array([chunk for ids in ends for chunk in ids.chunks]))

    def members(self, side: int, wanted: Sequence[str | None]) -> Table:
        """A row for each client or site: its id and, of pairs, any `wanted` columns."""
        nodes = self.nodes(side)
        if self.is_graph:
            ids = Column("id", nodes, untyped=True)
            return dataclasses.replace(self.table, columns=[ids], rows=np.arange(1, len(nodes) + 1))
        first = pc.index_in(nodes, self.ends[side].combine_chunks()).to_numpy()
        owners = pc.index_in(self.ends[side], nodes).to_numpy()
        found = (self.table.named(name) for name in wanted if name is not None)
        columns = list(dict.fromkeys([self.columns[side], *filter(None, found)]))
        for column in columns[1:]:
            cells = column.ids()
            if (row := pc.index(pc.equal(cells, cells.take(first[owners])), False).as_py()) >= 0:
                problem = f"{nodes[owners[row]].as_py()!r} has another value in an earlier row"
                raise self.table.error(row, column, problem)
        return dataclasses.replace(self.table, columns=columns).take(first)

    def _places(self, side: int, table: Table, column: Column) -> Any:
        """Where each row's id stands among the nodes."""
        ids = _ids(table, column)
        places = pc.index_in(ids, self.nodes(side))
        if (row := pc.index(places.is_null(), True).as_py()) >= 0:
            raise table.error(row, column, f"{ids[row].as_py()!r} is not in {self.table.name}")
        first = pc.index_in(ids, ids.combine_chunks()).to_numpy()
        for row in np.flatnonzero(first != np.arange(len(first)))[: 0 if self.is_graph else 1]:
            raise table.error(row, column, f"{ids[row].as_py()!r} is also in an earlier row")
        return places.to_numpy()

    def problem(self, parties: list[tuple[Table, Column]], **common: Any) -> kswap.Problem:
        """`parties` are the tables of the clients and of the sites, each with its ids."""
        from scipy.sparse import coo_array

        clients, sites = (self._places(side, *party) for side, party in enumerate(parties))
        known = (
            [self.nodes(0)] * 2
            if self.is_graph
            else [_ids(*party).combine_chunks() for party in parties]
        )
        pairs = zip(self.ends, known, strict=True)
        tails, heads = (pc.index_in(ids, nodes).fill_null(-1).to_numpy() for ids, nodes in pairs)
        listed = (tails >= 0) & (heads >= 0)
        if not listed.all():
            note = f"{(~listed).sum():,} pairs were left out, whose client or site is not listed"
            warnings.warn(note, stacklevel=1)
        listed &= self.lengths < np.inf
        links = coo_array(
            (self.lengths[listed], (tails[listed], heads[listed])), tuple(map(len, known))
        )
        if not self.is_graph:
            return kswap.Problem.from_matrix(links, **common)
        return kswap.Problem.from_graph(
            links, clients=clients, sites=sites, directed=self.directed, **common
        )
