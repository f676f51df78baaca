"""Whole numbers of any size, values near underflow, and rounding noise."""

import itertools
import math
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kswap
import oracles
from kswap import Problem
from strategies import seeds

SCALES = st.sampled_from([1e-170, 1.6e-162, 1e-158, 1e-150, 1e-108, 1e-80, 1, 1e8, 1e15])


def test_a_large_constant_hides_no_gain():
    problem = Problem.from_matrix([[1e13, 1e13], [0, 9], [5, 0]])
    for seed in range(6):
        assert kswap.solve(problem, 1, gap=0, random_state=seed).cost == 1e13 + 5
        assert kswap.solve(problem, 1, random_state=seed).cost == 1e13 + 5
    assert kswap.rho_swap(problem, [1], 1).cost == 1e13 + 5


@given(seeds, st.sampled_from(["row", "all", "opening", "cutoff"]), st.integers(10, 14))
def test_whole_numbers_are_exact(seed, where, digits):
    random, large = np.random.default_rng(seed), 10.0**digits
    table, opening, k = random.integers(0, 20, (14, 9)) * 1.0, np.zeros(9), random.integers(1, 5)
    target = {"row": table[:2], "opening": opening}.get(where, table)
    target += large * (random.random(table.shape) < 0.8 if where == "cutoff" else 1)
    problem = Problem.from_matrix(table, opening_costs=opening)
    optimum = oracles.site_optimum(table, opening, (k, k))
    found = kswap.solve(problem, k, gap=0, random_state=seed)
    assert (found.cost, found.lower_bound, found.stop_reason) == (optimum, optimum, "optimal")
    plain = kswap.solve(problem, k, effort=0, random_state=seed)
    assert plain.stop_reason != "optimal" or plain.cost == optimum
    assert kswap.rho_swap(problem, range(k), k).cost == optimum


def test_squares_on_a_grid_are_whole():
    X = [[0, 0], [1, 1], [2, 2], [3_000_001, -2_999_999]]
    found = kswap.solve(Problem.from_points(X, X[:3], power=2), 1, gap=0)
    assert found.cost == found.lower_bound == 18e12 + 4


def exact_costs(X, centers, power):
    return [[Decimal(math.dist(x, c)) ** Decimal(power) for c in centers] for x in X]


@pytest.mark.filterwarnings("ignore:X has only")
@settings(max_examples=3 * settings().max_examples)
@given(seeds, SCALES, SCALES, st.sampled_from([1, 1.5, 2, 3]), st.sampled_from([1, 1e-150, 1e15]))
def test_a_bound_holds_at_any_scale_or_is_refused(seed, small, large, power, weight):
    random = np.random.default_rng(seed)
    X = random.integers(0, 5, (6, 2)) * random.choice([small, large], (6, 1))
    k, table = int(random.integers(1, 5)), [[math.dist(x, y) for y in X] for x in X]
    costs = exact_costs(X, X, power)
    choices = itertools.combinations(range(6), k)
    optimum = Decimal(weight) * min(sum(min(row[s] for s in c) for row in costs) for c in choices)
    common, search = {"power": power, "weights": weight}, {"gap": 0.01, "time_limit": 0.05}
    for call in (
        lambda: kswap.solve(Problem.from_points(X, **common), k, **search),
        lambda: kswap.solve(Problem.from_matrix(table, **common), k, **search),
        lambda: kswap.cluster(X, k, **common, **search),
    ):
        try:
            found = call()
        except ValueError as error:
            assert "underflow" in str(error)  # noqa: PT017
            continue
        known = optimum
        if found.sites is None:
            known = min(
                known, Decimal(weight) * sum(map(min, exact_costs(X, found.centers, power)))
            )
        assert Decimal(found.lower_bound) <= known * Decimal(1 + 1e-14)


@pytest.mark.parametrize("size", [1.6e-162, 1e-170])
def test_a_faint_distance_is_costed_exactly(size):
    X = [[0], [size]]
    assert kswap.solve(Problem.from_points(X), 1, gap=0).cost == size
    assert kswap.cluster(X, 1, power=1).cost == pytest.approx(size, rel=1e-12, abs=0)


def test_costs_that_all_underflow_are_refused():
    with pytest.raises(ValueError, match="underflow"):
        kswap.solve(Problem.from_points(np.arange(9)[:, None] * 1e-170, power=2), 2)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("spread", [1, 0])
def test_rounding_noise_counts_as_zero(dtype, spread, random):
    X = (1 + spread * random.normal(size=(60, 30))) * random.uniform(1, 2, (60, 1))
    X = (X / np.linalg.norm(X, axis=1, keepdims=True)).astype(dtype)
    table = 1 - X @ X.T
    table[0, 0] = -np.finfo(dtype).eps
    found = kswap.solve(Problem.from_matrix(table, power=1.5), 4, gap=0)
    assert found.cost == pytest.approx((table.clip(0)[:, found.sites].min(axis=1) ** 1.5).sum())
    model = kswap.KMedoids(1, metric="precomputed").fit(table)
    assert model.transform(table).min() >= 0


@pytest.mark.parametrize(
    "table", [[[1, -1e-9]], [[1e-20, -1e-20]], np.array([[3, 1e9, 1e9, 1e9, -1]], np.float32)]
)
def test_a_real_negative_is_an_error(table):
    with pytest.raises(ValueError, match="must not be negative"):
        Problem.from_matrix(table)
