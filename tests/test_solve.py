"""Fixed sites: right values, and errors that name the cause."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from scipy.sparse import csr_matrix, diags
from scipy.sparse.csgraph import shortest_path

import kswap
import oracles
from kswap import Problem
from strategies import METRICS, cases

LINE = Problem.from_points(np.array([0, 1, 2, 50, 51, 52])[:, None])


@given(cases())
def test_small_instances_match_brute_force(case):
    optimum = case.optimum()
    if optimum == np.inf:
        with pytest.raises(ValueError, match=r"client \d+ cannot reach"):
            kswap.solve(case.problem, **case.arguments)
        return
    found = kswap.solve(case.problem, **case.arguments)
    case.check(found)
    assert found.cost == pytest.approx(optimum, rel=1e-9, abs=1e-13)


@settings(max_examples=settings().max_examples // 3)
@given(cases(clients=(30, 50), sites=(20, 35), most=12))
def test_medium_instances_match_milp(case):
    assume(case.costs[np.isfinite(case.costs)].max(initial=0) < 1e11)
    optimum = case.optimum(oracles.site_optimum_by_milp)
    assume(optimum < np.inf)
    found = kswap.solve(case.problem, effort=10, **case.arguments)
    case.check(found)
    assert found.cost <= optimum * (1 + 1e-6) + 1e-13


@pytest.mark.parametrize("metric", METRICS)
def test_points_and_their_matrix_agree(metric, random):
    clients, sites = (
        random.uniform(-80, 80, (count, 2 if metric == "haversine" else 5)) for count in (700, 500)
    )
    table = oracles.metric_table(clients, sites, metric)
    ours = kswap.solve(Problem.from_points(clients, sites, metric=metric), 30, random_state=0)
    assert np.array_equal(ours.labels, table[:, ours.sites].argmin(axis=1))
    assert np.array_equal(ours.centers, sites[ours.sites])
    assert ours.cost == pytest.approx(table[:, ours.sites].min(axis=1).sum())
    assert ours.cost == pytest.approx(kswap.solve(Problem.from_matrix(table), 30).cost, rel=0.01)


def test_weighted_medoid():
    found = kswap.solve(Problem.from_points([[0], [1], [10]], weights=[1, 1, 5]), 1)
    assert (found.centers.tolist(), found.cost) == ([[10]], 19)


def test_rows_are_clients():
    found = kswap.solve(Problem.from_matrix([[0, 1, 1], [5, 0, 9], [5, 2, 0]]), 1)
    assert (found.sites.tolist(), found.cost, found.centers) == ([1], 3, None)


@pytest.mark.parametrize("fixed", [[0], {0}, np.arange(6) == 0])
def test_fixed_sites(fixed):
    found = kswap.solve(LINE, 2, fixed=fixed)
    assert (found.sites.tolist(), found.cost) == ([0, 4], 5)


def test_cosine():
    assert (
        kswap.solve(
            Problem.from_points([(1, 0), (90, 0), (0, 1), (0, 90)], metric="cosine"), 2
        ).cost
        == 0
    )


def test_haversine_wraps_and_gives_kilometres():
    problem = Problem.from_points([(0, 179.5), (0, -179.5), (0, 0), (1, 0)], metric="haversine")
    found = kswap.solve(problem, 2)
    assert found.labels.tolist() == [0, 0, 1, 1]
    assert found.cost == pytest.approx(2 * 111.195, abs=0.01)


def test_travel_is_from_client_to_site():
    path = diags([[1.0, 1.0]], [1])
    assert kswap.solve(Problem.from_graph(path, directed=True), 1).sites.tolist() == [2]
    assert kswap.solve(Problem.from_graph(path), 1).sites.tolist() == [1]


def test_a_stored_zero_is_an_edge():
    assert Problem.from_graph(csr_matrix(([0.0, 2], ([0, 1], [1, 2])), (3, 3))).cost([0]) == 2


def test_a_graph_in_pieces(random):
    lengths = random.uniform(1, 2, 1999)
    lengths[[2, 5, 1000, 1990]] = 0
    graph = csr_matrix(diags([lengths], [1]))
    graph.eliminate_zeros()
    problem = Problem.from_graph(graph)
    found = kswap.solve(problem, 5)
    assert found.cost == pytest.approx(
        shortest_path(graph, directed=False, indices=found.sites).min(axis=0).sum()
    )
    assert problem.cost([0]) == np.inf
    for options in ({}, {"gap": 0.1}):
        with pytest.raises(ValueError, match=r"client \d+ cannot reach"):
            kswap.solve(problem, 4, **options)


def test_a_client_of_no_weight_may_be_out_of_reach():
    found = kswap.solve(Problem.from_matrix([[1, 2], [np.inf, np.inf]], weights=[1, 0]), 1)
    assert (found.cost, found.labels.tolist()) == (1, [0, -1])


def test_medoids_are_distinct(random):
    for X in (random.normal(size=(12, 2)), np.zeros((12, 2))):
        for k, seed in itertools.product(range(1, 13), range(5)):
            found = kswap.solve(Problem.from_points(X), k, random_state=seed)
            assert len(set(found.sites)) == k
            assert len(set(found.labels)) == (k if X.any() else 1)


@pytest.mark.parametrize("size", [10, 300])
def test_one_medoid_in_each_blob(size):
    for seed in range(3):
        X, truth = oracles.grid_blobs(7, size, seed)
        assert oracles.one_center_each(
            kswap.solve(Problem.from_points(X), 49, random_state=seed).centers, truth
        )


@pytest.mark.parametrize("seed", range(3))
def test_sites_that_only_keep_clients_in_reach(seed):
    """Eight sites are planted that cover every client once, among decoys of the same size."""
    random = np.random.default_rng(seed)
    costs = np.full((64, 70), 1e4)
    for site in range(70):
        clients = np.arange(8) + 8 * site if site < 8 else random.choice(64, 8, replace=False)
        costs[clients, site] = random.integers(0, 5, 8)
    found = kswap.solve(Problem.from_matrix(costs, opening_costs=1000), random_state=seed)
    assert found.sites.tolist() == list(range(8))


def test_opening_costs_find_the_number_of_blobs():
    X, truth = oracles.grid_blobs(7, 200)
    assert oracles.one_center_each(
        kswap.solve(Problem.from_points(X, opening_costs=20)).centers, truth
    )


def test_a_restart_never_costs_more(random):
    problem = Problem.from_points(random.normal(size=(1500, 2)))
    first = kswap.solve(problem, 20, effort=3)
    init = first.sites[::-1].copy()
    for options in ({}, {"effort": 0}, {"time_limit": 0}):
        assert kswap.solve(problem, 20, init=init, **options).cost <= first.cost
    assert np.array_equal(init, first.sites[::-1])
    assert kswap.solve(problem, 25, init=first).cost < first.cost


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_matrix_is_not_copied(dtype):
    table = np.ones((3, 3), dtype)
    problem = Problem.from_matrix(table)
    table[0, 0] = 5
    assert problem.cost([0]) == 7


@pytest.mark.parametrize(
    "problem",
    [
        LINE,
        Problem.from_matrix(np.eye(4), opening_costs=2),
        Problem.from_graph(diags([[1.0, 2, 4]], [1]), power=2),
    ],
)
def test_a_problem_carries_on_in_another_process(problem, tmp_path, python):
    (tmp_path / "problem").write_bytes(pickle.dumps(problem))
    script = "import pickle, kswap; print(kswap.solve(pickle.load(open('problem', 'rb')), 2))"
    assert python(script) == repr(kswap.solve(problem, 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: Problem.from_points([[1, 1], [0, 0]], metric="cosine"),
            "clients is all zero in row 1",
        ),
        (
            lambda: Problem.from_points([[0, 0], [91, 0]], metric="haversine"),
            "latitude 91 in row 1",
        ),
        (lambda: Problem.from_points([[0, 0, 0]], metric="haversine"), "two columns"),
        (lambda: Problem.from_points([[0]], metric="euclidian"), 'unknown metric "euclidian"'),
        (lambda: Problem.from_points([[0]], [[1], [np.nan]]), "sites contains NaN in row 1"),
        (lambda: Problem.from_points([[0]], [[1, 2]]), "sites has 2 columns"),
        (lambda: Problem.from_points(np.empty((0, 2))), "clients has no rows"),
        (lambda: Problem.from_matrix([[0, 1], [-1, 0]]), "row 1, column 0 is -1"),
        (lambda: Problem.from_matrix([[0, np.nan]]), "row 0, column 1 is NaN"),
        (lambda: Problem.from_matrix([[0, 1]], opening_costs=[1, -1]), "opening_costs .* row 1"),
        (lambda: Problem.from_matrix([[0, 1]], weights=[0]), "weights must not all be zero"),
        (lambda: Problem.from_matrix([[0, 1]], power=0.5), "power must be"),
        (lambda: Problem.from_graph(np.eye(2)), "must be a SciPy sparse"),
        (lambda: Problem.from_graph(csr_matrix([[0, -1], [0, 0]])), "row 0, column 1 is -1"),
        (lambda: Problem.from_graph(csr_matrix((2, 3))), "must be square"),
        (lambda: Problem.from_graph(csr_matrix((2, 2)), sites=[2]), "sites holds 2"),
        (lambda: kswap.solve(Problem.from_matrix([[1e200]], power=2), 1), "overflows"),
        (lambda: kswap.solve(np.eye(2), 1), "must be a kswap.Problem"),
        (lambda: kswap.solve(LINE), "give k or max_open"),
        (lambda: kswap.solve(LINE, 2, max_open=2), "not both"),
        (lambda: kswap.solve(LINE, 0), "k must be at least 1"),
        (lambda: kswap.solve(LINE, 7), "k must be between 1 and the 6 sites"),
        (lambda: kswap.solve(LINE, 1, fixed=[0, 1]), "fixed has 2 sites"),
        (lambda: kswap.solve(LINE, 2, fixed=[-1]), "fixed holds -1"),
        (lambda: kswap.solve(LINE, 2, fixed=[True]), "mask of length 1"),
        (lambda: kswap.solve(LINE, 2, init=[1, 1]), "init names site 1 twice"),
        (lambda: kswap.solve(LINE, 2, init=[0.5]), "init must hold integer"),
        (lambda: kswap.solve(LINE, 2, init=[1, 2], fixed=[0]), "init and fixed have 3"),
        (lambda: kswap.solve(LINE, 2, gap=-1), "gap must be"),
        (lambda: LINE.cost([]), "at least one site"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize("scale", [1e-30, 1e30])
@pytest.mark.parametrize("k", [1, 3])
def test_the_unit_of_distance_does_not_matter(scale, k, random):
    costs = random.uniform(size=(60, 20)) * scale
    optimum = oracles.site_optimum(costs, np.zeros(20), (k, k))
    assert kswap.solve(Problem.from_matrix(costs), k).cost == pytest.approx(optimum, 1e-12, abs=0)
    assert kswap.solve(Problem.from_matrix(costs), k, gap=0).stop_reason == "optimal"


@pytest.mark.parametrize("seed", range(5))
def test_a_huge_stand_in_for_infinity_hides_no_small_gain(seed):
    random = np.random.default_rng(seed)
    costs = np.where(random.random((40, 18)) < 0.4, 1e18, random.uniform(size=(40, 18)))
    optimum = oracles.site_optimum(costs, np.zeros(18), (4, 4))
    assert kswap.solve(Problem.from_matrix(costs), 4, random_state=0).cost == pytest.approx(optimum)
