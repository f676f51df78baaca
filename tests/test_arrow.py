"""Streams, dictionaries, extension types and nulls, wherever rows, weights, keys or ids come in."""

import datetime
import uuid

import dask.array as da
import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import kswap
from calls import FITS, two_groups
from kswap import Problem

X = two_groups(dim=2)
TABLE = pa.table({"x": X[:, 0], "y": X[:, 1]})
WEIGHTS = 1.0 + np.arange(len(X)) % 3


class Stream:
    """Has nothing but the protocol, and can be read once."""

    def __init__(self, source):
        self.source = source

    def __arrow_c_stream__(self, requested_schema=None):
        return vars(self).pop("source").__arrow_c_stream__(requested_schema)


@pytest.fixture(
    params=[
        lambda table: table.to_reader(max_chunksize=7),
        lambda table: duckdb.connect().from_arrow(table),
        lambda table: pl.from_arrow(table).lazy(),
        Stream,
    ],
    ids=["reader", "duckdb", "lazy", "protocol"],
)
def stream(request):
    return lambda table=None, **columns: request.param(pa.table(columns or table))


@pytest.mark.parametrize("fit", FITS)
def test_every_fit_reads_streams(stream, fit):
    if fit == "groups":
        found = kswap.cluster_groups(
            stream(TABLE), stream(g=[7] * 40), 2, weights=stream(w=WEIGHTS)
        )
        assert found.costs[0] == pytest.approx(FITS[fit](X, WEIGHTS, "euclidean")[0])
        return
    for rows in (stream(TABLE), stream(vectors=list(X))):
        found = FITS[fit](rows, stream(w=WEIGHTS), "euclidean")
        np.testing.assert_equal(found, FITS[fit](X, WEIGHTS, "euclidean"))


def test_centers_and_new_rows_may_be_streams(stream):
    def turned():
        return stream(TABLE.select(["y", "x"])[:2])

    labels = np.arange(40) % 2
    for name in ("init", "fixed"):
        for found in (
            kswap.cluster(stream(TABLE), 2, **{name: turned()}),
            kswap.cluster_many([stream(TABLE), TABLE], 2, **{name: turned()})[1],
            kswap.cluster_many([stream(TABLE)], 2, **{name: [turned()]})[0],
            kswap.cluster_groups(stream(TABLE), [0] * 40, 2, **{name: turned()}),
        ):
            assert np.array_equal(found.labels, labels)
    assert np.array_equal(kswap.nearest(stream(TABLE), turned())[0][:, 0], labels)
    assert Problem.from_points(stream(TABLE[:2]), turned()).cost([0, 1]) == 0
    model = kswap.KMeans.from_centers(stream(TABLE[:2]))
    assert np.array_equal(model.predict(stream(TABLE)), labels)
    for model in (kswap.KMeans(2, random_state=0), kswap.KMedoids(2, random_state=0)):
        distances = model.fit_transform(stream(TABLE), sample_weight=stream(w=WEIGHTS))
        assert np.array_equal(distances, model.transform(stream(TABLE)))
        assert model.score(stream(TABLE), None, stream(w=WEIGHTS)) == pytest.approx(-model.inertia_)
    assert kswap.Coreset(9).add(stream(TABLE[:0])).add(stream(TABLE)).weights.sum() == 40


def test_keys_ids_and_amounts_may_be_streams(stream):
    table = TABLE.append_column("shop", [["a", "b"] * 20])
    groups = kswap.cluster_groups(stream(table), "shop", stream(k=[1, 2]))
    assert groups["a"].centers[0] == pytest.approx(X[::2].mean(axis=0))
    ends = stream(a=["a", "b"]), stream(b=["b", "c"]), stream(length=[1, 2])
    problem = Problem.from_edges(*ends, sites=stream(s=["c", "a"]), weights=stream(w=[1, 1, 5]))
    assert kswap.solve(problem, 1, fixed=stream(site=[1])).cost == 16
    matrix = Problem.from_matrix(stream(p=[1, 9], q=[4, 2]), capacities=stream(c=[1, 1]))
    assert kswap.solve(matrix, 2).cost == 3
    found = kswap.dask.cluster(da.from_array(X, 9), 1, weights=stream(w=WEIGHTS))
    assert found.centers[0] == pytest.approx(np.average(X, 0, WEIGHTS))


