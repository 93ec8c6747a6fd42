"""When a contract's hedge is unwound. Backtests, fits and plans all read this one policy.

The hedge is unwound when a trigger leaves nothing that depends on the path: it ends the contract,
or it knocks it into a state that is European for good. What is then owed can be bought in plain
options, so valuing it at the model's price hides no risk.

After any other move the contract is still exotic, like a knocked-in note that can yet be called.
Its hedge stays on, because closing it would take the rest of the contract's risk off the books.
"""

from dataclasses import dataclass

import numpy as np

from fasthedge._times import SAME_TIME
from fasthedge.instruments.terms import END, UP, Terms, TriggerTerms


@dataclass(frozen=True)
class Unwinding:
    """The events at which one contract's hedge is unwound.

    Attributes:
        at: for each trigger and each state, whether a firing in that state unwinds the hedge.
        knocked_in: the states that those firings lead to, apart from the end.
        triggers: those that unwind it in some state.
    """

    at: tuple[tuple[bool, ...], ...]
    knocked_in: frozenset[int]
    triggers: tuple[TriggerTerms, ...]

    @classmethod
    def of(cls, terms: Terms, spot: float) -> "Unwinding":
        """For a single contract, whose hedge is put on today at `spot`."""
        states = range(len(terms.weights) - 1)
        later = [terms.reachable(state) for state in states]
        forks = _forks(terms)
        european = {state for state in states if not later[state] & forks}
        # A hedge that is put on after today's knock-in already suits the new state.
        today = int(terms.outcome(0.0, spot).state)
        if today in european and 0 not in later[today]:
            european = set()

        def unwinds(trigger: TriggerTerms, state: int) -> bool:
            to = trigger.moves[state].to
            return to == END or (to in european and state not in later[to] and not is_sure(trigger))

        at = tuple(tuple(unwinds(each, state) for state in states) for each in terms.triggers)
        pairs = list(zip(terms.triggers, at, strict=True))
        entered = {each.moves[state].to for each, row in pairs for state in states if row[state]}
        return cls(at, frozenset(entered - {END}), tuple(each for each, row in pairs if any(row)))

    def is_over(self, state: int) -> bool:
        """Whether the hedge of a contract that has reached this state has been unwound."""
        return state == END or state in self.knocked_in


def is_sure(trigger: TriggerTerms) -> bool:
    """Whether it fires on each of its dates at any spot, as a fixed coupon does."""
    if trigger.continuous or trigger.upper is not None:
        return False
    always = 0.0 if trigger.side == UP else np.inf
    return bool(np.all(trigger.level_at(trigger.events()) == always))


def _forks(terms: Terms) -> set[int]:
    """The states from which the next state depends on the spot before the expiry."""
    return {
        state
        for trigger in terms.triggers
        if np.any(trigger.events() < terms.expiry - SAME_TIME) and not is_sure(trigger)
        for state, move in enumerate(trigger.moves)
        if move.to != state
    }
