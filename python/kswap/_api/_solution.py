"""What a search returns."""

import warnings
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kswap._bridge._callbacks import Progress
from kswap._bridge._errors import warn
from kswap._bridge._fields import Floats, Labels, Result, StopReason, Witness
from kswap._state import pack, public, unpack
from kswap._storage._files import Savable, require_array, require_labels

#: The least relative difference between two costs that is told from rounding, as in the core.
RESOLUTION = 1e-10
#: The same for costs from two calls of another library's metric, which may round to float32.
METRIC_RESOLUTION = 1e-5


@public
class Group(NamedTuple):
    """What proves a k-means bound on some rows. The manual's guarantees page checks it.

    Attributes
    ----------
    rows : ndarray of int
        The rows of X that are in this group.
    caps : ndarray of float32
        For each pair of the rows, in the order of SciPy's `pdist`, what its cost is lowered to.
    unit : float
        The unit of `caps`.
    cuts : ndarray of shape (cuts, 3)
        For each inequality, three positions in `rows`, of which the last may be -1.
    prices : ndarray of shape (cuts,)
        The multiplier of each inequality.

    Examples
    --------
    >>> import kswap
    >>> from sklearn.datasets import load_iris
    >>> [group] = kswap.cluster(load_iris().data, 3, gap=0.01, random_state=0).certificate
    >>> group.cuts.shape[1]
    3
    """

    rows: Labels
    caps: NDArray[np.float32]
    unit: float
    cuts: Labels
    prices: Floats


@public
@dataclass(frozen=True, eq=False, repr=False)
class Solution(Savable):
    """The result of a search.

    Attributes
    ----------
    centers : ndarray of shape (k, d), or None
        Coordinates of the centers or open sites; None for a matrix or a graph.
    sites : ndarray of shape (k,), or None
        Indices of the open sites, ascending; None for free centers.
    labels : ndarray of shape (n,)
        For each row or client, the position in `centers` or `sites` of its nearest, or of the first
        on a tie. Under capacities or sizes it is the one that serves it, which need not be the
        nearest. It is -1 for a client that goes unserved or uncovered, for an outlier, for a row
        with no value, and for a row of weight 0 that has no position or can reach no open site.
        `save` leaves out lazy labels, and they are then None.
    loads : ndarray of shape (k,), or None
        The demand or weight at each. None if stored in format 1, or from Dask before format 4.
    cost : float
        The float64 cost of these centers on all of the data, opening costs included.
    lower_bound : float or None
        No solution costs less. None unless `gap` was given.
    multipliers : ndarray of shape (n,), or None
        The Lagrange multipliers of the bound before any branching. Only for sites, with `gap`.
    history : tuple of Progress
        Seconds, cost and bound at each improvement. The last entry is this solution. Earlier costs
        of free centers may be upper bounds, from compressed rows.
    stop_reason : str
        "effort", "time_limit", "callback", "optimal", "gap", "stalled" or "local_optimum".
    certificate : tuple of Group, or None
        What proves a k-means bound in more than 3 dimensions. Empty if the principal components do.
    method : str or None
        The search that ran, such as "annealing"; the manual's page on methods lists them. None if
        stored before format 3.
    radius : float or None
        The radius that `cover` was given, or the one that `k_center` found. Otherwise None.
    reach : float or None
        With `outliers`, the largest distance of a row that is kept from its center. A new row that
        lies farther is an outlier. Otherwise None, as it is if stored before format 4.
    cluster_costs : ndarray of shape (k,), or None
        What the rows of each cluster cost, with the opening cost of its site. Without penalties
        they add up to `cost`. For `k_center` it is the longest trip to each site. None for
        `cover`, or if stored before format 4.

    Examples
    --------
    >>> import kswap
    >>> kswap.solve(kswap.Problem.from_points([[0], [1], [2]]), 1, gap=0)
    Solution(k=1, n=3, cost=2, lower_bound=2, gap=0.000%, stop_reason='optimal')
    """

    centers: Floats | None
    sites: NDArray[np.intp] | None
    labels: Labels
    cost: float
    lower_bound: float | None
    multipliers: Floats | None
    history: tuple[Progress, ...]
    stop_reason: StopReason
    certificate: tuple[Group, ...] | None = None
    loads: Floats | None = None
    method: str | None = None
    radius: float | None = None
    reach: float | None = None
    cluster_costs: Floats | None = None

    @property
    def k(self) -> int:
        """The number of centers or open sites."""
        chosen = self.centers if self.sites is None else self.sites
        return 0 if chosen is None else len(chosen)

    @property
    def gap(self) -> float | None:
        """`cost / lower_bound - 1`: how far above the optimum this solution can be, at most."""
        if self.lower_bound is None:
            return None
        if self.cost <= self.lower_bound:
            return 0.0
        return self.cost / self.lower_bound - 1 if self.lower_bound > 0 else float("inf")

    def __repr__(self) -> str:
        proof = ""
        if self.lower_bound is not None:
            proof = f", lower_bound={self.lower_bound:.8g}, gap={self.gap:.3%}"
        rows = getattr(self.labels, "shape", [None])[0]
        rows = rows if isinstance(rows, int) else "nan"
        return (
            f"Solution(k={self.k}, n={rows}, cost={self.cost:.8g}{proof}, "
            f"stop_reason={self.stop_reason!r})"
        )

    def __getstate__(self) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return pack(**{**state, "history": [tuple(entry) for entry in self.history]})

    def __setstate__(self, state: dict[str, Any]) -> None:
        later = "certificate", "loads", "method", "radius", "reach", "cluster_costs"
        stored = unpack(state, **dict.fromkeys(later))
        self.__dict__.update(stored, history=tuple(map(Progress._make, stored["history"])))

    def _check_stored(self) -> None:
        if vars(self).keys() != {field.name for field in fields(self)} or self.k == 0:
            raise ValueError("the solution lacks a part")
        for name, kinds, more in [("centers", "f", [None]), ("sites", "i", [])]:
            if (array := getattr(self, name)) is not None:
                require_array(array, name, kinds, self.k, *more)
        for name in ("loads", "cluster_costs"):
            if (array := getattr(self, name)) is not None:
                require_array(array, name, "f", self.k)
        if self.labels is not None:
            require_labels(self.labels, self.k)
        # This reads the cost and the bound as numbers.
        repr(self)


