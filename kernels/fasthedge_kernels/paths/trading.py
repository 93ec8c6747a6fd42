"""The stage that rebalances a holding of the underlying from a table."""

import math

import numpy as np

from fasthedge_kernels.axis import position_within
from fasthedge_kernels.elementary import SHIFTER, select, to_bits
from fasthedge_kernels.jit import Pointer, inline
from fasthedge_kernels.paths.block import ALIVE, PAIRS, A, B, C, X, stage
from fasthedge_kernels.paths.observers import relative_spot, variance_of
from fasthedge_kernels.paths.random import WIDTH

# A row holds the index's expected level, an axis of X, an axis of the vol, then the table.
HEADER = 9


@inline
def trade_to(
    state: Pointer, wanted: int, level: float, cost: float, out: Pointer, stride: int
) -> None:
    """Move each live path's holding to state[wanted + i]. Outputs 0 and 1 are cash and units.

    Units are of the discounted total-return index, which stands at `level` × exp(X). In those
    terms cash earns nothing and the underlying pays nothing.
    """
    for i in range(WIDTH):
        held = out[stride + i]
        bought = select(state[ALIVE + i] != 0.0, state[wanted + i] - held, 0.0)
        out[i] -= (bought + cost * abs(bought)) * level * relative_spot(state, i)
        out[stride + i] = held + bought


@stage
def rebalance(
    params: Pointer, row: Pointer, state: Pointer, _rng: Pointer, out: Pointer, stride: int
) -> None:
    """`params` holds the proportional cost and the table's numbers of spots and of vols.

    The table runs over spots fastest, and is read bilinearly.
    """
    spots, vols = params[1], params[2]
    spot_axis, vol_axis = (row[1], row[2], row[3], row[4]), (row[5], row[6], row[7], row[8])
    for i in range(WIDTH):
        state[A + i] = position_within(state[X + i], spot_axis, spots)
    if vols == 1.0:
        for i in range(WIDTH):
            cell = np.int32(state[A + i])
            left, right = row[HEADER + cell], row[HEADER + 1 + cell]
            state[A + i] = left + (state[A + i] - cell) * (right - left)
    else:
        for i in range(WIDTH):
            up = position_within(math.sqrt(variance_of(state, i)), vol_axis, vols)
            across = state[A + i]
            state[C + i] = np.floor(up) * spots + np.floor(across) + (HEADER + SHIFTER)
            state[A + i], state[B + i] = across - np.floor(across), up - np.floor(up)
        # Only the loads need be scalar; AVX2's gather instructions are slower than this.
        line = int(spots)
        for i in range(WIDTH):
            corner = to_bits(state[C + i]) & 0xFFFFFFFF
            state[PAIRS + 2 * i], state[PAIRS + 2 * i + 1] = row[corner], row[corner + 1]
            state[PAIRS + 2 * (WIDTH + i)], state[PAIRS + 2 * (WIDTH + i) + 1] = (
                row[corner + line],
                row[corner + line + 1],
            )
        for i in range(WIDTH):
            low, high = PAIRS + 2 * i, PAIRS + 2 * (WIDTH + i)
            left = state[low] + state[B + i] * (state[high] - state[low])
            right = state[low + 1] + state[B + i] * (state[high + 1] - state[low + 1])
            state[A + i] = left + state[A + i] * (right - left)
    trade_to(state, A, row[0], params[0], out, stride)
