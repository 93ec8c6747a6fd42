"""A volatility that is a table over time and spot, as the solvers and the paths read it."""

from functools import cached_property

import numpy as np

from fasthedge._checks import Array, Values
from fasthedge._times import subdivided
from fasthedge_kernels.accrued import accrue
from fasthedge_kernels.constants import TINY
from fasthedge_kernels.crank_nicolson import Surface

_SHARP = 0.003  # a kink that moves the vol by this share within one step needs a step of its own
INSTANT = 1e-4  # two rows of a table whose times differ by less than this share count as a jump
_ANY_TIME, _ANY_SPOT = np.zeros(1), np.ones(1)


class Leverage:
    """vols[time, spot], linear in each between the points and flat beyond them."""

    def __init__(self, times: Array, spots: Array, vols: Array) -> None:
        self.times, self.spots, self.vols = times, spots, vols
        self.flat = vols.size == 1

    @classmethod
    def constant(cls, vol: float) -> "Leverage":
        return cls(_ANY_TIME, _ANY_SPOT, np.array(vol, ndmin=2))

    def at(self, time: Values, spot: Values) -> Array:
        """The vol at times and spots that broadcast."""
        if self.flat:
            return np.full(np.broadcast(time, spot).shape, self.vols.item())
        left, right, further = _cell(self.spots, spot)
        if not np.ndim(spot):
            column = self.vols[:, left] + further * (self.vols[:, right] - self.vols[:, left])
            return np.interp(time, self.times, column)
        early, late, later = _cell(self.times, time)
        before, after = (
            self.vols[line, left] + further * (self.vols[line, right] - self.vols[line, left])
            for line in (early, late)
        )
        return before + later * (after - before)

    def raised(self, bump: float) -> "Leverage":
        """With every vol raised by `bump`."""
        return Leverage(self.times, self.spots, self.vols + bump) if bump else self

    @cached_property
    def surface(self) -> Surface:
        """For the kernels: writable copies, with at least two points on each axis."""
        times, spots, vols = self.times.copy(), self.spots.copy(), self.vols.copy()
        if len(times) == 1:
            times, vols = np.append(times, times + 1.0), np.repeat(vols, 2, axis=0)
        if len(spots) == 1:
            spots, vols = np.append(spots, 2.0 * spots), np.repeat(vols, 2, axis=1)
        return Surface(times, spots, vols)

    def knots(self, edges: Array) -> Array:
        """Increasing times with the table's own added, so that the vol is linear between them."""
        return np.union1d(edges, self.times[(self.times > edges[0]) & (self.times < edges[-1])])

    def accrued(self, edges: Array, spots: Values) -> Array:
        """∫ vol² dt over each step between `edges`, at spots shaped (steps, n) or at one spot."""
        shape = len(edges) - 1, np.shape(spots)[-1] if np.ndim(spots) else 1
        if self.flat:
            return np.diff(edges)[:, None] * np.full(shape, self.vols.item() ** 2)
        return accrue(self.surface, np.array(edges, float), np.full(shape, spots, float))

    @cached_property
    def kinks(self) -> Array:
        """At each of the times, the largest change in the vol's slope, over the vol."""
        slopes = np.diff(self.vols, axis=0) / np.diff(self.times)[:, None]
        changes = np.abs(np.diff(slopes, axis=0, prepend=0.0, append=0.0))
        return (changes / np.maximum(self.vols, 0.01)).max(axis=1)

    @cached_property
    def jumps(self) -> Array:
        """The times at which the vols jump, as a fitted surface's do at each expiry.

        A step that spans one would overstate the correlation with the variance.
        """
        return self.times[:-1][np.diff(self.times) < INSTANT * self.times[1:]]

    def resolve(self, edges: Array, spot: float) -> Array:
        """A solver's increasing times, with more wherever it would step over a burst of vol."""
        if len(self.times) == 1:
            return edges
        count = len(edges) - 1
        sharp = self.times[self.kinks * (edges[-1] - edges[0]) > _SHARP * count]
        sharp = sharp[(sharp > edges[0]) & (sharp < edges[-1])]
        if not sharp.size:
            return edges
        edges = np.union1d(edges, sharp)
        # No step may hold much more than its share of the variance, or of the vol's movement.
        variances = self.accrued(edges, spot)[:, 0]
        total = variances.sum() + TINY
        ramps = np.abs(np.diff(self.at(edges, spot))) * np.sqrt(np.diff(edges) / total)
        parts = np.maximum(np.ceil(0.5 * count * np.maximum(variances / total, ramps)), 1.0)
        return np.unique(subdivided(edges, parts))


UNIT = Leverage.constant(1.0)


def _cell(grid: Array, value: Values) -> tuple[Values, Values, Values]:
    """The indices on either side of each value, and how far along it lies."""
    place = np.interp(value, grid, np.arange(float(len(grid))))
    below = np.floor(place).astype(int)
    return below, np.minimum(below + 1, len(grid) - 1), place - below
