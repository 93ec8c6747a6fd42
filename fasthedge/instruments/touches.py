"""Contracts that pay 1 if the spot touches a level, or if it does not."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from fasthedge._checks import NON_NEGATIVE, choice, numbers
from fasthedge._frozen import storable
from fasthedge._types import Number
from fasthedge.instruments.european import Bond
from fasthedge.instruments.knock import Knocked, as_payoff
from fasthedge.instruments.terms import DOWN, UP, Payoff, Terms
from fasthedge.instruments.timelines import Level

_SIDES = {"up": UP, "down": DOWN}


class _Touch(Knocked[Number]):
    def _check_levels(self, *names: str) -> None:
        self._set("expiry", numbers("expiry", self.expiry, NON_NEGATIVE))
        self._check(Payoff(), *names)

    @property
    def _one_at_expiry(self) -> Payoff:
        return as_payoff(Bond(self.expiry))


@storable
@dataclass(frozen=True, eq=False)
class OneTouch(_Touch[Number]):
    """Pays 1 if the spot reaches `level` by `expiry`.

    Args:
        level, monitoring, window: as for `Barrier`.
        expiry: in years.
        side: `"up"` for a level that is reached from below, or `"down"`.
        paid: `"at-hit"` or `"at-expiry"`.

    Raises:
        InputError: for terms that break these rules.

    Example:
        >>> import fasthedge as fh
        >>> touch = fh.OneTouch(110.0, 1.0, "up")
        >>> round(fh.price(touch, fh.BlackScholes(0.2), fh.Market(100.0)), 6)
        0.603261
    """

    level: Level[Number]
    expiry: Number
    side: Literal["up", "down"]
    paid: Literal["at-hit", "at-expiry"] = "at-hit"
    monitoring: ArrayLike | None = None
    window: Sequence[float] | None = None

    def __post_init__(self) -> None:
        choice("side", self.side, _SIDES)
        choice("paid", self.paid, ("at-hit", "at-expiry"))
        self._check_levels("level")

    def _describe(self) -> Terms:
        levels = {_SIDES[self.side]: self.level}
        if self.paid == "at-hit":
            return self._knock(Payoff(), levels, knocks_in=False, rebate=1.0)
        return self._knock(self._one_at_expiry, levels, knocks_in=True, rebate=0.0)


@storable
@dataclass(frozen=True, eq=False)
class NoTouch(_Touch[Number]):
    """Pays 1 at `expiry` unless the spot has reached `level`.

    Args:
        level, monitoring, window: as for `Barrier`.
        expiry: in years.
        side: `"up"` for a level that is reached from below, or `"down"`.

    Raises:
        InputError: for terms that break these rules.

    Example:
        >>> import fasthedge as fh
        >>> touch = fh.NoTouch(110.0, 1.0, "up")
        >>> round(fh.price(touch, fh.BlackScholes(0.2), fh.Market(100.0)), 6)
        0.396739
    """

    level: Level[Number]
    expiry: Number
    side: Literal["up", "down"]
    monitoring: ArrayLike | None = None
    window: Sequence[float] | None = None

    def __post_init__(self) -> None:
        choice("side", self.side, _SIDES)
        self._check_levels("level")

    def _describe(self) -> Terms:
        levels = {_SIDES[self.side]: self.level}
        return self._knock(self._one_at_expiry, levels, knocks_in=False, rebate=0.0)


@storable
@dataclass(frozen=True, eq=False)
class DoubleNoTouch(_Touch[Number]):
    """Pays 1 at `expiry` if the spot has stayed above `lower` and below `upper`.

    Args:
        lower, upper, monitoring, window: as for `DoubleBarrier`.
        expiry: in years.

    Raises:
        InputError: for terms that break these rules.

    Example:
        >>> import fasthedge as fh
        >>> inside = fh.DoubleNoTouch(80.0, 120.0, expiry=0.25)
        >>> round(fh.price(inside, fh.BlackScholes(0.2), fh.Market(100.0, 0.05, 0.02)), 4)
        0.8931
    """

    lower: Level[Number]
    upper: Level[Number]
    expiry: Number
    monitoring: ArrayLike | None = None
    window: Sequence[float] | None = None

    def __post_init__(self) -> None:
        self._check_levels("lower", "upper")

    def _describe(self) -> Terms:
        levels = {DOWN: self.lower, UP: self.upper}
        return self._knock(self._one_at_expiry, levels, knocks_in=False, rebate=0.0)
