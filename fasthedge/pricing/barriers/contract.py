"""What the barrier solvers are given, and what they give back."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array, Values
from fasthedge._times import SAME_TIME
from fasthedge.instruments.barrier import Barrier
from fasthedge.pricing.finite_difference import Payoff
from fasthedge_kernels.adi import interpolate


class Contract(NamedTuple):
    """A claim that pays `rebate(t)` when the spot crosses `level(t)`, and else `payoff`.

    Solvers work in y = ln(spot / level), so that the barrier stays on the node y = 0.
    """

    payoff: Payoff
    expiry: float
    side: float
    level: Callable[[Values], Values]
    rebate: Callable[[Values], Values]
    continuous: bool
    events: Array  # monitoring dates, or under continuous monitoring the level's jumps

    @classmethod
    def surviving(cls, barrier: Barrier) -> "Contract":
        """The part of a single barrier that ends at the crossing."""
        continuous = barrier.monitoring is None
        events = barrier._level_jumps() if continuous else barrier.monitoring
        return cls(
            Payoff(barrier._paid_at_expiry, [barrier.strike]),
            barrier.expiry,
            barrier._side,
            barrier._level_at,
            barrier._paid_at_crossing,
            continuous,
            events[events <= barrier.expiry + SAME_TIME],
        )

    def origin(self, t: Values) -> Values:
        """The log spot at y = 0. Between monitoring dates it glides from level to level."""
        if self.continuous:
            return np.log(self.level(t))
        dates = self.events if len(self.events) else np.array([self.expiry])
        return np.interp(t, dates, np.log(self.level(dates)))

    def edges(self, start: float) -> Array:
        """The expiry, the events and `start`, latest first."""
        inside = (self.events > start + SAME_TIME) & (self.events < self.expiry - SAME_TIME)
        return np.concatenate([[self.expiry], self.events[inside][::-1], [start]])

    def dead_share(self, y: Array) -> Array:
        """How much of each node a monitoring date knocks out: half of the barrier's own."""
        return np.heaviside(self.side * y, 0.5)


class Slice(NamedTuple):
    """A solution at one time, before any monitoring at that time: rows[row, y, variance]."""

    origin: float
    y: Array
    variances: Array
    rows: Array

    def __call__(self, spot: Values, variance: Values) -> Array:
        """The rows in these states. Beyond a continuous barrier they keep their limits at it."""
        y, v = np.broadcast_arrays(np.log(spot) - self.origin, variance)
        found = interpolate(self.y, self.variances, self.rows, y.flatten(), v.flatten())
        return found.reshape(len(found), *y.shape)
