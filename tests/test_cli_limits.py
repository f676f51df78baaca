"""Files that are damaged or would not fit end in an error of one line, and do so at once."""

import gzip
import io
import json
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from kswap.cli.formats import _xlsx
from test_cli import kswap, summary, workbook  # noqa: F401 (a fixture)
from test_cli_files import edited, lines, npy, parquet

# ruff: noqa: F811

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")


def claiming(shape, dtype="<f8"):
    header = {"descr": dtype, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), header)
    return file.getvalue() + bytes(64)


def sheet_of(xml):
    return edited(workbook(S=[["x"]]), b"(?s)<row.*</row>", xml.encode())


@on_linux
def test_small_files_that_unpack_past_the_memory(python, tmp_path):
    zeros = pa.chunked_array([np.zeros(2**20)] * 50)
    repeated = pa.DictionaryArray.from_arrays(np.zeros(10**5, np.int32), ["a" * 10**5])
    files = {
        "gzip": gzip.compress(b"0,0\n" * 2**20) * 2000,
        "rows": gzip.compress(b"0\n" * 2**20) * 24,
        "numbers": parquet({"x": zeros}, write_statistics=False),
        "text": parquet({"x": np.arange(10**5), "v": repeated}, store_schema=False),
        "keys": "".join(f'{{"x": 1, "key{row}": 1}}\n' for row in range(50_000)).encode(),
        "width": b"1," * 100_000,
        "columns": gzip.compress(npy(np.zeros((1, 10**6), np.int8)), 1),
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    out = python(f"""
        import resource, sys
        import pyarrow, pyarrow.parquet
        from kswap.cli import main
        pyarrow.array(range(9))
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 300 * 2**20,) * 2)
        sys.stderr = sys.stdout
        for name in {list(files)}:
            # `cluster` would read these two in parts.
            command = "locate" if name in ("numbers", "text") else "cluster"
            assert main([command, name, "-k", "1"]) == 1
    """)
    for name, line in zip(files, out.splitlines(), strict=True):
        assert name in line
        # Free-threaded Python reserves addresses in large blocks, so it may run out first.
        ran_out = sysconfig.get_config_var("Py_GIL_DISABLED") and "more memory than is free" in line
        assert ran_out or "MiB of memory, and the limit here leaves" in line


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (claiming((10**12, 8)), "claims 64,000,000,000,000 bytes of values, but it has 64"),
        (claiming((0, 10**12)), "no rows"),
        (claiming((10**12,), "<U0"), "no rows"),
        (claiming((1,), "<U1").replace(bytes(64), b"\xff" * 64), "not valid Unicode"),
        (claiming((1,)).replace(b"}", b"("), "cannot be read"),
        (lines("[" * 50_000 + "]" * 50_000), "limit of 500 levels"),
        (lines('["]\\"]", ' * 50_000), "limit of 500 levels"),
        ("# Towns\n" + lines(1), "JSON parse error: Expecting an object in row 1"),
        (lines(1, "NaN", ""), "JSON parse error: Expecting value in row 3"),
        (lines(1, 2) + '{"x": 1\n', "JSON parse error: Expecting ',' delimiter in row 3"),
        (sheet_of('<row r="2000000"/>'), "a row 2000000"),
        (sheet_of('<row r="1"><c><v>1</v></c></row>' * 2), "row 1 twice"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_damaged_file(content, message, kswap):
    status, _, err = kswap("cluster f -k 1", f=content)
    assert (status, err.count("\n")) == (1, 1)
    assert message in err


def test_damaged_parquet_metadata(kswap):
    """The physical type of a column chunk, here DOUBLE, is changed to each of the others."""
    content = parquet({"x": [0.5, 1.5]})
    for kind in (b"\x02", b"\x0c", b"\x0e", b"\x7e"):
        damaged = content.replace(b"\x1c\x15\x0a\x19", b"\x1c\x15%s\x19" % kind)
        status, _, err = kswap("cluster f -k 1", f=damaged)
        assert status == 0 or "f cannot be read" in err
        assert damaged != content


@pytest.mark.parametrize("suffix", ["jsonl", "xlsx"])
def test_parquet_text_that_is_not_unicode(suffix, kswap):
    texts = pa.array([*[b"a"] * 99, b"\xff"]).view(pa.string())
    command = f"cluster f -k 1 --columns x -o o.{suffix}"
    assert "f, column 'v' is damaged" in kswap(command, f=parquet({"x": range(100), "v": texts}))[2]


def test_brackets_in_text_are_not_nesting(kswap):
    assert summary(kswap, "cluster f -k 1", f=lines(*[json.dumps('\\"[[[')] * 999))["rows"] == 999


def test_a_sheet_past_the_limit_is_refused_before_it_is_parsed(kswap, monkeypatch):
    names = [a + b + c for a in "ABCDEFGH" for b in "ABCDEFGHIJKLMNOPQRSTUVWXYZ" for c in "ABCDE"]
    body = "".join(f'<row r="{n}"><c r="A{n}"><v>1</v></c></row>' for n in range(1, 50_000))
    last = "".join(f'<c r="{name}50000"><v>1</v></c>' for name in names)
    monkeypatch.delattr(_xlsx.Book, "_rows")
    err = kswap("cluster f -k 1", f=sheet_of(f'{body}<row r="50000">{last}</row>'))[2]
    assert "limit of 50,000,000 cells" in err


def test_formatted_empty_cells_take_no_time(kswap):
    row = '<row r="{0}"><c r="A{0}"><v>{0}.5</v></c><c r="XFD{0}" s="0"/></row>'
    book = sheet_of("".join(map(row.format, [*range(1, 5000), 2**20])))
    start = time.process_time()
    assert summary(kswap, "cluster f -k 1", f=book)["rows"] == 5000
    assert time.process_time() - start < 3


def test_long_runs_take_linear_time(kswap):
    start = time.process_time()
    assert "is not a number" in kswap("cluster f -k 1", f=f"x\n1\n2\n3{' ' * 200_000}a\n")[2]
    unclosed = f'x y\n1 "a{" " * 200_000}b"c\n2 "d"\n'
    assert "a quote is misplaced" in kswap("cluster f -k 1", f=unclosed)[2]
    assert time.process_time() - start < 3


def test_without_pyarrow(python):
    out = python("""
        import contextlib, sys
        sys.modules["pyarrow"], sys.stderr = None, sys.stdout
        from kswap.cli import main
        assert main(["cluster", "f", "-k", "1"]) == 1
        with contextlib.suppress(SystemExit):
            main(["--help"])
    """)
    error, usage, *_ = out.splitlines()
    assert error.startswith("kswap: error: the command needs pyarrow")
    assert usage.startswith("usage: kswap")


@pytest.mark.parametrize(
    ("library", "flags"),
    [("pyarrow", ""), ("openpyxl", "-o o.xlsx"), ("matplotlib", "--plot p.png")],
)
def test_a_library_that_cannot_be_imported(library, flags, python, tmp_path):
    cause = "requires NumPy 2.0 or newer, found 1.26.4"
    (tmp_path / f"{library}.py").write_text(f"raise ImportError({cause!r})")
    error = python(f"""
        import sys
        sys.stderr = sys.stdout
        from kswap.cli import main
        assert main("cluster f -k 1 {flags}".split()) == 1
    """)
    assert f"{library}, which is installed but cannot be imported ({cause}); upgrade NumPy" in error


@on_linux
def test_a_short_run_of_the_fuzzer(tmp_path):
    command = [sys.executable, Path(__file__).with_name("fuzz_files.py"), "--count", "40"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, done.stdout[:10]) == (0, "40 inputs;"), done.stdout + done.stderr
