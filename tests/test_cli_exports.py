"""Tables as other programs export them: Arrow, Spark, R, pandas and spreadsheets."""

import datetime
import decimal
import gzip
import io
import json
import unicodedata
import uuid
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from test_cli import kswap, rows, summary, workbook  # noqa: F401 (a fixture)
from test_cli_columns import error
from test_cli_files import SUFFIXES, edited, npy, parquet, passed

# ruff: noqa: F811


def stream(table, new=pa.ipc.new_stream, **settings):
    table = pa.table(table)
    with new(file := io.BytesIO(), table.schema, options=pa.ipc.IpcWriteOptions(**settings)) as out:
        out.write_table(table, max_chunksize=2)
    return file.getvalue()


def feather(table):
    return stream(table, pa.ipc.new_file, compression="lz4")


PLACES = {"name": ["A", "B", "C"], "x": [0.0, 3, 9], "y": [0, 4, 12]}
CATEGORIES = pl.DataFrame(PLACES).with_columns(pl.col("name").cast(pl.Categorical))
ARROW = {
    "stream": stream(PLACES),
    "file": feather(PLACES),
    "zstd": stream(PLACES, compression="zstd"),
    "gzipped": gzip.compress(stream(PLACES)),
    "appended": stream(pa.table(PLACES)[:1]) + stream(pa.table(PLACES)[1:]),
    "pandas": feather(pd.DataFrame(PLACES).set_index("name")),
    "polars": pl.DataFrame(PLACES).write_ipc(None).getvalue(),
    "polars categories": CATEGORIES.write_ipc_stream(None).getvalue(),
}


@pytest.mark.parametrize("kind", ARROW)
def test_arrow_in_every_command(kind, kswap):
    found = summary(kswap, "locate f --sites f -k 1 --centers c.parquet -o o.csv", f=ARROW[kind])
    assert (found["sites"], found["cost"]) == (["B"], 15)
    assert summary(kswap, "assign f --centers c.parquet")["cost"] == 15
    assert summary(kswap, "assign o.csv --centers f")["cost"] == 0
    assert summary(kswap, "cluster f -k 1")["cost"] == pytest.approx(350 / 3)


def test_damaged_arrow(kswap):
    whole, offsets = stream(PLACES), np.int32([0, 1, 2]).tobytes()
    for content in whole[:-30], feather(PLACES)[:-9], whole.replace(offsets, b"\0\0\0\x70" * 3):
        assert "f cannot be read" in error(kswap, "locate f -k 1", f=content)
    assert "no rows" in error(kswap, "locate f -k 1", f=stream(pa.table(PLACES)[:0]))
    assert "was written as CSV" in kswap("locate f -k 1 -o o.arrow", f=whole)[2]


def test_a_type_that_parquet_lacks(kswap):
    content = stream({"x": [0], "v": pa.array([(1, 2, 3)], pa.month_day_nano_interval())})
    assert "Parquet cannot hold" in error(kswap, "cluster f -k 1 -o o.parquet", f=content)


def encodings(values):
    """Of values of which the second is null."""
    values = pa.array(values)
    indices = pa.array([0, None, 1, 0], pa.int8())
    yield parquet, pa.DictionaryArray.from_arrays(indices, values.take([0, 2]))
    yield feather, pa.DictionaryArray.from_arrays(indices, values.take([0, 2]))
    yield stream, pa.DictionaryArray.from_arrays([0, 1, 2, 0], values[:3])
    yield stream, pa.chunked_array([part.dictionary_encode() for part in (values[:2], values[2:])])
    yield stream, pa.RunEndEncodedArray.from_arrays([1, 2, 3, 4], values)


@pytest.mark.parametrize(("write", "values"), list(encodings([10, None, 40, 10])))
def test_a_null_among_encoded_numbers(write, values, kswap):
    content = write({"x": [0] * 4, "v": values})
    assert "row 2, column 'v': the cell is empty" in error(kswap, "cluster f -k 1", f=content)
    found = summary(kswap, "cluster f -k 1 --missing")
    assert (found["cost"], found["left_out"]) == (pytest.approx(600), 1)


