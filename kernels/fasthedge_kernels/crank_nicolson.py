"""Crank-Nicolson for ∂u/∂t + σ² y² / 2 ∂²u/∂y² = 0, with y the spot net of its growth.

Without a drift term the matrix is diagonally dominant on any grid, and bonds and forwards are
exact. The ends keep their values, as a linear payoff would.
"""

import math
from typing import NamedTuple

import numpy as np

from fasthedge_kernels.elementary import clamp, fused
from fasthedge_kernels.jit import Floats, Indices, inline, kernel, routine

# Looking up vols is costly, so they are read at the two ends of a run of steps and interpolated in
# between. A run has at most this many steps, and its spots drift by at most this fraction.
_LONGEST_RUN, _MOST_DRIFT = 12, 0.002
_RESCALE_EVERY = 128  # nodes. The minors in `_factorise` about halve at each, and would underflow


class Surface(NamedTuple):
    """vols[time, spot], bilinear inside and flat outside. At least two of each."""

    times: Floats
    spots: Floats
    vols: Floats


class Steps(NamedTuple):
    """Steps backwards in time. Each solves (1 - half L) w = u."""

    times: Floats  # at which the vols are read
    growth: Floats  # spot / y at those times
    # half of each step's length; the whole length for an implicit step
    half: Floats
    # this many first steps are fully implicit and end at w (Rannacher's start); the rest at 2 w - u
    implicit: int


@routine
def _times_before(surface: Surface, time: float) -> int:
    low, high = 0, len(surface.times)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if surface.times[middle] < time else (low, middle)
    return low


@routine
def _end_of_run(surface: Surface, steps: Steps, first: int) -> int:
    """The last step of the run from `first`, in which each node's vol is nearly linear in time."""
    passed = _times_before(surface, steps.times[first])
    floor, last = surface.times[passed - 1] if passed else -math.inf, first
    while (
        last + 1 < min(len(steps.times), first + _LONGEST_RUN)
        and steps.times[last + 1] >= floor
        and abs(steps.growth[last + 1] / steps.growth[first] - 1.0) < _MOST_DRIFT
    ):
        last += 1
    return last


@routine
def read_vols(
    nodes: Floats, surface: Surface, time: float, growth: float, cells: Indices, out: Floats
) -> None:
    """Fill `out` with the vols at the spots nodes × growth. It is fastest if the nodes increase.

    `cells` keeps each node's cell in the table from one call to the next, as the start of its
    search.
    """
    times, spots, vols = surface
    line = min(max(_times_before(surface, time) - 1, 0), len(times) - 2)
    late = clamp((time - times[line]) / (times[line + 1] - times[line]), 0.0, 1.0)
    early_vols, late_vols = vols[line], vols[line + 1]
    # Numba does not test unsigned indices for being negative, a test that would double the work
    # here.
    one, cell, lowest, highest = np.uint64(1), np.uint64(0), spots[0], spots[-1]
    for i in range(len(nodes)):
        # Start no lower than the previous node's cell, or each first search would cross the table.
        spot, cell = clamp(nodes[i] * growth, lowest, highest), max(cells[i], cell)
        while spots[cell + one] < spot:
            cell += one
        while spots[cell] > spot:
            cell -= one
        cells[i] = cell
        share = (spot - spots[cell]) / (spots[cell + one] - spots[cell])
        early = early_vols[cell] + share * (early_vols[cell + one] - early_vols[cell])
        later = late_vols[cell] + share * (late_vols[cell + one] - late_vols[cell])
        out[i] = early + late * (later - early)


@routine
def _factorise(stencil: Floats, vols: Floats, half: float, factors: Floats) -> None:
    """Thomas's elimination: the weights of the node below, the right-hand side and the node above.

    Each pivot is a ratio of two leading minors. Their recurrence has no division, so the slow
    divisions can overlap instead of each waiting for the one before.
    """
    below, own, above = factors[0], factors[1], factors[2]
    for i in range(len(vols)):
        variance = half * vols[i] * vols[i]
        down, up = variance * stencil[0, i], variance * stencil[1, i]
        own[i] = 1.0 / (1.0 + down + up)
        below[i], above[i] = down * own[i], up * own[i]
    minor, previous, coupling, ratios = 1.0, 1.0, 0.0, factors[3]
    for start in range(0, len(vols), _RESCALE_EVERY):
        minor, previous = 1.0, previous / minor
        for i in range(np.uint64(start), np.uint64(min(start + _RESCALE_EVERY, len(vols)))):
            minor, previous = fused(-below[i] * coupling, previous, minor), minor
            coupling, ratios[i] = above[i], previous / minor
    for i in range(len(vols)):
        below[i], own[i], above[i] = below[i] * ratios[i], own[i] * ratios[i], above[i] * ratios[i]


