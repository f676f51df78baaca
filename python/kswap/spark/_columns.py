"""The columns of a frame as Spark selects them, and their values as a task reads them."""

from __future__ import annotations

from typing import Any

from pyspark.errors import AnalysisException
from pyspark.ml.linalg import VectorUDT
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, DataType, FloatType, NumericType

from kswap import _core
from kswap._bridge._errors import Fault
from kswap._bridge._fields import Rows
from kswap._inputs import _embeddings, _spark
from kswap._inputs._arrays import as_rows
from kswap.batches._columns import require_width


class BadRow(ValueError):
    """Raised in a task. Spark passes on only its text."""


def _find(frame: DataFrame, name: str, param: str) -> tuple[Column, DataType]:
    """A name with a dot is that of a column if there is one, and otherwise of a field."""
    column = F.col("`" + name.replace("`", "``") + "`" if name in frame.columns else name)
    try:
        return column, frame.select(column).schema[0].dataType
    except AnalysisException:
        raise ValueError(
            f"{param} is {name!r}, but there is no single column of that name among {frame.columns}"
        ) from None


def features(frame: DataFrame, name: str) -> Column:
    """Arrays of floats or doubles, or the records that Spark's vectors consist of."""
    column, kind = _find(frame, name, "featuresCol")
    if isinstance(kind, VectorUDT):
        return F.unwrap_udt(column)
    if isinstance(kind, ArrayType) and isinstance(kind.elementType, NumericType):
        return column if isinstance(kind.elementType, FloatType) else column.cast("array<double>")
    raise TypeError(
        f"the column {name!r} must hold pyspark.ml vectors or arrays of numbers, but it holds "
        f"{kind.simpleString()}; VectorAssembler makes vectors from columns of numbers"
    )


def weights(frame: DataFrame, name: str) -> Column:
    column, kind = _find(frame, name, "weightCol")
    if not isinstance(kind, NumericType):
        raise TypeError(
            f"the column {name!r} must hold numbers, but it holds {kind.simpleString()}"
        )
    return column.cast("double")


def require_free(frame: DataFrame, name: str) -> None:
    """By default, Spark takes names that differ only in case for the same."""
    if name.lower() in map(str.lower, frame.columns):
        raise ValueError(f"the column {name!r} is taken; choose another name with predictionCol")


def _matrix(cells: Any) -> Any:
    if _spark.is_vectors(cells):
        return _spark.as_matrix(cells, "X")
    return _embeddings.as_array(cells, "X", False)


def points(cells: Any, dim: int, cosine: bool) -> Rows:
    """Checked rows, from an Arrow array of `features` that is not empty."""
    # The other rows are compared with the first.
    require_width(_matrix(cells[:1]), dim)
    _core.check_points(rows := as_rows(_matrix(cells), "X"), "X", cosine)
    return rows


def bad_row(error: Exception, name: str, places: Any = None) -> BadRow:
    """The error about a batch, with the name of its column.

    `places` are the values of `monotonically_increasing_id`, which hold the partition and the row.
    """
    fault = Fault.of(error)
    if fault is None or fault.axis != "row":
        return BadRow(f"the column {name!r}: {error}")
    place = "a row"
    if places is not None:
        partition, row = divmod(places[fault.place].as_py(), 1 << 33)
        place = f"row {row} of partition {partition}"
    before = fault.before.removeprefix(fault.argument)
    after = fault.after.replace(" in row 0", " in the rows before")
    return BadRow(f"the column {name!r}{before}{place}{after}")
