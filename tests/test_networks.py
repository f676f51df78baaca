"""Networks and travel times as planners hold them: by id, sparse, and in any order."""

import pickle
import sys

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

import kswap
import oracles
from kswap import Problem
from kswap._bridge._fields import Parts
from kswap._inputs._site_data import SiteData
from strategies import seeds

FORMATS = ["coo", "csr", "csc", "lil", "dok", "dia", "bsr", "blocks"]
DTYPES = [np.float64, np.float32, np.int64, np.int8, np.uint8, np.longdouble]
ROADS = (["a", "b", "c", "a"], ["b", "c", "d", "b"], [9, 2, 3, 1])


def entries(random, shape):
    """Rows, columns and values with many repeats, and the table of the least for each pair."""
    count = random.integers(1, 3 * shape[0] * shape[1])
    rows, columns = (random.integers(0, side, count) for side in shape)
    values, table = random.integers(1, 128, count), np.full(shape, np.inf)
    np.minimum.at(table, (rows, columns), values)
    return rows, columns, values, table


def stored(rows, columns, values, table, form, dtype):
    """Repeats stay in the formats that can hold them."""
    if form == "coo":
        return sparse.coo_array((values.astype(dtype), (rows, columns)), table.shape)
    if form in ("csr", "csc"):
        major, minor = (rows, columns) if form == "csr" else (columns, rows)
        order = np.argsort(major, kind="stable")
        starts = np.searchsorted(major[order], np.arange(table.shape[form == "csc"] + 1))
        build = sparse.csr_matrix if form == "csr" else sparse.csc_array
        return build((values[order].astype(dtype), minor[order], starts), table.shape)
    matrix = sparse.csr_array(np.where(np.isfinite(table), table, 0).astype(dtype))
    return matrix.tobsr((2, 2)) if form == "blocks" else matrix.asformat(form)


def assert_same(problem, table):
    assert (problem.n_clients, problem.n_sites) == table.shape
    for client in range(len(table)):
        parts = Parts(problem._parts.source, 1.0, np.eye(len(table))[client])
        alone = Problem._of(SiteData(parts))
        assert [alone.cost([site]) for site in range(table.shape[1])] == table[client].tolist()


@given(seeds, st.sampled_from(FORMATS), st.sampled_from(DTYPES), st.booleans())
def test_any_format_dtype_or_order_gives_the_same_problem(seed, form, dtype, directed):
    random = np.random.default_rng(seed)
    rows, columns, values, table = entries(random, (6, 6))
    matrix = stored(rows, columns, values, table, form, dtype)
    before = matrix.tocoo().data.tolist()
    paths = shortest_path(np.where(np.isfinite(table), table, 0), directed=directed)
    assert_same(Problem.from_matrix(matrix), table)
    assert_same(Problem.from_graph(matrix, directed=directed), paths)
    assert matrix.tocoo().data.tolist() == before

    order = random.permutation(len(rows))
    listed = rows[order], columns[order], values[order].astype(dtype)
    edges, pairs = Problem.from_edges(*listed, directed=directed), Problem.from_pairs(*listed)
    assert_same(edges, paths[np.ix_(edges.client_ids, edges.site_ids)])
    assert_same(pairs, table[np.ix_(pairs.client_ids, pairs.site_ids)])
    graph = nx.MultiDiGraph() if directed else nx.MultiGraph()
    graph.add_weighted_edges_from(zip(*listed, strict=True), weight="length")
    assert_same(Problem.from_graph(graph), paths[np.ix_(list(graph), list(graph))])


def test_parallel_edges_and_stored_zeros():
    twice = sparse.csr_array(([1.0, 30.0], [1, 1], [0, 2, 2]), shape=(2, 2))
    assert kswap.solve(Problem.from_graph(twice), 1).cost == 1
    found = kswap.solve(
        Problem.from_matrix(sparse.coo_array(([5, 6, 7], ([0, 1, 0], [0, 0, 1])))), 1
    )
    assert (found.sites.tolist(), found.cost) == ([0], 11)
    assert Problem.from_matrix(sparse.csr_array(([0, 2], ([0, 1], [0, 0])))).cost([0]) == 2


