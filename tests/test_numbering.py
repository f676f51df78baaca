"""Each center takes the number of the old one that it continues."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

import kswap
import oracles
from strategies import powers, seeds

DIGITS = load_digits().data


def assert_least_movement(old, new, metric="euclidean"):
    moves = cdist(old, new, metric)
    assert np.trace(moves) == pytest.approx(moves[linear_sum_assignment(moves)].sum(), rel=1e-6)


@given(seeds, st.integers(1, 25), powers, st.booleans())
def test_after_init(seed, k, power, on_a_grid):
    random = np.random.default_rng(seed)
    X, old = random.normal(size=(150, 2)), random.normal(size=(k, 2))
    X, old = (np.round(3 * X), np.round(old)) if on_a_grid else (X, old)
    found = kswap.cluster(X, k, init=old, power=power, random_state=seed)
    assert_least_movement(old, found.centers)
    assert np.array_equal(found.labels, kswap.KMeans.from_centers(found.centers).predict(X))


@pytest.mark.parametrize(
    "refit",
    [
        lambda X, old: kswap.KMeans(8, init=old).fit(X).cluster_centers_,
        lambda X, old: kswap.KMedians(8, init=lambda *_, **__: old).fit(X).cluster_centers_,
        lambda X, old: kswap.KMeans.from_centers(old).fit(X).cluster_centers_,
        lambda X, old: kswap.KMeans.from_centers(old).partial_fit(X).cluster_centers_,
        lambda X, old: kswap.cluster(X, 8, init=old, gap=0.05).centers,
        lambda X, old: kswap.cluster_many([X, X], 8, init=old)[1].centers,
        lambda X, old: kswap.dask.cluster(da.from_array(X, chunks=99), 8, init=old).centers,
    ],
)
def test_every_way_to_start_from_centers(refit, random):
    X, old = random.uniform(size=(500, 2)), random.uniform(size=(8, 2))
    assert_least_movement(old, refit(X, old))


def test_a_refit_keeps_the_rows_in_their_clusters():
    first = kswap.KMeans(10, random_state=0).fit(DIGITS[:1700])
    for seed in range(5):
        again = kswap.KMeans(10, init=first.cluster_centers_, random_state=seed).fit(DIGITS)
        assert (again.labels_[:1700] == first.labels_).mean() > 0.9


def test_from_batch_to_batch():
    X, _ = oracles.blobs(30, 100)
    model = kswap.KMeans(12, random_state=0).partial_fit(X[:150])
    for batch in np.array_split(X[150:], 20):
        old = model.cluster_centers_
        assert_least_movement(old, model.partial_fit(batch).cluster_centers_)


@pytest.mark.parametrize("metric", ["cityblock", "canberra", "precomputed"])
@pytest.mark.parametrize("start", [[90, 3, 41, 7, 150], [150, 2]])
def test_medoids(metric, start):
    X, base = DIGITS[:200], metric.replace("precomputed", "euclidean")
    data = cdist(X, X) if metric == "precomputed" else X
    model = kswap.KMedoids(5, metric=metric, init=start).fit(data)
    assert_least_movement(X[start], X[model.medoid_indices_], base)
    assert np.array_equal(model.labels_, cdist(X, X[model.medoid_indices_], base).argmin(axis=1))


@pytest.mark.parametrize("dim", [2, 40])
def test_thousands_of_centers_move_nearly_least(dim, random):
    X = random.normal(size=(9000, dim))
    old = X[:1500]
    found = kswap.cluster(X, 1500, init=old, effort=0.5)
    moves = cdist(old, found.centers)
    assert np.trace(moves) < 1.25 * moves[linear_sum_assignment(moves)].sum()
    assert np.array_equal(found.labels, cdist(X, found.centers).argmin(axis=1))


def test_thousands_of_centers_that_start_in_one_place(random):
    X = random.normal(size=(4000, 2))
    found = kswap.cluster(X, 1500, init=np.zeros((1500, 2)), effort=0)
    assert len(np.unique(found.centers, axis=0)) == 1500
