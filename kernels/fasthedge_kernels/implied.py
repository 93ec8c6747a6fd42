"""Implied total volatility, to the precision that the price allows.

It works on b(x, s), the out-of-the-money price over sqrt(F K), with x = -|ln(K / F)| and
s = σ sqrt(T). The cancellation-free forms of b follow Jäckel, "Let's Be Rational".
"""

import math

import numpy as np

from fasthedge_kernels.elementary import EPSILON, erfcx
from fasthedge_kernels.jit import Floats, kernel, routine


@routine
def _mills(h: float) -> float:
    """Φ(h) / φ(h)."""
    tail = math.sqrt(math.pi / 2) * erfcx(abs(h) * math.sqrt(0.5))
    return tail if h <= 0.0 else math.sqrt(2 * math.pi) * math.exp(0.5 * h * h) - tail


@routine
def _over_vega(x: float, s: float, complement: bool) -> float:
    """b, or its distance from the upper bound exp(x / 2), divided by ∂b/∂s."""
    h, t = x / s, 0.5 * s
    if complement:
        return _mills(-h - t) + _mills(h - t)
    if t > 0.5 or x < -2.0:
        return _mills(h + t) - _mills(h - t)
    # That difference cancels for small t, so sum its Taylor series. Y' = 1 + h Y gives each term.
    even = _mills(h)
    odd = (1.0 + h * even) * t
    total = odd
    for n in range(2, 28, 2):
        even = (h * t * odd + t * t * even) / n
        odd = (h * t * even + t * t * odd) / (n + 1)
        total += odd
    return 2.0 * total


@routine
def _solve(x: float, value: float, gap: float) -> float:
    # The smaller of the price and its gap to the upper bound carries the digits.
    complement = gap < value
    wanted = gap if complement else value
    turn = math.sqrt(-2.0 * x)
    if complement:
        s, low = max(turn, math.sqrt(-8.0 * math.log(wanted))), turn
    else:
        s, low = max(-x / math.sqrt(-2.0 * math.log(wanted)), 2.5 * wanted), 0.0
    high = math.inf
    for _ in range(100):
        ratio = _over_vega(x, s, complement)
        exponent = 0.5 * (x / s) ** 2 + 0.125 * s * s
        relative = ratio / (wanted * math.sqrt(2 * math.pi))
        size = (
            math.log(relative)
            if relative < math.inf
            else math.log(ratio) - math.log(wanted) - 0.5 * math.log(2 * math.pi)
        )
        miss = size - exponent
        slope = (-1.0 if complement else 1.0) / ratio
        step = -miss / slope
        low, high = (s, high) if step > 0.0 else (low, s)
        # Halley's correction, on the logarithm of the price.
        bend = (x / s) ** 2 / s - 0.25 * s - slope
        step /= max(1.0 + 0.5 * step * bend, 0.5)
        if abs(step) <= math.sqrt(EPSILON) * s:
            return s + step
        s = s + step if low < s + step < high else 0.5 * (low + min(high, 4.0 * s))
    return s


@kernel
def implied_widths(x: Floats, value: Floats, gap: Floats) -> Floats:
    """Solve b(x, s) = value for s, where gap = exp(x / 2) - value is positive."""
    out = np.zeros(len(x))
    for i in range(len(x)):
        if value[i] > 0.0:
            out[i] = _solve(x[i], value[i], gap[i])
    return out
