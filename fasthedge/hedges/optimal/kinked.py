"""Least squares with costs that are linear between kinks, as the spreads of one deal in a book are.

Each leg pays to be closed, in proportion to its size. It also pays to be opened, but only as far as
it differs from the amount at which the book would have no order in that option. The solver is the
feature-sign search of Lee, Battle, Raina and Ng ("Efficient Sparse Coding Algorithms"), with that
second kink and with bounds. SciPy has none that lands exactly on the kinks.
"""

from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array

_SETTLED = 1e-9  # of the largest slope: a smaller one is rounding
_MOST_STEPS = 30  # for each unknown


class KinkedProblem(NamedTuple):
    """Minimises ½ wᵀ gram w − cross · w + closing · |w| + opening · |w − no_order|.

    `gram` is positive definite, and each w lies between its `low` and its `high`.
    """

    gram: Array
    cross: Array
    closing: Array
    opening: Array
    no_order: Array
    low: Array
    high: Array

    def value(self, amounts: Array) -> float:
        """Of the objective."""
        return float(amounts @ (0.5 * self.gram @ amounts - self.cross)) + self.costs(amounts)

    def costs(self, amounts: Array) -> float:
        """The two linear terms."""
        return float(
            self.closing @ np.abs(amounts) + self.opening @ np.abs(amounts - self.no_order)
        )

    def fixing(self, places: Array | int, amounts: Array | float) -> "KinkedProblem":
        """The same problem, with some of the unknowns given."""
        low, high = self.low.copy(), self.high.copy()
        low[places] = high[places] = amounts
        return self._replace(low=low, high=high)

    def solve(self, start: Array) -> Array:
        """Take Newton's step in the unknowns that are off their kinks, as far as the next kink."""
        amounts = np.clip(start, self.low, self.high)
        kinks = np.array([self.low, 0.0 * amounts, self.no_order, self.high])
        units, stationary = np.sqrt(self.gram.diagonal()), False
        least = _SETTLED * np.max((np.abs(self.cross) + self.closing + self.opening) / units)
        for _ in range(_MOST_STEPS * len(amounts)):
            up, down = (self._slopes(amounts, side) for side in (1.0, -1.0))
            moving, slopes = np.all(amounts != kinks, axis=0), up
            if stationary or not moving.any():
                # Free the unknown that gains most by leaving its kink.
                gains = np.array([-up * (amounts < self.high), down * (amounts > self.low)])
                gains = gains * ~moving / units
                side, place = np.unravel_index(np.argmax(gains), gains.shape)
                if gains[side, place] <= least:
                    break
                moving[place], slopes[place] = True, (up, down)[side][place]
            step = np.zeros(len(amounts))
            step[moving] = -np.linalg.solve(self.gram[np.ix_(moving, moving)], slopes[moving])
            with np.errstate(divide="ignore", invalid="ignore"):
                shares = (kinks - amounts) / step
            shares[~(shares > 0.0)] = np.inf
            kink, place = np.unravel_index(np.argmin(shares), shares.shape)
            stationary = bool(shares[kink, place] > 1.0)
            amounts = np.clip(amounts + min(shares[kink, place], 1.0) * step, self.low, self.high)
            if not stationary:
                amounts[place] = kinks[kink, place]
        return amounts

    def _slopes(self, amounts: Array, side: float) -> Array:
        """The objective's derivatives, just above the amounts for a side of 1 or below for -1."""
        held, ordered = (
            np.where(each == 0.0, side, np.sign(each))
            for each in (amounts, amounts - self.no_order)
        )
        return self.gram @ amounts - self.cross + self.closing * held + self.opening * ordered
