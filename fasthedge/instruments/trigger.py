"""`Trigger`: one clause of a user's `Contract`, as the user writes it."""

import math
import reprlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fasthedge._checks import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    Range,
    Values,
    as_floats,
    choice,
    instance,
    numbers,
    plain,
)
from fasthedge._frozen import Frozen, FrozenMapping, storable
from fasthedge.errors import InputError
from fasthedge.instruments.timelines import Schedule
from fasthedge.instruments.watching import checked_watch

ByDate: TypeAlias = ArrayLike | Schedule | Callable[[float], float]
"""A number, one for each monitoring date, or a function of the time in years."""


@storable
@dataclass(frozen=True, eq=False)
class Trigger(Frozen):
    """A clause of a `Contract`: when the spot reaches a level, pay cash and change the state.

    Args:
        side: `"up"` fires at or above `level`, and `"down"` at or below it. `"inside"` fires
            between a pair of levels, both included, and needs `monitoring` dates.
        level: a number, one for each monitoring date, a `Schedule`, or a function of the time in
            years. For `"inside"`, a pair `(lower, upper)` of those. On a date, an `"up"` level of 0
            always fires, and one of infinity never does.
        moves: maps a state's name to the next state's, or to None to end the contract. The trigger
            acts only in the states that are keys here. Map a state to itself to pay and go on.
        cash: paid to the holder at once, each time that it acts. It varies as a level may.
        monitoring: None for continuous monitoring, or the times in years at which the spot is
            compared with the level. Today and the expiry count only if they are listed.
        window: `(start, end)` in years, both included, outside which the level is not watched.

    Raises:
        InputError: for terms that break these rules.

    Example:
        >>> import fasthedge as fh
        >>> dates = [0.25, 0.5, 0.75, 1.0]
        >>> coupon = fh.Trigger("up", 100.0, {"alive": "alive"}, cash=2.0, monitoring=dates)
        >>> strip = fh.Contract(1.0, {"alive": None}, [coupon])
        >>> round(fh.price(strip, fh.BlackScholes(0.2), fh.Market(100.0)), 3)  # four digitals
        3.755
    """

    side: Literal["up", "down", "inside"]
    level: ByDate | Sequence[ByDate]
    moves: Mapping[str, str | None]
    _: KW_ONLY
    cash: ByDate = 0.0
    monitoring: ArrayLike | None = None
    window: Sequence[float] | None = None

    def __post_init__(self) -> None:
        choice("side", self.side, ("up", "down", "inside"))
        monitoring, window = checked_watch(self.monitoring, self.window, math.inf)
        self._set("monitoring", monitoring)
        self._set("window", window)
        self._set("moves", _checked_moves(self.moves))
        self._set("cash", self._by_date("cash", self.cash, FINITE))
        if self.side == "inside":
            self._set("level", self._range())
        else:
            allowed = POSITIVE if monitoring is None else NON_NEGATIVE
            may_never_fire = self.side == "up" and monitoring is not None
            self._set("level", self._by_date("level", self.level, allowed, may_never_fire))

    def _range(self) -> tuple[Values, ...]:
        if self.monitoring is None:
            raise InputError(
                "monitoring must list dates for side='inside'; to act when the spot first leaves "
                "a range, use a 'down' and an 'up' trigger"
            )
        pair: Any = self.level.tolist() if isinstance(self.level, np.ndarray) else self.level
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(
                f"level must be a pair (lower, upper) for side='inside', each a number or one for "
                f"each date, got {reprlib.repr(self.level)}"
            )
        return tuple(self._by_date("level", each, NON_NEGATIVE) for each in pair)

    def _by_date(self, name: str, given: object, allowed: Range, infinite: bool = False) -> Values:
        """Check a level or the cash. A function is checked by the contract, which knows its end."""
        if isinstance(given, Schedule):
            numbers(name, given.values, allowed)
        if callable(given):
            return given
        values = as_floats(name, given)
        numbers(name, np.where(infinite & (values == math.inf), 0.0, values), allowed)
        if values.ndim and self.monitoring is None:
            raise InputError(
                f"{name} must be one number, a Schedule or a function of time under continuous "
                f"monitoring, got {reprlib.repr(given)}"
            )
        dates = np.asarray(self.monitoring)
        if values.ndim and values.shape != dates.shape:
            raise InputError(
                f"{name} must be one number, or one for each of the {dates.size} "
                f"monitoring dates, got {reprlib.repr(given)}"
            )
        values.flags.writeable = False
        return plain(values)

    def _key(self) -> tuple[Any, ...]:
        levels = self.level if isinstance(self.level, tuple) else (self.level,)
        side, _, *rest = super()._key()
        return side, *(x.tobytes() if isinstance(x, np.ndarray) else x for x in levels), *rest


def _checked_moves(moves: Any) -> FrozenMapping:
    wanted = "a dict from a state's name to the next state's name, or to None for the end"
    instance("moves", moves, Mapping, wanted)
    named = all(isinstance(old, str) and isinstance(new, str | None) for old, new in moves.items())
    if not (moves and named):
        raise InputError(f"moves must be {wanted}, got {reprlib.repr(moves)}")
    return FrozenMapping(moves)
