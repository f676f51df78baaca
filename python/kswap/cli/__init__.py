"""The `kswap` command. Only `main` is public; the command line itself is the interface."""

import csv
import os
import sys
import warnings
from collections.abc import Sequence

from kswap.cli._arguments import parser
from kswap.cli._commands import run

__all__ = ["main"]


def _say(kind: str, message: object) -> None:
    print(f"kswap: {kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command and returns its exit status."""
    options = parser().parse_args(arguments)
    csv.field_size_limit(2**31 - 1)
    try:
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always", UserWarning)
            run(options)
            sys.stdout.flush()
        for note in notes:
            _say("note", note.message)
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    except BrokenPipeError:
        # The reader has gone, as `head` does. This keeps Python from saying so again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
    except MemoryError:
        _say("error", "out of memory")
    except (ValueError, TypeError) as error:
        _say("error", error)
    else:
        return 0
    return 1
