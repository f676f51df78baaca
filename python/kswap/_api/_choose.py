"""Scores for the solutions of a sweep, and the range of k to sweep."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np

from kswap import _core
from kswap._api._choice import Choice
from kswap._api._clustering import sweep
from kswap._api._nearest import nearest_of
from kswap._api._problem import Problem
from kswap._api._solution import Solution
from kswap._api._solve import as_sites
from kswap._bridge._dataset import filled
from kswap._bridge._fields import Floats
from kswap._bridge._model import Model
from kswap._bridge._request import Request
from kswap._bridge._scalars import as_count, as_number
from kswap._bridge._threads import plain_search
from kswap._inputs import _arrow
from kswap._inputs._points import Points, as_fixed

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Criterion: TypeAlias = Literal["simplified_silhouette", "calinski_harabasz", "drop"]

#: The first range ends at the root of half the rows, within these limits. It grows by half while
#: the best k lies in its last tenth, and as far as the upper limit while no k stands out.
FIRST_END, END_SHARE, GROWTH = (10, 60), 0.1, 1.5
#: It never passes this k, or so many rows for each cluster, since a lone row has a perfect score.
LAST_K, LEAST_ROWS = 300, 4
#: A k stands out if its `fair_separation` is this high, or lies this share of the way from the
#: median to 1. Noise of a few hundred rows or more seldom reaches either.
CLEAR, PROMINENT = 0.8, 0.15


class _Fits:
    """The solutions so far, by k, and what their scores need."""

    def __init__(self, data: Any, options: dict[str, Any]) -> None:
        self.data, self.options = data, options
        self.solutions: dict[int, Solution] = {}
        self._separations: dict[int, float] = {}
        limit = options.get("time_limit")
        self._deadline = (
            None if limit is None else time.perf_counter() + as_number(limit, "time_limit")
        )
        if isinstance(data, Problem):
            parts, self.most = data._parts, data.n_sites
            weights, rows = parts.weights, data.n_clients
            fixed = len(as_sites(options.get("fixed"), "fixed", data))
            loads, limits = parts.demands, (parts.min_loads, parts.capacities)
            low, high = (
                usual if own is None else end(own)
                for own, end, usual in zip(limits, (min, max), (0, np.inf), strict=True)
            )
        else:
            given = {name: value for name, value in options.items() if value is not None}
            self._request = Request.of(given)
            self._points = Points.of(data, self._request.constraints.missing)
            rows, dim = self._points.rows.shape
            weights, loads, self.most = self._points.weights(options.get("weights")), None, rows
            frozen = as_fixed(options.get("fixed"), dim, data)
            fixed = 0 if frozen is None else len(frozen)
            low, high = self._request.options.sizes or (0, np.inf)
        self.weights = np.ones(rows) if weights is None else weights
        total = float((self.weights if loads is None else loads).sum())
        #: The k that fixed centers and limits on the sizes allow.
        self.least = max(fixed, math.ceil(total / high) if high else 1, 1)
        self.most = min(self.most, int(total / low)) if low else self.most

    def add(self, ks: Iterable[int], share: float) -> None:
        """They get this `share` of the time that is left."""
        options, wanted = dict(self.options), [k for k in ks if k not in self.solutions]
        if self._deadline is not None:
            options["time_limit"] = share * max(self._deadline - time.perf_counter(), 0)
        self.solutions |= zip(wanted, sweep(self.data, wanted, **options), strict=True)

    def _two_nearest(self, found: Solution) -> Floats:
        n_jobs = self.options.get("n_jobs")
        if isinstance(self.data, Problem):
            sites = as_sites(found, "sites", self.data)
            return _core.two_nearest(self.data._parts, sites, plain_search(n_jobs)).reshape(-1, 2)
        assert found.centers is not None
        model = Model.of(found.centers, self._request.options, self._request.constraints.missing)
        rows = self._points.rows
        rows = filled(rows, model.blanks(rows, self.weights), model.cosine)
        return nearest_of(model, found.k, rows, 2, n_jobs)[1]

    def separation(self, k: int) -> float:
        """The simplified silhouette."""
        if k not in self._separations and k > 1:
            found = self.solutions[k]
            (own, other), weights = self._two_nearest(found).T, self.weights * (found.labels >= 0)
            shares = np.divide(own, other, out=np.ones(len(own)), where=own < other)
            self._separations[k] = float(weights @ (1 - shares) / (weights.sum() or 1))
        return self._separations.get(k, 0.0)

    def fair_separation(self, k: int) -> float:
        """As if no row drew its own center towards it, which flatters small clusters."""
        rows = int(np.count_nonzero(self.weights))
        return 1 - (1 - self.separation(k)) * rows / max(rows - k, 1)

    def needs(self, criterion: Criterion, ks: list[int]) -> set[int]:
        """The other k whose costs it compares these with."""
        if criterion == "calinski_harabasz" and self.least > 1:
            raise ValueError(
                'criterion="calinski_harabasz" needs the cost of one cluster, which fixed centers '
                "or limits on the sizes rule out; choose another criterion"
            )
        near = {k + step for k in ks for step in (-1, 1) if self.least <= k + step <= self.most}
        return {"calinski_harabasz": {1}, "drop": near}.get(criterion, set())

    def score(self, criterion: Criterion, k: int) -> float:
        if criterion == "simplified_silhouette":
            return self.separation(k)
        cost = self.solutions[k].cost
        if criterion == "drop":
            before, after = self.solutions.get(k - 1), self.solutions.get(k + 1)
            if before is None or after is None:
                return 0.0
            return _ratio(before.cost - cost, cost - after.cost)
        # Weights count as copies of their rows, unless they are shares.
        rows = max(self.weights.sum(), np.count_nonzero(self.weights))
        return (
            0.0 if k == 1 else _ratio((self.solutions[1].cost - cost) * (rows - k), cost * (k - 1))
        )

    def is_clear(self, k: int, ks: list[int]) -> bool:
        usual = np.median([self.fair_separation(other) for other in ks if other > 1] or [0])
        # On a line the outer clusters have one neighbour only, which lifts a small k on any data.
        is_line = not isinstance(self.data, Problem) and self._points.rows.shape[1] == 1
        margin = PROMINENT * (1 + is_line) * (1 - usual)
        return bool(self.fair_separation(k) >= min(CLEAR, usual + margin))

    def choice(self, criterion: Criterion, ks: list[int]) -> Choice:
        scores = np.array([self.score(criterion, k) for k in ks])
        stands_out = self.is_clear(ks[scores.argmax()], ks)
        return Choice(ks, scores, [self.solutions[k] for k in ks], criterion, stands_out)


def _ratio(gain: float, rest: float) -> float:
    """Finite, and highest if nothing is left."""
    return 0.0 if gain <= 0 else gain / max(rest, 1e-12 * gain)


def _widening(fits: _Fits, criterion: Criterion) -> Choice:
    rows = int(np.count_nonzero(fits.weights))
    first = min(max(fits.least, 2), fits.most)
    last = max(
        min(fits.most, max(LAST_K, 2 * first), max(rows // LEAST_ROWS, min(rows // 2, 5))), first
    )
    end = first - 2 + int(np.clip((rows / 2) ** 0.5, *FIRST_END))
    settled: Choice | None = None
    while True:
        ks = list(range(first, min(end, last) + 1))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "X has only")
            fits.add({*ks, *fits.needs(criterion, ks)}, 1.0 if end >= last else 0.5)
        # More centers than distinct rows would be spare.
        ks = ks[: next((at + 1 for at, k in enumerate(ks) if fits.solutions[k].cost == 0), None)]
        choice, ending = fits.choice(criterion, ks), fits.solutions[ks[-1]]
        is_over = ending.cost == 0 or ending.stop_reason == "callback" or end >= last
        peak = choice.k if choice.stands_out else min(choice.k, max(ks, key=fits.fair_separation))
        is_inside = peak < (1 - END_SHARE) * end
        if choice.stands_out and (is_inside or is_over):
            return choice
        # A look further on counts only if it finds a k that stands out.
        settled = settled or (choice if is_inside or is_over else None)
        if settled and (is_over or (is_inside and end >= FIRST_END[1])):
            return settled
        end = math.ceil(GROWTH * end)


def choose_k(
    X_or_problem: ArrayLike | Problem,
    ks: Iterable[int] | None = None,
    *,
    criterion: Criterion = "simplified_silhouette",
    **options: Any,
) -> Choice:
    """Fit each of several k, and score the fits. The best score suggests a k, and proves nothing.

    Parameters
    ----------
    X_or_problem : array-like of shape (n, d), or Problem
        As in `sweep`.
    ks : iterable of int, optional
        By default, from 2 to between 10 and 60, by the number of rows. That range is widened
        while the best k lies near its end, up to k=300 or a quarter of the rows, and up to 60
        while no k stands out.
    criterion : str, default="simplified_silhouette"
        "simplified_silhouette" is the mean of `1 - a / b`, where a and b are a row's distances to
        its two nearest centers. "calinski_harabasz" is the cost that k clusters save on one,
        divided by the cost that is left, times `(n - k) / (k - 1)`. "drop" is the fall in cost
        from k - 1 to k, divided by the fall from k to k + 1.
    **options
        As in `sweep`. `time_limit` is for all fits together.

    Returns
    -------
    Choice
        The best k with its solution, and the score and the solution of each k.

    Examples
    --------
    >>> import kswap
    >>> kswap.choose_k([[0], [1], [20], [21], [50], [51]]).k
    3
    """
    if not isinstance(criterion, str) or criterion not in get_args(Criterion):
        raise ValueError(f"criterion must be one of {get_args(Criterion)}, got {criterion!r}")
    if not isinstance(ks, Iterable | None):
        raise TypeError(f"ks must be a list or range of integers, got {ks!r}")
    loaders = {"weights": _arrow.as_column, "fixed": _arrow.loaded}
    options |= {name: load(options[name]) for name, load in loaders.items() if name in options}
    fits = _Fits(_arrow.loaded(X_or_problem), options)
    if ks is None:
        return _widening(fits, criterion)
    if not (asked := sorted({as_count(k, "k") for k in ks})):
        raise ValueError("ks must have at least one k")
    fits.add({*asked, *fits.needs(criterion, asked)}, 1.0)
    return fits.choice(criterion, asked)
