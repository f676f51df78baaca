"""Which columns are the ends and the length of pairs or edges, and which holds their ids."""

from collections.abc import Callable, Sequence
from typing import Any

import pyarrow.compute as pc

from kswap.cli._notes import note
from kswap.cli.columns import _kinds, _names, _values
from kswap.cli.columns._kinds import Kind, Kinds
from kswap.cli.columns._names import end_of, is_called_length
from kswap.cli.table._column import Column
from kswap.cli.table._table import Table, listed

_LABELS = Kind.ID, Kind.CODE, Kind.DAY, Kind.TEXT


def _preferring(columns: list[Column], *tests: Callable[[Column], object]) -> list[Column]:
    """Those that pass each test in turn. A test that none passes is skipped."""
    for test in tests:
        columns = list(filter(test, columns)) or columns
    return columns


def _one(table: Table, role: str, columns: Sequence[Column], flag: str) -> Column:
    return _kinds.only(table, role, [[column] for column in columns], flag)[0]


def _in_order(table: Table) -> list[Column]:
    """Without an index that only numbers the rows. Parquet has the ends last if they are one."""
    index = list(filter(_kinds.is_saved_index, table.columns))
    rest = [column for column in table.columns if column not in index]
    if len(rest) >= 3 and sum(column.is_index for column in index) < 2:
        return rest
    return sorted(table.columns, key=lambda column: not column.is_index)


def _could_be_length(kinds: Kinds, column: Column) -> bool:
    is_node = _names.is_called_node(column) and not is_called_length(column)
    return _is_like_length(kinds, column) if is_node else kinds[column] is Kind.NUMBER


def _is_named_length(column: Column) -> bool:
    """A single letter says too little."""
    return is_called_length(column) and len(column.name) > 1


def _is_like_length(kinds: Kinds, column: Column) -> bool:
    """Whether its name or its fractions speak against an id."""
    return kinds[column] is Kind.NUMBER and (
        _is_named_length(column) or not (_names.is_called_label(column) or _values.is_whole(column))
    )


def _lengths(kinds: Kinds, free: list[Column], third: Column) -> list[Column]:
    """The columns that could be the length. The `third` is where it usually stands."""
    numbers = [column for column in free if _could_be_length(kinds, column)]
    before, named = free[: free.index(third)], list(filter(_is_named_length, numbers))
    # A name outranks the usual place, unless the ends need the columns before it.
    if len(set(named) & set(before)) == 1 and (free[3:] or not _is_named_length(third)):
        return named
    # What is wrong with the cells of a length is better said than passed over.
    faulty = [c for c in before if kinds[c] is Kind.TEXT and _names.outranks(c, third)]
    if len(faulty) == 1 and not (named or _is_named_length(third)):
        return faulty
    is_faulty = kinds[third] is Kind.TEXT and is_called_length(third)
    is_last = third is free[-1] and third.is_numeric() and not _names.is_called_node(third)
    if third not in numbers and (is_faulty or is_last):
        numbers.insert(0, third)
    if third not in numbers:
        return _preferring(numbers, is_called_length, lambda c: _is_like_length(kinds, c))
    early = [column for column in before if _is_like_length(kinds, column)]
    if len(early) == 1 and not (_is_like_length(kinds, third) or is_called_length(third)):
        return early + [c for c in numbers if c not in before and is_called_length(c)]
    numbers = [column for column in numbers if column not in before]
    called = list(filter(is_called_length, numbers))
    if not called:
        return numbers if kinds.table.has_header else [third]
    return called if third in called or _names.outranks(called[0], third) else [third, *called]


def _length(kinds: Kinds, free: list[Column], third: Column) -> Column:
    found = _lengths(kinds, free, third)
    if not found and third is not free[-1]:
        raise ValueError(f"{kinds.table.name} has no column of lengths; choose one with --length")
    length = _one(kinds.table, "the length", found or [third], "--length")
    is_clear = is_called_length(length) and not _could_be_length(kinds, third)
    if length is not third and third.is_numeric() and not is_clear:
        note(f"the length is {length.name}, not {third.name}; --length chooses another")
    return length


def _called(kinds: Kinds, columns: list[Column], side: int) -> list[Column]:
    """Those whose names say that they are this end. Its id goes before its name or its place."""
    return _preferring(
        [c for c in columns if end_of(c) == side and not _is_like_length(kinds, c)],
        _names.is_called_id,
        lambda column: kinds[column] in _LABELS,
    )


