"""Refusing, before it starts, a job that cannot fit in memory."""

from pathlib import Path

import psutil

from gisspatialstats.core.errors import InputError

_NEVER_REFUSED = 50e6  # bytes, up to which free memory is not even looked up
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require(n_bytes: float, what: str, remedy: str) -> None:
    """Raise an InputError unless ``n_bytes`` of memory are free.

    The message starts with ``what``, such as "Reading a.csv", and ends with the sentence
    ``remedy``.
    """
    if n_bytes > _NEVER_REFUSED and n_bytes > (free := available()):
        raise InputError(
            f"{what} needs about {n_bytes / 1e9:,.1f} GB of memory, "
            f"and {free / 1e9:,.1f} GB is free. {remedy}"
        )


def available() -> int:
    """Return the bytes that this process may still take."""
    free = psutil.virtual_memory().available
    for path in _CONTAINER_LIMITS:
        try:
            free = min(free, int(Path(path).read_text()) - psutil.Process().memory_info().rss)
        except (OSError, ValueError):
            continue
    return max(free, 0)
