"""The three ways in which Parquet describes geometry: GeoParquet, GeoArrow, and its own type."""

import dataclasses
import json
from typing import Any

import pyarrow as pa

from kswap.cli.table import _arrow, _geometry, _wkb
from kswap.cli.table._column import Column
from kswap.geo import CoordinateSystem


class _Native(pa.ExtensionType):  # type: ignore[misc]
    """What Arrow writes as Parquet's type GEOMETRY or GEOGRAPHY."""

    def __init__(self, storage: Any, metadata: bytes) -> None:
        self.metadata = metadata
        super().__init__(storage, "geoarrow.wkb")

    def __arrow_ext_serialize__(self) -> bytes:
        return self.metadata

    @classmethod
    def __arrow_ext_deserialize__(cls, storage: Any, metadata: bytes) -> "_Native":
        return cls(storage, metadata)


def _native_crs(stated: str | None, column: Column, file: Any) -> Any:
    if not stated:
        # That means WGS 84, but DuckDB also writes it for points on a plane that has no name.
        return None if (abs(_geometry.parse(column)[0]) > (360, 90)).any() else _geometry.WGS84.text
    if stated.startswith("projjson:"):
        return (file.metadata or {}).get(stated[9:].encode(), b"").decode(errors="replace")
    srid = stated.removeprefix("srid:")
    return None if srid == "0" else f"EPSG:{srid}" if srid.isdecimal() else stated


def take_native(columns: list[Column], file: Any) -> None:
    """Turns Parquet's own types of geometry into GeoArrow's. `file` is the file's metadata."""
    leaves = map(file.schema.column, range(file.num_columns))
    types = {leaf.path: leaf.logical_type for leaf in leaves if leaf.physical_type == "BYTE_ARRAY"}
    for column in (column for column in columns if column.name in types and column.field):
        stated = json.loads(types[column.name].to_json())
        if stated.get("Type") not in ("Geometry", "Geography"):
            continue
        found = CoordinateSystem.of(_native_crs(stated.get("crs"), column, file))
        if column.geo is not None and ("crs" in column.geo or not stated.get("crs")):
            found = _geometry.system(column)
        entry = _geometry.entry(found)
        facts = {"crs": entry.get("crs", found.text)} if found else {}
        facts |= {"edges": "spherical"} if stated["Type"] == "Geography" else {}
        column.field = pa.field(column.name, _Native(column.data.type, json.dumps(facts).encode()))
        column.geo = column.geo and column.geo | entry


def _entry(column: Column) -> dict[str, Any] | None:
    """Its own, or one that says what GeoArrow says of it."""
    facts = _geometry.geoarrow(column)
    if column.geo is not None or not (facts.get("crs") and _arrow.is_bytes(column.data.type)):
        return column.geo
    edges = {"edges": "spherical"} if facts.get("edges") == "spherical" else {}
    return _geometry.entry(_geometry.system(column)) | edges


def _conforming(column: Column) -> Column:
    """With an entry that is true of its rows, which may be fewer than those that were read."""
    if (entry := _entry(column)) is None:
        return column
    entry = {key: value for key, value in entry.items() if key != "bbox"}
    if entry.get("encoding") != "WKB" or not _arrow.is_bytes(column.data.type):
        return dataclasses.replace(column, geo=entry)
    heads = _wkb.Heads.of(column.data)
    if isinstance(getattr(column.field, "type", None), _Native) and heads.measure.any():
        # Parquet's own type can hold measures, and needs no entry.
        return dataclasses.replace(column, geo=None)
    entry["geometry_types"] = heads.types()
    return dataclasses.replace(column, data=_geometry.standard(column), geo=entry)


def described(columns: list[Column]) -> tuple[list[Column], dict[str, str] | None]:
    """The columns as GeoParquet wants them, and the metadata of the file if any is geometry."""
    columns = list(map(_conforming, columns))
    entries = {column.name: column.geo for column in columns if column.geo is not None}
    if not entries:
        return columns, None
    primary = (c.name for c in columns if c.is_primary_geometry and c.name in entries)
    plain = all(e.get("encoding") == "WKB" and "covering" not in e for e in entries.values())
    geo = {
        "version": "1.0.0" if plain else "1.1.0",
        "primary_column": next(primary, next(iter(entries))),
        "columns": entries,
    }
    return columns, {"geo": json.dumps(geo)}
