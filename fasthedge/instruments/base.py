"""Instruments, and the portfolios into which they add and scale."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from types import UnionType
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from fasthedge._checks import instance, number, plain
from fasthedge._frozen import Frozen, storable
from fasthedge._lazy import pd
from fasthedge._types import FloatArray, Number
from fasthedge.errors import InputError

_MAIN_TERMS = ("kind", "option", "level", "lower", "upper", "side", "paid", "initial", "coupon")


class Claim(Generic[Number]):
    """An instrument or a portfolio: whatever can be priced, hedged and backtested."""

    # Makes `numpy.float64(2) * call` defer to `__rmul__`.
    __array_ufunc__ = None

    def _positions(self) -> tuple[Position[Any], ...]:
        raise NotImplementedError

    @overload
    def __add__(self, other: Claim[float]) -> Portfolio[Number]: ...
    @overload
    def __add__(self, other: Claim[ArrayLike]) -> Portfolio[ArrayLike]: ...
    def __add__(self, other: Claim[Any]) -> Portfolio[Any]:
        if not isinstance(other, Claim):
            return NotImplemented
        return Portfolio(self._positions() + other._positions())

    def __radd__(self, other: int) -> Portfolio[Number]:
        # `sum` starts from zero.
        return self * 1.0 if other == 0 else NotImplemented

    @overload
    def __sub__(self, other: Claim[float]) -> Portfolio[Number]: ...
    @overload
    def __sub__(self, other: Claim[ArrayLike]) -> Portfolio[ArrayLike]: ...
    def __sub__(self, other: Claim[Any]) -> Portfolio[Any]:
        return self + -other if isinstance(other, Claim) else NotImplemented

    def __mul__(self, factor: float) -> Portfolio[Number]:
        if not isinstance(factor, Real):
            return NotImplemented
        scale = number("quantity", factor)
        return Portfolio((held, scale * quantity) for held, quantity in self._positions())

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Portfolio[Number]:
        return self * (1.0 / divisor)

    def __neg__(self) -> Portfolio[Number]:
        return self * -1.0


class Instrument(Frozen, Claim[Number]):
    """One contract on the underlying, which ends at `expiry` (in years from today)."""

    if TYPE_CHECKING:

        @property
        def expiry(self) -> Number: ...

    def _positions(self) -> tuple[Position[Any], ...]:
        return (Position(self, 1.0),)

    def _dates(self) -> tuple[float, ...]:
        """The times at which a backtest must see the spot."""
        return (self.expiry,)  # type: ignore[return-value]

    def _shape(self) -> tuple[int, ...]:
        """The shape of the array of contracts that this describes; empty for one contract."""
        return np.shape(self.expiry)


class Position(NamedTuple, Generic[Number]):
    """An amount of one instrument; negative when sold.

    Attributes:
        instrument: the contract.
        quantity: how many are held. An option is on one unit of the underlying.

    Example:
        >>> import fasthedge as fh
        >>> (-2 * fh.Put(90.0, 1.0))[0]
        Position(instrument=Put(strike=90.0, expiry=1.0), quantity=-2.0)
    """

    instrument: Instrument[Number]
    quantity: float


@storable
class Portfolio(Claim[Number]):
    """Fixed amounts of instruments. Accepted wherever an instrument is.

    Adding, subtracting or scaling instruments makes one, and it iterates over each `Position`.
    Equal instruments merge into one position, and a position of zero is left out.

    Args:
        positions: `(instrument, quantity)` pairs, or a dict of quantities by instrument.

    Example:
        >>> import fasthedge as fh
        >>> book = 2 * fh.Call(100.0, 1.0) - fh.Put(90.0, 1.0)
        >>> [position.quantity for position in book], book.payoff(80.0)
        ([2.0, -1.0], -10.0)
    """

    def __init__(
        self, positions: Iterable[tuple[Claim[Number], float]] | Mapping[Any, float] = ()
    ) -> None:
        instance("positions", positions, Iterable, "(instrument, quantity) pairs")
        totals: dict[Instrument[Number], float] = {}
        for pair in positions.items() if isinstance(positions, Mapping) else positions:
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise InputError(f"positions must be (instrument, quantity) pairs, got {pair!r}")
            scale = number("quantity", pair[1])
            for held, quantity in as_claim("instrument", pair[0])._positions():
                totals[held] = totals.get(held, 0.0) + scale * quantity
        self._held = tuple(Position(*item) for item in totals.items() if item[1] != 0.0)

    def _positions(self) -> tuple[Position[Any], ...]:
        return self._held

    def __iter__(self) -> Iterator[Position[Number]]:
        return iter(self._held)

    def __len__(self) -> int:
        return len(self._held)

    def __getitem__(self, index: int) -> Position[Number]:
        return self._held[index]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Portfolio) and dict(self._held) == dict(other._held)

    def __hash__(self) -> int:
        return hash(frozenset(self._held))

    def __repr__(self) -> str:
        lines = [f"  {quantity:+12.6g} * {held!r}\n" for held, quantity in self._held]
        if len(lines) > 40:
            lines[20:-20] = [f"  ... {len(lines) - 40} more\n"]
        return f"Portfolio(\n{''.join(lines)})" if lines else "Portfolio()"

    @overload
    def payoff(self: Portfolio[float], spot: float) -> float: ...
    @overload
    def payoff(self, spot: ArrayLike) -> FloatArray: ...
    def payoff(self, spot: ArrayLike) -> float | FloatArray:
        """The cash paid if every position expires at the same spot.

        Args:
            spot: the underlying's price; a number or an array.

        Returns:
            A float, or an array if the spot or a strike is one.

        Raises:
            InputError: if a position depends on the path.
        """
        total = np.zeros(np.shape(spot))
        for held, quantity in self._held:
            if not hasattr(held, "payoff"):
                raise InputError(f"payoff needs European positions, got {held!r}")
            total = total + quantity * held.payoff(spot)
        return plain(total)

    def to_frame(self) -> pd.DataFrame:
        """The positions as a table.

        Returns:
            One row a position, with `instrument` (its class), `strike`, `expiry` and `quantity`.
            The strike is missing for instruments that have none. The main terms of digitals,
            barriers, touches and notes are added, such as `kind`, `option` and `level`.
        """
        rows = [
            (type(held).__name__, getattr(held, "strike", math.nan), held.expiry, quantity)
            for held, quantity in self._held
        ]
        frame = pd.DataFrame(rows, columns=["instrument", "strike", "expiry", "quantity"])
        for name in _MAIN_TERMS:
            terms = [held._fields().get(name) for held, _ in self._held]
            if any(term is not None for term in terms):
                frame[name] = terms
        return frame


def as_claim(name: str, value: object) -> Claim:
    """Check that an argument is an instrument or a portfolio."""
    return instance(name, value, Claim, "an instrument or a Portfolio")


def as_book(name: str, value: object) -> Portfolio:
    """An argument as a portfolio of single contracts, which hedges and backtests need."""
    book = Portfolio(as_claim(name, value)._positions())
    for held, _ in book:
        if held._shape():
            raise InputError(
                f"{name} must hold single contracts, got a {type(held).__name__} of shape "
                f"{held._shape()}; add the contracts into a Portfolio instead"
            )
    return book


def as_target(value: object) -> Portfolio:
    """The `target` argument as a portfolio of single contracts that is not empty."""
    book = as_book("target", value)
    if not book:
        raise InputError(f"target must hold at least one instrument, got {value!r}")
    return book


def dates_in(book: Iterable[tuple[Instrument, float]]) -> list[float]:
    """The times at which a backtest of these positions must see the spot."""
    return [date for held, _ in book for date in held._dates()]


def of_kind(book: Portfolio, kind: type | UnionType) -> Portfolio:
    """The positions in instruments of a class."""
    return Portfolio(position for position in book if isinstance(position.instrument, kind))


def by_expiry(book: Portfolio) -> dict[float, Portfolio]:
    """The positions of each expiry, the earliest first."""
    expiries = sorted({held.expiry for held, _ in book})
    return {e: Portfolio(p for p in book if p.instrument.expiry == e) for e in expiries}
