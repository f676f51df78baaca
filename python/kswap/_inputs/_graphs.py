"""Networks, as sources of distances along shortest paths."""

from typing import Any

import numpy as np

from kswap import _core
from kswap._bridge._errors import Fault
from kswap._bridge._fields import GraphSource, Positions
from kswap._inputs._ids import Ids, as_ids, positions
from kswap._inputs._sources import Links, links


def networkx_links(graph: Any, length: Any) -> tuple[Ids, Links]:
    """The nodes in the graph's own order, and the edges between their positions."""
    edges = list(graph.edges(data=True))

    def place(at: int) -> str:
        return f"the edge from {edges[at][0]!r} to {edges[at][1]!r}"

    lengths = [1 if length is None else attributes.get(length) for _, _, attributes in edges]
    if None in lengths:
        raise ValueError(
            f"{place(lengths.index(None))} has no attribute {length!r}; name another with length=, "
            "or pass length=None to count edges"
        )
    nodes = as_ids(list(graph), "nodes")
    tails, heads = (positions([edge[end] for edge in edges], "edges", nodes) for end in (0, 1))
    return nodes, links(tails, heads, lengths, "length", place)


def source(
    edges: Links, nodes: int, clients: Positions | None, sites: Positions | None, directed: bool
) -> GraphSource:
    tails, heads, lengths = edges
    if not directed:
        tails, heads, lengths = np.r_[tails, heads], np.r_[heads, tails], np.tile(lengths, 2)
    listed = _core.shortest_links(heads, tails, lengths, nodes)
    ends = [np.arange(nodes, dtype=np.uint32) if end is None else end for end in (clients, sites)]
    return GraphSource(*listed, *ends)


def _dead_ends(graph: GraphSource) -> Any:
    """Which nodes one-way edges lead into and not out of, towards the main part of the network.

    That is its largest strongly connected component. Where there are no cycles, they are the sinks.
    """
    from scipy.sparse import csgraph, csr_array

    nodes = len(graph.starts) - 1
    entries = np.ones(len(graph.tails), bool), graph.tails.astype(np.int32), graph.starts
    backwards = csr_array(entries, (nodes, nodes))
    components = csgraph.connected_components(backwards, connection="strong")[1]
    sizes = np.bincount(components)
    if sizes.max() == 1:
        return (np.diff(graph.starts) > 0) & (np.bincount(graph.tails, minlength=nodes) == 0)
    root, stuck = np.argmax(components == sizes.argmax()), np.zeros(nodes, bool)
    stuck[csgraph.breadth_first_order(backwards, root, False, return_predecessors=False)] = True
    stuck[csgraph.breadth_first_order(backwards, root, True, return_predecessors=False)] = False
    return stuck


def warn_of_dead_ends(graph: GraphSource, served: Any, ids: Ids) -> None:
    """`served` says which clients must be."""
    stuck = _dead_ends(graph)[graph.clients] & served
    if count := int(stuck.sum()):
        Fault(
            "clients",
            f"{count:,} client{'s' * (count > 1)} cannot leave a one-way dead end to reach the "
            "rest of the network, and can be served only from inside it (the first is ",
            ids.item(stuck.argmax()),
            "); if that is not meant, keep the largest strongly connected component, or give such "
            "clients weight 0",
            axis="",
        )._warn()
