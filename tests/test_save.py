"""`save` and `load`."""

import datetime
import decimal
import io
import json
import pickle
import sys
import uuid
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

import kswap

X = np.random.default_rng(0).normal(size=(60, 4))
FRAME = pd.DataFrame(X, columns=[*"abcd"])


def objects():
    wide = np.tile(X, 20).astype(np.float32)
    return {
        "solution": kswap.cluster(X, 3, gap=0.2),
        "sites": kswap.solve(kswap.Problem.from_points(X), 3, gap=0),
        "groups": kswap.cluster_groups(X, [["a", None] * 30, [1, 1, 2] * 20], 2, outliers=1),
        "coreset": kswap.Coreset(8).add(FRAME).add(FRAME),
        "sparse coreset": kswap.Coreset(8).add(sparse.csr_array(X)),
        "model": kswap.KMeans(3, fixed=FRAME[:1], random_state=np.random.RandomState(0)).fit(FRAME),
        "stream": kswap.KMedians(3, half_life=90).partial_fit(X).partial_fit(X[:9]),
        "waiting": kswap.KMeans(3, metric="cosine", random_state=0).partial_fit(wide),
        "medoids": kswap.KMedoids(3, metric="seuclidean").fit(X),
        "unfitted": kswap.KMeans(np.int64(3), size_max=np.inf),
    }


OBJECTS = objects()


@pytest.fixture
def reopened(tmp_path):
    def reopen(value):
        value.save(tmp_path / "saved")
        return kswap.load(tmp_path / "saved")

    return reopen


def assert_same(ours, theirs):
    assert type(ours) is type(theirs)
    if type(ours).__module__ == "kswap" and not isinstance(ours, tuple):
        assert_same(ours.__getstate__(), theirs.__getstate__())
    elif isinstance(ours, dict):
        assert_same(sorted(ours.items()), sorted(theirs.items()))
    elif isinstance(ours, list | tuple):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    elif isinstance(ours, np.random.RandomState):
        assert_same(ours.get_state(), theirs.get_state())
    elif isinstance(ours, np.ndarray):
        assert (ours.dtype, ours.shape, ours.tolist()) == (
            theirs.dtype,
            theirs.shape,
            theirs.tolist(),
        )
    else:
        assert ours.equals(theirs) if hasattr(ours, "equals") else ours == theirs


@pytest.mark.parametrize("name", OBJECTS)
def test_everything_comes_back(name, reopened):
    assert_same(reopened(OBJECTS[name]), OBJECTS[name])


@pytest.mark.parametrize("dim", [2, 70])
@pytest.mark.parametrize("thin", [False, True])
@pytest.mark.parametrize("state", [int, np.random.default_rng, np.random.RandomState])
def test_a_stream_goes_on_with_the_same_bits(dim, thin, state, reopened, random):
    batches = [random.normal(size=(300, dim)) + place for place in range(12)]
    whole, parted = (
        kswap.KMeans(4, half_life=200, coreset_size=40, random_state=state(1)) for _ in range(2)
    )
    for number, batch in enumerate(map(sparse.csr_array if thin else np.asarray, batches)):
        parted = reopened(parted.partial_fit(batch))
        whole.partial_fit(batch)
        if number % 5 == 1:
            assert np.array_equal(whole.cluster_centers_, parted.cluster_centers_)
    assert np.array_equal(whole.loads_, parted.loads_)


