"""The deals of a plan: its target, checked and split by the events that unwind their hedges."""

from collections.abc import Mapping
from typing import NamedTuple

from fasthedge._checks import POSITIVE, instance, number
from fasthedge._times import SAME_TIME
from fasthedge.backtesting.deal import naming
from fasthedge.errors import InputError
from fasthedge.instruments.base import Portfolio, as_target
from fasthedge.instruments.european import PathIndependent
from fasthedge.instruments.terms import END, UP, terms_in
from fasthedge.planning.rivals import trading_rule
from fasthedge.simulation.deals import numbered_deals
from fasthedge.simulation.strategies import Strategy

SINGLE = "target"
"""The name of a plan's only deal, if it was given none."""


class SoldDeal(NamedTuple):
    """What was sold, and the rule by which the underlying is traded beside its options."""

    target: Portfolio
    rule: Strategy | None

    @property
    def expiry(self) -> float:
        return max(held.expiry for held, _ in self.target)


def as_deals(target: object, spot: float, dynamic: bool) -> dict[str, SoldDeal]:
    """A dict keeps its names. A portfolio of several deals is split, and they are numbered."""
    if not isinstance(target, Mapping):
        whole = _checked(as_target(target), spot)
        if len(target := numbered_deals(whole, spot)) == 1:
            return {SINGLE: SoldDeal(whole, trading_rule(whole, dynamic))}
    if not target:
        raise InputError(f"target must name at least one deal, got {target!r}")
    deals = {}
    for name, claim in target.items():
        instance("each key of target", name, str, "a deal's name as text")
        with naming(name):
            own = _checked(as_target(claim), spot)
            deals[name] = SoldDeal(own, trading_rule(own, dynamic))
    return deals


def one_of_each(*holdings: Portfolio) -> Portfolio:
    """Contracts that cancel across deals must still be followed, and valued."""
    return Portfolio({held: 1.0 for holding in holdings for held, _ in holding})


def horizon_of(given: float | None, deals: Mapping[str, SoldDeal], last_option: float) -> float:
    """The last deal's expiry. A European one is closed when no option is left to hedge it."""
    expiry = max(deal.expiry for deal in deals.values())
    if given is None:
        european = (
            all(isinstance(held, PathIndependent) for held, _ in deal.target)
            for deal in deals.values()
        )
        return max(
            min(deal.expiry, last_option) if is_european else deal.expiry
            for deal, is_european in zip(deals.values(), european, strict=True)
        )
    if (horizon := number("horizon", given, POSITIVE)) > expiry + SAME_TIME:
        raise InputError(f"horizon must be at most the expiry, {expiry:g} years, got {horizon:g}")
    return horizon


def _checked(target: Portfolio, spot: float) -> Portfolio:
    if max(held.expiry for held, _ in target) <= SAME_TIME:
        raise InputError(f"target must hold something that expires after today, got {target!r}")
    for terms in terms_in(target):
        if terms.settled_outcome(0.0, spot).state == END:
            trigger = next(each for each in terms.triggers if each.fires(0.0, spot))
            where = "away from" if trigger.upper else "above" if trigger.side == UP else "below"
            raise InputError(
                f"target must have its barrier {where} the spot {spot:g}, got "
                f"{trigger.level_at(0.0):g}"
            )
    return target
