"""The loop that moves blocks of paths through time.

A run is a list of stages. At each step every stage sees the block in turn: first the model's
step, which moves it, then observers, which write to their own rows of the output. No path is
stored unless an observer stores it.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types

from fasthedge_kernels.jit import (
    Floats,
    Integers,
    Pointer,
    call,
    formula,
    inline,
    kernel,
    pointer_at,
)
from fasthedge_kernels.paths.random import WIDTH, exponential, seed_block

# The block's state: row ROW of path i is state[ROW + i].
X = 0 * WIDTH  # ln(spot / its expected value), so that exp(X) is a martingale
V = 1 * WIDTH  # the variance; Euler's scheme lets it dip below zero, which counts as zero
JUMP = 2 * WIDTH  # the part of this step's change in X that came from Poisson jumps
WAIT = 3 * WIDTH  # the Poisson intensity left to pass before the next jump
ALIVE = 4 * WIDTH  # 1 until a stage closes the path out, then 0
STOP_TIME, STOP_SPOT, STOP_V = 5 * WIDTH, 6 * WIDTH, 7 * WIDTH  # set by the stage that closes it
A, B, C, D, E, F = (row * WIDTH for row in range(8, 14))  # scratch, for use within one stage
PAIRS = 14 * WIDTH  # scratch for two rows of pairs
_STATE_SIZE = 18 * WIDTH

_REALS = types.CPointer(types.float64)
# (params, row, state, rng, out, stride). `row` is the stage's data for this step. The stage's
# output r for path i is out[r * stride + i], and starts at zero.
stage = formula(_REALS, _REALS, _REALS, types.CPointer(types.uint64), _REALS, types.int64)


class Program(NamedTuple):
    """The stages of a run, as addresses. The caller keeps what they point to alive."""

    formulas: Integers  # (stages,)
    params: Integers  # (stages,)
    rows: Integers  # (steps + 1, stages); zero skips the stage at that step
    first_outputs: Integers  # (stages,)
    variance: float  # at time zero
    abreast: int  # blocks that take each step together, while its tables are still in cache


@inline
def _start(state: Floats, rng: Pointer, seed: int, first_path: int, variance: float) -> None:
    seed_block(rng, seed, first_path)
    for i in range(WIDTH):
        state[X + i], state[V + i], state[JUMP + i] = 0.0, variance, 0.0
        state[ALIVE + i], state[STOP_TIME + i] = 1.0, math.inf
        state[WAIT + i] = exponential(rng, i)


@inline
def _step(
    program: Program, step: int, state: Pointer, rng: Pointer, out: Pointer, stride: int
) -> None:
    """Show one block to every stage that is due. Its arrays come as addresses."""
    for s in range(len(program.formulas)):
        row = program.rows[step, s]
        if row:
            params, own = program.params[s], out + 8 * program.first_outputs[s] * stride
            block = pointer_at(state), pointer_at(rng), pointer_at(own), stride
            call(program.formulas[s], (pointer_at(params), pointer_at(row), *block))


@kernel
def run_blocks(
    program: Program, seed: int, first_path: int, out: Floats, start: int, stop: int
) -> None:
    """Fill columns start to stop of `out`, in whole blocks. Column 0 is path `first_path`."""
    abreast = program.abreast
    states, rngs = np.empty((abreast, _STATE_SIZE)), np.empty((abreast, 4 * WIDTH), np.uint64)
    for first in range(start, stop, abreast * WIDTH):
        blocks = min(abreast, (stop - first + WIDTH - 1) // WIDTH)
        for n in range(blocks):
            _start(states[n], rngs[n], seed, first_path + first + n * WIDTH, program.variance)
        for step in range(len(program.rows)):
            for n in range(blocks):
                state, rng = np.int64(states[n].ctypes.data), np.int64(rngs[n].ctypes.data)
                own = np.int64(out.ctypes.data) + 8 * (first + n * WIDTH)
                _step(program, step, state, rng, own, out.shape[1])
