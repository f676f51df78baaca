"""Every call takes the options of free centers alike, and the manual says which go together."""

import inspect
from pathlib import Path

import pytest

import kswap
from kswap._bridge._refusals import COSINE, REFUSALS

X = [[0.0, 1.0], [1.0, 1.0], [8.0, 2.0], [9.0, 1.0]]
CALLS = {
    kswap.cluster: lambda **options: kswap.cluster(X, 2, **options),
    kswap.cluster_many: lambda **options: kswap.cluster_many([X], 2, **options),
    kswap.cluster_groups: lambda **options: kswap.cluster_groups(X, [0] * 4, 2, **options),
    kswap.sweep: lambda **options: kswap.sweep(X, [2], **options),
    kswap.KMeans: lambda **options: kswap.KMeans(2, **options).fit(X),
    kswap.KMedians: lambda **options: kswap.KMedians(2, **options).fit(X),
}
#: The options of `cluster` that a call does not take.
ABSENT = {
    kswap.sweep: {"init", "min_gain"},
    kswap.KMeans: {"weights", "power"},
    kswap.KMedians: {"weights", "metric"},
}
VALUES = {
    COSINE: {"metric": "cosine"},
    "power": {"power": 3},
    "missing": {"missing": "ignore"},
    "outliers": {"outliers": 1},
    "fixed": {"fixed": X[:1]},
    "size_min": {"size_min": 1},
    "size_max": {"size_max": 3},
    "gap": {"gap": 0.1},
    "min_gain": {"min_gain": 0.1, "init": X[:2]},
}
PAIRS = [(first, name, text) for first, others, text in REFUSALS for name in others]
each_call = pytest.mark.parametrize("call", CALLS, ids=lambda call: call.__name__)


def options_of(call):
    parameters = inspect.signature(call).parameters.values()
    return {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}


@each_call
def test_every_option_is_taken_and_checked(call):
    shared = options_of(kswap.cluster) - ABSENT.get(call, set())
    assert shared <= options_of(call)
    for name in shared:
        with pytest.raises((TypeError, ValueError), match=name):
            CALLS[call](**{name: "nonsense"})


@each_call
def test_every_call_refuses_the_same_pairs(call):
    refused = 0
    for first, name, text in PAIRS:
        if first in VALUES and (options := VALUES[first] | VALUES[name]).keys() <= options_of(call):
            with pytest.raises(ValueError, match=name) as caught:
                CALLS[call](**options)
            assert str(caught.value) == text.format(name=name, value=3)
            refused += 1
    assert refused >= 2


@pytest.mark.parametrize("name", [name for first, name, _ in PAIRS if first == "partial_fit"])
def test_partial_fit_refuses_by_name(name):
    with pytest.raises(ValueError, match=name):
        kswap.KMeans(2, **VALUES[name]).partial_fit(X)


@pytest.mark.parametrize("name", sorted(options_of(kswap.sweep) - {"radius", "fixed", "gap"}))
def test_a_problem_refuses_the_options_for_points(name):
    with pytest.raises(TypeError, match=f"{name} is for points"):
        kswap.sweep(kswap.Problem.from_points(X), [2], **{name: 2})


def test_the_manual_prints_the_refusals():
    refused = {}
    for first, name, _ in PAIRS:
        refused.setdefault(first, []).append(f"`{name}`")
    rows = "".join(f"| `{first}` | {', '.join(names)} |\n" for first, names in refused.items())
    page = (Path(__file__).parent.parent / "docs" / "reference.md").read_text(encoding="utf-8")
    assert f"|---|---|\n{rows}\n" in page, f"the table in reference.md should be\n{rows}"
