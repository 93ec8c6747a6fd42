"""What the inversion knows of a model, and the integrand that both contours share.

With K(z) = ln E[exp(z X)] for X = ln(S / F), every result is

    1 / (2πi) ∫ exp(K(z) + (1 - z) k) R(z) m(z) dz

up a contour inside the strip where K is finite. R depends on the payoff and m on the Greek.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import typeof, types

from fasthedge_kernels.black import ASSET, CASH, DECAY, DELTA, GAMMA, HEDGE, VALUE, VANILLA, VEGA
from fasthedge_kernels.elementary import cselect, reciprocal, scaled
from fasthedge_kernels.jit import (
    Complexes,
    Floats,
    Integers,
    call,
    formula,
    inline,
    kernel,
    routine,
)
from fasthedge_kernels.loops import scratch

_REALS, _COMPLEXES = types.CPointer(types.float64), types.CPointer(types.complex128)

# (params, t, v, z, out, count): fills out[:count] with a function of z, for expiry t and state v.
of_z = formula(_REALS, types.float64, types.float64, _COMPLEXES, _COMPLEXES, types.int64)
# (params, t, out): sets out[0] and out[1] to the ends of the strip.
of_t = formula(_REALS, types.float64, _REALS)


class Transform(NamedTuple):
    """A model, as the addresses of its formulas. Zero picks the default in brackets."""

    params: Floats
    cumulant: int
    envelope: int  # a bound on Re K that falls along vertical lines [K itself]
    strip: int  # [params[0] and params[1]]
    decay: int  # ∂K/∂t [K / t, as for a Lévy process]
    vega: int  # ∂K/∂vol [the vol is raised by speeding up the model's clock]
    hedge: int  # the minimum-variance holding against exp(z X) [that of a Lévy process]
    bendable: bool  # whether K is analytic off the real axis, so that the contour may bend
    ringing: bool  # whether |φ| has repeated peaks, as it does for jumps of nearly one size
    gaussian: bool  # whether the model is Black-Scholes, which needs no integral


class Request(NamedTuple):
    """What to compute for each option."""

    payoff: int
    greeks: Integers
    tol: float
    relative: bool  # whether tol is relative to each result, however far in the wings


class Slice(NamedTuple):
    """A model at one expiry and state."""

    model: Transform
    t: float
    v: float
    variance: float  # the total variance of the lognormal with the same E[√S]
    # the ends of the strip
    lower: float
    upper: float


_NO_MODEL = Transform(np.zeros(0), 0, 0, 0, 0, 0, 0, False, False, False)
# (at, request, (k, side, out, errors)): fills the last two, for the strikes of one slice.
of_strikes = formula(
    typeof(Slice(_NO_MODEL, 0.0, 0.0, 0.0, 0.0, 0.0)),
    typeof(Request(0, np.zeros(0, np.int64), 0.0, False)),
    typeof((np.zeros(0), np.zeros(0), np.zeros((0, 0)), np.zeros(0))),
)


@routine
def apply(address: int, at: Slice, z: Complexes, out: Complexes) -> None:
    """Put the values of one of the model's formulas at the start of `out`."""
    call(address, (at.model.params, at.t, at.v, z, out, len(z)))


@routine
def cumulant(at: Slice, z: Complexes, out: Complexes) -> None:
    apply(at.model.cumulant, at, z, out)


@routine
def envelope(at: Slice, z: Complexes, out: Complexes) -> None:
    apply(at.model.envelope if at.model.envelope else at.model.cumulant, at, z, out)


@routine
def slice_at(model: Transform, t: float, v: float, greeks: Integers) -> Slice:
    if t == 0.0:
        return Slice(model, t, v, 0.0, -math.inf, math.inf)
    half, value, ends = scratch(1, np.complex128), scratch(1, np.complex128), scratch(2, np.float64)
    half[0], ends[0], ends[1] = 0.5, model.params[0], model.params[1]
    call(model.cumulant, (model.params, t, v, half, value, len(half)))
    if model.strip:
        call(model.strip, (model.params, t, ends))
    upper = ends[1]
    for greek in greeks:
        if greek == HEDGE and not model.hedge:
            upper = ends[1] - 1.0  # the default hedge ratio needs K(z + 1)
    return Slice(model, t, v, -8.0 * value[0].real, ends[0], upper)


@routine
def order(payoff: int, greek: int) -> int:
    """How many times a vanilla price is differentiated to give this result."""
    in_greek = 0 if greek == VALUE else 1 if greek == DELTA or greek == HEDGE else 2  # noqa: SIM109
    return in_greek + (payoff != VANILLA)


@routine
def highest_order(request: Request) -> int:
    highest = 0
    for greek in request.greeks:
        highest = max(highest, order(request.payoff, greek))
    return highest


@inline
def payoff_factor(payoff: int, z: complex) -> complex:
    """R(z)."""
    return reciprocal(cselect(payoff == CASH, z, cselect(payoff == ASSET, z - 1.0, z * (z - 1.0))))


@inline
def spot_multiplier(greek: int, z: complex) -> complex:
    """m(z) for VALUE, DELTA and GAMMA.

    As in Black's model, HEDGE gets DELTA's and the rest GAMMA's.
    """
    first = (greek == DELTA) | (greek == HEDGE)
    return cselect(greek == VALUE, 1.0 + 0.0j, cselect(first, z, z * (z - 1.0)))


@routine
def multipliers(at: Slice, greek: int, z: Complexes, cumulants: Complexes, out: Complexes) -> None:
    """Fill `out` with m(z), given K(z)."""
    model, count = at.model, len(z)
    own = model.hedge if greek == HEDGE else model.vega if greek == VEGA else 0
    if own:
        apply(own, at, z, out)
    elif greek <= GAMMA:
        for j in range(count):
            out[j] = spot_multiplier(greek, z[j])
    elif greek == HEDGE:
        # Cov(exp(z X), exp(X)) / Var(exp(X)) over an instant.
        shifted, above = np.empty(count + 1, np.complex128), np.empty(count + 1, np.complex128)
        shifted[count] = 2.0
        for j in range(count):
            shifted[j] = z[j] + 1.0
        cumulant(at, shifted, above)
        for j in range(count):
            out[j] = scaled(above[j] - cumulants[j], 1.0 / above[count].real)
    else:
        factor = 1.0 if greek == DECAY else 2.0 * at.t * math.sqrt(at.t / at.variance)
        if model.decay:
            apply(model.decay, at, z, out)
        for j in range(count):
            out[j] = scaled(out[j], factor) if model.decay else scaled(cumulants[j], factor / at.t)


@kernel
def cumulant_and_multipliers(
    model: Transform, greeks: Integers, z: Complexes, t: float, v: float
) -> Complexes:
    """K(z) in the first row, then m(z) for each of `greeks`."""
    at = slice_at(model, t, v, greeks)
    out = np.zeros((len(greeks) + 1, len(z)), np.complex128)
    if t > 0.0:
        cumulant(at, z, out[0])
    for r in range(len(greeks)):
        if greeks[r] <= GAMMA or at.variance > 0.0:
            multipliers(at, greeks[r], z, out[0], out[r + 1])
    return out


@kernel
def strip_ends(model: Transform, t: float) -> tuple[float, float]:
    """The range of real z for which E[exp(z X)] is finite at time t."""
    ends = model.params[:2].copy()
    if model.strip:
        call(model.strip, (model.params, t, ends))
    return ends[0], ends[1]
