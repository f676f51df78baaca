"""Whatever "optimal", "gap" and a bound say is true of the solution that is returned."""

import itertools
from fractions import Fraction

import ml_dtypes
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array, csr_array

import kswap
import oracles
from kswap._search import forcing
from strategies import seeds

pytestmark = pytest.mark.filterwarnings("ignore:X has only")

#: Each with offsets at which it can hold whole numbers and little else.
TYPES = {
    np.float64: [0, 1e9, 2**52],
    np.float32: [0, 1e5, 1e7],
    np.float16: [0, 2000],
    ml_dtypes.bfloat16: [0, 200],
    np.int8: [0, 120],
}


def check_claims(cost, bound, reason, optimum, gap):
    assert bound is None or bound <= optimum * (1 + 1e-12)
    assert (bound is None) == (gap is None)
    if reason == "optimal":
        assert cost <= optimum * (1 + 1e-9)
    if reason == "gap":
        assert cost <= (1 + gap) * bound


def exact_cost(X, centers, weights):
    rows, places = ([list(map(Fraction, row)) for row in np.array(a, float)] for a in (X, centers))
    gaps = ([sum((x - c) ** 2 for x, c in zip(r, p, strict=True)) for p in places] for r in rows)
    return float(sum(min(row) * Fraction(w) for row, w in zip(gaps, weights, strict=True)))


@given(seeds, st.sampled_from(list(TYPES)), st.sampled_from([None, None, 0, 0.05]), st.data())
def test_free_centers(seed, dtype, gap, data):
    random, offset = np.random.default_rng(seed), data.draw(st.sampled_from(TYPES[dtype]))
    rows, dim, k = random.integers(2, 7), random.choice([1, 1, 2, 5]), random.choice([1, 1, 2])
    X = (offset + random.integers(0, 4, (rows, dim))).astype(dtype)
    weights = np.append(random.integers(0, 3, rows - 1), 1.0)
    optimum = oracles.partition_optimum(X, k, weights)
    start = X[:k].astype(float) + 0.5 if data.draw(st.booleans()) else None
    options = {"gap": gap, "effort": 1, "init": start, "random_state": seed}
    points = csr_array(X) if dtype in (np.float32, np.float64) and random.random() < 0.3 else X
    found = kswap.cluster(points, k, weights=weights, **options)
    assert found.cost == pytest.approx(exact_cost(X, found.centers, weights), rel=1e-9)
    check_claims(found.cost, found.lower_bound, found.stop_reason, optimum, gap)
    model = kswap.KMeans(k, **options).fit(points, sample_weight=weights)
    assert model.inertia_ == pytest.approx(exact_cost(X, model.cluster_centers_, weights), rel=1e-9)
    check_claims(model.inertia_, model.lower_bound_, model.stop_reason_, optimum, gap)


@given(seeds, st.sampled_from([None, 0, 0.3]), st.booleans(), st.sampled_from([None, np.inf, 3]))
def test_sites_with_demands(seed, gap, listed, capacity):
    random = np.random.default_rng(seed)
    clients, sites = random.integers(2, 6, 2)
    table = random.integers(0, 9, (clients, sites)) + random.choice([0, 1e6])
    table[random.random(table.shape) < 0.5] = np.inf
    table[np.arange(clients), random.integers(0, sites, clients)] = 3
    weights, demands = (
        np.append(random.integers(0, 2, clients - 1), 1),
        random.integers(0, 2, clients),
    )
    opening, optimum = random.integers(1, 9, sites), np.inf
    needed = np.flatnonzero(weights + demands)
    for homes in itertools.product(*(np.flatnonzero(row < np.inf) for row in table[needed])):
        if np.bincount(homes, demands[needed]).max() <= (capacity or np.inf):
            cost = weights[needed] @ table[needed, homes] + opening[list(set(homes))].sum()
            optimum = min(optimum, cost)
    finite = np.nonzero(table < np.inf)
    source = coo_array((table[finite], finite), table.shape) if listed else table
    problem = kswap.Problem.from_matrix(
        source, weights=weights, demands=demands, opening_costs=opening, capacities=capacity
    )
    if optimum == np.inf:
        with pytest.raises(ValueError, match=r"no assignment was found|too small"):
            kswap.solve(problem, gap=gap)
        return
    found = kswap.solve(problem, gap=gap, random_state=seed)
    paid = table[needed, found.sites[found.labels[needed]]]
    assert found.labels[needed].min() >= 0
    assert found.cost == weights[needed] @ paid + opening[found.sites].sum() >= optimum
    check_claims(found.cost, found.lower_bound, found.stop_reason, optimum, gap)
    assert gap is None or capacity == 3 or found.stop_reason in ("optimal", "gap")


