"""Steps for a local volatility on a grid that drifts with the forward: many payoffs at once."""

import numpy as np

from fasthedge._checks import Array
from fasthedge.market import Market, growth_between
from fasthedge.models.leverage import Leverage
from fasthedge_kernels.crank_nicolson import Steps, march

IMPLICIT_STEPS = 4  # Rannacher's start
OFFSET = 1e-200  # a solution too, which keeps far values clear of slow subnormal numbers


def even_times(
    leverage: Leverage, start: float, expiry: float, count: int, spot: float, graded: bool = False
) -> Array:
    """Times back from expiry, whose first step is cut in four for Rannacher's start.

    They are even, or `graded` towards the start, where a projected surface changes fastest.
    """
    shares = np.append(np.arange(count), count - np.array([0.75, 0.5, 0.25, 0.0])) / count
    times = start + (expiry - start) * (shares**2 if graded else shares)
    return leverage.resolve(times, spot)[::-1]


def steps_through(
    leverage: Leverage, market: Market, start: float, times: Array, spot: float
) -> Steps:
    """Back through decreasing times, for nodes that are spots net of their growth from `start`."""
    implicit = IMPLICIT_STEPS
    if len(leverage.times) > 1 and leverage.kinks.any():
        # The start must smooth the payoff, however little variance the last steps hold.
        accrued = np.cumsum(leverage.accrued(times[::-1], spot)[::-1, 0])
        implicit = max(int(np.searchsorted(accrued, 0.1 * accrued[-1] / len(times))) + 1, implicit)
    middles, half = 0.5 * (times[1:] + times[:-1]), -0.5 * np.diff(times)
    half[:implicit] *= 2.0
    return Steps(middles, growth_between(market, start, middles), half, implicit)


class CrankNicolson:
    """Takes values shaped (states, spots, 1) back through `times`."""

    def __init__(self, leverage: Leverage, nodes: Array, steps: Steps) -> None:
        self.surface, self.nodes, self.steps = leverage.surface, nodes, steps

    def begin(self, values: Array, first: int, last: int) -> None:
        """There is one period, and its ends keep their values."""

    def advance(self, values: Array, first: int, last: int) -> None:
        """From time number `first` to `last`, in place."""
        times, growth, half, implicit = self.steps
        some = Steps(times[first:last], growth[first:last], half[first:last], implicit - first)
        by_node = np.add(values[:, :, 0].T, OFFSET, order="C")
        march(self.nodes, self.surface, some, by_node)
        values[:, :, 0] = by_node.T - OFFSET
