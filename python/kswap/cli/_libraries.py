"""The libraries that the command needs and that kswap can be installed without."""

import importlib
from typing import Any

import numpy as np


def load(name: str, need: str, advice: str) -> Any:
    """The library, which the error says to `need`. The `advice` is for when it is not installed."""
    try:
        return importlib.import_module(name)
    # An extension that was built for another NumPy may raise any of these.
    except (ImportError, AttributeError, ValueError) as error:
        if isinstance(error, ModuleNotFoundError) and error.name == name:
            raise ValueError(f"{need} {name}: {advice}") from None
        problem = f"{need} {name}, which is installed but cannot be imported ({error})"
        if "numpy" in str(error).lower():
            problem += (
                f"; upgrade NumPy, or install a {name} that works with NumPy {np.__version__}"
            )
        raise ValueError(problem) from None
