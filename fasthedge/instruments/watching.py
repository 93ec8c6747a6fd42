"""Checks of when levels are watched, which barriers, notes and contracts share."""

from dataclasses import replace

import numpy as np

from fasthedge._checks import NON_NEGATIVE, Values, increasing
from fasthedge._times import SAME_TIME
from fasthedge.errors import InputError
from fasthedge.instruments.terms import Watch
from fasthedge.instruments.timelines import Timeline

_CHECKED_TIMES = 65  # even times at which two varying levels are compared, beside their breaks


def as_times(name: str, value: object, last: float) -> Values:
    """Check increasing times that end by the expiry `last`."""
    times = increasing(name, value, NON_NEGATIVE)
    if times[-1] > last + SAME_TIME:
        raise InputError(f"{name} must end by the expiry {last:g}, got {times[-1]:g}")
    return times


def checked_watch(monitoring: object, window: object, last: float) -> tuple[Values, Values]:
    """The `monitoring` and `window` arguments, as an array and a pair. Either may be None."""
    dates = None if monitoring is None else as_times("monitoring", monitoring, last)
    if window is None:
        return dates, None
    ends = tuple(as_times("window", window, last).tolist())
    if len(ends) != 2:
        raise InputError(f"window must be a pair (start, end), got {window!r}")
    if dates is not None and not Watch(*ends).covers(dates).any():
        raise InputError(f"window must hold a monitoring date, got {ends!r}")
    return dates, ends


def first_disorder(lower: Timeline, upper: Timeline, watch: Watch) -> str | None:
    """In words, where a lower level is first watched at or above an upper one. None if never."""
    varies, times = lower.varies or upper.varies, np.zeros(1)
    if varies:
        watch = replace(watch, end=np.max(watch.end))
        either_side = np.add.outer(np.append(lower.breaks, upper.breaks), [-2.0 * SAME_TIME, 0.0])
        times = np.union1d(np.linspace(watch.start, watch.end, _CHECKED_TIMES), either_side)
        times = times if watch.dates is None else watch.dates
        times = times[watch.covers(times)]
    for time in times.tolist():
        low, high = np.broadcast_arrays(lower(time), upper(time))
        if np.any(wrong := low >= high):
            when = f" at time {time:g}" if varies else ""
            return f"lower={low[wrong][0]:g} and upper={high[wrong][0]:g}{when}"
    return None
