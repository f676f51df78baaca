"""Fuzzes the command's file readers and writers: `python tests/fuzz_files.py --minutes 60`.

Each seed gives one damaged file and a few commands. They run in a forked process, under a cap on
memory and on time, and each must end in a result or in an error of one line. `--first SEED --count
1` repeats a finding. It needs Linux.
"""

import argparse
import collections
import contextlib
import decimal
import gzip
import io
import json
import os
import random
import re
import resource
import select
import shutil
import signal
import sys
import tempfile
import time
import traceback
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

from kswap.cli import main
from kswap.cli.commands import _assign, _cluster, _locate, _run  # noqa: F401 (before the forks)

#: The inputs that one process takes, unless one of them ends it.
ROUND = 200
CELLS = [
    *["", " ", "NA", "-", "nan", "inf", "-0", "007", "+1", "1e999", "1e-999", "1e308", "1,5", "$5"],
    *["1.234,5", "1 000", "−1", "١٢", "²", "1_0", "0x10", "9" * 20, "-" + "9" * 20, "9" * 5000],
    *["2020", "Total", "=1+1", "#N/A", '"', '""', '"a\r\nb"', "\t", ";", "|", "é", "\x07", "\x1f"],
    *["\ufeff", "\U0010fffd", "\u2028", "\x85", "POINT (1 2)", "[1, 2]", "lat", "lon", "cluster"],
    "1" + " " * 30_000 + "a",
]
VALUES = [
    *["null", "true", "{}", "[]", "[null, 1]", "[null]", "[[], null, [1]]", "[1, 2.5]", "[{}]"],
    *['{"t": "2020-01-01"}', '[null, {"a": [null, "x"]}]', '"2020-01-01T00:00:00Z"', '"\\u0000"'],
    *["NaN", "Infinity", "-Inf", "1e308", "-" + "9" * 20, "9" * 50, f"[{'9' * 20}]", '"\\ud800"'],
    *["[" * depth + "]" * depth for depth in (29, 40, 490, 50_000)],
    '{"a": ' * 400 + "1" + "}" * 400,
]
EXTREMES = [0, 1, -1, 60, 2**14, 2**20 + 1, 2958466, 2**31 - 1, 2**32, 2**53 + 1, 2**63 - 1, 10**20]
MARKUP = [
    *[b'<c r="XFD2" s="0"/>', b'<c r="C3"><f>A1</f></c>', b"<row/>", b"<c><v>1</v></c>", b"<is/>"],
    *[b'<c t="d"><v>1850-01-01</v></c>', b'<c t="e"><v>#REF!</v></c>', b'<c s="1"><v>9e9</v></c>'],
    *[b'<row r="1048576"><c r="ZZZ9"><v>1e999</v></c></row>', b'<c t="b"><v>2</v></c>', b"&#0;"],
]


def grid(rng):
    """Rows that suit every command, with a few odd cells."""
    rows = [["id", "site", "x", "y", "note"]]
    for row in range(rng.choice([1, 2, 4, 9, 40])):
        rows.append([f"c{row // 2}", f"s{row % 2}", rng.randrange(90), rng.random(), "text"])
    for _ in range(rng.choice([0, 0, 1, 3, 10])):
        rng.choice(rows)[rng.randrange(5)] = rng.choice(CELLS)
    if rng.random() < 0.3:
        kept = rng.choices(range(6), k=rng.randint(1, 7))
        rows = [[[*row, ""][at] for at in kept] for row in rows]
    return rng.choice([rows, rows, rows, rows[1:], [["Title"], [], *rows]])


def damaged(rng, data, pieces=()):
    """With up to four of its parts changed, dropped or repeated."""
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4])):
        start = rng.randrange(len(data) + 1)
        part, how = slice(start, start + rng.choice([0, 1, 1, 2, 4, 30])), rng.randrange(7)
        if how == 0:
            data[part] = rng.randbytes(len(data[part]))
        elif how == 1:
            data[part] = b""
        elif how == 2:
            data[part] *= rng.choice([2, 2, 3, 10, 10, 300, 2000])
        elif how == 3:
            data[part] = rng.choice([b"\0", b"\xff", b"\x7f", b"\x80"]) * len(data[part])
        elif how == 4 and (numbers := list(re.finditer(rb"\d+", data))):
            data[slice(*rng.choice(numbers).span())] = b"%d" % rng.choice(EXTREMES)
        elif how == 5 and pieces:
            data[part] = rng.choice(pieces).encode() * rng.choice([1, 1, 1, 1, 2, 200])
        elif start < len(data):
            data[start] ^= 1 << rng.randrange(8)
    return bytes(data)


