"""Cubic look-up on the solvers' uneven grids of spots and variances."""

import numpy as np

from fasthedge_kernels.elementary import clamp
from fasthedge_kernels.jit import Floats, Integers, inline, kernel


@inline
def _cubic(nodes: Floats, low: int, high: int, place: float, weights: Floats) -> int:
    """Fill in the Lagrange weights of the four nodes nearest `place`, and return the first's index.

    Only the nodes from `low` to `high` are used.
    """
    x = clamp(place, nodes[low], nodes[high])
    first, choices = low, high - 2 - low
    while choices > 1:  # a binary search, without branches that the CPU would mispredict
        half = choices // 2
        first += half * (nodes[first + half + 1] <= x)
        choices -= half
    a, b, c, d = nodes[first], nodes[first + 1], nodes[first + 2], nodes[first + 3]
    weights[0] = (x - b) * (x - c) * (x - d) / ((a - b) * (a - c) * (a - d))
    weights[1] = (x - a) * (x - c) * (x - d) / ((b - a) * (b - c) * (b - d))
    weights[2] = (x - a) * (x - b) * (x - d) / ((c - a) * (c - b) * (c - d))
    weights[3] = (x - a) * (x - b) * (x - c) / ((d - a) * (d - b) * (d - c))
    return first


@kernel
def interpolate(
    xs: Floats,
    vs: Floats,
    tables: Floats,
    live: Integers,
    frame: Integers,
    state: Integers,
    x: Floats,
    v: Floats,
) -> Floats:
    """Interpolate tables[state, greek, xs, vs] at the points (x, v). Shaped (greeks, points).

    A point uses the nodes from live[frame, state, 0] to live[frame, state, 1], and values are flat
    beyond them. If `vs` has a single node, `v` is ignored.
    """
    out = np.zeros((tables.shape[1], len(x)))
    across, up = np.empty(4), np.ones(4)
    first, line, lines, searched = 0, 0, min(len(vs), 4), (-1, -1)
    for p in range(len(x)):
        nodes = (live[frame[p], state[p], 0], live[frame[p], state[p], 1])
        if nodes != searched or x[p] != x[p - 1]:
            first, searched = _cubic(xs, nodes[0], nodes[1], x[p], across), nodes
        if lines > 1 and (p == 0 or v[p] != v[p - 1]):
            line = _cubic(vs, 0, len(vs) - 1, v[p], up)
        for row in range(len(out)):
            total = 0.0
            for a in range(4):
                along = 0.0
                for b in range(lines):
                    along += up[b] * tables[state[p], row, first + a, line + b]
                total += across[a] * along
            out[row, p] = total
    return out
