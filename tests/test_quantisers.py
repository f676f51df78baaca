"""The quicker paths for one dimension, codebooks, palettes and rows of embeddings."""

from fractions import Fraction
from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kswap
import oracles
from kswap._search import forcing
from strategies import seeds


def exact_optimum(x, k, weights):
    """The textbook dynamic program, in fractions."""
    pairs = sorted(
        (Fraction(float(v)), Fraction(float(w))) for v, w in zip(x, weights, strict=True)
    )
    sums = [[0, *accumulate(w * v**order for v, w in pairs)] for order in range(3)]

    def run(start, end):
        mass, pull, squares = (each[end] - each[start] for each in sums)
        return squares - pull * pull / mass if mass else 0

    runs = [[run(start, end) for start in range(end + 1)] for end in range(len(x) + 1)]
    best = [row[0] for row in runs]
    for _ in range(k - 1):
        best = [min(best[start] + cost for start, cost in enumerate(row)) for row in runs]
    return best[-1]


def exact_cost(x, weights, centers):
    places = [Fraction(center) for center in centers.ravel()]
    squares = (min((Fraction(float(v)) - place) ** 2 for place in places) for v in x)
    return sum(square * Fraction(float(w)) for square, w in zip(squares, weights, strict=True))


LINES = {
    "normal": lambda random, n: random.normal(size=n),
    "far from 0": lambda random, n: 1e9 + random.normal(size=n),
    "ties": lambda random, n: random.permutation(n) * 1.0,
    "near ties": lambda random, n: np.arange(n) + 1e-13 * random.normal(size=n),
    "copies": lambda random, n: random.integers(0, n // 2, n) / 10,
    "narrow and apart": lambda random, n: random.integers(0, 3, n) * 1e7 + random.normal(size=n),
    "float32": lambda random, n: random.standard_cauchy(n).astype(np.float32),
}


def check_line(x, k, weights):
    found, optimum = (
        kswap.cluster(x[:, None], k, weights=weights, gap=0),
        exact_optimum(x, k, weights),
    )
    assert Fraction(found.lower_bound) <= optimum * (1 + Fraction(1e-15))
    cost = exact_cost(x, weights, found.centers)
    assert found.cost == pytest.approx(float(cost), rel=1e-12)
    # Each center is rounded to a float64.
    rounding = Fraction(weights.sum() * np.spacing(abs(x.astype(float)).max()) ** 2)
    assert cost <= optimum * (1 + Fraction(1e-10)) + rounding
    assert found.stop_reason != "optimal" or cost <= optimum * (1 + Fraction(2e-10))
    assert np.array_equal(found.labels, abs(x[:, None] - found.centers.T).argmin(axis=1))


@pytest.mark.filterwarnings("ignore:X has only")
@given(seeds, st.sampled_from(list(LINES)), st.integers(2, 7), st.sampled_from([0, 1, 6, 30]))
def test_one_dimension_against_exact_arithmetic(seed, kind, k, orders):
    random = np.random.default_rng(seed)
    x = LINES[kind](random, int(random.integers(14, 32)))
    check_line(x, k, 10.0 ** random.uniform(-orders / 2, orders / 2, len(x)))


@pytest.mark.parametrize(("kind", "orders"), [("ties", 0), ("far from 0", 8), ("float32", 3)])
def test_enough_values_for_coarse_cuts(kind, orders, random):
    check_line(LINES[kind](random, 290), 3, 10.0 ** random.uniform(0, orders, 290))


@pytest.mark.parametrize("k", [4, 16, 64])
def test_no_effort_is_near_the_optimum_and_does_not_claim_it(k, random):
    rows = random.standard_t(5, (20, 3000, 1)).astype(np.float32)
    quick, best = kswap.cluster_many(rows, k, effort=0), kswap.cluster_many(rows, k)
    assert {found.stop_reason for found in quick} == {"effort"}
    assert {found.stop_reason for found in best} == {"optimal"}
    assert 1 - 1e-12 <= sum(s.cost for s in quick) / sum(s.cost for s in best) < 1.0005


def test_mini_batches_do_as_well_as_swaps_on_rows_without_clusters(random):
    X = random.standard_t(8, (20_000, 8)).astype(np.float32)
    found, again = (kswap.cluster(X, 64, random_state=0, n_jobs=jobs) for jobs in (1, 3))
    with forcing("regional-swaps"):
        swapped = kswap.cluster(X, 64, random_state=0)
    assert (found.method, swapped.method) == ("mini-batch", "regional-swaps")
    assert found.cost == pytest.approx(oracles.cost(X, found.centers), rel=1e-12)
    assert found.cost < 1.003 * swapped.cost
    assert np.array_equal(found.centers, again.centers)


@pytest.mark.parametrize("count", [1, 30])
def test_mini_batches_keep_a_few_far_rows(count, random):
    X = random.normal(size=(200_000, 4))
    X[777 : 777 + count] += 1000 / count**0.5
    found = kswap.cluster(X, 8)
    assert found.method == "mini-batch"
    assert found.loads[found.labels[777]] == count


def test_the_plan_measures_how_many_dimensions_the_rows_fill(random):
    noise = random.normal(size=(20_000, 16))
    flat = noise[:, :3] @ random.normal(size=(3, 16))
    methods = [kswap.cluster(X, 64).method for X in (noise, flat, noise[:, :8], flat[:, :8])]
    assert methods == ["annealing", "regional-swaps", "mini-batch", "regional-swaps"]


@pytest.mark.parametrize("dim", [1, 2, 3, 4, 5, 8])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.uint8])
def test_the_nearest_of_short_rows_is_exact_on_ties(dim, dtype, random):
    X, centers = (random.integers(0, 6, (count, dim)).astype(dtype) for count in (5000, 20))
    (labels, lengths), table = kswap.nearest(X, centers), oracles.distances(X * 1.0, centers * 1.0)
    assert np.array_equal(labels[:, 0], table.argmin(axis=1))
    np.testing.assert_allclose(lengths[:, 0], table.min(axis=1), rtol=1e-6)


