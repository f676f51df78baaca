"""The command line's options."""

import argparse
import contextlib
import re
from typing import NoReturn

import kswap

#: The most values of k in one run.
MAX_COUNTS = 1000


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"kswap: error: {message} (see {self.prog} --help)\n")


class Version(argparse.Action):
    """Looking the version up takes time, so that waits until it is asked for."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> NoReturn:
        print(f"kswap {kswap.__version__}")
        parser.exit()


class Sheet(argparse.Action):
    """Keeps the spelling of the flag too, for messages."""

    def __call__(self, _: object, options: object, name: object, flag: str | None = None) -> None:
        vars(options).update({self.dest: name, f"{self.dest}_flag": flag})


def _counts(text: str) -> int | list[int] | str:
    """One k, auto, or several: 2-10, 2:10, 2..10 or 2,4,8."""
    if text == "auto":
        return text
    with contextlib.suppress(ValueError):
        return int(text)
    counts: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d+)(?:(?:-|:|\.\.)(\d+))?\s*", part)
        span = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
        if not span or span[MAX_COUNTS - len(counts) :]:
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a number, a range such as 2-10, auto, "
                f"or up to {MAX_COUNTS:,} numbers"
            )
        counts += span
    return counts


def _sizes(text: str) -> float | list[float]:
    try:
        sizes = list(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number or a list of them") from None
    return sizes if sizes[1:] else sizes[0]


def _rows(command: argparse.ArgumentParser, power: float | None, optional: bool = False) -> None:
    about = (
        "CSV, TSV, xlsx, JSON Lines, Parquet, Arrow, NPY, GeoJSON, a shapefile or a GeoPackage; "
        "- reads standard input"
    )
    if optional:
        command.add_argument("file", metavar="FILE", nargs="?", help=about)
    else:
        about += ". Parquet may be larger than memory, and a folder, a glob or several files"
        command.add_argument("files", metavar="FILE", nargs="+", help=about)
    command.add_argument(
        "--columns",
        metavar="A,B",
        help="the coordinates, by name or by number from 1 (default: geometry, an embedding, or "
        "all numeric columns but ids)",
    )
    command.add_argument("--weights", metavar="COLUMN", help="each row's weight")
    default = "as saved; else 2 if Euclidean, else 1" if power is None else power
    command.add_argument(
        "--power",
        type=float,
        default=power,
        help=f"cost = weight * distance ** power (default: {default})",
    )
    command.add_argument(
        "--drop-missing",
        "--missing",
        action="store_true",
        help="leave out rows with empty cells, and write them unlabelled",
    )


def _space(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--metric",
        help="euclidean (default), sqeuclidean, manhattan, chebyshev, cosine, haversine, gower "
        "or hamming",
    )
    command.add_argument(
        "--lat", metavar="COLUMN", help="latitude in degrees; distances are then in km"
    )
    command.add_argument(
        "--lon", metavar="COLUMN", help="longitude; columns with the usual names are found unasked"
    )


def _search(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--standardize", action="store_true", help="measure each column in its standard deviations"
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
    search.add_argument(
        "--init", metavar="FILE", help="start from these centers, as --centers saved them"
    )
    search.add_argument(
        "--min-gain",
        type=float,
        metavar="SHARE",
        help="with --init, change clusters only to gain this share of the cost (default: 0.001)",
    )


def _files(command: argparse.ArgumentParser, centers: bool = True) -> None:
    command.add_argument("--threads", type=int, metavar="N", help="(default: all cores)")
    output = command.add_argument_group(
        "output (.csv, .tsv, .xlsx, .jsonl, .parquet, .npy, .geojson or .geoparquet; "
        "- is standard output)"
    )
    about = "the input rows, each with its cluster"
    about += "; those of a folder may go to a folder" * (command.prog != "kswap locate")
    output.add_argument("-o", "--output", metavar="FILE", help=about)
    about = "with -o, add each row's distance to its center"
    output.add_argument("--distances", action="store_true", help=about)
    if centers:
        output.add_argument("--centers", metavar="FILE", help="one row for each cluster")
    output.add_argument("--plot", metavar="FILE", help="a picture: .png, .svg or .pdf")
    output.add_argument("--json", action="store_true", help="print the summary as one JSON object")

    text = command.add_argument_group("reading (detected unless ambiguous)")
    text.add_argument(
        "--sheet",
        "--layer",
        action=Sheet,
        metavar="NAME",
        help="of a workbook (default: the first), or of a GeoPackage",
    )
    text.add_argument("--encoding", metavar="NAME", help="such as cp1250")
    text.add_argument("--delimiter", metavar="CHAR", help="one character, or tab or space")
    text.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,"
    )
    text.add_argument(
        "--header", action=argparse.BooleanOptionalAction, help="whether the first row holds names"
    )


def _cluster(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "-k",
        type=_counts,
        required=True,
        help="the number of clusters; auto chooses one, and 2-10 prints cost against k",
    )
    _rows(command, power=2)
    command.add_argument("--metric", help="euclidean (default) or cosine")
    command.add_argument(
        "--by", metavar="COLUMN", help="make a fit for each value of this column, or of A,B"
    )
    for end, word in [("min", "least"), ("max", "most")]:
        about = f"the {word} rows in a cluster, or their weight; N,N,N has one for each cluster"
        command.add_argument(f"--size-{end}", type=_sizes, metavar="N", help=about)
    command.add_argument(
        "--ignore-missing",
        action="store_true",
        help="keep rows with empty cells, and measure them by the values that they have",
    )
    command.add_argument(
        "--outliers",
        type=float,
        metavar="N",
        help="leave out up to so many rows, or so much weight, and write them unlabelled",
    )
    command.add_argument("--fixed", metavar="FILE", help="the first centers, which never move")
    # Known here only so that the error can point to the other command.
    for flag in ("--lat", "--lon"):
        command.add_argument(flag, help=argparse.SUPPRESS)
    _search(command)
    _files(command)


def _locate(command: argparse.ArgumentParser) -> None:
    count = command.add_mutually_exclusive_group()
    count.add_argument(
        "-k",
        type=_counts,
        help="open exactly this many sites; auto chooses, and 2-10 prints cost against k",
    )
    count.add_argument("--max-open", type=int, metavar="N", help="open at most this many")
    _rows(command, power=1, optional=True)
    _space(command)
    for flag, value, about in [
        ("--sites", "FILE", "the candidate sites (default: the rows of FILE)"),
        ("--opening-costs", "COLUMN|NUMBER", "what each site costs to open"),
        ("--capacities", "COLUMN|NUMBER", "the most demand that each site can serve"),
        ("--min-loads", "COLUMN|NUMBER", "the least demand that each site must serve if it opens"),
        ("--penalties", "COLUMN|NUMBER", "a row may go unserved, for its weight times this"),
        ("--demands", "COLUMN|NUMBER", "of each row (default: its weight)"),
        ("--fixed", "COLUMN|IDS", "sites that must be open: a yes/no column, or a list of ids"),
        ("--id", "COLUMN", "what names a site (default: an id column, else text, else its row)"),
    ]:
        command.add_argument(flag, metavar=value, help=about)
    command.add_argument(
        "--sites-sheet",
        "--sites-layer",
        action=Sheet,
        metavar="NAME",
        help="the same as --sheet, for --sites",
    )

    goals = command.add_argument_group("other goals than the least total distance")
    goal = goals.add_mutually_exclusive_group()
    about = "cover the most weight within this distance with -k sites, or else use the fewest"
    goal.add_argument("--radius", type=float, metavar="DISTANCE", help=about)
    goal.add_argument("--worst", action="store_true", help="make the longest trip shortest")
    goals.add_argument(
        "--share", type=float, help="with --radius and no -k, the share to cover (default: 1)"
    )

    network = command.add_argument_group("distances by id (with pairs or edges, FILE is optional)")
    source = network.add_mutually_exclusive_group()
    source.add_argument(
        "--pairs", metavar="FILE", help="a row for each client and site that can serve it"
    )
    source.add_argument("--edges", metavar="FILE", help="a row for each edge of a network")
    source.add_argument(
        "--matrix",
        action="store_true",
        help="FILE has a row for each client and a column of distances for each site",
    )
    for flag, name, place in [
        ("from", "source", "first"),
        ("to", "target", "second"),
        ("length", "length", "third"),
    ]:
        about = f"(default: by its name, else the {place} column)"
        network.add_argument(f"--{flag}", dest=name, metavar="COLUMN", help=about)
    network.add_argument("--directed", action="store_true", help="edges lead one way only")
    _search(command)
    _files(command)


def _assign(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--centers",
        dest="saved",
        metavar="FILE",
        required=True,
        help="as kswap cluster or locate saved them",
    )
    _rows(command, power=None)
    command.add_argument(
        "--by", metavar="COLUMN", help="the group whose centers a row may take (default: as saved)"
    )
    _space(command)
    _files(command, centers=False)


def parser() -> Parser:
    # Abbreviations would stop working whenever an option was added.
    top = Parser(
        prog="kswap",
        description="Clustering and facility location by multi-swap local search.",
        allow_abbrev=False,
    )
    top.set_defaults(sheet_flag="--sheet", sites_sheet_flag="--sites-sheet")
    top.add_argument("--version", action=Version, nargs=0, help="show the version and exit")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, about: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=about, description=about, allow_abbrev=False)

    _cluster(command("cluster", "place k centers anywhere: k-means, or k-median with --power 1"))
    about = "choose among candidate sites: k-medoids, p-median or facility location"
    _locate(command("locate", about))
    _assign(command("assign", "label new rows with the nearest of some saved centers"))
    return top
