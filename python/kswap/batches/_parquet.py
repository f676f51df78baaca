"""Parquet files and Arrow datasets, read in bounded memory.

Arrow's own scanner holds whole row groups, and reads on while its batches wait.
"""

from __future__ import annotations

import contextlib
import errno
import glob
import itertools
import os
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from kswap._inputs import _spark
from kswap.batches._columns import BLIND_ROWS, Block, Blocks, conformed, numbered
from kswap.batches._jobs import BATCH_VALUES

try:
    import pyarrow as pa
    import pyarrow.dataset as ds
    import pyarrow.parquet as pq
    from pyarrow import csv
except ImportError as error:
    raise ImportError(f"reading Parquet needs pyarrow: {error}") from error

#: The bytes that are read at once from each column, however large its row group is.
BUFFER = 1 << 18
#: The most rows in a batch. A file does not tell the size of text that repeats.
MOST_ROWS = 1 << 17


class File(NamedTuple):
    path: str
    #: The values of the columns that its folders name.
    keys: dict[str, Any]
    #: If it is part of a dataset.
    fragment: Any = None


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "_")) and "=" not in name


def _is_parquet(path: str) -> bool:
    """A folder may hold other files, such as notes. Hive gives its own no suffix."""
    if path.lower().endswith((".parquet", ".parq", ".pq")):
        return True
    with open(path, "rb") as file:
        return file.read(4) == b"PAR1"


def _in_folder(folder: str) -> Iterator[str]:
    for name in os.listdir(folder):
        if not _is_hidden(name):
            path = os.path.join(folder, name)
            yield from _in_folder(path) if os.path.isdir(path) else filter(_is_parquet, [path])


def _keys(path: str) -> dict[str, Any]:
    pairs = (part.split("=", 1) for part in PurePath(path).parts[:-1] if "=" in part)
    null = "__HIVE_DEFAULT_PARTITION__"
    return {unquote(key): None if value == null else unquote(value) for key, value in pairs}


def _listed(source: str) -> list[File]:
    """Those of a file, a folder or a glob, in the order of their names."""
    if os.path.isfile(source):
        return [File(source, {})]
    if is_folder := os.path.isdir(source):
        matches = [source]
    else:
        given = set(PurePath(source).parts)
        found = glob.glob(source, recursive=True)
        matches = [m for m in found if not any(map(_is_hidden, set(PurePath(m).parts) - given))]
    paths = {path for m in matches for path in (_in_folder(m) if os.path.isdir(m) else [m])}
    if not paths:
        words = "there is no Parquet file" if matches else os.strerror(errno.ENOENT)
        raise FileNotFoundError(errno.ENOENT, words, source)
    return [File(p, _keys(os.path.relpath(p, source) if is_folder else p)) for p in sorted(paths)]


@contextlib.contextmanager
def _reading(file: File) -> Iterator[None]:
    """Arrow reports damage as an `OSError` that has no number."""
    try:
        yield
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, OSError) as error:
        if getattr(error, "errno", None) is not None:
            raise
        raise ValueError(f"{file.path} cannot be read: {error}") from None


def _schema(files: list[File]) -> Any:
    """The columns of all files, in types that hold the values of each if there are such."""
    fields: dict[str, Any] = {}
    first = last = None
    for file in files:
        with _reading(file), pq.ParquetFile(file.path) as opened:
            schema = opened.schema_arrow
        for field in () if schema == last else schema:
            pair = [pa.schema([each]) for each in (fields.setdefault(field.name, field), field)]
            with contextlib.suppress(pa.ArrowTypeError, pa.ArrowInvalid):
                fields[field.name] = pa.unify_schemas(pair, promote_options="permissive")[0]
        first, last = schema if first is None else first, schema
    for key in dict.fromkeys(key for file in files for key in file.keys if key not in fields):
        values = pa.array([file.keys.get(key) for file in files], pa.string())
        with contextlib.suppress(pa.ArrowInvalid):
            values = values.cast(pa.int32())
        fields[key] = pa.field(key, values.type)
    assert first is not None
    return pa.schema([field.with_nullable(True) for field in fields.values()], first.metadata)


