"""Swaps on realised variance and volatility."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np

from fasthedge._checks import (
    NON_NEGATIVE,
    POSITIVE,
    Array,
    Values,
    common_shape,
    count,
    increasing,
    number,
    numbers,
    plain,
)
from fasthedge._times import SAME_TIME
from fasthedge.errors import InputError
from fasthedge.instruments.base import Instrument

_VOL_POINT = 0.01


@dataclass(frozen=True, eq=False)
class Swap(Instrument):
    """What the swaps share. `VarianceSwap` describes the terms."""

    expiry: Values
    _: KW_ONLY
    strike: Values = 0.0
    notional: float = 1.0
    sampling: Values = None
    elapsed: float = 0.0
    realised_variance: float = 0.0
    last_fixing: float | None = None

    _power: ClassVar[int] = 0  # a squared return is weighted by this power of the spot at its end

    def __post_init__(self) -> None:
        self._set("elapsed", number("elapsed", self.elapsed, NON_NEGATIVE))
        self._set(
            "expiry", numbers("expiry", self.expiry, NON_NEGATIVE if self.elapsed else POSITIVE)
        )
        self._set("strike", numbers("strike", self.strike, NON_NEGATIVE))
        self._set("notional", number("notional", self.notional))
        realised = number("realised_variance", self.realised_variance, NON_NEGATIVE)
        self._set("realised_variance", realised)
        if realised and not self.elapsed:
            raise InputError(
                f"elapsed must be above 0 for realised_variance={realised!r} to have accrued, got 0"
            )
        self._shape()
        if self.sampling is not None:
            self._set("sampling", self._checked_sampling())
        if self.last_fixing is not None:
            self._set("last_fixing", number("last_fixing", self.last_fixing, POSITIVE))
            if self.sampling is None:
                raise InputError(
                    f"last_fixing must be left out without sampling, got {self.last_fixing!r}"
                )

    def _checked_sampling(self) -> int | Array:
        if np.ndim(self.sampling) == 0:
            return count("sampling", self.sampling)
        dates = increasing("sampling", self.sampling, NON_NEGATIVE)
        if np.any(np.abs(dates[-1] - self.expiry) > SAME_TIME):
            raise InputError(
                f"sampling must end at the expiry {self.expiry!r}, got {float(dates[-1])!r}"
            )
        return dates

    def _shape(self) -> tuple[int, ...]:
        return common_shape(strike=self.strike, expiry=self.expiry)

    def _dates(self) -> tuple[float, ...]:
        return (self.expiry,) if self.sampling is None else tuple(self._fixings(0.0).tolist())

    def _fixings(self, after: float) -> Array:
        """The sampling dates that are still to come at a time."""
        dates = self.sampling
        if isinstance(dates, int):
            dates = np.linspace(0.0, self.expiry, dates + 1)
        dates = np.append(dates[:-1], self.expiry)
        return dates[dates > after + SAME_TIME]

    def _is_fixed_at(self, time: Values) -> Values:
        """Whether a return ends at each of these times, which come after today."""
        if self.sampling is None:
            return np.full(np.shape(time), True)
        dates = np.append(self._fixings(0.0), math.inf)
        return dates[np.searchsorted(dates, time - SAME_TIME)] <= time + SAME_TIME

    @property
    def _life(self) -> Values:
        return self.elapsed + self.expiry

    @property
    def _accrued(self) -> float:
        """The weighted sum of squared returns so far."""
        return self.elapsed * self.realised_variance

    @property
    def _corridor(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _base(self, spot: Values) -> Values:
        """What the weights are divided by, given today's spot."""
        return 1.0

    def _inside(self, spot: Values) -> Values:
        lower, upper = self._corridor
        return (lower <= spot) & (spot <= upper)

    @staticmethod
    def _quoted(vol: float) -> tuple[float, float]:
        """The strike that is quoted as `vol`, and its slope in `vol`."""
        return vol**2, 2.0 * vol

    @classmethod
    def from_vega(cls, *args: Any, vol_strike: float, vega_notional: float, **terms: Any) -> Self:
        """The swap as a term sheet states it. Other arguments are the constructor's.

        Args:
            vol_strike: the strike as a volatility; 20% is 0.2.
            vega_notional: the cash gained if realised volatility ends one point (0.01) above the
                strike, to first order.

        >>> round(VarianceSwap.from_vega(1.0, vol_strike=0.2, vega_notional=100_000).notional)
        25000000
        """
        strike, slope = cls._quoted(number("vol_strike", vol_strike, POSITIVE))
        notional = number("vega_notional", vega_notional) / (_VOL_POINT * slope)
        return cls(*args, strike=strike, notional=notional, **terms)

    @property
    def vega_notional(self) -> Values:
        """The cash gained, to first order, for each point (0.01) of volatility above the strike."""
        return plain(self.notional * _VOL_POINT * 2.0 * np.sqrt(self.strike))


class VarianceSwap(Swap):
    """Pays notional × (realised variance - strike) at `expiry`, which is in years from today.

    Realised variance is the sum of squared log returns over the swap's whole life, divided by
    that life in years, `elapsed + expiry`. No mean is subtracted.

    Args:
        strike: a variance a year, as `fair_strike` returns it: 20% volatility is 0.04.
        notional: cash for each unit of variance. `from_vega` takes a vega notional instead.
        sampling: None for continuous sampling, the number of even returns from today to expiry,
            or the sampling dates to come, which end at the expiry.
        elapsed: the years since a seasoned swap began.
        realised_variance: its variance a year over that time, up to the last sampling date.
        last_fixing: the spot on the last sampling date; by default, today's.
    """


@dataclass(frozen=True, eq=False)
class CorridorVarianceSwap(Swap):
    """A `VarianceSwap` that counts only returns that start from a spot in [lower, upper].

    The bounds are spot levels. `lower=0` gives a down-variance swap and `upper=math.inf` an
    up-variance swap. The sum is divided by the whole life, not by the time spent inside.
    """

    lower: float
    upper: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("lower", number("lower", self.lower, NON_NEGATIVE))
        unbounded = isinstance(self.upper, float) and self.upper == math.inf
        self._set("upper", math.inf if unbounded else number("upper", self.upper, POSITIVE))
        if not self.lower < self.upper:
            raise InputError(
                f"lower must be below upper, or the corridor is empty, got lower={self.lower!r} "
                f"and upper={self.upper!r}"
            )

    @property
    def _corridor(self) -> tuple[float, float]:
        return self.lower, self.upper


@dataclass(frozen=True, eq=False)
class GammaSwap(Swap):
    """A `VarianceSwap` that weights each squared return by the spot at its end / `initial_spot`.

    `initial_spot` is today's spot by default; a seasoned swap must state it.
    """

    _: KW_ONLY
    initial_spot: float | None = None

    _power = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.initial_spot is not None:
            self._set("initial_spot", number("initial_spot", self.initial_spot, POSITIVE))
        elif self.elapsed:
            raise InputError(f"initial_spot must be given when elapsed={self.elapsed!r}, got None")

    def _base(self, spot: Values) -> Values:
        return spot if self.initial_spot is None else self.initial_spot


class VolatilitySwap(Swap):
    """Pays notional × (√(realised variance) - strike) at expiry. Terms are as for `VarianceSwap`.

    `strike` is a volatility, and `notional` is cash for each unit of it (1.0, not 1%).
    """

    @staticmethod
    def _quoted(vol: float) -> tuple[float, float]:
        return vol, 1.0

    @property
    def vega_notional(self) -> Values:
        """The cash gained for each point (0.01) of volatility above the strike."""
        return self.notional * _VOL_POINT
