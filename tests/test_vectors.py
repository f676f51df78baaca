"""Embeddings and text: many dimensions, sparse and narrow rows, and the cosine."""

import pickle
import sys

import dask.array as da
import ml_dtypes
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.preprocessing import normalize

import kswap
import oracles
from strategies import METRICS, clouds, powers, seeds, weightings

NARROW = [np.float16, ml_dtypes.bfloat16, np.int8, np.uint8]
pytestmark = pytest.mark.filterwarnings("ignore:X has only")


def documents(rows, dim, topics, seed=0):
    """Counts of words, some of which each topic favours, and the topics."""
    random = np.random.default_rng(seed)
    labels, favours = np.arange(rows) % topics, random.dirichlet(np.full(dim, 0.1), topics)
    return np.array([random.multinomial(30, favours[label]) for label in labels]), labels


def check(X, found, metric="euclidean", power=2, weights=None):
    costs = cdist(X, found.centers, metric) ** (power if metric == "euclidean" else 1)
    weights = np.ones(len(X)) if weights is None else weights
    noise = 1e-14 * (metric == "cosine")
    assert found.cost == pytest.approx(weights @ costs.min(axis=1), 1e-9, noise * weights.sum())
    own = costs[np.arange(len(X)), np.asarray(found.labels)]
    assert (own <= costs.min(axis=1) * (1 + 1e-9) + noise).all()
    if metric == "cosine":
        assert np.linalg.norm(found.centers, axis=1) == pytest.approx(1, abs=1e-12)


def untidy(X, random):
    """The same matrix with unsorted and repeated 64-bit indices, and stored zeros."""
    rows, columns = np.nonzero((X != 0) | (random.random(X.shape) < 0.05))
    rows, columns, halves = np.tile(rows, 2), np.tile(columns, 2), np.tile(X[rows, columns] / 2, 2)
    order = np.lexsort((random.random(len(rows)), rows))
    matrix = sparse.csr_matrix(X.shape, dtype=X.dtype)
    matrix.data, matrix.indices = halves[order], columns[order].astype(np.int64)
    matrix.indptr = np.searchsorted(rows[order], np.arange(len(X) + 1)).astype(np.int64)
    return matrix


@given(st.data(), clouds((1, 90), (60, 90)), seeds, powers, st.booleans(), st.booleans())
def test_costs_and_labels_are_exact(data, X, seed, power, thin, cosine):
    random = np.random.default_rng(seed)
    X = X * (random.random(X.shape) < 0.2) if thin else X
    k, weights = data.draw(st.integers(1, min(len(X), 20))), data.draw(weightings(len(X)))
    options = {"metric": "cosine"} if cosine and X.any(axis=1).all() else {"power": power}
    effort = data.draw(st.sampled_from([0, 1, 1, 4]))
    rows = untidy(X, random) if thin else X
    before = pickle.dumps(rows)
    found = kswap.cluster(rows, k, weights=weights, effort=effort, random_state=seed, **options)
    check(X, found, weights=weights, **options)
    assert pickle.dumps(rows) == before
    again = kswap.cluster(rows, k, weights=weights, init=found, random_state=seed, **options)
    assert again.cost <= found.cost * (1 + 1e-12)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_topics_are_found_with_the_same_bits_on_any_threads(form, metric):
    X, topics = documents(3000, 400, 12)
    one, *others = (
        kswap.cluster(form(X), 12, metric=metric, random_state=0, n_jobs=n) for n in (1, 2, 3)
    )
    assert len(set(zip(one.labels, topics, strict=True))) <= 16
    assert all(np.array_equal(one.centers, other.centers) for other in others)


def test_it_beats_restarts_and_gains_from_effort(random):
    X = normalize(random.normal(size=(2000, 80)) * np.linspace(1, 0.2, 80))
    costs = [kswap.cluster(X, 30, effort=effort, random_state=0).cost for effort in (0.1, 1, 20)]
    assert costs[2] < costs[1] < min(costs[0], KMeans(30, n_init=5, random_state=0).fit(X).inertia_)


