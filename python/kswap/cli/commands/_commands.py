"""Runs a command: checks its flags and targets, reads, fits, writes, and reports."""

import functools
import sys
from argparse import Namespace
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from kswap.cli.commands import _assign, _cluster, _locate, _matrix, _report
from kswap.cli.commands._inputs import refuse, refuse_coordinates
from kswap.cli.formats import _maps, _outputs, _read, _workbook, _write
from kswap.cli.formats._outputs import suffix_of
from kswap.cli.table._table import Table


def _check_goal(options: Namespace) -> None:
    if options.radius is None and options.share is not None:
        raise ValueError("--share needs --radius")
    if options.k is not None and options.share is not None:
        raise ValueError("give -k or --share, not both: k sites cover as much as they can")
    if options.worst and options.k is None:
        raise ValueError("--worst needs -k")
    if options.worst or options.radius is not None:
        names = [
            "max_open",
            "capacities",
            "min_loads",
            "penalties",
            *["opening_costs"] * options.worst,
        ]
        flags = {name: "--" + name.replace("_", "-") for name in names}
        refuse(options, flags, f"does not go with {'--worst' if options.worst else '--radius'}")
    elif options.k is None and options.max_open is None and options.opening_costs is None:
        raise ValueError("give -k, --max-open or --opening-costs")


def _check_locate(options: Namespace) -> None:
    _check_goal(options)
    if options.sites is None:
        refuse(options, {"sites_sheet": options.sites_sheet_flag}, "needs --sites")
    if not options.edges:
        refuse(options, {"directed": "--directed"}, "needs --edges")
    if options.pairs or options.edges:
        names = ["columns", "metric", "lat", "lon", "standardize"]
        refuse_coordinates(options, "--pairs and --edges do not have", names)
    elif options.file is None:
        raise ValueError("give FILE, --pairs or --edges")
    else:
        flags = {"source": "--from", "target": "--to", "length": "--length"}
        refuse(options, flags, "needs --pairs or --edges")
    if options.matrix:
        refuse_coordinates(options, "--matrix does not have", ["metric", "lat", "lon"])


def _check(options: Namespace) -> None:
    """Fails before the search for any reason that can be foreseen."""
    if options.command == "locate":
        _check_locate(options)
    if isinstance(options.k, list):
        refuse(options, {"output": "-o", "centers": "--centers"}, "needs a single k, not a range")
    if getattr(options, "by", None) is not None:
        refuse(options, {"plot": "--plot"}, "draws one fit, and does not go with --by")
        if isinstance(options.k, list):
            raise ValueError("--by needs a single k, not a range")
        if suffix_of(options.centers) == ".npy":
            raise ValueError("NPY cannot hold the keys of --by; write .csv")
    if getattr(options, "ignore_missing", False) and options.missing:
        raise ValueError("--missing leaves rows out and --ignore-missing keeps them; choose one")
    if suffix_of(options.centers) == ".npy":
        flags = {
            "ignore_missing": "--ignore-missing",
            "outliers": "--outliers",
            "radius": "--radius",
        }
        refuse(options, flags, "is saved with the centers, and NPY cannot hold it; write .csv")
    cosine = options.command == "cluster" and options.metric == "cosine"
    if suffix_of(options.centers) == ".npy" and (options.standardize or cosine):
        raise ValueError("NPY cannot hold the scales or the metric of these centers; write .csv")
    targets = [name for name in (options.output, options.centers, options.plot) if name is not None]
    sources = (
        getattr(options, name, None) for name in ("file", "sites", "pairs", "edges", "saved")
    )
    if options.json and "-" in targets:
        raise ValueError("--json and a table cannot share standard output")
    _outputs.check(targets, [source for source in sources if source is not None])
    if options.plot is not None:
        _report.check_picture(suffix_of(options.plot))


def _fit(options: Namespace) -> _report.Result:
    table = None if options.file is None else _read.read(options.file, options)
    table = table and _matrix.with_names(table, options)
    if table is not None and suffix_of(options.output) == ".xlsx":
        _workbook.check(table)
    if table is not None and suffix_of(options.output) in _maps.SUFFIXES:
        _maps.located(table, options, suffix_of(options.output))
    if table is None or options.command == "locate":
        return _locate.locate(options, table)
    return (_cluster.cluster if options.command == "cluster" else _assign.assign)(options, table)


def _table_to(table: Table, options: Namespace, suffix: str, file: BinaryIO) -> None:
    _write.table_to(
        _maps.located(table, options, suffix) if suffix in _maps.SUFFIXES else table, suffix, file
    )


def run(options: Namespace) -> None:
    _check(options)
    if (options.threads or 0) > 0:
        pa.set_cpu_count(min(options.threads, pa.cpu_count()))
    result, swept = _fit(options), isinstance(options.k, list)
    if options.missing:
        result.facts |= _report.left_out(result)
    numbers = np.arange(len(result.centers.rows)) % result.solutions[0].k
    centers = result.centers.with_column("cluster", numbers, first=True)
    outputs: list[tuple[str, _outputs.Writer]] = [
        (options.output, functools.partial(_table_to, result.labelled, options)),
        (options.centers, functools.partial(_table_to, centers, options)),
        (options.plot, functools.partial(_report.picture, result, swept)),
    ]
    _outputs.write([output for output in outputs if output[0] is not None])
    stream = sys.stderr if "-" in (options.output, options.centers) else sys.stdout
    summary = (_report.as_json if options.json else _report.as_text)(result, swept)
    encoding = stream.encoding or "utf-8"
    print(summary.encode(encoding, "replace").decode(encoding), file=stream)
