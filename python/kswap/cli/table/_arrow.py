"""Arrow arrays of any type and size. Arrow's own functions stop at 2 GiB of text in an array."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kswap.cli import _memory

#: The most bytes of a column that are handled as one array.
PIECE = 1 << 27
_VIEWS = {"string_view": pa.large_string(), "binary_view": pa.large_binary()}


def is_text(kind: Any) -> bool:
    return kind in (pa.string(), pa.large_string())


def is_bytes(kind: Any) -> bool:
    return kind in (pa.binary(), pa.large_binary()) or pa.types.is_fixed_size_binary(kind)


def is_list(kind: Any) -> bool:
    kinds = pa.types.is_list, pa.types.is_large_list, pa.types.is_fixed_size_list
    return any(is_kind(kind) for is_kind in kinds)


def levels(kind: Any) -> Iterator[list[Any]]:
    """A type, the types directly within it, those within them, and so on."""
    level = [kind]
    while level:
        yield level
        level = [outer.field(at).type for outer in level for at in range(outer.num_fields)]


def within(kind: Any) -> list[Any]:
    """A type, and those at any depth within it."""
    return [inner for level in levels(kind) for inner in level]


def retyped(kind: Any, change: Callable[[Any], Any]) -> Any:
    """A type with each of its innermost types changed."""
    fields = [kind.field(at) for at in range(kind.num_fields)]
    fields = [field.with_type(retyped(field.type, change)) for field in fields]
    if pa.types.is_struct(kind):
        return pa.struct(fields)
    if pa.types.is_map(kind):
        return pa.map_(*fields[0].type)
    if pa.types.is_large_list(kind):
        return pa.large_list(fields[0])
    if is_list(kind):
        return pa.list_(fields[0], getattr(kind, "list_size", -1))
    return kind if fields else change(kind)


def without_views(data: Any) -> Any:
    """Few of Arrow's functions take the views that polars and others keep their text in."""

    def unviewed(kind: Any) -> Any:
        if pa.types.is_dictionary(kind):
            return pa.dictionary(kind.index_type, unviewed(kind.value_type), kind.ordered)
        return _VIEWS.get(str(kind), kind)

    kind = retyped(data.type, unviewed)
    try:
        return data if kind == data.type else data.cast(kind)
    except pa.ArrowNotImplementedError:
        # Older versions of Arrow cannot cast views.
        kind = kind.value_type if pa.types.is_dictionary(kind) else kind
        return pa.chunked_array([data.to_pylist()], kind)


def storage(data: Any) -> Any:
    """A chunked array without its extension type."""
    if not isinstance(data.type, pa.BaseExtensionType):
        return data
    return pa.chunked_array([chunk.storage for chunk in data.chunks], data.type.storage_type)


def _without_runs(chunk: Any) -> Any:
    rows = np.arange(chunk.offset, chunk.offset + len(chunk))
    return pa.DictionaryArray.from_arrays(
        np.searchsorted(chunk.run_ends.to_numpy(), rows, side="right"), chunk.values
    )


def _without_list_views(chunk: Any) -> Any:
    sizes = np.where(np.asarray(chunk.is_null()), 0, np.asarray(chunk.sizes))
    offsets = np.r_[0, sizes.cumsum(dtype=np.int64)]
    return pa.LargeListArray.from_arrays(offsets, chunk.flatten(), mask=chunk.is_null())


def plain(data: Any, what: str) -> Any:
    """A chunked array without runs or views. Only text keeps a dictionary, if no null is in it."""
    if pa.types.is_run_end_encoded(data.type) and data.num_chunks:
        data = pa.chunked_array(map(_without_runs, data.chunks))
    if str(data.type).startswith(("list_view", "large_list_view")) and data.num_chunks:
        data = pa.chunked_array(map(_without_list_views, data.chunks))
    data = without_views(data)
    if pa.types.is_dictionary(data.type) and (
        not is_text(data.type.value_type) or any(c.dictionary.null_count for c in data.chunks)
    ):
        return storage(decoded(data, what))
    return data


def take(data: Any, rows: Any) -> Any:
    """These rows of a chunked array."""
    rows = pa.array(rows, pa.int64())
    if data.num_chunks < 2 or len(rows) == 0 or data.get_total_buffer_size() < PIECE:
        return data.take(rows)
    # Arrow would first join all the chunks, so each run of rows is taken from its own.
    starts = np.cumsum([0, *map(len, data.chunks)])
    owners = np.searchsorted(starts, rows.fill_null(0).to_numpy(), side="right") - 1
    edges = [0, *(np.flatnonzero(np.diff(owners)) + 1), len(rows)]
    runs = zip(edges[:-1], edges[1:], owners[edges[:-1]].tolist(), strict=True)
    return pa.chunked_array(
        [data.chunk(at).take(pc.subtract(rows[a:b], starts[at])) for a, b, at in runs]
    )


def pieces(data: Any) -> Iterator[Any]:
    """The values of a chunked array, in arrays that each stay far below Arrow's limit."""
    for chunk in data.chunks:
        if len(chunk) < 2 or chunk.get_total_buffer_size() < PIECE:
            yield chunk
            continue
        step = max(1, len(chunk) * PIECE // max(chunk.nbytes, 1))
        # A slice would keep the large offsets, which a copy does not.
        yield from (pa.concat_arrays([chunk[at : at + step]]) for at in range(0, len(chunk), step))


def decoded_size(data: Any) -> int:
    """The bytes of a chunked array, if each row held its own copy of a dictionary's text."""
    kind = data.type.value_type if pa.types.is_dictionary(data.type) else None
    if kind is None or not (is_text(kind) or is_bytes(kind)):
        return int(data.get_total_buffer_size())
    lengths = (pc.binary_length(chunk.dictionary).take(chunk.indices) for chunk in data.chunks)
    return sum(pc.sum(part, min_count=0).as_py() for part in lengths)


def decoded(data: Any, what: str) -> Any:
    """A chunked array without its dictionary, which can stand for far more than the memory."""
    if not pa.types.is_dictionary(data.type):
        return data
    size, kind = decoded_size(data), data.type.value_type
    _memory.require(size, what)
    if size >= PIECE:
        kind = {pa.string(): pa.large_string(), pa.binary(): pa.large_binary()}.get(kind, kind)
    return pa.chunked_array([c.dictionary.cast(kind).take(c.indices) for c in data.chunks], kind)
