"""What crosses to the Rust core and back. Both sides read these fields by name.

The options of free centers are in `_request`.
"""

from typing import Any, Literal, NamedTuple, Protocol, TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
#: float32 or float64, two-dimensional, C-ordered and aligned.
Matrix: TypeAlias = NDArray[np.floating[Any]]
#: Points as the core reads them: a `Matrix`, the same of a 16-bit float or an 8-bit integer, or a
#: SciPy CSR array of float32 or float64 whose indices are sorted and not repeated.
Rows: TypeAlias = Any
Labels: TypeAlias = NDArray[np.int32]
Positions: TypeAlias = NDArray[np.uint32]
StopReason: TypeAlias = Literal[
    "effort", "time_limit", "callback", "optimal", "gap", "stalled", "local_optimum"
]
#: The share of the cost for which a refit leaves the nearest local optimum, by default.
MIN_GAIN = 0.001


class Listener(Protocol):
    def __call__(self, seconds: float, cost: float, bound: float | None, done: float) -> bool: ...
    def note(self, seconds: float, done: float, words: str) -> None: ...
    def close(self, methods: list[str]) -> None: ...


class Search(NamedTuple):
    swap_size: int
    effort: float | None
    time_limit: float | None
    gap: float | None
    seed: int
    threads: int
    listener: Listener | None
    #: Set only under `_search.forcing`.
    method: str | None = None
    without: str | None = None
    #: The `min_gain` that was asked for.
    gain: float | None = None

    @property
    def min_gain(self) -> float:
        """Whoever asks for more search wants all that it gains."""
        is_usual = self.time_limit is None and self.gap is None and (self.effort or 0) <= 1
        return MIN_GAIN * is_usual if self.gain is None else self.gain


class Data(Protocol):
    """What the core reads of a `Dataset`."""

    @property
    def points(self) -> Rows: ...
    @property
    def weights(self) -> Floats | None: ...
    @property
    def centers(self) -> Floats | None: ...
    @property
    def fixed(self) -> Floats | None: ...


class Model(Protocol):
    """What the core reads of the `Model` in `_model`."""

    @property
    def centers(self) -> Matrix: ...
    @property
    def power(self) -> float: ...
    @property
    def cosine(self) -> bool: ...
    @property
    def missing(self) -> bool: ...
    @property
    def reach(self) -> float: ...


class Jobs(NamedTuple):
    """The fits of a batch. All but `blocks` have an entry for each."""

    #: Matrices, each with the lengths of the data sets that are stacked in it.
    blocks: list[tuple[Rows, list[int]]]
    ks: list[int]
    weights: list[Floats | None]
    inits: list[Floats | None]
    fixed: list[Floats | None]
    seeds: NDArray[np.uint64]


#: Centers in one matrix, and flat pairs: for each group, the first row of its own and their end.
Sets: TypeAlias = tuple[Floats, NDArray[np.uintp]]


class Grouped(NamedTuple):
    """A fit for each group of a table."""

    points: Rows
    weights: Floats | None
    #: The number of each row's group.
    groups: Positions
    ks: NDArray[np.uintp]
    inits: Sets | None
    fixed: Sets | None
    seeds: NDArray[np.uint64]


class PointSource(NamedTuple):
    clients: Rows
    sites: Rows | None
    metric: str
    #: From the core's check of the points.
    magnitude: float


class MixedSource(NamedTuple):
    """Rows under Gower's or Hamming's distance. The last two have an entry for each column."""

    clients: Rows
    sites: Rows | None
    categorical: NDArray[np.bool_]
    weights: Floats


class GraphSource(NamedTuple):
    """Edges are listed by the node that they lead to."""

    starts: NDArray[np.uintp]
    tails: Positions
    lengths: Floats
    clients: Positions
    sites: Positions


class PairSource(NamedTuple):
    """The pairs that can serve, listed by client."""

    starts: NDArray[np.uintp]
    sites: Positions
    distances: Floats
    site_count: int


Source: TypeAlias = "PointSource | MixedSource | GraphSource | PairSource | Matrix"


class Parts(NamedTuple):
    """A site problem."""

    source: Source
    power: float
    weights: Floats | None = None
    opening_costs: Floats | None = None
    capacities: Floats | None = None
    demands: Floats | None = None
    min_loads: Floats | None = None
    penalties: Floats | None = None
    #: Whether each open site has to serve itself. Only `KMedoids` sets it.
    medoids: bool = False


class Limits(NamedTuple):
    """How many sites may be open, and which must be."""

    least: int
    most: int
    fixed: list[int]


class Question(NamedTuple):
    """A covering problem. Without a radius, it asks for the least one."""

    radius: float | None
    k: int | None
    share: float = 1.0


class Rule(NamedTuple):
    """The swaps that `rho_swap` tries."""

    rho: int
    epsilon: float
    resize: bool


class Step(TypedDict):
    seconds: float
    cost: float
    bound: float | None


class Witness(TypedDict):
    rows: Labels
    caps: NDArray[np.float32]
    unit: float
    #: Flat.
    cuts: Labels
    prices: Floats


class Result(TypedDict):
    #: Flat; empty where sites were chosen.
    centers: Floats
    sites: list[int]
    labels: Labels
    loads: Floats
    cluster_costs: Floats | None
    cost: float
    reach: float | None
    lower_bound: float | None
    multipliers: Floats | None
    certificate: list[Witness] | None
    history: list[Step]
    stop_reason: StopReason
    method: str
    iterations: int


class Fits(TypedDict):
    """The results of a batch: flat, and one fit after another."""

    labels: Labels
    centers: Floats
    loads: Floats
    cluster_costs: Floats
    costs: Floats
    seconds: NDArray[np.float32]
    #: For each fit, the position in `names` of its method and its reason for stopping.
    endings: NDArray[np.uint8]
    names: list[tuple[str, StopReason]]
    #: The number and the result of each fit that has a bound or a history. Its arrays are above.
    details: list[tuple[int, Result]]


class Held(TypedDict):
    """Weighted points of a coreset: row-major values, or the three arrays of a CSR matrix."""

    values: NDArray[np.floating[Any]]
    starts: NDArray[np.uintp] | None
    columns: Positions | None
    weights: Floats
    #: Infinite if it is unknown.
    error: float


class Gradients(TypedDict):
    """The weight, cost and gradient of some rows at each center. They add up over partitions."""

    loads: Floats
    costs: Floats
    curvatures: Floats
    #: The weight that lies exactly on each center.
    resting: Floats
    descents: Floats
