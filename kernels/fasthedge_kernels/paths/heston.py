"""Steps of the Heston and Bates models. `params` holds `Params`, and `row` a `Span`."""

import math
from typing import NamedTuple

import numpy as np

from fasthedge_kernels.elementary import from_bits, log_normal_number, polynomial, select, to_bits
from fasthedge_kernels.jit import Pointer, inline
from fasthedge_kernels.layout import Column, unpack
from fasthedge_kernels.paths.block import PAIRS, A, B, C, D, V, X, stage
from fasthedge_kernels.paths.levy import add_normal_jumps
from fasthedge_kernels.paths.random import WIDTH, normal_pairs, uniform

_SWITCH = 1.5  # Andersen's critical ratio of the variance's variance to its squared mean
# Below this sigma² dt the variance is all but certain, and dividing by sigma amplifies rounding.
LEAST_NOISE = 1e-14
# Up to this size of x, these series give 1 / (1 - x) and ln(1 - x) / 2x to rounding.
_SERIES_RANGE = 0.01
_GEOMETRIC, _HALF_LOG = (1.0,) * 8, tuple(-0.5 / n for n in range(1, 9))
LISTED, DRAWN, MOVING, SIZE = (PAIRS + row * WIDTH for row in range(4))


class Params(NamedTuple):
    kappa: float
    theta: float
    sigma: float
    rho: float
    jump_rate: float
    jump_mean: float
    jump_std: float


class Span(NamedTuple):
    length: Column
    parts: Column  # the QE scheme's sub-steps


@stage
def euler(
    params: Pointer, row: Pointer, state: Pointer, rng: Pointer, _out: Pointer, _n: int
) -> None:
    """Euler in the log spot, with full truncation (Lord, Koekkoek and van Dijk)."""
    model, dt = unpack(Params, params, 0), unpack(Span, row, 0).length
    kappa, theta, sigma, rho = model.kappa, model.theta, model.sigma, model.rho
    along, across = sigma * rho, sigma * math.sqrt((1.0 - rho) * (1.0 + rho))
    normal_pairs(rng, state, A, B)
    for i in range(WIDTH):
        v = state[V + i]
        variance = select(v > 0.0, v, 0.0) * dt
        width = math.sqrt(variance)
        shock = along * state[A + i] + across * state[B + i]
        state[X + i] += width * state[A + i] - 0.5 * variance
        state[V + i] = v + kappa * (theta * dt - variance) + width * shock
    add_normal_jumps(state, rng, model.jump_rate * dt, model.jump_mean, model.jump_std)


class Reversion(NamedTuple):
    """Over a step from v, the variance's mean is kept × v + inflow.

    Its own variance is noise × (kept × v + inflow / 2).
    """

    kept: float
    inflow: float
    noise: float


@inline
def reversion_over(dt: float, kappa: float, theta: float, sigma: float) -> Reversion:
    span = -math.expm1(-kappa * dt) / kappa if kappa > 0.0 else dt
    return Reversion(math.exp(-kappa * dt), theta * kappa * span + 1e-150, sigma * sigma * span)


@inline
def draw_away_from_zero(reversion: Reversion, state: Pointer) -> bool:
    """Put Andersen's a (b + z)² in row C, for z in row B. Row D takes a, and row B then a b².

    Both are zero where the variance needs the exponential branch. Returns whether any path does.
    """
    (kept, inflow, noise), near_zero = reversion, False
    for i in range(WIDTH):
        carried, z = state[V + i] * kept, state[B + i]
        mean, spread = carried + inflow, noise * (carried + 0.5 * inflow)
        low = spread > _SWITCH * mean * mean
        near_zero |= low
        # Written with centre = a b², so that sigma may be zero.
        centre = math.sqrt(select(low, 0.0, mean * mean - 0.5 * spread))
        a = mean - centre
        state[C + i] = centre + z * (2.0 * math.sqrt(a * centre) + a * z)
        state[D + i], state[B + i] = select(low, 0.0, a), centre
    return near_zero


