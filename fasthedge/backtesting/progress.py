"""The progress bar of a long run."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 2.0  # a run shorter than this shows no bar unless asked to


@contextmanager
def progress_bar(total: int, unit: str, wanted: bool | None) -> Iterator[Callable[[int], object]]:
    """Gives a function to call with each amount of work done.

    If `wanted` is None, the bar appears only on long runs in a terminal.
    """
    if not (sys.stderr and sys.stderr.isatty() if wanted is None else wanted):
        yield lambda _: None
        return
    from tqdm import tqdm

    # tqdm's monitor is a thread that would outlive the run.
    bar_class: Any = type("Bar", (tqdm,), {"monitor_interval": 0})
    delay = 0.0 if wanted else _QUIET_SECONDS
    with bar_class(
        total=total, unit=f" {unit}", unit_scale=True, delay=delay, leave=bool(wanted)
    ) as bar:
        yield bar.update
