"""Pictures of solutions. Needs the `plot` extra. Each function draws on `ax` and returns it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kswap._api._choice import Choice
from kswap._api._problem import Problem
from kswap._api._silhouette import Clustering
from kswap._api._solution import Solution
from kswap._bridge._fields import Floats, PointSource
from kswap._bridge._rows import is_sparse
from kswap._inputs._arrays import as_matrix
from kswap._inputs._arrow import loaded

try:
    from matplotlib import colormaps
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection, PolyCollection
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError("kswap.plot needs matplotlib: install kswap with its `plot` extra") from error

__all__ = ["choice", "clusters", "costs", "history", "silhouette", "sites"]

#: More points than this are thinned out: they would draw slowly and hide each other.
MAX_POINTS = 50_000
#: Beyond this many clients, lines to their sites would hide the map.
MAX_LINES = 3000
#: Beyond this many clusters, only some are named in a picture of silhouettes.
MAX_NAMES = 20
#: In kilometres, as in the core.
EARTH_RADIUS = 6371.0088


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _thinned(count: int) -> Any:
    if count <= MAX_POINTS:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(count, MAX_POINTS, replace=False))


def _colours(centers: Floats) -> Any:
    """For each center, the colour whose nearest other use is farthest away."""
    palette = np.delete(colormaps["tab10"](np.arange(10)), 7, axis=0)
    chosen = np.zeros(len(centers), dtype=int)
    for index, center in enumerate(centers):
        clearance = np.full(len(palette), np.inf)
        np.minimum.at(clearance, chosen[:index], np.hypot(*(centers[:index] - center).T))
        chosen[index] = clearance.argmax()
    return palette[chosen]


def _flatten(ax: Axes, points: Any, *others: Any) -> list[Floats]:
    """All arrays in two dimensions: as they are, or along the principal axes of the first."""
    arrays = [np.asarray(array, dtype=float) for array in (points, *others)]
    if points.shape[1] == 1:
        ax.set_yticks([])
        return [np.c_[array, np.zeros(len(array))] for array in arrays]
    ax.set_aspect("equal", adjustable="datalim")
    if points.shape[1] == 2:
        return arrays
    mean = arrays[0].mean(axis=0)
    axes = np.linalg.eigh((arrays[0] - mean).T @ (arrays[0] - mean))[1][:, :-3:-1]
    ax.set(xlabel="first principal axis", ylabel="second principal axis")
    return [(array - mean) @ axes for array in arrays]


def _dots(ax: Axes, points: Floats, layer: float, **style: Any) -> None:
    ax.scatter(points[:, 0], points[:, 1], zorder=layer, **{"linewidths": 0.6, **style})


def _scatter(
    ax: Axes, points: Floats, labels: Any, centers: Floats, solution: Solution, scale: Any = 1
) -> Any:
    """Draws points in their center's colour, and returns those colours."""
    colours = np.where(labels[:, None] >= 0, _colours(centers)[labels], (0.6, 0.6, 0.6, 1))
    size = np.clip(12_000 / len(points), 1, 25) * scale
    _dots(ax, points, 2, s=size, c=colours, linewidths=0, rasterized=len(points) > 5000)
    marks = np.clip(2000 / len(centers), 8, 60)
    _dots(ax, centers, 3, s=marks, c="black", marker="X", edgecolors="white")
    proof = "" if solution.gap is None else f", proven gap {solution.gap:.2%}"
    ax.set_title(f"k = {solution.k}, cost {solution.cost:.5g}{proof}")
    return colours


