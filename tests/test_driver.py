"""Threads, processes, signals, callbacks and limits, for every engine."""

import dataclasses
import os
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import kswap

X = np.random.default_rng(0).normal(size=(6000, 3))
SEARCHES = {
    "kmeans": "kswap.cluster(X, 40, **options)",
    "kmedian": "kswap.cluster(X, 40, power=1, **options)",
    "medoids": "kswap.solve(kswap.Problem.from_points(X[:1500]), 40, **options)",
}
PREAMBLE = "import numpy as np, kswap; X = np.random.default_rng(0).normal(size=(6000, 3))"


@pytest.fixture(params=SEARCHES.values(), ids=SEARCHES)
def source(request):
    return request.param


@pytest.fixture
def search(source):
    return lambda **options: eval(source)


def bits(solution):
    return solution.cost, solution.labels.tobytes(), solution.centers.tobytes()


def test_same_bits_on_any_number_of_threads(search):
    assert len({bits(search(random_state=3, n_jobs=n, effort=4)) for n in (1, 2, 7)}) == 1


@pytest.mark.parametrize("shape", [(300_000, 2), (3000, 200)])
def test_same_bits_on_large_inputs(shape, random):
    points = random.normal(size=shape)
    assert len({bits(kswap.cluster(points, 9, random_state=3, n_jobs=n)) for n in (1, 2, 7)}) == 1


def test_seeds_follow_scikit_learn():
    def fit(state):
        return bits(kswap.cluster(X, 60, random_state=state))

    np.random.seed(5)
    assert fit(None) == fit(np.random.RandomState(5)) != fit(np.random.RandomState(6))
    assert fit(np.random.default_rng(1)) == fit(np.random.default_rng(1))


def test_a_time_limit_returns_the_best_so_far(search):
    for limit in (0, 0.3):
        found = search(time_limit=limit)
        assert found.stop_reason == "time_limit"
        assert found.k == len(set(found.labels)) == 40
        assert found.history[-1].seconds >= limit


def test_history_falls_to_the_cost(search):
    found = search(effort=5, random_state=0)
    seconds, costs, _ = zip(*found.history, strict=True)
    assert list(seconds) == sorted(seconds)
    assert list(costs) == sorted(costs, reverse=True)
    assert costs[0] > costs[-1] == found.cost
    assert found.stop_reason == "effort"


def test_a_callback_runs_on_the_calling_thread_and_can_end_the_run(search):
    seen = []

    def callback(progress):
        seen.append((threading.get_ident(), progress.cost))
        return len(seen) == 2

    found = search(time_limit=100, callback=callback)
    assert found.stop_reason == "callback"
    assert [thread for thread, _ in seen] == [threading.get_ident()] * 2
    assert found.cost <= seen[-1][1] * (1 + 1e-5)


def test_an_exception_in_a_callback_reaches_the_caller(search):
    with pytest.raises(ZeroDivisionError):
        search(time_limit=100, callback=lambda _: 1 / 0)


def test_a_callback_may_fit(search):
    assert search(time_limit=100, callback=lambda _: search().cost > 0).stop_reason == "callback"


def test_fits_from_several_threads(search):
    def fit(seed):
        return bits(search(random_state=seed, callback=lambda _: None))

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(fit, range(6))) == [fit(seed) for seed in range(6)]


