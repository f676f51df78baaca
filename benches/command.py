"""The command line against pandas with the library, each in a process of its own."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import measure
from measure import Settings, duration, ratio

COMMAND = "import sys; from kswap.cli import main; assert main() == 0"
PANDAS = (
    "import sys, pandas, kswap; kswap.cluster(pandas.read_csv(sys.argv[1]), 20, random_state=0)"
)
PEAK = "; print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"


def _run(seeds: int, script: str, *arguments: object) -> tuple[float, int]:
    """The least of the times, and the peak memory in bytes."""
    command = [sys.executable, "-c", script + PEAK, *map(str, arguments)]
    runs = [measure.timed(subprocess.check_output, command) for _ in range(seeds)]
    return min(seconds for _, seconds in runs), 1024 * int(runs[0][0].split()[-1])


def _write(path: Path, rows: int) -> None:
    import pandas

    random = np.random.default_rng(0)
    X = random.normal(random.choice(random.normal(0, 3, (40, 8)), rows))
    pandas.DataFrame(X.round(14), columns=list("abcdefgh")).to_csv(path, index=False)


def csv(settings: Settings) -> None:
    columns = [
        "Rows",
        "File",
        "pandas + kswap.cluster",
        "kswap cluster",
        "With -o",
        "Memory, in files",
    ]
    measure.header("A CSV of 8 columns, k=20", columns)
    with tempfile.TemporaryDirectory() as scratch:
        path, output = Path(scratch) / "rows.csv", Path(scratch) / "labelled.csv"
        _write(path, 20)
        empty = _run(1, COMMAND, "cluster", path, "-k", 20)[1]
        for rows in (100_000, 1_000_000):
            _write(path, rows)
            size, unit = path.stat().st_size, _run(settings.seeds, PANDAS, path)[0]
            plain, written = (
                _run(settings.seeds, COMMAND, "cluster", path, "-k", 20, *flags)
                for flags in ([], ["-o", output])
            )
            times = [f"{duration(time)}, {ratio(time / unit)}" for time, _ in (plain, written)]
            memory = ratio((plain[1] - empty) / size)
            measure.row([f"{rows:,}", f"{size / 1e6:.0f} MB", duration(unit), *times, memory])


BENCHMARKS: dict[str, Callable[[Settings], None]] = {"command-line": csv}
