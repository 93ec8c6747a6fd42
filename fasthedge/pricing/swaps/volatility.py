"""Expected realised volatility, from the Laplace transform of realised variance Q:

E[√Q] = ∫₀^∞ (1 - E[exp(-z Q)]) z^(-3/2) dz / (2 √π).
"""

import math

import numpy as np

from fasthedge._checks import Array, Values
from fasthedge.errors import warn
from fasthedge.instruments.swaps import Swap
from fasthedge.market import growth_between
from fasthedge.models.base import transform_of
from fasthedge.models.generator import Generator
from fasthedge.pricing.swaps.grid import refined
from fasthedge.pricing.swaps.quadrature import is_rough
from fasthedge.pricing.swaps.variance import expected_squares, on_grid
from fasthedge.pricing.valuation import Valuation

_FINE, _COARSE = 0.375, 0.75  # steps in ln z; the trapezoid rule errs by exp(-π² / step)
_NORMAL_STEP = 1 / 16  # in ln N; it divides half of either step, so the two grids line up
_LOG_NORMALS = np.arange(-24.0, 2.3, _NORMAL_STEP)


def is_approximate(swap: Swap, request: Valuation) -> bool:
    """Whether the sampled sum has no exact transform here, so that an approximation is used."""
    return swap.sampling is not None and (on_grid(request) or not request.dynamics.additive)


def expected_root(swap: Swap, request: Valuation, accrued: Values, fixing: Values) -> Array:
    """E[√(accrued + the squared returns to come)] in each state."""
    deviation = request.dynamics.deviation(request.time, swap.expiry, np.median(request.spot))
    typical = np.mean(accrued) + deviation**2
    coarse = is_rough(request) or on_grid(request)
    step = _COARSE if coarse else _FINE
    z = np.exp(np.arange(*((-14.0, 20.0) if coarse else (-18.0, 36.0)), step)) / max(typical, 1e-12)
    rates = z
    if is_approximate(swap, request):
        accrued = accrued + np.log(request.spot / fixing) ** 2
        rates = _sampled_rates(swap, request, z)

    def root(log_laplace: Array) -> Array:
        terms = -np.expm1(log_laplace - np.multiply.outer(accrued, z)) / np.sqrt(z)
        terms = np.broadcast_to(terms, (len(request.spot), len(z)))
        # Beyond either end the terms are a geometric series, which is summed exactly.
        first, second = terms[:, 0], terms[:, 1]
        low = np.divide(first**2, second - first, np.zeros(len(first)), where=second > first)
        high = terms[:, -1] / math.expm1(0.5 * step)
        return (terms.sum(axis=1) + low + high) * step / (2.0 * math.sqrt(math.pi))

    if on_grid(request):
        return refined(lambda grid: root(grid.log_laplace(rates)), request, swap.expiry)
    generator = request.dynamics.generator
    if generator is not None and generator.variance is not None:
        return root(
            _square_root_laplace(generator, rates, swap.expiry - request.time, request.variance)
        )
    found = root(_additive_laplace(swap, request, z, fixing, 1))
    if not coarse:
        error = np.abs(root(_additive_laplace(swap, request, z, fixing, 2)) - found).max()
        if error > 1e-6 * found.max():
            warn(
                f"the expected volatility has an error of up to {error:.1g} under "
                f"{request.model!r}; the likely cause is a return whose distribution has an atom"
            )
    return found


def _sampled_rates(swap: Swap, request: Valuation, z: Array) -> Array:
    """For each z, a z' such that E[exp(-z' × continuous variance)] ≈ E[exp(-z × sampled sum)].

    The mapping matches the sum's mean, and adds the chi-square noise that sampling has at a
    constant variance.
    """
    spot, variance = (np.median(state, keepdims=True) for state in (request.spot, request.variance))
    typical = request._replace(spot=spot, variance=variance)
    sampled, continuous = (
        expected_squares(terms, typical, spot)[0] + 1e-100 for terms in (swap, swap._unsampled())
    )
    lengths = np.diff(swap._fixings(request.time), prepend=request.time)
    noise = 2.0 * sampled * np.sum(lengths**2) / np.sum(lengths) ** 2
    return np.log1p(noise * z) / noise * sampled / continuous