@pytest.mark.parametrize("column", [list, np.array, pd.Series, pd.Categorical, pl.Series])
@pytest.mark.parametrize("keyed", [dict, pd.Series])
def test_values_are_matched_by_id(column, keyed):
    problem = Problem.from_edges(
        *map(column, ROADS),
        sites=column(["d", "a"]),
        weights=keyed({"d": 10, "c": 1, "a": 2, "b": 0}),
        opening_costs=keyed({"a": 100, "d": 7}),
    )
    assert problem.client_ids.tolist() == ["a", "b", "c", "d"]
    found = kswap.solve(pickle.loads(pickle.dumps(problem)), 1)
    assert (problem.site_ids[found.sites].tolist(), found.cost) == (["d"], 7 + 2 * 6 + 3)


def test_ids_of_every_kind_stay_what_they_are():
    ids = [1, "1", (1, 2), 2**70, pd.Timestamp("2020-01-01")]
    problem = Problem.from_pairs(ids, [2**53 + 1] * 5, range(5), weights=dict.fromkeys(ids, 2))
    assert set(problem.client_ids) == set(ids)
    assert (problem.site_ids.tolist(), problem.cost([0])) == ([2**53 + 1], 20)
    grid = Problem.from_graph(nx.grid_2d_graph(3, 3), length=None)
    assert grid.site_ids[kswap.solve(grid, 1).sites].tolist() == [(1, 1)]


def test_other_problems_have_ids_too():
    frame = pd.DataFrame([[1, 2], [4, 3]], index=["a", "b"], columns=["P", "Q"])
    problem = Problem.from_matrix(frame, weights={"b": 2, "a": 1})
    assert problem.site_ids[kswap.solve(problem, 1).sites].tolist() == ["Q"]
    assert Problem.from_points(frame).site_ids.tolist() == ["a", "b"]
    assert Problem.from_points([[0], [1]]).client_ids.tolist() == [0, 1]
    assert Problem.from_graph(sparse.eye(5), sites=[4, 2]).site_ids.tolist() == [4, 2]


