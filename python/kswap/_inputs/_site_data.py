"""A problem's distances and terms as the core reads them, beside the caller's ids and order."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from kswap import _core
from kswap._bridge._dataset import NO_ROWS
from kswap._bridge._fields import Floats, GraphSource, PairSource, Parts, Positions, Source
from kswap._bridge._request import warn_of_shares
from kswap._bridge._scalars import as_number
from kswap._inputs import _arrow, _frames, _ids, _sources
from kswap._inputs._arrays import as_amounts, as_indices, as_unbounded, as_weights
from kswap._inputs._ids import Ids


class Names(NamedTuple):
    """What the caller calls the clients and the sites; None for their positions."""

    clients: Any = None
    sites: Any = None
    #: Whether a Series is matched by id. Otherwise it goes by position, as an array does.
    binding: bool = False


#: The terms beside the power: whether each is for a client (0) or a site (1), and its conversion.
TERMS = {
    "weights": (0, as_weights),
    "opening_costs": (1, as_amounts),
    "capacities": (1, as_unbounded),
    "demands": (0, as_amounts),
    "min_loads": (1, as_amounts),
    "penalties": (0, as_unbounded),
}


class SiteData(NamedTuple):
    """A pickle holds these fields under their names."""

    parts: Parts
    #: Of the clients and of the sites; None for their positions.
    ids: tuple[Ids | None, Ids | None] = (None, None)
    #: Whether the caller's sites have longitude first, as a solution's centers then do.
    flipped: bool = False
    #: The clients of weight 0 that have no position, and so no label.
    blanks: Positions = NO_ROWS
    #: Where those would be sites too, the positions of the other sites. The core gets only these.
    kept: Positions | None = None

    @classmethod
    def of(cls, source: Source, names: Names, terms: Mapping[str, Any]) -> "SiteData":
        """`terms` has the power and any of the `TERMS`, as the caller gave them."""
        parts = Parts(source, as_number(terms["power"], "power", least=1.0))
        data = cls(parts, (_ids.of_labels(names.clients), _ids.of_labels(names.sites)))
        amounts = {}
        for name, (side, convert) in TERMS.items():
            if (value := _arrow.as_column(terms.get(name))) is None:
                continue
            if _ids.is_keyed(value, series_too=names.binding):
                role, infinite = ("client", "site")[side], convert is as_unbounded
                value = _ids.lookup(value, name, data.ids_of(side), role, infinite)
            else:
                _frames.warn_if_reordered(value, name, names[side])
            amounts[name] = convert(value, name, data.shape[side])
        if "weights" not in amounts and "demands" not in amounts:
            warn_of_shares(**{name: amounts.get(name) for name in ("capacities", "min_loads")})
        return data.changed(**amounts)

    def changed(self, **parts: Any) -> "SiteData":
        return self._replace(parts=self.parts._replace(**parts))

    def checked(self) -> "SiteData":
        _core.check_problem(self.parts)
        return self

    @property
    def presence(self) -> Floats | None:
        """Positive for the clients with a weight or a demand; None if all have one."""
        weights, demands = self.parts.weights, self.parts.demands
        return weights if weights is None or demands is None else np.maximum(weights, demands)

    @property
    def shape(self) -> tuple[int, int]:
        """How many clients and sites the caller has."""
        clients, sites = _sources.shape(self.parts.source)
        return clients, sites if self.kept is None else clients

    def ids_of(self, side: int) -> Ids:
        ids, source = self.ids[side], self.parts.source
        if ids is not None:
            return ids.copy()
        if isinstance(source, GraphSource):
            return (source.clients, source.sites)[side].astype(np.intp)
        return np.arange(self.shape[side])

    def sites(self, value: Any, name: str) -> list[int]:
        """The core's numbers for sites that are given as indices or as a mask."""
        value = _arrow.as_column(value)
        ids, is_network = self.ids[1], isinstance(self.parts.source, GraphSource | PairSource)
        if _ids.is_keyed(value, series_too=is_network and ids is not None) and _ids.is_mask(value):
            value = _ids.mask_in_order(value, name, self.ids_of(1), "site")
        elif _frames.index_of(value) is not None and _ids.is_mask(value):
            _frames.warn_if_reordered(value, name, self.ids_of(1))
        sites = as_indices(value, name, self.shape[1])
        if self.kept is not None:
            if len(blank := np.intersect1d(sites, self.blanks)) > 0:
                raise ValueError(f"{name} names site {blank[0]}, which has no position")
            sites = np.searchsorted(self.kept, sites).astype(np.uint32)
        numbers: list[int] = sites.tolist()
        return numbers
