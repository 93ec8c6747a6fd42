"""Brownian motion, alone and with Poisson jumps."""

import math
from dataclasses import dataclass

import numpy as np

from fasthedge._checks import FINITE, NON_NEGATIVE, POSITIVE, Array, Range
from fasthedge.models.base import Formulas, LevyModel, Step, even_step, ranged
from fasthedge_kernels.cumulants import levy as cumulants
from fasthedge_kernels.paths import levy as paths


@dataclass(frozen=True, eq=False)
class BlackScholes(LevyModel):
    """Geometric Brownian motion with volatility `sigma` a year."""

    sigma: float = ranged(NON_NEGATIVE, 0.2)

    _formulas = Formulas(cumulants.black_scholes, gaussian=True)

    def _params(self) -> tuple[float, ...]:
        return -math.inf, math.inf, self.sigma**2

    def _step(self, times: Array, expected_spots: Array, scheme: str) -> Step:
        return even_step(paths.merton, (self.sigma**2, 0.0, 0.0, 0.0), times)

    def _surface(self) -> tuple[Array, Array, Array]:
        return np.zeros(1), np.ones(1), np.full((1, 1), self.sigma)


@dataclass(frozen=True, eq=False)
class Merton(LevyModel):
    """Brownian motion plus `jump_rate` jumps a year, whose logs are normal.

    `jump_mean` and `jump_std` are the mean and standard deviation of the log jump.
    """

    sigma: float = ranged(NON_NEGATIVE, 0.15)
    jump_rate: float = ranged(NON_NEGATIVE, 0.5)
    jump_mean: float = ranged(FINITE, -0.1)
    jump_std: float = ranged(NON_NEGATIVE, 0.1)

    _formulas = Formulas(cumulants.merton, cumulants.merton_envelope, vega=cumulants.diffusion_vega)

    def _jumps(self) -> tuple[float, float, float]:
        return (self.jump_rate, self.jump_mean, self.jump_std) if self.jump_rate else (0.0,) * 3

    def _params(self) -> tuple[float, ...]:
        return -math.inf, math.inf, self.sigma**2, *self._jumps()

    def _step(self, times: Array, expected_spots: Array, scheme: str) -> Step:
        return even_step(paths.merton, self._params()[2:], times)


@dataclass(frozen=True, eq=False)
class Kou(LevyModel):
    """Brownian motion plus `jump_rate` jumps a year, whose logs are double exponential.

    A jump is upward with probability `p_up` and mean log size 1 / `eta_up`, and otherwise
    downward with mean log size 1 / `eta_down`.
    """

    sigma: float = ranged(NON_NEGATIVE, 0.15)
    jump_rate: float = ranged(NON_NEGATIVE, 1.0)
    p_up: float = ranged(Range(0.0, 1.0), 0.3)
    eta_up: float = ranged(Range(1.0, open_low=True), 25.0)
    eta_down: float = ranged(POSITIVE, 10.0)

    _formulas = Formulas(cumulants.kou, vega=cumulants.diffusion_vega)

    def _params(self) -> tuple[float, ...]:
        up, down = self.jump_rate * self.p_up, self.jump_rate * (1.0 - self.p_up)
        lower, upper = -self.eta_down if down else -math.inf, self.eta_up if up else math.inf
        return lower, upper, self.sigma**2, up, down, self.eta_up, self.eta_down

    def _step(self, times: Array, expected_spots: Array, scheme: str) -> Step:
        params = (self.sigma**2, self.jump_rate, self.p_up, self.eta_up, self.eta_down)
        return even_step(paths.kou, params, times)