def test_a_sample_keeps_the_outliers(random):
    X = random.normal(size=(6000, 70))
    X[[7, 4000], [0, 1]] = 300
    found = kswap.cluster(X, 6, coreset_size=500, random_state=0)
    check(X, found)
    assert np.bincount(found.labels)[found.labels[[7, 4000]]].tolist() == [1, 1]


@pytest.mark.parametrize("dim", [2, 100])
def test_cosine_matches_brute_force_and_ignores_length(dim, random):
    X = random.normal(size=(9, dim))
    sides = (np.arange(256)[:, None] >> np.arange(9)) & 1
    sums = [np.linalg.norm(side @ normalize(X), axis=1) for side in (sides, 1 - sides)]
    X = X * 10.0 ** random.integers(-200, 100, (9, 1))
    fits = [kswap.cluster(X, 2, metric="cosine", effort=30, random_state=s) for s in range(5)]
    assert min(fit.cost for fit in fits) == pytest.approx(9 - sum(sums).max())


@pytest.mark.parametrize("dtype", NARROW)
@pytest.mark.parametrize("dim", [3, 20, 100])
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_narrow_rows_give_exact_values(dtype, dim, metric, random, tmp_path):
    X = np.memmap(tmp_path / "rows", dtype, "w+", shape=(6000, dim))
    X[:] = random.uniform(1, 120, X.shape).astype(dtype)
    found = kswap.cluster(X, 5, metric=metric)
    check(X.astype(float), found, metric)
    for model in (kswap.KMeans(3, metric=metric), kswap.KMedoids(3, metric=metric)):
        expected = cdist(X[:99].astype(float), model.fit(X[:99]).cluster_centers_, metric)
        assert model.transform(X[:99]) == pytest.approx(expected, rel=1e-6, abs=1e-14)
        assert np.array_equal(model.predict(X[:99]), model.labels_)


@given(clouds((1, 70), (1, 90)), seeds, st.booleans())
def test_transform_and_predict_give_exact_values(X, seed, thin):
    random = np.random.default_rng(seed)
    X = X * (random.random(X.shape) < 0.3) if thin else X
    centers = X[random.integers(0, len(X), 20)] * random.choice([1, 1, 1 + 1e-6, -3], (20, 1))
    model, expected = kswap.KMeans.from_centers(centers), cdist(X, centers)
    rows = untidy(X, random) if thin else X
    tolerance = 1e-6 if X.dtype == np.float32 else 1e-10
    assert np.allclose(model.transform(rows), expected, rtol=tolerance, atol=0)
    assert np.allclose(expected[range(len(X)), model.predict(rows)], expected.min(1), 1e-10, 0)


