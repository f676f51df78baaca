"""The files of `--fixed` and `--init`, whose centers a fit starts with."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

import kswap
from kswap.cli._notes import note
from kswap.cli._settings import ClusterSettings, FitSettings
from kswap.cli.columns import _points, _space
from kswap.cli.columns._space import Space
from kswap.cli.commands import _groups, _mixed
from kswap.cli.commands._inputs import Rows
from kswap.cli.commands._saved import Saved
from kswap.cli.commands._wording import in_file_terms
from kswap.cli.table._column import Column
from kswap.cli.table._table import Table

if TYPE_CHECKING:
    from kswap.cli.table._numbers import Floats, Matrix


def _places(saved: Saved, table: Table, space: Space) -> Matrix:
    """The file has the columns of the table, or no names."""
    theirs = saved.table.columns if saved.is_bare() else _space.alike(saved.table, table, space)
    _points.settle_decimal(saved.table, theirs)
    return _points.matrix(saved.table, theirs, space.metric)


def _by_number(saved: Saved) -> Any:
    """Its rows may have been sorted by anything since it was saved."""
    numbers = np.asarray(saved.numbers.data)
    return np.argsort(
        numbers if numbers.dtype.kind in "iuf" else np.zeros(len(numbers)), kind="stable"
    )


def _of_groups(saved: Saved, places: Matrix, rows: Table, keys: list[Column]) -> list[Any]:
    """For each group of the rows, its centers if it has any."""
    assert saved.owners is not None
    owners, found = _groups.match(saved.owners, rows, keys, drop_missing=True)
    order = (order := _by_number(saved))[np.argsort(owners[order], kind="stable")]
    sets = [*np.split(places[order], np.bincount(owners).cumsum()[:-1]), None]
    return [sets[group] for group in found[_groups.Numbered.of(keys).members]]


def centers(
    settings: ClusterSettings, rows: Rows, space: Space, units: Floats | None, keys: list[Column]
) -> tuple[dict[str, Any], dict[str, Table]]:
    """The library's arguments `fixed` and `init` where they are given, and the table of each."""
    request: dict[str, Any] = {}
    tables = {}
    for name, path in [("fixed", settings.fixed), ("init", settings.init)]:
        if path is None:
            continue
        saved = Saved.read(path, settings.reading)
        if saved.owners is not None and (name == "fixed" or not keys):
            instead = "--fixed takes one set for all" if name == "fixed" else "give --by"
            raise ValueError(f"{saved.table.name} holds centers of groups; {instead}")
        places = _places(saved, rows.whole, space)
        if units is not None and places.shape[1] == len(units):
            places = places / units
        order = _by_number(saved) if name == "init" else np.arange(len(places))
        request[name], tables[name] = places[order], saved.table.take(order)
        if saved.owners is not None:
            request[name] = _of_groups(saved, places, rows.table, keys)
    return request, tables


def sites(settings: FitSettings, rows: Rows, ids: Column | None, space: Space) -> list[int]:
    """The sites of `--init`: the nearest to each of its rows or, without coordinates, by id."""
    assert settings.init is not None
    saved = Saved.read(settings.init, settings.reading)
    if space.columns:
        if space.metric in _mixed.METRICS:
            ours = _mixed.read(rows, space)
            theirs = _mixed.like(ours, saved.table, _space.alike(saved.table, rows.whole, space))
        else:
            ours, theirs = rows.matrix(*space), _places(saved, rows.whole, space)
        with in_file_terms(clients=saved.table, sites=rows.table):
            problem = kswap.Problem.from_points(theirs, ours, metric=space.metric)
        return sorted(set(problem.assign(range(problem.n_sites))[0].tolist()))
    if ids is None:
        raise ValueError("--init needs the names of the sites; --id chooses their column")
    known = {name: row for row, name in enumerate(rows.own(ids).keys().to_pylist())}
    wanted = saved.table.find(ids.name).keys().to_pylist()
    if gone := sum(name not in known for name in wanted):
        note(f"--init: {gone:,} of the sites in {saved.table.name} cannot be opened here")
    return sorted({known[name] for name in wanted if name in known})
