"""What any release stored still opens.

Each file in `stored` is `pickle.dumps(objects(), protocol=4)` from the first version with that
format, made under the oldest NumPy that it allowed. Add a file with a new format; change none.
`format-3-pipelines.pickle` is the same for `pipeline_objects()`, and `format-3-covering.pickle` for
`covering_objects()`. `format-4-untidy.pickle` is for `untidy_objects()`, and
`format-4-means.pickle` for `means_objects()`, and `format-4-lives.pickle` for `saved_objects()`.
The folder `format-4-saved` has the file that `save` writes for each of those.
"""

import pickle
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from scipy.sparse import diags

import kswap

X = np.array([[0.0], [1], [2], [50], [51], [52]])


def objects():
    problems = [
        kswap.Problem.from_points(X),
        kswap.Problem.from_matrix(abs(X - X.T)),
        kswap.Problem.from_graph(diags([np.diff(X[:, 0])], [1])),
        kswap.Problem.from_edges(list("abcde"), list("bcdef"), np.diff(X[:, 0])),
        kswap.Problem.from_pairs(*np.indices((6, 6)).reshape(2, -1), abs(X - X.T).ravel()),
    ]
    return {
        "problems": problems,
        "solution": kswap.solve(problems[0], 2, gap=0),
        "coreset": kswap.Coreset(4).add(X).add(X).add(X).add(X),
        "models": [model(2).fit(X) for model in (kswap.KMeans, kswap.KMedians, kswap.KMedoids)],
        "stream": kswap.KMeans(2).partial_fit(X[:4]),
    }


def pipeline_objects():
    return {
        "groups": kswap.cluster_groups(X, [*"abaabb"], 2, gap=0),
        "waiting": kswap.KMeans(2).partial_fit(X[:3]).partial_fit(X[3:]),
    }


def covering_objects():
    problem = kswap.Problem.from_points(X, penalties=[9, 9, 9, 9, 9, 0], min_loads=2)
    return {"problem": problem, "cover": kswap.cover(kswap.Problem.from_points(X), 1, 1, gap=0)}


def untidy_objects():
    return {
        "solution": kswap.cluster(X[:4], 1, outliers=1),
        "waiting": kswap.KMeans(2, fixed=[[0]]).partial_fit(X[:4]).partial_fit(X[4:]),
    }


def means_objects():
    wide = np.tile(X, 64).astype(np.float32)
    return {
        "coreset": kswap.Coreset(2, "means").add(X)._compacted(1).add(X[:1]),
        "waiting": kswap.KMeans(2).partial_fit(wide[:4]),
    }


def saved_objects():
    table = pa.table({"x": X[:, 0], "kind": [*"aab", None, *"cc"]})
    return {
        "solution": kswap.cluster(X, 2, gap=0),
        "sites": kswap.solve(kswap.Problem.from_points(X), 2, gap=0),
        "groups": kswap.cluster_groups(X, [*"abaabb"], 2),
        "coreset": kswap.Coreset(4).add(X),
        "choice": kswap.choose_k(X, [2, 3]),
        "model": kswap.KMedians(2).fit(X),
        "stream": kswap.KMeans(2, half_life=4).partial_fit(X[:4]),
        "mixed": kswap.KMedoids(2, metric="gower").fit(table),
    }


@pytest.mark.parametrize("kind", ["saved", "pickled"])
def test_saved_files_carry_on(kind):
    folder = Path(__file__).parent / "stored"
    if kind == "saved":
        stored = {path.stem: kswap.load(path) for path in (folder / "format-4-saved").iterdir()}
    else:
        stored = pickle.loads((folder / "format-4-lives.pickle").read_bytes())
    assert stored["solution"].cluster_costs.tolist() == [2, 2]
    assert (stored["sites"].sites.tolist(), stored["sites"].gap) == ([1, 4], 0)
    assert stored["groups"].costs.tolist() == [2, 0.5]
    assert stored["coreset"].add(X).weights.sum() == 12
    assert (stored["choice"].k, stored["choice"].solution.cost) == (2, 4)
    assert stored["model"].predict(X).tolist() == [0, 0, 0, 1, 1, 1]
    # After four more rows, the row at 50 has half its weight.
    centers = stored["stream"].partial_fit(np.full((4, 1), 59.0)).cluster_centers_
    assert centers.ravel() == pytest.approx([1, 58])
    assert stored["mixed"].cluster_centers_["kind"].to_pylist() == ["a", "c"]
    new = pa.table({"x": [14.0], "kind": ["z"]})
    assert stored["mixed"].transform(new)[0, 0] == pytest.approx((13 / 52 + 1) / 2)


