"""The distances that tell an outlier from a row that is kept."""

import numpy as np

from kswap.cli.table._numbers import Floats, Labels, Matrix

#: Saving and standardizing may round a center by this share.
ROUNDING = 1e-9


def distances(points: Matrix, centers: Matrix, labels: Labels, metric: str) -> Floats:
    """From each row to its center, by the values that it has; 0 if it has no label."""
    rows, own = points[labels >= 0].astype(float), centers[labels[labels >= 0]]
    found = np.zeros(len(labels))
    if metric == "cosine":
        rows, own = (X / np.linalg.norm(X, axis=1, keepdims=True) for X in (rows, own))
    squares = np.nansum((rows - own) ** 2, axis=1)
    found[labels >= 0] = squares / 2 if metric == "cosine" else np.sqrt(squares)
    return found
