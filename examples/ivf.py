"""Builds a faiss IVF index from kswap's centers, and prints its recall beside that of faiss's own.

An IVF index keeps a list of rows for each center, and a query scans only the lists of its nearest
centers. Give it a .npy file of your own vectors, or it takes patches of a photograph.
"""

import sys

import faiss
import numpy as np
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d

import kswap

stats = faiss.cvar.indexIVF_stats  # type: ignore[attr-defined, unused-ignore]

if sys.argv[-1].endswith(".npy"):
    vectors = np.random.default_rng(0).permutation(np.load(sys.argv[-1])).astype(np.float32)
else:
    photograph = load_sample_image("china.jpg")
    patches = extract_patches_2d(photograph, (6, 6), max_patches=20_000, random_state=0)
    vectors = patches.reshape(len(patches), -1).astype(np.float32)
queries, X = vectors[:500], vectors[500:]
k, dim = int(4 * len(X) ** 0.5), X.shape[1]
truth = faiss.knn(queries, X, 10)[1]

theirs = faiss.IndexIVFFlat(faiss.IndexFlatL2(dim), dim, k)
theirs.cp.min_points_per_centroid = 1
theirs.train(X)

# An index whose quantizer already holds k centers needs no training.
quantizer = faiss.IndexFlatL2(dim)
quantizer.add(kswap.KMeans(k, random_state=0).fit(X).cluster_centers_)
ours = faiss.IndexIVFFlat(quantizer, dim, k)

print(
    f"{len(X):,} vectors in {k:,} lists. Recall of the 10 nearest, and the rows that are scanned:"
)
for name, index in [("faiss", theirs), ("kswap", ours)]:
    index.add(X)
    for index.nprobe in (1, 4, 16):
        stats.reset()
        found = index.search(queries, 10)[1]
        recall = (found[:, :, None] == truth[:, None, :]).any(axis=2).mean()
        scanned = stats.ndis / len(queries) / len(X)
        print(f"{name}, {index.nprobe:2} lists: recall {recall:.3f}, scanning {scanned:.2%}")
