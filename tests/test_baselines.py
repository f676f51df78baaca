"""A default fit of free centers is never much worse than one start of scikit-learn's."""

import warnings

import numpy as np
import pytest
from hypothesis import example, given
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans

import kswap
from strategies import seeds

pytestmark = pytest.mark.filterwarnings("ignore:X has only")


def far_rows(random, X, count):
    X[random.choice(len(X), count, replace=False)] *= 10 ** random.uniform(0.5, 4)
    return X


def repeated_rows(random, X, count):
    return X[random.zipf(random.uniform(1.05, 2), len(X)) % min(2 * count, len(X))]


def heavy_tails(random, X, count):
    shape = (len(X), random.choice([1, X.shape[1]]))
    return X * random.pareto(random.uniform(0.7, 3), shape)


def uneven_blobs(random, X, count):
    centers = random.normal(size=(count, X.shape[1])) * 10 ** random.uniform(0, 2)
    return X + centers[random.zipf(1.3, len(X)) % count]


def mostly_zero(random, X, count):
    return heavy_tails(random, X, count) * (random.random(X.shape) < 0.15)


SHAPES = [
    far_rows,
    repeated_rows,
    heavy_tails,
    uneven_blobs,
    mostly_zero,
    lambda random, X, count: X,
]


def awkward(seed):
    """Rows, k and weights. A quarter of the cases have k near the number of rows."""
    random = np.random.default_rng(seed)
    dim = random.choice([1, 2, 3, 8, 20, 48, 100, 200])
    rows = int(2 ** random.uniform(3, 12))
    shape = random.choice(SHAPES)
    near = random.random() < 0.25 and rows < 1500
    k = int(rows * random.uniform(0.5, 1) if near else rows ** random.uniform(0.1, 0.8))
    # Half of the time, there are about as many far rows or blobs as centers.
    count = (
        k * random.uniform(0.7, 1.1) if random.random() < 0.5 else rows ** random.uniform(0, 0.8)
    )
    X = shape(random, random.normal(size=(rows, dim)), int(np.clip(count, 1, rows)))
    weights = random.pareto(1.5, rows) + 0.01 if random.random() < 0.2 else None
    is_sparse = shape is mostly_zero and random.random() < 0.5
    return sparse.csr_array(X) if is_sparse else X, max(k, 2), weights


def costs(X, k, weights, seed):
    """Ours and scikit-learn's, both recomputed by differences, and what rounding may add."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = KMeans(k, n_init=1, random_state=seed % 2**32).fit(X, sample_weight=weights)
    ours = kswap.cluster(X, k, weights=weights, random_state=seed)
    X = X.toarray() if sparse.issparse(X) else X
    weights = np.ones(len(X)) if weights is None else weights
    found = [ours.centers, theirs.cluster_centers_]
    rounding = 1e-24 * weights @ (X**2).sum(axis=1)
    return *(weights @ cdist(X, centers, "sqeuclidean").min(axis=1) for centers in found), rounding


@given(seeds)
@example(435)
@example(595)
@example(609)
@example(902)
@example(2239)
@example(4746)
@example(5982)
@example(44995)
def test_awkward_shapes(seed):
    ours, theirs, rounding = costs(*awkward(seed), seed)
    assert ours <= 1.01 * theirs + rounding


@pytest.mark.parametrize(("dim", "far", "k"), [(48, 190, 200), (48, 150, 200), (100, 35, 40)])
def test_far_rows_get_their_own_centers(dim, far, k, random):
    X = random.normal(size=(4000, dim))
    X[:far] *= 100
    ours, theirs, _ = costs(X, k, None, 0)
    assert ours <= theirs


def test_a_tolerance_of_zero_stops_when_no_label_changes(random):
    X = random.normal(size=(5000, 10))
    model = kswap.KMeans(5, tol=0, random_state=0).fit(X)
    means = [X[model.labels_ == label].mean(axis=0) for label in range(5)]
    assert model.n_iter_ < model.max_iter / 2
    assert model.cluster_centers_ == pytest.approx(np.array(means), abs=1e-12)
