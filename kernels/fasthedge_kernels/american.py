"""The early-exercise premium of American puts under Black-Scholes, with a strike of 1.

The method is that of Andersen, Lake and Offengenden, "High-Performance American Option Pricing".
The exercise boundary B is iterated to a fixed point at a few Chebyshev nodes in √(time left), a
variable in which (ln B)² is nearly a polynomial. The premium is an integral along the boundary.

The paper has two fixed-point equations. The one from smooth pasting converges fast, but oscillates
where the drift outweighs the variance. The one from value matching is stable and slow. Any blend of
the two also holds, so the first gets less weight as drift over variance rises. Every inner loop
runs across options, so that it vectorises.
"""

import math
from typing import NamedTuple

import numpy as np

from fasthedge_kernels.constants import TINY
from fasthedge_kernels.elementary import exp, log, normal_cdf, normal_pdf, select
from fasthedge_kernels.jit import Floats, inline, kernel, routine

_BLOCK = 128  # options at a time, so that their arrays fit in the first-level cache


class Scheme(NamedTuple):
    """Quadrature rules over time: one for each boundary node, and a last one for the premium.

    Times are fractions of the expiry. The points of integral j are `starts[j]:starts[j + 1]`.

    Attributes:
        nodes: the time left at each node. The last is 1.
        waits, weights: each point's time from now, and its quadrature weight.
        interpolation: for each point, the weights of the nodes in the boundary at that time.
    """

    nodes: Floats
    starts: np.ndarray
    waits: Floats
    weights: Floats
    interpolation: Floats
    iterations: int


@inline
def _cash_and_asset(
    distance: float, wait: float, rate: float, dividend: float, width: float, blend: float
) -> tuple[float, float]:
    """The two sides of the boundary's equation, for a level that is tested after `wait`.

    Each has a discounted probability of ending above the level, from value matching, and `blend`
    times its derivative, from smooth pasting. `distance` is the log of the spot over the level.
    """
    per_deviation = 1.0 / (width * math.sqrt(wait))
    d2 = (distance + (rate - dividend - 0.5 * width**2) * wait) * per_deviation
    d1 = d2 + width * math.sqrt(wait)
    cash = (1.0 - blend) * normal_cdf(d2) + blend * per_deviation * normal_pdf(d2)
    asset = normal_cdf(d1) + blend * per_deviation * normal_pdf(d1)
    return exp(-rate * wait) * cash, exp(-dividend * wait) * asset


@routine
def _integrate(scheme: Scheme, which: int, terms: Floats, start: Floats, squares: Floats) -> Floats:
    """Interest on the strike and dividends on the asset, while the spot is above the boundary.

    `start` is the log spot and `squares` the squared log boundary, both from its level at expiry.
    """
    rate, dividend, width, blend, count = terms[0], terms[1], terms[2], terms[3], len(start)
    out = np.zeros((3, count))
    interest, dividends, square = out[0], out[1], out[2]
    for point in range(scheme.starts[which], scheme.starts[which + 1]):
        wait, weight = scheme.waits[point], scheme.weights[point]
        for i in range(count):
            square[i] = 0.0
        for node in range(len(squares)):
            share = scheme.interpolation[point, node]
            for i in range(count):
                square[i] += share * squares[node, i]
        for i in range(count):
            distance = start[i] + math.sqrt(abs(square[i]))
            cash, asset = _cash_and_asset(distance, wait, rate[i], dividend[i], width[i], blend[i])
            interest[i] += weight * rate[i] * cash
            dividends[i] += weight * dividend[i] * asset
    return out


@routine
def _boundary(scheme: Scheme, terms: Floats, top: Floats) -> Floats:
    """The squared log of the boundary over `exp(top)`, its level at expiry, at each node."""
    rate, dividend, width, count = terms[0], terms[1], terms[2], len(top)
    squares, level = np.empty((len(scheme.nodes), count)), np.empty(count)
    for node, left in enumerate(scheme.nodes):
        for i in range(count):
            squares[node, i] = _first_guess(left, rate[i], dividend[i], width[i], top[i]) ** 2
    for _ in range(scheme.iterations):
        for node, left in enumerate(scheme.nodes):
            for i in range(count):
                level[i] = -math.sqrt(squares[node, i])
            flows = _integrate(scheme, node, terms, level, squares)
            for i in range(count):
                distance = level[i] + top[i]
                cash, asset = _cash_and_asset(
                    distance, left, rate[i], dividend[i], width[i], terms[3, i]
                )
                ratio = (cash + flows[0, i] + TINY) / (abs(asset + flows[1, i]) + TINY)
                below = log(ratio) - top[i]
                squares[node, i] = select(below < 0.0, below * below, 0.0)
    return squares


@inline
def _first_guess(left: float, rate: float, dividend: float, width: float, top: float) -> float:
    """Bjerksund and Stensland's boundary, between its level at expiry and the perpetual put's."""
    drift = (rate - dividend) / width**2 - 0.5
    power = drift + math.sqrt(drift**2 + 2.0 * rate / width**2)
    room = abs(1.0 - power / (1.0 + power) * exp(-top)) + TINY
    return log(1.0 - room * (1.0 - exp(-2.0 * width * math.sqrt(left) / room)) + TINY)


@kernel
def put_premiums(
    scheme: Scheme, log_spot: Floats, rate: Floats, dividend: Floats, width: Floats
) -> Floats:
    """The American put's price less the European put's.

    Inputs are scaled to an expiry of 1: `rate` is r T, which must be positive, `dividend` is q T,
    and `width` is σ √T.
    """
    out = np.empty(len(log_spot))
    for first in range(0, len(out), _BLOCK):
        count = min(_BLOCK, len(out) - first)
        terms, top, start = np.empty((4, count)), np.empty(count), np.empty(count)
        for i in range(count):
            j = first + i
            terms[0, i], terms[1, i], terms[2, i] = rate[j], dividend[j], width[j]
            terms[3, i] = 1.0 / (1.0 + max(rate[j] - dividend[j], 0.0) / width[j] ** 2)
            top[i] = math.log(rate[j] / dividend[j]) if dividend[j] > rate[j] else 0.0
            start[i] = log_spot[j] - top[i]
        squares = _boundary(scheme, terms, top)
        terms[3] = 0.0  # no smooth-pasting term: the premium needs plain probabilities
        flows = _integrate(scheme, len(scheme.nodes), terms, start, squares)
        for i in range(count):
            j = first + i
            spot = exp(log_spot[j])
            cash, asset = _cash_and_asset(log_spot[j], 1.0, rate[j], dividend[j], width[j], 0.0)
            interest, dividends = -math.expm1(-rate[j]), -math.expm1(-dividend[j])
            at_once = max(interest + cash - spot * (dividends + asset), 0.0)
            held = max(interest - flows[0, i] - spot * (dividends - flows[1, i]), at_once)
            out[j] = at_once if start[i] < -math.sqrt(squares[-1, i]) else held
    return out
