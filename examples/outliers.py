"""The same points in eight clusters, with and without `outliers`. It writes a picture."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import kswap

random = np.random.default_rng(0)
angles = np.arange(8) * np.pi / 4
blobs = random.normal(5 * np.c_[np.cos(angles), np.sin(angles)].repeat(150, axis=0), 0.6)
strays = random.uniform(-40, 40, (40, 2))
X = np.vstack([blobs, strays])

figure, axes = plt.subplots(1, 2, figsize=(10, 5), layout="constrained")
for ax, outliers in zip(axes, [None, len(strays)], strict=True):
    solution = kswap.cluster(X, 8, outliers=outliers, random_state=0)
    kswap.plot.clusters(X, solution, ax).set_title(f"outliers={outliers}")
    print(
        f"outliers={outliers}: the blobs are in {len(set(solution.labels[:1200]) - {-1})} clusters"
    )
figure.savefig(sys.argv[1] if sys.argv[1:] else "outliers.png", dpi=90)