def test_a_stream_of_one_column():
    found = kswap.cluster(
        Stream(pa.chunked_array([list(X)])), 1, weights=Stream(pl.Series(WEIGHTS))
    )
    assert found.centers[0] == pytest.approx(np.average(X, 0, WEIGHTS))


def test_fixed_centers_that_were_read_before_are_not_ignored():
    model = kswap.KMeans(2, fixed=TABLE[:1].to_reader()).fit(TABLE)
    with pytest.raises(ValueError, match="can be read once"):
        model.fit(TABLE)


def in_chunks(column):
    return pa.chunked_array([column[:1], column[1:]])


def tagged(column):
    return pa.opaque(column.type, "length", "tests").wrap_array(column)


ENCODINGS = {
    "dictionary": pc.dictionary_encode,
    "null in the dictionary": lambda column: in_chunks(pc.dictionary_encode(column, "encode")),
    "runs": lambda column: in_chunks(pc.run_end_encode(column)),
    "extension": lambda column: in_chunks(tagged(column)),
    "extension of a dictionary": lambda column: tagged(pc.dictionary_encode(column)),
}
GAP = pa.array([2, None, 6])
WITH_A_NULL = {
    **{name: pa.table({"a": form(GAP), "b": [1, 2, 3]}) for name, form in ENCODINGS.items()},
    **{
        f"pandas {name}": pd.DataFrame({"a": column, "b": [1, 2, 3]})
        for name, column in {
            "category": pd.Categorical([2, None, 6]),
            "nullable category": pd.Series([2, None, 6], dtype="Int64").astype("category"),
            "nullable": pd.array([2, None, 6], "Int64"),
            "objects": np.array([2, pd.NA, 6], object),
            "dictionary": pd.arrays.ArrowExtensionArray(GAP.dictionary_encode()),
        }.items()
    },
    "decimal": pa.table({"a": GAP.cast(pa.decimal128(20, 1)), "b": [1, 2, 3]}),
    "polars wide": pl.DataFrame({"a": pl.Series(GAP).cast(pl.Int128), "b": [1, 2, 3]}),
    "polars extension": pl.DataFrame({"a": tagged(GAP), "b": [1, 2, 3]}),
    "struct": pa.array([{"a": 2, "b": 1}, {"b": 2}, {"a": 6, "b": 3}]),
    "vectors": pa.FixedSizeListArray.from_arrays(
        pa.array([2, 1, None, 2, 6, 3]).dictionary_encode(), 2
    ),
}


@pytest.mark.filterwarnings("ignore:.*holds categories")
@pytest.mark.parametrize("table", WITH_A_NULL.values(), ids=WITH_A_NULL)
def test_a_null_is_a_missing_value(table):
    assert kswap.cluster(table, 1, missing="ignore").centers.tolist() == [[4, 2]]
    assert kswap.KMeans(1, missing="ignore").fit(table).cluster_centers_.tolist() == [[4, 2]]
    calls = [kswap.cluster, kswap.Coreset(9).add, kswap.KMeans(1).fit, kswap.KMedoids(1).fit]
    if isinstance(table, pd.DataFrame):
        calls.append(lambda X, k: kswap.dask.cluster(dd.from_pandas(X, npartitions=1), k))
    for call in calls:
        with pytest.raises(ValueError, match="NaN in row 1"):
            call(table, 1)