def _normal_jumps(z: Array, rate: float, mean: float, std: float) -> Array:
    """The Laplace exponent of the squares of normal jumps."""
    spread = 2.0 * z * std**2
    return rate * np.expm1(-z * mean**2 / (1.0 + spread) - 0.5 * np.log1p(spread))


def _square_root_laplace(generator: Generator, z: Array, t: float, variance: Array) -> Array:
    """ln E[exp(-z Q)] under Heston or Bates.

    The diffusion's part is Cox, Ingersoll and Ross's bond price, in a form that lets kappa and
    sigma be zero.
    """
    from scipy.special import exprel

    assert generator.variance is not None
    _, kappa, theta, sigma, _ = generator.variance
    kappa = max(kappa, 1e-50)
    speed = np.sqrt(kappa**2 + 2.0 * sigma**2 * z)
    span, limit = t * exprel(-speed * t), 2.0 * z / (kappa + speed)
    shortfall = np.maximum(0.5 * sigma**2 * limit * span, 1e-100)
    level = -kappa * theta * limit * (t + span * np.log1p(-shortfall) / shortfall)
    jumps = t * _normal_jumps(z, *generator.normal_jumps)
    return level + jumps - np.multiply.outer(variance, z * span / (1.0 - shortfall))


def _additive_laplace(swap: Swap, request: Valuation, z: Array, fixing: Values, thin: int) -> Array:
    """ln E[exp(-z Q)] for independent returns, by exp(-z x²) = E[cos(√(2z) N x)] with N normal.

    `thin=2` uses every other value of N, to estimate the error of the mean over N.
    """
    generator = request.dynamics.generator
    elapsed = request.dynamics.elapsed(request.time, swap.expiry)
    if swap.sampling is None and generator and generator.jumps and generator.jumps.normal:
        # Normal jumps have a closed form. Their exponent can oscillate without decaying, which the
        # mean over N would not resolve.
        jumps = _normal_jumps(z, *generator.normal_jumps)
        return elapsed * (jumps - generator.leverage.vols.item() ** 2 * z)
    stride = round(0.5 * math.log(z[1] / z[0]) / _NORMAL_STEP)
    places = np.arange(stride * (len(z) - 1) + len(_LOG_NORMALS))
    u = math.sqrt(2.0 * z[0]) * np.exp(_LOG_NORMALS[0] + _NORMAL_STEP * places)
    chances = np.exp(_LOG_NORMALS - 0.5 * np.exp(2.0 * _LOG_NORMALS))[::thin]
    mean = np.zeros((len(u), len(z)))
    for n in range(len(z)):
        mean[n * stride : n * stride + len(_LOG_NORMALS) : thin, n] = chances / chances.sum()
    exponent = transform_of(request.model).cumulant(1j * u, 1.0)
    if swap.sampling is None:
        return elapsed * exponent.real @ mean

    def log_transform(cumulants: Array) -> Array:
        return np.log1p(np.maximum(np.expm1(cumulants).real @ mean, 1e-16 - 1.0))

    edges = np.append(request.time, swap._fixings(request.time))
    drifts = np.log(growth_between(request.market, edges[:-1], edges[1:]))
    spans = request.dynamics.elapsed(edges[:-1], edges[1:])
    cumulants = np.outer(spans, exponent) + 1j * np.outer(drifts, u)
    offsets, which = np.unique(np.log(request.spot / fixing), return_inverse=True)
    current = log_transform(cumulants[0] + 1j * np.outer(offsets, u))[which]
    return current + log_transform(cumulants[1:]).sum(axis=0)