def test_the_gil_is_released(search):
    """A thread that holds the GIL throughout would let this one tick only a few times."""
    worker, ticks = threading.Thread(target=search, kwargs={"time_limit": 0.5, "n_jobs": 1}), 0
    worker.start()
    while worker.is_alive():
        worker.join(0.001)
        ticks += 1
    assert ticks > 10


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fit_after_fork(source, python):
    assert (
        python(f"""
        {PREAMBLE}
        import os, signal
        options = dict(n_jobs=2, random_state=0)
        cost = {source}.cost
        if (child := os.fork()) == 0:
            signal.alarm(60)
            os._exit(int({source}.cost != cost))
        print(os.waitpid(child, 0)[1])
    """)
        == "0"
    )


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c(source, n_jobs, python):
    assert (
        python(f"""
        {PREAMBLE}
        import signal, threading, time
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
        options, start = dict(time_limit=100, n_jobs={n_jobs}), time.time()
        try:
            {source}
        except KeyboardInterrupt:
            options, waited = {{}}, time.time() - start
            print(waited < 10, {source}.k)
    """)
        == "True 40"
    )


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="counts threads in /proc")
@pytest.mark.parametrize(
    "job",
    [
        "[kswap.cluster(X[:80], 4, n_jobs=2) for _ in range(2000)]",
        "os.environ['OMP_NUM_THREADS'] = '1'; kswap.cluster(X, 10)",
        "os.environ['RAYON_NUM_THREADS'] = '1'; kswap.cluster(X, 10)",
    ],
)
def test_small_or_limited_fits_start_no_pool(job, python):
    assert (
        python(f"""
        {PREAMBLE}
        import os
        before = len(os.listdir("/proc/self/task"))
        {job}
        print(len(os.listdir("/proc/self/task")) - before)
    """)
        == "0"
    )


def test_output_only_when_verbose(search, capfd):
    search()
    assert capfd.readouterr() == ("", "")
    search(verbose=True)
    out, err = capfd.readouterr()
    assert out == ""
    assert f"[{'#' * 24}]" in err.splitlines()[-1]


def test_a_solution_is_frozen_and_pickles(search):
    found = search()
    copy = pickle.loads(pickle.dumps(found))
    assert (bits(copy), copy.history, repr(copy)) == (bits(found), found.history, repr(found))
    assert repr(found).startswith(f"Solution(k=40, n={len(found.labels)}, cost=")
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.cost = 0


def test_import_leaves_the_heavy_packages_alone(python):
    script = "import sys, kswap; print([m for m in ('sklearn', 'scipy') if m in sys.modules])"
    assert python(script) == "[]"


@pytest.mark.skipif(
    sys.platform != "linux" or os.cpu_count() == 1, reason="counts threads in /proc"
)
def test_threadpoolctl_is_obeyed(python):
    counts = python("""
        import os, pathlib, numpy as np, threadpoolctl, kswap
        os.environ.pop("OMP_NUM_THREADS", None)
        X = np.random.default_rng(0).random((50_000, 2))
        def workers():
            kswap.cluster(X, 50)
            names = pathlib.Path("/proc/self/task").glob("*/comm")
            return sum(name.read_text().startswith("kswap-1") for name in names)
        for api in (None, "openmp"):
            with threadpoolctl.threadpool_limits(1, api):
                print(workers())
        print(workers() > 0)
    """)
    assert counts.split() == ["0", "0", "True"]


def test_limits_that_overlap_in_two_threads_are_restored(python):
    assert (
        python("""
        import threading, threadpoolctl, kswap
        from kswap._bridge import _threads
        _threads._cores = _threads._default = lambda: 8
        turn, seen = threading.Barrier(2), []
        def second():
            seen.append(_threads.as_threads(None))
            with threadpoolctl.threadpool_limits(3):
                turn.wait(), turn.wait()
                seen.append(_threads.as_threads(None))
            seen.append(_threads.as_threads(None))
        with threadpoolctl.threadpool_limits(2):
            (thread := threading.Thread(target=second)).start()
            turn.wait()
        turn.wait(), thread.join()
        print(*seen, _threads.as_threads(None))
    """)
        == "2 3 8 8"
    )


def test_the_library_needs_no_pyarrow(python):
    pytest.importorskip("polars")
    assert (
        python("""
        import sys
        sys.modules["pyarrow"] = None
        import kswap, polars as pl
        column = pl.Series([[0.0, 0], [1, 0], [8, 0], [9, 0]])
        print(kswap.cluster(column, 2).cost, kswap.KMeans(2).fit(column).inertia_)
    """)
        == "1.0 1.0"
    )


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="only Linux has it")
def test_the_number_of_threads_follows_the_affinity(python):
    script = """
        import os
        from kswap import _core
        from kswap._bridge._threads import as_threads
        allowed = os.sched_getaffinity(0)
        for cores in (allowed, {min(allowed)}, allowed):
            os.sched_setaffinity(0, cores)
            print(as_threads(-1) == _core.cores())
        """
    assert python(script).split() == ["True"] * 3
