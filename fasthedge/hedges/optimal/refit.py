"""Fits one deal's legs against the risk and the orders that the rest of its book leaves.

The shared paths are plain ones, which miss the rare events that the deal's own fit was shown more
often. On them its own hedge would seem to leave room for a better one. So the fit is corrected to
find none, and the legs move only for the other deals' sake.
"""

import math
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array
from fasthedge.hedges.optimal.deal_legs import DealLegs
from fasthedge.hedges.optimal.kinked import KinkedProblem

_REWEIGHTINGS, _TRIED = 3, 3
_FIRST_PENALTY, _PENALTY_GROWTH, _MOST_PENALTIES = 0.01, 1.3, 40  # the first, of the widest spread
# A deal too small for a lot of its own may hold one for the book, of up to this times its risk.
_SMALLEST = 10.0
_RIDGE = 1e-9
_NO_RISK = 1e-9  # of the unhedged deviation: keeps the spreads' weight above zero


class Orders(NamedTuple):
    """The book's position in each option that a deal may hold."""

    half_spread: Array
    held: Array  # already owned
    largest: Array  # the limit on an order
    others: Array  # the net amount that the other deals want


class Refit:
    """One deal's choice among its `allowed` legs, beside the others' `losses` on some `paths`."""

    def __init__(
        self,
        deal: DealLegs,
        orders: Orders,
        losses: Array,
        paths: Array,
        allowed: Array | bool,
        margin: float,
    ) -> None:
        self.deal, self.margin, self.options = deal, margin, len(deal.numbers)
        values, owed = deal.values[:, paths].astype(float), losses + deal.owed[paths]
        values -= values.mean(axis=1, keepdims=True)
        self.others_risk, self.unhedged = float(losses.std()), float(owed.var())
        gram, cross = values @ values.T / len(owed), values @ owed / len(owed)
        still = gram.diagonal() == 0.0  # a leg that no path moves
        gram[np.diag_indices(len(gram))] += _RIDGE * gram.diagonal() + still

        no_order = orders.held - orders.others
        # An option that is held may always be closed, whatever its open interest.
        self.least = np.minimum(no_order - np.maximum(orders.largest, orders.held), 0.0)
        self.most = np.maximum(no_order + np.maximum(orders.largest, -orders.held), 0.0)
        low, high = (~still & allowed) * self._range(values, orders.held)
        opening = self._padded(orders.half_spread, 0.0)
        if deal.alone[: self.options].any():
            correction = self._correction(values, deal.losses(deal.alone)[paths], opening)
            cross += correction
            self.unhedged += 2.0 * float(correction @ deal.alone)
        no_order = self._padded(no_order, 0.0)
        self.problem = KinkedProblem(gram, cross, deal.closing, opening, no_order, low, high)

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

    def _padded(self, options: Array, forwards: float) -> Array:
        return np.append(options, np.full(len(self.deal.alone) - self.options, forwards))

    def _range(self, values: Array, held: Array) -> Array:
        """The least and the most of each leg, in two rows.

        Legs may lean against other deals, but not so far that they stop being this deal's hedge.
        """
        deal, lot = self.deal, self.deal.limits.lot
        own = np.abs(deal.alone[: self.options])
        one_lot = lot * (lot * values[: self.options].std(axis=1) <= _SMALLEST * deal.owed.std())
        size = np.maximum(np.maximum(2.0 * own.max(initial=0.0), one_lot), np.abs(held))
        forward = 2.0 * max(own.sum(), *np.abs(deal.alone[self.options :]), 0.0)
        low = self._padded(np.maximum(self.least, -size), -forward)
        return np.array([low, self._padded(np.minimum(self.most, size), forward)])

    def _correction(self, values: Array, left: Array, opening: Array) -> Array:
        """What to add to each leg's covariance with the deal, so that its own hedge is the best.

        At that optimum, a leg's covariance with the risk `left` is balanced by its spreads.
        """
        alone, slopes = self.deal.alone, values @ left / len(left)
        balance = (opening + self.deal.closing) * left.std() / self.margin
        return np.where(alone, np.sign(alone) * balance, slopes.clip(-balance, balance)) - slopes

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
