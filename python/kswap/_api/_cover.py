"""Sites chosen by whether clients are near enough: covering, and the k-center problem."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kswap import _core
from kswap._api._problem import Problem
from kswap._api._solution import Solution
from kswap._api._solve import as_problem, as_sites, search_sites
from kswap._bridge._fields import Question, Search
from kswap._bridge._refusals import refuse
from kswap._bridge._scalars import as_count, as_number
from kswap._search import SearchOptions, as_search

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack


def answer(problem: Problem, question: Question, fixed: Any, init: Any, search: Search) -> Solution:
    """Solves a covering problem whose numbers have been checked."""
    radius, source = question.radius, problem._parts.source
    problem._refuse("k_center" if radius is None else "cover")
    if (
        radius is not None
        and isinstance(source, np.ndarray)
        and radius < np.finfo(source.dtype).max
    ):
        # A distance of 0.1 in float32 is above 0.1 in float64, and is meant to be at the radius.
        question = question._replace(radius=max(radius, float(source.dtype.type(radius))))
    sites = as_sites(fixed, "fixed", problem), as_sites(init, "init", problem)
    solution = search_sites(_core.cover, problem, search, question, *sites)
    return replace(solution, radius=solution.cost if radius is None else radius)


def cover(
    problem: Problem,
    radius: float,
    k: int | None = None,
    *,
    share: float = 1.0,
    fixed: ArrayLike | None = None,
    init: ArrayLike | Solution | None = None,
    gap: float | None = None,
    **search: Unpack[SearchOptions],
) -> Solution:
    """Choose sites that have clients within a radius.

    With `k`, this is maximal covering. The cost is the weight that is farther than `radius` from
    every open site, plus any opening costs. Without `k`, it is set covering. The cost is that of
    opening the sites, or their number if the problem has no opening costs.

    Parameters
    ----------
    problem : Problem
        It may not have capacities, minimum loads or penalties. Only weights count, not demands.
    radius : float
        In the problem's distance, before the power. A client exactly at the radius is covered.
    k : int, optional
        Open exactly this many sites.
    share : float, default=1
        Without `k`, the share of the weight that must be covered. Above 0, and at most 1.
    fixed : indices or boolean mask, optional
        Sites that must be open. They count towards `k` and towards the cost.
    init, gap, **search
        As in `solve`.

    Returns
    -------
    Solution
        A client that no open site covers has label -1.

    Raises
    ------
    ValueError
        Without `k`, if all sites together cover less than `share`.

    Examples
    --------
    >>> import kswap
    >>> problem = kswap.Problem.from_points([[0], [1], [2], [50], [52]], weights=[1, 1, 1, 2, 2])
    >>> solution = kswap.cover(problem, 1, k=1)
    >>> solution.cost, solution.labels.tolist()
    (4.0, [0, 0, 0, -1, -1])
    >>> kswap.cover(problem, 1).sites.tolist()
    [1, 3, 4]
    """
    problem, share = as_problem(problem), as_number(share, "share")
    if not 0 < share <= 1:
        raise ValueError(f"share must be above 0 and at most 1, got {share}")
    refuse({"k": k, "share": None if share == 1 else share})
    question = Question(as_number(radius, "radius"), None if k is None else as_count(k, "k"), share)
    return answer(problem, question, fixed, init, as_search(search, gap))


def k_center(
    problem: Problem,
    k: int,
    *,
    fixed: ArrayLike | None = None,
    init: ArrayLike | Solution | None = None,
    gap: float | None = None,
    **search: Unpack[SearchOptions],
) -> Solution:
    """Choose the `k` sites that make the longest trip shortest.

    The cost is the greatest distance from a client of positive weight to its nearest open site.
    The sizes of the weights and the problem's power play no part in it.

    Parameters
    ----------
    problem : Problem
        It may not have opening costs, capacities, minimum loads or penalties.
    k : int
        Open exactly this many sites.
    fixed, init, gap, **search
        As in `solve`.

    Returns
    -------
    Solution
        Its `cost` and its `radius` are the longest trip.

    Raises
    ------
    ValueError
        If no choice that was found reaches every client. The message says whether that is proven.

    Examples
    --------
    >>> import kswap
    >>> problem = kswap.Problem.from_points([[0], [1], [2], [3], [4], [7], [50]])
    >>> kswap.k_center(problem, 2).cost
    4.0
    """
    question = Question(None, as_count(k, "k"))
    return answer(as_problem(problem), question, fixed, init, as_search(search, gap))
