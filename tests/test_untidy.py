"""Missing values, outliers, fixed centers, and a size for each cluster."""

import functools
import itertools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from sklearn.base import clone

import kswap
import oracles
from strategies import clouds, powers, seeds, weightings

pytestmark = pytest.mark.filterwarnings("ignore:X has only")


def squares(X, centers):
    return np.nansum((np.asarray(X, float)[:, None] - centers) ** 2, axis=2)


def with_gaps(X, share=0.25, seed=0):
    """The first row stays whole, so that every column has a value."""
    gaps = np.random.default_rng(seed).random(X.shape) < share
    gaps[0] = False
    return np.where(gaps, np.nan, X)


def optimum(X, k, weights, outliers=0, fixed=(), size_max=np.inf, size_min=0):
    """By trying every labelling, in which the label k leaves a row out."""
    labels = np.array(list(itertools.product(range(k + (outliers > 0)), repeat=len(X))))
    members = (labels[:, None] == np.arange(k)[:, None]) * weights
    present, values = ~np.isnan(X), np.nan_to_num(X)
    centers = members @ values / np.maximum(members @ present, 1e-300)
    centers[:, : len(fixed)] = np.reshape(fixed, (-1, X.shape[1]))
    costs = members * np.nansum((X - centers[:, :, None]) ** 2, axis=3)
    fits = (members.sum(axis=2) <= size_max) & (members.sum(axis=2) >= size_min)
    allowed = ((labels == k) @ weights <= outliers) & fits.all(axis=1)
    return costs.sum(axis=(1, 2))[allowed].min(initial=np.inf)


CHOICES = {"missing": "ignore", "outliers": 2, "fixed": [[0.5, 0, 1]]}
MIXES = [
    {name: CHOICES[name] for name in names}
    for count in (1, 2, 3)
    for names in itertools.combinations(CHOICES, count)
]
each_mix = pytest.mark.parametrize("options", MIXES, ids=",".join)


@each_mix
@pytest.mark.parametrize("weighted", [False, True])
def test_against_brute_force(options, weighted, random):
    excesses = []
    for seed in range(12):
        X, k = random.normal(size=(7, 3)) ** 3, 2 + seed % 2
        X = with_gaps(X, 0.2, seed) if "missing" in options else X
        weights = random.integers(1, 3, 7) ** weighted
        found = kswap.cluster(X, k, weights=weights, random_state=seed, **options)
        least = optimum(X, k, weights, options.get("outliers", 0), options.get("fixed", ()))
        assert found.cost >= least * (1 - 1e-9) - 1e-12
        excesses.append(found.cost > least * (1 + 1e-6) + 1e-12)
    assert sum(excesses) <= 1


@given(clouds((3, 80), extreme=False), powers, st.sampled_from(MIXES), seeds, st.data())
def test_a_solution_is_what_it_says(X, power, mix, seed, data):
    k, weights = data.draw(st.integers(1, min(len(X), 7))), data.draw(weightings(len(X), False))
    amounts = np.ones(len(X)) if weights is None else weights
    amounts[0] = amounts[0] or 1
    fixed = X[: data.draw(st.integers(1, k))] + 0.5 if "fixed" in mix else X[:0]
    outliers = data.draw(st.floats(0, 0.5)) * amounts.sum() * ("outliers" in mix)
    X = with_gaps(X, seed=seed) if "missing" in mix else X
    empty = np.isnan(X).all(axis=1)
    options = {"missing": mix.get("missing"), "outliers": outliers, "fixed": fixed, "power": power}
    found = kswap.cluster(X, k, weights=weights, random_state=seed, **options)
    table, kept = squares(X, found.centers), found.labels >= 0
    own = table[kept, found.labels[kept]]
    assert np.array_equal(found.centers[: len(fixed)], fixed)
    assert (found.labels[empty] == -1).all()
    assert amounts[~kept & ~empty].sum() <= outliers * (1 + 1e-9)
    assert own == pytest.approx(table[kept].min(axis=1), rel=1e-9)
    assert found.cost == pytest.approx(amounts[kept] @ own ** (power / 2), rel=1e-9)
    assert found.loads == pytest.approx(np.bincount(found.labels[kept], amounts[kept], k))
    assert found.cost > 0 or found.stop_reason == "optimal"
    if found.stop_reason == "optimal":
        other = kswap.cluster(X, k, weights=weights, random_state=seed + 1, effort=10, **options)
        assert found.cost <= other.cost * (1 + 1e-9)
    again = kswap.cluster(X, k, weights=weights, init=found, **options)
    assert again.cost <= found.cost * (1 + 1e-12)


