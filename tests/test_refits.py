"""Refits that keep their clusters, the order of centers, their costs, and streams that forget."""

import dask.array as da
import numpy as np
import pytest
import sklearn.cluster
from scipy import sparse

import kswap
import oracles
from kswap import Problem

NOISE = np.random.default_rng(1).random((3000, 2))
#: Three blobs in a row, and a start that Lloyd's steps cannot leave: two centers share the first.
BLOBS = np.repeat([[0.0, 0], [10, 0], [12, 0]], 100, axis=0) + 0.3 * NOISE[:300]
TRAP = [[0.1, 0.15], [0.2, 0.15], [11, 0]]


def fitted(X, k, **options):
    model = kswap.KMeans(k, **options).fit(X)
    state = model.cluster_centers_, None, model.labels_, model.inertia_, None, None, (), "effort"
    return kswap.Solution(*state, loads=model.loads_, cluster_costs=model.cluster_costs_)


CALLS = {
    "cluster": kswap.cluster,
    "many": lambda X, k, **options: kswap.cluster_many([X, X], k, **options)[1],
    "groups": lambda X, k, **options: kswap.cluster_groups(X, [7] * len(X), k, **options)[7],
    "model": fitted,
    "batches": kswap.batches.cluster,
    "dask": lambda X, k, **options: kswap.dask.cluster(da.from_array(X, 200), k, **options),
}
each_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


@each_call
def test_min_gain_decides_whether_a_trap_is_left(call):
    kept, left = (call(BLOBS, 3, init=TRAP, min_gain=gain) for gain in (0.99, None))
    assert np.asarray(kept.loads)[2] == 200
    assert left.loads.tolist() == [100] * 3


@pytest.mark.parametrize("dim", [2, 12, 80])
def test_a_refit_takes_lloyds_steps_and_no_more(dim, random):
    X = random.normal(size=(3000, dim))
    start = kswap.cluster(X[:2500], 10).centers
    peer = sklearn.cluster.KMeans(10, init=start).fit(X)
    found = kswap.cluster(X, 10, init=start, min_gain=0.2)
    assert found.cost <= peer.inertia_ * 1.0005
    assert np.mean(found.labels != peer.labels_) < 0.03
    assert kswap.cluster(X, 10, init=start, min_gain=0, effort=0).cost <= found.cost


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"power": 1},
        {"metric": "cosine"},
        {"outliers": 20},
        {"fixed": NOISE[:2]},
        {"size_max": 110},
    ],
    ids=str,
)
def test_a_refit_to_the_same_rows_keeps_them_or_gains(options):
    old = kswap.cluster(NOISE, 30, effort=3, random_state=0, **options)
    new = kswap.cluster(NOISE, 30, init=old, min_gain=0.02, random_state=1, **options)
    assert new.cost <= old.cost * (1 + 1e-12)
    assert np.mean(new.labels != old.labels) < 0.01


def test_only_the_parts_that_gain_change():
    X = np.vstack([NOISE, 100 + 0.3 * BLOBS])
    poor = sklearn.cluster.KMeans(30, init="random", n_init=1, tol=0, random_state=0).fit(NOISE)
    start = np.vstack([poor.cluster_centers_, 100 + 0.3 * np.array(TRAP)])
    parts, whole = (kswap.cluster(X, 33, init=start, min_gain=gain) for gain in (0.1, 0))
    assert parts.loads[30:].tolist() == [100] * 3
    assert np.array_equal(parts.labels[:3000], poor.labels_)
    assert np.mean(whole.labels[:3000] != poor.labels_) > 0.1


def test_the_default_is_zero_for_more_search():
    x = np.r_[np.arange(1000.0), 1e3 + 0.5][:, None]
    start = kswap.cluster(x, 4).centers + np.array([[0.6], [1], [1], [0.6]])
    reasons = [
        kswap.cluster(x, 4, init=start, **options).stop_reason
        for options in ({}, {"effort": 2}, {"gap": 0}, {"time_limit": 9}, {"min_gain": 0})
    ]
    assert reasons == ["effort"] + ["optimal"] * 4


