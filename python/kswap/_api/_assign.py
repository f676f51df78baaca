"""Labels for new rows, from centers that are known."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kswap._api._groups import Groups
from kswap._api._solution import Solution
from kswap._bridge._dataset import NO_ROWS, warn_of_blanks
from kswap._bridge._errors import explaining
from kswap._bridge._fields import Labels, Positions
from kswap._bridge._model import Model
from kswap._bridge._request import Metric, Missing, Request
from kswap._inputs import _frames, _keys
from kswap._inputs._arrays import as_amounts
from kswap._inputs._ids import Ids
from kswap._inputs._points import Points


def _groups_of_rows(by: Any, rows: int, index: Any, known: Ids) -> Positions:
    """The position of each row's key among those that are `known` to have centers."""
    (keys, groups), places = _keys.number(by, rows, index), _keys.positions(known)
    found = [places.get(key) for key in _keys.positions(keys)]
    if None in found:
        raise ValueError(f"the group {_keys.describe(keys, found.index(None))} has no centers")
    return np.array(found, np.uint32)[groups]


def assign(
    X: ArrayLike,
    centers: ArrayLike | Solution | Groups,
    *,
    by: Any = None,
    center_keys: Any = None,
    metric: Metric = "euclidean",
    power: float = 2.0,
    weights: ArrayLike | None = None,
    missing: Missing = None,
    n_jobs: int | None = None,
) -> tuple[Labels, float]:
    """Label each row with its nearest center, or with the nearest of its own group.

    Parameters
    ----------
    X : array-like or SciPy sparse matrix of shape (n, d)
        As in `cluster`.
    centers : array-like of shape (k, d), Solution or Groups
    by : a column of n keys, or a table or list of such columns, optional
        The group of each row. It needs `Groups` as the centers, or else `center_keys`.
    center_keys : a column of k keys, or a table or list of such columns, optional
        The group of each center.
    metric, power, weights, missing, n_jobs
        As in `cluster`.

    Returns
    -------
    labels : int32 ndarray of shape (n,)
        Positions in `centers`. With `Groups` they count from 0 in each group, as its own do.
    cost : float
        The sum of weight * distance**power.

    Examples
    --------
    >>> import kswap
    >>> groups = kswap.cluster_groups([[0], [5], [2], [9]], ["b", "a", "b", "a"], 1)
    >>> labels, cost = kswap.assign([[1], [4]], groups, by=["b", "a"])
    >>> labels.tolist(), cost
    ([0, 0], 9.0)
    """
    options, constraints = Request.of(locals())
    if (by is not None) != isinstance(centers, Groups) + (center_keys is not None):
        raise ValueError("by goes with Groups as the centers, or else with center_keys")
    points = Points.of(X, constraints.missing)
    rows, count = points.rows, points.rows.shape[0]
    owners: Any
    if isinstance(centers, Groups):
        keys, (owners, numbers) = centers.keys, np.nonzero(~np.isnan(centers.centers[:, :, 0]))
        places = points.centers(centers.centers[owners, numbers])
    else:
        places = points.centers(centers)
        given = np.zeros(len(places)) if by is None else center_keys
        keys, owners = _keys.number(given, len(places), None, "center_keys")
        numbers = np.arange(len(places))
    model = Model.of(places, options, constraints.missing)
    amounts = as_amounts(weights, "weights", count, points.source)
    blanks = NO_ROWS if model.missing else model.blanks(rows, amounts)
    groups = None
    if by is not None and count:
        index = _frames.index_of(points.source)
        groups = _groups_of_rows(by, count, index, keys), owners.astype(np.uint32)
    with explaining(points.names):
        labels, cost, _ = model.label(rows, amounts, blanks, n_jobs, groups)
    warn_of_blanks(len(blanks), "X")
    return np.where(labels < 0, -1, numbers[labels]).astype(np.int32), cost
