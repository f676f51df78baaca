"""The `kswap` command. Only `main` is public; the command line itself is the interface."""

import csv
import errno
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from kswap.cli import _libraries, _settings
from kswap.cli._arguments import parser
from kswap.cli._notes import say_error, say_notes

__all__ = ["main"]


class _NoPandas:
    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name == "pandas":
            raise ImportError(name)


def _spare_pandas(pyarrow: Any) -> None:
    """Arrow imports pandas once, only to ask whether its input is a frame. That takes longer than
    reading most files, so in a process of our own it is told that there is none."""
    sys.meta_path.insert(0, _NoPandas())
    try:
        pyarrow.array([])
    finally:
        del sys.meta_path[0]


def _run(settings: _settings.Settings, own_process: bool) -> None:
    """The library installs without pyarrow, so all that needs it is imported only here."""
    pyarrow = _libraries.load("pyarrow", "the command needs", "run `pip install pyarrow`")
    from kswap.cli.commands._run import run

    if own_process:
        _spare_pandas(pyarrow)
        # The modules live to the end, and searching them for garbage takes longer than a small fit.
        gc.freeze()
    csv.field_size_limit(2**31 - 1)
    run(settings)
    sys.stdout.flush()


def _reader_has_gone(error: OSError) -> bool:
    """As when `head` has its lines. Windows calls writing to a closed pipe an invalid argument."""
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
    return on_windows or isinstance(error, BrokenPipeError)


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command and returns its exit status."""
    settings = _settings.of(vars(parser().parse_args(arguments)))
    try:
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always", UserWarning)
            _run(settings, own_process=arguments is None)
        say_notes(notes)
    except KeyboardInterrupt:
        say_error("interrupted")
        return 130
    except OSError as error:
        if _reader_has_gone(error):
            # This keeps Python from saying so again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        say_error(f"{error.filename}: {error.strerror}" if error.filename else error)
    except MemoryError:
        say_error("out of memory")
    except (ValueError, TypeError, OverflowError, NotImplementedError) as error:
        say_error(error, notes)
    else:
        return 0
    return 1
