"""Multistart, which takes a few short rows and a few centers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kswap
import oracles
from kswap._search import forcing
from strategies import clouds, seeds, weightings

pytestmark = pytest.mark.filterwarnings("ignore:X has only", "ignore:group .* has fewer")


@given(clouds((2, 8), (2, 4), extreme=False), st.integers(2, 3), st.data())
def test_against_brute_force(X, k, data):
    k, weights = min(k, len(X)), data.draw(weightings(len(X), extreme=False))
    found = kswap.cluster(X, k, weights=weights)
    optimum = oracles.partition_optimum(X, k, np.ones(len(X)) if weights is None else weights)
    assert optimum * (1 - 1e-9) - 1e-20 <= found.cost <= optimum * 1.1 + 1e-20
    assert (found.stop_reason == "optimal") == (found.cost == 0)


@given(
    clouds((2, 150), (2, 15)), st.integers(2, 10), st.sampled_from([0, 1, 2.5]), seeds, st.data()
)
def test_every_caller_gets_the_same_bits(X, k, effort, seed, data):
    k, weights = min(k, len(X)), data.draw(weightings(len(X)))
    options = {"effort": effort, "random_state": seed}
    found = kswap.cluster(X, k, weights=weights, **options)
    assert found.cost == pytest.approx(oracles.cost(X, found.centers, 2, weights), rel=1e-9, abs=0)
    assert np.array_equal(found.labels, kswap.nearest(X, found)[0][:, 0])
    for other in (
        kswap.cluster_many([X[::-1] * 2, X], k, weights=[None, weights], **options)[1],
        kswap.cluster_groups(X, np.ones(len(X)), k, weights=weights, **options)[1],
    ):
        for name in ("centers", "labels", "loads", "cost", "method", "stop_reason"):
            assert np.array_equal(getattr(other, name), getattr(found, name))
    if X.dtype == np.float64:
        model = kswap.KMeans(k, **options).fit(X, sample_weight=weights)
        assert np.array_equal(model.cluster_centers_, found.centers)


@pytest.mark.parametrize("dim", [2, 3, 4, 5, 7, 8, 15])
@pytest.mark.parametrize("weighted", [False, True])
def test_no_single_move_gains(dim, weighted, random):
    X, weights = 1e6 + random.normal(size=(101, dim)), random.uniform(0.2, 5, 101) ** weighted
    found = kswap.cluster(X, 5, weights=weights if weighted else None)
    own, masses = np.eye(5, dtype=bool)[found.labels], found.loads
    assert found.method == "multistart"
    assert found.centers == pytest.approx((own.T * weights) @ X / masses[:, None], rel=1e-13)
    squares = oracles.distances(X, found.centers) ** 2
    prices = squares * masses / (masses + np.where(own, -1, 1) * weights[:, None])
    assert np.array_equal(prices.argmin(axis=1), found.labels)


@pytest.mark.parametrize("k", [3, 5, 9])
def test_it_ends_close_to_a_long_search_by_swaps(k, random):
    stack = random.normal(size=(40, 120, 3)) ** 3
    with forcing("regional-swaps"):
        least = [found.cost for found in kswap.cluster_many(stack, k, effort=10)]
    found = kswap.cluster_many(stack, k)
    assert {each.method for each in found} == {"multistart"}
    assert np.mean([each.cost for each in found] / np.array(least)) < 1.003


def test_copies_move_together(random):
    excesses = []
    for X in random.integers(0, 3, (20, 500, 2)):
        rows, counts = np.unique(X, axis=0, return_counts=True)
        excesses.append(kswap.cluster(X, 3).cost / oracles.partition_optimum(rows, 3, counts) - 1)
    assert -1e-9 < np.mean(excesses) < 0.002


def test_clusters_too_narrow_for_float32_go_to_another_search(random):
    X = random.normal(size=(60, 2)) * 1e-3 + np.array([[0, 0], [1, 0], [1e12, 0]]).repeat(20, 0)
    found = kswap.cluster_many([X], 3)[0]
    assert found.method != "multistart"
    assert found.loads.tolist() == [20] * 3


def test_a_longer_search_goes_on_from_it(random):
    for seed, X in enumerate(random.normal(size=(20, 100, 4))):
        short, long = (kswap.cluster(X, 6, effort=effort, random_state=seed) for effort in (1, 4))
        assert long.cost <= short.cost
