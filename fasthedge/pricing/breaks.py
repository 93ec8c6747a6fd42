"""Finds the kinks and jumps of a payoff that is known only as a function."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array
from fasthedge.instruments.european import European, paid_by
from fasthedge_kernels.axis import sinh_grid

# A window is smooth if the eighth difference over its nine points is no more than rounding error.
_POINTS = np.linspace(-0.75, 0.75, 9)
_EIGHTH = np.array([1.0, -8.0, 28.0, -56.0, 70.0, -56.0, 28.0, -8.0, 1.0]) / 256.0
_ROUNDING = 2e-14
_FIRST_WINDOWS, _MOST_WINDOWS = 4096, 6000
_AROUND_A_HINT = np.outer([-1.0, 1.0], 1e-6 * 2.0 ** np.arange(12))
# relative to the spot. A window that is still not smooth at this width holds a break
_NARROWEST = 1e-7


class Breaks(NamedTuple):
    """Where a payoff is not smooth, and by how much its value and its slope change there."""

    spots: Array
    jumps: Array
    kinks: Array

    def remove(self, pay: Callable[[Array], Array], spots: Array) -> Array:
        """The payoff less a digital call and a call at each break, which leaves it smooth."""
        for place in self.spots[self.jumps != 0.0]:
            # The payoff exactly at a jump could be either side's value, so read it just above.
            spots = np.where(np.abs(spots - place) < 2e-11 * place, place * (1 + 4e-11), spots)
        passed = np.searchsorted(self.spots, spots)
        levels = np.append(0.0, np.cumsum(self.jumps - self.kinks * self.spots))
        return pay(spots) - levels[passed] - np.append(0.0, np.cumsum(self.kinks))[passed] * spots


def find_breaks(claim: European, low: float, centre: float, high: float) -> Breaks:
    """The breaks between spots `low` and `high`. The search is finest around `centre`."""
    left, right = _rough_ranges(claim, low, centre, high)
    if not left.size:
        return Breaks(left, left, left)
    # Extrapolate the payoff linearly from each side, and bisect for where it switches from one line
    # to the other.
    step = 10.0 * _NARROWEST * left
    at_left, at_right = paid_by(claim, left), paid_by(claim, right)
    slope_left = (at_left - paid_by(claim, left - step)) / (left - (left - step))
    slope_right = (paid_by(claim, right + step) - at_right) / ((right + step) - right)

    def lines(spots: Array) -> tuple[Array, Array]:
        return at_left + slope_left * (spots - left), at_right + slope_right * (spots - right)

    below, above = left, right
    for _ in range(36):
        middle = 0.5 * (below + above)
        miss_left, miss_right = np.abs(np.array(lines(middle)) - paid_by(claim, middle))
        follows_left = miss_left < miss_right
        below, above = np.where(follows_left, middle, below), np.where(follows_left, above, middle)
    # Round, so that a break at 100 comes out as exactly 100.
    spots = np.array([float(f"{spot:.12g}") for spot in above])
    from_left, from_right = lines(spots)
    jumps, kinks = from_right - from_left, slope_right - slope_left
    size = np.abs(at_left) + np.abs(at_right) + spots * (np.abs(slope_left) + np.abs(slope_right))
    jumps[np.abs(jumps) < 1e-10 * size] = 0.0
    kinks[np.abs(kinks) * spots < 1e-8 * size] = 0.0
    return Breaks(spots, jumps, kinks)


def _rough_ranges(claim: European, low: float, centre: float, high: float) -> tuple[Array, Array]:
    """Narrow ranges that each hold a break, found by halving every window that is not smooth."""
    logs = sinh_grid(np.log(low), np.log(high), np.log(centre), 0.3, _FIRST_WINDOWS + 1)
    edges = np.exp(logs)
    hints = np.outer([b for b in claim.breaks if low < b < high], 1.0 + _AROUND_A_HINT)
    edges = np.union1d(edges, hints)
    middles, widths = 0.5 * (edges[1:] + edges[:-1]), np.diff(edges)
    # Rounding error follows the size of the terms inside the payoff, which may cancel at any one
    # spot, so gauge it at several.
    noise = _ROUNDING * np.abs(paid_by(claim, middles[:, None] * [0.6, 0.9, 1.1, 1.5])).max(axis=1)
    found = [np.empty((2, 0))]
    while middles.size:
        if middles.size > _MOST_WINDOWS:
            # The payoff has endless steps or waves. Keep the windows nearest the centre; the
            # spanning strip's convergence check reports any error from the rest.
            nearest = np.argsort(np.abs(np.log(middles / centre)))[:_MOST_WINDOWS]
            middles, widths, noise = middles[nearest], widths[nearest], noise[nearest]
        values = paid_by(claim, middles[:, None] + widths[:, None] * _POINTS)
        sizes = np.abs(values).max(axis=1)
        slopes = np.median(np.abs(np.diff(values)), axis=1) / (widths * (_POINTS[1] - _POINTS[0]))
        rough = np.abs(values @ _EIGHTH) > noise + _ROUNDING * (sizes + slopes * middles) + 1e-200
        narrow = widths < _NARROWEST * middles
        found.append(middles[rough & narrow] + np.outer([-0.75, 0.75], widths[rough & narrow]))
        middles, widths, noise = (
            np.repeat(a[rough & ~narrow], 2) for a in (middles, widths, noise)
        )
        middles = middles + 0.25 * widths * np.resize([-1.0, 1.0], len(middles))
        widths = 0.5 * widths
    left, right = np.sort(np.hstack(found), axis=1)
    apart = left[1:] > right[:-1] * (1.0 + 20.0 * _NARROWEST)
    return left[np.append(True, apart)[: len(left)]], right[np.append(apart, True)[: len(left)]]
