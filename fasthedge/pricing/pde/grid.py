"""One segment's grid in the spot and the variance, and the slices that are read from it."""

import math
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array
from fasthedge.market import discount_between
from fasthedge.models.generator import Generator
from fasthedge.pricing.pde.jumps import JumpIntegral
from fasthedge.pricing.pde.leverage import step_leverage
from fasthedge.pricing.pde.mesh import Axis
from fasthedge.pricing.pde.operators import Differences
from fasthedge.pricing.slices import Slice
from fasthedge_kernels.black import DECAY, VALUE

_ZOOM_SPACING = 16.0  # divided by the number of nodes: the gap in log zoom between jump integrals


class GridTime(NamedTuple):
    """A time, with the axis's origin and zoom and the discount factor then."""

    time: float
    origin: float
    zoom: float
    discount: float


class Grid:
    """One segment's grid. Values are discounted to today, and shaped (states, spots, variances).

    Attributes:
        live: for each state, the first and last node that is not beyond a barrier.
    """

    def __init__(self, axis: Axis, variances: Array, generator: Generator) -> None:
        self.axis, self.variances, self.generator = axis, variances, generator
        self.terms, self.request = axis.terms, axis.request
        self.live = np.tile([0, len(axis.y) - 1], (len(self.terms.payoffs), 1))
        for barrier, node in zip(axis.segment.barriers, axis.barriers, strict=True):
            states = [state for state in range(len(self.live)) if barrier.acts_on(state)]
            self.live[states, int(barrier.side > 0)] = node
        ending = {barrier.side for barrier in axis.segment.barriers if barrier.ends}
        self.flat_ends = (-1.0 in ending, 1.0 in ending)
        self._latest: tuple[float, Differences] | None = None
        self._integrals: dict[int, JumpIntegral] = {}

    def spots(self, time: float) -> Array:
        origin, zoom = self.axis.frame(np.array([time]))
        return np.exp(origin + zoom * self.axis.y)

    def vols(self, times: Array, origins: Array, zooms: Array) -> Array:
        """The leverage in each step between decreasing `times`, shaped (steps, spots)."""
        leverage, y = self.generator.leverage, self.axis.y
        spots = y if leverage.flat else np.exp(origins[:, None] + zooms[:, None] * y)
        return step_leverage(self.generator, times, spots)

    def differences(self, zoom: float) -> Differences:
        if self._latest is None or abs(self._latest[0] - zoom) > 1e-12:
            found = Differences(self.generator, zoom * self.axis.y, self.variances, self.flat_ends)
            self._latest = zoom, found
        return self._latest[1]

    def jump_integral(self, zoom: float, values: Array, transposed: bool = False) -> Array:
        """The jump integral of one state's values.

        It is costly to build, so it is built at a few zooms and interpolated between them.
        """
        jumps, y = self.generator.jumps, self.axis.y
        assert jumps is not None
        spacing = _ZOOM_SPACING / len(y)
        place = round(math.log(zoom) / spacing, 9)
        below, above = math.floor(place), math.ceil(place)
        self._integrals = {
            n: self._integrals.get(n)
            or JumpIntegral(jumps, math.exp(n * spacing) * y, self.flat_ends)
            for n in {below, above}
        }
        found = self._integrals[below](values, transposed)
        if above > below:
            found += (place - below) * (self._integrals[above](values, transposed) - found)
        return found

    def grid_times(self, times: Array) -> list[GridTime]:
        """What slices at these times need. Curves are slow to read one time at a time."""
        columns = times, *self.axis.frame(times), discount_between(self.request.market, 0.0, times)
        return [GridTime(*each) for each in np.column_stack(columns).tolist()]

    def slice(self, when: GridTime, values: Array, greeks: tuple[int, ...]) -> Slice:
        """The Greeks that follow from the values, in cash at that time."""
        time, origin, zoom, discount = when
        spots, values = np.exp(origin + zoom * self.axis.y), values / discount
        if greeks == (VALUE,):
            return Slice(self.terms, spots, self.variances, values[:, None], self.live[None])
        differences, vols = self.differences(zoom), self.generator.leverage.at(time, spots)
        tables = np.array(
            [
                differences.greeks(greeks, each, vols, ends)
                for each, ends in zip(values, self.live, strict=True)
            ]
        )
        if DECAY in greeks:
            tables[:, greeks.index(DECAY)] *= self.request.dynamics.pace(time)
        return Slice(self.terms, spots, self.variances, tables, self.live[None])
