"""Learns a palette from a photograph that arrives a strip at a time, sky first."""

import numpy as np
from sklearn.cluster import MiniBatchKMeans
from sklearn.datasets import load_sample_image

import kswap

pixels = np.asarray(load_sample_image("china.jpg"), dtype=float).reshape(-1, 3)
for name, model in [
    ("kswap", kswap.KMeans(16, random_state=0)),
    ("MiniBatchKMeans", MiniBatchKMeans(16, random_state=0)),
]:
    for strip in np.array_split(pixels, 100):
        model.partial_fit(strip)
    print(f"{name:>18}: cost {-model.score(pixels):,.0f}")
print(f"{'kswap, all at once':>18}: cost {kswap.cluster(pixels, 16, random_state=0).cost:,.0f}")