def _by_name(first: Column, second: Column) -> list[Column]:
    """From and to, in this order unless a word says otherwise and none says so."""
    sides = [end_of(column) if len(column.name) > 1 else None for column in (first, second)]
    return [second, first] if sides in ([1, 0], [1, None], [None, 0]) else [first, second]


def _ends(kinds: Kinds, free: list[Column], usual: bool) -> list[Column]:
    """From and to. They are the first two in the `usual` order, unless names say otherwise."""
    table, (first, second) = kinds.table, free[:2]
    starts, ends = (_called(kinds, free, side) for side in (0, 1))
    agree = end_of(first) != end_of(second) and (end_of(first) == 0 or end_of(second) == 1)
    # Further on, a name such as `start_date` says too little to overrule the usual order.
    if usual and not {first, second} & {*starts, *ends}:
        starts, ends = (list(filter(_names.is_called_only_end, side)) for side in (starts, ends))
    if starts and ends and not (usual and agree):
        return [_one(table, "the start", starts, "--from"), _one(table, "the end", ends, "--to")]
    if usual or len(free) == 2:
        return _by_name(first, second)
    likely = [column for column in free if not _is_like_length(kinds, column)]
    if len(likely) > 2:
        likely = [c for c in likely if kinds[c] in _LABELS or _names.is_called_node(c)]
    if len(likely) != 2:
        raise ValueError(
            f"{table.name}: the ends could be any two of {listed(free)}; "
            "choose with --from and --to"
        )
    return _by_name(*likely)


def choose(
    table: Table, asked: Sequence[str | None], taken: Sequence[Column | None], ordered: bool
) -> list[Column]:
    """From, to and length, as `asked` or else as found. `ordered` ends cannot trade places."""
    given = source, target, length = list(map(table.find_if, asked))
    free = [column for column in _in_order(table) if column not in given and not column.is_key]
    kinds = Kinds(table)
    if len(free) < (wanted := given.count(None)):
        raise ValueError(f"{table.name} needs three columns: from, to and length")
    spare = [c for c in free if c not in taken and kinds[c] not in (Kind.GEOMETRY, Kind.VECTOR)]
    free = spare if len(spare) >= wanted else free
    if length is None:
        length = _length(kinds, free, free[wanted - 1])
        usual = length is free[wanted - 1]
        free.remove(length)
    else:
        # An id that never repeats may be that of the row itself.
        usual = wanted < 2 or not (kinds[free[0]] is Kind.ID and _values.is_distinct(free[0]))
    if source or target:
        side = int(target is None)
        others = _called(kinds, free, side) or free[:1]
        source = source or _one(table, "the start", others, "--from")
        return [source, target or _one(table, "the end", others, "--to"), length]
    ends = _ends(kinds, free, usual)
    in_file = sorted(ends, key=free.index)
    backwards = ordered and (end_of(in_file[0]) == 1 or end_of(in_file[1]) == 0)
    if backwards or (usual and in_file != free[:2]):
        note(f"the way leads from {ends[0].name!r} to {ends[1].name!r}; see --from and --to")
    return [*(ends if ordered else in_file), length]


def id_column(table: Table, end: str, nodes: Any, taken: Sequence[object]) -> Column:
    """The column whose values are among the `nodes`, which the pairs have under the name `end`."""
    kinds, same = Kinds(table, taken), table.named(end)
    columns = kinds.of(*_LABELS, Kind.CODE_OR_NUMBER, Kind.NUMBER)
    if same and pc.any(pc.is_in(same.keys(), nodes)).as_py():
        return same
    shares = {column: pc.mean(pc.is_in(column.keys(), nodes)).as_py() for column in columns}

    def is_label(column: Column) -> bool:
        called = kinds[column] in _LABELS or _names.is_called_node(column)
        return called and not _kinds.counts_rows(column)

    if not (likely := [column for column in columns if shares[column] >= 1 / 2]):
        # An error follows, which names an id of this column that is not in the pairs.
        return same or _preferring(columns or table.columns, is_label, shares.get)[0]
    first, *others = _preferring(
        likely,
        is_label,
        lambda column: is_label(column) or _values.is_distinct(column),
        lambda column: shares[column] == 1,
    )
    return _one(table, "the ids", [first, *(c for c in others if c.ids() != first.ids())], "--id")
