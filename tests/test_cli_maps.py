"""GeoJSON, GeoParquet, shapefiles and GeoPackages, against what GeoPandas reads and writes."""

import json
import shutil
import sys
from pathlib import Path

import geopandas
import pytest
import shapely

import test_cli
from kswap.cli.table import _wkb
from test_cli import rows, summary
from test_cli_columns import error

kswap = test_cli.kswap

#: From 10° to 20° east, at 60° north.
KM = pytest.approx(555.446, rel=1e-5)
TOWNS = "id,name,lat,lon,people\n007,=Zürich,60,10,3\n008,Bern,60,20,1\n"
SUFFIXES = ["geojson", "shp", "gpkg", "geoparquet"]
SHAPES = [
    "POINT Z (1 2 3)",
    "LINESTRING (0 0, 1 1)",
    "POLYGON ((0 0, 4 0, 4 4, 0 0), (2 1, 3 1, 3 2, 2 1))",
    "MULTIPOINT Z ((0 0 1), (1 1 2))",
    "MULTIPOLYGON (((0 0, 1 0, 1 1, 0 0)))",
    "GEOMETRYCOLLECTION (POINT (1 2), MULTILINESTRING ((0 0, 1 1)))",
]


def towns(crs=4326, x=(10, 20), y=(60, 60)):
    values = {"code": ["007", "008"], "name": ["=Zürich", "Bern"], "people": [3, 1]}
    return geopandas.GeoDataFrame(values, geometry=geopandas.points_from_xy(x, y), crs=crs)


def save(frame, name, **options):
    (frame.to_parquet if name.endswith("parquet") else frame.to_file)(name, **options)


def load(name):
    return (geopandas.read_parquet if name.endswith("parquet") else geopandas.read_file)(name)


def collection(*features, **members):
    return json.dumps({"features": features, "type": "FeatureCollection", **members}, indent=1)


def feature(x, y, **properties):
    shape = {"type": "Point", "coordinates": [x, y]}
    return {"type": "Feature", "properties": properties, "geometry": shape}


@pytest.mark.parametrize("target", ["geojson", "geoparquet", "parquet"])
@pytest.mark.parametrize("source", SUFFIXES)
@pytest.mark.parametrize(("crs", "cost"), [(4326, KM), (2056, 10)])
def test_a_map_keeps_its_system_and_its_values(source, target, crs, cost, kswap):
    save(frame := towns(crs), f"f.{source}")
    command = f"locate f.{source} -k 1 --weights people -o o.{target} --centers c.{target}"
    assert summary(kswap, command)["cost"] == cost
    labelled, centers = load(f"o.{target}"), load(f"c.{target}")
    assert labelled.crs.equals(frame.crs, ignore_axis_order=True)
    assert labelled.geometry.tolist() == frame.geometry.tolist()
    for name in ("code", "name", "people"):
        assert labelled[name].tolist() == frame[name].tolist()
    assert (centers.geometry.x.tolist(), labelled["cluster"].tolist()) == ([10], [0, 0])
    assert summary(kswap, f"assign f.{source} --centers c.{target} --power 1")["cost"] == cost


@pytest.mark.parametrize("target", ["geojson", "geoparquet"])
@pytest.mark.parametrize(
    ("table", "flags"),
    [
        (TOWNS + "009,Nowhere,,,1\n", ""),
        ("a;b\n60,0;10,0\n60,0;20,0\n;5\n", "--lat a --lon b"),
        ("n,at\n1,POINT (10 60)\n2,POINT (20 60)\n3,\n", ""),
    ],
)
def test_a_table_of_places_becomes_a_map(table, flags, target, kswap):
    assert (
        kswap(f"locate f -k 1 --missing {flags} -o o.{target} --centers c.{target}", f=table)[0]
        == 0
    )
    found = load(f"o.{target}")
    assert found.crs.is_geographic
    assert found.geometry.tolist() == [shapely.Point(10, 60), shapely.Point(20, 60), None]
    assert summary(kswap, f"assign f --missing {flags} --centers c.{target}")["cost"] == KM


def test_free_centers_and_networks_as_geojson(kswap):
    save(towns(2056), "f.gpkg")
    assert kswap("cluster f.gpkg -k 1 --centers c.geojson")[0] == 0
    assert load("c.geojson").geometry.tolist() == [shapely.Point(15, 60)]
    assert kswap("locate f.gpkg --edges e -k 1 -o o.geojson", e="a,b,km\n007,008,4\n")[0] == 0
    assert load("o.geojson").geometry.x.tolist() == [10, 20]


def test_a_map_is_not_written_from_a_plane_without_a_system(kswap):
    assert "no latitude and longitude" in error(kswap, "locate f -k 1 -o o.geojson", f="x,y\n1,2\n")
    far = "n,at\n1,POINT (1000 60)\n"
    assert "write .geoparquet" in error(kswap, "locate f -k 1 -o o.geojson", f=far)
    assert kswap("locate f -k 1 -o o.geoparquet")[0] == 0
    assert load("o.geoparquet").crs is None
    assert "cannot be written: use" in error(kswap, "locate f -k 1 -o o.shp")
    assert not list(Path().glob("o.geojson"))


