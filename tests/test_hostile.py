"""Whatever the shapes and values, a call gives a true answer or a deserved error."""

import contextlib
import pickle
import re
from itertools import combinations, islice

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.sparse import csr_matrix

import kswap
from strategies import METRICS

pytestmark = pytest.mark.filterwarnings("ignore:X has only", "ignore:.*without a position")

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


@contextlib.contextmanager
def refusals(tables, amounts=(), power=2, k=1, also=None):
    """Lets a ValueError pass only if its message names a fault that the input has.

    `also` maps more messages to whether they are deserved. Any other exception fails the test.
    """
    rows, tables = (
        len(tables[0]),
        [np.asarray(table, float) for table in tables if table is not None],
    )
    amounts = [each for each in amounts if each is not None]
    sizes = np.abs(np.concatenate([[1.0], *map(np.ravel, tables + amounts)]))
    # A difference of two values may be far smaller than either.
    digits = np.abs(np.log10(sizes[(sizes > 0) & (sizes < np.inf)])).max() + 16
    deserved = {
        "no rows|0 sample|the 0 rows|must be square and not empty|one row": rows == 0,
        "must be at least 1, got 0": k == 0,
        "k must be between 1 and the|should be >= n_clusters": k > rows,
        "NaN|infinity|square would overflow": not all((abs(t) <= 1e150).all() for t in tables),
        "must not all be zero": any(not each.any() for each in amounts[:1]),
        "overflow|underflow": (power + 1) * digits > 140,
        **(also or {}),
    }
    try:
        yield
    except ValueError as error:
        if not any(fits and re.search(words, str(error)) for words, fits in deserved.items()):
            raise


def test_a_refusal_must_be_deserved():
    X = np.eye(3)
    with pytest.raises(ValueError, match="k must be between"), refusals([X], k=3):
        kswap.cluster(X, 4)


def no_bound(X, power, search):
    return {"gap is available at power": search.get("gap") and X.shape[1] > 3 and power != 2}


def check(solution, rows, k=None, rivals=()):
    """A bound that is reported is never above its own cost, so it is held against the `rivals`.

    Those are costs of the same problem. A bound above its own is withdrawn, with a warning that
    fails the test.
    """
    assert k in (None, solution.k)
    assert 0 <= solution.cost < np.inf
    assert np.shape(solution.labels) == (rows,)
    assert np.max(solution.labels) < solution.k
    assert solution.centers is None or np.isfinite(solution.centers).all()
    assert solution.lower_bound is None or 0 <= solution.lower_bound <= solution.cost
    proven = solution.cost if solution.stop_reason == "optimal" else solution.lower_bound
    assert not proven or all(proven <= cost * (1 + 1e-9) for cost in rivals)
    assert repr(pickle.loads(pickle.dumps(solution))) == repr(solution)


@given(tables(), counts, powers, searches(), st.data())
def test_free_centers(X, k, power, search, data):
    options = {"power": power, "weights": data.draw(weightings(len(X))), **search}
    init = data.draw(st.one_of(st.none(), tables(shape=(k, X.shape[1]))))
    size = data.draw(st.sampled_from(["auto", None, k, 2 * k]))
    also = {**no_bound(X, power, search), "coreset_size must be at least 1": size == 0}
    faults = [X, init], [options["weights"]], power, k, also
    with refusals(*faults):
        found = kswap.cluster(X, k, init=init, coreset_size=size, **options)
        check(found, len(X), k)
        rival = kswap.cluster(X, k, power=power, weights=options["weights"], effort=3)
        check(found, len(X), k, [rival.cost])
    with refusals(*faults):
        check(kswap.cluster_many([X, X], k, **options)[1], len(X), k)
    with refusals(*faults):
        check(kswap.sweep(X, [1, k], **options)[1], len(X), k)


def test_a_proof_ends_beside_a_row_that_outweighs_the_precision():
    """Cells around the first row can be cut ever finer along x, where it is 0, but not along y."""
    X = 3.813157 * np.array([[0, -1], [-1, 0], [0, 1], [-1, 1], [-1, -1]])
    found = kswap.cluster(X, 4, weights=[1e149, 9, 3e38, 9, 2], gap=0.1, effort=0)
    check(found, len(X), 4, [3.813157**2 * 18 / 11])


