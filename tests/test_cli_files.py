"""What the command reads from each format, and that cells reach its output as they came."""

import datetime
import decimal
import io
import json
import re
import uuid
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from kswap.cli.formats import _text
from kswap.cli.table import _arrow, _cells
from test_cli import kswap, rows, summary, workbook  # noqa: F401 (a fixture)

# ruff: noqa: F811

SUFFIXES = ["csv", "jsonl", "parquet", "xlsx"]
LONG = 12345678901234567891


def parquet(table, **settings):
    pq.write_table(pa.table(table), file := io.BytesIO(), **settings)
    return file.getvalue()


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def lines(*cells):
    return "".join(f'{{"x": {x}, "v": {cell}}}\n' for x, cell in enumerate(cells))


def edited(book, old, new):
    """A workbook with a pattern replaced in the XML of its sheets."""
    with zipfile.ZipFile(io.BytesIO(book)) as source:
        parts = {name: source.read(name) for name in source.namelist()}
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, xml in parts.items():
            archive.writestr(name, re.sub(old, new, xml) if "worksheets/" in name else xml)
    return file.getvalue()


def passed(kswap, content, suffix, flags=""):
    """The column `v`, as it stands in the output."""
    summary(kswap, f"cluster f -k 1 --columns x -o o.{suffix} {flags}", f=content)
    if suffix == "parquet":
        return pq.read_table("o.parquet")["v"].to_pylist()
    if suffix == "jsonl":
        return [json.loads(line)["v"] for line in Path("o.jsonl").read_bytes().splitlines()]
    names, *body = rows("o.csv") if suffix == "csv" else openpyxl.open("o.xlsx").active.values
    return [row[names.index("v")] for row in body]


EMPTY_COLUMNS = {
    "unnamed": "x,,,,y\n0,,,,1\n2,,,,1\n",
    "after text": "name,,,,x\na,,,,0\nb,,,,2\n",
    "no header": "a,,,,0\nb,,,,2\n",
    "first": ",,,0,1\n,,,2,1\n",
    "under a title": "Towns,,,\nx,,,y\n0,,,1\n2,,,1\n",
    "named": "x,a,b,c,y\n0,,,,1\n2,,,,1\n",
    "workbook": workbook(S=[["x", None, "a", "y"], [0, None, None, 1], [2, None, None, 1]]),
    "nulls": parquet({"x": [0, 2], "a": pa.nulls(2, pa.float64()), "b": pa.nulls(2, pa.int8())}),
    "nan": npy([[0, np.nan, 1], [2, np.nan, 1]]),
    "json": '{"x": 0, "a": null}\n{"x": 2, "a": null}\n',
}


@pytest.mark.parametrize("content", EMPTY_COLUMNS.values(), ids=EMPTY_COLUMNS)
def test_an_empty_column_is_no_coordinate(content, kswap):
    found = summary(kswap, "cluster f -k 1", f=content)
    assert (found["rows"], found["cost"]) == (2, 2)


def test_columns_of_one_name_are_numbered(kswap):
    kswap("cluster f -k 1 -o o.parquet", f="a,a,a_2,a\n1,2,3,4\n")
    assert pq.read_schema("o.parquet").names == ["a", "a_3", "a_2", "a_4", "cluster"]


def test_the_data_on_a_later_sheet(kswap):
    data = [["x"], [0], [2]]
    cover = [["Sales by town"], ["Ask Ann for more"], ["Not final"]]
    book = workbook(Empty=[], Title=cover[:1], Cover=cover, Data=data)
    status, out, err = kswap("cluster f -k 1", f=book)
    assert (status, "cost:     2\n" in out, "Data was read" in err) == (0, True, True)
    book = workbook(Cover=[*cover, ["Year", 2024], ["Version", 2]], Data=data)
    for command in ("locate f -k 1 --columns x", "locate --pairs f -k 1"):
        status, _, err = kswap(command, f=book)
        assert (status, err.count("\n"), "the sheets Cover, Data" in err) == (1, 1, True)
    assert "no rows of data in A, B" in kswap("cluster f -k 1", f=workbook(A=[], B=[]))[2]