@pytest.mark.parametrize(("write", "values"), list(encodings(["a", None, "b", "a"])))
def test_a_null_among_encoded_text(write, values, kswap):
    content = write({"x": [0, 100, 50, 2], "v": values})
    found = summary(kswap, "cluster f -k 1 --by v --centers c.parquet", f=content)
    assert (found["groups"], found["cost"]) == (3, 2)
    assert summary(kswap, "assign f --centers c.parquet")["cost"] == 2
    for suffix in SUFFIXES:
        assert passed(kswap, content, suffix) == ["a", "" if suffix == "csv" else None, "b", "a"]


@pytest.mark.parametrize("write", [parquet, feather])
def test_categories_that_are_numbers(write, kswap):
    content = write(pd.DataFrame({"x": [0, 0, 0], "size": pd.Categorical([1, None, 5])}))
    _, out, err = kswap("cluster f -k 1 --missing --json", f=content)
    assert json.loads(out)["cost"] == 8
    assert "size holds categories" in err


def extended(name, about, values):
    metadata = {"ARROW:extension:name": name, "ARROW:extension:metadata": about}
    schema = pa.schema([("x", pa.int8()), pa.field("v", values.type, metadata=metadata)])
    return pa.table({"x": [0, 5, 2], "v": values}, schema)


@pytest.mark.parametrize("write", [parquet, stream])
def test_extension_types(write, kswap):
    one, two = uuid.UUID(int=1), uuid.UUID(int=2)
    content = write(
        extended("arrow.uuid", "", pa.array([one.bytes, None, two.bytes], pa.binary(16)))
    )
    assert passed(kswap, content, "jsonl") == [str(one), None, str(two)]
    assert summary(kswap, f"locate f -k 1 --fixed {one}")["cost"] == 7
    assert summary(kswap, "cluster f -k 1 --by v")["groups"] == 3
    content = write(extended("pandas.period", '{"freq": "M"}', pa.array([0, None, 13])))
    assert passed(kswap, content, "csv") == ["1970-01", "", "1971-02"]
    assert summary(kswap, "cluster f -k 1")["columns"] == ["x"]
    tensors = pa.array([[0, 0], [3, 4], [6, 8]], pa.list_(pa.float32(), 2))
    content = write(extended("arrow.fixed_shape_tensor", '{"shape": [2]}', tensors))
    assert summary(kswap, "cluster f -k 1 -o o.parquet", f=content)["cost"] == 50
    assert pq.read_table("o.parquet")["v"].type.shape == [2]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_types_that_only_arrow_has(suffix, kswap):
    vectors = pa.array([[0.0, 0], None, [6, 8]], pa.list_view(pa.float64()))
    day = pa.array([datetime.date(2024, 1, 2)] * 3, pa.date64())
    price = pa.array([decimal.Decimal("1.5")] * 3).dictionary_encode()
    content = stream({"v": vectors, "day": day, "price": price})
    assert summary(kswap, f"cluster f -k 1 --missing -o o.{suffix}", f=content)["cost"] == 50
    assert summary(kswap, f"cluster o.{suffix} -k 1 --missing --columns v")["cost"] == 50


SPARK_TYPE = pa.struct(
    {
        "type": pa.int8(),
        "size": pa.int32(),
        "indices": pa.list_(pa.int32()),
        "values": pa.list_(pa.float64()),
    }
)
RECORDS = [
    {"type": 0, "size": 3, "indices": [], "values": []},
    {"type": 1, "values": [0.0, 3.0, 4.0]},
    {"type": 0, "size": 3, "indices": [1, 2], "values": [6.0, 8.0]},
]


def spark(records):
    return pa.table(
        {"label": 100.0 * np.arange(len(records)), "features": pa.array(records, SPARK_TYPE)}
    )


SPARK = {
    "parquet": parquet(spark(RECORDS), row_group_size=2),
    "arrow": stream(spark(RECORDS)),
    "json": "".join(json.dumps({"label": 1, "features": record}) + "\n" for record in RECORDS),
    "pandas": spark(RECORDS).to_pandas().to_csv(index=False),
    "printed": 'label,features\n0,"(3,[],[])"\n9,"[0.0,3.0,4.0]"\n1,"(3,[1,2],[6.0,8.0])"\n',
}


