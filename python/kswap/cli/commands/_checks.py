"""Refuses flags that do not go together, and targets that cannot be written, before any search."""

from kswap.cli._settings import (
    AssignSettings,
    ClusterSettings,
    FitSettings,
    LocateSettings,
    Settings,
)
from kswap.cli.commands import _report
from kswap.cli.formats import _outputs
from kswap.cli.formats._outputs import suffix_of

_NOT_IN_NPY = "is saved with the centers, and NPY cannot hold it; write .csv"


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
            "--max-open": settings.max_open,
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
        refuse(
            {"-o": settings.output, "--centers": settings.centers}, "needs a single k, not a range"
        )
    cosine = isinstance(settings, ClusterSettings) and settings.coordinates.metric == "cosine"
    if suffix_of(settings.centers) == ".npy" and (settings.standardize or cosine):
        raise ValueError("NPY cannot hold the scales or the metric of these centers; write .csv")


def check(settings: Settings) -> None:
    sources, centers = [settings.file], None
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
        centers = settings.centers
    targets = [name for name in (settings.output, centers, settings.plot) if name is not None]
    if settings.json and "-" in targets:
        raise ValueError("--json and a table cannot share standard output")
    _outputs.check(targets, [source for source in sources if source is not None])
    if settings.plot is not None:
        _report.check_picture(suffix_of(settings.plot))
