"""Warnings for a hedge that does less than its user would assume."""

import math

import numpy as np

from fasthedge.errors import warn
from fasthedge.hedges._useless import deviation
from fasthedge.hedges.optimal.charge import best_options
from fasthedge.hedges.optimal.problem import Amounts, Problem
from fasthedge.hedges.optimal.tails import shortfall

_CLEARLY_WORSE = 1.03  # beyond the sampling error of two measures on the same scenarios


def warn_if_lots_are_too_large(problem: Problem) -> None:
    """For a hedge in lots that holds no option."""
    lot = problem.limits.lot
    wanted = np.abs(best_options(problem._replace(limits=problem.limits._replace(lot=0.0)), 0))
    if 0.0 < wanted.max(initial=0.0) < lot:
        warn(
            f"the hedge holds no option, as lot={lot:g} is too large for this target, which needs "
            f"at most {wanted.max():.3g} of any; scale the target to the size of the trade",
            UserWarning,
        )


def warn_if_risk_is_added(fresh: Problem, amounts: Amounts, spreads: float, level: float) -> None:
    """Compare with no hedge, in scenarios that the fit did not see.

    The measures are the shortfall at `level`, unless that is zero, and the standard deviation. A
    problem with a margin is judged by its charge instead.
    """
    weights = fresh.weights
    hedged, bare = (losses - losses @ weights for losses in (fresh.losses(amounts), fresh.owed))
    rounding = 1e-9 * np.abs(fresh.owed).max()
    measures = {}
    if level:
        tails = (shortfall(hedged, weights, level) + spreads, shortfall(bare, weights, level))
        measures["expected shortfall"] = tails
    risk, unhedged = deviation(hedged, weights), deviation(bare, weights)
    if fresh.margin is None:
        measures["standard deviation"] = math.hypot(risk, spreads), unhedged
    else:
        measures["margin"] = fresh.margin * risk + spreads, fresh.margin * unhedged
    for name, (with_hedge, without) in measures.items():
        if with_hedge > _CLEARLY_WORSE * without + rounding:
            warn(
                f"the hedge is worse than no hedge: on fresh paths its error's {name}, with "
                f"spreads, is {with_hedge:.3g} against {without:.3g}. Raise paths, loosen the "
                f'limits, or offer other instruments; only objective="variance" seeks the least '
                f"deviation"
            )
            return
