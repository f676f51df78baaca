"""Compressing things: weights in one dimension, codebooks, palettes, and chosen rows."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

import embedded
import kswap
import measure
from datasets import Array
from kswap._search import forcing
from measure import Runs, Settings, cost_of, duration, percent, ratio

#: The rows of a codebook's training set.
ROWS = 65_536


def _against(ours: Runs, peer: Runs) -> str:
    return measure.outcome([(ours.cost / peer.cost - 1, ours.seconds / peer.seconds)])


def _line_cost(rows: Array, weights: Array, books: Any) -> float:
    def one(x: Array, w: Array, book: Any) -> float:
        book = np.sort(np.ravel(book).astype(float))
        return float(w @ (x - book[np.searchsorted((book[1:] + book[:-1]) / 2, x)]) ** 2)

    return sum(map(one, rows, weights, books))


def _line_case(rows: Array, weights: Array, k: int, seeds: int) -> list[str]:
    from ckmeans import ckmeans
    from flash1dkmeans import kmeans_1d

    def ours(seed: int, **options: Any) -> Any:
        found = kswap.cluster_many(rows[..., None], k, random_state=seed, n_jobs=1, **options)
        return [solution.centers for solution in found]

    doubles, plain = rows.astype(float), functools.partial(_line_cost, rows, np.ones(rows.shape))
    exact = measure.repeat(
        lambda _: [ckmeans(x, k) for x in doubles],
        lambda found: plain([[part.mean() for part in parts] for parts in found]),
        1,
    )
    flash = measure.repeat(
        lambda seed: [kmeans_1d(x, k, random_state=seed)[0] for x in rows], plain, seeds + 1
    )
    default = measure.repeat(ours, plain, seeds)
    quick = measure.repeat(functools.partial(ours, effort=0), plain, seeds)
    weighted = measure.repeat(functools.partial(ours, weights=weights), lambda _: 0.0, seeds)
    return [
        duration(default.seconds / len(rows)),
        f"{default.cost / exact.cost - 1:.1e}, {ratio(default.seconds / exact.seconds)}",
        ratio(weighted.seconds / default.seconds),
        f"{percent(quick.cost / exact.cost - 1)}, {ratio(quick.seconds / min(flash.times))}",
        percent(flash.cost / exact.cost - 1),
    ]


def line(settings: Settings) -> None:
    rows = embedded.layer()
    weights = np.random.default_rng(0).lognormal(0, 2, rows.shape)
    columns = ["k", "A row", "Against ckmeans", "With weights", "effort=0, time against flash"]
    measure.header("768 rows of 3,072 weights, on one thread", [*columns, "flash1dkmeans"])
    for k in (4, 16, 64):
        measure.row([k, *_line_case(rows, weights, k, settings.seeds)])


def _split(name: str, dim: int) -> tuple[Array, Array]:
    """Some embeddings, and the same as sets of so many columns."""
    X = np.random.default_rng(0).permutation(embedded.load(name))[:ROWS]
    return X, np.ascontiguousarray(X.reshape(len(X), -1, dim).swapaxes(0, 1))


def _quantiser(X: Array, dim: int, k: int, seed: int) -> Any:
    import faiss

    quantiser = faiss.ProductQuantizer(X.shape[1], X.shape[1] // dim, k.bit_length() - 1)
    quantiser.cp.seed = seed
    quantiser.train(X)
    quantiser.compute_codes(X)
    return quantiser


def _books(quantiser: Any) -> Array:
    import faiss

    flat: Array = faiss.vector_to_array(quantiser.centroids)
    return flat.reshape(quantiser.M, quantiser.ksub, -1)


def _codebook_case(X: Array, parts: Array, k: int, seeds: int) -> list[str]:
    def cost(books: Any) -> float:
        # Every fourth set, since this takes longer than the fits.
        return sum(map(cost_of, parts[::4], books[::4]))

    def ours(effort: float, seed: int) -> Any:
        return [s.centers for s in kswap.cluster_many(parts, k, effort=effort, random_state=seed)]

    peer = measure.repeat(lambda seed: _books(_quantiser(X, 8, k, seed)), cost, seeds)
    runs = (measure.repeat(functools.partial(ours, effort), cost, seeds) for effort in (1, 3))
    return [duration(peer.seconds), *(_against(run, peer) for run in runs)]


def codebooks(settings: Settings) -> None:
    columns = ["Data", "k", "faiss's training and encoding", "kswap", "effort=3"]
    measure.header(f"Product-quantiser codebooks: 48 sets of {ROWS:,} × 8", columns)
    for name in ("tokens", "glosses"):
        for k in (256, 16):
            measure.row([name, k, *_codebook_case(*_split(name, 8), k, settings.seeds)])


def _code_case(X: Array, parts: Array, k: int) -> list[str]:
    quantiser = _quantiser(X[:10_000], parts.shape[2], k, 0)
    pairs = list(zip(parts, _books(quantiser), strict=True))

    def ours(_: int) -> list[Any]:
        return [kswap.nearest(*pair)[1].max() for pair in pairs]

    tools: list[Callable[[int], Any]] = [lambda _: quantiser.compute_codes(X), ours]
    peer, mine = (min(measure.repeat(tool, lambda _: 0.0, 5).times) for tool in tools)
    rows, book = (np.asarray(each[:5000], float) for each in pairs[0])
    exact = ((rows[:, None] - book) ** 2).sum(axis=2).argmin(axis=1)
    wrong = np.count_nonzero(kswap.nearest(*pairs[0])[0][:5000, 0] != exact)
    return [duration(peer), ratio(mine / peer), str(wrong)]


def codes(settings: Settings) -> None:
    columns = ["Columns", "k", "faiss's compute_codes", "nearest", "Wrong labels of 5,000"]
    measure.header(f"The codes of {ROWS:,} tokens", columns)
    for dim in (2, 4, 8):
        for k in (16, 256):
            measure.row([dim, k, *_code_case(*_split("tokens", dim), k)])


def _palette_case(pixels: Any, colours: Array, counts: Array, seeds: int) -> list[str]:
    def fit(X: Any, weights: Any, seed: int) -> Any:
        return kswap.cluster(X, 256, weights=weights, random_state=seed).centers

    cost = functools.partial(cost_of, colours, weights=counts)
    peer = measure.repeat(functools.partial(fit, colours, counts), cost, seeds)
    ours = measure.repeat(functools.partial(fit, pixels, None), cost, seeds)
    return [f"{len(colours):,}", duration(peer.seconds), _against(ours, peer)]


def palettes(settings: Settings) -> None:
    from PIL import Image
    from sklearn.datasets import load_sample_image

    columns = ["Photograph", "Distinct colours", "Their weighted fit", "All pixels"]
    measure.header("Photographs that are enlarged to 10 million pixels, k=256", columns)
    for name in ("china.jpg", "flower.jpg"):
        image = Image.fromarray(load_sample_image(name))
        pixels = np.asarray(image.resize((3872, 2583), Image.Resampling.LANCZOS)).reshape(-1, 3)
        codes, counts = np.unique(pixels @ np.array([1, 256, 65536]), return_counts=True)
        colours = (codes[:, None] >> np.array([0, 8, 16]) & 255).astype(float)
        measure.row([name, *_palette_case(pixels, colours, counts, settings.seeds)])


def middle(settings: Settings) -> None:
    """Costs are kswap's own, which the other suites check."""
    columns = ["Data", "Columns", "k", "Chosen", "Above the better", "Annealing against swaps"]
    measure.header("The first columns of embeddings", columns)
    names = ("tokens", "glosses") if settings.slow else ("tokens",)
    for name, dim, k in itertools.product(names, (12, 16, 24, 48), (64, 256, 1024, 4096)):
        X, runs = embedded.load(name)[:, :dim].copy(), []
        for method in (None, "annealing", "regional-swaps"):
            with forcing(method):
                runs.append(measure.timed(kswap.cluster, X, k, random_state=0))
        (chosen, _), (annealed, first), (swapped, second) = runs
        excess = percent(chosen.cost / min(annealed.cost, swapped.cost) - 1)
        outcome = measure.outcome([(annealed.cost / swapped.cost - 1, first / second)])
        measure.row([name, dim, k, chosen.method, excess, outcome])


