"""Counts and numbers, within the ranges that the core can hold."""

import operator
from typing import Any

import numpy as np

_BOOLS, _NUMBERS = (bool, np.bool_), (int, float, np.integer, np.floating)


def as_count(value: Any, name: str, least: int = 1) -> int:
    try:
        if isinstance(value, _BOOLS):
            raise TypeError
        count = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, got {value!r}") from None
    if count < least:
        raise ValueError(f"{name} must be at least {least}, got {count}")
    if count >= 2**62:
        raise ValueError(f"{name} must be below 2**62, got {count}")
    return count


def as_number(value: Any, name: str, least: float = 0.0) -> float:
    if isinstance(value, bool) or not isinstance(value, _NUMBERS):
        raise TypeError(f"{name} must be a number, got {value!r}")
    number = float(value) if not isinstance(value, int) or abs(value) < 2**1000 else np.inf
    if not least <= number < np.inf:
        raise ValueError(f"{name} must be a finite number of at least {least:g}, got {value}")
    return number
