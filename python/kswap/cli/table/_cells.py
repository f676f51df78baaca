"""The values of an Arrow array as text, and as JSON. A null stays a null."""

import contextlib
import datetime
import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kswap.cli.table import _arrow

_DECODER = json.JSONDecoder()
_JSON_KEY = re.compile(r'[\s,]*("(?:[^"\\]|\\.)*")\s*:\s*')
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_WEEKDAYS = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"]
#: NumPy's units for the frequencies of pandas' periods, where the two differ.
_PERIOD_UNITS = {"A": "Y", "T": "m", "min": "m", "S": "s", "L": "ms", "U": "us", "N": "ns"}


def each(values: Any, text: Callable[[Any], str | None]) -> Any:
    return pa.array([None if x is None else text(x) for x in values.to_pylist()], pa.string())


def _rewritten(cells: Any, pattern: str, text: Callable[[str], str]) -> Any:
    """Python rewrites the few cells that match."""
    odd = pc.match_substring_regex(cells, pattern).fill_null(False)
    return pc.replace_with_mask(cells, odd, each(cells.filter(odd), text))


def _widened(floats: Any, dtype: type) -> Any:
    nulls = floats.is_null().to_numpy(zero_copy_only=False)
    return pa.array(floats.to_numpy(zero_copy_only=False).astype(dtype), mask=nulls)


def _floats(values: Any) -> Any:
    """As Python writes them. Arrow has exponents from 1e10 on, which would disguise a long id."""
    values = _widened(values, np.float32) if pa.types.is_float16(values.type) else values
    cells = pc.replace_substring_regex(values.cast(pa.string()), r"^(-?\d+)$", r"\1.0")
    return _rewritten(cells, r"e|^-?0\.0000", lambda cell: repr(float(cell)))


def _times(values: Any) -> Any:
    try:
        cells = values.cast(pa.string())
    except pa.ArrowInvalid:
        if getattr(values.type, "tz", None) is None:
            raise
        # Arrow does not know the zone, and on Windows it may know none. UTC gives the same instant.
        in_utc = values.cast(pa.timestamp(values.type.unit)).cast(pa.string())
        cells = pc.binary_join_element_wise(in_utc, "Z", "")
    cells = pc.replace_substring_regex(cells, r"\.0+($|[Z+-])", r"\1")
    cells = pc.replace_substring(cells, "Z", "+0000")
    return pc.replace_substring_regex(cells, r"([+-]\d\d)(\d\d)$", r"\1:\2")


