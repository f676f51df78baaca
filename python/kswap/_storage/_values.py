"""The values in a stored state, as JSON and arrays. Reading makes only the kinds listed here.

A value that JSON lacks becomes an object with one entry, whose name says what it is.
"""

import datetime
import decimal
import math
import uuid
import zoneinfo
from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kswap._bridge._rows import is_sparse
from kswap._inputs import _frames, _geo
from kswap._storage import _tables

#: The classes that have a state, by their public names.
CLASSES = ("Solution", "Groups", "Choice", "Coreset", "KMeans", "KMedians", "KMedoids")
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


def _zone(moment: Any) -> str | None:
    return getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)


def _datetime(text: str, zone: str | None) -> datetime.datetime:
    moment = datetime.datetime.fromisoformat(text)
    return moment if zone is None else moment.astimezone(zoneinfo.ZoneInfo(zone))


def _timestamp(text: str, zone: str | None) -> Any:
    moment = import_module("pandas").Timestamp(text)
    return moment if zone is None else moment.tz_convert(zoneinfo.ZoneInfo(zone))


def _bits(state: dict[str, Any]) -> Any:
    if state["bit_generator"] not in _BIT_GENERATORS:
        raise ValueError("it has an unknown generator of random numbers")
    bits = getattr(np.random, state["bit_generator"])()
    # NumPy reads its buffers at these positions without a check.
    if not (0 <= state["state"].get("pos", 0) <= 624 and 0 <= state.get("buffer_pos", 0) <= 4):
        raise ValueError("it has a generator of random numbers in no valid state")
    bits.state = state
    return bits


def _random_state(state: dict[str, Any]) -> np.random.RandomState:
    random = np.random.RandomState(_bits(state))
    random.set_state(state)
    return random


def _csr(data: Any, indices: Any, starts: Any, shape: tuple[int, int]) -> Any:
    rows = import_module("scipy.sparse").csr_array((data, indices, starts), shape)
    rows.check_format()
    return rows


def _objects(shape: tuple[int, ...], cells: list[Any]) -> NDArray[Any]:
    return np.fromiter(cells, object, len(cells)).reshape(shape)


def _instance(name: str, state: dict[str, Any]) -> Any:
    if name not in CLASSES:
        raise ValueError(f"it holds a {name!r:.40}")
    made = object.__new__(getattr(import_module("kswap"), name))
    made.__setstate__(state)
    made._check_stored()
    return made


def _state(value: Any) -> tuple[str, dict[str, Any]]:
    state = value.__getstate__()
    if type(value).__name__ == "Solution" and not isinstance(value.labels, np.ndarray):
        state["labels"] = None
    return type(value).__name__, state


def _is(module: str, name: str) -> Callable[[Any], bool]:
    return lambda value: _frames.is_a(value, module, name)


class _Kind(NamedTuple):
    fits: Callable[[Any], bool] | type
    #: The arguments from which `make` gives the value again.
    parts: Callable[[Any], Any]
    make: Callable[..., Any]


