"""Implied total volatility s = σ sqrt(T), to the precision that the price allows.

It works on the out-of-the-money price as a share of its upper bound,

    c = Φ(h + t) - exp(-x) Φ(h - t),  with x = -|ln(K / F)|, h = x / s and t = s / 2,

and takes Halley's steps on the logarithm of c or of 1 - c, whichever is smaller and so has more
significant digits. The cancellation-free forms of c follow Jäckel, "Let's Be Rational".
"""

import math

import numpy as np

from fasthedge_kernels.elementary import erfcx, exp, fused, log, select
from fasthedge_kernels.jit import Floats, inline, kernel, routine

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
# Halley's method cubes the error, so after a step this small relative to s, only rounding is left.
_SETTLED = 2e-7
_USUAL_STEPS, _MOST_STEPS = 3, 100
_TINY = 1e-305  # a smaller c would overflow its reciprocal, or lose digits
_WINITZKI = 0.147


@inline
def _first_guess(x: float, share: float, rest: float) -> float:
    """Within 40% of s, given c and 1 - c.

    It is the lower bound L3 of Choi, Huh and Su, "Tighter 'Uniform Bounds for Black-Scholes Implied
    Volatility' and the Applications to Root-Finding", which solves Φ(h + t) = p.
    """
    ratio = exp(x)
    near, far = share * ratio, select(x > -1e-8, -x, 1.0 - ratio)
    total = 2.0 * near + far
    below, above = share / total * (near + 1.0), rest * ((near + far) / total)  # p and 1 - p
    excess = share * (2.0 * near / total) + (share - rest) * (far / total)  # 2 p - 1
    # Φ is inverted to 0.2% by Winitzki, "A Handy Approximation for the Error Function and Its
    # Inverse". Near p = 1/2 that formula loses its digits, and Φ's tangent is used instead.
    depth = -log(4.0 * below * above)
    middle = 2.0 / (math.pi * _WINITZKI) - 0.5 * depth
    size = math.sqrt(2.0 * (math.sqrt(middle * middle + depth / _WINITZKI) - middle))
    size = select(abs(excess) < 0.01, 0.5 * _ROOT_TWO_PI * abs(excess), size)
    wide = size + math.sqrt(size * size - 2.0 * x)
    return select(excess < 0.0, -2.0 * x / wide, wide)


@inline
def _mills(h: float) -> float:
    """The Mills ratio Y(h) = Φ(h) / φ(h), for h ≤ 0. For h > 0 it returns Y(-h)."""
    return 0.5 * _ROOT_TWO_PI * erfcx(abs(h) * math.sqrt(0.5))


@inline
def _over_vega(x: float, s: float, complement: bool) -> float:
    """c / vega = Y(h + t) - Y(h - t), or else (1 - c) / vega. Here vega = ∂c/∂s = φ(h + t)."""
    h, t = x / s, 0.5 * s
    # The difference cancels for small t, so sum its Taylor series. Y' = 1 + h Y gives each term.
    narrow = (t <= 0.5) & (x >= -2.0) & (not complement)
    lower = _mills(select(narrow, h, h - t))
    even, odd = lower, (1.0 + h * lower) * t
    series, weight = odd, 1.0
    for n in range(2, 22, 2):
        even = fused(h * t, odd, (n - 1) * (t * t) * even)
        odd = fused(h * t, even, n * (t * t) * odd)
        weight /= n * (n + 1)
        series += weight * odd
    upper = _mills(h + t)
    reflected = _ROOT_TWO_PI * exp(0.5 * (h + t) * (h + t)) - upper
    upper = select((h + t > 0.0) == complement, upper, reflected)
    return select(narrow, 2.0 * series, upper + select(complement, lower, -lower))


@inline
def _halley(x: float, s: float, complement: bool, over_vega: float, size: float) -> float:
    """The step in s, given `size`, the logarithm of `over_vega` / (sqrt(2π) × the wanted price)."""
    h, t = x / s, 0.5 * s
    miss = size - 0.5 * (h + t) * (h + t)
    newton = select(complement, miss, -miss) * over_vega
    damping = 1.0 + 0.5 * ((h + t) * (h - t) * (newton / s) + miss)
    return newton / select(damping > 0.5, damping, 0.5)


@routine
def _solve(x: float, value: float, gap: float) -> float:
    """Halley's method within a bracket. It handles prices as small as the last subnormal number."""
    if not (value > 0.0 and gap > 0.0):
        return math.inf if value > 0.0 else 0.0
    complement, bound = gap < value, value + gap
    wanted = min(value, gap) / bound
    s, low, high = _first_guess(x, max(value / bound, _TINY), gap / bound), 0.0, math.inf
    for _ in range(_MOST_STEPS):
        over_vega = _over_vega(x, s, complement)
        if wanted > _TINY:
            size = math.log(over_vega / (wanted * _ROOT_TWO_PI))
        else:
            size = math.log(over_vega / _ROOT_TWO_PI) + math.log(bound) - math.log(min(value, gap))
        step = _halley(x, s, complement, over_vega, size)
        if abs(step) <= _SETTLED * s:
            return s + step
        low, high = (s, high) if step > 0.0 else (low, s)
        s = s + step if low < s + step < high else 0.5 * (low + min(high, 4.0 * s))
    return s


@kernel
def implied_width(x: float, value: float, gap: float) -> float:
    """The s for a price `value` above its lower bound and `gap` below its upper, in any unit."""
    return _solve(x, value, gap)


@kernel
def implied_widths(x: Floats, value: Floats, gap: Floats) -> Floats:
    """`implied_width` for arrays: three vectorised steps, then the scalar solver where needed."""
    widths, work = np.empty(len(x)), np.empty((4, len(x)))
    wanted, over_vega, sizes, steps = work[0], work[1], work[2], work[3]
    for i in range(len(x)):
        share, rest = value[i] / (value[i] + gap[i]), gap[i] / (value[i] + gap[i])
        widths[i], wanted[i] = _first_guess(x[i], share, rest), select(rest < share, rest, share)
    # Separate short loops let the processor overlap the long chains of operations in each.
    for _ in range(_USUAL_STEPS):
        for i in range(len(x)):
            over_vega[i] = _over_vega(x[i], widths[i], gap[i] < value[i])
        for i in range(len(x)):
            sizes[i] = log(over_vega[i] / (wanted[i] * _ROOT_TWO_PI))
        for i in range(len(x)):
            steps[i] = _halley(x[i], widths[i], gap[i] < value[i], over_vega[i], sizes[i])
            widths[i] += steps[i]
    for i in range(len(x)):
        if not (abs(steps[i]) < _SETTLED * widths[i] and wanted[i] > _TINY):
            widths[i] = _solve(x[i], value[i], gap[i])
    return widths
