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

    def _width(self, start: float, end: float, spot: float) -> float:
        vols = self.vol(np.linspace(start, end, 17), spot)
        return math.sqrt(np.mean(vols**2) * (end - start))

    def _step(self, times: Array, expected_spots: Array, scheme: str) -> Step:
        scale = max(self._width(0.0, times[-1], expected_spots[0]), 1e-3)
        axis, x = make_axis(-30.0, 30.0, 0.0, 2.0 * scale, _STEP_NODES)
        middles = 0.5 * (times[:-1] + times[1:])
        vols = self.vol(middles[:, None], expected_spots[:-1, None] * np.exp(x))
        return Step(paths.euler, (*axis, _STEP_NODES), np.column_stack([np.diff(times), vols]))


def _cell(grid: Array, value: Values) -> tuple[Values, Values, Values]:
    """The indices on either side of each value, and how far along it lies."""
    place = np.interp(value, grid, np.arange(len(grid)))
    below = np.floor(place).astype(int)
    return below, np.minimum(below + 1, len(grid) - 1), place - below
