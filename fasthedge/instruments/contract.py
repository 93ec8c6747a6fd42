"""`Contract`: a product that a user defines by its states and triggers."""

import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from fasthedge._checks import NON_NEGATIVE, instance, number
from fasthedge._frozen import FrozenMapping, storable
from fasthedge._times import SAME_TIME
from fasthedge.errors import InputError
from fasthedge.instruments.base import Claim, Position, as_book
from fasthedge.instruments.contract_terms import contract_terms
from fasthedge.instruments.european import PathIndependent
from fasthedge.instruments.terms import Terms, Triggered, terms_of
from fasthedge.instruments.trigger import Trigger
from fasthedge.instruments.watching import checked_watch


@storable
@dataclass(frozen=True, eq=False)
class Contract(Triggered):
    """A product of your own: named states, what each pays at expiry, and triggers between them.

    It is accepted wherever a `Barrier` is. It starts in the first state. Its triggers pay cash, and
    move it to another state or end it. At expiry it pays the payoff of the state that it is in.

    On one date the continuous triggers act first, and then the others in the order given. Each sees
    the state that the one before it left.

    Args:
        expiry: in years.
        payoffs: by the state's name, a European claim or a portfolio of them that expires at
            `expiry`, or None for nothing.
        triggers: a list of `Trigger`.

    Raises:
        InputError: for terms that break these rules, or that no engine can solve; the message says
            what to write instead. At any time only one level on each side may be watched
            continuously, the lower below the upper, and no chain of continuous triggers may lead
            back to its first state. Triggers on dates have no such limits.

    Example:
        >>> import fasthedge as fh
        >>> knock_in = fh.Trigger("down", 90.0, {"waiting": "in"})
        >>> put = fh.Contract(1.0, {"waiting": None, "in": fh.Put(100.0, 1.0)}, [knock_in])
        >>> same = fh.Barrier(fh.Put(100.0, 1.0), 90.0, "down-and-in")
        >>> [round(fh.price(x, fh.BlackScholes(0.2), fh.Market(100.0)), 3) for x in (put, same)]
        [7.795, 7.795]
    """

    expiry: float
    payoffs: Mapping[str, Claim | None]
    triggers: Sequence[Trigger]

    def __post_init__(self) -> None:
        self._set("expiry", number("expiry", self.expiry, NON_NEGATIVE))
        wanted = "a dict from each state's name to what it pays at expiry"
        instance("payoffs", self.payoffs, Mapping, wanted)
        if not (self.payoffs and all(isinstance(name, str) and name for name in self.payoffs)):
            raise InputError(f"payoffs must be {wanted}, got {reprlib.repr(self.payoffs)}")
        self._set("payoffs", FrozenMapping(self.payoffs))
        for name, payoff in self.payoffs.items():
            if payoff is not None:
                self._check_payoff(f"payoffs[{name!r}]", payoff)
        listed = instance("triggers", self.triggers, Iterable, "a list of Triggers")
        self._set("triggers", tuple(listed))
        for place, trigger in enumerate(self.triggers):
            self._check_trigger(f"triggers[{place}]", trigger)
        terms_of(self)  # refuses now what no engine could solve later

    def _check_payoff(self, name: str, payoff: object) -> None:
        wanted = "a European claim, a Portfolio of them, or None; write cash as cash * Bond(expiry)"
        for held, _ in as_book(name, instance(name, payoff, Claim, wanted)):
            if not isinstance(held, PathIndependent):
                raise InputError(
                    f"{name} must be European, got {held!r}; write its barrier as a Trigger, or "
                    f"add it to the contract in a Portfolio"
                )
            if abs(held.expiry - self.expiry) > SAME_TIME:
                raise InputError(
                    f"{name} must expire with the contract at {self.expiry:g}, got {held!r}; add "
                    f"up one Contract for each expiry"
                )

    def _check_trigger(self, name: str, trigger: Trigger) -> None:
        instance(name, trigger, Trigger, "a Trigger")
        for state in (*trigger.moves, *trigger.moves.values()):
            if state is not None and state not in self.payoffs:
                raise InputError(
                    f"{name} must move among the states in payoffs, "
                    f"{', '.join(map(repr, self.payoffs))}, got {state!r}"
                )
        try:
            checked_watch(trigger.monitoring, trigger.window, self.expiry)
        except InputError as error:
            raise InputError(f"in {name}, {error}") from None

    def _key(self) -> tuple[Any, ...]:
        # Mappings are equal in any order, but the first state is the opening one.
        return next(iter(self.payoffs)), *super()._key()

    def _describe(self) -> Terms:
        return contract_terms(self.expiry, self.payoffs, self.triggers)

    def _positions(self) -> tuple[Position[Any], ...]:
        """A contract in which nothing can ever fire is just its European payoff."""
        terms = terms_of(self)
        return super()._positions() if terms.triggers else terms.payoffs[0].book._positions()

    def _restated(self, fields: dict[str, Any], state: int) -> Claim:
        opening, payoffs = terms_of(self).names[state], fields["payoffs"]
        return replace(self, **fields | {"payoffs": {opening: payoffs[opening], **payoffs}})
