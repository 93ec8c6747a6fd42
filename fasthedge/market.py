"""Spot, interest and dividends. Nothing else in the library knows about rates."""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, overload

import numpy as np
from numpy.typing import ArrayLike

from fasthedge._checks import (
    NON_NEGATIVE,
    POSITIVE,
    Values,
    common_shape,
    increasing,
    instance,
    number,
    numbers,
    plain,
    vector,
)
from fasthedge._frozen import Frozen, storable
from fasthedge._types import FloatArray, Number
from fasthedge.errors import InputError

# Beyond this, a discount factor or a forward leaves the range of a float.
_LARGEST_EXPONENT = 600.0
_FOR_EVER = 2.0**60  # years


@storable
@dataclass(frozen=True, eq=False)
class Curve(Frozen):
    """Continuously compounded zero rates, at increasing times in years.

    The forward rate is constant between two times (log-linear discount factors). The zero rate
    is constant before the first time and after the last.

    Args:
        times: in years from today.
        zero_rates: one for each time; 5% is 0.05.

    Raises:
        InputError: if the times are negative or do not increase, or the lengths differ.

    Example:
        >>> import fasthedge as fh
        >>> curve = fh.Curve([0.5, 2.0], [0.02, 0.03])
        >>> round(fh.Market(100.0, rate=curve).discount(2.0), 4)  # exp(-0.06)
        0.9418
    """

    times: FloatArray
    zero_rates: FloatArray

    if TYPE_CHECKING:

        def __init__(self, times: ArrayLike, zero_rates: ArrayLike) -> None: ...

    def __post_init__(self) -> None:
        self._set("times", increasing("times", self.times, NON_NEGATIVE))
        self._set("zero_rates", vector("zero_rates", self.zero_rates))
        if len(self.times) != len(self.zero_rates):
            raise InputError(
                f"zero_rates must have one value for each of the {len(self.times)} times, "
                f"got {len(self.zero_rates)}"
            )

    @overload
    def zero_rate(self, t: float) -> float: ...
    @overload
    def zero_rate(self, t: ArrayLike) -> FloatArray: ...
    def zero_rate(self, t: ArrayLike) -> float | FloatArray:
        """The continuously compounded rate from today to a time.

        Args:
            t: in years; a number or an array.

        Returns:
            The rate a year, in the shape of `t`.
        """
        t = np.maximum(numbers("t", t, NON_NEGATIVE), 1e-100)
        return plain(self._accrued(t) / t)

    def _accrued(self, t: Values) -> Values:
        if type(t) is float:
            return self._accrued_to(t) if t else 0.0
        return np.interp(t, *self._nodes)

    @cached_property
    def _nodes(self) -> tuple[FloatArray, FloatArray]:
        """Times, and the interest accrued to each.

        End points extend the first and last zero rates.
        """
        inner, (first, last) = self.times > 0.0, self.zero_rates[[0, -1]]
        times = np.concatenate([[-1.0, 0.0], self.times[inner], [_FOR_EVER]])
        return times, times * np.concatenate([[first, first], self.zero_rates[inner], [last]])

    def _accrued_to(self, t: float) -> float:
        """`_accrued` for one time. With arrays it would take longer than pricing an option."""
        time, rate = self.times.item, self.zero_rates.item
        n = bisect_right(self.times.data, t)
        if n == 0 or n == len(self.times):
            return t * rate(max(n - 1, 0))
        start, end = time(n - 1), time(n)
        before = start * rate(n - 1)
        return (end * rate(n) - before) / (end - start) * (t - start) + before