def test_stored_means_carry_on():
    path = Path(__file__).parent / "stored" / "format-4-means.pickle"
    coreset, model = pickle.loads(path.read_bytes()).values()
    assert sorted(coreset.add(X[2:3]).points.ravel()) == pytest.approx([1, 51])
    assert (coreset.construction, coreset.error) == ("means", pytest.approx(6))
    assert sorted(model.partial_fit(np.tile(X[4:], 64)).cluster_centers_[:, 0]) == [1, 51]


def test_a_stored_reach_and_fixed_centers_carry_on():
    path = Path(__file__).parent / "stored" / "format-4-untidy.pickle"
    solution, model = pickle.loads(path.read_bytes()).values()
    assert solution.reach == pytest.approx(1)
    assert model.cluster_centers_.ravel().tolist() == [0, 51]


def test_stored_penalties_and_radii_carry_on():
    path = Path(__file__).parent / "stored" / "format-3-covering.pickle"
    problem, cover = pickle.loads(path.read_bytes()).values()
    assert (cover.radius, cover.cost, cover.lower_bound) == (1, 3, 3)
    assert (kswap.solve(problem, 2).cost, kswap.solve(problem, 3).loads.tolist()) == (3, [2, 2, 2])


def test_stored_groups_and_streams_that_wait_carry_on():
    path = Path(__file__).parent / "stored" / "format-3-pipelines.pickle"
    groups, model = pickle.loads(path.read_bytes()).values()
    assert (groups.costs.tolist(), groups["b"].stop_reason) == ([2, 0.5], "optimal")
    assert kswap.cluster_groups(X, [*"abaabb"], 2, init=groups).costs.tolist() == [2, 0.5]
    assert (sorted(model.cluster_centers_.ravel()), model.inertia_) == ([1, 51], 2)


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_stored_objects_carry_on(number):
    path = Path(__file__).parent / "stored" / f"format-{number}.pickle"
    check_objects(pickle.loads(path.read_bytes()), number)


def check_objects(stored, number):
    solution = stored["solution"]
    assert solution.method == ("site-swaps" if number >= 3 else None)
    assert (solution.sites.tolist(), solution.cost, solution.gap) == ([1, 4], 4, 0)
    assert (solution.history[-1].bound, solution.radius, solution.reach) == (4, None, None)
    for problem in stored["problems"]:
        assert kswap.solve(problem, 2, init=solution).cost == 4
        assert problem.site_ids[solution.sites].tolist() in ([1, 4], ["b", "e"])
    assert stored["coreset"].add(X).weights.sum() == 30
    for model in stored["models"]:
        assert np.array_equal(model.predict(X), model.labels_)
        assert model.multipliers_ is model.certificate_ is None
        assert (model.method_ is None) == (number < 3)
        assert model.fit(X).inertia_ == 4
    assert sorted(stored["stream"].partial_fit(X[4:]).cluster_centers_.ravel()) == [1, 51]


def test_a_coreset_carries_on_as_its_release_would_have():
    """The figures are what the release of format 1 gives."""
    stored = pickle.loads((Path(__file__).parent / "stored" / "format-1.pickle").read_bytes())
    coreset, random = stored["coreset"], np.random.RandomState(0)
    assert coreset.error is None
    for _ in range(40):
        coreset.add(random.uniform(0, 50, (7, 1)), random.uniform(size=7))
    assert np.sort(coreset.points.ravel()) == pytest.approx(
        [3.135564709, 18.773420918, 29.490196421, 47.140046393], rel=1e-9
    )


def test_a_later_format_is_refused():
    coreset = kswap.Coreset(4)
    with pytest.raises(ValueError, match=r"format 99.*upgrade kswap"):
        coreset.__setstate__({**coreset.__getstate__(), "kswap_format": 99})
