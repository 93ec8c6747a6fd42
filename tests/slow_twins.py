"""Slow, obvious pricers in the textbook forms. They share no code with the library."""

import cmath
import math
import warnings

import numpy as np
from scipy import integrate, special, stats

import fasthedge as fh


def _heston(m, z, t):
    if m.sigma == 0:
        span = -math.expm1(-m.kappa * t) / m.kappa if m.kappa else t
        return 0.5 * z * (z - 1) * (m.theta * t + (m.v0 - m.theta) * span)
    beta = m.kappa - m.rho * m.sigma * z
    square = m.kappa**2 + m.sigma * z * (m.sigma - 2 * m.kappa * m.rho)
    d = cmath.sqrt(square - m.sigma**2 * (1 - m.rho**2) * z * z)
    g, decay = (beta - d) / (beta + d), cmath.exp(-d * t)
    a = m.kappa * m.theta * ((beta - d) * t - 2 * cmath.log((1 - g * decay) / (1 - g)))
    return (a + m.v0 * (beta - d) * (1 - decay) / (1 - g * decay)) / m.sigma**2


def _normal_jumps(m, z):
    return m.jump_rate * (cmath.exp(m.jump_mean * z + 0.5 * (m.jump_std * z) ** 2) - 1)


def _hyperbolic(m, z):
    root, at_zero = (cmath.sqrt(m.alpha**2 - (m.beta + w) ** 2) for w in (z, 0))
    if isinstance(m, fh.NIG):
        return m.delta * (at_zero - root)
    if abs(m.delta * root) > 1e8:
        scaled = cmath.sqrt(math.pi / (2 * m.delta * root))
    else:
        scaled = special.kve(m.lam, m.delta * root)
    bessel = cmath.log(scaled / special.kve(m.lam, m.delta * at_zero))
    return m.lam * cmath.log(at_zero / root) + bessel + m.delta * (at_zero - root)


EXPONENTS = {
    fh.BlackScholes: lambda m, z: 0.5 * (m.sigma * z) ** 2,
    fh.Merton: lambda m, z: 0.5 * (m.sigma * z) ** 2 + _normal_jumps(m, z),
    fh.Kou: lambda m, z: (
        0.5 * (m.sigma * z) ** 2
        + m.jump_rate
        * (m.p_up * m.eta_up / (m.eta_up - z) + (1 - m.p_up) * m.eta_down / (m.eta_down + z) - 1)
    ),
    fh.VarianceGamma: lambda m, z: (
        -cmath.log(1 - m.nu * (m.theta * z + 0.5 * (m.sigma * z) ** 2)) / m.nu
    ),
    fh.NIG: _hyperbolic,
    fh.GeneralizedHyperbolic: _hyperbolic,
    fh.CGMY: lambda m, z: (
        m.C * math.gamma(-m.Y) * ((m.M - z) ** m.Y - m.M**m.Y + (m.G + z) ** m.Y - m.G**m.Y)
    ),
    fh.LogStable: lambda m, z: -((m.sigma * z) ** m.alpha) / math.cos(math.pi * m.alpha / 2),
}


def cumulant(model, z, t):
    """ln E[exp(z X)] for X = ln(S / F)."""
    if isinstance(model, fh.Heston):
        return _heston(model, z, t)
    if isinstance(model, fh.Bates):
        return _heston(model, z, t) + t * (_normal_jumps(model, z) - z * _normal_jumps(model, 1))
    exponent = EXPONENTS[type(model)]
    return t * (exponent(model, z) - z * exponent(model, 1 + 0j))


def _up_the_line(model, k, t, a, factor):
    """Adaptive quadrature up Re z = a. Each doubling of u has its oscillation taken as a weight."""

    def exponent(u):
        z = complex(a, u)
        return cumulant(model, z, t) + (1 - z) * k

    total, left, right = 0.0, 0.0, 0.25 * min(a, 1 - a)
    while right < 1e13:
        rate = (exponent(right).imag - exponent(left).imag) / (right - left)

        def smooth(u, rate=rate, left=left):
            return cmath.exp(exponent(left + u) - 1j * rate * u) * factor(complex(a, left + u))

        options = {"wvar": rate, "epsabs": 1e-15, "epsrel": 1e-13, "limit": 200}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", integrate.IntegrationWarning)
            total += integrate.quad(
                lambda u: smooth(u).real, 0, right - left, weight="cos", **options
            )[0]
            total -= integrate.quad(
                lambda u: smooth(u).imag, 0, right - left, weight="sin", **options
            )[0]
        if right > 1e4 and abs(smooth(right - left)) * right < 1e-17:
            break
        left, right = right, 2 * right
    return total / math.pi


def call_price(model, market, strike, t):
    """Lewis's formula. Far above the forward the line moves towards 1, to keep the digits."""
    forward = market.forward(t)
    k = math.log(strike / forward)
    integral = _up_the_line(model, k, t, 1 - 1 / max(k, 2), lambda z: 1 / (z * (z - 1)))
    return market.discount(t) * forward * (1 + integral)


def cash_digital_price(model, market, strike, t):
    k = math.log(strike / market.forward(t))
    return market.discount(t) * math.exp(-k) * _up_the_line(model, k, t, 0.5, lambda z: 1 / z)


def black_call(forward, strike, width):
    d1 = math.log(forward / strike) / width + width / 2
    return forward * special.ndtr(d1) - strike * special.ndtr(d1 - width)


def merton_call(m, forward, strike, t):
    """Merton's series: a Poisson mixture of Black prices, undiscounted."""
    growth = m.jump_mean + m.jump_std**2 / 2
    mean = m.jump_rate * t
    counts = np.arange(int(2 * mean * max(1, math.exp(growth)) + 20 * math.sqrt(mean) + 40))
    chances = stats.poisson.logpmf(counts, mean)
    shifts = counts * growth - mean * math.expm1(growth)
    widths = np.sqrt(m.sigma**2 * t + counts * m.jump_std**2) + 1e-150
    d1 = (math.log(forward / strike) + shifts) / widths + widths / 2
    in_asset = forward * np.exp(chances + shifts) * special.ndtr(d1)
    return np.sum(in_asset - strike * np.exp(chances) * special.ndtr(d1 - widths))
