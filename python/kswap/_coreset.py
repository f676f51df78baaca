"""A summary of a stream of points, in bounded memory."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from kswap import _core
from kswap._arrays import as_amounts, as_count, as_matrix, as_number
from kswap._fields import Floats
from kswap._search import Seed, as_seed, plain_search
from kswap._state import pack, public, unpack
from kswap._threads import as_threads

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Self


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
        self._tiers = _core.Tiers(size=self._size, power=self._power, seed=self._seed)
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
        self._tiers = self._tiers.add(points, amounts, plain_search(self._n_jobs))
        self._summary = None
        return self

    def merge(self, other: Coreset) -> Self:
        """Take in all that `other` has seen. It is left unchanged."""
        if not isinstance(other, Coreset):
            raise TypeError(f"other must be a Coreset, got {type(other).__name__}")
        self._tiers = self._tiers.merge(other._tiers, plain_search(self._n_jobs))
        self._summary = None
        return self

    def _held(self) -> Piece:
        """Every point that is held: a larger and finer summary than `points`."""
        return Piece(*self._tiers.held())

    def _summarised(self) -> Piece:
        if self._summary is None:
            self._summary = Piece(*self._tiers.summary(plain_search(self._n_jobs)))
            for array in self._summary:
                array.flags.writeable = False
        return self._summary

    def __repr__(self) -> str:
        weight = self._tiers.weight
        return f"Coreset(size={self._size}, power={self._power:g}, total_weight={weight:.8g})"

    def __copy__(self) -> Self:
        """Shares the tiers, which never change."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return pack(
            size=self._size,
            power=self._power,
            seed=self._seed,
            n_jobs=self._n_jobs,
            dim=self._tiers.dim,
            weight=self._tiers.weight,
            tiers=self._tiers.pieces(),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = unpack(state)
        self._n_jobs, self._summary = stored.pop("n_jobs"), None
        self._size, self._power, self._seed = stored["size"], stored["power"], stored["seed"]
        self._tiers = _core.Tiers(**stored)
