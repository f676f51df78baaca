"""Rows without a position, where they count for nothing; and columns without a value."""

import pickle
import sys

import dask.array as da
import numpy as np
import pytest
from scipy import sparse

import kswap
from calls import FITS, two_groups

X = two_groups()
BLANK = [0, 17]
WEIGHTS = np.where(np.isin(np.arange(len(X)), BLANK), 0.0, 1.0)
KINDS = [("euclidean", np.nan), ("euclidean", np.inf), ("cosine", np.nan), ("cosine", 0.0)]


def spoiled(value):
    return np.where(WEIGHTS[:, None] > 0, X, value)


def on_dask(points, weights, metric):
    blocks = da.from_array(points, chunks=(9, -1), asarray=False)
    found = kswap.dask.cluster(blocks, 2, weights=weights, metric=metric)
    return found.cost, found.labels.compute()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("metric", "value"), KINDS)
@pytest.mark.parametrize("fit", [*FITS.values(), on_dask], ids=[*FITS, "dask"])
def test_a_blank_row_of_weight_zero_is_left_out(fit, metric, value, form):
    with pytest.warns(UserWarning, match="has 2 rows without a position") as caught:
        cost, labels = fit(form(spoiled(value)), WEIGHTS, metric)
    assert len(caught) == 1
    assert cost == pytest.approx(fit(X[WEIGHTS > 0], None, metric)[0])
    if labels is not None:
        assert np.flatnonzero(labels < 0).tolist() == BLANK
        assert (labels ^ np.arange(len(X)) % 2)[WEIGHTS > 0].std() == 0


@pytest.mark.parametrize(("metric", "value"), KINDS)
@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
@pytest.mark.parametrize("row", [1, 20])
def test_one_with_a_weight_is_still_named(fit, metric, value, row):
    points = spoiled(value)
    points[row] = value
    with pytest.raises(ValueError, match=f"in row {row}"):
        fit(points, WEIGHTS, metric)


def test_a_stack_of_data_sets_gets_one_warning():
    with pytest.warns(UserWarning, match="has 4 rows") as caught:
        found = kswap.cluster_many(np.stack([spoiled(np.nan), X] * 2), 2, weights=WEIGHTS)
    assert [(each.labels < 0).sum() for each in found] == [2, 0, 2, 0]
    assert len(caught) == 1


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("estimator", [kswap.KMeans, kswap.KMedoids])
def test_new_rows_of_zeros_under_the_cosine(estimator, form):
    model, rows = estimator(2, metric="cosine").fit(form(X)), form(spoiled(0.0))
    with pytest.warns(UserWarning, match="without a position"):
        labels, alone = model.predict(rows), model.predict(rows[[0]])
    assert np.array_equal(labels, np.where(WEIGHTS > 0, model.labels_, -1))
    assert alone.tolist() == [-1]
    with pytest.warns(UserWarning, match="without a position"):
        tables = model.transform(rows), model.fit_transform(form(spoiled(np.nan)), None, WEIGHTS)
    assert [np.flatnonzero(np.isnan(table).any(1)).tolist() for table in tables] == [BLANK] * 2
    with pytest.warns(UserWarning, match="without a position"):
        assert model.score(rows, None, WEIGHTS) == pytest.approx(-model.inertia_)
    with pytest.raises(ValueError, match="NaN in row 0"):
        model.predict(form(spoiled(np.nan)))


@pytest.mark.filterwarnings("ignore:.*without a position")
def test_a_blank_client_is_no_site():
    points, weights = [[np.nan], [0], [1], [2], [9]], [0, 1, 1, 1, 1]
    problem = kswap.Problem.from_points(points, weights=weights, opening_costs=[0, 9, 1, 9, 2])
    problem = pickle.loads(pickle.dumps(problem))
    found = kswap.solve(problem, fixed=[4], gap=0)
    assert (found.sites.tolist(), found.labels.tolist()) == ([2, 4], [-1, 0, 0, 0, 1])
    assert found.cost == problem.cost(found.sites) == kswap.rho_swap(problem, found, 1).cost == 5
    assert (problem.n_sites, problem.site_ids[4], found.centers.tolist()) == (5, 4, [[1], [9]])
    with pytest.raises(ValueError, match="fixed names site 0, which has no position"):
        kswap.solve(problem, 2, fixed=[0])
    with pytest.raises(ValueError, match="NaN in row 0"):
        kswap.Problem.from_points(points, weights=weights, demands=1)
    model = kswap.KMedoids(2, init=[4, 1]).fit(points, None, weights)
    assert model.medoid_indices_.tolist() == [4, 2]
    table = kswap.Problem.from_matrix([[np.nan, 1], [2, 3]], weights=[0, 1])
    assert kswap.solve(table, 1).labels.tolist() == [-1, 0]
    assert np.isfinite(kswap.candidate_centers(points, 1, weights=weights)).all()


def hashed(points, dim):
    """The same rows, with their columns spread out among `dim`."""
    rows, columns = sparse.csr_array(points), np.arange(points.shape[1]) * (dim // 7) + 3
    return sparse.csr_array((rows.data, columns[rows.indices], rows.indptr), (len(points), dim))


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("fit", [*FITS.values(), on_dask], ids=[*FITS, "dask"])
def test_empty_columns_change_nothing(fit, metric):
    assert fit(hashed(X, 2**14), None, metric)[0] == pytest.approx(fit(X, None, metric)[0])


def test_centers_count_in_columns_that_the_rows_lack():
    wide = hashed(X, 2**14)
    centers = wide[:2].toarray()
    centers[0, 1] = 100
    model = kswap.KMeans.from_centers(centers)
    assert model.predict(wide).tolist() == [1] * len(X)
    assert model.transform(wide)[0, 0] == pytest.approx(100)
    assert model.fit(wide).inertia_ == pytest.approx(kswap.cluster(X, 2).cost)
    assert np.array_equal(model.predict(wide), model.labels_)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_memory_follows_the_columns_in_use(python):
    peak, refusal = python("""
        import os
        os.environ["NUMPY_MADVISE_HUGEPAGE"] = "0"
        import numpy as np, kswap
        from scipy.sparse import csr_array
        random = np.random.default_rng(0)
        def text(rows, dim):
            columns = random.integers(0, dim, 40)[random.integers(0, 40, 5 * rows)]
            return csr_array((np.ones(5 * rows), columns, np.arange(rows + 1) * 5), (rows, dim))
        assert kswap.cluster(text(2000, 2**20), 200).centers.shape == (200, 2**20)
        for metric in ("euclidean", "cosine"):
            assert kswap.Coreset(5, metric=metric).add(text(100, 2**30)).points.shape == (5, 2**30)
        print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
        try:
            kswap.cluster(text(9000, 2**30), 9000)
        except ValueError as error:
            print(error)
    """).splitlines()
    assert int(peak) < 400_000
    assert "MiB of memory" in refusal
