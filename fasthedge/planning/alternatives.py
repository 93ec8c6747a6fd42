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
from fasthedge.hedges.same_expiry.span import curved_strikes, span
from fasthedge.instruments.base import Instrument, Portfolio, by_expiry, of_kind
from fasthedge.instruments.european import Bond, Option, PathIndependent, Power, Vanilla
from fasthedge.instruments.swaps import Swap
from fasthedge.instruments.terms import Triggered, terms_of
from fasthedge.models.base import Model, dynamics_of
from fasthedge.pricing.holdings import holding_price
from fasthedge.simulation.accounts import Account, Scenarios, open_account
from fasthedge.simulation.setting import Setting
from fasthedge.simulation.spreads import Spreads
from fasthedge.simulation.strategies import Strategy

_MOST_STRIKES = 40  # of a strip, if the legs are not limited


class Kept(Strategy):
    """A cover, whose options are kept to their expiry and so pay no spread on leaving.

    At a crossing it trades at most a forward. The backtest values it then at the model's prices.
    """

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

    def cover(self, worlds: list[Model]) -> Bound | None:
        """The cheapest hedge that cannot lose, and that survives gaps if any world has them."""
        jumps = have_jumps(worlds)
        offered = self.chain, self.candidates, self.limits
        try:
            return cheapest_cover(self.target, self.model, *offered, jumps=jumps)
        except InputError:
            bought = all(n < 0.0 and _never_negative(held) for held, n in self.target)
            return Bound(0.0, Portfolio(), {}) if bought else None

    def strip(self) -> Portfolio | None:
        """Carr and Madan's hedge of Europeans and swaps, on as many strikes as are allowed."""
        if of_kind(self.target, Triggered) or not self.limits.legs:
            return None
        most = min(self.limits.legs, _MOST_STRIKES)
        try:
            options = sum((self._on_strikes(part, most) for part in self._parts()), Portfolio())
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

    def _parts(self) -> list[Portfolio]:
        plain = of_kind(self.target, PathIndependent)
        return [*by_expiry(plain).values(), *(Portfolio([p]) for p in self.target - plain)]

    def _on_strikes(self, part: Portfolio, most: int) -> Portfolio:
        """For a swap, or for the Europeans of one expiry."""
        market, expiry = self.chain.market, part[0].instrument.expiry
        if isinstance(part[0].instrument, Swap):
            # A corridor's shorter options are slight, and would take most of the legs.
            wanted = _of_expiry(span(part, self.model, market, strikes=most), expiry)
            listed = self._nearest([h.strike for h, _ in wanted if isinstance(h, Vanilla)], expiry)
            ideal = span(part, self.model, market, strikes=listed.quotes["strike"].unique())
            return move_to_listed(_of_expiry(ideal, expiry), listed)
        exact = move_to_listed(part, self.chain)
        if len(of_kind(exact, Vanilla)) <= most or expiry <= SAME_TIME:
            return exact
        strikes = curved_strikes(part.payoff, expiry, self.model, market, most)
        return move_to_listed(part, self._nearest(strikes.tolist(), expiry))

    def _nearest(self, strikes: list[float], expiry: float) -> Chain:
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


def _of_expiry(hedge: Portfolio, expiry: float) -> Portfolio:
    return by_expiry(hedge).get(expiry, Portfolio())


def _never_negative(held: Instrument) -> bool:
    if isinstance(held, Triggered):
        return terms_of(held).never_negative
    return isinstance(held, Option | Bond | Power)
