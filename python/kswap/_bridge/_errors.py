"""Errors that say where they arose in fields, so that no caller has to read their text.

They are plain `ValueError` and `TypeError`. One that names a place has the attribute `fault`,
and one about a fit of a batch has `dataset`, the number of that fit. The core sets them too.
"""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, cast

from kswap._state import public


def warn(message: str | Warning, category: type[Warning] = UserWarning) -> None:
    """A warning that points at the first caller outside this package."""
    level, frame, package = 2, sys._getframe(1), os.path.dirname(os.path.dirname(__file__))
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


class NotNumbers(TypeError, ValueError):
    """Either of the two errors that NumPy's conversions raise for what is no array of numbers."""


@public
class Fault(NamedTuple):
    """The place that an error or a warning names, apart from the words around it.

    With it, a program can say the same in its own terms, such as the line of a file.

    Attributes
    ----------
    argument : str
        The name of the argument that the place is in.
    before, after : str
        The words before and after the place.
    place : object
        The number of a row or a column, a column's name, a group's key, or a client's id.
    axis : str
        The word that stands for the kind of place: "row", "column", "group", "client", or none.
    is_nan : bool
        Whether the value would be accepted where values may be missing.
    cause : Exception or None
        For an error in a group, the error within that group.

    Examples
    --------
    >>> import kswap
    >>> try:
    ...     kswap.cluster([[0], [float("inf")]], 1)
    ... except ValueError as error:
    ...     fault = kswap.Fault.of(error)
    >>> fault.argument, fault.axis, fault.place
    ('X', 'row', 1)
    >>> fault._replace(axis="line", place=3).error()
    ValueError('X contains infinity in line 3')
    """

    argument: str
    before: str
    place: Any
    after: str = ""
    axis: str = "row"
    is_nan: bool = False
    cause: Exception | None = None

    @classmethod
    def of(cls, error: object) -> "Fault | None":
        """Read it from an error or a warning.

        Parameters
        ----------
        error : Exception

        Returns
        -------
        Fault or None
            None if the error holds no place.
        """
        return cls(*error.fault) if hasattr(error, "fault") else None

    def error(self, kind: type[Exception] = ValueError) -> Exception:
        """Make the error or the warning that holds it.

        Parameters
        ----------
        kind : type, default=ValueError

        Returns
        -------
        Exception
        """
        place = f"{self.axis} {self.place!r}".lstrip()
        error = kind(f"{self.before}{place}{self.after}")
        vars(error)["fault"] = tuple(self)
        return error

    def _warn(self) -> None:
        warn(cast(Warning, self.error(UserWarning)))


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


def explained(error: Exception, names: Sequence[Any]) -> Exception:
    """One of the core's, with the option for NaN, and with a column by one of X's `names`."""
    fault = Fault.of(error)
    if fault is None or fault.argument != "X":
        return error
    if fault.is_nan:
        fault = fault._replace(after='; with missing="ignore", such values count for nothing')
    elif fault.axis == "column" and names[1:]:
        fault = fault._replace(place=names[fault.place])
    return fault.error(type(error))


class explaining:
    """Raises any error that names a place as `explained`. A generator would slow small fits."""

    def __init__(self, names: Sequence[Any] = ()) -> None:
        self.names = names

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, ValueError) and Fault.of(error) is not None:
            raise explained(error, self.names) from None
