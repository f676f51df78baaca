"""Geometry and properties on their way from each format of maps to each other."""

import contextlib
import json
import shutil
import sqlite3
import zipfile
from pathlib import Path

import duckdb
import geopandas
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pytest
import shapely
from pyproj import CRS

import test_cli
from test_cli import rows, summary
from test_cli_columns import error, geoparquet
from test_cli_maps import KM, collection, feature, load, save, towns

kswap = test_cli.kswap
native = pytest.mark.skipif(pa.cpp_version_info < (21,), reason="Arrow has no GEOMETRY type yet")


def features(path):
    return json.loads(Path(path).read_bytes())["features"]


def geo(path):
    return json.loads(pq.read_schema(path).metadata[b"geo"])["columns"]


def write(form, texts):
    """Shapes in a form, beside a latitude and a longitude. Returns the name of the file."""
    shapes = shapely.from_wkt(texts)
    iso = shapely.to_wkb(shapes, flavor="iso")
    extended = shapely.to_wkb(shapely.set_srid(shapes, 4326), byte_order=0, include_srid=True)
    mappings = [text and json.loads(text) for text in shapely.to_geojson(shapes)]
    places = {"north": [60.0] * len(texts), "east": [10.0] * len(texts)}
    if form == "geojson":
        found = (feature(0, 0, north=60, east=10) | {"geometry": shape} for shape in mappings)
        Path("f").write_text(collection(*found))
    elif form in ("shp", "gpkg"):
        kind = shapes[0].geom_type + " Z" * shapes[0].has_z
        table = pa.table({**places, "geometry": iso})
        options = {"geometry_name": "geometry", "geometry_type": kind, "crs": "EPSG:4326"}
        pyogrio.write_arrow(table, f"f.{form}", **options)
        return f"f.{form}"
    else:
        hexadecimal = [cell and cell.hex() for cell in extended]
        cells = {"wkt": texts, "wkb": iso, "ewkb": extended, "hex": hexadecimal}[form]
        pq.write_table(pa.table({**places, "geometry": cells}), "f")
    return "f"


def shapes_in(path):
    return [shape and shape.wkt for shape in load(path).geometry]


FORMS = ["wkt", "wkb", "ewkb", "hex", "geojson", "shp", "gpkg"]
TARGETS = ["o.geojson", "o.geoparquet"]


@pytest.mark.parametrize("form", FORMS)
def test_a_single_multipoint_is_a_point_and_a_null_is_missing(form, kswap):
    name = write(form, ["MULTIPOINT ((10 60))", None, "MULTIPOINT (20 60)", "MULTIPOINT EMPTY"])
    assert "row 2, column 'geom" in (message := error(kswap, f"locate {name} -k 1"))
    assert "the point is empty; --drop-missing" in message
    found = summary(kswap, f"locate {name} -k 1 --missing -o o.geojson --centers c.csv")
    assert (found["cost"], found["left_out"]) == (KM, 2)
    assert summary(kswap, f"assign {name} --missing --centers c.csv")["cost"] == KM
    assert summary(kswap, f"cluster {name} -k 1 --missing")["cost"] == 50
    name = write(form, ["MULTIPOINT ((10 60), (20 60))"])
    assert "this is not a point" in error(kswap, f"locate {name} -k 1 --missing")


