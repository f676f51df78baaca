"""When and how the centers of a stream catch up with the batches that `partial_fit` has added."""

import dataclasses
from typing import Any, NamedTuple

from sklearn.exceptions import ConvergenceWarning

from kswap._api import _fit
from kswap._api._coreset import Coreset, Piece
from kswap._api._solution import Solution, recosted, warn_of_spare_centers
from kswap._bridge._dataset import NO_ROWS
from kswap._bridge._fields import Floats, Labels, Positions, Rows, Search
from kswap._bridge._model import Model
from kswap._bridge._request import Options
from kswap._bridge._scalars import as_number
from kswap._bridge._threads import plain_search
from kswap._search import as_search
from kswap._storage._files import require_array

#: A search is due once the stream's weight has grown by this share, or its cost by this share more
#: than the weight explains. Larger shares search less often, and leave the centers further behind.
GROWTH, DRIFT = 0.1, 0.01
#: And after this many batches. A long stream grows so slowly that a poor local optimum would last.
PATIENCE = 20
#: New rows may cost this many times what the stream does, weight for weight, and still be usual.
USUAL = 1.3
#: A batch that makes up this share of the cost also gets a fit from scratch. Less would do that
#: more often, in twice the time.
SURPRISE = 0.3
#: One search that stands in for several gets the effort of up to this many.
MOST_SEARCHES = 6.0


class Standing(NamedTuple):
    """How the centers stood when they last caught up. The default asks for a search."""

    #: Builds up from batch to batch. At 1, a search clears it.
    staleness: float = 1.0
    #: On the whole stream.
    cost: float = 0.0

    def after(self, batches: int, growth: float, cost: float) -> tuple[float, bool]:
        """The staleness after batches of this cost and share of the weight, and any surprise."""
        share = cost / (self.cost + cost) if cost > 0 else 0.0
        drift = max(0.0, share - USUAL * growth)
        step = max(growth / GROWTH + drift / DRIFT, batches / PATIENCE)
        return self.staleness + step, share > SURPRISE


class Backlog(NamedTuple):
    """The batches that the summary has taken in since the centers were last fitted to it."""

    batches: int
    weight: float
    #: Those centers, if there are any.
    centers: Any
    #: The latest batch, and the parameters that the model had then.
    points: Rows
    weights: Floats | None
    blanks: Positions
    options: Options
    search: Search
    fixed: Floats | None = None

    def stored(self) -> dict[str, Any]:
        """As plain values, with a batch of its own: the caller may fill its arrays again."""
        names = "swap_size", "effort", "seed", "gain"
        search = {name: getattr(self.search, name) for name in names}
        return self._asdict() | {
            "points": self.points.copy(),
            "weights": None if self.weights is None else self.weights.copy(),
            "options": self.options._asdict(),
            "search": search,
        }

    @classmethod
    def restored(cls, stored: dict[str, Any], n_jobs: int | None) -> "Backlog":
        search = plain_search(n_jobs)._replace(**{"gain": 0.0, **stored["search"]})
        backlog = cls(**{name: stored[name] for name in cls._fields if name in stored})
        return backlog._replace(options=Options(**stored["options"]), search=search)

    def check(self, stream: Coreset | None, k: int) -> None:
        """Of one that a file gave."""
        as_number(self.options.power, "power", least=1.0)
        as_search({name: getattr(self.search, name) for name in ("swap_size", "effort")})
        rows, dim = self.points.shape
        if stream is None or dim != stream._tiers.dim or k > stream.size or k > 2**24:
            raise ValueError("its latest batch does not fit its stream")
        require_array(self.blanks, "the blank rows", "u", None)
        if self.weights is not None:
            require_array(self.weights, "weights", "f", rows)

    def _label(self, centers: Any, held: Piece | None = None) -> tuple[Labels, float, Floats]:
        """Of the latest batch, or of what the summary holds."""
        rows = (self.points, self.weights, self.blanks) if held is None else (*held, NO_ROWS)
        return Model.of(centers, self.options).label(*rows, self.search.threads)

    def _cost(self, held: Piece, standing: Standing) -> float:
        """That of its rows at the old centers."""
        if self.batches == 1:
            return self._label(self.centers)[1]
        return self._label(self.centers, held)[1] - standing.cost

    def _search(self, held: Piece, k: int, starts: list[Any], searches: float) -> Solution:
        options, search = self.options._replace(coreset_size=None), self.search
        if self.batches > 1 and search.time_limit is None:
            effort = 1.0 if search.effort is None else search.effort
            search = search._replace(effort=effort * min(self.batches, searches, MOST_SEARCHES))
        best, *fresh = (_fit.fit_summary(*held, k, s, self.fixed, options, search) for s in starts)
        return next((fit for fit in fresh if fit.cost < (1 - search.min_gain) * best.cost), best)

    def catch_up(
        self, stream: Coreset, k: int, standing: Standing, start: Any
    ) -> tuple[Solution, Standing]:
        """Centers for the stream's summary, with the labels and the cost of the latest batch.

        They go on from the old centers if those are k, and else from the `start`.
        """
        staleness, starts, held = 1.0, [start], stream._held()[0]
        if self.centers is not None and len(self.centers) == k:
            growth = self.weight / float(held.weights.sum())
            staleness, surprised = standing.after(self.batches, growth, self._cost(held, standing))
            starts = [self.centers, None] if surprised else [self.centers]
        if staleness < 1 and self.search.time_limit is None:
            fit = _fit.polish(*held, self.centers, self.fixed, self.options, self.search)
        else:
            # On means, more effort takes long and gains little.
            searches = staleness if stream.construction == "pairs" else 1.0
            fit, staleness = self._search(held, k, starts, searches), 0.0
        warn_of_spare_centers(fit, held.weights, self.fixed, ConvergenceWarning)
        standing = Standing(staleness, fit.cost)
        if self.centers is not None:
            order = _fit.order(self.centers, fit.centers, self.fixed, self.options, self.search)
            each = {name: getattr(fit, name)[order] for name in ("centers", "loads")}
            fit = dataclasses.replace(fit, **each)
        return recosted(fit, *self._label(fit.centers)), standing