@pytest.mark.parametrize("kind", SPARK)
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_vectors_of_spark(kind, suffix, kswap):
    for command, cost in [("cluster", 50), ("locate", 10)]:
        fit = f"{command} f -k 1 --centers c.{suffix} -o o.{suffix}"
        found = summary(kswap, fit, f=SPARK[kind])
        assert (found["columns"], found["cost"]) == (["features"], cost)
        assert summary(kswap, f"assign o.{suffix} --centers c.{suffix}")["cost"] == cost


def test_the_vectors_of_spark_pass_through(kswap):
    kswap("cluster f -k 1 -o o.parquet", f=parquet(spark(RECORDS)))
    assert pq.read_table("o.parquet")["features"].equals(spark(RECORDS)["features"])
    kswap("cluster f -k 1 -o o.npy")
    assert np.load("o.npy")[:, 1:4].tolist() == [[0, 0, 0], [0, 3, 4], [0, 6, 8]]
    dense = '{"label": 0, "v": {"type": 1, "values": [%s, 0.5]}}\n'
    assert summary(kswap, "cluster f -k 1", f=dense % 0 + dense % 2)["cost"] == 2
    assert (
        summary(kswap, "cluster f -k 1 --missing", f=stream(spark([None, *RECORDS])))["cost"] == 50
    )


@pytest.mark.parametrize(
    ("size", "indices", "problem"),
    [
        (3, [0, 3], "the indices must"),
        (3, [-1, 0], "the indices must"),
        (3, [1, 1], "the indices must"),
        (3, [None, 1], "the indices must"),
        (3, [0], "the size, the indices"),
        (-3, [0, 1], "the size, the indices"),
        (None, [0, 1], "the size, the indices"),
        (4, [0, 1], "4 numbers, but other rows have 3"),
    ],
)
def test_a_faulty_sparse_vector(size, indices, problem, kswap):
    record = {"type": 0, "size": size, "indices": indices, "values": [1.0, 2.0]}
    found = error(kswap, "cluster f -k 1 --missing", f=parquet(spark([*RECORDS, record])))
    assert f"row 4, column 'features': {problem}" in found


@pytest.mark.parametrize("names", ["X", "X.1,X", ",X.2,X.1,X", "...1", "Unnamed: 0.1,Unnamed: 0"])
@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_row_numbers_that_were_saved_again(names, form, kswap):
    def saved(header, *lines):
        body = (f"{n}," * len(names.split(",")) + line for n, line in enumerate(lines, 1))
        text = "\n".join([f"{names},{header}", *body])
        return text if form == "csv" else pd.read_csv(io.StringIO(text)).to_parquet()

    found = summary(kswap, "cluster f -k 1 --centers c.csv", f=saved("x,y", "0,0", "6,8"))
    assert (found["columns"], found["cost"]) == (["x", "y"], 50)
    assert summary(kswap, "assign f --centers c.csv")["cost"] == 50
    assert summary(kswap, "locate f -k 1")["cost"] == 10
    assert summary(kswap, "locate --pairs f -k 1", f=saved("a,b,c", "1,9,5", "2,9,3"))["cost"] == 8
    assert summary(kswap, "locate f -k 1", f=saved("town,A,B", "A,0,2", "B,3,0"))["cost"] == 2


@pytest.mark.parametrize(
    ("table", "columns"),
    [
        ("X,a\n1,0\n3,5\n", ["X", "a"]),
        ("X,Y\n1,0\n2,5\n", ["X", "Y"]),
        ("X.1,X,Y\n1,1,0\n2,2,5\n", ["X", "Y"]),
        ("X,y,a\n1,0,0\n2,5,5\n", ["y", "a"]),
        ("X,name\n1,a\n2,b\n", ["X"]),
        ("X,a\n0,0\n1,5\n", ["a"]),
    ],
)
def test_an_x_that_may_be_a_coordinate(table, columns, kswap):
    assert summary(kswap, "cluster f -k 1", f=table)["columns"] == columns


