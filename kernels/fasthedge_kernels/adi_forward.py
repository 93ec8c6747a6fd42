"""One step of the probabilities on a grid of spots and variances, forward in time.

It is the transpose of the step in `adi.py`, as in Wyns and in 't Hout, "An Adjoint Method for the
Exact Calibration of Stochastic Local Volatility Models". It therefore needs no boundary condition
at a variance of zero, and keeps the total probability and the forward exactly.

Let A be a step's generator, S its two implicit solves and B its corrector. The backward step adds
(S + S B S) A u to values u. So this one adds Aᵀ m to probabilities p, where m = (Sᵀ + Sᵀ Bᵀ Sᵀ) p
is the distribution half-way through the step. The lowest and highest spots are absorbing.
"""

from typing import NamedTuple

import numpy as np

from fasthedge_kernels.adi import THETA, Operator, Weights, solve_variances, weights_of
from fasthedge_kernels.jit import Floats, kernel, routine

_NEGLIGIBLE = 1e-100  # added to probabilities, as arithmetic on subnormal numbers is slow
_ONE = np.uint64(1)  # Numba does not test unsigned indices for being negative, so loops vectorise


class Step(NamedTuple):
    span: float  # the step's length, on the model's clock
    implicit: float  # as in `adi.Move`
    vols: Floats  # the leverage at each spot
    drifts: Floats  # how far the log spot drifts across the grid, at each spot


@routine
def _transposed(stencil: Floats) -> Floats:
    out = np.zeros(stencil.shape)
    for j in range(stencil.shape[1]):
        out[1, j] = stencil[1, j]
        if j:
            out[0, j], out[2, j - 1] = stencil[2, j - 1], stencil[0, j]
    return out


@routine
def _add_transpose(op: Operator, step: Step, p: Floats, weights: Weights, out: Floats) -> None:
    """Add the transposed generator of p to `out`."""
    plain, cross, vols = weights.spot * step.span, weights.cross, step.vols
    spots, lines = np.uint64(p.shape[0]), np.uint64(p.shape[1])
    along, mixed, last = _transposed(op.along), _transposed(op.mixed), lines - _ONE
    own, sheared, spread = np.empty(p.shape[1]), np.empty(p.shape[1]), np.empty(p.shape[1])
    for i in range(spots):
        for j in range(_ONE, last):
            down, here, up = p[i, j - _ONE], p[i, j], p[i, j + _ONE]
            own[j] = along[0, j] * down + along[1, j] * here + along[2, j] * up
            sheared[j] = mixed[0, j] * down + mixed[1, j] * here + mixed[2, j] * up
        own[0] = along[1, 0] * p[i, 0] + along[2, 0] * p[i, 1]
        own[last] = along[1, last] * p[i, last] + along[0, last] * p[i, last - _ONE]
        sheared[0], sheared[last] = mixed[2, 0] * p[i, 1], mixed[0, last] * p[i, last - _ONE]
        for j in range(lines):
            out[i, j] += weights.variance * own[j]
            spread[j] = op.variances[j] * p[i, j]
        if i == 0 or i + _ONE == spots:
            continue
        for side in range(np.uint64(3)):
            curve = plain * vols[i] * vols[i] * op.curve[side, i]
            slope, target = cross * vols[i] * op.slope[side, i], i + side - _ONE
            drift = weights.spot * step.drifts[i] * op.slope[side, i]
            for j in range(lines):
                out[target, j] += curve * spread[j] + slope * sheared[j] + drift * p[i, j]


@routine
def _solve(op: Operator, step: Step, p: Floats, ratios: Floats) -> None:
    """Sᵀ in place: Thomas's algorithm along the variance, and then along the spot."""
    solve_variances(_transposed(op.along), step.implicit, 0, len(p) - 1, p)
    spots, lines = np.uint64(p.shape[0]), np.uint64(p.shape[1])
    carried, ratio = np.zeros(p.shape[1]), np.zeros(p.shape[1])
    below, below_drift = 0.0, 0.0
    for i in range(spots):
        ahead = min(i + _ONE, spots - _ONE)
        own, drift = THETA * step.span * step.vols[i] ** 2, THETA * step.drifts[i]
        staying, staying_drift = own * op.curve[1, i], drift * op.slope[1, i]
        above = THETA * step.span * step.vols[ahead] ** 2 * op.curve[0, ahead]
        above_drift = THETA * step.drifts[ahead] * op.slope[0, ahead]
        for j in range(lines):
            v = op.variances[j]
            inflow = v * below + below_drift
            inverse = 1.0 / (1.0 - (v * staying + staying_drift) - inflow * ratio[j])
            ratios[i, j] = ratio[j] = (v * above + above_drift) * inverse
            p[i, j] = carried[j] = (p[i, j] + _NEGLIGIBLE + inflow * carried[j]) * inverse
        below, below_drift = own * op.curve[2, i], drift * op.slope[2, i]
    for back in range(_ONE, spots):
        at = spots - _ONE - back
        for j in range(lines):
            p[at, j] = carried[j] = p[at, j] + ratios[at, j] * carried[j]


@kernel
def half_way(op: Operator, step: Step, p: Floats, work: Floats) -> None:
    """Leave in work[0] the probabilities m half-way through a step from p.

    `work` is shaped (3, spots, variances).
    """
    middle, correction, ratios = work[0], work[1], work[2]
    for i in range(p.shape[0]):
        for j in range(p.shape[1]):
            middle[i, j], correction[i, j] = p[i, j], 0.0
    _solve(op, step, middle, ratios)
    _add_transpose(op, step, middle, weights_of(1, step.span, step.implicit), correction)
    _solve(op, step, correction, ratios)
    for i in range(p.shape[0]):
        for j in range(p.shape[1]):
            middle[i, j] += correction[i, j]


@kernel
def step_forward(op: Operator, step: Step, middle: Floats, p: Floats) -> None:
    """Finish in place the step that `half_way` began."""
    _add_transpose(op, step, middle, weights_of(0, step.span, step.implicit), p)
