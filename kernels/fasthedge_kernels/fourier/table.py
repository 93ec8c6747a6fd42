"""What is done to a table of options before and after the inversion.

In NumPy these few steps would take half as long as the inversion of a whole surface.
"""

from fasthedge_kernels.elementary import log
from fasthedge_kernels.jit import Floats, kernel

FARTHEST = 650.0
"""Beyond this log ratio of strike to forward, the ratio itself nears the limits of a float."""

# The rows of a table. The first four are the `options` that `invert` takes.
STRIKE, SIDE, EXPIRY, STATE, FORWARD, UNIT = range(6)


@kernel
def take_logs(table: Floats) -> bool:
    """Replace each strike by ln(strike / forward), and say whether all are within `FARTHEST`."""
    within = True
    for i in range(table.shape[1]):
        k = log(table[STRIKE, i] / table[FORWARD, i])
        table[STRIKE, i] = k
        within &= abs(k) < FARTHEST
    return within


@kernel
def is_scattered(table: Floats) -> bool:
    """Whether sorting by expiry and state could let more options share their work."""
    t, v, runs, falls = table[EXPIRY], table[STATE], 1, 0
    for i in range(1, len(t)):
        runs += (t[i] != t[i - 1]) | (v[i] != v[i - 1])
        falls += (t[i] < t[i - 1]) | ((t[i] == t[i - 1]) & (v[i] < v[i - 1]))
    return falls > 0 and 16 * runs > len(t)


@kernel
def to_cash(table: Floats, out: Floats, values: Floats) -> bool:
    """Fill `values` with the rows of `out` times the units, and say whether all are accurate."""
    for r in range(len(values)):
        for i in range(table.shape[1]):
            values[r, i] = out[r, i] * table[UNIT, i]
    accurate = True
    for i in range(table.shape[1]):
        accurate &= out[len(values), i] <= 1.0
    return accurate