@pytest.mark.parametrize("interleaved", [True, False])
def test_geoarrow(interleaved, kswap):
    shapes = shapely.from_wkt(["MULTIPOINT Z (10 60 1)", None, "MULTIPOINT Z (20 60 2)"])
    frame = geopandas.GeoDataFrame(geometry=shapes, crs=2056)
    table = frame.to_arrow(geometry_encoding="geoarrow", interleaved=interleaved)
    pq.write_table(pa.table(table), "f")
    assert summary(kswap, "locate f -k 1 --missing -o o.geoparquet")["cost"] == 10
    assert shapes_in("o.geoparquet") == ["POINT Z (10 60 1)", None, "POINT Z (20 60 2)"]
    assert load("o.geoparquet").crs == CRS(2056)
    lines = geopandas.GeoDataFrame(geometry=[shapely.LineString([(0, 0), (1, 1)])], crs=2056)
    pq.write_table(pa.table(lines.to_arrow(geometry_encoding="geoarrow")), "f")
    assert "this is not a point" in error(kswap, "locate f -k 1")


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("form", FORMS)
def test_heights_are_kept(form, target, kswap):
    name = write(form, texts := ["POINT Z (10 60 1.5)", "POINT Z (20 60 -2)"])
    assert summary(kswap, f"locate {name} -k 2 -o {target} --centers c.csv")["cost"] == 0
    assert shapes_in(target) == texts
    if form not in ("wkt", "hex"):
        assert "POINT Z (10.0 60.0 1.5)" in rows("c.csv")[1]
    if target == "o.geoparquet":
        [(column, entry)] = geo(target).items()
        assert entry["geometry_types"] == ["Point Z"]
        expected = shapely.to_wkb(shapely.from_wkt(texts), flavor="iso").tolist()
        assert pq.read_table(target)[column].to_pylist() == expected


@pytest.mark.filterwarnings("ignore:.*declared with non-M")
@pytest.mark.skipif(not hasattr(shapely, "has_m"), reason="shapely cannot write measures yet")
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("form", ["wkt", "wkb", "hex", "gpkg"])
def test_measures_are_left_out_with_a_note(form, target, kswap):
    name = write(form, ["POINT ZM (10 60 1 7)", "POINT M (20 60 7)"])
    assert "cannot hold the measures" in kswap(f"locate {name} -k 1 -o {target}")[2]
    assert shapes_in(target) == ["POINT Z (10 60 1)", "POINT (20 60)"]


@pytest.mark.parametrize("form", FORMS[1:])
def test_rings_turn_as_geojson_asks(form, kswap):
    rings = "(0 0, 0 9, 9 9, 9 0, 0 0), (1 1, 2 1, 2 2, 1 1)"
    name = write(form, [f"MULTIPOLYGON (({rings}), ((20 0, 21 0, 21 1, 20 0)))"])
    assert kswap(f"locate {name} -k 1 --lat north --lon east -o o.geojson")[0] == 0
    [shape] = (shapely.geometry.shape(found["geometry"]) for found in features("o.geojson"))
    assert shape.area == 81
    turns = [[ring.is_ccw for ring in shapely.get_rings(part)] for part in shape.geoms]
    assert turns == [[True, False], [True]]


def test_positions_with_and_without_a_height(kswap):
    line = {"type": "LineString", "coordinates": [[0, 0], [1, 1, 5]]}
    both = {"type": "GeometryCollection", "geometries": [feature(1, 2)["geometry"], line]}
    text = collection(*(feature(0, 0, lat=1, lon=2) | {"geometry": s} for s in (line, both)))
    assert kswap("locate f -k 1 -o o.geoparquet", f=text)[0] == 0
    types = geo("o.geoparquet")["geometry"]["geometry_types"]
    assert types == ["LineString Z", "GeometryCollection Z"]
    assert kswap("locate o.geoparquet -k 1 -o o.geojson")[0] == 0
    assert [found["geometry"] for found in features("o.geojson")] == [line, both]


def test_geoparquet_gets_no_wkb_of_postgis(kswap):
    point = shapely.set_srid(shapely.Point(1, 2, 3), 4326)
    geoparquet("f", [shapely.to_wkb(point, include_srid=True)])
    assert kswap("locate f -k 1 -o o.parquet")[0] == 0
    assert pq.read_table("o.parquet")["geometry"][0].as_py() == shapely.to_wkb(point, flavor="iso")


