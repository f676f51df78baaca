"""Every method that can take an input, forced in turn, against the same independent answers."""

import pickle
import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import sparse

import kswap
import oracles
from kswap import Problem
from kswap._search import forcing
from strategies import cases, clouds, seeds, weightings

pytestmark = pytest.mark.filterwarnings("ignore:X has only")

FREE = ["regional-swaps", "crossed-swaps", "annealing"]


def forced(method, function, *arguments, **options):
    """Fails unless the method ran: a plan ignores one that cannot take the input."""
    with forcing(method):
        found = function(*arguments, **options)
    assert found.method == method
    return found


@pytest.mark.parametrize("method", FREE)
@given(clouds((2, 8), (1, 4)), st.integers(1, 3), st.booleans(), st.data())
def test_free_centers_against_brute_force(method, X, k, thin, data):
    k, weights = min(k, len(X)), data.draw(weightings(len(X)))
    points = sparse.csr_array(X) if thin else X
    found = forced(method, kswap.cluster, points, k, weights=weights, effort=3)
    optimum = oracles.partition_optimum(X, k, np.ones(len(X)) if weights is None else weights)
    assert found.cost == pytest.approx(oracles.cost(X, found.centers, 2, weights), rel=1e-9)
    assert found.cost == pytest.approx(optimum, rel=1e-6, abs=1e-300)
    assert found.cost >= optimum * (1 - 1e-9)
    assert found.stop_reason != "optimal" or found.cost <= optimum * (1 + 1e-9)


@given(seeds, st.integers(3, 8), st.integers(2, 4), st.integers(2, 3), st.data())
def test_multistart_against_brute_force(seed, rows, dim, k, data):
    X = np.random.default_rng(seed).normal(size=(rows, dim)) ** 3
    weights = data.draw(weightings(rows, extreme=False))
    found = forced("multistart", kswap.cluster, X, k, weights=weights, effort=2)
    optimum = oracles.partition_optimum(X, k, np.ones(rows) if weights is None else weights)
    assert found.cost == pytest.approx(optimum, rel=1e-9)


@pytest.mark.parametrize(
    ("method", "dim", "options"),
    [
        *product(FREE, [2, 10, 100], [{}, {"power": 1}, {"metric": "cosine"}, {"effort": 5}]),
        # From an effort of 3, another method takes over for a second stage.
        *product(["multistart"], [2, 10], [{}, {"effort": 2}]),
    ],
    ids=str,
)
def test_free_centers_find_every_blob(method, dim, options):
    truth = np.random.default_rng(0).normal(size=(12, dim))
    truth[:, :2] = 5 * np.c_[np.cos(np.arange(12) / 2), np.sin(np.arange(12) / 2)]
    X = truth.repeat(40, axis=0) + np.random.default_rng(1).normal(0, 0.1, (480, dim))
    labels = forced(method, kswap.cluster, X, 12, **options).labels.reshape(12, 40)
    assert (labels == labels[:, :1]).all()
    assert len(set(labels[:, 0])) == 12


@pytest.mark.parametrize("method", [*FREE, "dynamic-program"])
def test_one_dimension(method, random):
    x = random.normal(size=60)
    found = forced(method, kswap.cluster, x[:, None], 4, effort=10)
    assert found.cost == pytest.approx(oracles.line_optimum(x, 4, 2, np.ones(60)), rel=0.02)


@pytest.mark.parametrize("method", ["site-swaps", "sampled-swaps"])
@given(cases(sites=(2, 9)))
def test_sites_against_brute_force(method, case):
    (least, most), optimum = case.counts, case.optimum()
    # No search runs if there is only one choice, or if the first costs nothing.
    assume(0 < optimum < np.inf and len(case.fixed) < most and least < len(case.opening))
    found = forced(method, kswap.solve, case.problem, gap=0, **case.arguments)
    case.check(found)
    assert found.cost == pytest.approx(optimum, rel=1e-9, abs=1e-12)


@given(seeds, st.integers(4, 9), st.sampled_from([1, 2]))
def test_snapping_against_brute_force(seed, clients, power):
    """It runs only where a site lies near each free center."""
    X = np.random.default_rng(seed).random((clients, 2))
    near = [kswap.cluster(X, 2, power=power, effort=10).centers, X]
    sites = np.vstack([np.random.default_rng(seed + 1).random((5, 2)), *near])
    found = forced("snapping", kswap.solve, Problem.from_points(X, sites, power=power), 2)
    costs = oracles.distances(X, sites) ** power
    assert found.cost == pytest.approx(oracles.site_optimum(costs, np.zeros(len(sites)), (2, 2)))


@pytest.mark.parametrize("method", ["site-swaps", "sampled-swaps", "snapping"])
def test_sites_without_a_proof(method):
    X, _ = oracles.blobs(6, 500, spread=0.2)
    found = forced(method, kswap.solve, Problem.from_points(X), 6)
    members = X.reshape(6, 500, 2)
    medoids = [blob[oracles.distances(blob, blob).sum(axis=1).argmin()] for blob in members]
    assert found.cost <= oracles.cost(X, medoids, power=1) * 1.001


