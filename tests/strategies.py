"""Hypothesis strategies for awkward inputs."""

import numpy as np
from hypothesis import strategies as st

seeds = st.integers(0, 2**32 - 1)
powers = st.sampled_from([1, 1.5, 2, 2, 3])


@st.composite
def clouds(draw, rows=(1, 200), dims=(1, 6), extreme=True):
    """Points with ties, copies, outliers, offsets and odd scales, in either precision."""
    random = np.random.default_rng(draw(seeds))
    shape = draw(st.integers(*rows)), draw(st.integers(*dims))
    kind = draw(st.sampled_from(["normal", "grid", "copies", "heavy", "line", "groups"]))
    X = {
        "normal": lambda: random.normal(size=shape),
        "grid": lambda: random.integers(0, 4, shape).astype(float),
        "copies": lambda: random.normal(size=(3, shape[1]))[random.integers(0, 3, shape[0])],
        "heavy": lambda: random.standard_cauchy(shape) ** (3 if extreme else 1),
        "line": lambda: random.normal(size=(shape[0], 1)) * random.normal(size=shape[1]),
        "groups": lambda: (
            random.normal(size=shape)
            + random.integers(0, 3, (shape[0], 1)) * (1e9 if extreme else 9)
        ),
    }[kind]()
    if extreme:
        X = (X + draw(st.sampled_from([0, 0, 1e4, 1e9]))) * draw(st.sampled_from([1, 1, 1e-9, 1e9]))
    return X.astype(np.float32) if draw(st.booleans()) and np.abs(X).max() < 1e30 else X


@st.composite
def weightings(draw, rows, extreme=True):
    random = np.random.default_rng(draw(seeds))
    kind = draw(st.sampled_from(["none", "none", "uniform", "zeros", "wide"]))
    if kind == "none":
        return None
    if kind == "zeros":
        weights = random.integers(0, 3, rows).astype(float)
        weights[random.integers(rows)] = 1
        return weights
    return (
        10 ** random.uniform(-8, 8, rows)
        if kind == "wide" and extreme
        else random.uniform(0.1, 3, rows)
    )
