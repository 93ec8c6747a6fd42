"""How far the spot can go from the states in which a contract is valued."""

import math
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array, Values
from fasthedge.market import growth_between
from fasthedge.models.dynamics import Dynamics
from fasthedge.models.leverage import Leverage
from fasthedge.pricing.valuation import Valuation
from fasthedge_kernels.crank_nicolson import Surface, walk_out

# Deviations from the outermost spot to the grid's edge, where values are linear in the spot.
_LOCAL_REACH, _REACH = 6.0, 8.0
_TAILS = 0.5  # extra log spot, where jumps or a random variance fatten the tails
_BEYOND_TAILS = 2.0  # and this much further before a barrier can be ignored
_FARTHEST = 20.0
_TAIL_LENGTHS = 3.0  # under a random variance, the tail falls by a factor e over sigma × `memory`
_RARE_JUMP, _JUMP_SIZES = 1e-6, np.linspace(0.0, 8.0, 33)
_LEAST_DEVIATION = 1e-4
_SAMPLED_TIMES = np.linspace(0.0, 1.0, 9)


class Extent(NamedTuple):
    """The range of spots that a grid must cover.

    Attributes:
        low, high: log spots net of their growth from `start`, beyond which values are linear.
        floor, ceiling: log spots that no path reaches.
        spot: a typical one among the states.
        deviation: the standard deviation of the log return over the `life` that is left.
    """

    start: float
    life: float
    low: float
    high: float
    floor: float
    ceiling: float
    spot: float
    deviation: float

    def variance(self, dynamics: Dynamics, early: Values, late: Values) -> Values:
        """Roughly the variance of the log return between two times."""
        whole = dynamics.elapsed(self.start, self.start + self.life)
        return self.deviation**2 * dynamics.elapsed(early, late) / (whole or 1.0)


def extent_of(request: Valuation, expiry: float) -> Extent:
    """The extent around all of the request's states."""
    dynamics, start = request.dynamics, float(np.min(request.time))
    least, spot, most = request.spot_range
    deviation = max(dynamics.deviation(start, expiry, spot), _LEAST_DEVIATION)
    if dynamics.local_vol is not None:
        around = surroundings(dynamics.local_vol, request._replace(time=start), expiry)
        growths, margin = around[-1], 0.0
        low = walk_out(*around, math.log(least), -_LOCAL_REACH)
        high = walk_out(*around, math.log(most), _LOCAL_REACH)
    else:
        growths = growth_between(request.market, start, start + (expiry - start) * _SAMPLED_TIMES)
        widest = max(deviation, math.sqrt(np.max(request.variance) * (expiry - start)))
        tails = _TAILS + _tail(dynamics, start, expiry)
        reach, margin = min(_REACH * widest + tails, _FARTHEST), _BEYOND_TAILS
        low, high = math.log(least) - reach, math.log(most) + reach
    floor = low + math.log(growths.min()) - margin - deviation
    ceiling = high + math.log(growths.max()) + margin + deviation
    return Extent(start, expiry - start, low, high, floor, ceiling, spot, deviation)


def _tail(dynamics: Dynamics, start: float, expiry: float) -> float:
    """The extra range in log spot for the fat tails that a random variance or jumps give."""
    if dynamics.generator is None:
        return 0.0
    (_, variance, jumps), span = dynamics.generator, dynamics.elapsed(start, expiry)
    tail = _TAIL_LENGTHS * variance.sigma * variance.memory(span) if variance else 0.0
    if jumps:
        larger = 1.0 - jumps.above(0.0, -_JUMP_SIZES) + jumps.above(0.0, _JUMP_SIZES)
        tail += _JUMP_SIZES.max(where=jumps.rate * span * larger > _RARE_JUMP, initial=0.0)
    return tail


def surroundings(
    leverage: Leverage, request: Valuation, expiry: float
) -> tuple[Surface, Array, Array]:
    """What `walk_out` needs to find how far the spot can go by the expiry."""
    times = leverage.knots(request.time + (expiry - request.time) * _SAMPLED_TIMES)
    return leverage.surface, times, growth_between(request.market, request.time, times)
