"""Problems in which most pairs cannot serve."""

import re

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import cdist

import kswap
import oracles
from kswap import Problem


def plane(seed, count, cutoff):
    X = np.random.default_rng(seed).uniform(0, 100, (count, 2))
    table = cdist(X, X)
    return np.where(table > cutoff, np.inf, table)


def fewest(table, fixed=()):
    ones = np.ones(table.shape[1])
    covered = LinearConstraint(sparse.csr_array(np.isfinite(table).astype(float)), 1)
    bounds = Bounds(np.isin(range(len(ones)), fixed).astype(float), 1)
    return round(milp(ones, constraints=covered, integrality=ones, bounds=bounds).fun)


@pytest.mark.parametrize(
    ("seed", "count", "cutoff"), [(7, 500, 10), (1, 500, 6), (2, 300, 14), (3, 200, 22), (4, 80, 9)]
)
def test_the_least_feasible_k_succeeds(seed, count, cutoff):
    table = plane(seed, count, cutoff)
    least, problem = fewest(table), Problem.from_matrix(table)
    for limit in ({"k": least}, {"k": least + 3}, {"max_open": least}):
        found = kswap.solve(problem, random_state=seed, **limit)
        assert found.cost == pytest.approx(table[:, found.sites].min(axis=1).sum())
    with pytest.raises(ValueError, match=f"did cover every client were {least}[.]"):
        kswap.solve(problem, least - 1, effort=0.2, random_state=seed)


def test_fixed_sites_count_and_threads_do_not():
    table, fixed = plane(5, 200, 12), [0, 1, 2, 3]
    problem, least = Problem.from_matrix(table), fewest(table, fixed)
    one, two = (kswap.solve(problem, least, fixed=fixed, random_state=0, n_jobs=n) for n in (1, 2))
    assert set(fixed) <= set(one.sites)
    assert np.array_equal(one.sites, two.sites)
    with pytest.raises(ValueError, match=f"It is proven .* were {least}"):
        kswap.solve(problem, least - 1, fixed=fixed, random_state=0)


def test_a_failure_is_called_proven_only_if_it_is():
    """Random covers are hard to bound. A planted one of 10 sites shows that 10 is feasible."""
    random = np.random.default_rng(0)
    table = np.where(random.random((1000, 400)) < 0.2, 1.0, np.inf)
    table[:, -10:] = np.where(np.arange(1000)[:, None] % 10 == np.arange(10), 1, np.inf)
    with pytest.raises(ValueError, match="it is not proven") as failure:
        kswap.solve(Problem.from_matrix(table), 10, time_limit=0)
    assert int(re.search(r"were (\d+)", str(failure.value))[1]) > 10
    with pytest.raises(ValueError, match="It is proven"):
        kswap.solve(Problem.from_matrix(table), 3, effort=0)


def test_a_large_network_in_pieces_fails_at_once():
    lengths = np.ones(99_999)
    lengths[::20_000] = np.inf
    for directed in (False, True):
        problem = Problem.from_graph(sparse.diags([lengths], [1]), directed=directed)
        with pytest.raises(ValueError, match=r"It is proven .* were 6"):
            kswap.solve(problem, 5)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("options", [{}, {"power": 2}, {"weights": 3}])
def test_inf_may_have_gone_through_nan_to_num(dtype, options):
    table = plane(0, 150, 15).astype(dtype)
    plain, clipped = (
        kswap.solve(Problem.from_matrix(t, **options), fewest(table), random_state=0)
        for t in (table, np.nan_to_num(table))
    )
    assert clipped.cost == plain.cost < 1e6


@pytest.mark.parametrize(("huge", "power"), [(1e308, 1), (1e200, 2), (1e295, 1)])
def test_a_cost_that_overflows_is_avoided(huge, power):
    table = plane(1, 14, 40)
    k = fewest(table)
    problem = Problem.from_matrix(np.minimum(table, huge), power=power)
    optimum = oracles.site_optimum(table**power, np.zeros(14), (k, k))
    assert kswap.solve(problem, k, gap=0).cost == pytest.approx(optimum)
