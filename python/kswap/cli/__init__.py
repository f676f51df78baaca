"""The `kswap` command. Only `main` is public; the command line itself is the interface."""

import csv
import os
import sys
import warnings
from collections.abc import Sequence

import pyarrow as pa

from kswap.cli._arguments import parser
from kswap.cli._commands import run

__all__ = ["main"]


def _say(kind: str, message: object) -> None:
    print(f"kswap: {kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)


class _NoPandas:
    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name == "pandas":
            raise ImportError(name)


def _spare_pandas() -> None:
    """Arrow imports pandas once, only to ask whether its input is a frame. That takes longer than
    reading most files, so in a process of our own it is told that there is none."""
    sys.meta_path.insert(0, _NoPandas())
    try:
        pa.array([])
    finally:
        del sys.meta_path[0]


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command and returns its exit status."""
    options = parser().parse_args(arguments)
    if arguments is None:
        _spare_pandas()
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
