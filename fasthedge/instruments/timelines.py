"""Levels and amounts that may vary with time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from fasthedge._checks import (
    FINITE,
    NON_NEGATIVE,
    Array,
    Range,
    Values,
    choice,
    increasing,
    numbers,
    plain,
    vector,
)
from fasthedge._frozen import Frozen, storable
from fasthedge._times import SAME_TIME, at_times
from fasthedge._types import FloatArray, Number
from fasthedge.errors import InputError

# A function of time is sampled at least this often, so a feature that lasts six hours is seen.
_READINGS_A_YEAR, _LEAST_READINGS = 4 * 366, 1024
_BISECTIONS = 36  # enough to narrow a jump from six hours to well within `SAME_TIME`
_STEEPER = 4.0  # a change between samples this many times its neighbour's may hide a jump
_LEAST_JUMP, _LEAST_BEND = 1e-7, 5e-3  # as shares of the value


@storable
@dataclass(frozen=True, eq=False)
class Schedule(Frozen):
    """A barrier level or a rebate that varies with time. Unlike a function, it can be saved.

    Call it with a time, or an array of them, to read it. It is flat beyond its own times.

    Args:
        times: increasing, in years.
        values: in cash, one for each time.
        interpolation: `"linear"`, or `"step"` to keep each value from its own time until the next.

    Raises:
        InputError: if the times do not increase, or the lengths differ.

    Example:
        >>> import fasthedge as fh
        >>> fh.Schedule([0.0, 1.0], [120.0, 130.0])(0.5)
        125.0
    """

    times: FloatArray
    values: FloatArray
    interpolation: Literal["linear", "step"] = "linear"

    if TYPE_CHECKING:

        def __init__(
            self,
            times: ArrayLike,
            values: ArrayLike,
            interpolation: Literal["linear", "step"] = "linear",
        ) -> None: ...

    def __post_init__(self) -> None:
        self._set("times", increasing("times", self.times, NON_NEGATIVE))
        self._set("values", vector("values", self.values))
        choice("interpolation", self.interpolation, ("linear", "step"))
        if len(self.times) != len(self.values):
            raise InputError(
                f"values must have one value for each of the {len(self.times)} times, "
                f"got {len(self.values)}"
            )

    @overload
    def __call__(self, t: float) -> float: ...
    @overload
    def __call__(self, t: ArrayLike) -> FloatArray: ...
    def __call__(self, t: ArrayLike) -> float | FloatArray:
        if self.interpolation == "linear":
            return plain(np.interp(np.asarray(t), self.times, self.values))
        return plain(self.values[np.searchsorted(self.times[1:], t, side="right")])


Level: TypeAlias = Number | Schedule | Callable[[float], float]
"""A barrier or a rebate, which may vary with the time in years."""


@dataclass(frozen=True, eq=False)
class Timeline(Frozen):
    """A number, an array, a `Schedule` or a function of time, behind one interface up to `end`."""

    given: Values
    end: float = 0.0
    name: str = "value"
    allowed: Range = FINITE

    @classmethod
    def checked(cls, name: str, given: object, end: float, allowed: Range = FINITE) -> "Timeline":
        """Check a user's argument, and wrap it."""
        if isinstance(given, Schedule):
            numbers(name, given.values, allowed)
        elif callable(given):
            at_times(name, given, np.linspace(0.0, end, 5), allowed)
        else:
            return cls(numbers(name, given, allowed))
        return cls(given, end, name, allowed)

    @property
    def varies(self) -> bool:
        return callable(self.given)

    def __call__(self, t: Values) -> Values:
        if not self.varies:
            return self.given + np.zeros(np.shape(t))
        if isinstance(self.given, Schedule):
            return self.given(t)
        return at_times(self.name, self.given, t, self.allowed)

    def before(self, t: Values) -> Values:
        """The limit from the left, which differs from the value only at a jump."""
        return self(np.where(among(t, self.jumps), np.subtract(t, 2.0 * SAME_TIME), t))

    def after(self, t: Values) -> Values:
        """The limit from the right."""
        return self(np.where(among(t, self.jumps), np.add(t, 2.0 * SAME_TIME), t))

    @cached_property
    def jumps(self) -> Array:
        """The times up to the end at which it is discontinuous."""
        if isinstance(self.given, Schedule):
            times = self.given.times[1:]
            return times[(times <= self.end + SAME_TIME) & (self.given.interpolation == "step")]
        if not self.varies:
            return np.empty(0)
        times, values = self._readings
        moves = np.abs(np.diff(values))
        padded = np.pad(moves, 1, mode="reflect")
        least = _LEAST_JUMP * np.minimum(np.abs(values[1:]), np.abs(values[:-1]))
        cells = np.flatnonzero(moves > _STEEPER * np.minimum(padded[:-2], padded[2:]) + least)
        early, late = times[cells], times[cells + 1]
        for _ in range(_BISECTIONS if cells.size else 0):
            middle = 0.5 * (early + late)
            before, at, after = (self(t) for t in (early, middle, late))
            first = np.abs(at - before) > np.abs(after - at)
            early, late = np.where(first, early, middle), np.where(first, middle, late)
        return late[np.abs(self(late) - self(early)) > least[cells]]

    @cached_property
    def breaks(self) -> Array:
        """The times of its jumps and kinks. Between two of them it is nearly linear."""
        if isinstance(self.given, Schedule):
            return self.given.times[self.given.times < self.end]
        if not self.varies:
            return np.empty(0)
        times, values = self._readings
        after = np.searchsorted(times, self.jumps).tolist()
        ends = [n - 1 for n in after] + [len(times) - 1]
        pieces, bends = list(zip([0, *after], ends, strict=True)), []
        while pieces:  # Douglas and Peucker's rule: split at the point farthest from the chord
            first, last = pieces.pop()
            if last - first > 1:
                inside = values[first : last + 1]
                gaps = np.abs(inside - np.linspace(inside[0], inside[-1], len(inside)))
                if gaps.max() > _LEAST_BEND * np.abs(inside).max():
                    bends.append(first + int(gaps.argmax()))
                    pieces += [(first, bends[-1]), (bends[-1], last)]
        return np.union1d(self.jumps, times[bends])

    @cached_property
    def _readings(self) -> tuple[Array, Array]:
        count = max(math.ceil(_READINGS_A_YEAR * self.end), _LEAST_READINGS)
        times = np.linspace(0.0, self.end, count + 1)
        return times, self(times)


def among(t: Values, dates: Array) -> Values:
    """Whether each time is one of the increasing `dates`, up to rounding."""
    early, late = np.subtract(t, SAME_TIME), np.add(t, SAME_TIME)
    return np.searchsorted(dates, early) < np.searchsorted(dates, late)
