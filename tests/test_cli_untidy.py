"""`--ignore-missing`, `--outliers`, `--fixed` and a size for each cluster, at the command line."""

import pandas as pd
import pytest

import test_cli
from test_cli import summary
from test_cli_columns import error

kswap = test_cli.kswap

ROWS = "g,x,y\na,0,1\na,2,\na,NA,3\na,50,50\na,52,50\na,900,-900\na,,\n"
BOTH = ROWS + "b,0,0\nb,9,0\nb,100,100\nb,,120\nb,-500,0\n"


def labels(name):
    return pd.read_csv(name).cluster.fillna(-1).tolist()


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "jsonl", "parquet"])
@pytest.mark.parametrize("flags", ["", "--standardize", "--by g", "--power 1"])
def test_assign_repeats_the_fit(suffix, flags, kswap):
    line = f"cluster f -k 2 --ignore-missing --outliers 1 {flags} -o a.csv --centers c.{suffix}"
    fit = summary(kswap, line, f=BOTH if "by" in flags else ROWS)
    power = flags if "power" in flags else ""
    again = summary(kswap, f"assign f --centers c.{suffix} {power} -o b.csv")
    assert labels("a.csv") == labels("b.csv")
    assert labels("a.csv")[5:7] == [-1, -1]
    assert again["cost"] == pytest.approx(fit["cost"])
    assert again["outliers"] == fit["outliers"] == (2 if "by" in flags else 1)


def test_missing_still_leaves_rows_out(kswap):
    assert summary(kswap, "cluster f -k 2 --ignore-missing --outliers 1", f=ROWS)["cost"] == 6
    fit = summary(kswap, "cluster f -k 2 --missing --outliers 1 --centers c.csv")
    assert (fit["cost"], fit["left_out"], fit["outliers"]) == (2, 3, 1)
    assert summary(kswap, "assign f --centers c.csv --missing")["cost"] == 2


@pytest.mark.parametrize("command", ["cluster f -k 2", "locate f -k 2", "assign f --centers c"])
def test_the_two_names_of_drop_missing(command, kswap):
    found = summary(kswap, f"{command} --drop-missing", f=ROWS, c="x,y\n0,0\n")
    assert found["left_out"] == 3
    assert found == summary(kswap, f"{command} --missing")


@pytest.mark.parametrize("flags", ["", "--standardize"])
def test_an_empty_point_is_missing(flags, kswap):
    rows = "g,t\nPOINT EMPTY,1\nPOINT (0 0),\nPOINT (2 0),3\nPOINT (50 9),40\n,\n"
    same = "x,y,t\n,,1\n0,0,\n2,0,3\n50,9,40\nNA,,\n"
    line = f"-k 2 --ignore-missing {flags}"
    fit = summary(kswap, f"cluster f {line} --columns g,t -o a.csv --centers c.csv", f=rows)
    assert fit["cost"] == pytest.approx(summary(kswap, f"cluster s {line}", s=same)["cost"])
    assert flags or fit["cost"] == pytest.approx(4)
    assert summary(kswap, "assign f --centers c.csv -o b.csv")["cost"] == pytest.approx(fit["cost"])
    assert labels("a.csv") == labels("b.csv")
    assert "not a point" in error(
        kswap, f"cluster f {line} --columns g", f=rows + '"LINESTRING (0 0, 1 1)",1\n'
    )


def test_errors_name_the_right_file_and_leave_keys_alone(kswap):
    files = {"f": "g,x,y\nsize_min,1,2\nsize_min,0,0\n", "old": "x,y\n1,1\n0,0\n"}
    found = error(kswap, "cluster f -k 1 --metric cosine --by g", **files)
    assert "group 'size_min': f is all zero in row 3" in found
    found = error(kswap, "cluster f -k 2 --metric cosine --fixed old", f="x,y\n1,2\n3,1\n4,4\n")
    assert "old is all zero in row 3" in found


@pytest.mark.parametrize("flags", ["", "--standardize"])
def test_fixed_centers_and_sizes(flags, kswap):
    files = {"f": "x,y\n0,0\n1,0\n2,0\n9,5\n", "old": "name,y,x\nDepot,4,8\n"}
    line = f"cluster f -k 2 --fixed old --size-max 2,3 --size-min 2,0 --centers c.csv {flags}"
    assert summary(kswap, line, **files)["loads"] == [2, 2]
    assert pd.read_csv("c.csv")[["x", "y"]].values.ravel() == pytest.approx([8, 4, 0.5, 0])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--ignore-missing --missing", "choose one"),
        ("--ignore-missing --gap 0.1", "gap is not available with --ignore-missing"),
        ("--ignore-missing --columns g,x", "row 2, column 'g': 'a' is not a number"),
        ("--ignore-missing --columns x,z", "no value in column 'z'"),
        ("--missing --outliers 1 --centers c.npy", "--outliers is saved with the centers"),
        ("--missing --fixed old", "old has no column 'y'"),
        ("--missing --size-max 1,2,3", "each of 3 clusters, but k is 2"),
    ],
)
def test_refusals(flags, message, kswap):
    rows = ROWS.replace("\n", ",\n").replace("y,", "y,z")
    assert message in error(kswap, f"cluster f -k 2 {flags}", f=rows, old="x,w\n1,2\n")


def test_pictures_show_rows_that_are_left_out(kswap):
    assert kswap("cluster f -k 2 --ignore-missing --outliers 1 --plot p.png", f=ROWS)[0] == 0
