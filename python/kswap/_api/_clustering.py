"""The calls that place free centers: k-means, k-median and any other power.

Each hands its `locals()` to `Request.of`, so an option needs only its name and its text here.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

from kswap._api._by_group import fit_groups
from kswap._api._fit import fit
from kswap._api._groups import Groups
from kswap._api._many import fit_many
from kswap._api._problem import Problem
from kswap._api._solution import Solution, warn_of_spare_centers
from kswap._api._sweep import refuse_options_for_points, sweep_points, sweep_sites
from kswap._bridge._errors import explaining
from kswap._bridge._request import Metric, Missing, Request
from kswap._bridge._scalars import as_count
from kswap._inputs._fits import PerFit
from kswap._inputs._points import Points
from kswap._search import RunOptions, SearchOptions, Seed, as_search

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack


def cluster(
    X: ArrayLike,
    k: int,
    *,
    metric: Metric = "euclidean",
    power: float = 2.0,
    weights: ArrayLike | None = None,
    size_min: ArrayLike | None = None,
    size_max: ArrayLike | None = None,
    missing: Missing = None,
    outliers: float | None = None,
    fixed: ArrayLike | Solution | None = None,
    init: ArrayLike | Solution | None = None,
    min_gain: float | None = None,
    coreset_size: int | Literal["auto"] | None = "auto",
    gap: float | None = None,
    **search: Unpack[SearchOptions],
) -> Solution:
    """Place k centers so that the sum of weight * distance**power is small.

    Parameters
    ----------
    X : array-like or SciPy sparse matrix of shape (n, d), or a column of n vectors
        The points. A C-ordered array of float64, float32, float16, bfloat16, int8 or uint8 is read
        in place. A sparse matrix is never made dense. A query or an Arrow stream is read into
        memory.
    k : int
        The number of centers, from 1 to n.
    metric : "euclidean" or "cosine", default="euclidean"
        With "cosine" the centers have length 1, and the cost is the sum of weight * (1 - cos).
    power : float, default=2
        2 is k-means and 1 is k-median; any value of at least 1 works.
    weights : array-like of shape (n,), optional
        Not negative, and not all zero. A row of weight 0 may hold NaN, and then has label -1.
    size_min, size_max : float or array-like of shape (k,), optional
        The least and the most total weight of a cluster; without weights, its number of rows. A
        list has one for each cluster, in the order of the labels. Each row goes whole to one
        center, which need not be its nearest.
    missing : "ignore" or None, default=None
        With "ignore", NaN and null count for nothing: a distance covers the values that a row has.
        A row with no value has label -1. Not for sparse rows or the cosine.
    outliers : float, optional
        Rows of total weight up to this may be left out; without weights, so many rows. They have
        label -1, and no cost.
    fixed : array-like of shape (f, d) or Solution, optional
        The first f of the k centers. They never move, and replace the first f of `init`.
    init : array-like of shape (m, d) or Solution, optional
        Centers to start from. Each center takes the number of the one that it continues, and if
        m is k, the result never costs more. Fewer are completed, and more lose those that are
        missed least. Without `init`, `fixed` or a size for each cluster, the centers are numbered
        in the order of their coordinates.
    min_gain : float, optional
        With `init`, the fit leaves the nearest local optimum only for a gain of more than this
        share of the cost, and only in the parts that gain. The default is 0.001, but 0 with a
        `time_limit`, a `gap` or an effort above 1.
    coreset_size : int, "auto" or None, default="auto"
        The most points that the swap search runs on; None sets no limit. The polish, the labels
        and the cost always use all of X.
    gap : float, optional
        Search and bound until `cost <= (1 + gap) * lower_bound`. In more than 3 dimensions, only at
        power 2. Not with `missing` or `outliers`.
    **search
        The options below, which every search takes.

    Returns
    -------
    Solution
        The centers, a label for each row, and the cost.

    Other Parameters
    ----------------
    effort : float, optional
        The work budget. The default is 1, or no limit if `time_limit` or `gap` is given.
    time_limit : float, optional
        Seconds, after which the best solution so far is returned. A first solution is always
        computed, so a large input may overrun a short limit.
    swap_size : int, default=3
        The most centers that one trial exchanges.
    random_state : int, RandomState or Generator, optional
        The same seed gives the same result on any number of threads.
    n_jobs : int, optional
        The number of threads. The default is all cores; -1 is all, and -2 all but one.
    callback : callable, optional
        It gets a `Progress` at each improvement, and ends the run by returning True.
    verbose : bool, default=False
        Whether to draw a progress bar on stderr.

    Examples
    --------
    >>> import kswap
    >>> solution = kswap.cluster([[0], [1], [8], [9]], 2, random_state=0)
    >>> solution.cost, solution.centers.ravel().tolist()
    (1.0, [0.5, 8.5])
    """
    request = Request.of(locals())
    points, k = Points.of(X, request.constraints.missing, search.get("n_jobs")), as_count(k, "k")
    data = points.to_fit(request, weights, fixed, init)
    with explaining(points.names):
        solution = fit(data, k, request, as_search(search, gap, min_gain, init))[0]
    warn_of_spare_centers(solution, data.weights, data.fixed)
    return solution


def cluster_many(
    datasets: Iterable[ArrayLike],
    k: int | Iterable[int],
    *,
    metric: Metric = "euclidean",
    power: float = 2.0,
    weights: Any = None,
    size_min: ArrayLike | None = None,
    size_max: ArrayLike | None = None,
    missing: Missing = None,
    outliers: float | None = None,
    fixed: Any = None,
    init: Any = None,
    min_gain: float | None = None,
    coreset_size: int | Literal["auto"] | None = "auto",
    gap: float | None = None,
    random_state: Seed | Iterable[Seed] = None,
    **search: Unpack[RunOptions],
) -> list[Solution]:
    """`cluster` for each of many data sets, in one call and in parallel over them.

    Each result equals that of the single call with the same seed. An error gives the index of the
    data set. `time_limit` is for the whole call, and a callback sees the total cost of the fits
    that have ended.

    Parameters
    ----------
    datasets : list of arrays of any shapes, or an array of shape (count, n, d)
    k, weights, fixed, init, random_state
        As in `cluster`. Give one for all data sets, or a list with one for each.
    metric, power, size_min, size_max, missing, outliers, min_gain, coreset_size, gap, **search
        As in `cluster`. They apply to every data set.

    Returns
    -------
    list of Solution
        One for each data set, in order.

    Examples
    --------
    >>> import kswap
    >>> solutions = kswap.cluster_many([[[0], [2]], [[0], [1], [9]]], [1, 2])
    >>> [solution.cost for solution in solutions]
    [2.0, 0.5]
    """
    request = Request.of(locals())
    checked = as_search({**search, "random_state": 0}, gap, min_gain, init)
    return fit_many(datasets, PerFit(k, weights, init, fixed, random_state), request, checked)


def cluster_groups(
    X: ArrayLike,
    by: Any,
    k: int | Iterable[int] | Mapping[Any, int],
    *,
    metric: Metric = "euclidean",
    power: float = 2.0,
    weights: ArrayLike | None = None,
    size_min: ArrayLike | None = None,
    size_max: ArrayLike | None = None,
    missing: Missing = None,
    outliers: float | None = None,
    fixed: Any = None,
    init: Any = None,
    min_gain: float | None = None,
    coreset_size: int | Literal["auto"] | None = "auto",
    gap: float | None = None,
    random_state: Seed | Iterable[Seed] = None,
    **search: Unpack[RunOptions],
) -> Groups:
    """`cluster` for the rows of each key, in one call and in parallel over the groups.

    A group with fewer than k distinct rows gets a center on each, and spare centers that repeat
    them. One warning counts such groups. An error names the group, and the row of X. `time_limit`
    and `callback` are for the whole call, as in `cluster_many`.

    Parameters
    ----------
    X : array-like or SciPy sparse matrix of shape (n, d), or a column of n vectors
    by : a column of n keys, a table or list of such columns, or the names of columns of X
        Numbers, text, times, UUIDs or categories, in any order, from NumPy, pandas, polars or
        Arrow. The rows whose key is null or NaN form one group. Columns that are named are no
        coordinates.
    k : int, or one for each group
        The number of centers. A list goes by sorted key, and a mapping by key. So does a pandas
        Series whose index holds every key.
    weights : array-like of shape (n,), optional
    init : array-like of shape (m, d) or (groups, m, d), or Groups, optional
        Centers to start from. An earlier result is matched by key, and a new key starts afresh.
        Rows of NaN after a group's centers are padding, here and in `fixed`.
    fixed : array-like of shape (f, d) or (groups, f, d), or Groups, optional
        The first centers of each group, which never move.
    random_state
        As in `cluster`: one for all groups, or a list with one for each, by sorted key.
    metric, power, size_min, size_max, missing, outliers, min_gain, coreset_size, gap, **search
        As in `cluster`. They apply to every group.

    Returns
    -------
    Groups
        The centers of each group, and a label for each row.

    Examples
    --------
    >>> import kswap
    >>> groups = kswap.cluster_groups([[0], [5], [2], [9], [6]], ["b", "a", "b", "a", "b"], 2)
    >>> groups.keys.tolist(), groups.costs.tolist()
    (['a', 'b'], [0.0, 2.0])
    >>> groups["b"].centers.ravel().tolist()
    [1.0, 6.0]
    """
    request = Request.of(locals())
    checked = as_search({**search, "random_state": 0}, gap, min_gain, init)
    return fit_groups(X, by, PerFit(k, weights, init, fixed, random_state), request, checked)


def sweep(
    X_or_problem: ArrayLike | Problem,
    ks: Iterable[int],
    *,
    metric: Metric | None = None,
    power: float | None = None,
    weights: ArrayLike | None = None,
    size_min: ArrayLike | None = None,
    size_max: ArrayLike | None = None,
    missing: Missing = None,
    outliers: float | None = None,
    coreset_size: int | Literal["auto"] | None = "auto",
    radius: float | None = None,
    fixed: ArrayLike | None = None,
    gap: float | None = None,
    **search: Unpack[SearchOptions],
) -> list[Solution]:
    """A solution for each of `ks`, in that order, each started from the next smaller k.

    Without opening costs or sizes, the cost never rises with k. `time_limit` is for the whole call.

    Parameters
    ----------
    X_or_problem : array-like of shape (n, d), or Problem
        The points to cluster, or the problem to choose sites for.
    ks : iterable of int
        The numbers of centers.
    metric, power, weights, size_min, size_max, missing, outliers, coreset_size
        For points, as in `cluster`. `power` defaults to 2.
    radius : float, optional
        For a problem: solve `cover` with this radius, so that the cost is the uncovered weight.
    fixed
        Centers as in `cluster`, or for a problem, sites as in `solve`.
    gap, **search
        As in `cluster`.

    Returns
    -------
    list of Solution
        One for each of `ks`.

    Examples
    --------
    >>> import kswap
    >>> [solution.cost for solution in kswap.sweep([[0], [1], [8], [9]], range(1, 5))]
    [65.0, 1.0, 0.5, 0.0]
    """
    given = dict(locals())
    if not isinstance(ks, Iterable):
        raise TypeError(f"ks must be a list or range of integers, got {ks!r}")
    asked = [as_count(k, "k") for k in ks]
    ascending, checked = sorted(set(asked)), as_search(search, gap, min_gain=0)
    if isinstance(X_or_problem, Problem):
        refuse_options_for_points(given, sweep.__kwdefaults__ or {})
        solutions = sweep_sites(X_or_problem, ascending, radius, fixed, checked)
    elif radius is not None:
        raise TypeError("radius is for a Problem; build one with Problem.from_points")
    else:
        given["power"] = 2.0 if power is None else power
        given["metric"] = "euclidean" if metric is None else metric
        request = Request.of(given)
        solutions = sweep_points(X_or_problem, ascending, weights, fixed, request, checked)
    by_k = dict(zip(ascending, solutions, strict=True))
    return [by_k[k] for k in asked]
