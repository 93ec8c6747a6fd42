"""Assembles kernel stages into a run over blocks of paths."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fasthedge._checks import Array
from fasthedge.simulation.threads import map_threads, pieces
from fasthedge_kernels.jit import Formula, Integers
from fasthedge_kernels.paths.block import Program, run_blocks
from fasthedge_kernels.paths.random import WIDTH

# Stepping several blocks together reuses each step's tables, but evicts the blocks' own state from
# the L1 cache. So it pays only when the tables are large.
_ABREAST, _LARGE_TABLES = 8, 4e6  # blocks, and bytes
_CACHE_LINE = 64  # bytes


@dataclass(frozen=True, eq=False)
class Stage:
    """A kernel formula and its data. See `fasthedge_kernels.paths.block`."""

    formula: Formula
    params: Array
    rows: Array
    steps: Integers  # the indices of the times at which it runs
    row_numbers: Integers  # the row that it reads at each of those
    outputs: int
    sources: tuple["Stage", ...]  # stages whose outputs it reads; their offsets follow `params`


def make_stage(
    formula: Formula,
    steps: ArrayLike,
    rows: ArrayLike,
    *,
    params: ArrayLike = (),
    outputs: int = 0,
    row_numbers: ArrayLike | None = None,
    sources: Sequence[Stage] = (),
) -> Stage:
    """A stage that reads one row at each of `steps`, in order or by `row_numbers`."""
    at = np.array(steps, np.int64, ndmin=1)
    numbers = np.arange(len(at)) if row_numbers is None else np.array(row_numbers, np.int64)
    table = np.ascontiguousarray(np.atleast_2d(rows), float)
    return Stage(formula, np.array(params, float), table, at, numbers, outputs, tuple(sources))


class Run:
    """Stages in the order in which they see each step; a stage given twice runs once."""

    def __init__(self, stages: Sequence[Stage], times: int, variance: float) -> None:
        self.stages = list(dict.fromkeys(s for stage in stages for s in (*stage.sources, stage)))
        self.times, self.variance = times, variance
        size = sum(stage.rows.nbytes + stage.params.nbytes for stage in self.stages)
        self.abreast = _ABREAST if size > _LARGE_TABLES else 1
        self.first_outputs = np.cumsum(
            [0] + [stage.outputs for stage in self.stages], dtype=np.int64
        )
        first = dict(zip(self.stages, self.first_outputs, strict=False))
        self.params = [
            np.append(stage.params, [first[source] - first[stage] for source in stage.sources])
            for stage in self.stages
        ]

    def outputs(self, stage: Stage, out: Array) -> Array:
        """One stage's rows of `out`."""
        first = self.first_outputs[self.stages.index(stage)]
        return out[first : first + stage.outputs]

    def simulate(self, seed: int, paths: range, threads: int = 1) -> Array:
        """Every stage's outputs on the paths that have these numbers, shaped (outputs, paths)."""
        out, program = _aligned_zeros(self.first_outputs[-1], len(paths)), self._program()

        def fill(columns: range) -> None:
            run_blocks(program, seed, paths.start, out, columns.start, columns.stop)

        list(map_threads(fill, pieces(len(paths), self.times - 1), threads))
        return out[:, : len(paths)]

    def _program(self) -> Program:
        """Built on each call, because addresses do not survive being sent to another process."""
        rows = np.zeros((self.times, len(self.stages)), np.int64)
        for column, stage in enumerate(self.stages):
            offsets = stage.row_numbers * stage.rows.strides[0]
            rows[stage.steps, column] = stage.rows.ctypes.data + offsets
        formulas = np.array([stage.formula.address for stage in self.stages], np.int64)
        params = np.array([each.ctypes.data for each in self.params], np.int64)
        return Program(formulas, params, rows, self.first_outputs, self.variance, self.abreast)


def _aligned_zeros(rows: int, paths: int) -> Array:
    """Room for whole blocks, in which no vector straddles two cache lines."""
    columns = -(-paths // WIDTH) * WIDTH
    room = np.zeros(rows * columns + _CACHE_LINE // 8)
    start = -room.ctypes.data % _CACHE_LINE // 8
    return room[start : start + rows * columns].reshape(rows, columns)
