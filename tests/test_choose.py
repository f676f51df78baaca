"""`choose_k` and `silhouette`, against scikit-learn and NumPy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist, pdist
from sklearn.metrics import calinski_harabasz_score, silhouette_samples, silhouette_score

import kswap
import test_cli
from test_cli import summary

command = test_cli.kswap


def blobs(k, each=30, spread=0.06):
    places = np.c_[np.divmod(np.arange(k), int(k**0.5) + 1)]
    return np.random.default_rng(0).normal(places.repeat(each, axis=0), spread)


X = blobs(5)


@pytest.mark.parametrize("criterion", ["simplified_silhouette", "calinski_harabasz", "drop"])
@pytest.mark.parametrize("make", [np.asarray, csr_array, pd.DataFrame, kswap.Problem.from_points])
def test_clear_clusters_are_counted(criterion, make):
    choice = kswap.choose_k(make(X), criterion=criterion, random_state=0)
    assert (choice.k, choice.solution.k, choice.stands_out) == (5, 5, True)
    assert [solution.k for solution in choice.solutions] == choice.ks == [*range(2, 11)]


def test_scores_follow_their_definitions(random):
    weights = random.integers(1, 4, len(X))
    copies = X.repeat(weights, axis=0)
    simple, variance, drop = (
        kswap.choose_k(X, range(1, 8), criterion=criterion, weights=weights, random_state=0)
        for criterion in ("simplified_silhouette", "calinski_harabasz", "drop")
    )
    costs = np.array([solution.cost for solution in drop.solutions])
    assert drop.scores[1:-1] == pytest.approx(np.diff(costs)[:-1] / np.diff(costs)[1:])
    for at in range(1, 7):
        own, other = np.sort(cdist(copies, simple.solutions[at].centers)).T[:2]
        assert simple.scores[at] == pytest.approx(np.mean(1 - own / other))
        labels = variance.solutions[at].labels.repeat(weights)
        assert variance.scores[at] == pytest.approx(calinski_harabasz_score(copies, labels))
    assert simple.scores[0] == variance.scores[0] == drop.scores[0] == 0


def test_the_range_widens_while_the_best_is_at_its_end():
    choice = kswap.choose_k(blobs(40, each=10), random_state=0)
    assert (choice.k, choice.ks[-1] > 44) == (40, True)
    assert "a larger one may score higher" in str(kswap.choose_k(blobs(40), range(2, 41)))


@pytest.mark.parametrize("dim", [1, 2, 3, 10])
@pytest.mark.parametrize("kind", ["uniform", "normal"])
def test_no_k_stands_out_on_noise(kind, dim, random):
    choice = kswap.choose_k(getattr(random, kind)(size=(600, dim)), random_state=0)
    assert "No k stands out" in str(choice)


def test_rivals_are_named():
    choice = kswap.choose_k(X, range(2, 9))
    close = kswap.Choice([2, 3, 4], np.array([0.795, 0.8, 0.5]), choice.solutions[:3], "drop", True)
    assert (close.k, close.rivals) == (3, [2])
    assert "Close rival: k=2." in str(close)


@pytest.mark.parametrize(
    "options",
    [
        {"power": 1},
        {"outliers": 3},
        {"fixed": [[0, 0], [0, 1], [1, 1]]},
        {"size_max": 40},
        {"size_min": 25},
        {"time_limit": 1},
        {"gap": 0.1},
        {"missing": "ignore"},
    ],
    ids=str,
)
def test_the_options_of_a_sweep(options):
    assert kswap.choose_k(X, random_state=0, **options).k == 5


def test_directions_and_repeated_rows():
    assert kswap.choose_k(np.c_[X, np.ones(len(X))] - 0.5, metric="cosine").k == 5
    assert kswap.choose_k(np.eye(3).repeat(20, axis=0)).ks == [2, 3]
    assert kswap.choose_k([[1.0]]).k == 1


def test_a_choice_can_be_stored(tmp_path):
    choice = kswap.choose_k(X)
    choice.save(tmp_path / "choice")
    for opened in (pickle.loads(pickle.dumps(choice)), kswap.load(tmp_path / "choice")):
        assert str(opened) == str(choice)
        assert np.array_equal(opened.solution.centers, choice.solution.centers)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ks": []}, "at least one k"),
        ({"ks": 5}, "list or range"),
        ({"ks": [0, 2]}, "k"),
        ({"criterion": "elbow"}, "criterion must be"),
        ({"criterion": "calinski_harabasz", "size_max": 40}, "cost of one cluster"),
        ({"colour": 1}, "colour"),
    ],
)
def test_choices_that_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kswap.choose_k(X, **options)


@pytest.mark.parametrize("dim", [2, 9, 70])
@pytest.mark.parametrize(
    "metric", ["euclidean", "sqeuclidean", "manhattan", "chebyshev", "cosine", "canberra"]
)
def test_silhouette_is_that_of_scikit_learn(metric, dim, random):
    rows = random.normal(size=(700, dim)) * (random.random((700, dim)) < 0.7) + np.eye(dim)[0]
    labels = np.append(kswap.cluster(rows, 6).labels[1:], 9)
    expected = pytest.approx(silhouette_score(rows, labels, metric=metric), abs=1e-9)
    assert kswap.silhouette(rows, labels, metric=metric) == expected
    if metric not in ("canberra", "chebyshev"):
        assert kswap.silhouette(csr_array(rows), labels, metric=metric) == expected


def test_silhouette_by_other_metrics(random):
    labels, bits = random.integers(3, size=len(X)), random.integers(3, size=(len(X), 6))
    expected = pytest.approx(silhouette_score(X, labels))
    assert kswap.silhouette(cdist(X, X), labels, metric="precomputed") == expected
    assert kswap.silhouette(pdist(X), labels, metric="precomputed") == expected
    assert kswap.silhouette(X, labels, metric=lambda a, b: np.hypot(*(a - b))) == expected
    assert kswap.silhouette(X + 1e6, [*"abc"] * 50) == pytest.approx(
        silhouette_score(X, [*"abc"] * 50)
    )
    assert kswap.silhouette(bits, labels, metric="hamming") == pytest.approx(
        silhouette_score(bits, labels, metric="hamming")
    )
    assert kswap.silhouette(30 * X, labels, metric="haversine") == pytest.approx(
        silhouette_score(np.radians(30 * X), labels, metric="haversine")
    )


@pytest.mark.parametrize("metric", ["euclidean", "canberra"])
def test_weights_are_copies_and_minus_one_is_left_out(metric, random):
    labels, weights = random.integers(-1, 4, len(X)), random.integers(0, 4, len(X))
    counts = weights * (labels >= 0)
    expected = silhouette_score(X.repeat(counts, axis=0), labels.repeat(counts), metric=metric)
    assert kswap.silhouette(X, labels, weights=weights, metric=metric) == pytest.approx(expected)


def test_a_sampled_row_is_compared_with_all():
    solution = kswap.cluster(X, 4)
    each = silhouette_samples(X, solution.labels)
    found = {kswap.silhouette(X, solution, sample_size=1, random_state=seed) for seed in range(5)}
    assert len(found) > 1
    assert all(abs(each - value).min() < 1e-9 for value in found)


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        ([0] * 150, {}, "at least 2 clusters"),
        ([0, -1] * 75, {}, "at least 2 clusters"),
        ([0, 1], {}, "150"),
        ([0, 1] * 75, {"sample_size": 0}, "sample_size"),
        ([0, 1] * 75, {"metric": "nearness"}, "nearness"),
        ([0, 1] * 75, {"metric": "precomputed"}, "negative"),
    ],
)
def test_silhouettes_that_are_refused(labels, options, message):
    with pytest.raises(ValueError, match=message):
        kswap.silhouette(X, labels, **options)


def test_plots_show_the_numbers():
    choice, (left, right) = kswap.choose_k(X), Figure().subplots(2)
    assert np.array_equal(kswap.plot.choice(choice, left).lines[0].get_ydata(), choice.scores)
    drawn = [p.get_data().values for p in kswap.plot.silhouette(X, choice.solution, right).patches]
    expected = np.sort(silhouette_samples(X, choice.solution.labels))
    assert np.sort(np.concatenate(drawn)) == pytest.approx(expected)
    left.figure.draw_without_rendering()


@pytest.mark.parametrize("verb", ["cluster", "locate"])
def test_the_command_writes_the_k_that_it_chose(verb, command):
    pd.DataFrame(X, columns=["x", "y"]).to_csv("f.csv", index=False)
    assert summary(command, f"{verb} f.csv -k auto -o o.csv --centers c.csv")["k"] == 5
    assert pd.read_csv("o.csv").iloc[:, -1].value_counts().tolist() == [30] * 5
    assert len(pd.read_csv("c.csv")) == 5
    assert "k=5 scores highest" in command(f"{verb} f.csv -k auto")[1]
