"""A discrete problem: clients, sites, and where the distances between them come from."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kswap import _core, _frames, _ids, _sources
from kswap._arrays import (
    as_amounts,
    as_capacities,
    as_indices,
    as_number,
    as_weights,
    is_sparse,
    to_dense,
)
from kswap._fields import (
    Floats,
    GraphSource,
    Labels,
    Limits,
    PairSource,
    Parts,
    PointSource,
    Source,
)
from kswap._ids import Ids
from kswap._search import plain_search
from kswap._sources import Links
from kswap._state import pack, public, unpack

if TYPE_CHECKING:
    from collections.abc import Iterable, Mapping
    from typing import TypeAlias

    from numpy.typing import ArrayLike

    Amounts: TypeAlias = ArrayLike | Mapping[Any, float] | None


class Names(NamedTuple):
    """What the caller calls the clients and the sites; None for their positions."""

    clients: Any = None
    sites: Any = None
    #: Whether a Series is matched by id. Otherwise it goes by position, as an array does.
    binding: bool = False


def _network(
    nodes: Ids, edges: Links, clients: Any, sites: Any, directed: bool
) -> tuple[GraphSource, Names]:
    homes, places = (
        None if chosen is None else _ids.positions(chosen, name, nodes)
        for name, chosen in [("clients", clients), ("sites", sites)]
    )
    source = _sources.graph(edges, len(nodes), homes, places, directed)
    return source, Names(nodes[source.clients], nodes[source.sites], binding=True)


@public
class Problem:
    """Clients to serve and sites to choose from. Build one with a `from_` method.

    The cost of a set of open sites is the sum of their opening costs, plus
    `weight * distance**power` for each client and its site: the nearest open one,
    unless capacities forbid that.

    Every `from_` method also takes these:

    power : float, default=1
        At least 1.
    weights : one for each client, optional
        A client of weight 0 costs nothing and need not be reachable.
    opening_costs : number, or one for each site, optional
    capacities : number, or one for each site, optional
        The most demand that a site can serve; `inf` for no limit. No client is split.
    demands : number, or one for each client, optional
        The weights by default. A client with a demand must be served, even at weight 0.

    Arrays go by position in `client_ids` or `site_ids`, and mappings by id. A pandas Series goes
    by id in `from_edges`, in `from_pairs` and with a networkx graph, and elsewhere by position.

    A problem refers to the caller's arrays and does not copy them: leave them unchanged.
    """

    _parts: Parts
    #: Of the clients and of the sites; None for their positions.
    _ids: tuple[Ids | None, Ids | None] = (None, None)
    #: Whether the caller's sites have longitude first, as a solution's centers then do.
    _flipped = False

    def __init__(self) -> None:
        raise TypeError("use Problem.from_points or another of the from_ methods")

    @classmethod
    def _build(
        cls,
        source: Source,
        names: Names,
        power: Any,
        weights: Any,
        opening_costs: Any = None,
        capacities: Any = None,
        demands: Any = None,
    ) -> Problem:
        problem, (clients, sites) = cls.__new__(cls), _sources.shape(source)
        problem._parts = Parts(source, as_number(power, "power", least=1.0))
        problem._ids = _ids.of_labels(names.clients), _ids.of_labels(names.sites)

        def in_order(value: Any, name: str, role: str) -> Any:
            if _ids.is_keyed(value, series_too=names.binding):
                return _ids.lookup(value, name, getattr(problem, f"{role}_ids"), role)
            _frames.warn_if_reordered(value, name, getattr(names, f"{role}s"))
            return value

        problem._parts = problem._parts._replace(
            weights=as_weights(in_order(weights, "weights", "client"), "weights", clients),
            opening_costs=as_amounts(
                in_order(opening_costs, "opening_costs", "site"), "opening_costs", sites
            ),
            capacities=as_capacities(in_order(capacities, "capacities", "site"), sites),
            demands=as_amounts(in_order(demands, "demands", "client"), "demands", clients),
        )
        _core.check_problem(problem._parts)
        return problem

    @classmethod
    def from_points(
        cls,
        clients: ArrayLike,
        sites: ArrayLike | None = None,
        *,
        metric: str = "euclidean",
        power: float = 1.0,
        weights: Amounts = None,
        opening_costs: Amounts = None,
        capacities: Amounts = None,
        demands: Amounts = None,
    ) -> Problem:
        """Distances between coordinates. Without `sites`, every client is a site.

        They may be sparse or narrow, as in `cluster`.

        `metric` is "euclidean", "sqeuclidean", "manhattan", "chebyshev", "cosine" or "haversine".
        Haversine takes (latitude, longitude) in degrees, not radians, and gives kilometres.
        In a frame, columns named as latitude and longitude may stand in any order. A
        GeoDataFrame of points works with every metric.

        Examples
        --------
        >>> import kswap
        >>> kswap.Problem.from_points([[0], [1], [10]], weights=[1, 1, 5]).cost([2])
        19.0
        """
        if not isinstance(metric, str):
            raise TypeError(f"metric must be a name, got {metric!r}; for others, use from_matrix")
        (points, flipped), places = _sources.coordinates(clients, "clients", metric), None
        if sites is not None:
            alike = _sources.like_clients(sites, clients)
            places, flipped = _sources.coordinates(alike, "sites", metric)
        names = Names(*map(_frames.index_of, (clients, clients if sites is None else sites)))
        source = _sources.points(points, places, metric, "clients", "sites")
        problem = cls._build(source, names, power, weights, opening_costs, capacities, demands)
        problem._flipped = flipped
        return problem

    @classmethod
    def from_matrix(
        cls,
        distances: ArrayLike,
        *,
        power: float = 1.0,
        weights: Amounts = None,
        opening_costs: Amounts = None,
        capacities: Amounts = None,
        demands: Amounts = None,
    ) -> Problem:
        """A row for each client and a column for each site; `inf` where a site cannot serve.

        A SciPy sparse matrix stays sparse. In it, a pair that is left out cannot serve, a stored
        zero is a distance of zero, and of repeated entries the shortest counts.
        """
        table: Any = distances
        source: Source
        if is_sparse(table):
            source = _sources.pairs(_sources.sparse_links(table, "distances"), *table.shape)
        else:
            source = _sources.dense(table, "distances")
        index = _frames.index_of(table)
        names = Names() if index is None else Names(index, table.columns)
        return cls._build(source, names, power, weights, opening_costs, capacities, demands)

    @classmethod
    def from_pairs(
        cls,
        clients: Iterable[Any],
        sites: Iterable[Any],
        distances: ArrayLike,
        *,
        power: float = 1.0,
        weights: Amounts = None,
        opening_costs: Amounts = None,
        capacities: Amounts = None,
        demands: Amounts = None,
    ) -> Problem:
        """A long table: three columns, of a client's id, a site's id, and the distance between.

        A pair that is left out cannot serve. Of repeated pairs the shortest counts.

        Examples
        --------
        >>> import kswap
        >>> problem = kswap.Problem.from_pairs(["a", "b", "a"], ["P", "P", "Q"], [5, 6, 1])
        >>> problem.site_ids[kswap.solve(problem, 1).sites].tolist()
        ['P']
        """
        (client_ids, [rows]), (site_ids, [columns]) = (
            _ids.number(clients=clients),
            _ids.number(sites=sites),
        )
        listed = _sources.links(rows, columns, distances, "distances", "row {}".format)
        source = _sources.pairs(listed, len(client_ids), len(site_ids))
        return cls._build(
            source,
            Names(client_ids, site_ids, True),
            power,
            weights,
            opening_costs,
            capacities,
            demands,
        )

    @classmethod
    def from_edges(
        cls,
        sources: Iterable[Any],
        targets: Iterable[Any],
        lengths: ArrayLike,
        *,
        clients: Iterable[Any] | None = None,
        sites: Iterable[Any] | None = None,
        directed: bool = False,
        power: float = 1.0,
        weights: Amounts = None,
        opening_costs: Amounts = None,
        capacities: Amounts = None,
        demands: Amounts = None,
    ) -> Problem:
        """Shortest paths, from client to site, along a list of edges between nodes with ids.

        `clients` and `sites` hold ids, and default to all nodes in sorted order. Of parallel edges
        the shortest counts.

        Examples
        --------
        >>> import kswap
        >>> problem = kswap.Problem.from_edges(["a", "b"], ["b", "c"], [1, 2])
        >>> problem.site_ids[kswap.solve(problem, 1).sites].tolist()
        ['b']
        """
        nodes, (tails, heads) = _ids.number(sources=sources, targets=targets)
        edges = _sources.links(tails, heads, lengths, "lengths", "row {}".format)
        network = _network(nodes, edges, clients, sites, directed)
        return cls._build(*network, power, weights, opening_costs, capacities, demands)

    @classmethod
    def from_graph(
        cls,
        adjacency: Any,
        *,
        length: str | None = "length",
        clients: Iterable[Any] | None = None,
        sites: Iterable[Any] | None = None,
        directed: bool | None = None,
        power: float = 1.0,
        weights: Amounts = None,
        opening_costs: Amounts = None,
        capacities: Amounts = None,
        demands: Amounts = None,
    ) -> Problem:
        """Shortest paths, from client to site, in a networkx graph or a SciPy sparse matrix.

        Of parallel edges the shortest counts. `clients` and `sites` default to all nodes, in the
        graph's order. A solution's `sites` are positions in `site_ids`.

        With networkx, `clients` and `sites` hold nodes, `length` names the edges' attribute, or is
        None to count edges, and `directed` defaults to what the graph is. With a matrix of lengths,
        they are node numbers or masks, a stored zero is an edge, and the default is undirected.
        """
        if _frames.is_a(adjacency, "networkx", "Graph"):
            one_way = adjacency.is_directed() and (directed is None or directed)
            network = _network(*_sources.networkx_links(adjacency, length), clients, sites, one_way)
            return cls._build(*network, power, weights, opening_costs, capacities, demands)
        if not is_sparse(adjacency):
            raise TypeError(
                "adjacency must be a SciPy sparse matrix or a networkx graph; for a list of edges "
                "use from_edges, and for a table of distances, from_matrix"
            )
        if length != "length":
            raise TypeError("length is for a networkx graph; a matrix holds the lengths itself")
        nodes = adjacency.shape[0]
        if adjacency.shape != (nodes, nodes) or nodes == 0:
            raise ValueError(f"adjacency must be square and not empty, got shape {adjacency.shape}")
        homes, places = (
            None if chosen is None else as_indices(chosen, name, nodes)
            for name, chosen in [("clients", clients), ("sites", sites)]
        )
        edges = _sources.sparse_links(adjacency, "adjacency")
        source = _sources.graph(edges, nodes, homes, places, bool(directed))
        return cls._build(source, Names(), power, weights, opening_costs, capacities, demands)

    @property
    def n_clients(self) -> int:
        return _sources.shape(self._parts.source)[0]

    @property
    def n_sites(self) -> int:
        return _sources.shape(self._parts.source)[1]

    @property
    def client_ids(self) -> Ids:
        """The id of each client: its node, its label in a frame's index, or else its position."""
        return self._ids_of(0)

    @property
    def site_ids(self) -> Ids:
        """The same for each site, so that `site_ids[solution.sites]` names the open ones."""
        return self._ids_of(1)

    def _ids_of(self, side: int) -> Ids:
        ids, source = self._ids[side], self._parts.source
        if ids is not None:
            return ids.copy()
        if isinstance(source, GraphSource):
            return (source.clients, source.sites)[side].astype(np.intp)
        return np.arange(_sources.shape(source)[side])

    def cost(self, sites: ArrayLike) -> float:
        """The cost of opening `sites` (indices or a mask); `inf` if a client is left unserved.

        Under capacities it is that of the best assignment that a short search finds, if any.
        """
        chosen = as_indices(sites, "sites", self.n_sites).tolist()
        cost = self._assign(chosen)[1]
        if cost == np.inf or not self._is_limited:
            return cost
        limits, search = Limits(len(chosen), len(chosen), chosen), plain_search()
        try:
            return _core.solve(self._parts, limits, None, None, search)["cost"]
        except _core.Infeasible:
            return np.inf

    @property
    def _is_limited(self) -> bool:
        return self._parts.capacities is not None or self._parts.least_load > 0

    def _assign(self, sites: list[int], n_jobs: int | None = None) -> tuple[Labels, float]:
        return _core.assign_sites(self._parts, sites, plain_search(n_jobs))

    def _coordinates(self, sites: NDArray[np.intp]) -> Floats | None:
        source = self._parts.source
        if not isinstance(source, PointSource):
            return None
        chosen = to_dense((source.clients if source.sites is None else source.sites)[sites])
        return np.array(chosen[:, ::-1] if self._flipped else chosen, dtype=np.float64)

    def __repr__(self) -> str:
        sizes = f"n_clients={self.n_clients}, n_sites={self.n_sites}"
        return f"Problem({sizes}, power={self._parts.power:g})"

    def __getstate__(self) -> dict[str, Any]:
        state = pack(**self._parts._asdict(), ids=self._ids, flipped=self._flipped)
        source = state.pop("source")
        if isinstance(source, np.ndarray):
            return {**state, "matrix": source}
        kind = {PointSource: "points", GraphSource: "graph", PairSource: "pairs"}[type(source)]
        return {**state, kind: source._asdict()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = unpack(state, ids=(None, None), flipped=False, **Parts._field_defaults)
        source: Source
        if "points" in stored:
            clients, sites, metric = (stored["points"][f] for f in ("clients", "sites", "metric"))
            source = _sources.points(clients, sites, metric, "clients", "sites")
        elif "graph" in stored:
            source = GraphSource(**stored["graph"])
        else:
            source = PairSource(**stored["pairs"]) if "pairs" in stored else stored["matrix"]
        self._parts = Parts(source, *(stored[name] for name in Parts._fields[1:]))
        self._ids, self._flipped = stored["ids"], stored["flipped"]
