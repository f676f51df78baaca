"""A bound is never above the optimum, and a gap is claimed only when it is proven."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import kswap
import oracles
from kswap import Problem
from strategies import cases, clouds, seeds, weightings


def unbranched_bound(case, multipliers):
    reduced = case.opening + np.minimum(0, case.costs - multipliers[:, None]).sum(axis=0)
    others = np.sort(np.delete(reduced, case.fixed))
    count = np.clip(len(case.fixed) + (others < 0).sum(), *case.counts) - len(case.fixed)
    return multipliers.sum() + reduced[case.fixed].sum() + others[:count].sum()


def check_proof(case, optimum, gap):
    found = kswap.solve(case.problem, gap=gap, **case.arguments)
    case.check(found)
    assert found.lower_bound <= optimum * (1 + 1e-13) + 1e-13
    assert unbranched_bound(case, found.multipliers) <= found.lower_bound * (1 + 1e-9) + 1e-12
    assert found.stop_reason in ("optimal", "gap")
    assert found.gap <= max(gap, 1e-9)


@settings(max_examples=settings().max_examples * 4)
@given(cases(), st.sampled_from([0, 0, 0.01, 0.3]))
def test_bounds_against_brute_force(case, gap):
    optimum = case.optimum()
    assume(optimum < np.inf)
    check_proof(case, optimum, gap)


@settings(max_examples=settings().max_examples // 3)
@given(cases(clients=(30, 50), sites=(20, 35), most=12), st.sampled_from([0, 0.02]))
def test_bounds_against_milp(case, gap):
    assume(case.costs[np.isfinite(case.costs)].max(initial=0) < 1e11)
    optimum = case.optimum(oracles.site_optimum_by_milp)
    assume(optimum < np.inf)
    check_proof(case, optimum, gap)


@pytest.mark.parametrize("seed", range(12))
def test_a_bound_does_not_lean_on_a_good_solution(seed):
    """With no effort the solution is poor, and what is ruled out must still be accounted for."""
    costs = np.random.default_rng(seed).uniform(size=(40, 16))
    found = kswap.solve(Problem.from_matrix(costs), 4, gap=0.02, effort=0, random_state=seed)
    assert 0 < found.lower_bound <= oracles.site_optimum(costs, np.zeros(16), (4, 4))


def test_branching_closes_what_the_relaxation_leaves(random):
    costs = random.uniform(size=(60, 22))
    found = [
        kswap.solve(Problem.from_matrix(costs), 4, gap=0, n_jobs=n, random_state=0)
        for n in (1, 2, 7)
    ]
    multipliers = found[0].multipliers
    root = (
        multipliers.sum()
        + np.sort(np.minimum(0, costs - multipliers[:, None]).sum(axis=0))[:4].sum()
    )
    optimum = oracles.site_optimum(costs, np.zeros(22), (4, 4))
    assert root < 0.995 * optimum
    assert optimum * (1 - 1e-9) <= found[0].lower_bound <= optimum
    assert len({solution.lower_bound for solution in found}) == 1


def test_the_multipliers_alone_prove_a_wide_gap(random):
    X = random.normal(size=(900, 2))
    found = kswap.solve(Problem.from_points(X), 25, gap=0.005, random_state=0)
    reduced = np.minimum(0, oracles.distances(X, X) - found.multipliers[:, None]).sum(axis=0)
    assert found.multipliers.sum() + np.sort(reduced)[:25].sum() == pytest.approx(found.lower_bound)
    assert found.cost <= 1.005 * found.lower_bound


def test_whole_costs_give_a_whole_bound(random):
    found = kswap.solve(Problem.from_matrix(random.integers(0, 100, (80, 40))), 6, gap=0)
    assert (found.lower_bound, found.gap, found.stop_reason) == (found.cost, 0, "optimal")


@pytest.mark.parametrize(
    ("limit", "reason"),
    [
        ({"time_limit": 0.3}, "time_limit"),
        ({"time_limit": 0}, "time_limit"),
        ({"effort": 0.1}, "effort"),
    ],
)
def test_an_unproven_gap_is_reported_as_it_is(limit, reason, random):
    found = kswap.solve(Problem.from_matrix(random.uniform(size=(300, 300))), 15, gap=0, **limit)
    assert found.stop_reason == reason
    assert found.gap > 0.01
    bounds = [step.bound for step in found.history if step.bound is not None]
    assert bounds == sorted(bounds)
    assert bounds[-1] == found.lower_bound


@pytest.mark.filterwarnings("ignore:X has only")
@given(clouds(rows=(2, 7), dims=(1, 3), extreme=False), st.sampled_from([0, 1e6]), seeds, st.data())
def test_kmeans_bounds_against_brute_force(X, offset, seed, data):
    X, weights = X + X.dtype.type(offset), data.draw(weightings(len(X), extreme=False))
    k = data.draw(st.integers(1, min(len(X), 3)))
    found = kswap.cluster(X, k, weights=weights, gap=0.001, effort=5, random_state=seed)
    assert found.lower_bound <= oracles.free_optimum(X.astype(float) - offset, k, 2, weights) * (
        1 + 1e-12
    )
    assert (found.stop_reason in ("gap", "optimal")) == (found.gap <= 0.001)


@pytest.mark.parametrize("power", [1, 1.5, 3, 5])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_bounds_at_other_powers_against_brute_force(power, dim):
    X = np.random.default_rng(dim).normal(size=(6, dim))
    found = kswap.cluster(X, 2, power=power, gap=0.002, random_state=0)
    assert found.lower_bound <= oracles.free_optimum(X, 2, power)
    assert found.gap <= 0.002


@pytest.mark.parametrize(
    ("dim", "power", "k"), [(1, 2, 9), (2, 2, 1), (2, 1, 8), (3, 2, 5), (2, 3, 6)]
)
def test_a_percent_is_proven_on_hundreds_of_points(dim, power, k, random):
    X = random.normal(size=(300, dim))
    found = kswap.cluster(X, k, power=power, gap=0.01, random_state=0)
    assert found.gap <= 0.01
    assert found.lower_bound <= kswap.cluster(X, k, power=power, effort=100).cost


def test_a_bound_that_cannot_close_stalls():
    # Three centers for two triangles: the relaxation gives each one and a half, as halves of pairs.
    triangle = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])
    found = kswap.cluster(np.vstack([triangle, triangle + 9]), 3, power=1, gap=0)
    assert found.stop_reason == "stalled"
    assert found.cost == pytest.approx(1 + 3**0.5)
    assert 0.01 < found.gap < 0.1


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((9, 4), {"k": 2, "power": 1}, "power 1 in up to 3 dimensions, and X has 4"),
        ((9, 2), {"k": 2, "metric": "cosine"}, "cosine"),
        ((3000, 4), {"k": 600}, "k up to 512 on 3,000 rows"),
    ],
)
def test_a_gap_that_no_bound_serves_is_refused(shape, options, message, random):
    with pytest.raises(ValueError, match=message):
        kswap.cluster(random.normal(size=shape), gap=0.1, **options)


@pytest.mark.parametrize("estimator", [kswap.KMeans, kswap.KMedians, kswap.KMedoids])
def test_estimators_carry_the_proof(estimator, random):
    X = random.normal(size=(150, 2))
    model = estimator(4, gap=0.02).fit(X)
    assert model.inertia_ / model.lower_bound_ - 1 == pytest.approx(model.gap_)
    assert model.gap_ <= 0.02
    assert estimator(4).fit(X).lower_bound_ is None
