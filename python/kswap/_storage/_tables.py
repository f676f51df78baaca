"""A small table as plain values: the centers that a model was given, or its medoids."""

import contextlib
from importlib import import_module
from typing import Any

import numpy as np

from kswap._inputs import _arrow, _frames


def _column(column: Any) -> tuple[str, Any, Any]:
    """The name of its type, its values, and any categories with whether they are ordered."""
    kind, levels = getattr(column, "dtype", None), None
    if isinstance(kind, np.dtype) and not kind.hasobject:
        return str(kind), np.asarray(column), None
    if _frames.is_a(kind, "pandas", "CategoricalDtype") or _frames.is_a(kind, "polars", "Enum"):
        levels = list(column.dtype.categories), getattr(kind, "ordered", True)
    cells = [None if _frames.is_null(cell) else cell for cell in _arrow.cells(column)]
    return str(column.type if kind is None else kind), cells, levels


def parts(table: Any) -> list[Any]:
    index = _frames.index_of(table)
    columns = [_column(column) for _, column in _frames.columns_of(table)]
    labels = None if index is None else (list(index), list(index.names))
    return [_frames.library_of(table), _frames.names_of(table), columns, labels]


def _pandas(kind: str, values: Any, levels: Any) -> Any:
    pd = import_module("pandas")
    with contextlib.suppress(TypeError, ValueError, NotImplementedError):
        return pd.Series(values, dtype=kind if levels is None else pd.CategoricalDtype(*levels))
    return pd.Series(values)


def _polars(kind: str, values: Any, levels: Any) -> Any:
    pl = import_module("polars")
    named = getattr(pl, kind.partition("(")[0], None)
    is_type = isinstance(named, type) and issubclass(named, pl.DataType)
    is_whole = is_type and (kind.isalnum() or named is pl.Categorical)
    return pl.Series(values, dtype=pl.Enum(levels[0]) if levels else named if is_whole else None)


def _arrow_array(kind: str, values: Any, _: Any) -> Any:
    pa = import_module("pyarrow")
    with contextlib.suppress(ValueError):
        return pa.array(values, pa.type_for_alias(kind))
    return pa.array(values).dictionary_encode() if kind.startswith("dict") else pa.array(values)


def make(library: str, names: list[Any], columns: list[Any], labels: Any) -> Any:
    """A type that has no plain name is inferred from the values."""
    column = {"pandas": _pandas, "polars": _polars, "pyarrow": _arrow_array}[library]
    module, made = import_module(library), [column(*parts) for parts in columns]
    if library == "pyarrow":
        return module.table(made, names)
    if library == "polars":
        return module.DataFrame(dict(zip(names, made, strict=True)))
    frame = module.concat(made, axis=1).set_axis(names, axis=1).set_axis(module.Index(labels[0]))
    return frame.rename_axis(labels[1]) if len(labels[1]) == frame.index.nlevels else frame
