"""Text in any encoding, as UTF-8."""

import codecs
import re
from typing import Any

import numpy as np
import pyarrow as pa

from kswap.cli._notes import note

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
#: What does not occur in Western European text, but does when another code page is read as it.
_NOT_WESTERN = re.compile(
    "[^\0-\x7fäöüßÄÖÜéèêëáàâãåçíîïñóôõøúûæœÉÈÀÇÁÍÓÚÑÅØÆÎ€£°²µ\u2013\u2014\u2018\u2019“”…\xa0]|[^\0-\x7f]{3}"
)
#: Takes the place of bytes that do not fit, so that their cell can be named later.
UNDECODED = "\U0010fffd"


def as_one_value(data: bytes) -> Any:
    """An Arrow array that holds all of `data`, without a copy."""
    buffers = [None, pa.py_buffer(np.array([0, len(data)], np.int64)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), 1, buffers)


def _is_utf8(data: bytes) -> bool:
    try:
        as_one_value(data).cast(pa.large_string())
    except pa.ArrowInvalid:
        return False
    return True


def _transcoded(data: bytes, name: str, encoding: str | None) -> tuple[bytes, str]:
    try:
        text = data.decode(encoding or "utf-8", "surrogateescape")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        raise ValueError(
            f"{name} is not valid {encoding}: {error.reason} at byte {error.start}"
        ) from None
    western = data.decode("cp1252", "surrogateescape") if encoding is None else None
    if western and not _NOT_WESTERN.search(western):
        message = f"{name} is not UTF-8, and was read as cp1252; --encoding names another"
        note(message)
        text, encoding = western, "cp1252"
    return re.sub("[\ud800-\udfff]", UNDECODED, text).encode(), encoding or "utf-8"


def _family(encoding: str) -> str:
    """The same for `UTF16`, `utf-16-le` and `utf-16`."""
    return re.sub("[-_ ]|[lb]e$|sig$", "", encoding.lower())


def decode(data: bytes, name: str, asked: str | None) -> tuple[bytes, str]:
    """The text in UTF-8, and the encoding that it had."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), asked)
    if asked and encoding and _family(asked) != _family(encoding):
        message = f"--encoding does not apply to {name}, whose byte-order mark says {encoding}"
        note(message.removesuffix("-sig"))
    zeros = [data[start:2000:2].count(0) for start in (0, 1)]
    if encoding is None and max(zeros) > len(data[:2000]) / 4 > 10 * min(zeros):
        encoding = "utf-16-be" if zeros[0] > zeros[1] else "utf-16-le"
    if encoding not in (None, "utf-8", "utf-8-sig") or not _is_utf8(data):
        data, encoding = _transcoded(data, name, encoding)
    if marks := re.match(b"(?:%s)+" % codecs.BOM_UTF8, data):
        data = data[marks.end() :]
    data = data.rstrip(b"\0\x1a")
    if b"\0" in data:
        raise ValueError(
            f"{name} is not text, a workbook, Parquet, Arrow or NPY: it holds zero bytes"
        )
    return data, encoding or "utf-8"
