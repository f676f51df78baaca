"""Reads and writes GeoJSON, with a row for each feature and a column for each property."""

import contextlib
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import pyarrow as pa

from kswap.cli import _memory
from kswap.cli._notes import note
from kswap.cli.formats import _json_lines
from kswap.cli.table import _geometry, _wkb
from kswap.cli.table._column import Column, folded
from kswap.cli.table._table import Table, claim

_COLLECTION = re.compile(rb'"type"\s*:\s*"FeatureCollection"')
#: JSON Lines have whole objects on their lines.
_LINES = re.compile(rb"\s*\{.*\}[ \t\r]*\n\s*\{")
#: The bytes of Python objects for each byte of text, at most.
EXPANSION = 12
_FEATURE = re.compile(rb'"type"\s*:\s*"Feature"')
#: What may stand between two features. RFC 8142 starts each with a record separator.
_GAP = re.compile(r"[ \t\r\n\x1e]*")
#: The members of a feature that do not become columns under their own names.
_OWN = {"type", "geometry", "properties", "bbox", "crs"}


def _documents(data: bytes) -> Iterator[Any]:
    text, decoder, end = data.decode(), json.JSONDecoder(), 0
    while (gap := _GAP.match(text, end)) and gap.end() < len(text):
        document, end = decoder.raw_decode(text, gap.end())
        yield document


def _is_feature(value: Any) -> bool:
    return isinstance(value, dict) and value.get("type") == "Feature" and "geometry" in value


def matches(data: bytes) -> bool:
    """Whether it is a FeatureCollection, or features that follow one another."""
    if not re.match(rb"[\s\x1e]*\{", data):
        return False
    if not _LINES.match(data) and _COLLECTION.search(data):
        return True
    with contextlib.suppress(ValueError, RecursionError):
        return bool(_FEATURE.search(data)) and _is_feature(next(_documents(data)))
    return False


def _have_one_type(values: list[Any]) -> bool:
    """At every depth, as the values in a column of Arrow's must."""
    values = [value for value in values if value is not None]
    types = {float if type(value) is int else type(value) for value in values}
    if types == {list}:
        return _have_one_type([entry for value in values for entry in value])
    if types == {dict}:
        return all(map(_have_one_type, _by_key(values).values()))
    return len(types) <= 1


def _by_key(objects: list[dict[str, Any]]) -> dict[str, list[Any]]:
    found = defaultdict(list)
    for each in objects:
        for key, value in each.items():
            found[key].append(value)
    return found


def _dumped(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False).encode(errors="replace").decode()


def _columns(rows: list[dict[str, Any]]) -> list[Column]:
    """A property of several types, as maps often have, is text that remembers its JSON."""
    written = {}
    for key in (key for key, values in _by_key(rows).items() if not _have_one_type(values)):
        written[key] = pa.chunked_array([[_dumped({key: row.get(key)}) for row in rows]])
        for row in (row for row in rows if not isinstance(row.get(key), str | None)):
            row[key] = _dumped(row[key])
    columns = _json_lines.read("\n".join(map(_dumped, rows)).encode())[0] if any(rows) else []
    for column in columns:
        column.objects = written.get(column.name, column.objects)
    return columns


def _properties(features: list[dict[str, Any]], members: list[str]) -> list[Column]:
    """These `members` of the features themselves come first."""
    rows = [feature.get("properties") or {} for feature in features]
    taken = {folded(key) for row in rows for key in row}
    names = {member: claim(member, taken) for member in members}
    own = ({name: f[member] for member, name in names.items() if member in f} for f in features)
    return _columns([first | row for first, row in zip(own, rows, strict=True)])


