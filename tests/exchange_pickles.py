"""Pickles cross between platforms. `.ci/platforms` runs this on each of two, with one folder.

It adds this platform's file to the folder, and then checks every file that is there.
"""

import pickle
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import kswap
import oracles
from test_stored import check_objects, objects

X = np.random.RandomState(0).normal(size=(2000, 96))


def write(path):
    rows = sparse.csr_array(X * (X > 1))
    larger = {
        "model": kswap.KMeans(80, random_state=0).fit(X),
        "stream": kswap.KMeans(5, random_state=0).partial_fit(rows[:500]).partial_fit(rows[500:]),
        "groups": kswap.cluster_groups(X[:, :3], np.arange(2000) % 7, 4),
    }
    path.write_bytes(pickle.dumps((objects(), larger)))


def check(path):
    small, larger = pickle.loads(path.read_bytes())
    check_objects(small, 4)
    model, stream, groups = larger.values()
    assert np.array_equal(model.predict(X), model.labels_)
    assert model.inertia_ == pytest.approx(oracles.cost(X, model.cluster_centers_))
    assert stream.partial_fit(sparse.csr_array(X[:9])).cluster_centers_.shape == (5, 96)
    assert groups[3].cost == pytest.approx(oracles.cost(X[3::7, :3], groups.centers[3]))


if __name__ == "__main__":
    folder, here = Path(sys.argv[1]), sysconfig.get_platform()
    write(folder / here)
    for path in sorted(folder.iterdir()):
        check(path)
        print(f"{here} reads the pickles of {path.name}")
