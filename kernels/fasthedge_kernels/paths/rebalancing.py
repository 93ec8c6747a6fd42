"""Stages that trade from tables within a position limit, for books that may hold barriers.

`params` holds the proportional cost, the tables' numbers of spots and of vols, the number of
gates, the limit, and 1 if the option's strike rolls. A row holds the index's expected level, an
axis of X, an axis of the vol, the index's units in one share, and then tables.

A gate is a `watch` stage, and the gates come just before the trading stage. A sum of tables is
one that always counts, and one for each gate that counts until its barrier is crossed.
"""

import math

import numpy as np

from fasthedge_kernels.axis import position_within
from fasthedge_kernels.elementary import clamp, exp, select
from fasthedge_kernels.jit import Pointer, inline, routine
from fasthedge_kernels.lookup import cubic_stencil
from fasthedge_kernels.paths.barriers import WATCH_OUTPUTS
from fasthedge_kernels.paths.block import ALIVE, A, B, C, D, X, stage
from fasthedge_kernels.paths.observers import variance_of
from fasthedge_kernels.paths.random import WIDTH
from fasthedge_kernels.paths.trading import trade_to

_HEADER = 10


@routine
def _locate(params: Pointer, row: Pointer, state: Pointer) -> None:
    """Rows A and B take each path's fractional index in the spot and in the vol."""
    spot_axis, vol_axis = (row[1], row[2], row[3], row[4]), (row[5], row[6], row[7], row[8])
    spots, vols = params[1], max(params[2], 2.0)
    for i in range(WIDTH):
        state[A + i] = position_within(state[X + i], spot_axis, spots)
        state[B + i] = position_within(math.sqrt(variance_of(state, i)), vol_axis, vols)


@inline
def _bilinear(params: Pointer, row: Pointer, table: int, across: float, up: float) -> float:
    spots, vols, cell, line = int(params[1]), int(params[2]), np.int32(across), np.int32(up)
    near = _HEADER + (table * vols + line) * spots + cell
    far = near + (spots if vols > 1 else 0)
    low = row[near] + (across - cell) * (row[near + 1] - row[near])
    high = row[far] + (across - cell) * (row[far + 1] - row[far])
    return low + (up - line) * (high - low)


@routine
def _sum_tables(
    params: Pointer, row: Pointer, state: Pointer, gates: Pointer, stride: int, first: int, to: int
) -> None:
    count = int(params[3])
    for i in range(WIDTH):
        state[to + i] = _bilinear(params, row, first, state[A + i], state[B + i])
    for gate in range(count):
        crossed = (gate - count) * WATCH_OUTPUTS * stride
        for i in range(WIDTH):
            if gates[crossed + i] == 0.0:
                state[to + i] += _bilinear(
                    params, row, first + gate + 1, state[A + i], state[B + i]
                )


@stage
def rebalance_within(
    params: Pointer, row: Pointer, state: Pointer, _rng: Pointer, out: Pointer, stride: int
) -> None:
    """Holds the sum of the tables, in shares. Outputs are those of `trade_to`."""
    _locate(params, row, state)
    _sum_tables(params, row, state, out, stride, 0, C)
    limit, units = params[4], row[9]
    for i in range(WIDTH):
        state[C + i] = clamp(state[C + i], -limit, limit) * units
    trade_to(state, C, row[0], params[0], out, stride)


@routine
def _bicubic(row: Pointer, start: int, spots: int, vols: int, across: float, up: float) -> float:
    first, w = cubic_stencil(across, spots)
    line, weights = cubic_stencil(up, vols) if vols > 1 else (0, (1.0, 0.0, 0.0, 0.0))
    total = 0.0
    for n in range(min(vols, 4)):
        at = start + (line + n) * spots + first
        near = w[0] * row[at] + w[1] * row[at + 1]
        total += weights[n] * (near + w[2] * row[at + 2] + w[3] * row[at + 3])
    return total


@stage
def rebalance_with_option(
    params: Pointer, row: Pointer, state: Pointer, _rng: Pointer, out: Pointer, stride: int
) -> None:
    """Holds a call as well. Further outputs are the number of calls and their log strike.

    The tables are a sum that gives the book's delta, a sum that gives the number of calls, and the
    new call's delta. Then come ln(new strike) - X, ln(expected forward), an axis of
    ln(forward / strike), and along it the call's value over its strike, in today's money.
    """
    cost, spots, vols, limit, rolls = (
        params[0],
        int(params[1]),
        int(params[2]),
        params[4],
        params[5],
    )
    summed = int(params[3]) + 1
    _locate(params, row, state)
    _sum_tables(params, row, state, out, stride, 0, C)
    _sum_tables(params, row, state, out, stride, summed, D)
    at = _HEADER + (2 * summed + 1) * spots * vols
    axis, values = (row[at + 2], row[at + 3], row[at + 4], row[at + 5]), at + 6
    for i in range(WIDTH):
        if state[ALIVE + i] == 0.0:
            continue
        calls, held, up = clamp(state[D + i], -limit, limit), out[2 * stride + i], state[B + i]
        delta = state[C + i] - calls * _bilinear(params, row, 2 * summed, state[A + i], up)
        state[C + i] = clamp(delta, -limit, limit) * row[9]
        forward = row[at + 1] + state[X + i]
        new, old = row[at] + rolls * state[X + i], out[3 * stride + i]
        place = position_within(forward - new, axis, spots)
        bought = calls * exp(new) * _bicubic(row, values, spots, vols, place, up)
        place = position_within(forward - old, axis, spots)
        sold = held * exp(old) * _bicubic(row, values, spots, vols, place, up)
        turnover = select(rolls != 0.0, abs(bought) + abs(sold), abs(bought - sold))
        out[i] += sold - bought - cost * turnover
        out[2 * stride + i], out[3 * stride + i] = calls, new
    trade_to(state, C, row[0], cost, out, stride)