def test_a_sheet_of_names_is_read_beside_pairs(kswap):
    files = {"s": workbook(Sites=[["b"], ["Q"]], Other=[["x"], [1]]), "p": "a,b,km\nA,P,1\nA,Q,2\n"}
    assert summary(kswap, "locate --pairs p --sites s -k 1", **files)["sites"] == ["Q"]


NESTED = [
    ['{"at": "2024-01-02T03:04:05Z"}', '{"at": "2024-01-02"}'],
    ['["2024-01-02T03:04:05+01:00"]', "[]"],
    ["[null, 1]", "[2, null]"],
    ["[null, null]", "[null]"],
    ['[null, {"a": [null, "b"]}]', "[null]"],
    ["{}", "{}"],
    ['{"a": {}}', '{"a": {}}'],
    [f'{{"id": {LONG}}}', '{"id": 1}'],
    [f"[-{LONG}]", "[1]"],
    ['["é\\n\\"\\\\"]', '["\\u0001"]'],
    ["[" * 200 + "]" * 200, "[]"],
]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("cells", NESTED, ids=lambda cells: cells[0][:20])
def test_nested_json(cells, suffix, kswap):
    found = passed(kswap, lines(*cells), suffix)
    values = [json.loads(cell) if isinstance(cell, str) else cell for cell in found]
    assert values == list(map(json.loads, cells))