def dirty_blobs(dim=2, count=9):
    X, truth = oracles.blobs(count, 300, dim)
    far = np.random.default_rng(1).normal(0, 30 * np.ptp(X), (50, dim))
    return np.vstack([X, far]), truth


@pytest.mark.parametrize("dim", [1, 2, 20, 100])
@pytest.mark.parametrize("options", [{}, {"power": 1}, {"effort": 0}, {"effort": 4}])
def test_no_center_goes_to_an_outlier(dim, options):
    X, _ = dirty_blobs(dim)
    found = kswap.cluster(X, 9, outliers=50, random_state=0, **options)
    clean = kswap.cluster(X[:-50], 9, random_state=0, **options)
    assert found.cost <= 1.005 * clean.cost
    assert (found.labels < 0).sum() == 50


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, np.float16])
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_outliers_and_fixed_centers_on_other_rows(form, metric, random):
    X = np.vstack([np.eye(8)[:3].repeat(40, axis=0), np.eye(8)[3:]]) * 4
    X[:120, :3] += random.normal(0, 0.1, (120, 3))
    found = kswap.cluster(form(X), 3, metric=metric, outliers=5, fixed=4 * np.eye(8)[[1]])
    assert found.labels.tolist()[40:80] + found.labels.tolist()[120:] == [0] * 40 + [-1] * 5
    assert found.loads.tolist() == [40] * 3
    assert found.centers[0, 1] == (1 if metric == "cosine" else 4)


@pytest.mark.parametrize("dim", [2, 100])
def test_free_centers_fill_in_around_fixed_ones(dim):
    X, truth = oracles.blobs(12, 200, dim)
    fixed = np.vstack([truth[:4], truth[:1], np.full(dim, 1e7)])
    found = kswap.cluster(X, 14, fixed=fixed, random_state=0)
    assert np.array_equal(found.centers[:6], fixed)
    assert found.cost <= oracles.cost(X, truth)
    start = np.vstack([np.zeros((6, dim)), truth[:3:-1]])
    assert kswap.cluster(X, 14, fixed=fixed, init=start).labels[-1] == 6


@pytest.mark.parametrize("dim", [3, 8, 30])
def test_gaps_form_no_clusters_of_their_own(dim, random):
    for seed in range(5):
        truth = random.uniform(0, 100, (8, dim))
        X = with_gaps(random.normal(truth.repeat(100, axis=0)), 0.3, seed)
        assert kswap.cluster(X, 8, missing="ignore").cost <= squares(X, truth).min(axis=1).sum()


def test_fractional_weights_fill_the_allowance():
    X = [[0], [1], [2], [3], [500], [900], [-700]]
    assert kswap.cluster(X, 1, weights=[0.1] * 7, outliers=0.3).cost == pytest.approx(0.5)


def test_a_coordinate_without_values_is_the_mean_of_its_column():
    X = [[0, np.nan], [1, np.nan], [50, 3], [51, 7], [np.nan, np.nan]]
    found = kswap.cluster(X, 2, missing="ignore")
    assert sorted(found.centers.tolist()) == [[0.5, 5], [50.5, 5]]
    assert (found.cost, found.labels[-1]) == (9, -1)


GAPS = {"a": [0, 1, None, 50, 51], "b": [None, 1.0, 2, 50, None]}


