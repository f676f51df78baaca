"""What frames say beside their numbers: column names, an index, a geometry, a mask."""

import pickle

import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import kswap
from kswap import Problem
from kswap.cli import main

KM = pytest.approx(555.4, abs=0.1)
PLACES = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy([10, 20], [60, 60]), crs=4326)
FRAME = pd.DataFrame({"x": [0.0, 1, 9]}, index=["a", "b", "c"])
MASKED = np.ma.array([1.0, 2, 3], mask=[0, 1, 0])


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize(
    "names",
    [("longitude", "latitude"), ("LON", "Lat"), ("pickupLng", "pickupLat"), ("long_dd", "north")],
)
def test_names_decide_the_order(table, names):
    frame = table({names[0]: [10, 20], names[1]: [60, 60]})
    found = kswap.solve(Problem.from_points(frame, metric="haversine"), 1, fixed=[0])
    assert (found.cost, found.centers.tolist()) == (KM, [[10, 60]])
    assert Problem.from_points([[60, 20]], frame, metric="haversine").cost([0]) == KM
    if table is not pa.table:
        model = kswap.KMedoids(1, metric="haversine").fit(frame)
        assert model.inertia_ == -model.score(frame) == model.transform(frame).max() == KM
        assert model.cluster_centers_[0, 1] == 60


