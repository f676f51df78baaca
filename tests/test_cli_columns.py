"""What the command line takes a column for: an id, a coordinate, geometry or an embedding."""

import json
import struct

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import test_cli
from kswap.geo import geographic_axes, words
from test_cli import rows, summary

kswap = test_cli.kswap

#: From longitude 10 to longitude 20, at latitude 60.
KM = pytest.approx(555.4, abs=0.1)
FORMATS = ["csv", "parquet", "xlsx", "jsonl"]


def error(kswap, command, **files):
    status, out, err = kswap(command, **files)
    assert (status, out, err.count("\n")) == (1, "", 1)
    return err


def test_words():
    assert " ".join(words("STN_NUM2.pickupLatE7 (größe)")) == "stn num 2 pickup lat e 7 größe"
    assert geographic_axes(["long_term_debt", "stop_lon", "stop_lat"]) == [2, 1]


@pytest.mark.parametrize(
    ("lat", "lon"),
    [
        ("stop_lat", "stop_lon"),
        ("LATITUDE_DD", "LONGITUDE_DD"),
        ("Latitude (deg)", "Longitude (deg)"),
        ("decimalLatitude", "decimalLongitude"),
        ("Lat (°N)", "Long (°E)"),
        ("INTPTLAT", "INTPTLONG"),
        ("Lat", "Long_"),
        ("Latitude", "Long (deg)"),
        ("geo.lat1", "geo.lng1"),
    ],
)
def test_degrees_by_the_words_of_their_names(lat, lon, kswap):
    table = f"long_term_debt;{lon};riders;{lat}\n1;10,0;5;60,0\n2;20,0;900;60,0\n"
    found = summary(kswap, "locate f -k 1 --centers c.csv", f=table)
    assert (found["columns"], found["metric"], found["cost"]) == ([lat, lon], "haversine", KM)
    other = "lon,lat\n10,60\n20,60\n"
    assert summary(kswap, "locate f --sites s -k 1", s=other)["cost"] == KM
    assert summary(kswap, "locate s --sites f -k 1")["cost"] == KM
    assert summary(kswap, "assign s --centers c.csv")["cost"] == KM
    assert f"degrees in {lat}, {lon} were taken as a plane, together" in kswap("cluster f -k 1")[2]


@pytest.mark.parametrize(
    "names",
    [
        "x,y,z",
        "sepal_length,num_rooms,long_term_debt",
        "flat,latency,long_jump",
        "lat_accel,long_accel,NO2",
        "visitors_number,price_index,%",
        "duration,year,time",
    ],
)
@pytest.mark.parametrize("command", ["cluster", "locate"])
def test_features_stay_coordinates(names, command, kswap):
    status, out, err = kswap(f"{command} f -k 1 --json", f=f"{names}\n1,2,3\n4,6,9\n")
    assert (status, json.loads(out)["columns"], err) == (0, names.split(","), "")


def test_small_repeated_numbers_are_counts_and_large_degrees_are_a_plane(kswap):
    table = "age,education_num,key,smoker_No\n30,9,1,0\n40,9,1,0\n50,13,5,1\n"
    assert len(summary(kswap, "cluster f -k 1", f=table)["columns"]) == 4
    assert summary(kswap, "locate f -k 1", f="lat_m,lon_m\n1000,0\n4000,4000\n")["cost"] == 5000


@pytest.mark.parametrize(
    "name", ["STN_NUM", "zipCode", "Postal Code", "store no.", "OBJECTID", "stopId", "ID2", "fips"]
)
def test_ids_by_the_words_of_their_names(name, kswap):
    for others in ("a,b", "x,y"):
        table = f"{name},{others}\n94110,0,0\n10001,3,4\n"
        assert summary(kswap, "cluster f -k 1", f=table)["cost"] == 12.5
        found = summary(kswap, "locate f -k 1 --fixed 10001")
        assert (found["cost"], found["sites"]) == (5, ["10001"])
    assert summary(kswap, "cluster f -k 1", f=table + "10001,3,4\n")["columns"] == ["x", "y"]


def test_a_name_goes_before_a_code(kswap):
    table = "zipCode,town,lat,lon\n3000,Bern,47,7\n1200,Genf,46,6\n"
    assert summary(kswap, "locate f -k 1 --fixed Genf", f=table)["sites"] == ["Genf"]