def _group(witness: Witness) -> Group:
    group = Group(**witness)
    return group._replace(cuts=group.cuts.reshape(-1, 3))


def _made(fields: dict[str, Any]) -> Solution:
    """In a third of the constructor's time, which counts for small fits and batches of them."""
    solution = object.__new__(Solution)
    object.__setattr__(solution, "__dict__", fields)
    return solution


def from_result(
    result: Result, centers: Floats | None, sites: NDArray[np.intp] | None = None
) -> Solution:
    """A result's other entries are fields of a solution already."""
    state: dict[str, Any] = {**result, "centers": centers, "sites": sites}
    del state["iterations"]
    state["history"] = tuple([Progress(**step) for step in result["history"]])
    if result["certificate"] is not None:
        state["certificate"] = tuple(map(_group, result["certificate"]))
    return _made(state)


def unproven(
    centers: Floats,
    labels: Labels,
    loads: Floats,
    cluster_costs: Floats | None,
    cost: float,
    seconds: float,
    ending: tuple[str, StopReason],
) -> Solution:
    """Free centers with no bound."""
    state = {
        "centers": centers,
        "sites": None,
        "labels": labels,
        "cost": cost,
        "lower_bound": None,
        "multipliers": None,
        "history": (tuple.__new__(Progress, (seconds, cost, None)),),
        "stop_reason": ending[1],
        "certificate": None,
        "loads": loads,
        "cluster_costs": cluster_costs,
        "method": ending[0],
    }
    return _made(state)


def with_details(solution: Solution, result: Result) -> Solution:
    """With the bound and the history of a `result` that lacks the arrays."""
    detailed = from_result(result, solution.centers)
    arrays = {name: getattr(solution, name) for name in ("labels", "loads", "cluster_costs")}
    return replace(detailed, **arrays)


def recosted(
    solution: Solution, labels: Labels, cost: float, costs: Floats, gap: float | None = None
) -> Solution:
    """With other labels and their costs. A claim is kept only if the bound bears it out."""
    bound, reason = solution.lower_bound, solution.stop_reason
    proven = solution.cost if bound is None and reason == "optimal" else bound or 0.0
    if proven > cost * (1 + METRIC_RESOLUTION):
        message = (
            f"a lower bound was withdrawn: {proven} is above the cost {cost}. "
            "The metric gave two different distances for the same pair of rows"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=1)
        proven, bound = 0.0, bound and 0.0
        history = tuple(step._replace(bound=bound) for step in solution.history)
        solution = replace(solution, history=history)
    if reason in ("optimal", "gap") and cost > proven * (1 + RESOLUTION):
        within = gap is not None and cost <= proven * (1 + gap)
        reason = "gap" if within else "effort" if gap is None else "stalled"
    bound = None if bound is None else min(bound, cost)
    return replace(
        solution,
        labels=labels,
        cost=cost,
        cluster_costs=costs,
        lower_bound=bound,
        stop_reason=reason,
    )


def warn_of_spare_centers(
    solution: Solution,
    weights: Floats | None,
    fixed: Floats | None = None,
    category: type[Warning] = UserWarning,
) -> None:
    """A cluster may be empty for another reason if centers are `fixed`, or rows left out."""
    if solution.cost == 0 and fixed is None:
        labels = (
            solution.labels if weights is None else solution.labels[: len(weights)][weights > 0]
        )
        if (labels >= 0).all():
            warn_of_few_points(len(np.unique(labels)), solution.k, category)


def warn_of_few_points(distinct: int, k: int, category: type[Warning] = UserWarning) -> None:
    if distinct < k:
        warn(
            f"X has only {distinct} distinct points, fewer than the {k} clusters asked for; "
            "the spare clusters are empty",
            category,
        )
