"""Errors that say where they arose in fields, so that no caller has to read their text.

They are plain `ValueError` and `TypeError`. One about a row or a column has the attribute `fault`,
and one about a fit of a batch has `dataset`, the number of that fit. The core sets them too.
"""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from kswap import _frames


class NotNumbers(TypeError, ValueError):
    """Either of the two errors that NumPy's conversions raise for what is no array of numbers."""


class Fault(NamedTuple):
    """What is wrong with a row or a column of an argument: its place, and the words around that."""

    argument: str
    before: str
    #: The number of the row or column, or a column's name.
    place: Any
    after: str = ""
    axis: str = "row"
    #: Whether the value would be accepted where values may be missing.
    is_nan: bool = False

    @classmethod
    def of(cls, error: Exception) -> "Fault | None":
        return cls(*error.fault) if hasattr(error, "fault") else None

    def error(self, kind: type[Exception] = ValueError) -> Exception:
        error = kind(f"{self.before}{self.axis} {self.place!r}{self.after}")
        vars(error)["fault"] = tuple(self)
        return error


def in_row(name: str, found: str, row: Any) -> Exception:
    """Reads as "X has a null in row 3", if that is what was `found`."""
    return Fault(name, f"{name} {found} in ", int(row)).error()


def within(part: str, error: Exception) -> Exception:
    """The same error, led by the part of the input that it is about."""
    return type(error)(f"{part}: {error}")


@contextlib.contextmanager
def naming(part: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise within(part, error) from None


def explained(error: Exception, X: Any) -> Exception:
    """One of the core's, with the option for NaN, and with a column by its name in `X`."""
    fault, names = Fault.of(error), _frames.names_of(X)
    if fault is None or fault.argument != "X":
        return error
    if fault.is_nan:
        fault = fault._replace(after='; with missing="ignore", such values count for nothing')
    elif fault.axis == "column" and names[1:]:
        fault = fault._replace(place=names[fault.place])
    return fault.error(type(error))


@contextlib.contextmanager
def explaining(X: Any) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if Fault.of(error) is None:
            raise
        raise explained(error, X) from None
