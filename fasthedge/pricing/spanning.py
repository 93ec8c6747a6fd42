"""Any European payoff as a bond, a forward, digitals and a strip of vanillas (Carr and Madan).

The kinks and jumps become calls and digitals. What is left is smooth: its straight-line
interpolant on a grid of strikes is a portfolio of vanillas, and the grid is refined with
Richardson's extrapolation until the value settles.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from fasthedge._checks import Array
from fasthedge.errors import InputError, warn
from fasthedge.instruments.base import Instrument
from fasthedge.instruments.european import European, Option, paid_by
from fasthedge.models.base import transform_of
from fasthedge.pricing.breaks import Breaks, find_breaks
from fasthedge.pricing.fourier import at_calendar_pace, invert_any, option_greeks, tolerance
from fasthedge.pricing.methods import richardson
from fasthedge.pricing.valuation import GREEK_NAMES, Valuation
from fasthedge_kernels.black import CASH, DELTA, GAMMA, HEDGE, VALUE, VANILLA
from fasthedge_kernels.constants import TINY

_FARTHEST = 200.0  # in log strike
_MOST_NODES = 2**15
_SPOTS_AT_ONCE = 400
# a change of slope this large, relative to the payoff, makes tiny option prices matter
_STEEP = 100.0
_SEARCHED = 25.0  # breaks are looked for within this log distance of the forward


def breaks_near(claim: European, spot: float) -> Breaks:
    """The payoff's breaks around a spot, remembered for as long as the claim lives."""
    octave = round(math.log2(spot))
    known = vars(claim).setdefault("_breaks", {})
    if octave not in known:
        centre, reach = 2.0**octave, math.exp(_SEARCHED)
        known[octave] = find_breaks(claim, centre / reach, centre, centre * reach)
    return known[octave]


def break_spots(held: Instrument, spot: float) -> list[float]:
    """Where a single contract's payoff has a kink or a jump, if it is a European or an option."""
    if isinstance(held, European):
        return breaks_near(held, spot).spots.tolist()
    return [held.strike] if isinstance(held, Option) else []


def european_greeks(claim: European, request: Valuation) -> Array:
    """The Greeks of a `European` under a model with a characteristic function."""
    breaks = breaks_near(claim, float(np.median(request.market.spot)))
    elapsed = request.dynamics.elapsed(request.time, claim.expiry)
    spread = np.broadcast_arrays(request.forward(claim.expiry), elapsed, request.variance)
    forwards, elapsed, variances = (array.ravel() for array in spread)
    smooth = np.empty((len(request.greeks), len(forwards)))
    for span, variance in set(zip(elapsed.tolist(), variances.tolist(), strict=True)):
        members = np.flatnonzero((elapsed == span) & (variances == variance))
        for batch in np.array_split(members, math.ceil(len(members) / _SPOTS_AT_ONCE)):
            strip = _Strip(claim, breaks, forwards[batch], span, variance, request)
            smooth[:, batch] = strip.greeks()
    total = at_calendar_pace(
        smooth.reshape(-1, *spread[0].shape) * request.discount(claim.expiry), request
    )
    ahead = (slice(None),) + (None,) * spread[0].ndim
    for payoff, amounts in ((CASH, breaks.jumps), (VANILLA, breaks.kinks)):
        if amounts.any():
            strikes = breaks.spots[amounts != 0.0][ahead]
            legs = option_greeks(payoff, strikes, 1.0, claim.expiry, request)
            total += (legs * amounts[amounts != 0.0][ahead]).sum(axis=1)
    return total


