"""cluster_many and sweep."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kswap
import oracles
from strategies import clouds, powers, seeds, weightings


def same(a, b):
    return (
        a.cost == b.cost
        and np.array_equal(a.centers, b.centers)
        and np.array_equal(a.labels, b.labels)
    )


@pytest.mark.filterwarnings("ignore:X has only")
@given(st.lists(clouds(), max_size=5), powers, st.data())
def test_each_result_equals_the_single_call(datasets, power, data):
    ks = [data.draw(st.integers(1, min(len(X), 9))) for X in datasets]
    weights = [data.draw(weightings(len(X))) for X in datasets] or None
    states = [data.draw(seeds) for _ in datasets]
    found = kswap.cluster_many(datasets, ks, power=power, weights=weights, random_state=states)
    assert len(found) == len(datasets)
    for index, X in enumerate(datasets):
        assert same(
            found[index],
            kswap.cluster(
                X, ks[index], power=power, weights=weights[index], random_state=states[index]
            ),
        )


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, list, iter, np.ndarray.tolist])
def test_one_value_serves_all_of_a_stack(form, random):
    stack, shared = (
        random.normal(size=(40, 50, 3)),
        {"weights": random.uniform(size=50), "init": np.eye(3), "random_state": 4},
    )
    found = kswap.cluster_many(form(stack), 3, **shared)
    assert all(same(a, kswap.cluster(X, 3, **shared)) for a, X in zip(found, stack, strict=True))


def test_large_and_small_mix(random):
    datasets = [random.normal(size=(rows, 2)) for rows in (100_000, 10, 100_000)]
    found = kswap.cluster_many(datasets, 8, random_state=1, n_jobs=2)
    assert all(
        same(a, kswap.cluster(X, 8, random_state=1)) for a, X in zip(found, datasets, strict=True)
    )


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        ([[0], [np.nan]], {}, "dataset 1: X contains NaN in row 1"),
        ([[0]], {}, "dataset 1: k must be between"),
        ([0, 1], {}, "dataset 1: X must be two-dimensional"),
        ([[0], [1]], {"weights": [None, [1, -1]]}, "dataset 1: weights"),
        ([[0], [1]], {"random_state": [1, 2, 3]}, "random_state has 3 entries"),
    ],
)
def test_a_bad_data_set_is_named(second, options, message):
    with pytest.raises(ValueError, match=message):
        kswap.cluster_many([[[0], [1]], second], 2, **options)


@pytest.mark.parametrize(
    "run",
    [
        lambda X, **options: kswap.cluster_many([X] * 6, 5, **options),
        lambda X, **options: kswap.sweep(X, range(3, 9), **options),
        lambda X, **options: kswap.sweep(kswap.Problem.from_points(X), range(3, 9), **options),
    ],
)
def test_limits_callbacks_and_gaps_reach_every_fit(run, random):
    X = random.normal(size=(200, 2))
    assert all(
        s.stop_reason in ("time_limit", "optimal") and s.k >= 3 for s in run(X, time_limit=0.1)
    )
    assert run(X, effort=50, callback=lambda _: True, n_jobs=1)[-1].stop_reason == "callback"
    assert max(solution.gap for solution in run(X, gap=0.05)) <= 0.05
    with pytest.raises(ZeroDivisionError):
        run(X, callback=lambda _: 1 / 0)


@pytest.mark.filterwarnings("ignore:X has only")
@given(clouds(), powers, st.booleans(), st.data())
def test_cost_never_rises_with_k(X, power, medoids, data):
    ks = data.draw(st.lists(st.integers(1, min(len(X), 20)), max_size=8))
    options = {"effort": data.draw(st.sampled_from([0, 1])), "random_state": data.draw(seeds)}
    if medoids:
        found = kswap.sweep(kswap.Problem.from_points(X, power=power), ks, **options)
    else:
        found = kswap.sweep(X, ks, power=power, **options)
    assert [solution.k for solution in found] == ks
    costs = [solution.cost for solution in sorted(found, key=lambda solution: solution.k)]
    assert costs == sorted(costs, reverse=True)
    for solution in found:
        assert solution.cost == pytest.approx(
            oracles.cost(X, solution.centers, power), rel=1e-9, abs=0
        )


def test_a_sweep_finds_the_true_clusters():
    X, truth = oracles.grid_blobs(4, 2000)
    for ks in (range(1, 17), [2, 16]):
        assert oracles.one_center_each(kswap.sweep(X, ks, random_state=0)[-1].centers, truth)


def test_bad_sweeps_are_named():
    problem = kswap.Problem.from_points([[0], [1]])
    for source in ([[0], [1]], problem):
        with pytest.raises(ValueError, match="k must be between 1 and the 2"):
            kswap.sweep(source, [1, 3])
    with pytest.raises(TypeError, match="a Problem has its own"):
        kswap.sweep(problem, [1], power=2)
    with pytest.raises(TypeError, match="ks must be"):
        kswap.sweep(problem, 2)
