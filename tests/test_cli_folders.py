"""Folders, globs and large files of Parquet, which the command reads in parts."""

import json
import os
import signal
import struct
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import kswap as library
import test_cli
from kswap.cli import _memory
from kswap.cli.commands import _cluster_parts, _route
from kswap.cli.formats import _outputs, _parts
from test_cli import summary
from test_cli_columns import error

kswap = test_cli.kswap

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(300, 2)) + np.array([[30, 0], [0, 30], [-30, -30]])[np.arange(300) % 3]
X[:, 1] *= 4
COLUMNS = {"id": np.arange(300), "x": X[:, 0], "y": X[:, 1], "name": list("abcde") * 60}
TABLE = pa.table(COLUMNS, metadata={"origin": "survey"})
WEIGHTED = TABLE.append_column("w", pa.array(np.where(np.arange(300) < 90, 0, RANDOM.random(300))))


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(_parts, "ROWS", 40)


def put(path, table):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(table), path)


def save(table=TABLE):
    """As the file `whole`, and as the three files of the folder `data`."""
    put("whole", table)
    for number in range(3):
        put(f"data/{number}.parquet", table[100 * number : 100 * number + 100])


def changed(table, name, cells):
    values = table[name].to_pylist()
    for row, cell in cells.items():
        values[row] = cell
    place = table.column_names.index(name)
    return table.set_column(place, name, pa.array(values, table[name].type))


def files():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def labels(name):
    return pq.read_table(name)["cluster"].to_pylist()


def assert_alike(found, expected):
    assert list(found) == list(expected)
    for key in expected.keys() - {"stop_reason"}:
        is_rounded = key in ("cost", "scales")
        assert found[key] == (pytest.approx(expected[key], 1e-4) if is_rounded else expected[key])


@pytest.mark.parametrize(
    "source", ["data", "data/", "data/*.parquet", "d*/**/?.parquet", "data/0.parquet data/[12]*"]
)
def test_a_folder_to_a_folder(source, kswap):
    save()
    fit = summary(kswap, f"cluster {source} -k 3 -o out --centers c.parquet")
    out, centers = pq.read_table("out"), pd.read_parquet("c.parquet")
    squares = ((X[:, None] - centers[["x", "y"]].to_numpy()) ** 2).sum(axis=2)
    assert out.drop_columns("cluster").equals(TABLE)
    assert out.schema.metadata == TABLE.schema.metadata
    assert out["cluster"].to_pylist() == squares.argmin(axis=1).tolist()
    assert fit["cost"] == pytest.approx(squares.min(axis=1).sum())
    assert len(os.listdir("out")) == 3


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--weights w",
        "--columns y --seed 5 --effort 0.5 --threads 1 --swap-size 2",
        "--columns x,y --metric cosine",
        "--columns x,y --power 1",
        "--standardize --weights w",
        "--columns x,y --standardize --fixed fixed.csv",
    ],
)
def test_it_agrees_with_one_file(flags, kswap):
    save(WEIGHTED)
    Path("fixed.csv").write_text("x,y\n25,3\n")
    fits = [
        summary(kswap, f"cluster {n} -k 3 {flags} --centers {n}.csv") for n in ("data", "whole")
    ]
    assert_alike(*fits)
    assert list(pd.read_csv("data.csv")) == list(pd.read_csv("whole.csv"))
    assert "fixed" not in flags or pd.read_csv("data.csv").x[0] == pytest.approx(25)
    again = "--weights w" * ("--weights" in flags) + " --power 1" * ("--power" in flags)
    for centers, fit in zip(("data.csv", "whole.csv"), fits, strict=True):
        lines = (f"assign {n} --centers {centers} {again} -o {n}.pq" for n in ("data", "whole"))
        parts, whole = (summary(kswap, line) for line in lines)
        assert_alike(parts, whole)
        assert parts["cost"] == pytest.approx(fit["cost"])
        assert labels("data.pq") == labels("whole.pq")


