"""Checks a backtest's target and strategies, and pairs them up into deals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from fasthedge._checks import POSITIVE, instance, number
from fasthedge._times import SAME_TIME
from fasthedge.backtesting.deal import Deal, naming
from fasthedge.data.chain import Chain
from fasthedge.data.listing import move_to_listed
from fasthedge.errors import InputError
from fasthedge.instruments.base import Claim, Portfolio, as_book, as_target
from fasthedge.market import Market
from fasthedge.models.base import Model
from fasthedge.simulation.setting import checked_horizon, default_horizon
from fasthedge.simulation.strategies import Strategy, static_part

Strategies: TypeAlias = Mapping[str, Claim | Strategy | Mapping[str, Claim | Strategy]]
"""By name. For a book, each may be a dict by deal."""

_A_STRATEGY = "a Portfolio or a strategy like DeltaHedge()"


@dataclass(frozen=True)
class DealReader:
    """The arguments that all deals share. With a `chain`, holdings move onto its options."""

    model: Model
    market: Market
    horizon: float | None
    chain: Chain | None

    def single(self, target: object, strategies: Strategies) -> Deal:
        """From a target that is an instrument or a portfolio."""
        book = as_target(target)
        chosen = {name: self._strategy(name, s, book) for name, s in _named(strategies).items()}
        horizon = self.horizon
        if horizon is None:
            horizon = default_horizon(book, map(static_part, chosen.values()))
        return Deal(book, chosen, checked_horizon(horizon, book), self.model, self.market)

    def book(self, target: Mapping[str, Claim], strategies: Strategies) -> dict[str, Deal]:
        """From a dict of deals. A given horizon cuts short those that outlast it."""
        if not target:
            raise InputError(f"target must name at least one deal, got {target!r}")
        by_deal = {name: _by_deal(name, s, target) for name, s in _named(strategies).items()}
        horizon = None if self.horizon is None else number("horizon", self.horizon, POSITIVE)
        deals = {}
        for deal, claim in target.items():
            with naming(deal):
                last = max(held.expiry for held, _ in as_target(claim))
                if last <= SAME_TIME:
                    raise InputError(f"target must expire after today, got {claim!r}")
                own = DealReader(
                    self.model, self.market, horizon and min(horizon, last), self.chain
                )
                hedges = {name: each.get(deal, Portfolio()) for name, each in by_deal.items()}
                deals[deal] = own.single(claim, hedges)
        if horizon is not None:
            checked_horizon(horizon, max(deals.values(), key=lambda each: each.horizon).target)
        return deals

    def _strategy(self, name: str, given: object, target: Portfolio) -> Portfolio | Strategy:
        label = f"strategies[{name!r}]"
        instance(label, given, (Claim, Strategy), _A_STRATEGY)
        strategy = given if isinstance(given, Strategy) else as_book(label, given)
        if self.chain is None:
            return strategy
        try:
            if isinstance(strategy, Strategy):
                return strategy._listed(target, self.chain, self.market)
            return move_to_listed(strategy, self.chain)
        except InputError as error:
            raise InputError(f"{label} cannot trade at the quotes: {error}") from error


def _named(strategies: Strategies) -> Strategies:
    if not instance("strategies", strategies, Mapping, "a dict of strategies by name"):
        raise InputError(f"strategies must name at least one strategy, got {strategies!r}")
    return strategies


def _by_deal(
    name: str, given: object, deals: Mapping[str, Claim]
) -> Mapping[str, Claim | Strategy]:
    """One strategy of a book. Deals that it leaves out are not hedged."""
    label = f"strategies[{name!r}]"
    if isinstance(given, Mapping):
        if unknown := [deal for deal in given if deal not in deals]:
            raise InputError(f"{label} must name only deals of the target, got {unknown[0]!r}")
        return given
    shared = instance(label, given, (Claim, Strategy), f"a dict by deal, or {_A_STRATEGY}")
    legs = shared._static if isinstance(shared, Strategy) else as_book(label, shared)
    if legs and len(deals) > 1:
        raise InputError(
            f"{label} must be a dict by deal, such as {{{next(iter(deals))!r}: legs, ...}}, since "
            f"each deal's legs are unwound at its own event; got one holding for {len(deals)} deals"
        )
    return dict.fromkeys(deals, shared)
