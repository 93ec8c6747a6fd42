"""The least charge: the spreads C, plus a margin of m standard deviations σ of the error.

For any weight w above 0, (C + m σ)² ≤ (1 / w + m²) (σ² + w C²), with equality at w = σ / (m C). So
least squares with that weight on the costs can only lower the charge. The weight is then worked out
again, until it settles.
"""

import math

import numpy as np

from fasthedge._checks import Array
from fasthedge.hedges.optimal.lots import in_lots
from fasthedge.hedges.optimal.problem import Problem
from fasthedge.hedges.optimal.squares import Fit, Squares, first_least

# The weight heads for zero where the target has a replica, and for infinity where no option is
# worth its spread. Beyond these, the equations would lose their digits.
_LEAST_WEIGHT, _MOST_WEIGHT = 1e-3, 1e6
_SETTLED = 0.05  # a weight that is off by this share raises the charge by under 0.1%
_FAR = 1.5  # and one that is off by this factor, by under 1%
_MOST_ROUNDS = 8


def best_options(problem: Problem, restarts: int, start: Array | None = None) -> Array:
    """The amounts with the least charge, or without a margin the least squares, within limits."""
    margin, none = problem.margin, np.zeros(len(problem.numbers))
    if margin is None:
        return problem.least_squares(restarts, start)
    if not (margin and len(none)) or problem.is_linear():
        return none
    squares, fit = best_fit(problem.squares(), margin, restarts, start)
    found = [squares.amounts(fit)]
    if problem.limits.lot:
        # Rounding adds to the error, which changes the weight that is right for it.
        found = [problem.limits.from_lots(in_lots(squares, fit))]
        weight = _weight(squares, found[0], margin)
        if found[0].any() and _is_far(weight, squares.weight):
            squares = squares.weighted(weight)
            found.append(problem.limits.from_lots(in_lots(squares, squares.solve(fit.legs))))
    return first_least([none, *found], lambda amounts: _charge(squares, amounts, margin))


def best_fit(
    squares: Squares, margin: float | None, restarts: int, start: Array | None = None
) -> tuple[Squares, Fit]:
    """The best fit in any amounts, and the least-squares problem that it solves."""
    if margin is None:
        return squares, squares.best(restarts, start)
    if not margin:
        return squares, squares.solve(np.zeros(0, int))
    # The full search is slow, so the weight for it comes from a start, or from a quick search.
    if start is not None and start.any():
        squares = squares.weighted(_weight(squares, start, margin))
    else:
        squares = squares.weighted(_within_range(1.0 / margin))
        quick = squares.pruned(squares.relaxed(), squares.limits.legs)
        squares, _ = _settled(squares, quick, margin)
    for again in (restarts, 0, 0):
        weight = squares.weight
        squares, fit = _settled(squares, squares.best(again, start), margin)
        start = squares.amounts(fit)
        if not _is_far(squares.weight, weight):
            break
    return squares, fit


def _is_far(weight: float, other: float) -> bool:
    """Whether a fit at one weight could have other legs than at the other."""
    return max(weight / other, other / weight) > _FAR


def _settled(squares: Squares, fit: Fit, margin: float) -> tuple[Squares, Fit]:
    """The weight and the sizes that suit each other, for the legs of this fit."""
    for _ in range(_MOST_ROUNDS if len(fit.legs) else 0):
        weight = _weight(squares, squares.amounts(fit), margin)
        if abs(math.log(weight / squares.weight)) < _SETTLED:
            break
        squares = squares.weighted(weight)
        fit = squares.solve(fit.legs)
    return squares, fit


def _weight(squares: Squares, amounts: Array, margin: float) -> float:
    costs = margin * float(squares.costs @ np.abs(amounts))
    return _within_range(squares.deviation(amounts) / costs if costs else math.inf)


def _within_range(weight: float) -> float:
    return min(max(weight, _LEAST_WEIGHT), _MOST_WEIGHT)


def _charge(squares: Squares, amounts: Array, margin: float) -> float:
    return float(squares.costs @ np.abs(amounts)) + margin * squares.deviation(amounts)
