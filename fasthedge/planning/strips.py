"""Carr and Madan's strip of options, within a plan's limits: a hedge that it must beat."""

from dataclasses import dataclass

import numpy as np

from fasthedge._checks import Array
from fasthedge._times import SAME_TIME
from fasthedge.data.chain import Chain
from fasthedge.data.listing import move_to_listed
from fasthedge.errors import InputError
from fasthedge.hedges.optimal.candidates import Candidates
from fasthedge.hedges.optimal.limits import Limits
from fasthedge.hedges.same_expiry.span import curved_strikes, interpolate
from fasthedge.instruments.base import Portfolio, by_expiry, of_kind
from fasthedge.instruments.european import PathIndependent, Vanilla
from fasthedge.instruments.swaps import Swap
from fasthedge.instruments.terms import Triggered
from fasthedge.models.base import Model
from fasthedge.pricing.swaps.replication import ideal_hedge

_MOST_STRIKES = 40  # of a strip, if the legs are not limited


@dataclass(frozen=True)
class Strip:
    """A target, the options on offer as a `chain` and as `candidates`, and the limits on those."""

    target: Portfolio
    model: Model
    chain: Chain
    candidates: Candidates
    limits: Limits

    def placed(self) -> Portfolio | None:
        """On as many strikes as are allowed, in lots. Only Europeans and swaps have one."""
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
