"""Options with a barrier on each side."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from fasthedge._checks import choice
from fasthedge._frozen import storable
from fasthedge._types import Number
from fasthedge.instruments.knock import KnockedOption, as_payoff
from fasthedge.instruments.terms import DOWN, UP, Terms
from fasthedge.instruments.timelines import Level


@storable
@dataclass(frozen=True, eq=False)
class DoubleBarrier(KnockedOption[Number]):
    """A European payoff that dies or comes alive once the spot reaches `lower` or `upper`.

    Args:
        option, rebate, monitoring, window: as for `Barrier`.
        lower, upper: as the level of a `Barrier`. `lower` must be below `upper` whenever it is
            watched.
        kind: `"out"` or `"in"`.

    Raises:
        InputError: for terms that break these rules.

    Example:
        >>> import fasthedge as fh
        >>> corridor = fh.DoubleBarrier(fh.Call(100.0, 0.25), lower=50.0, upper=150.0, kind="out")
        >>> round(fh.price(corridor, fh.BlackScholes(0.25), fh.Market(100.0, rate=0.1)), 3)
        6.164
    """

    lower: Level[Number]
    upper: Level[Number]
    kind: Literal["out", "in"]
    rebate: Level[Number] | float = 0.0
    monitoring: ArrayLike | None = None
    window: Sequence[float] | None = None

    def __post_init__(self) -> None:
        payoff = as_payoff(self.option)
        choice("kind", self.kind, ("out", "in"))
        self._check(payoff, "lower", "upper", cash="rebate")

    def _describe(self) -> Terms:
        payoff, levels = as_payoff(self.option), {DOWN: self.lower, UP: self.upper}
        return self._knock(payoff, levels, knocks_in=self.kind == "in", rebate=self.rebate)
