"""Coresets of cell means, and the streams and engines that use them in many columns."""

import pickle
import warnings

import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

import kswap
import oracles
from kswap import Coreset
from strategies import clouds, powers, seeds


def embeddings(rows, dim=80, seed=0):
    """Topics that overlap, so that no cut along an axis parts them."""
    random = np.random.default_rng(seed)
    topics = random.normal(size=(200, dim))
    X = topics[random.integers(0, 200, rows)] + 1.5 * random.normal(size=(rows, dim))
    return X.astype(np.float32)


X = embeddings(45_000)


def filled(rows, size, batches, construction="means", **options):
    coreset = Coreset(size, construction, random_state=0, **options)
    for batch in np.array_split(rows, batches):
        coreset.add(batch)
    return coreset


def cost(rows, centers, weights=None, metric="euclidean", power=2):
    rows, centers = np.asarray(rows, float), np.asarray(centers, float)
    if metric == "cosine":
        rows, centers = (a / np.linalg.norm(a, axis=1, keepdims=True) for a in (rows, centers))
    scores = (centers**2).sum(axis=1) - 2 * rows @ centers.T
    squares = ((rows - centers[scores.argmin(axis=1)]) ** 2).sum(axis=1)
    costs = squares / 2 if metric == "cosine" else squares ** (power / 2)
    return float(costs.sum() if weights is None else costs @ weights)


@given(clouds(rows=(1, 300), extreme=False), st.integers(1, 30), powers, seeds, st.data())
def test_the_error_bounds_the_change_of_any_cost_across_merges(rows, size, power, seed, data):
    random, rows = np.random.default_rng(seed), rows.astype(float)
    weights = random.integers(1, 4, len(rows)) * 1.0
    kinds = data.draw(st.lists(st.sampled_from(["means", "pairs"]), min_size=3, max_size=3))
    total = Coreset(size, kinds[0], power=power, random_state=seed)
    for kind, part in zip(kinds[1:], np.array_split(np.arange(len(rows)), 2), strict=True):
        other = Coreset(size + 1, kind, power=power, random_state=seed)
        total.merge(other.add(rows[part], weights[part])._compacted(1))
    assert len(total.points) <= size
    assert total.weights.sum() == pytest.approx(weights.sum())
    scale = 1e-9 * (1 + np.abs(rows).max())
    mean = np.average(total.points, axis=0, weights=total.weights)
    assert mean == pytest.approx(np.average(rows, axis=0, weights=weights), abs=scale)
    for centers in (rows[:1], rows[-3:], total.points):
        true = oracles.cost(rows, centers, power, weights) ** (1 / power)
        ours = oracles.cost(total.points, centers, power, total.weights) ** (1 / power)
        assert abs(true - ours) <= total.error ** (1 / power) * (1 + 1e-9) + 100 * scale


@pytest.mark.parametrize("rows", [X, X.astype(float) + 1e6, X[:, :2], np.tile(X[:30], (1500, 1))])
def test_the_error_is_exactly_what_one_center_leaves_out(rows):
    halves = [filled(half, 64, 7) for half in np.split(rows, 2)]
    coreset = halves[0].merge(halves[1])
    assert len(coreset.points) <= 64
    true = cost(rows, rows[:1])
    assert cost(coreset.points, rows[:1], coreset.weights) + coreset.error == pytest.approx(true)


def test_copies_are_kept_exactly():
    coreset = filled(np.tile(X[:30], (1000, 1)), 64, 3)
    assert coreset.error == 0
    for row in X[:30]:
        assert coreset.weights[(coreset.points == row).all(axis=1)].sum() == 1000


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_means_beat_a_sample_and_come_near_a_fit_in_memory(metric):
    best = kswap.cluster(X, 40, metric=metric)
    coreset = filled(X[np.argsort(best.labels)], 320, 9, metric=metric)
    assert coreset.weights.sum() == pytest.approx(len(X))
    found = kswap.cluster(coreset.points, 40, weights=coreset.weights, metric=metric)
    true = cost(X, found.centers, metric=metric)
    sampled = cost(X, kswap.cluster(X[:320], 40, metric=metric).centers, metric=metric)
    assert true - best.cost < 0.2 * (sampled - best.cost)
    assert abs(true**0.5 - found.cost**0.5) <= coreset.error**0.5
    if metric == "cosine":
        assert np.linalg.norm(coreset.points, axis=1) == pytest.approx(1)


