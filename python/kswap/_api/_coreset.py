"""A summary of a stream of points, in bounded memory."""

from __future__ import annotations

import copy
import math
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from kswap import _core
from kswap._bridge._dataset import filled, warn_of_blanks, weightless_blanks
from kswap._bridge._errors import warn
from kswap._bridge._fields import Floats, Held, Positions, Rows
from kswap._bridge._request import UNLIMITED, Metric, Options, Request
from kswap._bridge._rows import is_sparse
from kswap._bridge._scalars import as_count, as_number
from kswap._bridge._threads import as_threads, plain_search
from kswap._inputs import _arrow, _frames, _geo
from kswap._inputs._arrays import as_amounts, as_rows
from kswap._search import Seed, as_seed
from kswap._state import pack, public, unpack
from kswap._storage._files import Savable

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Self


Construction: TypeAlias = Literal["pairs", "means"]

#: Up to this many columns, pairs summarise better than means do in the same time. From the second
#: number on, that holds only while they take no more than `MOST_VALUES`.
PAIRS_DIM, MIDDLE_DIM = 48, 32
#: The default size, for each center and at least. More leave the centers nearer to those of a fit
#: in memory, and take longer.
PAIRS_PER_CENTER, LEAST_PAIRS = 200, 5000
MEANS_PER_CENTER, LEAST_MEANS = 8, 256
#: Means that would have more values than this are made fewer, but no fewer than so many a center.
MOST_VALUES, FEWEST_PER_CENTER = 3 << 22, 4
#: A stream's weights are rewritten once they have faded to this share. A point is then forgotten if
#: it has less than the second share of the weight that arrives.
FADED, FORGOTTEN = 2.0**-8, 1e-15


class Piece(NamedTuple):
    points: Rows
    weights: Floats

    @classmethod
    def of(cls, held: Held, dim: int) -> Piece:
        values, weights = held["values"], held["weights"]
        if held["starts"] is None:
            return cls(values.reshape(len(weights), dim), weights)
        from scipy.sparse import csr_array

        return cls(
            csr_array((values, held["columns"], held["starts"]), (len(weights), dim)), weights
        )


def is_empty_batch(X: Any) -> bool:
    """Whether it has no rows, and so cannot show how long its vectors would be."""
    if _frames.is_table(X):
        return bool(X.shape == (0, 1))
    return len(getattr(X, "shape", (0,))) == 1 and hasattr(X, "__len__") and len(X) == 0


