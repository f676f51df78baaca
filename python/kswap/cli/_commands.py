"""Runs a command: checks its flags and targets, reads, fits, writes, and reports."""

import functools
import sys
from argparse import Namespace

import numpy as np
import pyarrow as pa

from kswap.cli import _cluster, _locate, _read, _report, _workbook, _write
from kswap.cli._write import suffix_of


def _refuse(options: Namespace, flags: dict[str, str], reason: str) -> None:
    for name, flag in flags.items():
        if getattr(options, name, None) not in (None, False):
            raise ValueError(f"{flag} {reason}")


def _check_locate(options: Namespace) -> None:
    if options.k is None and options.max_open is None and options.opening_costs is None:
        raise ValueError("give -k, --max-open or --opening-costs")
    if options.sites is None:
        _refuse(options, {"sites_sheet": "--sites-sheet"}, "needs --sites")
    if not options.edges:
        _refuse(options, {"directed": "--directed"}, "needs --edges")
    if options.pairs or options.edges:
        flags = {name: f"--{name}" for name in ("columns", "metric", "lat", "lon", "standardize")}
        flags |= {} if isinstance(options.k, list) else {"plot": "--plot, with a single k,"}
        _refuse(options, flags, "needs coordinates, which --pairs and --edges do not have")
    elif options.file is None:
        raise ValueError("give FILE, --pairs or --edges")
    else:
        flags = {"source": "--from", "target": "--to", "length": "--length"}
        _refuse(options, flags, "needs --pairs or --edges")


def _check(options: Namespace) -> None:
    """Fails before the search for any reason that can be foreseen."""
    if options.command == "locate":
        _check_locate(options)
    if isinstance(options.k, list):
        _refuse(options, {"output": "-o", "centers": "--centers"}, "needs a single k, not a range")
    cosine = options.command == "cluster" and options.metric == "cosine"
    if suffix_of(options.centers) == ".npy" and (options.standardize or cosine):
        raise ValueError("NPY cannot hold the scales or the metric of these centers; write .csv")
    targets = [name for name in (options.output, options.centers, options.plot) if name is not None]
    sources = (
        getattr(options, name, None) for name in ("file", "sites", "pairs", "edges", "saved")
    )
    if options.json and "-" in targets:
        raise ValueError("--json and a table cannot share standard output")
    _write.check_targets(targets, [source for source in sources if source is not None])
    if options.plot is not None:
        _report.check_picture(suffix_of(options.plot))


def _fit(options: Namespace) -> _report.Result:
    table = None if options.file is None else _read.read(options.file, options)
    if table is not None and suffix_of(options.output) == ".xlsx":
        _workbook.check(table)
    if table is None or options.command == "locate":
        return _locate.locate(options, table)
    return (_cluster.cluster if options.command == "cluster" else _cluster.assign)(options, table)


def run(options: Namespace) -> None:
    _check(options)
    if (options.threads or 0) > 0:
        pa.set_cpu_count(min(options.threads, pa.cpu_count()))
    result, swept = _fit(options), isinstance(options.k, list)
    if options.missing:
        result.facts["left_out"] = len(result.rows.whole.rows) - len(result.rows.table.rows)
    centers = result.centers.with_column("cluster", np.arange(result.solutions[0].k), first=True)
    outputs: list[tuple[str, _write.Writer]] = [
        (options.output, functools.partial(_write.table_to, result.labelled)),
        (options.centers, functools.partial(_write.table_to, centers)),
        (options.plot, functools.partial(_report.picture, result, swept)),
    ]
    _write.write([output for output in outputs if output[0] is not None])
    stream = sys.stderr if "-" in (options.output, options.centers) else sys.stdout
    summary = (_report.as_json if options.json else _report.as_text)(result, swept)
    encoding = stream.encoding or "utf-8"
    print(summary.encode(encoding, "replace").decode(encoding), file=stream)
