"""The amounts that are best for an objective, on a sample of scenarios."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np

from fasthedge._checks import NON_NEGATIVE, Array, Range, choice, number
from fasthedge._types import Objective
from fasthedge.hedges.optimal import replicas
from fasthedge.hedges.optimal.charge import best_options
from fasthedge.hedges.optimal.liquidity import within_open_interest
from fasthedge.hedges.optimal.problem import Amounts, Problem
from fasthedge.hedges.optimal.search import Sample, Shortlist
from fasthedge.hedges.optimal.shortcomings import warn_if_lots_are_too_large
from fasthedge.hedges.optimal.tails import Tail
from fasthedge.instruments.base import Claim
from fasthedge.instruments.european import Forward
from fasthedge.pricing.quotes import price

OBJECTIVES = get_args(Objective)
ROUNDING = 1e-12  # a bond or a forward below this share of the target's values is left out
_RESTARTS = 40


class Goal(NamedTuple):
    """What a fit minimises.

    Attributes:
        level: the share of the scenarios in the shortfall; zero for the other objectives.
        margin: the deviations in the charge; None for the other objectives.
    """

    objective: str
    level: float
    margin: float | None

    @classmethod
    def of(cls, objective: object, level: object = 0.01, margin: object = 1.0) -> "Goal":
        """From the user's arguments."""
        name = choice("objective", objective, OBJECTIVES)
        share = number("level", level, Range(0.0, 0.5, open_low=True))
        deviations = number("margin", margin, NON_NEGATIVE)
        return cls(name, share if name == "cvar" else 0.0, deviations if name == "charge" else None)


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
    """A goal on a sample."""

    sample: Sample
    forwards: list[Forward]
    premium: float
    goal: Goal
    warns_of_lots: bool

    def best(self, chosen: Shortlist) -> Solution:
        """A replica, if there is one and no rival is much cheaper, or else the best fit."""
        problem = self.sample.problem(chosen.numbers)
        spreads = self.sample.candidates.spread[problem.numbers]
        dust = ROUNDING * np.abs(problem.owed).max()
        amounts = problem.completed(best_options(problem, _RESTARTS, chosen.start(problem.numbers)))
        fit = Solution(problem.numbers, amounts, problem.objective(amounts), dust)
        if (exact := replicas.from_scenarios(problem, spreads)) is None:
            return self._finished(self._for_objective(problem, fit), problem)
        noise = dust + replicas.EXACT * problem.owed.std()
        replica = Solution(problem.numbers, exact, problem.objective(exact), noise)
        if not exact.options.any():
            return replica
        # Without spreads, no objective can do better than no error.
        if spreads @ np.abs(exact.options) or fit.value < replicas.WORTH_LEAVING * replica.value:
            fit = self._for_objective(problem, fit)
        if fit.value >= replicas.WORTH_LEAVING * replica.value:
            return replica
        return self._finished(fit, problem)

    def _for_objective(self, problem: Problem, fit: Solution) -> Solution:
        if self.goal.objective == "variance":
            return fit
        if self.goal.objective == "charge":
            return self._as_traded(problem, fit)
        tail = self._tail(problem)
        amounts = tail.best(fit.amounts, _RESTARTS)
        return fit._replace(amounts=amounts, value=tail.objective(amounts))

    def _as_traded(self, problem: Problem, fit: Solution) -> Solution:
        """Spreads on leaving are paid on some paths only, so they are a risk to hedge too."""
        options = fit.amounts.options
        if (leaving := self.sample.spreads_on_leaving(problem.numbers, options)).any():
            problem = problem._replace(owed=problem.owed + leaving)
            options = best_options(problem, 0, options)
        open_interest = self.sample.candidates.open_interest[problem.numbers]
        amounts = problem.completed(within_open_interest(problem, options, open_interest))
        return fit._replace(amounts=amounts, value=problem.objective(amounts))

    def _finished(self, fit: Solution, problem: Problem) -> Solution:
        if self.goal.objective == "super-replication":
            fit = self._in_every_scenario(fit)
        if self.warns_of_lots and problem.limits.lot and not fit.amounts.options.any():
            warn_if_lots_are_too_large(problem)
        return fit

    def _in_every_scenario(self, fit: Solution) -> Solution:
        """A super-replication must hold in all the scenarios, not only in the sample."""
        held = np.flatnonzero(fit.amounts.options)
        every = self.sample.resized(math.inf)
        tail = self._tail(every.problem(fit.numbers[held], least_size=0.0))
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
        return Tail(gains, self.goal.level)
