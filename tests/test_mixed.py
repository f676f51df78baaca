"""Gower's and Hamming's distances, against NumPy, SciPy and brute force."""

import itertools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.spatial.distance import cdist
from sklearn.metrics import silhouette_score

import kswap
import test_cli
from test_cli import summary

command = test_cli.kswap

LIBRARIES = [pd.DataFrame, pl.from_pandas, pa.table]


def people(rows, seed=0, missing=0.15):
    random = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "age": pd.array(random.integers(18, 90, rows), "Int64"),
            "income": random.lognormal(10, size=rows),
            "owner": pd.array(random.random(rows) < 0.4, "boolean"),
            "grade": pd.Categorical(random.choice([1, 2, 7], rows)),
            "town": random.choice(["Bern", "=1+1", "Zürich", "Chur"], rows),
            "same": np.full(rows, 3.0),
        }
    )
    return table.mask(random.random(table.shape) < missing)


def gower(rows, others, fitted, w=None):
    total = shared = 0
    for name in rows:
        a, b = (
            table[name].astype(object).where(table[name].notna(), 0) for table in (rows, others)
        )
        a, b = a.to_numpy()[:, None], b.to_numpy()
        span = np.ptp(fitted[name].dropna()) if name in ("age", "income") else None
        both = np.outer(rows[name].notna(), others[name].notna()) * (w or {}).get(name, 1)
        total, shared = total + both * (abs(a - b) / span if span else a != b), shared + both
    return np.where(shared > 0, total / np.maximum(shared, 1e-300), 1).astype(float)


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("missing", [0, 0.15, 0.7])
@pytest.mark.parametrize("w", [None, {"age": 3, "town": 0.5, "same": 0}])
def test_medoids_are_optimal_by_numpys_distances(library, missing, w):
    table = people(24, missing=missing).astype({"grade": object})
    table["grade"] = table.grade.map(str, na_action="ignore").astype("category")
    matrix = gower(table, table, table, w)
    best = min(matrix[:, sites].min(axis=1).sum() for sites in itertools.combinations(range(24), 3))
    given, parameters = library(table), w and {"w": w}
    model = kswap.KMedoids(3, metric="gower", metric_params=parameters, gap=0).fit(given)
    assert model.inertia_ == pytest.approx(best)
    assert model.lower_bound_ <= best * (1 + 1e-12)
    assert model.transform(given) == pytest.approx(matrix[:, model.medoid_indices_])
    assert np.array_equal(model.predict(given), model.labels_)
    assert type(model.cluster_centers_) is type(given)
    assert np.array_equal(
        model.transform(model.cluster_centers_).round(9),
        model.transform(given)[model.medoid_indices_].round(9),
    )
    problem = kswap.Problem.from_points(given, metric="gower", metric_params=parameters)
    assert kswap.solve(problem, 3, gap=0).cost == pytest.approx(best)


def test_new_rows_are_measured_by_the_ranges_of_the_fit():
    table, new = people(60), people(20, seed=1).assign(town="Genf", age=np.arange(20) * 30)
    model = kswap.KMedoids(4, metric="gower").fit(table)
    pd.testing.assert_frame_equal(model.cluster_centers_, table.iloc[model.medoid_indices_])
    assert model.transform(new) == pytest.approx(gower(new, model.cluster_centers_, table))
    with pytest.raises(ValueError, match="feature names"):
        model.predict(new.iloc[:, ::-1])
    with pytest.raises((TypeError, ValueError), match=r"'age'.* must hold numbers"):
        model.predict(new.assign(age="old"))


def test_many_rows_need_no_matrix(random):
    table, weights = people(30_000), random.integers(0, 3, 30_000)
    model = kswap.KMedoids(5, metric="gower", random_state=0).fit(table, sample_weight=weights)
    costs = gower(table, model.cluster_centers_, table).min(axis=1)
    assert model.inertia_ == pytest.approx(weights @ costs)


def test_sizes_and_silhouettes():
    table = people(90)
    model = kswap.KMedoids(3, metric="gower", size_max=30).fit(table)
    assert np.bincount(model.labels_).tolist() == [30] * 3
    expected = silhouette_score(gower(table, table, table), model.labels_, metric="precomputed")
    assert kswap.silhouette(table, model.labels_, metric="gower") == pytest.approx(expected)


@pytest.mark.parametrize("w", [None, np.arange(1.0, 41)])
@pytest.mark.parametrize("kind", [bool, int, np.float32, str])
def test_hamming_keeps_scipys_values(kind, w, random):
    codes = random.integers(2 if kind is bool else 400, size=(200, 40)) % random.integers(
        2, 400, 40
    )
    given = {} if w is None else {"w": w}
    model = kswap.KMedoids(4, metric="hamming", metric_params=given).fit(codes.astype(kind))
    expected = cdist(codes, codes[model.medoid_indices_], "hamming", **given)
    assert model.transform(codes.astype(kind)) == pytest.approx(expected)
    assert model.inertia_ == pytest.approx(expected.min(axis=1).sum())
    assert np.array_equal(model.cluster_centers_, codes.astype(kind)[model.medoid_indices_])


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_model_of_a_table_can_be_stored(library, tmp_path):
    table = library(people(50).drop(columns="grade"))
    model = kswap.KMedoids(3, metric="gower", metric_params={"w": {"age": 2}}).fit(table)
    model.save(tmp_path / "model")
    for opened in (pickle.loads(pickle.dumps(model)), kswap.load(tmp_path / "model")):
        assert np.array_equal(opened.transform(table), model.transform(table))
        assert opened.cluster_centers_.equals(model.cluster_centers_)


@pytest.mark.parametrize(
    ("change", "parameters", "message"),
    [
        ({"day": pd.Timestamp("2020-01-01")}, None, "'day'.* dates or times"),
        ({"age": np.inf}, None, "inf in row 0 of column 'age'"),
        ({}, {"w": [1, 2]}, "w"),
        ({}, {"w": {"agee": 2}}, "agee"),
        ({}, {"w": [0] * 6}, "w"),
        ({}, {"w": {"age": -1}}, "w"),
        ({}, {"p": 2}, "'p'"),
        ({}, {"ranges": {"age": -1}}, "ranges"),
    ],
)
def test_tables_that_are_refused(change, parameters, message):
    with pytest.raises((TypeError, ValueError), match=message):
        kswap.KMedoids(2, metric="gower", metric_params=parameters).fit(people(9).assign(**change))


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_command_agrees_with_numpy(suffix, command):
    table, new = (people(40, seed).drop(columns="grade") for seed in (0, 1))
    for name, rows in [("f", table), ("new", new)]:
        getattr(rows, f"to_{suffix}")(f"{name}.{suffix}", index=False)
    found = summary(command, f"locate f.{suffix} -k 3 --metric gower --gap 0 --centers c.{suffix}")
    model = kswap.KMedoids(3, metric="gower", gap=0).fit(table)
    assert found["cost"] == pytest.approx(model.inertia_)
    summary(command, f"assign new.{suffix} --centers c.{suffix} --distances -o o.csv")
    expected = gower(new, model.cluster_centers_, table).min(axis=1)
    assert pd.read_csv("o.csv").distance.to_numpy() == pytest.approx(expected)
