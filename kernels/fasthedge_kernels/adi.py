"""One time step of a diffusion in the spot and the variance.

The scheme is the modified Craig-Sneyd one of in 't Hout and Foulon, "ADI Finite Difference Schemes
for Option Pricing in the Heston Model with Correlation", written for the change in the values.
Values are shaped (spots, variances), and a stencil holds the weights of the node before, the node
itself and the node after.

The scheme is stable in a norm that depends on the length of its implicit step along the variance.
If a short step falls between long ones, errors beside a barrier grow many times over. So a short
step may use its neighbours' length, `implicit`, in that solve. The corrector makes up for the
difference, to second order.
"""

from typing import NamedTuple

import numpy as np

from fasthedge_kernels.elementary import fused
from fasthedge_kernels.jit import Floats, inline, kernel, routine

THETA = 1.0 / 3.0  # the least θ that is stable at any correlation, and the most accurate
_ONE = np.uint64(1)  # Numba does not test unsigned indices for being negative, so loops vectorise


class Operator(NamedTuple):
    """The stencils of the generator that do not change with time."""

    slope: Floats  # (3, spots): S ∂/∂S
    curve: Floats  # (3, spots): S² ∂²/∂S² / 2
    variances: Floats
    along: Floats  # (3, variances): the variance's own drift and diffusion
    mixed: Floats  # (3, variances): applied to the slope, it gives the cross term


class Move(NamedTuple):
    """What differs from step to step."""

    span: float  # the step's length, on the model's clock
    implicit: float  # the length used in the implicit solve along the variance; at least `span`
    shift: float  # the log spot's drift across the grid in the step, at y = 0
    zoom: float  # the extra drift for each unit of y, when the grid widens or narrows
    low: int  # the first and last node that are solved for
    high: int


class Weights(NamedTuple):
    """The multiple of each part of the generator that one stage of the scheme adds."""

    spot: float  # as a share of the step
    variance: float  # this and `cross` are lengths of time
    cross: float


@inline
def weights_of(corrector: int, span: float, implicit: float) -> Weights:
    """The weights of the predictor stage (0) or of the corrector stage (1)."""
    if corrector:
        return Weights(0.5 - THETA, 0.5 * span - THETA * implicit, 0.5 * span)
    return Weights(1.0, span, span)


@routine
def _add_generator(
    op: Operator,
    move: Move,
    y: Floats,
    vols: Floats,
    u: Floats,
    weights: Weights,
    out: Floats,
) -> None:
    """Add one step's generator of u to `out`."""
    lines, plain = np.uint64(u.shape[1]), weights.variance
    slope, along, mixed, last = np.empty(u.shape[1]), op.along, op.mixed, lines - _ONE
    for i in range(np.uint64(move.low + 1), np.uint64(move.high)):
        s0, s1, s2 = op.slope[0, i], op.slope[1, i], op.slope[2, i]
        c0, c1, c2 = op.curve[0, i], op.curve[1, i], op.curve[2, i]
        diffusion, cross = weights.spot * move.span * vols[i] * vols[i], weights.cross * vols[i]
        drift = weights.spot * (move.shift + move.zoom * y[i])
        for j in range(lines):
            below, here, above = u[i - _ONE, j], u[i, j], u[i + _ONE, j]
            slope[j] = s0 * below + s1 * here + s2 * above
            curve = c0 * below + c1 * here + c2 * above
            out[i, j] += diffusion * op.variances[j] * curve + drift * slope[j]
        for j in range(_ONE, last):
            down, up = j - _ONE, j + _ONE
            own = along[0, j] * u[i, down] + along[1, j] * u[i, j] + along[2, j] * u[i, up]
            both = mixed[0, j] * slope[down] + mixed[1, j] * slope[j] + mixed[2, j] * slope[up]
            out[i, j] += plain * own + cross * both
        out[i, 0] += plain * along[2, 0] * (u[i, 1] - u[i, 0])
        out[i, last] += plain * along[0, last] * (u[i, last - _ONE] - u[i, last])


@routine
def _solve_spots(
    op: Operator, move: Move, y: Floats, vols: Floats, given: Floats, out: Floats, up: Floats
) -> None:
    """Thomas's tridiagonal algorithm along the spot, for all variances at once."""
    low, high, lines = np.uint64(move.low), np.uint64(move.high), np.uint64(given.shape[1])
    # The previous row is kept in `carried`: reading it from `out` would stop the loops vectorising.
    span, carried, ratio = THETA * move.span, given[low].copy(), np.zeros(given.shape[1])
    for i in range(low + _ONE, high):
        weight, shift = span * vols[i] * vols[i], THETA * (move.shift + move.zoom * y[i])
        s0, s1, s2 = shift * op.slope[0, i], shift * op.slope[1, i], shift * op.slope[2, i]
        c0, c1, c2 = weight * op.curve[0, i], weight * op.curve[1, i], weight * op.curve[2, i]
        for j in range(lines):
            v = op.variances[j]
            below = v * c0 + s0
            inverse = 1.0 / (1.0 - (v * c1 + s1) - below * ratio[j])
            up[i, j] = ratio[j] = (v * c2 + s2) * inverse
            out[i, j] = carried[j] = (given[i, j] + below * carried[j]) * inverse
    for j in range(lines):
        out[low, j] = given[low, j]
        out[high, j] = carried[j] = given[high, j]
    for back in range(_ONE, high - low):
        for j in range(lines):
            out[high - back, j] = carried[j] = out[high - back, j] + up[high - back, j] * carried[j]


