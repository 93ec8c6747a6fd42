"""Crank-Nicolson for ∂u/∂t + σ² y² / 2 ∂²u/∂y² = 0, with y the spot net of its growth.

Without a drift term the matrix is diagonally dominant on any grid, and bonds and forwards are
exact. The ends keep their values, as a linear payoff would.
"""

from typing import NamedTuple

import numpy as np

from fasthedge_kernels.elementary import clamp
from fasthedge_kernels.jit import Floats, Integers, kernel, routine


class Surface(NamedTuple):
    """vols[time, spot], bilinear inside and flat outside. At least two of each."""

    times: Floats
    spots: Floats
    vols: Floats


class Steps(NamedTuple):
    """Steps backwards in time. Each solves (1 - half L) w = u."""

    times: Floats  # at which the vols are read
    growth: Floats  # spot / y at those times
    half: Floats
    implicit: int  # the first steps end at w (Rannacher's start); the others go on to 2 w - u


@routine
def _factorise(
    nodes: Floats,
    stencil: Floats,
    surface: Surface,
    steps: Steps,
    step: int,
    cells: Integers,
    factors: Floats,
) -> None:
    """Thomas's elimination. Reading the vols fits into the wait for each pivot's division."""
    times, spots, vols = surface
    line = 0
    while line < len(times) - 2 and times[line + 1] < steps.times[step]:
        line += 1
    late = clamp((steps.times[step] - times[line]) / (times[line + 1] - times[line]), 0.0, 1.0)
    early_vols, late_vols = vols[line], vols[line + 1]
    growth, half, last = steps.growth[step], steps.half[step], len(spots) - 2
    inverse, above = 1.0, 0.0
    for i in range(1, len(nodes) - 1):
        spot, cell = nodes[i] * growth, cells[i]
        while cell < last and spots[cell + 1] < spot:
            cell += 1
        while cell > 0 and spots[cell] > spot:
            cell -= 1
        cells[i] = cell
        share = clamp((spot - spots[cell]) / (spots[cell + 1] - spots[cell]), 0.0, 1.0)
        left = early_vols[cell] + late * (late_vols[cell] - early_vols[cell])
        right = early_vols[cell + 1] + late * (late_vols[cell + 1] - early_vols[cell + 1])
        variance = half * (left + share * (right - left)) ** 2
        below = variance * stencil[i, 0]
        coupling, above = below * above, variance * stencil[i, 1]
        inverse = 1.0 / ((1.0 + below + above) - coupling * inverse)
        factors[i, 0], factors[i, 1], factors[i, 2] = below * inverse, inverse, above * inverse


@routine
def _solve_one(factors: Floats, reach: float, values: Floats, work: Floats) -> None:
    carried = values[0, 0]
    for i in range(1, len(values) - 1):
        start = factors[i, 1] * values[i, 0]
        carried = factors[i, 0] * carried + start
        work[i, 0] = carried
    carried = values[-1, 0]
    for i in range(len(values) - 2, 0, -1):
        carried = factors[i, 2] * carried + work[i, 0]
        values[i, 0] += reach * (carried - values[i, 0])


@routine
def _solve_many(factors: Floats, reach: float, values: Floats, work: Floats) -> None:
    count, payoffs = values.shape
    for i in range(1, count - 1):
        below, inverse = factors[i, 0], factors[i, 1]
        before, now, given = work[i - 1], work[i], values[i]
        for p in range(payoffs):
            now[p] = below * before[p] + inverse * given[p]
    for i in range(count - 2, 0, -1):
        above = factors[i, 2]
        after, now, given = work[i + 1], work[i], values[i]
        for p in range(payoffs):
            now[p] += above * after[p]
            given[p] += reach * (now[p] - given[p])


@kernel
def march(nodes: Floats, surface: Surface, steps: Steps, values: Floats) -> None:
    """Take `values`, shaped (nodes, payoffs), back through the steps, in place."""
    count = len(nodes)
    stencil, factors = np.zeros((count, 2)), np.zeros((count, 3))
    for i in range(1, count - 1):
        weight = nodes[i] / (nodes[i + 1] - nodes[i - 1]) * nodes[i]
        stencil[i, 0] = weight / (nodes[i] - nodes[i - 1])
        stencil[i, 1] = weight / (nodes[i + 1] - nodes[i])
    cells, work = np.zeros(count, np.int64), values.copy()
    for step in range(len(steps.times)):
        _factorise(nodes, stencil, surface, steps, step, cells, factors)
        reach = 1.0 if step < steps.implicit else 2.0
        if values.shape[1] == 1:
            _solve_one(factors, reach, values, work)
        else:
            _solve_many(factors, reach, values, work)
