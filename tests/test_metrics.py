"""Distances that the caller brings: a matrix in any of its forms, or a function of any objects."""

import itertools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.spatial.distance import pdist, squareform

import kswap
from kswap import KMedoids, Problem

PAIRS = pdist(np.random.default_rng(0).normal(size=(9, 2)))
SQUARE = squareform(PAIRS)


def optimum(table, k):
    choices = itertools.combinations(range(len(table)), k)
    return pytest.approx(min(table[:, sites].min(axis=1).sum() for sites in choices))


@pytest.mark.parametrize("form", [np.asarray, np.float32, list, pd.Series, pa.array])
def test_condensed_distances(form):
    model = KMedoids(2, metric="precomputed", gap=0)
    assert model.fit_transform(form(PAIRS)) == pytest.approx(SQUARE[:, model.medoid_indices_])
    assert model.inertia_ == optimum(SQUARE, 2)
    assert np.array_equal(model.predict(SQUARE[:4]), model.labels_[:4])
    assert kswap.solve(Problem.from_matrix(form(PAIRS)), 2, gap=0).cost == optimum(SQUARE, 2)
    for call in (model.fit, Problem.from_matrix):
        with pytest.raises(ValueError, match=r"pdist gives, but has shape \(35,\)"):
            call(form(PAIRS[1:]))


@pytest.mark.parametrize(("half", "empty"), [(np.triu, "below"), (np.tril, "above")])
def test_one_triangle_is_not_taken_for_the_matrix(half, empty):
    with pytest.raises(ValueError, match=f"only zeros {empty} its diagonal"):
        KMedoids(2, metric="precomputed").fit(half(SQUARE))
    with pytest.warns(UserWarning, match=f"only zeros {empty} its diagonal"):
        Problem.from_matrix(half(SQUARE))


@pytest.mark.filterwarnings("error")
def test_other_zeros_are_distances():
    nearly = np.triu(SQUARE)
    nearly[8, 7] = 1
    for table in (nearly, np.zeros((3, 3)), np.triu(SQUARE)[:, 1:]):
        assert Problem.from_matrix(table).cost([0]) == table[:, 0].sum()


def by_length(a, b, scale=1):
    return scale * abs(len(a) - len(b))


LENGTHS = np.array([1, 2, 3, 10, 11, 12, 13, 14])
DIGITS, SERIES = ["1" * n for n in LENGTHS], [[0.5] * n for n in LENGTHS]
SAMPLES = [
    *((form, DIGITS) for form in (list, np.array, pd.Series, pl.Series, pa.array)),
    *((form, SERIES) for form in (list, pd.Series, pl.Series, pa.array)),
    (lambda cells: pl.LazyFrame({"word": cells}), ["a" * n for n in LENGTHS]),
    (list, [np.ones((n, 2)) for n in LENGTHS]),
    (list, [set(range(n)) for n in LENGTHS]),
]


@pytest.mark.parametrize(("form", "samples"), SAMPLES)
def test_a_callable_is_given_any_objects(form, samples):
    def metric(a, b, scale):
        assert type(a) is type(b)
        assert isinstance(a, type(samples[0]))
        return by_length(a, b, scale)

    model = KMedoids(2, metric=metric, metric_params={"scale": 2}, gap=0).fit(form(samples))
    assert (model.medoid_indices_.tolist(), model.inertia_) == ([1, 5], 16)
    assert list(map(len, model.cluster_centers_)) == [2, 12]
    # These are of one length, and so would make a table.
    assert model.transform(form(samples[2:3] * 2)).tolist() == [[2, 18]] * 2
    assert model.nearest(form(samples))[0][:, 0].tolist() == model.labels_.tolist()
    assert model.score(form(samples)) == -16


def test_objects_with_the_other_options():
    model = KMedoids(1, metric=by_length).fit(np.eye(3))
    model.set_params(n_clusters=2, size_max=5, init=[7, 0], gap=0).fit(
        DIGITS, sample_weight=[1] * 7 + [0]
    )
    model = pickle.loads(pickle.dumps(model))
    assert model.predict(["ab", "a" * 20]).tolist() == [1, 0]
    assert not hasattr(model, "n_features_in_")
    with pytest.raises(TypeError, match="list or column of samples"):
        model.predict("ab")


def test_a_callable_is_given_mixed_rows_and_matrices():
    frame = pd.DataFrame({"colour": [*"rrgg"], "size": [1, 1, 1, 2]})
    model = KMedoids(2, metric=lambda a, b: 5 * (a[0] != b[0]) + abs(a[1] - b[1])).fit(frame)
    assert (model.inertia_, model.predict(frame).tolist()) == (1, [0, 0, 1, 1])
    stack = np.arange(3)[:, None, None] * np.ones((4, 2))
    assert KMedoids(1, metric=lambda a, b: abs(a - b).sum()).fit(stack).inertia_ == 16