def test_row_numbers_name_no_site(kswap):
    assert summary(kswap, "locate f -k 1 --fixed B", f="X,town,a\n1,A,0\n2,B,5\n")["sites"] == ["B"]


def test_saved_centers_keep_a_coordinate_that_counts_the_rows(kswap):
    files = {"f": "X,town,a\n1,A,0\n2,B,5\n", "c": npy([[0.0, 1, 0]])}
    assert summary(kswap, "assign f --centers c", **files)["cost"] == 26
    files = {"f": "X,a\n1,0\n5,0\n", "c": "cluster,X,a\n0,1,0\n1,2,0\n"}
    assert summary(kswap, "assign f --centers c", **files)["cost"] == 9


@pytest.mark.parametrize("cell", ["#NULL!", "#DIV/0!", "#NAME?", "#SPILL!", "#WERT!", "Err:502"])
@pytest.mark.parametrize("form", ["csv", "xlsx"])
def test_the_error_values_of_spreadsheets_are_missing(cell, form, kswap):
    def saved(*lines):
        text = "\n".join(",".join(map(str, line)) for line in lines)
        return text if form == "csv" else workbook(sheet=lines)

    content = saved(["x", "y"], [9, cell], [0, 0], [9, cell], [9, cell], [6, 8])
    assert "--drop-missing leaves such rows out" in error(kswap, "cluster f -k 1", f=content)
    assert summary(kswap, "cluster f -k 1 --missing --centers c.csv")["cost"] == 50
    assert summary(kswap, "assign f --centers c.csv --missing")["left_out"] == 3
    assert summary(kswap, "cluster f -k 1 --ignore-missing")["cost"] == pytest.approx(93.2)
    content = saved(["a", "b", "km"], ["x", "P", cell], ["x", "Q", 2])
    assert summary(kswap, "locate --pairs f -k 1 --missing", f=content)["cost"] == 2


ONE, TWO = (unicodedata.normalize(form, "Zürich") for form in ("NFC", "NFD"))


def test_an_accent_is_the_same_in_either_normal_form(kswap):
    files = {"f": f"town,x\n{TWO},0\n{ONE},2\n"}
    found = summary(kswap, "cluster f -k 1 --by town --centers c.csv -o o.csv", **files)
    assert (found["groups"], found["cost"]) == (1, 2)
    assert [row[0] for row in rows("o.csv")] == ["town", TWO, ONE]
    assert summary(kswap, "assign f --centers c.csv")["cost"] == 2
    for ours, theirs in (ONE, TWO), (TWO, ONE):
        sites = f"n,town,x\n7,{ours},0\n8,Bern,1\n"
        assert summary(kswap, f"locate s -k 1 --fixed {theirs}", s=sites)["sites"] == [ours]
        files = {"p": f"a,b,km\nx,{theirs},4\n", "s": f"n,town\n7,{ours}\n"}
        assert summary(kswap, "locate --pairs p --sites s -k 1", **files)["cost"] == 4


@pytest.mark.parametrize(("keys", "cost"), [([TWO], 4), ([ONE, TWO], 8)])
def test_saved_groups_whose_keys_were_not_composed(keys, cost, kswap):
    lines = [f'0,{key},{2 * at}.0,"{{""town"": ""{key}""}}"' for at, key in enumerate(keys)]
    centers = "\n".join(["cluster,town,x,center group key", *lines])
    files = {"f": f"town,x\n{TWO},0\n{ONE},2\n", "c": centers}
    assert summary(kswap, "assign f --centers c", **files)["cost"] == cost


def rezipped(book, change):
    with zipfile.ZipFile(io.BytesIO(book)) as source:
        parts = {name: source.read(name) for name in source.namelist()}
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, xml in change(parts).items():
            archive.writestr(name, xml)
    return file.getvalue()


