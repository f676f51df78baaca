"""What differs between systems: pipes, consoles, file names, locks and missing packages."""

import json
import os
import subprocess
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import threadpoolctl

import test_cli
from kswap import _core, cluster
from kswap.cli.formats import _outputs
from test_cli import TOWNS, rows

kswap = test_cli.kswap
COMMAND = [sys.executable, "-m", "kswap"]
on_windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows locks files")


def test_a_reader_that_leaves_early_is_no_error(tmp_path):
    (tmp_path / "f").write_text("x\n" + "1\n" * 300_000)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "cluster", "f", "-k1", "-o-"], cwd=tmp_path, **pipes) as child:
        assert child.stdout.readline() == b"x,cluster\r\n"
        child.stdout.close()
        assert (child.stderr.read(), child.wait()) == (b"", 141)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_console_that_lacks_letters(encoding, tmp_path):
    (tmp_path / "都市.csv").write_text("id,x\n東京,1\n", encoding="utf-8")

    def run(*flags):
        settings = {"cwd": tmp_path, "env": os.environ | {"PYTHONIOENCODING": encoding}}
        command = [*COMMAND, "locate", "都市.csv", "-k1", *flags]
        return subprocess.run(command, capture_output=True, check=True, **settings)

    done = run("-o-")
    assert done.stdout.decode() == "id,x,cluster\r\n東京,1,0\r\n"
    assert b"??" in done.stderr
    assert json.loads(run("--json").stdout)["sites"] == ["東京"]
    assert b"--radius" in run("--help").stdout


def test_the_null_device_takes_output(kswap):
    assert kswap(f"cluster f -k 2 -o {os.devnull}", f=TOWNS)[0] == 0
    assert os.listdir() == ["f"]


@pytest.mark.parametrize("names", [["a.csv", "A.CSV"], ["\u00e9", "e\u0301"]])
def test_names_that_macos_takes_for_one(names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(ValueError, match="already an input or an output"):
        _outputs.check(names, [])


@on_windows
def test_windows_ignores_letter_case(kswap):
    assert "already an input" in kswap("cluster f -k 2 -o a.csv --centers A.csv", f=TOWNS)[2]


@on_windows
def test_a_file_that_a_spreadsheet_has_open(kswap):
    import _winapi

    kswap("cluster f -k 2 -o first --centers second", f=TOWNS)
    before, share_reading = rows("first"), 1
    held = _winapi.CreateFile(
        "second", _winapi.GENERIC_READ, share_reading, 0, _winapi.OPEN_EXISTING, 0, 0
    )
    _, _, error = kswap("cluster f -k 1 -o first --centers second")
    _winapi.CloseHandle(held)
    assert "second cannot be written: it is read-only, or open in another program" in error
    assert (rows("first"), sorted(os.listdir())) == (before, ["f", "first", "second"])


def test_a_time_zone_that_the_system_lacks(kswap):
    stamps = pa.array([1500, None], pa.timestamp("ms", "Mars/Olympus"))
    pq.write_table(pa.table({"x": [1, 2], "at": stamps}), "f")
    assert kswap("cluster f -k 1 -o o.csv")[0] == 0
    assert [row[1] for row in rows("o.csv")] == ["at", "1970-01-01 00:00:01.500+00:00", ""]


def test_progress_without_a_console(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stderr", None)
    assert cluster([[0], [2]], 1, verbose=True).cost == 2
    assert capsys.readouterr().out == ""


def test_threadpoolctl_finds_the_library():
    assert "kswap" in [library["internal_api"] for library in threadpoolctl.threadpool_info()]


def test_the_memory_is_known():
    _core.require_memory(2**26, "a little", "")
    with pytest.raises(ValueError, match=r"too much needs about 1,073,741,824 MiB"):
        _core.require_memory(2**50, "too much", "")


def test_only_the_estimators_need_scikit_learn(python):
    """It has no wheel for musl, so users there may leave it out."""
    script = """
        import pathlib, sys
        sys.modules["sklearn"] = None
        import kswap, kswap.cli
        pathlib.Path("f").write_text("x\\n0\\n2\\n")
        print(kswap.cli.main(["locate", "f", "-k1"]), kswap.cluster([[0], [2]], 1).cost)
    """
    assert python(script).endswith("0 2.0")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has an allocator of its own")
def test_the_allocator_leaves_the_huge_pages_and_the_addresses_of_the_process_alone():
    script = """
import numpy
def status():
    return dict(line.split(":", 1) for line in open("/proc/self/status"))
before = status()
from kswap import _core
_core.project(0)
after = status()
assert after.get("THP_enabled") == before.get("THP_enabled")
grown = int(after["VmSize"].split()[0]) - int(before["VmSize"].split()[0])
assert grown < 512 * 1024, grown
"""
    subprocess.run([sys.executable, "-c", script], check=True)