@given(clouds((2, 40), (28, 50), extreme=False), seeds, st.sampled_from(METRICS[:5]), st.booleans())
def test_medoids_of_long_and_sparse_rows(X, seed, metric, thin):
    random = np.random.default_rng(seed)
    X = X * (random.random(X.shape) < 0.3) if thin else X + random.choice([0, 1e4]).astype(X.dtype)
    X[:, 0] += metric == "cosine" and ~X.any(axis=1)
    table = oracles.metric_table(X, X, metric)
    problem = kswap.Problem.from_points(untidy(X, random) if thin else X, metric=metric)
    found = kswap.solve(problem, 2, gap=0, random_state=seed)
    optimum = oracles.site_optimum(table, np.zeros(len(X)), (2, 2))
    assert found.cost == pytest.approx(optimum, rel=1e-9, abs=1e-13)
    assert np.array_equal(found.centers, X[found.sites])


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_every_way_in(form, metric):
    X, _ = documents(2400, 120, 4)
    rows, options = form(X), {"metric": metric, "random_state": 0}
    best, streamed = kswap.cluster(rows, 4, **options), kswap.KMeans(4, **options)
    halves = [kswap.Coreset(200, **options) for _ in range(2)]
    for start in range(0, 2400, 300):
        streamed = pickle.loads(pickle.dumps(streamed.partial_fit(rows[start : start + 300])))
        halves[start % 600 > 0].add(rows[start : start + 300])
    coreset = pickle.loads(pickle.dumps(halves[0].merge(halves[1])))
    assert sparse.issparse(coreset.points) == sparse.issparse(rows)
    assert coreset.points.shape == (200, 120)
    assert coreset.weights.sum() == pytest.approx(2400)
    summary = kswap.cluster(coreset.points, 4, weights=coreset.weights, **options)
    for model in (streamed, kswap.KMeans.from_centers(summary.centers, metric=metric)):
        assert -model.score(rows) <= 1.06 * best.cost
    blocks = da.from_array(X, chunks=(500, 120)).map_blocks(form, meta=form(X[:0]))
    for found in (
        kswap.sweep(rows, [2, 3, 4], **options)[-1],
        kswap.cluster_many([rows], 4, **options)[0],
        kswap.dask.cluster(blocks, 4, coreset_size=100, **options),
    ):
        check(X, found, metric)
        assert found.cost <= 1.001 * best.cost


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_sparse_rows_are_never_made_dense(python):
    """As a dense array, these would take 8 GB."""
    peak = python("""
        import numpy as np, kswap
        from scipy import sparse
        columns = np.random.default_rng(0).integers(0, 200_000, 50_000)
        X = sparse.csr_array((np.ones(50_000), columns, np.arange(0, 50_001, 10)), (5000, 200_000))
        for model in (kswap.KMeans(3), kswap.KMedians(3), kswap.KMedoids(3, effort=0)):
            assert (model.fit(X).predict(X) == model.labels_).all() and model.transform(X).any()
        copies = X[np.arange(100_000) % 4]
        assert kswap.cluster(copies, 6).cost == kswap.cluster(copies, 4, power=1).cost == 0
        kswap.KMeans(3, metric="cosine", coreset_size=100).partial_fit(X)
        print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
    """)
    assert int(peak) * 1024 < 1e9


@pytest.mark.parametrize("ending", [{"time_limit": 0}, {"callback": lambda _: True}])
def test_a_stopped_search_has_k_exact_centers(ending):
    X, _ = documents(3000, 400, 12)
    found = kswap.cluster(sparse.csr_array(X), 12, **ending)
    check(X, found)
    assert (found.k, found.stop_reason) == (12, next(iter(ending)))


HOLE = np.array([[1.0, 0], [0, 0], [0, 1]])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X: kswap.cluster(X, 1, metric="cosine"), "X is all zero in row 1"),
        (lambda X: kswap.Coreset(9, metric="cosine").add(X), "all zero in row 1"),
        (lambda X: kswap.KMeans(2, metric="cosine").fit(np.eye(2)).score(X), "zero in row 1"),
        (lambda X: kswap.KMeans.from_centers(X, metric="cosine"), "centers is all zero in row 1"),
        (lambda X: kswap.cluster(np.eye(3, 2) + 1, 3, metric="cosine", init=X), "init is all zero"),
        (lambda X: kswap.cluster(X * np.array([[1], [1], [np.inf]]), 1), "in row 2"),
        (lambda X: kswap.cluster(X, 1, metric="cosine", gap=0.1), "gap is not available"),
        (lambda X: kswap.cluster(X, 1, metric="cosine", power=1), "takes no power"),
        (lambda X: kswap.cluster(X, 1, metric="l1"), "metric must be"),
        (lambda X: kswap.Coreset(9, metric="cosine").merge(kswap.Coreset(9).add(X)), "metric"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_bad_input_is_named(call, message, form):
    with pytest.raises(ValueError, match=message):
        call(form(HOLE))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rows_that_threads_sort_give_the_fit_of_tidy_ones(dtype):
    X = documents(6000, 300, 4)[0].astype(dtype)
    X[::7] = 0
    rows = untidy(X, np.random.default_rng(0))
    tidy = rows.copy()
    tidy.sum_duplicates()
    found = kswap.cluster(rows, 4, random_state=0, n_jobs=3)
    assert np.array_equal(found.centers, kswap.cluster(tidy, 4, random_state=0).centers)
    check(X.astype(float), found)
