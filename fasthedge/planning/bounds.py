"""Both model-free bounds on a chain, whose stale quotes must not prevent them."""

from collections.abc import Collection
from typing import NamedTuple

from fasthedge.data.chain import Chain
from fasthedge.errors import warn
from fasthedge.hedges.bounds.hedge import Bound, bound, free_of_arbitrage
from fasthedge.instruments.base import Portfolio
from fasthedge.instruments.european import Vanilla
from fasthedge.models.base import Model
from fasthedge.planning.charge import figures


class Bounds(NamedTuple):
    """The prices between which every model with continuous paths lies, if it fits the quotes.

    Attributes:
        lower: the least price, in cash.
        upper: the greatest.
        sub_hedge: the trades that enforce `lower`.
        super_hedge: those that enforce `upper`.

    Example:
        >>> import fasthedge as fh
        >>> sold = 10_000 * fh.OneTouch(1.1, 0.5, "up")
        >>> found = fh.plan(sold, fh.data.sp500_2013(), model=fh.BlackScholes(0.15), max_legs=0)
        >>> round(found.bounds.lower), round(found.price), round(found.bounds.upper)
        (897, 3515, 3729)
    """

    lower: float
    upper: float
    sub_hedge: Bound
    super_hedge: Bound

    def __repr__(self) -> str:
        return f"Bounds(lower={figures(self.lower)}, upper={figures(self.upper)})"


def bounds_on(target: Portfolio, model: Model, chain: Chain) -> Bounds:
    """Quotes that make an arbitrage are left out, with a warning."""

    def both(without: Collection[Vanilla]) -> list[Bound]:
        inputs = target, model, chain.market, chain
        return [bound(*inputs, side, without=without) for side in ("lower", "upper")]

    (lower, upper), met, stale = free_of_arbitrage(both)
    if met:
        quotes = "1 quote that allows" if len(stale) == 1 else f"{len(stale)} quotes that allow"
        warn(f"the bounds leave out {quotes} an arbitrage: {met[0].trade}", UserWarning)
    return Bounds(lower.price, upper.price, lower, upper)