#: The first that fits a value stores it. The names are part of the format.
_KINDS = {
    "scalar": _Kind(np.generic, lambda v: [np.array([v])], lambda array: array[0]),
    "float": _Kind(float, lambda v: [repr(v)], float),
    "bytes": _Kind(bytes, lambda v: [v.hex()], bytes.fromhex),
    "group": _Kind(
        _is("kswap", "Group"), list, lambda *parts: import_module("kswap").Group(*parts)
    ),
    "tuple": _Kind(tuple, list, lambda *parts: parts),
    "objects": _Kind(np.ndarray, lambda v: [v.shape, list(v.flat)], _objects),
    "timestamp": _Kind(_is("pandas", "Timestamp"), lambda v: [v.isoformat(), _zone(v)], _timestamp),
    "duration": _Kind(
        _is("pandas", "Timedelta"),
        lambda v: [v.to_timedelta64()],
        lambda length: import_module("pandas").Timedelta(length),
    ),
    "period": _Kind(
        _is("pandas", "Period"),
        lambda v: [v.ordinal, v.freqstr],
        lambda ordinal, freq: import_module("pandas").Period(ordinal=ordinal, freq=freq),
    ),
    "interval": _Kind(
        _is("pandas", "Interval"),
        lambda v: [v.left, v.right, v.closed],
        lambda *parts: import_module("pandas").Interval(*parts),
    ),
    "datetime": _Kind(datetime.datetime, lambda v: [v.isoformat(), _zone(v)], _datetime),
    "date": _Kind(datetime.date, lambda v: [v.isoformat()], datetime.date.fromisoformat),
    "time": _Kind(datetime.time, lambda v: [v.isoformat()], datetime.time.fromisoformat),
    "timedelta": _Kind(
        datetime.timedelta, lambda v: [v.days, v.seconds, v.microseconds], datetime.timedelta
    ),
    "decimal": _Kind(decimal.Decimal, lambda v: [str(v)], decimal.Decimal),
    "uuid": _Kind(uuid.UUID, lambda v: [v.hex], uuid.UUID),
    "random_state": _Kind(np.random.RandomState, lambda v: [v.get_state(False)], _random_state),
    "generator": _Kind(
        np.random.Generator,
        lambda v: [v.bit_generator.state],
        lambda state: np.random.Generator(_bits(state)),
    ),
    "csr": _Kind(is_sparse, lambda v: [(r := v.tocsr()).data, r.indices, r.indptr, r.shape], _csr),
    "frame": _Kind(
        lambda v: _frames.is_frame(v) and not _geo.is_geometry(v),
        _tables.parts,
        _tables.make,
    ),
    "object": _Kind(
        lambda v: type(v).__module__ == "kswap" and type(v).__name__ in CLASSES, _state, _instance
    ),
}


class Encoder:
    def __init__(self) -> None:
        self.arrays: list[NDArray[Any]] = []

    def encode(self, value: Any, name: str) -> Any:
        """An error calls the value by this `name`, or by that of the attribute that it is in."""
        if value is None or type(value) in (bool, int, str):
            return value
        if type(value) is float and math.isfinite(value):
            return value
        if type(value).__name__ in ("NAType", "NaTType"):
            return None
        if isinstance(value, np.str_ | np.bytes_):
            return self.encode(value.item(), name)
        if isinstance(value, list | range):
            return [self.encode(entry, name) for entry in value]
        if isinstance(value, dict):
            pairs = ((key, entry, name or key) for key, entry in value.items())
            return {"dict": [[self.encode(k, own), self.encode(v, own)] for k, v, own in pairs]}
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            # NPY has no name for the 16-bit floats of other libraries.
            is_foreign = value.dtype.kind == "V" and not value.dtype.names
            self.arrays.append(np.asarray(value, np.float32 if is_foreign else None))
            return {"array": len(self.arrays) - 1}
        for tag, (fits, parts, _) in _KINDS.items():
            if isinstance(value, fits) if isinstance(fits, type) else fits(value):
                return {tag: [self.encode(part, name) for part in parts(value)]}
        if hasattr(value, "__array__") and not _geo.is_geometry(value):
            return self.encode(np.asarray(value), name)
        raise _refusal(value, name)


def _refusal(value: Any, name: str) -> Exception:
    if callable(value):
        return ValueError(
            f"{name} is a callable, and a saved file holds no code. Take it out with set_params, "
            "or use pickle"
        )
    kind = type(value).__name__
    return TypeError(f"{name or 'this'} holds a {kind}, which cannot be saved; use pickle")


def decode(content: Any, array: Callable[[int], NDArray[Any]]) -> Any:
    """`array` reads one by its number."""
    if isinstance(content, list):
        return [decode(entry, array) for entry in content]
    if not isinstance(content, dict):
        return content
    [(tag, parts)] = content.items()
    if tag == "array":
        return array(parts)
    return dict(decode(parts, array)) if tag == "dict" else _KINDS[tag].make(*decode(parts, array))