@inline
def draw_near_zero(reversion: Reversion, state: Pointer, rng: Pointer) -> int:
    """Andersen's exponential branch: puts those paths' next variances in row C, and counts them.

    Where Feller's condition fails they are a third of all, so they are gathered for a vector loop.
    The rows from `LISTED` on then hold, for each, its number, its next variance, the chance that
    this is not zero, and its mean if so.
    """
    found = 0
    for i in range(WIDTH):
        state[LISTED + found] = from_bits(np.uint64(i))
        found += state[B + i] == 0.0
    for n in range(found):
        i = to_bits(state[LISTED + n])
        state[DRAWN + n], state[MOVING + n] = state[V + i], uniform(rng, i)
    kept, inflow, noise = reversion
    for n in range(found):
        carried, u = state[DRAWN + n] * kept, state[MOVING + n]
        mean, spread = carried + inflow, noise * (carried + 0.5 * inflow)
        size = 0.5 * (spread / mean + mean)
        moving = mean / size
        state[DRAWN + n] = size * log_normal_number(select(u < moving, moving / u, 1.0))
        state[MOVING + n], state[SIZE + n] = moving, size
    for n in range(found):
        state[C + to_bits(state[LISTED + n])] = state[DRAWN + n]
    return found


@inline
def _correct(state: Pointer, load: float, short_step: bool) -> None:
    """The martingale correction: row D goes from a to load × v' − ln E[exp(load × v')]."""
    if short_step:
        for i in range(WIDTH):
            x = 2.0 * load * state[D + i]
            tilted = state[B + i] * polynomial(x, _GEOMETRIC)
            state[D + i] = load * (state[C + i] - tilted) + x * polynomial(x, _HALF_LOG)
    else:
        for i in range(WIDTH):
            rest = 1.0 - 2.0 * load * state[D + i]
            tilted = state[B + i] / rest
            state[D + i] = load * (state[C + i] - tilted) + 0.5 * log_normal_number(rest)


@stage
def quadratic_exponential(
    params: Pointer, row: Pointer, state: Pointer, rng: Pointer, _out: Pointer, _n: int
) -> None:
    model, span = unpack(Params, params, 0), unpack(Span, row, 0)
    for _ in range(int(span.parts)):
        _andersen_step(model, span.length / span.parts, state, rng)
    add_normal_jumps(state, rng, model.jump_rate * span.length, model.jump_mean, model.jump_std)


@inline
def _andersen_step(model: Params, dt: float, state: Pointer, rng: Pointer) -> None:
    """Andersen, "Efficient Simulation of the Heston Stochastic Volatility Model", section 4.3.

    With the martingale correction, and central weights for the integrated variance.
    """
    kappa, theta, sigma = model.kappa, model.theta, model.sigma
    rho = model.rho if sigma * sigma * dt > LEAST_NOISE else 0.0
    reversion = reversion_over(dt, kappa, theta, sigma)
    free = 0.5 * dt * (1.0 - rho) * (1.0 + rho)
    load = rho * ((1.0 + 0.5 * kappa * dt) / sigma - 0.25 * dt * rho) if rho else 0.0
    normal_pairs(rng, state, A, B)
    near_zero = draw_away_from_zero(reversion, state)
    _correct(state, load, abs(load) * reversion.noise < _SERIES_RANGE)
    if near_zero:
        found = draw_near_zero(reversion, state, rng)
        for n in range(found):
            tilt = load * state[SIZE + n]
            moment = 1.0 + state[MOVING + n] * tilt / (1.0 - tilt)
            state[DRAWN + n] = load * state[DRAWN + n] - log_normal_number(moment)
        for n in range(found):
            state[D + to_bits(state[LISTED + n])] = state[DRAWN + n]
    for i in range(WIDTH):
        after = abs(state[C + i])
        variance = free * (state[V + i] + after)
        state[X + i] += state[D + i] + math.sqrt(variance) * state[A + i] - 0.5 * variance
        state[V + i] = after
