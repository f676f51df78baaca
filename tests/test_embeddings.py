"""A column in which each cell is a vector is read as rows, wherever points are taken."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import kswap
from calls import FITS, two_groups
from kswap._inputs._arrays import as_rows

X = two_groups().astype(np.float32)


def fixed(rows):
    return pa.FixedSizeListArray.from_arrays(pa.array(rows.ravel()), rows.shape[1])


def listed(rows, kind=pa.ListArray):
    return kind.from_arrays(np.arange(0, rows.size + 1, rows.shape[1]), pa.array(rows.ravel()))


def padded(rows):
    return np.concatenate([rows[:3] + 9, rows, rows[:2] - 9])


IN_PLACE = {
    "fixed": fixed,
    "list": listed,
    "large": lambda rows: listed(rows, pa.LargeListArray),
    "tensor": pa.FixedShapeTensorArray.from_numpy_ndarray,
    "chunks": lambda rows: pa.chunked_array([fixed(rows)[:7], fixed(rows)[:0], fixed(rows)[7:]]),
    "table": lambda rows: pa.table({"e": fixed(rows)}),
    "batch": lambda rows: pa.record_batch({"e": listed(rows)}),
    "polars array": lambda rows: pl.Series(fixed(rows)),
    "polars list": lambda rows: pl.DataFrame({"e": listed(rows)}),
    "pandas": lambda rows: pd.Series(list(rows)),
    "pandas frame": lambda rows: pd.DataFrame({"e": list(rows)}),
    "pandas arrow": lambda rows: pd.Series(fixed(rows), dtype=pd.ArrowDtype(fixed(rows).type)),
}
COLUMNS = IN_PLACE | {
    "fixed slice": lambda rows: fixed(padded(rows))[3:-2],
    "list slice": lambda rows: listed(padded(rows))[3:-2],
    "polars slice": lambda rows: pl.Series(listed(padded(rows)))[3:-2],
    "apart": lambda rows: pa.chunked_array([listed(rows[:7].copy()), listed(rows[7:].copy())]),
    "polars apart": lambda rows: pl.concat(
        [pl.Series(fixed(part.copy())) for part in (rows[:7], rows[7:])], rechunk=False
    ),
    "objects": lambda rows: pd.DataFrame({"e": [row.copy() for row in rows]}).to_numpy(),
}


@pytest.mark.parametrize("column", COLUMNS.values(), ids=COLUMNS)
def test_every_function_reads_it_as_the_array(column):
    for fit in FITS.values():
        np.testing.assert_equal(fit(column(X), None, "cosine"), fit(X, None, "cosine"))
    model = kswap.KMeans.from_centers(column(X[:8]))
    assert np.array_equal(model.cluster_centers_, X[:8])
    assert np.array_equal(model.transform(column(X)), model.transform(X))
    assert kswap.cluster(X[:8], 8, init=column(X[:8])).labels.tolist() == list(range(8))


@pytest.mark.parametrize("dtype", [np.float32, np.float16, np.int8])
@pytest.mark.parametrize("name", IN_PLACE)
def test_values_that_lie_in_order_are_not_copied(name, dtype):
    rows = X.astype(dtype)
    read = as_rows(IN_PLACE[name](rows), "X")
    assert np.array_equal(read, rows)
    assert read.dtype == dtype
    assert np.shares_memory(read, rows)


MAKERS = [
    pa.array,
    lambda cells: pa.chunked_array([cells[:1], cells[1:]], pa.large_list(pa.float64())),
    lambda cells: pl.Series(cells, dtype=pl.List(pl.Float64)),
    pd.Series,
]


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (None, "a null in row 2"),
        ([1.0, None], "(a null|NaN) in row 2"),
        ([1.0, 2.0, 3.0], "3 values in row 2, and 2 in row 0"),
        ([], "0 values in row 2"),
    ],
)
def test_a_bad_cell_is_named(make, cell, message):
    column = make([[0.0, 1.0], [2.0, 3.0], cell, [4.0, 5.0]])
    for fit in (lambda: kswap.cluster(column, 1), lambda: kswap.KMedoids(1).fit(column)):
        with pytest.raises(ValueError, match=message):
            fit()


@pytest.mark.parametrize("table", [pa.table, pl.DataFrame, pd.DataFrame])
def test_it_must_be_the_only_column(table):
    with pytest.raises(ValueError, match="vectors 'e' beside others"):
        kswap.cluster(table({"id": [1, 2], "e": [[0.0], [1.0]]}), 1)


@pytest.mark.parametrize("name", ["list", "polars array", "pandas", "table"])
def test_a_stream_may_have_empty_batches(name):
    column = COLUMNS[name](X)
    assert kswap.Coreset(99).add(column[:0]).add(column).add(column[:0]).weights.sum() == len(X)
    model = kswap.KMeans(2).partial_fit(column[:0]).partial_fit(column).partial_fit(column[:0])
    assert model.n_features_in_ == X.shape[1]


@pytest.mark.parametrize("dtypes", [{}, {"dtype_backend": "pyarrow"}])
def test_in_dask(tmp_path, dtypes):
    weights = np.arange(len(X)) % 3.0
    for part, rows in enumerate(np.array_split(np.arange(len(X)), 4)):
        table = {"e": list(X[rows]), "w": weights[rows], "row": rows}
        pd.DataFrame(table).to_parquet(tmp_path / f"{part}.parquet")
    frame = dd.read_parquet(tmp_path, **dtypes)
    for points, given, rows in [
        (frame.e, None, None),
        (frame[["e", "w"]], "w", weights),
        (frame[["e"]], frame.w, weights),
    ]:
        found = kswap.dask.cluster(points, 2, weights=given)
        assert found.cost == pytest.approx(kswap.cluster(X, 2, weights=rows).cost)
        labelled = frame.assign(label=found.labels).compute()
        assert (labelled.label.to_numpy() ^ labelled.row.to_numpy(int) % 2).std() == 0
    late = kswap.dask.cluster(frame[frame.row >= 20].e, 2)
    assert late.cost == pytest.approx(kswap.cluster(X[20:], 2).cost)
    assert len(late.labels.compute()) == 20