@pytest.mark.parametrize("terms", [{}, {"capacities": 40}, {"penalties": 0.2}], ids=str)
def test_sites_stay_unless_a_search_gains_enough(terms):
    problem = Problem.from_points(NOISE[:600], **terms)
    old = kswap.solve(problem, 20, effort=0, random_state=0)
    old = kswap.solve(problem, 20, init=old, min_gain=1, random_state=0)
    kept = kswap.solve(problem, 20, init=old, min_gain=0.2, effort=5, random_state=1)
    assert (kept.sites.tolist(), kept.stop_reason) == (old.sites.tolist(), "effort")
    poor = np.argsort(NOISE[:600, 0])[:20]
    assert kswap.solve(problem, 20, init=poor).cost < 1.02 * old.cost


def test_medoids_keep_their_numbers_with_their_loads_and_costs():
    old = kswap.KMedoids(8, effort=5).fit(NOISE[:400])
    new = kswap.KMedoids(8, init=old.medoid_indices_[::-1], min_gain=0.01).fit(NOISE[:400])
    assert np.array_equal(new.medoid_indices_, old.medoid_indices_[::-1])
    assert np.array_equal(new.loads_, old.loads_[::-1])
    np.testing.assert_allclose(new.cluster_costs_, old.cluster_costs_[::-1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_gain": 0.1}, "min_gain needs init"),
        ({"min_gain": 2, "init": [0]}, "min_gain is a share"),
        ({"min_gain": -1, "init": [0]}, "min_gain must be"),
        ({"min_gain": 0.1, "init": [0], "gap": 0.1}, "min_gain .* gap"),
    ],
)
def test_min_gain_is_checked(options, message):
    with pytest.raises(ValueError, match=message):
        kswap.solve(Problem.from_points(BLOBS), 1, **options)


@each_call
def test_a_start_with_fewer_or_more_centers(call):
    truth = [[12.15, 0.15], [0.15, 0.15], [10.15, 0.15]]
    np.testing.assert_allclose(call(BLOBS, 3, init=truth[:2]).centers, truth, atol=0.05)
    more = [[50, 50], truth[0], truth[0], truth[1], [5, 0], truth[2]]
    np.testing.assert_allclose(call(BLOBS, 3, init=more).centers, truth, atol=0.05)


@pytest.mark.parametrize("count", [1, 9, 400])
@pytest.mark.parametrize(
    "options",
    [{"metric": "cosine"}, {"outliers": 5}, {"fixed": NOISE[:2]}, {"size_max": 70}, {"power": 1}],
    ids=str,
)
def test_such_a_start_under_other_options(count, options):
    found = kswap.cluster(NOISE[:300], 5, init=NOISE[-count:], **options)
    assert found.k == 5
    assert found.cost <= 1.05 * kswap.cluster(NOISE[:300], 5, **options).cost


def check_costs(X, found, power=2, weights=None):
    labels, kept = np.asarray(found.labels), np.asarray(found.labels) >= 0
    costs = np.nansum((X[kept] - found.centers[labels[kept]]) ** 2, axis=1) ** (power / 2)
    costs *= 1 if weights is None else weights[kept]
    expected = np.bincount(labels[kept], costs, found.k)
    np.testing.assert_allclose(found.cluster_costs, expected, rtol=1e-9, atol=1e-12)
    assert found.cluster_costs.sum() == pytest.approx(found.cost)


@each_call
@pytest.mark.parametrize(
    ("rows", "dim", "k"), [(60, 2, 4), (900, 1, 7), (900, 3, 20), (400, 70, 6)]
)
def test_centers_are_in_order_with_ties_to_the_first(call, rows, dim, k, random):
    X = random.integers(0, 12, (rows, dim)) * 1.0
    X[:, 0] *= dim == 1 or k == 4
    found = call(X, k)
    assert found.centers.tolist() == sorted(found.centers.tolist())
    assert np.array_equal(np.asarray(found.labels), kswap.assign(X, found.centers)[0])
    check_costs(X, found)


