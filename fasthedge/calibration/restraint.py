"""What keeps parameters economically sane where the quotes do not pin them down.

Most declare a usual range. Inside it a slight pull towards the middle breaks ties, and outside it
the cost rises steeply. Both are in proportion to the fit's own error, so they weigh the same on any
chain, and a model that misses the quotes gains nothing by running away.

Where several parameters set the tails between them, each can be usual while a tail is so heavy that
the variance or the forward is all but infinite. The same steep cost keeps them from that.
"""

import math
from functools import cached_property

import numpy as np

from fasthedge._checks import Array
from fasthedge.calibration.parameters import Parameters
from fasthedge.calibration.targets import Targets
from fasthedge.models.base import Model

# At the end of its range a parameter adds _PULL² to the squared error, as a share of it. A further
# 1 / _OUTSIDE_PENALTY of half the range doubles the squared error.
_PULL, _OUTSIDE_PENALTY = 0.1, 10.0
_AT_THE_END, _WILD = 0.995, 1.5  # half ranges from the middle
_NEAR_THE_START = 2.0  # in coordinates: no wild value is, so a plain fit need not find the ranges
_NORMAL_VOL = 0.17  # a calm market may return to this, so its ranges reach as far as at this vol
# How far below 0 and above 1 the spot's moments stay finite, as CGMY's usual G and M have it. Above
# the normal vol, these shrink in proportion.
_SPARE_MOMENTS = np.array([1.0, 2.0])


class Restraint:
    """The usual ranges of the free parameters, in their coordinates. Others have none."""

    def __init__(self, parameters: Parameters, targets: Targets) -> None:
        self._parameters, self._free, self._targets = parameters, parameters.free, targets

    @cached_property
    def _ranges(self) -> Array:
        """The middles, and the reciprocals of half the widths."""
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
        """-1 and 1 at the ends of each range."""
        middles, per_half_range = self._ranges
        return (x - middles) * per_half_range

    def _tail_margins(self, model: Model) -> Array:
        """The spare moments of the left and right tails, over the least that is usual."""
        lowest, highest = model.moment_range(1.0)
        least = _SPARE_MOMENTS * min(_NORMAL_VOL / self._targets.typical_vol, 1.0)
        return np.array([-lowest, highest - 1.0]) / least

    def residuals(self, x: Array, model: Model, error: float) -> Array:
        """One more for each parameter and shared tail, given the norm of the quotes' residuals."""
        costs = _costs(self._places(x))
        if self._parameters.tail_setters:
            costs = np.append(
                costs, _OUTSIDE_PENALTY * np.maximum(1.0 - self._tail_margins(model), 0.0)
            )
        return math.hypot(error, self._targets.least_error) * costs

    def jacobian(self, x: Array, error: float, rise: Array) -> Array:
        """Of the parameters' own `residuals`, given the gradient of half the squared error."""
        places, scale = self._places(x), math.hypot(error, self._targets.least_error)
        slopes = (_PULL + _OUTSIDE_PENALTY * (np.abs(places) > 1.0)) * self._ranges[1]
        return np.diag(scale * slopes) + np.outer(rise / scale, _costs(places))

    def pressing(self, x: Array) -> tuple[str, ...]:
        """The parameters that are at or beyond an end of their usual ranges, or of a tail's."""
        names = self._further_than(_AT_THE_END, x)
        setters = self._parameters.tail_setters if self.holds_a_tail(x) else []
        return tuple(dict.fromkeys([*names, *setters]))

    def holds_a_tail(self, x: Array) -> bool:
        """Whether a tail that several parameters set is as heavy as is usual, or heavier."""
        if not self._parameters.tail_setters:
            return False
        return _AT_THE_END * self._tail_margins(self._parameters.model(x.tolist())).min() < 1.0

    def running_away(self, x: Array, limit: float = _AT_THE_END) -> tuple[str, ...]:
        """Those that leave their own ranges for infinity, and not for a limit such as no jumps."""
        far = self._further_than(limit, x)
        pairs = zip(self._free, x.tolist(), strict=True)
        return tuple(f.name for f, at in pairs if f.name in far and f.is_unbounded_towards(at))

    def wild(self, x: Array) -> tuple[str, ...]:
        """Those that have run far."""
        return () if np.abs(x).max(initial=0.0) < _NEAR_THE_START else self.running_away(x, _WILD)

    def _further_than(self, limit: float, x: Array) -> tuple[str, ...]:
        places = np.abs(self._places(x))
        return tuple(f.name for f, place in zip(self._free, places, strict=True) if place > limit)


def _costs(places: Array) -> Array:
    return _PULL * places + _OUTSIDE_PENALTY * (places - np.minimum(np.maximum(places, -1.0), 1.0))
