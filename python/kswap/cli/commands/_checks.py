"""Refuses flags that do not go together, and targets that cannot be written, before any search."""

import os

from kswap.cli._settings import (
    AssignSettings,
    ClusterSettings,
    FitSettings,
    LocateSettings,
    Settings,
)
from kswap.cli.commands import _report
from kswap.cli.formats import _listing, _outputs
from kswap.cli.formats._listing import Listing
from kswap.cli.formats._outputs import suffix_of

_NOT_IN_NPY = "is saved with the centers, and NPY cannot hold it; write .csv"
#: The formats that are not written a few rows at a time.
_WHOLE = (".xlsx", ".npy", ".geojson", ".geoparquet")


def refuse(flags: dict[str, object], reason: str) -> None:
    """The first of these flags that was given."""
    for flag, value in flags.items():
        if value is not None and value is not False:
            raise ValueError(f"{flag} {reason}")


def refuse_coordinates(settings: LocateSettings, flags: dict[str, object], which: str) -> None:
    """Refuses a map, and these `flags`, where distances are given by id."""
    plot = None if isinstance(settings.k, list) else settings.plot
    refuse(flags | {"--plot, with a single k,": plot}, f"needs coordinates, which {which}")


def _check_goal(settings: LocateSettings) -> None:
    if settings.radius is None and settings.share is not None:
        raise ValueError("--share needs --radius")
    if settings.k is not None and settings.share is not None:
        raise ValueError("give -k or --share, not both: k sites cover as much as they can")
    if settings.worst and settings.k is None:
        raise ValueError("--worst needs -k")
    if settings.worst or settings.radius is not None:
        flags: dict[str, object] = {
            "-k auto": settings.k == "auto",
            "--max-open": settings.max_open,
            "--min-gain": settings.min_gain,
            "--capacities": settings.capacities,
            "--min-loads": settings.min_loads,
            "--penalties": settings.penalties,
            "--opening-costs": settings.worst and settings.opening_costs,
        }
        refuse(flags, f"does not go with {'--worst' if settings.worst else '--radius'}")
    elif settings.k is None and settings.max_open is None and settings.opening_costs is None:
        raise ValueError("give -k, --max-open or --opening-costs")


def _check_locate(settings: LocateSettings) -> None:
    _check_goal(settings)
    if settings.sites is None:
        refuse({settings.sites_sheet_flag: settings.sites_sheet}, "needs --sites")
    if not settings.edges:
        refuse({"--directed": settings.directed}, "needs --edges")
    flags = {f"--{name}": value for name, value in settings.coordinates._asdict().items()}
    if settings.pairs or settings.edges:
        flags["--standardize"] = settings.standardize
        refuse_coordinates(settings, flags, "--pairs and --edges do not have")
    elif settings.file is None:
        raise ValueError("give FILE, --pairs or --edges")
    else:
        ends = {"--from": settings.source, "--to": settings.target}
        refuse({**ends, "--length": settings.length}, "needs --pairs or --edges")
    if settings.matrix:
        refuse_coordinates(settings, flags | {"--columns": None}, "--matrix does not have")
    if (metric := settings.coordinates.metric) in ("gower", "hamming"):
        refuse_coordinates(settings, {}, f"--metric {metric} does not have")
        refuse({f"--metric {metric}": suffix_of(settings.centers) == ".npy"}, _NOT_IN_NPY)
    if suffix_of(settings.centers) == ".npy":
        refuse({"--radius": settings.radius}, _NOT_IN_NPY)


def _check_cluster(settings: ClusterSettings) -> None:
    is_npy = suffix_of(settings.centers) == ".npy"
    if settings.by is not None and isinstance(settings.k, list):
        raise ValueError("--by needs a single k, not a range")
    if settings.by is not None and is_npy:
        raise ValueError("NPY cannot hold the keys of --by; write .csv")
    if settings.ignore_missing and settings.drop_missing:
        raise ValueError(
            "--drop-missing leaves rows out and --ignore-missing keeps them; choose one"
        )
    if is_npy:
        refuse(
            {"--ignore-missing": settings.ignore_missing, "--outliers": settings.outliers},
            _NOT_IN_NPY,
        )


