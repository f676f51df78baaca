"""The algorithm of Friggstad, Rezapour and Salavatipour (FOCS 2016), to the letter."""

from __future__ import annotations

from numpy.typing import ArrayLike

from kswap import _core
from kswap._api._problem import Problem
from kswap._api._solution import Solution
from kswap._api._solve import as_problem, as_sites, search_sites
from kswap._bridge._dataset import Dataset, warn_of_blanks
from kswap._bridge._fields import Floats, Rule
from kswap._bridge._request import Request
from kswap._bridge._scalars import as_count, as_number
from kswap._bridge._threads import plain_search
from kswap._inputs._points import Points


def rho_swap(
    problem: Problem,
    init: ArrayLike | Solution,
    rho: int,
    *,
    epsilon: float = 0.0,
    resize: bool = False,
    n_jobs: int | None = None,
) -> Solution:
    """Swap up to `rho` open sites for closed ones, for as long as any such swap lowers the cost.

    The search is exhaustive, so the result is a true rho-swap local optimum. It takes up to 25
    million clients × sites, and refuses a search of more than about 1e12 steps a pass.

    Parameters
    ----------
    problem : Problem
        It may not have capacities, minimum loads or penalties.
    init : indices, boolean mask or Solution
        The sites to start from.
    rho : int
        The most sites that one swap closes, and the most that it opens.
    epsilon : float, default=0
        A swap must cut the cost by the factor `1 - epsilon / k`. Below 1.
    resize : bool, default=False
        Also open more sites than are closed, or fewer, as facility location needs.
    n_jobs : int, optional
        The number of threads, as in `cluster`.

    Returns
    -------
    Solution
        Sites that no such swap improves.

    Examples
    --------
    >>> import kswap
    >>> problem = kswap.Problem.from_points([[0], [1], [2], [50], [51], [52]])
    >>> kswap.rho_swap(problem, [0, 1], 2).sites.tolist()
    [1, 4]
    """
    problem = as_problem(problem)
    problem._refuse("rho_swap")
    rule = Rule(as_count(rho, "rho"), as_number(epsilon, "epsilon"), bool(resize))
    start = as_sites(init, "init", problem)
    return search_sites(_core.rho_swap, problem, plain_search(n_jobs), start, rule)


def candidate_centers(
    X: ArrayLike, epsilon: float, *, power: float = 2.0, weights: ArrayLike | None = None
) -> Floats:
    """Points among which, for every k, some k cost at most (1 + epsilon) times the optimum.

    The distinct rows of X that have weight come first. The size grows exponentially with the
    dimension; beyond a million candidates the request is refused.

    Parameters
    ----------
    X : array-like of shape (n, d)
        The points to be clustered.
    epsilon : float
        The share by which the best candidates may cost more than the best free centers.
    power, weights
        As in `cluster`.

    Returns
    -------
    ndarray of shape (candidates, d)
        Pass these as the sites of `Problem.from_points`.

    Examples
    --------
    >>> import kswap
    >>> X = [[0], [1], [8], [9]]
    >>> problem = kswap.Problem.from_points(X, kswap.candidate_centers(X, 0.1), power=2)
    >>> kswap.rho_swap(problem, [0, 1], 2).cost <= 1.1
    True
    """
    options, points = Request.of(locals()).options, Points.of(X)
    data = Dataset.of(points.rows, points.weights(weights), cosine=False)
    numbers = as_number(epsilon, "epsilon"), options.power
    flat = _core.candidate_centers(data.points, data.weights, *numbers, plain_search())
    warn_of_blanks(len(data.blanks), "X")
    return data.widened(flat)
