"""Covering and k-center, and their bounds, against SciPy's MILP solver."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import kswap
import oracles
from calls import site_problems

LINE = [[0], [1], [2], [10], [11], [100]]


def small_case(seed):
    """Whole distances with ties, some weights of 0, and pairs and a client out of reach."""
    random = np.random.default_rng(seed)
    n, m = random.integers(8, 60), random.integers(4, 30)
    table = cdist(random.integers(0, 14, (n, 2)), random.integers(0, 14, (m, 2)), "cityblock")
    if seed % 3 == 0:
        table = random.integers(0, 25, (n, m)).astype(float)
    table[random.random((n, m)) < 0.1] = np.inf
    weights = random.integers(0, 6, n) * (1.0 if seed % 2 else 0.37)
    table[1], table[0, 0], weights[0] = np.inf, 0, 1
    opening = [None, None, random.integers(0, 7, m) * 1.0, random.random(m) * 4, np.full(m, 0.3)]
    fixed = random.choice(m, 2 * (seed % 4 == 3), replace=False).tolist()
    return random, table, weights, opening[seed % 5], fixed


def cover_bound(covers, weights, opening, multipliers, fixed, k=None, allowance=0):
    """What the multipliers prove, by the formulas of the manual."""
    reduced = opening - multipliers @ covers
    others = np.sort(np.delete(reduced, fixed))
    if k is not None:
        sites = others[: k - len(fixed)].sum()
        return np.minimum(multipliers, weights).sum() + reduced[fixed].sum() + sites
    order = np.argsort(-multipliers / np.maximum(weights, 1e-300))
    spared = np.interp(
        allowance, np.r_[0, weights[order].cumsum()], np.r_[0, multipliers[order].cumsum()]
    )
    return multipliers.sum() - spared + reduced[fixed].sum() + others.clip(max=0).sum()


def check_labels(solution, table, weights, radius):
    nearest = table[:, solution.sites].min(axis=1)
    served = solution.labels >= 0
    assert np.array_equal(served, nearest <= radius)
    assert np.array_equal(table[served, solution.sites[solution.labels[served]]], nearest[served])
    assert solution.loads == pytest.approx(
        np.bincount(solution.labels[served], weights[served], solution.k)
    )
    return weights[~served].sum()


@pytest.mark.parametrize("seed", range(60))
def test_maximal_covering(seed):
    random, table, weights, opening, fixed = small_case(seed)
    radius, m = int(random.integers(2, 7)), table.shape[1]
    k = int(random.integers(max(1, len(fixed)), m + 1 if seed % 6 == 0 else min(m, 8)))
    covers, costs = table <= radius, np.zeros(m) if opening is None else opening
    optimum = oracles.cover_optimum(covers, weights, costs, k, fixed=fixed)
    for problem in site_problems(table, weights=weights, opening_costs=opening, power=2):
        for gap in (None, 0):
            found = kswap.cover(problem, radius, k, fixed=fixed, gap=gap, random_state=seed)
            lost = check_labels(found, table, weights, radius)
            assert (found.k, found.radius, set(fixed) <= set(found.sites)) == (k, radius, True)
            assert found.cost == pytest.approx(lost + costs[found.sites].sum())
            assert found.cost == pytest.approx(optimum)
        assert (found.stop_reason, found.lower_bound) == ("optimal", pytest.approx(optimum))
        relaxed = oracles.cover_optimum(covers, weights, costs, k, fixed=fixed, whole=False)
        shown = cover_bound(covers, weights, costs, found.multipliers, fixed, k)
        assert min(0.99 * relaxed, optimum - 1) - 1e-9 <= shown <= optimum + 1e-9


@pytest.mark.parametrize("seed", range(80))
def test_set_covering(seed):
    random, table, weights, opening, fixed = small_case(seed)
    radius, share = int(random.integers(3, 8)), [1, 1, 1, 0.9, 0.75, 0.5, 0.07][seed % 7]
    covers = table <= radius
    if share == 1 and seed > 2:
        weights = weights * covers.any(axis=1)
    costs = np.ones(table.shape[1]) if opening is None else opening
    optimum = oracles.cover_optimum(covers, weights, costs, share=share, fixed=fixed)
    for problem in site_problems(table, weights=weights, opening_costs=opening):
        options = {"share": share, "fixed": fixed, "random_state": seed}
        if optimum == np.inf:
            with pytest.raises(ValueError, match="cannot reach any site within the radius"):
                kswap.cover(problem, radius, **options)
            continue
        for gap in (None, 0):
            found = kswap.cover(problem, radius, gap=gap, **options)
            allowance = (1 - share) * weights.sum()
            assert check_labels(found, table, weights, radius) <= allowance + 1e-9
            assert set(fixed) <= set(found.sites)
            assert found.cost == pytest.approx(costs[found.sites].sum())
            assert found.cost == pytest.approx(optimum)
        assert (found.stop_reason, found.lower_bound) == ("optimal", pytest.approx(optimum))
        relaxed = oracles.cover_optimum(covers, weights, costs, None, share, fixed, whole=False)
        shown = cover_bound(covers, weights, costs, found.multipliers, fixed, None, allowance)
        assert min(0.9 * relaxed, optimum - 1) - 1e-9 <= shown <= optimum + 1e-9


def test_a_few_clients_with_opening_costs_get_the_optimum():
    for seed in range(360):
        random = np.random.default_rng(seed)
        n, m = random.integers(4, 16), random.integers(4, 13)
        covers = random.random((n, m)) < random.uniform(0.15, 0.5)
        covers[np.arange(n), random.integers(0, m, n)] = True
        weights = random.integers(1, 10, n) * 1.0
        opening = random.uniform(0.2, 5, m) if seed % 2 else random.integers(1, 10, m) * 1.0
        share, k = random.uniform(0.3, 0.95), random.integers(1, m)
        choices = np.arange(1, 2**m)[:, None] >> np.arange(m) & 1
        lost, costs = (choices @ covers.T == 0) @ weights, choices @ opening
        problem = kswap.Problem.from_matrix(1.0 - covers, weights=weights, opening_costs=opening)
        partial = kswap.cover(problem, 0.5, share=share, random_state=seed)
        assert partial.cost == pytest.approx(costs[lost <= (1 - share) * weights.sum()].min())
        maximal = kswap.cover(problem, 0.5, k, random_state=seed)
        assert maximal.cost == pytest.approx((costs + lost)[choices.sum(axis=1) == k].min())


def test_very_many_sites_cover_as_well_as_a_few_of_them(random):
    """The first 3,000 of these sites hold a cover of 75."""
    X = random.random((50_000, 2))
    found = kswap.cover(kswap.Problem.from_points(X), 0.08, random_state=0)
    assert KDTree(found.centers).query(X)[0].max() <= 0.08
    assert found.k <= 76


@pytest.mark.parametrize("seed", range(40))
def test_k_center(seed):
    random, table, weights, _, fixed = small_case(seed)
    table, weights[1] = table * (1 if seed % 4 else 0.3), 0
    k, counted = int(random.integers(max(1, len(fixed)), 5)), weights > 0
    optimum = oracles.center_optimum(table[counted], k, fixed)
    for problem in site_problems(table, weights=weights, power=3):
        if optimum == np.inf:
            with pytest.raises(ValueError, match=r"It is proven that no choice|any site at all"):
                kswap.k_center(problem, k, fixed=fixed)
            continue
        for gap in (None, 0):
            found = kswap.k_center(problem, k, fixed=fixed, gap=gap, random_state=seed)
            check_labels(found, table, weights, 1e300)
            assert (found.k, set(fixed) <= set(found.sites)) == (k, True)
            assert found.cost == found.radius == table[counted][:, found.sites].min(axis=1).max()
            assert found.cost == optimum
        assert (found.stop_reason, found.lower_bound) == ("optimal", optimum)


@pytest.mark.parametrize("seed", range(4))
def test_the_multipliers_of_k_center_show_that_a_smaller_radius_needs_more_sites(seed):
    X = np.random.default_rng(seed).random((700, 2))
    found = kswap.k_center(kswap.Problem.from_points(X), 6, gap=0.1, random_state=0)
    assert found.stop_reason in ("gap", "optimal")
    covers = cdist(X, X) < 0.95 * found.lower_bound
    assert cover_bound(covers, np.ones(700), np.ones(700), found.multipliers, []) > 6


@pytest.mark.parametrize(
    "metric", ["euclidean", "sqeuclidean", "manhattan", "chebyshev", "cosine", "haversine"]
)
@pytest.mark.parametrize("kind", ["plane", "wide", "sparse"])
def test_the_radius_of_k_center_is_the_least_that_covers(metric, kind, random):
    X = random.uniform(1, 50, (90, 2 if kind == "plane" or metric == "haversine" else 40))
    table = oracles.metric_table(X, X[:30], metric)
    clients = sparse.csr_array(X) if kind == "sparse" and metric != "haversine" else X
    problem = kswap.Problem.from_points(clients, clients[:30], metric=metric)
    radius = kswap.k_center(problem, 4, gap=0).cost
    assert radius == pytest.approx(oracles.center_optimum(table, 4))
    assert kswap.cover(problem, radius, 4, gap=0).cost == 0
    assert kswap.cover(problem, np.nextafter(radius, 0), 4, gap=0).cost > 0


def test_a_float32_distance_at_the_radius_is_covered():
    problem = kswap.Problem.from_matrix(np.float32([[0.1], [0.2]]))
    assert kswap.cover(problem, 0.1, 1).labels.tolist() == [0, -1]


def test_a_share_is_not_lost_to_rounding():
    problem = kswap.Problem.from_points(np.arange(100)[:, None], weights=0.01)
    assert [kswap.cover(problem, 0, share=share).k for share in (0.07, 0.9, 1e-20)] == [7, 90, 1]


#: Each takes a problem of 16 blobs that lie 1 apart.
CALLS = {
    "maximal": lambda problem, **options: kswap.cover(problem, 0.2, 16, **options),
    "partial": lambda problem, **options: kswap.cover(problem, 0.2, share=0.99, **options),
    "full": lambda problem, **options: kswap.cover(problem, 0.2, **options),
    "center": lambda problem, **options: kswap.k_center(problem, 16, **options),
}


@pytest.mark.parametrize("name", CALLS)
def test_more_pairs_than_can_be_listed(name):
    X, truth = oracles.grid_blobs(4, 4000)
    found = CALLS[name](kswap.Problem.from_points(X), effort=0.1, random_state=0)
    assert oracles.one_center_each(found.centers, truth)
    assert (KDTree(found.centers).query(X)[0] <= 0.2).mean() >= (0.99 if name == "partial" else 1)


@pytest.mark.parametrize("name", CALLS)
def test_the_shared_options(name, random):
    problem = kswap.Problem.from_points(random.random((500, 2)) * 1.6)
    one, two = (CALLS[name](problem, effort=0.05, n_jobs=n, random_state=1) for n in (1, 2))
    assert np.array_equal(one.sites, two.sites)
    hasty = CALLS[name](problem, time_limit=0, random_state=1)
    assert (hasty.stop_reason, hasty.cost > one.cost) == ("time_limit", True)
    assert CALLS[name](problem, init=one, time_limit=0).cost == one.cost
    assert CALLS[name](problem, init=one, effort=0).cost <= one.cost
    assert CALLS[name](problem, gap=0, callback=lambda _: True).stop_reason == "callback"
    stored = pickle.loads(pickle.dumps(one))
    assert (stored.radius, stored.method) == (one.radius, one.method)


def test_sweep_gives_coverage_against_k():
    solutions = kswap.sweep(kswap.Problem.from_points(LINE), [3, 1, 2], radius=1, gap=0)
    assert [(found.cost, found.radius) for found in solutions] == [(0, 1), (3, 1), (1, 1)]
    with pytest.raises(TypeError, match="radius is for a Problem"):
        kswap.sweep(LINE, [1], radius=1)


def test_a_blank_client_is_no_site():
    with pytest.warns(UserWarning, match="without a position"):
        problem = kswap.Problem.from_points([[np.nan], *LINE], weights=[0] + [1] * 6)
    found = kswap.cover(problem, 1, 2, fixed=[6])
    assert (found.sites.tolist(), found.labels.tolist()) == ([2, 6], [-1, 0, 0, 0, -1, -1, 1])


@pytest.mark.parametrize("name", ["capacities", "min_loads", "penalties"])
def test_other_terms_are_refused_by_name(name):
    problem = kswap.Problem.from_points(LINE, **{name: 1})
    with pytest.raises(ValueError, match=f"cover takes no {name}"):
        kswap.cover(problem, 1)
    with pytest.raises(ValueError, match=f"k_center takes no {name}"):
        kswap.k_center(problem, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: kswap.cover(p, -1), "radius must be"),
        (lambda p: kswap.cover(p, np.nan), "radius must be"),
        (lambda p: kswap.cover(p, 1, 7), "k must be between 1 and the 6 sites"),
        (lambda p: kswap.cover(p, 1, share=0), "share must be above 0"),
        (lambda p: kswap.cover(p, 1, share=90), "share must be above 0 and at most 1"),
        (lambda p: kswap.cover(p, 1, 2, share=0.5), "give k or share, not both"),
        (lambda p: kswap.cover(p, 1, 1, fixed=[0, 1]), "fixed has 2 sites"),
        (lambda p: kswap.k_center(p, 1, init=[0, 1]), "init and fixed have 2 sites"),
        (
            lambda _: kswap.k_center(kswap.Problem.from_points(LINE, opening_costs=1), 1),
            "no opening_costs",
        ),
        (lambda _: kswap.cover(kswap.Problem.from_points(LINE, weights=1e308), 1), "overflows"),
        (
            lambda _: kswap.cover(kswap.Problem.from_points(LINE, [[0]]), 2),
            r"client 3 .* a share of 0\.5 ",
        ),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(kswap.Problem.from_points(LINE))