@pytest.mark.parametrize(
    "X",
    [
        pd.DataFrame(GAPS),
        pd.DataFrame(GAPS).convert_dtypes(),
        pd.DataFrame(GAPS).convert_dtypes(dtype_backend="pyarrow"),
        pd.DataFrame(GAPS).convert_dtypes().astype(object),
        pl.DataFrame(GAPS),
        pa.table(GAPS),
        list(zip(*GAPS.values(), strict=True)),
        np.ma.masked_equal(pd.DataFrame(GAPS).fillna(9).to_numpy(int), 9),
        pd.DataFrame(GAPS).to_numpy(np.float16),
        pa.array(list(zip(*GAPS.values(), strict=True)), pa.list_(pa.float64())),
        pl.DataFrame(GAPS).select(pl.concat_list("a", "b")),
    ],
    ids=lambda X: type(X).__name__,
)
def test_every_kind_of_null(X):
    model = kswap.KMeans(2, missing="ignore").fit(X)
    assert model.inertia_ == kswap.cluster(X, 2, missing="ignore").cost == -model.score(X) == 1.5
    assert kswap.cluster_groups(X, [0] * 5, 2, missing="ignore").costs == [1.5]
    assert kswap.cluster_many([X], 2, missing="ignore")[0].cost == 1.5


@each_mix
@pytest.mark.parametrize("sizes", [{}, {"size_max": [30, 25, 20], "size_min": 5}])
def test_every_caller_agrees(options, sizes, random):
    X, weights = random.normal(size=(60, 3)), random.integers(0, 3, 60)
    X, options = with_gaps(X) if "missing" in options else X, options | sizes | {"random_state": 3}
    found = kswap.cluster(X, 3, weights=weights, **options)
    by, model = np.arange(120) % 2, kswap.KMeans(3, **options).fit(X, sample_weight=weights)
    for other in (
        kswap.cluster_many([X[::-1], X], 3, weights=weights, **options)[1],
        kswap.cluster_groups(X.repeat(2, axis=0), by, 3, weights=weights.repeat(2), **options)[1],
        kswap.sweep(X, [3], weights=weights, **options)[0],
    ):
        for name in ("centers", "labels", "loads", "cost"):
            assert np.array_equal(getattr(other, name), getattr(found, name))
    assert np.array_equal(model.labels_, found.labels)
    kept = found.labels >= 0
    costs = squares(X, found.centers)[kept, found.labels[kept]]
    assert found.cost == model.inertia_ == pytest.approx(weights[kept] @ costs)
    if sizes:
        assert ((found.loads >= 5) & (found.loads <= [30, 25, 20])).all()
    if "fixed" in options:
        assert found.centers[0].tolist() == options["fixed"][0]


def test_threads_change_nothing_and_a_sweep_never_rises():
    X = with_gaps(dirty_blobs(8)[0].repeat(4, axis=0))
    options = {"missing": "ignore", "outliers": 200, "fixed": X[:1], "random_state": 0}
    one, two = (kswap.sweep(X, range(1, 12, 2), n_jobs=n, **options) for n in (1, 2))
    assert [s.cost for s in one] == [s.cost for s in two] == sorted(s.cost for s in one)[::-1]
    assert kswap.cluster(X, 9, time_limit=0.05, **options).stop_reason == "time_limit"
    assert kswap.cluster(X, 9, effort=1e3, callback=bool, **options).stop_reason == "callback"
    for most in (125, 1000):
        fit = functools.partial(
            kswap.cluster, X[::10], 9, **options | {"outliers": 20}, size_max=most
        )
        assert fit(time_limit=0.2).stop_reason == "time_limit"
        assert fit(effort=1e3, callback=bool).stop_reason == "callback"