@public
class Coreset(Savable):
    """At most `size` weighted points on which centers cost about what they do on all points added.

    Its memory is bounded, however many points are added. The points are made up, and need not be
    rows of the data. Their total weight is exact and so, but for the cosine, is their mean. The
    same batches in the same order, with the same seed, give the same coreset.

    Parameters
    ----------
    size : int
        For each center, 100 to 200 pairs or 8 means are a good choice.
    construction : "pairs" or "means", optional
        "pairs" suit up to about 48 columns, and also keep the variance on each axis. Of sparse
        batches they are a weighted sample, which keeps only the total weight. "means" suit more
        columns, as embeddings have, and are dense. None is "pairs", with a warning in many columns.
    metric : "euclidean" or "cosine", default="euclidean"
    power : float, default=2
        The metric and the power that it will be clustered with.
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
        self,
        size: int,
        construction: Construction | None = None,
        *,
        metric: Metric = "euclidean",
        power: float = 2.0,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        self._size = as_count(size, "size")
        self._options = Request.of(locals()).options
        self._seed = as_seed(random_state)
        as_threads(n_jobs)
        self._n_jobs = n_jobs
        if construction not in (None, *get_args(Construction)):
            raise ValueError(f'construction must be "pairs", "means" or None, got {construction!r}')
        #: None until it has been warned of.
        self._construction = construction
        self._start(self._size // MEANS_PER_CENTER)
        self._summary: tuple[Piece, float] | None = None
        #: The column names and the coordinate system of the first batch that had any.
        self._columns: list[Any] = []
        self._crs: str | None = None

    def _start(self, clusters: int) -> None:
        """Empties it. Means are made to suit so many `clusters`."""
        self._clusters = clusters
        #: What a weight of 1 in the tiers stands for. Only the stream of a model lowers it.
        self._unit = 1.0
        self._tiers = _core.Tiers(
            means=self._construction == "means",
            size=self._size,
            clusters=clusters,
            power=self.power,
            cosine=self._options.cosine,
            seed=self._seed,
        )

    @property
    def size(self) -> int:
        """The most points that `points` has."""
        return self._size

    @property
    def construction(self) -> Construction:
        """How its points are made: "pairs" or "means"."""
        return self._construction or "pairs"

    @property
    def power(self) -> float:
        """The power that it is meant to be clustered with."""
        return self._options.power

    @property
    def metric(self) -> Metric:
        """The metric that it is meant to be clustered with."""
        return "cosine" if self._options.cosine else "euclidean"

    @property
    def points(self) -> Any:
        """The points, read-only, in at most `size` rows. Sparse pairs are a CSR array."""
        return self._summarised()[0].points

    @property
    def weights(self) -> Floats:
        """The positive weight of each point, read-only."""
        return self._summarised()[0].weights

    @property
    def error(self) -> float | None:
        """At least the cost of moving every row added to the `points` that stand for it.

        For any centers, the roots of their cost on the rows and on the coreset differ by at most
        the root of this: the `power`-th root, or the square root for the cosine. None once sparse
        rows have been sampled, and for a coreset stored in format 1.
        """
        error = self._summarised()[1]
        return error if math.isfinite(error) else None

    def add(self, X: ArrayLike, weights: ArrayLike | None = None) -> Self:
        """Take in a batch, which may be empty. A batch that is refused changes nothing.

        The columns of a frame are matched by name to those of the earlier frames.

        Parameters
        ----------
        X, weights
            The rows and their weights, as in `cluster`.

        Returns
        -------
        Coreset
            This coreset.
        """
        X = _arrow.loaded(X)
        if is_empty_batch(X):
            return self
        _geo.require_crs(crs := _geo.crs_of(X), "X", self._crs)
        points = as_rows(X if crs else _frames.in_order(X, "X", self._columns), "X")
        amounts = as_amounts(weights, "weights", points.shape[0], X)
        warn_of_blanks(len(self._add(points, amounts)), "X")
        if self._construction is None and points.shape[1] > PAIRS_DIM and not is_sparse(points):
            self._construction = "pairs"
            warn(
                f'X has {points.shape[1]} columns, in which construction="means" gives a better '
                'coreset than the default. Pass construction="pairs" to keep that one'
            )
        if not crs and len(names := _frames.names_of(X)) == points.shape[1]:
            self._columns = self._columns or [n for n in names if isinstance(n, str)]
        self._crs = self._crs or crs
        return self

    def _add(self, points: Rows, weights: Floats | None) -> Positions:
        """Returns the blank rows."""
        blanks = weightless_blanks(points, weights, self._options.cosine)
        points = filled(points, blanks, self._options.cosine)
        if self._unit != 1:
            weights = (np.ones(points.shape[0]) if weights is None else weights) / self._unit
        self._tiers = self._tiers.add(points, weights, plain_search(self._n_jobs))
        self._summary = None
        return blanks

    def _fade(self, factor: float, arriving: float) -> None:
        """Multiplies every weight by the factor, before so much weight arrives."""
        self._unit *= factor
        if self._unit < FADED:
            self._rewrite(FORGOTTEN * arriving)

    def _rewrite(self, least: float = 0.0) -> None:
        if self._unit != 1:
            self._tiers, self._unit = self._tiers.faded(self._unit, least), 1.0

    def merge(self, other: Coreset) -> Self:
        """Take in all that another coreset has seen.

        Parameters
        ----------
        other : Coreset
            It is left unchanged. It may have another size or construction.

        Returns
        -------
        Coreset
            This coreset.

        Examples
        --------
        >>> import kswap
        >>> first, second = kswap.Coreset(10).add([[0], [1]]), kswap.Coreset(10).add([[5]])
        >>> float(first.merge(second).weights.sum())
        3.0
        """
        if not isinstance(other, Coreset):
            raise TypeError(f"other must be a Coreset, got {type(other).__name__}")
        _geo.require_crs(other._crs, "other", self._crs)
        ours, theirs = self._columns, other._columns
        if any(label in ours and ours.index(label) != at for at, label in enumerate(theirs)):
            raise ValueError(
                f"other has the columns {theirs}, and this coreset {ours}; "
                "give both their columns in the same order"
            )
        self._tiers = self._tiers.merge(other._tiers, plain_search(self._n_jobs))
        self._columns, self._crs, self._summary = ours or theirs, self._crs or other._crs, None
        return self

    def _held(self) -> tuple[Piece, float]:
        """Every point that is held, a larger and finer summary than `points`, and its error."""
        held = self._tiers.held()
        held["weights"] *= self._unit
        return Piece.of(held, self._tiers.dim), held["error"]

    def _compacted(self, threads: int) -> Coreset:
        """A copy in fewer bytes, if that is worth the work."""
        twin = copy.copy(self)
        twin._tiers, twin._summary = self._tiers.compacted(plain_search(threads)), None
        return twin

    def _summarised(self) -> tuple[Piece, float]:
        if self._summary is None:
            held = self._tiers.summary(plain_search(self._n_jobs))
            points, weights = piece = Piece.of(held, self._tiers.dim)
            self._summary = piece, held["error"]
            for array in (points.data if is_sparse(points) else points, weights):
                array.flags.writeable = False
        return self._summary

    def __repr__(self) -> str:
        weight = self._tiers.weight
        cost = "metric='cosine'" if self._options.cosine else f"power={self.power:g}"
        kind = ", construction='means'" * (self.construction == "means")
        return f"Coreset(size={self._size}{kind}, {cost}, total_weight={weight:.8g})"

    def __copy__(self) -> Self:
        """Shares the tiers, which never change."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return pack(
            size=self._size,
            unit=self._unit,
            construction=self._construction,
            clusters=self._clusters,
            inherited=self._tiers.inherited,
            power=self.power,
            cosine=self._options.cosine,
            seed=self._seed,
            n_jobs=self._n_jobs,
            columns=self._columns,
            crs=self._crs,
            dim=self._tiers.dim,
            weight=self._tiers.weight,
            tiers=self._tiers.pieces(),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = unpack(state, cosine=False, columns=[], crs=None, construction="pairs", clusters=0)
        self._unit = as_number(stored.pop("unit", 1.0), "unit", least=FADED)
        self._construction, self._clusters = stored.pop("construction"), stored["clusters"]
        self._columns, self._crs = stored.pop("columns"), stored.pop("crs")
        self._n_jobs, self._summary = stored.pop("n_jobs"), None
        self._size, self._seed = stored["size"], stored["seed"]
        self._options = Options(
            as_number(stored["power"], "power", least=1.0), cosine=stored["cosine"]
        )
        stored["tiers"] = [[_migrated(piece) for piece in tier] for tier in stored["tiers"]]
        self._tiers = _core.Tiers(means=self._construction == "means", **stored)


