"""X, converted once, and the arguments that must match it: weights and centers."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from kswap._bridge._dataset import Dataset
from kswap._bridge._fields import Floats, Rows
from kswap._bridge._request import Request
from kswap._inputs import _arrow, _frames, _geo
from kswap._inputs._arrays import as_doubles, as_rows, as_weights


def is_solution(value: object) -> bool:
    return _frames.is_a(value, "kswap", "Solution")


def as_centers(value: Any, name: str, X: Any) -> Floats:
    """Those of a solution or a table. A frame is matched to the columns or coordinates of `X`."""
    if is_solution(value):
        if value.centers is None:
            raise ValueError(f"{name} is a solution without centers")
        value = value.centers
    return as_doubles(_geo.like(_arrow.loaded(value), name, X), name)


def as_init(init: Any, dim: int, X: Any = None) -> Floats | None:
    if init is None:
        return None
    centers = as_centers(init, "init", X)
    if centers.shape[1] != dim or len(centers) == 0:
        raise ValueError(
            f"init must have shape (centers, {dim}), with at least one center; got {centers.shape}"
        )
    return centers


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


class Points(NamedTuple):
    rows: Rows
    #: What the caller gave, in memory. Other arguments are matched to its index and its names.
    source: Any

    @classmethod
    def of(cls, X: Any, missing: bool = False, n_jobs: int | None = 1) -> "Points":
        X = _arrow.loaded(X)
        return cls(as_rows(X, "X", missing, n_jobs), X)

    @property
    def names(self) -> list[Any]:
        return _frames.names_of(self.source)

    def weights(self, value: Any, name: str = "weights") -> Floats | None:
        return as_weights(value, name, self.rows.shape[0], self.source)

    def centers(self, value: Any) -> Floats:
        centers, dim = as_centers(value, "centers", self.source), self.rows.shape[1]
        if centers.shape[1] != dim:
            raise ValueError(f"centers has {centers.shape[1]} columns, but X has {dim}")
        return centers

    def to_fit(self, request: Request, weights: Any, fixed: Any, init: Any = None) -> Dataset:
        """With the arguments of `cluster` that are data."""
        dim, amounts = self.rows.shape[1], self.weights(weights)
        start, first = as_init(init, dim, self.source), as_fixed(fixed, dim, self.source)
        return Dataset.to_fit(self.rows, amounts, request, start, first)
