"""Numbers as people and spreadsheets write them."""

import re

_SPACES = " \u00a0\u202f\u2009'\u2019"


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    mark = re.escape(decimal)
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{re.escape(group)}{_SPACES}]\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans(dict.fromkeys("," + _SPACES)),
    ",": str.maketrans({**dict.fromkeys("." + _SPACES), ",": "."}),
}
#: Digits with a sign, unit or bracket that is not read: such a column is not one of text.
_DRESSED = re.compile(rf"[(+\-$€£¥\s]*\d[\d.,{_SPACES}]*[)%°$€£¥\s]*-?")
_DATE = re.compile(r"\d{1,4}\.\d{1,2}\.\d{1,4}")
_MISSING = {"", "-", "?", "na", "n/a", "#n/a", "nan", "null", "none", "inf", "-inf"}


def _tidy(cell: str) -> str:
    return cell.strip().replace("\u2212", "-")


def parse(cell: str, decimal: str) -> float | None:
    """The cell's value if it is a number written with this decimal mark."""
    text = _tidy(cell)
    return float(text.translate(_TO_PLAIN[decimal])) if _PATTERNS[decimal].fullmatch(text) else None


def is_number(cell: str) -> bool:
    text = _tidy(cell)
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def looks_numeric(cell: str) -> bool:
    text = _tidy(cell)
    return is_number(text) or bool(_DRESSED.fullmatch(text) and not _DATE.fullmatch(text))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def mostly_numeric(cells: list[str]) -> bool:
    """Whether the cells are meant as numbers, so that any other is an error and not a label."""
    present = [cell for cell in cells if not is_missing(cell)]
    sample = present[:: len(present) // 1000 + 1]
    return bool(sample) and 2 * sum(map(looks_numeric, sample)) >= len(sample)
