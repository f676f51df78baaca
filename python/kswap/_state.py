"""Pickles hold plain, versioned state under public names, so that later releases can read them."""

from typing import Any, TypeVar

#: Raise this when a state changes shape, and migrate the older shapes in `unpack`.
FORMAT = 1

T = TypeVar("T", bound=type)


def public(cls: T) -> T:
    """Makes pickles name the class as `kswap.Name`, wherever its code lives."""
    cls.__module__ = "kswap"
    return cls


def pack(**fields: Any) -> dict[str, Any]:
    return {"kswap_format": FORMAT, **fields}


def unpack(state: dict[str, Any]) -> dict[str, Any]:
    fields = dict(state)
    version = fields.pop("kswap_format", None)
    if version != FORMAT:
        raise ValueError(
            f"this object was stored in format {version}, and this kswap reads format {FORMAT}; "
            "upgrade kswap"
        )
    return fields