@pytest.mark.parametrize(
    ("table", "doubt", "flags", "cost"),
    [
        (
            "from_lat,from_lon,to_lat,to_lon\n0,0,60,10\n0,0,60,20\n",
            "could be (from_lat, from_lon) or (to_lat, to_lon); choose with --lat and --lon",
            "--lat to_lat --lon to_lon",
            KM,
        ),
        ("site_lat,lon\n0,0\n3,4\n", "site_lat, lon could be degrees", "--metric euclidean", 5),
        ("STN_NUM,a\n700,0\n700,5\n", "STN_NUM could be an id or a coordinate", "--columns a", 5),
        (
            "n,home,work\n1,POINT (1 1),POINT (10 60)\n2,POINT (1 1),POINT (20 60)\n",
            "could be home or work; choose with --columns",
            "--columns work",
            KM,
        ),
        ("x,y,g\n0,0,POINT (7 7)\n3,4,POINT (8 8)\n", "could be (x, y) or g", "--columns x,y", 5),
        (
            '{"a": [0.0, 0], "b": [0.5]}\n{"a": [3.0, 4], "b": [0.5]}\n',
            "could be a or b",
            "--columns a",
            5,
        ),
        (
            '{"x": 0, "y": 0, "vector": [0, 0]}\n{"x": 1, "y": 1, "vector": [3, 4]}\n',
            "could be (x, y) or vector",
            "--columns vector",
            5,
        ),
    ],
)
def test_two_readings_are_named_with_the_flag_that_chooses(table, doubt, flags, cost, kswap):
    assert doubt in error(kswap, "locate f -k 1", f=table)
    assert summary(kswap, f"locate f -k 1 {flags}")["cost"] == cost


def test_times_are_no_coordinates(kswap):
    days = pd.to_datetime(["2020-01-01", "2024-06-01"])
    times = {"month": days.to_period("M"), "day": days, "wait": days - days[0], "hour": days.time}
    pd.DataFrame({**times, "order_date": [20200101, 20240601], "x": [0, 2]}).to_parquet("f")
    assert summary(kswap, "cluster f -k 1")["columns"] == ["x"]
    for name in times:
        assert f"{name} holds dates or times" in error(kswap, f"cluster f -k 1 --columns x,{name}")


def test_the_row_tells_sites_whose_names_do_not(kswap):
    table = "name,x\nShop,0\nShop,10\n,20\nMall,30\n"
    assert "Shop (row 2), Shop (row 3), row 4, Mall\n" in kswap("locate f -k 4", f=table)[1]
    found = summary(kswap, "locate f -k 1 --columns x --fixed Mall")
    assert "site_rows" not in found
    found = summary(kswap, "locate c --sites f -k 1", c="x\n9\n")
    assert (found["sites"], found["site_rows"]) == (["Shop"], [3])


def wkb(x, y, srid=None, order="<"):
    head = [1] if srid is None else [0x20000001, srid]
    return struct.pack(f"{order}B{len(head)}I2d", order == "<", *head, x, y)


def geoparquet(path, cells, **entry):
    geo = {"primary_column": "geometry", "columns": {"geometry": {"encoding": "WKB", **entry}}}
    table = pa.table({"beds": 100 * np.arange(len(cells)), "geometry": cells})
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), path)


SWISS = {"type": "ProjectedCRS", "id": {"authority": "EPSG", "code": 2056}}


@pytest.mark.parametrize(
    "cell",
    [
        "POINT ({} 60)".format,
        "point z({} 6e1 100)".format,
        "SRID=4326;POINT({} 60)".format,
        lambda x: wkb(x, 60),
        lambda x: wkb(x, 60, order=">"),
        lambda x: wkb(x, 60, srid=4326).hex().upper(),
        lambda x: {"type": "Point", "coordinates": [x, 60]},
    ],
)
def test_points_in_any_encoding(cell, kswap):
    pq.write_table(pa.table({"beds": [5, 7, 900], "shape": [cell(10), None, cell(20)]}), "f")
    assert "row 2, column 'shape': the point is empty" in error(kswap, "locate f -k 1")
    found = summary(kswap, "locate f -k 1 --missing --centers c.csv")
    assert (found["columns"], found["cost"], found["left_out"]) == (["shape"], KM, 1)
    assert summary(kswap, "assign f --missing --centers c.csv")["cost"] == KM
    assert summary(kswap, "cluster f -k 1 --missing --centers m.csv")["cost"] == 50
    assert rows("m.csv")[1][1] == "POINT (15.0 60.0)"


