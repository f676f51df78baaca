"""Distances by id at the command line: the columns of pairs and edges, and square tables."""

import itertools
import json

import pandas as pd
import pytest

import test_cli
from test_cli import rows, summary
from test_cli_columns import error

kswap = test_cli.kswap

#: Site 20 serves both clients at a cost of 7. With the ends swapped, site 1 serves at 6.
VALUES = {"F": [1, 1, 2, 2], "T": [10, 20, 10, 20], "L": [5, 1, 9, 6], "0": [0] * 4}
VALUES |= {"N": [0, 1, 2, 3], "H": [5.5, 0.5, 9, 6.5], "W": list("abab")}


def pairs(names, layout):
    lines = zip(*(VALUES[letter] for letter in layout), strict=True)
    return "\n".join([names, *(",".join(map(str, line)) for line in lines)]).lstrip()


@pytest.mark.parametrize(
    ("names", "layout"),
    [
        ("a,b,c", "FTL"),
        ("o,d,value", "FTL"),
        ("s,t,w", "FTL"),
        ("time_slot,b,value", "FTL"),
        ("a,b,code", "FTL"),
        ("", "FTL0"),
        ("distance,a,b", "LFT"),
        ("q,a,b", "HFT"),
        ("q,origin,destination", "LFT"),
        ("DestinationID,Total_Minutes,OriginID", "TLF"),
        ("site,client,km", "TFL"),
        ("u,v,key,length", "FT0L"),
        ("node1,node2,key,weight", "FT0L"),
        ("edge_id,from,to,lanes,length_m,speed_km_h", "NFT0L0"),
        (",a,b,c", "NFTL"),
        ("a,b,minutes,meals,weight", "FTL00"),
        ("a,b,km,start_date,end_date", "FTLWW"),
        ("id,name,km,origin_id,destination_id", "NWLFT"),
        ("origin_id,origin_name,dest_id,dest_name,km", "FWTWL"),
    ],
)
def test_the_columns_of_pairs_by_name_and_type(names, layout, kswap):
    found = summary(kswap, "locate --pairs f -k 1", f=pairs(names, layout))
    assert (found["sites"], found["cost"]) == (["20"], 7)
    assert summary(kswap, "locate --edges f -k 1")["cost"] == 13


@pytest.mark.parametrize(
    ("names", "layout", "doubt", "flags"),
    [
        (
            "origin_id,destination_id,entry_cost,network_cost,exit_cost,total_cost",
            "FT000L",
            "could be entry_cost or network_cost or exit_cost or total_cost; choose with --length",
            "--length total_cost",
        ),
        ("a,b,walk,drive", "FT0L", "could be walk or drive", "--length drive"),
        ("a,b,weight,length", "FT0L", "could be weight or length", "--length length"),
        ("a,b,km,cost", "FTL0", "could be km or cost", "--opening-costs cost"),
        ("a,b,c,length", "NFTL", "any two of a, b, c; choose with --from", "--from b --to c"),
    ],
)
def test_pairs_in_doubt(names, layout, doubt, flags, kswap):
    assert doubt in error(kswap, "locate --pairs f -k 1", f=pairs(names, layout))
    assert summary(kswap, f"locate --pairs f -k 1 {flags}")["cost"] == 7


@pytest.mark.parametrize(
    "names",
    [
        ("name", "DestinationName", "distance"),
        ("origin", "destination", "value"),
        ("OriginTract", "DestinationTract", "minutes"),
        ("origin_block", "dest_block", "km"),
        ("customer", "b", "km"),
    ],
)
def test_names_outrank_positions_and_ids_may_have_fractions(names, kswap):
    frame = pd.DataFrame([[1.5, 203.01, 5], [1.5, 203.03, 1], [2.5, 203.01, 9], [2.5, 203.03, 6]])
    for order in itertools.permutations(names):
        table = frame.set_axis(names, axis=1)[list(order)].to_csv(index=False)
        found = summary(kswap, "locate --pairs f -k 1", f=table)
        assert (found["sites"], found["cost"]) == (["203.03"], 7), order


