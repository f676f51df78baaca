"""cluster_groups."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

import kswap

RANDOM = np.random.default_rng(0)
X, BY = RANDOM.normal(size=(400, 3)), RANDOM.integers(0, 5, 400)
WEIGHTS = RANDOM.integers(0, 4, 400)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": WEIGHTS},
        {"power": 1},
        {"metric": "cosine"},
        {"size_min": 15, "size_max": 40},
        {"init": X[:3]},
        {"gap": 0.05},
        {"effort": 4, "n_jobs": 1},
        {"coreset_size": 20},
    ],
    ids=lambda options: ",".join(options),
)
@pytest.mark.parametrize("form", [np.asarray, np.float16, sparse.csr_array])
def test_each_group_gets_what_cluster_gives_it(options, form):
    groups = kswap.cluster_groups(form(X), BY, 3, random_state=1, **options)
    groups = pickle.loads(pickle.dumps(groups))
    assert groups.keys.tolist() == list(groups) == [0, 1, 2, 3, 4]
    for at, (key, found) in enumerate(groups.items()):
        own = options | ({"weights": WEIGHTS[key == BY]} if "weights" in options else {})
        alone = kswap.cluster(form(X[key == BY]), 3, random_state=1, **own)
        for name in ("centers", "labels", "loads", "cost", "lower_bound", "stop_reason", "method"):
            assert np.array_equal(getattr(found, name), getattr(alone, name))
        assert groups[key].cost == groups.costs[at] == found.history[-1].cost
        assert np.array_equal(groups.centers[at], alone.centers)
        assert np.array_equal(groups.labels[key == BY], alone.labels)


TEXT, GAPS = ["b", "a", "b", "10", "a", "9"], ["b", None, "b", "a", None, "a"]
HUGE = [2**60 + 1, None, 2**60 + 1, 2**60, None, 2**60]
DAYS = [datetime.datetime(2024, 1, day) for day in (2, 1, 2, 3, 1, 3)]
PAIRS = [("b", 1), ("a", None), ("b", 1), ("a", 2), ("a", None), (None, 1)]
COLUMNS = {"x": [pair[0] for pair in PAIRS], "y": [pair[1] for pair in PAIRS]}
KEYS = [
    *((TEXT, form) for form in (list, tuple, np.array, pd.Series, pd.Index, pl.Series, pa.array)),
    *((GAPS, form) for form in (list, np.array, pd.Series, pd.Categorical, pl.Series, pa.array)),
    (GAPS, lambda keys: pd.Series(keys, dtype=pd.CategoricalDtype(["z", "b", "a"]))),
    (GAPS, lambda keys: pd.Series(keys, dtype="string[pyarrow]")),
    (GAPS, lambda keys: pl.Series(keys, dtype=pl.Categorical)),
    (GAPS, lambda keys: pl.Series(keys, dtype=pl.Enum(["z", "b", "a"]))),
    (
        GAPS,
        lambda keys: pa.chunked_array(
            pa.array(k).dictionary_encode() for k in (keys[:3], keys[3:])
        ),
    ),
    (GAPS, lambda keys: pa.table(pl.DataFrame({"x": keys}))),
    (GAPS, lambda keys: pa.table(pl.DataFrame({"x": keys}, {"x": pl.Categorical}))),
    (GAPS, lambda keys: pl.Series(keys, dtype=pl.Object)),
    (list(np.array([1, 2, 1, 3, 2, 1], "M8[ns]")), lambda keys: pl.Series(np.array(keys))),
    *((HUGE, form) for form in (list, pl.Series, pa.array, lambda keys: pd.array(keys, "Int64"))),
    ([1, None, 1, -2, None, 0], lambda keys: np.ma.masked_equal([1, 9, 1, -2, 9, 0], 9)),
    (
        [0.0, None, 0.0, -1.5, None, 2],
        lambda keys: np.array([0, np.nan, -0.0, -1.5, -np.nan, 2], ">f4"),
    ),
    ([0.5, None, 0.5, 1.5, None, 1.5], lambda keys: pa.array([0.5, np.nan, 0.5, 1.5, None, 1.5])),
    *(([True, False, True, True, False, True], form) for form in (np.array, pl.Series, pa.array)),
    *(
        (DAYS, form)
        for form in (list, pd.Series, pl.Series, pa.array, lambda k: np.array(k, "M8[ns]"))
    ),
    (PAIRS, list),
    (PAIRS, pd.MultiIndex.from_tuples),
    (PAIRS, lambda keys: np.array(keys, dtype=object)),
    *(
        (PAIRS, lambda _, form=form: form(COLUMNS))
        for form in (pd.DataFrame, pl.DataFrame, pa.table)
    ),
    (PAIRS, lambda _: [pd.Series(COLUMNS["x"]), pl.Series(COLUMNS["y"])]),
    (list(zip(DAYS, TEXT, strict=True)), lambda _: [np.array(DAYS, "M8[ns]"), TEXT]),
]


@pytest.mark.parametrize(("keys", "form"), KEYS)
def test_keys_of_every_kind(keys, form):
    def rank(key):
        return [(cell is None, cell) for cell in (key if isinstance(key, tuple) else [key])]

    groups = kswap.cluster_groups(X[:6], form(keys), 1)
    assert len(groups) == len(set(keys))
    for at, key in enumerate(sorted(set(keys), key=rank)):
        mean = X[:6][[other == key for other in keys]].mean(axis=0)
        for found in (groups.centers[at], groups[key].centers, groups[groups.keys[at]].centers):
            assert found[0] == pytest.approx(mean)


def test_keys_of_mixed_types_stay_apart():
    groups = kswap.cluster_groups(X[:4], [1, "1", 1.0, np.nan], 1)
    assert (groups.keys.tolist(), groups.loads.ravel().tolist()) == ([1, "1", None], [2, 1, 1])
    assert 2 not in groups
    with pytest.raises(KeyError, match="2"):
        groups[2]


@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("by", ["shop", ["shop"]])
def test_keys_by_name_are_no_coordinates(form, by):
    table = form({"x": X[:, 0], "shop": BY, "y": X[:, 1]})
    found = kswap.cluster_groups(table, by, 2, random_state=0)
    assert np.array_equal(
        found.centers, kswap.cluster_groups(X[:, :2], BY, 2, random_state=0).centers
    )


@pytest.mark.parametrize("options", [{}, {"power": 1}, {"metric": "cosine"}, {"init": np.eye(3)}])
def test_groups_with_few_rows_give_one_warning(options):
    rows, by = X[[0, 1, 2, 2, 2, 2, 3, 4, 5, 6]], [*"abccccbddd"]
    with pytest.warns(UserWarning, match="3 groups, such as group 'a', have fewer") as caught:
        groups = kswap.cluster_groups(rows, by, 3, **options)
    assert len(caught) == 1
    assert groups.costs.tolist() == [0] * 4
    assert np.sort(groups.loads).tolist() == [[0, 0, 1], [0, 1, 1], [0, 0, 4], [1, 1, 1]]
    assert np.isfinite(groups.centers).all()


def spoiled(values, value):
    values = np.array(values, dtype=float)
    values[301] = value
    return values


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": spoiled(X, np.nan)}, "X contains NaN in row 301"),
        ({"X": spoiled(X, 0), "metric": "cosine"}, "X is all zero in row 301"),
        ({"weights": spoiled(WEIGHTS, -1)}, "weights must be .* row 301"),
        ({"weights": spoiled(WEIGHTS, 500), "size_max": 400}, "row 301 has weight 500"),
        ({"weights": BY[301] != BY}, "weights must not all be zero"),
        ({"weights": 1 + 9 * (BY[301] == BY), "size_max": 60}, "2 clusters of size_max=60 cannot"),
    ],
)
def test_an_error_names_the_group_and_the_row(change, message):
    with pytest.raises(ValueError, match=f"^group 'row {BY[301]}': {message}"):
        kswap.cluster_groups(**{"X": X, "by": [f"row {key}" for key in BY], "k": 2, **change})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"by": BY[1:]}, "by must have a key for each of the 400 rows"),
        ({"by": "shop"}, "by must hold a key for each row"),
        ({"by": [{}] * 400}, "by must hold a key for each row"),
        ({"by": pa.array([[1]] * 400)}, "by must hold a key for each row"),
        ({"by": np.empty((400, 0))}, "by has no columns"),
        ({"X": pd.DataFrame(X), "by": "shop"}, "X must have a column 'shop'"),
        ({"X": pd.DataFrame(X, columns=[*"abc"]), "by": ["a", "d"]}, "X must have a column 'd'"),
        ({"X": X[:0], "by": []}, "X has no rows"),
        ({"X": X[:, 0]}, "X must be two-dimensional"),
        ({"k": 401}, "k must be between 1 and the 400 rows"),
        ({"k": [2] * 4}, "k has 4 entries, but there are 5 groups"),
        ({"k": [2, 2, 2.5, 2, 2]}, "group 2: k must be an integer"),
        ({"k": {0: 2, 1: 2}}, "k has no value for the group 2"),
        ({"k": [2, 2, 2, 2, 3], "init": X[:2, :2]}, r"init must have shape \(centers, 3\)"),
        ({"k": [2, 2, 2, 2, 3], "size_max": [99, 99]}, "group 4: .* 2 clusters, but k is 3"),
        ({"random_state": [1, 2]}, "random_state has 2 entries, but there are 5 groups"),
        ({"init": [X[:2]] * 4 + [X[:3, :2]]}, "group 4: init must have shape"),
        ({"eforrt": 1}, "did you mean 'effort'"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        kswap.cluster_groups(**{"X": X, "by": BY, "k": 2, **change})


@pytest.mark.parametrize("name", ["row 7", "dataset 1: row 700", "{row}"])
def test_a_name_in_an_error_is_left_alone(name):
    frame = pd.DataFrame({"x": [1, 2, 3, 4], name: [1, 2, None, None]})
    for call, part in [
        (lambda: kswap.cluster_groups(frame, [*"aabb"], 1, missing="ignore"), "group 'b'"),
        (lambda: kswap.cluster_many([frame[:2], frame[2:]], 1, missing="ignore"), "dataset 1"),
    ]:
        with pytest.raises(ValueError, match="no value in column") as caught:
            call()
        assert str(caught.value).startswith(f"{part}: X has no value in column {name!r}, so")
    frame[name] = ["1", "2", "3", "row 0"]
    with pytest.raises(ValueError, match=r"^group 'b': column .* but row 3 does not: .*'row 0'"):
        kswap.cluster_groups(frame, [*"aabb"], 1)


KS = [1, 4, 2, 3, 2]


@pytest.mark.parametrize(
    "k", [KS, np.array(KS), pa.array(KS), dict(enumerate(KS)), pd.Series(KS)[::-1]], ids=type
)
@pytest.mark.parametrize("options", [{}, {"gap": 0.1}, {"fixed": X[:1]}], ids=",".join)
def test_a_k_for_each_group(k, options):
    groups = pickle.loads(pickle.dumps(kswap.cluster_groups(X, BY, k, random_state=1, **options)))
    assert groups.centers.shape == (5, 4, 3)
    for key, own in enumerate(KS):
        alone = kswap.cluster(X[key == BY], own, random_state=1, **options)
        for name in ("centers", "labels", "loads", "cost", "lower_bound"):
            assert np.array_equal(getattr(groups[key], name), getattr(alone, name))
        assert np.array_equal(groups.centers[key, :own], alone.centers)
        assert np.isnan(groups.centers[key, own:]).all()
        assert not groups.loads[key, own:].any()


def test_padded_centers_can_be_given_back():
    earlier = kswap.cluster_groups(X, BY, KS, random_state=1)
    for given in (earlier, earlier.centers):
        assert (kswap.cluster_groups(X, BY, KS, init=given).costs <= earlier.costs + 1e-9).all()
        grown = kswap.cluster_groups(X, BY, 5, fixed=given)
        for key, own in enumerate(KS):
            assert np.array_equal(grown.centers[key, :own], earlier[key].centers)


def test_an_earlier_result_may_have_another_k():
    earlier = kswap.cluster_groups(X, BY, KS)
    later = kswap.cluster_groups(X, BY, ks := [2, 4, 2, 2, 1], init=earlier)
    assert [found.k for _, found in later.items()] == ks
    assert kswap.cluster_groups(X, BY + 9, 1, init=earlier).centers.shape == (5, 1, 3)


def test_padding_is_no_spare_center(recwarn):
    kswap.cluster_groups(X[:3], [*"abb"], [1, 2])
    assert not recwarn
    with pytest.warns(UserWarning, match="group 'a' has fewer distinct points than the 2 clusters"):
        kswap.cluster_groups(X[:4], [*"abbb"], [2, 3])


def test_a_row_of_weight_0_may_be_blank():
    with pytest.warns(UserWarning, match="1 row without a position"):
        groups = kswap.cluster_groups(spoiled(X, np.nan), BY, 2, weights=spoiled(WEIGHTS, 0))
    assert np.flatnonzero(groups.labels < 0).tolist() == [301]
    assert np.array_equal(groups[BY[301]].labels, groups.labels[BY[301] == BY])


def test_an_earlier_result_is_a_start_by_key():
    earlier = kswap.cluster_groups(X[BY > 0], BY[BY > 0], 4, random_state=0)
    later = kswap.cluster_groups(X[BY < 4], BY[BY < 4], 4, init=earlier, random_state=[5, 6, 7, 8])
    for key in range(4):
        start = earlier[key] if key > 0 else None
        alone = kswap.cluster(X[key == BY], 4, init=start, random_state=5 + key)
        assert np.array_equal(later[key].centers, alone.centers)


@pytest.mark.parametrize("generator", [np.random.RandomState, np.random.default_rng])
def test_a_generator_gives_what_a_loop_would_draw(generator):
    groups, state = (
        kswap.cluster_groups(X, BY, 9, effort=0, random_state=generator(3)),
        generator(3),
    )
    loop = [kswap.cluster(X[key == BY], 9, effort=0, random_state=state).cost for key in range(5)]
    assert groups.costs.tolist() == loop


def test_thousands_of_groups_on_any_threads(random, capfd):
    rows, by, heard = random.normal(size=(60_000, 2)), random.permutation(60_000) // 12, []
    one = kswap.cluster_groups(rows, by, 2, random_state=0, n_jobs=1)
    two = kswap.cluster_groups(
        rows, by, 2, random_state=0, n_jobs=2, callback=heard.append, verbose=True
    )
    assert np.array_equal(one.centers, two.centers)
    squares = ((rows - one.centers[by, one.labels]) ** 2).sum(axis=1)
    assert one.costs == pytest.approx(np.bincount(by, squares))
    assert heard[-1].cost == pytest.approx(squares.sum())
    assert "by multistart" in capfd.readouterr().err


@pytest.mark.parametrize("keys", ["aaaaaa", "aabbbb"])
def test_outliers_are_checked_against_the_whole_table(keys):
    X = [[0], [1], [2], [3], [4], [50]]
    with pytest.raises(ValueError, match="less than the total weight of 6"):
        kswap.cluster_groups(X, list(keys), 1, outliers=6)
    assert kswap.cluster_groups(X, list(keys), 1, outliers=5).costs.sum() == 0
