"""Coordinate systems are compared in one way, by the library and by the command."""

import json
import sys
import warnings
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import shapely
from pyproj import CRS

import kswap as library
import test_cli
from kswap import Problem
from kswap.geo import CoordinateSystem
from test_cli import rows, summary
from test_cli_columns import error
from test_cli_maps import KM, SUFFIXES, load, save, towns

kswap = test_cli.kswap

WEST, EAST = (f"+proj=tmerc +lon_0={at} +ellps=GRS80 +units=m" for at in (7, 13))
SHIFTED = "+proj=longlat +ellps=bessel +towgs84={},0,0".format
LOCAL = 'LOCAL_CS["{}",UNIT["metre",1],AXIS["Easting",EAST],AXIS["Northing",NORTH]]'.format
FORMS = [CRS.to_string, CRS.to_wkt, CRS.to_json_dict, CRS.to_json]
SAME = [
    (4326, "OGC:CRS84"),
    (4326, 4979),
    (7415, 28992),
    (WEST, WEST),
    ("+proj=utm +zone=32 +datum=WGS84", 32632),
    (3035, CRS(3035).to_wkt("WKT1_ESRI")),
    (31467, 5677),
]
DIFFERENT = [
    (4326, 4301),
    (4326, 4805),
    (4326, 4267),
    (4312, 4805),
    (7415, 2056),
    (WEST, EAST),
    (SHIFTED(100), SHIFTED(500)),
    (LOCAL("mine"), LOCAL("yard")),
]


@pytest.mark.parametrize("pair", SAME + DIFFERENT, ids=lambda pair: str(pair)[:40])
def test_every_description_gives_one_answer(pair):
    ours, theirs = ([CoordinateSystem.of(form(CRS(crs))) for form in FORMS] for crs in pair)
    assert {one.is_same(other) for one in ours for other in theirs} == {pair in SAME}
    assert all(CoordinateSystem.of(one.shortest).is_same(ours[0]) for one in ours)


def test_without_pyproj_different_descriptions_differ(monkeypatch):
    swiss, west, east = (CRS(crs) for crs in (2056, WEST, EAST))
    same = [("EPSG:2056", swiss.to_wkt()), (swiss.to_json_dict(), "EPSG:2056")]
    same += [("EPSG:4326", "OGC:CRS84"), (west.to_json_dict(), west.to_json())]
    different = [(west.to_json(), east.to_json()), (west.to_wkt(), east.to_wkt())]
    different += [(west.to_wkt(), west.to_json()), ("EPSG:4326", CRS(4301).to_json())]
    monkeypatch.setitem(sys.modules, "pyproj", None)
    for pair in same + different:
        assert CoordinateSystem.is_same(*map(CoordinateSystem.of, pair)) == (pair in same)


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geoparquet"])
@pytest.mark.parametrize(
    ("ours", "theirs", "names"),
    [
        (4326, 4301, ["EPSG:4326", "EPSG:4301"]),
        (4326, 4805, ["EPSG:4326", "EPSG:4805"]),
        (WEST, EAST, [", 7, ", ", 13, "]),
    ],
)
def test_the_command_refuses_two_systems(suffix, ours, theirs, names, kswap):
    save(towns(ours), f"a.{suffix}")
    save(towns(theirs), f"b.{suffix}")
    assert kswap(f"locate b.{suffix} -k 1 --centers sites.csv")[0] == 0
    assert kswap(f"cluster b.{suffix} -k 1 --centers free.csv")[0] == 0
    for command in [
        f"locate {{}} -k 1 --sites b.{suffix}",
        f"cluster {{}} -k 2 --fixed b.{suffix}",
        f"assign {{}} --centers b.{suffix}",
        "locate {} -k 1 --sites sites.csv",
        "cluster {} -k 2 --fixed free.csv",
        "assign {} --centers sites.csv",
        "assign {} --centers free.csv",
    ]:
        assert kswap(command.format(f"b.{suffix}"))[0] == 0
        message = error(kswap, command.format(f"a.{suffix}"))
        assert all(name in message for name in names), message


