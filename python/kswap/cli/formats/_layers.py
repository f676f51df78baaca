"""Reads a layer of a shapefile or a GeoPackage, through pyogrio."""

import contextlib
import io
import shutil
import warnings
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from kswap.cli import _libraries, _memory
from kswap.cli._notes import note
from kswap.cli._settings import Reading
from kswap.cli.table import _arrow, _geometry
from kswap.cli.table._column import Column, folded
from kswap.cli.table._table import joined
from kswap.geo import CoordinateSystem

SHAPEFILE, GEOPACKAGE = "a shapefile", "a GeoPackage"
_SHAPEFILE_START, _ZIP_START = b"\0\0\x27\x0a", b"PK\x03\x04"
_SHAPEFILE_PARTS = ".shp", ".shx", ".dbf", ".prj", ".cpg"
_ZIP_DAMAGE = zipfile.BadZipFile, zlib.error, RuntimeError, EOFError


def _zipped_shapefiles(archive: zipfile.ZipFile) -> list[PurePosixPath]:
    """In any folder. macOS adds a file whose name starts with `._` for each real one."""
    paths = map(PurePosixPath, archive.namelist())
    return [p for p in paths if p.suffix.lower() == ".shp" and not p.name.startswith("._")]


def kind_of(data: bytes) -> str | None:
    """A shapefile may come zipped, with its other files."""
    if data.startswith(_ZIP_START):
        with contextlib.suppress(*_ZIP_DAMAGE, OSError, ValueError):
            return SHAPEFILE if _zipped_shapefiles(zipfile.ZipFile(io.BytesIO(data))) else None
    if data.startswith(_SHAPEFILE_START):
        return SHAPEFILE
    return GEOPACKAGE if data.startswith(b"SQLite format 3\0") else None


def _library() -> Any:
    return _libraries.load("pyogrio", "it needs", "install kswap with its `geo` extra")


def _chosen(names: list[str], likely: list[str], asked: str | None) -> str:
    """The layer that is asked for, by name or by number from 1; else the only `likely` one."""
    if asked is not None:
        numbered = [name for at, name in enumerate(names, 1) if str(at) == asked]
        likely = [asked] if asked in names else numbered
    if len(likely) != 1:
        raise ValueError(f"its layers are {joined(names)}; choose with --layer, or --sites-layer")
    return likely[0]


def _unzipped(data: bytes, asked: str | None, folder: Path) -> Path:
    """One shapefile, under a name of our own. GDAL looks into none of a zip's folders."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    paths = [path.with_suffix("") for path in _zipped_shapefiles(archive)]
    distinct = len({path.name for path in paths}) == len(paths)
    layers = {path.name if distinct else str(path): path for path in paths}
    stem = layers[_chosen(list(layers), list(layers), asked)]
    wanted = {f"{stem}{suffix}".lower(): suffix for suffix in _SHAPEFILE_PARTS}
    for member in archive.infolist():
        if suffix := wanted.get(str(PurePosixPath(member.filename)).lower()):
            _memory.require(member.file_size, f"unpacking {member.filename}")
            with archive.open(member) as part, (folder / f"layer{suffix}").open("wb") as copy:
                shutil.copyfileobj(part, copy)
    return folder / "layer.shp"


def _with_log(data: bytes, path: Path, folder: Path) -> Path | bytes:
    """A GeoPackage with the changes that are still in its write-ahead log.

    Both are copied, since SQLite would change the two files by opening them.
    """
    log = Path(f"{path.resolve()}-wal")
    if not log.is_file():
        return data
    shutil.copyfile(log, folder / "layer.gpkg-wal")
    if path.read_bytes() != data:
        raise ValueError("another program is writing to it; try again")
    (folder / "layer.gpkg").write_bytes(data)
    return folder / "layer.gpkg"


def _source(data: bytes, path: Path, asked: str | None, folder: Path) -> tuple[Path | bytes, str]:
    """What GDAL is to open, for which `folder` may be used, and the layer in it."""
    source: Path | bytes = path.absolute()
    if data.startswith(_ZIP_START):
        source, asked = _unzipped(data, asked, folder), None
    elif not data.startswith(_SHAPEFILE_START):
        source = _with_log(data, path, folder)
    elif path.suffix.lower() != ".shp":
        raise ValueError(
            "a shapefile is read from its .shp, beside its other files, or from a zip of them"
        )
    layers = _library().list_layers(source).tolist()
    names = [str(name) for name, _ in layers]
    return source, _chosen(names, [str(name) for name, shapes in layers if shapes] or names, asked)


def _shapefile(source: Any, name: str, encoding: str | None) -> Any:
    """Its text is in the `encoding`, or in the one that it states, or in UTF-8, or in cp1252."""
    with contextlib.suppress(ValueError):
        facts, table = _library().raw.read_arrow(source, encoding=encoding)
        for column in table.columns:
            column.validate(full=True)
        return facts, table
    if encoding or any(source.with_suffix(suffix).exists() for suffix in (".cpg", ".CPG")):
        stated = encoding or "in the encoding that its .cpg names"
        raise ValueError(f"its text is not valid {stated}; pass the right --encoding")
    note(f"{name} is not UTF-8, and was read as cp1252; --encoding names another")
    return _library().raw.read_arrow(source, encoding="cp1252")


def _key(column: Column, name: str, reading: Reading) -> list[Column]:
    """A GeoPackage's primary key, unless it only counts the rows under GDAL's usual name."""
    column.is_key = True
    if folded(reading.id or "") == folded(column.name):
        return [column]
    counts = (column.data.to_numpy() == np.arange(len(column.data)) + 1).all()
    # GDAL makes up OGC_FID for a view that has no key.
    if (counts and column.name == "fid") or column.name == "OGC_FID":
        return []
    advice = f"; it names the sites only with --id {column.name}" * reading.takes_id
    note(f"the primary key of {name} is kept as the column {column.name}{advice}")
    return [column]


def read(data: bytes, name: str, reading: Reading) -> list[Column]:
    import tempfile

    pyogrio = _library()
    try:
        with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
            # GDAL remarks on its own name for bytes, and pyogrio on measures, which it keeps.
            warnings.filterwarnings("ignore", r".*non conformant file extension|Measured \(M\)")
            source, layer = _source(data, Path(name), reading.sheet, Path(folder))
            if is_package := kind_of(data) == GEOPACKAGE:
                facts, table = pyogrio.raw.read_arrow(source, layer=layer, return_fids=True)
            else:
                facts, table = _shapefile(source, name, reading.encoding)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, *_ZIP_DAMAGE) as error:
        raise ValueError(str(error)) from None
    columns = [
        Column(f.name, _arrow.without_views(table[at]), field=f)
        for at, f in enumerate(table.schema)
    ]
    key = _key(columns.pop(0), name, reading) if is_package else []
    if facts["geometry_type"] is not None:
        [shapes] = (column for column in columns if column.extension in ("geoarrow.wkb", "ogc.wkb"))
        columns.remove(shapes)
        called, system = facts["geometry_name"] or "geometry", CoordinateSystem.of(facts["crs"])
        columns = _geometry.with_shapes(columns, called, shapes.data, system)
    # The key comes last, so that it changes the number of no other column.
    return columns + key
