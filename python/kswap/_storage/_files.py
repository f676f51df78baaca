"""`save` and `load`."""

import os
import warnings
from typing import Any

import numpy as np


class Savable:
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this to a file that `kswap.load` opens, and that holds no code.

        The file is a zip of NPY arrays and JSON. It is written whole or not at all. Lazy labels
        are left out, and a callback or another callable is refused.

        Parameters
        ----------
        path : str or path
            A file of this name is replaced.

        Examples
        --------
        >>> import kswap, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     kswap.cluster([[0], [2]], 1).save(f"{folder}/best.kswap")
        ...     kswap.load(f"{folder}/best.kswap").cost
        2.0
        """
        from kswap._storage import _archive, _values

        encoder = _values.Encoder()
        _archive.write(path, encoder.encode(self, ""), encoder.arrays)

    def _check_stored(self) -> None:
        """Raises an error if the parts that a file gave it do not fit together."""


def require_array(value: Any, name: str, kinds: str, *shape: int | None) -> None:
    """Of one of NumPy's `kinds`. An axis of any length is None."""
    is_array = isinstance(value, np.ndarray) and value.dtype.kind in kinds
    if not is_array or value.ndim != len(shape):
        raise ValueError(f"{name} is not the array that it should be")
    if any(wanted not in (None, own) for wanted, own in zip(shape, value.shape, strict=True)):
        raise ValueError(f"{name} has the shape {value.shape}")


def require_labels(labels: Any, k: int) -> None:
    require_array(labels, "labels", "i", None)
    if labels.size and not -1 <= labels.min() <= labels.max() < k:
        raise ValueError("a label names no center")


def load(path: str | os.PathLike[str]) -> Any:
    """Open a file that `save` wrote. No code from the file is run.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Solution, Groups, Choice, Coreset, KMeans, KMedians or KMedoids
        What was saved. A stream goes on as it would have.

    Raises
    ------
    ValueError
        If the file is damaged, is too large for memory, or comes from a newer kswap.

    Examples
    --------
    >>> import kswap, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     kswap.KMeans(2).fit([[0], [9]]).save(f"{folder}/model.kswap")
    ...     kswap.load(f"{folder}/model.kswap").predict([[8]]).tolist()
    [1]
    """
    from kswap._storage import _archive, _values

    name = repr(os.fspath(path))
    with open(path, "rb") as file:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                reader = _archive.Reader(file)
                found = _values.decode(reader.content(), reader.array)
            if not isinstance(found, Savable):
                raise ValueError("it holds no solution, groups, coreset or model")
        except _archive.Refused as error:
            raise ValueError(f"cannot open {name}: {error}") from None
        except ImportError:
            raise
        except Exception as error:
            # Any part of the file may be anything, so no narrower list of errors is complete.
            reason = f"a part is missing: {error}" if isinstance(error, KeyError) else error
            raise ValueError(
                f"{name} is damaged, or was not written by kswap's save ({reason!s:.200})"
            ) from error
    return found
