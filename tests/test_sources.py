"""`kswap.batches`: every kind of source, against NumPy."""

import gc
import io
import itertools
import os
import pickle
import re
import signal
import sys
import threading
import time

import numpy as np
import pytest
from scipy import sparse

import kswap
import oracles
from kswap.batches import _columns, _sources, cluster, label

pa = pytest.importorskip("pyarrow")
ds = pytest.importorskip("pyarrow.dataset")
pq = pytest.importorskip("pyarrow.parquet")
csv = pytest.importorskip("pyarrow.csv")
pd = pytest.importorskip("pandas")

NAMES = ["x", "y", "z"]
_points, TRUTH = oracles.blobs(4, 150, dim=3, spread=0.2)
X = np.random.default_rng(0).permutation(_points)
IDS = [f"row {row}" for row in range(len(X))]


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    """So that every source has several."""
    from kswap.batches import _parquet

    for module in (_sources, _parquet):
        monkeypatch.setattr(module, "BATCH_VALUES", 256)
        monkeypatch.setattr(module, "BLIND_ROWS", 64)


def polars():
    return pytest.importorskip("polars", "1.34")


def duckdb():
    return pytest.importorskip("duckdb", "1.1")


def vectors(rows, kind=None):
    column = pa.FixedSizeListArray.from_arrays(pa.array(rows.ravel()), rows.shape[1])
    return column if kind is None else column.cast(kind(column.type.value_type))


def embedded(rows=X, kind=pa.list_):
    return pa.table({"id": IDS[: len(rows)], "v": vectors(rows, kind)})


def scalars(rows=X, **others):
    return pa.table({**dict(zip(NAMES, rows.T, strict=True)), **others})


def thirds(data):
    return [data[start : start + 200] for start in range(0, 600, 200)]


