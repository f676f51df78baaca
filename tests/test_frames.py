"""What frames say beside their numbers: column names, an index, a geometry, a mask."""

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
