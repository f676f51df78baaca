"""A discrete problem: clients, sites, and where the distances between them come from."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kswap import _core, _memory
from kswap._arrays import (
    Floats,
    Labels,
    Matrix,
    as_amounts,
    as_indices,
    as_matrix,
    as_number,
    as_weights,
    is_sparse,
)
from kswap._search import plain_search
from kswap._state import pack, public, unpack

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class PointSource(NamedTuple):
    clients: Matrix
    sites: Matrix | None
    metric: str
    #: What error messages call the two arrays.
    names: tuple[str, str] = ("clients", "sites")


class GraphSource(NamedTuple):
    """Edges are listed by the node that they lead to."""

    starts: NDArray[np.uintp]
    tails: NDArray[np.uint32]
    lengths: Floats
    clients: NDArray[np.uint32]
    sites: NDArray[np.uint32]


Source: TypeAlias = "PointSource | GraphSource | Matrix"


class Parts(NamedTuple):
    """A problem in the order that the core reads it."""

    source: Source
    power: float
    weights: Floats | None
    opening_costs: Floats | None


def _shape(source: Source) -> tuple[int, int]:
    if isinstance(source, np.ndarray):
        return source.shape[0], source.shape[1]
    return len(source.clients), len(source.clients if source.sites is None else source.sites)


def _graph(adjacency: Any, clients: Any, sites: Any, directed: bool) -> GraphSource:
    if not is_sparse(adjacency):
        raise TypeError(
            "adjacency must be a SciPy sparse matrix; for a table of distances, use from_matrix"
        )
    nodes = adjacency.shape[0]
    if adjacency.shape != (nodes, nodes) or not 0 < nodes < 2**31:
        raise ValueError(f"adjacency must be square and not empty, got shape {adjacency.shape}")
    if adjacency.dtype.kind not in "biuf":
        raise TypeError(f"adjacency must hold real numbers, not {adjacency.dtype}")
    edges = adjacency.tocoo(copy=True).astype(np.float64)
    edges.sum_duplicates()
    tails, heads, lengths = edges.row, edges.col, edges.data
    if not (lengths >= 0).all():
        bad = np.argmin(lengths >= 0)
        raise ValueError(
            f"adjacency must not be negative or NaN, but row {tails[bad]}, column {heads[bad]} "
            f"is {lengths[bad]}"
        )
    if not directed:
        tails, heads, lengths = np.r_[tails, heads], np.r_[heads, tails], np.tile(lengths, 2)
    order = np.argsort(heads, kind="stable")
    starts = np.searchsorted(heads[order], np.arange(nodes + 1)).astype(np.uintp)
    ends = [
        np.arange(nodes, dtype=np.uint32) if chosen is None else as_indices(chosen, name, nodes)
        for name, chosen in [("clients", clients), ("sites", sites)]
    ]
    return GraphSource(starts, tails[order].astype(np.uint32), lengths[order], *ends)


@public
class Problem:
    """Clients to serve and sites to choose from. Build one with a `from_` method.

    The cost of a set of open sites is the sum of their opening costs, plus
    `weight * distance**power` for each client and its nearest open site. Sites have no capacity.

    Every `from_` method also takes these:

    power : float, default=1
        At least 1.
    weights : array-like, one for each client, optional
        A client of weight 0 costs nothing and need not be reachable.
    opening_costs : number, or array-like with one for each site, optional

    A problem refers to the caller's arrays and does not copy them: leave them unchanged.
    """

    _parts: Parts

    def __init__(self) -> None:
        raise TypeError("use Problem.from_points, Problem.from_matrix or Problem.from_graph")

    @classmethod
    def _build(cls, source: Source, power: Any, weights: Any, opening_costs: Any) -> Problem:
        problem = cls.__new__(cls)
        clients, sites = _shape(source)
        problem._parts = Parts(
            source,
            as_number(power, "power", least=1.0),
            as_weights(weights, "weights", clients),
            as_amounts(opening_costs, "opening_costs", sites),
        )
        _core.check_problem(problem._parts, plain_search())
        return problem

    @classmethod
    def from_points(
        cls,
        clients: ArrayLike,
        sites: ArrayLike | None = None,
        *,
        metric: str = "euclidean",
        power: float = 1.0,
        weights: ArrayLike | None = None,
        opening_costs: ArrayLike | None = None,
    ) -> Problem:
        """Distances between coordinates. Without `sites`, every client is a site.

        `metric` is "euclidean", "sqeuclidean", "manhattan", "chebyshev", "cosine" or "haversine".
        Haversine takes (latitude, longitude) in degrees, not radians, and gives kilometres.

        Examples
        --------
        >>> import kswap
        >>> kswap.Problem.from_points([[0], [1], [10]], weights=[1, 1, 5]).cost([2])
        19.0
        """
        if not isinstance(metric, str):
            raise TypeError(f"metric must be a name, got {metric!r}; for others, use from_matrix")
        places = None if sites is None else as_matrix(sites, "sites")
        source = PointSource(as_matrix(clients, "clients"), places, metric)
        return cls._build(source, power, weights, opening_costs)

    @classmethod
    def from_matrix(
        cls,
        distances: ArrayLike,
        *,
        power: float = 1.0,
        weights: ArrayLike | None = None,
        opening_costs: ArrayLike | None = None,
    ) -> Problem:
        """A row for each client and a column for each site; `inf` where a site cannot serve."""
        return cls._build(as_matrix(distances, "distances"), power, weights, opening_costs)

    @classmethod
    def from_graph(
        cls,
        adjacency: Any,
        *,
        clients: ArrayLike | None = None,
        sites: ArrayLike | None = None,
        directed: bool = False,
        power: float = 1.0,
        weights: ArrayLike | None = None,
        opening_costs: ArrayLike | None = None,
    ) -> Problem:
        """Shortest paths, from client to site, in a SciPy sparse matrix of edge lengths.

        The matrix is read as `scipy.sparse.csgraph` reads it: a stored zero is an edge, repeated
        entries add up, and in an undirected graph the shorter of (i, j) and (j, i) counts.
        `clients` and `sites` are node numbers or masks, and default to all nodes. A solution's
        `sites` are positions in `sites`.
        """
        source = _graph(adjacency, clients, sites, directed)
        return cls._build(source, power, weights, opening_costs)

    @property
    def n_clients(self) -> int:
        return _shape(self._parts.source)[0]

    @property
    def n_sites(self) -> int:
        return _shape(self._parts.source)[1]

    def cost(self, sites: ArrayLike) -> float:
        """The cost of opening `sites` (indices or a mask); `inf` if a client is left unserved."""
        return self._assign(as_indices(sites, "sites", self.n_sites).tolist())[1]

    def _assign(self, sites: list[int], n_jobs: int | None = None) -> tuple[Labels, float]:
        _memory.require_for_labels(self.n_clients, 60)
        return _core.assign_sites(self._parts, sites, plain_search(n_jobs))

    def _coordinates(self, sites: NDArray[np.intp]) -> Floats | None:
        source = self._parts.source
        if not isinstance(source, PointSource):
            return None
        return (source.clients if source.sites is None else source.sites)[sites].astype(np.float64)

    def __repr__(self) -> str:
        sizes = f"n_clients={self.n_clients}, n_sites={self.n_sites}"
        return f"Problem({sizes}, power={self._parts.power:g})"

    def __getstate__(self) -> dict[str, Any]:
        source, power, weights, opening_costs = self._parts
        common = pack(power=power, weights=weights, opening_costs=opening_costs)
        if isinstance(source, np.ndarray):
            return {**common, "matrix": source}
        return {
            **common,
            "points" if isinstance(source, PointSource) else "graph": source._asdict(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = unpack(state)
        source: Source
        if "points" in stored:
            source = PointSource(**stored["points"])
        elif "graph" in stored:
            source = GraphSource(**stored["graph"])
        else:
            source = stored["matrix"]
        self._parts = Parts(source, stored["power"], stored["weights"], stored["opening_costs"])
