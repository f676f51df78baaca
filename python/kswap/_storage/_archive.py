"""One zip file of JSON and NPY arrays. Sizes are checked before anything is allocated."""

import contextlib
import json
import math
import os
import secrets
import shutil
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from kswap import _core
from kswap._state import FORMAT, require_format

DOCUMENT = "kswap.json"
#: `write` does not compress. A file that another tool has compressed may hold so many times its
#: size, and so many bytes more.
MOST_GROWTH, SLACK = 20, 1 << 20
#: A byte of JSON may take so many once it is parsed.
JSON_BYTES = 40


class Refused(ValueError):
    """A file is too new or too large, which is no damage."""


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    """A draft beside the file, which takes its place only once it is whole and on the disk."""
    if path.exists() and not path.is_file():
        error = IsADirectoryError if path.is_dir() else OSError
        raise error(f"cannot save to {str(path)!r}, which is not a regular file")
    draft = path.with_name(f".kswap-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            with contextlib.suppress(OSError):
                shutil.copymode(path, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        error.filename, error.filename2 = str(path), None
        raise
    finally:
        draft.unlink(missing_ok=True)


def write(path: str | os.PathLike[str], content: Any, arrays: list[NDArray[Any]]) -> None:
    text = json.dumps({"format": FORMAT, "content": content}, allow_nan=False)
    with _replacing(Path(os.path.realpath(path))) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(DOCUMENT), text)
        for number, array in enumerate(arrays):
            with archive.open(zipfile.ZipInfo(f"{number}.npy"), "w", force_zip64=True) as member:
                npy.write_array(member, array, allow_pickle=False)


class Reader:
    def __init__(self, file: IO[bytes]) -> None:
        size = os.fstat(file.fileno()).st_size
        self._zip = zipfile.ZipFile(file)
        self._unread = {member.filename: member for member in self._zip.infolist()}
        if DOCUMENT not in self._unread:
            raise ValueError(f"it has no {DOCUMENT}")
        if any(member.compress_type not in (0, 8) for member in self._unread.values()):
            raise ValueError("it is compressed by an unknown method")
        total = sum(member.file_size for member in self._unread.values())
        if total > MOST_GROWTH * size + SLACK:
            raise Refused(f"it is oversized: its {size:,} bytes claim to hold {total:,}")
        need = total + JSON_BYTES * self._unread[DOCUMENT].file_size
        try:
            _core.require_memory(need, "opening it", "Open it on a larger machine.")
        except ValueError as error:
            raise Refused(*error.args) from None

    def content(self) -> Any:
        member = self._unread.pop(DOCUMENT)
        with self._zip.open(member) as file:
            document = json.loads(file.read(member.file_size))
        if type(document["format"]) is not int or document["format"] < 1:
            raise ValueError("it has no format number")
        try:
            require_format(document["format"])
        except ValueError as error:
            raise Refused(*error.args) from None
        return document["content"]

    def array(self, number: int) -> NDArray[Any]:
        """Each can be read once, so that a file cannot ask for more memory than it has said."""
        member = self._unread.pop(f"{number}.npy")
        with self._zip.open(member) as file:
            is_short = npy.read_magic(file) == (1, 0)
            header = npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0
            shape, _, dtype = header(file)
            count, left = math.prod(shape), member.file_size - file.tell()
            if (
                dtype.hasobject
                or count * max(dtype.itemsize, 1) != left
                or min(shape, default=0) < 0
            ):
                raise ValueError(f"{member.filename} does not hold the array that it describes")
            if max(shape, default=0) >= 2**31 > count:
                raise ValueError(f"{member.filename} has the shape {shape}")
            file.seek(0)
            array: NDArray[Any] = npy.read_array(file, allow_pickle=False)
        return array if dtype.isnative else array.astype(dtype.newbyteorder("="))