def clusters(X: ArrayLike, solution: Solution, ax: Axes | None = None) -> Axes:
    """Draw the points in the colours of their clusters, and the centers.

    Parameters
    ----------
    X : array-like of shape (n, d)
        The points. More than two dimensions are drawn along their two principal axes.
    solution : Solution
        A fit to X.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import kswap
    >>> X = [[0, 0], [1, 0], [8, 5], [9, 5]]
    >>> kswap.plot.clusters(X, kswap.cluster(X, 2)).get_title()
    'k = 2, cost 1'
    """
    points = as_matrix(loaded(X), "X")
    if len(points) != len(solution.labels):
        raise ValueError(
            f"X has {len(points)} rows, and the solution {len(solution.labels)} labels"
        )
    centers = points[solution.sites] if solution.centers is None else solution.centers
    if centers.shape[1] != points.shape[1]:
        raise ValueError(f"X has {points.shape[1]} columns, and the centers {centers.shape[1]}")
    ax, rows = _axes(ax), _thinned(len(points))
    points, labels = points[rows], np.asarray(solution.labels)[rows]
    # A value that is missing is drawn as that of its center.
    points = np.where(np.isnan(points) & (labels >= 0)[:, None], centers[labels], points)
    placed = np.isfinite(points).all(axis=1)
    flat, marks = _flatten(ax, points[placed], centers)
    _scatter(ax, flat, labels[placed], marks, solution)
    return ax


def _outlines(centers: Floats, radius: float, metric: str) -> Floats:
    """For each center in two dimensions, points around it that lie at the radius."""
    turn = np.linspace(0, 2 * np.pi, 97)
    rays = np.c_[np.cos(turn), np.sin(turn)]
    if metric != "haversine":
        order = {"manhattan": 1, "cityblock": 1, "l1": 1, "chebyshev": np.inf}.get(metric, 2)
        length = np.sqrt(radius) if metric == "sqeuclidean" else radius
        return np.asarray(
            centers[:, None] + length * rays / np.linalg.norm(rays, order, 1)[:, None]
        )
    (east, north), arc = np.radians(centers).T[:, :, None], min(radius / EARTH_RADIUS, np.pi)
    sines = np.sin(north) * np.cos(arc) + np.cos(north) * np.sin(arc) * rays[:, 0]
    across = np.arctan2(
        rays[:, 1] * np.sin(arc) * np.cos(north), np.cos(arc) - np.sin(north) * sines
    )
    return np.asarray(np.degrees(np.stack([east + across, np.arcsin(sines.clip(-1, 1))], axis=2)))


def _mark_unserved(ax: Axes, clients: Floats, share: float) -> None:
    label, size = f"unserved: {share:.1%} of the weight", np.clip(4000 / len(clients), 4, 25)
    _dots(ax, clients, 2.5, s=size, facecolors="none", edgecolors="0.3", label=label)
    ax.legend(loc="lower left")


