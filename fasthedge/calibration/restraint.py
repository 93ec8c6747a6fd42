"""A penalty that keeps parameters economically sane where the quotes do not pin them down.

Most parameters declare a usual range. Inside it a slight pull towards the middle breaks ties, and
outside it the penalty rises steeply. Both are proportional to the fit's own error, so they weigh
the same on any chain, and a model that misses the quotes gains nothing from extreme parameters.

Where several parameters set a tail together, each can be in its usual range while the tail is so
heavy that the variance or the forward is nearly infinite. The same steep penalty prevents that.
"""

import math
from functools import cached_property

import numpy as np

from fasthedge._checks import Array
from fasthedge.calibration.parameters import Parameters
from fasthedge.calibration.targets import Targets
from fasthedge.models.base import Model

# At the end of its usual range, a parameter adds a share _PULL² to the squared error. Going further
# by 1 / _OUTSIDE_PENALTY of half the range doubles the squared error.
_PULL, _OUTSIDE_PENALTY = 0.1, 10.0
_AT_THE_END, _WILD = 0.995, 1.5  # distances from the middle, in half ranges
# coordinates smaller than this are never wild, so the ranges need not be built
_NEAR_THE_START = 2.0
# a calm market may return to this vol, so usual ranges always include its values
_NORMAL_VOL = 0.17
# The spot's moments should stay finite this far below order 0 and above order 1, as with CGMY's
# usual G and M. Above the normal vol, these margins shrink in proportion.
_SPARE_MOMENTS = np.array([1.0, 2.0])


class Restraint:
    """The penalty for leaving the usual ranges. A parameter that declares none is not penalised."""

    def __init__(self, parameters: Parameters, targets: Targets) -> None:
        self._parameters, self._free, self._targets = parameters, parameters.free, targets

    @cached_property
    def _ranges(self) -> Array:
        """The usual ranges' middles, and the reciprocals of their half widths, in coordinates."""
        table, vol = np.zeros((2, len(self._free))), self._targets.typical_vol
        for n, free in enumerate(self._free):
            if usual := free.usual:
                units = (vol**usual.vol_power, max(vol, _NORMAL_VOL) ** usual.vol_power)
                ends = [end * unit for end in (usual.low, usual.high) for unit in units]
                low, high = free.coordinate(min(ends)), free.coordinate(max(ends))
                if low < high:
                    table[:, n] = (low + high) / 2.0, 2.0 / (high - low)
        return table

    def _places(self, x: Array) -> Array:
        """Each parameter's position in its usual range, scaled to -1 and 1 at the ends."""
        middles, per_half_range = self._ranges
        return (x - middles) * per_half_range

    def _tail_margins(self, model: Model) -> Array:
        """How far finite moments extend below 0 and above 1, as multiples of the usual least."""
        lowest, highest = model.moment_range(1.0)
        least = _SPARE_MOMENTS * min(_NORMAL_VOL / self._targets.typical_vol, 1.0)
        return np.array([-lowest, highest - 1.0]) / least

    def residuals(self, x: Array, model: Model, error: float) -> Array:
        """A residual for each parameter and shared tail. `error` is the norm of the quotes' own."""
        costs = _costs(self._places(x))
        if self._parameters.tail_setters:
            costs = np.append(
                costs, _OUTSIDE_PENALTY * np.maximum(1.0 - self._tail_margins(model), 0.0)
            )
        return math.hypot(error, self._targets.least_error) * costs

    def jacobian(self, x: Array, error: float, rise: Array) -> Array:
        """The Jacobian of the parameters' `residuals`. `rise` is the gradient of error² / 2."""
        places, scale = self._places(x), math.hypot(error, self._targets.least_error)
        slopes = (_PULL + _OUTSIDE_PENALTY * (np.abs(places) > 1.0)) * self._ranges[1]
        return np.diag(scale * slopes) + np.outer(rise / scale, _costs(places))

    def pressing(self, x: Array) -> tuple[str, ...]:
        """The parameters at or beyond an end of their usual range, or that set too heavy a tail."""
        names = self._further_than(_AT_THE_END, x)
        setters = self._parameters.tail_setters if self.holds_a_tail(x) else []
        return tuple(dict.fromkeys([*names, *setters]))

    def holds_a_tail(self, x: Array) -> bool:
        """Whether a tail that several parameters set is at its usual limit, or heavier."""
        if not self._parameters.tail_setters:
            return False
        return _AT_THE_END * self._tail_margins(self._parameters.model(x.tolist())).min() < 1.0

    def running_away(self, x: Array, limit: float = _AT_THE_END) -> tuple[str, ...]:
        """The parameters that leave their usual ranges towards infinity.

        Those that head for a finite limit, such as no jumps at all, do not count.
        """
        far = self._further_than(limit, x)
        pairs = zip(self._free, x.tolist(), strict=True)
        return tuple(f.name for f, at in pairs if f.name in far and f.is_unbounded_towards(at))

    def wild(self, x: Array) -> tuple[str, ...]:
        """The parameters that have run far beyond their usual ranges, towards infinity."""
        return () if np.abs(x).max(initial=0.0) < _NEAR_THE_START else self.running_away(x, _WILD)

    def _further_than(self, limit: float, x: Array) -> tuple[str, ...]:
        places = np.abs(self._places(x))
        return tuple(f.name for f, place in zip(self._free, places, strict=True) if place > limit)


def _costs(places: Array) -> Array:
    return _PULL * places + _OUTSIDE_PENALTY * (places - np.minimum(np.maximum(places, -1.0), 1.0))