class _Strip:
    """The smooth part of a payoff, undiscounted, for several forwards at one expiry and state."""

    def __init__(
        self,
        claim: European,
        breaks: Breaks,
        forwards: Array,
        elapsed: float,
        variance: float,
        request: Valuation,
    ) -> None:
        self.claim = claim
        self.forwards = forwards[:, None]
        self.request = request
        self.tol = tolerance(request)
        self.elapsed, self.variance, self.wanted = elapsed, variance, request.greeks
        self.pay: Callable[[Array], Array] = lambda spots: breaks.remove(
            partial(paid_by, claim), spots
        )
        moment = transform_of(request.model).cumulant(0.5, elapsed, variance).real
        self.width = min(math.sqrt(max(-8.0 * moment, 1e-8)), 1.0)
        self.still = not moment < 0.0
        around = self.forwards * np.exp(self.width * np.array([-1.0, 0.0, 1.0]))
        # Errors count against the size of the payoff near the forward, or near its breaks.
        from_breaks = np.sum(np.abs(breaks.jumps) + np.abs(breaks.kinks) * breaks.spots)
        self.size = np.abs(paid_by(claim, around)).max(axis=1) + from_breaks + TINY

    def _options(self, k: Array, greeks: tuple[int, ...], steep: bool) -> Array:
        """The Greeks of out-of-the-money options at log strikes k.

        A `steep` payoff holds huge amounts of tiny options, so those are priced to relative
        accuracy.
        """
        model, state = self.request.model, (self.elapsed, self.variance)
        sides = np.where(k < 0.0, -1.0, 1.0)
        found = invert_any(model, VANILLA, greeks, (k, sides, *state), max(1e-2 * self.tol, 1e-14))
        tiny = np.abs(found[0]) < 1e-5 * np.minimum(1.0, np.exp(k))
        if steep and tiny.any():
            found[:, tiny] = invert_any(
                model, VANILLA, greeks, (k[tiny], sides[tiny], *state), 1e-9, True
            )
        return found[:-1]

    def _slopes(self, k: Array) -> Array:
        """The payoff's slope in K / F between strikes, shaped (forwards, len(k) - 1)."""
        return np.diff(self.pay(self.forwards * np.exp(k))) / np.diff(np.exp(k))

    def _reach(self, side: float) -> tuple[float, bool]:
        """The log strike where the strip can end on one side, and if the payoff is steep there."""
        ladder = side * np.unique(np.minimum(self.width * 1.4 ** np.arange(45.0), _FARTHEST))
        prices, steep = self._options(ladder, (VALUE,), False)[0], False
        rare = prices < 1e-3 * self.tol * np.minimum(1.0, np.exp(ladder))
        first = int(np.argmax(rare)) if rare.any() else len(ladder) - 2
        for last in range(max(min(first, len(ladder) - 2), 1), len(ladder) - 1):
            slopes = self._slopes(ladder[last - 1 : last + 2])
            weight = np.max(np.abs(np.diff(slopes)[:, 0]) / self.size)
            if not steep and weight * min(1.0, math.exp(ladder[last])) > _STEEP:
                prices, steep = self._options(ladder, (VALUE,), True)[0], True
            left_out = weight * prices[last]
            if left_out < 1e-2 * self.tol:
                return ladder[last], steep
        if left_out > 1.0:
            raise InputError(
                f"payoff must have a finite price, but {self.claim.payoff!r} grows faster than the "
                f"tail of {self.request.model!r} falls, towards "
                f"{'high' if side > 0 else 'low'} spots"
            )
        warn(f"the far tail of the payoff, which is left out, is worth about {left_out:.1g} of it")
        return ladder[-1], True

    def _interpolant(self, k: Array, options: Array) -> Array:
        """The Greeks of the payoff's linear interpolant through log strikes k, which include 0."""
        slopes = self._slopes(k)
        found = options[:, 1:-1] @ np.diff(slopes).T
        for r, greek in enumerate(self.wanted):
            if greek == VALUE:
                found[r] += self.pay(self.forwards[:, 0])
            elif greek in (DELTA, HEDGE):
                found[r] += slopes[:, np.searchsorted(k, 0.0) - 1]
        return found

    def greeks(self) -> Array:
        if self.still:
            return self._certain_greeks()
        (low, steep_low), (high, steep_high) = self._reach(-1.0), self._reach(1.0)
        ends = np.arcsinh(np.array([low, high]) / self.width)
        step = (ends[1] - ends[0]) / 64
        below, above = np.ceil(np.abs(ends) / step).astype(int)
        # Where the payoff's curvature jumps, sensitivities converge more slowly than the price.
        allowed = np.array(
            [self.tol if greek == VALUE else math.sqrt(self.tol) for greek in self.wanted]
        )
        while True:
            k = self.width * np.sinh(step * np.arange(-4 * below, 4 * above + 1) / 4)
            options = self._options(k, self.wanted, steep_low or steep_high)
            coarse, middle, fine = (self._interpolant(k[::n], options[:, ::n]) for n in (4, 2, 1))
            previous, found = richardson(coarse, middle), richardson(middle, fine)
            errors = (
                np.abs(found - previous) / np.maximum(self.size, np.abs(found)) / allowed[:, None]
            )
            if errors.max() <= 1.0:
                return found
            if len(k) > _MOST_NODES:
                worst = GREEK_NAMES[self.wanted[errors.max(axis=1).argmax()]]
                warn(
                    f"the {worst} of {self.claim!r} missed its tolerance by a factor of "
                    f"{errors.max():.3g}; the likely cause is an infinite slope or density"
                )
                return found
            step, below, above = step / 4, 4 * below, 4 * above

    def _certain_greeks(self) -> Array:
        """With no variance left, the Greeks are the payoff and its derivatives."""
        step = 1e-4
        down, value, up = self.pay(self.forwards * (1.0 + step * np.array([-1.0, 0.0, 1.0]))).T
        slope, curve = (up - down) / (2.0 * step), (up - 2.0 * value + down) / step**2
        found = {VALUE: value, DELTA: slope, HEDGE: slope, GAMMA: curve}
        return np.array([found.get(greek, 0.0 * value) for greek in self.wanted])
