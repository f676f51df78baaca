"""`kswap.batches.label`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kswap import _core
from kswap._bridge._fields import Floats, Labels, Rows
from kswap._bridge._model import Model
from kswap._bridge._request import Metric, Request
from kswap._bridge._rows import is_sparse
from kswap._bridge._threads import as_threads
from kswap._inputs import _frames
from kswap._inputs._points import as_centers, is_solution
from kswap.batches._columns import Columns
from kswap.batches._local import opened
from kswap.batches._sources import Source, read_ahead

if TYPE_CHECKING:
    import pyarrow as pa

#: The column that holds the rows of an array.
VECTORS = "vector"


def _is_estimator(centers: Any) -> bool:
    return _frames.is_a(centers, "kswap.estimators", "KMeans", "KMedians", "KMedoids")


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
    if centers.metric == "precomputed":
        raise ValueError('a model with metric="precomputed" has no centers to measure rows against')
    model = centers._model()
    own = ("euclidean", "cosine")[model.cosine] if isinstance(model, Model) else centers.metric
    if metric not in (None, own):
        raise ValueError(f"metric is {metric!r}, but the model was fitted with {own!r}")
    return model


def _nearest(model: Any, points: Rows, threads: int) -> tuple[Labels, Floats]:
    labels, distances = (found.ravel() for found in model.nearest(points, 1, threads))
    if isinstance(model, Model):
        model.require_reach()
        labels[distances > model.reach] = -1
    return labels, distances


def _as_arrow(data: Any) -> pa.Table:
    """The rows of an array become one column of vectors. Sparse ones are left out."""
    import pyarrow as pa

    match _frames.library_of(data):
        case "pandas":
            return pa.Table.from_pandas(data, preserve_index=False)
        case "polars":
            return data.to_arrow()
        case "pyarrow":
            return pa.table(data)
    if is_sparse(data):
        return pa.table({})
    # A copy, since the source may fill its array again. Arrow has no bfloat16.
    kind = np.float32 if data.dtype.kind == "V" else data.dtype.newbyteorder("=")
    values = pa.array(np.array(data, kind, order="C").ravel())
    return pa.table({VECTORS: pa.FixedSizeListArray.from_arrays(values, data.shape[1])})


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
        a dense array are the column "vector".

    Examples
    --------
    >>> import kswap, pyarrow
    >>> table = pyarrow.table({"id": ["a", "b"], "x": [1.0, 8.0]})
    >>> kswap.batches.label(table, [[0], [10]], columns="x").read_all().to_pylist()[1]
    {'id': 'b', 'x': 8.0, 'cluster': 1, 'distance': 2.0}
    """
    import pyarrow as pa

    threads, source = as_threads(n_jobs), Source.of(source)
    if _is_estimator(centers):
        from sklearn.utils.validation import check_is_fitted

        check_is_fitted(centers)
        if columns is None and hasattr(centers, "feature_names_in_"):
            named = source.empty is not None
            columns = list(centers.feature_names_in_) if named else None
    chosen, shown, blocks = opened(source, columns, None, whole=True)
    model, own = _model(centers, metric, chosen), _as_arrow(shown).schema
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
        for block in read_ahead(blocks) if source.shared and threads > 1 else blocks:
            if block.data.shape[0] == 0:
                continue
            with block.placing():
                found = _nearest(model, chosen.read(block.data, dim, missing)[0], threads)
                table = _as_arrow(block.data)
                if set(table.column_names) != set(own.names):
                    raise ValueError(f"the columns {own.names} have become {table.column_names}")
                table = table if table.column_names == own.names else table.select(own.names)
                cells = [*table.cast(own).columns, *map(pa.array, found)]
            yield from pa.Table.from_arrays(cells, schema=schema).to_batches()

    return pa.RecordBatchReader.from_batches(schema, labelled())
