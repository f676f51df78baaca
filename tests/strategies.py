"""Hypothesis strategies for awkward inputs."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import shortest_path

import kswap
import oracles

seeds = st.integers(0, 2**32 - 1)
powers = st.sampled_from([1, 1.5, 2, 2, 3])


@st.composite
def clouds(draw, rows=(1, 200), dims=(1, 6), extreme=True):
    """Points with ties, copies, outliers, offsets and odd scales, in either precision."""
    random = np.random.default_rng(draw(seeds))
    shape = draw(st.integers(*rows)), draw(st.integers(*dims))
    kind = draw(st.sampled_from(["normal", "grid", "copies", "heavy", "line", "groups"]))
    X = {
        "normal": lambda: random.normal(size=shape),
        "grid": lambda: random.integers(0, 4, shape).astype(float),
        "copies": lambda: random.normal(size=(3, shape[1]))[random.integers(0, 3, shape[0])],
        "heavy": lambda: random.standard_cauchy(shape) ** (3 if extreme else 1),
        "line": lambda: random.normal(size=(shape[0], 1)) * random.normal(size=shape[1]),
        "groups": lambda: (
            random.normal(size=shape)
            + random.integers(0, 3, (shape[0], 1)) * (1e9 if extreme else 9)
        ),
    }[kind]()
    if extreme:
        X = (X + draw(st.sampled_from([0, 0, 1e4, 1e9]))) * draw(st.sampled_from([1, 1, 1e-9, 1e9]))
    return X.astype(np.float32) if draw(st.booleans()) and np.abs(X).max() < 1e30 else X


@st.composite
def weightings(draw, rows, extreme=True):
    random = np.random.default_rng(draw(seeds))
    kind = draw(st.sampled_from(["none", "none", "uniform", "zeros", "wide"]))
    if kind == "none":
        return None
    if kind == "zeros":
        weights = random.integers(0, 3, rows).astype(float)
        weights[random.integers(rows)] = 1
        return weights
    return (
        10 ** random.uniform(-8, 8, rows)
        if kind == "wide" and extreme
        else random.uniform(0.1, 3, rows)
    )


METRICS = ["euclidean", "sqeuclidean", "manhattan", "chebyshev", "cosine", "haversine"]


@dataclass
class Case:
    """A fixed-site request, and the same as plain tables."""

    problem: kswap.Problem
    arguments: dict
    costs: np.ndarray
    opening: np.ndarray
    counts: tuple[int, int]
    fixed: list[int]

    def optimum(self, oracle=oracles.site_optimum):
        return oracle(self.costs, self.opening, self.counts, self.fixed)

    def check(self, solution):
        """Asserts that the solution is allowed, and is what it says it is."""
        sites = solution.sites.tolist()
        assert sites == sorted(set(sites))
        assert self.counts[0] <= len(sites) <= self.counts[1]
        assert set(self.fixed) <= set(sites)
        assert solution.cost == close_to(oracles.site_cost(self.costs, self.opening, sites))
        assert self.problem.cost(sites) == solution.cost
        paid = self.costs[np.arange(len(self.costs)), solution.sites[solution.labels]]
        assert paid == close_to(self.costs[:, sites].min(axis=1))


def close_to(value):
    # SciPy's cosine distance is off by about 1e-16, however small it is.
    return pytest.approx(value, rel=1e-9, abs=1e-13)


def _source(draw, random, n, m):
    """A way to build the problem, and its table of distances."""
    kind = draw(st.sampled_from(["points", "medoids", "matrix", "whole", "graph"]))
    dtype = draw(st.sampled_from([np.float64, np.float32]))
    if kind in ("points", "medoids"):
        metric = draw(st.sampled_from(METRICS))
        offset = 1 if metric in ("cosine", "haversine") else draw(st.sampled_from([0, 1e6]))
        both = (
            random.uniform(0, 80, (n + m, 2))
            if draw(st.booleans())
            else random.integers(0, 4, (n + m, 2))
        )
        clients, sites = np.split((both + offset).astype(dtype), [n])
        if kind == "medoids":
            return partial(kswap.Problem.from_points, sites, metric=metric), oracles.metric_table(
                sites, sites, metric
            )
        return partial(
            kswap.Problem.from_points, clients, sites, metric=metric
        ), oracles.metric_table(clients, sites, metric)
    if kind == "graph":
        nodes, directed = max(n, m) + 2, draw(st.booleans())
        lengths = random.integers(1, 9, (nodes, nodes)) * draw(st.sampled_from([1, 0.1]))
        graph = csr_matrix(lengths * (random.random((nodes, nodes)) < 3 / nodes))
        clients, sites = random.integers(0, nodes, n), random.integers(0, nodes, m)
        table = shortest_path(graph, directed=directed)[np.ix_(clients, sites)]
        return partial(
            kswap.Problem.from_graph, graph, clients=clients, sites=sites, directed=directed
        ), table
    table = (
        random.integers(0, 6, (n, m)) if kind == "whole" else random.exponential(size=(n, m))
    ).astype(dtype)
    table += draw(st.sampled_from([0, 0, 1e6]))
    table[random.random((n, m)) < draw(st.sampled_from([0, 0, 0.4]))] = draw(
        st.sampled_from([np.inf, 1e12])
    )
    return partial(kswap.Problem.from_matrix, table), table


@st.composite
def cases(draw, clients=(1, 12), sites=(1, 9), most=None):
    """Every variant: sources, powers, weights, opening costs, limits and fixed sites."""
    random = np.random.default_rng(draw(seeds))
    build, table = _source(draw, random, draw(st.integers(*clients)), draw(st.integers(*sites)))
    (n, m), power = table.shape, draw(st.sampled_from([1, 1, 1.5, 2]))
    weights = draw(weightings(n, extreme=False))
    costs = oracles.service_costs(table, power, weights)
    limit = draw(st.sampled_from(["k", "max_open", None]))
    opening = np.zeros(m)
    if limit is None or draw(st.booleans()):
        typical = np.median(np.append(costs[costs < 1e11], 1))
        opening = (
            np.ceil(random.uniform(0, 2, m) * typical) if draw(st.booleans()) else opening + typical
        )
    count = draw(st.integers(1, min(m, most or m))) if limit else m
    fixed = random.permutation(m)[: min(count, draw(st.sampled_from([0, 0, 1, 2])))].tolist()
    problem = build(power=power, weights=weights, opening_costs=opening)
    arguments = {"fixed": fixed, "random_state": draw(seeds), **({limit: count} if limit else {})}
    return Case(problem, arguments, costs, opening, (count if limit == "k" else 1, count), fixed)
