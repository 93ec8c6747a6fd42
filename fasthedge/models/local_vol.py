"""A diffusion whose volatility is a table over time and spot."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fasthedge._checks import (
    NON_NEGATIVE,
    POSITIVE,
    Array,
    Values,
    common_shape,
    increasing,
    numbers,
    plain,
)
from fasthedge.errors import InputError
from fasthedge.models.base import Model, Result, Step
from fasthedge_kernels.axis import make_axis
from fasthedge_kernels.crank_nicolson import Surface
from fasthedge_kernels.paths import local_vol as paths

_STEP_NODES = 1025
_SHARP = 0.003  # a kink that moves the vol by this share within one step needs a step of its own


@dataclass(frozen=True, eq=False, repr=False)
class LocalVol(Model):
    """dS / S = (r - q) dt + vol(t, S) dW, with `vols[time, spot]` a year.

    The vol is linear in time and in spot between the given points, and flat beyond them.
    """

    times: Values
    spots: Values
    vols: Values

    _one_factor = True

    def __post_init__(self) -> None:
        self._set("times", increasing("times", self.times, NON_NEGATIVE))
        self._set("spots", increasing("spots", self.spots, POSITIVE))
        self._set("vols", numbers("vols", self.vols, NON_NEGATIVE))
        wanted = (len(self.times), len(self.spots))
        if np.shape(self.vols) != wanted:
            raise InputError(
                f"vols must have the shape (times, spots) = {wanted}, got {np.shape(self.vols)}"
            )

    def __repr__(self) -> str:
        times, spots = self.times, self.spots
        return (
            f"LocalVol({len(times)} times from {times[0]:g} to {times[-1]:g}, "
            f"{len(spots)} spots from {spots[0]:g} to {spots[-1]:g})"
        )

    def vol(self, time: Values, spot: Values) -> Values:
        """The local volatility at `time` years and `spot`, which broadcast."""
        time, spot = numbers("time", time, NON_NEGATIVE), numbers("spot", spot, NON_NEGATIVE)
        common_shape(time=time, spot=spot)
        (early, late, later), (left, right, further) = (
            _cell(self.times, time),
            _cell(self.spots, spot),
        )
        before, after = (
            self.vols[line, left] + further * (self.vols[line, right] - self.vols[line, left])
            for line in (early, late)
        )
        return plain(before + later * (after - before))

    def _surface(self) -> tuple[Array, Array, Array]:
        return self.times, self.spots, self.vols

    @cached_property
    def _kernel_surface(self) -> Surface:
        """Writable copies, with at least two points on each axis."""
        times, spots, vols = self.times.copy(), self.spots.copy(), self.vols.copy()
        if len(times) == 1:
            times, vols = np.append(times, times + 1.0), np.repeat(vols, 2, axis=0)
        if len(spots) == 1:
            spots, vols = np.append(spots, 2.0 * spots), np.repeat(vols, 2, axis=1)
        return Surface(times, spots, vols)

    def _run(self, kernel: Callable[..., Result], rows: tuple[int, ...], *args: Any) -> Result:
        raise InputError(f"model must have a characteristic function for this, got {self!r}")

    def _knots(self, edges: Array) -> Array:
        """Increasing times with the surface's own added, so that the vol is linear between them."""
        return np.union1d(edges, self.times[(self.times > edges[0]) & (self.times < edges[-1])])

    def _accrued(self, edges: Array, spots: Values) -> Array:
        """∫ vol² dt over each step between `edges`, at spots shaped (steps, n) or at one spot."""
        knots = self._knots(edges)
        step = np.searchsorted(edges, knots[:-1], side="right") - 1
        at = spots[step] if np.ndim(spots) else spots
        early, late = self.vol(knots[:-1, None], at), self.vol(knots[1:, None], at)
        pieces = np.diff(knots)[:, None] * (early * early + early * late + late * late) / 3.0
        return np.add.reduceat(pieces, np.searchsorted(knots, edges[:-1]))

    @cached_property
    def _kinks(self) -> Array:
        """At each of the times, the largest change in the vol's slope, over the vol."""
        slopes = np.diff(self.vols, axis=0) / np.diff(self.times)[:, None]
        changes = np.abs(np.diff(slopes, axis=0, prepend=0.0, append=0.0))
        return (changes / np.maximum(self.vols, 0.01)).max(axis=1)

    def _resolve(self, edges: Array, spot: float) -> Array:
        """A solver's increasing times, with more wherever it would step over a burst of vol."""
        count = len(edges) - 1
        sharp = self.times[self._kinks * (edges[-1] - edges[0]) > _SHARP * count]
        sharp = sharp[(sharp > edges[0]) & (sharp < edges[-1])]
        if not sharp.size:
            return edges
        edges = np.union1d(edges, sharp)
        # No step may hold much more than its share of the variance, or of the vol's movement.
        variances = self._accrued(edges, spot)[:, 0]
        total = variances.sum() + 1e-300
        ramps = np.abs(np.diff(self.vol(edges, spot))) * np.sqrt(np.diff(edges) / total)
        parts = np.maximum(np.ceil(0.5 * count * np.maximum(variances / total, ramps)), 1.0)
        marks = np.append(0.0, np.cumsum(parts))
        return np.unique(np.interp(np.arange(marks[-1] + 1.0), marks, edges))

    def _width(self, start: float, end: float, spot: float) -> float:
        return math.sqrt(self._accrued(np.array([start, end]), spot).item()) if end > start else 0.0

    def _step(self, times: Array, expected_spots: Array, scheme: str) -> Step:
        scale = max(self._width(0.0, times[-1], expected_spots[0]), 1e-3)
        axis, x = make_axis(-30.0, 30.0, 0.0, 2.0 * scale, _STEP_NODES)
        lengths = np.diff(times)[:, None]
        vols = np.sqrt(self._accrued(times, expected_spots[:-1, None] * np.exp(x)) / lengths)
        return Step(paths.euler, (*axis, _STEP_NODES), np.hstack([lengths, vols]))


def _cell(grid: Array, value: Values) -> tuple[Values, Values, Values]:
    """The indices on either side of each value, and how far along it lies."""
    place = np.interp(value, grid, np.arange(len(grid)))
    below = np.floor(place).astype(int)
    return below, np.minimum(below + 1, len(grid) - 1), place - below