def _shapes(features: list[dict[str, Any]]) -> Any:
    cells, widest = [], 0
    for number, shape in enumerate((feature.get("geometry") for feature in features), 1):
        try:
            width = _wkb.width(shape) if shape else 0
            cells.append(_wkb.encode(shape, width > 2) if shape else None)
        except _wkb.DAMAGE:
            raise ValueError(f"the geometry of feature {number} is not valid") from None
        widest = max(widest, width)
    if widest > 3:
        note("a position in GeoJSON has at most three numbers, so the others were left out")
    return pa.array(cells, pa.binary())


def _code(crs: Any) -> str | None:
    """RFC 7946 allows only WGS 84, but many files still name another system."""
    if not crs:
        return _geometry.WGS84.text
    found = re.search(r"(?i)(EPSG|ESRI|OGC|IGNF)[:/](?:[\d.]*[:/])?(?!def)(\w+)", json.dumps(crs))
    return found and f"{found[1]}:{found[2]}".upper()


def read(data: bytes) -> list[Column]:
    _memory.require(EXPANSION * len(data), "its features")
    documents = list(_documents(data))
    in_lines = _is_feature(documents[0])
    collection = {"features": documents} if in_lines else documents[0]
    features = collection.get("features")
    if not isinstance(features, list) or (documents[1:] and not in_lines):
        raise ValueError("it must have one list of features")
    for number, feature in enumerate(features, 1):
        if not (isinstance(feature, dict) and isinstance(feature.get("properties") or {}, dict)):
            raise ValueError(f"feature {number} is not an object with properties")
    name = str(collection.get("geometry_name", "geometry"))
    stated = {repr(crs := f.get("crs") or collection.get("crs")): crs for f in features}
    system = _geometry.only_system(list(map(_code, stated.values())), name)
    # As in any JSON Lines, each key of a line is a column.
    members = [key for key in _by_key(features) if key not in _OWN] if in_lines else ["id"]
    return _geometry.with_shapes(_properties(features, members), name, _shapes(features), system)


def head(table: Table, shapes: Column) -> dict[str, Any]:
    """The members that stand before the features. Fails if a reader would misplace the geometry."""
    members: dict[str, Any] = {"type": "FeatureCollection"}
    members |= {} if shapes.name == "geometry" else {"geometry_name": shapes.name}
    system = _geometry.system(shapes)
    if system and system.is_same(_geometry.WGS84):
        return members
    if not (code := system.find_code()):
        raise ValueError(
            f"{table.name}: {shapes.name} is not known to be in WGS 84, and GeoJSON cannot name "
            "its coordinate system; write .geoparquet"
        )
    name = f"urn:ogc:def:crs:{code.replace(':', '::')}"
    return members | {"crs": {"type": "name", "properties": {"name": name}}}


def _shape(cell: bytes | None) -> str:
    """An empty point is null, since few readers take one."""
    shape = _wkb.decode(cell, turn=True) if cell else None
    empty = shape == {"type": "Point", "coordinates": []}
    return json.dumps(None if empty else shape, allow_nan=False)


def write(table: Table, batches: Iterable[list[Column]], file: BinaryIO) -> None:
    """The primary geometry of the table is in WKB. The `batches` hold its columns, with types."""
    [at] = (at for at, column in enumerate(table.columns) if column.is_primary_geometry)
    members, done = json.dumps(head(table, table.columns[at])), 0
    if _wkb.Heads.of(table.columns[at].data).measure.any():
        _geometry.note_measures(table.columns[at].name, "GeoJSON")
    file.write(f'{members[:-1]}, "features": ['.encode())
    for batch in batches:
        cells = batch.pop(at).data.to_pylist()
        rows = _json_lines.as_objects(batch)
        for cell, properties in zip(cells, rows.to_pylist(), strict=True):
            try:
                shape = _shape(cell)
            except _wkb.DAMAGE:
                raise table.error(
                    done, table.columns[at], "GeoJSON cannot hold this geometry"
                ) from None
            feature = f'{{"type": "Feature", "properties": {properties}, "geometry": {shape}}}'
            file.write(f"{',' if done else ''}\n{feature}".encode())
            done += 1
    file.write(b"\n]}\n")
