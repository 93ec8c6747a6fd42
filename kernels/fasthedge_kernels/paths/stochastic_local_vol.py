"""Steps of a spot that moves by a leverage times Heston's returns.

Let M be the integral of √v dW over a step, and Q that of v dt. The spot's return is

    (level + curve × v dt) M + skew (M² - Q),

which is the Itô-Taylor scheme of weak order two (Kloeden and Platen, "Numerical Solution of
Stochastic Differential Equations", section 14.2) on the clock Q. Each term has a mean of zero.

`params` holds `Params`, and then for every part of every step its length, an axis of X and a
`Response` at each of its nodes. `row` holds `Parts`.
"""

import math
from typing import NamedTuple

import numpy as np

from fasthedge_kernels.axis import AXIS, Axis, position_within
from fasthedge_kernels.elementary import clamp, log_normal_number, select
from fasthedge_kernels.jit import Pointer, inline
from fasthedge_kernels.layout import Column, unpack
from fasthedge_kernels.paths.block import A, B, C, D, E, F, V, X, stage
from fasthedge_kernels.paths.heston import (
    LEAST_NOISE,
    draw_away_from_zero,
    draw_near_zero,
    reversion_over,
)
from fasthedge_kernels.paths.random import WIDTH, normal_pairs

NODES = 257  # enough to read the nearest node without interpolating
_LEAST_GROWTH = 0.01  # of the spot in one part; only a vol of over 1,000% comes near it


class Params(NamedTuple):
    kappa: float
    theta: float
    sigma: float
    rho: float


class Parts(NamedTuple):
    first: Column
    number: Column


class Response(NamedTuple):
    """With L the leverage and primes for its derivatives by X."""

    level: Column  # L
    skew: Column  # L (L + L') / 2
    curve: Column  # L² (L' + L'') / 4


_PARAMS, _RESPONSE = len(Params._fields), len(Response._fields)
_PART = 1 + AXIS + NODES * _RESPONSE


@inline
def _move_spots(params: Pointer, part: int, state: Pointer) -> None:
    """Given M in row A, Q in row B and v dt in row C."""
    axis, table = unpack(Axis, params, part + 1), part + 1 + AXIS
    for i in range(WIDTH):
        state[D + i] = position_within(state[X + i], axis, NODES) + 0.5
    for i in range(WIDTH):
        at = unpack(Response, params, table + _RESPONSE * np.int32(state[D + i]))
        state[D + i], state[E + i], state[F + i] = at.level, at.skew, at.curve
    for i in range(WIDTH):
        move, level = state[A + i], state[D + i]
        vol = level + clamp(state[F + i] * state[C + i], -0.5 * level, level)
        growth = 1.0 + vol * move + state[E + i] * (move * move - state[B + i])
        state[X + i] += log_normal_number(select(growth > _LEAST_GROWTH, growth, _LEAST_GROWTH))


@stage
def euler(
    params: Pointer, row: Pointer, state: Pointer, rng: Pointer, _out: Pointer, _n: int
) -> None:
    """The variance takes Euler's steps, with full truncation."""
    (kappa, theta, sigma, rho), parts = unpack(Params, params, 0), unpack(Parts, row, 0)
    along, across = sigma * rho, sigma * math.sqrt((1.0 - rho) * (1.0 + rho))
    for number in range(int(parts.number)):
        part = _PARAMS + _PART * (int(parts.first) + number)
        dt = params[part]
        normal_pairs(rng, state, A, B)
        for i in range(WIDTH):
            v, shock = state[V + i], along * state[A + i] + across * state[B + i]
            variance = select(v > 0.0, v, 0.0) * dt
            width = math.sqrt(variance)
            state[V + i] = v + kappa * (theta * dt - variance) + width * shock
            state[A + i], state[B + i], state[C + i] = width * state[A + i], variance, variance
        _move_spots(params, part, state)


@stage
def quadratic_exponential(
    params: Pointer, row: Pointer, state: Pointer, rng: Pointer, _out: Pointer, _n: int
) -> None:
    """Andersen's steps for the variance, whose innovation gives the correlated part of M."""
    (kappa, theta, sigma, full_rho), parts = unpack(Params, params, 0), unpack(Parts, row, 0)
    for number in range(int(parts.number)):
        part = _PARAMS + _PART * (int(parts.first) + number)
        dt = params[part]
        rho = full_rho if sigma * sigma * dt > LEAST_NOISE else 0.0
        reversion = reversion_over(dt, kappa, theta, sigma)
        kept, inflow, noise = reversion
        load = rho * (1.0 + 0.5 * kappa * dt) / sigma if rho else 0.0
        free = 0.5 * dt * (1.0 - rho) * (1.0 + rho)
        normal_pairs(rng, state, A, B)
        if draw_away_from_zero(reversion, state):
            draw_near_zero(reversion, state, rng)
        for i in range(WIDTH):
            before, after = state[V + i], abs(state[C + i])
            own, surprise = free * (before + after), load * (after - before * kept - inflow)
            shared = load * load * noise * (before * kept + 0.5 * inflow)
            state[A + i] = surprise + math.sqrt(own) * state[A + i]
            # Q includes the innovation's variance and its effect on ∫v dt, so that E[M² − Q] = 0.
            state[B + i] = own + shared + 0.5 * dt * rho * rho * (after - before * kept - inflow)
            state[C + i], state[V + i] = before * dt, after
        _move_spots(params, part, state)