@pytest.mark.parametrize("names", ["distance,name,DestinationName", "distance,a,b", "km,s,t"])
def test_a_length_before_its_ends(names, kswap):
    table = f"{names}\n5,A,203.01\n3,B,203.03\n"
    assert summary(kswap, "locate --pairs f -k 2", f=table)["cost"] == 8
    assert summary(kswap, "locate --edges f -k 2")["cost"] == 8


def test_a_length_that_is_text_is_not_passed_over(kswap):
    table = "a,b,duration,meals\nx,P,5 min,1\n"
    assert "'5 min' is not a number" in error(kswap, "locate --pairs f -k 1", f=table)
    table = "distance,a,b\n5 km,x,7\n"
    assert "'5 km' is not a number" in error(kswap, "locate --pairs f -k 1", f=table)


def test_pairs_whose_ends_are_the_index_of_a_frame(kswap):
    frame = pd.DataFrame({"a": VALUES["F"], "b": VALUES["T"], "km": VALUES["L"], "n": 1})
    frame.set_index(["a", "b"]).to_parquet("f")
    assert summary(kswap, "locate --pairs f -k 1")["cost"] == 7


@pytest.mark.parametrize(
    "sites",
    [
        ",name,rent\n0,20,9\n1,10,1\n",
        "Unnamed: 0,id,town,where,rent\n0,7,A,20,9\n1,8,B,10,1\n",
        ",rent,town\n20,9,A\n10,1,B\n",
    ],
)
def test_the_ids_are_the_column_whose_values_are_in_the_pairs(sites, kswap):
    files = {"f": pairs("a,b,km", "FTL"), "s": sites, "c": ",client,n\n0,2,1\n1,1,1\n"}
    found = summary(kswap, "locate c --pairs f --sites s -k 1 --opening-costs rent", **files)
    assert (found["sites"], found["cost"]) == (["10"], 15)


def test_ids_in_doubt_or_unknown(kswap):
    files = {"f": "a,b,km\nx,0,1\nx,1,2\n", "s": ",lot,rent\n0,1,5\n1,0,7\n"}
    command = "locate --pairs f --sites s -k 1 --opening-costs rent"
    assert "could be (unnamed) or lot; choose with --id" in error(kswap, command, **files)
    assert summary(kswap, f"{command} --id lot")["cost"] == 7
    files = {"f": "a,b,km\nx,P,1\n", "s": ",name,rent\n0,Q,5\n"}
    assert "column 'name': 'Q' is not in f" in error(kswap, command, **files)


@pytest.mark.parametrize("file", ["", "c"])
@pytest.mark.parametrize("flag", ["--pairs", "--edges"])
def test_a_client_without_any_length_is_counted_named_and_kept(flag, file, kswap):
    table = "a,b,km,n\nAsh,P,1,2\nBirch,P,,\nBirch,Q,NA,\nCedar,P,3,1\nCedar,Q,,1\n,P,7,1\n"
    files = {"f": table, "c": "name\nAsh\nBirch\nCedar\n", "s": "name\nQ\nP\n"}
    command = f"locate {file} {flag} f --sites s -k 1 --missing"
    found = summary(kswap, f"{command} -o out.csv", **files)
    gone = ["Birch", "Q"] if (flag, file) == ("--edges", "") else ["Birch"]
    assert (found["cost"], found["left_out"], found["left_out_ids"]) == (4, len(gone), gone)
    assert rows("out.csv")[1:4] == [["Ash", "0", "P"], ["Birch", "", ""], ["Cedar", "0", "P"]]
    assert f"left out: {len(gone)}\nmissing:  Birch" in kswap(command)[1]
    assert summary(kswap, "locate --pairs f -k 1 --missing --weights n")["cost"] == 5


