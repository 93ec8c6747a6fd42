"""The stage that watches a contract's triggers.

`params` holds a `Contract`, then each trigger's `Move` for each state. A row holds a `StepHeader`,
then a `TriggerStep` for each trigger that is watched then. A threshold is a side times a level's
value of X.
"""

import math
from typing import NamedTuple

from fasthedge_kernels.elementary import clamp, log_normal_number, select, sincos_turns, to_bits
from fasthedge_kernels.jit import Pointer, inline, routine
from fasthedge_kernels.layout import Column, unpack
from fasthedge_kernels.paths.block import (
    ALIVE,
    JUMP,
    STOP_SPOT,
    STOP_TIME,
    STOP_V,
    A,
    B,
    V,
    X,
    stage,
)
from fasthedge_kernels.paths.observers import relative_spot, variance_of
from fasthedge_kernels.paths.random import WIDTH, spare_uniform

# The outputs: the state (-1 at the end) and the cash so far, in today's money; the last firing;
# the state and the cash before the step that it was in; and the path at the step before.
STATE, CASH, TIME, SPOT, VARIANCE, MET, OLD_STATE, OLD_CASH, LAST_X, LAST_V = range(10)
OUTPUTS = 10

_NEAR = 7.0  # a bridge is tested only if its chance of crossing is above exp(-2 × this)
_GROUP = 8  # unmarked paths are skipped this many at a time
_LEAST = 1e-150
# Offsets among the spare draws: four each for the bridges before and after a jump, then the jump's.
_BRIDGE_DRAWS, _JUMP_DRAWS = 4, 8


class Contract(NamedTuple):
    states: float
    follows: float  # 1 if the spot diffuses with the path's variance
    outlives: float  # 1 to keep watching a path that has been closed out


class Move(NamedTuple):
    payments: float
    to: float
    stops: float  # 1 if it unwinds the hedge, which closes the path out


class StepHeader(NamedTuple):
    start: Column  # of the step; -1 today
    time: Column
    expected: Column  # the spot at X = 0
    watched: Column


class TriggerStep(NamedTuple):
    """One trigger over one step. The fields from `start` on are for a continuous one."""

    trigger: Column
    side: Column
    threshold: Column  # from the step's end on
    cash: Column  # in today's money
    far: Column  # the threshold beyond which a range no longer fires; otherwise infinite
    meets: Column  # 1 if a path that diffused beyond the level is taken to have stopped on it
    bridges: Column  # 1 to look between the steps too
    start: Column  # the thresholds just inside the step's two ends
    end: Column
    start_level: Column
    end_level: Column
    start_cash: Column
    end_cash: Column
    variance: Column  # of the step's diffusion at the level, per unit of the path's variance
    tilt: Column  # d ln(leverage) / d(distance from the level)
    pull: Column  # dv per unit of X moved towards the level, from the spot-variance correlation


class Firing(NamedTuple):
    time: float
    spot: float
    variance: float
    cash: float
    met: float


CONTRACT, MOVE, HEADER, TRIGGER_STEP = (
    len(kind._fields) for kind in (Contract, Move, StepHeader, TriggerStep)
)


@inline
def _in_deviations(step: TriggerStep, a: float, b: float, mean: float) -> tuple[float, float]:
    """The distances from the level at a step's two ends, by Lamperti's transform.

    The vol on the way to the level is not that along the chord: it follows the leverage, and the
    part of the variance that moves with the spot.
    """
    at_level = math.sqrt(max(mean + 0.5 * step.pull * (a + b), 0.0))
    at_start = math.sqrt(max(mean + 0.5 * step.pull * (b - a), 0.0)) * max(1.0 + step.tilt * a, 0.0)
    at_end = math.sqrt(max(mean + 0.5 * step.pull * (a - b), 0.0)) * max(1.0 + step.tilt * b, 0.0)
    unit = 0.5 * math.sqrt(step.variance)
    return a / (unit * (at_level + at_start) + _LEAST), b / (unit * (at_level + at_end) + _LEAST)


