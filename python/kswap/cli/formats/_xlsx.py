"""The cells of an xlsx workbook, within limits.

It drives the parts of openpyxl's reader. `load_workbook` would pad each row up to its last
formatted cell, parse every sheet to measure it, and hide the formulas that have no value.
"""

import functools
import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from kswap.cli import _memory
from kswap.cli.formats._workbook import MAX_ROWS, SHEET

#: The most bytes that a workbook may unpack to, and the most rows times columns in use.
MAX_UNPACKED = 512 * 2**20
MAX_CELLS = 50_000_000
#: The bytes of a sheet that are searched for cells at a time.
BLOCK = 1 << 20
#: The least memory that a cell with a value takes while it is read.
CELL_BYTES = 64
#: The column and the row of a cell with a value, as nearly all programs write it.
_FILLED = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,7})"[^<>/]*><(?:v>[^<\s]|is>)')
_NAMESPACE = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_ESCAPES = re.compile(r"(?:_x[0-9A-Fa-f]{4}_)+")
#: Strict Open XML has other names for the namespaces and the relationships.
_STRICT = re.compile(rb"""((?:xmlns(?::\w+)?|Type)=["'])http://purl\.oclc\.org/ooxml/(\w+)/""")


@dataclass
class Sheet:
    #: The values that are not blank, by column and then by row number.
    columns: dict[int, dict[int, Any]] = field(default_factory=lambda: defaultdict(dict))
    rows: set[int] = field(default_factory=set)
    #: Likewise, the text of the cells that are not empty but give no value.
    unread: dict[int, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))
    #: Which of those is the first, and why.
    problem: str | None = None


def _check_archive(archive: zipfile.ZipFile) -> None:
    size = sum(member.file_size for member in archive.infolist())
    if size > MAX_UNPACKED:
        raise ValueError(
            f"it unpacks to {size >> 20:,} MiB, and the limit is {MAX_UNPACKED >> 20} MiB; "
            "save the sheet as CSV"
        )
    if "[Content_Types].xml" not in archive.namelist() or "xl/workbook.bin" in archive.namelist():
        raise ValueError(
            "it is ODS, xlsb or another zip file; unpack it, or save it as xlsx or CSV"
        )
    # Python unpacks the other methods past the size that a member states.
    if {m.compress_type for m in archive.infolist()} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise ValueError("it is compressed by a method that workbooks do not use")