def _batch_rows(group: Any, schema: Any) -> int:
    """For these columns of a row group. Text counts by its bytes, and a number as one value."""
    if any(_spark.is_vectors(pa.nulls(0, field.type)) for field in schema):
        return BLIND_ROWS
    prefixes = tuple(f"{name}." for name in schema.names)
    chunks = [group.column(index) for index in range(group.num_columns)]
    read = [chunk for chunk in chunks if f"{chunk.path_in_schema}.".startswith(prefixes)]
    values = sum(max(chunk.num_values, chunk.total_uncompressed_size // 8) for chunk in read)
    return int(np.clip(BATCH_VALUES * group.num_rows // max(values, 1), 1, MOST_ROWS))


def _read_parquet(file: File, names: list[str]) -> Blocks:
    fragment, options = file.fragment, {"pre_buffer": False, "page_checksum_verification": True}
    with pa.OSFile(file.path) if fragment is None else fragment.open() as stream:
        opened = pq.ParquetFile(stream, buffer_size=BUFFER, **options)
        stored = pa.schema(field for field in opened.schema_arrow if field.name in set(names))
        groups = [opened.metadata.row_group(at) for at in range(opened.num_row_groups)]
        firsts = [0, *itertools.accumulate(group.num_rows for group in groups)]
        chosen = range(len(groups)) if fragment is None else [g.id for g in fragment.row_groups]
        # Row groups that follow each other are read as one, since they may be small.
        for _, pairs in itertools.groupby(enumerate(chosen), lambda pair: pair[1] - pair[0]):
            run = [at for _, at in pairs]
            rows = _batch_rows(max((groups[at] for at in run), key=lambda g: g.num_rows), stored)
            batches = opened.iter_batches(rows, run, stored.names, use_threads=False)
            yield from numbered(batches, file.path, firsts[run[0]])


def _read_csv(file: File, schema: Any, names: list[str]) -> Blocks:
    form = file.fragment.format
    options = form.default_fragment_scan_options
    convert = options.convert_options
    convert.column_types, convert.include_missing_columns = schema, True
    convert.include_columns = [name for name in names if name not in file.keys]
    with file.fragment.filesystem.open_input_stream(file.path) as stream:
        reader = csv.open_csv(stream, options.read_options, form.parse_options, convert)
        yield from numbered(reader, file.path)


def _scan(part: Any, name: str, **options: Any) -> Blocks:
    options |= {"batch_readahead": 1, "fragment_readahead": 1, "use_threads": False}
    return numbered(part.to_batches(batch_size=BLIND_ROWS, **options), name)


class Files:
    """Those of some paths, which are listed anew for each pass, or of a dataset."""

    def __init__(self, source: Any) -> None:
        if isinstance(source, str) and "://" in source:
            source = ds.dataset(source, format="parquet", partitioning="hive")
        self.source, self.filter = source, None
        is_dataset = isinstance(source, ds.Dataset)
        if is_dataset:
            # A dataset has no public way to tell its filter, and with one it lists no fragments.
            self.filter = source._scan_options.get("filter")
            self.source = source.filter(ds.scalar(True))
            self.source._scan_options = {}
        files = self._files() or []
        self.schema = source.schema if is_dataset else _schema(files)
        self.passed_over = {key for file in files for key in file.keys}

    def _files(self) -> list[File] | None:
        """None for a dataset that holds rows in memory."""
        if not isinstance(self.source, ds.Dataset):
            given = self.source if isinstance(self.source, list | tuple) else [self.source]
            return [file for path in given for file in _listed(os.path.expanduser(path))]
        fragments = list(self.source.get_fragments(self.filter))
        if not all(isinstance(fragment, ds.FileFragment) for fragment in fragments):
            return None
        return [File(f.path, ds.get_partition_keys(f.partition_expression), f) for f in fragments]

    def read(self, columns: list[str] | None) -> Blocks:
        names = self.schema.names if columns is None else columns
        if (files := self._files()) is None:
            yield from _scan(self.source, "source", columns=names, filter=self.filter)
            return
        if self.filter is not None:
            # Its text holds the names of its columns, or else their positions.
            text, asked = str(self.filter), set(names)
            names = [n for n in self.schema.names if n in asked or n in text or "FieldPath" in text]
        for file in files:
            with _reading(file), contextlib.closing(self._stored(file, names)) as blocks:
                for block in blocks:
                    block = block._replace(data=self._with_keys(block.data, file, names))
                    yield block if self.filter is None else self._filtered(block, names)

    def _stored(self, file: File, names: list[str]) -> Blocks:
        if file.fragment is None or isinstance(file.fragment, ds.ParquetFileFragment):
            return _read_parquet(file, names)
        if isinstance(file.fragment.format, ds.CsvFileFormat):
            return _read_csv(file, self.schema, names)
        return _scan(file.fragment, file.path, schema=self.schema, columns=names)

    def _with_keys(self, batch: Any, file: File, names: list[str]) -> Any:
        for key, value in file.keys.items():
            if key in names and key not in batch.schema.names:
                one = pa.array([value]).cast(self.schema.field(key).type)
                batch = batch.append_column(key, one.take(np.zeros(len(batch), np.int32)))
        return batch

    def _filtered(self, block: Block, names: list[str]) -> Block:
        table = conformed(pa.table(block.data), pa.schema(map(self.schema.field, names)))
        mask = ds.dataset(table).to_table(columns={"kept": self.filter}, use_threads=False)[0]
        kept = np.flatnonzero(np.asarray(mask.fill_null(False)))
        return block._replace(data=table.filter(mask), kept=kept)
