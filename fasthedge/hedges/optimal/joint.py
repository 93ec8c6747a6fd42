"""Fits the legs of a book's deals together, so that their risks and their orders offset.

The book's charge is the spreads on its net orders, those on closing each deal's legs, and a margin
of m deviations σ of the sum of the deals' results. Each deal's legs are fitted in turn against what
the others leave. Near the present σ₀, m σ ≤ m (σ₀ + σ² / σ₀) / 2, so each such fit is least squares
with the spreads weighted by σ₀ / m.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array
from fasthedge.hedges.optimal.deal_legs import DealLegs
from fasthedge.hedges.optimal.refit import Orders, Refit

_FITTED = 0.75  # of the paths; the rest judge the result
_MOST_SWEEPS = 8
_WORTH_A_SWEEP = 0.003  # of the charge over the value

Holdings = list[Array | None]
"""Each deal's amounts of its legs, or None for its cover."""


class Costs(NamedTuple):
    """What a book's holdings add to its value, apart from the margin for its `risk`."""

    entry: float
    exit: float
    surplus: float
    risk: float

    def total(self, margin: float) -> float:
        return self.entry + self.exit + self.surplus + margin * self.risk


@dataclass(frozen=True, eq=False)
class Book:
    """Deals, and the market in which their orders are netted.

    Attributes:
        opening: the half spread of each candidate.
        held: the amount of each that is already owned.
        most: the largest order in each.
    """

    deals: Sequence[DealLegs]
    opening: Array
    held: Array
    most: Array
    margin: float

    def costs(self, holdings: Holdings, paths: Array | slice = slice(None)) -> Costs:
        """With the risk on some of the paths."""
        pairs = list(zip(self.deals, holdings, strict=True))
        exits, surplus = np.sum([deal.own_costs(amounts) for deal, amounts in pairs], axis=0)
        entry = self.opening @ np.abs(self._net(holdings) - self.held)
        return Costs(float(entry), exits, surplus, float(self._losses(holdings)[paths].std()))

    @property
    def judged(self) -> Array:
        """Which paths are kept out of the fit. They alternate, so each world has its share."""
        return np.arange(len(self.deals[0].owed)) % round(1.0 / (1.0 - _FITTED)) == 0

    def one_by_one(self) -> Holdings:
        """Each deal's own hedge, or its cover if that is cheaper for the deal alone."""

        def charge(deal: DealLegs, amounts: Array | None) -> float:
            entry = self.opening[deal.numbers] @ np.abs(deal.options(amounts))
            return entry + sum(deal.own_costs(amounts)) + self.margin * deal.losses(amounts).std()

        return [
            None if deal.cover and charge(deal, None) < charge(deal, deal.alone) else deal.alone
            for deal in self.deals
        ]

    def fitted(self, start: Holdings, allowed: Sequence[Array] | None = None) -> Holdings:
        """Sweep over the deals until the charge on the judging paths stops falling.

        `allowed` says, for each deal, which of its legs it may hold.
        """
        judged, best = self.judged, start
        least = self.costs(best, judged).total(self.margin)
        for _ in range(_MOST_SWEEPS if self.margin else 0):
            holdings, net, losses = list(best), self._net(best), self._losses(best)[~judged]
            for place, deal in enumerate(self.deals):
                if not len(deal.alone):  # it has no option on offer, and trades no forward
                    continue
                net[deal.numbers] -= deal.options(holdings[place])
                losses -= deal.losses(holdings[place])[~judged]
                own = deal.numbers
                orders = Orders(self.opening[own], self.held[own], self.most[own], net[own])
                usable = allowed[place] if allowed else True
                refit = Refit(deal, orders, losses, ~judged, usable, self.margin)
                holdings[place] = refit.best(holdings[place])
                net[deal.numbers] += deal.options(holdings[place])
                losses += deal.losses(holdings[place])[~judged]
            saved = least - self.costs(holdings, judged).total(self.margin)
            if saved > 0.0:
                best, least = holdings, least - saved
            if saved <= _WORTH_A_SWEEP * least:
                break
        return best

    def as_held(self, start: Holdings) -> Holdings | None:
        """Holdings near `start` with no order in any option that a deal may hold, if allowed."""
        holdings = [None if amounts is None else amounts.copy() for amounts in start]
        unplaced = self.held - self._net(start)
        pairs = [(d, a) for d, a in zip(self.deals, holdings, strict=True) if a is not None]
        for number in np.flatnonzero(unplaced).tolist():
            # The deal that holds the most of it takes up the difference.
            places = [(a, at) for d, a in pairs for at in np.flatnonzero(d.numbers == number)]
            if places:
                amounts, at = max(places, key=lambda place: abs(place[0][place[1]]))
                amounts[at] += unplaced[number]
        for deal, amounts in pairs:
            if not deal.limits.unbounded().allow(deal.options(amounts)):
                return None
        judged, losses = self.judged, self._losses(holdings)
        for deal, amounts in pairs:
            forwards = deal.values[len(deal.numbers) :].astype(float)
            change = np.linalg.lstsq(forwards[:, ~judged].T, losses[~judged], rcond=1e-6)[0]
            amounts[len(deal.numbers) :] += change
            losses -= change @ forwards
        return holdings

    def _net(self, holdings: Holdings) -> Array:
        net = np.zeros(len(self.held))
        for deal, amounts in zip(self.deals, holdings, strict=True):
            net[deal.numbers] += deal.options(amounts)
        return net

    def _losses(self, holdings: Holdings) -> Array:
        total = np.zeros(len(self.deals[0].owed))
        for deal, amounts in zip(self.deals, holdings, strict=True):
            total += deal.losses(amounts)
        return total
