"""Heston and Bates, for which K(z) = A(z, t) + v B(z, t) plus the jumps.

`params` holds kappa, theta, sigma, rho, jump_rate, jump_mean and jump_std. A and B are in the
form that stays on one branch of the logarithm (Lord and Kahl, "Complex Logarithms in Heston-like
Models"), rearranged so that nothing cancels as sigma, kappa or the discriminant tends to zero.
"""

import math

import numpy as np

from fasthedge_kernels.cumulants.levy import mean_jump, normal_jump, normal_jump_bound
from fasthedge_kernels.elementary import (
    atan2,
    cexp,
    cexprel,
    clog1p,
    cselect,
    csqrt,
    log,
    norm,
    reciprocal,
    scaled,
    select,
)
from fasthedge_kernels.fourier.transform import of_t, of_z
from fasthedge_kernels.jit import Pointer, inline, routine
from fasthedge_kernels.loops import interleave, scratch

Diffusion = tuple[float, float, float, float]

# The strip is the range of real z where K is finite. Its ends are sought from 1e-12 to 1e12 beyond
# [0, 1]. Each round tries these multiples of the largest distance known to be inside, on each side,
# and so narrows the search fourfold in the logarithm.
_NEAREST = 1e-12
_MULTIPLES = 1e24 ** (np.arange(4) / 4.0 ** np.arange(1, 9)[:, None])


@inline
def unpack(params: Pointer) -> Diffusion:
    # The floor on kappa is too small to matter, and avoids 0 / 0 when kappa = sigma = 0.
    return max(params[0], 1e-50), params[1], params[2], params[3]


@inline
def _discriminant(z: complex, kappa: float, sigma: float, rho: float) -> complex:
    """(κ - ρσz)² - σ² z (z - 1), expanded so that its z² terms cancel exactly at |ρ| = 1."""
    curve = sigma * sigma * (1.0 - rho) * (1.0 + rho)
    return kappa * kappa + z * (sigma * (sigma - 2.0 * kappa * rho) - scaled(z, curve))


@inline
def riccati(z: complex, t: float, model: Diffusion) -> tuple[complex, complex, complex]:
    """A, B and ∂B/∂t."""
    kappa, theta, sigma, rho = model
    source, beta = z * (z - 1.0), kappa - scaled(z, rho * sigma)
    d = csqrt(_discriminant(z, kappa, sigma, rho))
    # (β + d)(β - d) = σ² z (z - 1): take the larger directly, and the smaller from the product.
    aligned = beta.real * d.real + beta.imag * d.imag >= 0.0
    larger = cselect(aligned, beta + d, beta - d)
    quotient = cselect(norm(larger) > 0.0, source * reciprocal(larger), 0.0j)
    plus = cselect(aligned, larger, scaled(quotient, sigma * sigma))
    root = cselect(aligned, quotient, scaled(larger, 1.0 / (sigma * sigma)))  # (β - d) / σ²
    exponent = scaled(d, -t)
    decay = cexp(exponent)
    span = scaled(cexprel(exponent, decay), t)  # (1 - exp(-d t)) / d
    linear, total = root * span, decay + scaled(plus * span, 0.5)
    excess = scaled(linear, 0.5 * sigma * sigma)
    logarithm = scaled(clog1p(excess, total), 2.0 / (sigma * sigma))
    a = scaled(scaled(root, t) - cselect(norm(excess) > 1e-40, logarithm, linear), kappa * theta)
    inverse = reciprocal(total)
    common = scaled(source * inverse, 0.5)
    return a, common * span, common * decay * inverse


@routine
def _diffusion_cumulant(
    params: Pointer, t: float, v: float, z: Pointer, out: Pointer, n: int
) -> None:
    model = unpack(params)
    for j in range(n):
        a, b, _ = riccati(z[j], t, model)
        out[j] = a + scaled(b, v)
        interleave()


@routine
def _add_jumps(params: Pointer, t: float, z: Pointer, out: Pointer, n: int) -> None:
    jumps, mean, std = params[4] * t, params[5], params[6]
    if jumps:
        drift = mean_jump(mean, std)
        for j in range(n):
            out[j] += scaled(normal_jump(z[j], mean, std) - scaled(z[j], drift), jumps)


