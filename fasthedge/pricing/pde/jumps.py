"""The jump integral on a grid of log spots."""

import math

import numpy as np

from fasthedge._checks import Array
from fasthedge.models.generator import Jumps

# The expectation over a jump is smooth in the starting spot. So it is computed from only this many
# × √(nodes) starting spots, the sources, and a cubic spline fills in the rest. The spline's error
# then falls as fast as the grid's.
_SOURCES = 3.5
# Narrow jumps need more sources. The number rises as the jump's deviation, as a share of the middle
# half of the grid, falls from the first of these to the second.
_WIDE, _NARROW = 0.25, 0.06
_SMALL = 0.025  # jumps with a smaller deviation may be frequent, and often land in the same cell
_RARE = 1e-10
_SUBNORMAL = 1e-100  # smaller weights are set to zero, as subnormal products are slow


class JumpIntegral:
    """Takes V(y) to rate × E[exp(tilt J) (V(y + J) - V(y))], where V is linear between nodes.

    `flat_ends` says, for below and above the grid, whether values are flat there or linear.
    """

    def __init__(
        self, jumps: Jumps, y: Array, flat_ends: tuple[bool, bool], tilt: float = 0.0
    ) -> None:
        from scipy.interpolate import BSpline, make_interp_spline

        deviation = 2.0 * math.sqrt(abs(math.log(jumps.moment(1.0) / jumps.moment(0.5) ** 2)))
        share = deviation / (y[3 * len(y) // 4] - y[len(y) // 4])
        density = _SOURCES * _WIDE / min(max(share, _NARROW), _WIDE)
        count = min(round(density * math.sqrt(len(y))), len(y))
        sources = y[np.linspace(0, len(y) - 1, count).round().astype(int)]
        k, moment = y - sources[:, None], jumps.moment(tilt)
        sizes = np.exp(k)
        calls = jumps.above(tilt + 1.0, k) - sizes * jumps.above(tilt, k)
        if not flat_ends[0]:
            calls[:, 0] = jumps.moment(tilt + 1.0) - sizes[:, 0] * moment
        if not flat_ends[1]:
            calls[:, -1] = 0.0
        passed = -np.diff(calls) / np.diff(sizes)  # the expected share of each cell
        landings = -jumps.rate * np.diff(passed, prepend=moment, append=0.0)
        if deviation < _SMALL and not tilt:
            landings -= jumps.rate * _chord_errors(jumps, sizes, np.exp(y))
        spline = make_interp_spline(sources, landings)
        self.weights = np.where(np.abs(spline.c) < _SUBNORMAL, 0.0, spline.c)
        self.basis, self.leaving = BSpline.design_matrix(y, spline.t, spline.k), jumps.rate * moment

    def __call__(self, values: Array, transposed: bool = False) -> Array:
        """Apply it to values shaped (spots, variances), or its transpose to probabilities."""
        if transposed:
            return self.weights.T @ (self.basis.T @ values) - self.leaving * values
        return self.basis @ (self.weights @ values) - self.leaving * values


def _chord_errors(jumps: Jumps, sizes: Array, spots: Array) -> Array:
    """Weights that estimate, from V's curvature, the bias of interpolating V linearly in each cell.

    Without this correction each small jump would gain up to a cell's variance, which adds up when
    jumps are frequent. `sizes` holds each spot over each source spot.
    """
    from scipy.sparse import diags_array

    k, left, right = np.log(sizes), sizes[:, :-1], sizes[:, 1:]
    chance, first, second = (-np.diff(jumps.above(power, k)) for power in (0.0, 1.0, 2.0))
    gaps = np.diff(spots)
    # E[(S - left) (right - S)] in each cell, or zero where it would be only rounding error.
    bulges = np.where(chance > _RARE, (left + right) * first - second - left * right * chance, 0.0)
    bulges *= (spots[0] / sizes[:, :1]) ** 2
    by_node = 0.5 * (bulges[:, 1:] + bulges[:, :-1])
    by_node[:, [0, -1]] += 0.5 * bulges[:, [0, -1]]
    below, above = 1.0 / (np.array([gaps[:-1], gaps[1:]]) * (gaps[:-1] + gaps[1:]))
    shape = (len(spots) - 2, len(spots))
    return by_node @ diags_array([below, -below - above, above], offsets=[0, 1, 2], shape=shape)
