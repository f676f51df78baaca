"""The command line, on clean files and on files as people save them."""

import csv
import gzip
import io
import json
import os
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from kswap.cli import main
from kswap.cli.table._column import folded

TOWNS = """id,name,x,y,people
007,Zürich,0.5,1.25,1200
008,"Bern, BE",1.5,1.25,1200
009,=1+1,20.5,-3.5,10
010,-Genève,22.5,-3.5,30
"""
SEMICOLONS = TOWNS.replace(",", ";").replace("; BE", ", BE").replace(".", ",")
#: Two pairs: 2 · 1200 · 0.5², and 10 · 1.5² + 30 · 0.5².
COST = 630
SITES = "id,Latitude,Longitude,rent,built\nA,0,0,1,no\nB,0,10,1000,no\nC,0,11,1,no\nD,50,50,7,yes\n"
CLIENTS = "lon,lat\n0,0\n1,0\n10,0\n"


@pytest.fixture
def kswap(tmp_path, capsys, monkeypatch):
    """Writes the given files, runs the command, and returns its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(command, **files):
        for name, content in files.items():
            (tmp_path / name).write_bytes(
                content if isinstance(content, bytes) else content.encode()
            )
        try:
            status = main(command.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def rows(path, **dialect):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, **dialect))


def test_summary_rows_and_centers(kswap):
    status, out, err = kswap("cluster f -k 2 --weights people -o out.csv --centers c.tsv", f=TOWNS)
    assert (status, err) == (0, "")
    assert "columns:  x, y\n" in out
    assert "not used: id, name\n" in out
    written, centers = rows("out.csv"), rows("c.tsv", delimiter="\t")
    assert [row[:2] for row in written] == [
        ["id", "name"],
        ["007", "Zürich"],
        ["008", "Bern, BE"],
        ["009", "'=1+1"],
        ["010", "'-Genève"],
    ]
    assert (written[0][-1], written[3][3], centers[0]) == ("cluster", "-3.5", ["cluster", "x", "y"])
    assert centers[1 + int(written[4][-1])][1:] == ["22.0", "-3.5"]


def test_json(kswap):
    found = json.loads(kswap("cluster f -k 2 --weights people --gap 0.01 --json", f=TOWNS)[1])
    assert (found["cost"], found["k"], found["columns"]) == (COST, 2, ["x", "y"])
    assert found["stop_reason"] in ("gap", "optimal")
    assert found["lower_bound"] * (1 + found["gap"]) == pytest.approx(COST)


def frame(text):
    return pd.read_csv(io.StringIO(text), dtype={"id": str})


def parquet(text):
    return frame(text).to_parquet()


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, lines in sheets.items():
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line)
    book.save(file)
    return file.getvalue()


SAVED = {
    "bom": TOWNS.encode("utf-8-sig"),
    "utf-16": TOWNS.encode("utf-16"),
    "utf-16 unmarked": TOWNS.encode("utf-16-le"),
    "cp1252": TOWNS.encode("cp1252"),
    "crlf": TOWNS.replace("\n", "\r\n"),
    "cr": TOWNS.replace("\n", "\r"),
    "semicolons": SEMICOLONS,
    "thousands": SEMICOLONS.replace("1200", "1.200"),
    "hint": "sep=;\n" + SEMICOLONS,
    "tabs": TOWNS.replace(",", "\t").replace("\t BE", ", BE"),
    "title": "Towns of 2024\n\n" + TOWNS,
    "padded title": "Towns;;;;\nExported;today;;;\n;;;;\n" + SEMICOLONS,
    "empty rows": TOWNS.replace("\n", "\n\n,,,,\n"),
    "empty columns": TOWNS.replace("\n", ",,\n"),
    "case": TOWNS.replace("id,name,x,y,people", "ID,Name, X ,Y,PEOPLE"),
    "gzip": gzip.compress(TOWNS.encode(), mtime=0),
    "parquet": parquet(TOWNS),
    "json lines": frame(TOWNS).to_json(orient="records", lines=True),
    "workbook": workbook(
        Towns=[["Towns of 2024"], [], *frame(TOWNS).T.reset_index().T.values.tolist()]
    ),
    "trailing commas": TOWNS.replace("0\n", "0,\n"),
    "padded quotes": TOWNS.replace(',"', ', "'),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them(content, kswap):
    status, out, _ = kswap("cluster f -k 2 --weights people --json -o out.parquet", f=content)
    assert (status, json.loads(out)["cost"]) == (0, COST)
    assert pd.read_parquet("out.parquet").iloc[0, :2].tolist() == ["007", "Zürich"]


@pytest.mark.parametrize(
    "content",
    [
        "0.5,1\n1.5,1\n",
        " 0.5  1\n 1.5  1\n",
        "Title\n0,5;1\n1,5;1\n",
        "0.5\n1.5\n",
        "x\n0.5\n1.5\n",
    ],
)
def test_small_files_with_and_without_a_header(content, kswap):
    found = json.loads(kswap("cluster f -k 1 --json", f=content)[1])
    assert (found["rows"], found["cost"]) == (2, 0.5)


def test_npy(kswap):
    np.save("f.npy", np.array([[0, 1], [2, 1]], ">f4"))
    assert kswap("cluster f.npy -k 1 -o out.npy")[0] == 0
    assert np.load("out.npy").tolist() == [[0, 1, 0], [2, 1, 0]]


def test_output_keeps_the_dialect(kswap):
    kswap("cluster f -k 1 --columns y --centers c.csv", f=SEMICOLONS)
    assert rows("c.csv", delimiter=";") == [["cluster", "y"], ["0", "-1,125"]]


@pytest.mark.parametrize(
    ("flags", "sites"),
    [
        ("-k 2", "AB"),
        ("-k 2 --opening-costs rent", "AC"),
        ("--opening-costs 5000", "A"),
        ("-k 2 --fixed built", "AD"),
        ("--max-open 2 --fixed C", "AC"),
    ],
)
def test_locate(flags, sites, kswap):
    found = json.loads(
        kswap(f"locate f --sites s --json --gap 0 --centers c.csv {flags}", f=CLIENTS, s=SITES)[1]
    )
    assert (found["sites"], found["metric"], found["stop_reason"]) == (
        list(sites),
        "haversine",
        "optimal",
    )
    assert [row[1] for row in rows("c.csv")[1:]] == list(sites)


@pytest.mark.parametrize(
    ("command", "content", "message"),
    [
        (
            "cluster f -k 2",
            TOWNS.replace("20.5", "2o.5"),
            "f, row 4, column 'x': '2o.5' is not a number",
        ),
        ("cluster f -k 2", TOWNS.replace("20.5", ""), "row 4, column 'x': the cell is empty"),
        ("cluster f -k 2", TOWNS.replace("20.5", "nan"), "row 4, column 'x'"),
        ("cluster f -k 2", parquet(TOWNS.replace("20.5", "")), "row 3, column 'x'"),
        ("cluster f -k 1", "1.5,oops\n2,3\n4,5\n", "row 1, column '2'"),
        ("cluster f -k 1", "x,price\n1,$5\n2,$6\n", "row 2, column 'price'"),
        ("cluster f -k 2", TOWNS.replace("20.5", "20,5"), "row 4: 6 cells, but there are 5"),
        ("cluster f -k 2", TOWNS.replace('BE"', "BE"), "row 3: a quote"),
        (
            "cluster f -k 2",
            TOWNS + "Total,,45,-4.5,2440\n",
            "row 6, column 'id': this looks like a row of totals",
        ),
        (
            "cluster f -k 1",
            "x;y\n1,234;5\n2,500;6\n",
            "row 2, column 'x': '1,234' could be 1234 or 1.234",
        ),
        ("cluster f -k 1", "x\n1,5\n2,25\n", "pass --decimal , or --no-header"),
        ("cluster f -k 1", "0,1\n0.5,2.5\n1.5,2.5\n", "pass --header or --no-header"),
        (
            "cluster f -k 2",
            TOWNS.replace("Zürich", "Москва").replace("è", "e").encode("cp1251"),
            "row 2, column 'name': not valid utf-8; pass --encoding",
        ),
        ("cluster f -k 2", b"PK\x03\x04", "workbook"),
        ("cluster f -k 2", b"\x93NUMPY\x01", "cannot be read"),
        ("cluster f -k 2", "", "no rows"),
        ("cluster f -k 2", "x,y\n", "no rows"),
        ("cluster missing -k 2", "", "missing: No such file"),
        ("cluster f -k 9", TOWNS, "k must be between 1 and the 4 rows"),
        ("cluster f", TOWNS, "required: -k"),
        ("cluster f -k 2 --columns x,z", TOWNS, "no column 'z'; it has id, name"),
        ("cluster f -k 2 --weights y", TOWNS, "row 4, column 'y': must not be negative"),
        ("cluster f -k 2 --threads 0", TOWNS, "--threads must"),
        ("cluster f -k 2 --metric manhattan", TOWNS, "use kswap locate"),
        ("cluster f -k 1", 'x,note\n1,"open\n2,b\n3,c\n', "row 2: a quote"),
        ("cluster f -k 1", 'x,note\n1,"two\nlines"\n\n,\n2,b\noops,c\n', "row 7, column 'x'"),
        ("cluster f -k 1", "0,1,2\n5,3,9\n4,4,7\n", "pass --header or --no-header"),
        ("cluster f -k 1", "name,2019,2020\na,3,9\nb,4,7\n", "2019, 2020 could be names"),
        ("cluster f -k 1", "name,2010,2020\na,3.5,9\nb,4,7\n", "2010, 2020 could be names"),
        ("cluster f -k 1", '{"x": 1}\n{"x": "a"}\n', "in row 2"),
        ("cluster f -k 1", '[{"x": 1}]', "JSON array"),
        ("cluster f -k 1 --sheet a", TOWNS, "not a workbook"),
        ("cluster f -k 1 -o out.xlsx", "x,note\n1,a\n2,\x07\n", "row 3, column 'note'"),
        ("cluster f -k 1 --metric cosine", "x,y\n1,2\n0,0\n", "f is all zero in row 3"),
        ("cluster f -k 1 --metric cosine --standardize", TOWNS, "--standardize"),
        ("cluster f -k 1 --standardize --centers c.npy", TOWNS, "NPY cannot hold"),
        ("cluster f -k 2 --size-max 1", TOWNS, "--size-max 1 cannot hold"),
        ("cluster f -k 2 --size-max 99 --weights people", TOWNS, "row 2 has weight 1200"),
        ("cluster f -k 1-3 -o out.csv", TOWNS, "-o needs a single k"),
        ("cluster f -k 3-1", TOWNS, "not a number, a range"),
        ("cluster f -k 1-99999999999999999999", TOWNS, "not a number, a range"),
        ("cluster f -k 1 --plot p.csv", TOWNS, "--plot writes"),
        ("cluster f -k 1 --missing", "x,y\n1,\n,2\n", "every row"),
        ("locate -k 1", TOWNS, "give FILE, --pairs or --edges"),
        ("locate f -k 1 --directed", TOWNS, "--directed needs --edges"),
        ("locate --pairs f -k 1 --metric cosine", TOWNS, "--metric needs coordinates"),
        ("locate --pairs f -k 1", "a,b\nx,1\n", "three columns"),
        ("locate --pairs f -k 1", "a,b,t\nx,P,1\n,P,2\n", "row 3, column 'a': the cell is empty"),
        ("locate --pairs f -k 1", "a,b,t\nx,P,1\ny,Q,2\n", "client '"),
        ("locate --pairs f -k 1 --weights w", "a,b,t,w\nx,P,1,1\nx,Q,2,3\n", "row 3, column 'w'"),
        ("locate f -k 4 --capacities 99 --demands people", TOWNS, "f, row 2 cannot reach"),
        ("cluster f -k 2 -o f", TOWNS, "already an input"),
        ("cluster f -k 2 -o no/out.csv", TOWNS, "folder is missing"),
        ("locate f", TOWNS, "give -k, --max-open or --opening-costs"),
        ("locate f -k 1", "Title\nlat,lon\n0,0\n95,0\n", "f has latitude 95 in row 4"),
        ("locate f -k 2 --fixed 7", TOWNS, "0 sites called '7'"),
    ],
)
def test_an_error_is_one_line_that_names_the_cause(command, content, message, kswap):
    status, out, err = kswap(command, f=content)
    assert status != 0
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


@pytest.mark.parametrize(
    ("flag", "content", "cost"),
    [
        ("--decimal ,", "x\n1,5\n2,5\n", 0.5),
        ("--header", "0,1\n0.5,2.5\n1.5,2.5\n", 0.5),
        ("--encoding cp1251", "я,x\nж,1\nю,3\n".encode("cp1251"), 2),
    ],
)
def test_a_flag_settles_a_doubt(flag, content, cost, kswap):
    assert json.loads(kswap(f"cluster f -k 1 --json {flag}", f=content)[1])["cost"] == cost


def test_a_failed_write_leaves_everything_as_it_was(kswap):
    # The rows are written first; the centers then fail, since text does not fit in NPY.
    status, _, _ = kswap("locate f -k 2 -o old --centers c.npy", f=TOWNS, old="precious")
    assert status == 1
    assert sorted(os.listdir()) == ["f", "old"]
    assert rows("old") == [["precious"]]


def test_a_pipeline():
    command = [sys.executable, "-m", "kswap", "cluster", "-", "-k", "1", "-o", "-"]
    done = subprocess.run(command, input=b"cluster,x\n5,1\n5,3\n", capture_output=True, check=True)
    assert done.stdout.split() == [b"cluster,x,cluster_2", b"5,1,0", b"5,3,0"]
    assert b"cost:     2" in done.stderr.splitlines()
    assert b"[" not in done.stderr


def summary(kswap, command, **files):
    status, out, err = kswap(f"{command} --json", **files)
    assert status == 0, err
    return json.loads(out)


def test_the_keys_of_the_first_release(kswap):
    keys = ["cost", "k", "lower_bound", "gap", "stop_reason", "rows", "columns", "weights"]
    assert list(summary(kswap, "cluster f -k 2", f=TOWNS)) == keys
    assert list(summary(kswap, "locate f -k 2")) == [*keys, "metric", "opening_costs", "sites"]


@pytest.mark.parametrize("mark", ";|")
def test_the_header_decides_the_delimiter(mark, kswap):
    lines = "".join(f"n{row},0.5,{row}.5,1{mark}10{mark}4\n" for row in range(20))
    found = summary(kswap, "cluster f -k 1", f="name,x,y,routes\n" + lines)
    assert (found["columns"], found["cost"]) == (["x", "y"], 665)


@pytest.mark.parametrize("content", ["1,2\n3,4\n5,6\n", "0,1\n5,9\n7,2\n", "2019\n2003\n1990\n"])
def test_rows_like_the_others_stay_data(content, kswap):
    assert summary(kswap, "cluster f -k 1", f=content)["rows"] == 3


def test_cells_come_back_as_typed(kswap):
    cells = [" a ", "  b", 'say, "hi"', "two\nlines", '5" nail', "1.50", "-1e3", "NA", ""]
    text = io.StringIO()
    csv.writer(text).writerows(
        [["x", "note", "last"], *([n, cell, "z"] for n, cell in enumerate(cells))]
    )
    kswap("cluster f -k 1 -o out.csv", f=text.getvalue() + '9, "c, d", e\n10,short\n')
    assert [row[1:3] for row in rows("out.csv")[1:]] == [
        *([cell, "z"] for cell in cells),
        ["c, d", " e"],
        ["short", ""],
    ]


def test_a_file_of_many_blocks(kswap, random):
    X = random.normal(size=(70_000, 2)).round(12)
    lines = [f'{x},{y},"row\n{n}"' for n, (x, y) in enumerate(X)]
    lines[60_000] += ","
    found = summary(kswap, "cluster f -k 1 -o out.csv", f="\n".join(["x,y,note", *lines]))
    assert found["cost"] == pytest.approx(X.var(axis=0).sum() * len(X))
    assert pd.read_csv("out.csv").note.tolist() == [f"row\n{n}" for n in range(len(X))]
    assert (
        "row 140002, column 'x'"
        in kswap("cluster f -k 1", f="\n".join(["x,y,note", *lines, "?,1,a"]))[2]
    )


def test_parquet_of_every_kind(kswap):
    pytest.importorskip("pyarrow", "21")
    pd.DataFrame({"x": [0.0, 2]}, index=pd.Index([5, 90], name="store")).to_parquet("a")
    assert summary(kswap, "locate a -k 2")["sites"] == ["5", "90"]
    assert summary(kswap, "cluster a -k 1")["columns"] == ["x"]
    times = pa.array([1, 10**9], pa.timestamp("ns"))
    pq.write_table(
        pa.table({"name": pa.array(["a", None], pa.string_view()), "at": times, "x": [0, 2.0]}), "b"
    )
    for suffix in ("csv", "jsonl", "xlsx", "parquet"):
        assert summary(kswap, f"locate b -k 2 --centers c.{suffix}")["sites"] == ["a", ""]
    assert [row[:4] for row in rows("c.csv")[1:]] == [
        ["0", "a", "1970-01-01 00:00:00.000000001", "0.0"],
        ["1", "", "1970-01-01 00:00:01", "2.0"],
    ]
    np.save("c.npy", np.array([("é", 1), ("b", 3)], [("name", ">U2"), ("x", ">f8")]))
    kswap("cluster c.npy -k 1 -o out.parquet")
    assert pd.read_parquet("out.parquet").values.tolist() == [["é", 1, 0], ["b", 3, 0]]


@pytest.mark.parametrize("content", [TOWNS, SEMICOLONS])
def test_typed_formats_get_numbers_and_keep_text(content, kswap):
    for suffix in ("parquet", "jsonl", "xlsx"):
        kswap(f"cluster f -k 1 -o out.{suffix}", f=content)
    expected = ["009", "=1+1", 20.5, -3.5, 10, 0]
    assert list(pq.read_table("out.parquet").to_pylist()[2].values()) == expected
    assert str(pq.read_schema("out.parquet").field("people").type) == "int64"
    with open("out.jsonl", encoding="utf-8") as file:
        assert list(json.loads(file.readlines()[2]).values()) == expected
    cells = openpyxl.load_workbook("out.xlsx").active[4]
    assert ([cell.value for cell in cells], cells[1].data_type) == (expected, "s")


def test_sheets(kswap):
    book = workbook(Notes=[["nothing"]], Data=[[None, "x"], [None, 1], [None, "oops"], [None, 3]])
    assert "row 3, column 'x'" in kswap("cluster f -k 1 --sheet data", f=book)[2]
    assert "only Notes, Data" in kswap("cluster f -k 1 --sheet 3")[2]


def test_a_workbook_that_unpacks_too_far(kswap):
    with zipfile.ZipFile("f", "w") as archive:
        archive.writestr("xl/workbook.xml", "x")
        archive.filelist[0].file_size = 2**30
    assert "the limit is 512 MiB" in kswap("cluster f -k 1")[2]


PAIRS = "home,depot,minutes,people\n01,P,5,1\n01,Q,1,1\n02,P,6,1\n02,Q,9,1\n03,P,1,5\n03,Q,2,5\n"
EDGES = "km,u,v\n1,a,b\n9,a,b\n2,b,c\n4,c,d\n"


@pytest.mark.parametrize(
    ("flags", "sites", "cost"),
    [
        ("--pairs p -k 1 --weights people", "P", 16),
        ("--pairs p -k 2 --capacities 5 --demands people", "PQ", 11),
        ("--pairs p --sites s --opening-costs rent", "Q", 13),
        ("c --pairs p -k 1 --weights n", "Q", 21),
        ("--edges e --length km -k 1 --fixed b", "b", 9),
        ("--edges e --from v --to u --directed -k 1", "a", 11),
    ],
)
def test_distances_by_id(flags, sites, cost, kswap):
    files = {"p": PAIRS, "e": EDGES, "s": "depot,rent\nQ,1\nP,50\n", "c": "n,home\n1,02\n12,01\n"}
    found = summary(kswap, f"locate {flags} -o out.csv --centers open.csv", **files)
    assert (found["sites"], found["cost"]) == (list(sites), cost)
    assert {row[-1] for row in rows("out.csv")[1:]} == set(sites)
    assert [row[1] for row in rows("open.csv")[1:]] == list(sites)


def test_capacities_and_sizes(kswap):
    line = "x,room\n0,2\n1,2\n2,inf\n9,2\n"
    assert summary(kswap, "cluster f -k 2 --columns x --size-max 2", f=line)["loads"] == [2, 2]
    assert summary(kswap, "locate f -k 1 --capacities room")["sites"] == ["3"]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx", "jsonl"])
@pytest.mark.parametrize(
    "fit", ["cluster --standardize", "cluster --metric cosine", "locate --standardize"]
)
def test_saved_centers_label_as_the_fit_did(fit, suffix, kswap, random):
    data = pd.DataFrame(random.normal(5, [1, 1000], (60, 2)), columns=["a", "b"])
    files = {"f": data.to_csv(index=False), "new": data[["b", "a"]].assign(z=1).to_csv(index=False)}
    found = summary(kswap, f"{fit} f -k 4 -o fit.csv --centers c.{suffix}", **files)
    summary(kswap, f"assign new --centers c.{suffix} -o again.csv")
    labels = pd.read_csv("fit.csv").cluster
    assert labels.equals(pd.read_csv("again.csv").cluster)
    if (fit, suffix) == ("cluster --standardize", "csv"):
        means = data.groupby(labels).mean()
        assert pd.read_csv("c.csv")[["a", "b"]].values == pytest.approx(means.values)
        assert found["cost"] == pytest.approx(
            (((data - means.values[labels]) / data.std(ddof=0)) ** 2).values.sum()
        )


def test_assign_from_npy_and_from_sites(kswap):
    np.save("f.npy", [[0, 0], [1, 0], [9, 9]])
    kswap("cluster f.npy -k 2 --centers c.npy")
    assert summary(kswap, "assign f.npy --centers c.npy")["cost"] == 0.5
    cost = summary(kswap, "locate f --sites s -k 2 --centers c.csv", f=CLIENTS, s=SITES)["cost"]
    assert summary(kswap, "assign f --centers c.csv")["cost"] == cost


@pytest.mark.parametrize("command", ["cluster", "locate"])
def test_missing_rows_stay_unlabelled(command, kswap):
    found = summary(kswap, f"{command} f -k 2 --missing -o out.csv", f="x,y\n0,0\n,5\n1,NA\n9,9\n")
    assert (found["rows"], found["left_out"], found.get("sites", ["1", "4"])) == (2, 2, ["1", "4"])
    assert [row[:2] for row in rows("out.csv") if row[2] == ""] == [["", "5"], ["1", "NA"]]
    assert "'x5' is not a number" in kswap(f"{command} f -k 1 --missing", f="x\n1\nx5\n2\n")[2]


@pytest.mark.parametrize("command", ["cluster", "locate"])
def test_a_range_of_k_and_plots(command, kswap):
    found = summary(kswap, f"{command} f -k 1-3,4 --columns x --plot costs.svg", f=TOWNS)["results"]
    assert [(result["k"], result["cost"] > 0) for result in found] == [
        (k, k < 4) for k in range(1, 5)
    ]
    assert kswap(f"{command} f -k 3:4")[1].split()[-2:] == ["4", "0"]
    assert (
        kswap(f"{command} f -k 2 --standardize --plot map.png", f="$a^$,b\n1,2\n3,5\n4,4\n")[0] == 0
    )
    assert min(map(os.path.getsize, ["costs.svg", "map.png"])) > 3000


def test_typed_cells_are_written_as_python_writes_them(kswap):
    columns = {
        "x": [123456789012.0, 1e-5],
        "span": pa.array([90, 86400], pa.duration("s")),
        "time": pa.array([0, 1], pa.time64("us")),
        "stamp": pa.array([0, 1], pa.timestamp("us", "UTC")),
    }
    pq.write_table(pa.table(columns), "f")
    assert kswap("cluster f -k 1 -o o.csv")[0] == 0
    expected = [[*map(str, row.values()), "0"] for row in pa.table(columns).to_pylist()]
    assert rows("o.csv")[1:] == expected


def test_an_unused_column_with_a_doubtful_comma_stays_text(kswap):
    assert kswap("cluster f -k 1 --columns x -o o.parquet", f="x;z\n1;1,234\n2;2,500\n")[0] == 0
    assert pq.read_table("o.parquet")["z"].to_pylist() == ["1,234", "2,500"]


def test_pairs_take_the_decimal_mark_from_weights_and_refuse_an_unknown_id(kswap):
    pairs = "a;b;t;w\nA;N;4;1,5\nB;N;2;3,5\n"
    assert json.loads(kswap("locate --pairs f -k 1 --weights w --json", f=pairs)[1])["cost"] == 13
    assert "column called 'typo'" in kswap("locate --pairs f -k 1 --id typo")[2]


def test_edges_keep_accented_ids(kswap):
    out = kswap("locate --edges f -k 1 --json", f="a,b,t\nA,Zürich,1\nZu\u0308rich,B,1\n")[1]
    assert json.loads(out)["sites"] == ["Zürich"]


def test_npy_centers_are_not_matched_to_ids(kswap):
    table = "id,x,y,z\n100,0,0,1\n200,1,0,1\n300,9,9,1\n"
    assert kswap("cluster f -k 2 --columns x,y --centers c.npy", f=table)[0] == 0
    assert "2 coordinates without names" in kswap("assign f --centers c.npy")[2]
    assert json.loads(kswap("assign f --centers c.npy --columns x,y --json")[1])["cost"] == 0.5


def test_json_lines_count_empty_lines_and_keep_long_ids(kswap):
    for cell in ("null", '"a"'):
        assert "row 3" in kswap("cluster f -k 1", f=f'{{"x":1}}\n\n{{"x":{cell}}}\n')[2]
    assert kswap("cluster f -k 1 -o o.csv", f='{"x":1,"id":12345678901234567891}\n')[0] == 0
    assert rows("o.csv")[1] == ["1", "12345678901234567891", "0"]


def test_names_in_a_wide_file_are_looked_up_in_linear_time(kswap):
    width = 300
    pq.write_table(pa.table({f"c{at}": [0.5, at] for at in range(width)}), "f")
    folded.cache_clear()
    assert kswap("cluster f -k 1 --standardize --centers c.parquet")[0] == 0
    assert kswap("assign f --centers c.parquet")[0] == 0
    assert folded.cache_info().hits < 50 * width