@pytest.mark.parametrize("suffix", FORMATS)
def test_the_coordinate_system_decides_the_metric(suffix, kswap):
    cells = [wkb(10, 60), wkb(20, 60)]
    geoparquet("degrees", cells)
    geoparquet("plane", cells, crs=SWISS)
    assert summary(kswap, "locate degrees -k 1")["cost"] == KM
    assert summary(kswap, "locate degrees -k 1 --metric euclidean")["cost"] == 10
    assert "degrees in geometry were taken as a plane" in kswap("cluster degrees -k 1")[2]
    for fit, cost in [("locate", 10), ("cluster", 50), ("cluster --standardize", 2)]:
        assert summary(kswap, f"{fit} plane -k 1 --centers c.{suffix}")["cost"] == cost
        assert summary(kswap, f"assign plane --centers c.{suffix}")["cost"] == cost
        assert "is in EPSG:2056" in error(kswap, f"assign degrees --centers c.{suffix}")


def test_coordinate_systems_that_are_unknown_or_differ(kswap):
    cells = [wkb(10, 60), wkb(20, 60)]
    geoparquet("unknown", cells, crs=None)
    geoparquet("plane", cells, crs=SWISS)
    geoparquet("native", [{"x": 10.0, "y": 60.0}, {"x": 20.0, "y": 60.0}], encoding="point")
    assert "choose with --metric haversine or" in error(kswap, "locate unknown -k 1")
    assert summary(kswap, "locate unknown -k 1 --metric haversine")["cost"] == KM
    assert summary(kswap, "locate native --sites s -k 1", s="lat,lon\n60,10\n")["cost"] == KM
    assert "is in EPSG:2056" in error(kswap, "locate native --sites plane -k 1")
    assert "haversine needs longitude" in error(kswap, "locate plane -k 1 --metric haversine")
    for y, cost, taken in [(60, KM, "degrees; --metric"), (6000, 10, "a plane")]:
        _, out, err = kswap("locate f -k 1 --json", f=f"n,g\n1,POINT(10 {y})\n9,POINT(20 {y})\n")
        assert json.loads(out)["cost"] == cost
        assert f"no coordinate system, and by its values was taken as {taken}" in err


def test_other_geometry_is_refused_unless_coordinates_stand_beside_it(kswap):
    line = '"LINESTRING (0 0, 1 1)"'
    table = f"beds,g\n1,POINT (0 0)\n2,{line}\n"
    assert "row 3, column 'g': this is not a point" in error(kswap, "cluster f -k 1", f=table)
    geoparquet("p", [struct.pack("<BII4d", 1, 2, 2, 0, 0, 1, 1)] * 2)
    assert "row 1, column 'geometry': this is not a point" in error(
        kswap, "locate p -k 1 --missing"
    )
    assert summary(kswap, "locate f -k 1", f=f"x,y,g\n0,0,{line}\n3,4,{line}\n")["cost"] == 5
    repeated = "x,y,beds,g\n0,0,1,POINT (0 0)\n3,4,9,POINT (3 4)\n"
    assert summary(kswap, "locate f -k 1", f=repeated)["cost"] == 5


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize(
    "flags", ["", "--columns b,id --metric manhattan", "--power 3", "--lat b --lon a", "--id a"]
)
def test_saved_sites_hold_their_columns_metric_and_power(flags, suffix, kswap, random):
    table = pd.DataFrame(random.uniform(1, 50, (30, 4)), columns=["id", "a", "b", "people"])
    fit = f"locate f -k 3 --weights people {flags} -o fit.csv --centers c.{suffix}"
    found = summary(kswap, fit, f=table.to_csv(index=False, sep=";", decimal=","))
    status, out, err = kswap(f"assign f --centers c.{suffix} --weights people -o new.csv --json")
    assert (status, err, rows("new.csv")) == (0, "", rows("fit.csv"))
    again = json.loads(out)
    assert (again["columns"], again["metric"]) == (found["columns"], found["metric"])
    assert again["cost"] == pytest.approx(found["cost"])


def test_saved_sites_yield_to_flags_and_serve_as_input_again(kswap):
    kswap("locate f -k 2 --metric manhattan --centers c.csv", f="x,y\n0,0\n30,40\n")
    files = {"new": "x,y,p,q\n3,4,30,41\n"}
    assert summary(kswap, "assign new --centers c.csv", **files)["cost"] == 7
    assert summary(kswap, "assign new --centers c.csv --metric euclidean --power 1")["cost"] == 5
    assert summary(kswap, "assign new --centers c.csv --columns x")["cost"] == 3
    assert summary(kswap, "assign new --centers c.csv --columns p,q")["cost"] == 1
    assert summary(kswap, "locate c.csv -k 1 --power 2 --centers d.csv")["cost"] == 2500
    assert summary(kswap, "assign c.csv --centers d.csv")["cost"] == 2500


