"""Spark's vectors, which Arrow holds as records of a type, a size, indices and values."""

from typing import Any

import numpy as np

from kswap._bridge._errors import Fault, in_row
from kswap._inputs import _embeddings, _frames

#: Spark writes a vector as sparse wherever that is shorter. Up to this size, it is read as dense.
DENSE_SIZE = 2048


def is_vectors(column: Any) -> bool:
    if not _frames.is_arrow(column) or not _frames.is_a(column.type, "pyarrow", "StructType"):
        return False
    return [field.name for field in column.type] == ["type", "size", "indices", "values"]


def as_matrix(column: Any, name: str) -> Any:
    """An array or a sparse matrix, from a column that has rows."""
    column = column.combine_chunks() if hasattr(column, "chunks") else column
    kinds, sizes, indices, values = column.flatten()
    for row in np.flatnonzero(np.asarray(values.is_null()))[:1]:
        raise in_row(name, "has a null", row)
    sparse = np.asarray(kinds) == 0
    if not sparse.any():
        return _embeddings.as_array(values, name, False)
    counts, listed = (np.asarray(x.value_lengths().fill_null(0)) for x in (values, indices))
    lengths = np.where(sparse, np.asarray(sizes.fill_null(0)), counts)
    for row in np.flatnonzero(lengths != lengths[0])[:1]:
        words = f"{name} has {lengths[row]} values in ", int(row), f", and {lengths[0]} in row 0"
        raise Fault(name, *words).error()
    for row in np.flatnonzero(listed != counts * sparse)[:1]:
        raise in_row(name, "has indices that do not match its values", row)
    starts, owners = np.r_[0, counts.cumsum()], np.repeat(np.arange(len(counts)), counts)
    places = np.arange(starts[-1]) - starts[owners]
    places[sparse[owners]] = np.asarray(indices.flatten().fill_null(-1))
    for row in owners[(places < 0) | (places >= lengths[0])][:1]:
        raise in_row(name, "has an index beyond its size", row)
    from scipy.sparse import csr_array

    matrix = csr_array((np.asarray(values.flatten()), places, starts), (len(counts), lengths[0]))
    return matrix.toarray() if lengths[0] <= DENSE_SIZE else matrix
