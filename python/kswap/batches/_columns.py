"""Which columns of a batch are its points and its weights, and errors that name their place."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from kswap._bridge._errors import Fault, within
from kswap._bridge._fields import Floats, Rows
from kswap._inputs import _frames, _spark
from kswap._inputs._arrays import as_amounts, as_rows


class Block(NamedTuple):
    """A batch as a source gives it: a table or an array."""

    data: Any
    #: What errors call its file, and the number of its first row there.
    name: str
    first: int

    @contextlib.contextmanager
    def placing(self) -> Iterator[None]:
        try:
            yield
        except (TypeError, ValueError) as error:
            fault = Fault.of(error)
            if fault is None or fault.axis != "row":
                raise within(self.name, error) from None
            words = fault.before[1:] if fault.before.startswith("X ") else f": {fault.before}"
            after = fault.after.replace(" in row 0", " in the rows before")
            place = self.first + fault.place
            raise Fault(self.name, self.name + words, place, after).error(type(error)) from None


def head(data: Any, start: int, stop: int) -> Any:
    """Some rows of a table or an array."""
    return getattr(data, "iloc", data)[start:stop]


def _holds_vectors(column: Any) -> bool:
    if _spark.is_vectors(column):
        return True
    if _frames.kind_of(column) != "vector":
        return False
    # Lists of words, such as tags, are no vectors.
    return "str" not in str(getattr(column, "type", None) or column.dtype).lower()


class Columns(NamedTuple):
    #: Their names or, in an array, their positions. None for all of an array.
    points: list[Any] | None
    weights: Any

    @classmethod
    def of(cls, data: Any, columns: Any, weights: Any, passed_over: Collection[str]) -> Columns:
        """Those that were asked for. By default, the one column of vectors, or else all."""
        if weights is not None and not isinstance(weights, str | int | np.integer):
            raise TypeError(f"weights must name a column, got {type(weights).__name__}")
        if columns is not None:
            asked = [columns] if isinstance(columns, str | int | np.integer) else list(columns)
            if not asked or len(set(asked)) < len(asked) or weights in asked:
                raise ValueError(
                    f"columns must name one or more, each once and not the weights; got {asked}"
                )
            return cls(asked, weights).within(data)
        if not _frames.is_frame(data):
            others = [at for at in range(data.shape[-1]) if at != weights]
            return cls(None if weights is None else others, weights).within(data)
        left_out = {weights, *passed_over}
        rest = [pair for pair in _frames.columns_of(data) if pair[0] not in left_out]
        vectors = [name for name, column in rest if _holds_vectors(column)]
        if vectors[1:]:
            raise ValueError(f"the columns {vectors} all hold vectors; choose one with columns")
        return cls(vectors or [name for name, _ in rest], weights).within(data)

    @property
    def names(self) -> list[Any]:
        return [*(self.points or ()), *([] if self.weights is None else [self.weights])]

    def empty_table(self) -> Any:
        """What stands for the source, so that the columns of given centers are matched by name."""
        return SimpleNamespace(columns=self.points or ())

    def within(self, data: Any) -> Columns:
        """Refuses a batch that lacks one."""
        is_frame = _frames.is_frame(data)
        known = _frames.names_of(data) if is_frame else range(data.shape[-1])
        for name in (name for name in self.names if name not in known):
            has = f"the columns are {known}" if is_frame else "an array's columns go by position"
            raise ValueError(f"there is no column {name!r}; {has}")
        return self

    def _points(self, data: Any, missing: bool) -> Rows:
        if self.points is None:
            return as_rows(data, "X", missing)
        if not _frames.is_frame(data):
            return as_rows(data[:, self.points], "X", missing)
        table = data.select(self.points) if hasattr(data, "select") else data[self.points]
        [(_, column), *others] = _frames.columns_of(table) or [(None, None)]
        if not others and _spark.is_vectors(column):
            return as_rows(_spark.as_matrix(column, "X"), "X", missing)
        return as_rows(table, "X", missing)

    def read(self, data: Any, dim: int | None, missing: bool = False) -> tuple[Rows, Floats | None]:
        """From a batch that has rows, which must have `dim` values if that is known."""
        self.within(data)
        try:
            points = self._points(data, missing)
        except ValueError:
            # Vectors are compared with the first of their batch, which may be the odd one.
            _require_width(self._points(head(data, 0, 1), missing), dim)
            raise
        _require_width(points, dim)
        if self.weights is None:
            return points, None
        column = data[self.weights] if _frames.is_frame(data) else data[:, [self.weights]]
        if not _frames.is_frame(data):
            column = (column.toarray() if hasattr(column, "toarray") else column).ravel()
        return points, as_amounts(column, "weights", points.shape[0])


def _require_width(points: Rows, dim: int | None) -> None:
    if dim is not None and points.shape[1] != dim:
        raise Fault("X", f"X has {points.shape[1]} values in ", 0, f", but needs {dim}").error()
