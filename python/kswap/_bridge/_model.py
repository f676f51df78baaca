"""Free centers that are given, and every way of measuring rows against them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kswap import _core
from kswap._bridge._dataset import NO_ROWS, Dataset, filled, unlabelled, weightless_blanks
from kswap._bridge._fields import Floats, Labels, Matrix, Positions, Rows, Search
from kswap._bridge._request import Options
from kswap._bridge._rows import float_type, is_sparse, require_table
from kswap._bridge._threads import plain_search

#: The distances that are held at once where the core cannot rank them.
BLOCK = 2**20


def by_blocks(
    rows: Rows, centers: int, n: int, measure: Callable[[Rows], Matrix]
) -> tuple[Labels, Floats]:
    """For any metric. `measure` gives the distances from some rows to all centers."""
    count, size = rows.shape[0], max(1, BLOCK // centers)
    what = f"finding {n} centers for each of {count:,} rows"
    _core.require_memory(12 * count * n, what, "Pass fewer rows at a time.")
    indices, distances = np.empty((count, n), np.int32), np.empty((count, n))
    for first in range(0, count, size):
        block = slice(first, first + size)
        table = measure(rows[block])
        indices[block] = table.argsort(axis=1, kind="stable")[:, :n]
        distances[block] = np.take_along_axis(table, indices[block], axis=1)
    return indices, distances


class Model(NamedTuple):
    """The methods take checked rows. Those among the `blanks` get the label -1."""

    centers: Matrix
    power: float = 2.0
    cosine: bool = False
    #: Whether NaN in a row counts for nothing.
    missing: bool = False
    #: The distance beyond which a row is an outlier, with label -1 and no cost.
    reach: float = np.inf

    @classmethod
    def of(cls, centers: Matrix, options: Options, missing: bool = False) -> "Model":
        return cls(centers, options.power, options.cosine, missing)

    def blanks(self, rows: Rows, weights: Floats | None) -> Positions:
        """The rows of weight 0 that it cannot measure."""
        return NO_ROWS if self._masks(rows) else weightless_blanks(rows, weights, self.cosine)

    def label(
        self, rows: Rows, weights: Floats | None, blanks: Positions, n_jobs: int | None
    ) -> tuple[Labels, float]:
        """The nearest center of each row, and the cost."""
        if self.reach == np.inf and not self._masks(rows):
            points, centers = self._aligned(rows, blanks)
            labels, cost = _core.assign(
                points, weights, centers, self._options, plain_search(n_jobs)
            )
            return unlabelled(labels, blanks), cost
        found = self.nearest(filled(rows, blanks, self.cosine), 1, n_jobs)
        labels, distances = found[0][:, 0], found[1][:, 0]
        labels[blanks], labels[distances > self.reach] = -1, -1
        costs = distances[labels >= 0] ** (1 if self.cosine else self.power)
        return labels, float(costs.sum() if weights is None else costs @ weights[labels >= 0])

    def label_in_groups(
        self,
        rows: Rows,
        weights: Floats | None,
        blanks: Positions,
        groups: tuple[Positions, Positions],
        n_jobs: int | None,
    ) -> tuple[Labels, float]:
        """The same within `groups`, which are those of the rows and those of the centers."""
        data, search = (
            Dataset.of(rows, weights, self.cosine, self.centers, blanks),
            plain_search(n_jobs),
        )
        labels, cost = _core.assign_groups(data, *groups, self.missing, self._options, search)
        return unlabelled(labels, blanks), cost

    def nearest(self, rows: Rows, n: int, n_jobs: int | None) -> tuple[Labels, Floats]:
        """The n nearest centers of each row, and their distances."""
        (points, centers), search = self._aligned(rows), plain_search(n_jobs)
        if not self._masks(rows):
            indices, distances = _core.nearest(points, centers, n, self.cosine, search)
            return indices.reshape(-1, n), distances.reshape(-1, n)
        if n == 1:
            labels, squares = _core.nearest_masked(points, centers, search)
            return labels[:, None], np.sqrt(np.where(labels < 0, np.nan, squares))[:, None]
        indices, distances = by_blocks(
            points, len(centers), n, lambda block: _masked_table(block, centers, search)
        )
        indices[np.isnan(distances)] = -1
        return indices, distances

    def distances(self, rows: Rows, n_jobs: int | None) -> Matrix:
        """From each row to each center."""
        (points, centers), search = self._aligned(rows), plain_search(n_jobs)
        require_table(rows.shape[0], len(centers))
        if self._masks(rows):
            return _masked_table(points, centers, search).astype(float_type(rows), copy=False)
        distances = np.empty((rows.shape[0], len(centers)), dtype=float_type(rows))
        _core.center_distances(points, centers, self.cosine, distances, search)
        return distances

    def reach_of(self, rows: Rows, labels: Labels | None, n_jobs: int | None) -> float:
        """The reach that holds these rows, at their nearest centers or at those of the `labels`."""
        farthest = self.nearest(rows, 1, n_jobs)[1].max()
        if labels is not None:
            size = BLOCK // len(self.centers) + 1
            for first in range(0, len(labels), size):
                table = self.distances(rows[first : first + size], n_jobs)
                own = np.take_along_axis(table, labels[first : first + size, None], axis=1)
                farthest = max(farthest, own.max())
        # Rows with and without gaps are measured by loops that round differently.
        return float(farthest) * (1 + 1e-12)

    @property
    def _options(self) -> Options:
        return Options(self.power, cosine=self.cosine)

    def _masks(self, rows: Rows) -> bool:
        return self.missing and not is_sparse(rows) and bool(np.isnan(rows).any())

    def _aligned(self, rows: Rows, blanks: Positions = NO_ROWS) -> tuple[Rows, Floats]:
        """The rows and the centers, in the columns that the core is given."""
        data = Dataset.of(rows, None, self.cosine, self.centers, blanks)
        assert data.centers is not None
        return data.points, data.centers


def _masked_table(rows: Rows, centers: Floats, search: Search) -> Floats:
    return _core.masked_table(rows, centers, search).reshape(-1, len(centers))
