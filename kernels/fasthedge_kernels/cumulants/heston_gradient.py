"""The derivatives of Heston's and Bates's cumulants by their parameters.

K = κ θ I + v B, where ∂B/∂t = z (z - 1) / 2 - β B + σ² B² / 2 for β = κ - ρ σ z, and I = ∫ B dt.
With D = β² - σ² z (z - 1), differentiating the closed form of I gives

    ∂I/∂β = ((β t + 2) B - z (z - 1) t) / D,

whose derivative by t is ∂B/∂β. The equation keeps its form when time or B is rescaled, and so

    σ ∂I/∂σ = t B - 2 I - β ∂I/∂β  at a fixed β.

Everything therefore follows from I, B and ∂B/∂t, with no more roots or logarithms.
"""

from fasthedge_kernels.cumulants.heston import riccati, unpack
from fasthedge_kernels.cumulants.levy import mean_jump, normal_jump
from fasthedge_kernels.elementary import cselect, norm, reciprocal, scaled
from fasthedge_kernels.fourier.gradient import ROW
from fasthedge_kernels.fourier.transform import of_z
from fasthedge_kernels.jit import Pointer, inline, routine

HESTON_NAMES = ("v0", "kappa", "theta", "sigma", "rho")
BATES_NAMES = (*HESTON_NAMES, "jump_rate", "jump_mean", "jump_std")
_SERIES_REACH = 0.01  # for |D t²| below this, three terms of the series are good to 1e-10
# At a fixed β the derivative by sigma is O(sigma) and its rounding error O(1 / sigma), so below
# this it is taken as zero.
_LEAST_SIGMA = 1e-8


@inline
def _by_beta(
    source: complex, beta: complex, square: complex, t: float, b: complex, slope: complex
) -> tuple[complex, complex]:
    """∂I/∂β and ∂B/∂β, given z (z - 1), β, D, t, B and ∂B/∂t."""
    inverse, lever = reciprocal(square), scaled(beta, t) + 2.0
    of_integral = (lever * b - scaled(source, t)) * inverse
    of_b = (lever * slope + beta * b - source) * inverse
    # Those lose their digits for small y = D t², so a series takes over: ∂I/∂β = -B Q, with Q = (√y
    # coth(√y / 2) - 2) / D.
    y = scaled(square, t * t)
    q = scaled(1 / 6 + y * (scaled(y, 1 / 15120) - 1 / 360), t * t)
    q_slope = scaled(1 / 3 + y * (scaled(y, 1 / 2520) - 1 / 90), t)
    small = norm(y) < _SERIES_REACH**2
    return cselect(small, -b * q, of_integral), cselect(small, -slope * q - b * q_slope, of_b)


@routine
def _diffusion(params: Pointer, t: float, v: float, z: Pointer, out: Pointer, n: int) -> None:
    kappa, theta, sigma, rho = unpack(params)
    pull, per_sigma = kappa * theta, 1.0 / sigma if sigma > _LEAST_SIGMA else 0.0
    # with κ θ = 1, the A that `riccati` returns is I
    integrating = (kappa, 1.0 / kappa, sigma, rho)
    for j in range(n):
        out[j], out[ROW + j], out[2 * ROW + j] = riccati(z[j], t, integrating)
    for j in range(n):
        integral, b, slope = out[j], out[ROW + j], out[2 * ROW + j]
        source, beta = z[j] * (z[j] - 1.0), kappa - scaled(z[j], rho * sigma)
        square = beta * beta - scaled(source, sigma * sigma)
        of_integral, of_b = _by_beta(source, beta, square, t, b, slope)
        by_beta = scaled(of_integral, pull) + scaled(of_b, v)
        stretch = scaled(b, pull * t - v) - scaled(integral, 2.0 * pull) + scaled(slope, v * t)
        out[j] = scaled(integral, pull) + scaled(b, v)
        out[2 * ROW + j] = scaled(integral, theta) + by_beta
        out[3 * ROW + j] = scaled(integral, kappa)
        out[4 * ROW + j] = scaled(stretch - beta * by_beta, per_sigma) - scaled(z[j] * by_beta, rho)
        out[5 * ROW + j] = scaled(z[j] * by_beta, -sigma)


@of_z
def heston(params: Pointer, t: float, v: float, z: Pointer, out: Pointer, n: int) -> None:
    _diffusion(params, t, v, z, out, n)


@of_z
def bates(params: Pointer, t: float, v: float, z: Pointer, out: Pointer, n: int) -> None:
    _diffusion(params, t, v, z, out, n)
    jumps, mean, std = params[4] * t, params[5], params[6]
    drift = mean_jump(mean, std)
    for j in range(n):
        jump = normal_jump(z[j], mean, std)
        compensated = jump - scaled(z[j], drift)
        out[j] += scaled(compensated, jumps)
        out[6 * ROW + j] = scaled(compensated, t)
        out[7 * ROW + j] = scaled(z[j] * (jump - drift), jumps)
        out[8 * ROW + j] = scaled(z[j] * (z[j] * (jump + 1.0) - (drift + 1.0)), jumps * std)
