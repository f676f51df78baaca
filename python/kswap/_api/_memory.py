"""The check that kswap makes before it allocates much."""

from kswap import _core


def require_memory(size: float, what: str, advice: str = "Use less data.") -> None:
    """Raise a `ValueError` unless so many more bytes are free.

    On Linux this counts the limits of the process and of its container, beyond which the system
    would end the process without an error. Elsewhere the limit is the installed memory.

    Parameters
    ----------
    size : float
        In bytes. Less than 32 MiB always passes.
    what, advice : str
        The work that needs the memory, and what to do instead. The error starts with the one and
        ends with the other.

    Examples
    --------
    >>> import kswap
    >>> kswap.require_memory(8 * 1000 * 1000, "a matrix of distances")
    """
    _core.require_memory(size, what, advice)