def text(rng):
    delimiter, end = rng.choice(",,,,,,;;;\t\t|  §"), rng.choice(["\n", "\r\n", "\r"])
    lines = end.join(delimiter.join(map(str, row)) for row in grid(rng)) + rng.choice([end, ""])
    lines = lines.replace(".", ",") if delimiter == ";" else lines
    lines = f"sep={delimiter}{end}{lines}" if rng.random() < 0.05 else lines
    encoding = rng.choice(["utf-8"] * 8 + ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
    data = lines.encode(encoding, "replace")
    return damaged(rng, data, [*CELLS, delimiter, end]) if rng.random() < 0.6 else data


def json_lines(rng):
    usual, lines = rng.choice(VALUES), []
    for row in range(rng.choice([1, 2, 5])):
        odd = rng.choice([usual, usual, usual, "null", rng.choice(VALUES)])
        cells = f'"id": "c{row}", "site": "s", "x": {row}, "y": {rng.random()}'
        lines.append(f"{{{cells}, {json.dumps(rng.choice(['v'] * 99 + CELLS))}: {odd}}}")
    data = rng.choice(["\n", "\n", "\n", "\r\n\n", " ", "\nnull\n"]).join(lines).encode()
    return damaged(rng, data, VALUES) if rng.random() < 0.4 else data


def geojson(rng):
    features = []
    for row in range(rng.choice([1, 2, 5])):
        place = rng.choice([f"[{row}, {rng.random()}]"] * 9 + VALUES)
        kind = rng.choice(["Point"] * 9 + ["MultiPoint", "Polygon", "GeometryCollection"])
        cells = f'"site": "s", "x": {row}, "v": {rng.choice(VALUES)}'
        shape = f'{{"type": "{kind}", "coordinates": {place}}}'
        features.append(f'{{"id": "c{row}", "properties": {{{cells}}}, "geometry": {shape}}}')
    crs = rng.choice(["null"] * 20 + ['{"properties": {"name": "EPSG:2056"}}'] * 5 + VALUES)
    members = f'"type": "FeatureCollection", "crs": {crs}, "features": [{", ".join(features)}]'
    data = f"{{{members}}}".encode()
    return damaged(rng, data, VALUES) if rng.random() < 0.3 else data


def npy(rng):
    kinds = ["<f8", ">f4", "f2", "g", "i1", "u8", "?", "c8", "U2", "S2", "V3", "M8[D]", "m8[Y]"]
    record = [("x", "f8"), ("v", rng.choice(kinds), rng.choice([(), (2,), (0,), (2, 2)]))]
    dtype = np.dtype(rng.choice([rng.choice(kinds), "f8", record]))
    shape = rng.choice([(4,), (4,), (4, 3), (4, 3), (1, 1), (0, 2), (2, 0), (), (2, 2, 2)])
    values = bytes(rng.choices(b"\0\0\0\1\x3f\x40\xff", k=dtype.itemsize * int(np.prod(shape))))
    np.save(file := io.BytesIO(), np.ndarray(shape, dtype, values, order=rng.choice("CF")))
    return damaged(rng, file.getvalue(), "(),'[0-") if rng.random() < 0.5 else file.getvalue()


def damaged_xml(rng, xml):
    """Still well formed, as a rule, so that the damage gets past the parser."""
    how = rng.randrange(4)
    pattern = [rb'(?<==")[^"]*|(?<=>)[^<]+', rb"<(\w+)[^>]*/>|<(c|row|si) .*?</\2>", rb"(?=<[cr])"]
    if how == 3 or not (found := list(re.finditer(pattern[how], xml))):
        return damaged(rng, xml)
    at = rng.choice(found)
    choices = [
        [str(value).encode() for value in [*EXTREMES, *CELLS, *"sndbe", "str", "XFD1", "hidden"]],
        [b"", at[0] * 2, at[0] * 1000],
        MARKUP,
    ]
    return xml[: at.start()] + rng.choice(choices[how]) + xml[at.end() :]


def workbook(rng):
    book = openpyxl.Workbook()
    sheet = book.create_sheet() if rng.random() < 0.2 else book.active
    for row in grid(rng):
        sheet.append([re.sub("[\x07\x1f]", "", c) if isinstance(c, str) else c for c in row])
    sheet["C2"].number_format = rng.choice(["General"] * 5 + ["yyyy-mm-dd", "[h]:mm", "h:mm"])
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as archive:
        parts = {name: archive.read(name) for name in archive.namelist() if "core" not in name}
    for _ in range(rng.choice([0, 1, 1, 2, 5])):
        name = rng.choice([*parts, *[name for name in parts if "sheets/" in name] * 12])
        parts[name] = damaged_xml(rng, parts[name])
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return damaged(rng, file.getvalue()) if rng.random() < 0.1 else file.getvalue()


def arrow_column(rng, count, depth=0):
    """Of any type, with nulls and extreme values."""

    def of(values, kind=None):
        return pa.array(rng.choices([*values, *values, None], k=count), kind)

    how, unit = rng.randrange(13 if depth < 2 else 9), rng.choice(["s", "ms", "us", "ns"])
    ticks = of([0, 1, -(10**10), 10**12, 10**15, 2**63 - 1, -(2**63)], pa.int64())
    if how < 9:
        views = [pa.string_view()] if hasattr(pa, "string_view") else []
        return [
            lambda: of([0.5, 1e30, float("inf"), float("nan")], rng.choice(["f4", "f8"])),
            lambda: rng.choice([ticks, of([2**64 - 1, 1], pa.uint64()), of([True]), of([None])]),
            lambda: of(CELLS, rng.choice([pa.string(), pa.large_string(), *views])),
            lambda: of([b"ab", b"\xff\0"], rng.choice([pa.binary(), pa.binary(2)])),
            lambda: ticks.view(pa.timestamp(unit, rng.choice([None, "UTC", "Asia/Tokyo", "X"]))),
            lambda: ticks.view(rng.choice([pa.duration(unit), pa.time64("ns")])),
            lambda: of([0, -30_000, 3_000_000, 2**31 - 1], pa.int32()).view(pa.date32()),
            lambda: of([decimal.Decimal("1.5"), decimal.Decimal(10**20 + 1)]),
            lambda: rng.choice([of(CELLS), ticks, of([b"\xff"])]).dictionary_encode(),
        ][how]()
    items, offsets = arrow_column(rng, 2 * count, depth + 1), list(range(0, 2 * count + 1, 2))
    return [
        lambda: pa.ListArray.from_arrays([rng.choice([0, 1, None]), *offsets[1:]], items),
        lambda: pa.FixedSizeListArray.from_arrays(items, 2),
        lambda: pa.StructArray.from_arrays([items[:count], ticks], ["a", "b"]),
        lambda: pa.MapArray.from_arrays(offsets, pa.array(range(2 * count)), items),
    ][how - 9]()


def parquet(rng):
    count, anything = rng.choice([1, 3, 20]), [None, 5, "v", [], {}, [{}], 2**70, -1]
    columns = {"id": list(map(str, range(count))), "site": ["s"] * count, "x": range(count)}
    table = pa.table(columns | {"v": arrow_column(rng, count)})
    span = {"name": "n", "start": 1, "stop": count + 1, "step": 1}
    geometry = {"encoding": rng.choice(["WKB", "point"]), "crs": rng.choice(anything)}
    odd = {rng.choice([*span, "encoding", "other"]): rng.choice(anything)}
    metadata = rng.choice(
        [
            {},
            {"pandas": {"index_columns": [rng.choice([span | odd, *anything])]}},
            {"geo": {"primary_column": "v", "columns": {"v": geometry | odd}}},
            {rng.choice(["pandas", "geo"]): rng.choice(anything)},
        ]
    )
    field = table.schema.field("v")
    if rng.random() < 0.15:
        name = rng.choice(["pandas.period", "arrow.uuid", "geoarrow.wkb", "arrow.json"])
        about = json.dumps(rng.choice([{"freq": rng.choice(["M", "W-SUN", "B", "h", 5])}, None]))
        field = field.with_metadata(
            {"ARROW:extension:name": name, "ARROW:extension:metadata": about}
        )
    schema = table.schema.set(3, field).with_metadata(
        {k: json.dumps(v) for k, v in metadata.items()}
    )
    settings = {
        "compression": rng.choice(["none", "none", "snappy", "zstd"]),
        "use_dictionary": rng.random() < 0.5,
        "row_group_size": rng.choice([2, 100]),
        "data_page_version": rng.choice(["1.0", "2.0"]),
        "store_schema": rng.random() < 0.7,
    }
    try:
        pq.write_table(pa.table(table.columns, schema=schema), file := io.BytesIO(), **settings)
    except (pa.ArrowException, OSError):
        return parquet(rng)
    # The pages and the footer are damaged apart, so that the footer can still be found.
    data = file.getvalue()
    start = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
    pages, footer, how = data[:start], data[start:-8], rng.randrange(5)
    pages = pages[:5] + damaged(rng, pages[5:]) if how == 0 else pages
    if how == 1:
        footer = damaged(rng, footer)
    elif how == 2:
        # 0x15 and 0x16 start the counts, sizes and offsets of Thrift's compact form.
        at = rng.choice(list(re.finditer(rb"(?<=[\x15\x16\x26])[\x80-\xff]*[\0-\x7f]", footer)))
        number = b"\xfe" * rng.choice([0, 0, 1, 3, 4, 8]) + bytes([rng.randrange(16)])
        footer = footer[: at.start()] + number + footer[at.end() :]
    return pages + footer + len(footer).to_bytes(4, "little") + b"PAR1"


def arrow(rng):
    count = rng.choice([1, 3, 20])
    columns = {"id": list(map(str, range(count))), "site": ["s"] * count, "x": range(count)}
    values = arrow_column(rng, count)
    if rng.random() < 0.2:
        sparse = {"type": 0, "size": rng.choice([2, 2, -1, 2**31 - 1]), "values": [0.5]}
        values = pa.array([sparse | {"indices": [rng.choice([0, 1, 1, 9])]}] * count)
    table = pa.table(columns | {"v": values})
    options = pa.ipc.IpcWriteOptions(compression=rng.choice([None, None, "lz4", "zstd"]))
    new = rng.choice([pa.ipc.new_file, pa.ipc.new_stream])
    with new(file := io.BytesIO(), table.schema, options=options) as writer:
        writer.write_table(table, max_chunksize=rng.choice([2, 100]))
    return damaged(rng, file.getvalue()) if rng.random() < 0.6 else file.getvalue()


def case(seed):
    """The format, the content of a file `input`, and the commands to run on it."""
    rng = random.Random(seed)
    make = rng.choice([*[text] * 3, *[json_lines, parquet] * 2, geojson, npy, workbook, arrow])
    data = make(rng)
    if rng.random() < 0.08:
        data = gzip.compress(data, mtime=0)
        data = rng.choice([data, data + data, damaged(rng, data)])
    flags = ["--header", "--no-header", "--decimal ,", "--encoding cp1250", "--encoding utf-16"]
    flags += ["--delimiter space", "--delimiter §", "--sheet 2", "--weights y", "--columns x,v"]
    commands = []
    for command in [
        rng.choice(["cluster input -k 1", "cluster input -k 1 --columns x --centers centers.{}"]),
        rng.choice(["locate input -k 1 --centers centers.{}", "locate input -k 2 --columns x"]),
        rng.choice(["locate --pairs input -k 1 --length x", "assign input --centers input"]),
    ]:
        words = [command, "--threads 1", rng.choice(["", "--missing"])]
        words += [rng.choice(["", "-o out.{}", "-o out.{}"]), rng.choice([""] * 30 + flags)]
        suffix = rng.choice(
            ["csv", "tsv", "jsonl", "parquet", "xlsx", "npy", "geojson", "geoparquet"]
        )
        commands.append(" ".join(words).replace("{}", suffix).split())
    return make.__name__, data, commands


def outcome(command):
    """`result` or `error`, with any message. Anything else is a finding."""
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()) as err,
    ):
        try:
            status = main(command)
        except BaseException:
            return "traceback", traceback.format_exc()
    lines = err.getvalue().splitlines()
    if status == 0 and all(line.startswith("kswap: note: ") for line in lines):
        return "result", ""
    # A mistake in the program may raise a ValueError too, but that would name nothing.
    plain = len(lines) == 1 and re.search("input|column|client|k must|--", lines[0])
    return "error" if status == 1 and plain else "bad message", err.getvalue()


