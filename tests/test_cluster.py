"""Free centers: right values."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import load_iris

import kswap
import oracles
from strategies import clouds, powers, seeds, weightings

few_distinct = pytest.mark.filterwarnings("ignore:X has only")


@few_distinct
@given(st.one_of(clouds(), clouds(dims=(60, 140), rows=(1, 60))), powers, seeds, st.data())
def test_cost_is_recomputable_and_labels_are_nearest(X, power, seed, data):
    weights = data.draw(weightings(len(X)))
    k = data.draw(st.integers(1, min(len(X), 25)))
    size = data.draw(st.sampled_from(["auto", k, 3 * k]))
    found = kswap.cluster(X, k, power=power, weights=weights, coreset_size=size, random_state=seed)
    table = oracles.distances(X, found.centers)
    assert found.centers.shape == (k, X.shape[1])
    assert found.cost == pytest.approx(
        oracles.cost(X, found.centers, power, weights), rel=1e-9, abs=0
    )
    assert np.all(table[np.arange(len(X)), found.labels] <= table.min(axis=1) * (1 + 1e-12))
    counted = slice(None) if weights is None else weights > 0
    distinct = len(np.unique(X[counted], axis=0))
    assert len(set(found.labels[counted])) == min(k, distinct)
    assert (found.cost == 0) == (distinct <= k)


@few_distinct
@given(clouds(rows=(2, 7), dims=(1, 3), extreme=False), seeds, st.data())
def test_tiny_kmeans_matches_brute_force(X, seed, data):
    weights = data.draw(weightings(len(X), extreme=False))
    k = data.draw(st.integers(1, min(len(X), 3)))
    found = kswap.cluster(X, k, weights=weights, random_state=seed)
    assert found.cost == pytest.approx(oracles.free_optimum(X, k, 2, weights), rel=1e-5, abs=1e-12)


@pytest.mark.parametrize("power", [1, 1.5, 3])
@pytest.mark.parametrize("seed", range(3))
def test_tiny_instances_match_brute_force_at_other_powers(power, seed):
    X = np.random.default_rng(seed).normal(size=(6, 2))
    found = kswap.cluster(X, 2, power=power, random_state=seed)
    assert found.cost == pytest.approx(oracles.free_optimum(X, 2, power), rel=1e-7)


@pytest.mark.parametrize("power", [1, 1.2, 2, 3, 7, 20])
def test_each_center_minimises_its_cluster(power, random):
    X, weights = random.exponential(size=(400, 2)), random.uniform(0, 2, 400)
    found = kswap.cluster(X, 4, power=power, weights=weights, random_state=0)
    for label, center in enumerate(found.centers):
        rows = found.labels == label
        best = oracles.one_center_cost(X[rows], power, weights[rows])
        assert oracles.cost(X[rows], [center], power, weights[rows]) <= best * (1 + 1e-8)


def test_a_median_on_a_data_point_is_exact():
    X = [[0.0, 0.0], [1, 0], [0, 1], [-1, -0.5], [3, 3]]
    assert kswap.cluster(X, 1, power=1, weights=[3, 1, 1, 1, 1]).centers.tolist() == [[0, 0]]


def test_a_median_leaves_a_data_point_that_is_not_optimal():
    X = np.array([[0.0, 0], [4, 0], [2, 12**0.5]])
    assert kswap.cluster(X, 1, power=1, init=X[:1]).cost == pytest.approx(4 * 3**0.5)


@pytest.mark.parametrize(("k", "optimum"), [(3, 78.8514), (5, 46.4462), (10, 25.8341)])
def test_published_optima_of_iris(k, optimum):
    found = kswap.cluster(load_iris().data, k, effort=30, random_state=0)
    assert found.cost == pytest.approx(optimum, abs=1e-4)


def test_float32_far_from_the_origin_does_not_cancel():
    half = 50000 + np.array([0, 1, 8, 9], np.float32)
    assert kswap.cluster(np.concatenate([half, -half])[:, None], 4).cost == 2.0


def test_float64_detail_that_float32_cannot_hold():
    X, truth = oracles.grid_blobs(3, 20)
    X, truth = np.vstack([X + 1e10, X - 1e10]), np.vstack([truth + 1e10, truth - 1e10])
    assert oracles.one_center_each(kswap.cluster(X, 18, random_state=0).centers, truth)


def test_sums_are_float64():
    X = np.repeat(np.array([[-1], [1]], np.float32), 10_000_000, axis=0)
    assert kswap.cluster(X, 1).cost == 20_000_000


@pytest.mark.parametrize("power", [1, 2])
def test_fewer_distinct_points_than_centers(power):
    with pytest.warns(UserWarning, match="2 distinct points") as caught:
        found = kswap.cluster([[2], [2], [2], [7], [7]], 4, power=power, time_limit=60)
    assert [warning.filename for warning in caught] == [__file__]
    assert (found.cost, found.stop_reason) == (0, "optimal")
    assert found.history[-1].seconds < 30


@pytest.mark.parametrize("power", [1, 2])
def test_every_cluster_has_a_point(power, random):
    X = random.normal(size=(12, 2))
    for k, seed in itertools.product(range(1, 13), range(10)):
        assert len(set(kswap.cluster(X, k, power=power, random_state=seed).labels)) == k


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("size", [10, 400])
def test_one_center_in_each_blob(power, size):
    for seed in range(10):
        X, truth = oracles.grid_blobs(7, size, seed)
        assert oracles.one_center_each(
            kswap.cluster(X, 49, power=power, random_state=seed).centers, truth
        )


@pytest.mark.parametrize("size", ["auto", 2])
def test_a_point_of_no_weight_gets_no_center(size):
    found = kswap.cluster([[0], [4], [900]], 2, weights=[1, 1, 0], coreset_size=size)
    assert sorted(found.centers.ravel()) == [0, 4]


def test_compression_keeps_outliers(random):
    X = random.normal(size=(300_000, 3))
    X[[17, 250_000]] = [[1e4, 0, 0], [0, -1e4, 0]]
    found = kswap.cluster(X, 3, random_state=0)
    assert sorted(np.bincount(found.labels)) == [1, 1, 299_998]


@pytest.mark.parametrize("power", [1, 2])
def test_a_restart_never_costs_more(power, random):
    X = random.normal(size=(20_000, 2))
    first = kswap.cluster(X, 12, power=power, effort=3, random_state=0)
    init = first.centers.copy()
    for options in ({}, {"effort": 0}, {"time_limit": 0}, {"coreset_size": 12}):
        assert kswap.cluster(X, 12, power=power, init=init, **options).cost <= first.cost
    assert np.array_equal(init, first.centers)
    assert kswap.cluster(X, 12, power=power, init=first).cost <= first.cost


@pytest.mark.parametrize("init", [np.zeros((9, 2)), np.full((9, 2), 1e100)])
def test_a_useless_start_is_repaired(init):
    X, truth = oracles.grid_blobs(3, 50)
    assert oracles.one_center_each(kswap.cluster(X, 9, init=init, random_state=0).centers, truth)


def test_swaps_beat_the_seed(random):
    X = random.uniform(size=(2000, 2))
    costs = [kswap.cluster(X, 60, effort=effort, random_state=0).cost for effort in (0, 1, 30)]
    assert costs[0] > costs[1] > costs[2]


@pytest.mark.parametrize(("dtype", "offset"), [(np.float32, 3e4), (np.float64, 1e11)])
def test_high_dimensions_far_from_the_origin(dtype, offset):
    X, truth = oracles.blobs(12, 40, dim=300, spread=1)
    signs = np.where(np.arange(12) < 6, offset, -offset)[:, None]
    X, truth = (X + signs.repeat(40, axis=0)).astype(dtype), truth + signs
    found = kswap.cluster(X, 12, random_state=0)
    assert oracles.one_center_each(found.centers, truth)
    assert np.array_equal(found.labels, oracles.distances(X, found.centers).argmin(axis=1))
