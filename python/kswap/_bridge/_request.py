"""The options of free centers as the core reads them, and the one conversion to that form."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from kswap._bridge._errors import warn
from kswap._bridge._fields import Floats
from kswap._bridge._refusals import COSINE, refuse
from kswap._bridge._scalars import as_count, as_number

Metric: TypeAlias = Literal["euclidean", "cosine"]
Missing: TypeAlias = Literal["ignore"] | None
#: The `coreset_size` that stands for no limit.
UNLIMITED = 2**61


class Options(NamedTuple):
    """The cost, and how it is searched."""

    power: float
    coreset_size: int | None = None
    cosine: bool = False
    max_passes: int = 300
    tolerance: float = 1e-4
    single_centers: bool = False
    #: The least and the most weight of a cluster.
    sizes: tuple[float, float] | None = None


class Constraints(NamedTuple):
    """What a fit may leave out, and must keep. Its fixed centers go with its data."""

    missing: bool = False
    outliers: float = 0.0
    #: The least and the most weight of each cluster, if they differ.
    sizes: Floats | None = None


class Request(NamedTuple):
    """What is asked of free centers, apart from the data and the options of every search."""

    options: Options
    constraints: Constraints = Constraints()

    @classmethod
    def of(cls, arguments: Mapping[str, Any], caller: str = "") -> "Request":
        """From a public function's `locals()`, or an estimator's parameters.

        It takes the names that it knows, and one that is absent has its default. Of `weights`,
        `fixed` and `gap` it asks only whether they are given. Some refusals are for one `caller`.
        """
        get = arguments.get
        sizes, each = _as_limits(get("size_min"), get("size_max"))
        options = Options(
            power=as_number(get("power", 2.0), "power", least=1.0),
            coreset_size=_as_coreset_size(get("coreset_size", "auto")),
            cosine=_is_cosine(get("metric", "euclidean")),
            sizes=sizes,
        )
        constraints = Constraints(
            missing=ignores(get("missing")),
            outliers=0.0 if get("outliers") is None else as_number(get("outliers"), "outliers"),
            sizes=each,
        )
        in_use = {
            caller: True,
            COSINE: options.cosine or None,
            "power": None if options.power == 2 else options.power,
            "size_min": sizes,
            "size_max": sizes,
            "missing": get("missing"),
            "outliers": constraints.outliers or None,
            "fixed": get("fixed"),
            "gap": get("gap"),
        }
        refuse(in_use)
        if get("weights") is None and (sizes or constraints.outliers):
            least, most = (sizes or (0, 0)) if each is None else each.T
            warn_of_shares(outliers=constraints.outliers, size_min=least, size_max=most)
        return cls(options, constraints)


def _as_coreset_size(size: Any) -> int | None:
    if not isinstance(size, str):
        return UNLIMITED if size is None else as_count(size, "coreset_size")
    if size != "auto":
        raise ValueError(f'coreset_size must be "auto", None or an integer, got {size!r}')
    return None


def _is_cosine(metric: Any) -> bool:
    if not isinstance(metric, str) or metric not in ("euclidean", "cosine"):
        raise ValueError(
            f'metric must be "euclidean" or "cosine" for free centers, got {metric!r}; '
            "KMedoids takes others"
        )
    return metric == "cosine"


def ignores(missing: Any) -> bool:
    if missing is not None and (not isinstance(missing, str) or missing != "ignore"):
        raise ValueError(f'missing must be "ignore" or None, got {missing!r}')
    return missing is not None


def as_sizes(size_min: Any, size_max: Any) -> tuple[float, float] | None:
    least = 0.0 if size_min is None else as_number(size_min, "size_min")
    most = np.inf if size_max is None or size_max == np.inf else as_number(size_max, "size_max")
    if least > most:
        raise ValueError(f"size_min={least:g} is more than size_max={most:g}")
    return None if (least, most) == (0, np.inf) else (least, most)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def _as_limits(size_min: Any, size_max: Any) -> tuple[tuple[float, float] | None, Floats | None]:
    """The sizes that hold for every cluster and, if either limit is a list, a row for each."""
    if size_min is size_max is None:
        return None, None
    lengths = {len(value) for value in (size_min, size_max) if _is_list(value)}
    if not lengths:
        return as_sizes(size_min, size_max), None
    if len(lengths) > 1 or 0 in lengths:
        raise ValueError("size_min and size_max must each be a number, or a list of k numbers")
    count = lengths.pop()
    lists = (list(value) if _is_list(value) else [value] * count for value in (size_min, size_max))
    each = np.array([as_sizes(*pair) or (0, np.inf) for pair in zip(*lists, strict=True)], float)
    return (each[:, 0].min(), each[:, 1].max()), each


def warn_of_shares(**amounts: Any) -> None:
    """For amounts of weight where every row weighs 1, so that one below 1 was meant as a share."""
    for name, given in amounts.items():
        values = np.ravel(() if given is None else given)
        for share in values[(values > 0) & (values < 1)][:1]:
            warn(
                f"{name}={share:g} is less than one, but it counts rows. For a share of n rows, "
                f"pass {share:g} * n"
            )