def write(path, table, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(table, path, **{"row_group_size": 50, **options})
    return path


def files(folder, tables, name="{}.parquet"):
    return [write(folder / name.format(at), table) for at, table in enumerate(tables)]


def folder(path, table=None, name="{}.parquet"):
    files(path, thirds(embedded() if table is None else table), name)
    return path


def spark_folder(path):
    """With dense and sparse vectors."""
    cells = [
        {"type": row % 2, "size": None, "indices": None, "values": values}
        | ({} if row % 2 else {"size": 3, "indices": [0, 1, 2]})
        for row, values in enumerate(X.tolist())
    ]
    lists = [("indices", pa.list_(pa.int32())), ("values", pa.list_(pa.float64()))]
    kind = pa.struct([("type", pa.int8()), ("size", pa.int32()), *lists])
    folder(path, pa.table({"id": IDS, "features": pa.array(cells, kind)}))
    for name in ("_SUCCESS", ".0.parquet.crc", "README", "notes.txt"):
        (path / name).write_text("no table")
    write(path / "_temporary" / "0.parquet", embedded())
    return path


def dataset(path, table, form, **options):
    ds.write_dataset(table, path, format=form, use_threads=False, **options)
    return ds.dataset(path, format=form, partitioning="hive")


def padded(table):
    """Each row comes twice, and `odd` tells the two apart."""
    return table.take(np.arange(1200) // 2).append_column("odd", pa.array(np.arange(1200) % 2))


def row_groups(path):
    table = embedded()
    whole = pa.concat_tables([table[:50], table[:300], table[:100], table[300:]])
    found = ds.dataset(write(path / "a.parquet", whole))
    [fragment] = found.get_fragments()
    part = fragment.subset(row_group_ids=[*range(1, 7), *range(9, 15)])
    return ds.FileSystemDataset([part], found.schema, found.format, found.filesystem)


def mapped(path, rows=X, mode="r"):
    np.save(path / "x.npy", rows)
    return np.load(path / "x.npy", mmap_mode=mode)


def refilled(wrap):
    def batches():
        buffer = np.empty((3, 3))
        for start in range(0, 600, 3):
            buffer[:] = X[start : start + 3]
            yield wrap(buffer)

    return batches


def with_empty(batches):
    return lambda: (part for batch in batches for part in (batch[:0], batch, batch[:0]))


def indexed():
    return pd.DataFrame(X, pd.Index(np.arange(600) ** 2, name="key"), NAMES)


EVEN = ds.field("odd") == 0
PARTS = np.arange(600) // 200
#: Each gives the rows of X, in their order.
SOURCES = {
    "file": lambda p: str(write(p / "a.parquet", embedded())),
    "large lists": lambda p: write(p / "a.parquet", embedded(kind=pa.large_list)),
    "fixed lists": lambda p: write(p / "a.parquet", embedded(kind=None)),
    "stored index": lambda p: write(p / "a.parquet", pa.Table.from_pandas(indexed())),
    "folder": folder,
    "no suffix": lambda p: folder(p, name="00000{}_0"),
    "other suffix": lambda p: folder(p, name="{}.parquet.gzip"),
    "empty file": lambda p: write(folder(p) / "!.parquet", embedded()[:0]).parent,
    "hive": lambda p: folder(p, scalars(), "day={}/a.parquet"),
    "hive, stored too": lambda p: folder(p, scalars(day=PARTS), "day={}/hour=1/a.parquet"),
    "spark": spark_folder,
    "spark table": lambda p: pq.read_table(sorted(spark_folder(p).glob("?.parquet"))),
    "spark glob": lambda p: f"{spark_folder(p)}/**/*.parquet",
    "glob": lambda p: f"{folder(p, scalars(), 'day={}/a.parquet')}/*/*.parquet",
    "paths": lambda p: files(p, thirds(embedded())[::-1])[::-1],
    "dataset": lambda p: ds.dataset(folder(p)),
    "hive dataset": lambda p: ds.dataset(folder(p, scalars(), "d={}/a"), partitioning="hive"),
    "filtered": lambda p: ds.dataset(write(p / "a", padded(embedded()))).filter(EVEN),
    "filtered by position": lambda p: ds.dataset(write(p / "a", padded(embedded()))).filter(
        ds.field(2) == 0
    ),
    "filtered folders": lambda p: ds.dataset(
        files(p, [embedded(), embedded()], "odd={}/a")[0].parents[1], partitioning="hive"
    ).filter(EVEN),
    "row groups": row_groups,
    "union": lambda p: ds.dataset([ds.dataset(f) for f in files(p, thirds(embedded()))]),
    "ipc": lambda p: dataset(p, embedded(), "ipc"),
    "filtered ipc": lambda p: dataset(p, padded(embedded()), "ipc").filter(EVEN),
    "csv": lambda p: dataset(
        p, scalars(d=PARTS), "csv", partitioning=["d"], partitioning_flavor="hive"
    ),
    "dataset in memory": lambda p: ds.dataset(padded(embedded())).filter(EVEN),
    "table": lambda p: pa.concat_tables(thirds(embedded())),
    "record batch": lambda p: scalars().to_batches()[0],
    "lazy frame": lambda p: polars().scan_parquet(folder(p)),
    "lazy scalars": lambda p: polars().from_arrow(scalars()).lazy(),
    "relation": lambda p: duckdb().read_parquet(f"{folder(p)}/*"),
    "pandas": lambda p: indexed().rename(columns={"x": "select", "y": "iloc"}),
    "pandas by number": lambda p: pd.DataFrame(X),
    "pandas vectors": lambda p: pd.DataFrame({"id": pd.Series(IDS, dtype=object), "v": list(X)}),
    "polars": lambda p: polars().from_arrow(scalars()),
    "polars vectors": lambda p: polars().from_arrow(embedded()),
    "array": lambda p: X,
    "fortran": lambda p: np.asfortranarray(X.astype(">f8")),
    "lists": lambda p: X.tolist(),
    "memory map": mapped,
    "part of a map": lambda p: mapped(p, np.vstack([X, X]))[600:],
    "sparse": lambda p: sparse.coo_matrix(X),
    "list of arrays": lambda p: thirds(X),
    "arrays": lambda p: with_empty(thirds(X)),
    "nested lists": lambda p: with_empty(thirds(X.tolist())),
    "sparse batches": lambda p: with_empty(thirds(sparse.csr_matrix(X))),
    "tables": lambda p: with_empty(thirds(pa.Table.from_pandas(indexed()))),
    "pandas batches": lambda p: with_empty(thirds(embedded().to_pandas())),
    "polars batches": lambda p: with_empty(thirds(polars().from_arrow(embedded()))),
    "readers": lambda p: embedded().to_reader,
    "refilled": lambda p: refilled(lambda buffer: buffer),
    "refilled table": lambda p: refilled(lambda buffer: pa.table({"v": vectors(buffer)})),
}


def check(solution, rows=X, power=2, weights=None):
    nearest = oracles.distances(rows, solution.centers).argmin(axis=1)
    assert solution.cost == pytest.approx(oracles.cost(rows, solution.centers, power, weights))
    np.testing.assert_allclose(solution.loads, np.bincount(nearest, weights, solution.k))
    np.testing.assert_array_equal(solution.labels, nearest)


def check_labelled(table, rows=X, centers=TRUTH):
    distances = oracles.distances(rows, centers)
    np.testing.assert_array_equal(table["cluster"], distances.argmin(axis=1))
    np.testing.assert_allclose(table["distance"], distances.min(axis=1), rtol=1e-6)


def readers():
    return [thread for thread in threading.enumerate() if thread.name.startswith("kswap-reader")]


@pytest.mark.parametrize("kind", SOURCES)
def test_each_source_is_clustered_and_labelled(kind, tmp_path):
    source = SOURCES[kind](tmp_path)
    solution = cluster(source, 4, n_jobs=2)
    check(solution)
    assert solution.cost <= oracles.cost(X, TRUTH)
    table = label(source, TRUTH, n_jobs=2).read_all()
    table.validate(full=True)
    check_labelled(table)
    for name, values in {"id": IDS, "v": X, "vector": X, "z": X[:, 2]}.items():
        if name in table.column_names:
            np.testing.assert_array_equal(table[name].to_pylist(), values)
    assert not readers()


@pytest.mark.parametrize("function", [lambda s: cluster(s, 2), lambda s: label(s, TRUTH)])
def test_what_is_no_source_is_refused(function, tmp_path):
    once = iter([X]), (x for x in [X]), scalars().to_reader(), ds.dataset(scalars()).scanner()
    for source in once:
        with pytest.raises(TypeError, match=r"a function that returns.*partial_fit"):
            function(source)
    with pytest.raises(TypeError, match="must return an iterable of batches"):
        function(lambda: X)
    with pytest.raises(ValueError, match="two-dimensional"):
        function(X[0])
    for path in (tmp_path, tmp_path / "none", tmp_path / "*.parquet"):
        with pytest.raises(FileNotFoundError, match=re.escape(path.name)):
            function(path)


def test_arrays_need_no_pyarrow(python):
    script = """
        import sys
        sys.modules["pyarrow"] = None
        import numpy as np, kswap.batches
        X = np.array([[0.0], [1], [8], [9]])
        print(kswap.batches.cluster(X, 2).cost, kswap.batches.cluster(lambda: [X], 2).cost)
        try:
            kswap.batches.cluster("a.parquet", 2)
        except ImportError as error:
            print(str(error).split(":")[0])
    """
    assert python(script).splitlines() == ["1.0 1.0", "reading Parquet needs pyarrow"]


@pytest.mark.parametrize("name", ["float16", "bfloat16", "int8", "uint8", "float32"])
def test_narrow_types_stay_narrow(name, tmp_path, monkeypatch):
    dtype = pytest.importorskip("ml_dtypes").bfloat16 if name == "bfloat16" else name
    rows, seen, read = (abs(X) * 10).astype(dtype), set(), _columns.Columns.read

    def spy(*arguments):
        found = read(*arguments)
        seen.add(found[0].dtype.name)
        return found

    monkeypatch.setattr(_columns.Columns, "read", spy)
    sources = [rows, lambda: thirds(rows)]
    if name != "bfloat16":
        sources += [write(tmp_path / "a", embedded(rows)), write(tmp_path / "b", scalars(rows))]
    for source in sources:
        check(cluster(source, 4), rows)
        check_labelled(label(source, 10 * TRUTH).read_all(), rows, 10 * TRUTH)
    assert seen == {name}


def test_a_map_keeps_changes_that_are_not_in_its_file(tmp_path):
    for mode in ("c", "r+"):
        rows = mapped(tmp_path, np.zeros_like(X), mode)
        rows[:] = X
        check(cluster(rows, 4))
        del rows


def test_files_may_differ_in_order_and_type(tmp_path):
    rows = np.vstack([X[:200].astype("f4"), X[200:]])
    narrow = scalars(X[:200].astype("f4"), note=pa.nulls(200))
    other = scalars(X[200:400], note=IDS[:200]).select(["note", "z", "x", "y"])
    files(tmp_path, [narrow, other, scalars(X[400:], extra=np.arange(200))])
    check(cluster(tmp_path, 4, columns=NAMES), rows)
    table = label(tmp_path, TRUTH, columns=NAMES).read_all()
    check_labelled(table, rows)
    np.testing.assert_array_equal(table["x"], rows[:, 0])
    assert table["note"].to_pylist() == [None] * 200 + IDS[:200] + [None] * 200
    assert table["extra"].to_pylist() == [None] * 400 + list(range(200))
    with pytest.raises(ValueError, match=r"0\.parquet: there is no column 'extra'"):
        cluster(tmp_path, 4, columns=["x", "extra"])


def test_files_may_differ_in_their_kind_of_list(tmp_path):
    kinds = None, pa.list_, pa.large_list
    files(tmp_path, map(embedded, thirds(X), kinds))
    check(cluster(tmp_path, 4))
    assert label(tmp_path, TRUTH).read_all()["v"].to_pylist() == X.tolist()


def test_folders_give_their_values_to_the_rows(tmp_path):
    names = ["a%2Fb", "c", "__HIVE_DEFAULT_PARTITION__"]
    for day, (name, table) in enumerate(zip(names, thirds(scalars()), strict=True)):
        write(tmp_path / "run=1" / f"day={day}" / f"name={name}" / "a.parquet", table)
    table = label(tmp_path / "run=1", TRUTH).read_all()
    assert table.column_names == [*NAMES, "day", "name", "cluster", "distance"]
    assert table["day"].to_pylist() == PARTS.tolist()
    assert table["name"].to_pylist()[::200] == ["a/b", "c", None]
    check(cluster(tmp_path / "run=1", 4, columns=["day", "x"]), np.c_[PARTS, X[:, 0]])


def test_a_csv_dataset_keeps_its_options(tmp_path):
    with pa.output_stream(tmp_path / "a.csv.gz") as file:
        csv.write_csv(scalars(), file, csv.WriteOptions(include_header=False, delimiter=";"))
    reading = csv.ReadOptions(column_names=NAMES, block_size=4096)
    form = ds.CsvFileFormat(csv.ParseOptions(delimiter=";"), read_options=reading)
    source = ds.dataset(tmp_path, format=form)
    check(cluster(source, 4, columns=["z", "x"]), X[:, [2, 0]])
    check_labelled(label(source, TRUTH).read_all())


def test_a_dataset_keeps_its_filter(tmp_path):
    source = ds.dataset(write(tmp_path / "a", padded(embedded()))).filter(EVEN)
    cluster(source, 4)
    assert source.count_rows() == 600


@pytest.mark.parametrize("kind", ["file", "lazy frame", "relation", "pandas"])
def test_columns_are_taken_in_the_order_given(kind, tmp_path):
    names = ["a.b", 'say "x"', "^.*$"]
    table = scalars().rename_columns(names).append_column("a", pa.array(IDS))
    source = {
        "file": lambda: write(tmp_path / "a", table),
        "lazy frame": lambda: polars().from_arrow(table).lazy(),
        "relation": lambda: duckdb().read_parquet(str(write(tmp_path / "a", table))),
        "pandas": table.to_pandas,
    }[kind]()
    check(cluster(source, 4, columns=names[::-1]), X[:, ::-1])
    check(cluster(source, 4, columns=names[0]), X[:, :1])
    check_labelled(label(source, TRUTH[:, ::-1], columns=names[::-1]).read_all(), X)


def test_the_default_columns():
    check(cluster(embedded().append_column("tags", pa.array([["a"]] * 600)), 4))
    check(cluster(X, 4, columns=[2, 0]), X[:, [2, 0]])
    twice = embedded().append_column("u", vectors(X))
    for source, options, words in [
        (twice, {}, r"\['v', 'u'\] all hold vectors"),
        (twice, {"columns": ["v", "u"]}, "pass it alone"),
        (twice, {"columns": "w"}, "there is no column 'w'; the columns are"),
        (twice, {"columns": ["v", "v"]}, "each once"),
        (twice, {"columns": "v", "weights": "v"}, "not the weights"),
        (twice, {"columns": []}, "one or more"),
        (X, {"columns": "x"}, "go by position"),
        (scalars(id=IDS), {}, "column 'id'"),
        (pd.DataFrame(X, columns=["x", "x", "y"]), {}, "different names"),
    ]:
        with pytest.raises(ValueError, match=words):
            cluster(source, 4, **options)
    with pytest.raises(TypeError, match="weights must name a column"):
        cluster(X, 4, weights=np.ones(600))


@pytest.mark.parametrize("power", [1, 2, 3])
def test_weights_and_powers(power, tmp_path, random):
    weights = random.integers(0, 4, 600) * (PARTS > 0)
    both = np.c_[weights, X]
    for source, name in [
        (folder(tmp_path, scalars(w=weights)), "w"),
        (scalars(w=weights).to_pandas(), "w"),
        (both, 0),
        (sparse.csr_matrix(both), 0),
    ]:
        solution = cluster(source, 4, weights=name, power=power)
        check(solution, X, power, weights)
        assert solution.cost <= oracles.cost(X, TRUTH, power, weights)
    with pytest.raises(ValueError, match="not all be zero"):
        cluster(scalars(w=0 * weights), 4, weights="w")


def test_blank_rows_of_no_weight_are_left_out(tmp_path):
    blank = (PARTS == 0) | (np.arange(600) == 555)
    source = folder(tmp_path, scalars(np.where(blank[:, None], np.nan, X), w=1.0 - blank))
    with pytest.warns(UserWarning, match="201 rows without a position"):
        solution = cluster(source, 4, weights="w")
    assert solution.cost == pytest.approx(oracles.cost(X[~blank], solution.centers))
    nearest = oracles.distances(X, solution.centers).argmin(axis=1)
    np.testing.assert_array_equal(solution.labels, np.where(blank, -1, nearest))


def test_the_cosine(tmp_path):
    solution = cluster(folder(tmp_path), 4, metric="cosine")
    gaps = 1 - X @ solution.centers.T / np.linalg.norm(X, axis=1, keepdims=True)
    assert solution.cost == pytest.approx(gaps.min(axis=1).sum())
    np.testing.assert_array_equal(solution.labels, gaps.argmin(axis=1))
    table = label(tmp_path, solution, metric="cosine").read_all()
    np.testing.assert_array_equal(table["cluster"], gaps.argmin(axis=1))
    np.testing.assert_allclose(table["distance"], gaps.min(axis=1), atol=1e-12)


def test_init_and_fixed_are_matched_by_name():
    given = pd.DataFrame(TRUTH, columns=NAMES)[NAMES[::-1]]
    solution = cluster(scalars(), 4, init=given)
    check(solution)
    np.testing.assert_allclose(solution.centers, TRUTH, atol=0.1)
    assert cluster(scalars(), 4, init=solution, passes=0).cost <= solution.cost
    held = cluster(scalars(), 5, fixed=given[:2] + 1)
    check(held)
    np.testing.assert_array_equal(held.centers[:2], TRUTH[:2] + 1)
    check_labelled(label(scalars(), given).read_all())
    with pytest.raises(ValueError, match=r"init must have shape \(centers, 3\)"):
        cluster(X, 3, init=TRUTH[:, :2])


class Counted:
    """A source that is hard to cluster, and counts its passes."""

    rows = np.random.default_rng(0).random((3000, 20))

    def __init__(self):
        self.passes = 0

    def __call__(self):
        self.passes += 1
        return np.split(self.rows, 3)


def test_passes_and_a_larger_coreset_lower_the_cost():
    costs = []
    for passes, size in [(0, 16), (1, 16), (3, 16), (0, 3000)]:
        source = Counted()
        solution = cluster(source, 8, passes=passes, coreset_size=size, random_state=0)
        assert source.passes == passes + 2
        check(solution, source.rows)
        costs.append(solution.cost)
    assert costs[0] > costs[1] > costs[2]
    assert costs[0] > costs[3]
    with pytest.raises(ValueError, match="coreset_size"):
        cluster(X, 8, coreset_size=8)
    with pytest.raises(ValueError, match="the 600 rows"):
        cluster(X, 601)


def test_any_threads_give_the_same_bits(tmp_path):
    path = write(tmp_path / "a", pa.table({"v": vectors(Counted.rows)}))
    one, *others = (cluster(path, 8, coreset_size=64, random_state=1, n_jobs=n) for n in (1, 2, 5))
    for other in others:
        assert (one.cost, one.centers.tobytes()) == (other.cost, other.centers.tobytes())


def test_labels_are_lazy_and_a_pickle_holds_them():
    class Public(pickle.Unpickler):
        def find_class(self, module, name):
            assert module == "kswap" or not module.startswith("kswap"), (module, name)
            return super().find_class(module, name)

    source = Counted()
    solution = cluster(source, 3, passes=0)
    assert (len(solution.labels), "n=3000" in repr(solution), source.passes) == (3000, True, 2)
    stored = Public(io.BytesIO(pickle.dumps(solution))).load()
    assert (type(stored.labels), source.passes) == (np.ndarray, 3)
    check(stored, source.rows)
    np.testing.assert_array_equal(solution.labels == 1, stored.labels == 1)
    np.testing.assert_array_equal(solution.labels[5:50], stored.labels[5:50])


def test_the_bar_and_the_callback(capsys):
    heard = []
    solution = cluster(Counted(), 8, verbose=True, callback=heard.append)
    lines = capsys.readouterr().err.splitlines()
    assert "pass 1 of 5" in lines[0]
    assert "#" * 24 in lines[-1]
    costs = [progress.cost for progress in heard]
    assert costs == sorted(costs, reverse=True)
    assert costs[-1] == pytest.approx(solution.cost)


@pytest.mark.parametrize(
    ("reason", "value"), [("callback", lambda progress: True), ("time_limit", 1e-9)]
)
def test_a_fit_that_is_stopped_makes_two_passes(reason, value):
    source = Counted()
    solution = cluster(source, 8, passes=50, **{reason: value})
    assert (solution.stop_reason, source.passes) == (reason, 2)
    check(solution, source.rows)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal")
@pytest.mark.parametrize("call", ["cluster", "label"])
def test_ctrl_c_ends_the_reading(call):
    class Endless:
        shape, reads = (10**9, 3), 0

        def __getitem__(self, rows):
            self.reads += 1
            if self.reads == 5:
                os.kill(os.getpid(), signal.SIGINT)
            time.sleep(0.01)
            assert self.reads < 1000
            return X[: rows.stop - rows.start]

    with pytest.raises(KeyboardInterrupt) as caught:
        cluster(Endless(), 4, n_jobs=2) if call == "cluster" else list(
            label(Endless(), TRUTH, n_jobs=2)
        )
    # The traceback is still held, as it is in a notebook.
    assert (bool(caught.tb), readers()) == (True, [])


def test_a_reader_that_is_dropped_leaves_no_thread(tmp_path):
    reader = label(folder(tmp_path), TRUTH, n_jobs=2)
    reader.read_next_batch()
    assert readers()
    del reader
    gc.collect()
    assert not readers()


def test_a_program_ends_with_readers_half_read(python, tmp_path):
    # polars 1.35 itself never ends with a query half read.
    pytest.importorskip("polars", "1.38"), duckdb()
    pq.write_table(scalars(np.tile(X, (500, 1))), tmp_path / "a.parquet")
    script = """
        import duckdb, kswap, polars
        sources = "a.parquet", polars.scan_parquet("a.parquet"), duckdb.read_parquet("a.parquet")
        readers = [kswap.batches.label(source, [[0, 0, 0]], n_jobs=2) for source in sources]
        print([0 < len(reader.read_next_batch()) < 300_000 for reader in readers])
    """
    assert python(script) == "[True, True, True]"


def spoiled(cell, row=170):
    cells = X[:200].tolist()
    cells[row] = cell
    return pa.table({"id": IDS[:200], "v": cells})


BAD = {
    "NaN": [1, np.nan, 1],
    "NaN ": [1, None, 1],
    "infinity": [1, np.inf, 1],
    "null": None,
    "2 values": [1, 1],
    "zero": [0, 0, 0],
}


def fault_of(function, words):
    with pytest.raises(ValueError, match=words) as caught:
        function()
    fault = kswap.Fault.of(caught.value)
    assert str(caught.value).startswith(fault.argument)
    assert f"row {fault.place}" in str(caught.value)
    return fault.argument, fault.place


@pytest.mark.parametrize("words", BAD)
def test_a_bad_row_is_named_with_its_file(words, tmp_path):
    metric = "cosine" if words == "zero" else "euclidean"
    for row in (0, 64, 170):
        tables = [embedded(), spoiled(BAD[words], row)]
        path = str(files(tmp_path, tables)[1])
        filtered = ds.dataset([str(tmp_path / "0.parquet"), path]).filter(
            ds.field("id") != IDS[165]
        )
        for source, place in [
            (tmp_path, (path, row)),
            (filtered, (path, row)),
            (tables, ("source", 600 + row)),
        ]:
            for call in (
                lambda source=source: cluster(source, 4, metric=metric),
                lambda source=source: label(source, TRUTH, metric=metric).read_all(),
            ):
                assert fault_of(call, words.strip()) == place


@pytest.mark.parametrize("weight", [-1, np.inf, None])
def test_a_bad_weight_is_named_with_its_file(weight, tmp_path):
    folder(tmp_path, scalars(w=[1.0] * 599 + [weight]))
    found = fault_of(lambda: cluster(tmp_path, 4, weights="w"), "weights must be finite")
    assert found == (str(tmp_path / "2.parquet"), 199)


def test_rows_are_counted_from_the_start_of_the_file(tmp_path):
    whole = ds.dataset(write(tmp_path / "a", spoiled(None)))
    part = next(iter(whole.get_fragments())).subset(row_group_ids=[1, 3])
    source = ds.FileSystemDataset([part], whole.schema, whole.format, whole.filesystem)
    assert fault_of(lambda: cluster(source, 4), "null")[1] == 170
    source = dataset(tmp_path / "ipc", spoiled(None), "ipc")
    assert fault_of(lambda: cluster(source, 4), "null") == (source.files[0], 170)


@pytest.mark.parametrize("damage", ["cut", "empty", "page", "value"])
def test_a_damaged_file_is_named(damage, tmp_path):
    options = {"write_page_checksum": True, "compression": "none", "use_dictionary": False}
    path = write(folder(tmp_path, scalars()) / "1.parquet", scalars(), **options)
    data = path.read_bytes()
    damaged = {
        "cut": data[:-20],
        "empty": b"",
        "page": data[:4] + bytes(50) + data[54:],
        "value": data.replace(X[320, 0].tobytes(), bytes(8)),
    }
    path.write_bytes(damaged[damage])
    for call in (lambda: cluster(tmp_path, 4), lambda: label(tmp_path, TRUTH).read_all()):
        with pytest.raises(ValueError, match=r"1\.parquet cannot be read"):
            call()


@pytest.mark.parametrize(
    ("later", "now"),
    [
        ([X[:-1], X[-1:] + 1e-9], "other"),
        ([X, X[:1]], "more"),
        (itertools.repeat(X), "more"),
        ([X[1:]], "599"),
        ([], "0"),
    ],
)
def test_a_function_that_changes_is_refused(later, now):
    with pytest.raises(ValueError, match=f"600 rows, and now has {now} rows.*partial_fit"):
        cluster(iter([[X], later]).__next__, 4)


@pytest.mark.parametrize("now", ["more", "400", "other"])
def test_a_folder_that_changes_is_refused(now, tmp_path):
    def change(progress):
        if now == "400":
            (tmp_path / "1.parquet").unlink(missing_ok=True)
        else:
            write(tmp_path / ("3.parquet" if now == "more" else "1.parquet"), embedded()[:200])

    with pytest.raises(ValueError, match=f"now has {now} rows"):
        cluster(folder(tmp_path), 4, callback=change)


def test_only_lazy_labels_need_the_same_order(random):
    solution = cluster(lambda: np.array_split(random.permutation(X), random.integers(1, 9)), 4)
    assert solution.cost == pytest.approx(oracles.cost(X, solution.centers))
    with pytest.raises(ValueError, match="changed the order"):
        np.asarray(solution.labels)


@pytest.mark.parametrize(
    "model",
    [
        kswap.KMeans(4),
        kswap.KMeans(4, metric="cosine"),
        kswap.KMeans(4, outliers=30),
        kswap.KMedians(4),
        kswap.KMedoids(4),
        kswap.KMedoids(4, metric="manhattan"),
        kswap.KMedoids(4, metric="canberra"),
        kswap.KMedoids(4, metric="haversine"),
    ],
    ids=repr,
)
def test_an_estimator_labels_by_the_names_of_its_columns(model, tmp_path):
    frame = pd.DataFrame(X, columns=["lon", "lat", "z"])
    named = frame[["lon", "lat"]]
    model.fit(named)
    table = pa.table(frame[["z", "lat", "lon"]])
    for source, columns in [
        (write(tmp_path / "a", table), None),
        (thirds(table), None),
        (table, ["lat", "lon"]),
        (X[:, :2], None),
    ]:
        found = label(source, model, columns=columns).read_all()
        np.testing.assert_array_equal(found["cluster"], model.labels_)
        np.testing.assert_allclose(found["distance"], model.transform(named).min(1), atol=1e-9)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_solution_keeps_its_outliers(dtype):
    for count in range(1, 20):
        solution = kswap.cluster(X.astype(dtype), 4, outliers=count)
        found = np.asarray(label(X.astype(dtype), solution).read_all()["cluster"])
        assert (found < 0).sum() == count
        np.testing.assert_array_equal(found, solution.labels)


def test_a_model_may_ignore_missing_values(random):
    rows = np.where(random.random(X.shape) < 0.2, np.nan, X)
    rows[:200] = np.nan
    empty = np.isnan(rows).all(axis=1)
    model = kswap.KMeans(4, missing="ignore").fit(rows[~empty])
    squares = np.nansum((rows[:, None] - model.cluster_centers_) ** 2, axis=2)
    cells = [None if gone else row for row, gone in zip(rows.tolist(), empty, strict=True)]
    for source in (rows, thirds(pa.table({"v": cells}))):
        found = label(source, model).read_all()
        np.testing.assert_array_equal(found["cluster"], np.where(empty, -1, squares.argmin(1)))
        np.testing.assert_array_equal(np.isnan(found["distance"]), empty)


def test_label_refuses_its_arguments_at_once():
    precomputed = kswap.KMedoids(2, metric="precomputed").fit(oracles.distances(X[:9], X[:9]))
    for centers, options, words in [
        (TRUTH, {"label_column": "x"}, "'x' is taken; choose another name with label_column"),
        (TRUTH, {"distance_column": "y"}, "'y' is taken.*distance_column"),
        (TRUTH, {"label_column": "distance"}, "'distance' is taken"),
        (TRUTH[:0], {}, "no rows"),
        (TRUTH * np.nan, {}, "centers contains NaN"),
        (TRUTH, {"metric": "manhattan"}, "metric"),
        (kswap.KMeans(2), {}, "not fitted"),
        (kswap.KMeans(2).fit(X), {"metric": "cosine"}, "fitted with 'euclidean'"),
        (precomputed, {}, "not fitted to coordinates"),
    ]:
        with pytest.raises(ValueError, match=words):
            label(scalars(), centers, **options)
    with pytest.raises(ValueError, match="3 values in row 0, but needs 2"):
        label(X, TRUTH[:, :2]).read_all()


def test_an_empty_source(tmp_path):
    empty = embedded()[:0]
    filtered = ds.dataset(write(tmp_path / "b", embedded())).filter(ds.field("id") == "")
    lazy = polars().from_arrow(embedded()).lazy().head(0)
    for source in (empty, write(tmp_path / "a", empty), filtered, lazy, lambda: [empty]):
        with pytest.raises(ValueError, match="source has no rows"):
            cluster(source, 1)
        table = label(source, TRUTH, label_column="c", distance_column="d").read_all()
        assert (len(table), table.column_names) == (0, ["id", "v", "c", "d"])


def test_own_columns_keep_their_types(tmp_path):
    table = embedded(X.astype("f4"), None)
    for name, column in {
        "time": pa.array(range(600), pa.timestamp("ns", "Asia/Tokyo")),
        "kind": pa.array(["a", "b", None] * 200).dictionary_encode(),
        "price": pa.array(range(600), pa.decimal128(9, 2)),
        "record": pa.array([{"a": 1, "b": ["c"]}] * 600),
    }.items():
        table = table.append_column(name, column)
    path = write(tmp_path / "a", table)
    for source in (table, thirds(table), path, ds.dataset(path)):
        found = label(source, TRUTH).read_all()
        assert found.schema.types == [*table.schema.types, pa.int32(), pa.float64()]
        assert found.drop_columns(["cluster", "distance"]).to_pylist() == table.to_pylist()
    frame = indexed().assign(note=np.array([None] * 599 + ["last"], object))
    found = label(frame, TRUTH, columns=NAMES).read_all()
    assert found["key"].to_pylist() == list(frame.index)
    assert found["note"].to_pylist()[-2:] == [None, "last"]


def test_a_function_must_keep_to_the_columns_of_its_first_batch():
    first = scalars(id=np.arange(600))
    for later, words in [
        (scalars(other=IDS), r"\['other'\] are not"),
        (scalars(id=IDS), "not fit"),
    ]:
        with pytest.raises(ValueError, match=words):
            label([first, later], TRUTH, columns=NAMES).read_all()


@pytest.mark.parametrize("kind", ["folder", "lazy frame", "relation"])
def test_other_libraries_take_the_reader(kind, tmp_path):
    source = SOURCES[kind](tmp_path / "in")
    ds.write_dataset(label(source, TRUTH), tmp_path / "out", format="parquet")
    # The writer may change the order of the batches.
    written = pq.read_table(tmp_path / "out").to_pandas().set_index("id")
    assert len(written) == len(X)
    check_labelled(written.loc[IDS])
    check_labelled(polars().DataFrame(label(source, TRUTH)))
    connection = duckdb().connect()
    connection.register("labelled", label(source, TRUTH))
    check_labelled(connection.sql("select cluster, distance from labelled").df())


def test_another_query_on_the_connection_never_cuts_the_rows_short():
    connection, error = duckdb().connect(), duckdb().Error
    relation = connection.sql("select range::double as x from range(300000)")
    reader = label(relation, [[0.0]])
    connection.sql("select 1").fetchall()
    reader.read_next_batch()
    with pytest.raises((ValueError, OSError, error), match=r"(?i)connection|closed"):  # noqa: PT012
        connection.sql("select 1").fetchall()
        reader.read_all()


def test_a_failed_fit_leaves_the_connection_free():
    connection = duckdb().connect()
    relation = connection.sql("select if(range = 99, null, range) as x from range(300000)")
    for options in ({}, {"init": TRUTH}):
        with pytest.raises(ValueError, match=r"row 99|init") as caught:
            cluster(relation, 4, **options)
        assert (connection.sql("select 1").fetchall(), bool(caught.tb)) == ([(1,)], True)


@pytest.mark.parametrize("kind", ["file", "filtered", "csv"])
def test_a_large_file_is_not_held_whole(kind, tmp_path, monkeypatch, random):
    monkeypatch.setattr("kswap.batches._parquet.BATCH_VALUES", 1 << 14)
    table, path = scalars(random.random((600_000, 3))), tmp_path / "a"
    if kind == "csv":
        csv.write_csv(table, path)
        form = ds.CsvFileFormat(read_options=csv.ReadOptions(block_size=1 << 16))
        source = ds.dataset(path, format=form)
    else:
        write(path, table, row_group_size=len(table), use_dictionary=False, data_page_size=1 << 16)
        source = path if kind == "file" else ds.dataset(path).filter(ds.field("x") > 0.5)
    before = pa.total_allocated_bytes()
    most = max(pa.total_allocated_bytes() for _ in label(source, TRUTH))
    assert most - before < table.nbytes / 2
