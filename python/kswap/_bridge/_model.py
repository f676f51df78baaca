"""Free centers that are given, and every way of measuring rows against them."""

import math
from typing import NamedTuple

import numpy as np

from kswap import _core
from kswap._bridge._dataset import NO_ROWS, Dataset, unlabelled, weightless_blanks
from kswap._bridge._fields import Floats, Labels, Matrix, Positions, Rows
from kswap._bridge._request import Options
from kswap._bridge._rows import float_type, is_sparse, require_table
from kswap._bridge._threads import plain_search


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
        masks = self.missing and not is_sparse(rows) and np.isnan(rows).any()
        return NO_ROWS if masks else weightless_blanks(rows, weights, self.cosine)

    def label(
        self,
        rows: Rows,
        weights: Floats | None,
        blanks: Positions,
        n_jobs: int | None,
        groups: tuple[Positions, Positions] | None = None,
    ) -> tuple[Labels, float, Floats]:
        """The nearest center of each row, the cost, and the cost of each cluster.

        With `groups`, which are those of the rows and of the centers, each row keeps to its own.
        """
        self.require_reach()
        model, points = self._aligned(rows, blanks)
        labels, cost, costs = _core.label(model, points, weights, groups, plain_search(n_jobs))
        return unlabelled(labels, blanks), cost, costs

    def require_reach(self) -> None:
        if math.isnan(self.reach):
            raise ValueError(
                "this model has outliers, but its centers do not say how far an outlier is. Pass "
                "the reach_ of the earlier model to from_centers as reach, or leave out outliers"
            )

    def nearest(self, rows: Rows, n: int, n_jobs: int | None) -> tuple[Labels, Floats]:
        """The n nearest centers of each row, and their distances."""
        indices, distances = _core.nearest(*self._aligned(rows), n, plain_search(n_jobs))
        return indices.reshape(-1, n), distances.reshape(-1, n)

    def distances(self, rows: Rows, n_jobs: int | None) -> Matrix:
        """From each row to each center."""
        require_table(rows.shape[0], len(self.centers))
        distances = np.empty((rows.shape[0], len(self.centers)), dtype=float_type(rows))
        _core.center_distances(*self._aligned(rows), distances, plain_search(n_jobs))
        return distances

    def _aligned(self, rows: Rows, blanks: Positions = NO_ROWS) -> tuple["Model", Rows]:
        """The model and the rows, in the columns that the core is given."""
        data = Dataset.of(rows, None, self.cosine, self.centers, blanks)
        assert data.centers is not None
        return Model(data.centers, *self[1:]), data.points