@pytest.mark.parametrize(
    ("centers", "cost", "note"),
    [
        ("cluster,x,STN_NUM\n0,0.0,0.0\n", 25, ""),
        ("cluster,name,x,y\n0,A,0,0\n", 25, "taken to be x, y"),
        ("cluster,name,x,STN_NUM\n0,A,0,0\n", 25, "taken to be x, STN_NUM"),
        ("name,stop_lat,stop_lon,x\nA,60,10,0\n", KM, ""),
        ("cluster,lat,lon\n0,60,10\n", 100, "degrees were taken as a plane"),
        ("cluster,id,lat,lon,rent\n0,A,60,10,7\n", KM, ""),
        ("cluster,x,y,scale of x,distance metric\n0,0,0,3,manhattan\n", 1, ""),
    ],
)
def test_centers_that_do_not_list_their_columns(centers, cost, note, kswap):
    new = "x,y,STN_NUM,lat,lon\n3,4,4,60,20\n"
    _, out, err = kswap("assign f --centers c --json", f=new, c=centers)
    assert (json.loads(out)["cost"], bool(err)) == (cost, bool(note))
    assert note in err


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("cell", ["POINT ({} 60)", "[{}.0, 2, 3]", "[{}. 2. 3.]"])
def test_spaces_inside_points_and_lists_cut_no_cells(delimiter, cell, kswap):
    cells = {"name": ["Old Town", "New Town"], "place": [cell.format(10), cell.format(20)]}
    table = pd.DataFrame(cells).to_csv(sep=delimiter, index=False)
    found = summary(kswap, "cluster f -k 1", f=table)
    assert (found["columns"], found["cost"]) == (["place"], 50)


def test_a_list_in_a_title_leaves_spaces_as_the_delimiter(kswap):
    assert summary(kswap, "cluster f -k 1", f="# drawn from [0, 9]\nx y\n0 0\n6 8\n")["cost"] == 50


def test_values_that_python_cannot_hold(kswap):
    days = pa.StructArray.from_arrays([pa.array([2**30] * 2, pa.date32())] * 2, ["x", "y"])
    pq.write_table(pa.table({"a": [0.5, 2.5], "when": days}), "f")
    assert summary(kswap, "cluster f -k 1")["cost"] == 2
    geo = {"geo": json.dumps({"primary_column": "when", "columns": {"when": {}}})}
    pq.write_table(pa.table({"when": days}, metadata=geo), "g")
    assert "the column 'when' holds struct" in error(kswap, "cluster g -k 1")
    assert "has no column" in error(kswap, f"cluster f -k 1 --columns {'9' * 5000}")


@pytest.mark.parametrize("name", ["name", "Site Name"])
@pytest.mark.parametrize("others", [("2024-01-02", "2024-03-04"), ("red", "blue")])
def test_a_name_goes_before_other_text(name, others, kswap):
    table = f"first,owner_name,{name},x\n{others[0]},Ann,A,0\n{others[1]},Bo,B,1\n"
    for wanted in "B", others[1]:
        assert summary(kswap, f"locate f -k 1 --fixed {wanted}", f=table)["sites"] == ["B"]
        assert summary(kswap, f"locate f --sites f -k 2 --fixed A,{wanted}")["sites"] == ["A", "B"]
    assert "0 sites" in error(kswap, f"locate f -k 1 --id 3 --fixed {others[1]}")


def test_text_that_names_sites_badly(kswap):
    table = "day,name,town,x\n1/2/2024,,A,0\n1/3/2024,,B,1\n"
    assert summary(kswap, "locate f -k 2", f=table)["sites"] == ["A", "B"]
    _, out, err = kswap("locate f -k 1 --fixed A --json", f="near,name,x\nB,A,0\nA,B,1\n")
    assert json.loads(out)["sites"] == ["B"]
    assert "--fixed A opens the site 'B'" in err


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("flags", ["", "--by g", "--outliers 0", "--ignore-missing"])
def test_free_centers_hold_their_power(flags, suffix, kswap):
    fit = f"cluster f -k 1 --power 1 {flags} --centers c.{suffix}"
    assert summary(kswap, fit, f="g;x\na;0,5\na;1,5\na;10,5\n")["cost"] == pytest.approx(10)
    status, out, err = kswap(f"assign f --centers c.{suffix} --json")
    assert (status, json.loads(out)["cost"], err) == (0, pytest.approx(10), "")
    assert summary(kswap, f"assign f --centers c.{suffix} --power 2")["cost"] == pytest.approx(82)


def test_npy_centers_say_what_they_cannot_hold(kswap):
    assert "assign --power 1\n" in kswap("cluster f -k 1 --power 1 --centers c.npy", f="x\n1\n")[2]
    assert (
        "assign --metric chebyshev\n"
        in kswap("locate f -k 1 --metric chebyshev --centers c.npy")[2]
    )
