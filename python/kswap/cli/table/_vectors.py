"""The forms of a vector in a cell: a list, text such as `[0.5, 2]`, or Spark's record."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kswap.cli import _memory
from kswap.cli.table import _arrow, _numbers
from kswap.cli.table._column import Column
from kswap.cli.table._table import Table

_LIST = re.compile(r"\[\s*[-+.\d][-+.\deE,\s]*\]$")
#: A sparse vector as Spark prints it.
_SPARSE = r"^\s*\((?P<size>\d+), ?(?P<indices>\[[^\]]*\]), ?(?P<values>\[[^\]]*\])\)\s*$"
#: A member of Spark's record, as JSON or as pandas prints it.
_MEMBER = r"""["']{}["']: ?(?:array\()?(?P<cell>\[[^\]]*\]|[\d.]+)"""
_MEMBERS = "size", "indices", "values"
_SPARK = re.compile(rf"""{_SPARSE}|\{{(?=.*["']type["']: ?[01]\b).*{_MEMBER.format("values")}""")


def is_written(cell: str) -> bool:
    """Whether this text is a vector."""
    return bool(_LIST.match(cell.strip()) or _SPARK.match(cell.strip()))


def holds_numbers(kind: Any) -> bool:
    """Whether it is the type of a list of numbers."""
    return _arrow.is_list(kind) and Column("", pa.array([], kind.value_type)).is_typed()


def is_spark(kind: Any) -> bool:
    """Whether it is the type of Spark's record. In JSON, a dense one has no size or indices."""
    members = {field.name: field.type for field in kind} if pa.types.is_struct(kind) else {}
    named = {"type", "values"} <= members.keys() <= {"type", *_MEMBERS}
    return named and pa.types.is_integer(members["type"]) and holds_numbers(members["values"])


def _parsed(cells: Any) -> Any:
    """Text as lists, with a null for what is not a number."""
    cells = pc.utf8_trim(cells.cast(pa.large_string()), "[] \t\r\n").combine_chunks()
    cells = pc.if_else(pc.equal(cells, ""), None, cells)
    parts = pc.split_pattern_regex(cells, r"\s*,\s*|\s+")
    numbers = _numbers.parse_all(parts.flatten().cast(pa.string()), ".")
    return pa.chunked_array([type(parts).from_arrays(parts.offsets, numbers)])


def _members_of_text(cells: Any) -> list[Any]:
    """A plain list is the values of a dense vector."""
    printed = pc.extract_regex(cells, _SPARSE)
    size, indices, values = (
        pc.coalesce(
            pc.struct_field(printed, [at]),
            pc.struct_field(pc.extract_regex(cells, _MEMBER.format(name)), [0]),
        )
        for at, name in enumerate(_MEMBERS)
    )
    return [_numbers.parse_all(size, "."), _parsed(indices), _parsed(pc.coalesce(values, cells))]


def _members_of_records(records: Any) -> list[Any]:
    found = dict(zip((field.name for field in records.type), records.flatten(), strict=True))
    kinds = pa.float64(), pa.large_list(pa.float64()), pa.large_list(pa.float64())
    absent = pa.chunked_array([pa.nulls(len(records))])
    return [found.get(name, absent).cast(kind) for name, kind in zip(_MEMBERS, kinds, strict=True)]


def _dense(table: Table, column: Column, size: Any, indices: Any, values: Any) -> Any:
    """Spark's vectors as lists. A sparse one has a size, and an index for each of its values."""
    counts, listed = (pc.list_value_length(x).fill_null(0).to_numpy() for x in (values, indices))
    sparse = size.is_valid().to_numpy()
    sizes = np.where(sparse, size.to_numpy(), counts)
    for row in np.flatnonzero((listed != counts * sparse) | ~(sizes >= counts))[:1]:
        raise table.error(row, column, "the size, the indices and the values do not agree")
    _memory.require(16 * sizes.sum(), f"column {column.name!r} of {table.name}, with its zeros,")
    owners = np.repeat(np.arange(len(counts)), counts)
    places = np.arange(len(owners), dtype=float) - (counts.cumsum(dtype=np.int64) - counts)[owners]
    places[sparse[owners]] = pc.list_flatten(indices).to_numpy()
    rising = (np.diff(places, prepend=-1) > 0) | (np.diff(owners, prepend=-1) > 0)
    for row in owners[~(rising & (places >= 0) & (places < sizes[owners] // 1))][:1]:
        raise table.error(row, column, "the indices must rise from 0 and stay below the size")
    offsets = np.r_[0, sizes.astype(np.int64).cumsum()]
    numbers = np.zeros(offsets[-1])
    numbers[offsets[owners] + places.astype(np.int64)] = pc.list_flatten(values).to_numpy()
    return pa.chunked_array(
        [pa.LargeListArray.from_arrays(offsets, numbers, mask=pa.array(sizes == 0))]
    )


def as_lists(table: Table, column: Column) -> Any:
    if _arrow.is_list(column.data.type):
        return column.data
    if is_spark(column.data.type):
        return _dense(table, column, *_members_of_records(column.data))
    cells = column.cells()
    if pc.any(pc.match_substring_regex(cells, r"^\s*[({]")).as_py():
        return _dense(table, column, *_members_of_text(cells))
    return _parsed(cells)
