"""Turns what callers pass into the plain arrays that the Rust core reads."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kswap import _core
from kswap._bridge._errors import Fault, naming
from kswap._bridge._fields import Floats, Matrix, Rows
from kswap._bridge._rows import float_type, is_sparse, require_dense
from kswap._bridge._threads import plain_search
from kswap._inputs import _arrow, _frames, _geo
from kswap._inputs._numbers import as_numbers, refuse_masked

NARROW = ("float16", "bfloat16", "int8", "uint8")


def as_rows(value: Any, name: str, missing: bool = False, n_jobs: int | None = 1) -> Rows:
    """Points, which are read where they lie if the core can."""
    if is_sparse(value):
        return _as_csr(value, name, n_jobs)
    return _as_dense(value, name, narrow=True, missing=missing)


def _as_csr(matrix: Any, name: str, n_jobs: int | None = 1) -> Rows:
    """Repeated entries add up, as in SciPy, but never in a type that could overflow."""
    from scipy.sparse import coo_array, csr_array

    if matrix.ndim != 2 or not 0 < matrix.shape[1] < 2**31:
        raise ValueError(f"{name} must have rows of 1 to 2**31 - 1 columns, got {matrix.shape}")
    if matrix.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {matrix.dtype}")
    if matrix.format != "csr":
        entries = matrix.tocoo()
        values = entries.data.astype(float_type(matrix), copy=False)
        matrix = coo_array((values, (entries.row, entries.col)), matrix.shape).tocsr()
    parts = [(matrix.data, float_type(matrix)), (matrix.indices, None), (matrix.indptr, None)]
    rows = csr_array(tuple(np.require(*part, ["C", "A"]) for part in parts), matrix.shape)
    with naming(f"{name} is not a valid sparse matrix"):
        rows.check_format(full_check=True)
    if not rows.has_canonical_format:
        data, indices = _core.sort_rows(rows, plain_search(n_jobs))
        rows = csr_array((data, indices, rows.indptr.copy()), rows.shape)
        rows.has_sorted_indices = True
        rows.sum_duplicates()
    return rows


def to_dense(rows: Rows) -> Matrix:
    """A few rows as an array of floats."""
    if not is_sparse(rows):
        return as_matrix(rows, "X")
    require_dense(*rows.shape)
    return as_matrix(rows.toarray(), "X")


def as_matrix(value: Any, name: str) -> Matrix:
    """A C-ordered float32 or float64 array is returned as it is; anything else is converted."""
    return _as_dense(value, name, narrow=False, missing=False)


def _as_dense(value: Any, name: str, narrow: bool, missing: bool) -> Matrix:
    """With `narrow`, 16-bit floats and 8-bit integers keep their type."""
    array = as_numbers(value, name, missing)
    if array.ndim != 2:
        hint = f"; for one feature, pass {name}.reshape(-1, 1)" if array.ndim == 1 else ""
        raise ValueError(f"{name} must be two-dimensional, got shape {array.shape}{hint}")
    if array.shape[1] == 0:
        raise ValueError(f"{name} must have at least one column, got shape {array.shape}")
    _geo.warn_if_wrapped(value, array, name)
    dtype = float_type(array)
    if narrow and array.dtype.itemsize <= 2 and array.dtype.isnative and array.dtype.name in NARROW:
        dtype = array.dtype
    if array.dtype == dtype and array.flags.c_contiguous and array.flags.aligned:
        return array
    what = f"converting {name}, of shape {array.shape}, to C-ordered floats"
    _core.require_memory(
        array.size * dtype.itemsize, what, "Pass a C-ordered float32 array or memory map."
    )
    return np.array(array, dtype=dtype, order="C")


def as_doubles(value: Any, name: str) -> Floats:
    """For centers, which are few: sparse ones are made dense."""
    value = to_dense(_as_csr(value, name).astype(np.float64)) if is_sparse(value) else value
    return np.asarray(as_matrix(value, name), dtype=np.float64)


def as_amounts(value: Any, name: str, length: int, of: Any = None) -> Floats | None:
    """One finite amount of at least 0 for each row `of` a table; one number stands for all."""
    if value is None:
        return None
    value = _arrow.as_column(value)
    _frames.warn_if_reordered(value, name, _frames.index_of(of))
    array = as_numbers(value, name)
    if array.ndim == 0:
        array = np.full(length, array)
    if array.shape != (length,):
        raise ValueError(f"{name} must have shape ({length},), got {array.shape}")
    amounts: Floats = np.require(array, np.float64, ["C", "A"])
    bad = ~((amounts >= 0) & (amounts < np.inf))
    if bad.any():
        row = int(bad.argmax())
        before = f"{name} must be finite and not negative, but "
        raise Fault(name, before, row, f" is {amounts[row]}").error()
    return amounts


def as_weights(value: Any, name: str, length: int, of: Any = None) -> Floats | None:
    """Amounts that are not all zero."""
    weights = as_amounts(value, name, length, of)
    if weights is not None and length > 0 and not weights.any():
        raise ValueError(f"{name} must not all be zero")
    return weights


def as_unbounded(value: Any, name: str, length: int) -> Floats | None:
    """Amounts that may be infinite."""
    if value is None:
        return None
    array = as_numbers(_arrow.as_column(value), name)
    finite = as_amounts(np.where(array == np.inf, 0, array), name, length)
    assert finite is not None
    return np.where(array == np.inf, np.inf, finite)


def as_indices(value: Any, name: str, length: int) -> NDArray[np.uint32]:
    """Indices below `length`, from a list or set of them or from a boolean mask."""
    refuse_masked(value, name)
    value = _arrow.plain(_arrow.as_column(value))
    array = np.atleast_1d(sorted(value) if isinstance(value, set | frozenset) else value)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, got shape {array.shape}")
    if array.dtype.kind == "b":
        if len(array) != length:
            raise ValueError(f"{name} is a mask of length {len(array)}, but must have {length}")
        array = np.flatnonzero(array)
    if array.dtype.kind not in "iu" and len(array) > 0:
        raise TypeError(f"{name} must hold integer indices or be a boolean mask, not {array.dtype}")
    outside = (array < 0) | (array >= length)
    if outside.any():
        raise ValueError(f"{name} holds {array[outside][0]}, which is not from 0 to {length - 1}")
    return array.astype(np.uint32)
