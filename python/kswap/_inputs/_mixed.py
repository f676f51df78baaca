"""Tables of numbers and categories, as rows of floats for Gower's and Hamming's distances.

A number becomes its place within the column's range, a category its code, and a null NaN.
"""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from kswap import _core
from kswap._bridge._errors import Fault, NotNumbers
from kswap._bridge._fields import Floats, MixedSource, Rows
from kswap._bridge._rows import is_sparse
from kswap._inputs import _arrow, _frames, _geo, _keys
from kswap._inputs._arrays import as_weights
from kswap._inputs._numbers import as_numbers, refuse_masked

METRICS = ("gower", "hamming")


def as_table(X: Any, name: str) -> Any:
    """A frame, or an array in two dimensions."""
    if is_sparse(X) or _geo.is_geometry(X):
        raise TypeError(f"{name} must be a dense table without geometry for this metric")
    refuse_masked(X := _arrow.loaded(X), name)
    table = (
        X if _frames.is_frame(X) else np.asarray(X, object if isinstance(X, list | tuple) else None)
    )
    if len(table.shape) != 2 or 0 in table.shape:
        raise ValueError(f"{name} must have rows and columns, got shape {table.shape}")
    _core.require_memory(8 * table.shape[0] * table.shape[1], f"coding {name}", "Pass fewer rows.")
    return table


def take(table: Any, rows: Any) -> Any:
    match _frames.library_of(table):
        case "pandas":
            return table.iloc[rows].copy()
        case "pyarrow":
            columns = [_arrow.decoded(c) if "view" in str(c.type) else c for c in table.columns]
            return type(table).from_arrays([c.take(rows) for c in columns], table.column_names)
    return table[rows]


def _is_categorical(label: Any, column: Any, name: str) -> bool:
    if (kind := _frames.kind_of(column)) in ("time", "vector"):
        found = "dates or times" if kind == "time" else "lists"
        raise NotNumbers(
            f"column {label!r} of {name} holds {found}; drop it, or convert it to numbers or text"
        )
    if kind != "number" or getattr(getattr(column, "dtype", None), "kind", "") in ("U", "S", "T"):
        return True
    with contextlib.suppress(NotNumbers):
        return as_numbers(column, name).dtype.kind == "b"
    return True


def _numbers(label: Any, column: Any, name: str) -> Floats:
    if _frames.kind_of(column) in ("text", "time", "vector"):
        raise NotNumbers(f"column {label!r} of {name} must hold numbers, as it does elsewhere")
    values: Floats = as_numbers(column, name).astype(float)
    if (is_bad := abs(values) > 1e150).any():
        row = int(is_bad.argmax())
        raise Fault(name, f"{name} has {values[row]:g} in ", row, f" of column {label!r}").error()
    return values


def _levels(column: Any) -> tuple[list[Any], Any]:
    """Its distinct values with None for a null, and the position of each row's among them."""
    keys, places = _keys.numbered(column)
    return list(_keys.positions(keys)), places


def by_column(value: Any, name: str, labels: list[Any], default: float) -> Any:
    """A mapping by name as a list, and anything else as it is."""
    is_named = _frames.index_of(value) is not None and set(value.index) <= set(labels)
    if not (is_named or isinstance(value, Mapping)):
        return value
    given = dict(value.items())
    for unknown in (label for label in given if label not in labels):
        raise ValueError(f"{name} names the column {unknown!r}, but the columns are {labels}")
    return [given.get(label, default) for label in labels]


def column_weights(parameters: Any, metric: str, labels: list[Any]) -> Floats:
    if not isinstance(parameters, Mapping | None):
        raise TypeError(f"metric_params must be a dict, got {parameters!r:.60}")
    known = ("w", "ranges") if metric == "gower" else ("w",)
    for unknown in (name for name in parameters or {} if name not in known):
        raise ValueError(f"metric_params has {unknown!r}; {metric} takes {' and '.join(known)}")
    given = by_column((parameters or {}).get("w"), "w", labels, 1.0)
    weights = as_weights(1.0 if given is None else given, "w", len(labels))
    assert weights is not None
    # A power of two changes no digit, and keeps the sums in range.
    scaled: Floats = np.ldexp(weights, 1 - np.frexp(weights.max())[1])
    return scaled


