"""Runs benchmarks and prints Markdown tables: python benches/run.py DATA_FOLDER SUITE..."""

import argparse
from pathlib import Path

import ablations
import batches
import choosing
import clock
import command
import cores
import covering
import indexes
import kmeans
import larger
import limits
import loads
import proofs
import quantisers
import reach
import refits
import scale
import sites
import spark
import streams
import untidy
import vectors
from measure import Settings

BENCHMARKS = {
    **kmeans.BENCHMARKS,
    **sites.BENCHMARKS,
    **proofs.BENCHMARKS,
    **reach.BENCHMARKS,
    **loads.BENCHMARKS,
    **covering.BENCHMARKS,
    **command.BENCHMARKS,
    **scale.BENCHMARKS,
    **streams.BENCHMARKS,
    **refits.BENCHMARKS,
    **choosing.BENCHMARKS,
    **larger.BENCHMARKS,
    **cores.BENCHMARKS,
    **spark.BENCHMARKS,
    **batches.BENCHMARKS,
    **quantisers.BENCHMARKS,
    **vectors.BENCHMARKS,
    **indexes.BENCHMARKS,
    **untidy.BENCHMARKS,
    **limits.BENCHMARKS,
    **clock.BENCHMARKS,
    **ablations.BENCHMARKS,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds cases.csv")
    parser.add_argument(
        "suites", nargs="+", choices=BENCHMARKS, metavar="suite", help="%(choices)s"
    )
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--quick", action="store_true", help="leave out the slowest peers")
    arguments = parser.parse_args()
    if not (arguments.data / "cases.csv").is_file():
        parser.error(f"{arguments.data} has no cases.csv")
    for suite in arguments.suites:
        BENCHMARKS[suite](Settings(arguments.data, arguments.seeds, not arguments.quick))


if __name__ == "__main__":
    main()