def test_names_decide_on_the_command_line(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("lon,lat\n10,60\n20,60\n")
    flags = ["-k", "1", "--metric", "haversine", "--columns", "lon,lat"]
    assert main(["locate", str(tmp_path / "a.csv"), *flags]) == 0
    assert "555.4" in capsys.readouterr().out


@pytest.mark.parametrize("crs", [4326, 3857])
def test_a_geometry_in_any_reference_system(crs):
    places = PLACES.to_crs(crs).assign(name=["A", "B"])
    assert kswap.solve(Problem.from_points(places, metric="haversine"), 1).cost == KM
    model = kswap.KMedoids(1, metric="haversine").fit(places)
    assert model.inertia_ == -model.score(PLACES.geometry) == KM
    plane = PLACES.to_crs(3857)
    assert Problem.from_points(plane, places).cost([0]) == pytest.approx(1_113_195)
    assert kswap.KMeans(1).fit(plane).cluster_centers_[0, 0] == pytest.approx(1_669_792)
    with pytest.warns(UserWarning, match="in degrees"):
        kswap.cluster(PLACES, 1)
    with pytest.raises(ValueError, match="must hold points, but row 0"):
        Problem.from_points(plane.buffer(1))


def test_sites_are_read_by_the_names_of_the_clients():
    clients, sites = pd.DataFrame({"x": [1], "y": [5]}), pd.DataFrame({"y": [5], "x": [1]})
    assert Problem.from_points(clients, sites).cost([0]) == 0


TAKES_WEIGHTS = [
    lambda w: kswap.cluster(FRAME, 1, weights=w, random_state=0).cost,
    lambda w: kswap.cluster_many([FRAME], 1, weights=w, random_state=0)[0].cost,
    lambda w: kswap.cluster_many([FRAME], 1, weights=[w], random_state=0)[0].cost,
    lambda w: kswap.sweep(FRAME, [1], weights=w, random_state=0)[0].cost,
    lambda w: kswap.Coreset(9).add(FRAME, w).weights[0],
    lambda w: len(kswap.candidate_centers(FRAME, 1, weights=w)),
    lambda w: Problem.from_points(FRAME, weights=w).cost([0]),
    lambda w: Problem.from_points(FRAME, opening_costs=w).cost([0]),
    lambda w: Problem.from_matrix(FRAME, weights=w).cost([0]),
    lambda w: Problem.from_matrix(FRAME.T, opening_costs=w).cost([0]),
    lambda w: kswap.KMeans(1, random_state=0).fit(FRAME, None, w).inertia_,
    lambda w: kswap.KMeans(1, random_state=0).partial_fit(FRAME, None, w).inertia_,
    lambda w: kswap.KMeans(1, random_state=0).fit(FRAME).score(FRAME, None, w),
    lambda w: kswap.KMedoids(1, random_state=0).fit(FRAME, None, w).inertia_,
]


@pytest.mark.parametrize("call", TAKES_WEIGHTS)
def test_a_reordered_series_goes_by_position_with_a_warning(call):
    with pytest.warns(UserWarning, match="taken by position") as caught:
        found = call(pd.Series([5, 1, 1], index=["c", "b", "a"]))
    assert caught[0].filename == __file__
    assert found == call([5, 1, 1]) == call(pd.Series([5, 1, 1], index=FRAME.index))


@pytest.mark.parametrize(
    "call",
    [
        *TAKES_WEIGHTS,
        lambda w: kswap.cluster_many([FRAME, FRAME], 1, weights=np.ma.stack([w, w])),
        lambda w: kswap.cluster_many([FRAME], 3, init=w.reshape(1, 3, 1)),
        lambda w: kswap.cluster([w, w], 1),
        lambda w: kswap.KMeans(1).fit([w, w]),
        lambda w: Problem.from_points(FRAME).cost(w > 0),
    ],
)
def test_a_mask_is_never_dropped(call):
    with pytest.raises(ValueError, match="masked value in row"):
        call(MASKED)


TIMES = np.array(["2020-01-01", "2020-01-03"], "M8[us]")
TAKES_A_TABLE = [
    lambda X: kswap.cluster(X, 1).cost,
    lambda X: kswap.Coreset(9).add(X).points.sum(),
    lambda X: Problem.from_points(X).cost([0]),
    lambda X: Problem.from_matrix(X).cost([0]),
    lambda X: kswap.KMeans(1).fit(X).inertia_,
    lambda X: kswap.KMedoids(1).fit(X).inertia_,
]


@pytest.mark.parametrize("call", TAKES_A_TABLE)
@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
def test_times_are_refused_and_text_is_warned_of(table, call):
    for cells in (TIMES, TIMES - TIMES[0], TIMES.astype("M8[D]").tolist()):
        with pytest.raises(ValueError, match=r"column 'when' .* not dates or times"):
            call(table({"x": [1.0, 2.0], "when": cells}))
    with pytest.warns(UserWarning, match="text in column 'zip'") as caught:
        found = call(table({"x": [1.0, 2.0], "zip": ["10", "14"]}))
    assert (found, len(caught)) == (call(np.array([[1.0, 10], [2, 14]])), 1)
    with pytest.raises(ValueError, match=r"column 'zip' .* row 1"):
        call(table({"x": [1.0, 2.0], "zip": ["10", "W1"]}))


def test_so_are_categories_periods_and_weights():
    for cells in (pd.Categorical(TIMES), pd.period_range("2020", periods=2, freq="M")):
        with pytest.raises(TypeError, match="column 'when'"):
            kswap.cluster(pd.DataFrame({"when": cells}), 1)
    with pytest.warns(UserWarning, match="text in column 'zip'"):
        kswap.cluster(pl.DataFrame({"zip": ["1", "2"]}, {"zip": pl.Categorical}), 1)
    with pytest.warns(UserWarning, match="weights holds text"):
        kswap.cluster(FRAME, 1, weights=pl.Series(["1", "2", "3"]))


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
def test_later_frames_are_matched_by_name(table):
    first, turned = table({"x": [1.0], "y": [50.0]}), table({"y": [50.0], "x": [1.0]})
    coreset = pickle.loads(pickle.dumps(kswap.Coreset(9).add(first)))
    assert coreset.add(turned).points.tolist() == [[1, 50]] * 2
    with pytest.raises(ValueError, match="in the same order"):
        coreset.merge(kswap.Coreset(9).add(turned))
    with pytest.warns(UserWarning, match="taken by position"):
        coreset.add(table({"y": [50.0], "z": [1.0]}))
    points, start = table({"x": [0, 9], "y": [9, 0]}), table({"y": [9, 0], "x": [0, 9]})
    assert kswap.cluster(points, 2, init=start).labels.tolist() == [0, 1]
    assert kswap.KMeans(2, init=start).fit(points).labels_.tolist() == [0, 1]


def test_another_coordinate_system_is_refused():
    plane, other = PLACES.to_crs(3857), PLACES.to_crs(3035)
    models = [kswap.KMeans(2).fit(plane), kswap.KMedoids(2).fit(plane)]
    coreset, stream = kswap.Coreset(9).add(plane), kswap.KMeans(2).partial_fit(plane)
    calls = [getattr(model, name) for model in models for name in ("predict", "transform", "score")]
    merge = lambda X: coreset.merge(kswap.Coreset(9).add(X))  # noqa: E731
    for call in [*calls, coreset.add, merge, stream.partial_fit]:
        call(plane)
        with pytest.raises(ValueError, match=r"EPSG:3035.*EPSG:3857"):
            call(other)
    assert models[0].fit(other).predict(other).tolist() == models[0].labels_.tolist()
    assert kswap.cluster(plane, 2, init=other[::-1]).labels.tolist() == [1, 0]