def _duration(ticks: int, unit: str) -> str:
    """As Python writes one, though it may be longer or finer than Python's can be."""
    days, rest = divmod(ticks * 10**9 // _TICKS[unit], 86400 * 10**9)
    seconds, nanoseconds = divmod(rest, 10**9)
    fraction = f".{nanoseconds:09}".removesuffix("000") if nanoseconds else ""
    whole_days = f"{days} day{'s' * (abs(days) != 1)}, " if days else ""
    return f"{whole_days}{datetime.timedelta(seconds=seconds)}{fraction}"


def _bytes(value: bytes) -> str:
    """Text if it is text, and else hexadecimal, as databases write a geometry."""
    with contextlib.suppress(UnicodeDecodeError):
        if b"\0" not in value:
            return value.decode()
    return value.hex()


def period(ordinal: int, frequency: str) -> str:
    """A period of pandas, which is stored as the number of periods since 1970."""
    unit, _, end = frequency.lstrip("0123456789").partition("-")
    if unit == "Q":
        return f"{1970 + ordinal // 4}Q{ordinal % 4 + 1}"
    if unit == "W":
        last = 7 * ordinal - 4 + _WEEKDAYS.index(end)
        return f"{np.datetime64(last - 6, 'D')}/{np.datetime64(last, 'D')}"
    if unit == "B":
        return str(np.busday_offset(np.datetime64(0, "D"), ordinal))
    if unit in ("h", "H"):
        ordinal, unit = 60 * ordinal, "min"
    time = np.array(ordinal).astype(f"datetime64[{_PERIOD_UNITS.get(unit, unit)}]")
    return str(time).replace("T", " ")


def as_text(values: Any) -> Any:
    """A list or a record becomes JSON."""
    kind = values.type
    if pa.types.is_nested(kind):
        return as_json(values)
    if pa.types.is_floating(kind):
        return _floats(values)
    if pa.types.is_boolean(kind):
        return pc.if_else(values, "True", "False")
    if pa.types.is_timestamp(kind) or pa.types.is_time(kind):
        return _times(values)
    if pa.types.is_duration(kind):
        return each(values.cast(pa.int64()), lambda ticks: _duration(ticks, kind.unit))
    return each(values, _bytes) if _arrow.is_bytes(kind) else values.cast(pa.string())


def member(text: str, key: str) -> str | None:
    """The value of a key in a JSON object, as it was written there."""
    at = text.find("{") + 1
    # The earlier keys can be skipped, unless one of them has an object that may hold this key.
    place = text.find(f'"{key}":', at)
    if (
        place > 0
        and text[place - 1] != "\\"
        and text.find("{", at, place) < 0
        and key.isidentifier()
    ):
        at = place
    while (found := _JSON_KEY.match(text, at)) is not None:
        value, at = _DECODER.raw_decode(text, found.end())
        if _DECODER.raw_decode(found[1])[0] == key:
            # No string holds a line break, and a value must stay on its line.
            written = text[found.end() : at].replace("\r", "").replace("\n", "")
            return None if value is None else written
    return None


def as_lines(cells: Any, end: bytes) -> bytes:
    return end.join([*cells.cast(pa.binary()).to_pylist(), b""])


def quoted(cells: Any) -> Any:
    """Text as the strings of JSON."""
    for mark in '\\"':
        cells = pc.replace_substring(cells, mark, "\\" + mark)
    escapes = {code: json.dumps(chr(code))[1:-1] for code in range(32)}
    cells = _rewritten(cells, r"[\x00-\x1f]", lambda cell: cell.translate(escapes))
    return pc.binary_join_element_wise('"', cells, '"', "")


def objects(names: list[str], values: list[Any]) -> Any:
    """A JSON object for each row, from the JSON of its values."""
    parts: list[Any] = []
    for name, cells in zip(names, values, strict=True):
        key = json.dumps(name, ensure_ascii=False)
        parts += [f"{', ' if parts else '{'}{key}: ", cells.fill_null("null")]
    return pc.binary_join_element_wise(*parts, "}", "")


def _arrays(items: Any, lengths: Any) -> Any:
    """A JSON array for each row, from the JSON of all their items."""
    offsets = pa.array(np.r_[0, lengths.fill_null(0).to_numpy().cumsum()], pa.int32())
    joined = pc.binary_join(pa.ListArray.from_arrays(offsets, items.fill_null("null")), ", ")
    return pc.binary_join_element_wise("[", joined, "]", "")


def _nested(values: Any) -> Any:
    kind = values.type
    if pa.types.is_struct(kind):
        cells = [as_json(member) for member in values.flatten()]
        return objects([field.name for field in kind], cells) if cells else "{}"
    if not pa.types.is_map(kind):
        return _arrays(as_json(values.flatten()), pc.list_value_length(values))
    # The keys of a map need not be text, so it is a list of pairs.
    entries = pa.ListArray.from_arrays(values.offsets, values.values)
    keys, items = (as_json(part).fill_null("null") for part in entries.flatten().flatten())
    pairs = pc.binary_join_element_wise("[", keys, ", ", items, "]", "")
    return _arrays(pairs, pc.list_value_length(entries))


def as_json(values: Any) -> Any:
    """What JSON has no type for becomes a string. It has no NaN or infinity, which become null."""
    kind = values.type
    if isinstance(kind, pa.BaseExtensionType):
        return as_json(values.storage)
    if pa.types.is_dictionary(kind):
        return as_json(values.dictionary).take(values.indices)
    if pa.types.is_nested(kind):
        return pc.if_else(values.is_valid(), _nested(values), None)
    if pa.types.is_floating(kind):
        values = _widened(values, np.float64)
        return _floats(pc.if_else(pc.is_finite(values), values, None))
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return values.cast(pa.string())
    return quoted(as_text(values))