def test_a_rounded_center_is_not_optimal():
    X = np.float32([[1e7], [1e7 + 1]])
    model = kswap.KMeans(1).fit(X)
    assert (model.inertia_, model.stop_reason_) == (1, "effort")
    assert kswap.KMeans(1, gap=0).fit(X).lower_bound_ == pytest.approx(0.5)
    found = kswap.cluster(X, 1)
    assert (found.cost, found.stop_reason) == (0.5, "optimal")
    assert kswap.cluster([[3, 4], [4, 3], [0, 1]], 1, metric="cosine").stop_reason == "optimal"


def test_a_client_with_a_demand_is_served():
    table = [[1, np.inf], [np.inf, 1]]
    problem = kswap.Problem.from_matrix(table, weights=[1, 0], demands=[1, 1], opening_costs=5)
    found = kswap.solve(problem, gap=0)
    assert (found.cost, found.stop_reason, problem.cost([0])) == (11, "optimal", np.inf)
    assert kswap.rho_swap(problem, [0], 1, resize=True).cost == 11
    with pytest.raises(ValueError, match="cannot reach"):
        kswap.solve(problem, 1)


@pytest.mark.parametrize("seed", range(3))
def test_and_so_on_a_large_network(seed):
    """A road of 600 nodes, and 20 more that only their own site can serve, all of weight 0."""
    random, road = np.random.default_rng(seed), np.arange(599)
    graph = coo_array((random.random(599), (road, road + 1)), (620, 620))
    problem = kswap.Problem.from_graph(graph, weights=np.arange(620) < 600, demands=1)
    found = kswap.solve(problem, 50, gap=0.02, random_state=seed)
    assert found.sites[30:].tolist() == list(range(600, 620))
    assert found.stop_reason in ("optimal", "gap")


def test_a_summary_proves_nothing_of_the_rows():
    X = np.random.default_rng(0).random((3000, 1))
    assert kswap.KMeans(3, coreset_size=10).partial_fit(X).stop_reason_ == "effort"


LINE = np.array([[0], [1.5], [2], [7], [9.5], [20]])
POINTS = kswap.Problem.from_points(LINE)
#: Each proves its optimum, so the bound is false once it is raised at all.
PROOFS = {
    "cluster": lambda: kswap.cluster(LINE, 2, gap=0),
    "sizes that do not bind": lambda: kswap.cluster(LINE, 2, size_max=5, gap=0),
    "cluster_many": lambda: kswap.cluster_many([LINE, LINE], 2, gap=0)[1],
    "cluster_groups": lambda: kswap.cluster_groups(LINE, [7] * 6, 2, gap=0)[7],
    "sweep": lambda: kswap.sweep(LINE, [1, 2], gap=0)[1],
    "sweep of sites": lambda: kswap.sweep(POINTS, [1, 2], gap=0)[1],
    "solve": lambda: kswap.solve(POINTS, 2, gap=0),
    "capacities": lambda: kswap.solve(kswap.Problem.from_points(LINE, capacities=3), 2, gap=0),
    "maximal cover": lambda: kswap.cover(POINTS, 1, 2, gap=0),
    "set cover": lambda: kswap.cover(POINTS, 1, gap=0),
    "partial cover": lambda: kswap.cover(POINTS, 1, share=0.6, gap=0),
    "k_center": lambda: kswap.k_center(POINTS, 2, gap=0),
}


def withdrawal():
    return pytest.warns(RuntimeWarning, match="a lower bound was withdrawn")


@pytest.mark.parametrize("name", PROOFS)
def test_a_false_bound_is_withdrawn(name):
    true = PROOFS[name]()
    with forcing(without="true-bound"), withdrawal():
        found = PROOFS[name]()
    assert true.stop_reason == "optimal"
    assert (found.cost, found.lower_bound, found.stop_reason) == (true.cost, 0, "stalled")
    assert not any(step.bound for step in found.history)


@pytest.mark.parametrize("name", ["KMeans", "KMedians", "KMedoids"])
def test_and_so_by_an_estimator(name):
    with forcing(without="true-bound"), withdrawal():
        model = getattr(kswap, name)(2, gap=0).fit(LINE)
    assert (model.lower_bound_, model.gap_, model.stop_reason_) == (0, np.inf, "stalled")


def test_and_so_without_a_gap():
    with forcing(without="true-bound"), withdrawal():
        found = kswap.cluster(LINE, 2)
    assert (found.lower_bound, found.stop_reason) == (None, "effort")


def test_and_so_if_a_metric_changes_its_distances():
    calls = itertools.count()

    def shrinking(a, b):
        return abs(a - b).sum() / (1 if next(calls) < len(LINE) ** 2 else 2)

    with withdrawal():
        model = kswap.KMedoids(2, metric=shrinking, gap=0).fit(LINE)
    assert (model.lower_bound_, model.stop_reason_) == (0, "stalled")


def test_a_withdrawn_bound_fails_any_other_test():
    with forcing(without="true-bound"), pytest.raises(RuntimeWarning, match="is above the cost"):
        kswap.solve(POINTS, 2, gap=0)