@storable
@dataclass(frozen=True, eq=False)
class Market(Frozen, Generic[Number]):
    """Today's spot, with the interest rate and the dividend yield (or the foreign rate).

    Args:
        spot: the underlying's price, or an array of them.
        rate: continuously compounded, a year; 5% is 0.05. A number or a `Curve`.
        dividend: the continuous yield, in the same forms.

    Raises:
        InputError: if a spot is not positive, or a number is not finite.

    Example:
        >>> import fasthedge as fh
        >>> round(fh.Market(spot=100.0, rate=0.05, dividend=0.02).forward(1.0), 4)
        103.0455
    """

    spot: Number
    rate: float | Curve = 0.0
    dividend: float | Curve = 0.0

    def __post_init__(self) -> None:
        self._set("spot", numbers("spot", self.spot, POSITIVE))
        for name in ("rate", "dividend"):
            if not isinstance(getattr(self, name), Curve):
                self._set(name, number(name, getattr(self, name)))

    @overload
    def forward(self: "Market[float]", t: float) -> float: ...
    @overload
    def forward(self, t: ArrayLike) -> FloatArray: ...
    def forward(self, t: ArrayLike) -> float | FloatArray:
        """The forward price of the underlying.

        Args:
            t: the time of delivery, in years; a number or an array.

        Returns:
            A float, or an array in the shape to which `t` and the spot broadcast.
        """
        t = numbers("t", t, NON_NEGATIVE)
        common_shape(spot=self.spot, t=t)
        return plain(self.spot * growth_between(self, 0.0, t))

    @overload
    def discount(self, t: float) -> float: ...
    @overload
    def discount(self, t: ArrayLike) -> FloatArray: ...
    def discount(self, t: ArrayLike) -> float | FloatArray:
        """Today's value of one unit of cash paid later.

        Args:
            t: the time of payment, in years; a number or an array.

        Returns:
            The discount factor, in the shape of `t`.
        """
        return plain(discount_between(self, 0.0, numbers("t", t, NON_NEGATIVE)))


def discount_between(market: Market[Any], start: Values, end: Values) -> Values:
    """The value at `start` of one unit paid at `end`."""
    return _exp(-_accrued(market.rate, start, end))


def growth_between(market: Market[Any], start: Values, end: Values) -> Values:
    """The forward for `end` over the spot at `start`."""
    return _exp(_accrued(market.rate, start, end) - _accrued(market.dividend, start, end))


def growth_and_discount(market: Market[Any], start: Values, end: Values) -> tuple[Values, Values]:
    """`growth_between` and `discount_between`, in about the time of one."""
    rate, dividend = market.rate, market.dividend
    if isinstance(rate, Curve) or isinstance(dividend, Curve):
        interest = _accrued(rate, start, end)
        return _exp(interest - _accrued(dividend, start, end)), _exp(-interest)
    span = end - start
    exp = _exponential(span, max(abs(rate), abs(rate - dividend)))
    return exp((rate - dividend) * span), exp(-rate * span)


def short_rates(market: Market[Any]) -> tuple[float, float]:
    """Today's instantaneous interest rate and dividend yield."""
    rate, dividend = (
        curve.zero_rate(0.0) if isinstance(curve, Curve) else curve
        for curve in (market.rate, market.dividend)
    )
    return rate, dividend


def curve_nodes(market: Market[Any]) -> list[float]:
    """The times at which a forward rate may change; none for flat rates."""
    curves = (market.rate, market.dividend)
    return [time for curve in curves if isinstance(curve, Curve) for time in curve.times.tolist()]


def single_spot(market: object) -> float:
    """Check that the `market` argument is a market with one spot, and return that spot."""
    return number("spot", instance("market", market, Market, "a Market").spot)


def _accrued(rate: float | Curve, start: Values, end: Values) -> Values:
    if isinstance(rate, Curve):
        return rate._accrued(end) - rate._accrued(start)
    return rate * (end - start)


def _exp(exponent: Values) -> Values:
    return _exponential(exponent, 1.0)(exponent)


def _exponential(values: Values, factor: float) -> Callable[[Values], Values]:
    """`math.exp` or `np.exp`, to suit the values. Raises if values × factor would overflow it."""
    scalar = isinstance(values, float)
    largest = factor * (abs(values) if scalar else _magnitude(np.asarray(values)))
    if largest > _LARGEST_EXPONENT:
        raise InputError(
            f"rate or dividend times the time must be within ±{_LARGEST_EXPONENT:g}, got "
            f"{largest:g}; times are in years, and 5% is 0.05"
        )
    return math.exp if scalar else np.exp


def _magnitude(array: FloatArray) -> float:
    """The largest absolute value.

    On a small array, `np.abs(array).max()` is several times slower.
    """
    return max(array.item(array.argmax()), -array.item(array.argmin())) if array.size else 0.0
