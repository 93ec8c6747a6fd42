"""Corridor variance under models with a characteristic function: a sum of digitals over time.

Where the variance is random, the size of a return is correlated with where the spot is. So each
path is weighted by its next expected squared return, and the digitals are priced under that law.
"""

import math
from dataclasses import dataclass

import numpy as np

from fasthedge._checks import Array
from fasthedge.errors import warn
from fasthedge.instruments.swaps import Swap
from fasthedge.models.base import Model, transform_of
from fasthedge.models.dynamics import Dynamics
from fasthedge.models.transform import Formulas, Transform
from fasthedge.pricing.fourier import invert_any
from fasthedge.pricing.swaps.moments import (
    at_variance,
    square_coefficients,
    variance_moments,
    variation_rates,
)
from fasthedge.pricing.swaps.quadrature import over_time, tolerance
from fasthedge.pricing.valuation import Valuation
from fasthedge_kernels.black import CASH, VALUE
from fasthedge_kernels.cumulants import heston, weighted

_LEAST_WEIGHT = 1e-30  # keeps the weighted law defined where the variance is stuck at zero


@dataclass(frozen=True, eq=False)
class _Weighted(Model):
    """Heston or Bates, with each path weighted by a quadratic in its final variance."""

    model: Model
    coefficients: Array

    def _describe(self) -> Dynamics:
        inner = transform_of(self.model)
        assert isinstance(inner.formulas, Formulas)
        envelope = inner.formulas.envelope or heston.cumulant
        params = (*inner.params, *self.coefficients, heston.cumulant.address, envelope.address)
        formulas = Formulas(weighted.cumulant, weighted.envelope, heston.strip)
        return Dynamics(Transform(formulas, params, additive=False))


def later_returns_inside(swap: Swap, request: Valuation) -> Array:
    """The expected sum of the squared returns that start later, with the spot in the corridor."""
    if swap.sampling is None:
        rates = variation_rates(request.model, 0)

        def total(times: Array, weights: Array) -> Array:
            spans = weights * request.dynamics.pace(times)
            return sum(
                s * _inside(swap, request, t, rates) for t, s in zip(times, spans, strict=True)
            )

        return over_time(total, request, swap.expiry)
    dates, found = swap._fixings(request.time), np.zeros(np.shape(request.spot))
    if len(dates) > 1:
        for start, square in zip(dates, square_coefficients(request, 0, dates).T, strict=False):
            found += _inside(swap, request, start, square)
    return found


def _inside(swap: Swap, request: Valuation, time: float, coefficients: Array) -> Array:
    """The expectation of a quadratic in the variance at `time`, over the paths in the corridor."""
    model, forward, mean = request.model, request.forward(time), coefficients[0]
    elapsed, tol = request.dynamics.elapsed(request.time, time), min(0.1 * tolerance(request), 1e-6)
    if request.dynamics.variance:
        coefficients = coefficients + np.array([_LEAST_WEIGHT, 0.0, 0.0])
        mean, tilted = (
            at_variance(coefficients @ variance_moments(model, power, elapsed), request.variance)
            for power in (0, 1)
        )
        model, forward = _Weighted(model, coefficients), forward * tilted / mean
    lower, upper = swap._corridor
    bounds = [bound for bound in (lower, upper) if 0.0 < bound < math.inf]
    k = np.log(bounds / forward[:, None])
    sides = np.where(k < 0.0, -1.0, 1.0)
    options = (k, sides, elapsed, request.variance[:, None])
    value, errors = invert_any(model, CASH, (VALUE,), options, tol)
    # A digital at a very short time may be inaccurate, yet add almost nothing to the sum, so weight
    # its error.
    error = np.minimum(errors * tol, 1.0).max(axis=1)
    if not np.max(error * mean) * elapsed <= 100.0 * tol:
        warn(
            f"the chance of being in the corridor at time {time:g} has an error near "
            f"{error.max():.1g} under {request.model!r}; the likely cause is an atom at a bound"
        )
    below = (k >= 0.0) - sides * value * np.exp(-k)
    if not elapsed:
        return mean * swap._inside(forward)
    return mean * ((below[:, -1] if upper < math.inf else 1.0) - (below[:, 0] if lower else 0.0))