def test_the_options_of_the_search_reach_it(kswap, monkeypatch):
    save()
    asked, fit = {}, library.batches.cluster
    monkeypatch.setattr(library.batches, "cluster", lambda *a, **k: asked.update(k) or fit(*a, **k))
    summary(kswap, "cluster data -k 3 --seed 5 --effort 2 --threads 1 --time-limit 0.1")
    assert [asked[key] for key in ("random_state", "effort", "n_jobs", "time_limit")] == [
        5,
        2,
        1,
        0.1,
    ]
    assert "--threads" in error(kswap, "cluster data -k 3 --threads 0")
    assert "the 300 rows of data" in error(kswap, "cluster data -k 301")


def test_the_summary_as_text(kswap):
    save()
    parts, whole = (kswap(f"cluster {name} -k 3")[1].splitlines() for name in ("data", "whole"))
    assert parts[:-1] == whole[:-1]


@pytest.mark.parametrize(
    "fit",
    [
        "cluster whole -k 2 --by name --columns x,y",
        "cluster whole -k 3 --columns x,y --outliers 9 --ignore-missing",
        "locate whole -k 3 --columns x,y --metric manhattan",
        "locate whole -k 3 --columns x,y --power 3",
    ],
)
def test_assign_takes_any_centers(fit, kswap):
    save(WEIGHTED)
    summary(kswap, f"{fit} --centers c.csv")
    lines = (f"assign {n} --centers c.csv --weights w -o {n}.pq" for n in ("data", "whole"))
    assert_alike(*(summary(kswap, line) for line in lines))
    assert labels("data.pq") == labels("whole.pq")


@pytest.mark.parametrize("output", ["o.csv", "o.tsv", "o.jsonl", "o.csv --decimal ,", "-"])
def test_text_is_written_as_from_one_file(output, kswap):
    save()
    written = []
    for name in ("data", "whole"):
        status, out, _ = kswap(f"assign {name} --centers c -o {output}", c="x;y\n30;0\n0;99\n")
        written.append(out if output == "-" else Path(output.split()[0]).read_text())
        assert status == 0
    assert written[0] == written[1]
    assert written[0].count("\n") >= 300


def test_drop_missing_with_a_whole_file_left_out(kswap):
    save(changed(TABLE, "y", {**dict.fromkeys(range(100, 200)), 0: None, 299: np.nan}))
    line = "-k 3 --drop-missing --standardize --centers c.csv -o out.parquet"
    assert_alike(*reversed([summary(kswap, f"cluster {n} {line}") for n in ("whole", "data")]))
    assert [at for at, label in enumerate(labels("out.parquet")) if label is None] == [
        0,
        *range(100, 200),
        299,
    ]
    found = summary(kswap, "assign data --centers c.csv --drop-missing -o again/")
    assert (found["rows"], found["left_out"]) == (198, 102)
    assert labels("again") == labels("out.parquet")
    for line in ("cluster data/1* -k 1 --columns x,y", "assign data/1* --centers c.csv"):
        assert "every row of data/1*" in error(kswap, f"{line} --drop-missing -o none/")
    assert not Path("none").exists()


VECTORS = pa.table({"embedding": X.tolist(), "w": np.ones(300)})


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        (changed(TABLE, "y", {250: None}), "", "row 51, column 'y': the cell is empty"),
        (changed(VECTORS, "w", {250: -1}), "--weights w", "row 51, column 'w': must not be"),
        (changed(VECTORS, "embedding", {250: [1]}), "", "row 51, column 'embedding': 1 numbers"),
        (changed(VECTORS, "embedding", dict.fromkeys(range(240, 280), (1,))), "", "row 41,"),
        (
            changed(VECTORS, "embedding", {3: None, 245: [], 250: [1, np.inf]}),
            "--missing",
            "row 51",
        ),
    ],
)
def test_a_bad_row_is_named(table, flags, message, kswap):
    save(table)
    summary(kswap, f"cluster data/1.parquet -k 1 {flags} --centers c.parquet")
    for command in ("cluster data -k 3", "assign data --centers c.parquet"):
        said = error(kswap, f"{command} {flags}")
        assert os.path.join("data", "2.parquet") in said
        assert message in said


