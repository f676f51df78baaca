"""A summary of a stream of points, in bounded memory."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kswap import _core, _memory
from kswap._arrays import Floats, Matrix, as_amounts, as_count, as_matrix, as_number
from kswap._search import Seed, as_seed, plain_search
from kswap._state import pack, public, unpack
from kswap._threads import as_threads

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Self

#: Summaries move up through this many tiers, so that few points are summarised many times over.
TIERS = 3
#: A tier is summarised once it holds more than this many times `size` points.
CAPACITY = 4


class Piece(NamedTuple):
    points: Floats
    weights: Floats


@public
class Coreset:
    """At most `size` weighted points on which centers cost about what they do on all points added.

    It holds fewer than `12 * size` points however many are added. The total weight, the mean and
    the variance on each axis are kept exactly. The points are made up, and need not be rows of
    the data. The same batches in the same order, with the same seed, give the same coreset.

    Parameters
    ----------
    size : int
        100 to 200 for each center is a good choice.
    power : float, default=2
        The power that it will be clustered with.
    random_state : int, RandomState, Generator or None
    n_jobs : int, optional

    Examples
    --------
    >>> import numpy as np, kswap
    >>> coreset = kswap.Coreset(100)
    >>> for start in range(0, 10_000, 1000):
    ...     _ = coreset.add(np.arange(start, start + 1000).reshape(-1, 1))
    >>> coreset.points.shape, round(coreset.weights.sum())
    ((100, 1), 10000)
    """

    def __init__(
        self, size: int, *, power: float = 2.0, random_state: Seed = None, n_jobs: int | None = None
    ) -> None:
        self._size = as_count(size, "size")
        self._power = as_number(power, "power", least=1.0)
        self._seed = as_seed(random_state)
        as_threads(n_jobs)
        self._n_jobs = n_jobs
        self._dim: int | None = None
        self._tiers: list[list[Piece]] = [[] for _ in range(TIERS)]
        #: The points in each tier, and the weight of all.
        self._counts, self._weight = [0] * TIERS, 0.0
        self._summary: Piece | None = None

    @property
    def size(self) -> int:
        return self._size

    @property
    def power(self) -> float:
        return self._power

    @property
    def points(self) -> Floats:
        """Read-only, with at most `size` rows."""
        return self._summarised().points

    @property
    def weights(self) -> Floats:
        """Read-only, and positive."""
        return self._summarised().weights

    def add(self, X: ArrayLike, weights: ArrayLike | None = None) -> Self:
        """Take in a batch, which may be empty. A batch that is refused changes nothing."""
        if (isinstance(X, list | tuple) and not X) or getattr(X, "shape", None) == (0,):
            return self
        points = as_matrix(X, "X")
        amounts = as_amounts(weights, "weights", len(points), X)
        with np.errstate(over="ignore"):
            self._check(points.shape[1], len(points) if amounts is None else float(amounts.sum()))
        if len(points) > CAPACITY * self._size:
            batch, tier = self._reduce(points, amounts, 2 * self._size), 1
        else:
            what = f"holding {len(points):,} more points"
            _memory.require(24 * (points.size + len(points)), what, "Use a smaller size.")
            _core.check_points(points, "X")
            amounts = np.ones(len(points)) if amounts is None else amounts
            kept = amounts > 0
            batch, tier = Piece(points[kept].astype(np.float64, copy=False), amounts[kept]), 0
        self._absorb([(tier, batch)], points.shape[1])
        return self

    def merge(self, other: Coreset) -> Self:
        """Take in all that `other` has seen. It is left unchanged."""
        if not isinstance(other, Coreset):
            raise TypeError(f"other must be a Coreset, got {type(other).__name__}")
        if other._weight > 0 and other._dim is not None:
            if other._power != self._power:
                raise ValueError(
                    f"other has power {other._power:g}, and this coreset {self._power:g}"
                )
            self._check(other._dim, other._weight)
            pieces = [(tier, piece) for tier in range(TIERS) for piece in other._tiers[tier]]
            self._absorb(pieces, other._dim)
        return self

    def _check(self, dim: int, weight: float) -> None:
        if self._weight > 0 and dim != self._dim:
            raise ValueError(f"the new points have {dim} columns, and earlier ones had {self._dim}")
        if self._weight + weight == np.inf:
            raise ValueError("the sum of weights overflows; rescale them")

    def _reduce(self, points: Matrix, weights: Floats | None, size: int) -> Piece:
        rows = min(len(points), 8 * size + max(2**23 // points.shape[1], len(points) // 4))
        need = 8 * (rows + 3 * min(size, rows)) * (points.shape[1] + 8)
        _memory.require(
            need, f"summarising {len(points):,} points", "Use smaller batches or a smaller size."
        )
        # The weight so far stands in for a counter, so that no two summaries share their draws.
        seed = (self._seed + hash(self._weight)) % 2**64
        search = plain_search(self._n_jobs, seed)
        flat, amounts = _core.summarise(points, weights, size, self._power, search)
        return Piece(flat.reshape(-1, points.shape[1]), amounts)

    def _absorb(self, pieces: list[tuple[int, Piece]], dim: int) -> None:
        """Works on copies until the end, so that an interruption loses nothing."""
        tiers, counts, weight = (
            [list(tier) for tier in self._tiers],
            list(self._counts),
            self._weight,
        )
        for tier, piece in pieces:
            if len(piece.weights) > 0:
                tiers[tier].append(piece)
                counts[tier] += len(piece.weights)
                weight += float(piece.weights.sum())
        for tier in range(TIERS):
            if counts[tier] >= CAPACITY * self._size:
                summary = self._reduce(
                    *_join(tiers[tier], dim), 2 * self._size if tier else self._size
                )
                tiers[tier], counts[tier], above = [], 0, min(tier + 1, TIERS - 1)
                tiers[above].append(summary)
                counts[above] += len(summary.weights)
            elif len(tiers[tier]) > 64:
                tiers[tier] = [_join(tiers[tier], dim)]
        self._tiers, self._counts, self._weight = tiers, counts, weight
        self._dim, self._summary = dim, None

    def _held(self) -> Piece:
        """Every point that is held: a larger and finer summary than `points`."""
        return _join([piece for tier in self._tiers for piece in tier], self._dim or 0)

    def _summarised(self) -> Piece:
        if self._summary is None:
            held = self._held()
            self._summary = (
                held if len(held.weights) <= self._size else self._reduce(*held, self._size)
            )
            for array in self._summary:
                array.flags.writeable = False
        return self._summary

    def __repr__(self) -> str:
        return f"Coreset(size={self._size}, power={self._power:g}, total_weight={self._weight:.8g})"

    def __getstate__(self) -> dict[str, Any]:
        return pack(
            size=self._size,
            power=self._power,
            seed=self._seed,
            n_jobs=self._n_jobs,
            dim=self._dim,
            weight=self._weight,
            tiers=[[tuple(piece) for piece in tier] for tier in self._tiers],
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = unpack(state)
        tiers = [[Piece(*piece) for piece in tier] for tier in stored.pop("tiers")]
        self.__dict__.update({f"_{name}": value for name, value in stored.items()})
        self._tiers, self._summary = tiers, None
        self._counts = [sum(len(piece.weights) for piece in tier) for tier in tiers]


def _join(pieces: list[Piece], dim: int) -> Piece:
    empty = Piece(np.empty((0, dim)), np.empty(0))
    return Piece(*map(np.concatenate, zip(empty, *pieces, strict=True)))
