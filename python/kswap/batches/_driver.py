"""The fit that every engine runs: summarise the rows, search the summary, and refine in passes."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from kswap import _core
from kswap._api import _fit
from kswap._api._coreset import Piece, Recipe
from kswap._api._solution import Solution, warn_of_few_points
from kswap._bridge._callbacks import Progress
from kswap._bridge._dataset import warn_of_blanks
from kswap._bridge._fields import Floats, Gradients, Search, StopReason
from kswap._bridge._model import Model
from kswap._bridge._request import Options
from kswap.batches._jobs import Engine, Measure, Summarise
from kswap.batches._progress import Watch

#: The shares of a time limit after which the summary hurries, and that the search gets at least
#: of what is then left.
SUMMARY_SHARE, SEARCH_SHARE = 0.4, 0.3
#: A summary that is not stored can have more means for each center: one for so many centers, up to
#: this many. Among many clusters, the search needs small cells to part the rows that came early.
CENTERS_PER_MEAN, MOST_MEANS = 32, 32
#: A guess at the values in a sparse row, for the size of a summary.
SPARSE_WIDTH = 200


class Plan(NamedTuple):
    """The checked arguments of a fit."""

    k: int
    options: Options
    search: Search
    passes: int
    start: Floats | None = None
    fixed: Floats | None = None
    #: A pass that gains less than this share of the cost is the last.
    tolerance: float = 0.0
    #: The reading of `time.perf_counter` by which the whole fit is to end.
    deadline: float = math.inf


class Fitted(NamedTuple):
    """A `Solution` that lacks its labels, and the passes that moved its centers."""

    solution: Callable[[Any], Solution]
    centers: Floats
    passes: int


class _Measured(NamedTuple):
    """Centers in the order of the solution, which is this `order` of those that were given."""

    centers: Floats
    sums: Gradients
    cost: float
    order: NDArray[np.intp]


class _Enough(Exception):
    """Ends the core's loop of passes."""


class _Passes:
    """Measures centers on all rows, and keeps the best."""

    def __init__(self, engine: Engine, plan: Plan, rows: int, watch: Watch) -> None:
        self.engine, self.plan, self.rows, self.watch = engine, plan, rows, watch
        self.history: list[Progress] = []
        self.best: _Measured | None = None
        self.costs: list[float] = []
        self.seconds = 0.0
        self.reason: StopReason | None = None

    def measure(self, centers: Floats) -> _Measured:
        plan, started = self.plan, time.perf_counter()
        centers, order = centers.reshape(plan.k, -1), np.arange(plan.k)
        if plan.start is None and plan.fixed is None:
            # The first column mostly settles the order, and the others may be very many.
            is_enough = len(np.unique(centers[:, 0])) == plan.k
            order = np.lexsort(centers.T[:1] if is_enough else centers.T[::-1])
        job = Measure(Model.of(centers[order], plan.options))
        sums, rows = self.engine.total(job, self.watch.begin())
        if rows != self.rows:
            raise ValueError(f"the data changed between passes: {self.rows:,} rows became {rows:,}")
        if not np.isfinite(cost := float(sums["costs"].sum())):
            raise ValueError(
                f"the cost overflows at power {plan.options.power:g}; rescale X or the weights"
            )
        self.seconds = time.perf_counter() - started
        return _Measured(centers[order], sums, cost, order)

    def offer(self, found: _Measured) -> Gradients:
        """Returns its gradients in the order in which its centers were given."""
        if not self.history or found.cost < self.history[-1].cost:
            self.best = found
            self.history.append(Progress(self.watch.seconds(), found.cost, None))
        self.costs.append(found.cost)
        if self.watch.reached(found.cost):
            self.reason = "callback"
        sums, back = cast(dict[str, Floats], found.sums), np.argsort(found.order)
        return cast(Gradients, {n: v.reshape(len(back), -1)[back].ravel() for n, v in sums.items()})

    def descend(self, first: _Measured) -> None:
        plan = self.plan
        self.costs = []

        def step(centers: Floats) -> Gradients:
            if self.costs and time.perf_counter() + self.seconds > plan.deadline:
                self.reason = self.reason or "time_limit"
            is_slow = self.costs[1:] and 0 <= self.costs[-2] - self.costs[-1] < (
                plan.tolerance * self.costs[-1]
            )
            if self.costs and (self.reason or is_slow or self.costs[-1] == 0):
                raise _Enough
            return self.offer(self.measure(centers) if self.costs else first)

        frozen = 0 if plan.fixed is None else len(plan.fixed)
        with contextlib.suppress(_Enough):
            centers = first.centers[np.argsort(first.order)]
            _core.descend(Model.of(centers, plan.options), frozen, plan.passes, step)


