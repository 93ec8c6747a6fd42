"""Square-root stochastic variance, with and without jumps in the spot."""

from dataclasses import dataclass

import numpy as np

from fasthedge._checks import FINITE, NON_NEGATIVE, Array, Range
from fasthedge.errors import InputError
from fasthedge.models.base import Formulas, Model, Step, even_step, ranged
from fasthedge_kernels.cumulants import heston as cumulants
from fasthedge_kernels.paths import heston as paths

_LONGEST_QE_STEP = 0.25  # in units of 1 / kappa, or of 1 / (rho sigma)
_MOST_PARTS = 10_000


@dataclass(frozen=True, eq=False)
class SquareRootVariance(Model):
    """What `Heston` and `Bates` share."""

    v0: float = ranged(NON_NEGATIVE, 0.03)
    kappa: float = ranged(NON_NEGATIVE, 1.5)
    theta: float = ranged(NON_NEGATIVE, 0.04)
    sigma: float = ranged(NON_NEGATIVE, 0.5)
    rho: float = ranged(Range(-1.0, 1.0), -0.6)

    _formulas = Formulas(
        cumulants.cumulant, None, cumulants.strip, cumulants.decay, cumulants.vega, cumulants.hedge
    )
    _stochastic_variance = True
    _schemes = ("qe", "euler")

    @property
    def _variance(self) -> float:
        return self.v0

    def _params(self) -> tuple[float, ...]:
        return self.kappa, self.theta, self.sigma, self.rho, *self._jumps()

    def _step(self, times: Array, expected_spots: Array, scheme: str) -> Step:
        if scheme == "euler":
            return even_step(paths.euler, self._params(), times)
        # Long steps are split: the integrated variance is a trapezoid, and with a positive rho the
        # martingale correction is a moment that only short steps have.
        lengths = np.diff(times)
        parts = np.ceil(lengths * max(self.kappa, self.rho * self.sigma) / _LONGEST_QE_STEP)
        if parts.max() > _MOST_PARTS:
            raise InputError(
                f"steps must be more than {len(lengths)} for the QE scheme at "
                f"kappa={self.kappa!r}, sigma={self.sigma!r}"
            )
        rows = np.column_stack([lengths, np.maximum(parts, 1.0)])
        return Step(paths.quadratic_exponential, self._params(), rows)


class Heston(SquareRootVariance):
    """dS / S = √v dW and dv = kappa (theta - v) dt + sigma √v dZ, with correlation `rho`.

    `v0` and `theta` are variances a year. The Feller condition need not hold.
    """


@dataclass(frozen=True, eq=False)
class Bates(SquareRootVariance):
    """`Heston` plus `jump_rate` jumps a year, whose logs are normal.

    `jump_mean` and `jump_std` are the mean and standard deviation of the log jump.
    """

    jump_rate: float = ranged(NON_NEGATIVE, 0.2)
    jump_mean: float = ranged(FINITE, -0.1)
    jump_std: float = ranged(NON_NEGATIVE, 0.1)

    _formulas = SquareRootVariance._formulas._replace(envelope=cumulants.envelope)

    def _jumps(self) -> tuple[float, float, float]:
        return (
            (self.jump_rate, self.jump_mean, self.jump_std) if self.jump_rate else (0.0, 0.0, 0.0)
        )
