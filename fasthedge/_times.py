"""Comparing and subdividing times, and reading the functions of time that users supply."""

from collections.abc import Callable

import numpy as np

from fasthedge._checks import FINITE, Array, Range, Values, numbers
from fasthedge.errors import InputError

SAME_TIME = 1e-9  # years, or about 30 ms: times closer than this are the same time


def subdivided(edges: Array, parts: Values, clock: tuple[Array, Array] | None = None) -> Array:
    """Increasing `edges`, with each step cut evenly into its number of `parts`.

    `clock` holds some times and a rising reading at each. If given, cuts are even in its readings.
    """
    marks = np.append(0, np.cumsum(np.broadcast_to(parts, len(edges) - 1))).astype(int)
    numbers = np.arange(marks[-1] + 1)
    if clock is None:
        return np.interp(numbers, marks, edges)
    times = np.interp(np.interp(numbers, marks, np.interp(edges, *clock)), *clock[::-1])
    times[marks] = edges
    return times


def at_times(
    name: str, function: Callable[[float], float], t: Values, allowed: Range = FINITE
) -> Values:
    """A user's function of time, in the shape of `t`. It is called on floats, never on arrays."""
    distinct, place = np.unique(t, return_inverse=True)
    found = numbers(name, [function(time) for time in distinct.tolist()], allowed)
    if found.shape != distinct.shape:
        raise InputError(f"{name} must give one number for each time, got {function!r}")
    return found[place].reshape(np.shape(t))