@pytest.mark.parametrize("source", SUFFIXES)
def test_polygons_are_refused_unless_columns_give_the_places(source, kswap):
    frame = towns().assign(north=60.0, east=[10.0, 20.0])
    save(frame.set_geometry(shapely.buffer(frame.geometry.values, 1, quad_segs=1)), f"f.{source}")
    assert "row 1, column 'geo" in (message := error(kswap, f"locate f.{source} -k 1"))
    assert "this is not a point; take centroids" in message
    assert (
        summary(kswap, f"locate f.{source} -k 1 --lat north --lon east -o o.geojson")["cost"] == KM
    )
    assert shapely.area(load("o.geojson").geometry.values).tolist() == pytest.approx([2, 2])


@pytest.mark.parametrize("text", SHAPES)
def test_any_shape_crosses_between_geojson_and_wkb(text):
    shape = shapely.from_wkt(text)
    mapping = json.loads(json.dumps(shape.__geo_interface__))
    assert shapely.from_wkb(_wkb.encode(mapping, shape.has_z)).wkt == shape.wkt
    extended = shapely.to_wkb(shapely.set_srid(shape, 4326), byte_order=0, include_srid=True)
    assert _wkb.decode(extended) == _wkb.decode(shapely.to_wkb(shape, flavor="iso")) == mapping


def test_geojson_as_it_comes(kswap):
    features = [
        feature(10, 60, floors=5, big=12345678901234567890123) | {"id": "way/1"},
        feature(20, 60, floors="5a") | {"id": 2},
        {"type": "Feature", "properties": None, "geometry": None},
    ]
    text = "\ufeff" + collection(*features).replace("\n", "\r\n")
    assert "row 3, column 'geometry': the point is empty" in error(kswap, "locate f -k 1", f=text)
    found = summary(kswap, "locate f -k 2 --missing -o o.csv")
    assert found["sites"] == ["way/1", "2"]
    assert [row[:3] for row in rows("o.csv")[1:3]] == [
        ["way/1", "5", "12345678901234567890123"],
        ["2", "5a", ""],
    ]
    bare = collection(feature(10, 60), feature(20, 60))
    assert summary(kswap, "locate f -k 1", f=bare)["cost"] == KM


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (collection(), "has no rows of data"),
        (collection(feature(1, 2))[:-1], "cannot be read: Expecting"),
        (collection(feature(1, 2), 7), "feature 2 is not an object"),
        (collection(feature(1, "north")), "geometry of feature 1 is not valid"),
        (collection(feature(1, 2), crs={"type": "link"}), "could be in degrees or on a plane"),
        (collection(feature(2_600_000, 1_200_000)), "beyond ±90"),
        (b"SQLite format 3\0" + bytes(200), "cannot be read"),
        (b"\0\0\x27\x0a" + bytes(200), "read from its .shp"),
    ],
)
def test_faulty_maps(text, message, kswap):
    assert message in error(kswap, "locate f -k 1", f=text)


def test_two_systems_and_web_mercator(kswap):
    save(towns(), "degrees.geojson")
    save(towns(3857), "web.shp")
    assert "is in EPSG:3857" in error(kswap, "locate degrees.geojson --sites web.shp -k 1")
    assert "Web Mercator, which stretches" in kswap("locate web.shp -k 1")[2]
    Path("web.prj").unlink()
    assert "choose with --metric" in error(kswap, "locate web.shp -k 1")


def test_layers_and_zips(kswap):
    save(towns(), "f.gpkg", layer="homes")
    save(towns(x=(10, 10)), "f.gpkg", layer="depots")
    assert "its layers are homes, depots; choose with --layer" in error(kswap, "locate f.gpkg -k 1")
    assert summary(kswap, "locate f.gpkg --layer 2 -k 1")["cost"] == 0
    both = "locate f.gpkg --layer homes --sites f.gpkg --sites-layer depots -k 2"
    assert summary(kswap, both)["cost"] == KM
    Path("folder").mkdir()
    save(towns(), "folder/towns.shp")
    shutil.make_archive("towns", "zip", "folder")
    assert summary(kswap, "locate towns.zip -k 1")["cost"] == KM


def test_only_layers_need_the_extra(kswap, monkeypatch):
    for suffix in ("shp", "geojson"):
        save(towns(2056, x=(2_600_000, 2_600_010)), f"f.{suffix}")
    for name in ("pyogrio", "pyproj", "shapely"):
        monkeypatch.setitem(sys.modules, name, None)
    assert "with its `geo` extra" in error(kswap, "locate f.shp -k 1")
    assert summary(kswap, "locate f.geojson -k 1 -o o.geojson")["cost"] == 10
    assert summary(kswap, "locate o.geojson -k 1 -o o.geoparquet")["cost"] == 10
    assert summary(kswap, "locate o.geoparquet --sites f.geojson -k 1")["cost"] == 10
    assert "EPSG::2056" in Path("o.geojson").read_text(encoding="utf-8")
