"""One column of a file, as it was written."""

from __future__ import annotations

import dataclasses
import functools
import re
import unicodedata
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kswap.cli import _numbers

_ID_NAME = re.compile(
    r"(.*[ _-])?id|id[ _-].*|index|zip|post ?code|cluster(_\d+)?|unnamed: 0|__index_level_\d+__|"
)
#: The cells that a column is judged from.
SAMPLE = 500


@functools.lru_cache(1 << 16)
def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def holds(cells: Any, characters: str) -> bool:
    """Whether Arrow text may hold one of these ASCII characters. It errs only towards yes."""
    buffers = (chunk.buffers()[2] for chunk in getattr(cells, "chunks", [cells]))
    contents = (buffer.to_pybytes() for buffer in buffers if buffer is not None)
    return any(byte in content for content in contents for byte in characters.encode())


def _as_python_writes(floats: Any) -> Any:
    """Arrow's text for floats has exponents from 1e10 on, which would disguise a long id."""
    cells = pc.replace_substring_regex(floats, r"^(-?\d+)$", r"\1.0").combine_chunks()
    odd = pc.match_substring_regex(cells, r"e|^-?0\.0000").fill_null(False)
    texts = pa.array([repr(float(cell)) for cell in cells.filter(odd).to_pylist()], pa.string())
    return pa.chunked_array([pc.replace_with_mask(cells, odd, texts)])


@dataclasses.dataclass(eq=False)
class Column:
    name: str
    #: An Arrow array, or what converts to one.
    data: Any
    #: Whether the file has no types, so that its text may stand for numbers.
    untyped: bool = False
    #: Whether the file says that it names the rows.
    is_index: bool = False
    #: Its entry in GeoParquet's metadata, and whether that calls it the primary geometry.
    geo: dict[str, Any] | None = None
    is_primary_geometry: bool = False
    #: Its Arrow field in a Parquet file. Of an extension type, `data` holds the storage.
    field: Any = None

    def __post_init__(self) -> None:
        data = (
            self.data if isinstance(self.data, pa.ChunkedArray) else pa.chunked_array([self.data])
        )
        if isinstance(data.type, pa.BaseExtensionType):
            data = pa.chunked_array([c.storage for c in data.chunks], data.type.storage_type)
        if pa.types.is_dictionary(data.type) and "view" in str(data.type):
            data = pa.chunked_array([data.to_pylist()])
        # Few of Arrow's functions take these.
        plain = {"string_view": pa.large_string(), "binary_view": pa.large_binary()}
        self.data = data.cast(plain[str(data.type)]) if str(data.type) in plain else data

    @property
    def extension(self) -> str:
        """The name of its extension type, if any, whether or not a library has registered it."""
        if self.field is None:
            return ""
        stored = (self.field.metadata or {}).get(b"ARROW:extension:name", b"")
        return str(getattr(self.field.type, "extension_name", stored.decode(errors="replace")))

    def is_typed(self) -> bool:
        """Whether the file stores it as numbers."""
        kinds = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal
        return not self.extension and any(is_kind(self.data.type) for is_kind in kinds)

    def cells(self) -> Any:
        """As Arrow text, without nulls."""
        data = self.data
        if pa.types.is_float16(data.type):
            data = pa.chunked_array([data.to_numpy().astype(np.float32)])
        elif pa.types.is_boolean(data.type):
            data = pc.if_else(data, "True", "False")
        elif pa.types.is_duration(data.type):
            # Arrow would write a number without its unit.
            spans = data.cast(pa.duration("us"), safe=False).to_pylist()
            data = pa.chunked_array([[None if s is None else str(s) for s in spans]], pa.string())
        try:
            cells = data.cast(pa.string())
        except pa.ArrowException:
            texts = [None if value is None else str(value) for value in data.to_pylist()]
            cells = pa.chunked_array([texts], pa.string())
        if pa.types.is_floating(data.type):
            cells = _as_python_writes(cells)
        elif pa.types.is_timestamp(data.type) or pa.types.is_time(data.type):
            cells = pc.replace_substring_regex(cells, r"\.0+($|[Z+-])", r"\1")
            cells = pc.replace_substring(cells, "Z", "+0000")
            cells = pc.replace_substring_regex(cells, r"([+-]\d\d)(\d\d)$", r"\1:\2")
        return cells.fill_null("") if cells.null_count else cells

    def cell(self, row: int) -> str:
        return str(self.take([row]).cells()[0].as_py())

    def ids(self) -> Any:
        """Cells without their padding. A number that is stored as 7.0 is the id 7."""
        cells = pc.utf8_trim_whitespace(self.cells())
        return pc.replace_substring_regex(cells, r"\.0$", "") if self.is_typed() else cells

    def _sample(self) -> list[str]:
        step = len(self.data) // SAMPLE + 1
        spread = (chunk.take(np.arange(0, len(chunk), step)) for chunk in self.data.chunks)
        return [cell for part in spread for cell in part.to_pylist()]

    def is_numeric(self) -> bool:
        if not self.untyped:
            return self.is_typed()
        sample = self._sample()
        if pc.all(_numbers.are_missing(pa.array(sample, pa.string()))).as_py():
            present = self.data.filter(pc.invert(_numbers.are_missing(self.data)))
            sample = Column(self.name, present)._sample()
        return _numbers.mostly_numeric(sample)

    def has_leading_zeros(self) -> bool:
        """Whether it is text of whole numbers, of which some start with a zero."""
        if not self.untyped or not all(
            cell.strip().isdecimal() or not cell for cell in self._sample()
        ):
            return False
        cells = pc.utf8_trim_whitespace(self.data)
        padded = pc.and_(pc.starts_with(cells, "0"), pc.greater(pc.binary_length(cells), 1))
        return bool(pc.any(padded).as_py() and not holds(cells, ".,eE"))

    def is_id(self) -> bool:
        named = _ID_NAME.fullmatch(folded(self.name)) or re.search(r"[a-z]I[dD]$", self.name)
        return bool(self.is_index or named or self.has_leading_zeros())

    def take(self, rows: Any) -> Column:
        return dataclasses.replace(self, data=self.data.take(pa.array(rows, pa.int64())))
