"""The limits that Linux control groups put on this process. Elsewhere there are none."""

import contextlib
import math
from collections.abc import Callable
from pathlib import Path

_MEMBERSHIPS, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_limit() -> float:
    """The memory limit in bytes, or infinity."""
    return _tightest(
        "memory",
        lambda group: float((group / "memory.max").read_text()),
        lambda group: float((group / "memory.limit_in_bytes").read_text()),
    )


def cpu_quota() -> float:
    """The CPU quota in cores, or infinity."""

    def version_2(group: Path) -> float:
        quota, period = (group / "cpu.max").read_text().split()
        return float(quota) / float(period)

    def version_1(group: Path) -> float:
        quota, period = ((group / f"cpu.cfs_{name}_us").read_text() for name in ("quota", "period"))
        return float(quota) / float(period)

    return _tightest("cpu", version_2, version_1)


def _tightest(controller: str, *readers: Callable[[Path], float]) -> float:
    """The least limit of this process's group and its ancestors. "max" and -1 mean no limit."""
    groups = [_MOUNT, _MOUNT / controller]
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                groups += [_MOUNT / controllers / group for group in (own, *own.parents)]
    limits = [math.inf]
    for group in groups:
        for read in readers:
            with contextlib.suppress(OSError, ValueError):
                limits.append(read(group))
    return min(limit for limit in limits if limit > 0.0)
