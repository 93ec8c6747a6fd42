"""Refuses a request that cannot fit, before anything is allocated."""

import contextlib
import math
import os
from pathlib import Path

from fasthedge.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _capacity() -> float:
    """The machine's memory or the container's limit, in bytes; infinite if neither is known."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(floats: float, request: str, advice: str) -> None:
    """Raise unless this many floats fit. `request` names the arguments that ask for them."""
    needed = 8.0 * floats
    if needed > 1e8 and needed > (capacity := _capacity()):
        raise InputError(
            f"{request} needs {needed / 1e9:,.1f} GB, but there are only {capacity / 1e9:,.1f} GB "
            f"of memory; {advice}"
        )