@pytest.mark.parametrize("between", ["\n", "\n\n", " "])
def test_json_objects_keep_their_own_keys(between, kswap):
    cells = ['{"b":1,"a":0.50}', "{}", '{"c":"é}"}']
    content = lines(*cells).replace("\n", between)
    assert passed(kswap, content, "csv") == cells
    kswap("locate f -k 1 --columns x --centers c.jsonl")
    assert '"x": 1, "v": {}' in Path("c.jsonl").read_text()


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    ("content", "code"),
    [
        (f"x,v\n0,-{LONG}\n1,5\n", f"-{LONG}"),
        ('x,v\n0,"12,345,678,901,234,567,891"\n1,0.5\n', "12,345,678,901,234,567,891"),
        ("x,v\n0,-007\n1,5\n", "-007"),
        ("x,v\n0,12E345\n1,5\n", "12E345"),
        (f"x,v\n0,{LONG}.0\n1,5\n", f"{LONG}.0"),
        (lines(-LONG, 5), f"-{LONG}"),
        (lines(LONG**3, 5), str(LONG**3)),
        (lines(2**53 + 1, 0.5), str(2**53 + 1)),
        (parquet({"x": [0], "v": [decimal.Decimal(LONG)]}), str(LONG)),
        (parquet({"x": [0], "v": pa.array([LONG], pa.uint64())}), str(LONG)),
        (edited(workbook(S=[["x", "v"], [0, 77], [1, 5]]), b">77<", b">%d<" % LONG), str(LONG)),
        (parquet({"x": [0], "v": [0.1 + 0.2]}), "0.30000000000000004"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_long_numbers_keep_their_digits(content, code, suffix, kswap):
    assert str(passed(kswap, content, suffix)[0]) == code


def test_extreme_floats_stay_numbers(kswap):
    content = "x,v\n0,1e308\n1,0e0\n2,inf\n3,-0.5\n"
    assert passed(kswap, content, "parquet") == [1e308, 0, np.inf, -0.5]


def test_half_precision_goes_to_parquet(kswap):
    content = npy(np.array([(0, 0.5)], [("x", "f8"), ("v", "f2")]))
    assert passed(kswap, content, "parquet") == [0.5]


def test_npy_does_not_round_an_id(kswap):
    for content in (f"x,v\n0.5,-{LONG}\n", parquet({"x": [0.5], "v": [2**53 + 1]})):
        assert (
            "column 'v': NPY would round"
            in kswap("cluster f -k 1 --columns x -o o.npy", f=content)[2]
        )
    kswap("cluster f -k 1 --columns x -o o.npy", f=parquet({"x": [0], "v": [2**53 + 1]}))
    assert np.load("o.npy").tolist() == [[0, 2**53 + 1, 0]]


@pytest.mark.parametrize("end", ["\r\n", "\n", "\r", '""'])
def test_a_quoted_line_break_at_the_edge_of_a_block(end, kswap, monkeypatch):
    monkeypatch.setattr(_text, "BLOCK", 10_000)
    for length in range(9_994, 9_999):
        content = f'x,v\n0,"{"a" * length}{end}b"\n1,c\n'
        assert passed(kswap, content, "csv")[0][length:] == end.replace('""', '"') + "b"


def test_times_that_a_sheet_cannot_hold_are_text(kswap):
    days = np.array(["1850-03-04", "1899-12-31", "1900-01-01", "10000-01-01"], "datetime64[D]")
    for values, time in [(days, ""), (days.astype("datetime64[us]"), " 00:00:00")]:
        assert passed(kswap, parquet({"x": range(4), "v": values}), "xlsx") == [
            f"1850-03-04{time}",
            f"1899-12-31{time}",
            datetime.datetime(1900, 1, 1),
            f"10000-01-01{time}",
        ]
    fine = [datetime.datetime(2024, 1, 2, microsecond=5), None]
    assert passed(kswap, parquet({"x": [0, 1], "v": fine}), "xlsx") == [str(fine[0]), None]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_cells_of_a_sheet_that_give_no_value(suffix, kswap):
    book = workbook(S=[["x", "v"], [0, "=A2*2"], [1, 5], [2, datetime.date(2000, 1, 1)]])
    book = edited(book, b">36526<", b">3000000<")
    assert [cell.lstrip("'") for cell in passed(kswap, book, suffix)] == ["=A2*2", "5", "3000000"]
    status, _, err = kswap("cluster f -k 1")
    assert (status, "cell B2 holds a formula without a stored value" in err) == (1, True)
    assert summary(kswap, "cluster f -k 1 --missing")["left_out"] == 2


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_text_keeps_its_line_breaks(suffix, kswap):
    cells = ["a\r\nb", "c\rd", 'e\n"\\']
    assert passed(kswap, parquet({"x": range(3), "v": cells}), suffix) == cells


@pytest.mark.parametrize(
    ("values", "text"),
    [
        (pa.array([1], pa.duration("ns")), "0:00:00.000000001"),
        (pa.array([10**15], pa.duration("s")), "11574074074 days, 1:46:40"),
        (pa.array([b"\x01\0\xff"]), "0100ff"),
        (pa.array([b"plain"]), "plain"),
        (pa.array([1.0]).dictionary_encode(), "1.0"),
        (
            pa.array([{"at": datetime.date(2024, 1, 2), "b": None}]),
            '{"at": "2024-01-02", "b": null}',
        ),
        (pa.array([[(1, "a")]], pa.map_(pa.int8(), pa.string())), '[[1, "a"]]'),
    ],
)
def test_the_text_of_typed_cells(values, text, kswap):
    assert passed(kswap, parquet({"x": [0], "v": values}), "csv") == [text]


@pytest.mark.skipif(int(pa.__version__.split(".")[0]) < 21, reason="Parquet had no views")
def test_views_within_lists(kswap):
    cells = pa.array([["a"], ["b"]], pa.list_(pa.string_view()))
    content = parquet({"x": [None, 1], "v": cells})
    assert passed(kswap, content, "jsonl", "--missing") == [["a"], ["b"]]


def test_infinity_in_json(kswap):
    err = kswap("cluster f -k 1 --columns x -o o.jsonl", f="x,v\n0,1\n1,inf\n2,3\n")[2]
    assert "row 3, column 'v': JSON has no infinity" in err
    assert passed(kswap, lines("Infinity", 1), "jsonl") == [np.inf, 1]


def test_what_python_writes_as_json_is_read(kswap):
    values = [np.nan, -np.inf, np.inf, 0.5]
    found = passed(kswap, lines(*map(json.dumps, values)), "parquet")
    np.testing.assert_array_equal(found, values)
    cell = {"a": [-np.inf, 1.5], "b": '\\", NaN, "[\\', "c": ": Infinity}"}
    assert passed(kswap, lines(json.dumps(cell)), "parquet") == [cell]


VECTORS = [[0.5, 0.25], None, [1e-7, 3.0]]


@pytest.mark.parametrize(
    "content",
    [
        parquet({"x": range(3), "v": VECTORS}, row_group_size=2),
        parquet({"x": range(3), "v": pa.array(VECTORS, pa.large_list(pa.float64()))}),
        lines(*map(json.dumps, VECTORS)),
    ],
    ids=["list", "large_list", "json"],
)
def test_embeddings_pass_through_whole(content, kswap):
    assert passed(kswap, content, "parquet") == passed(kswap, content, "jsonl") == VECTORS
    assert passed(kswap, content, "csv") == ["[0.5, 0.25]", "", "[1e-07, 3.0]"]
    assert passed(kswap, content, "xlsx") == ["[0.5, 0.25]", None, "[1e-07, 3.0]"]
    kswap("cluster f -k 1 --columns x -o o.npy")
    np.testing.assert_equal(np.load("o.npy")[:, 1:3], [VECTORS[0], [np.nan] * 2, VECTORS[2]])


def test_embeddings_that_a_format_cannot_hold(kswap):
    command = "cluster f -k 1 --columns x -o o."
    assert "row 2, column 'v': NPY needs" in kswap(command + "npy", f=lines([1], [1, 2]))[2]
    assert "row 1, column 'v': a sheet" in kswap(command + "xlsx", f=lines([0.125] * 5000))[2]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_range_index_is_kept(suffix, kswap):
    content = pd.DataFrame({"x": [0, 2]}, pd.RangeIndex(10, 0, -5, name="v")).to_parquet()
    assert list(map(int, passed(kswap, content, suffix))) == [10, 5]
    assert summary(kswap, "cluster f -k 1")["columns"] == ["x"]


def test_a_range_index_that_says_nothing_or_is_stale(kswap):
    frame = pd.DataFrame({"x": [0, 2, 4]})
    stale = pa.Table.from_pandas(frame.rename_axis("v"))[1:]
    for content in (frame.to_parquet(), parquet(stale)):
        kswap("cluster f -k 1 -o o.csv", f=content)
        assert rows("o.csv")[0] == ["x", "cluster"]


def test_periods_are_no_coordinate_with_or_without_pandas(kswap, python):
    frame = pd.DataFrame({"x": [0, 2], "v": pd.period_range("2024-01", periods=2, freq="M")})
    assert passed(kswap, frame.to_parquet(), "jsonl") == ["2024-01", "2024-02"]
    assert summary(kswap, "cluster f -k 1")["columns"] == ["x"]
    out = python("""
        import sys
        from kswap.cli import _NoPandas, main
        sys.meta_path.insert(0, _NoPandas())
        sys.argv[1:] = "locate f -k 2 -o o.parquet --centers c.csv --json".split()
        main()
    """)
    assert json.loads(out)["columns"] == ["x"]
    assert [row[2] for row in rows("c.csv")] == ["v", "2024-01", "2024-02"]
    assert pd.read_parquet("o.parquet").v.equals(frame.v)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("frequency", ["Y", "Q", "Q-MAR", "2M", "W", "W-TUE", "D", "h", "min", "s"])
def test_periods_read_as_pandas_writes_them(frequency):
    for time in ("1961-05-06 07:08:09", "2024-12-31"):
        period = pd.Period(time, frequency)
        assert _cells.period(period.ordinal, period.freqstr) == str(period)


def test_extension_types_are_kept(kswap):
    name = uuid.UUID(int=7)
    about = {"ARROW:extension:name": "arrow.uuid", "ARROW:extension:metadata": ""}
    schema = pa.schema([("x", pa.int8()), pa.field("v", pa.binary(16), metadata=about)])
    content = parquet(pa.table({"x": [0], "v": [name.bytes]}, schema))
    assert passed(kswap, content, "csv") == [str(name)]
    kswap("cluster f -k 1 -o o.parquet")
    assert pq.read_schema("o.parquet").field("v").equals(pq.read_schema("f").field("v"), True)


def test_geoparquet_stays_geoparquet(kswap):
    geopandas = pytest.importorskip("geopandas")
    points = geopandas.points_from_xy([0, 1, 9], [0, 0, 0], crs=3857)
    frame = geopandas.GeoDataFrame({"area": points.buffer(1), "at": points}, geometry="at")
    frame.to_parquet("f")
    summary(kswap, "locate f -k 1 --columns at -o o.parquet --centers c.parquet")
    assert geopandas.read_parquet("o.parquet").geometry.equals(frame.geometry)
    centers = geopandas.read_parquet("c.parquet")
    assert (centers.crs, centers.geometry.x.tolist()) == (frame.crs, [1])


FORMATS = {
    "Parquet": parquet({"x": [0, 2]}),
    "NPY": npy([0, 2]),
    "JSON Lines": lines(1, 1),
    "a workbook": workbook(S=[["x"], [0], [2]]),
    "text": "x\n0\n2\n",
}


@pytest.mark.parametrize(
    ("flag", "users"),
    [
        ("--encoding cp1250", ["text", "JSON Lines"]),
        ("--decimal ,", ["text", "a workbook"]),
        ("--delimiter ;", ["text"]),
        ("--header", ["text", "a workbook"]),
    ],
)
@pytest.mark.parametrize("kind", FORMATS)
def test_a_flag_that_the_format_cannot_use(kind, flag, users, kswap):
    status, _, err = kswap(f"cluster f -k 1 {flag}", f=FORMATS[kind])
    note = rf"kswap: note: {flag.split()[0]} does not apply to .*f, which is {kind}\n"
    assert (status, bool(re.fullmatch("" if kind in users else note, err))) == (0, True)


def test_a_flag_needs_only_one_file_that_uses_it(kswap):
    files = {"f": FORMATS["text"], "s": FORMATS["Parquet"]}
    assert kswap("locate f --sites s -k 1 --encoding cp1250", **files)[2] == ""
    assert "--no-header does not" in kswap("locate s -k 1 --no-header")[2]
    marked = FORMATS["text"].encode("utf-16")
    assert "byte-order mark says utf-16" in kswap("cluster f -k 1 --encoding cp1250", f=marked)[2]
    assert kswap("cluster f -k 1 --encoding UTF-16LE")[2] == ""


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("kind", [pa.string(), pa.large_string()])
def test_long_text_is_handled_in_pieces(kind, suffix, kswap, monkeypatch):
    monkeypatch.setattr(_arrow, "PIECE", 16)
    cells = [f"row {row}" for row in range(9)]
    content = parquet({"x": [None, *range(8)], "v": pa.array(cells, kind)}, row_group_size=4)
    assert passed(kswap, content, suffix, "--missing") == cells


def test_rows_are_taken_without_joining_the_chunks():
    # The chunks share their memory, and together pass Arrow's 2 GiB.
    chunk = pa.array(["a" * 2**27, "b", "c"])
    taken = _arrow.take(pa.chunked_array([chunk] * 17), [1, 50, None, 2, 4])
    assert taken.to_pylist() == ["b", "c", None, "c", "b"]
