"""The trapezoid rule up a vertical line, with Black's model as a control variate.

Takahashi and Yamazaki, "Efficient Static Replication of European Options under Exponential Lévy
Models", Proposition 2. The control removes the poles at 0 and 1, so the line may lie anywhere in
the strip. The nodes are evenly spaced, so all strikes share K(z) and Horner's rule sums the terms.

The step comes from Chernoff's bound on the aliased tails, and the cut-off from the decay of |φ|.
Errors are measured against the smaller of the forward and the strike.
"""

import math
from typing import NamedTuple

import numpy as np

from fasthedge_kernels.black import DECAY, VANILLA, VEGA, black_greeks, gamma_multiple
from fasthedge_kernels.elementary import (
    EPSILON,
    cexp,
    exp,
    fused,
    log,
    scaled,
    select,
    sincos_turns,
)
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
from fasthedge_kernels.jit import Complexes, Floats, inline, routine
from fasthedge_kernels.loops import LANES, interleave, scratch

# Where moments are probed, as fractions of the useful part of the strip beyond 0 and beyond 1.
_FRACTIONS = np.array([0.0, 0.002, 0.008, 0.03, 0.08, 0.17, 0.3, 0.45, 0.62, 0.78, 0.9, 0.97])
_MOMENT_PROBES, _CUTOFF_PROBES = 2 * len(_FRACTIONS), 16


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
    # Chernoff's bound on a Gaussian tail is best near z = 7 / deviation, so probe no further than
    # 10.
    useful = 10.0 / math.sqrt(at.variance)
    half = len(_FRACTIONS)
    z, values = scratch(_MOMENT_PROBES, np.complex128), scratch(_MOMENT_PROBES, np.complex128)
    for j in range(half):
        z[half - 1 - j] = -min(-at.lower, useful) * _FRACTIONS[j]
        z[half + j] = 1.0 + min(at.upper - 1.0, useful) * _FRACTIONS[j]
    cumulant(at, z, values)
    points, cumulants = np.empty(_MOMENT_PROBES), np.empty(_MOMENT_PROBES)
    for j in range(len(z)):
        p, value = z[j].real, values[j].real
        control = 0.5 * at.variance * p * (p - 1.0)
        points[j] = p
        cumulants[j] = (
            0.0 if control == 0.0 else max(value, control) if value < math.inf else math.inf
        )
    return Moments(points, cumulants)


@routine
def _depth(request: Request) -> float:
    """-ln of the error allowed from each source, with a margin that grows for derivatives."""
    return 2.0 + 1.5 * highest_order(request) - math.log(request.tol)


@routine
def live_range(moments: Moments, request: Request) -> tuple[float, float]:
    """The log strikes outside which an option's time value is far below the tolerance."""
    depth = _depth(request) + 5.0
    low, high = -math.inf, math.inf
    for j in range(len(moments.points)):
        p = moments.points[j]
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
    moments: Moments, request: Request, low: float, high: float
) -> tuple[float, float]:
    """Choose Re z for the line, and the period in log strike beyond which aliasing is negligible.

    A shorter period allows a longer step, so this takes the line with the shortest, among those on
    which the integrand is small enough for rounding not to matter.
    """
    points, depth = moments.points, _depth(request)
    half = len(points) // 2
    sizes, rates = scratch(_MOMENT_PROBES, np.float64), scratch(_MOMENT_PROBES, np.float64)
    for j in range(len(points)):
        sizes[j] = moments.cumulants[j] + _strike_growth(points[j], low, high)
        rates[j] = 1.0 / max(sizes[j] + depth, 1.0)
    # Lines between 0 and 1 exist in every model. The one that suits the farthest strikes is the
    # fallback, so it is allowed more rounding error than the other candidates.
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
                left = max(left, (tilt - points[j]) * rates[j])
                right = max(right, (points[half + j] - tilt) * rates[half + j])
            if min(left, right) > best_rate:
                best_tilt, best_rate = tilt, min(left, right)
    return best_tilt, 1.0 / best_rate


