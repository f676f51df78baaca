"""Whatever the shapes and values, a call gives a true answer or a ValueError or TypeError."""

import contextlib
import pickle

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.sparse import csr_matrix

import kswap
from strategies import METRICS

pytestmark = pytest.mark.filterwarnings("ignore:X has only")

EXTREMES = [
    0.0,
    -0.0,
    1.0,
    1 + 2**-52,
    5e-324,
    1e-300,
    1e-160,
    1e-40,
    1e-20,
    1e20,
    3e38,
    1e149,
    1e300,
]
amounts = st.one_of(st.sampled_from(EXTREMES), st.floats(0, 10))
powers = st.sampled_from([1, 1 + 1e-9, 1.5, 2, 2, 2, 3, 9, 50, 1e3, 1e300])
counts = st.one_of(st.integers(1, 4), st.integers(0, 13))


@st.composite
def tables(draw, signed=True, shape=None):
    shape = shape or (draw(st.integers(0, 12)), draw(st.sampled_from([1, 2, 2, 3, 5, 70])))
    palette = draw(st.lists(amounts, min_size=1, max_size=5))
    palette += [-value for value in palette] * signed + draw(
        st.sampled_from([[], [], [], [np.inf], [np.nan]])
    )
    table = draw(arrays(float, shape, elements=st.sampled_from(palette), fill=st.nothing()))
    with np.errstate(over="ignore"):
        return table.astype(draw(st.sampled_from([np.float32, np.float64])))


def weightings(rows):
    return st.one_of(st.none(), arrays(float, rows, elements=amounts))


@st.composite
def searches(draw, gaps=True):
    return {
        "swap_size": draw(st.sampled_from([1, 3, 10**9])),
        "effort": draw(st.sampled_from([0, 1e-300, 0.01, 1, 4])),
        "time_limit": draw(st.sampled_from([None, None, 0, 1e300])),
        "random_state": draw(st.sampled_from([0, 1, 2**64 - 1])),
        **({"gap": draw(st.sampled_from([None, None, 0.1, 1e300]))} if gaps else {}),
    }


def refusals():
    """A panic is a BaseException, and so gets through."""
    return contextlib.suppress(ValueError, TypeError)


def check(solution, rows, k=None):
    assert k in (None, solution.k)
    assert 0 <= solution.cost < np.inf
    assert np.shape(solution.labels) == (rows,)
    assert np.max(solution.labels) < solution.k
    assert solution.centers is None or np.isfinite(solution.centers).all()
    assert solution.lower_bound is None or 0 <= solution.lower_bound <= solution.cost
    assert repr(pickle.loads(pickle.dumps(solution))) == repr(solution)


@given(tables(), counts, powers, searches(), st.data())
def test_free_centers(X, k, power, search, data):
    options = {"power": power, "weights": data.draw(weightings(len(X))), **search}
    init = data.draw(st.one_of(st.none(), tables(shape=(k, X.shape[1]))))
    size = data.draw(st.sampled_from(["auto", None, k, 2 * k]))
    with refusals():
        check(kswap.cluster(X, k, init=init, coreset_size=size, **options), len(X), k)
    with refusals():
        check(kswap.cluster_many([X, X], k, **options)[1], len(X), k)
    with refusals():
        check(kswap.sweep(X, [1, k], **options)[1], len(X), k)


@given(tables(), counts, powers, searches(gaps=False), st.data())
def test_streams(X, k, power, search, data):
    weights = data.draw(weightings(len(X)))
    with refusals():
        coreset = kswap.Coreset(k, power=power).add(X, weights).add(X, weights)
        assert np.isfinite(coreset.merge(coreset).points).all()
        assert len(coreset.weights) <= k
        assert np.all((coreset.weights > 0) & (coreset.weights < np.inf))
    with refusals():
        blocks = da.from_array(X, chunks=(5, -1))
        check(kswap.dask.cluster(blocks, k, power=power, weights=weights, **search), len(X), k)
    with refusals():
        model = kswap.KMedians(k, power=power, **search).partial_fit(X, sample_weight=weights)
        assert model.partial_fit(X).predict(X).max() < k


@given(tables(), counts, searches(), st.sampled_from(["KMeans", "KMedians", "KMedoids"]), st.data())
def test_estimators(X, k, search, name, data):
    with refusals():
        model = getattr(kswap, name)(k, **search).fit(
            X, sample_weight=data.draw(weightings(len(X)))
        )
        assert np.array_equal(model.predict(X), model.labels_)
        new = data.draw(tables(shape=(3, X.shape[1])))
        assert model.score(new) <= 0
        assert not np.isnan(model.transform(new)).any()


@given(counts, powers, searches(), st.sampled_from(["matrix", "graph", *METRICS]), st.data())
def test_fixed_sites(k, power, search, kind, data):
    shape = (data.draw(st.integers(0, 9)),) * 2 if kind == "graph" else None
    X = data.draw(tables(signed=kind in METRICS, shape=shape))
    sites = X.shape[kind == "matrix"]
    options = {
        "power": power,
        "weights": data.draw(weightings(len(X))),
        "opening_costs": data.draw(weightings(sites)),
    }
    some = st.lists(st.integers(0, 3), max_size=2, unique=True)
    limit = data.draw(st.sampled_from([{"k": k}, {"max_open": k}, {}]))
    with refusals():
        if kind in METRICS:
            problem = kswap.Problem.from_points(X, metric=kind, **options)
        else:
            build = {"matrix": kswap.Problem.from_matrix, "graph": kswap.Problem.from_graph}[kind]
            problem = build(csr_matrix(X) if kind == "graph" else X, **options)
        with refusals():
            found = kswap.solve(
                problem, fixed=data.draw(some), init=data.draw(some), **limit, **search
            )
            check(found, len(X), limit.get("k"))
            assert problem.cost(found.sites) == found.cost
        with refusals():
            check(kswap.sweep(problem, [1, k], **search)[1], len(X), k)
        check(
            kswap.rho_swap(problem, data.draw(some), min(k, 3), resize=data.draw(st.booleans())),
            len(X),
        )


@given(tables(shape=(4, 1)), st.sampled_from([0, 0.1, 10, 1e300]), powers)
def test_candidates(X, epsilon, power):
    with refusals():
        candidates = kswap.candidate_centers(X, epsilon, power=power)
        assert X.min() <= candidates.min() <= candidates.max() <= X.max()