def keep_input(seed, options):
    options.findings.mkdir(parents=True, exist_ok=True)
    shutil.copy("input", options.findings / f"{seed}.input")


def work(seeds, pipe, options):
    """Runs in the forked process, and reports each input and outcome on a line."""

    def report(*message):
        print(json.dumps(message), file=pipe, flush=True)

    resource.setrlimit(resource.RLIMIT_AS, (options.memory << 20,) * 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    pa.set_cpu_count(1)
    for seed in seeds:
        kind, data, commands = case(seed)
        Path("input").write_bytes(data)
        # The cap is on processor time, so that a busy machine gives no false findings.
        signal.setitimer(signal.ITIMER_PROF, options.seconds)
        for command in commands:
            report(seed, kind, command, "started", "")
            how, message = outcome(command)
            report(seed, kind, command, how, message)
            if how not in ("result", "error"):
                keep_input(seed, options)
        signal.setitimer(signal.ITIMER_PROF, 0)


def outcomes(seeds, options):
    """Of a round, up to the input that ends its process or leaves it waiting."""
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        try:
            work(seeds, os.fdopen(writing, "w"), options)
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    os.close(writing)
    received = b""
    with os.fdopen(reading, "rb", buffering=0) as pipe:
        while (ready := select.select([pipe], [], [], 30 * options.seconds)[0]) and (
            piece := pipe.read(1 << 16)
        ):
            received += piece
    if not ready:
        os.kill(child, signal.SIGKILL)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    messages = list(map(json.loads, received.splitlines()))
    yield from (message for message in messages if message[3] != "started")
    if status != 0:
        keep_input(messages[-1][0], options)
        slow = status in (-signal.SIGPROF, -signal.SIGKILL)
        yield *messages[-1][:3], "too slow" if slow else "crash", f"exit status {status}"


def fuzz(options):
    """Returns the number of findings."""
    counts, errors = collections.Counter(), {}
    seed, end = options.first, time.monotonic() + 60 * options.minutes
    last = options.first + options.count
    while seed < last and time.monotonic() < end:
        for done, kind, command, how, message in outcomes(range(seed, last)[:ROUND], options):
            seed = done + 1
            counts[kind, how] += 1
            if how == "error":
                errors.setdefault(re.sub(r"\d+|'.*", "", message)[:64], (done, message[:300]))
            elif how != "result":
                print(f"seed {done}, {kind}, {how}: {' '.join(command)}\n{message}", flush=True)
    for _, (done, message) in sorted(errors.items())[: options.errors]:
        print(f"seed {done}: {message.strip()}")
    print(f"{seed - options.first} inputs;", *(f"{n} {' '.join(k)}," for k, n in counts.items()))
    return sum(count for (_, how), count in counts.items() if how not in ("result", "error"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=1)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=10**9, help="the most inputs")
    parser.add_argument("--memory", type=int, default=4096, help="MiB of address space")
    parser.add_argument("--seconds", type=float, default=10, help="of processor time per input")
    parser.add_argument("--errors", type=int, default=0, help="list this many kinds of error")
    parser.add_argument("--findings", type=lambda path: Path(path).resolve(), default="findings")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        sys.exit(fuzz(arguments) > 0)
