"""The library's errors and warnings, in the user's names for files, flags and rows."""

import contextlib
import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import kswap
from kswap.cli.table._table import Table

#: The library's arguments whose flags have other names.
_FLAGS = {
    "n_jobs": "--threads",
    "random_state": "--seed",
    "time_limit": "--time-limit",
    "swap_size": "--swap-size",
    "min_gain": "--min-gain",
    "max_open": "--max-open",
    "min_loads": "--min-loads",
    "size_min": "--size-min",
    "size_max": "--size-max",
}


class Worded(ValueError):
    """An error that passes through the library, and is in the user's terms already."""


def _flag(found: re.Match[str]) -> str:
    return _FLAGS[found[1]] + " " * found[0].endswith("=")


def _translated(words: str, tables: dict[str, Table]) -> str:
    """With flags and files in the place of arguments. The `words` hold none of the user's text."""
    words = re.sub(r"\b(" + "|".join(_FLAGS) + r")\b=?", _flag, words)
    words = words.replace('missing="ignore"', "--ignore-missing")
    words = words.replace("its label is -1", "has no label")
    subject = rf"(?:^|(?<=of )|(?<=and ))({'|'.join(tables)})\b(?= has|,|$)"
    return re.sub(subject, lambda found: tables[found[0]].name, words)


def _reworded(error: object, tables: dict[str, Table], client: Callable[[Any], str] | None) -> str:
    if (fault := kswap.Fault.of(error)) is None:
        return _translated(str(error), tables)
    before, place = fault.before, f"{fault.axis} {fault.place!r}"
    table = tables.get("X" if fault.argument == "weights" else fault.argument)
    if fault.cause is not None:
        return f"{place}: {_reworded(fault.cause, tables, client)}"
    if table and fault.axis == "row":
        before = f"{table.name} {before.removeprefix(f'{fault.argument} ')}"
        place = f"row {table.rows[fault.place]}"
    else:
        before = _translated(before, tables)
        place = client(fault.place) if client and fault.argument == "clients" else place
    return before + place + _translated(fault.after, tables)


@contextlib.contextmanager
def in_file_terms(client: Callable[[Any], str] | None = None, **tables: Table) -> Iterator[None]:
    """Each of the `tables` goes by the argument that it gave. `client` names one from its id."""
    try:
        with warnings.catch_warnings(record=True) as notes:
            yield
    except Worded:
        raise
    except ValueError as error:
        raise ValueError(_reworded(error, tables, client)) from None
    for note in notes:
        warnings.warn(_reworded(note.message, tables, client), note.category, stacklevel=1)