def native_file(crs, x=10, version="NONE", has=""):
    points = [f"'POINT {has} ({at} 60 {7 if has else ''})'::GEOMETRY" for at in (x, x + 10)]
    cells = ", ".join(f"(st_setcrs({p}, '{crs}'))" if crs else f"({p})" for p in points)
    duckdb.sql(
        f"COPY (FROM (VALUES {cells}) t(g)) TO 'f' (FORMAT parquet, GEOPARQUET_VERSION '{version}')"
    )


def native_type(path):
    file = pq.ParquetFile(path)
    return json.loads(file.schema.column(file.schema.names.index("g")).logical_type.to_json())


@native
@pytest.mark.parametrize("target", ["parquet", "geoparquet", "geojson"])
@pytest.mark.parametrize(
    ("crs", "version"),
    [
        ("EPSG:2056", "NONE"),
        ("EPSG:2056", "V2"),
        ("srid:2056", "NONE"),
        (CRS(2056).to_json(), "NONE"),
    ],
    ids=lambda value: value[:9],
)
def test_parquets_own_geometry(crs, version, target, kswap):
    native_file(crs.replace("'", "''"), version=version)
    assert summary(kswap, f"locate f -k 1 -o o.{target}")["cost"] == 10
    assert summary(kswap, f"cluster f -k 1 --centers c.{target}")["cost"] == 50
    assert load(f"o.{target}").crs == load(f"c.{target}").crs == CRS(2056)
    if target != "geojson":
        assert CRS(native_type(f"o.{target}")["crs"]) == CRS(2056)


@native
def test_parquets_own_geometry_without_a_system(kswap):
    native_file(None)
    assert summary(kswap, "locate f -k 1")["cost"] == KM
    native_file(None, x=2_600_000)
    assert summary(kswap, "locate f -k 1 -o o.parquet")["cost"] == 10
    assert summary(kswap, "locate o.parquet -k 1")["cost"] == 10
    native_file(None, has="M")
    assert summary(kswap, "locate f -k 1 -o o.parquet")["cost"] == KM
    assert pq.read_table("o.parquet")["g"].to_pylist() == pq.read_table("f")["g"].to_pylist()
    assert native_type("o.parquet") == native_type("f")


@pytest.mark.parametrize("target", ["parquet", "geoparquet", "geojson"])
def test_geoarrows_metadata(target, kswap):
    pq.write_table(pa.table(towns(2056).to_arrow()).replace_schema_metadata(), "f")
    assert summary(kswap, f"locate f -k 1 -o o.{target}")["cost"] == 10
    assert summary(kswap, f"cluster f -k 1 --centers c.{target}")["cost"] == 50
    assert load(f"o.{target}").crs == load(f"c.{target}").crs == CRS(2056)


@pytest.mark.parametrize("key", ["fid", "id"])
def test_the_key_of_a_geopackage(key, kswap):
    points = geopandas.points_from_xy([0, 10, 20], [60] * 3)
    save(geopandas.GeoDataFrame({key: [1, 3, 7]}, geometry=points, crs=2056), "f.gpkg", FID=key)
    status, out, err = kswap("locate f.gpkg -k 1 --fixed 3 -o o.csv --json")
    assert (status, json.loads(out)["sites"], json.loads(out)["cost"]) == (0, ["3"], 30)
    assert f"--id {key}" in err
    assert [row[1] for row in rows("o.csv")] == [key, "1", "3", "7"]
    assert summary(kswap, f"locate f.gpkg -k 1 --fixed 3 --id {key}")["cost"] == 20
    assert summary(kswap, "cluster f.gpkg -k 1")["columns"] == ["geom"]


def test_a_key_that_counts_the_rows_is_there_on_request(kswap):
    save(towns(), "f.gpkg")
    assert kswap("locate f.gpkg -k 1 -o o.csv")[2] == ""
    assert "fid" not in rows("o.csv")[0]
    assert summary(kswap, "locate f.gpkg -k 2 --id fid")["sites"] == ["1", "2"]


