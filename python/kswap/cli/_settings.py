"""What the flags of each command ask for. A field has the name of its flag."""

import dataclasses
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple


class Reading(NamedTuple):
    """How to read a file. What is None is detected."""

    sheet: str | None = None
    #: How that flag was spelled, for messages.
    sheet_flag: str = "--sheet"
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    #: Whether the command takes `--id`, and the column that it names.
    takes_id: bool = False
    id: str | None = None
    #: Whether pairs or edges give the distances, so that a table may hold nothing but ids.
    has_links: bool = False


class Coordinates(NamedTuple):
    """Which columns they are, and how they are measured."""

    columns: str | None
    metric: str | None
    lat: str | None
    lon: str | None

    def with_metric(self, metric: str | None) -> "Coordinates":
        return self._replace(metric=metric)


@dataclass(frozen=True, eq=False, repr=False)
class Settings:
    """Those of every command."""

    #: All that were given, and the first of them.
    files: list[str]
    file: str | None
    reading: Reading
    coordinates: Coordinates
    weights: str | None
    drop_missing: bool
    threads: int | None
    output: str | None
    distances: bool
    plot: str | None
    json: bool


@dataclass(frozen=True, eq=False, repr=False)
class FitSettings(Settings):
    """Those of the two commands that search."""

    #: A list asks for a sweep.
    k: int | list[int] | Literal["auto"] | None
    power: float
    standardize: bool
    gap: float | None
    time_limit: float | None
    effort: float | None
    swap_size: int
    seed: int
    init: str | None
    min_gain: float | None
    centers: str | None

    def search(self) -> dict[str, Any]:
        """The options of the search, by the library's names."""
        refit = {} if self.min_gain is None else {"min_gain": self.min_gain}
        return refit | {
            "gap": self.gap,
            "time_limit": self.time_limit,
            "effort": self.effort,
            "swap_size": self.swap_size,
            "random_state": self.seed,
            "n_jobs": self.threads,
            "verbose": sys.stderr.isatty(),
        }


@dataclass(frozen=True, eq=False, repr=False)
class ClusterSettings(FitSettings):
    file: str
    k: int | list[int] | Literal["auto"]
    by: str | None
    size_min: float | list[float] | None
    size_max: float | list[float] | None
    ignore_missing: bool
    outliers: float | None
    fixed: str | None


@dataclass(frozen=True, eq=False, repr=False)
class LocateSettings(FitSettings):
    max_open: int | None
    sites: str | None
    sites_sheet: str | None
    sites_sheet_flag: str
    #: Each of these five is the name of a column, or a number.
    opening_costs: str | None
    capacities: str | None
    min_loads: str | None
    penalties: str | None
    demands: str | None
    fixed: str | None
    id: str | None
    radius: float | None
    worst: bool
    share: float | None
    pairs: str | None
    edges: str | None
    matrix: bool
    #: `--from` and `--to`.
    source: str | None
    target: str | None
    length: str | None
    directed: bool

    def of_clients(self) -> dict[str, str | None]:
        """Their amounts, by the library's names."""
        return {"weights": self.weights, "demands": self.demands, "penalties": self.penalties}

    def of_sites(self) -> dict[str, str | None]:
        limits = {"capacities": self.capacities, "min_loads": self.min_loads}
        return {"opening_costs": self.opening_costs, **limits}


@dataclass(frozen=True, eq=False, repr=False)
class AssignSettings(Settings):
    file: str
    #: The file of `--centers`, which this command reads.
    saved: str
    power: float | None
    by: str | None


def of(flags: Mapping[str, Any]) -> Settings:
    """From the values that the parser gives."""
    given = {"id": None, **flags, "takes_id": "id" in flags}
    files = flags.get("files") or [name for name in [flags["file"]] if name is not None]
    given |= {"files": files, "file": files[0] if files else None}
    given["has_links"] = bool(flags.get("pairs") or flags.get("edges"))
    given["reading"] = Reading._make(given[name] for name in Reading._fields)
    given["coordinates"] = Coordinates._make(given[name] for name in Coordinates._fields)
    kinds = {"cluster": ClusterSettings, "locate": LocateSettings, "assign": AssignSettings}
    kind = kinds[flags["command"]]
    settings: Settings = kind(*(given[field.name] for field in dataclasses.fields(kind)))
    return settings