def test_opposite_directions_in_one_cell_leave_a_point_with_weight():
    coreset = Coreset(1, "means", metric="cosine").add([[1, 0], [-2, 0]])
    assert coreset.weights == pytest.approx([2])
    assert np.linalg.norm(coreset.points) == pytest.approx(1)
    assert coreset.error >= 2 - 1e-9


def test_batches_threads_and_pickles_make_no_difference():
    whole = filled(X, 100, 1, n_jobs=1)
    parts = pickle.loads(pickle.dumps(filled(X[:23_456], 100, 300, n_jobs=2))).add(X[23_456:])
    assert parts.construction == "means"
    assert np.array_equal(parts.points, whole.points)
    assert parts.error == whole.error


@pytest.mark.parametrize("convert", [np.float16, np.int8, csr_array])
def test_narrow_and_sparse_rows_count_as_their_values(convert):
    rows = np.rint(X[:2000])
    found = Coreset(50, "means", random_state=0).add(convert(rows))
    assert np.array_equal(found.points, filled(rows, 50, 1).points)


def test_a_refused_batch_changes_nothing():
    coreset, spoiled = filled(X[:100], 10, 1), X.copy()
    spoiled[40_000, 3] = np.nan
    with pytest.raises(ValueError, match="NaN in row 40000"):
        coreset.add(spoiled)
    assert coreset.weights.sum() == 100
    with pytest.raises(ValueError, match='"pairs", "means" or None'):
        Coreset(10, "mean")
    with pytest.raises(ValueError, match="pairs"):
        Coreset(10**6, "means").add(csr_array((10**6, 10**8), dtype=np.float32))


def test_the_default_is_pairs_and_says_once_where_means_are_better():
    with pytest.warns(UserWarning, match='construction="means"') as caught:
        default = filled(X[:900], 20, 3, None)
    assert len(caught) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.array_equal(default.points, filled(X[:900], 20, 3, "pairs").points)
        filled(X[:900, :8], 20, 3, None)


@pytest.mark.parametrize("estimator", [kswap.KMeans, kswap.KMedians])
def test_a_stream_of_many_columns_is_bounded_and_near_a_fit(estimator):
    model, sizes = estimator(20, random_state=0), []
    for batch in np.split(X, 15) * 2:
        sizes.append(len(pickle.dumps(model.partial_fit(batch))))
    assert max(sizes[15:]) <= 1.05 * max(sizes[:15]) < 0.7 * X.nbytes
    assert model.score(X) >= 1.01 * estimator(20).fit(X).score(X)
    assert np.array_equal(model.labels_, model.predict(X[-3000:]))
    assert len(pickle.dumps(model)) < sizes[-1] - X[:2000].nbytes


def test_a_first_batch_that_waits_is_stored_and_read_like_any_other():
    model = kswap.KMeans(3, metric="cosine", random_state=0).partial_fit(X[:2])
    twin = pickle.loads(pickle.dumps(model.set_params(n_clusters=5).partial_fit(X[2:500])))
    assert twin.cluster_centers_.shape == (5, 80)
    assert np.array_equal(twin.transform(X[:9]), model.transform(X[:9]))
    assert twin.inertia_ == pytest.approx(cost(X[2:500], twin.cluster_centers_, metric="cosine"))
    with pytest.warns(UserWarning, match="only 2 distinct"):
        kswap.KMeans(3).partial_fit(X[:2]).predict(X[:1])


def test_dask_merges_means_in_a_tree_whatever_its_scheduler():
    blocks = da.from_array(X, chunks=(1000, -1))
    found = kswap.dask.cluster(blocks, 20, coreset_size=160, random_state=0)
    with dask.config.set(scheduler="synchronous"):
        serial = kswap.dask.cluster(blocks, 20, coreset_size=160, random_state=0, n_jobs=1)
    assert np.array_equal(found.centers, serial.centers)
    assert found.cost == pytest.approx(cost(X, found.centers))
    assert found.cost <= 1.005 * kswap.cluster(X, 20).cost
    assert np.array_equal(found.loads, np.bincount(found.labels.compute()))


def test_a_callback_hears_only_costs_that_some_centers_reach():
    heard = []
    found = kswap.batches.cluster(X, 20, callback=lambda progress: heard.append(progress.cost))
    assert heard == sorted(heard, reverse=True)
    assert heard[0] > heard[-1] == pytest.approx(found.cost)
