"""On awkward data, no default choice of sites is more than 1% worse than a plain method's."""

import os

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import kswap

LONG = os.environ.get("HYPOTHESIS_PROFILE") == "long"
#: The number of rows, and how many seeds get it. The largest reach the methods that sample.
SIZES = {12: 30, 60: 16, 300: 6, 1500: 2, 6000: 1} if LONG else {12: 2, 60: 2, 300: 1}


def far_rows(random, X):
    X[: max(1, len(X) // 20)] *= 10.0 ** random.integers(2, 7)
    return X


def repeated_rows(random, X):
    return X[np.minimum(random.zipf(1.3, len(X)), len(X)) - 1]


def heavy_tails(random, X):
    return X / np.abs(random.normal(size=(len(X), 1)))


def uneven_clusters(random, X):
    cluster = random.geometric(0.3, len(X)) % 12
    return X * 10 ** random.uniform(-3, 0, (12, 1))[cluster] + 20 * X[cluster]


def grid(random, X):
    return np.round(2 * X)


SHAPES = [far_rows, repeated_rows, heavy_tails, uneven_clusters, grid]
cases = pytest.mark.parametrize(
    ("shape", "rows", "seed"),
    [(shape, n, seed) for n, seeds in SIZES.items() for shape in SHAPES for seed in range(seeds)],
)


class Case:
    def __init__(self, shape, rows, seed):
        self.random = random = np.random.default_rng([SHAPES.index(shape), rows, seed])
        self.X = shape(random, random.normal(size=(rows, random.choice([1, 2, 2, 3, 10, 40]))))
        self.weights = random.lognormal(0, 2, rows) if random.random() < 0.3 else np.ones(rows)
        self.k = random.choice([2, 5, int(rows**0.5), rows // 5, rows // 2, rows - 2])
        self.options = {"random_state": seed, "n_jobs": 1}
        self.as_matrix = rows <= 1500 and random.random() < 0.3

    def problem(self, **terms):
        if self.as_matrix:
            return kswap.Problem.from_matrix(cdist(self.X, self.X), weights=self.weights, **terms)
        return kswap.Problem.from_points(self.X, weights=self.weights, **terms)

    def distances(self, sites):
        return cdist(self.X[sites], self.X)

    def covers(self):
        """A radius at which about k sites cover most rows, and the clients of each site."""
        nearest = self.distances(self.random.choice(len(self.X), self.k, replace=False)).min(axis=0)
        radius = 1.000001 * np.quantile(nearest, 0.8) + 1e-9
        tree = KDTree(self.X)
        pairs = tree.sparse_distance_matrix(tree, radius, output_type="ndarray")
        return radius, sparse.csr_array((np.ones(len(pairs)), (pairs["i"], pairs["j"])))


def swapped_medoids(case, power):
    """The cost after PAM's swaps from random rows, each made as soon as it is found."""
    rows, weights = len(case.X), case.weights
    costs = weights * case.distances(case.random.choice(rows, case.k, replace=False)) ** power
    owner, (first, second) = costs.argmin(axis=0), np.partition(costs, 1, axis=0)[:2].copy()
    row = idle = 0
    while idle < rows:
        row, idle = (row + 1) % rows, idle + 1
        offered = weights * case.distances([row])[0] ** power
        kept = np.minimum(offered, first)
        losses = np.bincount(owner, np.minimum(offered, second) - kept, case.k)
        if kept.sum() + losses.min() < first.sum() * (1 - 1e-9):
            changed = np.minimum(costs[losses.argmin()], offered) <= second
            costs[losses.argmin()], idle = offered, 0
            owner[changed] = costs[:, changed].argmin(axis=0)
            first[changed], second[changed] = np.partition(costs[:, changed], 1, axis=0)[:2]
    return first.sum()


def greedy(covers, values, opening):
    """Yields the sites that cover most for their cost, each with the rows that are then left."""
    left = np.ones(len(values), dtype=bool)
    while left.any():
        site = (covers @ (values * left) / opening).argmax()
        left[covers.indices[covers.indptr[site] : covers.indptr[site + 1]]] = False
        yield site, left


def farthest_first(X, k):
    """The longest trip to k rows, each the farthest from those before it."""
    nearest = np.full(len(X), np.inf)
    for _ in range(k):
        nearest = np.minimum(nearest, cdist(X[[nearest.argmax()]], X)[0])
    return nearest.max()


@cases
def test_medoids_against_pam(shape, rows, seed):
    case = Case(shape, rows, seed)
    power = case.random.choice([1, 1, 2])
    sites = kswap.solve(case.problem(power=power), case.k, **case.options).sites
    cost = case.weights @ case.distances(sites).min(axis=0) ** power
    assert cost <= 1.01 * swapped_medoids(case, power)


@cases
@pytest.mark.parametrize("share", [1, 0.9])
def test_a_cover_against_the_greedy_one(shape, rows, seed, share):
    case = Case(shape, rows, seed)
    (radius, covers), allowed = case.covers(), (1 - share) * case.weights.sum() * (1 + 1e-9)
    opening = case.random.lognormal(size=rows) if case.random.random() < 0.5 else np.ones(rows)
    plain = 0
    for site, left in greedy(covers, case.weights if share < 1 else np.ones(rows), opening):
        plain += opening[site]
        if case.weights @ left <= allowed:
            break
    problem = case.problem(opening_costs=opening)
    sites = kswap.cover(problem, radius, share=share, **case.options).sites
    assert case.weights @ (covers[sites].sum(axis=0) == 0) <= allowed
    assert opening[sites].sum() <= 1.01 * plain


@cases
def test_a_maximal_cover_against_the_greedy_one(shape, rows, seed):
    case = Case(shape, rows, seed)
    radius, covers = case.covers()
    steps = zip(range(case.k), greedy(covers, case.weights, 1), strict=False)
    plain = min(case.weights @ left for _, (_, left) in steps)
    sites = kswap.cover(case.problem(), radius, case.k, **case.options).sites
    assert case.weights @ (covers[sites].sum(axis=0) == 0) <= 1.01 * plain


@cases
def test_k_center_against_farthest_first(shape, rows, seed):
    case = Case(shape, rows, seed)
    sites = kswap.k_center(case.problem(), case.k, **case.options).sites
    assert case.distances(sites).min(axis=0).max() <= 1.01 * farthest_first(case.X, case.k)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("k", [400, 1900])
def test_k_center_starts_about_as_well_as_farthest_first(shape, k, random):
    """With many sites the search gains little. The margin is for another first site."""
    X = shape(random, random.normal(size=(2000, 3)))
    found = kswap.k_center(kswap.Problem.from_points(X), k, effort=0, random_state=0)
    assert KDTree(found.centers).query(X)[0].max() <= 1.05 * farthest_first(X, k)
