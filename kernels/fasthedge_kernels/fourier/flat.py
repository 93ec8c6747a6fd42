"""The trapezoid rule up a vertical line, with Black's model as a control variate.

Takahashi and Yamazaki, "Efficient Static Replication of European Options under Exponential Lévy
Models", Proposition 2. The control removes the poles at 0 and 1, so the line may lie anywhere in
the strip. Even nodes let all strikes share K(z) and be summed by Horner's rule.

The step comes from Chernoff's bound on the aliased tails, and the cut-off from the decay of |φ|.
Errors are measured against the smaller of the forward and the strike.
"""

import math
from typing import NamedTuple

import numpy as np

from fasthedge_kernels.black import DECAY, VEGA, black_rows, gamma_multiple
from fasthedge_kernels.elementary import EPSILON, cexp, exp, log, scaled, sincos_turns
from fasthedge_kernels.fourier.transform import (
    Request,
    Slice,
    cumulant,
    envelope,
    highest_order,
    multipliers,
    payoff_factor,
    spot_multiplier,
)
from fasthedge_kernels.jit import Complexes, Floats, routine

# Where moments are probed, as fractions of the useful part of the strip beyond 0 and beyond 1.
_FRACTIONS = np.array([0.0, 0.002, 0.008, 0.03, 0.08, 0.17, 0.3, 0.45, 0.62, 0.78, 0.9, 0.97])
_CUTOFF_PROBES = 16


class Moments(NamedTuple):
    """Real z in increasing order, and the larger of the model's and the control's K(z) there."""

    points: Floats
    cumulants: Floats


class Rule(NamedTuple):
    """Nodes at tilt + i (j + 1/2) step for j < nodes. Zero nodes means that no rule was found."""

    tilt: float
    step: float
    nodes: int


@routine
def probe_moments(at: Slice) -> Moments:
    # A Gaussian tail is best bounded near 7 / width; nothing much further out can help.
    useful = 10.0 / math.sqrt(at.variance)
    half = len(_FRACTIONS)
    z = np.empty(2 * half, np.complex128)
    for j in range(half):
        z[half - 1 - j] = -min(-at.lower, useful) * _FRACTIONS[j]
        z[half + j] = 1.0 + min(at.upper - 1.0, useful) * _FRACTIONS[j]
    values = cumulant(at, z)
    points, cumulants = np.empty(2 * half), np.empty(2 * half)
    for j in range(2 * half):
        p, value = z[j].real, values[j].real
        control = 0.5 * at.variance * p * (p - 1.0)
        points[j] = p
        cumulants[j] = (
            0.0 if control == 0.0 else max(value, control) if value < math.inf else math.inf
        )
    return Moments(points, cumulants)


@routine
def _depth(request: Request) -> float:
    """The log of the reduction that each source of error must reach."""
    return 2.0 + 1.5 * highest_order(request) - math.log(request.tol)


@routine
def live_range(moments: Moments, request: Request) -> tuple[float, float]:
    """The log strikes outside which an option's time value is far below the tolerance."""
    depth = _depth(request) + 5.0
    low, high = -math.inf, math.inf
    for j, p in enumerate(moments.points):
        if p > 1.0:
            high = min(high, (moments.cumulants[j] + depth) / (p - 1.0))
        elif p < 0.0:
            low = max(low, (moments.cumulants[j] + depth) / p)
    return low, high


@routine
def _strike_growth(p: float, low: float, high: float) -> float:
    """The log of the largest exp((1 - p) k) / min(1, exp(k)) among the strikes."""
    return max(max(low, 0.0) - p * low, max(high, 0.0) - p * high)


@routine
def _tilt_and_period(
    at: Slice, moments: Moments, request: Request, low: float, high: float
) -> tuple[float, float]:
    """The line with the shortest alias-free period, among those that rounding allows."""
    points, depth = moments.points, _depth(request)
    half = len(points) // 2
    sizes = np.empty(len(points))
    for j, p in enumerate(points):
        sizes[j] = moments.cumulants[j] + _strike_growth(p, low, high)
    # Every model has the lines between 0 and 1. The one that suits the farthest strikes is the
    # last resort, so it may use up all the room for rounding.
    room = math.log(request.tol / EPSILON) - 3.0
    middle = max(high, 2.0) / (max(high, 2.0) + max(-low, 2.0))
    best_tilt, best_rate = 0.5, 0.0
    for candidate in range(-1, len(points)):
        tilt, size, largest = middle, _strike_growth(middle, low, high), room
        if candidate >= 0:
            tilt, size, largest = points[candidate], sizes[candidate], min(room, 3.0)
        if size <= largest:
            left, right = 0.0, 0.0
            for j in range(half):
                left = max(left, (tilt - points[j]) / max(sizes[j] + depth, 1.0))
                right = max(right, (points[half + j] - tilt) / max(sizes[half + j] + depth, 1.0))
            if min(left, right) > best_rate:
                best_tilt, best_rate = tilt, min(left, right)
    return best_tilt, 1.0 / best_rate


