"""Moves a hedge's legs to options with enough open interest, where those do as well."""

import numpy as np

from fasthedge._checks import Array
from fasthedge.hedges.optimal.charge import best_options
from fasthedge.hedges.optimal.problem import Problem

# The share of the objective that is given up for orders that can be filled. Quoted spreads are for
# a few lots, so a larger order in a thin option would cost more than that anyway.
AS_WELL = 0.03
_ATTEMPTS = 3


def within_open_interest(problem: Problem, options: Array, open_interest: Array) -> Array:
    """Amounts that exceed the open interest in as few options as they can at little cost.

    `open_interest` is in units of the underlying, for each option of the problem.
    """
    excess = np.abs(options) - open_interest
    if not len(exceeding := np.flatnonzero(excess > 0.0)):
        return options
    limit = (1.0 + AS_WELL) * problem.objective(problem.completed(options))
    # All the legs are capped at first. Those that do the most are then let off, more each time.
    work = excess[exceeding] * problem.values[exceeding].std(axis=1)
    exceeding = exceeding[np.argsort(-work)]
    for let_off in np.unique(len(exceeding) * np.arange(_ATTEMPTS) // _ATTEMPTS):
        caps = open_interest.copy()
        caps[exceeding[:let_off]] = np.inf
        found = best_options(problem._replace(limits=problem.limits.capped(caps)), 0, options)
        if problem.objective(problem.completed(found)) <= limit:
            return found
    return options