@pytest.mark.parametrize(
    "keys",
    [
        [b"a", b"\xff"],
        ["\ud800", "=1"],
        [uuid.UUID(int=1), uuid.UUID(int=2)],
        [decimal.Decimal("1.50"), None],
        [datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)],
        [datetime.time(1), datetime.time(2)],
        [datetime.timedelta(1), datetime.timedelta(2, 3, 4)],
        pd.Series(pd.to_datetime([1, 2])),
        pd.Series(pd.to_datetime([1, 2], utc=True)).dt.tz_convert("Europe/Zurich"),
        pd.Series(pd.period_range("2020-01", periods=2, freq="M")),
        pd.Series(pd.cut([1, 9], 2)),
        [1.5, np.nan],
    ],
    ids=lambda keys: type(keys[0]).__name__,
)
def test_every_kind_of_key(keys, reopened):
    groups = kswap.cluster_groups(X[:2], keys, 1)
    for key in groups:
        assert np.array_equal(reopened(groups)[key].centers, groups[key].centers)


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table, pd.DataFrame])
def test_a_start_is_still_matched_by_name(make, reopened):
    start = make({name: FRAME[name][:3].to_numpy() for name in "dcba"})
    model = kswap.KMeans(3, init=start, min_gain=1)
    assert np.array_equal(reopened(model).fit(FRAME).labels_, model.fit(FRAME).labels_)


def test_lazy_labels_are_left_out(reopened):
    reads = []
    found = kswap.batches.cluster(lambda: reads.append(1) or [X], 3)
    count, opened = len(reads), reopened(found)
    assert (opened.labels, opened.cost, len(reads)) == (None, found.cost, count)
    assert kswap.cluster(X, 3, init=opened).cost <= opened.cost * (1 + 1e-12)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (kswap.KMeans(2, callback=lambda progress: False), "callback"),
        (kswap.KMeans(2, init=lambda X, k, random_state: X[:k]), "init"),
        (kswap.KMedoids(2, metric=lambda a, b: abs(a - b).sum()), "metric"),
    ],
)
def test_code_is_refused_by_name_and_the_old_file_stays(model, name, tmp_path):
    (path := tmp_path / "saved").write_text("old")
    with pytest.raises(ValueError, match=f"^{name} is a callable"):
        model.fit(X).save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_write_that_fails_midway_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "saved").write_text("old")
    monkeypatch.setattr(np.lib.format, "write_array", fail)
    with pytest.raises(OSError, match=r"No space left.*saved"):
        OBJECTS["solution"].save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def rewritten(path, change, method=zipfile.ZIP_STORED):
    OBJECTS["solution"].save(path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in (members | change(members)).items():
            archive.writestr(name, content)
    return path


def as_npy(array):
    np.save(file := io.BytesIO(), array, allow_pickle=True)
    return file.getvalue()


class Trap:
    def __reduce__(self):
        return sys.exit, ()


def with_text(old, new):
    return lambda members: {"kswap.json": members["kswap.json"].replace(old, new, 1)}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (with_text(b'"format": 4', b'"format": 5'), "format 5.*upgrade kswap"),
        (with_text(b'"Solution"', b'"load"'), "damaged.*holds a 'load'"),
        (with_text(b'{"array": 1}', b'{"array": 0}'), "damaged"),
        (lambda _: {"kswap.json": "[" * 100_000}, "damaged"),
        (lambda _: {"kswap.json": json.dumps({"format": 4, "content": 1})}, "holds no solution"),
        (lambda _: {"0.npy": as_npy(np.array([Trap()]))}, "does not hold the array"),
        (
            lambda _: {"0.npy": as_npy(X).replace(b"(60, 4), }     ", b"(9999999999,4)}")},
            "not hold",
        ),
        (lambda _: {"1.npy": as_npy(np.full(60, 3))}, "a label names no center"),
        (lambda _: {"0.npy": as_npy(np.zeros(10**7))}, "oversized"),
    ],
)
def test_a_file_that_is_not_as_it_should_be(change, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        kswap.load(rewritten(tmp_path / "saved", change, zipfile.ZIP_DEFLATED))


@pytest.mark.parametrize("content", [b"", b"x,y\n1,2\n", pickle.dumps(Trap())])
def test_another_kind_of_file(content, tmp_path):
    (tmp_path / "other").write_bytes(content)
    with pytest.raises(ValueError, match="not written by kswap's save"):
        kswap.load(tmp_path / "other")


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_fuzzed_files_open_or_give_a_value_error(python, tmp_path):
    for number, value in enumerate(OBJECTS.values()):
        value.save(tmp_path / f"{number}.kswap")
    assert int(python((Path(__file__).parent / "fuzz_saved.py").read_text())) > 1000
