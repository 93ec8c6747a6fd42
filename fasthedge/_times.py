"""Comparing times, and reading the functions of time that users supply."""

from collections.abc import Callable

import numpy as np

from fasthedge._checks import FINITE, Range, Values, numbers
from fasthedge.errors import InputError

SAME_TIME = 1e-9  # years, or about 30 ms: times closer than this are the same time


def at_times(
    name: str, function: Callable[[float], float], t: Values, allowed: Range = FINITE
) -> Values:
    """A function's values in the shape of `t`, one call at a time, since it may not take arrays."""
    distinct, place = np.unique(t, return_inverse=True)
    found = numbers(name, [function(time) for time in distinct.tolist()], allowed)
    if found.shape != distinct.shape:
        raise InputError(f"{name} must give one number for each time, got {function!r}")
    return found[place].reshape(np.shape(t))