@inline
def _spare_square(rng: Pointer, i: int, number: int) -> tuple[float, float]:
    """z² / 2 for a standard normal z, and a number with z's sign, from two spare draws."""
    _, cosine = sincos_turns(spare_uniform(rng, i, number + 1))
    return -log_normal_number(spare_uniform(rng, i, number)) * cosine * cosine, cosine


@routine
def _meeting(
    side: float, near: float, far: float, share: float, rng: Pointer, i: int, draws: int
) -> float:
    """When a Brownian bridge over a `share` of the step first meets the level, or -1 if never.

    Its ends are `near` and `far` from the level, in the whole step's deviations. The odds of the
    time are inverse Gaussian, drawn as by Michael, Schucany and Haas.
    """
    # All contracts share one draw, so a path that meets a level has met every nearer one. Upper and
    # lower barriers use opposite tails of the draw, since a path seldom meets both in one step.
    draw = 0.5 + side * (spare_uniform(rng, i, draws) - 0.5)
    if far > 0.0 and share * log_normal_number(draw) >= -2.0 * near * far:
        return -1.0
    half = share * _spare_square(rng, i, draws + 1)[0] / (near * abs(far) + _LEAST)
    ratio = 1.0 + half + math.sqrt(half) * math.sqrt(half + 2.0)
    later = spare_uniform(rng, i, draws + 3) * (1.0 + ratio) < 1.0
    odds = abs(far) * select(later, 1.0 / ratio, ratio)
    return share * clamp(near / (near + odds + _LEAST), 0.0, 1.0)


@routine
def _crossing(
    step: TriggerStep, a: float, b: float, jump: float, mean: float, rng: Pointer, i: int
) -> tuple[float, float]:
    """The share of the step at which a path crosses, or -1, and how far it overshoots.

    It diffuses from distance a to b, and comes nearer by `jump` at a time that is drawn evenly.
    """
    when, middle = 1.0, b
    if jump != 0.0:
        when, (half, sign) = (
            spare_uniform(rng, i, _JUMP_DRAWS),
            _spare_square(rng, i, _JUMP_DRAWS + 1),
        )
        spread = math.sqrt(2.0 * half * when * (1.0 - when) * mean * step.variance)
        middle = a + when * (b - a) + select(sign < 0.0, -spread, spread)
    near, far = _in_deviations(step, a, middle, mean)
    share = _meeting(step.side, near, far, when, rng, i, 0)
    if share >= 0.0 or jump == 0.0:
        return share, 0.0
    if jump >= middle:
        return when, jump - middle
    near, far = _in_deviations(step, middle - jump, b - jump, mean)
    share = _meeting(step.side, near, far, 1.0 - when, rng, i, _BRIDGE_DRAWS)
    return select(share < 0.0, share, when + share), 0.0


@routine
def _firing(
    step: TriggerStep,
    header: StepHeader,
    follows: bool,
    last: tuple[float, float],
    state: Pointer,
    rng: Pointer,
    i: int,
) -> Firing:
    """How a path fires a trigger in this step; at a negative time if it does not."""
    (last_x, last_v), v = last, variance_of(state, i)
    beyond = step.threshold <= step.side * state[X + i] <= step.far
    a = max(step.start - step.side * last_x, 0.0)
    b = step.end - step.side * (state[X + i] - state[JUMP + i])  # by diffusion alone
    if step.bridges:
        jump, mean = step.side * state[JUMP + i], 0.5 * (last_v + v) if follows else 1.0
        share, overshoot = _crossing(step, a, b, jump, mean, rng, i)
        if share >= 0.0:
            chord = last_v + share * (v - last_v) if follows else v
            level = step.start_level + share * (step.end_level - step.start_level)
            pulled = select(jump == 0.0, step.pull * (a + share * (b - a)), 0.0)
            return Firing(
                header.start + share * (header.time - header.start),
                level * math.exp(step.side * overshoot),
                max(chord + pulled, 0.0),
                step.start_cash + share * (step.end_cash - step.start_cash),
                select(overshoot > 0.0, 0.0, 1.0),
            )
    elif beyond and step.meets and b <= 0.0:
        return Firing(header.time, step.end_level, v, step.cash, 1.0)
    spot = header.expected * relative_spot(state, i)
    return Firing(header.time if beyond else -1.0, spot, v, step.cash, 0.0)


