"""Lévy models, for which K(z) = t (ψ(z) - z ψ(1)).

Each `params` starts with the two ends of the strip, the range of real z where K is finite. The
other entries are named where they are read.
"""

import math

from fasthedge_kernels.elementary import cexp, cexprel, clog, clog1p, csqrt, exp, reciprocal, scaled
from fasthedge_kernels.fourier.transform import of_z
from fasthedge_kernels.jit import Pointer, inline


@inline
def diffusion(z: complex, variance: float) -> complex:
    return scaled(z * (z - 1.0), 0.5 * variance)


@inline
def normal_jump(z: complex, mean: float, std: float) -> complex:
    """E[exp(z J)] - 1 for a normal log jump J."""
    exponent = z * (mean + scaled(z, 0.5 * std * std))
    return exponent * cexprel(exponent, cexp(exponent))


@inline
def normal_jump_bound(z: complex, mean: float, std: float) -> float:
    """|E[exp(z J)]| - 1, which does not oscillate along a contour."""
    return exp((z * (mean + scaled(z, 0.5 * std * std))).real) - 1.0


@inline
def mean_jump(mean: float, std: float) -> float:
    """E[exp(J)] - 1."""
    return math.expm1(mean + 0.5 * std * std)


@of_z
def black_scholes(params: Pointer, t: float, _v: float, z: Pointer, out: Pointer, n: int) -> None:
    variance = params[2] * t
    for j in range(n):
        out[j] = diffusion(z[j], variance)


@of_z
def diffusion_vega(params: Pointer, t: float, _v: float, z: Pointer, out: Pointer, n: int) -> None:
    """For every model whose third parameter is the variance rate of a Brownian part."""
    slope = 2.0 * math.sqrt(params[2]) * t
    for j in range(n):
        out[j] = diffusion(z[j], slope)


@of_z
def merton(params: Pointer, t: float, _v: float, z: Pointer, out: Pointer, n: int) -> None:
    variance, jumps, mean, std = params[2] * t, params[3] * t, params[4], params[5]
    drift = mean_jump(mean, std)
    for j in range(n):
        jump = normal_jump(z[j], mean, std) - scaled(z[j], drift)
        out[j] = diffusion(z[j], variance) + scaled(jump, jumps)


@of_z
def merton_envelope(params: Pointer, t: float, _v: float, z: Pointer, out: Pointer, n: int) -> None:
    variance, jumps, mean, std = params[2] * t, params[3] * t, params[4], params[5]
    drift = mean_jump(mean, std)
    for j in range(n):
        jump = normal_jump_bound(z[j], mean, std) - z[j].real * drift
        out[j] = diffusion(z[j], variance) + jumps * jump


@of_z
def kou(params: Pointer, t: float, _v: float, z: Pointer, out: Pointer, n: int) -> None:
    variance, eta_up, eta_down = params[2] * t, params[5], params[6]
    up, down = params[3] * t / (eta_up - 1.0), params[4] * t / (eta_down + 1.0)
    for j in range(n):
        # If a side has no jumps, its pole does not exist, so do not compute 0 / 0 there.
        rises = scaled(reciprocal(eta_up - z[j]), up) if up else 0.0j
        falls = scaled(reciprocal(eta_down + z[j]), down) if down else 0.0j
        out[j] = z[j] * (z[j] - 1.0) * (0.5 * variance + rises + falls)


@inline
def _gamma_argument(z: complex, variance: float, nu: float, theta: float) -> complex:
    return scaled(z * (theta + scaled(z, 0.5 * variance)), -nu)


@of_z
def variance_gamma(params: Pointer, t: float, _v: float, z: Pointer, out: Pointer, n: int) -> None:
    variance, nu, theta = params[2], params[3], params[4]
    at_one = math.log1p(-nu * (theta + 0.5 * variance))
    for j in range(n):
        # 1 + argument is a negative number only for real z, so contours never cross the branch cut.
        argument = _gamma_argument(z[j], variance, nu, theta)
        out[j] = scaled(scaled(z[j], at_one) - clog1p(argument, 1.0 + argument), t / nu)


