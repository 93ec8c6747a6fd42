"""When a contract's hedge is unwound. Backtests, fits and plans all read this one policy.

A hedge is unwound when a trigger ends the contract, and at a knock-in. A knock-in is a move that
cannot be undone, after which no barrier is near the spot:

- Often the contract is then European. What it owes can be bought in plain options, so valuing it at
  the model's price hides no risk.
- A note may still be called, or miss coupons, on dates and at levels on the far side of the spot.
  Its hedge is switched for the options that it now pays, and what those miss still counts.

After any other move a barrier is still at hand, as a wedding cake's outer level is. No plain option
stands in for that, so the hedge stays on.
"""

from dataclasses import dataclass

import numpy as np

from fasthedge._times import SAME_TIME
from fasthedge.instruments.base import Portfolio
from fasthedge.instruments.terms import END, UP, Terms, TriggerTerms


@dataclass(frozen=True)
class Unwinding:
    """The events at which one contract's hedge is unwound.

    Attributes:
        at: for each trigger and each state, whether a firing in that state unwinds the hedge.
        knocked_in: the states that it can be in after a knock-in.
        exotic: those of them in which what it pays still depends on the path.
        triggers: those that unwind the hedge in some state.
    """

    at: tuple[tuple[bool, ...], ...]
    knocked_in: frozenset[int]
    exotic: frozenset[int]
    triggers: tuple[TriggerTerms, ...]

    @classmethod
    def of(cls, terms: Terms, spot: float) -> "Unwinding":
        """For a single contract, whose hedge is put on today at `spot`."""
        states = range(len(terms.weights) - 1)
        later = [terms.reachable(state) for state in states]
        early = [each for each in terms.triggers if _is_early(each, terms) and not is_sure(each)]
        # The triggers that can yet send the contract one way or another, from each state.
        forks = [[t for t in early if any(t.moves[n].to != n for n in own)] for own in later]

        def knocks_in(trigger: TriggerTerms, state: int) -> bool:
            to = trigger.moves[state].to
            if to == END or state in later[to] or is_sure(trigger):
                return False
            far = all(_is_far(each, trigger) for each in forks[to])
            switches = trigger in early and payoff_in(terms, to) != payoff_in(terms, state)
            return not forks[to] or (far and switches)

        # A knock-in at today's spot is past: the hedge is chosen for the state that it leaves.
        possible = later[max(int(terms.outcome(0.0, spot).state), 0)]
        knocks = {(t, state) for t in terms.triggers for state in possible if knocks_in(t, state)}
        knocked_in = {reached for t, state in knocks for reached in later[t.moves[state].to]}
        at = tuple(
            tuple(t.moves[state].to == END or (t, state) in knocks for state in states)
            for t in terms.triggers
        )
        exotic = frozenset(state for state in knocked_in if forks[state])
        triggers = tuple(t for t, row in zip(terms.triggers, at, strict=True) if any(row))
        return cls(at, frozenset(knocked_in), exotic, triggers)

    def is_over(self, state: int) -> bool:
        """Whether the hedge of a contract that has reached this state has been unwound."""
        return state == END or state in self.knocked_in


def payoff_in(terms: Terms, state: int) -> Portfolio:
    """What a single contract pays at expiry if it is then in this state, apart from `held`."""
    books = (payoff.book for payoff in terms.payoffs)
    return Portfolio(zip(books, terms.weights[state].tolist(), strict=True))


def is_sure(trigger: TriggerTerms) -> bool:
    """Whether it fires on each of its dates at any spot, as a fixed coupon does."""
    if trigger.continuous or trigger.upper is not None:
        return False
    always = 0.0 if trigger.side == UP else np.inf
    return bool(np.all(trigger.level_at(trigger.events()) == always))


def _is_far(trigger: TriggerTerms, crossed: TriggerTerms) -> bool:
    """Whether it is watched only on dates, and on the other side from a level just crossed."""
    one_sided = trigger.upper is None and crossed.upper is None
    return one_sided and not trigger.continuous and trigger.side != crossed.side


def _is_early(trigger: TriggerTerms, terms: Terms) -> bool:
    """Whether it is watched before the expiry. If not, it is only a part of the payoff."""
    return bool(np.any(trigger.events() < terms.expiry - SAME_TIME))
