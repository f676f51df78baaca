"""kswap.dask, on the local schedulers and on worker processes on loopback."""

import os

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray
from dask.distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st

import kswap
import oracles

X, TRUTH = oracles.grid_blobs(4, 2000)
WEIGHTS = np.random.default_rng(0).uniform(size=len(X))
ARRAY = da.from_array(X, chunks=(1500, 2))
FRAME = dd.from_pandas(pd.DataFrame({"x": X[:, 0], "y": X[:, 1], "w": WEIGHTS}), npartitions=7)
LATE = X[:, 0] > 0.5


def check(found, rows=slice(None), power=2, weights=None):
    labels = found.labels.compute()
    assert found.cost == pytest.approx(oracles.cost(X[rows], found.centers, power, weights))
    assert np.array_equal(labels, oracles.distances(X[rows], found.centers).argmin(axis=1))
    assert found.cost <= 1.001 * kswap.cluster(X[rows], found.k, power=power, weights=weights).cost


@pytest.mark.parametrize("power", [1, 2, 3])
@pytest.mark.parametrize("chunks", [(1500, 2), (20_000, 1), ((0, 5, 0, len(X) - 5), 2)])
def test_arrays(chunks, power):
    found = kswap.dask.cluster(da.from_array(X, chunks=chunks), 16, power=power, coreset_size=600)
    assert isinstance(found.labels, da.Array)
    check(found, power=power)


@pytest.mark.parametrize("points", [ARRAY[ARRAY[:, 0] > 0.5], FRAME[FRAME.x > 0.5][["x", "y"]]])
def test_unknown_sizes_and_empty_partitions(points):
    found = kswap.dask.cluster(points, 12)
    check(found, LATE)
    assert "k=12" in repr(found)
    check(kswap.dask.cluster(points, 12, weights=WEIGHTS[LATE]), LATE, weights=WEIGHTS[LATE])


@pytest.mark.parametrize(
    ("points", "weights"),
    [
        (ARRAY, WEIGHTS),
        (ARRAY, da.from_array(WEIGHTS, chunks=999)),
        (FRAME, "w"),
        (FRAME[["x", "y"]], FRAME.w),
    ],
)
def test_weights(points, weights):
    check(kswap.dask.cluster(points, 16, weights=weights), weights=WEIGHTS)


def test_a_restart_never_costs_more():
    first = kswap.cluster(X, 21, effort=10)
    found = kswap.dask.cluster(ARRAY, 21, init=first, coreset_size=42, passes=0)
    assert found.cost <= first.cost * (1 + 1e-12)


def test_bad_input_is_named():
    spoiled = X.copy()
    spoiled[3005, 1] = np.nan
    with pytest.raises(ValueError, match="partition 2: X contains NaN in row 5"):
        kswap.dask.cluster(da.from_array(spoiled, chunks=(1500, 2)), 3)
    with pytest.raises(ValueError, match="the 0 rows"):
        kswap.dask.cluster(ARRAY[ARRAY[:, 0] > 99], 3)
    with pytest.raises(TypeError, match="must be a Dask array"):
        kswap.dask.cluster(X, 3)
    with pytest.warns(UserWarning, match="only 1 distinct"):
        assert kswap.dask.cluster(da.ones((50, 2), chunks=7), 3).cost == 0


SHUFFLES = {
    "shuffle": lambda frame: frame.shuffle("key"),
    "tasks": lambda frame: frame.shuffle("key", shuffle_method="tasks"),
    "merge": lambda frame: frame.merge(frame[["key"]].drop_duplicates(split_out=3), on="key"),
    "set_index": lambda frame: frame.set_index("key"),
    "sort_values": lambda frame: frame.sort_values("key"),
}


def two_places(seed, partitions):
    """Rows near 0 and near 100, which have weight only near 0."""
    random = np.random.default_rng(0)
    far = random.integers(0, 2, 3000)
    frame = pd.DataFrame({"x": 100 * far + random.random(3000), "w": 1.0 - far})
    keys = np.random.default_rng(seed).integers(0, 200, 3000)
    return dd.from_pandas(frame.assign(key=keys), npartitions=partitions)


