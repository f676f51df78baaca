"""A column of embeddings at the command line."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import test_cli
from test_cli import rows, summary
from test_cli_columns import FORMATS, error

kswap = test_cli.kswap

VECTORS = [[1, 0, 0], [3, 0, 0], [0, 50, 0], [0, 50, 4]]


def lines(*vectors):
    return "\n".join(json.dumps({"year": 2000 + n, "embedding": v}) for n, v in enumerate(vectors))


@pytest.mark.parametrize(
    "kind",
    [
        pa.list_(pa.float64()),
        pa.large_list(pa.float32()),
        pa.list_(pa.float32(), 3),
        pa.list_(pa.int8(), 3),
    ],
    ids=str,
)
def test_the_only_embedding_is_the_coordinates(kind, kswap):
    columns = {"year": [1, 2, 3, 4], "v": pa.array(VECTORS, kind), "tags": [[1], [], [2, 3], None]}
    pq.write_table(pa.table(columns), "f", row_group_size=3)
    status, out, err = kswap("cluster f -k 2 --json --centers c.parquet")
    assert (status, json.loads(out)["columns"], json.loads(out)["cost"]) == (0, ["v"], 10)
    assert "the coordinates are v, not year" in err
    assert sorted(pq.read_table("c.parquet")["v"].to_pylist()) == [[0, 50, 2], [2, 0, 0]]
    assert summary(kswap, "locate f --sites f -k 2")["cost"] == 6
    assert summary(kswap, "cluster f -k 2 --columns v,year")["cost"] == 11


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("flags", ["", "--standardize", "--metric cosine"])
@pytest.mark.parametrize("command", ["cluster", "locate"])
def test_an_embedding_gives_what_its_columns_do(command, flags, suffix, kswap, random):
    X = random.normal(5, [1, 10, 100], (40, 3))
    files = {"wide": pd.DataFrame(X, columns=[*"abc"]).to_csv(), "f": lines(*X.tolist())}
    cost = summary(kswap, f"{command} wide -k 3 {flags}", **files)["cost"]
    found = summary(kswap, f"{command} f -k 3 {flags} -o fit.csv --centers c.{suffix}")
    again = summary(kswap, f"assign f --centers c.{suffix} -o new.csv")
    assert [found["cost"], again["cost"]] == pytest.approx([cost, cost])
    assert rows("new.csv") == rows("fit.csv")


def test_centers_in_npy_and_embeddings_in_text(kswap):
    summary(kswap, "cluster f -k 2 --centers c.npy -o out.csv", f=lines(*VECTORS))
    assert sorted(np.load("c.npy")[:, 1:].tolist()) == [[0, 50, 2], [2, 0, 0]]
    assert summary(kswap, "assign f --centers c.npy")["cost"] == 10
    assert summary(kswap, "cluster out.csv -k 2")["cost"] == 10
    assert "has 3 coordinates" in error(kswap, "assign g --centers c.npy", g=lines([1, 2]))


@pytest.mark.parametrize("gap", [None, [], [1, None, 3]])
@pytest.mark.parametrize("command", ["cluster", "locate"])
def test_a_row_without_an_embedding(command, gap, kswap):
    table = "\n" + lines(VECTORS[0], gap, *VECTORS[1:])
    assert "f, row 3, column 'embedding'" in error(kswap, f"{command} f -k 2", f=table)
    found = summary(kswap, f"{command} f -k 2 --missing -o out.csv")
    assert (found["cost"], found["left_out"]) == ({"cluster": 10, "locate": 6}[command], 1)
    assert [row[0] for row in rows("out.csv") if row[-1] == ""] == ["2001"]


def test_errors_name_the_row_of_the_file(kswap):
    table = lines(None, [1, 2], *VECTORS)
    message = "row 2, column 'embedding': 2 numbers, but other rows have 3"
    assert message in error(kswap, "cluster f -k 1 --missing", f=table)
    table = lines(None, *VECTORS, [0, 0, 0])
    assert "zero in row 6" in error(kswap, "cluster f -k 1 --missing --metric cosine", f=table)


def test_a_new_row_of_zeros_has_no_cosine_label(kswap):
    kswap("cluster f -k 1 --metric cosine --centers c.csv", f=lines(VECTORS[0]))
    new = lines([0, 0, 0], VECTORS[2])
    _, out, err = kswap("assign new --centers c.csv -o out.csv --json", new=new)
    assert (json.loads(out)["cost"], [row[-1] for row in rows("out.csv")[1:]]) == (1, ["", "0"])
    assert "new has 1 row without a position" in err


def test_plain_degrees_go_before_an_embedding(kswap):
    _, out, err = kswap("locate f -k 1", f='{"lat": 0, "lon": 0, "vector": [0.5, 1]}\n')
    assert "columns:  lat, lon\n" in out
    assert "the coordinates are lat, lon, not vector" in err


def test_other_lists_are_passed_over(kswap):
    table = '{"x": 0, "y": 0, "seen": [0.5, 1]}\n{"x": 3, "y": 4, "seen": [2, 1]}\n'
    assert summary(kswap, "locate f -k 1", f=table)["cost"] == 5
    table = '{"a": 0, "tags": [1, 2], "r": [null, 0.5]}\n{"a": 3, "tags": [3, 4], "r": [1.5, 2]}\n'
    assert summary(kswap, "locate f -k 1", f=table)["cost"] == 3