def test_a_system_is_checked_however_the_coordinates_are_chosen(kswap):
    for name, crs in [("a.gpkg", 2056), ("b.gpkg", 21781)]:
        save(towns(crs).assign(x=[10.0, 20], y=60.0), name)
    save(towns(21781).rename_geometry("at"), "b.geoparquet")
    assert kswap("cluster f -k 1 --centers c.csv", f="n,g\n1,SRID=21781;POINT(1 2)\n")[0] == 0
    assert kswap("cluster a.gpkg -k 1 --columns geom --centers a.csv")[0] == 0
    assert kswap("cluster a.gpkg -k 1 --centers xy.csv")[0] == 0
    for command in [
        "locate a.gpkg --sites b.gpkg -k 1",
        "cluster a.gpkg --fixed b.gpkg -k 2",
        "assign a.gpkg --centers c.csv",
        "assign b.gpkg --centers xy.csv",
        "assign b.geoparquet --columns at --centers a.csv",
    ]:
        assert "is in EPSG:21781" in (message := error(kswap, command))
        assert "is in EPSG:2056" in message


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_system_goes_with_its_horizontal_part(suffix, kswap):
    save(towns(7415), f"a.{suffix}")
    save(towns(28992), f"b.{suffix}")
    assert summary(kswap, f"locate a.{suffix} --sites b.{suffix} -k 1")["cost"] == 10


def test_datums_a_few_metres_apart_get_a_note(kswap):
    save(towns(4269), "a.shp")
    save(towns(), "b.geojson")
    status, out, err = kswap("locate a.shp --sites b.geojson -k 1 --json")
    assert (status, json.loads(out)["cost"]) == (0, KM)
    assert "EPSG:4326 and a.shp is in EPSG:4269, which differ" in err


@pytest.mark.parametrize(
    ("crs", "stated"), [(4301, "degrees"), (WEST, "unknown"), (7415, "Amersfoort / RD New")]
)
def test_older_files_of_centers_say_less(crs, stated, kswap):
    save(towns(crs), "f.geoparquet")
    save(towns(2056), "swiss.geoparquet")
    head = "cluster,geometry,distance metric,coordinate columns,coordinate system\n"
    saved = f'{head}0,POINT (15.0 60.0),euclidean,"[""geometry""]",{stated}\n'
    assert summary(kswap, "assign f.geoparquet --centers c", c=saved)["cost"] == 50
    assert "is in EPSG:2056" in error(kswap, "assign swiss.geoparquet --centers c")


@pytest.mark.parametrize("source", SUFFIXES)
def test_geojson_names_another_datum(source, kswap):
    save(towns(4301), f"f.{source}")
    assert summary(kswap, f"locate f.{source} -k 1 -o o.geojson --centers c.geojson")["cost"] == KM
    assert load("o.geojson").crs == load("c.geojson").crs == CRS(4301)


def test_geojson_names_only_what_it_must_and_can(kswap):
    assert kswap("cluster f -k 1 --centers c.geojson", f="n,g\n1,SRID=4301;POINT(1 2)\n")[0] == 0
    assert load("c.geojson").crs == CRS(4301)
    save(towns(), "f.shp")
    assert kswap("locate f.shp -k 1 -o o.geojson --centers c.csv")[0] == 0
    assert "crs" not in json.loads(Path("o.geojson").read_bytes())
    assert rows("c.csv")[1][-1] == "EPSG:4326"
    save(towns(SHIFTED(100)), "f.geoparquet")
    assert "write .geoparquet" in error(kswap, "locate f.geoparquet -k 1 -o o.geojson")


def places(crs):
    return towns(crs)[["geometry"]]


LATER = [
    lambda X: library.KMeans(1).fit(X).predict,
    lambda X: library.KMedians(1).fit(X).transform,
    lambda X: library.KMedoids(1).fit(X).score,
    lambda X: library.KMeans.from_centers(X).predict,
    lambda X: library.KMeans(1).partial_fit([[0, 0]]).partial_fit(X).partial_fit,
    lambda X: library.Coreset(9).add(X).add,
]


@pytest.mark.filterwarnings("ignore:.*in degrees")
@pytest.mark.parametrize("later", LATER)
def test_later_points_must_be_in_the_same_system(later):
    later(places(7415))(places(28992))
    for ours, theirs, names in [(4326, 4301, "4301.*4326"), (WEST, EAST, "=13.*=7")]:
        with pytest.raises(ValueError, match=names):
            later(places(ours))(places(theirs))


