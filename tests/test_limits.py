"""Under a memory cap, a request that is too large is refused, and the process lives on."""

import sys

import pytest

REQUESTS = [
    "kswap.cluster(np.broadcast_to(1.0, (10**9, 100)), 2)",
    "kswap.cluster(column, 2)",
    "kswap.cluster(X, 1_000_000, coreset_size=None)",
    "kswap.cluster(X[:, :2], 5, gap=0.01)",
    "kswap.cluster_many([column], 2)",
    "kswap.sweep(X, range(1, 500))",
    "kswap.solve(kswap.Problem.from_points(X), 500_000)",
    "kswap.solve(kswap.Problem.from_points(X[:50_000]), 10, gap=0.01)",
    "kswap.Problem.from_points(column).cost([0])",
    "kswap.rho_swap(kswap.Problem.from_points(X[:4900]), [0], 1)",
    "kswap.KMedoids(metric='canberra').fit(X[:15_000])",
    "kswap.KMeans(500, effort=0).fit(X[:1000]).transform(X)",
    "kswap.KMeans(2).fit(column[:9] + X[:9, :1]).predict(column)",
    "kswap.Coreset(10**9).add(column)",
]


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_refusals_under_a_memory_cap(python):
    lines = python(f"""
        import resource, numpy as np, kswap
        X = np.random.default_rng(0).random((1_000_000, 8))
        column = np.zeros((200_000_000, 1), "f4")
        kswap.KMeans(5).fit(X)
        used = int(open("/proc/self/status").read().split("VmSize:")[1].split()[0]) * 1024
        resource.setrlimit(resource.RLIMIT_AS, (used + 2**29, used + 2**29))
        for request in {REQUESTS}:
            try:
                print(request, "gave", eval(request))
            except ValueError as error:
                print(error)
        print(kswap.cluster(X, 5).k, kswap.solve(kswap.Problem.from_points(X[:3000]), 5).k)
    """).splitlines()
    assert lines.pop() == "5 5"
    assert len(lines) == len(REQUESTS)
    for line in lines:
        assert "MiB of memory, and the limit here leaves" in line


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize("dtype", ["float16", "ml_dtypes.bfloat16", "int8", "uint8"])
def test_narrow_rows_are_never_widened_whole(python, dtype):
    """The peak of the whole process counts what Rust allocates. A float32 copy would be 128 MiB."""
    growth = python(f"""
        import ml_dtypes, numpy as np, kswap
        from numpy import float16, int8, uint8
        def peak():
            return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024
        X = np.tile(np.random.default_rng(0).uniform(1, 120, (2**11, 256)).astype({dtype}), (64, 1))
        kswap.cluster(X[:999], 2)
        before = peak()
        for metric in ("euclidean", "cosine"):
            kswap.cluster(X, 5, metric=metric, effort=0.1)
        print(peak() - before)
        np.asarray(X, np.float32)
        print(peak() - before)
    """).split()
    assert float(growth[0]) < 64 < float(growth[1])
