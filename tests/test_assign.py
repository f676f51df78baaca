"""Labels for new rows and clients, and the other calls that a program around kswap needs."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import kswap


@pytest.mark.parametrize("missing", [None, "ignore"])
@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("power", [1, 2])
def test_rows_take_the_nearest_center_of_their_group(missing, grouped, power):
    random = np.random.default_rng(0)
    X, centers, weights = random.normal(size=(60, 3)), random.normal(size=(7, 3)), random.random(60)
    by, keys = random.choice(["a", "c"], 60), np.array([*"cabacbc"])
    X[::4, 1] = np.nan if missing else 0
    costs = np.nansum((X[:, None] - centers) ** 2, axis=2) ** (power / 2)
    costs[grouped & (by[:, None] != keys)] = np.inf
    groups = {"by": by, "center_keys": keys} if grouped else {}
    labels, cost = kswap.assign(X, centers, power=power, weights=weights, missing=missing, **groups)
    assert labels.tolist() == costs.argmin(axis=1).tolist()
    assert cost == pytest.approx(weights @ costs.min(axis=1))


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_groups_label_their_own_rows_again(metric):
    random = np.random.default_rng(1)
    X, by = random.normal(size=(90, 2)), random.choice(["a", "b", None], 90)
    groups = kswap.cluster_groups(X, by, [2, 4, 3], metric=metric, random_state=0)
    labels, cost = kswap.assign(X, groups, by=by, metric=metric)
    assert labels.tolist() == groups.labels.tolist()
    assert cost == pytest.approx(groups.costs.sum())
    assert kswap.assign(X[:0], groups, by=by[:0], metric=metric)[1] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": [1]}, "by goes with"),
        ({"center_keys": [1, 2]}, "by goes with"),
        ({"by": [3], "center_keys": [1, 2]}, "the group 3 has no centers"),
        ({"by": [1], "center_keys": [1]}, "center_keys must have a key for each of the 2"),
    ],
)
def test_keys_that_do_not_fit(options, message):
    with pytest.raises(ValueError, match=message):
        kswap.assign([[0]], [[0], [1]], **options)


def test_clients_take_the_nearest_open_site():
    X, sites = np.random.default_rng(2).normal(size=(30, 2)), [20, 3, 11]
    problem = kswap.Problem.from_points(X, metric="manhattan", power=2)
    table = cdist(X, X[sites], "cityblock")
    labels, cost = problem.assign(sites)
    assert labels.tolist() == table.argmin(axis=1).tolist()
    assert cost == pytest.approx((table.min(axis=1) ** 2).sum())
    labels = np.arange(30) % 4 - 1
    expected = np.where(labels < 0, np.inf, table[np.arange(30), labels])
    assert problem.distances(sites, labels) == pytest.approx(expected)
    for wrong in (labels + 1, labels - 1, labels[1:], labels / 2):
        with pytest.raises(ValueError, match="labels must be 30 integers from -1 to 2"):
            problem.distances(sites, wrong)
    with pytest.raises(ValueError, match="capacities"):
        kswap.Problem.from_points(X, capacities=20).assign(sites)


def test_errors_and_warnings_hold_their_place():
    with pytest.raises(ValueError, match="group 'row 7'") as caught:
        kswap.cluster_groups([[0], [1], [np.inf]], ["row 7", "a", "row 7"], 1)
    fault = kswap.Fault.of(caught.value)
    assert (fault.axis, fault.place, kswap.Fault.of(fault.cause).place) == ("group", "row 7", 2)
    with pytest.warns(UserWarning, match="fewer distinct") as notes:
        kswap.cluster_groups([[0], [1], [2]], ["a", "b", "a"], 2)
    assert kswap.Fault.of(notes[0].message).place == "b"
    with pytest.raises(ValueError, match="cannot reach") as caught:
        kswap.solve(kswap.Problem.from_matrix([[0], [np.inf]]), 1)
    fault = kswap.Fault.of(caught.value)
    assert (fault.axis, fault.place) == ("client", 1)
    assert kswap.Fault.of(ValueError("row 3")) is None


def test_memory_that_no_machine_has():
    with pytest.raises(ValueError, match=r"^the table needs about .* Sample it\.$"):
        kswap.require_memory(2**60, "the table", "Sample it.")
