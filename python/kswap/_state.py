"""Pickles hold plain, versioned state under public names, so that later releases can read them."""

from typing import Any, TypeVar

import numpy as np

#: Raise this when a state changes shape after a release, and keep reading the older shapes.
FORMAT = 4

T = TypeVar("T", bound=type)


def public(cls: T) -> T:
    """Makes pickles name the class as `kswap.Name`, wherever its code lives."""
    cls.__module__ = "kswap"
    return cls


def pack(**fields: Any) -> dict[str, Any]:
    return {"kswap_format": FORMAT, **fields}


def require_format(version: Any) -> None:
    if version not in range(1, FORMAT + 1):
        raise ValueError(
            f"this object was stored in format {version}, and this kswap reads up to {FORMAT}; "
            "upgrade kswap"
        )


def unpack(state: dict[str, Any], /, **defaults: Any) -> dict[str, Any]:
    """The stored fields. `defaults` stand in for those that older formats lack."""
    fields = {**defaults, **state}
    require_format(fields.pop("kswap_format", None))
    return {name: _realigned(value) for name, value in fields.items()}


def _realigned(value: Any) -> Any:
    """Arrays that arrive over a network may lie at any address, and the core needs them aligned."""
    if isinstance(value, np.ndarray) and not value.flags.aligned:
        return value.copy()
    if type(value) is dict:
        return {name: _realigned(entry) for name, entry in value.items()}
    return type(value)(map(_realigned, value)) if type(value) in (list, tuple) else value
