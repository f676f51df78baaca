"""`--init`, `--min-gain` and `--distances`."""

import os

import numpy as np
import pandas as pd
import pytest

import test_cli
from test_cli import summary

kswap = test_cli.kswap

ROWS = "name,g,x,y\np,a,0,0\nq,a,0,2\nr,b,0,4\ns,a,100,0\nt,b,100,6\nu,b,110,0\n"
PAIRS = "client,site,length\na,N,1\nb,N,2\na,S,2\nb,S,1.001\n"


def column(name, which="cluster"):
    read = pd.read_csv if name.endswith("csv") else pd.read_parquet
    return read(name)[which].fillna(-1).tolist()


@pytest.mark.parametrize("flags", ["", "--standardize", "--min-gain 0.5"])
def test_a_refit_keeps_the_numbers_and_may_replace_its_start(flags, kswap):
    line = f"cluster f -k 2 --init c.csv --centers c.csv -o o.csv {flags}"
    summary(kswap, line, f=ROWS, **{"c.csv": "cluster,y,x\n1,0,0\n0,0,90\n"})
    assert column("o.csv") == [1, 1, 1, 0, 0, 0]
    assert column("c.csv", "x") == pytest.approx([310 / 3, 0])
    assert summary(kswap, line.replace("-k 2", "-k 3"))["k"] == 3
    assert column("o.csv")[:3] == [1, 1, 1]


def test_groups_start_from_their_own_centers(kswap):
    summary(kswap, "cluster f -k 2 --by g --centers c.csv", f=ROWS)
    saved = pd.read_csv("c.csv").query("g == 'b'")
    saved.assign(cluster=1 - saved.cluster).to_csv("c.csv", index=False)
    summary(kswap, "cluster f -k 2 --by g --init c.csv --distances -o o.csv")
    assert column("o.csv") == [0, 0, 1, 1, 0, 0]
    assert column("o.csv", "distance") == pytest.approx([1, 1, 0, 0, 34**0.5, 34**0.5])


@pytest.mark.parametrize("source", ["f.parquet", "parts"])
@pytest.mark.parametrize("target", ["o.csv", "o.parquet"])
def test_distances_from_cluster_and_assign(source, target, kswap):
    os.mkdir("parts")
    frame = pd.DataFrame({"x": [0, 2, np.nan, 50, 56]})
    for name in ("f.parquet", "parts/0.parquet"):
        frame.to_parquet(name)
    for line in ("cluster {} -k 2 --init s --centers c.csv", "assign {} --centers c.csv"):
        summary(kswap, f"{line.format(source)} --missing --distances -o {target}", s="x\n60\n0\n")
        assert column(target) == [1, 1, -1, 0, 0]
        assert column(target, "distance") == [1, 1, -1, 3, 3]


def test_sites_start_from_saved_ones(kswap):
    summary(kswap, "locate f -k 2 --centers c.csv --distances -o o.csv", f=ROWS)
    assert column("o.csv", "distance") == [2, 0, 2, 0, 6, 10]
    assert summary(kswap, "locate f -k 2 --init c.csv --min-gain 0.1")["sites"] == ["q", "s"]
    assert summary(kswap, "locate f -k 2 --init c.csv --worst")["cost"] == 10


def test_sites_of_a_network_go_by_id(kswap):
    summary(
        kswap, "locate --pairs p -k 1 --fixed S --centers c.csv", p=PAIRS.replace("1.001", "1.0001")
    )
    assert summary(kswap, "locate --pairs p -k 1 --init c.csv")["sites"] == ["S"]
    assert summary(kswap, "locate --pairs p -k 1 --init c.csv --min-gain 0")["sites"] == ["N"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("cluster f -k 2 --min-gain 0.1", "--min-gain needs --init"),
        ("cluster f -k 2 --init c.csv --min-gain 2", "--min-gain is a share"),
        ("cluster f -k 2 --init c.csv --min-gain 0.1 --gap 0", "--min-gain does not go with --gap"),
        ("cluster f -k 2-3 --init c.csv", "--init needs a single k"),
        ("cluster f -k 2 --init c.csv -o c.csv", "c.csv"),
        ("cluster f -k 2 --distances", "--distances needs -o"),
        (
            "locate f -k 2 --worst --init c.csv --min-gain 0.1",
            "--min-gain does not go with --worst",
        ),
    ],
)
def test_flags_that_do_not_go_together(line, message, kswap):
    status, _, errors = kswap(line, f=ROWS, **{"c.csv": "x,y\n0,0\n"})
    assert (status, message in errors) == (1, True), errors