@pytest.mark.parametrize(
    "options", [{"power": 1}, {"outliers": 9}, {"size_max": 64}, {"missing": "ignore"}], ids=str
)
def test_order_and_costs_under_other_options(options, random):
    X, weights = random.random((300, 3)), random.integers(0, 3, 300) * 1.0
    X[::9, 1] = np.nan if "missing" in options else 0
    for found in kswap.sweep(X, [6, 7], weights=weights, **options):
        assert found.centers.tolist() == sorted(found.centers.tolist())
        check_costs(X, found, options.get("power", 2), weights)


def test_sparse_rows_under_the_cosine(random):
    X = sparse.csr_array(random.random((200, 90)) * (random.random((200, 90)) < 0.3))
    found = kswap.cluster(X, 4, metric="cosine")
    assert found.centers.tolist() == sorted(found.centers.tolist())
    costs = kswap.nearest(X, found, metric="cosine")[1][:, 0]
    np.testing.assert_allclose(found.cluster_costs, np.bincount(found.labels, costs))


@pytest.mark.parametrize("terms", [{}, {"capacities": 30}, {"penalties": 0.02}], ids=str)
def test_the_cost_of_a_site_includes_opening_it(terms):
    X, opening = NOISE[:100], NOISE[100:200, 0]
    found = kswap.solve(Problem.from_points(X, power=2, opening_costs=opening, **terms), 4)
    served = found.labels >= 0
    costs = ((X[served] - found.centers[found.labels[served]]) ** 2).sum(axis=1)
    expected = np.bincount(found.labels[served], costs, 4) + opening[found.sites]
    np.testing.assert_allclose(found.cluster_costs, expected)
    assert expected.sum() + 0.02 * (~served).sum() == pytest.approx(found.cost)


def test_covers_have_their_longest_trips_or_no_costs():
    problem = Problem.from_points([[0], [1], [2], [50], [53], [56]])
    assert kswap.k_center(problem, 2, fixed=[1]).cluster_costs.tolist() == [1, 3]
    assert kswap.cover(problem, 3).cluster_costs is None


def test_weights_halve_as_new_weight_arrives():
    model = kswap.KMeans(1, half_life=100).fit(np.zeros((100, 1)))
    model.partial_fit(np.ones((50, 1)), sample_weight=2)
    assert (model.cluster_centers_.item(), model.loads_.item()) == pytest.approx((2 / 3, 150))
    for _ in range(30):
        model.partial_fit(np.full((100, 1), 4.0))
    assert model.loads_.item() == pytest.approx(200)


@pytest.mark.parametrize("dim", [2, 80])
@pytest.mark.parametrize("life", [1e-3, 300])
def test_a_stream_forgets_a_distribution_that_it_has_left(dim, life, random):
    X = random.permutation(oracles.blobs(6, 100, dim=dim)[0])
    model = kswap.KMeans(6, half_life=life)
    for batch in [X + 1000] * 3 + [X] * 25:
        model.partial_fit(batch)
    assert -model.score(X) < 1.01 * kswap.cluster(X, 6).cost


@pytest.mark.parametrize("life", [0, -1, np.nan, "long"])
def test_half_life_is_checked(life):
    for method in ("fit", "partial_fit"):
        with pytest.raises((TypeError, ValueError), match="half_life"):
            getattr(kswap.KMeans(1, half_life=life), method)(BLOBS)


def test_a_stream_goes_on_from_centers_with_their_loads():
    first = kswap.KMeans(3).partial_fit(BLOBS[:250])
    assert first.loads_.sum() == 250
    model = kswap.KMeans.from_centers(first.cluster_centers_, first.loads_).partial_fit(BLOBS[250:])
    assert model.loads_.tolist() == [100] * 3
    assert -model.score(BLOBS) == pytest.approx(kswap.cluster(BLOBS, 3).cost)
    assert model.cluster_costs_.sum() == pytest.approx(model.inertia_)
    with pytest.raises(ValueError, match=r"loads must have shape \(3,\)"):
        kswap.KMeans.from_centers(TRAP, [1, 2])
