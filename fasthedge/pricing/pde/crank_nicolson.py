"""Steps for a local volatility on a grid that drifts with the forward: many payoffs at once."""

import numpy as np

from fasthedge._checks import Array
from fasthedge.market import Market, growth_between
from fasthedge.models.leverage import Leverage
from fasthedge_kernels.crank_nicolson import Steps, march

IMPLICIT_STEPS = 4  # Rannacher's start
OFFSET = 1e-200  # a constant solves the PDE, and adding this one avoids slow subnormal numbers


def even_times(
    leverage: Leverage, start: float, expiry: float, count: int, spot: float, graded: bool = False
) -> Array:
    """Times back from the expiry. The first step is cut in four, for Rannacher's start.

    They are evenly spaced, or if `graded` closer towards the start, where a projected local vol
    changes fastest.
    """
    shares = np.append(np.arange(count), count - np.array([0.75, 0.5, 0.25, 0.0])) / count
    times = start + (expiry - start) * (shares**2 if graded else shares)
    return leverage.resolve(times, spot)[::-1]


def steps_through(
    leverage: Leverage, market: Market, start: float, times: Array, spot: float
) -> Steps:
    """The kernel's steps through decreasing times. Nodes are spots net of growth from `start`."""
    implicit = IMPLICIT_STEPS
    if len(leverage.times) > 1 and leverage.kinks.any():
        # Take more implicit steps if the first four hold too little variance to smooth the payoff.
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
        """Nothing to prepare: there is only one period, and the boundary values are constant."""

    def advance(self, values: Array, first: int, last: int) -> None:
        """Step from time number `first` to `last`, in place."""
        times, growth, half, implicit = self.steps
        some = Steps(times[first:last], growth[first:last], half[first:last], implicit - first)
        by_node = np.add(values[:, :, 0].T, OFFSET, order="C")
        march(self.nodes, self.surface, some, by_node)
        values[:, :, 0] = by_node.T - OFFSET
