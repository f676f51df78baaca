"""How stale the centers of a stream are, which decides what `partial_fit` does after a batch."""

from typing import Any, NamedTuple

from kswap import _cluster
from kswap._coreset import Piece
from kswap._fields import Options, Search
from kswap._solution import Solution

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


class Standing(NamedTuple):
    """How the centers stood after the last batch. The default asks for a search."""

    #: Builds up from batch to batch. At 1, a search clears it.
    staleness: float = 1.0
    #: On the whole stream.
    cost: float = 0.0

    def after(self, growth: float, cost: float) -> tuple[float, bool]:
        """The staleness after a batch of this cost and share of the weight, and if it surprises."""
        share = cost / (self.cost + cost) if cost > 0 else 0.0
        drift = max(0.0, share - USUAL * growth)
        step = max(growth / GROWTH + drift / DRIFT, 1 / PATIENCE)
        return self.staleness + step, share > SURPRISE


def refit(
    held: Piece, k: int, starts: list[Any], staleness: float, options: Options, search: Search
) -> tuple[Solution, float]:
    """Centers for the stream's summary, by Lloyd's steps or a search, and their staleness then."""
    options = options._replace(coreset_size=None)
    if staleness < 1 and search.time_limit is None:
        return _cluster.polish(*held, starts[0], options, search), staleness
    fits = (_cluster.fit_summary(*held, k, start, options, search) for start in starts)
    return min(fits, key=lambda fit: fit.cost), 0.0
