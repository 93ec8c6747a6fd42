"""Cubic look-up in tables over log spot and vol."""

import numpy as np

from fasthedge_kernels.axis import Axis, position
from fasthedge_kernels.elementary import clamp
from fasthedge_kernels.jit import Floats, inline, kernel


@inline
def cubic_stencil(place: float, count: int) -> tuple[int, tuple[float, float, float, float]]:
    """The first of four nodes around `place`, and their Lagrange weights."""
    first = int(clamp(place - 1.0, 0.0, count - 4.0))
    a = place - first
    b, c, d = a - 1.0, a - 2.0, a - 3.0
    return first, (b * c * d * (-1 / 6), 0.5 * a * c * d, -0.5 * a * b * d, a * b * c * (1 / 6))


@inline
def _along(table: Floats, line: int, first: int, w: tuple[float, float, float, float]) -> float:
    near = w[0] * table[line, first] + w[1] * table[line, first + 1]
    return near + w[2] * table[line, first + 2] + w[3] * table[line, first + 3]


@kernel
def look_up(table: Floats, x_axis: Axis, vol_axis: Axis, x: Floats, vol: Floats) -> Floats:
    """Interpolate table[vol, x]. NaN marks points outside it. A table of one line ignores vol."""
    lines, count = table.shape
    out = np.empty(len(x))
    for i in range(len(x)):
        across = position(x[i], x_axis)
        up = position(vol[i], vol_axis) if lines > 1 else 0.0
        if not (-1e-9 <= across <= count - 1 + 1e-9 and -1e-9 <= up <= lines - 1 + 1e-9):
            out[i] = np.nan
            continue
        first, weights = cubic_stencil(across, count)
        if lines == 1:
            out[i] = _along(table, 0, first, weights)
        else:
            line, w = cubic_stencil(up, lines)
            out[i] = w[0] * _along(table, line, first, weights) + w[1] * _along(
                table, line + 1, first, weights
            )
            out[i] += w[2] * _along(table, line + 2, first, weights) + w[3] * _along(
                table, line + 3, first, weights
            )
    return out