def test_a_directed_graph_keeps_its_direction():
    graph = nx.DiGraph([("a", "b", {"time": 1}), ("b", "c", {"time": 1})])
    assert kswap.solve(Problem.from_graph(graph, length="time"), 1).sites.tolist() == [2]
    both = Problem.from_graph(graph, length="time", directed=False)
    assert kswap.solve(both, 1).sites.tolist() == [1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Problem.from_edges(*ROADS, sites=["z"]), "sites holds 'z'"),
        (lambda: Problem.from_edges(*ROADS, weights={"a": 1}), "no value for the client 'b'"),
        (lambda: Problem.from_edges(*ROADS, opening_costs={"z": 1}), "'z', which is not a site"),
        (lambda: Problem.from_edges(*ROADS, weights=pd.Series([1] * 4)), "0, which is not a"),
        (
            lambda: Problem.from_edges(*ROADS, weights=pd.Series(1, ["a", "a"])),
            "two values for 'a'",
        ),
        (lambda: Problem.from_edges(*ROADS, weights={"c": np.nan}), "nan for 'c'"),
        (lambda: Problem.from_edges(*ROADS, weights={"c": "x"}), "'x' for 'c'"),
        (lambda: Problem.from_edges(*ROADS[:2], [1, 2]), "one value for each pair"),
        (lambda: Problem.from_edges(*ROADS[:2], [1, 2, -3, 4]), "row 2 is -3"),
        (lambda: Problem.from_edges([], [], []), "at least one client"),
        (lambda: Problem.from_pairs([], [], []), "at least one client"),
        (lambda: Problem.from_pairs(["a", None], [1, 2], [1, 2]), "clients has no id in row 1"),
        (lambda: Problem.from_pairs([1, 2], np.array([1, np.nan]), [1, 2]), "no id in row 1"),
        (lambda: Problem.from_pairs([[1], [2]], [1, 2], [1, 2]), "clients must hold ids"),
        (lambda: Problem.from_pairs([1], [1], [np.nan]), "NaN; use inf"),
        (lambda: Problem.from_graph(nx.path_graph(2)), "from 0 to 1 has no attribute 'length'"),
        (lambda: Problem.from_graph(sparse.eye(2), length="time"), "length is for a networkx"),
        (lambda: kswap.KMedoids(1, metric="precomputed").fit(sparse.eye(2)), "from_matrix"),
        (
            lambda: kswap.solve(Problem.from_pairs(["a", "b"], [1, 1], [1, np.inf]), 1),
            "client 'b' cannot reach any site at all",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@given(seeds, st.integers(1, 4))
def test_a_sparse_table_is_solved_exactly(seed, k):
    *listed, table = entries(np.random.default_rng(seed), (12, 7))
    problem = Problem.from_matrix(stored(*listed, table, "coo", float))
    optimum = oracles.site_optimum(table, np.zeros(7), (k, k))
    if optimum == np.inf:
        with pytest.raises(ValueError, match="is proven"):
            kswap.solve(problem, k)
    else:
        found = kswap.solve(problem, k, gap=0, random_state=0)
        assert found.cost == found.lower_bound == optimum


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_sparse_input_stays_sparse(python):
    """As a dense table, this would take 8 GB."""
    peak = python("""
        import numpy as np, kswap
        from scipy.spatial import KDTree
        random = np.random.default_rng(0)
        times, sites = KDTree(random.random((5000, 2))).query(random.random((200_000, 2)), 20)
        clients = np.arange(200_000).repeat(20)
        problem = kswap.Problem.from_pairs(clients, sites.ravel(), times.ravel())
        found = kswap.solve(problem, 1000, effort=0.1, random_state=0)
        opened = np.isin(sites, problem.site_ids[found.sites])
        assert np.isclose(np.where(opened, times, np.inf).min(axis=1).sum(), found.cost)
        print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
    """)
    assert int(peak) * 1024 < 1e9


ROAD = (["a", "b", "c"], ["b", "c", "d"], [1, 1, 1])


def test_a_mask_of_sites_goes_by_id():
    problem = kswap.Problem.from_edges(*ROAD)
    marks = {"d": True, "c": False, "b": False, "a": False}
    for mask in (pd.Series(marks), pd.Series(marks, dtype="boolean"), marks):
        assert kswap.solve(problem, 1, fixed=mask).sites.tolist() == [3]
        assert kswap.sweep(problem, [1], fixed=mask)[0].sites.tolist() == [3]
        assert problem.cost(mask) == 6
    assert kswap.solve(problem, 1, fixed=pd.Series(marks.values())).sites.tolist() == [0]
    with pytest.raises(ValueError, match="no value for the site 'b'"):
        kswap.solve(problem, 1, fixed=pd.Series({"d": True, "a": False}))
    frame = pd.DataFrame({"x": range(4)}, index=list("abcd"))
    with pytest.warns(UserWarning, match="fixed is taken by position"):
        kswap.solve(kswap.Problem.from_points(frame), 1, fixed=pd.Series(marks))


@pytest.mark.parametrize(
    "mask",
    [
        [False, False, True, True],
        np.array([0, 0, 1, 1], bool),
        pd.Series([True, True, False, False], index=[3, 2, 1, 0]),
    ],
)
def test_a_mask_of_nodes_is_not_the_ids_zero_and_one(mask):
    for problem in (
        kswap.Problem.from_edges([0, 1, 2], [1, 2, 3], [1, 1, 1], clients=mask, sites=mask),
        kswap.Problem.from_graph(nx.path_graph(4), length=None, clients=mask, sites=mask),
    ):
        assert problem.client_ids.tolist() == problem.site_ids.tolist() == [2, 3]
    with pytest.raises(ValueError, match="mask of length 3"):
        kswap.Problem.from_edges(*ROAD, sites=[True, False, True])


@pytest.mark.filterwarnings("error")
def test_one_way_dead_ends_are_counted():
    """A ring, a way into it, a dead end of two nodes, and an island."""
    edges = list("abcqcxmn"), list("bcaaxynm"), np.ones(8)
    kswap.Problem.from_edges(*edges)
    kswap.Problem.from_edges(*edges, directed=True, clients=list("abcq"))
    with pytest.warns(UserWarning, match=r"2 clients cannot leave a one-way dead end.*'x'"):
        problem = kswap.Problem.from_edges(*edges, directed=True)
    assert "y" in problem.site_ids[kswap.solve(problem, 3).sites]
    with pytest.warns(UserWarning, match="1 client cannot"):
        kswap.Problem.from_graph(nx.path_graph(3, nx.DiGraph), length=None)
