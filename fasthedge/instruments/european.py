"""Instruments whose payoff depends only on the spot at expiry.

Strikes and expiries may be arrays, which broadcast. Expiries are in years.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from fasthedge._checks import (
    NON_NEGATIVE,
    POSITIVE,
    Values,
    choice,
    common_shape,
    instance,
    number,
    numbers,
    plain,
)
from fasthedge._frozen import storable
from fasthedge._types import FloatArray, Number, OptionKind
from fasthedge.errors import InputError
from fasthedge.instruments.base import Instrument


class PathIndependent(Instrument[Number]):
    """An instrument that pays a function of the spot at its expiry."""

    def __post_init__(self) -> None:
        self._set("expiry", numbers("expiry", self.expiry, NON_NEGATIVE))

    def _pay(self, spot: Values) -> Values:
        raise NotImplementedError


class _Formula(PathIndependent[Number]):
    @overload
    def payoff(self: "_Formula[float]", spot: float) -> float: ...
    @overload
    def payoff(self, spot: ArrayLike) -> FloatArray: ...
    def payoff(self, spot: ArrayLike) -> float | FloatArray:
        """The cash paid at expiry.

        Args:
            spot: the underlying's price then; a number or an array.

        Returns:
            A float, or an array if the spot or the strike is one.
        """
        return plain(self._pay(numbers("spot", spot, NON_NEGATIVE)))


def _is_positive_float(value: object) -> bool:
    return type(value) is float and 0.0 < value < math.inf


class _Struck(_Formula[Number]):
    _strikes = POSITIVE

    if TYPE_CHECKING:

        @property
        def strike(self) -> Number: ...

    def __post_init__(self) -> None:
        if _is_positive_float(self.strike) and _is_positive_float(self.expiry):
            return  # a fast path: the full checks would add a quarter to the time of a price
        self._set("strike", numbers("strike", self.strike, self._strikes))
        super().__post_init__()
        if type(self.strike) is not float and type(self.expiry) is not float:
            self._shape()

    def _shape(self) -> tuple[int, ...]:
        return common_shape(strike=self.strike, expiry=self.expiry)


class Option(_Struck[Number]):
    """A vanilla or a digital: it pays on one side of its strike."""

    if TYPE_CHECKING:

        @property
        def kind(self) -> OptionKind: ...


@dataclass(frozen=True, eq=False)
class Vanilla(Option[Number]):
    """A call or a put."""

    strike: Number
    expiry: Number

    def _pay(self, spot: Values) -> Values:
        return np.maximum(side_of(self) * (spot - self.strike), 0.0)


@storable
class Call(Vanilla[Number]):
    """Pays max(S - strike, 0) at expiry.

    Args:
        strike: above 0; a number or an array.
        expiry: in years; a number, or an array that broadcasts with the strike.

    Example:
        >>> import fasthedge as fh
        >>> fh.Call(100.0, 1.0).payoff([90.0, 120.0])
        array([ 0., 20.])
    """

    kind: ClassVar[OptionKind] = "call"


@storable
class Put(Vanilla[Number]):
    """Pays max(strike - S, 0) at expiry.

    Args:
        strike: above 0; a number or an array.
        expiry: in years; a number, or an array that broadcasts with the strike.

    Example:
        >>> import fasthedge as fh
        >>> fh.Put(100.0, 1.0).payoff([90.0, 120.0])
        array([10.,  0.])
    """

    kind: ClassVar[OptionKind] = "put"


@dataclass(frozen=True, eq=False)
class Digital(Option[Number]):
    """Pays all or nothing. At the strike itself it pays half, as a tight spread would."""

    strike: Number
    expiry: Number
    kind: OptionKind = "call"

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("kind", self.kind, ("call", "put"))

    def _pay(self, spot: Values) -> Values:
        return np.heaviside(side_of(self) * (spot - self.strike), 0.5)


@storable
class CashDigital(Digital[Number]):
    """Pays 1 if the spot ends on one side of the strike, and half at the strike itself.

    Args:
        strike: above 0; a number or an array.
        expiry: in years; a number, or an array that broadcasts with the strike.
        kind: `"call"` pays above the strike, and `"put"` below it.

    Example:
        >>> import fasthedge as fh
        >>> digital = fh.CashDigital(100.0, 1.0)
        >>> round(fh.price(digital, fh.BlackScholes(0.2), fh.Market(100.0)), 4)  # N(-0.1)
        0.4602
    """


@storable
class AssetDigital(Digital[Number]):
    """Pays the spot if it ends on one side of the strike, and half of it at the strike itself.

    Args:
        strike: above 0; a number or an array.
        expiry: in years; a number, or an array that broadcasts with the strike.
        kind: `"call"` pays above the strike, and `"put"` below it.

    Example:
        >>> import fasthedge as fh
        >>> fh.AssetDigital(100.0, 1.0, "put").payoff([90.0, 120.0])
        array([90.,  0.])
    """

    def _pay(self, spot: Values) -> Values:
        return spot * super()._pay(spot)


@storable
@dataclass(frozen=True, eq=False)
class Forward(_Struck[Number]):
    """Pays S - strike at expiry. A strike of zero delivers the underlying.

    Args:
        strike: at least 0; a number or an array.
        expiry: in years; a number, or an array that broadcasts with the strike.

    Example:
        >>> import fasthedge as fh
        >>> fh.Forward(100.0, 1.0).payoff([90.0, 120.0])
        array([-10.,  20.])
    """

    strike: Number
    expiry: Number

    _strikes = NON_NEGATIVE

    def _pay(self, spot: Values) -> Values:
        return spot - self.strike


@storable
@dataclass(frozen=True, eq=False)
class Bond(_Formula[Number]):
    """Pays 1 at expiry.

    Args:
        expiry: in years; a number or an array.

    Example:
        >>> import fasthedge as fh
        >>> round(fh.price(fh.Bond(1.0), fh.BlackScholes(0.2), fh.Market(100.0, rate=0.05)), 4)
        0.9512
    """

    expiry: Number

    def _pay(self, spot: Values) -> Values:
        return np.ones_like(spot)


@storable
@dataclass(frozen=True, eq=False)
class Power(_Formula[Number]):
    """Pays `S ** exponent` at expiry. It has a price only where the model has that moment.

    Args:
        exponent: one number, of either sign.
        expiry: in years; a number or an array.

    Example:
        >>> import fasthedge as fh
        >>> square = fh.Power(2.0, 1.0)
        >>> round(fh.price(square, fh.BlackScholes(0.2), fh.Market(1.0)), 4)  # exp(0.04)
        1.0408
    """

    exponent: float
    expiry: Number

    def __post_init__(self) -> None:
        self._set("exponent", number("exponent", self.exponent))
        super().__post_init__()

    def _pay(self, spot: Values) -> Values:
        return np.power(spot, self.exponent)


@storable
@dataclass(frozen=True, eq=False)
class European(PathIndependent[Number]):
    """Pays any function of the spot at expiry. Its kinks and jumps are found by the library.

    Args:
        payoff: maps an array of spots to an array of cash.
        expiry: in years; a number or an array.
        breaks: spots inside, or at the ends of, any feature narrower than about 0.01% of the spot,
            which could escape that search.

    Example:
        >>> import fasthedge as fh
        >>> capped = fh.European(lambda spot: (spot - 100.0).clip(0.0, 20.0), expiry=1.0)
        >>> round(fh.price(capped, fh.BlackScholes(0.2), fh.Market(100.0)), 4)  # a call spread
        5.8183
    """

    payoff: Callable[[FloatArray], ArrayLike]
    expiry: Number
    breaks: Sequence[float] = ()

    def __post_init__(self) -> None:
        instance("payoff", self.payoff, Callable, "a function of the spot")  # type: ignore[arg-type]
        self._set("breaks", tuple(np.ravel(numbers("breaks", self.breaks, POSITIVE)).tolist()))
        super().__post_init__()

    def _pay(self, spot: Values) -> Values:
        spots = np.array(spot, dtype=float).ravel()
        try:
            with np.errstate(all="ignore"):
                paid = np.broadcast_to(np.asarray(self.payoff(spots.copy()), float), spots.shape)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"payoff must map an array of spots to an array of the same shape, but "
                f"{self.payoff!r} failed: {error}"
            ) from error
        bad = np.flatnonzero(~np.isfinite(paid))
        if bad.size:
            raise InputError(f"payoff must be finite, got {paid[bad[0]]} at spot {spots[bad[0]]:g}")
        return paid.reshape(np.shape(spot))


def paid_by(held: PathIndependent[Any], spot: Values) -> Values:
    """The cash paid at expiry, at spots that need no checking."""
    return held._pay(spot)


def side_of(option: Option[Any]) -> float:
    """+1 for a call and -1 for a put."""
    return 1.0 if option.kind == "call" else -1.0


class LinearPiece(NamedTuple):
    """Pays cash + units × S where side × (S - strike) > 0, or at every spot without a strike."""

    cash: Values
    units: Values
    strike: Values = None
    side: float = 1.0


def as_linear_piece(held: PathIndependent[Any]) -> LinearPiece | None:
    """The contract as one linear piece, if it is one."""
    if isinstance(held, Bond):
        return LinearPiece(1.0, 0.0)
    if isinstance(held, Forward):
        return LinearPiece(-held.strike, 1.0)
    if not isinstance(held, Option):
        return None
    side = side_of(held)
    if isinstance(held, Vanilla):
        return LinearPiece(-side * held.strike, side, held.strike, side)
    in_asset = isinstance(held, AssetDigital)
    return LinearPiece(float(not in_asset), float(in_asset), held.strike, side)
