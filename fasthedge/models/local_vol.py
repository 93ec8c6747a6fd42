"""A diffusion whose volatility is a table over time and spot."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from fasthedge._checks import (
    NON_NEGATIVE,
    POSITIVE,
    Array,
    common_shape,
    increasing,
    numbers,
    plain,
)
from fasthedge._frozen import storable
from fasthedge._types import FloatArray
from fasthedge.errors import InputError
from fasthedge.models.base import Model
from fasthedge.models.dynamics import SECOND_ORDER, Dynamics, Step
from fasthedge.models.generator import Generator, Part
from fasthedge.models.leverage import Leverage
from fasthedge_kernels.axis import make_axis
from fasthedge_kernels.layout import pack
from fasthedge_kernels.paths import local_vol as paths

_FARTHEST_X = 30.0
_LEAST_DEVIATION = 1e-3
# Caps the coefficient of Z² in a step, both outright and as a share of the step's deviation. The
# spot's mean then stays finite, and some variance is left for the linear term.
_MOST_CURVE = 0.4


@storable
@dataclass(frozen=True, eq=False, repr=False)
class LocalVol(Model):
    """A diffusion whose volatility is a table, dS / S = (r - q) dt + vol(t, S) dW.

    The vol is linear in time and in spot between the given points, and flat beyond them.
    `calibrate` fits one to quotes, and `local_vol` to another model.

    Args:
        times: increasing, in years.
        spots: increasing.
        vols: a year, shaped (times, spots); 20% is 0.2.

    Raises:
        InputError: if the times or spots do not increase, or the shapes disagree.

    Example:
        >>> import fasthedge as fh
        >>> skew = fh.LocalVol(times=[0.0], spots=[80.0, 120.0], vols=[[0.3, 0.1]])
        >>> round(skew.vol(0.5, 90.0), 6)
        0.25
    """

    times: FloatArray
    spots: FloatArray
    vols: FloatArray

    if TYPE_CHECKING:

        def __init__(self, times: ArrayLike, spots: ArrayLike, vols: ArrayLike) -> None: ...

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

    @overload
    def vol(self, time: float, spot: float) -> float: ...
    @overload
    def vol(self, time: ArrayLike, spot: ArrayLike) -> FloatArray: ...
    def vol(self, time: ArrayLike, spot: ArrayLike) -> float | FloatArray:
        """The local volatility at a time and a spot.

        Args:
            time: in years; a number or an array.
            spot: a number, or an array that broadcasts with the time.

        Returns:
            The volatility a year, as a float or an array.
        """
        time, spot = numbers("time", time, NON_NEGATIVE), numbers("spot", spot, NON_NEGATIVE)
        common_shape(time=time, spot=spot)
        return plain(self._leverage.at(time, spot))

    @cached_property
    def _leverage(self) -> Leverage:
        return Leverage(self.times, self.spots, self.vols)

    def _describe(self) -> Dynamics:
        generator = Generator(self._leverage)
        return Dynamics(generator=generator, step=self._step, written_for=(Part.LEVERAGE,))

    def _step(self, times: Array, expected_spots: Array, scheme: str | None) -> Step:
        deviation = self._dynamics.deviation(0.0, times[-1], expected_spots[0])
        scale = 2.0 * max(deviation, _LEAST_DEVIATION)
        axis, x = make_axis(-_FARTHEST_X, _FARTHEST_X, 0.0, scale, paths.NODES)
        lengths = np.diff(times)[:, None]
        spots = expected_spots[:-1, None] * np.exp(x)
        variances = self._leverage.accrued(times, spots)
        if scheme != SECOND_ORDER:
            return Step(paths.euler, axis, np.hstack([lengths, np.sqrt(variances / lengths)]))
        # Half-way through a step, a path is typically this far to either side of where it began.
        width = np.minimum(np.sqrt(0.5 * variances), 1.0) + 1e-12
        below, above = (self._leverage.accrued(times, spots * np.exp(s * width)) for s in (-1, 1))
        total = 0.5 * (below + above)
        # The log return is level + slope × Z + curve × Z² for a normal Z. `curve` is Milstein's
        # term, `slope` makes up the step's variance, and `level` keeps the spot a martingale.
        most = np.minimum(_MOST_CURVE * np.sqrt(total), _MOST_CURVE)
        curve = np.clip((above - below) / (8.0 * width), -most, most)
        slope = np.sqrt(total - 2.0 * curve**2)
        level = 0.5 * np.log1p(-2.0 * curve) - 0.5 * slope**2 / (1.0 - 2.0 * curve)
        rows = pack(paths.Quadratic(level, slope, curve, total / lengths))
        return Step(paths.quadratic, axis, rows.reshape(len(rows), -1))
