"""What is asked of rows that are in one of the core's forms."""

import sys
from typing import Any

import numpy as np

from kswap import _core


def is_sparse(value: object) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


def float_type(array: Any) -> np.dtype[Any]:
    """The type that results for these values come in."""
    single = array.dtype.kind in "fV" and array.dtype.itemsize <= 4
    return np.dtype(np.float32 if single else np.float64)


def require_dense(rows: int, columns: int) -> None:
    what = f"holding {rows:,} × {columns:,} values densely, as centers are,"
    _core.require_memory(8 * rows * columns, what, "Use fewer columns.")


def require_table(rows: int, columns: int) -> None:
    """Refuses a table of distances that would not fit in memory."""
    what = f"a table of {rows:,} × {columns:,} distances"
    _core.require_memory(12 * rows * columns, what, "Pass fewer rows at a time.")
