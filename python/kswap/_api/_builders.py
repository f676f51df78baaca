"""The ways to make a `Problem`. Each hands on its `locals()`, for the terms that all share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from kswap._inputs import _problems
from kswap._inputs._site_data import SiteData

if TYPE_CHECKING:
    from collections.abc import Iterable, Mapping
    from typing import TypeAlias

    from numpy.typing import ArrayLike
    from typing_extensions import Self

    Amounts: TypeAlias = ArrayLike | Mapping[Any, float] | None


class ProblemBuilders:
    _data: SiteData

    @classmethod
    def _of(cls, data: SiteData) -> Self:
        problem = cls.__new__(cls)
        problem._data = data
        return problem

    @classmethod
    def from_points(
        cls,
        clients: ArrayLike,
        sites: ArrayLike | None = None,
        *,
        metric: str = "euclidean",
        metric_params: Mapping[str, Any] | None = None,
        power: float = 1.0,
        weights: Amounts = None,
        opening_costs: Amounts = None,
        capacities: Amounts = None,
        demands: Amounts = None,
        min_loads: Amounts = None,
        penalties: Amounts = None,
    ) -> Self:
        """Make a problem from coordinates. No table of all distances is built.

        Parameters
        ----------
        clients : array-like of shape (n, d)
            The points to serve, in any form that `cluster` takes, or a GeoDataFrame of points.
        sites : array-like of shape (m, d), optional
            The candidates. By default every client is one.
        metric : str, default="euclidean"
            "euclidean", "sqeuclidean", "manhattan", "chebyshev", "cosine", "haversine", "gower" or
            "hamming". Haversine takes (latitude, longitude) in degrees, not radians, and gives
            kilometres. In a frame, columns named as latitude and longitude may stand in any order.
            The last two take tables with categories, and their solutions have no `centers`.
        metric_params : dict, optional
            For those two, as in `KMedoids`. Gower's ranges cover the clients and the sites.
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
        return cls._of(_problems.of_points(clients, sites, metric, locals()))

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
    ) -> Self:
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
        return cls._of(_problems.of_matrix(distances, locals()))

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
    ) -> Self:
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
        return cls._of(_problems.of_pairs(clients, sites, distances, locals()))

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
    ) -> Self:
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
        return cls._of(
            _problems.of_edges(sources, targets, lengths, clients, sites, directed, locals())
        )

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
    ) -> Self:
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
        return cls._of(_problems.of_graph(adjacency, length, clients, sites, directed, locals()))
