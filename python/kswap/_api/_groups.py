"""The result of a fit for each group of a table."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from kswap import _core
from kswap._api._solution import Solution, unproven, with_details
from kswap._bridge._fields import Fits, Floats, Labels
from kswap._inputs import _keys
from kswap._inputs._ids import Ids
from kswap._state import pack, public, unpack
from kswap._storage._files import Savable, require_array, require_labels


def padded(flat: Floats, ks: Any, fill: float) -> Floats:
    """The values of one group's centers after another's, with a row for each group."""
    shape = (len(ks), int(ks.max()), *flat.shape[1:])
    if len(flat) == shape[0] * shape[1]:
        return flat.reshape(shape)
    _core.require_memory(
        8 * math.prod(shape), "padding the centers", "Pass fewer groups at a time."
    )
    table = np.full(shape, fill, np.float64)
    table[np.arange(shape[1]) < ks[:, None]] = flat
    return table


@public
class Groups(Savable):
    """The result of `cluster_groups`.

    `groups[key]` makes the `Solution` of one group, whose labels follow that group's rows. `len`,
    `in`, iteration and `items` work as for a dict, and `dict(groups.items())` makes one.

    Attributes
    ----------
    keys : ndarray of shape (groups,)
        In sorted order, with a null key last. Keys of several columns are tuples.
    costs : ndarray of shape (groups,)
    centers : ndarray of shape (groups, k, d)
        With a k for each group, this has the largest, and NaN follows a group's own centers.
    loads : ndarray of shape (groups, k)
        The weight of each cluster, or without weights its number of rows. It is 0 where
        `centers` has NaN.
    cluster_costs : ndarray of shape (groups, k), or None
        The cost of each cluster, padded in the same way. None if stored before format 4.
    labels : ndarray of shape (n,)
        For each row of X, the position of its center among those of its group.

    Examples
    --------
    >>> import kswap
    >>> groups = kswap.cluster_groups([[0], [5], [2], [9]], ["b", "a", "b", "a"], 1)
    >>> {key: solution.cost for key, solution in groups.items()}
    {'a': 8.0, 'b': 2.0}
    """

    def __init__(
        self, keys: Ids, centers: Floats, labels: Labels, starts: Labels, fits: Fits
    ) -> None:
        self.keys, self.centers, self.labels = keys, centers, labels
        self.costs, self.loads = fits["costs"], padded(fits["loads"], self._ks, 0)
        self.cluster_costs: Floats | None = padded(fits["cluster_costs"], self._ks, 0)
        #: The labels of one group after another, and where each group starts among them.
        self._members, self._starts = fits["labels"], starts
        self._seconds, self._endings, self._names = fits["seconds"], fits["endings"], fits["names"]
        self._proven: dict[int, Solution] = {}
        for at, result in fits["details"]:
            self._proven[at] = with_details(self._solution(at), result)

    def _solution(self, at: int) -> Solution:
        return self._proven.get(at) or unproven(
            self.centers[at, : self._ks[at]],
            self._members[self._starts[at] : self._starts[at + 1]],
            self.loads[at, : self._ks[at]],
            None if self.cluster_costs is None else self.cluster_costs[at, : self._ks[at]],
            float(self.costs[at]),
            float(self._seconds[at]),
            self._names[self._endings[at]],
        )

    @functools.cached_property
    def _ks(self) -> Any:
        return np.count_nonzero(~np.isnan(self.centers[:, :, 0]), axis=1)

    @functools.cached_property
    def _positions(self) -> dict[Any, int]:
        return _keys.positions(self.keys)

    def __getitem__(self, key: Any) -> Solution:
        if key not in self:
            raise KeyError(key)
        return self._solution(self._positions[_keys.normal(key)])

    def __contains__(self, key: Any) -> bool:
        return _keys.normal(key) in self._positions

    def __len__(self) -> int:
        return len(self.keys)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.keys)

    def items(self) -> Iterator[tuple[Any, Solution]]:
        """Go through the groups in order.

        Returns
        -------
        iterator of tuple
            Each key with its `Solution`.
        """
        return zip(self.keys, map(self._solution, range(len(self))), strict=True)

    def __repr__(self) -> str:
        return (
            f"Groups(groups={len(self)}, k={self.centers.shape[1]}, n={len(self.labels)}, "
            f"cost={self.costs.sum():.8g})"
        )

    def __getstate__(self) -> dict[str, Any]:
        derived = ("_ks", "_positions")
        return pack(**{name: value for name, value in vars(self).items() if name not in derived})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(unpack(state, cluster_costs=None))

    def _check_stored(self) -> None:
        require_array(self.centers, "centers", "f", count := len(self.keys), None, None)
        require_array(self.loads, "loads", "f", count, k := self.centers.shape[1])
        if self.cluster_costs is not None:
            require_array(self.cluster_costs, "cluster_costs", "f", count, k)
        for array, kinds in [(self.costs, "f"), (self._seconds, "f"), (self._endings, "u")]:
            require_array(array, "a column of the groups", kinds, count)
        require_array(self._starts, "the start of each group", "i", count + 1)
        require_labels(self.labels, k)
        require_labels(self._members, k)
        self._solution(int(self._endings.argmax()))
