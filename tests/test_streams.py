"""Coresets, and partial_fit on top of them."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

import kswap
import oracles
from kswap import Coreset
from strategies import clouds, powers, seeds, weightings

each_estimator = pytest.mark.parametrize("estimator", [kswap.KMeans, kswap.KMedians])


def filled(X, size, batches, **options):
    coreset = Coreset(size, random_state=0, **options)
    for batch in np.array_split(X, batches):
        coreset.add(batch)
    return coreset


@given(clouds(rows=(1, 600)), st.integers(2, 40), powers, seeds, st.data())
def test_weight_mean_and_variance_are_kept(X, size, power, seed, data):
    weights = data.draw(weightings(len(X)))
    weights = np.ones(len(X)) if weights is None else weights
    halves = [Coreset(size, power=power, random_state=seed) for _ in range(2)]
    for index, rows in enumerate(np.array_split(np.arange(len(X)), data.draw(st.integers(1, 30)))):
        halves[index % 2].add(X[rows], weights[rows])
    coreset, X = halves[0].merge(halves[1]), X.astype(float)
    assert len(coreset.points) <= size
    assert coreset.weights.min() > 0
    assert coreset.weights.sum() == pytest.approx(weights.sum())
    for center in (np.average(X, axis=0, weights=weights), X[0]):
        rounding = 1e-13 * np.abs(X).max() * weights.sum() ** 0.5
        ours, true = (
            oracles.cost(coreset.points, [center], 2, coreset.weights),
            oracles.cost(X, [center], 2, weights),
        )
        assert ours**0.5 == pytest.approx(true**0.5, rel=1e-6, abs=rounding)


@pytest.mark.parametrize("power", [1, 2, 3])
def test_costs_are_close_with_outliers(power, random):
    X = random.standard_t(2, (40_000, 3))
    coreset = filled(X, 2000, 50, power=power)
    for centers in (X[:10], kswap.cluster(X, 10, power=power).centers):
        ours = oracles.cost(coreset.points, centers, power, coreset.weights)
        assert ours == pytest.approx(oracles.cost(X, centers, power), rel=0.04)


@given(clouds(rows=(1, 400), extreme=False), st.integers(2, 30), powers, seeds)
def test_the_error_bounds_the_change_of_any_cost(X, size, power, seed):
    random, X = np.random.default_rng(seed), X.astype(float)
    weights = random.integers(1, 4, len(X)) * 1.0
    halves = [Coreset(size, power=power, random_state=seed) for _ in range(2)]
    for index, rows in enumerate(np.array_split(np.arange(len(X)), 1 + seed % 20)):
        halves[index % 2].add(X[rows], weights[rows])
    coreset = pickle.loads(pickle.dumps(halves[0])).merge(halves[1])
    for centers in (coreset.points, X, X[:3], random.normal(size=(5, X.shape[1]))):
        ours = oracles.cost(coreset.points, centers, power, coreset.weights) ** (1 / power)
        true = oracles.cost(X, centers, power, weights) ** (1 / power)
        assert abs(ours - true) <= coreset.error ** (1 / power) + 1e-9 * (true + abs(X).max())


def test_the_error_is_small_or_unknown(random):
    X = random.normal(size=(5000, 2))
    assert Coreset(9).add(X[:9]).error == 0
    assert 0 < filled(X, 1000, 5).error < 0.05 * oracles.cost(X, [[0, 0]])
    assert Coreset(9).add(csr_array(X)).error is None


def test_memory_is_bounded(random):
    coreset, sizes = Coreset(50), []
    for _ in range(1500):
        sizes.append(len(pickle.dumps(coreset.add(random.normal(size=(37, 2))))))
    assert max(sizes) < 12 * 50 * 3 * 8 + 3000


def test_points_of_no_weight_are_dropped():
    coreset = Coreset(2).add([[0], [4], [900]], [1, 1, 0])
    assert sorted(kswap.cluster(coreset.points, 2, weights=coreset.weights).centers.ravel()) == [
        0,
        4,
    ]


def test_nothing_adds_nothing(random):
    coreset = filled(random.normal(size=(500, 2)), 20, 3)
    before = coreset.points
    coreset.merge(Coreset(5, power=1)).add(np.empty((0, 2))).add([]).add(
        np.ones((999, 2)), np.zeros(999)
    )
    assert np.array_equal(coreset.points, before)
    assert Coreset(5).points.size == Coreset(5).weights.size == 0
    assert Coreset(20).merge(coreset).weights.sum() == pytest.approx(500)


def test_a_batch_is_copied_and_a_merged_coreset_is_left_alone(random):
    batch = random.normal(size=(10, 2))
    other, kept = Coreset(10).add(batch), batch.copy()
    batch[:] = 0
    filled(random.normal(size=(500, 2)), 10, 3).merge(other).add(batch)
    assert np.array_equal(other.points, kept)


def test_a_refused_batch_changes_nothing(random):
    coreset = filled(random.normal(size=(500, 2)), 20, 3)
    before = pickle.dumps(coreset)
    for call, message in [
        (lambda: coreset.add([[1, 2], [np.nan, 0]]), "NaN in row 1"),
        (lambda: coreset.add(np.full((999, 2), np.inf)), "infinity in row 0"),
        (lambda: coreset.add([[1, 2, 3]]), "3 columns"),
        (lambda: coreset.add([[1, 2]], [-1]), "weights"),
        (lambda: coreset.merge(Coreset(5, power=1).add([[1, 2]])), "power 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert pickle.dumps(coreset) == before


def test_a_half_filled_coreset_carries_on_in_another_process(random, tmp_path, python):
    X = random.normal(size=(3000, 2))
    coreset = filled(X[:1700], 40, 17)
    (tmp_path / "state").write_bytes(pickle.dumps((coreset, X)))
    assert len(coreset.points) <= 40  # Looking must not change what comes next.
    script = (
        "import pickle; c, X = pickle.load(open('state', 'rb')); print(c.add(X).points.tolist())"
    )
    assert python(script) == str(coreset.add(X).points.tolist())


@each_estimator
def test_a_sorted_stream_finds_every_cluster(estimator):
    X, truth = oracles.grid_blobs(5, 1200)
    model = estimator(25, random_state=0).partial_fit(X[:0]).partial_fit(X[:3])
    assert model.cluster_centers_.shape == (25, 2)
    for batch in np.array_split(X[3:], 30):
        model = pickle.loads(pickle.dumps(model)).partial_fit(batch).partial_fit(batch[:0])
    assert oracles.one_center_each(model.cluster_centers_, truth)
    assert np.array_equal(model.labels_, model.predict(batch))
    assert model.inertia_ == -model.score(batch)


@each_estimator
def test_a_calm_stream_keeps_up_with_a_fit_and_sees_a_late_cluster(estimator, random):
    X, truth = oracles.grid_blobs(3, 2000)
    X, heard = random.permutation(X).astype(np.float32), []
    model = estimator(9, random_state=0, callback=heard.append)
    for batch in np.array_split(X, 120):
        heard.clear()
        model.partial_fit(batch)
        assert heard
    assert model.cluster_centers_.dtype == np.float32
    assert -model.score(X) <= 1.001 * estimator(9, random_state=0).fit(X).inertia_
    far = 1e3 * np.abs(truth).max() + X[:20]
    assert len(set(model.partial_fit(far).labels_) & set(model.predict(X))) == 0


def test_a_small_batch_moves_the_mean_at_once(random):
    X, model = random.normal(size=(3000, 2)), kswap.KMeans(1)
    for end in range(30, 3001, 30):
        model.partial_fit(X[end - 30 : end])
        assert model.cluster_centers_[0] == pytest.approx(X[:end].mean(axis=0), abs=1e-9)


def test_partial_fit_goes_on_from_fit_and_fit_starts_anew():
    model = kswap.KMeans(1).fit([[0], [2]], sample_weight=[1, 2]).partial_fit([[8]])
    assert model.cluster_centers_.item() == pytest.approx(3)
    assert model.fit([[5], [7]]).partial_fit([[9]]).cluster_centers_.item() == pytest.approx(7)


def test_partial_fit_refuses_a_gap():
    with pytest.raises(ValueError, match="gap needs all the data"):
        kswap.KMeans(1, gap=0.1).partial_fit([[0]])


def test_a_stream_that_hardly_grows_is_still_searched(random, monkeypatch):
    model = kswap.KMeans(3, random_state=0).partial_fit(random.random((20_000, 2)))
    search, searches = kswap._api._fit.fit_summary, []
    monkeypatch.setattr(
        kswap._api._fit, "fit_summary", lambda *given: searches.append(1) or search(*given)
    )
    for _ in range(50):
        assert len(model.partial_fit(random.random((2, 2))).labels_) == 2
    assert len(searches) == 2


@each_estimator
def test_centers_are_fitted_when_they_are_read(estimator, random, monkeypatch):
    X, truth = oracles.grid_blobs(3, 400)
    first, *later = np.array_split(X, 36)
    model, buffer = estimator(9, random_state=0).partial_fit(first), np.empty_like(first)
    with monkeypatch.context() as patch:
        patch.delattr(kswap._api._fit, "fit")
        patch.delattr(kswap._api._fit, "polish")
        for batch in later:
            buffer[:] = batch
            model.partial_fit(buffer)
        stored = pickle.dumps(model)
        assert not hasattr(model, "no_such_name_")
    buffer[:] = 0
    with pytest.raises(ValueError, match="NaN"):
        model.partial_fit(buffer * np.nan)
    model.set_params(n_clusters=2)
    assert np.array_equal(model.labels_, oracles.distances(batch, model.cluster_centers_).argmin(1))
    assert oracles.one_center_each(model.cluster_centers_, truth)
    assert model.inertia_ == -model.score(batch)
    assert np.array_equal(pickle.loads(stored).cluster_centers_, model.cluster_centers_)
    assert len(pickle.loads(stored).fit(X[:50]).labels_) == 50


def test_a_read_cannot_undo_a_batch_that_arrives_meanwhile(random, monkeypatch):
    X, fit = random.random((10, 2)), kswap._api._fit.polish
    model = kswap.KMeans(1).partial_fit(X.repeat(98, axis=0)).partial_fit(X)
    assert "cluster_centers_" in dir(model)
    with monkeypatch.context() as patch:
        patch.setattr(
            kswap._api._fit, "polish", lambda *given: model.partial_fit(X + 100) and fit(*given)
        )
        assert model.cluster_centers_[0] == pytest.approx(X.mean(axis=0))
    assert model.cluster_centers_[0] == pytest.approx(X.mean(axis=0) + 1)


def test_centers_that_are_set_replace_those_that_wait(random):
    model = kswap.KMeans(2).partial_fit(random.random((9, 2))).partial_fit(random.random((9, 2)))
    model.cluster_centers_ = np.eye(2)
    assert len(model.labels_) == 9
    assert model.predict([[0, 2], [2, 0]]).tolist() == [1, 0]


@pytest.mark.parametrize("first", ["fit", "partial_fit"])
def test_a_stream_keeps_its_metric_and_power(random, first):
    X = random.random((50, 2))
    for model, change in [
        (kswap.KMeans(2), {"metric": "cosine"}),
        (kswap.KMedians(2), {"power": 2}),
    ]:
        getattr(model, first)(X).set_params(**change)
        with pytest.raises(ValueError, match=r"summarised with .* cannot go on"):
            model.partial_fit(X)
        assert len(model.fit(X).partial_fit(X).labels_) == 50


def test_a_stream_warns_of_too_few_distinct_rows():
    model = kswap.KMeans(4)
    for batch in ([[0], [1]], [[0], [1]] * 5):
        with pytest.warns(UserWarning, match="only 2 distinct points"):
            model.partial_fit(batch)