@of_z
def variance_gamma_vega(
    params: Pointer, t: float, _v: float, z: Pointer, out: Pointer, n: int
) -> None:
    variance, nu, theta = params[2], params[3], params[4]
    at_one = 1.0 / (1.0 - nu * (theta + 0.5 * variance))
    for j in range(n):
        inverse = reciprocal(1.0 + _gamma_argument(z[j], variance, nu, theta))
        out[j] = scaled(z[j] * (z[j] * inverse - at_one), t * math.sqrt(variance))


@inline
def _inverse_gaussian(z: complex, alpha: float, beta: float, gamma: float) -> complex:
    """gamma - sqrt(alpha² - (beta + z)²), without the cancellation."""
    root = csqrt((alpha - beta - z) * (alpha + beta + z))
    return z * (2.0 * beta + z) * reciprocal(gamma + root)


@of_z
def normal_inverse_gaussian(
    params: Pointer, t: float, _v: float, z: Pointer, out: Pointer, n: int
) -> None:
    alpha, beta, scale = params[2], params[3], params[4] * t
    gamma = math.sqrt((alpha - beta) * (alpha + beta))
    at_one = _inverse_gaussian(1.0 + 0.0j, alpha, beta, gamma).real
    for j in range(n):
        out[j] = scaled(_inverse_gaussian(z[j], alpha, beta, gamma) - scaled(z[j], at_one), scale)


@inline
def _tempered(z: complex, rate: float, index: float) -> complex:
    """((rate + z) ** Y - rate ** Y) / (Y (Y - 1)), up to a term linear in z.

    Γ(-Y) = Γ(2 - Y) / (Y (Y - 1)) has poles at Y = 0 and 1. The linear term that is dropped is
    chosen to make the numerator vanish at the nearer pole, so that the ratio stays accurate there.
    """
    ratio = scaled(z, 1.0 / rate)
    logarithm = clog1p(ratio, 1.0 + ratio)
    exponent = scaled(logarithm, index if index < 0.5 else index - 1.0)
    shrunk = logarithm * cexprel(exponent, cexp(exponent))
    if index < 0.5:
        return scaled(shrunk, rate**index / (index - 1.0))
    return scaled((1.0 + ratio) * shrunk, rate**index / index)


@inline
def _stable(z: complex, index: float) -> complex:
    """(z ** Y - z) / (Y (Y - 1)), which is `_tempered` at a rate of zero."""
    logarithm = clog(z)
    exponent = scaled(logarithm, index - 1.0)
    return scaled(z * logarithm * cexprel(exponent, cexp(exponent)), 1.0 / index)


@inline
def _two_tails(z: complex, g: float, m: float, index: float) -> complex:
    return _tempered(-z, m, index) + (_tempered(z, g, index) if g else _stable(z, index))


@of_z
def cgmy(params: Pointer, t: float, _v: float, z: Pointer, out: Pointer, n: int) -> None:
    g, m, scale, index = -params[0], params[1], params[2] * t, params[3]
    at_one = _two_tails(1.0 + 0.0j, g, m, index).real
    for j in range(n):
        out[j] = scaled(_two_tails(z[j], g, m, index) - scaled(z[j], at_one), scale)


@of_z
def log_stable(params: Pointer, t: float, _v: float, z: Pointer, out: Pointer, n: int) -> None:
    scale, index = params[2] * t, params[3]
    for j in range(n):
        out[j] = scaled(_stable(z[j], index), scale)


@of_z
def log_stable_vega(params: Pointer, t: float, _v: float, z: Pointer, out: Pointer, n: int) -> None:
    scale, index, sigma = params[2] * t, params[3], params[4]
    for j in range(n):
        out[j] = scaled(_stable(z[j], index), scale * index / sigma)
