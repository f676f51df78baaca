"""The command line, on clean files and on files as people save them."""

import csv
import gzip
import io
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from kswap.cli import main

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


def parquet(text):
    return pd.read_csv(io.StringIO(text), dtype={"id": str}).to_parquet()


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
        ("cluster f -k 2 --metric cosine", TOWNS, "use kswap locate"),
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
    assert b"cost:     2\n" in done.stderr
    assert b"[" not in done.stderr
