"""The examples in the manual, the docstrings and the examples folder all run."""

import doctest
import inspect
import json
import re
import runpy
import shlex
import sys
from pathlib import Path

import matplotlib
import pytest

import kswap
from kswap.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
matplotlib.use("agg")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_blocks(page, tmp_path, monkeypatch):
    if page.name == "migrating.md":
        # It fails to import when scikit-learn is newer than it knows.
        pytest.importorskip("skl2onnx", exc_type=ImportError)
    monkeypatch.chdir(tmp_path)
    # test_spark.py runs those that need Java.
    code = [block for block in blocks(page, "python") if "pyspark" not in block]
    exec(compile("\n".join(code), page.name, "exec"), {})


def test_command_lines(tmp_path, monkeypatch, capsys):
    page = ROOT / "docs" / "command-line.md"
    monkeypatch.chdir(tmp_path)
    for name, content in zip(["towns.csv", "times.csv"], blocks(page, "csv"), strict=True):
        Path(name).write_text(content, encoding="utf-8")
    outputs = []
    for line in "".join(blocks(page, "sh")).splitlines():
        assert main(shlex.split(line)[1:]) == 0
        outputs.append(capsys.readouterr().out)
    assert outputs[0] == blocks(page, "text")[0]
    assert json.loads(outputs[-1])["sites"] == ["South"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()


def public_names():
    owners = [getattr(kswap, name) for name in kswap.__all__]
    owners += [kswap.batches.cluster, kswap.batches.label]
    owners += [kswap.dask.cluster, *(getattr(kswap.plot, name) for name in kswap.plot.__all__)]
    owners += filter(callable, (getattr(kswap.geo, name) for name in kswap.geo.__all__))
    members = {
        member.__qualname__: member
        for owner in filter(inspect.isclass, owners)
        for name, member in inspect.getmembers(owner, callable)
        if not name.startswith("_") and getattr(member, "__module__", "").startswith("kswap")
    }
    return [*owners, *members.values()]


@pytest.mark.parametrize("owner", public_names(), ids=lambda owner: owner.__qualname__)
def test_docstrings_have_examples_that_run(owner):
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(owner), {}, owner.__name__, None, 0)
    failed, tried = doctest.DocTestRunner().run(test)
    # The example of its class shows each of these.
    shown = owner.__qualname__.startswith(("Fault.", "CoordinateSystem."))
    assert tried > 0 or shown or owner in (kswap.Groups.items, kswap.Coreset.add)
    assert failed == 0


def test_the_site_has_every_page_and_every_public_name():
    index = (ROOT / "docs" / "index.md").read_text(encoding="utf-8").split()
    assert {page.stem for page in PAGES} - set(index) == {"README", "index"}
    pages = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs" / "api").iterdir())
    assert set(re.findall(r"auto(?:function|class):: (\w+)$", pages, re.M)) == set(kswap.__all__)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("palette", "scikit-learn: cost"),
        ("depots", "proven"),
        ("capacities", "dearer"),
        ("clinics", "within 50 km (optimal)"),
        ("stream", "at once"),
        ("ivf", "kswap, 16 lists: recall 0.9"),
        ("outliers", "outliers=40: the blobs are in 8"),
        ("quantise", "4 bits: codebooks 0."),
        ("topics", "socket"),
    ],
)
def test_examples(name, expected, capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path / "picture.png")])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert expected in capsys.readouterr().out