def test_each_group_may_have_its_own_fixed_centers():
    X, by = [[0], [4], [10], [14], [20], [24]], [0, 0, 1, 1, 2, 2]
    groups = kswap.cluster_groups(X, by, 1, fixed=[[[1]], None, [[20]]])
    assert groups.centers.ravel().tolist() == [1, 12, 20]
    assert kswap.cluster_groups(X[2:], by[2:], 2, fixed=groups).costs.tolist() == [4, 0]


@pytest.mark.parametrize("estimator", [kswap.KMeans, kswap.KMedians])
def test_a_model_takes_new_rows(estimator):
    X = with_gaps(dirty_blobs(4)[0], 0.1)
    model = pickle.loads(pickle.dumps(clone(estimator(9, missing="ignore", outliers=50)).fit(X)))
    distances, kept = squares(X, model.cluster_centers_) ** 0.5, model.labels_ >= 0
    assert np.array_equal(model.predict(X), model.labels_)
    assert model.score(X) == pytest.approx(-model.inertia_)
    assert model.transform(X)[kept] == pytest.approx(distances[kept])
    assert np.array_equal(model.nearest(X, 2)[0][kept], distances[kept].argsort(axis=1)[:, :2])
    reach = distances[kept].min(axis=1).max()
    new = model.cluster_centers_[0] + np.outer([0.999, 1.001, np.nan], [reach, 0, 0, 0])
    assert model.predict(new).tolist() == [0, -1, -1]
    assert model.predict(new[:2]).tolist() == [0, -1]
    assert np.isnan(model.transform(new)[2]).all()


@pytest.mark.parametrize("seed", range(8))
def test_a_size_for_each_cluster_against_brute_force(seed):
    X, most = np.random.default_rng(seed).normal(size=(8, 2)), [5, 1, 2]
    fixed = X[: seed % 2] + 1
    found = kswap.cluster(X, 3, size_max=most, fixed=fixed, effort=5, random_state=0)
    assert found.loads.tolist() == most
    assert found.cost == pytest.approx(optimum(X, 3, np.ones(8), 0, fixed, most), rel=1e-6)


@pytest.mark.parametrize("dim", [2, 70])
def test_each_size_finds_its_blob(dim, random):
    sizes = random.permutation(np.arange(10, 130, 10))
    truth = 9 * random.normal(size=(12, dim))
    X = truth.repeat(sizes, axis=0) + random.normal(0, 0.05, (sizes.sum(), dim))
    for options in ({"size_min": sizes}, {"size_max": sizes}, {"size_max": sizes, "gap": 0.5}):
        labels = kswap.cluster(X, 12, **options).labels
        assert np.array_equal(labels, np.arange(12).repeat(sizes))


def test_labels_are_the_best_for_their_centers_and_sizes(random):
    X, sizes = random.normal(size=(300, 2)), [100, 0, 5, 45, 150]
    found = kswap.cluster(X, 5, size_min=sizes, size_max=sizes)
    seats = squares(X, found.centers.repeat(sizes, axis=0))
    assert found.loads.tolist() == sizes
    assert found.cost == pytest.approx(seats[linear_sum_assignment(seats)].sum())


