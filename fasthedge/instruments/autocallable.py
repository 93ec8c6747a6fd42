"""Autocallable notes on one underlying."""

import math
import reprlib
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fasthedge._checks import (
    NON_NEGATIVE,
    POSITIVE,
    Array,
    Values,
    choice,
    increasing,
    number,
    numbers,
)
from fasthedge._frozen import storable
from fasthedge._types import FloatArray
from fasthedge.errors import InputError
from fasthedge.instruments.base import Claim
from fasthedge.instruments.european import Bond, Put
from fasthedge.instruments.terms import (
    DOWN,
    END,
    UP,
    Move,
    Payoff,
    Terms,
    Triggered,
    TriggerTerms,
    Watch,
)
from fasthedge.instruments.timelines import Schedule, Timeline
from fasthedge.instruments.watching import as_times

_HIGHEST_FRACTION = 10.0  # a higher level must have been given in cash or in percent by mistake
_NEVER_REACHED = {"autocall": math.inf, "coupon_barrier": _HIGHEST_FRACTION}
_SOLVED_COUNTS = 2  # the value is linear in the number of coupons owed, so two numbers fix it


@storable
@dataclass(frozen=True, eq=False)
class Autocallable(Triggered):
    """A note that pays coupons, repays early if the spot is high, and bears a fall if knocked in.

    Everything is per unit of notional, and levels are fractions of `initial`. With no call and a
    sure coupon it is a barrier reverse convertible.

    Args:
        initial: the spot at which the note was struck.
        dates: increasing observation times in years. The last is the expiry.
        coupon: paid on each date on which the spot is at or above `coupon_barrier`.
        autocall: on a date before the last with the spot at or above this, the note also repays 1
            and ends. A number, or one for each date; infinity means no call.
        coupon_barrier: a number, or one for each date; 0 makes the coupon sure.
        knock_in: on the last date the note repays 1, or min(spot / initial, 1) if the spot was at
            or below this when watched.
        monitoring: when the knock-in is watched: at `"expiry"`, on a list of times, or always
            (None), today included.
        memory: whether a coupon also pays those that were missed since the last one.

    Raises:
        InputError: for terms that break these rules.

    Example:
        >>> import fasthedge as fh
        >>> note = fh.Autocallable(100.0, [0.5, 1.0, 1.5], coupon=0.04, knock_in=0.7)
        >>> round(fh.price(note, fh.BlackScholes(0.25), fh.Market(100.0, rate=0.03)), 2)
        1.01
    """

    initial: float
    dates: FloatArray
    coupon: float
    _: KW_ONLY
    autocall: float | FloatArray = 1.0
    coupon_barrier: float | FloatArray = 0.0
    knock_in: float = 0.6
    monitoring: Literal["expiry"] | FloatArray | None = "expiry"
    memory: bool = False

    if TYPE_CHECKING:

        def __init__(
            self,
            initial: float,
            dates: ArrayLike,
            coupon: float,
            *,
            autocall: ArrayLike = 1.0,
            coupon_barrier: ArrayLike = 0.0,
            knock_in: float = 0.6,
            monitoring: Literal["expiry"] | ArrayLike | None = "expiry",
            memory: bool = False,
        ) -> None: ...

    def __post_init__(self) -> None:
        self._set("initial", number("initial", self.initial, POSITIVE))
        self._set("dates", increasing("dates", self.dates, NON_NEGATIVE))
        self._set("coupon", number("coupon", self.coupon, NON_NEGATIVE))
        self._set("knock_in", number("knock_in", self.knock_in, NON_NEGATIVE))
        for name in ("autocall", "coupon_barrier", "knock_in"):
            self._set(name, self._fractions(name))
        if isinstance(self.monitoring, str):
            if self.monitoring != "expiry":
                raise InputError(
                    f"monitoring must be 'expiry', a list of times or None, got {self.monitoring!r}"
                )
        elif self.monitoring is not None:
            self._set("monitoring", as_times("monitoring", self.monitoring, self.expiry))
        self._set("memory", bool(choice("memory", self.memory, (False, True, np.False_, np.True_))))

    def _fractions(self, name: str) -> Values:
        given = getattr(self, name)
        cells = np.array(given, dtype=object)
        never = (cells == math.inf) & (name == "autocall")
        finite = numbers(name, np.where(never, 0.0, cells) if never.any() else given, NON_NEGATIVE)
        if np.shape(finite) not in ((), self.dates.shape):
            raise InputError(
                f"{name} must be one number, or one for each of the {len(self.dates)} dates, "
                f"got {reprlib.repr(given)}"
            )
        if np.max(finite) > _HIGHEST_FRACTION:
            raise InputError(
                f"{name} must be a fraction of initial, such as 0.6"
                f"{', or math.inf for no call' if name == 'autocall' else ''}, got "
                f"{reprlib.repr(given)}"
            )
        fractions = np.where(never, math.inf, finite)
        fractions.flags.writeable = False
        return fractions if fractions.ndim else float(fractions)

    @property
    def expiry(self) -> float:
        """The last date, in years."""
        return float(self.dates[-1])

    @property
    def _states(self) -> list[tuple[bool, int]]:
        """Each state as (knocked in, coupons owed). Those that are solved for come first."""
        counts = len(self.dates) + 1 if self.memory else 1
        every = [(knocked, owed) for knocked in (False, True) for owed in range(counts)]
        return sorted(every, key=lambda state: state[1] >= _SOLVED_COUNTS)

    def _describe(self) -> Terms:
        states = self._states
        solved, most = [state for state in states if state[1] < _SOLVED_COUNTS], len(self.dates)

        def moves(rule: Callable[[bool, int], tuple[float, bool, int]]) -> tuple[Move, ...]:
            """A trigger's moves, from a rule that maps a state to its payments and next state."""
            found = (rule(*state) for state in states)
            return tuple(Move(paid, states.index((knocked, owed))) for paid, knocked, owed in found)

        triggers = (
            [self._knock_in(moves(lambda _, owed: (0.0, True, owed)))] if self.knock_in else []
        )
        if self.memory:
            falls_due = moves(lambda knocked, owed: (0.0, knocked, min(owed + 1, most)))
            triggers += self._at_or_above(0.0, self.dates, 0.0, falls_due)
        pays = moves(lambda knocked, owed: (owed if self.memory else 1.0, knocked, 0))
        triggers += self._at_or_above(self.coupon_barrier, self.dates, self.coupon, pays)
        called = (Move(1.0, END),) * len(states)
        triggers += self._at_or_above(self.autocall, self.dates[:-1], 1.0, called)

        whole = ((Bond(self.expiry), 1.0),)
        fallen = (*whole, (Put(self.initial, self.expiry), -1.0 / self.initial))
        payoffs = tuple(Payoff(fallen if knocked else whole) for knocked, _ in solved)
        blends = [
            [(knocked == same) * (owed if one else 1 - owed) for same, one in solved]
            for knocked, owed in states
        ]
        return Terms(
            self.expiry,
            payoffs,
            tuple(triggers),
            blends=np.array(blends, float),
            never_negative=True,
            names=tuple(_in_words(*state) for state in states),
        )

    def _knock_in(self, moves: tuple[Move, ...]) -> TriggerTerms:
        dates = self.dates[-1:] if isinstance(self.monitoring, str) else self.monitoring
        level = Timeline(self._in_cash(self.knock_in).item())
        return TriggerTerms(DOWN, level, Watch(0.0, self.expiry, dates), Timeline(0.0), moves)

    def _at_or_above(
        self, fractions: Values, dates: Array, cash: float, moves: tuple[Move, ...]
    ) -> list[TriggerTerms]:
        levels = np.broadcast_to(self._in_cash(fractions), self.dates.shape)[: len(dates)]
        reached = np.isfinite(levels)
        if not reached.any():
            return []
        level = Timeline(Schedule(dates[reached], levels[reached], "step"), self.expiry)
        return [TriggerTerms(UP, level, Watch.on(dates[reached]), Timeline(cash), moves)]

    def _in_cash(self, fractions: Values) -> Array:
        # Rounding lets 1.1 × 100 be met by a spot of 110.
        return np.array([float(f"{self.initial * each:.14g}") for each in np.ravel(fractions)])

    def _restated(self, fields: dict[str, Any], state: int) -> Claim:
        """A note has no field for its state, so other terms that pay the same stand in for it."""
        knocked_in, owed = self._states[state]
        dates = fields["dates"]
        levels = {name: np.broadcast_to(fields[name], dates.shape) for name in _NEVER_REACHED}
        if knocked_in:
            # It now repays min(spot / initial, 1) whatever happens, as a knock-in at 100% does.
            fields |= {"knock_in": 1.0, "monitoring": "expiry"}
        elif not np.size(fields["monitoring"]):
            fields |= {"knock_in": 0.0, "monitoring": "expiry"}
        note = replace(self, **fields | levels)
        if not owed:
            return note
        # A note that misses a coupon today owes one, and the value is linear in the number owed.
        missed: dict[str, Any] = {
            name: [high, *levels[name]] for name, high in _NEVER_REACHED.items()
        }
        return owed * replace(note, dates=np.append(0.0, dates), **missed) + (1 - owed) * note


def _in_words(knocked_in: bool, owed: int) -> str:
    owing = f", owing {owed} coupon{'s' * (owed > 1)}" if owed else ""
    return f"{'knocked in' if knocked_in else 'alive'}{owing}"
