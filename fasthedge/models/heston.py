"""Square-root stochastic variance, with and without jumps in the spot."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fasthedge._checks import FINITE, NON_NEGATIVE, Array, Range
from fasthedge._frozen import storable
from fasthedge.errors import InputError
from fasthedge.models.base import Model, Usual, ranged
from fasthedge.models.dynamics import Dynamics, Gradient, Step
from fasthedge.models.generator import Generator, Jumps, Part, Variance, normal_jumps, rings
from fasthedge.models.leverage import UNIT
from fasthedge.models.transform import Formulas, Transform
from fasthedge_kernels.cumulants import heston as cumulants
from fasthedge_kernels.cumulants import heston_gradient as gradients
from fasthedge_kernels.layout import pack
from fasthedge_kernels.paths import heston as paths

_FORMULAS = Formulas(
    cumulants.cumulant, None, cumulants.strip, cumulants.decay, cumulants.vega, cumulants.hedge
)
_HESTON_GRADIENT = Gradient(gradients.heston, gradients.HESTON_NAMES)
_BATES_GRADIENT = Gradient(gradients.bates, gradients.BATES_NAMES)
_LONGEST_QE_STEP = 0.25  # in units of 1 / kappa, or of 1 / (rho sigma)
_MOST_PARTS = 10_000


@dataclass(frozen=True, eq=False)
class SquareRootVariance(Model):
    """What `Heston` and `Bates` share."""

    v0: float = ranged(NON_NEGATIVE, 0.03, Usual(0.1, 10.0, vol_power=2))
    kappa: float = ranged(NON_NEGATIVE, 1.5, Usual(0.2, 20.0))
    theta: float = ranged(NON_NEGATIVE, 0.04, Usual(0.1, 8.0, vol_power=2))
    sigma: float = ranged(NON_NEGATIVE, 0.5, Usual(0.5, 20.0, vol_power=1))
    rho: float = ranged(Range(-1.0, 1.0), -0.6, Usual(-0.98, 0.98))

    def _with_jumps(self, formulas: Formulas, gradient: Gradient, jumps: Jumps | None) -> Dynamics:
        variance = Variance(self.v0, self.kappa, self.theta, self.sigma, self.rho)
        generator = Generator(UNIT, variance, jumps)
        params = paths.Params(self.kappa, self.theta, self.sigma, self.rho, *generator.normal_jumps)
        transform = Transform(
            formulas, params, additive=False, variance=self.v0, ringing=rings(generator)
        )
        parts = (Part.VARIANCE, Part.NORMAL_JUMPS) if jumps else (Part.VARIANCE,)
        step = partial(_step, params)
        return Dynamics(transform, generator, step, gradient=gradient, written_for=parts)


def _step(params: paths.Params, times: Array, _spots: Array, scheme: str | None) -> Step:
    lengths = np.diff(times)
    if scheme == "euler":
        return Step(paths.euler, params, pack(paths.Span(lengths, 1.0)))
    # Long steps are split for two reasons. The scheme integrates the variance by the trapezoid
    # rule, and with a positive rho its martingale correction is finite only for short steps.
    parts = np.ceil(lengths * max(params.kappa, params.rho * params.sigma) / _LONGEST_QE_STEP)
    if parts.max() > _MOST_PARTS:
        raise InputError(
            f"steps must be more than {len(lengths)} for the QE scheme at "
            f"kappa={params.kappa!r}, sigma={params.sigma!r}"
        )
    rows = pack(paths.Span(lengths, np.maximum(parts, 1.0)))
    return Step(paths.quadratic_exponential, params, rows)


@storable
class Heston(SquareRootVariance):
    """Heston's model, whose variance v reverts to a mean. The Feller condition need not hold.

    ::

        dS / S = √v dW
        dv = kappa (theta - v) dt + sigma √v dZ

    Args:
        v0: today's variance a year; a vol of 20% is 0.04.
        kappa: the speed of reversion, a year.
        theta: the long-run variance a year.
        sigma: the volatility of the variance.
        rho: the correlation of W and Z.

    Raises:
        InputError: if `rho` is outside [-1, 1], or another parameter is negative.

    Example:
        >>> import fasthedge as fh
        >>> model = fh.Heston(v0=0.0175, kappa=1.5768, theta=0.0398, sigma=0.5751, rho=-0.5711)
        >>> round(fh.price(fh.Call(100.0, 1.0), model, fh.Market(100.0)), 6)
        5.785155
    """

    def _describe(self) -> Dynamics:
        return self._with_jumps(_FORMULAS, _HESTON_GRADIENT, None)


@storable
@dataclass(frozen=True, eq=False)
class Bates(SquareRootVariance):
    """`Heston` plus jumps in the spot, whose logs are normal.

    Args:
        v0, kappa, theta, sigma, rho: as for `Heston`.
        jump_rate: the expected number of jumps a year.
        jump_mean: the mean of the log jump.
        jump_std: its standard deviation.

    Example:
        >>> import fasthedge as fh
        >>> model = fh.Bates(0.04, 1.5, 0.04, 0.5, -0.7, 0.5, jump_mean=-0.1, jump_std=0.1)
        >>> round(fh.fair_strike(fh.VarianceSwap(1.0), model, fh.Market(100.0)), 4)
        0.05
    """

    jump_rate: float = ranged(NON_NEGATIVE, 0.2, Usual(0.02, 20.0))
    jump_mean: float = ranged(FINITE, -0.1, Usual(-0.5, 0.3))
    jump_std: float = ranged(NON_NEGATIVE, 0.1, Usual(0.01, 0.35))

    def _describe(self) -> Dynamics:
        jumps = normal_jumps(self.jump_rate, self.jump_mean, self.jump_std)
        formulas = _FORMULAS._replace(envelope=cumulants.envelope)
        return self._with_jumps(formulas, _BATES_GRADIENT, jumps)
