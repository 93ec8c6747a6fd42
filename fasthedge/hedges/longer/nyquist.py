"""The band-limited strike density of Mayer, Packham and Schmidt's Appendix A."""

import math

import numpy as np

from fasthedge._checks import Array, Range, count, number
from fasthedge.errors import InputError
from fasthedge.hedges._likely_states import fitting_request, values_at
from fasthedge.hedges.longer.deconvolution import Deconvolution, DensityTable, call_transform, fade
from fasthedge.instruments.european import Option

_FARTHEST_SAMPLE, _FARTHEST_STRIKE = 12.0, 8.0  # in logs
_STRIKES_AT_ONCE = 256
MOST_BANDWIDTH = 500.0


def as_bandwidth(value: float) -> float:
    """The `bandwidth` argument."""
    return number("bandwidth", value, Range(0.1, MOST_BANDWIDTH))


def as_terms(value: int | None) -> int | None:
    """The `terms` argument, which may be left out."""
    return None if value is None else count("terms", value)


def band_limited_table(problem: Deconvolution, bandwidth: float, terms: int | None) -> DensityTable:
    """g̃ for the sinc series through p̃ at 2 × terms + 1 points, π / bandwidth apart (Eq. 28).

    It falls only as 1 / k and would wrap around any FFT, so it is integrated directly.
    """
    from scipy.special import roots_legendre

    close, step = problem.close, math.pi / bandwidth
    most = math.floor(_FARTHEST_SAMPLE / step)
    terms = most if terms is None else min(terms, most)
    x = step * np.arange(-terms, terms + 1)
    reach = min(40.0 * (close.width + problem.blur), _FARTHEST_STRIKE)
    nodes, weights = roots_legendre(math.ceil(0.5 * bandwidth * (x[-1] + reach)) + 64)
    frequencies = 0.5 * bandwidth * (nodes + 1.0)
    kernel = call_transform(close, 1.0 + problem.damping - 1j * frequencies)
    if not np.abs(kernel).min() > 1e-100:
        raise InputError(
            f"bandwidth must leave a call some value at the highest frequency, got {bandwidth!r}"
        )
    transform = step * (np.exp(1j * np.outer(frequencies, x)) @ _samples(problem, x)) / kernel
    k = np.linspace(-reach, reach, 2 * math.ceil(10.0 * bandwidth * reach) + 1)
    parts = np.array_split(k, math.ceil(len(k) / _STRIKES_AT_ONCE))
    waves = [np.exp(-1j * np.outer(part, frequencies)) @ (weights * transform) for part in parts]
    damped = np.concatenate(waves).real * (0.5 * bandwidth / math.pi)
    return DensityTable(k, damped, problem.spectrum.line, None)


def _samples(problem: Deconvolution, x: Array) -> Array:
    """p̃ at log spots x, without the line that a bond and a forward supply."""
    close, line = problem.close, problem.spectrum.line
    forward, moneyness = close.market.forward(close.time), np.exp(x)

    def left(at: Array) -> Array:
        request = fitting_request(close.model, close.market, close.time, forward * at)
        values = values_at(close.book, request)
        rest = values - line.level - line.slope * at
        return np.where(np.abs(rest) < 1e-10 * (np.abs(values) + abs(line.level)), 0.0, rest)

    if all(isinstance(held, Option) for held, _ in close.book):
        return left(moneyness) * np.exp(-(1.0 + problem.damping) * x)
    # As in the transform, a curved payoff is continued linearly beyond the likely spots.
    top = math.exp(fade(close)[0])
    within = np.clip(moneyness, 1.0 / top, top)
    low, before, high = left(np.array([1.0 / top, 0.999 * top, top]))
    above = left(within) + (high - before) / (0.001 * top) * (moneyness - within)
    below = low * moneyness * top * (problem.damping < 0.0)
    return np.where(moneyness < within, below, above) * np.exp(-(1.0 + problem.damping) * x)
