"""One vanilla's price, with none of the bookkeeping that many options need."""

import math

import numpy as np

from fasthedge_kernels.black import VALUE, VANILLA
from fasthedge_kernels.elementary import EPSILON, cexp, clamp, reciprocal, scaled
from fasthedge_kernels.fourier.flat import Rule, live_range, plan_rule, probe_moments
from fasthedge_kernels.fourier.transform import Request, Slice, Transform, cumulant, slice_at
from fasthedge_kernels.jit import Floats, call, kernel, routine
from fasthedge_kernels.loops import interleave, scratch

NOT_FLAT = -1.0
"""In place of a price that needs the bent contour."""

# With more nodes, returning to Python and calling again for the bent contour is faster.
_MOST_NODES = 512


@routine
def _black(k: float, side: float, variance: float) -> float:
    width = math.sqrt(variance)
    d1, scale = 0.5 * width - k / width, -side * math.sqrt(0.5)
    return 0.5 * side * (math.erfc(scale * d1) - math.exp(k) * math.erfc(scale * (d1 - width)))


@routine
def _excess_over_black(at: Slice, rule: Rule, k: float) -> float:
    z, terms = scratch(_MOST_NODES, np.complex128), scratch(_MOST_NODES, np.complex128)
    for j in range(rule.nodes):
        z[j] = complex(rule.tilt, (j + 0.5) * rule.step)
    cumulant(at, z[: rule.nodes], terms)
    for j in range(rule.nodes):
        terms[j] = cexp(terms[j] + scaled(1.0 - z[j], k))
        interleave()
    for j in range(rule.nodes):
        source = z[j] * (z[j] - 1.0)
        control = cexp(scaled(source, 0.5 * at.variance) + scaled(1.0 - z[j], k))
        terms[j] = (terms[j] - control) * reciprocal(source)
        interleave()
    total = 0.0
    for j in range(rule.nodes):
        total += terms[j].real
    return total * rule.step / math.pi


@routine
def _along_bent(bent: int, at: Slice, request: Request, k: float, side: float) -> float:
    strikes, sides, errors = scratch(1, np.float64), scratch(1, np.float64), scratch(1, np.float64)
    strikes[0], sides[0], errors[0], found = k, side, math.inf, np.empty((1, 1))
    call(bent, (at, request, (strikes, sides, found, errors)))
    return found[0, 0] if errors[0] <= 1.0 else math.nan


@kernel
def invert_one(
    params: Floats,
    cumulant: int,
    envelope: int,
    strip: int,
    gaussian: bool,
    k: float,
    side: float,
    t: float,
    v: float,
    tol: float,
    bent: int,
) -> float:
    """What `invert` gives for one vanilla, or NaN if the case needs that more general kernel.

    `bent` is the address of `bent_greeks`. If it is zero, the flat contour is used, or else the
    result is `NOT_FLAT`. The model is passed field by field, because Numba takes a microsecond to
    recognise a named tuple.
    """
    greeks = scratch(1, np.int64)
    greeks[0] = VALUE
    model = Transform(params, cumulant, envelope, strip, 0, 0, 0, True, False, gaussian)
    at, request = slice_at(model, t, v, greeks), Request(VANILLA, greeks, tol, False)
    if not at.variance > EPSILON:
        return math.nan
    value, strike = _black(k, side, at.variance), math.exp(k)
    least = max(side * (1.0 - strike), 0.0)
    if bent:
        value = _along_bent(bent, at, request, k, side)
    elif not gaussian:
        moments = probe_moments(at)
        floor, ceiling = live_range(moments, request)
        if not floor < k < ceiling:
            return least
        rule = plan_rule(at, moments, request, k, k, _MOST_NODES)
        if not 0 < rule.nodes <= _MOST_NODES:
            return NOT_FLAT
        value += _excess_over_black(at, rule, k)
    bounded = clamp(value, least, strike if side < 0.0 else 1.0)
    return bounded if abs(bounded - value) <= tol * max(strike, 1.0) else math.nan