def _migrated(piece: Any) -> Any:
    """Earlier pickles hold no error, and some only a pair of dense points and weights."""
    if not isinstance(piece, dict):
        piece = {"values": piece[0].ravel(), "starts": None, "columns": None, "weights": piece[1]}
    return {"error": math.inf, **piece}


class Recipe(NamedTuple):
    """The coreset that a fit makes of data that is not in memory."""

    construction: Construction
    size: int
    k: int
    options: Options

    @classmethod
    def of(
        cls,
        options: Options,
        k: int,
        dim: int,
        sparse: bool,
        construction: Construction | None = None,
        means_per_center: int = 0,
    ) -> Recipe:
        usual = max(PAIRS_PER_CENTER * k, LEAST_PAIRS)
        wide = dim > PAIRS_DIM or (dim >= MIDDLE_DIM and usual * dim > MOST_VALUES)
        construction = construction or ("means" if wide and not sparse else "pairs")
        if construction == "means":
            wanted = max(means_per_center, MEANS_PER_CENTER) * k
            usual = min(max(wanted, LEAST_MEANS), MOST_VALUES // dim)
            usual = max(usual, FEWEST_PER_CENTER * k)
        # Pairs take two points to a cell.
        if not 2 * k <= (size := options.coreset_size or usual) < UNLIMITED:
            raise ValueError(
                f'coreset_size must be "auto" or at least {2 * k} here, twice the clusters'
            )
        return cls(construction, size, k, options)

    def empty(self, seed: int, n_jobs: int | None) -> Coreset:
        metric: Metric = "cosine" if self.options.cosine else "euclidean"
        settings: Any = {"power": self.options.power, "random_state": seed, "n_jobs": n_jobs}
        coreset = Coreset(self.size, self.construction, metric=metric, **settings)
        coreset._start(self.k)
        return coreset

    def fits(self, coreset: Coreset) -> bool:
        suits = self.construction == "pairs" or coreset._clusters == self.k
        return coreset.size == self.size and suits

    def most(self, cost: float, error: float) -> float:
        """What centers of this `cost` on the coreset cost on the rows at most, if that is known."""
        if not math.isfinite(error):
            return cost
        # The squares about a mean and those of its distance add up.
        adds_up = self.construction == "means" and self.options.power == 2
        root = 1.0 if adds_up else self.options.power
        return float((cost ** (1 / root) + error ** (1 / root)) ** root)