def _transitional(data: bytes) -> bytes:
    """A checked workbook, in the usual one of the standard's two forms."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    _check_archive(archive)
    names = archive.namelist()
    if "_rels/.rels" not in names or not _STRICT.search(archive.read("_rels/.rels")):
        return data
    with zipfile.ZipFile(file := io.BytesIO(), "w") as usual:
        for name in dict.fromkeys(names):
            xml = _STRICT.sub(rb"\1http://schemas.openxmlformats.org/\2/2006/", archive.read(name))
            usual.writestr(name, xml)
    return file.getvalue()


def _unescaped(text: str) -> str:
    """Each `_xHHHH_` stands for a unit of UTF-16."""

    def characters(found: re.Match[str]) -> str:
        return bytes.fromhex(re.sub("[_x]", "", found[0])).decode("utf-16-be", "replace")

    return _ESCAPES.sub(characters, text) if "_x" in text else text


def _check_span(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise ValueError(f"it spans more than the limit of {MAX_CELLS:,} cells")


def _cell(parser: Any, parse: Callable[[Any], dict[str, Any]], element: Any) -> dict[str, Any]:
    """As openpyxl parses it, with the `text` and the `problem` of a cell that gives no value."""
    cell = parse(element)
    if cell["value"] is None and element.find(f"{_NAMESPACE}f") is not None:
        # Empty text is a stored value.
        if element.get("t") != "str" or element.find(f"{_NAMESPACE}v") is None:
            formula = parser.parse_formula(element)
            text = formula if isinstance(formula, str) else getattr(formula, "text", "=")
            cell |= {"text": text, "problem": "a formula without a stored value"}
    elif cell["data_type"] == "e" and element.get("t") != "e":
        text = element.findtext(f"{_NAMESPACE}v")
        cell |= {"value": None, "text": text, "problem": "a date outside the years 1 to 9999"}
    return cell


class Book:
    def __init__(self, data: bytes) -> None:
        from openpyxl.reader.excel import ExcelReader
        from openpyxl.styles.stylesheet import apply_stylesheet

        file = io.BytesIO(_transitional(data))
        self._reader = reader = ExcelReader(file, read_only=True, keep_links=False)
        reader.read_manifest()
        reader.read_workbook()
        apply_stylesheet(reader.archive, reader.wb)
        sheets = [
            (sheet, link.target)
            for sheet, link in reader.parser.find_sheets()
            if link.target in reader.valid_files and "chartsheet" not in link.Type
        ]
        if not sheets:
            raise ValueError("it has no sheets")
        #: The member of the archive that holds each sheet, by title.
        self.parts: dict[str, str] = {_unescaped(sheet.name): part for sheet, part in sheets}
        self.visible = [_unescaped(sheet.name) for sheet, _ in sheets if sheet.state == "visible"]

    def _is_escaped(self) -> bool:
        """Earlier versions of kswap wrote no escapes, and left openpyxl as the author."""
        about = "docProps/core.xml"
        if list(self.parts) != [SHEET] or self._strings or about not in self._reader.valid_files:
            return True
        return b">openpyxl<" not in self._reader.archive.read(about)

    @functools.cached_property
    def _strings(self) -> list[str]:
        """The shared ones, with their escapes. openpyxl's own reader drops parts of those."""
        from openpyxl.cell.text import Text
        from openpyxl.xml.constants import SHARED_STRINGS
        from openpyxl.xml.functions import iterparse

        strings: list[str] = []
        if (part := self._reader.package.find(SHARED_STRINGS)) is not None:
            with self._reader.archive.open(part.PartName[1:]) as xml:
                for _, node in iterparse(xml):
                    if node.tag == f"{_NAMESPACE}si":
                        strings.append(Text.from_tree(node).content)
                        node.clear()
        return strings

    def _check_size(self, part: str) -> None:
        """Counts the cells with a pattern, which is many times as fast as parsing them."""
        columns: set[bytes] = set()
        rows: set[bytes] = set()
        count = 0
        with self._reader.archive.open(part) as xml:
            while block := xml.read(BLOCK):
                cells = _FILLED.findall(block)
                columns.update([column for column, _ in cells])
                rows.update([row for _, row in cells])
                _check_span(len(rows), len(columns))
                count += len(cells)
        _memory.require(CELL_BYTES * count, f"a sheet of {count:,} cells")

    def _rows(self, part: str) -> Iterator[tuple[int, list[dict[str, Any]]]]:
        from openpyxl.worksheet._reader import WorkSheetParser

        book = self._reader.wb
        formats = book.epoch, book._date_formats, getattr(book, "_timedelta_formats", ())
        with self._reader.archive.open(part) as xml:
            parser = WorkSheetParser(xml, self._strings, True, *formats)
            parser.parse_cell = functools.partial(_cell, parser, parser.parse_cell)
            yield from parser.parse()

    def sheet(self, title: str) -> Sheet:
        from openpyxl.utils import get_column_letter

        self._check_size(self.parts[title])
        sheet, is_escaped = Sheet(), self._is_escaped()
        for number, cells in self._rows(self.parts[title]):
            if not 1 <= number <= MAX_ROWS + 1:
                raise ValueError(f"it has a row {number}, which no sheet can")
            if number in sheet.rows:
                raise ValueError(f"it has row {number} twice")
            for cell in cells:
                value = cell["value"]
                value = _unescaped(value) if is_escaped and type(value) is str else value
                if value is not None and (type(value) is not str or value.strip()):
                    sheet.columns[cell["column"]][number] = value
                    sheet.rows.add(number)
                elif "problem" in cell:
                    sheet.unread[cell["column"]][number] = cell["text"]
                    place = f"{get_column_letter(cell['column'])}{number}"
                    sheet.problem = sheet.problem or f"cell {place} holds {cell['problem']}"
            _check_span(len(sheet.rows), len(sheet.columns))
        return sheet
