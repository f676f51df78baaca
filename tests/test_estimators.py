"""The estimators as scikit-learn's users meet them."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import kswap
import oracles

ESTIMATORS = [kswap.KMeans, kswap.KMedians, kswap.KMedoids]
each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS)
X, TRUTH = oracles.grid_blobs(2, 30)


def expected_failures(model):
    """docs/migrating.md lists the same."""
    failures = {"check_sample_weight_equivalence_on_dense_data": "a weight changes the draws"}
    failures["check_sample_weight_equivalence_on_sparse_data"] = "the same"
    if getattr(model, "metric", None) == "precomputed":
        failures["check_clustering"] = "it passes points where distances belong"
        failures["check_estimators_nan_inf"] = "inf means that a medoid cannot serve"
    return failures


@pytest.mark.filterwarnings("ignore:X has only")
@parametrize_with_checks(
    [*(estimator() for estimator in ESTIMATORS), kswap.KMedoids(metric="precomputed")],
    expected_failed_checks=expected_failures,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@each_estimator
def test_pipeline_and_grid_search(estimator):
    pipeline = make_pipeline(StandardScaler(), estimator(random_state=0))
    name = f"{estimator.__name__.lower()}__n_clusters"
    shuffled = np.random.default_rng(0).permutation(X)
    assert GridSearchCV(pipeline, {name: [2, 4]}, cv=2).fit(shuffled).best_params_ == {name: 4}


@each_estimator
def test_feature_names(estimator):
    frame = pd.DataFrame(X, columns=["a", "b"])
    model = estimator(2).set_output(transform="pandas").fit(frame)
    assert list(model.feature_names_in_) == ["a", "b"]
    assert list(model.transform(frame)) == [f"{estimator.__name__.lower()}{i}" for i in (0, 1)]
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame[["b", "a"]])
    assert not hasattr(model.fit(X), "feature_names_in_")


@each_estimator
@pytest.mark.parametrize(
    "ending", [{}, {"time_limit": 0}, {"effort": 0}, {"callback": lambda _: True}]
)
def test_labels_equal_predict_despite_ties(estimator, ending):
    grid = np.array(list(itertools.product(range(6), repeat=2)))
    for seed, dtype in itertools.product(range(10), [int, np.float32]):
        model = estimator(5, random_state=seed, **ending).fit(grid.astype(dtype))
        assert np.array_equal(model.labels_, model.predict(grid))


@each_estimator
@pytest.mark.parametrize(("fitted", "asked"), [(np.float32, np.float64), (np.float64, np.float32)])
def test_precisions_mix(estimator, fitted, asked):
    model = estimator(4).fit(X.astype(fitted))
    assert model.cluster_centers_.dtype == fitted
    assert np.array_equal(model.predict(X.astype(asked)), model.labels_)


@each_estimator
def test_transform_and_score_far_from_the_origin(estimator, random):
    far, weights = X + 1e9, random.uniform(size=len(X))
    model = estimator(4).fit(far, sample_weight=weights)
    cost = oracles.cost(far, model.cluster_centers_, getattr(model, "power", 2), weights)
    assert model.transform(far) == pytest.approx(oracles.distances(far, model.cluster_centers_))
    assert -model.score(far, sample_weight=weights) == pytest.approx(cost)
    assert model.inertia_ == pytest.approx(cost)


def test_inertia_is_on_all_rows(random):
    points = random.normal(size=(200_000, 2)).astype(np.float32)
    model = kswap.KMeans(6, coreset_size=500).fit(points)
    assert model.inertia_ == pytest.approx(oracles.cost(points, model.cluster_centers_), rel=1e-11)


@pytest.mark.parametrize(
    "arguments",
    [
        {"n_init": 10, "init": "k-means++", "max_iter": 100, "tol": 1e-3},
        {"n_init": "auto", "init": "random", "tol": 0, "algorithm": "elkan", "copy_x": False},
        {"init": TRUTH, "max_iter": 1, "verbose": 0},
        {"init": lambda X, k, random_state: X[random_state.permutation(len(X))[:k]]},
    ],
)
def test_arguments_of_scikit_learn(arguments):
    model = kswap.KMeans(4, random_state=0, **arguments).fit(X)
    assert oracles.one_center_each(model.cluster_centers_, TRUTH)
    assert 1 <= model.n_iter_ <= model.max_iter


def test_n_init_multiplies_effort(random):
    points = random.uniform(size=(1000, 2))
    model = kswap.KMeans(40, n_init=3, effort=2, random_state=0).fit(points)
    assert model.inertia_ == kswap.cluster(points, 40, effort=6, random_state=0).cost


@pytest.mark.parametrize(
    "bad", [{"init": "kmeans"}, {"n_init": 0}, {"max_iter": 0}, {"tol": -1}, {"algorithm": "x"}]
)
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        kswap.KMeans(2, **bad).fit(X)


@each_estimator
def test_a_model_carries_on_in_another_process(estimator, tmp_path, python):
    model = estimator(4).fit(X)
    (tmp_path / "model").write_bytes(pickle.dumps((model, X)))
    script = "import pickle; m, X = pickle.load(open('model', 'rb')); print(m.predict(X).tolist())"
    assert python(script) == str(model.labels_.tolist())


def test_precomputed_medoids(random):
    points, new = random.normal(size=(30, 2)), random.normal(size=(4, 2))
    model = kswap.KMedoids(3, metric="precomputed", random_state=0).fit(
        oracles.distances(points, points)
    )
    direct = kswap.KMedoids(3, random_state=0).fit(points)
    assert np.array_equal(model.medoid_indices_, direct.medoid_indices_)
    assert np.array_equal(model.predict(oracles.distances(new, points)), direct.predict(new))
    with pytest.raises(ValueError, match="29 features"):
        model.predict(np.ones((4, 29)))
    with pytest.raises(ValueError, match="must be square"):
        model.fit(np.ones((30, 29)))


@pytest.mark.parametrize(
    "metric",
    [
        "manhattan",
        "cosine",
        "canberra",
        "mahalanobis",
        "seuclidean",
        lambda a, b: np.maximum(a - b, 0).sum(),
    ],
)
def test_medoids_under_any_metric(metric, random):
    points = random.uniform(1, 2, (40, 3))
    model = kswap.KMedoids(3, metric=metric).fit(points)
    table = model.transform(points)
    assert np.array_equal(model.cluster_centers_, points[model.medoid_indices_])
    assert np.array_equal(model.predict(points[:5]), model.labels_[:5])
    assert np.array_equal(table.argmin(axis=1), model.labels_)
    assert table.min(axis=1).sum() == pytest.approx(model.inertia_)
    if metric not in ("mahalanobis", "seuclidean"):
        assert table == pytest.approx(oracles.metric_table(points, model.cluster_centers_, metric))


def test_a_matrix_too_large_is_refused():
    with pytest.raises(ValueError, match=r"20,001 rows; the limit is 20,000.*euclidean"):
        kswap.KMedoids(metric="canberra").fit(np.ones((20_001, 2)))
    with pytest.raises(ValueError, match="metric"):
        kswap.KMedoids(2, metric="euclidian").fit(X)


def test_labels_where_squares_underflow():
    tiny = np.array([[5e-324], [-5e-324], [1e-200]])
    model = kswap.KMeans(3).fit(tiny)
    assert sorted(model.labels_) == [0, 1, 2]
    assert np.array_equal(model.predict(tiny), model.labels_)


METRICS = """euclidean sqeuclidean manhattan chebyshev cosine haversine braycurtis canberra
correlation dice hamming jaccard mahalanobis minkowski nan_euclidean rogerstanimoto russellrao
seuclidean sokalsneath yule""".split()  # noqa: SIM905


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("metric", [*METRICS, lambda a, b: 1 + abs(a - 2 * b).sum()])
@settings(max_examples=settings().max_examples // 10)
@given(
    st.integers(0, 2**32 - 1), st.sampled_from([np.float32, np.float64]), st.sampled_from([0, 1])
)
def test_labels_equal_predict_for_every_metric(metric, seed, dtype, effort):
    rows = np.random.default_rng(seed).integers(0, 3, (40, 2 if metric == "haversine" else 5))
    rows = np.where(np.arange(rows.shape[1]) == rows[:, :1], 0.3, rows / 10).astype(dtype)
    model = kswap.KMedoids(4, metric=metric, effort=effort, random_state=seed).fit(rows)
    assert np.array_equal(model.labels_, model.predict(rows))
    assert model.inertia_ == pytest.approx(model.transform(rows).min(axis=1).sum(), rel=1e-5)


def test_a_callable_metric_is_given_nan():
    rows = np.array([[0, np.nan], [1, 5], [np.nan, 5], [50, 90], [51, np.nan]])
    model = kswap.KMedoids(2, metric=lambda a, b: np.nan_to_num(abs(a - b), nan=9).sum()).fit(rows)
    assert (model.medoid_indices_.tolist(), model.predict(rows).tolist()) == (
        [1, 3],
        [0, 0, 0, 1, 1],
    )


@each_estimator
@pytest.mark.parametrize(
    "spoiler", [{"n_clusters": 999}, {"callback": lambda _: 1 / 0}, {"power": 0}, {"metric": "?"}]
)
def test_a_refit_that_raises_changes_nothing(estimator, spoiler):
    frame = pd.DataFrame(X, columns=["a", "b"])
    model = estimator(4).fit(frame)
    before = model.labels_, model.score(frame)
    model.set_params(**{name: spoiler[name] for name in spoiler.keys() & model.get_params().keys()})
    rows = np.c_[X, X]
    rows[5] = 1 if spoiler.keys() <= model.get_params().keys() else np.nan
    with pytest.raises((ValueError, ZeroDivisionError)):
        model.fit(rows)
    assert np.array_equal(model.predict(frame), before[0])
    assert model.score(frame) == before[1]


def test_a_first_batch_that_raises_leaves_no_trace():
    model = kswap.KMeans(2)
    with pytest.raises(ValueError, match="NaN"):
        model.partial_fit([[np.nan]])
    assert vars(model) == vars(kswap.KMeans(2))


@each_estimator
def test_weights_by_position(estimator):
    rows, weights = [[0], [10], [11], [30]], [9, 9, 9, 0]
    labels = estimator(2).fit_predict(rows, None, weights)
    assert labels[0] != labels[1] == labels[3]
    assert estimator(2).fit_transform(rows, None, weights)[0].min() == 0


@pytest.mark.parametrize("estimator", [kswap.KMeans, kswap.KMedians])
def test_from_centers(estimator):
    fitted = estimator(4).fit(X)
    model = pickle.loads(pickle.dumps(estimator.from_centers(fitted.cluster_centers_)))
    assert np.array_equal(model.predict(X), fitted.labels_)
    assert np.array_equal(model.transform(X), fitted.transform(X))
    assert model.score(X) == fitted.score(X)
    named = estimator.from_centers(pd.DataFrame(TRUTH, columns=["a", "b"]), random_state=1)
    assert (list(named.feature_names_in_), named.random_state) == (["a", "b"], 1)
    for centers, message in [([[np.nan]], "centers contains NaN"), ([1, 2], "two-dimensional")]:
        with pytest.raises(ValueError, match=message):
            estimator.from_centers(centers)


def test_parameters_that_do_not_do_what_they_seem_to_are_warned_of():
    rows = np.array([[0.0, 1], [1, 0]])
    with pytest.warns(UserWarning, match="KMeans.from_centers"):
        kswap.KMeans(2, init=rows, max_iter=1).fit(rows)
    with pytest.warns(UserWarning, match="metric_params has no effect"):
        kswap.KMedoids(2, metric="precomputed", metric_params={"p": 3}).fit(rows)


@pytest.mark.parametrize(
    "fit",
    [
        kswap.KMeans(3).fit,
        kswap.KMedians(3).fit,
        kswap.KMedoids(3).fit,
        kswap.KMeans(3).partial_fit,
    ],
)
def test_too_few_distinct_points_give_scikit_learns_warning(fit):
    with pytest.warns(ConvergenceWarning, match="only 2 distinct points"):
        fit([[0], [0], [1], [1]])


@pytest.mark.parametrize("batches", [0, 2])
def test_labels_can_be_deleted_and_the_stream_goes_on(batches, random):
    first, *rest, last = random.normal(size=(batches + 2, 50, 2))
    model, twin = (kswap.KMeans(3, random_state=0).fit(first) for _ in range(2))
    for batch in rest:
        model.partial_fit(batch), twin.partial_fit(batch)
    del model.labels_
    assert not hasattr(model, "labels_")
    with pytest.raises(AttributeError):
        del model.labels_
    assert np.array_equal(model.cluster_centers_, twin.cluster_centers_)
    assert np.array_equal(model.partial_fit(last).labels_, twin.partial_fit(last).labels_)
