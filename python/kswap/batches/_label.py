"""`kswap.batches.label`."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kswap import _core
from kswap._bridge._fields import Floats, Labels, Rows
from kswap._bridge._model import Model
from kswap._bridge._request import Metric, Request
from kswap._bridge._rows import is_sparse
from kswap._bridge._threads import as_threads
from kswap._inputs import _frames
from kswap._inputs._arrays import to_dense
from kswap._inputs._numbers import as_numbers
from kswap._inputs._points import as_centers, is_solution
from kswap.batches._columns import Columns, conformed, sliced
from kswap.batches._sources import Source, peeked, read_ahead

if TYPE_CHECKING:
    import pyarrow as pa

#: The column that holds the rows of an array.
VECTORS = "vector"


def _is_estimator(centers: Any) -> bool:
    return _frames.is_a(centers, "kswap.estimators", "KMeans", "KMedians", "KMedoids")


def _fitted_columns(centers: Any, columns: Any, shown: Any) -> Any:
    """Those that an estimator was fitted to, in its order, unless others are asked for."""
    if not _is_estimator(centers):
        return columns
    from sklearn.utils.validation import check_is_fitted

    check_is_fitted(centers)
    names = list(getattr(centers, "feature_names_in_", ()))
    if not names or not _frames.is_frame(shown):
        return columns
    is_same = isinstance(columns, Collection) and sorted(columns, key=str) == sorted(names)
    return names if columns is None or is_same else columns


def _model(centers: Any, metric: Metric | None, columns: Columns) -> Any:
    """What measures the rows: a `Model`, or the medoids of an estimator."""
    if not _is_estimator(centers):
        cosine = Request.of({"metric": metric or "euclidean"}).options.cosine
        places = as_centers(centers, "centers", columns.empty_table()).copy()
        if len(places) == 0:
            raise ValueError("centers has no rows")
        _core.check_points(places, "centers", cosine)
        reach = centers.reach if is_solution(centers) else None
        return Model(places, cosine=cosine, reach=np.inf if reach is None else reach)
    if centers.metric == "precomputed" or not hasattr(centers, "n_features_in_"):
        raise ValueError("the model was not fitted to coordinates, so it cannot measure these rows")
    model = centers._model()
    own = ("euclidean", "cosine")[model.cosine] if isinstance(model, Model) else centers.metric
    if metric not in (None, own):
        raise ValueError(f"metric is {metric!r}, but the model was fitted with {own!r}")
    if isinstance(model, Model):
        model.require_reach()
    return model


def _nearest(model: Any, points: Rows, threads: int) -> tuple[Labels, Floats]:
    if not isinstance(model, Model):
        points = model.metric.coordinates(points if model.metric.is_native else to_dense(points))
    labels, distances = (found.ravel() for found in model.nearest(points, 1, threads))
    if isinstance(model, Model):
        labels[distances > model.reach] = -1
    return labels, distances


def _has_named_index(frame: Any) -> bool:
    return any(name is not None for name in frame.index.names)


def _as_arrow(data: Any) -> pa.Table:
    """The rows of an array become one column of vectors. Sparse ones are left out."""
    import pyarrow as pa

    match _frames.library_of(data):
        case "pandas":
            return pa.Table.from_pandas(data, preserve_index=_has_named_index(data))
        case "polars":
            return data.to_arrow()
        case "pyarrow":
            return pa.table(data)
    if is_sparse(data):
        return pa.table({})
    array = as_numbers(data, "X", missing=True)
    # Arrow has no bfloat16.
    kind = np.float32 if array.dtype.kind == "V" else array.dtype.newbyteorder("=")
    values = pa.array(np.asarray(array, kind).ravel())
    return pa.table({VECTORS: pa.FixedSizeListArray.from_arrays(values, data.shape[1])})


def _schema(shown: Any) -> pa.Schema:
    """pandas tells the type of a column of objects only by its values."""
    import pyarrow as pa

    if _frames.library_of(shown) == "pandas":
        return pa.Schema.from_pandas(shown, preserve_index=_has_named_index(shown))
    return _as_arrow(sliced(shown, 0, 0)).schema


def _cells(data: Any, own: pa.Schema, copy: bool) -> list[Any]:
    """The columns of a batch, in the order and the types that the reader has promised."""
    import pyarrow as pa

    table = _as_arrow(data)
    if others := sorted(set(table.column_names) - set(own.names)):
        raise ValueError(f"the columns {others} are not in the first batch, which has {own.names}")
    try:
        table = table if table.schema == own else conformed(table, own)
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError) as error:
        raise ValueError(f"a column does not fit its type in the earlier rows: {error}") from None
    return [pa.concat_arrays(column.chunks) if copy else column for column in table.columns]


def label(
    source: Any,
    centers: Any,
    *,
    columns: str | Sequence[str] | Sequence[int] | None = None,
    metric: Metric | None = None,
    label_column: str = "cluster",
    distance_column: str = "distance",
    n_jobs: int | None = None,
) -> pa.RecordBatchReader:
    """Give each row its nearest center and the distance to it, a batch at a time.

    Parameters
    ----------
    source, columns
        As in `kswap.batches.cluster`. A model that was fitted to named columns takes those.
    centers : array-like of shape (k, d), Solution or fitted estimator
        A row beyond the reach of a fit with `outliers` gets the label -1.
    metric : "euclidean" or "cosine", optional
        By default that of the estimator, and otherwise "euclidean". A `Solution` does not know its
        metric.
    label_column, distance_column : str, default="cluster" and "distance"
        The names of the new columns. The source must not have them.
    n_jobs : int, optional
        The number of threads, as in `kswap.cluster`.

    Returns
    -------
    pyarrow.RecordBatchReader
        The source's own columns and the two new ones. It makes one pass as it is read. The rows of
        a dense array are the column "vector". An index of pandas is kept if it has a name. The
        batches of a function take the types of the first. While the reader of a DuckDB relation is
        in use, any other query must run on another connection, such as `connection.cursor()`.

    Examples
    --------
    >>> import kswap, pyarrow
    >>> table = pyarrow.table({"id": ["a", "b"], "x": [1.0, 8.0]})
    >>> kswap.batches.label(table, [[0], [10]], columns="x").read_all().to_pylist()[1]
    {'id': 'b', 'x': 8.0, 'cluster': 1, 'distance': 2.0}
    """
    import pyarrow as pa

    threads, source = as_threads(n_jobs), Source.of(source)
    shown, blocks = source.shown, source.read(None)
    if is_function := shown is None:
        first, blocks = peeked(blocks)
        shown = first.data
    chosen = Columns.of(shown, _fitted_columns(centers, columns, shown), None, source.passed_over)
    model, own = _model(centers, metric, chosen), _schema(shown)
    for argument, name in {
        "label_column": label_column,
        "distance_column": distance_column,
    }.items():
        if not isinstance(name, str):
            raise TypeError(f"{argument} must be a string, got {name!r}")
        if name in own.names or label_column == distance_column:
            raise ValueError(f"the column {name!r} is taken; choose another name with {argument}")
    schema = own.append(pa.field(label_column, pa.int32()))
    schema = schema.append(pa.field(distance_column, pa.float64()))
    dim = centers.n_features_in_ if _is_estimator(centers) else model.centers.shape[1]
    missing = isinstance(model, Model) and model.missing

    def labelled() -> Iterator[pa.RecordBatch]:
        ahead = read_ahead(blocks) if source.shared and threads > 1 else blocks
        with contextlib.closing(ahead):
            for block in (block for block in ahead if block.data.shape[0] > 0):
                with block.placing():
                    found = _nearest(model, chosen.read(block.data, dim, missing)[0], threads)
                    # A function may fill its arrays again.
                    cells = [*_cells(block.data, own, copy=is_function), *map(pa.array, found)]
                yield from pa.Table.from_arrays(cells, schema=schema).to_batches()

    return pa.RecordBatchReader.from_batches(schema, labelled())
