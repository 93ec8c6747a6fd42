"""Hedges of a European target with options that expire sooner.

When those options expire, the target is worth a function V of the spot. For any κ,

    V(S) = V(κ) + V'(κ) (S - κ) + ∫₀^κ V''(K) (K - S)⁺ dK + ∫_κ^∞ V''(K) (S - K)⁺ dK,

and each hedge here is one way to make that finite.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fasthedge._checks import POSITIVE, Array, Range, count, number
from fasthedge.errors import InputError
from fasthedge.hedges._later_value import LaterValue, Shape
from fasthedge.hedges._shared import as_bounds, return_width, strip
from fasthedge.instruments.base import Claim, Portfolio
from fasthedge.instruments.european import Option
from fasthedge.market import Market
from fasthedge.models.base import Model

# Candidate bounds leave out these shares of the target's curvature risk.
_LEFT_OUT = np.geomspace(1e-7, 0.3, 24)
_MOST_HERMITE_NODES = 150  # beyond this, the weights underflow


class _Strips(NamedTuple):
    """Many candidate hedges at once, one to a row, in the arguments of `strip`."""

    level: Array
    slope: Array
    split: Array
    strikes: Array
    amounts: Array

    def first(self, later: LaterValue) -> Portfolio:
        level, slope, split, strikes, amounts = (column[0] for column in self)
        return later.settled + strip(later.expiry, split, level, slope, strikes, amounts)


def _risk_quantiles(later: LaterValue, shares: Array) -> Array:
    return np.interp(shares, np.cumsum(later.exposure()), later.profile[0])


def _candidate_bounds(later: LaterValue) -> tuple[Array, Array]:
    low, high = np.meshgrid(
        _risk_quantiles(later, _LEFT_OUT), _risk_quantiles(later, 1 - _LEFT_OUT)
    )
    return low.ravel(), np.maximum(high, 1.001 * low).ravel()


def gauss_legendre(
    target: Claim,
    model: Model,
    market: Market,
    *,
    expiry: float | None = None,
    options: int = 8,
    bounds: tuple[float, float] | None = None,
    split: float | None = None,
) -> Portfolio:
    """Puts and calls at Gauss-Legendre strikes, weighted by the target's gamma when they expire.

    Takahashi and Yamazaki, "Efficient Static Replication of European Options under Exponential
    Lévy Models", Eqs. 7 and 8. Under stochastic volatility the gamma is that of the local-vol
    projection (their "A New Scheme for Static Hedging...", Eq. 5).

    Args:
        expiry: of the options, in years; by default half the target's.
        options: how many. Half are puts below `split`, and the rest calls above it.
        bounds: the range of strikes. By default, the one that best fits the target's value.
        split: the strike of the forward. By default the forward price, unless the target's
            gamma lies mostly elsewhere.

    Returns:
        A bond, a forward and the options, all with the same expiry.
    """
    later, options = LaterValue(target, model, market, expiry), count("options", options, least=2)
    split = None if split is None else number("split", split, POSITIVE)
    if bounds is None:
        low, split, high = _best_legendre_range(later, options, split)
    else:
        low, high = as_bounds(bounds)
        if split is None:
            split = later.forward if low < later.forward < high else 0.5 * (low + high)
        if not low < split < high:
            raise InputError(
                f"split must lie between the bounds {low:g} and {high:g}, got {split!r}"
            )
    return _legendre(later, options, *np.array([[low], [split], [high]])).first(later)


def _legendre(
    shape: Callable[[Array], Shape], options: int, low: Array, split: Array, high: Array
) -> _Strips:
    strikes, weights = [], []
    for left, right, number_of in (
        (low, split, options // 2),
        (split, high, options - options // 2),
    ):
        nodes, unit_weights = np.polynomial.legendre.leggauss(number_of)
        half = 0.5 * (right - left)[:, None]
        strikes.append(left[:, None] + half * (nodes + 1.0))
        weights.append(half * unit_weights)
    spots = np.hstack([split[:, None], *strikes])
    value, delta, gamma = shape(spots)
    return _Strips(value[:, 0], delta[:, 0], split, spots[:, 1:], np.hstack(weights) * gamma[:, 1:])


def _best_legendre_range(
    later: LaterValue, options: int, split: float | None
) -> tuple[float, float, float]:
    low, high = _candidate_bounds(later)
    splits = [later.forward, *_risk_quantiles(later, np.array([0.3, 0.5, 0.7]))]
    found = []
    for middle in splits if split is None else [split]:
        ends = (
            np.minimum(low, 0.999 * middle),
            np.full(len(low), middle),
            np.maximum(high, 1.001 * middle),
        )
        scores = later.misfit(*_legendre(later.interpolated, options, *ends))
        # A split at the forward keeps every option out of the money, which is worth some error.
        score = scores.min() * (1.0 if middle == later.forward else 2.0)
        found.append((score, *(float(end[scores.argmin()]) for end in ends)))
    _, best_low, best_split, best_high = min(found)
    return best_low, best_split, best_high


def gauss_hermite(
    target: Claim, model: Model, market: Market, *, expiry: float | None = None, options: int = 8
) -> Portfolio:
    """Calls at Gauss-Hermite log strikes, weighted by the target's gamma when they expire.

    Carr and Wu, "Static Hedging of Standard Options". With τ from `expiry` to the target's,
    K_j = K exp(x_j σ √(2τ) - (r - q + σ²/2) τ), in the amounts V''(K_j) K_j σ √(2τ) exp(x_j²) w_j.
    A put also needs a bond and a forward. For a target that is not one option, the strikes are
    centred on its gamma, and the bond and the forward are fitted by least squares.

    Args:
        expiry: of the options, in years; by default half the target's.
        options: how many.
    """
    later, options = LaterValue(target, model, market, expiry), count("options", options)
    number("options", options, Range(1, _MOST_HERMITE_NODES))
    option, quantity = later.book[0]
    classic = len(later.book) == 1 and isinstance(option, Option)
    if classic:
        assert isinstance(option, Option)
        width = return_width(later.model, market, later.expiry, option.expiry)
        centre = (
            math.log(option.strike / market._growth(later.expiry, option.expiry)) - 0.5 * width**2
        )
    else:
        logs, exposure = np.log(later.profile[0]), later.exposure()
        centre = float(logs @ exposure)
        width = 0.8 * math.sqrt((logs - centre) ** 2 @ exposure)
    nodes, weights = np.polynomial.hermite.hermgauss(options)
    strikes = np.exp(centre + math.sqrt(2.0) * width * nodes)
    amounts = later(strikes).gamma * strikes * math.sqrt(2.0) * width * np.exp(nodes**2) * weights
    if classic:
        assert isinstance(option, Option)
        # Far below its strike the target is a straight line, which calls cannot supply.
        at_zero, further = (quantity * option.payoff(spot) for spot in (0.0, 0.5 * option.strike))
        discount = market._discount(later.expiry, option.expiry)
        growth = market._growth(later.expiry, option.expiry)
        level, slope = (
            discount * at_zero,
            discount * growth * (further - at_zero) / (0.5 * option.strike),
        )
    else:
        spots, chances, shape = later.profile
        left = shape.value - np.maximum(spots[:, None] - strikes, 0.0) @ amounts
        slope, level = np.polyfit(spots, left, 1, w=np.sqrt(chances)).tolist()
    split = float(strikes[0])
    return later.settled + strip(
        later.expiry, split, level + slope * split, slope, strikes, amounts
    )


def collocation(
    target: Claim,
    model: Model,
    market: Market,
    *,
    expiry: float | None = None,
    options: int = 8,
    bounds: tuple[float, float] | None = None,
) -> Portfolio:
    """Calls that match the target's value at evenly spaced spots when they expire.

    The "standard method" of Takahashi and Yamazaki's Lévy paper, section 4. `bounds` is cut into
    `options` equal parts, with a strike at the start of each. A bond and a forward match the
    value and the delta at the lower bound. For a convex target this always costs too much.

    Args:
        expiry: of the options, in years; by default half the target's.
        options: how many.
        bounds: by default, the range that best fits the target's value.
    """
    later, options = LaterValue(target, model, market, expiry), count("options", options)
    if bounds is None:
        low, high = _candidate_bounds(later)
        best = later.misfit(*_matched(later.interpolated, options, low, high)).argmin()
        bounds = low[best], high[best]
    ends = as_bounds(bounds)
    number("bounds[0]", ends[0], POSITIVE)
    return _matched(later, options, *np.array(ends)[:, None]).first(later)


def _matched(shape: Callable[[Array], Shape], options: int, low: Array, high: Array) -> _Strips:
    spots = np.linspace(low, high, options + 1, axis=1)
    value, delta, _ = shape(spots)
    amounts = np.diff(np.diff(value) / np.diff(spots), prepend=delta[:, :1])
    return _Strips(value[:, 0], delta[:, 0], low, spots[:, :-1], amounts)
