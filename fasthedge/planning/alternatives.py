"""The simple hedges that an optimised one must beat: a cover, a strip, and none."""

from dataclasses import dataclass

import numpy as np

from fasthedge._checks import Array
from fasthedge._times import SAME_TIME
from fasthedge.data.chain import Chain
from fasthedge.data.listing import move_to_listed
from fasthedge.errors import InputError
from fasthedge.hedges.bounds.cover import cheapest_cover
from fasthedge.hedges.bounds.hedge import Bound
from fasthedge.hedges.optimal.candidates import Candidates
from fasthedge.hedges.optimal.limits import Limits
from fasthedge.hedges.same_expiry.span import curved_strikes, interpolate
from fasthedge.instruments.base import Instrument, Portfolio, by_expiry, of_kind
from fasthedge.instruments.european import Bond, Option, PathIndependent, Power, Vanilla
from fasthedge.instruments.swaps import Swap
from fasthedge.instruments.terms import Triggered, terms_of
from fasthedge.models.base import Model, dynamics_of
from fasthedge.pricing.holdings import holding_price
from fasthedge.pricing.swaps.replication import ideal_hedge
from fasthedge.simulation.accounts import Account, Scenarios, open_account
from fasthedge.simulation.setting import Setting
from fasthedge.simulation.spreads import Spreads
from fasthedge.simulation.strategies import Strategy

_MOST_STRIKES = 40  # of a strip, if the legs are not limited


class Kept(Strategy):
    """A cover, whose options are kept to their expiry and so pay no spread on leaving.

    At a crossing it trades at most a forward. The backtest values it then at the model's prices.
    """

    _cannot_lose = True

    def _account(self, setting: Setting, capital: float) -> Account:
        cash = capital - holding_price(self._static, setting.model, setting.market)
        return _WithoutSpreads(open_account(self._static, setting), cash)


class _WithoutSpreads(Account):
    def __init__(self, held: Account, cash: float) -> None:
        self.held, self.cash, self.stages = held, cash, held.stages

    def value(self, scenarios: Scenarios) -> Array:
        return self.cash + self.held.value(scenarios)

    def spreads_paid(self, scenarios: Scenarios, spreads: Spreads) -> Array:
        return np.zeros(len(scenarios.time))


@dataclass(frozen=True)
class Alternatives:
    """A target, the options on offer as a `chain` and as `candidates`, and the limits on those."""

    target: Portfolio
    model: Model
    chain: Chain
    candidates: Candidates
    limits: Limits

    def cover(self, worlds: list[Model], rival: float) -> Bound | None:
        """The cheapest hedge that cannot lose, and that survives gaps if any world has them.

        Less effort goes into one that cannot beat the `rival` charge.
        """
        jumps = have_jumps(worlds)
        offered = self.chain, self.candidates, self.limits
        try:
            return cheapest_cover(self.target, self.model, *offered, jumps=jumps, rival=rival)
        except InputError:
            bought = all(n < 0.0 and _never_negative(held) for held, n in self.target)
            return Bound(0.0, Portfolio(), {}) if bought else None

    def strip(self) -> Portfolio | None:
        """Carr and Madan's hedge of Europeans and swaps, on as many strikes as are allowed."""
        if of_kind(self.target, Triggered) or not self.limits.legs:
            return None
        most = min(self.limits.legs, _MOST_STRIKES)
        try:
            options = sum((self._on_strikes(due, most) for due in self._payoffs()), Portfolio())
        except InputError:  # too few strikes are listed, or allowed
            return None
        legs = of_kind(options, Vanilla)
        numbers = np.array([self.candidates.find(held)[0] for held, _ in legs], int)
        amounts, limits = np.array([n for _, n in legs]), self.limits.of(numbers)
        if limits.lot:
            amounts = limits.from_lots(np.rint(amounts / limits.lot))
        if not (amounts.any() and limits.allow(amounts)):
            return None
        return options - legs + self.candidates.portfolio(numbers, amounts)

    def _payoffs(self) -> list[Portfolio]:
        """The European claims to span, by expiry. A swap's carry is slight, and is left out."""
        claims = of_kind(self.target, PathIndependent)
        for swap, quantity in of_kind(self.target, Swap):
            assert isinstance(swap, Swap)
            claims += quantity * by_expiry(ideal_hedge(swap, self.chain.market))[swap.expiry]
        return list(by_expiry(claims).values())

    def _on_strikes(self, due: Portfolio, most: int) -> Portfolio:
        """For the Europeans of one expiry."""
        market, expiry = self.chain.market, due[0].instrument.expiry
        exact = move_to_listed(due, self.chain)
        if len(of_kind(exact, Vanilla)) <= most or expiry <= SAME_TIME:
            return exact
        listed = self._nearest(curved_strikes(due.payoff, expiry, self.model, market, most), expiry)
        strikes = np.unique(listed.quotes["strike"])
        strip = interpolate(due.payoff, strikes, expiry, market.forward(expiry))
        return move_to_listed(strip, listed)

    def _nearest(self, strikes: Array, expiry: float) -> Chain:
        """The quotes nearest some strikes, in the expiry nearest this one."""
        quotes, expiries = self.chain.quotes, self.chain.expiries
        due = (quotes["expiry"] == expiries[np.abs(expiries - expiry).argmin()]).to_numpy()
        listed = quotes["strike"].to_numpy()[due]
        chosen = listed[np.abs(listed[:, None] - strikes).argmin(axis=0)]
        if not len(chosen):
            raise InputError("a strip needs a strike")
        return self.chain._rows(due & quotes["strike"].isin(chosen).to_numpy())


def have_jumps(models: list[Model]) -> bool:
    """Whether the spot can gap in any of them."""
    generators = (dynamics_of(model).generator for model in models)
    return any(each is None or each.jumps for each in generators)


def _never_negative(held: Instrument) -> bool:
    if isinstance(held, Triggered):
        return terms_of(held).never_negative
    return isinstance(held, Option | Bond | Power)
