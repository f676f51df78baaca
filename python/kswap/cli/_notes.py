"""What the command says on stderr: an error of one line, or the notes of a run that worked."""

import sys
import warnings
from collections.abc import Sequence


class Hint(UserWarning):
    """A note on how a file was read, which may also explain an error that comes later."""


def note(message: str, category: type[Warning] = UserWarning) -> None:
    """Says on stderr, once the command has succeeded, what was assumed."""
    warnings.warn(message, category, stacklevel=1)


def _say(kind: str, message: object) -> None:
    print(f"kswap: {kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)


def _distinct(notes: Sequence[warnings.WarningMessage], category: type[Warning]) -> list[str]:
    return list(dict.fromkeys(str(n.message) for n in notes if issubclass(n.category, category)))


def say_notes(notes: Sequence[warnings.WarningMessage]) -> None:
    for note in _distinct(notes, Warning):
        _say("note", note)


def say_error(message: object, notes: Sequence[warnings.WarningMessage] = ()) -> None:
    _say("error", str(message) + "".join(f" ({hint})" for hint in _distinct(notes, Hint)))
