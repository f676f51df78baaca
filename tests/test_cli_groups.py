"""`kswap cluster --by`, and `kswap assign` with its centers."""

import numpy as np
import pandas as pd
import pytest

import kswap as library
import test_cli
from test_cli import summary
from test_cli_columns import error

kswap = test_cli.kswap

KEYS = ["=a", "1.50", "1.5", "007", "7", "NA", "", "row 999", 'x,"y"']


@pytest.fixture
def table(kswap, random):
    frame = pd.DataFrame(random.normal(size=(180, 2)).round(4), columns=["x", "y"])
    frame.insert(1, "shop", random.permutation(KEYS * 20))
    frame["year"] = np.arange(180) % 2 + 9
    frame.to_csv("f.csv", index=False)
    return frame


def labels(name):
    return pd.read_parquet(name).iloc[:, -1].tolist()


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "jsonl", "parquet"])
@pytest.mark.parametrize("flags", ["", "--standardize", "--metric cosine"])
def test_assign_gives_back_the_labels_of_the_fit(suffix, flags, kswap, table):
    fit = summary(
        kswap, f"cluster f.csv -k 2 --by shop,year {flags} -o a.parquet --centers c.{suffix}"
    )
    assert (fit["by"], fit["groups"], fit["k"], fit["columns"]) == (
        ["shop", "year"],
        18,
        2,
        ["x", "y"],
    )
    again = summary(kswap, f"assign f.csv --centers c.{suffix} -o b.parquet")
    assert again["cost"] == pytest.approx(fit["cost"], rel=1e-9)
    assert (again["groups"], again["k"]) == (18, 2)
    assert labels("a.parquet") == labels("b.parquet")


def test_it_is_cluster_groups(kswap, table):
    line = "cluster f.csv -k 3 --by year --weights year --columns x,y"
    fit = summary(kswap, f"{line} -o a.parquet --centers c.csv")
    groups = library.cluster_groups(
        table[["x", "y"]], table.year, 3, weights=table.year, random_state=0
    )
    saved = pd.read_csv("c.csv")
    assert labels("a.parquet") == groups.labels.tolist()
    assert fit["cost"] == pytest.approx(groups.costs.sum())
    assert saved[["cluster", "year"]].values.tolist() == [[c, y] for y in (9, 10) for c in range(3)]
    assert saved[["x", "y"]].values == pytest.approx(groups.centers.reshape(6, 2))
    proven = summary(kswap, f"{line} --gap 0.05")
    assert proven["lower_bound"] <= proven["cost"] <= 1.05 * proven["lower_bound"]
    assert "groups:   2, by year" in kswap(line)[1]


def test_a_new_group_is_an_error_or_left_out(kswap, table):
    summary(kswap, "cluster f.csv -k 2 --by shop --columns x,y --centers c.csv")
    pd.DataFrame({"store": ["7", "8"], "x": 0, "y": 1}).to_csv("new.csv", index=False)
    line = "assign new.csv --centers c.csv"
    assert "has no column 'shop'" in error(kswap, line)
    assert "row 3, column 'store': the group '8' has no saved" in error(kswap, f"{line} --by store")
    assert summary(kswap, f"{line} --by store --missing -o b.parquet")["left_out"] == 1
    assert np.isnan(labels("b.parquet")).tolist() == [False, True]


def test_centers_of_your_own_may_differ_in_number(kswap):
    pd.DataFrame({"g": [1, 2, 1], "x": [0, 9, 10]}).to_csv("c.csv", index=False)
    pd.DataFrame({"g": [2, 1, 1], "x": [0, 9, 2]}).to_csv("f.csv", index=False)
    assert summary(kswap, "assign f.csv --centers c.csv --by g -o b.parquet")["cost"] == 81 + 1 + 4
    assert labels("b.parquet") == [1, 2, 0]


def test_a_key_is_not_taken_for_a_row_number(kswap, table):
    table[table.shop == "row 999"].assign(x=1, y=2).to_csv("g.csv", index=False)
    status, _, err = kswap("cluster g.csv -k 2 --by shop --columns x,y")
    assert (status, "group 'row 999' has fewer distinct points" in err) == (0, True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-k 2-3", "--by needs a single k"),
        ("-k 2 --plot p.png", "--plot draws one fit"),
        ("-k 2 --centers c.npy", "NPY cannot hold the keys"),
        ("-k 2 --columns x,year", "year cannot be both a coordinate and the key"),
        ("-k 2 --size-max 3", "group '10': 2 clusters of --size-max 3 cannot hold"),
        ("-k 2 --size-max 9 --weights year", "group '10': f.csv row 3 has weight 10"),
    ],
)
def test_refusals(flags, message, kswap, table):
    assert message in error(kswap, f"cluster f.csv --by year --columns x,y {flags}")


@pytest.mark.parametrize(
    "keys", [[1, 2, None, 2], pd.to_datetime(["2020-01-01", "2020-01-02"] * 2)]
)
def test_keys_match_across_formats(keys, kswap):
    frame = pd.DataFrame({"g": keys, "x": [0, 1, 2, 5]})
    frame.to_csv("f.csv", index=False)
    frame.to_parquet("f.parquet")
    frame.to_excel("f.xlsx", index=False)
    cost = summary(kswap, "cluster f.csv -k 1 --by g --centers c.csv")["cost"]
    for name in ("f.parquet", "f.xlsx"):
        assert summary(kswap, f"assign {name} --centers c.csv")["cost"] == cost
