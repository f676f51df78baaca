"""The arguments of each `from_` method of `Problem`, into checked `SiteData`."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from kswap._bridge._dataset import filled, warn_of_blanks, weightless_blanks
from kswap._bridge._errors import warn
from kswap._bridge._fields import PointSource
from kswap._bridge._rows import is_sparse
from kswap._inputs import _arrow, _frames, _geo, _graphs, _ids, _mixed, _sources
from kswap._inputs._arrays import as_indices, as_matrix
from kswap._inputs._ids import Ids
from kswap._inputs._site_data import TERMS, Names, SiteData
from kswap._inputs._sources import Links

Terms: TypeAlias = Mapping[str, Any]


def of_points(clients: Any, sites: Any, metric: Any, terms: Terms) -> SiteData:
    if not isinstance(metric, str):
        raise TypeError(f"metric must be a name, got {metric!r}; for others, use from_matrix")
    clients, sites = _arrow.loaded(clients), _arrow.loaded(sites)
    if metric in _mixed.METRICS:
        return _of_tables(clients, sites, metric, terms)
    if terms.get("metric_params"):
        raise ValueError(f"metric_params is for gower and hamming; {metric} takes none")
    (points, flipped), places = _sources.coordinates(clients, "clients", metric), None
    if sites is not None:
        places, flipped = _sources.coordinates(_geo.like(sites, "sites", clients), "sites", metric)
    names = Names(*map(_frames.index_of, (clients, clients if sites is None else sites)))
    data = SiteData.of(PointSource(points, places, metric, 0.0), names, terms)

    # The points are checked only now that the weights have told which may be blank.
    blanks, kept = weightless_blanks(points, data.presence, metric == "cosine"), None
    points = filled(points, blanks, metric == "cosine")
    if len(blanks) > 0 and places is None:
        kept = np.delete(np.arange(points.shape[0], dtype=np.uint32), blanks)
        places = points[kept]
        for name, (side, _) in TERMS.items():
            if side == 1 and (amounts := getattr(data.parts, name)) is not None:
                data = data.changed(**{name: amounts[kept]})
    data = data.changed(source=_sources.points(points, places, metric, "clients", "sites"))
    warn_of_blanks(len(blanks), "clients")
    return data._replace(flipped=flipped, blanks=blanks, kept=kept).checked()


def _of_tables(clients: Any, sites: Any, metric: str, terms: Terms) -> SiteData:
    tables = {"clients": _mixed.as_table(clients, "clients")}
    if sites is not None:
        tables["sites"] = _mixed.as_table(_geo.like(sites, "sites", clients), "sites")
    coding = _mixed.Coding.learn(tables, metric, terms.get("metric_params"))
    rows = {name: coding.rows(table, name) for name, table in tables.items()}
    source = _mixed.source(rows["clients"], rows.get("sites"), metric, coding.parameters)
    names = Names(*map(_frames.index_of, (clients, clients if sites is None else sites)))
    return SiteData.of(source, names, terms).checked()


def of_matrix(distances: Any, terms: Terms) -> SiteData:
    table = _sources.uncondensed(_arrow.loaded(distances), "distances")
    if is_sparse(table):
        source = _sources.pairs(_sources.sparse_links(table, "distances"), *table.shape)
        return SiteData.of(source, Names(), terms).checked()
    matrix, index = as_matrix(table, "distances"), _frames.index_of(table)
    named = index is not None and table.shape == matrix.shape
    data = SiteData.of(matrix, Names(index, table.columns if named else None), terms)

    # A blank client can reach no site.
    blanks = weightless_blanks(matrix, data.presence, cosine=False)
    if len(blanks := blanks[np.isnan(matrix[blanks]).any(axis=1)]) > 0:
        matrix = np.array(matrix)
        matrix[blanks] = np.inf
    data = data.changed(source=_sources.dense(matrix, "distances"))
    warn_of_blanks(len(blanks), "distances")
    if doubt := _sources.half_filled(matrix, "distances"):
        warn(doubt)
    return data.checked()


def of_pairs(clients: Any, sites: Any, distances: Any, terms: Terms) -> SiteData:
    client_ids, [rows] = _ids.number(clients=clients)
    site_ids, [columns] = _ids.number(sites=sites)
    listed = _sources.links(rows, columns, distances, "distances", "row {}".format)
    source = _sources.pairs(listed, len(client_ids), len(site_ids))
    return SiteData.of(source, Names(client_ids, site_ids, True), terms).checked()


def of_edges(
    sources: Any, targets: Any, lengths: Any, clients: Any, sites: Any, directed: bool, terms: Terms
) -> SiteData:
    nodes, (tails, heads) = _ids.number(sources=sources, targets=targets)
    edges = _sources.links(tails, heads, lengths, "lengths", "row {}".format)
    return _of_network(nodes, edges, clients, sites, directed, terms)


def of_graph(
    adjacency: Any, length: Any, clients: Any, sites: Any, directed: bool | None, terms: Terms
) -> SiteData:
    if _frames.is_a(adjacency, "networkx", "Graph"):
        one_way = adjacency.is_directed() and (directed is None or directed)
        return _of_network(
            *_graphs.networkx_links(adjacency, length), clients, sites, one_way, terms
        )
    if not is_sparse(adjacency):
        raise TypeError(
            "adjacency must be a SciPy sparse matrix or a networkx graph; for a list of edges "
            "use from_edges, and for a table of distances, from_matrix"
        )
    if length != "length":
        raise TypeError("length is for a networkx graph; a matrix holds the lengths itself")
    nodes = int(adjacency.shape[0])
    if adjacency.shape != (nodes, nodes) or nodes == 0:
        raise ValueError(f"adjacency must be square and not empty, got shape {adjacency.shape}")
    edges = _sources.sparse_links(adjacency, "adjacency")
    return _of_network(nodes, edges, clients, sites, bool(directed), terms)


def _of_network(
    nodes: Ids | int, edges: Links, clients: Any, sites: Any, directed: bool, terms: Terms
) -> SiteData:
    """`nodes` are their ids or, if they go by position, their number."""
    find: Any = as_indices if isinstance(nodes, int) else _ids.nodes
    homes, places = (
        None if chosen is None else find(chosen, name, nodes)
        for name, chosen in [("clients", clients), ("sites", sites)]
    )
    if isinstance(nodes, int):
        source, names = _graphs.source(edges, nodes, homes, places, directed), Names()
    else:
        source = _graphs.source(edges, len(nodes), homes, places, directed)
        names = Names(nodes[source.clients], nodes[source.sites], binding=True)
    data = SiteData.of(source, names, terms).checked()
    if directed:
        served = data.presence is None or data.presence > 0
        _graphs.warn_of_dead_ends(source, served, data.ids_of(0))
    return data
