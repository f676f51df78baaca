"""The options for untidy data: missing values, outliers, fixed centers, and each cluster's size."""

from collections.abc import Iterator
from typing import Any, Literal, TypeAlias

import numpy as np

from kswap._api._solution import as_centers
from kswap._bridge._fields import Constraints, Floats, Options
from kswap._inputs import _frames
from kswap._inputs._arrays import as_number

Missing: TypeAlias = Literal["ignore"] | None
NONE = Constraints()


def as_sizes(size_min: Any, size_max: Any) -> tuple[float, float] | None:
    least = 0.0 if size_min is None else as_number(size_min, "size_min")
    most = np.inf if size_max is None or size_max == np.inf else as_number(size_max, "size_max")
    if least > most:
        raise ValueError(f"size_min={least:g} is more than size_max={most:g}")
    return None if (least, most) == (0, np.inf) else (least, most)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def _each_size(size_min: Any, size_max: Any) -> Floats:
    """A row for each cluster, from limits of which at least one is a list. None is no limit."""
    given = {"size_min": size_min, "size_max": size_max}
    lengths = {len(value) for value in given.values() if _is_list(value)}
    if len(lengths) > 1 or 0 in lengths:
        raise ValueError("size_min and size_max must each be a number, or a list of k numbers")
    count = lengths.pop()
    lists = (list(value) if _is_list(value) else [value] * count for value in given.values())
    return np.array([as_sizes(*pair) or (0, np.inf) for pair in zip(*lists, strict=True)], float)


def ignores(missing: Any) -> bool:
    if missing is not None and (not isinstance(missing, str) or missing != "ignore"):
        raise ValueError(f'missing must be "ignore" or None, got {missing!r}')
    return missing is not None


def warn_of_shares(**amounts: Any) -> None:
    """For amounts of weight where every row weighs 1, so that one below 1 was meant as a share."""
    for name, given in amounts.items():
        values = np.ravel(() if given is None else given)
        for share in values[(values > 0) & (values < 1)][:1]:
            _frames.warn(
                f"{name}={share:g} is less than one, but it counts rows. For a share of n rows, "
                f"pass {share:g} * n"
            )


def as_constraints(
    options: Options, missing: Any, outliers: Any, size_min: Any, size_max: Any, weighted: bool
) -> tuple[Options, Constraints]:
    """The `options` gain the sizes that hold for every cluster."""
    if missing is outliers is size_min is size_max is None:
        return options, NONE
    each = None
    if _is_list(size_min) or _is_list(size_max):
        each = _each_size(size_min, size_max)
        sizes: Any = each[:, 0].min(), each[:, 1].max()
    else:
        sizes = as_sizes(size_min, size_max)
    weight = 0.0 if outliers is None else as_number(outliers, "outliers")
    if not weighted:
        least, most = (sizes or (0, 0)) if each is None else each.T
        warn_of_shares(outliers=weight, size_min=least, size_max=most)
    return options._replace(sizes=sizes), Constraints(ignores(missing), weight, each)


def as_fixed(fixed: Any, dim: int, X: Any = None) -> Floats | None:
    if fixed is None or (isinstance(fixed, list | tuple) and not fixed):
        return None
    centers = as_centers(fixed, "fixed", X)
    if centers.shape[1] != dim:
        raise ValueError(f"fixed must have {dim} columns, as X has; got shape {centers.shape}")
    if len(centers) == 0 and isinstance(fixed, Iterator):
        raise ValueError(
            "fixed is a stream with no rows left; it can be read once, so pass a table"
        )
    return centers.copy() if len(centers) > 0 else None
