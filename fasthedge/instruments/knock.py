"""What barriers and touches share: a European payoff that a first crossing ends or begins."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fasthedge._checks import (
    POSITIVE,
    Values,
    common_shape,
    instance,
    plain,
)
from fasthedge._types import Number
from fasthedge.errors import InputError
from fasthedge.instruments.base import Portfolio
from fasthedge.instruments.european import Bond, PathIndependent
from fasthedge.instruments.terms import END, Move, Payoff, Terms, Triggered, TriggerTerms, Watch
from fasthedge.instruments.timelines import Timeline
from fasthedge.instruments.watching import checked_watch, first_disorder

_EUROPEAN = "a European payoff, such as a Call, or a Portfolio of them with one expiry"


def as_payoff(option: object) -> Payoff:
    """Check an `option` argument."""
    if not isinstance(option, Portfolio):
        return Payoff(((instance("option", option, PathIndependent, _EUROPEAN), 1.0),))
    legs = tuple((instance("option", p[0], PathIndependent, _EUROPEAN), p[1]) for p in option)
    if any(held._shape() for held, _ in legs) or len({held.expiry for held, _ in legs}) != 1:
        raise InputError(f"option must be {_EUROPEAN}, got {option!r}")
    return Payoff(legs)


@dataclass(frozen=True, eq=False)
class Knocked(Triggered[Number]):
    """A subclass declares `monitoring` and `window`, and describes itself by `_knock`."""

    if TYPE_CHECKING:

        @property
        def monitoring(self) -> Values: ...

        @property
        def window(self) -> Values: ...

    @property
    def _last(self) -> float:
        return float(np.max(self.expiry, initial=0.0))

    def _check(self, payoff: Payoff, *levels: str, cash: str | None = None) -> None:
        """Check the named fields, `monitoring` and `window`, and store their checked values.

        If there are two levels, the first must be the lower.
        """
        lines = {n: Timeline.checked(n, getattr(self, n), self._last, POSITIVE) for n in levels}
        if cash is not None:
            lines[cash] = Timeline.checked(cash, getattr(self, cash), self._last)
        for name, line in lines.items():
            self._set(name, line.given)
        strike = next((getattr(held, "strike", 0.0) for held, _ in payoff.legs), 0.0)
        fixed = {name: line.given for name, line in lines.items() if not line.varies}
        common_shape(strike=strike, expiry=self.expiry, **fixed)
        monitoring, window = checked_watch(self.monitoring, self.window, self._last)
        self._set("monitoring", monitoring)
        self._set("window", window)
        if len(levels) == 2 and (
            disorder := first_disorder(lines[levels[0]], lines[levels[1]], self._watch())
        ):
            raise InputError(f"lower must be below upper, got {disorder}")

    def _watch(self) -> Watch:
        start, end = self.window or (0.0, self.expiry)
        return Watch(start, plain(np.minimum(end, self.expiry)), self.monitoring)

    def _knock(
        self, payoff: Payoff, levels: Mapping[float, Values], *, knocks_in: bool, rebate: Values
    ) -> Terms:
        """The terms of a knock-out or a knock-in. `levels` maps each side to its level.

        A knock-out pays its rebate at the crossing. A knock-in pays it at expiry, if never crossed.
        """
        cash, held = Timeline.checked("rebate", rebate, self._last), Payoff()
        safe = not cash.varies and bool(np.all(rebate >= 0.0)) and payoff.never_negative
        if knocks_in:
            owed_back = tuple((leg, -amount) for leg, amount in payoff.legs)
            rebate_leg = (Bond(self.expiry), plain(cash(self.expiry) if cash.varies else rebate))
            held, payoff, cash = payoff, Payoff((*owed_back, rebate_leg)), Timeline(0.0)
        watch, ends = self._watch(), (Move(1.0, END),)
        triggers = tuple(
            TriggerTerms(
                side, Timeline.checked("level", level, self._last, POSITIVE), watch, cash, ends
            )
            for side, level in levels.items()
        )
        return Terms(self.expiry, (payoff,), triggers, held, never_negative=safe)


@dataclass(frozen=True, eq=False)
class KnockedOption(Knocked[Number]):
    """A knock-in or a knock-out whose payoff is the user's `option`."""

    option: PathIndependent[Number] | Portfolio[Number]

    @property
    def expiry(self) -> Number:
        """The option's expiry, in years."""
        return as_payoff(self.option).legs[0][0].expiry

    @property
    def strike(self) -> Number:
        """The option's strike, if it has one."""
        return self.option.strike  # type: ignore[union-attr]