def sites(problem: Problem, solution: Solution, ax: Axes | None = None) -> Axes:
    """Draw a map of the clients, sized by weight, and of the open and the closed sites.

    Grey rings mark the clients that go unserved. In two dimensions, the radius of `cover` or
    `k_center` is drawn around each open site.

    Parameters
    ----------
    problem : Problem
        One that was made by `Problem.from_points`.
    solution : Solution
        A choice of its sites.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import kswap
    >>> problem = kswap.Problem.from_points([[0, 0], [1, 0], [8, 5]])
    >>> kswap.plot.sites(problem, kswap.cover(problem, 1.5, 1)).get_title()
    'k = 1, cost 1'
    """
    source, weights = problem._parts.source, problem._parts.weights
    if not isinstance(source, PointSource):
        raise ValueError("this problem has no coordinates; pass your own to plot.clusters")
    if is_sparse(source.clients) or is_sparse(source.sites):
        raise TypeError("the points are sparse; project them to the plane, and use plot.clusters")
    if solution.sites is None or len(solution.labels) != problem.n_clients:
        raise ValueError("the solution is not one of this problem")
    ax, rows = _axes(ax), _thinned(problem.n_clients)
    places = source.clients if source.sites is None else source.sites
    numbers = problem._data.sites(solution.sites, "solution")
    apart = source.sites is not None and problem._data.kept is None
    chosen, closed = places[numbers], np.delete(places, numbers, axis=0) if apart else places[:0]
    arrays = _flatten(ax, source.clients[rows], chosen, closed[_thinned(len(closed))])
    if source.metric == "haversine":
        # Longitudes are taken about their circular mean, so that a map may span longitude 180.
        middle = np.angle(np.exp(1j * np.radians(arrays[0][:, 1])).sum(), deg=True)
        arrays = [np.c_[(a[:, 1] - middle + 180) % 360 + middle - 180, a[:, 0]] for a in arrays]
        ax.set(xlabel="longitude", ylabel="latitude")
        ax.set_aspect(1 / max(np.cos(np.radians(arrays[0][:, 1].mean())), 0.2))
    (clients, opened, others), labels = arrays, solution.labels[rows]
    scale = 1 if weights is None else np.clip(np.sqrt(weights[rows] / weights.mean()), 0.3, 8)
    colours = _scatter(ax, clients, labels, opened, solution, scale)
    if len(clients) <= MAX_LINES:
        lines = np.stack([clients, opened[labels]], axis=1)[labels >= 0]
        ax.add_collection(
            LineCollection(
                list(lines), colors=colours[labels >= 0], linewidths=0.4, alpha=0.35, zorder=1
            )
        )
    if len(others) > 0:
        _dots(ax, others, 2, s=14, marker="s", facecolors="none", edgecolors="0.45")
    if solution.radius is not None and places.shape[1] == 2 and source.metric != "cosine":
        outlines, tints = _outlines(opened, solution.radius, source.metric), _colours(opened)
        faces = tints * (1, 1, 1, 0.08)
        ax.add_collection(
            PolyCollection(list(outlines), facecolors=faces, edgecolors=tints, linewidths=0.7)
        )
        ax.autoscale_view()
    amounts = np.ones(problem.n_clients) if weights is None else weights
    if (unserved := (labels < 0) & (amounts[rows] > 0)).any():
        _mark_unserved(ax, clients[unserved], amounts[solution.labels < 0].sum() / amounts.sum())
    return ax


def history(solution: Solution, ax: Axes | None = None) -> Axes:
    """Draw the cost, and the lower bound if there is one, against time.

    Parameters
    ----------
    solution : Solution
        Its `history` is drawn.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import kswap
    >>> X = [[0, 0], [1, 0], [8, 5], [9, 5]]
    >>> kswap.plot.history(kswap.cluster(X, 2, gap=0.01)).get_xlabel()
    'seconds'
    """
    ax = _axes(ax)
    seconds, cost, bound = np.array(solution.history, dtype=float).T
    ax.plot(seconds, cost, drawstyle="steps-post", marker=".", label="cost")
    if solution.lower_bound is not None:
        bound = np.where(bound > 0, bound, np.nan)
        ax.plot(seconds, bound, drawstyle="steps-post", marker=".", label="lower bound")
        ax.legend()
    # The first costs and bounds are far off, and would flatten all that follows.
    span = max(0.03 * solution.cost, 2 * (solution.cost - (solution.lower_bound or solution.cost)))
    low, high = ax.get_ylim()
    if span > 0:
        low, high = max(low, solution.cost - span), min(high, solution.cost + span)
        ax.set_ylim(low - 0.05 * (high - low), high)
    ax.set(xlabel="seconds", ylabel="cost")
    ax.set_xlim(left=0)
    return ax


def costs(solutions: Iterable[Solution], ax: Axes | None = None) -> Axes:
    """Draw the cost against k, and the lower bounds if there are any.

    Parameters
    ----------
    solutions : iterable of Solution
        The result of `sweep`. With a radius, the cost is the weight that is left uncovered.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import kswap
    >>> X = [[0, 0], [1, 0], [8, 5], [9, 5]]
    >>> kswap.plot.costs(kswap.sweep(X, [1, 2, 3])).get_xlabel()
    'k'
    """
    ax, ordered = _axes(ax), sorted(solutions, key=lambda solution: solution.k)
    ks = [solution.k for solution in ordered]
    ax.plot(ks, [solution.cost for solution in ordered], marker="o", markersize=4, label="cost")
    bounds = np.array([solution.lower_bound for solution in ordered], dtype=float)
    if np.isfinite(bounds).any():
        ax.plot(ks, bounds, linestyle="--", label="lower bound")
        ax.legend()
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="k", ylabel="cost")
    ax.set_ylim(bottom=0)
    return ax