@routine
def plan_rule(
    at: Slice, moments: Moments, request: Request, low: float, high: float, most: int
) -> Rule:
    """A rule of at most `most` nodes that meets the tolerance for log strikes in [low, high]."""
    tilt, period = _tilt_and_period(at, moments, request, low, high)
    step, width = 2 * math.pi / period, math.sqrt(at.variance)
    first, last = 3.0 / width, most * step
    if not last > first:
        return Rule(tilt, step, 0)
    z = np.empty(_CUTOFF_PROBES, np.complex128)
    spacing = math.log(last / first) / (_CUTOFF_PROBES - 1)
    for j in range(_CUTOFF_PROBES):
        z[j] = complex(tilt, first * exp(spacing * j))
    sizes = envelope(at, z)
    power = highest_order(request) - 1
    unit = min(width, 1.0) if power > 0 else 1.0
    base = _strike_growth(tilt, low, high) + 2.0 - math.log(request.tol)
    excess = np.empty(_CUTOFF_PROBES)
    for j in range(_CUTOFF_PROBES):
        u = z[j].imag
        control = 0.5 * at.variance * (tilt * (tilt - 1.0) - u * u)
        excess[j] = base + max(sizes[j].real, control) + power * log(u * unit)
    j = _CUTOFF_PROBES
    while j > 0 and excess[j - 1] <= 0.0:
        j -= 1
    if j == _CUTOFF_PROBES:
        return Rule(tilt, step, 0)
    cutoff = z[j].imag
    if j > 0 and excess[j - 1] < math.inf:
        # Interpolating in u² is exact for Gaussian decay, and cautious for anything slower.
        share = excess[j - 1] / (excess[j - 1] - excess[j])
        cutoff = math.sqrt((1.0 - share) * z[j - 1].imag ** 2 + share * cutoff**2)
    return Rule(tilt, step, 4 * (int(cutoff / (4.0 * step)) + 1))


@routine
def _horner(terms: Complexes, cosine: Floats, sine: Floats) -> Floats:
    """Σ terms[j] w ** j for each w = cosine + i sine, as real and imaginary rows."""
    sums = np.zeros((2, len(cosine)))
    real, imaginary = sums[0], sums[1]
    for j in range(len(terms) - 4, -1, -4):
        a, b, c, d = terms[j + 3], terms[j + 2], terms[j + 1], terms[j]
        for i in range(len(cosine)):
            w = complex(cosine[i], sine[i])
            total = (((complex(real[i], imaginary[i]) * w + a) * w + b) * w + c) * w + d
            real[i], imaginary[i] = total.real, total.imag
    return sums


@routine
def integrate_flat(at: Slice, request: Request, rule: Rule, k: Floats, side: Floats) -> Floats:
    """The rows asked for, shaped (rows, strikes)."""
    z = np.empty(rule.nodes, np.complex128)
    for j in range(rule.nodes):
        z[j] = complex(rule.tilt, (j + 0.5) * rule.step)
    cumulants = cumulant(at, z)
    model, control, terms = np.empty_like(z), np.empty_like(z), np.empty_like(z)
    for j in range(rule.nodes):
        weight = scaled(payoff_factor(request.payoff, z[j]), rule.step / math.pi)
        model[j] = weight * cexp(cumulants[j])
        control[j] = weight * cexp(scaled(z[j] * (z[j] - 1.0), 0.5 * at.variance))
    work = np.empty((4, len(k)))
    cosine, sine, lead_real, lead_imaginary = work[0], work[1], work[2], work[3]
    for i in range(len(k)):
        s, c = sincos_turns(k[i] * rule.step * (-0.25 / math.pi))
        cosine[i], sine[i] = (c - s) * (c + s), 2.0 * s * c
        # A digital put is a constant minus the call, so its correction changes sign.
        size = exp((1.0 - rule.tilt) * k[i]) * (side[i] if request.payoff else 1.0)
        lead_real[i], lead_imaginary[i] = size * c, size * s
    out = black_rows(request.payoff, request.rows, k, side, at.variance, at.t)
    for r, row in enumerate(request.rows):
        factors = multipliers(at, row, z, cumulants)
        multiple = gamma_multiple(row, at.variance, at.t) if DECAY <= row <= VEGA else 1.0
        for j in range(rule.nodes):
            terms[j] = model[j] * factors[j] - scaled(
                control[j] * spot_multiplier(row, z[j]), multiple
            )
        sums = _horner(terms, cosine, sine)
        for i in range(len(k)):
            out[r, i] += lead_real[i] * sums[0, i] - lead_imaginary[i] * sums[1, i]
    return out
