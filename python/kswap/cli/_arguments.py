"""The command line's options."""

import argparse
from typing import NoReturn

import kswap


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"kswap: error: {message} (see {self.prog} --help)\n")


def _common(command: argparse.ArgumentParser, power: float) -> None:
    command.add_argument(
        "file", metavar="FILE", help="CSV, TSV, Parquet or NPY; - reads standard input"
    )
    command.add_argument(
        "--columns",
        metavar="A,B",
        help="the coordinates, by name or by number from 1 (default: all numeric columns but ids)",
    )
    command.add_argument("--weights", metavar="COLUMN", help="each row's weight")
    command.add_argument(
        "--power",
        type=float,
        default=power,
        help="cost = weight * distance ** power (default: %(default)g)",
    )

    search = command.add_argument_group("search")
    search.add_argument(
        "--gap",
        type=float,
        help="prove that the cost is within this share of the optimum, such as 0.01",
    )
    search.add_argument("--time-limit", type=float, metavar="SECONDS", help="search for this long")
    search.add_argument("--effort", type=float, help="the work budget (default: 1)")
    search.add_argument(
        "--swap-size",
        type=int,
        default=3,
        metavar="N",
        help="the most centers exchanged in one move (default: 3)",
    )
    search.add_argument("--seed", type=int, default=0, help="(default: 0)")
    search.add_argument("--threads", type=int, metavar="N", help="(default: all cores)")

    output = command.add_argument_group(
        "output (.csv, .tsv, .parquet or .npy; - is standard output)"
    )
    output.add_argument(
        "-o", "--output", metavar="FILE", help="the input rows, each with its cluster"
    )
    output.add_argument("--centers", metavar="FILE", help="one row for each cluster")
    output.add_argument("--json", action="store_true", help="print the summary as one JSON object")

    text = command.add_argument_group("text files (detected unless ambiguous)")
    text.add_argument("--encoding", metavar="NAME", help="such as cp1250")
    text.add_argument("--delimiter", metavar="CHAR", help="one character, or tab or space")
    text.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,"
    )
    text.add_argument(
        "--header", action=argparse.BooleanOptionalAction, help="whether the first row holds names"
    )


def parser() -> Parser:
    # Abbreviations would stop working whenever an option was added.
    top = Parser(
        prog="kswap",
        description="Clustering and facility location by multi-swap local search.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"kswap {kswap.__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    about = "place k centers anywhere: k-means, or k-median with --power 1"
    cluster = commands.add_parser("cluster", help=about, description=about, allow_abbrev=False)
    cluster.add_argument("-k", type=int, required=True, help="the number of clusters")
    _common(cluster, power=2)
    # Known here only so that the error can point to the other command.
    for flag in ("--metric", "--lat", "--lon"):
        cluster.add_argument(flag, help=argparse.SUPPRESS)

    about = "choose among given sites: k-medoids, p-median or facility location"
    locate = commands.add_parser("locate", help=about, description=about, allow_abbrev=False)
    count = locate.add_mutually_exclusive_group()
    count.add_argument("-k", type=int, help="open exactly this many sites")
    count.add_argument("--max-open", type=int, metavar="N", help="open at most this many")
    locate.add_argument(
        "--sites", metavar="FILE", help="the candidates (default: the rows of FILE)"
    )
    locate.add_argument(
        "--metric",
        help="euclidean (default), sqeuclidean, manhattan, chebyshev, cosine or haversine",
    )
    locate.add_argument(
        "--lat", metavar="COLUMN", help="latitude in degrees; distances are then in km"
    )
    locate.add_argument(
        "--lon", metavar="COLUMN", help="longitude; columns with the usual names are found unasked"
    )
    locate.add_argument(
        "--opening-costs", metavar="COLUMN|NUMBER", help="what each site costs to open"
    )
    locate.add_argument(
        "--fixed",
        metavar="COLUMN|IDS",
        help="sites that must be open: a yes/no column, or a list of ids",
    )
    locate.add_argument(
        "--id",
        metavar="COLUMN",
        help="what names a site (default: an id column, the first text column, or its row from 1)",
    )
    _common(locate, power=1)
    return top
