"""Evidence that the market's forward is not the one that the quotes imply.

No model can correct a wrong forward. The fit would distort its tails to explain what is only a
difference in intrinsic value.
"""

import statistics
from typing import TypeAlias

import numpy as np

from fasthedge._checks import Array
from fasthedge.calibration.targets import Targets
from fasthedge.data.chain import Chain
from fasthedge.models.base import Model
from fasthedge.pricing.fourier import invert_grouped
from fasthedge.pricing.gradient import values_and_gradients
from fasthedge_kernels.black import DELTA, VALUE, VANILLA

_LEAST_SHIFT = 5e-4  # as a share of the forward. Smaller shifts come from rounding and timing
_SMALL_SHIFT = 0.05  # beyond this, a first-order shift of the prices is too inaccurate
_PAIRS = 7  # call-put pairs nearest the money, where the discount factor hardly matters
# a shift must be this many times the noise: the pairs' half spreads plus their scatter
_BEYOND_NOISE = 2.0
# An expiry is suspect if this many quotes, and this share of its quotes, break their bounds. Fewer
# may just be stale.
_FEWEST_BROKEN, _BROKEN_SHARE = 3, 0.2


Shifts: TypeAlias = dict[float, float]
"""By expiry, the relative difference of the quotes' implied forward from the market's."""


def distortion(chain: Chain, shifts: Shifts) -> str:
    """A warning's text about the largest shift, or "" if none is large enough to matter."""
    expiry, size = max(shifts.items(), key=lambda shift: abs(shift[1]), default=(0.0, 0.0))
    if abs(size) < _LEAST_SHIFT:
        return ""
    given = chain.market.forward(expiry)
    return (
        f"the fit is distorted, as the quotes of expiry {expiry:.4g} imply a forward near "
        f"{given * (1.0 + size):.6g}, {size:+.2%} from the market's {given:.6g}. "
        f"Check the spot, the rate and the dividends, or let calls and puts set the forward"
    )


def model_free_shifts(chain: Chain, targets: Targets) -> Shifts:
    """The shifts that put-call parity implies, or failing that, quotes below intrinsic value."""
    return _parity_shifts(chain, targets) or _bound_shifts(chain, targets)


def _bound_shifts(chain: Chain, targets: Targets) -> Shifts:
    """Shifts for the expiries in which many quotes were dropped for breaking arbitrage bounds."""
    shifts = {}
    if len(chain.dropped) >= _FEWEST_BROKEN:
        broken = chain.dropped[chain.dropped["reason"] == "breaks arbitrage bounds"]
        for _, quotes in broken[broken["expiry"].isin(targets.expiry)].groupby("expiry"):
            expiry = quotes["expiry"].iloc[0]
            forward, side = chain.market.forward(expiry), np.where(quotes["kind"] == "call", 1, -1)
            implied = quotes["strike"] + side * quotes["mid"] / chain.market.discount(expiry)
            fitted = np.count_nonzero(targets.expiry == expiry)
            if len(quotes) >= max(_FEWEST_BROKEN, _BROKEN_SHARE * fitted):
                shifts[expiry] = np.median(implied) / forward - 1.0
    return shifts


def _parity_shifts(chain: Chain, targets: Targets) -> Shifts:
    """Shifts from put-call parity, for the fitted expiries that have both at some strike.

    A shift that is within the quotes' noise is given as 0.
    """
    is_call = targets.chain_is_call
    first = np.flatnonzero(is_call[:-1] & ~is_call[1:])  # a chain has each put after its call
    if not first.size:
        return {}
    expiry, strike, bid, ask = targets.chain_numbers
    call = first[(expiry[first] == expiry[first + 1]) & (strike[first] == strike[first + 1])]
    call = call[np.isin(expiry[call], targets.expiry)]
    put, forward = call + 1, chain.market.forward(expiry[call])
    unit, distance = chain.market.discount(expiry[call]) * forward, strike[call] / forward - 1.0
    low, high = (bid[call] - ask[put]) / unit + distance, (ask[call] - bid[put]) / unit + distance
    middles, half_widths = 0.5 * (high + low), 0.5 * (high - low)
    shifts = {}
    for time in np.unique(expiry[call]).tolist():
        near = np.flatnonzero(expiry[call] == time)
        near = near[np.abs(distance[near]).argsort()[:_PAIRS]]
        mids = middles[near]
        size = statistics.median(mids.tolist())
        noise = statistics.median((half_widths[near] + np.abs(mids - size)).tolist())
        shifts[time] = size if abs(size) > _BEYOND_NOISE * noise else 0.0
    return shifts


class FreeForwards(Targets):
    """The same quotes, with each expiry's forward shifted to whatever fits the model best.

    Prices are shifted to first order, by their deltas, so the best shifts solve a linear problem.
    `shifts` holds those of the latest pricing.
    """

    def __init__(self, targets: Targets) -> None:
        vars(self).update(vars(targets))
        self.expiries, self._which = np.unique(self.expiry, return_inverse=True)
        self.shifts = np.zeros(len(self.expiries))

    def prices(self, model: Model, tol: float, *, relative: bool = False) -> Array:
        values, _, errors = self._shifted(model, tol, relative)
        return np.array([values, errors])

    def linearised(self, model: Model, tol: float) -> Array | None:
        """The values and their derivatives at the shifted forwards.

        From each derivative, the part that a change of forwards could absorb is removed. That is
        all that a descent needs (Kaufman, "A Variable Projection Method for Solving Separable
        Nonlinear Least Squares Problems").
        """
        values, deltas, errors = self._shifted(model, tol, False)
        if not (errors.max() <= 1.0 and np.abs(self.shifts).max() < _SMALL_SHIFT):
            return None
        options, growth = self.options_under(model), 1.0 + self.shifts[self._which]
        options[0] -= np.log(growth)
        found = values_and_gradients(model, options, tol)
        if found is None:
            return None
        slopes = found[1:] * growth
        undone = [self._best_shifts(slope, deltas)[self._which] * deltas for slope in slopes]
        return np.vstack((values, slopes - undone))

    def _shifted(self, model: Model, tol: float, relative: bool) -> tuple[Array, Array, Array]:
        """The values at the best forwards, their deltas, and their errors over the tolerance."""
        options = self.options_under(model)
        values, deltas, errors = invert_grouped(
            model, VANILLA, (VALUE, DELTA), options, tol, relative
        )
        # An in-the-money quote is the out-of-the-money option plus a forward, which adds ±1 of
        # delta.
        deltas += self.chain_is_call[self.rows] - 1.0 * (self.moneyness >= 1.0)
        self.shifts = self._best_shifts(self.values - values, deltas)
        return values + self.shifts[self._which] * deltas, deltas, errors

    def _best_shifts(self, changes: Array, deltas: Array) -> Array:
        """The least-squares shift of each forward that explains these `changes` in value."""
        weighted = deltas * self.weights**2
        gains = np.bincount(self._which, weighted * changes)
        sizes = np.bincount(self._which, weighted * deltas)
        return np.divide(gains, sizes, out=np.zeros_like(gains), where=sizes > 0.0)