@routine
def solve_variances(along: Floats, step: float, low: int, high: int, out: Floats) -> None:
    """Thomas's algorithm along the variance, in place, at the spots from `low` to `high`."""
    lines, span = np.uint64(out.shape[1]), THETA * step
    factors, above = np.empty((3, out.shape[1])), 0.0
    for j in range(lines):
        below = span * along[0, j]
        inverse = 1.0 / (1.0 - span * along[1, j] - below * above)
        above = span * along[2, j] * inverse
        factors[0, j], factors[1, j], factors[2, j] = below * inverse, inverse, above
    # Each recurrence waits on its own last result, so four spots are run side by side. The last
    # group may repeat a spot, which writes the same values twice.
    for first in range(low, high + 1, 4):
        a, b = np.uint64(first), np.uint64(min(first + 1, high))
        c, d = np.uint64(min(first + 2, high)), np.uint64(min(first + 3, high))
        p = q = r = s = 0.0
        for j in range(lines):
            below, own = factors[0, j], factors[1, j]
            p, q = fused(below, p, own * out[a, j]), fused(below, q, own * out[b, j])
            r, s = fused(below, r, own * out[c, j]), fused(below, s, own * out[d, j])
            out[a, j], out[b, j], out[c, j], out[d, j] = p, q, r, s
        for back in range(_ONE, lines):
            line = lines - _ONE - back
            above = factors[2, line]
            p, q = fused(above, p, out[a, line]), fused(above, q, out[b, line])
            r, s = fused(above, r, out[c, line]), fused(above, s, out[d, line])
            out[a, line], out[b, line], out[c, line], out[d, line] = p, q, r, s


@routine
def _step_line(op: Operator, move: Move, y: Floats, vols: Floats, u: Floats, work: Floats) -> None:
    """`step_back` without a variance, where one factorisation serves both solves."""
    low, high = np.uint64(move.low), np.uint64(move.high)
    given, change, ratios = work[0], work[1], work[2]
    lower, inverses = np.empty(len(u)), np.empty(len(u))
    change[low], change[high], ratios[low] = given[low], given[high], 0.0
    for i in range(low + _ONE, high):
        weight, shift = move.span * vols[i] ** 2 * op.variances[0], move.shift + move.zoom * y[i]
        below = weight * op.curve[0, i] + shift * op.slope[0, i]
        above = weight * op.curve[2, i] + shift * op.slope[2, i]
        given[i] += below * (u[i - _ONE] - u[i]) + above * (u[i + _ONE] - u[i])
        inverses[i] = 1.0 / (1.0 + THETA * (below + above) - THETA * below * ratios[i - _ONE])
        lower[i], ratios[i] = THETA * below * inverses[i], THETA * above * inverses[i]
    for corrector in range(2):
        for i in range(low + _ONE, high):
            if corrector:  # the first solve made θ L change equal to change - given
                given[i] += (0.5 / THETA - 1.0) * (change[i] - given[i])
            change[i] = fused(lower[i], change[i - _ONE], inverses[i] * given[i])
        for back in range(_ONE, high - low):
            change[high - back] += ratios[high - back] * change[high - back + _ONE]


@inline
def _set_end(op: Operator, move: Move, new: Floats, old: Floats, given: Floats) -> None:
    """Fill `given` at a boundary spot so that the solve along the variance yields `new`."""
    span, last = THETA * move.implicit, len(new) - 1
    for j in range(last + 1):
        before, after = max(j - 1, 0), min(j + 1, last)
        along = op.along[0, j] * (new[before] - old[before]) + op.along[1, j] * (new[j] - old[j])
        given[j] = new[j] - old[j] - span * (along + op.along[2, j] * (new[after] - old[after]))


@kernel
def step_back(
    op: Operator, move: Move, y: Floats, vols: Floats, ends: Floats, values: Floats, work: Floats
) -> None:
    """Take `values` one step back in time, in place.

    `vols` is the leverage at each node y, and `ends` the new values at the two ends, shaped
    (2, variances). `work` is shaped (3, spots, variances). On entry work[0] holds any explicit
    change to add, such as that from jumps, and on return it is zero.
    """
    given, change, scratch = work[0], work[1], work[2]
    _set_end(op, move, ends[0], values[move.low], given[move.low])
    _set_end(op, move, ends[1], values[move.high], given[move.high])
    if values.shape[1] == 1:
        _step_line(op, move, y, vols, values.ravel(), work.reshape(3, len(values)))
    else:
        for corrector in range(2):
            weights = weights_of(corrector, move.span, move.implicit)
            _add_generator(op, move, y, vols, change if corrector else values, weights, given)
            _solve_spots(op, move, y, vols, given, change, scratch)
            solve_variances(op.along, move.implicit, move.low, move.high, change)
    for i in range(np.uint64(move.low), np.uint64(move.high + 1)):
        for j in range(np.uint64(values.shape[1])):
            values[i, j] += change[i, j]
            given[i, j] = 0.0
