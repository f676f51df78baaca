"""Every search lowers the true cost, with missing values, outliers and fixed centers."""

import functools

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment

import kswap
import oracles
from kswap._search import forcing
from test_untidy import optimum, squares, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore:X has only")


def trimmed(X, centers, count):
    return np.sort(squares(X, centers).min(axis=1))[: len(X) - count].sum()


def excesses(cases):
    """Each case is the arguments of `cluster`. Infeasible ones must be refused."""
    found = []
    for seed, (X, k, weights, options) in enumerate(cases):
        least = optimum(X, k, weights, **options)
        arguments = {"weights": weights, "missing": "ignore", "random_state": seed, **options}
        fit = functools.partial(kswap.cluster, X, k, **arguments)
        if least == np.inf:
            with pytest.raises(ValueError, match="size_m"):
                fit()
            continue
        found.append((fit().cost + 1e-9) / (least + 1e-9) - 1)
    assert min(found) > -1e-6
    return np.array(found)


def test_fixed_centers_that_lie_close_together(random):
    assert kswap.cluster([[-80], [70], [90]], 3, fixed=[[0], [0.1]]).cost == 6600
    cases = []
    for _ in range(60):
        dim, count = random.integers(1, 3), random.integers(1, 3)
        fixed = random.normal(size=dim) + random.normal(0, 0.01, (count, dim))
        X = random.normal(0, 5, (random.integers(4, 8), dim))
        cases.append((X, count + random.integers(1, 3), np.ones(len(X)), {"fixed": fixed}))
    assert excesses(cases).max() < 1e-6