def with_shared_strings(texts):
    """A workbook that keeps the text of its column `v` apart, as Excel does."""

    def share(parts):
        items = "".join(f"<si><t>{text}</t></si>" for text in texts)
        space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
        parts["xl/sharedStrings.xml"] = f'<sst xmlns="{space}">{items}</sst>'.encode()
        kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
        entry = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}"/></Types>'
        types = parts["[Content_Types].xml"].replace(b"</Types>", entry.encode())
        return parts | {"[Content_Types].xml": types}

    book = workbook(sheet=[["x", "v"], *([at, at] for at in range(len(texts)))])
    return rezipped(edited(book, rb'(r="B\d+") t="n"', rb'\1 t="s"'), share)


ESCAPES = {
    "_x005F_x0041_": "_x0041_",
    "_x005F_x0041_x005F_x004a_": "_x0041_x004a_",
    "x005F_ _x41_": "x005F_ _x41_",
    "a_x0007_": "a\a",
    "_x005F_x0041_x000B_": "_x0041\v",
}


def test_the_escapes_of_a_workbook(kswap):
    read = ESCAPES | {"_x0041__x000D_": "A\r", "_xD83D__xde00_": "😀"}
    inline = workbook(sheet=[["x", "v"], *enumerate(read)])
    for book in inline, with_shared_strings(read):
        assert passed(kswap, book, "jsonl") == list(read.values())
    assert passed(kswap, with_shared_strings(ESCAPES), "xlsx") == list(ESCAPES)
    long = "_x0041_" * 4000
    kswap("cluster f -k 1 -o o.xlsx", f=f"x,_x0042_\n1,{long}\n")
    assert openpyxl.open("o.xlsx").active["B1"].value == "_x005F_x0042_"
    kswap("cluster o.xlsx -k 1 -o o.csv")
    assert [row[1] for row in rows("o.csv")] == ["_x0042_", long]


def test_centers_in_a_workbook_that_was_written_without_escapes(kswap):
    centers = workbook(kswap=[["cluster", "unit_x0020_price"], [0, 1.5]])
    assert (
        summary(kswap, "assign f --centers c", f="unit_x0020_price\n3.5\n", c=centers)["cost"] == 4
    )


def test_a_strict_workbook(kswap):
    def strict(xml):
        for part in b"spreadsheetml", b"officeDocument", b"drawingml":
            old = b"http://schemas.openxmlformats.org/%s/2006/" % part
            xml = xml.replace(old, b"http://purl.oclc.org/ooxml/%s/" % part)
        return xml.replace(b"<workbook ", b'<workbook conformance="strict" ')

    book = edited(with_shared_strings("ab"), rb't="s"><v>1<', rb't="d"><v>2024-01-02T03:04:05<')
    book = rezipped(book, lambda parts: {name: strict(xml) for name, xml in parts.items()})
    assert passed(kswap, book, "csv") == ["a", "2024-01-02 03:04:05"]
    other = rezipped(book, lambda parts: {"content.xml": b""})
    assert "ODS, xlsb or another zip file" in error(kswap, "cluster f -k 1", f=other)


@pytest.mark.parametrize("flag", ["--sheet", "--layer", "--sites-sheet", "--sites-layer"])
def test_an_error_names_the_flag_that_was_given(flag, kswap):
    found = error(kswap, f"locate f --sites f -k 1 {flag} a", f="x\n1\n")
    assert found.endswith(f"has no {flag}\n")
    assert flag in error(kswap, f"locate f -k 1 {flag} a")


def test_dates_as_the_numbers_of_a_spreadsheet(kswap):
    table = "order_date,Timestamp,sales_to_date,x\n45306,45306.25,45306,0\n44190,44190.5,44190,2\n"
    assert summary(kswap, "cluster f -k 1", f=table)["columns"] == ["sales_to_date", "x"]
    found = summary(kswap, "cluster f -k 1 --columns order_date,x --centers c.csv")
    assert summary(kswap, "assign f --centers c.csv")["cost"] == found["cost"] == 2 * 558**2 + 2


def test_sites_that_were_saved_as_text_in_parquet(kswap):
    centers = parquet({"cluster": [0], "name": ["A"], "x": ["0.5"], "y": ["0"]})
    assert summary(kswap, "assign f --centers c", f="x,y\n3.5,4\n", c=centers)["cost"] == 25
