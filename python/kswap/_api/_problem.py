"""A discrete problem: clients, sites, and where the distances between them come from."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kswap import _core
from kswap._api._builders import ProblemBuilders
from kswap._api._solution import Solution, from_result
from kswap._bridge._dataset import unlabelled
from kswap._bridge._fields import (
    Floats,
    GraphSource,
    Labels,
    Limits,
    MixedSource,
    PairSource,
    Parts,
    PointSource,
    Result,
    Source,
)
from kswap._bridge._refusals import refuse
from kswap._bridge._threads import plain_search
from kswap._inputs import _sources
from kswap._inputs._arrays import as_doubles
from kswap._inputs._ids import Ids
from kswap._inputs._site_data import SiteData
from kswap._state import pack, public, unpack


@public
class Problem(ProblemBuilders):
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

    def __init__(self) -> None:
        raise TypeError("use Problem.from_points or another of the from_ methods")

    @property
    def n_clients(self) -> int:
        """The number of clients."""
        return self._data.shape[0]

    @property
    def n_sites(self) -> int:
        """The number of candidate sites."""
        return self._data.shape[1]

    @property
    def client_ids(self) -> Ids:
        """The id of each client: its node, its label in a frame's index, or else its position."""
        return self._data.ids_of(0)

    @property
    def site_ids(self) -> Ids:
        """The same for each site, so that `site_ids[solution.sites]` names the open ones."""
        return self._data.ids_of(1)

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
        chosen = self._data.sites(sites, "sites")
        cost = _core.assign_sites(self._parts, chosen, plain_search())[1]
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
        self._refuse("Problem.assign")
        chosen, search = self._data.sites(sites, "sites"), plain_search(n_jobs)
        labels, cost, _ = _core.assign_sites(self._parts, chosen, search)
        return unlabelled(labels, self._data.blanks), cost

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
        chosen, given = self._data.sites(sites, "sites"), np.asarray(labels)
        is_valid = given.dtype.kind in "iu" and given.shape == (self.n_clients,)
        if not is_valid or ((given < -1) | (given >= len(chosen))).any():
            raise ValueError(
                f"labels must be {self.n_clients} integers from -1 to {len(chosen) - 1}"
            )
        search = plain_search(n_jobs)
        return _core.trip_lengths(self._parts, chosen, given.astype(np.uint32), search)

    @property
    def _parts(self) -> Parts:
        return self._data.parts

    def _refuse(self, caller: str) -> None:
        """Raises an error if it has terms that the `caller` does not take."""
        refuse({caller: True, **self._parts._asdict()})

    @property
    def _is_limited(self) -> bool:
        return self._parts.capacities is not None or self._parts.min_loads is not None

    def _solution(self, result: Result) -> Solution:
        data, source = self._data, self._parts.source
        sites, centers = np.array(result["sites"], dtype=np.intp), None
        if isinstance(source, PointSource):
            chosen = (source.clients if source.sites is None else source.sites)[sites]
            centers = as_doubles(chosen[:, ::-1] if data.flipped else chosen, "sites")
        unlabelled(result["labels"], data.blanks)
        sites = sites if data.kept is None else data.kept[sites].astype(np.intp)
        return from_result(result, centers, sites)

    def __repr__(self) -> str:
        sizes = f"n_clients={self.n_clients}, n_sites={self.n_sites}"
        return f"Problem({sizes}, power={self._parts.power:g})"

    def __getstate__(self) -> dict[str, Any]:
        own = self._data._asdict()
        state = pack(**own.pop("parts")._asdict(), **own)
        source = state.pop("source")
        if isinstance(source, np.ndarray):
            return {**state, "matrix": source}
        kinds = {
            PointSource: "points",
            MixedSource: "mixed",
            GraphSource: "graph",
            PairSource: "pairs",
        }
        return {**state, kinds[type(source)]: source._asdict()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = unpack(state, **SiteData._field_defaults, **Parts._field_defaults)
        source: Source
        if "points" in stored:
            clients, sites, metric = (stored["points"][f] for f in ("clients", "sites", "metric"))
            source = _sources.points(clients, sites, metric, "clients", "sites")
        elif "mixed" in stored:
            source = MixedSource(**stored["mixed"])
        elif "graph" in stored:
            source = GraphSource(**stored["graph"])
        else:
            source = PairSource(**stored["pairs"]) if "pairs" in stored else stored["matrix"]
        parts = Parts(source, *(stored[name] for name in Parts._fields[1:]))
        self._data = SiteData(parts, *(stored[name] for name in SiteData._fields[1:]))