ROWS = pd.DataFrame({"x": [0.0, 1, 2, 9], "y": [1.0, 2, 3, 4]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"X": ROWS.where(ROWS < 9)}, 'NaN in row 3; with missing="ignore"'),
        ({"X": ROWS.assign(y=np.nan), "missing": "ignore"}, "no value in column 'y'"),
        ({"X": [[np.nan], [np.inf]], "missing": "ignore"}, "infinity in row 1"),
        ({"X": sparse.eye(3), "missing": "ignore"}, "missing.* needs dense rows"),
        ({"missing": "ignore", "metric": "cosine"}, "missing.* is not available with metric"),
        ({"missing": True}, 'missing must be "ignore" or None'),
        ({"missing": "ignore", "gap": 0.1}, "gap is not available with missing"),
        ({"outliers": 1, "gap": 0.1}, "gap is not available with outliers"),
        ({"outliers": 4}, "outliers must be less than the total weight of 4"),
        ({"outliers": -1}, "outliers must be a finite number"),
        ({"fixed": np.eye(3, 2)}, "fixed has 3 centers, more than k = 2"),
        ({"fixed": [[0]]}, "fixed must have 2 columns"),
        ({"fixed": [[0, np.nan]]}, "fixed contains NaN in row 0$"),
        ({"size_max": [2, 2, 2]}, "each of 3 clusters, but k is 2"),
        ({"size_max": [2, 1]}, "size_max 3 in all cannot hold the total weight of 4"),
        ({"size_min": [4, 1]}, "cannot fill 2 clusters of size_min 5 in all"),
        ({"size_min": [3, 1], "size_max": 2}, "size_min=3 is more than size_max=2"),
        ({"size_max": [[2, 3], [1]]}, "size_max must be a number"),
        ({"size_min": [1, 1], "size_max": [4]}, "a list of k numbers"),
    ],
)
def test_refusals(options, message):
    X, options = options.get("X", ROWS), {n: v for n, v in options.items() if n != "X"}
    for fit in (
        lambda: kswap.cluster(X, 2, **options),
        lambda: kswap.KMeans(2, **options).fit(X),
        lambda: kswap.sweep(X, [2], **options),
        lambda: kswap.cluster_groups(X, [0] * np.shape(X)[0], 2, **options),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            fit()


@pytest.mark.parametrize("name", ["missing", "outliers"])
def test_what_cannot_take_an_option_names_it(name):
    option = {name: CHOICES[name]}
    with pytest.raises(ValueError, match=f"{name} is not available in partial_fit"):
        kswap.KMeans(2, **option).partial_fit(np.eye(3))
    with pytest.raises(TypeError, match=name):
        kswap.dask.cluster(np.eye(3), 2, **option)


def test_outliers_make_room_under_sizes_and_leave_enough_to_fill_them():
    X = [[0], [1], [10], [11], [99]]
    assert kswap.cluster(X, 2, outliers=1, size_max=2).cost == 1
    assert kswap.cluster(X, 2, outliers=3, size_min=2).labels.tolist().count(-1) == 1
    assert kswap.cluster(X, 2, outliers=3, size_min=1.5).labels.tolist().count(-1) == 1
    assert kswap.cluster(X, 2, weights=[1, 1, 1, 1, 3], outliers=3, size_max=2).cost == 1
    copies = np.repeat([[0], [5], [9]], 10, axis=0)
    assert kswap.cluster(copies, 3, outliers=3, size_max=9).cost == 0


TAKES_ROW_COUNTS = [
    lambda X, w, **options: kswap.cluster(X, 2, weights=w, **options),
    lambda X, w, **options: kswap.cluster_many([X, X], 2, weights=w, **options),
    lambda X, w, **options: kswap.cluster_groups(X, [0, 1] * 10, 2, weights=w, **options),
    lambda X, w, **options: kswap.sweep(X, [1, 2], weights=w, **options),
    lambda X, w, **options: kswap.KMedians(2, **options).fit(X, None, w),
]


@pytest.mark.parametrize(
    ("call", "name"),
    [
        *((call, name) for call in TAKES_ROW_COUNTS for name in ("outliers", "size_min")),
        (lambda X, w, size_min: kswap.cluster(X, 2, weights=w, size_min=[1, size_min]), "size_min"),
        (lambda X, w, **options: kswap.KMedoids(2, **options).fit(X, None, w), "size_min"),
        (lambda X, w, **options: kswap.Problem.from_points(X, weights=w, **options), "min_loads"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_share_in_the_place_of_a_number_of_rows_is_warned_of(call, name, random):
    rows = random.normal(size=(20, 2))
    with pytest.warns(UserWarning, match=rf"{name}=0.2 .* counts rows.* pass 0.2 \* n") as caught:
        call(rows, None, **{name: 0.2})
    assert len(caught) == 1
    call(rows, np.full(20, 0.1), **{name: 0.2})
    call(rows, None, **{name: 1})