def check_shuffled(frame, weights):
    points = frame[["x", "w"]] if isinstance(weights, str) else frame[["x"]]
    found = kswap.dask.cluster(points, 3, weights=weights, random_state=0)
    assert found.centers.max() < 1
    rows = frame.assign(label=found.labels).compute()
    assert np.array_equal(rows.label, oracles.distances(rows[["x"]], found.centers).argmin(axis=1))
    assert "k=3" in repr(found)
    return found


@pytest.mark.parametrize("how", SHUFFLES)
@settings(max_examples=settings().max_examples // 30)
@given(st.integers(0, 99), st.integers(2, 6), st.booleans())
def test_a_frame_gives_the_same_however_it_was_shuffled(how, seed, partitions, by_name):
    frame = SHUFFLES[how](two_places(seed, partitions))
    found = check_shuffled(frame, "w" if by_name else frame.w)
    plain = kswap.dask.cluster(two_places(0, 1)[["x", "w"]], 3, weights="w", random_state=0)
    assert found.centers == pytest.approx(plain.centers, rel=1e-12)


def test_weights_that_cannot_meet_their_rows_are_refused():
    frame = SHUFFLES["shuffle"](two_places(0, 6))
    for points, weights in [(frame[["x"]], np.ones(3000)), (frame[["x"]].values, frame.w.values)]:
        with pytest.raises(ValueError, match="no fixed order"):
            kswap.dask.cluster(points, 1, weights=weights)
    both = frame[["x", "w"]].values
    assert kswap.dask.cluster(both[:, :1], 1, weights=both[:, 1]).centers.max() < 1
    with pytest.raises(ValueError, match="masked value"):
        kswap.dask.cluster(ARRAY, 1, weights=np.ma.masked_less(WEIGHTS, 0.5))


def test_worker_processes_and_the_loss_of_one(tmp_path):
    def die_on_second_reading(block, block_id=None):
        """The first reading makes the coreset, so this strikes in the middle of the passes."""
        if block_id[0] == 5:
            readings = len(list(tmp_path.glob("reading-*")))
            (tmp_path / f"reading-{readings}").write_text(str(os.getpid()))
            if readings == 1:
                os._exit(1)
        return block

    with dask.config.set(scheduler="synchronous"):
        expected = kswap.dask.cluster(ARRAY, 16, coreset_size=600, random_state=0)
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        # On a busy machine, the cluster would give up on the lost worker while that restarts.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "10 minutes"}),
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster,
        Client(cluster),
    ):
        fragile = ARRAY.map_blocks(die_on_second_reading, meta=X[:0])
        found = kswap.dask.cluster(fragile, 16, coreset_size=600, random_state=0)
        check(found)
        check_shuffled(SHUFFLES["merge"](two_places(0, 4)), "w")
    assert np.array_equal(found.centers, expected.centers)
    readers = [int((tmp_path / f"reading-{index}").read_text()) for index in range(3)]
    assert os.getpid() not in readers
    assert readers[1] != readers[2]


def test_an_xarray_over_dask():
    found = kswap.dask.cluster(xarray.DataArray(ARRAY), 16, random_state=0)
    assert found.cost == kswap.dask.cluster(ARRAY, 16, random_state=0).cost
    weighed = kswap.dask.cluster(xarray.DataArray(ARRAY), 1, weights=xarray.DataArray(WEIGHTS))
    assert weighed.centers[0] == pytest.approx(np.average(X, axis=0, weights=WEIGHTS))


def test_labels_meet_the_rows_of_parquet_files_after_choosing_columns(tmp_path):
    table = two_places(0, 1).compute().assign(**dict.fromkeys("abcdefg", 0.0))
    for part in range(10):
        table[300 * part :][:300].to_parquet(tmp_path / f"{part}.parquet", index=False)
    frame = dd.read_parquet(tmp_path)
    check_shuffled(frame, "w")
    check_shuffled(frame, frame.w)


def test_text_is_warned_of_once_and_times_are_refused():
    frame = dd.from_pandas(pd.DataFrame({"x": range(9), "zip": list("123456789")}), npartitions=3)
    with pytest.warns(UserWarning, match="text in column 'zip'") as caught:
        assert kswap.dask.cluster(frame, 1).centers.tolist() == [[4, 5]]
    assert len(caught) == 1
    with pytest.raises(ValueError, match="column 'when'"):
        kswap.dask.cluster(frame[["x"]].assign(when=pd.Timestamp(0)), 1)
