"""Following a product's `Terms` along the path that the spot really took.

Marks and historical backtests share this replay. They differ only in what they know of the path.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from fasthedge._times import SAME_TIME
from fasthedge.instruments.base import Portfolio
from fasthedge.instruments.terms import END, Terms


class PastPath(Protocol):
    """What is known of the spot. A trigger is given by its place in `Terms.triggers`."""

    def first_crossing(
        self, triggers: Sequence[int], start: float, end: float
    ) -> tuple[float, int] | None:
        """When one of these continuous triggers first fired between two times, and which one."""

    def fires(self, trigger: int, date: float) -> bool:
        """Whether a dated trigger fired on one of its dates."""


class Firing(NamedTuple):
    """A trigger that acted, by its place in `Terms.triggers`, and the cash that it paid."""

    time: float
    trigger: int
    cash: float


class Replay:
    """A single contract, moved forward in time from its opening state.

    Attributes:
        state: the present one, or END.
        firings: all so far, in the order in which they acted.
        seen: the time up to which its dates have been observed; negative at first.
    """

    def __init__(self, terms: Terms) -> None:
        self.terms, self.state, self.seen = terms, 0, -1.0
        self.firings: list[Firing] = []
        self._continuous = list(range(len(terms.continuous)))

    def advance(self, until: float, path: PastPath) -> float:
        """Observe the path up to a time. Returns the cash that triggers paid on the way."""
        triggers, already = self.terms.triggers, len(self.firings)
        start, watched = max(self.seen, 0.0), self._continuous
        for date, due in self.terms.observations:
            if self.state == END or date > until + SAME_TIME:
                break
            if date <= self.seen + SAME_TIME:
                continue
            self._cross(watched, start, date, path)
            for place in due:
                if self._acts(place) and path.fires(place, date):
                    self._fire(place, date)
            # On a date the continuous triggers act first, so those that end on it are now over.
            start = date
            watched = [n for n in watched if triggers[n].watch.end > date + SAME_TIME]
        self._cross(watched, start, until, path)
        self.seen = until
        return sum((firing.cash for firing in self.firings[already:]), 0.0)

    @property
    def payoff(self) -> Portfolio:
        """The European contracts that it pays at expiry, if no more triggers fire."""
        terms = self.terms
        shares = zip(terms.payoffs, terms.weights[self.state].tolist(), strict=True)
        return sum((share * payoff.book for payoff, share in shares), terms.held.book)

    def _cross(self, places: list[int], start: float, end: float, path: PastPath) -> None:
        """One crossing may lead to a state in which another trigger acts, so look again."""
        while acting := [place for place in places if self._acts(place)]:
            if (crossing := path.first_crossing(acting, start, end)) is None:
                return
            start, place = crossing
            self._fire(place, start)

    def _acts(self, place: int) -> bool:
        return self.state != END and self.terms.triggers[place].acts_on(self.state)

    def _fire(self, place: int, time: float) -> None:
        trigger = self.terms.triggers[place]
        payments, self.state = trigger.moves[self.state]
        cash = payments * float(trigger.cash_at(time)) if payments else 0.0
        self.firings.append(Firing(time, place, cash))
