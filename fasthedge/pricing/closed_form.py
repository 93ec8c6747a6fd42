"""One continuous barrier under Black-Scholes with flat rates, by the method of images.

The prices are those of Reiner and Rubinstein, "Breaking Down the Barriers". With x = ln(S / H),
each is a sum of terms c exp(a x + b) N(p x + q), which are differentiated exactly and multiplied
in logarithms, so that a small volatility overflows nothing.
"""

import math

import numpy as np

from fasthedge._checks import Array, Values
from fasthedge.instruments.european import as_linear_piece
from fasthedge.instruments.terms import Terms
from fasthedge.market import short_rates
from fasthedge.pricing.valuation import Valuation
from fasthedge_kernels.black import DECAY, DELTA, GAMMA, HEDGE, VALUE, VEGA

_LEAST_VOL = 1e-6  # stands in for zero, where the formulas are 0 / 0
_LEAST_TIME = 1e-30
_VOL_BUMP = 1e-4  # relative


def greeks(terms: Terms, request: Valuation) -> Array:
    """The Greeks, without `terms.held`. Beyond the barrier they keep their limits at it."""
    assert request.dynamics.local_vol is not None
    vol = max(request.dynamics.local_vol.vols.item(), _LEAST_VOL)
    value, delta, second = _solution(terms, request, vol)
    gamma = second - delta
    found = {VALUE: value, DELTA: delta, HEDGE: delta, GAMMA: gamma, DECAY: 0.5 * vol**2 * gamma}
    if VEGA in request.greeks:
        up, down = (_solution(terms, request, vol * (1 + s * _VOL_BUMP))[0] for s in (1, -1))
        found[VEGA] = (up - down) / (2.0 * _VOL_BUMP * vol)
    return request.stack(*(found[greek] for greek in request.greeks))


def _solution(terms: Terms, request: Valuation, vol: float) -> list[Array]:
    """The value and its first two derivatives in x = ln(S / H)."""
    (trigger,), (payoff,) = terms.triggers, terms.payoffs
    side, level, rebate = trigger.side, trigger.level.given, trigger.cash.given
    rate, dividend = short_rates(request.market)
    left = np.maximum(terms.expiry - request.time, _LEAST_TIME)
    deviation, power = vol * np.sqrt(left), 1.0 - 2.0 * (rate - dividend) / vol**2
    x = side * np.minimum(side * np.log(request.spot / level), 0.0)
    parts: list[tuple[Values, ...]] = []

    def pay_inside(edge: Values, cash: Values, units: Values) -> None:
        """Add the terms for cash + units × S, paid if ln(S / H) ends on the live side of `edge`."""
        for amount, moment, paid in ((cash, 0.0, rate), (units * level, 1.0, dividend)):
            mean = (rate - dividend + (moment - 0.5) * vol**2) * left
            p, q = -side / deviation, -side * (mean - edge) / deviation
            parts.append((amount, moment, -paid * left, p, q))
            parts.append((-amount, power - moment, -paid * left, -p, q))

    for held, amount in payoff.legs:
        piece = as_linear_piece(held)
        assert piece is not None
        cash, units = amount * piece.cash, amount * piece.units
        if piece.strike is None or piece.side == side:
            pay_inside(0.0, cash, units)
            cash, units = -cash, -units
        if piece.strike is not None:
            pay_inside(side * np.minimum(side * np.log(piece.strike / level), 0.0), cash, units)
    # Negative rates can make the root imaginary; the two terms are then conjugates.
    root = np.emath.sqrt(0.25 * power**2 + 2.0 * rate / vol**2)
    for signed in (root, -root):
        parts.append(
            (rebate, 0.5 * power + signed, 0.0, side / deviation, side * signed * deviation)
        )
    found = [_term(x, *part) for part in parts if np.any(part[0])]
    return [np.real(sum(term[order] for term in found)) for order in range(3)]


def _term(x: Values, c: Values, a: Values, b: Values, p: Values, q: Values) -> tuple[Values, ...]:
    """c exp(a x + b) N(p x + q), and its first two derivatives in x."""
    from scipy.special import log_ndtr

    d, exponent = p * x + q, a * x + b
    value = c * np.exp(exponent + log_ndtr(d))
    density = c * p * np.exp(exponent - 0.5 * d * d) / math.sqrt(2.0 * math.pi)
    return value, a * value + density, a * a * value + (2.0 * a - p * d) * density
