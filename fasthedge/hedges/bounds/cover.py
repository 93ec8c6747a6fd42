"""The cheapest super-hedge that can be placed: in whole lots, and within a hedge's limits."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array
from fasthedge.data.chain import Chain
from fasthedge.hedges.bounds.hedge import Bound, Covering, Room, free_of_arbitrage
from fasthedge.hedges.optimal.candidates import Candidates
from fasthedge.hedges.optimal.limits import Limits
from fasthedge.instruments.base import Portfolio, of_kind
from fasthedge.instruments.european import Vanilla
from fasthedge.models.base import Model

_WHOLE = 1e-6  # lots: what the solver's tolerance may leave of a whole number
_SLIGHT = 0.005  # of a cover's cost: if rounding adds more, neighbouring strikes are tried
_MOST_MOVES, _ROUNDED = 2, 3


class _Attempt(NamedTuple):
    cost: float
    amounts: Array  # of every option of the expiry
    cover: Bound


def cheapest_cover(
    target: Portfolio,
    model: Model,
    chain: Chain,
    candidates: Candidates,
    limits: Limits,
    *,
    jumps: bool,
    rival: float = math.inf,
) -> Bound:
    """As `model_free`, where `limits` are those of the `candidates`, which are the chain's.

    If even the cover in any amounts costs more than `rival`, it is only rounded and not improved.

    Raises:
        InputError: for a target that `model_free` refuses.
    """

    def search(without: Collection[Vanilla]) -> Bound:
        covering = Covering(target, model, chain.market, chain, jumps=jumps, without=without)
        numbers = np.array([candidates.find(option)[0] for option in covering.quotes.options], int)
        return _Search(covering, limits.of(numbers)).best(rival).cover

    return free_of_arbitrage(search)[0]


class _Search:
    """Any amounts of options can be made a cover by a forward and a bond, at some cost."""

    def __init__(self, covering: Covering, limits: Limits) -> None:
        self.covering, self.limits, self.options = covering, limits, covering.quotes.options

    def best(self, rival: float) -> _Attempt:
        every = np.arange(len(self.options))
        ideal = self._solve(every if self.limits.legs and self.limits.gross else every[:0])
        own = np.flatnonzero([option.strike in self.covering.strikes for option in self.options])
        best = self._placed(ideal)
        if self.limits.legs and self.limits.gross and (plain := self._solve(own)).cost < best.cost:
            best = min(best, self._placed(plain), key=lambda each: each.cost)
        for _ in range(_MOST_MOVES if ideal.cost < rival else 0):
            if best.cost - ideal.cost <= _SLIGHT * abs(ideal.cost):
                break
            legs = np.flatnonzero(best.amounts if best.amounts.any() else ideal.amounts)
            # Rounding only adds to the cost, so it is tried on the cheapest few alone.
            near = sorted(map(self._solve, self._beside(legs)), key=lambda each: each.cost)
            moved = [self._placed(each) for each in near[:_ROUNDED] if each.cost < best.cost]
            if (better := min([best, *moved], key=lambda each: each.cost)) is best:
                break
            best = better
        return best

    def _placed(self, attempt: _Attempt) -> _Attempt:
        """With the least useful legs dropped, and then the rest rounded one at a time."""
        while len(legs := np.flatnonzero(attempt.amounts)) > self.limits.legs:
            fewer = (self._solve(np.delete(legs, place)) for place in range(len(legs)))
            attempt = min(fewer, key=lambda each: each.cost)
        if not (lot := self.limits.lot):
            return attempt
        fixed: dict[int, float] = {}
        # The dearest lots first, since the finer ones can then make up for their rounding.
        for leg in legs[np.argsort(-self.covering.time_values[legs], kind="stable")].tolist():
            lots = attempt.amounts[leg] / lot
            tried = []
            for whole in {math.floor(lots + _WHOLE), math.ceil(lots - _WHOLE)}:
                amounts = np.zeros(len(self.options))
                amounts[[*fixed, leg]] = [*fixed.values(), whole * lot]
                if self.limits.allow(amounts):
                    tried.append(self._solve(legs, fixed | {leg: whole * lot}))
            attempt = min(tried or [self._solve(legs, fixed | {leg: 0.0})], key=lambda t: t.cost)
            fixed[leg] = attempt.amounts[leg]
        return attempt

    def _beside(self, legs: Array) -> list[Array]:
        """Each set of legs in which one has moved to the next strike of its kind."""
        found, kinds = [], [option.kind for option in self.options]
        for leg in legs.tolist():
            for other in (leg - 1, leg + 1):
                if other in range(len(kinds)) and kinds[other] == kinds[leg]:
                    found.append(np.unique(np.where(legs == leg, other, legs)))
        return found

    def _solve(self, legs: Array, fixed: dict[int, float] | None = None) -> _Attempt:
        """The cheapest cover from these legs, of which some have `fixed` amounts."""
        low, high = self.limits.low.copy(), self.limits.high.copy()
        for leg, amount in (fixed or {}).items():
            low[leg] = high[leg] = amount
        cover = self.covering.cheapest(Room(legs, low[legs], high[legs], self.limits.gross))
        held = dict(of_kind(cover.hedge, Vanilla))
        return _Attempt(cover.price, np.array([held.get(one, 0.0) for one in self.options]), cover)
