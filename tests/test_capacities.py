"""Capacities and sizes, against SciPy's MILP solver and its assignment solver."""

import itertools
import pickle

import dask.array as da
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linear_sum_assignment

import kswap
import oracles
from kswap import Problem
from strategies import seeds


def check(found, costs, opening, capacities, demands):
    """Asserts that the solution is feasible, and is what it says it is."""
    loads = np.bincount(found.labels, demands, found.k)
    assert np.array_equal(found.loads, loads)
    assert (loads <= capacities[found.sites]).all()
    paid = costs[np.arange(len(costs)), found.sites[found.labels]]
    assert found.cost == pytest.approx(paid.sum() + opening[found.sites].sum())


@pytest.mark.parametrize("seed", range(60))
def test_sites_against_milp(seed):
    random = np.random.default_rng(seed)
    n, m, k = random.integers(8, 20), random.integers(4, 8), random.integers(2, 5)
    table = oracles.distances(random.random((n, 2)), random.random((m, 2)))
    table = np.round(20 * table) if seed % 2 else table
    table[random.random((n, m)) < (0.2 if seed % 5 == 0 else 0)] = np.inf
    demands = [np.ones(n), random.integers(0, 20, n) * 1.0, random.random(n)][seed % 3]
    weights = random.integers(0, 3, n) * 1.0 + (np.arange(n) == 0) * 1.0
    demands[weights == 0] += 1
    fullness = random.choice([0.7, 0.9, 0.99])
    capacities = demands.sum() / k / fullness * random.uniform(1 - seed % 4 / 10, 1, m) ** -1
    limit, counts = [({"k": k}, (k, k)), ({"max_open": k}, (1, k)), ({}, (1, m))][seed // 3 % 3]
    opening, fixed = random.integers(0, 9, m) * 1.0, [1] * (seed % 7 == 0)
    problem = Problem.from_matrix(
        table, weights=weights, opening_costs=opening, capacities=capacities, demands=demands
    )
    costs = np.where(table < np.inf, oracles.service_costs(table, 1, weights), np.inf)
    optimum = oracles.site_optimum_by_milp(costs, opening, counts, fixed, (capacities, demands))
    options = {"fixed": fixed, "gap": 0, "effort": 2, "random_state": seed, **limit}
    if optimum == np.inf:
        with pytest.raises(ValueError, match=r"capacit|no proof|cannot reach"):
            kswap.solve(problem, **options)
        return
    found = kswap.solve(problem, **options)
    check(found, costs, opening, capacities, demands)
    assert set(fixed) <= set(found.sites)
    assert counts[0] <= found.k <= counts[1]
    assert found.lower_bound <= optimum * (1 + 1e-9)
    assert found.cost <= optimum * 1.01


def test_bounds_against_brute_force():
    caught = 0
    for seed in range(1000):
        random = np.random.default_rng(seed)
        costs = random.random((6, 3)) * random.choice([1, 1e-60, 1e60])
        demands = random.integers(1, 6, 6) * random.choice([1, 0.1, 1e-30])
        opening = costs[0] * (seed % 2)
        capacities = (
            demands @ (random.integers(0, 3, 6)[:, None] == range(3)) * (1 + seed % 3 / 5 + 1e-12)
        )
        choices = np.eye(3)[np.indices([3] * 6).reshape(6, -1).T]
        totals = (choices * costs).sum(axis=(1, 2)) + choices.any(axis=1) @ opening
        optimum = totals[(demands @ choices <= capacities).all(axis=1)].min() * (1 + 1e-13)
        problem = Problem.from_matrix(
            costs, opening_costs=opening, capacities=capacities, demands=demands
        )
        found = kswap.solve(problem, gap=0, effort=0.1, random_state=seed, n_jobs=1)
        check(found, costs, opening, capacities, demands)
        assert found.lower_bound <= optimum, seed
        caught += found.lower_bound * (1 + 1e-6) > optimum
    assert caught > 100


@pytest.fixture
def depots(random):
    X, demands = random.normal(size=(400, 2)), random.integers(1, 30, 400)
    return Problem.from_points(X, demands=demands, capacities=demands.sum() / 12 / 0.95)


def test_a_search_is_repeatable_and_keeps_its_start(depots):
    problems = (depots, pickle.loads(pickle.dumps(depots)))
    found = [kswap.solve(p, 12, random_state=0, n_jobs=1 + n) for n, p in enumerate(problems)]
    assert np.array_equal(found[0].labels, found[1].labels)
    assert kswap.solve(depots, 12, init=found[0], effort=0).cost <= found[0].cost
    assert depots.cost(found[0].sites) == pytest.approx(found[0].cost, rel=0.005)
    assert depots.cost(found[0].sites[1:]) == np.inf
    assert [solution.k for solution in kswap.sweep(depots, [12, 13], effort=0.1)] == [12, 13]


def test_a_gap_is_proven_or_stalls(depots):
    assert kswap.solve(depots, 12, gap=0.02, random_state=0).stop_reason == "gap"
    # The relaxation may open half of each site, and no solution can.
    problem = Problem.from_matrix(
        [[0, 0, 9, 9], [9, 9, 0, 0], [0, 9, 0, 9], [9, 0, 9, 0], [0, 9, 9, 0], [9, 0, 0, 9]],
        capacities=3,
    )
    assert kswap.solve(problem, 2, gap=0).stop_reason == "stalled"


@pytest.mark.parametrize("free", [False, True])
def test_limits_on_time_still_give_a_feasible_answer(free, random):
    X, seen = random.standard_t(3, (3000, 2)), []

    def search(**options):
        if free:
            return kswap.cluster(X, 30, size_max=100, **options)
        return kswap.solve(Problem.from_points(X, capacities=100), 30, **options)

    for options in ({"time_limit": 0}, {"callback": lambda now: not seen.append(now.cost)}):
        found = search(**options)
        assert found.stop_reason in options
        assert np.bincount(found.labels).tolist() == [100] * 30
    assert min(seen) >= found.cost * (1 - 1e-12)


@pytest.mark.parametrize("options", [{}, {"effort": 4}, {"gap": 0.01}])
def test_limits_that_never_bind_change_nothing(options, random):
    X = random.normal(size=(300, 2))
    sites = [Problem.from_points(X, capacities=limit) for limit in (None, 200, np.inf)]
    assert len({kswap.solve(p, 8, random_state=1, **options).cost for p in sites}) == 1
    sizes = ({}, {"size_min": 1, "size_max": 200})
    assert len({kswap.cluster(X, 8, random_state=1, **options, **s).cost for s in sizes}) == 1


def test_every_source_takes_capacities_by_id():
    common = {"demands": {"a": 2, "b": 1, "c": 1}, "capacities": {"a": 2, "c": 2}}
    for problem in [
        Problem.from_edges(["a", "b"], ["b", "c"], [1, 5], sites=["a", "c"], **common),
        Problem.from_pairs(list("abbc"), list("aacc"), [0, 1, 5, 0], **common),
        Problem.from_graph(
            sparse.diags([[1.0, 5]], [1]), sites=[0, 2], capacities=2, demands=[2, 1, 1]
        ),
    ]:
        found = kswap.solve(problem, 2)
        assert (found.cost, found.labels.tolist(), found.loads.tolist()) == (5, [0, 1, 1], [2, 2])


def test_loads_are_reported_without_limits():
    X, weights = [[0], [1], [9]], [1, 2, 4]
    assert sorted(kswap.cluster(X, 2, weights=weights).loads) == [3, 4]
    assert kswap.solve(Problem.from_points(X, demands=weights), 2).loads.tolist() == [3, 4]


def test_the_check_allows_for_rounding_alone():
    """Three tenths add up to just over 0.3."""
    X = np.arange(6.0)[:, None] ** 3
    for limit, most in [(0.3, 3), (0.3 - 1e-14, 2)]:
        sites = kswap.solve(Problem.from_points(X, capacities=limit, demands=0.1), 3)
        centers = kswap.cluster(X, 3, weights=np.full(6, 0.1), size_max=limit)
        assert np.bincount(sites.labels).max() == np.bincount(centers.labels).max() == most


LINE = np.arange(4.0)[:, None]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kswap.solve(Problem.from_points(LINE, capacities=1), 3), "demand is 4.*at most 3"),
        (lambda: kswap.solve(Problem.from_points(LINE, capacities=1.5), 3), "whole clients"),
        (
            lambda: kswap.solve(Problem.from_points(LINE, capacities=5, weights=[1, 1, 6, 1]), 3),
            "client 2 .*demand is 6.*capacity 5",
        ),
        (
            lambda: kswap.solve(Problem.from_points(LINE, capacities=4, demands=[3, 3, 2, 0]), 2),
            "no proof",
        ),
        (lambda: Problem.from_points(LINE, capacities=[1, np.nan, 1, 1]), "capacities.*row 1"),
        (lambda: Problem.from_points(LINE, demands=-1), "demands"),
        (lambda: kswap.rho_swap(Problem.from_points(LINE, capacities=9), [0], 1), "capacities"),
        (lambda: kswap.cluster(LINE, 3, size_max=1), "3 clusters of size_max=1.*weight of 4"),
        (lambda: kswap.cluster(LINE, 3, size_min=2), "weight of 4.*3 clusters of size_min=2"),
        (lambda: kswap.KMedoids(3, size_min=2).fit(LINE), "size_min=2"),
        (lambda: kswap.cluster(LINE, 2, size_min=3, size_max=2), "more than size_max"),
        (lambda: kswap.cluster(LINE, 2, size_max=5, weights=[1, 1, 6, 1]), "row 2 has weight 6"),
        (lambda: kswap.cluster(LINE, 2, size_max=4, weights=[3, 3, 2, 0]), "no proof"),
        (lambda: kswap.KMeans(2, size_max=9).partial_fit(LINE), "size_max"),
        (lambda: kswap.dask.cluster(da.from_array(LINE), 2, size_max=9), "size_max"),
        (lambda: kswap.sweep(Problem.from_points(LINE), [2], size_max=9), "size_max"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def best_assignment(costs, least, most):
    """By a matching of rows to places in clusters, of which the first `least` must be filled."""
    places = np.tile(np.arange(most), costs.shape[1])
    table = costs.repeat(most, axis=1)
    rows, columns = linear_sum_assignment(table - 10 * costs.max() * len(costs) * (places < least))
    return table[rows, columns].sum()


@pytest.mark.parametrize(
    ("k", "least", "most"), [(3, 50, 50), (5, 25, 40), (20, 7, 8), (20, 6, 150)]
)
@pytest.mark.parametrize(
    ("form", "options"),
    [(np.asarray, {}), (np.float16, {"power": 1}), (sparse.csr_array, {"metric": "cosine"})],
)
def test_rows_are_assigned_at_the_least_cost(k, least, most, form, options, random):
    X = random.standard_t(2, (150, 3)).astype(np.float16).astype(float)
    found = kswap.cluster(form(X), k, size_min=least, size_max=most, random_state=0, **options)
    costs = oracles.metric_table(X, found.centers, options.get("metric", "euclidean"))
    costs **= 1 if options else 2
    assert least <= found.loads.min() <= found.loads.max() <= most
    assert np.array_equal(found.loads, np.bincount(found.labels))
    assert found.cost == pytest.approx(costs[np.arange(150), found.labels].sum())
    assert found.cost == pytest.approx(best_assignment(costs, least, most))


@pytest.mark.parametrize("seed", range(30))
def test_weighted_sizes_against_brute_force(seed):
    random = np.random.default_rng(seed)
    X, weights = random.normal(size=(8, 2 + seed % 4)), random.integers(0, 5, 8) + np.eye(8)[0]
    planted = np.bincount(random.permutation(8) % 3, weights)
    least, most = planted.min(), planted.max()
    sets = np.eye(3)[list(itertools.product(range(3), repeat=8))].transpose(0, 2, 1) * weights
    sizes = sets.sum(axis=2)
    costs = ((sets @ oracles.distances(X, X) ** 2) * sets).sum(axis=2) / 2 / sizes.clip(1)
    optimum = costs.sum(axis=1)[((least <= sizes) & (sizes <= most)).all(axis=1)].min()
    options = {"size_min": least, "size_max": most, "gap": 0.01, "random_state": seed}
    found = kswap.cluster(X, 3, weights=weights, **options)
    assert least <= np.bincount(found.labels, weights, 3).min() <= found.loads.max() <= most
    assert found.cost == pytest.approx(weights @ ((X - found.centers[found.labels]) ** 2).sum(1))
    assert found.lower_bound <= optimum * (1 + 1e-12)
    assert found.cost <= 1.1 * optimum


@pytest.mark.parametrize("estimator", [kswap.KMeans, kswap.KMedians, kswap.KMedoids])
@pytest.mark.parametrize("spread", [1, 0])
@pytest.mark.filterwarnings("ignore:X has only")
def test_estimators_keep_sizes_and_numbers(estimator, spread, random):
    X = spread * random.exponential(size=(300, 2))
    model = estimator(15, size_min=19, size_max=21, random_state=0).fit(X)
    assert set(np.bincount(model.labels_)) <= {19, 20, 21}
    assert -model.score(X) <= model.inertia_
    start = model.medoid_indices_ if estimator is kswap.KMedoids else model.cluster_centers_
    labels, cost = model.labels_, model.inertia_
    model.set_params(init=start[::-1], effort=0.1).fit(X)
    assert model.inertia_ <= cost * (1.001 if estimator is kswap.KMedoids else 1 + 1e-12)
    assert spread == 0 or (model.labels_ == 14 - labels).mean() > 0.6


@pytest.mark.filterwarnings("ignore:X has only")
def test_copies_are_dealt_out(random):
    found = kswap.cluster(random.integers(0, 2, (600, 1)), 30, size_max=20, random_state=0)
    assert found.loads.tolist() == [20] * 30


@pytest.mark.parametrize("seed", [13, 14, 18])
def test_heavy_rows_in_tight_clusters(seed):
    random = np.random.default_rng(seed)
    X, weights = random.normal(size=(60, 2)), random.integers(1, 30, 60)
    most = np.ceil(weights.sum() / 10 * 1.01)
    found = kswap.cluster(X, 10, weights=weights, size_max=most, random_state=0)
    assert np.bincount(found.labels, weights).max() <= most


def test_batches_and_threads_agree(random):
    X, options = (
        random.exponential(size=(4000, 2)),
        {"size_max": 210, "effort": 0.3, "random_state": 0},
    )
    alone = kswap.cluster(X, 20, n_jobs=1, **options)
    for found in (kswap.cluster_many([X], 20, **options)[0], kswap.sweep(X, [20], **options)[0]):
        assert np.array_equal(found.labels, alone.labels)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("limits", [{"size_max": 1}, {"size_min": 1, "size_max": 1}])
def test_limits_allow_for_the_rounding_of_a_sum(limits, dtype):
    X, _ = oracles.grid_blobs(4, 20)
    weights = np.full(len(X), 1 / 20, dtype)
    for model in (kswap.KMeans(16, **limits), kswap.KMedoids(16, **limits)):
        assert not model.fit(X, None, weights).labels_.reshape(16, 20).std(axis=1).any()
    with pytest.raises(ValueError, match="cannot hold"):
        kswap.cluster(X, 16, weights=weights, size_max=1 - 1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_fractional_demands_may_fill_the_sites(seed):
    random = np.random.default_rng(seed)
    tenths, table = np.tile([1, 2, 3, 1], 4), random.random((16, 4))
    optimum = oracles.site_optimum_by_milp(table, np.zeros(4), (4, 4), (), (np.full(4, 7), tenths))
    problem = kswap.Problem.from_matrix(table, demands=tenths * 0.1, capacities=0.7)
    found = kswap.solve(problem, 4, gap=0, random_state=seed)
    assert np.bincount(found.labels, tenths).tolist() == [7] * 4
    assert found.lower_bound <= optimum * (1 + 1e-9)
    assert found.cost == pytest.approx(optimum, rel=0.02)


@given(seeds, st.sampled_from([1, 2]), st.booleans(), st.sampled_from([1, 2, 9]))
@pytest.mark.filterwarnings("ignore:X has only")
def test_a_medoid_is_in_its_own_cluster(seed, power, precomputed, values):
    random = np.random.default_rng(seed)
    k, size = random.integers(2, 6, 2)
    X = random.integers(0, values, (k * size, 2))
    table, least = oracles.distances(X, X), random.choice([0, size])
    metric = "precomputed" if precomputed else "euclidean"
    model = kswap.KMedoids(k, metric=metric, power=power, size_min=least, size_max=size, effort=0.1)
    labels = model.fit(table if precomputed else X).labels_
    assert labels[model.medoid_indices_].tolist() == list(range(k))
    assert np.bincount(labels).tolist() == [size] * k
    paid = table[np.arange(len(X)), model.medoid_indices_[labels]] ** power
    assert model.inertia_ == pytest.approx(paid.sum())


@pytest.mark.parametrize("spread", [0, 30])
def test_pairs_are_close_to_the_best_matching(random, spread):
    X = random.normal(size=(160, 2)) + spread * random.normal(size=(7, 2)).repeat(23, axis=0)[1:]
    squares = oracles.distances(X, X) ** 2
    best = sum(squares[pair] for pair in nx.min_weight_matching(nx.from_numpy_array(squares)))
    found = kswap.cluster(X, 80, size_min=2, size_max=2)
    assert found.loads.tolist() == [2] * 80
    assert best * (1 - 1e-9) <= 2 * found.cost <= 1.01 * best
    assert kswap.KMedoids(80, power=2, size_max=2).fit(X).inertia_ <= 1.01 * best


@pytest.mark.parametrize("limits", ["capacities", "min_loads", "both", "penalties"])
@pytest.mark.parametrize("shape", ["spread", "crowded"])
def test_a_large_problem_with_no_time_gets_a_feasible_answer(limits, shape, random):
    """Crowded clients all ask for the same few sites, so that most are placed by next fit."""
    n, k = 6000, 200
    clients, sites = random.random((n, 2)), random.random((300, 2))
    clients *= 1 if shape == "spread" else 1e-3
    demands, weights = random.integers(1, 5, n) * 1.0, random.random(n)
    most = np.inf if limits == "min_loads" else np.ceil(1.1 * demands.sum() / k)
    least = np.floor(0.8 * demands.sum() / k) * (limits in ("min_loads", "both"))
    penalties = np.where(random.random(n) < 0.5 * (limits == "penalties"), 0.05, np.inf)
    terms = {"capacities": most, "min_loads": least, "penalties": penalties}
    problem = Problem.from_points(clients, sites, weights=weights, demands=demands, **terms)
    found = kswap.solve(problem, k, time_limit=0, random_state=0)
    served = found.labels >= 0
    loads = np.bincount(found.labels[served], demands[served], k)
    assert (found.k, found.stop_reason) == (k, "time_limit")
    assert least <= loads.min() <= loads.max() <= most
    trips = np.linalg.norm(clients - found.centers[found.labels], axis=1)
    assert found.cost == pytest.approx(weights @ np.where(served, trips, penalties))
    again = kswap.solve(problem, k, init=found, time_limit=0, random_state=1)
    assert again.cost <= found.cost * (1 + 1e-12)


def test_many_medoids_with_no_time_keep_their_sizes(random):
    X = random.random((1500, 2)).repeat(2, axis=0)
    model = kswap.KMedoids(1000, size_max=3, time_limit=0, random_state=0).fit(X)
    assert np.bincount(model.labels_).max() == 3
    assert np.array_equal(model.labels_[model.medoid_indices_], np.arange(1000))
    trips = np.linalg.norm(X - model.cluster_centers_[model.labels_], axis=1)
    assert model.inertia_ == pytest.approx(trips.sum())


def test_more_clusters_than_distinct_rows_under_sizes_of_their_own():
    X = np.repeat([0.0, 1, 2], 50)[:, None]
    found = kswap.cluster(X, 40, size_max=range(1, 41))
    assert found.cost == pytest.approx(0, abs=1e-20)
    assert (found.loads <= np.arange(1, 41)).all()


@pytest.mark.parametrize("weighted", [False, True])
def test_sizes_are_kept_when_there_is_no_time_for_the_best_assignment(weighted, random):
    X, weights = random.standard_t(2, (30_000, 3)), random.integers(1, 3, 30_000) ** weighted
    least, most = 0.9 * weights.sum() / 2000, 1.1 * weights.sum() / 2000
    found = kswap.cluster(X, 2000, weights=weights, size_min=least, size_max=most, time_limit=0.01)
    loads = np.bincount(found.labels, weights, 2000)
    assert ((loads >= least) & (loads <= most)).all()
    assert found.cost == pytest.approx(weights @ ((X - found.centers[found.labels]) ** 2).sum(1))
    assert found.stop_reason == "time_limit"
