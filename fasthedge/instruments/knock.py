"""What barriers and touches share: a European payoff that a first crossing ends or begins."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fasthedge._checks import (
    NON_NEGATIVE,
    POSITIVE,
    Values,
    common_shape,
    increasing,
    instance,
    plain,
)
from fasthedge._times import SAME_TIME
from fasthedge._types import Number
from fasthedge.errors import InputError
from fasthedge.instruments.base import Claim, Portfolio
from fasthedge.instruments.european import Bond, Option, PathIndependent, Power
from fasthedge.instruments.seasoning import aged, shifted, to_come
from fasthedge.instruments.terms import END, Move, Payoff, Terms, Triggered, TriggerTerms, Watch
from fasthedge.instruments.timelines import Timeline

_CHECKED_TIMES = 65  # besides their breaks, at which two levels that vary are compared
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
        """Check the named fields, `monitoring` and `window`, and keep their working forms.

        Of two levels, the first must be the lower.
        """
        lines = {n: Timeline.checked(n, getattr(self, n), self._last, POSITIVE) for n in levels}
        if cash is not None:
            lines[cash] = Timeline.checked(cash, getattr(self, cash), self._last)
        for name, line in lines.items():
            self._set(name, line.given)
        strike = next((getattr(held, "strike", 0.0) for held, _ in payoff.legs), 0.0)
        fixed = {name: line.given for name, line in lines.items() if not line.varies}
        common_shape(strike=strike, expiry=self.expiry, **fixed)
        if self.monitoring is not None:
            self._set("monitoring", as_times("monitoring", self.monitoring, self._last))
        if self.window is not None:
            window = as_times("window", self.window, self._last)
            if len(window) != 2:
                raise InputError(f"window must be a pair (start, end), got {self.window!r}")
            self._set("window", tuple(window.tolist()))
            if (
                self.monitoring is not None
                and not Watch(*self.window).covers(self.monitoring).any()
            ):
                raise InputError(f"window must hold a monitoring date, got {self.window!r}")
        if len(levels) == 2:
            self._check_order([lines[name] for name in levels])

    def _check_order(self, lines: list[Timeline]) -> None:
        varies, times = any(line.varies for line in lines), np.zeros(1)
        if varies:
            watch = replace(self._watch(), end=np.max(self._watch().end))
            breaks = np.concatenate([line.breaks for line in lines])
            either_side = np.add.outer(breaks, [-2.0 * SAME_TIME, 0.0])
            times = np.union1d(np.linspace(watch.start, watch.end, _CHECKED_TIMES), either_side)
            times = times if watch.dates is None else watch.dates
            times = times[watch.covers(times)]
        for time in times.tolist():
            low, high = np.broadcast_arrays(*(line(time) for line in lines))
            if np.any(wrong := low >= high):
                raise InputError(
                    f"lower must be below upper, got lower={low[wrong][0]:g} and "
                    f"upper={high[wrong][0]:g}" + (f" at time {time:g}" if varies else "")
                )

    def _watch(self) -> Watch:
        start, end = self.window or (0.0, self.expiry)
        return Watch(start, plain(np.minimum(end, self.expiry)), self.monitoring)

    def _knock(
        self, payoff: Payoff, levels: Mapping[float, Values], *, knocks_in: bool, rebate: Values
    ) -> Terms:
        """`levels` are by side. A knock-in pays its rebate at expiry, and a knock-out at once."""
        cash, held = Timeline.checked("rebate", rebate, self._last), Payoff()
        safe = not cash.varies and bool(np.all(rebate >= 0.0))
        safe &= all(isinstance(leg, Option | Bond | Power) and q > 0.0 for leg, q in payoff.legs)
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

    def _aged(self: Any, elapsed: float, state: int) -> Claim:
        terms = self._terms
        if terms.triggers[0].events().max() <= elapsed + SAME_TIME:  # nothing is watched any more
            return aged(terms.held.book + terms.payoffs[0].book, elapsed)
        fields = self._fields()
        changes = {name: shifted(line, elapsed) for name, line in fields.items() if callable(line)}
        if "option" in fields:
            option = aged(self.option, elapsed)
            changes["option"] = option if isinstance(self.option, Portfolio) else option[0][0]
        else:
            changes["expiry"] = self.expiry - elapsed
        if self.monitoring is not None:
            changes["monitoring"] = to_come(self.monitoring, elapsed)
        if self.window is not None:
            changes["window"] = np.maximum(np.subtract(self.window, elapsed), 0.0)
        return replace(self, **changes)


@dataclass(frozen=True, eq=False)
class KnockedOption(Knocked[Number]):
    """One whose payoff is the user's `option`."""

    option: PathIndependent[Number] | Portfolio[Number]

    @property
    def expiry(self) -> Number:
        """The option's expiry, in years."""
        return as_payoff(self.option).legs[0][0].expiry

    @property
    def strike(self) -> Number:
        """The option's strike, if it has one."""
        return self.option.strike  # type: ignore[union-attr]


def as_times(name: str, value: object, last: float) -> Values:
    """Check increasing times that end by the expiry `last`."""
    times = increasing(name, value, NON_NEGATIVE)
    if times[-1] > last + SAME_TIME:
        raise InputError(f"{name} must end by the expiry {last:g}, got {times[-1]:g}")
    return times
