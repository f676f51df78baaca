"""Checks the text of a JSON file, and rewrites what the parser of Arrow 27 and later refuses.

That is NaN and Infinity, which Python's `json` writes; whole numbers beyond 64 bits; and deep
nesting. The rewritten text is only for Arrow: long numbers and deep values are read from the file.
Python's `json` would do this rewriting several times as slowly, and so only names what is invalid.
"""

import json
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

#: The most lists and objects within one another. Far deeper ones overflow the stack of a parser.
MAX_DEPTH = 500
#: The depth to which values are shown to Arrow, whose limit is 100.
PARSED_DEPTH = 64
#: Two arbitrary numbers, near the largest float, that stand for infinity and NaN.
_INFINITY, _NAN = 1.7976931348127493e308, 1.7976931348127591e308
_UNUSUAL = re.compile(rb"[:\[,]\s*-?(NaN|Inf(?:inity)?|\d{19,})(?=\s*[,}\]])")
_NOT_SPACE = re.compile(r"\S")


def _quotes(data: bytes) -> NDArray[np.intp]:
    """Where each string starts and ends."""
    if b"\\" in data:
        data = data.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    return np.flatnonzero(np.frombuffer(data, np.uint8) == ord('"'))


def _brackets(data: bytes) -> tuple[NDArray[np.intp], NDArray[np.int32]]:
    """The place of each bracket outside the strings, and the depth after it."""
    # Square brackets and braces differ in one bit.
    marks = np.frombuffer(data, np.uint8) | 0x20
    places = np.flatnonzero((marks == ord("{")) | (marks == ord("}")))
    places = places[np.searchsorted(_quotes(data), places) % 2 == 0]
    steps = np.where(marks[places] == ord("{"), np.int8(1), np.int8(-1))
    return places, steps.cumsum(dtype=np.int32)


def check_depth(data: bytes, starts: NDArray[np.intp]) -> None:
    # Short lines that each hold a whole row need no closer look.
    if np.diff(starts, append=len(data)).max() <= 2 * MAX_DEPTH:
        between = b"}\r\n{" if data.endswith(b"\r\n") else b"}\n{"
        if data.count(between) == len(starts) - 1:
            return
    if _brackets(data)[1].max(initial=0) > MAX_DEPTH:
        raise ValueError(f"its lists and objects are nested past the limit of {MAX_DEPTH:,} levels")


def check_objects(data: bytes) -> None:
    """Names the first line that is not valid. Arrow does not always say where it stopped."""
    text, decoder, end = data.decode("latin-1"), json.JSONDecoder(parse_int=float), 0
    try:
        while (start := _NOT_SPACE.search(text, end)) is not None:
            if start[0] != "{":
                raise json.JSONDecodeError("Expecting an object", text, start.start())
            end = decoder.raw_decode(text, start.start())[1]
    except json.JSONDecodeError as error:
        line = min(error.lineno, text.rstrip().count("\n") + 1)
        raise ValueError(
            f"JSON parse error: {error.msg.removesuffix(' at')} in row {line}"
        ) from None


def _replaced(data: bytes, edits: Iterable[tuple[int, int, bytes]]) -> bytes:
    result, done = bytearray(), 0
    for start, end, text in edits:
        result += data[done:start] + text
        done = end
    return bytes(result) + data[done:]


def _stand_in(word: bytes) -> bytes:
    return word + b".0" if word.isdigit() else b"%r" % (_NAN if word == b"NaN" else _INFINITY)


def standard(data: bytes) -> bytes:
    """With nulls for the deepest values, and floats for unusual numbers. See `restore`."""
    places, depths = _brackets(data)
    ends = places[np.flatnonzero(np.diff(depths > PARSED_DEPTH, prepend=False))]
    deep = zip(ends[::2], ends[1::2], strict=False)
    data = _replaced(data, ((start, end + 1, b"null") for start, end in deep))
    quotes = _quotes(data)
    outside = (word for word in _UNUSUAL.finditer(data) if quotes.searchsorted(word.end()) % 2 == 0)
    return _replaced(data, ((*word.span(1), _stand_in(word[1])) for word in outside))


def restore(values: Any) -> None:
    """Puts infinity and NaN back, in place, in an array that was parsed from `standard` text."""
    if pa.types.is_struct(values.type):
        for index in range(values.type.num_fields):
            restore(values.field(index))
    elif pa.types.is_list(values.type):
        restore(values.values)
    elif pa.types.is_float64(values.type) and len(values):
        floats = np.frombuffer(values.buffers()[1], np.float64, len(values), 8 * values.offset)
        floats[np.abs(floats) == _NAN] = np.nan
        floats[np.abs(floats) == _INFINITY] *= np.inf
