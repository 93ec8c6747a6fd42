"""`SavedDeal`: what a saved book keeps of each deal, and what has become of it by a later day."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from fasthedge._checks import choice, instance, number
from fasthedge._frozen import Frozen, FrozenMapping, storable
from fasthedge.backtesting.netting import gross_orders
from fasthedge.errors import InputError
from fasthedge.instruments.base import Instrument, Portfolio, as_book, as_target
from fasthedge.instruments.european import Bond, Forward, Vanilla
from fasthedge.planning.interval import Interval
from fasthedge.planning.replay import Remainder, joined, replay_positions, settle

_ROUNDING = 1e-9  # of an instrument's gross quantity


@storable
@dataclass(frozen=True, eq=False)
class SavedDeal(Frozen):
    """One deal of a `SavedPlan`, whose attributes of the same names are the sums of these.

    Attributes:
        cost: of its legs at their mids, with its share of the spreads on the net orders.
        covered: whether its legs are a cover, which is kept whatever happens.
    """

    target: Portfolio
    hedge: Portfolio
    price: float
    cost: float
    charge: float | None = None
    covered: bool = False

    def __post_init__(self) -> None:
        self._set("target", as_target(self.target))
        self._set("hedge", as_hedge(self.hedge))
        for name in ("price", "cost"):
            self._set(name, number(name, getattr(self, name)))
        if self.charge is not None:
            self._set("charge", number("charge", self.charge))
        choice("covered", self.covered, (False, True))


class LaterDeal(NamedTuple):
    """What has become of each of a deal's positions, of all of them, and of its legs."""

    positions: dict[Instrument, Remainder]
    target: Remainder
    hedge: Remainder


def as_hedge(value: object) -> Portfolio:
    hedge = as_book("hedge", value)
    for held, _ in hedge:
        instance("hedge", held, (Vanilla, Forward, Bond), "calls, puts, forwards and bonds")
    return hedge


def as_saved_deals(deals: Any, target: Portfolio, hedge: Portfolio) -> FrozenMapping:
    """A book's deals, which must add up to its `target` and its `hedge`."""
    if not instance("deals", deals, Mapping, "a dict of deals by name"):
        raise InputError(f"deals must name at least one deal, got {deals!r}")
    for name, deal in deals.items():
        instance("each key of deals", name, str, "a deal's name as text")
        instance(f"deals[{name!r}]", deal, SavedDeal, "a SavedDeal")
    for name, whole in (("target", target), ("hedge", hedge)):
        parts = [-whole, *(getattr(deal, name) for deal in deals.values())]
        gross = gross_orders(parts)
        for held, excess in Portfolio((part, 1.0) for part in parts):
            if not math.isclose(excess, 0.0, abs_tol=_ROUNDING * gross[held]):
                raise InputError(f"{name} must be the sum of the deals', but differs in {held!r}")
    return FrozenMapping(deals)


def as_first_trades(trades: Any, deals: Mapping[str, SavedDeal]) -> FrozenMapping:
    for name in instance("first_trades", trades, Mapping, "a dict of forwards by deal"):
        choice("each key of first_trades", name, tuple(deals))
    return FrozenMapping({name: as_hedge(trade) for name, trade in trades.items()})


def later_deal(
    deal: SavedDeal, interval: Interval, crossed: Any, realised_vol: float | None
) -> LaterDeal:
    positions = replay_positions(deal.target, interval, crossed, realised_vol)
    return LaterDeal(positions, joined(positions.values()), settle(deal.hedge, interval))


def later_deals(
    deals: Mapping[str, SavedDeal],
    interval: Interval,
    crossed: Mapping[str, Any],
    realised_vol: Mapping[str, Any],
) -> dict[str, LaterDeal]:
    """One error names every deal that lacks a fact, so that all can be supplied at once."""
    found, lacking = {}, dict[str, list[str]]()
    for name, deal in deals.items():
        try:
            found[name] = later_deal(deal, interval, crossed[name], realised_vol[name])
        except InputError as error:
            lacking.setdefault(str(error), []).append(repr(name))
    if lacking:
        problems = (
            f"{problem} (in the deal{'s' * (len(names) > 1)} {', '.join(names)})"
            for problem, names in lacking.items()
        )
        raise InputError("; ".join(problems))
    return found
