"""The timed workloads. Each module here lists its own in `WORKLOADS`."""

import importlib
import pkgutil
from collections.abc import Callable
from typing import Any, NamedTuple


class Contender(NamedTuple):
    """One library's way of doing a workload. `error` judges what `run` returns."""

    name: str
    run: Callable[[], Any]
    units: float  # how many prices, steps or nodes one run does
    error: Callable[[Any], float] | None = None


class Workload(NamedTuple):
    """`ours` and `peers` do the untimed set-up. Peers import their libraries only when called."""

    name: str
    unit: str
    target: float  # the ratio to the fastest peer that it should reach
    ours: Callable[[], Contender]
    peers: tuple[Callable[[], Contender], ...]
    note: str = ""  # where a peer does different work


def all_workloads() -> list[Workload]:
    modules = (
        importlib.import_module(f"{__name__}.{m.name}") for m in pkgutil.iter_modules(__path__)
    )
    return [workload for module in modules for workload in getattr(module, "WORKLOADS", ())]
