"""`--by`: the group of each row, and how a file of centers says which group each belongs to."""

import contextlib
import dataclasses
import json
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

import kswap
from kswap.cli.columns import _kinds
from kswap.cli.columns._kinds import GROUP
from kswap.cli.table._column import Column, composed
from kswap.cli.table._table import Table

_PADDED = r"^(?:(-?\d+)\.0|(\d{4}-\d\d-\d\d)[ T]00:00:00(?:\.0+)?)$"


def asked(table: Table, by: str | None) -> list[Column]:
    """The columns that `--by` names."""
    columns = list(dict.fromkeys(map(table.find, table.split(by))))
    for column in filter(_kinds.structure, columns):
        raise ValueError(f"{table.name}: {column.name} holds lists or points, not keys for --by")
    return columns


def keys(columns: list[Column], exact: bool = False) -> list[Any]:
    """The text of their cells. An empty one is a null, and so is a number that is stored as NaN.

    Whole numbers and dates lose the zeros that some formats add to them. Unless they are
    to be `exact`, accents are composed.
    """

    def text(column: Column) -> Any:
        cells = pc.replace_substring_regex(
            column.ids() if exact else column.keys(), _PADDED, r"\1\2"
        )
        empty = pc.or_(pc.equal(cells, ""), pc.is_null(column.data, nan_is_null=True))
        return pc.if_else(empty, None, cells)

    return list(map(text, columns))


def _ranks(values: Any) -> NDArray[np.int64]:
    """The position of each among the distinct ones in order. A null is last, as in the library."""
    return np.asarray(pc.index_in(values, pc.unique(values).sort()), np.int64)


class Numbered(NamedTuple):
    """The groups of some rows, in the order of their keys."""

    #: The key of each group, as a tuple with a cell for each column.
    keys: list[tuple[Any, ...]]
    #: The position there of each row's.
    groups: NDArray[np.int64]
    #: A row of each group.
    members: NDArray[np.intp]

    @classmethod
    def of(cls, columns: list[Column], exact: bool = False) -> "Numbered":
        parts = keys(columns, exact)
        groups, *others = map(_ranks, parts)
        for ranks in others:
            groups = _ranks(pa.array(groups * len(ranks) + ranks))
        members = np.empty(groups.max() + 1, np.intp)
        members[groups] = np.arange(len(groups))
        cells = (part.take(members).to_pylist() for part in parts)
        return cls(list(zip(*cells, strict=True)), groups, members)


def with_keys(centers: Table, table: Table, columns: list[Column]) -> Table:
    """`centers`, which has as many for each group of the table, with their keys and in their order.

    The last column repeats the key as JSON, since a format may turn 1.50 into 1.5, or =a into '=a.
    """
    keys, _, members = Numbered.of(columns)
    k = len(centers.rows) // len(keys)
    names, own = [column.name for column in columns], [column.take(members) for column in columns]
    stated = [json.dumps(dict(zip(names, key, strict=True)), ensure_ascii=False) for key in keys]
    # Text is in order already, where 10 comes before 9.
    ranks = [table.values(c) if c.is_numeric() else Numbered.of([c]).groups for c in own]
    order = np.lexsort(ranks[::-1])
    centers = centers.take((k * order[:, None] + np.arange(k)).ravel())
    front = [column.take(order.repeat(k)) for column in own]
    centers = dataclasses.replace(centers, columns=[*front, *centers.columns])
    return centers.with_column(GROUP, pa.array(stated).take(order.repeat(k)))


def total(groups: kswap.Groups) -> kswap.Solution:
    """For the summary: the sums of the costs and of the bounds, and the weakest claim."""
    claims = [(solution.lower_bound, solution.stop_reason) for _, solution in groups.items()]
    proven = [bound for bound, _ in claims if bound is not None]
    reasons = dict.fromkeys(reason for _, reason in claims)
    return dataclasses.replace(
        next(groups.items())[1],
        labels=groups.labels,
        cost=sum(groups.costs.tolist()),
        lower_bound=sum(proven) if proven else None,
        stop_reason=min(reasons, key=lambda reason: (reason == "optimal", reason == "gap")),
    )


class Owners(NamedTuple):
    """The groups of saved centers."""

    names: list[str]
    #: The key of each center.
    keys: list[tuple[Any, ...]]


def _stated(table: Table, column: Column) -> Owners:
    with contextlib.suppress(ValueError, RecursionError, TypeError, KeyError):
        entries = list(map(json.loads, column.cells().to_pylist()))
        names = list(entries[0])
        keys = [tuple(entry[name] for name in names) for entry in entries]
        if names and all(isinstance(cell, str | None) for key in keys for cell in key):
            return Owners(list(map(str, names)), keys)
    raise ValueError(f'{table.name}: {GROUP!r} must hold objects such as {{"store": "7"}}')


def split_saved(table: Table, by: str | None) -> tuple[Table, Owners | None]:
    """A file of centers without its keys, and those. If it states none, `--by` may name them."""
    if (stated := table.named(GROUP)) is not None:
        owners = _stated(table, stated)
        used = [stated, *map(table.named, owners.names)]
    elif columns := asked(table, by):
        (keys, groups, _), used = Numbered.of(columns), list(columns)
        owners = Owners([column.name for column in columns], [keys[at] for at in groups])
    else:
        return table, None
    return dataclasses.replace(table, columns=[c for c in table.columns if c not in used]), owners


def match(
    owners: Owners, table: Table, columns: list[Column], drop_missing: bool
) -> tuple[Any, Any]:
    """The number of each center's group, and of each row's, which `--drop-missing` lets be -1."""
    if len(columns) != len(owners.names):
        raise ValueError(f"the centers go by {', '.join(owners.names)}; give --by as many columns")
    merged = [tuple(cell and composed(cell) for cell in key) for key in owners.keys]
    # Earlier versions saved two groups for keys that differ only in how an accent is encoded.
    exact = len(set(merged)) < len(set(owners.keys))
    known: dict[tuple[Any, ...], int] = {}
    saved = owners.keys if exact else merged
    numbers = np.array([known.setdefault(key, len(known)) for key in saved], np.uint32)
    keys, groups, _ = Numbered.of(columns, exact)
    found = np.array([known.get(key, -1) for key in keys])[groups]
    for row in np.flatnonzero(found < 0)[: not drop_missing]:
        key = ", ".join(repr(cell or "") for cell in keys[groups[row]])
        problem = f"the group {key} has no saved centers; --drop-missing leaves such rows out"
        raise table.error(row, columns[0], problem)
    return numbers, found
