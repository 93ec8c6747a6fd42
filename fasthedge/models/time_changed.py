"""A Lévy model on a deterministic clock."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fasthedge._checks import POSITIVE, Array, Values, increasing, instance, plain
from fasthedge._frozen import Frozen
from fasthedge._times import at_times
from fasthedge.errors import InputError
from fasthedge.models.base import LevyModel, Model, Result, Step


@dataclass(frozen=True, eq=False)
class Clock(Frozen):
    """A clock that shows `readings` at `times` (both in years) and runs evenly in between.

    It starts at zero, and keeps its last pace after the last time. Unlike a function, it can
    be saved.
    """

    times: Values
    readings: Values

    def __post_init__(self) -> None:
        for name in ("times", "readings"):
            given = getattr(self, name)
            starts_at_zero = np.ndim(given) == 1 and len(given) > 1 and next(iter(given)) == 0
            self._set(name, increasing(name, given[1:] if starts_at_zero else given, POSITIVE))
        if len(self.times) != len(self.readings):
            raise InputError(
                f"readings must have one value for each of the {len(self.times)} positive times, "
                f"got {len(self.readings)}"
            )

    def __call__(self, t: Values) -> Values:
        times, readings = np.append(0.0, self.times), np.append(0.0, self.readings)
        pace = (readings[-1] - readings[-2]) / (times[-1] - times[-2])
        return plain(np.interp(t, times, readings) + pace * np.maximum(t - times[-1], 0.0))


@dataclass(frozen=True, eq=False)
class TimeChanged(Model):
    """The additive process X(t) = Y(A(t)), for a Lévy `model` Y and a `clock` A.

    The clock is a `Clock`, or an increasing function of the time in years with A(0) = 0
    (Mayer, Packham and Schmidt, "Static Hedging under Maturity Mismatch", Eq. 1).

    >>> from fasthedge import BlackScholes
    >>> calming = TimeChanged(BlackScholes(0.2), clock=lambda t: t + 1 - np.exp(-t))
    """

    model: LevyModel
    clock: Callable[[Values], Values]

    _one_factor = True
    _independent_increments = True

    def __post_init__(self) -> None:
        instance("model", self.model, LevyModel, "a Lévy model")
        instance("clock", self.clock, Callable, "a Clock or a function of time")  # type: ignore[arg-type]
        if not abs(self._read(0.0)) < 1e-14:
            raise InputError(f"clock must start at 0, got {self._read(0.0)!r}")

    def _read(self, t: Values) -> Values:
        return plain(at_times("clock", self.clock, t))

    def _elapsed(self, start: Values, end: Values) -> Values:
        elapsed = self._read(end) - self._read(start)
        valid = np.greater_equal(elapsed, 0.0)
        if not np.all(valid):
            first, last, change = (a[~valid][0] for a in np.broadcast_arrays(start, end, elapsed))
            raise InputError(
                f"clock must never fall, got a change of {change:g} from time {first:g} to {last:g}"
            )
        return elapsed

    def _pace(self, t: Values) -> Values:
        step = 1e-6
        return (4.0 * self._elapsed(t, t + step) - self._elapsed(t, t + 2.0 * step)) / (2.0 * step)

    def moment_range(self, t: float) -> tuple[float, float]:
        return self.model.moment_range(t)

    def _run(self, kernel: Callable[..., Result], rows: tuple[int, ...], *args: Any) -> Result:
        return self.model._run(kernel, rows, *args)

    def _step(self, times: Array, expected_spots: Array, scheme: str) -> Step | None:
        readings = np.append(0.0, np.cumsum(self._elapsed(times[:-1], times[1:])))
        return self.model._step(readings, expected_spots, scheme)