def test_a_geopackage_that_is_being_edited(kswap):
    save(towns(), "f.gpkg", SPATIAL_INDEX="NO")
    with contextlib.closing(sqlite3.connect("f.gpkg", isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("DELETE FROM f WHERE fid = 2")
        for suffix in ("", "-wal"):
            shutil.copy(f"f.gpkg{suffix}", f"open.gpkg{suffix}")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for name in ("open.gpkg", "f.gpkg"):
        assert summary(kswap, f"locate {name} -k 1")["cost"] == 0
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("start", ["", "\x1e"])
def test_features_on_lines(start, kswap):
    found = [feature(10, 60, name="A", people=3), feature(20, 60, name="B", people=1)]
    text = "".join(f"{start}{json.dumps(each | {'rent': 5})}\n" for each in found)
    result = summary(kswap, "locate f -k 1 --weights people -o o.geojson", f=text)
    assert (result["sites"], result["cost"]) == (["A"], KM)
    expected = {"rent": 5, "name": "B", "people": 1, "cluster": 0}
    assert features("o.geojson")[1]["properties"] == expected
    assert summary(kswap, "locate f -k 1", f=json.dumps(found[1], indent=1))["sites"] == ["B"]
    assert "line 3" in error(kswap, "locate f -k 1", f=text + "{,")


@pytest.mark.parametrize(
    "values",
    [
        [{"a": 1}, "plain", None],
        [[1, 2], 3, "[1, 2]"],
        [{"a": {"b": 1}}, {"a": "ü"}, {}],
        [[1, [2]], [], ["x"]],
        [5, "5a", True],
    ],
)
def test_a_property_of_several_types_leaves_as_it_came(values, kswap):
    text = collection(*(feature(at, 60, tag=value) for at, value in enumerate(values)))
    for target in ("geojson", "jsonl", "csv", "parquet", "xlsx"):
        assert kswap(f"locate f -k 3 -o o.{target} --centers c.{target}", f=text)[0] == 0
    for name in "oc":
        assert [found["properties"]["tag"] for found in features(f"{name}.geojson")] == values
    lines = Path("o.jsonl").read_bytes().splitlines()
    assert [json.loads(line)["tag"] for line in lines] == values
    texts = [v if isinstance(v, str | None) else json.dumps(v, ensure_ascii=False) for v in values]
    assert pq.read_table("o.parquet")["tag"].to_pylist() == texts
    assert [row[0] for row in rows("o.csv")[1:]] == [text or "" for text in texts]


@pytest.mark.parametrize("column", ["name", "größe"])
def test_latin_1_in_a_zipped_folder(column, kswap):
    save(towns().rename(columns={"name": column}), "towns.shp", encoding="latin1")
    Path("towns.cpg").unlink()
    with zipfile.ZipFile("f.zip", "w") as archive:
        for path in Path().glob("towns.*"):
            archive.write(path, f"Städte/2024/{path.name.upper()}")
            archive.writestr(f"__MACOSX/Städte/._{path.name}", "")
    for name in ("towns.shp", "f.zip"):
        assert "was read as cp1252" in kswap(f"locate {name} -k 1 -o o.csv")[2]
        assert [row[1] for row in rows("o.csv")] == [column, "'=Zürich", "Bern"]
    assert kswap("locate f.zip -k 1 --encoding cp1251 -o o.csv")[2] == ""
    assert rows("o.csv")[1][1] == "'=Zьrich"
    Path("towns.cpg").write_text("UTF-8")
    assert "--encoding" in error(kswap, "locate towns.shp -k 1")


def test_a_zip_of_two_shapefiles(kswap):
    Path("all/maps").mkdir(parents=True)
    save(towns(), "all/maps/homes.shp")
    save(towns(x=(10, 10)), "all/depots.shp")
    shutil.make_archive("f", "zip", "all")
    assert "choose with --layer" in error(kswap, "locate f.zip -k 1")
    assert summary(kswap, "locate f.zip -k 1 --layer homes")["cost"] == KM
    assert summary(kswap, "locate f.zip -k 1 --layer depots")["cost"] == 0
