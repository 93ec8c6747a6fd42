"""A model as the coefficients of its pricing equation: a diffusion, and Poisson jumps."""

import math
from collections.abc import Callable
from enum import Enum
from functools import partial
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Values
from fasthedge.errors import InputError
from fasthedge.models.leverage import Leverage

_NO_LOWER_BOUND = -700.0  # a log jump whose exponential is still a float
_LEAST_STD = 1e-12  # stands in for zero, which the formula divides by


class Part(Enum):
    """What a `Generator` may have beyond a constant vol. Each value is its name in a message."""

    LEVERAGE = "a local vol or a leverage"
    VARIANCE = "a stochastic variance"
    NORMAL_JUMPS = "lognormal jumps"
    OTHER_JUMPS = "jumps that are not lognormal"


class Variance(NamedTuple):
    """dv = kappa (theta - v) dt + sigma √v dZ, where Z has the correlation `rho` with the spot."""

    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float

    @property
    def feller(self) -> float:
        """2 kappa theta / sigma². Below 1 the variance reaches zero."""
        return 2.0 * self.kappa * self.theta / self.sigma**2 if self.sigma else math.inf

    def memory(self, span: float) -> float:
        """∫ exp(-kappa t) dt over a span: the effective duration of a shock to the variance."""
        return -math.expm1(-self.kappa * span) / self.kappa if self.kappa else span

    def highest_vol(self, vol: float, span: float) -> float:
        """A bound on √v, starting near `vol`: five deviations up, as √v has a vol of sigma / 2."""
        return 1.3 * vol + 2.5 * self.sigma * math.sqrt(self.memory(span))

    def expected(self, time: float) -> float:
        """E[v] at a time."""
        return self.v0 + self.kappa * (self.theta - self.v0) * self.memory(time)

    def average(self, time: float) -> float:
        """E[v], averaged from today to a time."""
        kept = self.memory(time) / time if time else 1.0
        return self.v0 * kept + self.theta * (1.0 - kept)


class Jumps(NamedTuple):
    """Log jumps J that arrive `rate` times a year. `above(p, k)` is E[exp(p J); J > k]."""

    rate: float
    above: Callable[[float, Values], Values]
    normal: tuple[float, float] | None = None  # J's mean and standard deviation, if it is normal

    def moment(self, p: float) -> float:
        """E[exp(p J)]."""
        return float(self.above(p, _NO_LOWER_BOUND))

    @property
    def drift(self) -> float:
        """What the jumps add to the spot's expected return a year."""
        return self.rate * (self.moment(1.0) - 1.0)


class Generator(NamedTuple):
    """dS / S = leverage(t, S) √v dW + jumps, on the model's clock. Without a `variance`, v is 1."""

    leverage: Leverage
    variance: Variance | None = None
    jumps: Jumps | None = None

    @property
    def parts(self) -> list[Part]:
        """Those that it has. An engine must honour each of them, or refuse the model."""
        leverage, variance, jumps = self
        found = [] if variance is None else [Part.VARIANCE]
        if not leverage.flat or (variance is not None and leverage.vols.item() != 1.0):
            found.append(Part.LEVERAGE)
        if jumps is not None:
            found.append(Part.NORMAL_JUMPS if jumps.normal else Part.OTHER_JUMPS)
        return found

    @property
    def is_local(self) -> bool:
        """Whether it is a diffusion in the spot alone."""
        return self.variance is None and self.jumps is None

    @property
    def normal_jumps(self) -> tuple[float, float, float]:
        """The rate, mean and standard deviation of normal log jumps; zeros if it has none."""
        jumps = self.jumps
        if jumps is None:
            return 0.0, 0.0, 0.0
        if jumps.normal is None:
            raise InputError("model must have lognormal jumps or none for this, got others")
        return jumps.rate, *jumps.normal


def normal_jumps(rate: float, mean: float, std: float) -> Jumps | None:
    """Merton's jumps."""
    above = partial(_normal_above, mean, max(std, _LEAST_STD))
    return Jumps(rate, above, (mean, std)) if rate else None


def exponential_jumps(rate: float, p_up: float, eta_up: float, eta_down: float) -> Jumps | None:
    """Kou's jumps."""
    return Jumps(rate, partial(_exponential_above, p_up, eta_up, eta_down)) if rate else None


def rings(generator: Generator) -> bool:
    """Whether jumps of nearly one size make the characteristic function oscillate."""
    mean, std = (generator.jumps and generator.jumps.normal) or (0.0, 0.0)
    return 3.0 * std < abs(mean)


def _normal_above(mean: float, std: float, p: float, k: Values) -> Values:
    from scipy.special import ndtr

    return math.exp(p * mean + 0.5 * (p * std) ** 2) * ndtr((mean - k) / std + p * std)


def _exponential_above(p_up: float, up: float, down: float, p: float, k: Values) -> Values:
    falls = (p_up - 1.0) * down / (down + p) * np.expm1((down + p) * np.minimum(k, 0.0))
    return falls + (p_up * up / (up - p) * np.exp((p - up) * np.maximum(k, 0.0)) if p_up else 0.0)
