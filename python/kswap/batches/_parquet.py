"""Parquet files and Arrow datasets, read in bounded memory."""

from __future__ import annotations

import errno
import glob
import os
from collections.abc import Iterator
from typing import Any

from kswap.batches._columns import Block
from kswap.batches._jobs import BATCH_VALUES

try:
    import pyarrow as pa
    import pyarrow.dataset as ds
    import pyarrow.parquet as pq
except ImportError as error:
    raise ImportError(f"reading Parquet needs pyarrow: {error}") from error

#: A folder may hold other files, such as notes. Hive gives its own no suffix.
SUFFIXES = (".parquet", ".parq", ".pq", "")
#: The bytes that are read at once from each column, however large its row group is.
BUFFER = 1 << 18
#: The rows of a batch from any other kind of dataset.
SCANNED_ROWS = 8192


def index_columns(schema: Any) -> list[str]:
    """Those in which pandas has stored its index."""
    stored = (schema.pandas_metadata or {}).get("index_columns", ())
    return [name for name in stored if isinstance(name, str)]


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "_")) and "=" not in name


def _raise(error: OSError) -> None:
    raise error


def _in_folder(folder: str) -> Iterator[str]:
    for root, folders, names in os.walk(folder, onerror=_raise, followlinks=True):
        folders[:] = [name for name in folders if not _is_hidden(name)]
        for name in names:
            if not _is_hidden(name) and os.path.splitext(name)[1].lower() in SUFFIXES:
                yield os.path.join(root, name)


def _paths(source: str) -> list[str]:
    """Those of a file, a folder or a glob, in the order of their names."""
    if os.path.exists(source):
        matches = [source]
    else:
        found = glob.glob(source, recursive=True)
        matches = [path for path in found if not _is_hidden(os.path.basename(path))]
    files = {file for m in matches for file in (_in_folder(m) if os.path.isdir(m) else [m])}
    if not files:
        words = "there is no Parquet file" if matches else os.strerror(errno.ENOENT)
        raise FileNotFoundError(errno.ENOENT, words, source)
    return sorted(files)


def _dataset(source: Any) -> Any:
    if isinstance(source, ds.Dataset):
        return source
    if isinstance(source, str) and "://" in source:
        return ds.dataset(source, format="parquet", partitioning="hive")
    given = [os.fspath(path) for path in (source if isinstance(source, list | tuple) else [source])]
    paths = [path for each in given for path in _paths(each)]
    schema = _opened(paths[0], paths[0]).schema_arrow
    if paths == given[:1]:
        return ds.dataset(paths, schema, format="parquet")
    base = given[0] if len(given) == 1 and os.path.isdir(given[0]) else None
    try:
        return ds.dataset(paths, format="parquet", partitioning="hive", partition_base_dir=base)
    except (pa.ArrowTypeError, pa.ArrowInvalid):
        # The files hold the columns that their folders name, in another type.
        return ds.dataset(paths, schema, format="parquet")


def _opened(file: Any, name: str) -> Any:
    try:
        return pq.ParquetFile(file, buffer_size=BUFFER, pre_buffer=False)
    except pa.ArrowInvalid as error:
        raise ValueError(f"{name} cannot be read as Parquet: {error}") from None


def _batch_rows(metadata: Any, columns: list[str]) -> int:
    """By its first row group. Text counts with its bytes, and numbers at least one for each."""
    if metadata.num_row_groups == 0:
        return 1
    group, prefixes = metadata.row_group(0), tuple(f"{name}." for name in columns)
    chunks = [group.column(index) for index in range(group.num_columns)]
    read = [chunk for chunk in chunks if f"{chunk.path_in_schema}.".startswith(prefixes)]
    values = sum(max(chunk.num_values, chunk.total_uncompressed_size // 8) for chunk in read)
    return int(max(BATCH_VALUES * group.num_rows // values, 1)) if values else SCANNED_ROWS


class Files:
    """A path is listed anew for each pass, so that a change shows."""

    def __init__(self, source: Any) -> None:
        self.source, dataset = source, _dataset(source)
        self.schema = dataset.schema
        keys = [
            ds.get_partition_keys(f.partition_expression) for f in _parquet_files(dataset) or ()
        ]
        self.passed_over = {*index_columns(self.schema), *(key for each in keys for key in each)}

    def read(self, columns: list[str] | None) -> Iterator[Block]:
        dataset, names = _dataset(self.source), self.schema.names if columns is None else columns
        if (fragments := _parquet_files(dataset)) is not None:
            for fragment in fragments:
                yield from self._read_file(fragment, names)
            return
        first = 0
        ahead = {"batch_readahead": 1, "fragment_readahead": 1, "use_threads": False}
        for batch in dataset.to_batches(columns=names, batch_size=SCANNED_ROWS, **ahead):
            yield Block(batch, "source", first)
            first += len(batch)

    def _read_file(self, fragment: Any, names: list[str]) -> Iterator[Block]:
        """Arrow's own scanner holds whole row groups, and reads on while its batches wait."""
        keys, path = ds.get_partition_keys(fragment.partition_expression), fragment.path
        with fragment.open() as stream, _opened(stream, path) as file:
            stored, first = [name for name in names if name in file.schema_arrow.names], 0
            batches = file.iter_batches(
                _batch_rows(file.metadata, stored), columns=stored, use_threads=False
            )
            try:
                for batch in batches:
                    for key in (key for key in names if key in keys and key not in stored):
                        value = pa.array([keys[key]]).cast(self.schema.field(key).type)
                        batch = batch.append_column(key, value.take(pa.repeat(0, len(batch))))
                    yield Block(batch, path, first)
                    first += len(batch)
            except (pa.ArrowInvalid, OSError) as error:
                raise ValueError(f"{path} cannot be read after row {first}: {error}") from None


def _parquet_files(dataset: Any) -> list[Any] | None:
    """The fragments of a dataset that is whole Parquet files, with no filter."""
    if not isinstance(getattr(dataset, "format", None), ds.ParquetFileFormat):
        return None
    try:
        fragments = list(dataset.get_fragments())
    except ValueError:
        return None
    return fragments
