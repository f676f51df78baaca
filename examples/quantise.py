"""Quantises a layer of a neural network row by row, with a codebook for each row.

Pass a .npy file with the weights of any layer. Otherwise it trains a small network on the digits.
"""

import sys
import warnings

import numpy as np
from sklearn.datasets import load_digits
from sklearn.neural_network import MLPClassifier

import kswap

if sys.argv[-1].endswith(".npy"):
    layer = np.load(sys.argv[-1])
else:
    images, digits = load_digits(return_X_y=True)
    network = MLPClassifier((512,), learning_rate_init=0.01, max_iter=30, random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        layer = network.fit(images / 16, digits).coefs_[0]

print(f"{len(layer)} rows of {layer.shape[1]} weights; the error is a share of their squares")
for bits in (2, 3, 4):
    books = kswap.cluster_many(layer[:, :, None], 2**bits)
    by_codebook = np.array([np.asarray(book.centers)[book.labels, 0] for book in books])

    low = layer.min(axis=1, keepdims=True)
    step = np.ptp(layer, axis=1, keepdims=True).clip(1e-30) / (2**bits - 1)
    by_grid = low + step * np.round((layer - low) / step)

    ours, grid = (((each - layer) ** 2).sum() / (layer**2).sum() for each in (by_codebook, by_grid))
    print(f"{bits} bits: codebooks {ours:.2%}, uniform grid {grid:.2%}")