class Coding(NamedTuple):
    """Models store it as a plain tuple."""

    metric: str
    #: For each column: its name, its weight, and its categories or else its least value and range.
    labels: list[Any]
    weights: Floats
    columns: list[list[Any] | tuple[float, float]]

    @classmethod
    def learn(cls, tables: dict[str, Any], metric: str, parameters: Any) -> Coding:
        """From `tables` by their names, which have the same columns in the same order."""
        each = {name: _frames.columns_of(table) for name, table in tables.items()}
        labels = [label for label, _ in next(iter(each.values()))]
        for name, columns in each.items():
            _require_width(name, len(columns), len(labels))
        weights = column_weights(parameters, metric, labels)
        ranges = by_column((parameters or {}).get("ranges", {}), "ranges", labels, np.nan)
        ranges = as_numbers(ranges, "ranges")
        if ranges.shape != weights.shape or (ranges < 0).any() or np.isinf(ranges).any():
            raise ValueError("ranges must have a finite number of at least 0 for each column")
        learned: list[Any] = []
        for at, label in enumerate(labels):
            parts = [(label, columns[at][1], name) for name, columns in each.items()]
            are_categories = [_is_categorical(*part) for part in parts]
            if any(are_categories) or metric == "hamming":
                levels = dict.fromkeys(level for part in parts for level in _levels(part[1])[0])
                learned.append([level for level in levels if level is not None])
                continue
            values = np.concatenate([_numbers(*part) for part in parts])
            low, high = (float(np.nan_to_num(end.reduce(values))) for end in (np.fmin, np.fmax))
            learned.append((low, high - low if np.isnan(ranges[at]) else float(ranges[at])))
        return cls(metric, labels, weights, learned)

    @property
    def parameters(self) -> dict[str, Any]:
        """For `source`. A number that had no range counts as a category."""
        are_categories = [isinstance(each, list) or each[1] == 0 for each in self.columns]
        return {"w": self.weights, "categorical": np.array(are_categories)}

    def rows(self, table: Any, name: str) -> Floats:
        """A category that is new gets a code of its own."""
        _require_width(name, table.shape[1], len(self.labels))
        rows = np.empty(table.shape)
        for at, (label, column) in enumerate(_frames.columns_of(table)):
            if isinstance(learned := self.columns[at], list):
                (levels, places), codes = _levels(column), {key: n for n, key in enumerate(learned)}
                found = [
                    np.nan if key is None else codes.setdefault(key, len(codes)) for key in levels
                ]
                rows[:, at] = np.array(found, float)[places]
            else:
                with np.errstate(over="ignore"):
                    places = (_numbers(label, column, name) - learned[0]) / (learned[1] or 1)
                rows[:, at] = places.clip(-1e150, 1e150)
        if self.metric == "hamming":
            _core.check_points(rows, name)
        return rows


def _require_width(name: str, width: int, wanted: int) -> None:
    if width != wanted:
        raise ValueError(f"{name} has {width} columns, and should have {wanted}")


def source(clients: Rows, sites: Rows | None, metric: str, parameters: Any) -> MixedSource:
    """With the `parameters` of a `Coding`. Hamming's distance also takes numbers as they are."""
    if "categorical" in parameters:
        return MixedSource(clients, sites, parameters["categorical"], parameters["w"])
    for rows in (clients, sites):
        if rows is not None:
            _core.check_points(rows, "X")
    weights = column_weights(parameters, metric, [*range(clients.shape[1])])
    return MixedSource(clients, sites, np.ones(clients.shape[1], bool), weights)
