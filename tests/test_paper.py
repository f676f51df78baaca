"""Algorithm 1, and the reduction from free centers to candidates."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import kswap
import oracles
from kswap import Problem
from strategies import cases, clouds, powers


def neighbours(sites, count, rho, resize):
    closed = sorted(set(range(count)) - set(sites))
    for leave, enter in itertools.product(range(rho + 1), repeat=2):
        if resize or leave == enter:
            for gone, new in itertools.product(
                itertools.combinations(sites, leave), itertools.combinations(closed, enter)
            ):
                if chosen := set(sites) - set(gone) | set(new):
                    yield chosen


@given(cases(), st.integers(1, 3), st.booleans(), st.sampled_from([0, 0, 0.3]), st.data())
def test_the_result_is_a_local_optimum(case, rho, resize, epsilon, data):
    count = len(case.opening)
    init = data.draw(st.lists(st.integers(0, count - 1), min_size=1, unique=True))
    assume(oracles.site_cost(case.costs, case.opening, init) < np.inf)
    found = kswap.rho_swap(case.problem, init, rho, epsilon=epsilon, resize=resize)
    others = neighbours(found.sites.tolist(), count, rho, resize)
    best = min(oracles.site_cost(case.costs, case.opening, sites) for sites in others)
    assert best >= found.cost * (1 - epsilon / found.k) * (1 - 1e-9) - 1e-13
    assert found.cost <= case.problem.cost(init)
    assert resize or found.k == len(init)
    assert found.stop_reason == "local_optimum"


def test_two_swaps_escape_where_one_is_stuck():
    # Sites 0 and 1 split the clients one way at cost 2 each, and sites 2 and 3 the other at 1.
    problem = Problem.from_matrix([[2, 9, 1, 9], [2, 9, 9, 1], [9, 2, 1, 9], [9, 2, 9, 1]])
    assert kswap.rho_swap(problem, [0, 1], 1).cost == 8
    assert kswap.rho_swap(problem, [0, 1], 2).cost == 4


def test_epsilon_passes_over_small_gains():
    problem = Problem.from_matrix([[100, 95]])
    assert kswap.rho_swap(problem, [0], 1, epsilon=0.06).cost == 100
    assert kswap.rho_swap(problem, [0], 1, epsilon=0.04).cost == 95


def test_three_swaps_on_hundreds_of_sites(random):
    problem = Problem.from_points(random.uniform(size=(300, 2)))
    one = kswap.rho_swap(problem, range(15), 1)
    three = [kswap.rho_swap(problem, one, 3, n_jobs=n) for n in (1, 2)]
    assert three[0].sites.tolist() == three[1].sites.tolist()
    assert kswap.solve(problem, 15, gap=0).lower_bound <= three[0].cost < one.cost


@pytest.mark.parametrize("power", [1, 2, 3])
@pytest.mark.parametrize("epsilon", [0.3, 0.08])
def test_the_whole_chain_is_within_epsilon_of_the_continuous_optimum(power, epsilon, random):
    X, weights = random.normal(size=(6, 2)), random.uniform(0.5, 2, 6)
    candidates = kswap.candidate_centers(X, epsilon, power=power, weights=weights)
    problem = Problem.from_points(X, candidates, power=power, weights=weights)
    optimum = oracles.free_optimum(X, 2, power, weights)
    assert (
        optimum * (1 - 1e-7) <= kswap.rho_swap(problem, [0, 1], 2).cost <= (1 + epsilon) * optimum
    )


@given(clouds(rows=(1, 8), dims=(1, 2), extreme=False), powers, st.data())
def test_every_cluster_has_a_good_candidate(X, power, data):
    candidates = kswap.candidate_centers(X, 0.1, power=power)
    weights = 10.0 ** np.array(
        data.draw(st.lists(st.integers(-3, 3), min_size=len(X), max_size=len(X)))
    )
    weights[1:] *= data.draw(st.lists(st.booleans(), min_size=len(X) - 1, max_size=len(X) - 1))
    best = (weights @ oracles.distances(X, candidates) ** power).min()
    assert best <= 1.1 * oracles.one_center_cost(X.astype(float), power, weights) + 1e-20


def test_hopeless_requests_are_refused(random):
    problem = Problem.from_points(random.uniform(size=(1000, 2)))
    with pytest.raises(ValueError, match=r"rho=8 with 50 of 1000 .* limit .* kswap\.solve"):
        kswap.rho_swap(problem, range(50), 8)
    with pytest.raises(ValueError, match="limit of 25000000"):
        kswap.rho_swap(Problem.from_points(np.zeros((6000, 1))), [0], 1)
    with pytest.raises(ValueError, match=r"limit is 1000000.* kswap\.cluster"):
        kswap.candidate_centers(random.normal(size=(50, 12)), 0.01)
    with pytest.raises(ValueError, match="epsilon must be"):
        kswap.candidate_centers([[0]], 0)
    with pytest.raises(ValueError, match="epsilon must be"):
        kswap.rho_swap(problem, [0], 1, epsilon=1)


def test_a_cost_too_small_to_take_a_share_of_still_ends():
    problem = Problem.from_matrix([[1, 2], [0, 0]], weights=[5e-324, 1])
    assert kswap.rho_swap(problem, [1], 2, resize=True).cost == 5e-324
