"""The result of `choose_k`."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from kswap._api._solution import Solution
from kswap._bridge._fields import Floats
from kswap._state import pack, public, unpack
from kswap._storage._files import Savable, require_array

#: A rival's score is within this share of the best. The printed form names so many.
CLOSE, NAMED = 0.02, 5


@public
@dataclass(frozen=True, eq=False, repr=False)
class Choice(Savable):
    """The score of each k that `choose_k` tried. No criterion is right on all data, so print it.

    Attributes
    ----------
    k : int
        The one with the highest score, or the smallest of several.
    solution : Solution
        Its fit.
    ks : list of int
        Those that were tried, ascending.
    scores : ndarray of shape (len(ks),)
        Higher is better. A k for which the criterion is not defined, such as 1, scores 0.
    solutions : list of Solution
        One for each of `ks`.
    criterion : str
    rivals : list of int
        The other k that score within 2% of the best, best first.
    stands_out : bool
        Whether the clusters at `k` are clearly better separated than those at the other `ks`, or
        very well separated in any case. This goes by the simplified silhouette.

    Examples
    --------
    >>> import kswap
    >>> print(kswap.choose_k([[0], [1], [20], [21], [50], [51]], [2, 3]))
    k=3 scores highest of the k from 2 to 3, with a simplified silhouette of 0.978.
    That is the largest k that was tried, so a larger one may score higher.
    """

    ks: list[int]
    scores: Floats
    solutions: list[Solution]
    criterion: str
    stands_out: bool

    @property
    def k(self) -> int:
        """The k with the highest score."""
        return self.ks[int(self.scores.argmax())]

    @property
    def solution(self) -> Solution:
        """The fit with that k."""
        return self.solutions[int(self.scores.argmax())]

    @property
    def rivals(self) -> list[int]:
        """The other k that score nearly as high, best first."""
        order = np.argsort(-self.scores, kind="stable")[1:]
        return [self.ks[at] for at in order if self.scores[at] >= (1 - CLOSE) * self.scores.max()]

    @property
    def _measure(self) -> str:
        names = {"calinski_harabasz": "Calinski-Harabasz score", "drop": "ratio of drops in cost"}
        return names.get(self.criterion, "simplified silhouette")

    def __repr__(self) -> str:
        ks, rivals = self.ks, self.rivals
        tried = (
            f"the k from {ks[0]} to {ks[-1]}"
            if len(ks) == ks[-1] - ks[0] + 1
            else f"{len(ks)} values of k"
        )
        score = f"a {self._measure} of {self.scores.max():.3g}"
        lines = [f"k={self.k} scores highest of {tried}, with {score}."]
        if rivals:
            more = f", and {len(rivals) - NAMED} more" * (len(rivals) > NAMED)
            named = ", ".join(f"k={k}" for k in rivals[:NAMED])
            lines += [f"Close rival{'s' * (len(rivals) > 1)}: {named}{more}."]
        if not self.stands_out:
            lines += ["No k stands out, so the data may have no clear clusters."]
        elif self.k == ks[-1]:
            lines += ["That is the largest k that was tried, so a larger one may score higher."]
        return "\n".join(lines)

    def __getstate__(self) -> dict[str, Any]:
        return pack(**{field.name: getattr(self, field.name) for field in fields(self)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(unpack(state))

    def _check_stored(self) -> None:
        require_array(self.scores, "scores", "f", len(self.ks))
        if self.ks != [solution.k for solution in self.solutions] or not repr(self):
            raise ValueError("its solutions are not those of its ks")