def _check_fit(settings: FitSettings) -> None:
    if isinstance(settings.k, list):
        flags = {"-o": settings.output, "--centers": settings.centers, "--init": settings.init}
        refuse({**flags}, "needs a single k, not a range")
    if settings.k == "auto":
        by = settings.by if isinstance(settings, ClusterSettings) else None
        refuse({"--init": settings.init, "--by": by}, "needs a given k, not auto")
    if settings.init is None:
        refuse({"--min-gain": settings.min_gain}, "needs --init")
    if settings.gap is not None:
        refuse({"--min-gain": settings.min_gain or None}, "does not go with --gap")
    cosine = isinstance(settings, ClusterSettings) and settings.coordinates.metric == "cosine"
    if suffix_of(settings.centers) == ".npy" and (settings.standardize or cosine):
        raise ValueError("NPY cannot hold the scales or the metric of these centers; write .csv")


def needing_all_rows(settings: Settings) -> list[str]:
    """The flags that were given, and that do not work on an input that is read in parts."""
    suffix = suffix_of(settings.output)
    given: dict[str, object] = {"--plot": settings.plot, f"-o with {suffix}": suffix in _WHOLE}
    if isinstance(settings, ClusterSettings):
        given |= {
            "-k with a range": isinstance(settings.k, list),
            "-k auto": settings.k == "auto",
            "--by": settings.by,
            "--size-min": settings.size_min,
            "--size-max": settings.size_max,
            "--gap": settings.gap,
            "--outliers": settings.outliers,
            "--ignore-missing": settings.ignore_missing,
        }
    return [flag for flag, value in given.items() if value is not None and value is not False]


def writes_folder(settings: Settings) -> bool:
    """For an input that is read in parts."""
    return _outputs.is_folder(settings.output, _listing.are_several(settings.files))


def _check_parts(settings: Settings, listing: Listing) -> None:
    why = (
        "is read" if _listing.are_several(settings.files) else "is too large for memory, so is read"
    )
    for flag in needing_all_rows(settings):
        raise ValueError(f"{flag} needs all rows at once, and {listing.name} {why} in batches")
    reading = settings.reading
    flags: dict[str, object] = {
        reading.sheet_flag: reading.sheet,
        "--encoding": reading.encoding,
        "--delimiter": reading.delimiter,
        "--header" if reading.header else "--no-header": reading.header is not None,
    }
    refuse(flags, f"does not apply to {listing.name}, which is Parquet")


def check(settings: Settings, listing: Listing | None = None) -> None:
    """An input that is read in parts has a `listing`."""
    sources: list[str | None] = [settings.file] if listing is None else [*listing.files]
    centers = None
    if listing is not None:
        _check_parts(settings, listing)
    if isinstance(settings, ClusterSettings | AssignSettings) and settings.by is not None:
        refuse({"--plot": settings.plot}, "draws one fit, and does not go with --by")
    match settings:
        case ClusterSettings():
            _check_cluster(settings)
            sources.append(settings.fixed)
        case LocateSettings():
            _check_locate(settings)
            sources += [settings.sites, settings.pairs, settings.edges]
        case AssignSettings():
            sources.append(settings.saved)
    if isinstance(settings, FitSettings):
        _check_fit(settings)
        centers, start = settings.centers, settings.init
        # New centers may take the place of those that they started from.
        if start is not None and os.path.realpath(start) != os.path.realpath(centers or ""):
            sources.append(start)
    if settings.output is None:
        refuse({"--distances": settings.distances}, "needs -o")
    targets = [name for name in (settings.output, centers, settings.plot) if name is not None]
    if settings.json and "-" in targets:
        raise ValueError("--json and a table cannot share standard output")
    folder = settings.output if listing is not None and writes_folder(settings) else None
    _outputs.check(targets, [source for source in sources if source is not None], folder)
    if listing is not None:
        _outputs.check_apart(targets, folder, listing)
    if settings.plot is not None:
        _report.check_picture(suffix_of(settings.plot))