def test_tiny_distances_do_not_underflow():
    lengths = kswap.nearest(np.arange(40.0).reshape(20, 2) * 1e-200, [[0, 1e-200]])[1]
    np.testing.assert_allclose(lengths[:, 0], np.arange(20) * 8**0.5 * 1e-200)


@pytest.mark.parametrize(
    "convert", [np.asarray, lambda P: P * 1.0, lambda P: P / 255, lambda P: P / np.float32(255)]
)
def test_pixels_are_fitted_as_their_distinct_colours(convert, random):
    pixels = (random.integers(0, 12, (600_000, 3)) ** 2 * 2).astype(np.uint8)
    codes, places, counts = np.unique(
        pixels @ [1, 256, 65536], return_inverse=True, return_counts=True
    )
    colours = convert((codes[:, None] >> [0, 8, 16] & 255).astype(np.uint8))
    found = kswap.cluster(convert(pixels), 16, random_state=0)
    weighted = kswap.cluster(colours.astype(float), 16, weights=counts, random_state=0)
    assert (found.cost, found.loads.tolist()) == (weighted.cost, weighted.loads.tolist())
    assert np.array_equal(found.labels, weighted.labels[places])


@pytest.mark.parametrize("value", [0.5, -1, 256, np.nan])
def test_one_value_that_is_no_byte_counts_as_it_is(value):
    X = np.arange(600_000.0)[:, None] % [2, 3]
    X[-1, 0] = value
    if np.isnan(value):
        with pytest.raises(ValueError, match="NaN in row 599999"):
            kswap.cluster(X, 2)
    else:
        found = kswap.cluster(X, 2)
        assert found.cost == pytest.approx(oracles.cost(X, found.centers), rel=1e-11)


def embeddings(random, rows=3000):
    X = random.normal(size=(60, 64))[random.integers(0, 60, rows)] + random.normal(size=(rows, 64))
    return X / np.linalg.norm(X, axis=1, keepdims=True)


@pytest.mark.parametrize("metric", ["cosine", "euclidean"])
def test_medoids_of_long_rows_improve_on_the_rows_nearest_to_means(metric, random):
    problem = kswap.Problem.from_points(X := embeddings(random), metric=metric)
    rows = (kswap.cluster(X, 200, metric="cosine").centers @ X.T).argmax(axis=1)
    with forcing("snapping"):
        found = kswap.solve(problem, 200)
    assert found.method == "snapping"
    assert found.cost == pytest.approx(oracles.metric_table(X, found.centers, metric).min(1).sum())
    assert found.cost < problem.cost(np.unique(rows))


@pytest.mark.parametrize("limit", [0, None])
def test_k_center_of_long_rows_is_never_above_farthest_first(limit, random):
    X, rows = embeddings(random), [0]
    trips = 1 - X @ X[0]
    while len(rows) < 300:
        rows.append(int(trips.argmax()))
        trips = np.minimum(trips, 1 - X @ X[rows[-1]])
    problem = kswap.Problem.from_points(X, metric="cosine")
    found = kswap.k_center(problem, 300, time_limit=limit, effort=0.1)
    assert found.cost <= trips.max() * (1 + 1e-12)
    assert limit is None or found.sites.tolist() == sorted(rows)


def test_clients_far_beyond_the_sites_of_long_rows(random):
    sites, clients = random.normal(size=(300, 40)), random.normal(size=(100, 40))
    clients[::7] *= 1e25
    found = kswap.Problem.from_points(clients, sites).assign(range(300))
    table = oracles.distances(clients, sites)
    assert found[1] == pytest.approx(table.min(axis=1).sum())
    assert np.array_equal(found[0][1:7], table.argmin(axis=1)[1:7])
