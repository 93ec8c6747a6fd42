"""Exact steps of Lévy models. Each step's `row` starts with its length in the model's time."""

import math
from typing import NamedTuple

import numpy as np

from fasthedge_kernels.cumulants.levy import mean_jump
from fasthedge_kernels.elementary import clamp, exp, log, select, sincos_turns, to_bits
from fasthedge_kernels.jit import Pointer, inline, routine
from fasthedge_kernels.layout import unpack
from fasthedge_kernels.paths.block import JUMP, WAIT, A, B, C, X, stage
from fasthedge_kernels.paths.random import WIDTH, exponential, gamma, normal, normal_pairs, uniform

# Tabulated steps map normal scores within this limit, at this many even points, to increments.
SCORE_LIMIT, SCORE_POINTS = 7.0, 8193


class Merton(NamedTuple):
    variance: float
    jump_rate: float
    jump_mean: float
    jump_std: float


class Kou(NamedTuple):
    variance: float
    jump_rate: float
    p_up: float
    eta_up: float
    eta_down: float


@inline
def _diffuse(state: Pointer, rng: Pointer, variance: float) -> None:
    normal_pairs(rng, state, A, B)
    width = math.sqrt(variance)
    for i in range(WIDTH):
        state[X + i] += width * state[A + i] - 0.5 * variance


@inline
def _pass_time(state: Pointer, intensity: float, compensation: float) -> bool:
    """Run every path's jump clock, and say whether any has run out."""
    signs = 0
    for i in range(WIDTH):
        state[X + i] -= compensation
        state[JUMP + i] = 0.0
        state[WAIT + i] -= intensity
        signs |= to_bits(state[WAIT + i])
    return signs < 0


@routine
def add_normal_jumps(
    state: Pointer, rng: Pointer, intensity: float, mean: float, std: float
) -> None:
    if intensity > 0.0 and _pass_time(state, intensity, intensity * mean_jump(mean, std)):
        for i in range(WIDTH):
            while state[WAIT + i] < 0.0:
                size = mean + std * normal(rng, i)
                state[X + i] += size
                state[JUMP + i] += size
                state[WAIT + i] += exponential(rng, i)


@stage
def merton(
    params: Pointer, row: Pointer, state: Pointer, rng: Pointer, _out: Pointer, _n: int
) -> None:
    model = unpack(Merton, params, 0)
    _diffuse(state, rng, model.variance * row[0])
    add_normal_jumps(state, rng, model.jump_rate * row[0], model.jump_mean, model.jump_std)


@stage
def kou(
    params: Pointer, row: Pointer, state: Pointer, rng: Pointer, _out: Pointer, _n: int
) -> None:
    variance, jump_rate, p_up, eta_up, eta_down = unpack(Kou, params, 0)
    intensity = jump_rate * row[0]
    _diffuse(state, rng, variance * row[0])
    mean = p_up / (eta_up - 1.0) - (1.0 - p_up) / (eta_down + 1.0)
    if _pass_time(state, intensity, intensity * mean):
        for i in range(WIDTH):
            while state[WAIT + i] < 0.0:
                size = exponential(rng, i) / (eta_up if uniform(rng, i) < p_up else -eta_down)
                state[X + i] += size
                state[JUMP + i] += size
                state[WAIT + i] += exponential(rng, i)


@stage
def variance_gamma(
    params: Pointer, row: Pointer, state: Pointer, rng: Pointer, _out: Pointer, _n: int
) -> None:
    variance, nu, theta = params[0], params[1], params[2]
    shape = row[0] / nu
    drift = shape * math.log1p(-nu * (theta + 0.5 * variance))
    for i in range(WIDTH):
        state[C + i] = gamma(rng, i, shape + 1.0)
    normal_pairs(rng, state, A, B)
    for i in range(WIDTH):
        # Gamma(shape) is Gamma(shape + 1) times a uniform number to the power 1 / shape.
        time = nu * state[C + i] * exp(-exponential(rng, i) / shape)
        state[X + i] += drift + theta * time + math.sqrt(variance * time) * state[A + i]


@stage
def normal_inverse_gaussian(
    params: Pointer, row: Pointer, state: Pointer, rng: Pointer, _out: Pointer, _n: int
) -> None:
    """The inverse Gaussian time is drawn as by Michael, Schucany and Haas."""
    alpha, beta, scale = params[0], params[1], params[2] * row[0]
    rate = math.sqrt((alpha - beta) * (alpha + beta))
    drift = scale * (math.sqrt((alpha - beta - 1.0) * (alpha + beta + 1.0)) - rate)
    normal_pairs(rng, state, A, B)
    for i in range(WIDTH):
        half = state[B + i] ** 2 / (2.0 * scale * rate)
        ratio = 1.0 + half + math.sqrt(half * (half + 2.0))
        time = scale / rate * select(uniform(rng, i) * (1.0 + ratio) < 1.0, ratio, 1.0 / ratio)
        state[X + i] += drift + beta * time + math.sqrt(time) * state[A + i]


@stage
def log_stable(
    params: Pointer, row: Pointer, state: Pointer, rng: Pointer, _out: Pointer, _n: int
) -> None:
    """Chambers, Mallows and Stuck's formula, for a skewness of -1."""
    sigma, alpha = params[0], params[1]
    compensation = -row[0] * sigma**alpha / math.cos(0.5 * math.pi * alpha)
    scale, shift = compensation ** (1.0 / alpha), 0.5 - 0.25 * alpha
    for i in range(WIDTH):
        state[A + i], state[B + i] = 0.5 * (uniform(rng, i) - 0.5), exponential(rng, i)
    for i in range(WIDTH):
        turns = state[A + i]
        skewed = alpha * turns + shift
        spread = (1.0 - alpha) * log(sincos_turns(turns - skewed)[1] / state[B + i])
        size = exp((spread - log(sincos_turns(turns)[1])) / alpha)
        state[X + i] += scale * sincos_turns(skewed)[0] * size - compensation


@stage
def tabulated(
    _params: Pointer, row: Pointer, state: Pointer, rng: Pointer, _out: Pointer, _n: int
) -> None:
    """Inversion: `row` holds the increment's quantiles at even normal scores."""
    normal_pairs(rng, state, A, B)
    per_score = (SCORE_POINTS - 1) / (2.0 * SCORE_LIMIT)
    for i in range(WIDTH):
        place = clamp((state[A + i] + SCORE_LIMIT) * per_score, 0.0, SCORE_POINTS - 1.000001)
        cell = np.int32(place)
        state[X + i] += row[cell] + (place - cell) * (row[cell + 1] - row[cell])