def test_rows_of_zeros_under_the_cosine(kswap):
    save(changed(VECTORS, "embedding", {150: [0, 0], 250: [0, 0]}))
    assert "1.parquet is all zero in row 51" in error(kswap, "cluster data -k 3 --metric cosine")
    summary(kswap, "cluster data/0.parquet -k 3 --metric cosine --centers c.csv")
    err = kswap("assign data --centers c.csv -o out/")[2]
    assert err == "kswap: note: data has 2 rows without a position, and so without a label\n"
    assert labels("out").count(None) == 2


def test_what_spark_writes(kswap):
    dense = [{"type": 1, "size": None, "indices": None, "values": row} for row in X.tolist()]
    sparse = [{"type": 0, "size": 2, "indices": [0, 1], "values": row} for row in X.tolist()]
    table = pa.table({"features": [*dense[:150], *sparse[150:]], "label": np.ones(300)})
    save(table)
    put("data/empty.parquet", table[:0])
    put("data/_temporary/0.parquet", TABLE)
    for name in ("_SUCCESS", ".0.parquet.crc", "README", "notes.txt"):
        Path("data", name).write_text("crc")
    assert_alike(summary(kswap, "cluster data -k 3 -o out/"), summary(kswap, "cluster whole -k 3"))
    assert pq.read_table("out").drop_columns("cluster").equals(pq.read_table("whole"))
    assert summary(kswap, "cluster data/0.parquet data/_SUCCESS -k 3")["rows"] == 100


def test_the_keys_of_folders(kswap):
    put("data/year=2023/shop=007/a.parquet", TABLE[:100])
    put("data/year=2024/shop=a%2Fb/a.parquet", TABLE[100:200])
    put("data/year=__HIVE_DEFAULT_PARTITION__/shop=8/a.parquet", TABLE[200:])
    assert summary(kswap, "cluster data -k 3 -o out.parquet")["columns"] == ["x", "y"]
    keys = pq.read_table("out.parquet", columns=["year", "shop"]).take([0, 100, 200]).to_pydict()
    assert keys == {"year": [2023, 2024, None], "shop": ["007", "a/b", "8"]}
    assert summary(kswap, "cluster data -k 1 --columns year --missing")["cost"] == pytest.approx(50)


def test_the_index_of_pandas(kswap):
    Path("data").mkdir()
    for start in (0, 100):
        index = pd.RangeIndex(start, start + 100, name="person")
        pd.DataFrame({"x": X[:100, 0]}, index).to_parquet(f"data/{start}.parquet")
    assert summary(kswap, "cluster data -k 2 -o out.parquet")["columns"] == ["x"]
    assert pd.read_parquet("out.parquet").person.tolist() == list(range(200))


def test_geometry(kswap):
    entry = {"encoding": "WKB", "geometry_types": ["Point"], "bbox": [0, 0, 1, 1]}
    geo = {"version": "1.0.0", "primary_column": "g", "columns": {"g": entry}}
    points = [struct.pack("<BIdd", 1, 1, *row) for row in X / 4]
    save(pa.table({"g": points}, metadata={"geo": json.dumps(geo)}))
    fits = (f"cluster {n} -k 3 -o {n}.parquet --centers {n}.csv" for n in ("data", "whole"))
    assert_alike(*(summary(kswap, line) for line in fits))
    assert list(pd.read_csv("data.csv")) == list(pd.read_csv("whole.csv"))
    written = json.loads(pq.read_schema("data.parquet").metadata[b"geo"])
    assert written["columns"] == {"g": {"encoding": "WKB", "geometry_types": []}}


def test_files_that_differ(kswap):
    put("data/a.parquet", {"x": [1, 2], "note": [None, None]})
    put("data/b.parquet", {"note": ["late"], "x": [2.5]})
    summary(kswap, "cluster data -k 1 -o out/")
    expected = {"x": [1, 2, 2.5], "note": [None, None, "late"], "cluster": [0, 0, 0]}
    assert pq.read_table("out").to_pydict() == expected
    put("data/c.parquet", {"x": ["one"], "note": ["a"]})
    assert "c.parquet has other types" in error(kswap, "cluster data -k 1")
    put("data/c.parquet", {"x": [1]})
    assert "c.parquet differ in their columns: only one has note" in error(
        kswap, "cluster data -k 1"
    )


