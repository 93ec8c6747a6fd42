"""Dupire's equation ∂c/∂t = σ² x² / 2 ∂²c/∂x² over a period in which σ depends only on x = K / F.

The log variance is a spline. The calls c are stepped forward together with their derivatives by
the spline's coefficients. A step solves (1 - half L) w = c. As L is proportional to the variance,
the derivative by a coefficient whose basis function is B solves (1 - half L) dw = dc + B (w - c).
"""

from typing import NamedTuple

import numpy as np

from fasthedge_kernels.crank_nicolson import substitute_back
from fasthedge_kernels.elementary import fused
from fasthedge_kernels.jit import Floats, Integers, kernel, routine


class Stencils(NamedTuple):
    """A sparse matrix: row i has the weight `weights[i, j]` in the column `columns[i, j]`."""

    columns: Integers
    weights: Floats


class Period(NamedTuple):
    """The grid from one expiry to the next, and the calls at its start. The ends do not move."""

    nodes: Floats
    calls: Floats
    half: Floats  # half of each step's length; the whole length for an implicit step
    # this many first steps are fully implicit and end at w (Rannacher's start); the rest at 2 w - c
    implicit: int
    basis: Stencils  # maps the spline's coefficients to the log variance at the nodes
    strikes: Stencils  # interpolates from the nodes to the quoted strikes


@routine
def _couplings(period: Period, coefficients: Floats) -> Floats:
    """The weights in L of the node below and of the node above."""
    x, (columns, weights) = period.nodes, period.basis
    couplings = np.zeros((2, len(x)))
    for i in range(1, len(x) - 1):
        log_variance = 0.0
        for j in range(columns.shape[1]):
            log_variance += weights[i, j] * coefficients[columns[i, j]]
        weight = np.exp(log_variance) * x[i] * x[i] / (x[i + 1] - x[i - 1])
        couplings[0, i], couplings[1, i] = weight / (x[i] - x[i - 1]), weight / (x[i + 1] - x[i])
    return couplings


@routine
def _eliminate(couplings: Floats, half: float, factors: Floats) -> None:
    """Thomas's elimination: weights of the node below, the right-hand side and the node above."""
    above = 0.0
    for i in range(couplings.shape[1]):
        down, up = half * couplings[0, i], half * couplings[1, i]
        own = 1.0 / fused(-down, above, 1.0 + down + up)
        above = up * own
        factors[0, i], factors[1, i], factors[2, i] = down * own, own, above


@routine
def _change(factors: Floats, calls: Floats, change: Floats) -> None:
    """Solve (1 - half L) w = c, and put w - c in `change`."""
    carried = 0.0
    for i in range(len(calls)):
        carried = fused(factors[0, i], carried, factors[1, i] * calls[i])
        change[i] = carried
    for i in range(len(calls) - 1, -1, -1):
        carried = fused(factors[2, i], carried, change[i])
        change[i] = carried - calls[i]


@routine
def _step_slopes(
    factors: Floats, reach: float, basis: Stencils, change: Floats, slopes: Floats, work: Floats
) -> None:
    count, width = slopes.shape
    for i in range(1, count - 1):
        below, own = factors[0, i], factors[1, i]
        before, now, given = work[i - 1], work[i], slopes[i]
        for p in range(width):
            now[p] = below * before[p] + own * given[p]
        for j in range(basis.columns.shape[1]):
            now[basis.columns[i, j]] += own * change[i] * basis.weights[i, j]
    substitute_back(factors, reach, slopes, work)


@kernel
def advance(period: Period, coefficients: Floats, width: int) -> tuple[Floats, Floats, Floats]:
    """At the period's end: the calls at the nodes, those at the strikes, and the latter's Jacobian.

    `width` is the number of coefficients, or 0 to leave the derivatives out.
    """
    count, calls = len(period.nodes), period.calls.copy()
    couplings, factors = _couplings(period, coefficients), np.empty((3, count))
    change, slopes, work = np.empty(count), np.zeros((count, width)), np.zeros((count, width))
    for step, half in enumerate(period.half):
        if step == 0 or half != period.half[step - 1]:
            _eliminate(couplings, half, factors)
        reach = 1.0 if step < period.implicit else 2.0
        _change(factors, calls, change)
        for i in range(count):
            calls[i] += reach * change[i]
        if width:
            _step_slopes(factors, reach, period.basis, change, slopes, work)
    columns, weights = period.strikes
    prices, jacobian = np.zeros(len(columns)), np.zeros((len(columns), width))
    for quote in range(len(columns)):
        for j in range(columns.shape[1]):
            node, weight = columns[quote, j], weights[quote, j]
            prices[quote] += weight * calls[node]
            for p in range(width):
                jacobian[quote, p] += weight * slopes[node, p]
    return calls, prices, jacobian