def choice(choice: Choice, ax: Axes | None = None) -> Axes:
    """Draw the score against k, with the best k and its close rivals.

    Parameters
    ----------
    choice : Choice
        The result of `choose_k`.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import kswap
    >>> kswap.plot.choice(kswap.choose_k([[0], [1], [20], [21], [50], [51]])).get_title()
    'k = 3 scores highest'
    """
    ax, scores = _axes(ax), dict(zip(choice.ks, choice.scores, strict=True))
    ax.plot(choice.ks, choice.scores, marker="o", markersize=4)
    marks: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 10, "color": "tab:red"}
    ax.plot(choice.k, scores[choice.k], label="highest score", **marks)
    if rivals := choice.rivals:
        ax.plot(
            rivals, [scores[k] for k in rivals], fillstyle="none", label="within 2% of it", **marks
        )
    ax.legend()
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    doubt = "" if choice.stands_out else ", but no k stands out"
    ax.set(xlabel="k", ylabel=f"{choice._measure} (higher is better)")
    ax.set_title(f"k = {choice.k} scores highest{doubt}")
    # A scale from 0 keeps slight differences slight.
    ax.set_ylim(0, 1.08 * choice.scores.max() or 1)
    return ax


def silhouette(
    X: ArrayLike,
    solution: Solution | ArrayLike,
    ax: Axes | None = None,
    *,
    metric: Any = "euclidean",
    metric_params: dict[str, Any] | None = None,
    weights: ArrayLike | None = None,
    sample_size: int | None = 5000,
) -> Axes:
    """Draw the silhouette of each row, cluster by cluster, and their mean.

    Parameters
    ----------
    X : array-like, sparse matrix or table of shape (n, d)
    solution : Solution, or array-like of shape (n,)
        A fit to X, or its labels.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.
    metric, metric_params, weights, sample_size
        As in `kswap.silhouette`. A row is as tall as its weight.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import kswap
    >>> X = [[0], [1], [9], [10]]
    >>> kswap.plot.silhouette(X, kswap.cluster(X, 2)).get_title()
    'k = 2, mean silhouette 0.889'
    """
    clustering = Clustering(X, solution, metric, metric_params, weights)
    rows = clustering.sample(sample_size, 0)
    values, amounts = clustering.silhouettes(rows, None), clustering.weights[rows]
    ax, top, middles = _axes(ax), 0.0, {}
    gap = 0.1 * amounts.sum() / len(clustering.names)
    for label in np.unique(clustering.labels[rows]):
        own = np.flatnonzero(clustering.labels[rows] == label)
        own = own[np.argsort(-values[own])]
        edges = top + np.append(0, amounts[own].cumsum())
        ax.stairs(values[own], edges, orientation="horizontal", fill=True, color=f"C{label % 10}")
        middles[str(clustering.names[label])], top = (top + edges[-1]) / 2, edges[-1] + gap
    mean = np.average(values, weights=amounts)
    ax.axvline(mean, color="black", linestyle="--", linewidth=1)
    ax.axvline(0, color="black", linewidth=0.6)
    names = list(middles)[:: -(-len(middles) // MAX_NAMES)]
    ax.set_yticks([middles[name] for name in names], names, parse_math=False)
    ax.set(xlim=(min(-0.1, values.min() - 0.02), 1), ylim=(top, -gap), ylabel="cluster")
    ax.set_xlabel("silhouette of each row (below 0, another cluster is nearer)")
    sampled = f" of {len(rows):,} sampled rows" * (len(rows) < len(clustering.kept))
    ax.set_title(f"k = {len(clustering.names)}, mean silhouette {mean:.3f}{sampled}")
    return ax
