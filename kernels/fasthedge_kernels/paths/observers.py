"""Stages that record where the paths are."""

from fasthedge_kernels.elementary import exp, select
from fasthedge_kernels.jit import Pointer, inline
from fasthedge_kernels.paths.block import ALIVE, STOP_SPOT, STOP_TIME, STOP_V, V, X, stage
from fasthedge_kernels.paths.random import WIDTH

# Heavy tails can make the spot underflow. Floored here, it is worthless but still positive.
LOWEST_X = -300.0


@inline
def relative_spot(state: Pointer, i: int) -> float:
    """Path i's spot over its expected value."""
    return exp(select(state[X + i] < LOWEST_X, LOWEST_X, state[X + i]))


@inline
def variance_of(state: Pointer, i: int) -> float:
    return select(state[V + i] < 0.0, 0.0, state[V + i])


@stage
def snapshot(
    _params: Pointer, row: Pointer, state: Pointer, _rng: Pointer, out: Pointer, stride: int
) -> None:
    """`row` holds the expected spot, and the outputs that take the spot and the variance."""
    expected, spots, variances = row[0], int(row[1]) * stride, int(row[2]) * stride
    for i in range(WIDTH):
        out[spots + i] = expected * relative_spot(state, i)
    for i in range(WIDTH):
        out[variances + i] = variance_of(state, i)


@stage
def close_out(
    _params: Pointer, row: Pointer, state: Pointer, _rng: Pointer, out: Pointer, stride: int
) -> None:
    """Outputs each path's last time, spot and variance, and 1 if it reached the horizon.

    `row` holds the horizon and the expected spot there.
    """
    horizon, expected = row[0], row[1]
    for i in range(WIDTH):
        alive = state[ALIVE + i] != 0.0
        out[i] = select(alive, horizon, state[STOP_TIME + i])
        out[stride + i] = select(alive, expected * relative_spot(state, i), state[STOP_SPOT + i])
        out[2 * stride + i] = select(alive, variance_of(state, i), state[STOP_V + i])
        out[3 * stride + i] = state[ALIVE + i]
