"""One column of a file, as it was written."""

from __future__ import annotations

import dataclasses
import functools
import re
import unicodedata
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kswap.cli.table import _arrow, _cells, _numbers

#: The cells that a column is judged from.
SAMPLE = 500


@functools.lru_cache(1 << 16)
def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)


def holds(cells: Any, characters: str) -> bool:
    """Whether Arrow text may hold one of these ASCII characters. It errs only towards yes."""
    buffers = (chunk.buffers()[2] for chunk in getattr(cells, "chunks", [cells]))
    contents = (buffer.to_pybytes() for buffer in buffers if buffer is not None)
    return any(byte in content for content in contents for byte in characters.encode())


@dataclasses.dataclass(eq=False)
class Column:
    name: str
    #: An Arrow array, or what converts to one.
    data: Any
    #: Whether the file has no types, so that its text may stand for numbers.
    untyped: bool = False
    #: Whether the file says that it names the rows.
    is_index: bool = False
    #: Whether it holds only the row numbers that another program added.
    is_row_number: bool = False
    #: Whether the file says that its values are categories.
    is_categorical: bool = False
    #: Whether it is the key of a database or of folders. It has no role unless a flag gives one.
    is_key: bool = False
    #: Its entry in GeoParquet's metadata, and whether that calls it the primary geometry.
    geo: dict[str, Any] | None = None
    is_primary_geometry: bool = False
    #: Its Arrow field in the file. Of an extension type, `data` holds the storage.
    field: Any = None
    #: The JSON object of each row, where `data` does not hold all that was written there.
    objects: Any = None
    #: The text for the output, where some cells have no value and yet are not empty.
    shown: Any = None

    def __post_init__(self) -> None:
        data = (
            self.data if isinstance(self.data, pa.ChunkedArray) else pa.chunked_array([self.data])
        )
        self.data = _arrow.storage(data)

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

    def _converted(self, convert: Callable[[Any], Any]) -> Any:
        data = _arrow.decoded(self.data, f"the text of column {self.name!r}")
        try:
            return pa.chunked_array(map(convert, _arrow.pieces(data)), pa.string())
        except (ValueError, TypeError, NotImplementedError, OverflowError) as error:
            raise ValueError(f"column {self.name!r} cannot be written as text: {error}") from None

    def _text(self, values: Any) -> Any:
        if self.extension == "arrow.uuid" and values.type == pa.binary(16):
            return _cells.each(values, lambda value: str(uuid.UUID(bytes=value)))
        if self.extension == "pandas.period" and values.type == pa.int64():
            stored = (self.field.metadata or {}).get(b"ARROW:extension:metadata", b"")
            found = re.search(r'"freq": *"(.*?)"', stored.decode())
            frequency = found[1] if found else getattr(self.field.type, "freq", "")
            return _cells.each(values, lambda ordinal: _cells.period(ordinal, frequency))
        return _cells.as_text(values)

    def texts(self) -> Any:
        """As Arrow text, with its nulls."""
        if self.data.type == pa.string():
            return self.data
        return self._converted(self._text) if self.objects is None else self.json()

    def json(self) -> Any:
        """Each value as JSON, with its nulls."""
        if self.objects is not None:
            member = functools.partial(_cells.member, key=self.field.name)
            return Column(self.name, self.objects)._converted(lambda x: _cells.each(x, member))
        if self.extension in ("arrow.uuid", "pandas.period"):
            return self._converted(lambda values: _cells.quoted(self._text(values)))
        return self._converted(_cells.as_json)

    def cells(self) -> Any:
        """As Arrow text, without nulls."""
        cells = self.texts()
        return cells.fill_null("") if cells.null_count else cells

    def cell(self, row: int) -> str:
        return str(self.part(row, row + 1 or None).cells()[0].as_py())

    def ids(self) -> Any:
        """Cells without their padding. A number that is stored as 7.0 is the id 7."""
        cells = pc.utf8_trim_whitespace(self.cells())
        return pc.replace_substring_regex(cells, r"\.0$", "") if self.is_typed() else cells

    def keys(self) -> Any:
        """Its ids as they are compared: an accent is the same however it is encoded."""
        ids = self.ids()
        if pc.all(pc.string_is_ascii(ids), min_count=0).as_py():
            return ids
        # Older versions of Arrow cannot compose accents.
        distinct = pc.unique(ids)
        texts = list(map(composed, distinct.to_pylist()))
        return pa.chunked_array([texts]).take(pc.index_in(ids, distinct))

    def _sample(self) -> list[str]:
        step = len(self.data) // SAMPLE + 1
        spread = (chunk.take(np.arange(0, len(chunk), step)) for chunk in self.data.chunks)
        return [cell for part in spread for cell in part.to_pylist()]

    def _has_number(self) -> bool:
        """An empty column is stored as NaN by pandas, and as nulls by others."""
        first = self.data[0].as_py() if len(self.data) else 0
        if first is not None and first == first:
            return True
        present = self.data.drop_null()
        floating = pa.types.is_floating(present.type)
        return not np.isnan(present.to_numpy()).all() if floating else len(present) > 0

    def is_numeric(self) -> bool:
        if not self.untyped:
            return self.is_typed() and self._has_number()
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

    def _with(self, choose: Callable[[Any], Any]) -> Column:
        arrays = {"data": self.data, "objects": self.objects, "shown": self.shown}
        chosen = {name: choose(array) for name, array in arrays.items() if array is not None}
        return dataclasses.replace(self, **chosen)

    def take(self, rows: Any) -> Column:
        return self._with(lambda data: _arrow.take(data, rows))

    def part(self, start: int, stop: int | None) -> Column:
        """These rows, without a copy."""
        return self._with(lambda data: data[start:stop])
