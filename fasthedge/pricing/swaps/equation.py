"""Swaps under a diffusion, by its pricing equation with a source term or a killing rate."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fasthedge._checks import Array, Values
from fasthedge.instruments.swaps import Swap
from fasthedge.market import growth_between
from fasthedge.pricing.valuation import Valuation


class Equation(ABC):
    """Values are shaped (nodes, columns), and go back from the expiry to the request's time.

    Attributes:
        nodes: the spot at each, net of its growth from the request's time.
        gaps: between each and its neighbours in the spot, relative to it.
    """

    request: Valuation
    expiry: float
    nodes: Array
    gaps: Array

    @abstractmethod
    def zeros(self, columns: int) -> Array:
        """Values to start from."""

    @abstractmethod
    def read(self, values: Array) -> Array:
        """The columns in the request's states, shaped (states, columns)."""

    @abstractmethod
    def half_steps(self, values: Array) -> Iterator[tuple[Array, Array]]:
        """Take the values all the way back, and pause on either side of each step.

        Each pause gives the spots, and the variance of half the step at each node.
        """

    @abstractmethod
    def carry(self, values: Array, start: float, end: float) -> None:
        """Take the values back through one sampling period, in place."""

    def spots(self, time: Values) -> Array:
        return self.nodes * growth_between(self.request.market, self.request.time, time)

    def _inside(self, swap: Swap, spots: Array) -> Array:
        """The corridor's indicator under each node's triangle, so that convergence is regular."""
        gaps = self.gaps * spots

        def below(bound: float) -> Array:
            y = np.clip((bound - spots) / gaps, -1.0, 1.0)
            return 0.5 + y - 0.5 * y * np.abs(y)

        lower, upper = swap._corridor
        return below(upper) - (below(lower) if lower else 0.0)

    def continuous(self, swap: Swap) -> Array:
        """The expected weighted variance to come."""
        values = self.zeros(1)
        for spots, variance in self.half_steps(values):
            values[:, 0] += variance * self._inside(swap, spots) * spots**swap._power
        return self.read(values)[:, 0]

    def log_laplace(self, z: Array) -> Array:
        """ln E[exp(-z × variance to come)], shaped (states, z). Solved for one less that mean."""
        values = self.zeros(len(z))
        killed = np.empty_like(values)
        for pause, (_, variance) in enumerate(self.half_steps(values)):
            if pause % 2 == 0:  # the two halves of a step are alike
                np.expm1(np.multiply(-variance[:, None], z, out=killed), out=killed)
            values += (values - 1.0) * killed
        return np.log1p(-np.minimum(self.read(values), 1.0 - 1e-16))

    def sampled(self, swap: Swap, fixing: Values) -> Array:
        """The expected weighted squares to come. A period carries back 1, ln S and ln² S."""
        request, centre = self.request, float(np.median(self.request.spot))
        edges = np.append(request.time, swap._fixings(request.time))
        values = self.zeros(4)

        def with_square(found: Array, start: Values, inside: Values) -> Array:
            x = np.log(start / centre)
            return found[:, 0] + inside * (found[:, 3] - x * (2.0 * found[:, 2] - x * found[:, 1]))

        for end, start in pairwise(edges[::-1].tolist()):
            spots = self.spots(end)
            if end < self.expiry:
                values[:, 0] = with_square(values, spots, self._inside(swap, spots))
            powers = np.vander(np.log(spots / centre), 3, increasing=True)
            values[:, 1:] = spots[:, None] ** swap._power * powers
            self.carry(values, start, end)
        return with_square(self.read(values), fixing, swap._inside(fixing))
