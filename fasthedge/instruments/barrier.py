"""Single-barrier options, and tables for a barrier or a rebate that varies with time."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from fasthedge._checks import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    Array,
    Range,
    Values,
    choice,
    common_shape,
    increasing,
    instance,
    numbers,
    plain,
    vector,
)
from fasthedge._frozen import Frozen
from fasthedge._times import SAME_TIME, at_times
from fasthedge.errors import InputError
from fasthedge.instruments.base import Instrument
from fasthedge.instruments.european import Vanilla

KINDS = ("up-and-out", "up-and-in", "down-and-out", "down-and-in")
_SEARCH_POINTS = 1025


@dataclass(frozen=True, eq=False)
class Schedule(Frozen):
    """A barrier level or a rebate that has `values` at `times` (in years), and is flat beyond them.

    Between the times it is `"linear"`, or a `"step"` that keeps each value from its own time
    until the next. Unlike a function, it can be saved.

    >>> Schedule([0.0, 1.0], [120.0, 130.0])(0.5)
    125.0
    """

    times: Values
    values: Values
    interpolation: str = "linear"

    def __post_init__(self) -> None:
        self._set("times", increasing("times", self.times, NON_NEGATIVE))
        self._set("values", vector("values", self.values))
        choice("interpolation", self.interpolation, ("linear", "step"))
        if len(self.times) != len(self.values):
            raise InputError(
                f"values must have one value for each of the {len(self.times)} times, "
                f"got {len(self.values)}"
            )

    def __call__(self, t: Values) -> Values:
        if self.interpolation == "linear":
            return plain(np.interp(t, self.times, self.values))
        return plain(self.values[np.searchsorted(self.times[1:], t, side="right")])


@dataclass(frozen=True, eq=False)
class Barrier(Instrument):
    """A call or a put that dies ("out") or comes alive ("in") once the spot reaches `level`.

    A spot at or beyond the level when it is monitored has crossed, today's spot included.

    Attributes:
        option: a `Call` or a `Put`.
        level: a number, an array, a `Schedule`, or a function of the time in years.
        kind: `"up-and-out"`, `"up-and-in"`, `"down-and-out"` or `"down-and-in"`.
        rebate: cash paid at the crossing of a knock-out, or at the expiry of a knock-in that
            never crossed. It takes the same forms as `level`.
        monitoring: None for continuous monitoring, or the times at which the spot is compared
            with the level. Today and the expiry count only if they are listed.

    >>> from fasthedge import Call
    >>> Barrier(Call(110.0, 1.0), level=130.0, kind="up-and-out").expiry
    1.0
    """

    option: Vanilla
    level: Values
    kind: str
    rebate: Values = 0.0
    monitoring: Values = None

    def __post_init__(self) -> None:
        instance("option", self.option, Vanilla, "a Call or a Put")
        choice("kind", self.kind, KINDS)
        last = float(np.max(self.expiry, initial=0.0))
        for name, allowed in (("level", POSITIVE), ("rebate", FINITE)):
            given = getattr(self, name)
            if isinstance(given, Schedule):
                numbers(name, given.values, allowed)
            elif callable(given):
                _read(name, given, np.linspace(0.0, last, 5), allowed)
            else:
                self._set(name, numbers(name, given, allowed))
        if self.monitoring is not None:
            self._set("monitoring", increasing("monitoring", self.monitoring, NON_NEGATIVE))
            if self.monitoring[-1] > last + SAME_TIME:
                raise InputError(
                    f"monitoring must end by the expiry {last:g}, got {self.monitoring[-1]:g}"
                )
        self._shape()

    @property
    def expiry(self) -> Values:
        """The option's expiry, in years."""
        return self.option.expiry

    @property
    def strike(self) -> Values:
        """The option's strike."""
        return self.option.strike

    @property
    def _side(self) -> float:
        """+1 for a barrier above the spot and -1 for one below it."""
        return 1.0 if self.kind.startswith("up") else -1.0

    @property
    def _knocks_in(self) -> bool:
        return self.kind.endswith("in")

    @property
    def _varies(self) -> bool:
        return callable(self.level) or callable(self.rebate)

    @property
    def _trigger(self) -> Hashable:
        """Equal for single barriers that are crossed on the same paths at the same times."""
        dates = None if self.monitoring is None else self.monitoring.tobytes()
        return self._side, self.level, dates, self.expiry

    def _shape(self) -> tuple[int, ...]:
        fixed = {n: v for n in ("level", "rebate") if not callable(v := getattr(self, n))}
        return common_shape(strike=self.strike, expiry=self.expiry, **fixed)

    def _dates(self) -> tuple[float, ...]:
        watched = self._level_jumps() if self.monitoring is None else self.monitoring
        return (*watched.tolist(), self.expiry)

    def _level_at(self, t: Values) -> Values:
        return _read("level", self.level, t, POSITIVE)

    def _level_before(self, t: float) -> float:
        """The level that an option expiring at `t` last sees, if it jumps then."""
        return float(self._level_at(t - SAME_TIME if among(t, self._level_jumps()) else t))

    def _rebate_at(self, t: Values) -> Values:
        return _read("rebate", self.rebate, t, FINITE)

    def _watched_at(self, t: Values) -> Values:
        """Whether the spot is compared with the level at these times."""
        live = np.less_equal(t, self.expiry + SAME_TIME)
        return live if self.monitoring is None else live & among(t, self.monitoring)

    def _crossed(self, t: Values, spot: Values) -> Values:
        """Whether this spot crosses the barrier at this time."""
        return self._watched_at(t) & (self._side * (spot - self._level_at(t)) >= 0.0)

    # Every barrier is a claim that ends at the crossing, plus its option if it knocks in. The next
    # two methods are what that surviving claim pays.

    def _paid_at_crossing(self, t: Values) -> Values:
        return np.zeros(np.shape(t)) if self._knocks_in else self._rebate_at(t)

    def _paid_at_expiry(self, spot: Values) -> Values:
        paid = self.option._pay(spot)
        return self._rebate_at(self.expiry) - paid if self._knocks_in else paid

    def _level_jumps(self) -> Array:
        """The times before expiry at which the level of a single barrier is discontinuous."""
        if isinstance(self.level, Schedule):
            times = self.level.times[1:] if self.level.interpolation == "step" else np.empty(0)
            return times[times < self.expiry]
        if not callable(self.level):
            return np.empty(0)
        times = np.linspace(0.0, self.expiry, _SEARCH_POINTS)
        moves = np.abs(np.diff(np.log(self._level_at(times))))
        padded = np.pad(moves, 1, mode="reflect")
        cells = np.flatnonzero(moves > 4.0 * np.minimum(padded[:-2], padded[2:]) + 1e-6)
        early, late = times[cells], times[cells + 1]
        for _ in range(36 if cells.size else 0):
            middle = 0.5 * (early + late)
            before, at, after = (self._level_at(t) for t in (early, middle, late))
            first = np.abs(at - before) > np.abs(after - at)
            early, late = np.where(first, early, middle), np.where(first, middle, late)
        return late[np.abs(np.log(self._level_at(late) / self._level_at(early))) > 1e-7]


def among(t: Values, dates: Array) -> Values:
    """Whether each time is one of the increasing `dates`, up to rounding."""
    early, late = np.subtract(t, SAME_TIME), np.add(t, SAME_TIME)
    return np.searchsorted(dates, early) < np.searchsorted(dates, late)


def _read(name: str, term: Callable[[float], float] | Values, t: Values, allowed: Range) -> Values:
    if not callable(term):
        return term + np.zeros(np.shape(t))
    return term(t) if isinstance(term, Schedule) else at_times(name, term, t, allowed)