@pytest.mark.filterwarnings("ignore:.*holds categories")
@pytest.mark.parametrize("form", ENCODINGS.values(), ids=ENCODINGS)
def test_a_null_is_no_weight_length_or_id_but_is_a_key(form):
    for call in (
        lambda: kswap.cluster(X[:3], 1, weights=form(GAP)),
        lambda: kswap.dask.cluster(da.from_array(X[:3]), 1, weights=form(GAP)),
        lambda: Problem.from_points(X[:3], penalties=form(GAP)),
        lambda: Problem.from_edges([1, 2, 3], [2, 3, 4], form(GAP)),
        lambda: Problem.from_edges(form(GAP), [2, 3, 4], [1, 1, 1]),
        lambda: Problem.from_pairs([1, 2, 3], form(pa.array(["a", None, "b"])), [1, 1, 1]),
    ):
        with pytest.raises(ValueError, match="row 1"):
            call()
    with pytest.raises(TypeError, match="integer indices"):
        Problem.from_points(X).cost(form(GAP))
    groups = kswap.cluster_groups(X[:3], form(GAP), 1)
    assert groups.keys.tolist() == [2, 6, None]
    assert np.array_equal(groups.centers[:, 0], X[[0, 2, 1]])


@pytest.mark.parametrize("column", [pa.array, pl.Series, pd.Series])
def test_a_null_vector_is_a_row_with_no_value(column):
    found = kswap.cluster(column([None, [1.0, 2.0], [3.0, None]]), 1, missing="ignore")
    assert (found.labels.tolist(), found.centers.tolist()) == ([-1, 0, 0], [[2, 2]])


@pytest.mark.parametrize("form", [pd.DataFrame, pa.Table.from_pandas])
@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_categories_that_are_numbers_are_warned_of(form, fit):
    frame = pd.DataFrame({"x": X[:, 0], "zip": np.arange(40) % 2 * 100})
    with pytest.warns(UserWarning, match="holds categories in column 'zip'") as caught:
        found = fit(form(frame.astype({"zip": "category"})), None, "euclidean")
    assert len(caught) == 1
    np.testing.assert_equal(found, fit(frame, None, "euclidean"))


IDS = [uuid.UUID(int=number) for number in (2**127, 5, 2**127)]


def arrow_uuids(ids):
    return pa.array([each.bytes for each in ids], pa.uuid())


@pytest.mark.parametrize(
    "form",
    [
        list,
        pd.Series,
        pl.Series,
        arrow_uuids,
        lambda ids: in_chunks(arrow_uuids(ids)),
        lambda ids: Stream(pa.table({"id": arrow_uuids(ids)})),
        lambda ids: pd.Series(pd.arrays.ArrowExtensionArray(arrow_uuids(ids))),
    ],
)
def test_uuids_as_keys_and_ids(form):
    groups = kswap.cluster_groups([[0], [5], [2]], form(IDS), 1)
    assert (groups.keys.tolist(), groups[IDS[0]].cost) == (IDS[1:], 2)
    problem = Problem.from_pairs(form(IDS), [*"aab"], [1, 2, 3], weights={IDS[0]: 10, IDS[1]: 1})
    assert (problem.client_ids.tolist(), problem.cost([0])) == (IDS[1:], 12)


@pytest.mark.parametrize("step", [1, 10**9])
@pytest.mark.parametrize("form", [pl.Series, pa.array, pd.Series])
def test_times_keep_their_zone_and_their_nanoseconds(form, step):
    times = pd.to_datetime([step, 0, step], unit="ns", utc=True).tz_convert("Asia/Tokyo")
    column = form(pa.array(times)) if form is pl.Series else form(times)
    groups = kswap.cluster_groups([[0], [5], [2]], column, 1)
    assert groups[times[0]].cost == 2
    for keys in (groups.keys, Problem.from_pairs(column, [0, 0, 1], [1, 1, 1]).client_ids):
        assert keys.tolist() == list(times[1:])
        assert {key.utcoffset() for key in keys} == {datetime.timedelta(hours=9)}


def test_the_estimators_keep_sparse_columns_sparse():
    frame = pd.DataFrame(X, columns=["lat", "lon"]).astype(pd.SparseDtype(float, 0))
    assert kswap.KMeans(2).fit(frame).method_ == kswap.cluster(frame.sparse.to_coo(), 2).method
    assert kswap.KMeans(2).fit(frame).method_ != kswap.cluster(X, 2).method