@given(tables(), counts, powers, searches(gaps=False), st.data())
def test_streams(X, k, power, search, data):
    weights = data.draw(weightings(len(X)))
    faults = [X], [weights], power, k
    with refusals(*faults):
        coreset = kswap.Coreset(k, power=power).add(X, weights).add(X, weights)
        assert np.isfinite(coreset.merge(coreset).points).all()
        assert len(coreset.weights) <= k
        assert np.all((coreset.weights > 0) & (coreset.weights < np.inf))
    with refusals(*faults):
        blocks = da.from_array(X, chunks=(5, -1))
        check(kswap.dask.cluster(blocks, k, power=power, weights=weights, **search), len(X), k)
    empty = {"is not fitted|0 sample": not len(X)}
    with refusals(*faults, also=empty):
        model = kswap.KMedians(k, power=power, **search).partial_fit(X, sample_weight=weights)
        assert model.partial_fit(X).predict(X).max() < k


@given(tables(), counts, searches(), st.sampled_from(["KMeans", "KMedians", "KMedoids"]), st.data())
def test_estimators(X, k, search, name, data):
    weights, new = data.draw(weightings(len(X))), data.draw(tables(shape=(3, X.shape[1])))
    power = 2 if name == "KMeans" else 1
    with refusals([X, new], [weights], power, k, no_bound(X, power, search)):
        model = getattr(kswap, name)(k, **search).fit(X, sample_weight=weights)
        placed = model.labels_ >= 0
        assert np.array_equal(model.predict(X[placed]), model.labels_[placed])
        assert model.score(new) <= 0
        assert not np.isnan(model.transform(new)).any()


def costs_of_choices(problem, sizes, fixed):
    """Of all choices of so many sites, or of the first few hundred."""
    choices = (each for size in sizes for each in combinations(range(problem.n_sites), size))
    allowed = (each for each in islice(choices, 500) if set(fixed) <= set(each))
    return map(problem.cost, allowed)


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
    fixed, init, start = (data.draw(some) for _ in range(3))
    named = {*fixed, *init, *start}
    also = {
        "k must be between|k must be at least 1": k > sites or k == 0 or np.isnan(X).any(),
        r"not from 0 to|sites, more than|which has no position": bool(named),
        "init must name at least one": not start,
        "give k or max_open": not limit and options["opening_costs"] is None,
        "cannot reach": kind == "graph" or not (abs(X) < 1e30).all() or power > 3,
        "haversine needs two|beyond ±90": kind == "haversine",
        "all zero": kind == "cosine" and not X.any(axis=1).all(),
        "only \\d+$": kind in METRICS and not np.isfinite(X).all(),
    }
    faults = [X], [options["weights"], options["opening_costs"]], power, k, also
    with refusals(*faults):
        if kind in METRICS:
            problem = kswap.Problem.from_points(X, metric=kind, **options)
        else:
            build = {"matrix": kswap.Problem.from_matrix, "graph": kswap.Problem.from_graph}[kind]
            problem = build(csr_matrix(X) if kind == "graph" else X, **options)
        with refusals(*faults):
            found = kswap.solve(problem, fixed=fixed, init=init, **limit, **search)
            sizes = [k] if "k" in limit else range(1, limit.get("max_open", sites) + 1)
            check(found, len(X), limit.get("k"), costs_of_choices(problem, sizes, fixed))
            assert problem.cost(found.sites) == found.cost
        with refusals(*faults):
            check(kswap.sweep(problem, [1, k], **search)[1], len(X), k)
        check(kswap.rho_swap(problem, start, min(k, 3), resize=data.draw(st.booleans())), len(X))


@given(tables(shape=(4, 1)), st.sampled_from([0, 0.1, 10, 1e300]), powers)
def test_candidates(X, epsilon, power):
    with refusals(
        [X], power=power, also={"above 0": epsilon == 0, "candidates or more": power > 3}
    ):
        candidates = kswap.candidate_centers(X, epsilon, power=power)
        assert X.min() <= candidates.min() <= candidates.max() <= X.max()
