"""Brownian motion, alone and with Poisson jumps."""

import math
from dataclasses import dataclass

from fasthedge._checks import FINITE, NON_NEGATIVE, POSITIVE, Range
from fasthedge._frozen import storable
from fasthedge.models.base import LevyModel, Usual, levy_dynamics, ranged
from fasthedge.models.dynamics import Dynamics
from fasthedge.models.generator import Generator, Part, exponential_jumps, normal_jumps
from fasthedge.models.leverage import Leverage
from fasthedge.models.transform import Formulas
from fasthedge_kernels.cumulants import levy as cumulants
from fasthedge_kernels.paths import levy as paths


@storable
@dataclass(frozen=True, eq=False)
class BlackScholes(LevyModel):
    """Geometric Brownian motion.

    Args:
        sigma: the volatility a year; 20% is 0.2.

    Example:
        >>> import fasthedge as fh
        >>> round(fh.price(fh.Call(100.0, 1.0), fh.BlackScholes(0.2), fh.Market(100.0, 0.05)), 4)
        10.4506
    """

    sigma: float = ranged(NON_NEGATIVE, 0.2)

    def _describe(self) -> Dynamics:
        return levy_dynamics(
            Formulas(cumulants.black_scholes, gaussian=True),
            (-math.inf, math.inf, self.sigma**2),
            (paths.merton, paths.Merton(self.sigma**2, 0.0, 0.0, 0.0)),
            Generator(Leverage.constant(self.sigma)),
        )


@storable
@dataclass(frozen=True, eq=False)
class Merton(LevyModel):
    """Brownian motion plus Poisson jumps, whose logs are normal.

    Args:
        sigma: the volatility a year between jumps.
        jump_rate: the expected number of jumps a year.
        jump_mean: the mean of the log jump.
        jump_std: its standard deviation.

    Example:
        >>> import fasthedge as fh
        >>> model = fh.Merton(sigma=0.2, jump_rate=0.5, jump_mean=-0.1, jump_std=0.1)
        >>> round(fh.fair_strike(fh.VarianceSwap(1.0), model, fh.Market(100.0)), 4)  # 0.04 + 0.01
        0.05
    """

    sigma: float = ranged(NON_NEGATIVE, 0.15, Usual(0.2, 2.0, vol_power=1))
    jump_rate: float = ranged(NON_NEGATIVE, 0.5, Usual(0.02, 20.0))
    jump_mean: float = ranged(FINITE, -0.1, Usual(-0.5, 0.3))
    jump_std: float = ranged(NON_NEGATIVE, 0.1, Usual(0.01, 0.35))

    def _describe(self) -> Dynamics:
        jumps = normal_jumps(self.jump_rate, self.jump_mean, self.jump_std)
        generator = Generator(Leverage.constant(self.sigma), jumps=jumps)
        params = paths.Merton(self.sigma**2, *generator.normal_jumps)
        return levy_dynamics(
            Formulas(cumulants.merton, cumulants.merton_envelope, vega=cumulants.diffusion_vega),
            (-math.inf, math.inf, *params),
            (paths.merton, params),
            generator,
            written_for=(Part.NORMAL_JUMPS,),
        )


@storable
@dataclass(frozen=True, eq=False)
class Kou(LevyModel):
    """Brownian motion plus Poisson jumps, whose logs are double exponential.

    Args:
        sigma: the volatility a year between jumps.
        jump_rate: the expected number of jumps a year.
        p_up: the probability that a jump is upward.
        eta_up: 1 over the mean log size of an upward jump; above 1.
        eta_down: the same of a downward one; above 0.

    Example:
        >>> import fasthedge as fh
        >>> model = fh.Kou(sigma=0.16, jump_rate=1.0, p_up=0.4, eta_up=10.0, eta_down=5.0)
        >>> round(fh.price(fh.Call(98.0, 0.5), model, fh.Market(100.0, rate=0.05)), 5)
        9.14732
    """

    sigma: float = ranged(NON_NEGATIVE, 0.15, Usual(0.2, 2.0, vol_power=1))
    jump_rate: float = ranged(NON_NEGATIVE, 1.0, Usual(0.02, 20.0))
    p_up: float = ranged(Range(0.0, 1.0), 0.3, Usual(0.01, 0.99))
    eta_up: float = ranged(Range(1.0, open_low=True), 25.0, Usual(3.0, 200.0))
    eta_down: float = ranged(POSITIVE, 10.0, Usual(3.0, 200.0))

    def _describe(self) -> Dynamics:
        up, down = self.jump_rate * self.p_up, self.jump_rate * (1.0 - self.p_up)
        lower, upper = -self.eta_down if down else -math.inf, self.eta_up if up else math.inf
        jumps = (self.jump_rate, self.p_up, self.eta_up, self.eta_down)
        return levy_dynamics(
            Formulas(cumulants.kou, vega=cumulants.diffusion_vega),
            (lower, upper, self.sigma**2, up, down, self.eta_up, self.eta_down),
            (paths.kou, paths.Kou(self.sigma**2, *jumps)),
            Generator(Leverage.constant(self.sigma), jumps=exponential_jumps(*jumps)),
            written_for=(Part.OTHER_JUMPS,),
        )
