"""Refuses input that would not fit in memory, and loads the bytes of the rest."""

import gzip
import io
import os
import stat
import sys
import zlib
from collections.abc import Callable

import kswap

#: The bytes that are read between two looks at the memory.
STEP = 1 << 25
#: Once a gzip file has given this many bytes, the rest is expected to unpack at the same rate.
PROJECTED_FROM = 1 << 29


def require(need: float, what: str) -> None:
    kswap.require_memory(need, what, "Use fewer rows or columns.")


def fits(need: float) -> bool:
    try:
        require(need, "")
    except ValueError:
        return False
    return True


def _drain(read: Callable[[int], bytes], expected: Callable[[int], float], what: str) -> bytes:
    """All of a stream, whose size is `expected` from the bytes so far. It may fill half of the
    memory, since its columns will take at least as much again."""
    content = io.BytesIO()
    while piece := read(STEP):
        content.write(piece)
        require(2 * expected(content.tell()) - content.tell(), what)
    return content.getvalue()


def _unpacked(data: bytes, name: str) -> bytes:
    packed = io.BytesIO(data)

    def expected(size: int) -> float:
        return size if size < PROJECTED_FROM else size * len(data) / packed.tell()

    try:
        return _drain(gzip.GzipFile(fileobj=packed).read, expected, f"unpacking {name}")
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{name} cannot be read: {error}") from None


def _stored(path: str, name: str) -> bytes:
    if path == "-":
        return _drain(sys.stdin.buffer.read, float, f"reading {name}")
    with open(path, "rb") as file:
        status = os.fstat(file.fileno())
        if not stat.S_ISREG(status.st_mode):
            return _drain(file.read, float, f"reading {name}")
        require(status.st_size, f"reading {name}")
        return file.read()


def load(path: str, name: str) -> bytes:
    """The content of a file or of standard input, unpacked if it is gzipped."""
    data = _stored(path, name)
    return _unpacked(data, name) if data.startswith(b"\x1f\x8b") else data
