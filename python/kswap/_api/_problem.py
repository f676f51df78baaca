"""A discrete problem: clients, sites, and where the distances between them come from."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kswap import _core
from kswap._api._solution import Solution, from_result
from kswap._bridge._dataset import NO_ROWS, filled, unlabelled, warn_of_blanks, weightless_blanks
from kswap._bridge._fields import (
    Floats,
    GraphSource,
    Labels,
    Limits,
    Matrix,
    PairSource,
    Parts,
    PointSource,
    Positions,
    Result,
    Rows,
    Source,
)
from kswap._inputs import _arrow, _frames, _geo, _graphs, _ids, _sources
from kswap._inputs._arrays import (
    as_amounts,
    as_doubles,
    as_indices,
    as_matrix,
    as_number,
    as_unbounded,
    as_weights,
    is_sparse,
)
from kswap._inputs._constraints import warn_of_shares
from kswap._inputs._ids import Ids
from kswap._inputs._sources import Links
from kswap._search import plain_search
from kswap._state import pack, public, unpack

if TYPE_CHECKING:
    from collections.abc import Iterable, Mapping
    from typing import TypeAlias

    from numpy.typing import ArrayLike

    Amounts: TypeAlias = ArrayLike | Mapping[Any, float] | None


#: The terms that may be infinite.
UNBOUNDED = ("capacities", "penalties")


class Names(NamedTuple):
    """What the caller calls the clients and the sites; None for their positions."""

    clients: Any = None
    sites: Any = None
    #: Whether a Series is matched by id. Otherwise it goes by position, as an array does.
    binding: bool = False


class Terms(NamedTuple):
    """What every `from_` method takes, as the caller gave it."""

    power: Any
    weights: Any = None
    opening_costs: Any = None
    capacities: Any = None
    demands: Any = None
    min_loads: Any = None
    penalties: Any = None


def _network(
    nodes: Ids, edges: Links, clients: Any, sites: Any, directed: bool
) -> tuple[GraphSource, Names]:
    homes, places = (
        None if chosen is None else _ids.nodes(chosen, name, nodes)
        for name, chosen in [("clients", clients), ("sites", sites)]
    )
    source = _graphs.source(edges, len(nodes), homes, places, directed)
    return source, Names(nodes[source.clients], nodes[source.sites], binding=True)


@public
class Problem:
    """Clients to serve and sites to choose from. Build one with a `from_` method.

    The cost of a set of open sites is the sum of their opening costs, plus
    `weight * distance**power` for each client and its site: the nearest open one,
    unless capacities forbid that.

    Every `from_` method also takes the terms below. All but the power are one number for all,
    an array with one for each, or a mapping by id.

    ``power``
        The exponent of the distance. It is at least 1, which is the default.
    ``weights``
        How much each client counts. One of weight 0 costs nothing and need not be reachable. It
        may hold NaN.
    ``opening_costs``
        What each site costs if it is open.
    ``capacities``
        The most demand that each site can serve; `inf` for no limit. No client is split.
    ``demands``
        What each client adds to its site's load. The default is its weight. A client with a demand
        must be served, even at weight 0, unless it has a penalty.
    ``min_loads``
        The least demand that each site must serve if it is open.
    ``penalties``
        A client may go unserved for `weight * penalty`, and then has label -1. A penalty is in
        the unit of `distance**power`. With `inf`, the client must be served.

    Arrays go by position in `client_ids` or `site_ids`, and mappings by id. A pandas Series goes
    by id in `from_edges`, in `from_pairs` and with a networkx graph, and elsewhere by position.

    A problem refers to the caller's arrays and does not copy them: leave them unchanged.

    Examples
    --------
    >>> import kswap
    >>> problem = kswap.Problem.from_points([[0], [1], [10]], opening_costs=3)
    >>> kswap.solve(problem).cost
    7.0
    """

    _parts: Parts
    #: Of the clients and of the sites; None for their positions.
    _ids: tuple[Ids | None, Ids | None] = (None, None)
    #: Whether the caller's sites have longitude first, as a solution's centers then do.
    _flipped = False
    #: The clients of weight 0 that have no position, and so no label.
    _blanks = NO_ROWS
    #: Where those would be sites too, the positions of the other sites. The core gets only these.
    _kept: Positions | None = None

    def __init__(self) -> None:
        raise TypeError("use Problem.from_points or another of the from_ methods")

    @classmethod
    def _build(cls, source: Source, names: Names, terms: Terms) -> Problem:
        problem, (clients, sites) = cls.__new__(cls), _sources.shape(source)
        problem._parts = Parts(source, as_number(terms.power, "power", least=1.0))
        problem._ids = _ids.of_labels(names.clients), _ids.of_labels(names.sites)

        def in_order(name: str, role: str) -> Any:
            value = _arrow.as_column(getattr(terms, name))
            if _ids.is_keyed(value, series_too=names.binding):
                ids = getattr(problem, f"{role}_ids")
                return _ids.lookup(value, name, ids, role, infinite=name in UNBOUNDED)
            _frames.warn_if_reordered(value, name, getattr(names, f"{role}s"))
            return value

        problem._parts = problem._parts._replace(
            weights=as_weights(in_order("weights", "client"), "weights", clients),
            opening_costs=as_amounts(in_order("opening_costs", "site"), "opening_costs", sites),
            capacities=as_unbounded(in_order("capacities", "site"), "capacities", sites),
            demands=as_amounts(in_order("demands", "client"), "demands", clients),
            min_loads=as_amounts(in_order("min_loads", "site"), "min_loads", sites),
            penalties=as_unbounded(in_order("penalties", "client"), "penalties", clients),
        )
        if terms.weights is None and terms.demands is None:
            warn_of_shares(capacities=problem._parts.capacities, min_loads=problem._parts.min_loads)
        return problem

    def _checked(self) -> Problem:
        _core.check_problem(self._parts)
        return self

    def _presence(self) -> Floats | None:
        """Positive for the clients with a weight or a demand; None if all have one."""
        weights, demands = self._parts.weights, self._parts.demands
        return weights if weights is None or demands is None else np.maximum(weights, demands)

    def _with_points(self, clients: Rows, sites: Rows | None, metric: str) -> Problem:
        """Checks the points, once the weights have told which may be blank."""
        self._blanks = weightless_blanks(clients, self._presence(), metric == "cosine")
        clients = filled(clients, self._blanks, metric == "cosine")
        if len(self._blanks) > 0 and sites is None:
            self._kept = kept = np.delete(
                np.arange(clients.shape[0], dtype=np.uint32), self._blanks
            )
            sites = clients[kept]
            for name in ("opening_costs", "capacities", "min_loads"):
                if (amounts := getattr(self._parts, name)) is not None:
                    self._parts = self._parts._replace(**{name: amounts[kept]})
        source = _sources.points(clients, sites, metric, "clients", "sites")
        self._parts = self._parts._replace(source=source)
        warn_of_blanks(len(self._blanks), "clients")
        return self._checked()

    def _with_matrix(self, table: Matrix) -> Problem:
        """The same for distances. A blank client can reach no site."""
        blanks = weightless_blanks(table, self._presence(), cosine=False)
        if len(blanks := blanks[np.isnan(table[blanks]).any(axis=1)]) > 0:
            table = np.array(table)
            table[blanks] = np.inf
        self._parts = self._parts._replace(source=_sources.dense(table, "distances"))
        warn_of_blanks(len(blanks), "distances")
        if doubt := _sources.half_filled(table, "distances"):
            _frames.warn(doubt)
        return self._checked()

    def _with_network(self, directed: bool) -> Problem:
        graph, presence = self._checked()._parts.source, self._presence()
        if directed and isinstance(graph, GraphSource):
            _graphs.warn_of_dead_ends(graph, presence is None or presence > 0, self.client_ids)
        return self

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
        min_loads: Amounts = None,
        penalties: Amounts = None,
    ) -> Problem:
        """Make a problem from coordinates. No table of all distances is built.

        Parameters
        ----------
        clients : array-like of shape (n, d)
            The points to serve, in any form that `cluster` takes, or a GeoDataFrame of points.
        sites : array-like of shape (m, d), optional
            The candidates. By default every client is one.
        metric : str, default="euclidean"
            "euclidean", "sqeuclidean", "manhattan", "chebyshev", "cosine" or "haversine".
            Haversine takes (latitude, longitude) in degrees, not radians, and gives kilometres.
            In a frame, columns named as latitude and longitude may stand in any order.
        power, weights, opening_costs, capacities, demands, min_loads, penalties
            See `Problem`.

        Returns
        -------
        Problem

        Examples
        --------
        >>> import kswap
        >>> kswap.Problem.from_points([[0], [1], [10]], weights=[1, 1, 5]).cost([2])
        19.0
        """
        if not isinstance(metric, str):
            raise TypeError(f"metric must be a name, got {metric!r}; for others, use from_matrix")
        clients, sites = _arrow.loaded(clients), _arrow.loaded(sites)
        (points, flipped), places = _sources.coordinates(clients, "clients", metric), None
        if sites is not None:
            alike = _geo.like(sites, "sites", clients)
            places, flipped = _sources.coordinates(alike, "sites", metric)
        names = Names(*map(_frames.index_of, (clients, clients if sites is None else sites)))
        terms = Terms(power, weights, opening_costs, capacities, demands, min_loads, penalties)
        problem = cls._build(PointSource(points, places, metric, 0.0), names, terms)
        problem._flipped = flipped
        return problem._with_points(points, places, metric)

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
        min_loads: Amounts = None,
        penalties: Amounts = None,
    ) -> Problem:
        """Make a problem from a table of distances.

        Parameters
        ----------
        distances : array-like or SciPy sparse matrix of shape (clients, sites)
            `inf` means that a site cannot serve a client. A sparse matrix stays sparse. In it, a
            pair that is left out cannot serve, a stored zero is a distance of zero, and of
            repeated entries the shortest counts. The condensed form of SciPy's `pdist` works too.
        power, weights, opening_costs, capacities, demands, min_loads, penalties
            See `Problem`.

        Returns
        -------
        Problem

        Examples
        --------
        >>> import kswap
        >>> kswap.solve(kswap.Problem.from_matrix([[1, 4], [9, 2]]), 1).sites.tolist()
        [1]
        """
        table = _sources.uncondensed(_arrow.loaded(distances), "distances")
        terms = Terms(power, weights, opening_costs, capacities, demands, min_loads, penalties)
        if is_sparse(table):
            source = _sources.pairs(_sources.sparse_links(table, "distances"), *table.shape)
            return cls._build(source, Names(), terms)._checked()
        matrix, index = as_matrix(table, "distances"), _frames.index_of(table)
        named = index is not None and table.shape == matrix.shape
        names = Names(index, table.columns if named else None)
        return cls._build(matrix, names, terms)._with_matrix(matrix)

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
        min_loads: Amounts = None,
        penalties: Amounts = None,
    ) -> Problem:
        """Make a problem from a long table, with a row for each client and site that can serve it.

        A pair that is left out cannot serve. Of repeated pairs the shortest counts.

        Parameters
        ----------
        clients, sites : array-like of shape (pairs,)
            The two ids of each pair.
        distances : array-like of shape (pairs,)
            The distance or the travel time of each pair.
        power, weights, opening_costs, capacities, demands, min_loads, penalties
            See `Problem`.

        Returns
        -------
        Problem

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
        terms = Terms(power, weights, opening_costs, capacities, demands, min_loads, penalties)
        return cls._build(source, Names(client_ids, site_ids, True), terms)._checked()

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
        min_loads: Amounts = None,
        penalties: Amounts = None,
    ) -> Problem:
        """Make a problem from the edges of a network, whose distances are shortest paths.

        Parameters
        ----------
        sources, targets : array-like of shape (edges,)
            The ids of the two nodes of each edge.
        lengths : array-like of shape (edges,)
            Of parallel edges the shortest counts.
        clients, sites : array-like, optional
            Ids of nodes, or masks over all nodes in sorted order. The default is all nodes.
        directed : bool, default=False
            Whether an edge leads only from its source to its target. Clients travel to sites.
        power, weights, opening_costs, capacities, demands, min_loads, penalties
            See `Problem`.

        Returns
        -------
        Problem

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
        terms = Terms(power, weights, opening_costs, capacities, demands, min_loads, penalties)
        return cls._build(*network, terms)._with_network(directed)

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
        min_loads: Amounts = None,
        penalties: Amounts = None,
    ) -> Problem:
        """Make a problem from a graph, whose distances are shortest paths from client to site.

        Of parallel edges the shortest counts. A solution's `sites` are positions in `site_ids`.

        Parameters
        ----------
        adjacency : networkx graph or SciPy sparse matrix
            A matrix holds the lengths of the edges, and a stored zero is an edge too.
        length : str or None, default="length"
            For networkx, the attribute of the edges that holds their length. None counts edges.
        clients, sites : array-like, optional
            Nodes, or masks over them. The default is all nodes, in the graph's order.
        directed : bool, optional
            Whether edges lead one way only. By default a networkx graph is taken as it is, and a
            matrix as undirected.
        power, weights, opening_costs, capacities, demands, min_loads, penalties
            See `Problem`.

        Returns
        -------
        Problem

        Examples
        --------
        >>> import kswap, networkx
        >>> problem = kswap.Problem.from_graph(networkx.path_graph(5), length=None)
        >>> kswap.solve(problem, 1).sites.tolist()
        [2]
        """
        terms = Terms(power, weights, opening_costs, capacities, demands, min_loads, penalties)
        if _frames.is_a(adjacency, "networkx", "Graph"):
            one_way = adjacency.is_directed() and (directed is None or directed)
            network = _network(*_graphs.networkx_links(adjacency, length), clients, sites, one_way)
            return cls._build(*network, terms)._with_network(one_way)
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
        source = _graphs.source(edges, nodes, homes, places, bool(directed))
        return cls._build(source, Names(), terms)._with_network(bool(directed))

    @property
    def n_clients(self) -> int:
        """The number of clients."""
        return _sources.shape(self._parts.source)[0]

    @property
    def n_sites(self) -> int:
        """The number of candidate sites."""
        return _sources.shape(self._parts.source)[self._kept is None]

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
        return np.arange((self.n_clients, self.n_sites)[side])

    def cost(self, sites: ArrayLike) -> float:
        """Compute the cost of a choice of sites.

        Under capacities it is that of the best assignment that a short search finds, if any.

        Parameters
        ----------
        sites : indices or boolean mask
            The sites that are open.

        Returns
        -------
        float
            It is `inf` if a client that must be served is not.

        Examples
        --------
        >>> import kswap
        >>> kswap.Problem.from_points([[0], [1], [10]]).cost([0])
        11.0
        """
        chosen = self._sites(sites, "sites")
        cost = self._assign(chosen)[1]
        if cost == np.inf or not self._is_limited:
            return cost
        limits, search = Limits(len(chosen), len(chosen), chosen), plain_search()
        try:
            return _core.solve(self._parts, limits, None, None, search)["cost"]
        except _core.Infeasible:
            return np.inf

    def assign(self, sites: ArrayLike, *, n_jobs: int | None = None) -> tuple[Labels, float]:
        """Label each client with the nearest of some sites.

        Capacities and minimum loads need a search: pass the sites to `solve` as `fixed`.

        Parameters
        ----------
        sites : indices or boolean mask
            The sites that are open.
        n_jobs : int, optional
            The number of threads, as in `cluster`.

        Returns
        -------
        labels : int32 ndarray of shape (clients,)
            Positions among the open sites, as in a `Solution`.
        cost : float
            As `cost` gives it.

        Examples
        --------
        >>> import kswap
        >>> labels, cost = kswap.Problem.from_points([[0], [1], [10]]).assign([0, 2])
        >>> labels.tolist(), cost
        ([0, 0, 1], 1.0)
        """
        if self._is_limited:
            raise ValueError("assign takes no capacities or min_loads; use solve with fixed")
        return self._assign(self._sites(sites, "sites"), n_jobs)

    def distances(
        self, sites: ArrayLike, labels: ArrayLike, *, n_jobs: int | None = None
    ) -> Floats:
        """Compute the distance from each client to the site that serves it.

        Parameters
        ----------
        sites : indices or boolean mask
            The sites that are open.
        labels : array-like of shape (clients,)
            Positions among the open sites, or -1, as in a `Solution`.
        n_jobs : int, optional
            The number of threads, as in `cluster`.

        Returns
        -------
        ndarray of shape (clients,)
            Without the power or the weights. It is `inf` where the label is -1.

        Examples
        --------
        >>> import kswap
        >>> problem = kswap.Problem.from_points([[0], [1], [10]])
        >>> solution = kswap.solve(problem, 1)
        >>> problem.distances(solution.sites, solution.labels).tolist()
        [1.0, 0.0, 9.0]
        """
        chosen, given = self._sites(sites, "sites"), np.asarray(labels)
        is_valid = given.dtype.kind in "iu" and given.shape == (self.n_clients,)
        if not is_valid or ((given < -1) | (given >= len(chosen))).any():
            raise ValueError(
                f"labels must be {self.n_clients} integers from -1 to {len(chosen) - 1}"
            )
        search = plain_search(n_jobs)
        return _core.trip_lengths(self._parts, chosen, given.astype(np.uint32), search)

    @property
    def _is_limited(self) -> bool:
        return self._parts.capacities is not None or self._parts.min_loads is not None

    def _sites(self, value: Any, name: str) -> list[int]:
        """The core's numbers for sites that are given as indices or as a mask."""
        value = _arrow.as_column(value)
        ids, is_network = self._ids[1], isinstance(self._parts.source, GraphSource | PairSource)
        if _ids.is_keyed(value, series_too=is_network and ids is not None) and _ids.is_mask(value):
            value = _ids.mask_in_order(value, name, self.site_ids, "site")
        elif _frames.index_of(value) is not None and _ids.is_mask(value):
            _frames.warn_if_reordered(value, name, self.site_ids)
        sites = as_indices(value, name, self.n_sites)
        if self._kept is not None:
            if len(blank := np.intersect1d(sites, self._blanks)) > 0:
                raise ValueError(f"{name} names site {blank[0]}, which has no position")
            sites = np.searchsorted(self._kept, sites).astype(np.uint32)
        numbers: list[int] = sites.tolist()
        return numbers

    def _assign(self, sites: list[int], n_jobs: int | None = None) -> tuple[Labels, float]:
        labels, cost = _core.assign_sites(self._parts, sites, plain_search(n_jobs))
        return unlabelled(labels, self._blanks), cost

    def _solution(self, result: Result) -> Solution:
        sites, source = np.array(result["sites"], dtype=np.intp), self._parts.source
        centers = None
        if isinstance(source, PointSource):
            chosen = (source.clients if source.sites is None else source.sites)[sites]
            centers = as_doubles(chosen[:, ::-1] if self._flipped else chosen, "sites")
        unlabelled(result["labels"], self._blanks)
        sites = sites if self._kept is None else self._kept[sites].astype(np.intp)
        return from_result(result, centers, sites)

    def __repr__(self) -> str:
        sizes = f"n_clients={self.n_clients}, n_sites={self.n_sites}"
        return f"Problem({sizes}, power={self._parts.power:g})"

    def __getstate__(self) -> dict[str, Any]:
        own = {
            "ids": self._ids,
            "flipped": self._flipped,
            "blanks": self._blanks,
            "kept": self._kept,
        }
        state = pack(**self._parts._asdict(), **own)
        source = state.pop("source")
        if isinstance(source, np.ndarray):
            return {**state, "matrix": source}
        kind = {PointSource: "points", GraphSource: "graph", PairSource: "pairs"}[type(source)]
        return {**state, kind: source._asdict()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        own = {"ids": (None, None), "flipped": False, "blanks": NO_ROWS, "kept": None}
        stored = unpack(state, **own, **Parts._field_defaults)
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
        self._blanks, self._kept = stored["blanks"], stored["kept"]
