"""The options for untidy data: missing values, outliers, fixed centers, and each cluster's size."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any, Literal, TypeAlias

import numpy as np

from kswap import _embeddings, _frames, _geo
from kswap._arrays import as_number, as_numbers
from kswap._fields import Constraints, Floats, Options
from kswap._solution import as_centers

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


def as_constraints(
    options: Options, missing: Any, outliers: Any, size_min: Any, size_max: Any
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
    return options._replace(sizes=sizes), Constraints(ignores(missing), weight, each)


def as_fixed(fixed: Any, dim: int, X: Any = None) -> Floats | None:
    if fixed is None or (isinstance(fixed, list | tuple) and not fixed):
        return None
    centers = as_centers(fixed, "fixed", X)
    if centers.shape[1] != dim:
        raise ValueError(f"fixed must have {dim} columns, as X has; got shape {centers.shape}")
    return centers.copy() if len(centers) > 0 else None


def with_nan(X: Any) -> Any:
    """`X` with NaN for its nulls and masked values, where converting it would not give that."""
    if isinstance(X, np.ma.MaskedArray):
        values = as_numbers(X.filled(0), "X")
        return np.where(np.ma.getmaskarray(X), np.nan, values) if np.ma.is_masked(X) else values
    if type(X) is np.ndarray and X.dtype.kind != "O":
        return X
    if (
        not _geo.is_geometry(X)
        and (vectors := _embeddings.as_array(X, "X", nulls=True)) is not None
    ):
        return vectors
    if _frames.is_a(X, "pandas", "DataFrame") and not _geo.is_geometry(X):
        X = X.copy(deep=False)
        for at, dtype in enumerate(X.dtypes):
            if not isinstance(dtype, np.dtype) and dtype.kind in "biuf":
                X.isetitem(at, X.iloc[:, at].to_numpy(float, na_value=np.nan))
            elif dtype.kind == "O" and X.iloc[:, at].hasnans:
                X.isetitem(at, X.iloc[:, at].to_numpy(object, na_value=np.nan))
    return X


@contextlib.contextmanager
def explaining(X: Any) -> Iterator[None]:
    """Makes the core's errors name the option for NaN, and an empty column by its name in `X`."""
    try:
        yield
    except ValueError as error:
        message, names = str(error), _frames.names_of(X)
        if re.search(r"X contains NaN in row \d+$", message):
            message += '; with missing="ignore", such values count for nothing'
        elif (found := re.search(r"(?<=X has no value in column )\d+", message)) and names[1:]:
            message = f"{message[: found.start()]}{names[int(found[0])]!r}{message[found.end() :]}"
        else:
            raise
        raise ValueError(message) from None
