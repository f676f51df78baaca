"""Which columns of a batch are its points and its weights, and errors that name their place."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Generator, Iterable, Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from kswap._bridge._errors import Fault, within
from kswap._bridge._fields import Floats, Rows
from kswap._bridge._rows import is_sparse
from kswap._inputs import _frames, _spark
from kswap._inputs._arrays import as_amounts, as_rows

#: The rows of a batch whose width is not known before it is read.
BLIND_ROWS = 8192


class Block(NamedTuple):
    """A batch as a source gives it: a table or an array."""

    data: Any
    #: What errors call its file, and the number of its first row there.
    name: str
    first: int
    #: If a filter has left out rows, the places of the others, counted from `first`.
    kept: Any = None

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
            place = self.first + int(fault.place if self.kept is None else self.kept[fault.place])
            raise Fault(self.name, self.name + words, place, after).error(type(error)) from None


Blocks: TypeAlias = Generator[Block, None, None]


def numbered(batches: Iterable[Any], name: str = "source", first: int = 0) -> Blocks:
    for batch in batches:
        yield Block(batch, name, first)
        first += batch.shape[0]


def sliced(data: Any, start: int, stop: int) -> Any:
    """Some rows of a table, or as an array those of what is like one."""
    part = (data.iloc if _frames.library_of(data) == "pandas" else data)[start:stop]
    return part if _frames.is_frame(part) or is_sparse(part) else np.asanyarray(part)


def conformed(table: Any, schema: Any) -> Any:
    """An Arrow table with these columns and types. Those that it lacks are null."""
    import pyarrow as pa

    own = dict(_frames.columns_of(table))
    cells = [own[f.name] if f.name in own else pa.nulls(len(table), f.type) for f in schema]
    return pa.Table.from_arrays(cells, schema=schema)


def _index_columns(table: Any) -> list[str]:
    """Those of an Arrow table in which pandas has stored its index."""
    stored = table.schema.pandas_metadata if _frames.library_of(table) == "pyarrow" else None
    return [name for name in (stored or {}).get("index_columns", ()) if isinstance(name, str)]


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
        left_out = {weights, *passed_over, *_index_columns(data)}
        rest = [pair for pair in _frames.columns_of(data) if pair[0] not in left_out]
        if len(dict(rest)) < len(rest):
            raise ValueError(f"columns must have different names, got {_frames.names_of(data)}")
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
        lacking = set(self.names).difference(known)
        for name in (name for name in self.names if name in lacking):
            has = f"the columns are {known}" if is_frame else "an array's columns go by position"
            raise ValueError(f"there is no column {name!r}; {has}")
        return self

    def _points(self, data: Any, dim: int | None, missing: bool) -> Rows:
        if self.points is None:
            return as_rows(data, "X", missing)
        if not _frames.is_frame(data):
            return as_rows(data[:, self.points], "X", missing)
        is_arrow = _frames.library_of(data) == "pyarrow"
        table = data.select(self.points) if is_arrow else data[self.points]
        if is_arrow and table.num_columns == 1:
            if missing and dim and table[0].null_count == len(table):
                return np.full((len(table), dim), np.nan)
            if _spark.is_vectors(table[0]):
                table = _spark.as_matrix(table[0], "X")
        return as_rows(table, "X", missing)

    def read(self, data: Any, dim: int | None, missing: bool = False) -> tuple[Rows, Floats | None]:
        """From a batch that has rows, which must have `dim` values if that is known."""
        self.within(data)
        try:
            points = self._points(data, dim, missing)
        except ValueError:
            # Vectors are compared with the first of their batch, which may be the odd one.
            require_width(self._points(sliced(data, 0, 1), dim, missing), dim)
            raise
        require_width(points, dim)
        if self.weights is None:
            return points, None
        if _frames.is_frame(data):
            column = data[self.weights]
        else:
            column = data[:, [self.weights]]
            column = np.ravel(column.toarray() if is_sparse(column) else column)
        return points, as_amounts(column, "weights", points.shape[0])


def require_width(points: Rows, dim: int | None) -> None:
    if dim is not None and points.shape[1] != dim:
        raise Fault("X", f"X has {points.shape[1]} values in ", 0, f", but needs {dim}").error()
