"""Any array that a caller may hold gives the same result, or an error that names the cause."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse

import kswap

X = np.random.default_rng(0).integers(0, 100, (300, 3)).astype(float)


def unaligned(array):
    shifted = np.ndarray(array.shape, array.dtype, bytearray(array.nbytes + 1), offset=1)
    shifted[:] = array
    assert not shifted.flags.aligned
    return shifted


FORMS = {
    "fortran": np.asfortranarray,
    "reversed": lambda a: a[::-1].copy()[::-1],
    "strided": lambda a: a.repeat(2, axis=0)[::2],
    "unaligned": unaligned,
    "big-endian": lambda a: a.astype(">f8"),
    "integer": lambda a: a.astype(np.int16),
    "object": lambda a: a.astype(object),
    "list": lambda a: a.tolist(),
    "pandas": lambda a: pd.DataFrame(a) if a.ndim == 2 else pd.Series(a),
    "nullable": lambda a: (pd.DataFrame(a) if a.ndim == 2 else pd.Series(a)).astype("Int64"),
    "polars": lambda a: pl.DataFrame(a, orient="row") if a.ndim == 2 else pl.Series(a),
}
FITS = {
    "solve": lambda X, w: (
        kswap.solve(kswap.Problem.from_points(X, weights=w), 5, random_state=0).sites
    ),
    "matrix": lambda X, w: kswap.solve(kswap.Problem.from_matrix(X, weights=w), 2).labels,
    "cluster": lambda X, w: kswap.cluster(X, 5, weights=w, random_state=0).centers,
    "KMeans": lambda X, w: kswap.KMeans(5, random_state=0).fit(X, sample_weight=w).cluster_centers_,
}


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_result(form, fit):
    weights = X[:, 0].copy()
    assert np.array_equal(fit(form(X), form(weights)), fit(X, weights))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_memory_map_is_read_in_place(dtype, tmp_path, python):
    pytest.importorskip("resource")
    np.save(tmp_path / "X.npy", np.random.default_rng(0).random((2_000_000, 16), dtype=dtype))
    growth = python("""
        import numpy as np, kswap, resource, sys
        def peak():
            if sys.platform == "linux":
                return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024
            return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        X = np.load("X.npy", mmap_mode="r")
        X.max()
        before = peak()
        kswap.cluster(X, 10)
        print((peak() - before) / X.nbytes)
    """)
    assert float(growth) < 0.5


def spoiled(value, row=7):
    copy = X.astype(type(value) if isinstance(value, float) else object)
    copy[row, 1] = copy[row + 50, 0] = value
    return copy


def weights_with(value):
    return np.where(np.arange(300) == 4, value, 1.0)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"X": spoiled(np.nan)}, ValueError, "X contains NaN in row 7"),
        ({"X": spoiled(-np.inf)}, ValueError, "X contains infinity in row 7"),
        ({"X": spoiled(1e200)}, ValueError, "X .* row 7, whose square would overflow"),
        ({"X": spoiled("seven")}, ValueError, "X must hold numbers, but row 7"),
        ({"X": np.ma.masked_invalid(spoiled(np.nan))}, ValueError, "X has a masked value in row 7"),
        ({"X": X * 1e100, "power": 4}, ValueError, "overflows at power 4"),
        ({"X": X + 1j}, TypeError, "X must hold real numbers"),
        ({"X": X[:, 0]}, ValueError, "X must be two-dimensional"),
        ({"X": X[:0]}, ValueError, "X has no rows"),
        ({"X": X[:, :0]}, ValueError, "X must have at least one column"),
        ({"X": [[1, 2], [3]]}, ValueError, "X must be a rectangular"),
        ({"weights": scipy.sparse.csr_matrix(X)}, TypeError, "weights is sparse"),
        ({"weights": weights_with(-1)}, ValueError, "weights .* row 4"),
        ({"weights": weights_with(np.nan)}, ValueError, "weights .* row 4"),
        ({"weights": np.zeros(300)}, ValueError, "weights must not all be zero"),
        ({"weights": np.ones(299)}, ValueError, "weights must have shape"),
        ({"weights": np.full(300, 1e308)}, ValueError, "weights overflows"),
        ({"k": 0}, ValueError, "k must be at least 1"),
        ({"k": 301}, ValueError, "k must be between 1 and the 300 rows"),
        ({"k": 10**30}, ValueError, "k must be below"),
        ({"k": 2.5}, TypeError, "k must be an integer"),
        ({"power": 0.5}, ValueError, "power must be"),
        ({"power": np.inf}, ValueError, "power must be"),
        ({"init": X[:2, :2]}, ValueError, r"init must have shape \(centers, 3\)"),
        ({"init": X[:0]}, ValueError, "at least one center"),
        ({"init": spoiled(np.nan, 1)[:3]}, ValueError, "init contains NaN in row 1"),
        ({"coreset_size": 2}, ValueError, "coreset_size must be at least k"),
        ({"coreset_size": "big"}, ValueError, "coreset_size must be"),
        ({"efort": 2}, TypeError, "'efort'; did you mean 'effort'"),
        ({"effort": -1}, ValueError, "effort must be"),
        ({"time_limit": np.nan}, ValueError, "time_limit must be"),
        ({"swap_size": 0}, ValueError, "swap_size must be"),
        ({"n_jobs": 0}, ValueError, "n_jobs must"),
        ({"n_jobs": 10**6}, ValueError, "n_jobs must"),
        ({"random_state": "a"}, TypeError, "random_state must be"),
        ({"callback": 3}, TypeError, "callback must be"),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        kswap.cluster(**{"X": X, "k": 3, **arguments})