def _rough(
    engine: Engine, plan: Plan, watch: Watch, arrange: Callable[[Piece], Any] | None
) -> tuple[Solution, int]:
    """A fit to the summary, and the number of rows."""
    k, options, search, started = plan.k, plan.options, plan.search, time.perf_counter()
    means = min(k // CENTERS_PER_MEAN, MOST_MEANS)
    recipe = Recipe.of(options, k, engine.dim, engine.sparse, means_per_center=means)
    late = started + SUMMARY_SHARE * (plan.deadline - started)
    width = min(engine.dim, SPARSE_WIDTH) if engine.sparse else engine.dim
    job = Summarise(recipe, width, search.seed, late)
    coreset, rows, blanks = engine.total(job, watch.begin())
    if k > rows:
        raise ValueError(f"k must be between 1 and the {rows} rows of X, got {k}")
    held, error = coreset._held()
    del coreset
    if len(held.weights) == 0:
        raise ValueError("weights must not all be zero")
    warn_of_blanks(blanks, "X")
    if plan.deadline < math.inf:
        now = time.perf_counter()
        left, passes = max(plan.deadline - now, 0), (plan.passes + 1) * (now - started)
        search = search._replace(time_limit=max(SEARCH_SHARE * left, left - passes))
    points, weights = held if arrange is None else arrange(held)
    search = watch.listening(search, lambda cost: recipe.most(cost, error))
    options = options._replace(coreset_size=None)
    return _fit.fit_summary(points, weights, k, plan.start, plan.fixed, options, search), rows


def fit(engine: Engine, plan: Plan, arrange: Callable[[Piece], Any] | None = None) -> Fitted:
    """`arrange` puts the points of the summary in the order in which they are searched."""
    k, options, start, fixed = plan.k, plan.options, plan.start, plan.fixed
    if start is not None:
        _core.check_points(start, "init", options.cosine)
    if fixed is not None:
        _core.check_fixed(fixed, k, options.cosine)
    with Watch(plan.search, plan.passes + 2 + (start is not None)) as watch:
        rough, rows = _rough(engine, plan, watch, arrange)
        passes, centers = _Passes(engine, plan, rows, watch), rough.centers
        assert centers is not None
        found = passes.measure(centers)
        if start is not None and len(start) == k:
            count = 0 if fixed is None else len(fixed)
            own = passes.measure(np.vstack([centers[:count], _admissible(start[count:], options)]))
            passes.offer(own)
            # The summary cannot tell a small gain from its own error.
            found = found if found.cost < (1 - plan.search.min_gain) * own.cost else own
        if rough.stop_reason == "callback":
            passes.reason = "callback"
        passes.descend(found)
        watch.method = rough.method
    assert passes.best is not None
    (best, sums, *_), history = passes.best, tuple(passes.history)
    cost, method, loads = history[-1].cost, rough.method, sums["loads"].copy()
    if cost == 0 and fixed is None:
        warn_of_few_points(int(np.count_nonzero(loads)), k)
    reason = "optimal" if cost == 0 else passes.reason or rough.stop_reason

    def solution(labels: Any) -> Solution:
        each: dict[str, Any] = {"loads": loads, "cluster_costs": sums["costs"].copy()}
        return Solution(
            best, None, labels, cost, None, None, history, reason, method=method, **each
        )

    return Fitted(solution, best, len(passes.costs) - 1)


def _admissible(centers: Floats, options: Options) -> Floats:
    return centers / np.linalg.norm(centers, axis=1, keepdims=True) if options.cosine else centers