COSTS = [
    lambda X, given: Problem.from_points(X, given).cost([0, 1]),
    lambda X, given: library.nearest(X, given)[1].sum(),
    lambda X, given: library.cluster(X, 2, fixed=given).cost,
    lambda X, given: library.sweep(X, [2], fixed=given)[0].cost,
    lambda X, given: library.cluster_many([X], 2, fixed=given)[0].cost,
    lambda X, given: library.cluster_many([X], 2, fixed=[given])[0].cost,
    lambda X, given: library.cluster_groups(X, [0, 0], 2, fixed=given)[0].cost,
    lambda X, given: library.KMeans(2, fixed=given).fit(X).inertia_,
]


@pytest.mark.parametrize("cost", COSTS)
def test_given_points_are_converted(cost):
    X = places(4326).to_crs(WEST)
    assert cost(X, X.to_crs(EAST)) < 1e-3
    assert cost(places(7415), places(28992)) == 0
    with pytest.raises(ValueError, match="is in yard, which cannot be converted to mine"):
        cost(places(LOCAL("mine")), places(LOCAL("yard")))


FITS = [
    lambda X: library.cluster(X, 1),
    lambda X: library.cluster(X, 1, missing="ignore"),
    lambda X: library.sweep(X, [1]),
    lambda X: library.cluster_many([X], 1),
    lambda X: library.cluster_groups(X, [0, 0], 1),
    lambda X: library.nearest(X, [[0, 0]]),
    lambda X: library.Coreset(9).add(X),
    lambda X: library.KMeans(1).fit(X),
    lambda X: library.KMedoids(1).fit(X),
    Problem.from_points,
]


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("fit", FITS)
def test_degrees_on_both_sides_of_180_get_a_warning(fit, table):
    for longitudes in ([179.0, -179.0], [1.0, 359.0]):
        with pytest.warns(UserWarning, match="in degrees.*taken here as a plane") as caught:
            fit(table({"lat": [-17.0, -18.0], "Lon": longitudes}))
        assert "haversine" not in str(caught[0].message)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit(table({"lat": [-17.0, -18.0], "lon": [-10.0, 10.0]}))


@pytest.mark.filterwarnings("error")
def test_the_sphere_has_no_edge():
    fiji = pd.DataFrame({"lat": [0.0, 0.0], "lon": [179.5, -179.5]})
    degree = pytest.approx(111.195, rel=1e-5)
    assert library.KMedoids(1, metric="haversine").fit(fiji).inertia_ == degree
    assert Problem.from_points(fiji, metric="haversine").cost([0]) == degree


@pytest.mark.parametrize("command", ["cluster", "locate"])
def test_the_command_notes_degrees_on_both_sides_of_180(command, kswap):
    command = f"{command} f -k 1 --columns lat,lon"
    assert "were taken as a plane" in kswap(command, f="lat;lon\n1;179,5\n2;-179,5\n")[2]
    assert kswap(command, f="lat,lon\n1,10\n2,20\n")[2] == ""


@pytest.mark.parametrize("nothing", [None, shapely.Point(), shapely.MultiPoint()])
def test_a_single_multipoint_is_a_point_and_a_null_is_missing(nothing):
    shapes = [shapely.MultiPoint([(10, 60, 5)]), nothing, shapely.Point(20, 60)]
    X = geopandas.GeoDataFrame(geometry=shapes, crs=2056)
    with pytest.raises(ValueError, match="row 1"):
        library.cluster(X, 1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*its label is -1")
        fits = [library.cluster(X, 1, missing="ignore"), library.cluster(X, 1, weights=[1, 0, 1])]
        model = library.KMeans(1, missing="ignore").fit(X)
        sphere = library.KMedoids(1, metric="haversine")
        sphere.fit(X.set_crs(4326, allow_override=True), sample_weight=[1, 0, 1])
    for found in fits:
        assert (found.centers.tolist(), found.labels.tolist()) == ([[15, 60]], [0, -1, 0])
    np.testing.assert_array_equal(model.labels_, [0, -1, 0])
    assert sphere.inertia_ == KM
    with pytest.raises(ValueError, match="must hold points, but row 0"):
        library.cluster(geopandas.GeoSeries([shapely.MultiPoint([(0, 0), (1, 1)])]), 1)
