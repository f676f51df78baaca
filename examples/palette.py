"""Reduces scikit-learn's bundled photograph to 64 colours, with kswap and with scikit-learn."""

import time

import numpy as np
import sklearn.cluster
from sklearn.datasets import load_sample_image

import kswap

pixels = np.asarray(load_sample_image("china.jpg"), dtype=float).reshape(-1, 3)
print(f"{len(pixels):,} pixels, 64 colours")
for name, KMeans in [("kswap", kswap.KMeans), ("scikit-learn", sklearn.cluster.KMeans)]:
    start = time.perf_counter()
    model = KMeans(n_clusters=64, random_state=0).fit(pixels)
    print(f"{name:>12}: cost {model.inertia_:,.0f} in {time.perf_counter() - start:.2f} s")