@routine
def plan_rule(
    at: Slice, moments: Moments, request: Request, low: float, high: float, most: int
) -> Rule:
    """A rule of at most `most` nodes that meets the tolerance for log strikes in [low, high]."""
    tilt, period = _tilt_and_period(moments, request, low, high)
    step, width = 2 * math.pi / period, math.sqrt(at.variance)
    first, last = 3.0 / width, most * step
    if not last > first:
        return Rule(tilt, step, 0)
    z, sizes = scratch(_CUTOFF_PROBES, np.complex128), scratch(_CUTOFF_PROBES, np.complex128)
    spacing = math.log(last / first) / (_CUTOFF_PROBES - 1)
    for j in range(_CUTOFF_PROBES):
        z[j] = complex(tilt, first * exp(spacing * j))
    envelope(at, z, sizes)
    power = highest_order(request) - 1
    unit = min(width, 1.0) if power > 0 else 1.0
    base = _strike_growth(tilt, low, high) + 2.0 - math.log(request.tol)
    excess = scratch(_CUTOFF_PROBES, np.float64)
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
        share, before = excess[j - 1] / (excess[j - 1] - excess[j]), z[j - 1].imag
        cutoff = math.sqrt((1.0 - share) * before * before + share * cutoff * cutoff)
    return Rule(tilt, step, LANES * (int(cutoff / (LANES * step)) + 1))


@inline
def _times_plus(a: complex, w: complex, b: complex) -> complex:
    """a w + b, in four fused operations. Left to itself the compiler takes six."""
    return complex(
        fused(a.real, w.real, fused(-a.imag, w.imag, b.real)),
        fused(a.real, w.imag, fused(a.imag, w.real, b.imag)),
    )


@routine
def _horner(
    terms: Complexes, cosine: Floats, sine: Floats, real: Floats, imaginary: Floats
) -> None:
    """Set the real and imaginary parts of Σ terms[j] w ** j, for each w = cosine + i sine."""
    for i in range(len(cosine)):
        real[i] = imaginary[i] = 0.0
    for j in range(len(terms) - 4, -1, -4):
        a, b, c, d = terms[j + 3], terms[j + 2], terms[j + 1], terms[j]
        for i in range(len(cosine)):
            w, total = complex(cosine[i], sine[i]), complex(real[i], imaginary[i])
            total = _times_plus(_times_plus(total, w, a), w, b)
            total = _times_plus(_times_plus(total, w, c), w, d)
            real[i], imaginary[i] = total.real, total.imag


@routine
def integrate_flat(at: Slice, request: Request, rule: Rule, k: Floats, side: Floats) -> Floats:
    """The Greeks asked for, shaped (greeks, strikes)."""
    # Keep these as separate arrays: as rows of one array, the loop over the nodes does not
    # vectorise.
    z, cumulants = np.empty(rule.nodes, np.complex128), np.empty(rule.nodes, np.complex128)
    model, control = np.empty(rule.nodes, np.complex128), np.empty(rule.nodes, np.complex128)
    terms, strikes = np.empty(rule.nodes, np.complex128), np.empty((6, len(k)))
    cosine, sine, real, imaginary = strikes[0], strikes[1], strikes[2], strikes[3]
    lead_real, lead_imaginary = strikes[4], strikes[5]
    for j in range(rule.nodes):
        z[j] = complex(rule.tilt, (j + 0.5) * rule.step)
    cumulant(at, z, cumulants)
    for j in range(rule.nodes):
        weight = scaled(payoff_factor(request.payoff, z[j]), rule.step / math.pi)
        model[j] = weight * cexp(cumulants[j])
        control[j] = weight * cexp(scaled(z[j] * (z[j] - 1.0), 0.5 * at.variance))
        interleave()
    for i in range(len(k)):
        s, c = sincos_turns(k[i] * rule.step * (-0.25 / math.pi))
        cosine[i], sine[i] = (c - s) * (c + s), 2.0 * s * c
        lead_real[i], lead_imaginary[i] = c, s
    for i in range(len(k)):
        # A digital put is a constant minus the call, so its correction changes sign.
        size = exp((1.0 - rule.tilt) * k[i]) * select(request.payoff == VANILLA, 1.0, side[i])
        lead_real[i] *= size
        lead_imaginary[i] *= size
    out = black_greeks(request.payoff, request.greeks, k, side, at.variance, at.t)
    for r in range(len(request.greeks)):
        greek = request.greeks[r]
        multipliers(at, greek, z, cumulants, terms)
        multiple = gamma_multiple(greek, at.variance, at.t) if DECAY <= greek <= VEGA else 1.0
        for j in range(rule.nodes):
            black = scaled(control[j] * spot_multiplier(greek, z[j]), multiple)
            terms[j] = model[j] * terms[j] - black
        _horner(terms, cosine, sine, real, imaginary)
        for i in range(len(k)):
            out[r, i] += lead_real[i] * real[i] - lead_imaginary[i] * imaginary[i]
    return out
