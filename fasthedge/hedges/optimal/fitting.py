"""The amounts that are best for an objective, on a sample of scenarios."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array
from fasthedge.hedges.optimal import replicas
from fasthedge.hedges.optimal.problem import Amounts, Problem
from fasthedge.hedges.optimal.search import Sample, Shortlist
from fasthedge.hedges.optimal.shortcomings import warn_if_lots_are_too_large
from fasthedge.hedges.optimal.tails import Tail
from fasthedge.instruments.base import Claim
from fasthedge.instruments.european import Forward
from fasthedge.pricing.quotes import price

OBJECTIVES = ("variance", "cvar", "super-replication")
ROUNDING = 1e-12  # a bond or a forward below this share of the target's values is left out
_RESTARTS = 40


class Solution(NamedTuple):
    """A hedge but for its bond.

    Attributes:
        numbers: the candidates that `amounts.options` are of.
        value: of the objective, in cash.
        dust: the cash below which a bond or a forward is only noise.
        margin: the cash over the premium that covers a super-replication's worst loss.
    """

    numbers: Array
    amounts: Amounts
    value: float
    dust: float
    margin: float = 0.0


@dataclass(frozen=True)
class Fitting:
    """An objective on a sample. `level` is the shortfall's, and zero for the other objectives."""

    sample: Sample
    forwards: list[Forward]
    premium: float
    objective: str
    level: float

    def best(self, chosen: Shortlist) -> Solution:
        """A replica, if there is one and no rival is much cheaper, or else the best fit."""
        problem = self.sample.problem(chosen.numbers)
        spreads = self.sample.candidates.spread[problem.numbers]
        dust = ROUNDING * np.abs(problem.owed).max()
        options = problem.least_squares(_RESTARTS, chosen.start(problem.numbers))
        amounts = Amounts(options, problem.forwards_for(options))
        fit = Solution(problem.numbers, amounts, problem.deviation(amounts), dust)
        if (exact := replicas.from_scenarios(problem, spreads)) is None:
            return self._finished(self._for_objective(problem, fit), problem)
        noise = dust + replicas.EXACT * problem.owed.std()
        replica = Solution(problem.numbers, exact, problem.deviation(exact), noise)
        if not exact.options.any():
            return replica
        # Without spreads, no objective can do better than no error.
        if spreads @ np.abs(exact.options) or fit.value < replicas.WORTH_LEAVING * replica.value:
            fit = self._for_objective(problem, fit)
        if fit.value >= replicas.WORTH_LEAVING * replica.value:
            return replica
        return self._finished(fit, problem)

    def _for_objective(self, problem: Problem, least_squares: Solution) -> Solution:
        if self.objective == "variance":
            return least_squares
        tail = self._tail(problem)
        amounts = tail.best(least_squares.amounts, _RESTARTS)
        return least_squares._replace(amounts=amounts, value=tail.objective(amounts))

    def _finished(self, fit: Solution, problem: Problem) -> Solution:
        if self.objective == "super-replication":
            fit = self._in_every_scenario(fit)
        if problem.limits.lot and not fit.amounts.options.any():
            warn_if_lots_are_too_large(problem)
        return fit

    def _in_every_scenario(self, fit: Solution) -> Solution:
        """A super-replication must hold in all the scenarios, not only in the sample."""
        held = np.flatnonzero(fit.amounts.options)
        every = Sample(self.sample.pools, math.inf, self.sample.limits)
        tail = self._tail(every.problem(fit.numbers[held], least_reach=0.0))
        amounts = tail.best(fit.amounts._replace(options=fit.amounts.options[held]), _RESTARTS)
        margin = tail.losses(amounts).max(initial=0.0)
        return Solution(fit.numbers[held], amounts, tail.objective(amounts), fit.dust, margin)

    def _tail(self, problem: Problem) -> Tail:
        """On values less today's prices: the model's, so that no quote looks like a bargain."""
        setting, candidates = self.sample.setting, self.sample.candidates

        def prices(claims: Iterable[Claim]) -> Array:
            return np.array([price(one, setting.model, setting.market) for one in claims])[:, None]

        gains = problem._replace(
            values=problem.values - prices(candidates[n] for n in problem.numbers.tolist()),
            forwards=problem.forwards - prices(self.forwards),
            owed=problem.owed - self.premium,
        )
        return Tail(gains, self.level)