def test_a_dead_end_is_named_by_its_id(kswap):
    edges = "u,v,length\na,b,1\nb,a,1\nb,c,1\n"
    assert "(the first is 'c')" in kswap("locate --edges f -k 2 --directed", f=edges)[2]


SQUARE = ",A,B,C\nA,0,1,9\nB,2,0,8\nC,7,4,0\n"


@pytest.mark.parametrize(
    "table",
    [
        SQUARE,
        "from/to" + SQUARE.replace("0", ""),
        "town,A,B,C\nC,7,4,-\na,-,1,9\nB,2,-,8\n",
        ";A;B;C\nA;0;1,5;9\nB;2;0;inf\nC;7;3,5;0\n",
        ",A,B,C\nA,0,,\nB,1,0,\nC,7,4,0\n",
        pd.DataFrame([[0, 1, 9], [2, 0, 8], [7, 4, 0]], [*"ABC"], [*"ABC"]).to_parquet(),
    ],
    ids=["plain", "empty diagonal", "another order", "decimal commas", "triangle", "parquet"],
)
def test_a_square_table_of_distances(table, kswap):
    found = summary(kswap, "locate f -k 1 -o out.parquet --centers c.csv", f=table)
    assert (found["metric"], found["sites"], found["cost"]) == ("matrix", ["B"], 5)
    assert pd.read_parquet("out.parquet")["site"].tolist() == ["B"] * 3
    assert "choose with kswap locate --matrix" in error(kswap, "cluster f -k 1")
    assert "sites of a matrix" in error(kswap, "assign f --centers c.csv")


@pytest.mark.parametrize("corner", ["", "zone"])
def test_a_square_table_whose_names_are_numbers(corner, kswap):
    table = corner + SQUARE.translate(str.maketrans({"A": "101", "B": "205", "C": "307"}))
    found = summary(kswap, "locate f -k 1", f=table)
    assert (found["sites"], found["cost"]) == (["205"], 5)


def test_a_matrix_with_other_flags(kswap):
    table = ",A,B,C,n\nA,0,1,9,1\nB,2,0,8,1\nC,7,4,0,10\n"
    assert summary(kswap, "locate f -k 1 --weights n", f=table)["cost"] == 17
    assert summary(kswap, "locate f -k 2 --opening-costs n --fixed C")["cost"] == 12
    assert "no row is called n" in kswap("locate f -k 1")[2]
    files = {"f": SQUARE, "s": ",name\n0,C\n1,A\n"}
    assert summary(kswap, "locate f --sites s -k 1", **files)["cost"] == 9
    assert summary(kswap, "locate f -k 1 --metric euclidean")["metric"] == "euclidean"
    assert summary(kswap, "cluster f -k 3 --metric euclidean")["cost"] == 0
    assert "--standardize needs coordinates" in error(kswap, "locate f -k 1 --standardize")
    gap = SQUARE.replace("4", "")
    assert "row 4, column 'B': the cell is empty" in error(kswap, "locate f -k 1", f=gap)
    assert summary(kswap, "locate f -k 1 --missing")["cost"] == 9


@pytest.mark.parametrize(
    ("table", "site", "cost"),
    [(SQUARE.replace("0", "1"), "B", 6), ("P,Q,R\n0,1,9\n2,0,8\n7,4,0\n", "Q", 5)],
)
def test_a_square_in_doubt(table, site, cost, kswap):
    assert "distances or of coordinates; choose with --matrix" in error(
        kswap, "locate f -k 1", f=table
    )
    found = summary(kswap, "locate f -k 1 --matrix")
    assert (found["sites"], found["cost"]) == ([site], cost)


def test_a_matrix_that_is_not_square(kswap):
    table = "school,North,South\nAsh,5,11\nBirch,,\nCedar,14,6\n"
    found = json.loads(kswap("locate f --matrix -k 1 --missing --json", f=table)[1])
    assert (found["sites"], found["cost"], found["left_out_ids"]) == (["South"], 17, ["Birch"])
