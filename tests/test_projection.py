"""The projection of a fit onto more cores, judged by shares of its own work."""

import numpy as np
import pytest

import kswap
from kswap._search import projection

X = np.random.default_rng(0).normal(size=(20_000, 6))


@pytest.mark.parametrize("cores", [1, 2, 16])
def test_a_projected_fit_has_the_same_bits_and_gains_no_more_than_its_cores(cores):
    problem = kswap.Problem.from_points(X[:1500])
    with projection(cores=cores) as projected:
        found = kswap.cluster(X, 50, random_state=0), kswap.solve(problem, 30, random_state=0)
    assert np.array_equal(found[0].centers, kswap.cluster(X, 50, random_state=0).centers)
    assert np.array_equal(found[1].sites, kswap.solve(problem, 30, random_state=0).sites)
    assert projected.work / cores <= projected.seconds * (1 + 1e-9)
    assert (projected.seconds < 0.999 * projected.work) == (cores > 1)
    shared = projected.seconds - sum(projected.waits.values())
    serial = sum(time for step, time in projected.waits.items() if not step.startswith("in "))
    assert shared == pytest.approx((projected.work - serial) / cores, abs=0.1 * projected.work)


def test_what_shares_no_work_counts_as_serial_and_an_error_ends_the_projection():
    with pytest.raises(ValueError, match="k must be"), projection(16) as projected:
        kswap.cluster(X[:3], 4)
    assert projected.seconds == projected.work > 0
    assert list(projected.waits) == ["at the end"]
    heard = []
    kswap.cluster(X, 5, callback=heard.append)
    assert heard
