"""Stages that watch a barrier. A threshold is the barrier's side times its value of X."""

from fasthedge_kernels.elementary import exp, select
from fasthedge_kernels.jit import Pointer
from fasthedge_kernels.paths.block import ALIVE, JUMP, STOP_SPOT, STOP_TIME, STOP_V, X, stage
from fasthedge_kernels.paths.observers import relative_spot, variance_of
from fasthedge_kernels.paths.random import WIDTH

WATCH_OUTPUTS, BRIDGE_OUTPUTS = 4, 4
AT_BARRIER, BEYOND = 1.0, 2.0


@stage
def watch(
    params: Pointer, row: Pointer, state: Pointer, _rng: Pointer, out: Pointer, stride: int
) -> None:
    """Outputs how a live path first crossed (0, AT_BARRIER or BEYOND), its time, spot and variance.

    `params` holds the side, and 1 to close out paths that cross. `row` holds the threshold, the
    time, the level, the expected spot, and 1 if a path without a jump must have met the level.
    """
    side, threshold, due = params[0], row[0], False
    for i in range(WIDTH):
        due |= (side * state[X + i] >= threshold) & (state[ALIVE + i] > out[i])
    if not due:
        return
    for i in range(WIDTH):
        if (side * state[X + i] >= threshold) & (state[ALIVE + i] > out[i]):
            jumped = state[JUMP + i] != 0.0 and side * (state[X + i] - state[JUMP + i]) < threshold
            met = row[4] != 0.0 and not jumped
            spot = row[2] if met else row[3] * relative_spot(state, i)
            out[i] = AT_BARRIER if met else BEYOND
            out[stride + i], out[2 * stride + i] = row[1], spot
            out[3 * stride + i] = variance_of(state, i)
            if params[1]:
                state[ALIVE + i], state[STOP_TIME + i] = 0.0, row[1]
                state[STOP_SPOT + i], state[STOP_V + i] = spot, variance_of(state, i)


@stage
def bridge(
    params: Pointer, row: Pointer, state: Pointer, _rng: Pointer, out: Pointer, stride: int
) -> None:
    """Outputs a path's chance of having crossed, its expected rebates, its last X and variance.

    Between steps the path is a Brownian bridge, which meets the level with the chance
    exp(-2 a b / variance), at distances a and b; any jump follows it. `params` holds the side.
    `row` holds the thresholds at the step's start, at its end and just after it, the rebate in
    today's money, and the bridge's variance: a constant, and weights of the old and new variance.
    """
    side, start, end, after, rebate = params[0], row[0], row[1], row[2], row[3]
    fixed, old, new = row[4], row[5], row[6]
    for i in range(WIDTH):
        x, v = state[X + i], variance_of(state, i)
        before, now = start - side * out[2 * stride + i], end - side * (x - state[JUMP + i])
        variance = fixed + old * out[3 * stride + i] + new * v
        chance = exp(-2.0 * select(before * now > 0.0, before * now, 0.0) / (variance + 1e-300))
        chance = select(side * x >= after, 1.0, select(variance > 0.0, chance, 0.0))
        lost = (1.0 - out[i]) * chance
        out[i] += lost
        out[stride + i] += lost * rebate
        out[2 * stride + i], out[3 * stride + i] = x, v