@inline
def _mark_due(
    step: TriggerStep, start: float, follows: float, state: Pointer, out: Pointer, stride: int
) -> bool:
    """Row A takes 1 for the paths that may fire, and that were still open at `start`."""
    # A bridge may cross if (a - pulled) (b - pulled) <= fixed + moving (v0 + v1).
    reach = _NEAR * step.variance
    pulled, moving, marks = 0.5 * reach * max(step.pull, 0.0), 0.5 * reach * follows, 0
    fixed = select(step.bridges != 0.0, reach * (1.0 - follows) + pulled * pulled, -math.inf)
    for i in range(WIDTH):
        x = step.side * state[X + i]
        a = (step.start - pulled) - step.side * out[LAST_X * stride + i]
        b = (step.end - pulled) - x + step.side * state[JUMP + i]
        most = fixed + moving * (out[LAST_V * stride + i] + abs(state[V + i]))
        near = (x >= step.threshold) | (a * b <= most)
        near &= (state[STOP_TIME + i] > start) & (out[STATE * stride + i] >= 0.0)
        state[A + i] = select(near, 1.0, 0.0)
        marks |= to_bits(state[A + i])  # quicker than gathering booleans
    return marks != 0


@inline
def _list_marked(state: Pointer) -> int:
    """Row B takes the numbers of the paths marked in row A, which are few. Returns how many."""
    found = 0
    for first in range(0, WIDTH, _GROUP):
        marks = 0
        for i in range(_GROUP):
            marks |= to_bits(state[A + first + i])
        if marks:
            for i in range(first, first + _GROUP):
                state[B + found] = i
                found += state[A + i] != 0.0
    return found


@stage
def watch(
    params: Pointer, row: Pointer, state: Pointer, rng: Pointer, out: Pointer, stride: int
) -> None:
    """Between steps the path is a Brownian bridge, whose crossing and its time are drawn."""
    contract, header = unpack(Contract, params, 0), unpack(StepHeader, row, 0)
    follows, outlives = contract.follows != 0.0, contract.outlives != 0.0
    open_at = select(outlives, -math.inf, header.start)
    for number in range(int(header.watched)):
        step = unpack(TriggerStep, row, HEADER + number * TRIGGER_STEP)
        if not _mark_due(step, open_at, contract.follows, state, out, stride):
            continue
        for listed in range(_list_marked(state)):
            i = int(state[B + listed])
            now = out[STATE * stride + i]
            move = unpack(Move, params, CONTRACT + MOVE * int(step.trigger * contract.states + now))
            if move.to == now and move.payments == 0.0:
                continue
            last = out[LAST_X * stride + i], out[LAST_V * stride + i]
            firing = _firing(step, header, follows, last, state, rng, i)
            # A knock-in in mid-step closes the path out before a coupon at the step's end.
            if firing.time < 0.0 or (firing.time > state[STOP_TIME + i] and not outlives):
                continue
            if out[TIME * stride + i] <= header.start:
                out[OLD_STATE * stride + i], out[OLD_CASH * stride + i] = (
                    now,
                    out[CASH * stride + i],
                )
            out[STATE * stride + i] = move.to
            out[CASH * stride + i] += move.payments * firing.cash
            out[TIME * stride + i], out[SPOT * stride + i] = firing.time, firing.spot
            out[VARIANCE * stride + i], out[MET * stride + i] = firing.variance, firing.met
            if move.stops and firing.time < state[STOP_TIME + i]:
                state[ALIVE + i], state[STOP_TIME + i] = 0.0, firing.time
                state[STOP_SPOT + i], state[STOP_V + i] = firing.spot, firing.variance
    for i in range(WIDTH):
        out[LAST_X * stride + i] = state[X + i]
    for i in range(WIDTH if follows else 0):
        out[LAST_V * stride + i] = variance_of(state, i)
