"""Single-barrier options."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, get_args

from numpy.typing import ArrayLike

from fasthedge._checks import choice
from fasthedge._frozen import ADDED_LATER, storable
from fasthedge._types import Number
from fasthedge.instruments.knock import KnockedOption, as_payoff
from fasthedge.instruments.terms import DOWN, UP, Terms
from fasthedge.instruments.timelines import Level, Schedule

__all__ = ["KINDS", "Barrier", "BarrierKind", "Schedule"]

BarrierKind: TypeAlias = Literal["up-and-out", "up-and-in", "down-and-out", "down-and-in"]
KINDS = get_args(BarrierKind)


@storable
@dataclass(frozen=True, eq=False)
class Barrier(KnockedOption[Number]):
    """A European payoff that dies ("out") or comes alive ("in") once the spot reaches `level`.

    A spot at or beyond the level when it is watched has crossed, today's spot included.

    Args:
        option: a `Call`, a `Put` or any other European payoff, or a portfolio of one expiry.
        level: a number, an array, a `Schedule`, or a function of the time in years. A feature of a
            function that lasts less than six hours may be missed.
        kind: `"up-and-out"`, `"up-and-in"`, `"down-and-out"` or `"down-and-in"`.
        rebate: cash paid at the crossing of a knock-out, or at the expiry of a knock-in that never
            crossed. It takes the same forms as `level`.
        monitoring: None for continuous monitoring, or the times at which the spot is compared with
            the level. Today and the expiry count only if they are listed.
        window: `(start, end)` in years, both included, outside which the level is not watched.

    Raises:
        InputError: for terms that break these rules.

    Example:
        >>> import fasthedge as fh
        >>> barrier = fh.Barrier(fh.Call(100.0, 1.0), level=90.0, kind="down-and-out")
        >>> round(fh.price(barrier, fh.BlackScholes(0.2), fh.Market(100.0)), 4)
        6.4674
    """

    level: Level[Number]
    kind: BarrierKind
    rebate: Level[Number] | float = 0.0
    monitoring: ArrayLike | None = None
    window: Sequence[float] | None = field(default=None, metadata=ADDED_LATER)

    def __post_init__(self) -> None:
        payoff = as_payoff(self.option)
        choice("kind", self.kind, KINDS)
        self._check(payoff, "level", cash="rebate")

    def _describe(self) -> Terms:
        levels = {UP if self.kind.startswith("up") else DOWN: self.level}
        knocks_in = self.kind.endswith("in")
        return self._knock(as_payoff(self.option), levels, knocks_in=knocks_in, rebate=self.rebate)
