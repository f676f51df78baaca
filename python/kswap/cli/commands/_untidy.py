"""`--ignore-missing`, `--outliers` and `--fixed`, and what a file of centers says of them."""

import dataclasses
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from kswap.cli.columns import _kinds, _points, _space
from kswap.cli.columns._kinds import MISSING, REACH
from kswap.cli.commands._centers import Saved
from kswap.cli.table._column import Column
from kswap.cli.table._numbers import Floats, Labels, Matrix
from kswap.cli.table._table import Table

#: Saving and standardizing may round a center by this share.
ROUNDING = 1e-9


def with_gaps(table: Table, columns: Sequence[Column]) -> Matrix:
    """The coordinates, with NaN for an empty cell. Other text is still an error."""
    for column in filter(_kinds.structure, columns):
        raise ValueError(
            f"--ignore-missing needs plain numbers, and {column.name} holds lists or points"
        )
    parts = []
    for column in columns:
        part, present = np.full(len(table.rows), np.nan), np.flatnonzero(~table.gaps(column))
        own = dataclasses.replace(table, columns=[column.take(present)], rows=table.rows[present])
        part[present] = _points.matrix(own, own.columns, "")[:, 0] if len(present) else []
        parts.append(part)
    return np.column_stack(parts)


def fixed(options: Namespace, table: Table, columns: list[Column], metric: str) -> Matrix | None:
    """The centers in the file that `--fixed` names, which has the same `columns` or no names."""
    if options.saved is None:
        return None
    saved = Saved.read(Namespace(**vars(options) | {"by": None}))
    if saved.owners is not None:
        raise ValueError(
            f"{saved.table.name} holds centers of groups; --fixed takes one set for all"
        )
    space = _space.Space(columns, metric)
    theirs = saved.table.columns if saved.is_bare() else _space.alike(saved.table, table, space)
    _points.settle_decimal(saved.table, theirs)
    return _points.matrix(saved.table, theirs, metric)


def distances(points: Matrix, centers: Matrix, labels: Labels, metric: str) -> Floats:
    """From each row to its center, by the values that it has; 0 if it has no label."""
    rows, own, found = (
        points[labels >= 0].astype(float),
        centers[labels[labels >= 0]],
        np.zeros(len(labels)),
    )
    if metric == "cosine":
        rows, own = (X / np.linalg.norm(X, axis=1, keepdims=True) for X in (rows, own))
    squares = np.nansum((rows - own) ** 2, axis=1)
    found[labels >= 0] = squares / 2 if metric == "cosine" else np.sqrt(squares)
    return found


def farthest(points: Matrix, centers: Matrix, labels: Labels, metric: str, weights: Any) -> Floats:
    """For each center, the largest distance of one of its rows that has weight."""
    found, counts = np.zeros(len(centers)), True if weights is None else weights > 0
    np.maximum.at(found, labels, distances(points, centers, labels, metric) * counts)
    return found


def with_missing(centers: Table) -> Table:
    """`centers`, with a column that lets `assign` take rows that lack values."""
    return centers.with_column(MISSING, pa.array(["ignore"] * len(centers.rows)))


def with_reach(centers: Table, farthest: Floats, k: int) -> Table:
    """`centers`, with the largest distance of a `farthest` row in each group of `k`."""
    reach = farthest.reshape(-1, k).max(axis=1).repeat(k)
    return centers.with_column(REACH, reach * (1 + ROUNDING))


def ignores_missing(saved: Saved) -> bool:
    return saved.table.named(MISSING) is not None


def reaches(saved: Saved) -> Any:
    """For each center, the distance beyond which a row is an outlier; None if none is."""
    column = saved.table.named(REACH)
    return None if column is None else saved.table.amounts(column)
