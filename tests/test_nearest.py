"""The few nearest centers of each row, against SciPy's table of all distances."""

import pickle

import ml_dtypes
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import kswap


def check(found, table, n, atol=0.0):
    indices, distances = found
    assert indices.shape == distances.shape == (len(table), n)
    assert (indices.dtype, distances.dtype) == (np.int32, np.float64)
    assert (np.diff(np.sort(indices), axis=1) > 0).all()
    np.testing.assert_allclose(distances, np.sort(table)[:, :n], 1e-12, atol)
    np.testing.assert_allclose(np.take_along_axis(table, indices, 1), distances, 1e-12, atol)


def normal(rows, dim, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, dim))


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize(
    ("rows", "k", "dim"), [(1, 1, 1), (70, 9, 2), (5, 300, 40), (130, 250, 33), (100, 700, 300)]
)
def test_any_number_of_neighbours(metric, rows, k, dim):
    X, centers = normal(rows, dim), normal(k, dim, 1)
    for n in {1, min(8, k), k}:
        check(kswap.nearest(X, centers, n, metric=metric), cdist(X, centers, metric), n, 1e-15)


@pytest.mark.parametrize("dtype", [np.float32, np.float16, ml_dtypes.bfloat16, np.int8, np.uint8])
def test_narrow_and_sparse_rows(dtype):
    X, centers = (30 * normal(99, 70)).clip(0, 127).astype(dtype), 30 * normal(260, 70, 1)
    table = cdist(X.astype(float), centers)
    check(kswap.nearest(X, centers, 3), table, 3)
    check(kswap.nearest(sparse.csr_array(X.astype(float)), centers, 3), table, 3)


HARD = {
    "far from the origin": lambda points: points + 1e9,
    "tiny": lambda points: points * 1e-140,
    "huge": lambda points: points * 1e140,
    "one column outweighs the rest": lambda points: points * np.r_[1e5, np.ones(63)],
    "narrow groups": lambda points: points * 1e-7 + (np.arange(len(points)) % 3)[:, None],
    "one far point": lambda points: np.vstack([points[1:], np.full(64, 1e30)]),
    "heavy tails": lambda points: points**9,
}


@pytest.mark.parametrize("name", HARD)
def test_rounding_never_hides_a_center(name):
    X, centers = HARD[name](normal(150, 64)), HARD[name](normal(400, 64, 1))
    for rows in (X, X[:-1]):
        table = cdist(rows, centers)
        check(kswap.nearest(rows, centers, 4), table, 4)
        labels = kswap.KMeans.from_centers(centers).predict(rows)
        np.testing.assert_allclose(table[np.arange(len(rows)), labels], table.min(axis=1), 1e-12)


@pytest.mark.parametrize("dim", [3, 48])
def test_ties_go_to_the_lower_index(dim):
    random = np.random.default_rng(0)
    X, centers = random.integers(2, size=(100, dim)), random.integers(2, size=(300, dim))
    expected = cdist(X, centers).argsort(axis=1, kind="stable")
    assert np.array_equal(kswap.nearest(X, centers, 12)[0], expected[:, :12])
    assert np.array_equal(kswap.KMeans.from_centers(centers).predict(X), expected[:, 0])


@pytest.mark.parametrize(
    "model",
    [
        kswap.KMeans(7),
        kswap.KMeans(7, metric="cosine"),
        kswap.KMedians(7),
        kswap.KMedoids(7, metric="manhattan"),
        kswap.KMedoids(7, metric="canberra"),
        kswap.KMedoids(7, metric="precomputed"),
    ],
    ids=repr,
)
def test_models_agree_with_their_transform(model, monkeypatch):
    monkeypatch.setattr("kswap._api._metric.BLOCK", 100)
    X = normal(60, 5)
    X = cdist(X, X) if model.metric == "precomputed" else X
    model = pickle.loads(pickle.dumps(model.fit(X)))
    check(model.nearest(X, 3), model.transform(X), 3, 1e-7)
    assert np.array_equal(model.nearest(X)[0][:, 0], model.predict(X))
    with pytest.raises(ValueError, match="n=8 is more than the 7 centers"):
        model.nearest(X, 8)


def test_a_row_of_zeros_has_no_direction():
    with pytest.warns(UserWarning, match="1 row without a position"):
        indices, distances = kswap.nearest([[0, 0], [0, 2]], np.eye(2), 2, metric="cosine")
    assert indices.tolist() == [[-1, -1], [1, 0]]
    np.testing.assert_allclose(distances, [[np.nan, np.nan], [0, 1]])


def test_centers_may_be_a_solution_or_a_frame():
    X = pd.DataFrame(normal(30, 2), columns=["x", "y"])
    solution = kswap.cluster(X, 3)
    frame = pd.DataFrame(solution.centers, columns=X.columns)[["y", "x"]]
    for centers in (solution, frame):
        assert np.array_equal(kswap.nearest(X, centers)[0][:, 0], solution.labels)


def test_no_rows_have_no_neighbours():
    assert [part.shape for part in kswap.nearest(np.empty((0, 2)), np.eye(2), 2)] == [(0, 2)] * 2


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"n": 0}, ValueError, "n must be"),
        ({"n": 1.5}, TypeError, "n must be"),
        ({"n": 3}, ValueError, "more than the 2 centers"),
        ({"metric": "manhattan"}, ValueError, "metric must be"),
        ({"centers": np.eye(3)}, ValueError, "centers has 3 columns, but X has 2"),
        ({"centers": [[0, np.nan]]}, ValueError, "centers"),
        ({"centers": np.empty((0, 2))}, ValueError, "centers"),
        ({"centers": [[0, 0]], "metric": "cosine"}, ValueError, "centers"),
        ({"X": [[1, 2], [np.inf, 0]]}, ValueError, "row 1"),
    ],
)
def test_bad_input_is_named(arguments, error, words):
    with pytest.raises(error, match=words):
        kswap.nearest(**{"X": [[1, 2]], "centers": np.eye(2), **arguments})


def test_an_answer_beyond_the_memory_is_refused():
    with pytest.raises(ValueError, match="Pass fewer rows"):
        kswap.nearest(np.zeros((10**6, 1)), np.zeros((10**6, 1)), 10**6)
