"""Many threads at once, on shared objects. Without a GIL, their Python code overlaps too."""

import pickle
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from scipy import sparse

import kswap

THREADS = 16
X = np.random.default_rng(0).normal(size=(600, 80))
PLANE = np.ascontiguousarray(X[:200, :2])
SPARSE = sparse.csr_array(X * (X > 1))
SITES = kswap.Problem.from_points(PLANE)
ROOMS = kswap.Problem.from_points(PLANE[:60], capacities=13)
ROADS = kswap.Problem.from_edges(range(199), range(1, 200), abs(X[:199, 0]))
#: Each takes a seed, and gives an array.
CALLS = {
    "small": lambda seed: kswap.cluster(PLANE, 4, random_state=seed).centers,
    "many centers": lambda seed: kswap.cluster(X, 70, random_state=seed).centers,
    "sparse": lambda seed: kswap.cluster(SPARSE, 5, metric="cosine", random_state=seed).centers,
    "sizes": lambda seed: kswap.cluster(PLANE, 8, size_max=25, random_state=seed).labels,
    "outliers": lambda seed: kswap.cluster(PLANE, 12, outliers=5, random_state=seed).labels,
    "free proof": lambda seed: kswap.cluster(PLANE, 4, gap=0.05, random_state=seed).lower_bound,
    "groups": lambda seed: kswap.cluster_groups(PLANE, X[:200, 2] > 0, 3, random_state=seed).costs,
    "coreset": lambda seed: kswap.Coreset(20, random_state=seed).add(X).add(X).points,
    "proof": lambda seed: kswap.solve(SITES, 9, gap=0, random_state=seed).multipliers,
    "capacities": lambda seed: kswap.solve(ROOMS, 5, random_state=seed).labels,
    "roads": lambda seed: kswap.solve(ROADS, 5, random_state=seed).sites,
    "cover": lambda seed: kswap.cover(SITES, 0.6, 5, effort=0.2, gap=0, random_state=seed).sites,
    "k_center": lambda seed: kswap.k_center(ROADS, 5, gap=0, random_state=seed).sites,
    "KMedoids": lambda seed: kswap.KMedoids(5, random_state=seed).fit(X[:200]).transform(X),
}


def at_once(call):
    """`call(number)` from each thread, all starting together."""
    start = threading.Barrier(THREADS)

    def run(number):
        start.wait()
        return call(number)

    with ThreadPoolExecutor(THREADS) as pool:
        return list(pool.map(run, range(THREADS)))


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_fits_give_what_they_would_alone(call):
    np.testing.assert_equal(at_once(lambda n: call(n % 2)), [call(0), call(1)] * (THREADS // 2))


def test_different_fits_under_their_own_limits():
    calls = [*CALLS.values()] * 2

    def limited(number):
        with threadpoolctl.ThreadpoolController().select(internal_api="kswap").limit(limits=1):
            return calls[number](0)

    np.testing.assert_equal(at_once(limited), [call(0) for call in calls[:THREADS]])


def test_many_read_a_model_whose_centers_are_not_worked_out_yet():
    model = kswap.KMeans(6, random_state=0).partial_fit(X[:300]).partial_fit(X[300:])
    expected = pickle.loads(pickle.dumps(model)).predict(X)
    np.testing.assert_equal(at_once(lambda _: model.predict(X)), [expected] * THREADS)


def test_a_small_stack_is_enough(python):
    """A small fit runs on the calling thread, to which musl gives a stack of this size."""
    script = f"""
        import concurrent.futures, runpy, threading
        import sklearn.base  # It imports pyarrow, whose older versions need more stack to load.
        calls = runpy.run_path({__file__!r})["CALLS"].values()
        threading.stack_size(128 * 1024)
        with concurrent.futures.ThreadPoolExecutor(1) as pool:
            print(len(list(pool.map(lambda call: call(0), calls))))
    """
    assert python(script) == str(len(CALLS))


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="needs free threading")
def test_the_gil_stays_off(python, monkeypatch):
    monkeypatch.delenv("PYTHON_GIL", raising=False)
    script = "import sys, kswap; kswap.KMeans(1).fit([[0]]); print(sys._is_gil_enabled())"
    assert python(script) == "False"
