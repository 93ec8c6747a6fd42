"""Fits the legs of a book's deals together, so that their risks and their orders offset.

The book's charge is the spreads on its net orders, those on closing each deal's legs, and a margin
of m deviations σ of the sum of the deals' results. Each deal's legs are fitted in turn against what
the others leave. Near the present σ₀, m σ ≤ m (σ₀ + σ² / σ₀) / 2, so each such fit is least squares
with the spreads weighted by σ₀ / m.

The shared paths are plain ones, which miss the rare events that a deal's own fit was shown more
often. On them its own hedge would seem to leave room for a better one. So the fit is corrected to
find none, and a deal's legs move only for the other deals' sake.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array
from fasthedge.hedges.optimal.kinked import KinkedProblem
from fasthedge.hedges.optimal.limits import Limits

_FITTED = 0.75  # of the paths; the rest judge the result
_MOST_SWEEPS, _REWEIGHTINGS, _TRIED = 8, 3, 3
_WORTH_A_SWEEP = 0.003  # of the charge over the value
_FIRST_PENALTY, _PENALTY_GROWTH, _MOST_PENALTIES = 0.01, 1.3, 40  # the first, of the widest spread
# A deal too small for a lot of its own may hold one for the book, of up to this times its risk.
_SMALLEST = 10.0
_RIDGE = 1e-9
_NO_RISK = 1e-9  # of the unhedged deviation: keeps the spreads' weight above zero


class CoverLegs(NamedTuple):
    """Amounts that cannot lose. They are charged their `surplus` of value, and add no risk."""

    amounts: Array
    exit: float
    surplus: float


@dataclass(frozen=True, eq=False)
class DealLegs:
    """The options and then the forwards that one deal may hold, on the paths of the whole book.

    Attributes:
        numbers: which candidates the options are.
        values: of one unit of each leg at the deal's close-out, shaped (legs, paths). They are
            discounted, less their means, and in single precision to save memory.
        owed: the same for the deal.
        closing: what one unit of each leg is expected to cost after today.
        alone: the amounts that hedge the deal by itself.
        limits: of the options.
    """

    numbers: Array
    values: Array
    owed: Array
    closing: Array
    alone: Array
    limits: Limits
    cover: CoverLegs | None

    def losses(self, amounts: Array | None) -> Array:
        """By path. None stands for the cover."""
        if amounts is None:
            return np.zeros(len(self.owed))
        held = np.flatnonzero(amounts)
        return self.owed - amounts[held] @ self.values[held]

    def options(self, amounts: Array | None) -> Array:
        """The amounts of the options alone."""
        if amounts is None:
            assert self.cover is not None
            return self.cover.amounts
        return amounts[: len(self.numbers)]

    def own_costs(self, amounts: Array | None) -> tuple[float, float]:
        """The spreads after today, and a cover's surplus."""
        if amounts is None:
            assert self.cover is not None
            return self.cover.exit, self.cover.surplus
        return float(self.closing @ np.abs(amounts)), 0.0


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
                refit = _Refit(
                    self, deal, net, losses, ~judged, allowed[place] if allowed else None
                )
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