@routine
def _solve_one(factors: Floats, reach: float, values: Floats, work: Floats) -> None:
    """Solve for w with one payoff, and move `values` by `reach` times w - u.

    Each substitution takes two nodes at once, which halves the chain of dependent operations. With
    an odd count the node left over is an end, which has no neighbour terms and needs no work.
    """
    below, own, above = factors[0], factors[1], factors[2]
    one, two, last = np.uint64(1), np.uint64(2), np.uint64(len(values) - 1)
    carried, work[last] = 0.0, values[last]
    for pair in range(len(values) // 2):
        i = two * np.uint64(pair)
        j, given = i + one, own[i] * values[i]
        work[i] = fused(below[i], carried, given)
        carried = fused(below[j] * below[i], carried, fused(below[j], given, own[j] * values[j]))
        work[j] = carried
    for pair in range(len(values) // 2):
        i = last - two * np.uint64(pair)
        j = i - one
        values[i] += reach * (fused(above[i], carried, work[i]) - values[i])
        carried = fused(above[j] * above[i], carried, fused(above[j], work[i], work[j]))
        values[j] += reach * (carried - values[j])


@routine
def _solve_many(factors: Floats, reach: float, values: Floats, work: Floats) -> None:
    count, payoffs = values.shape
    for i in range(1, count - 1):
        below, own = factors[0, i], factors[1, i]
        before, now, given = work[i - 1], work[i], values[i]
        for p in range(payoffs):
            now[p] = below * before[p] + own * given[p]
    substitute_back(factors, reach, values, work)


@inline
def substitute_back(factors: Floats, reach: float, values: Floats, work: Floats) -> None:
    """Finish the solve for w that `work` holds, and move `values` by `reach` times w - u."""
    count, payoffs = values.shape
    for i in range(count - 2, 0, -1):
        above = factors[2, i]
        after, now, given = work[i + 1], work[i], values[i]
        for p in range(payoffs):
            now[p] += above * after[p]
            given[p] += reach * (now[p] - given[p])


@kernel
def march(nodes: Floats, surface: Surface, steps: Steps, values: Floats) -> None:
    """Take `values`, shaped (nodes, payoffs), back through the steps, in place."""
    count = len(nodes)
    stencil, factors = np.zeros((2, count)), np.zeros((4, count))
    for i in range(1, count - 1):
        weight = nodes[i] / (nodes[i + 1] - nodes[i - 1]) * nodes[i]
        stencil[0, i] = weight / (nodes[i] - nodes[i - 1])
        stencil[1, i] = weight / (nodes[i + 1] - nodes[i])
    cells, vols, work = np.zeros(count, np.uint64), np.empty(count), values.copy()
    at_first, at_last, first, last = np.zeros(count), np.zeros(count), -1, -1
    for step, time in enumerate(steps.times):
        if step > last:
            first, last = step, _end_of_run(surface, steps, step)
            read_vols(nodes, surface, time, steps.growth[first], cells, at_first)
            if last > first:
                read_vols(nodes, surface, steps.times[last], steps.growth[last], cells, at_last)
        span = steps.times[last] - steps.times[first]
        share = (time - steps.times[first]) / span if span else 0.0
        for i in range(count):
            vols[i] = at_first[i] + share * (at_last[i] - at_first[i])
        _factorise(stencil, vols, steps.half[step], factors)
        reach = 1.0 if step < steps.implicit else 2.0
        if values.shape[1] == 1:
            _solve_one(factors, reach, values.ravel(), work.ravel())
        else:
            _solve_many(factors, reach, values, work)


@kernel
def walk_out(surface: Surface, times: Floats, growth: Floats, x: float, deviations: float) -> float:
    """The ln y that lies about `deviations` local standard deviations from ln y = x.

    It walks in eight steps, reading the local vol at each, and allows for the log spot's drift.
    """
    node, cell, vol = np.empty(1), np.zeros(1, np.uint64), np.empty(1)
    for _ in range(8):
        node[0], variance = math.exp(x), 0.0
        for j, time in enumerate(times):
            read_vols(node, surface, time, growth[j], cell, vol)
            span = times[min(j + 1, len(times) - 1)] - times[max(j - 1, 0)]
            variance += 0.5 * span * vol[0] ** 2
        width = clamp(math.sqrt(variance), 1e-6, 8.0)
        x += width * deviations * (1.0 + width / 12.0) / 8.0
    return x