@pytest.mark.parametrize("seed", range(12))
def test_no_effort_on_a_matrix_ends_at_a_local_optimum(seed):
    random = np.random.default_rng(seed)
    table = random.random((40, random.integers(6, 50))) * 10.0 ** random.integers(-60, 60)
    table[random.random(table.shape) < 0.05 * (seed % 2)] = np.inf
    weights, k = random.integers(0, 3, 40), 1 + seed % 2 + seed % 4
    found = kswap.solve(Problem.from_matrix(table, weights=weights), k, effort=0)

    def cost(sites):
        return weights[weights > 0] @ table[weights > 0][:, sites].min(axis=1)

    swaps = (
        [*np.delete(found.sites, at), site] for at in range(k) for site in range(table.shape[1])
    )
    assert found.cost == pytest.approx(cost(found.sites), rel=1e-12)
    assert found.cost <= min(map(cost, swaps)) * (1 + 1e-4)


@pytest.mark.parametrize("method", ["balanced-swaps", "cyclic-exchange"])
@pytest.mark.parametrize("seed", range(4))
def test_sizes_against_brute_force(method, seed):
    X = np.random.default_rng(seed).normal(size=(9, 2)) ** 3
    labels = np.indices([3] * 9).reshape(9, -1).T
    even = labels[(np.sort(labels) == np.arange(9) // 3).all(axis=1)]
    groups = X[np.argsort(even)].reshape(-1, 3, 3, 2)
    found = forced(method, kswap.cluster, X, 3, size_max=3, effort=10)
    assert found.cost == pytest.approx(3 * groups.var(axis=2).sum(axis=(1, 2)).min(), rel=0.1)
    assert found.loads.tolist() == [3] * 3


def planned(seed=0):
    """A call for each method, on input that the plans give to it."""
    random = np.random.default_rng(seed)
    X, wide, plane = random.random((3000, 2)), random.random((300, 80)), random.random((20_000, 2))
    return {
        "dynamic-program": lambda: kswap.cluster(X[:, :1], 3),
        "multistart": lambda: kswap.cluster(X[:20], 2),
        "regional-swaps": lambda: kswap.cluster(X[:20], 2, power=1),
        "crossed-swaps": lambda: kswap.cluster(X, 20),
        "mini-batch": lambda: kswap.cluster(random.random((20_000, 4)), 8),
        "annealing": lambda: kswap.cluster(wide, 5),
        "balanced-swaps": lambda: kswap.cluster(X[:300], 3, size_max=100),
        "cyclic-exchange": lambda: kswap.cluster(X[:40], 20, size_max=2),
        "site-swaps": lambda: kswap.solve(Problem.from_points(X[:100]), 3),
        "sampled-swaps": lambda: kswap.solve(Problem.from_points(X), 3),
        "snapping": lambda: kswap.solve(Problem.from_points(plane), 5, effort=0.1),
        "capacitated-swaps": lambda: kswap.solve(
            Problem.from_points(X[:90] ** 3, capacities=30), 3
        ),
        "cover-annealing": lambda: kswap.cover(Problem.from_points(X[:90]), 0.2, 3),
        "row-weighting": lambda: kswap.k_center(Problem.from_points(X[:90]), 3),
        "rho-swap": lambda: kswap.rho_swap(Problem.from_points(X[:20]), [0, 1], 1),
    }


@pytest.mark.parametrize("method", planned())
def test_a_solution_names_its_method(method):
    assert pickle.loads(pickle.dumps(planned()[method]())).method == method


def test_the_manual_lists_every_method():
    page = (Path(__file__).parent.parent / "docs" / "methods.md").read_text(encoding="utf-8")
    assert set(re.findall(r'^\| `"([a-z-]+)"`', page, re.M)) == {*planned(), "lloyd"}


def test_estimators_and_the_progress_bar_name_it(random, capfd):
    X = random.random((300, 80))
    assert kswap.KMeans(5, verbose=True).fit(X).method_ == "annealing"
    assert capfd.readouterr().err.endswith("by annealing\n")
    assert kswap.KMedoids(5).fit(X).method_ == "site-swaps"
    stream = kswap.KMeans(5).partial_fit(X)
    assert (stream.method_, stream.partial_fit(X[:1]).method_) == ("annealing", "lloyd")


def test_clear_clusters_get_a_new_plan():
    X, _ = oracles.blobs(8, 50, dim=80)
    assert kswap.cluster(X, 8, effort=0.1).method == "regional-swaps"


def test_an_unknown_name_is_refused():
    with pytest.raises(ValueError, match="no method or step is called"), forcing("guessing"):
        kswap.cluster([[0]], 1)
