"""Lévy models that move by jumps alone."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasthedge._checks import FINITE, NON_NEGATIVE, POSITIVE, Range
from fasthedge._frozen import storable
from fasthedge.errors import InputError
from fasthedge.models.base import LevyModel, Usual, levy_dynamics, ranged
from fasthedge.models.dynamics import Dynamics
from fasthedge.models.transform import Formulas
from fasthedge_kernels.cumulants import levy as cumulants
from fasthedge_kernels.paths import levy as paths


@storable
@dataclass(frozen=True, eq=False)
class VarianceGamma(LevyModel):
    """Brownian motion with a drift, on a gamma clock (Madan, Carr and Chang).

    Args:
        sigma: its volatility a year.
        nu: the clock's variance over a year, which sets the kurtosis.
        theta: the drift a year, which sets the skew.

    Raises:
        InputError: unless nu (theta + sigma² / 2) is below 1, as a finite forward needs.

    Example:
        >>> import fasthedge as fh
        >>> model = fh.VarianceGamma(sigma=0.12, nu=0.2, theta=-0.14)
        >>> round(fh.price(fh.Call(90.0, 1.0), model, fh.Market(100.0, rate=0.1)), 6)
        19.099355
    """

    sigma: float = ranged(NON_NEGATIVE, 0.15, Usual(0.2, 2.0, vol_power=1), sets_tails=True)
    nu: float = ranged(POSITIVE, 0.3, Usual(0.01, 3.0), sets_tails=True)
    theta: float = ranged(FINITE, -0.15, Usual(-8.0, 8.0, vol_power=1), sets_tails=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.nu * (self.theta + 0.5 * self.sigma**2) < 1.0:
            raise InputError(
                f"nu * (theta + sigma**2 / 2) must be below 1 for the forward to be finite, got "
                f"sigma={self.sigma!r}, nu={self.nu!r}, theta={self.theta!r}"
            )

    def _describe(self) -> Dynamics:
        # The strip ends at the roots of 1 - nu (theta z + sigma² z² / 2).
        larger = math.hypot(self.theta, self.sigma * math.sqrt(2.0 / self.nu)) + abs(self.theta)
        near = 2.0 / (self.nu * larger) if larger else math.inf
        far = larger / self.sigma**2 if self.sigma**2 else math.inf
        lower, upper = (-far, near) if self.theta > 0.0 else (-near, far)
        formulas = Formulas(cumulants.variance_gamma, vega=cumulants.variance_gamma_vega)
        params = (self.sigma**2, self.nu, self.theta)
        return levy_dynamics(formulas, (lower, upper, *params), (paths.variance_gamma, params))


@dataclass(frozen=True, eq=False)
class _Hyperbolic(LevyModel):
    alpha: float = ranged(
        Range(0.5, open_low=True), 12.0, Usual(0.2, 30.0, vol_power=-1), sets_tails=True
    )
    beta: float = ranged(FINITE, -6.0, Usual(-20.0, 20.0, vol_power=-1), sets_tails=True)
    delta: float = ranged(POSITIVE, 0.25)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.alpha > max(abs(self.beta), abs(self.beta + 1.0)):
            raise InputError(
                f"alpha must exceed both |beta| and |beta + 1| for the forward to be finite, got "
                f"alpha={self.alpha!r}, beta={self.beta!r}"
            )

    def moment_range(self, t: float) -> tuple[float, float]:
        return -self.alpha - self.beta, self.alpha - self.beta


@storable
class NIG(_Hyperbolic):
    """The normal inverse Gaussian Lévy process.

    Args:
        alpha: the steepness of the tails.
        beta: the skew.
        delta: the scale, a year.

    Raises:
        InputError: unless `alpha` exceeds both `|beta|` and `|beta + 1|`, as a finite forward
            needs.

    Example:
        >>> import fasthedge as fh
        >>> model = fh.NIG(alpha=10.0, beta=0.0, delta=0.4)  # the variance is delta / alpha
        >>> round(fh.fair_strike(fh.VarianceSwap(1.0), model, fh.Market(100.0)), 6)
        0.04
    """

    def _describe(self) -> Dynamics:
        params = (self.alpha, self.beta, self.delta)
        return levy_dynamics(
            Formulas(cumulants.normal_inverse_gaussian),
            (*self.moment_range(1.0), *params),
            (paths.normal_inverse_gaussian, params),
        )


@storable
@dataclass(frozen=True, eq=False)
class GeneralizedHyperbolic(_Hyperbolic):
    """The Lévy process whose one-year log return is generalised hyperbolic.

    See Eberlein, Keller and Prause.

    Args:
        alpha, beta, delta: as for `NIG`.
        lam: the index of the Bessel function; -1/2 gives `NIG`.

    Raises:
        InputError: as `NIG` does.

    Example:
        >>> import fasthedge as fh
        >>> models = fh.GeneralizedHyperbolic(10.0, -3.0, 0.4, lam=-0.5), fh.NIG(10.0, -3.0, 0.4)
        >>> [round(fh.price(fh.Call(100.0, 1.0), model, fh.Market(100.0)), 4) for model in models]
        [8.1121, 8.1121]
    """

    lam: float = ranged(Range(-500.0, 500.0), -0.5, Usual(-10.0, 10.0))

    analytic = True

    def characteristic_exponent(self, u: Any) -> complex | NDArray[np.complex128]:
        z = 1j * np.asarray(u)
        points = np.append(z, [0.0, 1.0])
        root = np.sqrt((self.alpha - self.beta - points) * (self.alpha + self.beta + points))
        rise = points * (2.0 * self.beta + points) / (root[-2] + root)  # root(0) - root, stably
        logs = _log_scaled_bessel(abs(self.lam), self.delta * root) - self.lam * np.log(root)
        values = logs - logs[-2] + self.delta * rise
        return values[:-2].reshape(z.shape) - z * values[-1].real


def _log_scaled_bessel(index: float, x: Any) -> Any:
    """ln(exp(x) K_index(x)), continuous for Re x > 0.

    Climbs from the index's fraction by the recurrence. Each ratio lies in the right half plane,
    so no logarithm changes branch and nothing overflows.
    """
    from scipy.special import kve

    def scaled(order: float) -> Any:
        # SciPy gives up near 1e9; by 1e8, two terms of the asymptotic series are exact.
        series = np.sqrt(np.pi / (2.0 * x)) * (1.0 + (4.0 * order**2 - 1.0) / (8.0 * x))
        return np.where(np.abs(x) > 1e8, series, kve(order, x))

    fraction = index % 1.0
    lowest = scaled(fraction)
    total = np.log(lowest)
    if index >= 1.0:
        ratio = lowest / scaled(1.0 - fraction)
        for n in range(int(index)):
            ratio = 1.0 / ratio + 2.0 * (fraction + n) / x
            total += np.log(ratio)
    return total


@storable
@dataclass(frozen=True, eq=False)
class CGMY(LevyModel):
    """The tempered stable process of Carr, Geman, Madan and Yor.

    Jumps of log size x come at this rate, with M in place of G when x > 0::

        C exp(-G |x|) / |x| ** (1 + Y)

    Args:
        C: the overall activity, a year.
        G: the decay of the downward jumps. It may be 0 if Y is above 0.
        M: the decay of the upward jumps; above 1.
        Y: below 2; the larger, the more small jumps. At 0 and 1 the limits are taken.

    Example:
        >>> import fasthedge as fh
        >>> model = fh.CGMY(C=1.0, G=5.0, M=5.0, Y=0.5)
        >>> round(fh.price(fh.Call(100.0, 1.0), model, fh.Market(100.0, rate=0.1)), 6)
        19.812949
    """

    C: float = ranged(NON_NEGATIVE, 0.05)
    G: float = ranged(NON_NEGATIVE, 2.0, Usual(1.0, 100.0))
    M: float = ranged(Range(1.0, open_low=True), 12.0, Usual(3.0, 200.0))
    Y: float = ranged(Range(-100.0, 2.0, open_high=True), 1.2, Usual(-1.0, 1.95))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.G < _UNTEMPERED and self.Y <= 0.0:
            raise InputError(f"G must be positive unless Y is, got G={self.G!r}, Y={self.Y!r}")

    def _describe(self) -> Dynamics:
        lower = -self.G if self.G >= _UNTEMPERED else 0.0
        params = (lower, self.M, self.C * math.gamma(2.0 - self.Y), self.Y)
        return levy_dynamics(Formulas(cumulants.cgmy), params)


# The kernel squares z / G, so a smaller G counts as zero.
_UNTEMPERED = 1e-100


@storable
@dataclass(frozen=True, eq=False)
class LogStable(LevyModel):
    """Carr and Wu's finite-moment log-stable model, whose stable log returns jump only down.

    Args:
        sigma: the scale over a year.
        alpha: the tail index, above 1. At its most, 2, this is Black-Scholes with volatility
            `sigma` × √2.

    Example:
        >>> import fasthedge as fh
        >>> call, market = fh.Call(100.0, 1.0), fh.Market(100.0)
        >>> round(fh.implied_vol(fh.price(call, fh.LogStable(0.1, 2.0), market), call, market), 6)
        0.141421
    """

    sigma: float = ranged(NON_NEGATIVE, 0.11)
    alpha: float = ranged(Range(1.0, 2.0, open_low=True), 1.7, Usual(1.1, 1.999))

    def _describe(self) -> Dynamics:
        alpha = self.alpha
        scale = self.sigma**alpha * alpha * (alpha - 1.0) / math.sin(0.5 * math.pi * (alpha - 1.0))
        return levy_dynamics(
            Formulas(cumulants.log_stable, vega=cumulants.log_stable_vega),
            (-math.inf if alpha == 2.0 else 0.0, math.inf, scale, alpha, self.sigma),
            (paths.log_stable, (self.sigma, alpha)),
        )
