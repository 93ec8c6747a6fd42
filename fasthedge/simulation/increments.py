"""Steps of additive models with no exact sampler: quantiles from the characteristic function."""

import math

import numpy as np

from fasthedge._checks import Array
from fasthedge.errors import InputError
from fasthedge.models.base import Model, dynamics_of, transform_of
from fasthedge.pricing.fourier import invert_any
from fasthedge.simulation.stages import Stage, make_stage
from fasthedge_kernels.axis import sinh_grid
from fasthedge_kernels.black import CASH, VALUE
from fasthedge_kernels.paths.levy import SCORE_LIMIT, SCORE_POINTS, tabulated
from fasthedge_kernels.paths.observers import LOWEST_X

_TOLERANCE = 1e-13
_SCORE_SPACING = 0.04
_MOST_UNRESOLVED = 16  # in one round; a few may fall on a point of infinite density


def inversion_stage(model: Model, times: Array) -> Stage:
    """One table for each distinct length of step."""
    elapsed = dynamics_of(model).elapsed(times[:-1], times[1:])
    _, first, numbers = np.unique(
        elapsed.astype(np.float32), return_index=True, return_inverse=True
    )
    rows = [quantiles(model, float(span)) for span in elapsed[first]]
    return make_stage(tabulated, np.arange(1, len(times)), rows, row_numbers=numbers)


def quantiles(model: Model, elapsed: float) -> Array:
    """The log return over `elapsed` at even normal scores, shifted to keep the martingale."""
    from scipy.interpolate import PchipInterpolator

    variance = -8.0 * transform_of(model).cumulant(0.5, elapsed).real
    if variance < 1e-30:
        return np.zeros(SCORE_POINTS)
    x, scores = _distribution(model, elapsed, min(math.sqrt(variance), 1.0))
    # At either end the scores saturate; keep the innermost point of each such run.
    rising = np.diff(scores) > 0.0
    keep = np.append(False, rising)
    keep[np.argmax(rising)] = True
    even = np.linspace(-SCORE_LIMIT, SCORE_LIMIT, SCORE_POINTS)
    table = PchipInterpolator(scores[keep], x[keep])(np.clip(even, scores[0], scores[-1]))
    points, weights = np.polynomial.legendre.leggauss(3)
    inside = even[:-1, None] + 0.5 * (points + 1.0) * (even[1] - even[0])
    chances = weights * np.exp(-0.5 * inside**2)
    return table - math.log(np.average(np.exp(np.interp(inside, even, table)), weights=chances))


def _distribution(model: Model, elapsed: float, width: float) -> tuple[Array, Array]:
    """Log returns and their normal scores, bisected until the scores lie close together.

    Over a short step nearly all the mass sits in a narrow peak, and the rest in long tails.
    """
    from scipy.special import ndtr, ndtri

    least = ndtr(-SCORE_LIMIT)
    new = sinh_grid(LOWEST_X, 40.0, 0.0, width, 128)
    x, below = np.empty(0), np.empty(0)
    for attempt in range(48):
        value, errors = invert_any(model, CASH, (VALUE,), (new, -1.0, elapsed, 0.0), _TOLERANCE)
        good = errors * _TOLERANCE < 1e-7
        if np.count_nonzero(~good) > _MOST_UNRESOLVED:
            raise _unresolved(model, elapsed, new[~good][0])
        x, below = np.append(x, new[good]), np.append(below, (value * np.exp(-new))[good])
        order = np.argsort(x)
        x, below = x[order], np.maximum.accumulate(below[order])
        scores = ndtri(np.clip(below, least, 1.0 - least))
        coarse = np.flatnonzero((np.diff(scores) > _SCORE_SPACING) & (np.diff(x) > 1e-8 * width))
        if not coarse.size:
            return x, scores
        # If a point could not be resolved, split off-centre, and elsewhere on each attempt.
        new = x[coarse] + np.diff(x)[coarse] * (
            0.5 if good.all() else 0.3 + 0.4 * (attempt * 0.618 % 1)
        )
    if np.max(np.diff(below)[coarse] * np.diff(x)[coarse] ** 2) > 1e-8 * width**2:
        raise _unresolved(model, elapsed, x[coarse[0]])
    return x, scores


def _unresolved(model: Model, elapsed: float, x: float) -> InputError:
    return InputError(
        f"steps must be fewer: the distribution of {model!r} over {elapsed:g} years cannot be "
        f"resolved near a log return of {x:g}. If its formula allows, set analytic = True"
    )