def test_weighted_outliers_are_a_knapsack(random):
    X, weights = [[0], [1], [2], [110], [-99]], [50, 50, 50, 1, 10]
    assert kswap.cluster(X, 1, weights=weights, outliers=10).cost == pytest.approx(11902.3, abs=0.1)
    cases = []
    for _ in range(100):
        X, weights = random.standard_t(2, (7, 2)), random.choice([1, 2, 3, 10, 30], 7)
        cases.append((X, random.integers(1, 3), weights, {"outliers": weights.sum() // 4}))
    assert excesses(cases).max() < 1e-6


def test_outliers_are_allowed_and_not_required(random):
    X = [[0], [1], [10], [11], [50]]
    assert kswap.cluster(X, 2, weights=[2] * 5, size_min=3, outliers=4).cost == 2
    cases = []
    for seed in range(60):
        X, weights = random.standard_t(2, (7, 2)), random.integers(1, 4, 7)
        X[1:, 1] = with_gaps(X, 0.3 * (seed % 2), seed)[1:, 1]
        sizes = {"size_min": random.integers(0, 7), "size_max": random.integers(7, 12)}
        cases.append((X, 2, weights, {"outliers": random.integers(1, 6), **sizes}))
    found = excesses(cases)
    assert np.mean(found > 1e-6) <= 0.05


def test_all_options_together(random):
    X, weights = with_gaps(random.standard_t(2, (58, 4))), random.uniform(0.5, 3, 58)
    options = {"size_min": 18, "size_max": 26, "outliers": 12, "missing": "ignore"}
    found = kswap.cluster(X, 4, weights=weights, **options)
    kept = found.labels >= 0
    assert ((found.loads >= 18) & (found.loads <= 26)).all()
    assert 0 < weights[~kept & ~np.isnan(X).all(axis=1)].sum() <= 12
    own = squares(X, found.centers)[kept, found.labels[kept]]
    assert found.cost == pytest.approx(weights[kept] @ own)
    assert found.reach == pytest.approx(own.max() ** 0.5)


def test_a_group_that_weighs_less_than_the_outliers():
    X, by = [[0], [1], [2], [3], [90], [91], [92], [5], [7]], [*"aaaaaaabb"]
    for k in (1, 2, 3):
        groups = kswap.cluster_groups(X, by, k, outliers=3)
        assert groups["a"].cost == optimum(np.array(X[:7], float), k, np.ones(7), 3)
        assert groups["b"].cost == 0
        assert (groups["b"].labels >= 0).sum() == min(k, 2)


@pytest.mark.parametrize("estimator", [kswap.KMeans, kswap.KMedians])
def test_a_model_from_centers_needs_the_reach(estimator):
    X, new = [[0], [1], [2], [10], [12], [500]], [[2], [5], [500]]
    model = estimator(2, outliers=1, random_state=0).fit(X)
    again = estimator.from_centers(model.cluster_centers_, outliers=1, reach=model.reach_)
    assert again.predict(new).tolist() == model.predict(new).tolist() == [model.labels_[0], -1, -1]
    unknown = estimator.from_centers(model.cluster_centers_, outliers=1)
    with pytest.raises(ValueError, match="reach"):
        unknown.predict(new)
    assert unknown.fit(X).reach_ == model.reach_
    assert estimator(2).fit(X).reach_ is None


@pytest.mark.parametrize("seed", range(24))
def test_outliers_never_lose_to_a_plain_fit_that_is_trimmed(seed):
    random = np.random.default_rng(seed)
    distinct = random.standard_t(2, (random.integers(10, 300), random.choice([1, 2, 8, 70])))
    X = distinct[random.zipf(1.3, 600) % len(distinct)]
    k, count = random.integers(1, 10), random.integers(1, 100)
    plain = kswap.cluster(X, k, random_state=seed)
    found = kswap.cluster(X, k, outliers=count, random_state=seed)
    assert found.cost <= trimmed(X, plain.centers, count) * (1 + 1e-9) + 1e-20
    assert found.cost == pytest.approx(trimmed(X, found.centers, count), rel=1e-9, abs=1e-20)


@pytest.mark.parametrize("dim", [8, 100])
def test_blobs_with_half_of_their_values(dim, random):
    truth = random.uniform(0, 30, (20, dim))
    X = with_gaps(random.normal(truth.repeat(100, axis=0)), 0.5)
    for seed in range(3):
        found = kswap.cluster(X, 20, missing="ignore", random_state=seed)
        assert found.cost <= squares(X, truth).min(axis=1).sum()


@pytest.mark.parametrize("method", ["regional-swaps", "crossed-swaps", "annealing"])
@pytest.mark.parametrize(
    ("k", "form"), [(12, np.asarray), (12, sparse.csr_array), (110, np.asarray)]
)
@pytest.mark.parametrize("with_init", [False, True])
def test_every_search_heeds_fixed_centers_and_outliers(method, k, form, with_init, random):
    X, truth = oracles.blobs(k, 30, 40, spread=0.5)
    X = np.vstack([X, random.normal(0, 100, (k, 40))])
    options = {"fixed": truth[: k // 3] + 0.01, "outliers": k, "random_state": 0}
    with forcing(method):
        found = kswap.cluster(form(X), k, init=truth[::-1] if with_init else None, **options)
    assert found.method == method
    assert np.array_equal(found.centers[: k // 3], options["fixed"])
    assert (found.labels[-k:] == -1).all()
    assert found.cost <= trimmed(X, truth, k)


def test_streams_and_dask_keep_fixed_centers():
    X, truth = oracles.blobs(6, 400)
    X, fixed = np.random.default_rng(0).permutation(X), truth[:2] + 0.05
    model = kswap.KMeans(6, fixed=fixed, random_state=0)
    for batch in np.split(X, 40):
        model.partial_fit(batch)
    shared = kswap.dask.cluster(da.from_array(X, chunks=500), 6, fixed=fixed, init=truth[::-1])
    least = kswap.cluster(X, 6, fixed=fixed).cost
    for centers in (model.cluster_centers_, shared.centers):
        assert np.array_equal(centers[:2], fixed)
        assert oracles.cost(X, centers) == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("dim", [1, 2, 3, 5])
def test_a_bound_with_fixed_centers_against_brute_force(dim, random):
    for seed in range(10):
        X, weights = random.normal(0, 3, (7, dim)), random.integers(1, 4, 7)
        fixed = random.normal(0, 5, (random.integers(1, 3), dim))
        k = len(fixed) + seed % 3
        found = kswap.cluster(X, k, weights=weights, fixed=fixed, gap=0.01, random_state=seed)
        least = optimum(X, k, weights, fixed=fixed)
        assert found.lower_bound <= least * (1 + 1e-12) <= found.cost * (1 + 1e-9)
        assert np.array_equal(found.centers[: len(fixed)], fixed)
        # In more dimensions, the bound is that of centers that are all free.
        assert found.gap <= 0.01 or dim > 3


@pytest.mark.parametrize("power", [1, 2])
def test_a_proof_on_many_rows_knows_that_fixed_centers_are_poor(power):
    X, truth = oracles.blobs(8, 800, spread=0.3)
    found = kswap.cluster(X, 8, fixed=truth[:3] + 1, power=power, gap=0.02, random_state=0)
    assert found.stop_reason in ("gap", "optimal")
    assert found.lower_bound > 1.05 * kswap.cluster(X, 8, power=power).cost


def test_a_stream_refuses_bad_fixed_centers_at_once():
    X = np.array([[0.0, 1], [1, 1], [8, 2], [9, 1]])
    model = kswap.KMeans(2).partial_fit(X)
    with pytest.raises(ValueError, match="fixed has 3 centers"):
        model.set_params(fixed=X[:3]).partial_fit(X)
    assert len(set(model.predict(X))) == 2


@pytest.mark.parametrize("seed", range(10))
def test_free_centers_keep_their_numbers_beside_fixed_ones_under_sizes(seed):
    random = np.random.default_rng(seed)
    X, init = oracles.blobs(5, 8, spread=0.5, seed=seed)[0], random.uniform(0, 10, (5, 2))
    found = kswap.cluster(X, 5, init=init, fixed=init[:1], size_min=8, random_state=0)
    moves = oracles.distances(init[1:], found.centers[1:])
    assert np.array_equal(found.centers[0], init[0])
    assert moves.trace() == pytest.approx(moves[linear_sum_assignment(moves)].sum())
