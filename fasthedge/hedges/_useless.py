"""The warning that a hedge is worse than none, and its test for European targets."""

import numpy as np

from fasthedge._checks import Array
from fasthedge.errors import AccuracyWarning, warn
from fasthedge.hedges._likely_states import Weighted, values_at
from fasthedge.instruments.base import Portfolio

_TRIFLE = 1e-6  # a deviation below this share of the mean value is the pricer's own error


def deviation(values: Array, weights: Array) -> float:
    mean = np.average(values, weights=weights)
    return float(np.average((values - mean) ** 2, weights=weights)) ** 0.5


def warn_of_added_risk(
    hedged: float, bare: float, advice: str, category: type[Warning] = AccuracyWarning
) -> None:
    """Warn, given the standard deviations of the error with the hedge and without it."""
    warn(
        f"this hedge {'is' if hedged > bare else 'may be'} worse than none: its error has a "
        f"standard deviation near {hedged:.3g}, and the target alone {bare:.3g}. {advice}",
        category,
    )


def check_european(target: Portfolio, hedge: Portfolio, likely: Weighted, advice: str) -> None:
    """Warn if the hedge adds risk in the likely states at close-out."""
    owed = values_at(target, likely.request)
    bare, hedged = (
        deviation(x, likely.weights) for x in (owed, values_at(hedge, likely.request) - owed)
    )
    if hedged > 1.01 * bare + _TRIFLE * np.average(np.abs(owed), weights=likely.weights):
        warn_of_added_risk(hedged, bare, advice)
