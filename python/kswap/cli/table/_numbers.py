"""Numbers as people and spreadsheets write them."""

import contextlib
import math
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Floats = NDArray[np.float64]
#: Numbers of any type.
Matrix = NDArray[Any]
#: For each row, the position of its center or its group, or -1.
Labels = NDArray[np.int32]

_SPACES = " \u00a0\u202f\u2009'\u2019"
#: For each decimal mark, what may stand between thousands.
_GROUPS = {".": f"[,{_SPACES}]", ",": f"[.{_SPACES}]"}


def _pattern(decimal: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{_GROUPS[decimal]}[0-9]{{3}})+)"
    return rf"[+-]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?"


#: A number with either mark. Python and Arrow read it alike.
NUMBER = f"(?:{_pattern('.')}|{_pattern(',')})"
_NUMBER = re.compile(NUMBER)
#: Digits with a sign, unit or bracket that is not read: such a column is not one of text.
_DRESSED = re.compile(rf"[(+\-$€£¥\s]*\d[\d.,{_SPACES}]*[)%°$€£¥\s]*-?")
_DATE = re.compile(r"\d{1,4}\.\d{1,2}\.\d{1,4}")
#: The error values of spreadsheets: in English, and then where German, French, Spanish, Italian,
#: Portuguese, Dutch and Russian differ. LibreOffice also has numbered ones.
_ERRORS = """
    #n/a #null! #div/0! #value! #ref! #name? #num! #spill! #calc! #field! #blocked! #connect!
    #busy! #unknown! #python! #timeout! #external! #getting_data #error!
    #nv #wert! #bezug! #zahl! #überlauf! #kalk!   #nul! #valeur! #nom? #nombre!
    #n/d #¡nulo! #¡div/0! #¡valor! #¡ref! #¿nombre? #¡num!   #nullo! #valore! #rif! #nome?
    #nulo! #valor! #núm!   #n/b #leeg! #deel/0! #waarde! #verw! #naam? #getal!
    #н/д #пусто! #дел/0! #знач! #ссылка! #имя? #число!"""
_MISSING = {"", "-", "?", "na", "n/a", "nan", "null", "none", *_ERRORS.split()}
_MISSING |= {f"err:{number}" for number in range(501, 541)}
_NO_NUMBER = _MISSING | {"inf", "-inf"}


def _tidy(cell: str) -> str:
    return cell.strip().replace("\u2212", "-")


def parse_all(cells: Any, decimal: str) -> Any:
    """Arrow text as float64; null where a cell is not a number written with this decimal mark."""
    if decimal == ".":
        with contextlib.suppress(pa.ArrowInvalid):
            return cells.cast(pa.float64())
    cells = pc.replace_substring(pc.utf8_trim_whitespace(cells), "\u2212", "-")
    valid = pc.match_substring_regex(cells, f"^(?:{_pattern(decimal)}|inf)$")
    plain = pc.replace_substring_regex(pc.if_else(valid, cells, None), _GROUPS[decimal], "")
    return pc.utf8_ltrim(pc.replace_substring(plain, ",", "."), "+").cast(pa.float64())


def parse(cell: str, decimal: str) -> float | None:
    value: float | None = parse_all(pa.array([cell]), decimal)[0].as_py()
    return value if is_number(cell) else None


def are_missing(cells: Any) -> Any:
    return pc.is_in(pc.utf8_lower(pc.utf8_trim_whitespace(cells)), pa.array(list(_MISSING)))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_tidy(cell)))


def looks_numeric(cell: str) -> bool:
    text = _tidy(cell)
    if is_number(text):
        return True
    # The pattern takes quadratic time on a long run of spaces.
    return bool(len(text) < 1000 and _DRESSED.fullmatch(text) and not _DATE.fullmatch(text))


def mostly_numeric(cells: list[str]) -> bool:
    """Whether the cells are meant as numbers, so that any other is an error and not a label."""
    with contextlib.suppress(ValueError):
        if cells and "_" not in "".join(cells) and math.isfinite(sum(map(float, cells))):
            return True
    present = [cell for cell in cells if cell.strip().lower() not in _NO_NUMBER]
    return bool(present) and 2 * sum(map(looks_numeric, present)) >= len(present)