@of_z
def cumulant(params: Pointer, t: float, v: float, z: Pointer, out: Pointer, n: int) -> None:
    _diffusion_cumulant(params, t, v, z, out, n)
    _add_jumps(params, t, z, out, n)


@of_z
def envelope(params: Pointer, t: float, v: float, z: Pointer, out: Pointer, n: int) -> None:
    _diffusion_cumulant(params, t, v, z, out, n)
    jumps, mean, std = params[4] * t, params[5], params[6]
    drift = mean_jump(mean, std)
    for j in range(n):
        out[j] += jumps * (normal_jump_bound(z[j], mean, std) - z[j].real * drift)


@of_z
def decay(params: Pointer, t: float, v: float, z: Pointer, out: Pointer, n: int) -> None:
    model = unpack(params)
    for j in range(n):
        _, b, slope = riccati(z[j], t, model)
        out[j] = scaled(b, model[0] * model[1]) + scaled(slope, v)
    _add_jumps(params, 1.0, z, out, n)


@of_z
def vega(params: Pointer, t: float, v: float, z: Pointer, out: Pointer, n: int) -> None:
    """∂K/∂√v."""
    model = unpack(params)
    for j in range(n):
        out[j] = scaled(riccati(z[j], t, model)[1], 2.0 * math.sqrt(v))


@of_z
def hedge(params: Pointer, t: float, v: float, z: Pointer, out: Pointer, n: int) -> None:
    """The minimum-variance holding against exp(z X), with the covariance of the jumps added.

    Without jumps it is Eq. 8 of Takahashi and Yamazaki, "A New Scheme for Static Hedging of
    European Derivatives under Stochastic Volatility Models".
    """
    model = unpack(params)
    rate, mean, std = params[4], params[5], params[6]
    drift = mean_jump(mean, std)
    jump_variance = rate * (mean_jump(2.0 * mean, 2.0 * std) - 2.0 * drift)
    share = v / (v + jump_variance) if jump_variance > 0.0 else 1.0
    for j in range(n):
        out[j] = scaled(z[j] + scaled(riccati(z[j], t, model)[1], model[2] * model[3]), share)
    if jump_variance > 0.0:
        for j in range(n):
            both = normal_jump(z[j] + 1.0, mean, std) - normal_jump(z[j], mean, std) - drift
            out[j] += scaled(both, rate / (v + jump_variance))


@inline
def _explosion_time(p: float, model: Diffusion) -> float:
    """The time at which the moment of order p, outside [0, 1], becomes infinite.

    From Andersen and Piterbarg, "Moment Explosions in Stochastic Volatility Models".
    """
    kappa, _, sigma, rho = model
    beta, square = kappa - rho * sigma * p, _discriminant(complex(p), kappa, sigma, rho).real
    d = math.sqrt(abs(square))
    # With real roots it is ln(1 + d × first) / d. Dividing by (1 + d × first) - 1 as rounded, and
    # not by d × first, cancels the rounding error when d is small.
    first = 2.0 * (d - beta) / (sigma * sigma * p * (p - 1.0))
    grown = 1.0 + d * first
    real = select(grown == 1.0, first, first * log(grown) / (grown - 1.0))
    finite = (beta < 0.0) & (grown < math.inf)
    return select(square < 0.0, 2.0 * atan2(d, -beta) / d, select(finite, real, math.inf))


@of_t
def strip(params: Pointer, t: float, out: Pointer) -> None:
    """The ends of the strip, to 0.1% of their distance from [0, 1], and erring inwards."""
    model, times = unpack(params), scratch(8, np.float64)
    left = right = _NEAREST
    for n in range(len(_MULTIPLES)):
        for j in range(4):
            times[j], times[4 + j] = -left * _MULTIPLES[n, j], 1.0 + right * _MULTIPLES[n, j]
        for j in range(8):
            times[j] = _explosion_time(times[j], model)
            interleave()
        left *= _MULTIPLES[n, (times[1] > t) + (times[2] > t) + (times[3] > t)]
        right *= _MULTIPLES[n, (times[5] > t) + (times[6] > t) + (times[7] > t)]
    out[0], out[1] = -left if left > _NEAREST else 0.0, 1.0 + right if right > _NEAREST else 1.0