@pytest.mark.parametrize("part", [slice(4, 60), slice(-40, None), slice(None)])
def test_a_damaged_file(part, kswap):
    save()
    content = bytearray(Path("data/1.parquet").read_bytes())
    content[part] = b"\xff" * len(content[part])
    Path("data/1.parquet").write_bytes(content)
    before = files()
    assert "1.parquet cannot be read" in error(kswap, "cluster data -k 3 -o out/")
    assert files() == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        *(
            (f"cluster data -k 2 {flags}", f"{flags.split()[0]} needs all rows at once")
            for flags in (
                *("--by name", "--size-min 0", "--size-max 200", "--gap 0", "--outliers 1"),
                *("--ignore-missing", "--plot p.png"),
            )
        ),
        ("cluster data -k 2-4", "-k with a range needs all rows"),
        *(
            (f"assign data --centers c -o o.{suffix}", f"-o with .{suffix} needs all rows")
            for suffix in ("xlsx", "npy", "geojson", "geoparquet")
        ),
        *(
            (f"cluster data -k 2 {flags}", f"{flags.split()[0]} does not apply")
            for flags in ("--layer 1", "--encoding cp1250", "--delimiter ;", "--no-header")
        ),
        ("cluster data -k 2 --metric manhattan", "use kswap locate"),
        ("locate data -k 2", "data is not one file"),
        ("locate whole --sites data/* -k 2", "data/* is not one file"),
        ("cluster empty -k 2", "empty has no Parquet file"),
        ("cluster no/*.parquet -k 2", "no/*.parquet: No such file"),
        ("cluster whole c -k 2", "c is not Parquet"),
        ("cluster data -k 2 -o data", "would be read as a part of data"),
        ("cluster data -k 2 -o data/out/", "would be read as a part of data"),
        ("cluster data -k 2 --centers data/c.parquet", "would be read as a part of data"),
        ("cluster data/*.parquet -k 2 -o data/o.parquet", "would be read as a part of"),
        ("cluster **/*.parquet -k 2 -o out/", "would be read as a part of"),
        ("cluster data/0.parquet data/1.parquet -k 2 -o data/", "would be read as a part of"),
        ("cluster data -k 2 -o data/0.parquet", "already an input"),
        ("cluster data -k 2 -o out --centers out", "already an input or an output"),
        ("cluster data -k 2 -o empty --centers empty/kswap-000000.parquet", "would replace"),
        ("cluster data -k 2 -o whole", "whole cannot be a folder"),
        ("cluster data -k 2 -o no/out/", "cannot be a folder"),
    ],
)
def test_what_is_refused_before_the_search(line, message, kswap, monkeypatch):
    save()
    Path("empty").mkdir()
    Path("c").write_text("x,y\n0,0\n")
    before = files()
    monkeypatch.delattr(library.batches, "cluster")
    assert message in error(kswap, line)
    assert files() == before


def test_a_second_run_replaces_only_its_own_files(kswap):
    save()
    put("out/mine.parquet", TABLE)
    summary(kswap, "cluster data -k 3 -o out")
    summary(kswap, "cluster data/0* -k 1 -o out")
    assert sorted(os.listdir("out")) == ["kswap-000000.parquet", "mine.parquet"]
    assert labels("out/kswap-000000.parquet") == [0] * 100


@pytest.mark.parametrize("output", ["earlier/", "earlier.parquet", "new/", "new.csv"])
@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "change"])
def test_a_failed_run_leaves_nothing(output, ending, kswap, monkeypatch):
    save()
    for earlier in ("earlier/", "earlier.parquet"):
        summary(kswap, f"cluster data -k 2 -o {earlier} --centers c.csv")
    before, label = files(), _cluster_parts.Fit.label

    def failing(fit, found, table):
        if table.name.endswith("1.parquet") and ending == "change":
            os.utime("data/2.parquet", (0, 0))
        elif table.name.endswith("1.parquet"):
            signal.raise_signal(getattr(signal, ending))
        return label(fit, found, table)

    monkeypatch.setattr(_cluster_parts.Fit, "label", failing)
    status, _, err = kswap(f"cluster data -k 3 -o {output} --centers c.csv")
    assert status == {"SIGINT": 130, "SIGTERM": 143, "change": 1}[ending]
    assert ending != "change" or "2.parquet changed while it was being read" in err
    assert files() == before