class _Refit:
    """One deal's choice, beside the `net` options and the `losses` of all the others."""

    def __init__(
        self,
        book: Book,
        deal: DealLegs,
        net: Array,
        losses: Array,
        paths: Array,
        allowed: Array | None,
    ) -> None:
        self.deal, self.margin, self.options = deal, book.margin, len(deal.numbers)
        values, owed = deal.values[:, paths].astype(float), losses + deal.owed[paths]
        values -= values.mean(axis=1, keepdims=True)
        self.others_risk, self.unhedged = float(losses.std()), float(owed.var())
        gram = values @ values.T / len(owed)
        still = gram.diagonal() == 0.0  # a leg that no path moves
        gram[np.diag_indices(len(gram))] += _RIDGE * gram.diagonal() + still

        def padded(options: Array, forwards: float) -> Array:
            return np.append(options, np.full(len(gram) - self.options, forwards))

        held, most = book.held[deal.numbers], book.most[deal.numbers]
        no_order = held - net[deal.numbers]
        # Legs may lean against other deals, but not so far that they stop being this deal's hedge.
        own = np.abs(deal.alone[: self.options])
        lot = deal.limits.lot
        one_lot = lot * (lot * values[: self.options].std(axis=1) <= _SMALLEST * deal.owed.std())
        size = np.maximum(np.maximum(2.0 * own.max(initial=0.0), one_lot), np.abs(held))
        forward = 2.0 * max(own.sum(), *np.abs(deal.alone[self.options :]), 0.0)
        # An option that is held may always be closed, whatever its open interest.
        self.least = np.minimum(no_order - np.maximum(most, held), 0.0)
        self.most = np.maximum(no_order + np.maximum(most, -held), 0.0)
        low = padded(np.maximum(self.least, -size), -forward)
        high = padded(np.minimum(self.most, size), forward)
        usable = ~still if allowed is None else ~still & allowed
        opening, cross = padded(book.opening[deal.numbers], 0.0), values @ owed / len(owed)
        if own.any():
            left = deal.losses(deal.alone)[paths]
            slopes = values @ left / len(left)
            # At its own optimum, what a leg adds to the variance is balanced by its spreads.
            balance = (opening + deal.closing) * left.std() / self.margin
            wanted = np.where(
                deal.alone, np.sign(deal.alone) * balance, slopes.clip(-balance, balance)
            )
            cross += wanted - slopes
            self.unhedged += 2.0 * float((wanted - slopes) @ deal.alone)
        self.problem = KinkedProblem(
            gram,
            cross,
            deal.closing,
            opening,
            padded(no_order, 0.0),
            low * usable,
            high * usable,
        )

    def best(self, present: Array | None) -> Array | None:
        """The cheapest of the present holding, a new fit, and the cover."""
        amounts = self.deal.alone if present is None else present
        for _ in range(_REWEIGHTINGS):
            weighted = self._weighted(amounts)
            amounts = weighted.solve(amounts)
        weighted, amounts = self._within_gross(weighted, amounts)
        choices = [present]
        if self._is_allowed(amounts := self._in_lots(*self._fewer(weighted, amounts))):
            choices.append(amounts)
        if self.deal.cover is not None and self._is_allowed(None):
            choices.append(None)
        return min(choices, key=self._charge)

    def _risk(self, amounts: Array) -> float:
        explained = amounts @ (2.0 * self.problem.cross - self.problem.gram @ amounts)
        return math.sqrt(max(self.unhedged - explained, _NO_RISK**2 * abs(self.unhedged)))

    def _charge(self, amounts: Array | None) -> float:
        """The part of the book's that this deal can change."""
        if amounts is not None:
            return self.problem.costs(amounts) + self.margin * self._risk(amounts)
        orders = self.deal.options(None) - self.problem.no_order[: self.options]
        entry = self.problem.opening[: self.options] @ np.abs(orders)
        return entry + sum(self.deal.own_costs(None)) + self.margin * self.others_risk

    def _is_allowed(self, amounts: Array | None) -> bool:
        options = self.deal.options(amounts)
        within = (self.least <= options) & (options <= self.most)
        return bool(within.all() and np.abs(options).sum() <= self.deal.limits.gross)

    def _weighted(self, amounts: Array) -> KinkedProblem:
        weight, problem = self._risk(amounts) / self.margin, self.problem
        return problem._replace(closing=weight * problem.closing, opening=weight * problem.opening)

    def _within_gross(self, problem: KinkedProblem, amounts: Array) -> tuple[KinkedProblem, Array]:
        """Charge every option more and more until the gross position is within its limit."""
        is_option = np.arange(len(amounts)) < self.options
        penalty = _FIRST_PENALTY * problem.opening.max()
        for _ in range(_MOST_PENALTIES):
            if np.abs(amounts[is_option]).sum() <= self.deal.limits.gross:
                break
            problem = problem._replace(closing=problem.closing + penalty * is_option)
            amounts, penalty = problem.solve(amounts), _PENALTY_GROWTH * penalty
        return problem, amounts

    def _fewer(self, problem: KinkedProblem, amounts: Array) -> tuple[KinkedProblem, Array]:
        """Drop the least useful options until few enough are held. None can then be added."""
        while True:
            options = amounts[: self.options]
            problem = problem.fixing(np.flatnonzero(options == 0.0), 0.0)
            if len(legs := np.flatnonzero(options)) <= self.deal.limits.legs:
                return problem, amounts
            useful = options[legs] ** 2 / self._leeway(legs)
            fewer = (problem.fixing(leg, 0.0) for leg in legs[np.argsort(useful)[:_TRIED]])
            amounts = min((each.solve(amounts) for each in fewer), key=problem.value)

    def _in_lots(self, problem: KinkedProblem, amounts: Array) -> Array:
        """Round the legs one at a time, the hardest to make up for first, and refit the rest."""
        lot, legs = self.deal.limits.lot, np.flatnonzero(amounts[: self.options])
        for leg in legs[np.argsort(self._leeway(legs))].tolist() if lot else ():
            near = lot * np.unique([math.floor(amounts[leg] / lot), math.ceil(amounts[leg] / lot)])
            inside = near[(problem.low[leg] <= near) & (near <= problem.high[leg])]
            tried = [problem.fixing(leg, whole) for whole in inside.tolist()]
            solved = [(each, each.solve(amounts)) for each in tried]
            problem, amounts = min(solved, key=lambda pair: pair[0].value(pair[1]))
        return amounts

    def _leeway(self, legs: Array) -> Array:
        """How easily the others among these legs make up for a change in each."""
        return np.linalg.inv(self.problem.gram[np.ix_(legs, legs)]).diagonal()