def _farthest_first(X: Array, k: int) -> list[int]:
    rows, nearest = [0], X @ X[0]
    while len(rows) < k:
        rows.append(int(nearest.argmin()))
        np.maximum(nearest, X @ X[rows[-1]], out=nearest)
    return rows


def chosen_rows(settings: Settings) -> None:
    X, k = embedded.load("glosses")[:100_000], 1000
    problem = kswap.Problem.from_points(X, metric="cosine")

    def trips(rows: Any) -> Array:
        nearest = [(part @ X[rows].T).max(axis=1) for part in np.split(X, 10)]
        return np.asarray(1 - np.concatenate(nearest).astype(float))

    def near_means(seed: int) -> Any:
        centers = np.asarray(kswap.cluster(X, k, metric="cosine", random_state=seed).centers)
        return (centers.astype(np.float32) @ X.T).argmax(axis=1)

    def medoids(limit: float | None, seed: int) -> Any:
        model = kswap.KMedoids(k, metric="cosine", time_limit=limit, random_state=seed)
        return model.fit(X).medoid_indices_

    def centers(limit: float | None, seed: int) -> Any:
        return kswap.k_center(problem, k, time_limit=limit, random_state=seed).sites

    columns = ["Call", "Time limit", "Peer", "Its time", "kswap"]
    measure.header("1,000 of 100,000 glosses, under the cosine", columns)
    cases: list[Any] = [
        ("KMedoids", medoids, "k-means, then the nearest rows", near_means, np.sum, 10),
        ("k_center", centers, "Farthest-first", lambda _: _farthest_first(X, k), np.max, 0),
    ]
    for name, ours, other, tool, total, short in cases:
        cost = functools.partial(lambda total, rows: float(total(trips(rows))), total)
        peer = measure.repeat(tool, cost, settings.seeds)
        for limit in (None, short):
            run = measure.repeat(functools.partial(ours, limit), cost, settings.seeds)
            measure.row([name, limit, other, duration(peer.seconds), _against(run, peer)])


BENCHMARKS: dict[str, Callable[[Settings], None]] = {
    "line": line,
    "codebooks": codebooks,
    "codes": codes,
    "palettes": palettes,
    "middle": middle,
    "chosen-rows": chosen_rows,
}