@pytest.mark.parametrize("step", [1, 4, 6])
def test_ctrl_c_while_the_files_take_their_names(step, kswap, monkeypatch):
    save()
    summary(kswap, "cluster data -k 2 -o out")
    before, steps, replace = files(), iter(range(99)), Path.replace

    def interrupted(path, target):
        if next(steps) == step:
            raise KeyboardInterrupt
        return replace(path, target)

    monkeypatch.setattr(_outputs.Path, "replace", interrupted)
    assert kswap("cluster data -k 3 -o out --centers c.csv")[0] == 130
    assert files() == before


def test_progress_on_a_terminal(kswap, monkeypatch):
    save()
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    err = kswap("cluster data -k 3 --standardize -o out")[2]
    assert "standardizing, 300 of 300 rows" in err
    assert "pass 1 of" in err
    assert err.rstrip(" \n").endswith("labelling, 300 of 300 rows")


def test_the_room_decides_how_one_file_is_read(kswap, monkeypatch):
    save()
    rows, size = _parts.size_of("whole")
    need = os.path.getsize("whole") + rows * (_route.COPIES * size + _route.PER_ROW)

    def metadata(room, flags=""):
        """Only a file that is read in parts keeps it."""
        monkeypatch.setattr(_memory, "fits", lambda asked: asked <= room)
        summary(kswap, f"cluster whole -k 3 -o out.parquet {flags}")
        return pq.read_schema("out.parquet").metadata

    assert metadata(need + 1) is None
    assert metadata(need - 1) == TABLE.schema.metadata
    assert metadata(need - 1, "--outliers 1") is None
    monkeypatch.setattr(_memory, "fits", lambda asked: False)
    assert "whole is too large for memory" in error(kswap, "cluster whole -k 3 --outliers 1")


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak of memory")
def test_a_large_row_group_is_never_held(python, tmp_path):
    values = np.random.default_rng(0).random(32 * 2**20)
    for name, count in {"small": 2**23, "large": len(values)}.items():
        table = pa.table({"v": pa.FixedSizeListArray.from_arrays(values[:count], 32)})
        pq.write_table(table, tmp_path / f"{name}.parquet", 2**30, use_dictionary=False)
    (tmp_path / "c.csv").write_text(f'v\n"{[0.5] * 32}"\n')
    script = """
        from kswap.cli import main
        assert main("assign {}.* --centers c.csv".split()) == 0
        print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
    """
    small, large = (int(python(script.format(name)).split()[-1]) for name in ("small", "large"))
    assert large < 1.2 * small


@pytest.mark.skipif(sys.platform != "linux", reason="caps the memory")
def test_a_small_file_that_unpacks_past_the_memory(python, tmp_path):
    repeated = pa.DictionaryArray.from_arrays(np.zeros(10**4, np.int32), ["a" * 2**18])
    table = pa.table({"x": np.arange(10**4), "text": repeated})
    pq.write_table(table, tmp_path / "f", store_schema=False)
    (tmp_path / "c").write_text("x\n0\n")
    out = python("""
        import resource
        from kswap.cli import main
        resource.setrlimit(resource.RLIMIT_DATA, (2**31,) * 2)
        assert main("assign f --centers c --threads 1 --json".split()) == 0
    """)
    assert json.loads(out)["cost"] == (np.arange(10.0**4) ** 2).sum()


def test_a_small_file_imports_none_of_it(python, tmp_path):
    put(tmp_path / "f", TABLE[:9])
    python("""
        import sys
        from kswap.cli import main
        assert main("cluster f -k 2".split()) == 0
        assert not {"kswap.batches", "kswap.cli.formats._write_parts"} & set(sys.modules)
    """)
