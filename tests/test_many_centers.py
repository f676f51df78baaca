"""Long rows among many centers, which annealing prices in batches among a few candidates."""

import functools

import dask.array as da
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.preprocessing import normalize

import kswap
import kswap.dask
import oracles
from kswap._search import forcing

K = 250


def embeddings(rows, dim=48, seed=0):
    """Overlapping clusters of very different sizes."""
    random = np.random.default_rng(seed)
    topics = random.normal(size=(400, dim))[random.zipf(1.3, rows) % 400]
    return normalize(topics + random.normal(size=(rows, dim))).astype(np.float32)


X = embeddings(5000)


@pytest.fixture(scope="module")
def plain():
    return kswap.cluster(X, K, random_state=0)


def assert_exact(rows, found, metric="sqeuclidean", weights=1):
    costs = cdist(rows.astype(float), found.centers, metric)
    assert found.method == "annealing"
    assert np.array_equal(np.asarray(found.labels), costs.argmin(axis=1))
    assert found.cost == pytest.approx((weights * costs.min(axis=1)).sum(), rel=1e-9)
    assert len(np.unique(np.asarray(found.labels))) == len(found.centers)


def test_it_beats_scikit_learn_and_gains_from_effort(plain):
    quick, slow = (kswap.cluster(X, K, effort=effort, random_state=0) for effort in (0, 8))
    theirs = KMeans(K, random_state=0).fit(X).inertia_
    assert slow.cost < plain.cost < min(quick.cost, 0.98 * theirs)
    for found in (quick, plain, slow):
        assert_exact(X, found)


@pytest.mark.parametrize(
    "options", [{}, {"metric": "cosine"}, {"coreset_size": 2000}, {"size_max": 25}]
)
def test_the_same_bits_on_any_threads(options):
    one, *others = (kswap.cluster(X, K, random_state=1, n_jobs=n, **options) for n in (1, 2, 3))
    assert all(np.array_equal(one.centers, other.centers) for other in others)
    assert all(np.array_equal(one.labels, other.labels) for other in others)


def test_the_cosine_ignores_length(plain, random):
    rows = X * random.lognormal(0, 3, (len(X), 1))
    found = kswap.cluster(rows, K, metric="cosine")
    assert_exact(rows, found, "cosine")
    assert found.cost < 1.003 * cdist(X, plain.centers, "cosine").min(axis=1).sum()


def test_weights_draw_the_centers(plain, random):
    weights = random.lognormal(0, 1.5, len(X)) * (random.random(len(X)) < 0.9)
    found = kswap.cluster(X, K, weights=weights)
    assert_exact(X, found, weights=weights)
    assert found.cost < KMeans(K, random_state=0).fit(X, sample_weight=weights).inertia_
    assert found.cost < 0.9 * oracles.cost(X, plain.centers, 2, weights)


def test_a_start_is_improved_and_keeps_its_numbers(plain):
    assert kswap.cluster(X, K, init=plain).cost <= plain.cost
    start = KMeans(K, random_state=0).fit(X)
    found = kswap.cluster(X, K, init=start.cluster_centers_)
    assert_exact(X, found)
    assert found.cost < 1.005 * plain.cost
    assert (found.labels == start.labels_).mean() > 0.3


@pytest.mark.parametrize(("dtype", "scale"), [(np.float16, 1), (np.int8, 150), (float, 1e-100)])
def test_types_in_memory_maps(dtype, scale, plain, tmp_path):
    rows = np.memmap(tmp_path / "rows", dtype, "w+", shape=X.shape)
    rows[:] = scale * X.astype(float)
    found = kswap.cluster(rows, K, coreset_size=4000)
    assert_exact(rows, found)
    assert found.cost < 1.02 * plain.cost * scale**2


def test_dask(plain):
    found = kswap.dask.cluster(da.from_array(X, chunks=(1200, -1)), K)
    assert_exact(X, found)
    assert found.cost < 1.005 * plain.cost


def test_groups_that_are_too_far_apart_for_bytes(plain):
    rows = X + np.arange(len(X))[:, None] % 2 * np.float32(3)
    found = kswap.cluster(rows, K, random_state=0)
    assert_exact(rows, found)
    assert found.cost < KMeans(K, random_state=0).fit(rows).inertia_


def test_every_blob_is_found(random):
    rows = random.normal(size=(600, 40)).repeat(8, axis=0) + random.normal(0, 0.2, (4800, 40))
    with forcing("annealing"):
        labels = kswap.cluster(rows, 600, random_state=0).labels.reshape(600, 8)
    assert (labels == labels[:, :1]).all()
    assert len(set(labels[:, 0])) == 600


@pytest.mark.parametrize("copies", [1, 3])
def test_as_many_centers_as_distinct_rows(copies):
    assert kswap.cluster(X[:300].repeat(copies, axis=0), 300).cost == 0


@pytest.mark.parametrize(("least", "most"), [(0, 15), (8, 25), (10, 10), (0, 21)])
def test_sizes_get_the_best_labels_for_their_centers(least, most):
    rows = X[:2000]
    found = kswap.cluster(rows, 200, size_min=least, size_max=most, random_state=0)
    sizes, costs = np.bincount(found.labels, minlength=200), cdist(rows, found.centers) ** 2
    assert least <= sizes.min() <= sizes.max() <= most
    assert found.cost == pytest.approx(costs[range(2000), found.labels].sum(), rel=1e-9)
    # Each center has a seat for every row that it may take, and the first seats must be taken.
    seats = (costs[:, :, None] - 10 * (np.arange(most) < least)).reshape(2000, -1)
    best = seats[linear_sum_assignment(seats)].sum() + 10 * least * 200
    assert found.cost == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("options", [{}, {"metric": "cosine"}, {"init": X[:K]}, {"effort": 0}])
def test_sizes_cost_little(options):
    fit = functools.partial(kswap.cluster, X, K, random_state=0, **options)
    free, limited = fit(), fit(size_max=30)
    with forcing("balanced-swaps"):
        swapped = fit(size_max=30)
    assert np.bincount(limited.labels).max() <= 30 < np.bincount(free.labels).max()
    assert limited.method == "annealing"
    # At an effort of 0 it gives up about 1%, for a fifth of the time.
    assert limited.cost < min(
        1.05 * free.cost, (1.02 if "effort" in options else 1.01) * swapped.cost
    )


def test_sizes_count_weight(random):
    weights = random.integers(0, 4, len(X))
    found = kswap.cluster(X, K, weights=weights, size_min=15, size_max=45)
    sizes = np.bincount(found.labels, weights, K)
    assert 15 <= sizes.min() <= sizes.max() <= 45
    assert found.cost < 1.03 * kswap.cluster(X, K, weights=weights).cost
