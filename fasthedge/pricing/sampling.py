"""Putting what is not smooth on a grid: payoffs with kinks or jumps, and dated triggers.

Near such a break, a node takes the average under its hat function, the triangle that falls to zero
at its neighbours. The error then varies smoothly with the place of the break, as Richardson's
extrapolation needs.
"""

import math
from bisect import bisect
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import numpy as np

from fasthedge._checks import Array, Values
from fasthedge.instruments.terms import Payoff, Terms, TriggerTerms
from fasthedge.pricing.slices import Reader, value_before
from fasthedge.pricing.spanning import break_spots

_GAUSS_NODES = (0.5 - math.sqrt(1 / 12), 0.5 + math.sqrt(1 / 12))
_JUST_ABOVE = 1.0 + 1e-9
_UNWATCHED = 1e300  # a level above every spot


def breaks_of(payoffs: Iterable[Payoff], spot: float) -> list[float]:
    """The spots at which any of the payoffs has a kink or a jump."""
    return [b for payoff in payoffs for held, _ in payoff.legs for b in break_spots(held, spot)]


def sample(
    function: Callable[[Array], Array] | Payoff, breaks: Iterable[float], spots: Array
) -> Array:
    """A function of the spot at the nodes, averaged near `breaks`. It may have further axes."""
    breaks = sorted({b for b in breaks if spots[1] < b < spots[-2]})
    # A strike on a barrier lies on a node. Rounding must not decide which cell it belongs to.
    above = [min(bisect(spots, b * _JUST_ABOVE), len(spots) - 2) for b in breaks]
    nodes = sorted({node for each in above for node in (each - 1, each)})
    points: list[float] = []
    weights, starts = [], []
    for node in nodes:
        before, middle, after = spots[node - 1 : node + 2].tolist()
        edges = sorted(
            [before, middle, after, *breaks[bisect(breaks, before) : bisect(breaks, after)]]
        )
        starts.append(len(points))
        for left, right in pairwise(edges):
            for share in _GAUSS_NODES:
                x = left + (right - left) * share
                hat = min((x - before) / (middle - before), (after - x) / (after - middle))
                points.append(x)
                weights.append(hat * (right - left) / (after - before))
    found = np.array(function(np.append(spots, points)))
    if nodes:
        found[nodes] = np.add.reduceat((found[len(spots) :].T * weights).T, starts)
    return found[: len(spots)]


def starting_values(
    terms: Terms,
    time: float,
    after: Reader | None,
    triggers: Sequence[TriggerTerms],
    spots: Array,
    variances: Array,
    near: float,
) -> Array:
    """`value_before` on a grid, shaped (states, spots, variances). `near` is a typical spot."""
    triggers = [trigger for trigger in triggers if trigger.watch.covers(time)]
    if after is None and not triggers:
        paid = np.array([sample(each, breaks_of([each], near), spots) for each in terms.payoffs])
        return np.repeat(paid[:, :, None], len(variances), axis=2)
    breaks = [float(level) for trigger in triggers for level in trigger.edges_at(time)]
    breaks += breaks_of(terms.payoffs, near) if after is None else []
    states = np.arange(len(terms.payoffs))[:, None]

    def value(points: Array) -> Array:
        return value_before(terms, time, after, points[:, None, None], variances, states, triggers)

    return np.ascontiguousarray(sample(value, breaks, spots).transpose(1, 0, 2))


class DatedTriggers:
    """What a contract's dated triggers do at each of some times.

    Their levels cut the spots into bands, and within a band the outcome is the same. So triggers
    that share a level act together on a node that straddles it.
    """

    def __init__(self, terms: Terms, times: Array, discounts: Array) -> None:
        triggers = terms.dated
        watched = np.array([trigger.watch.covers(times) for trigger in triggers], bool)
        self.due: Values = watched.reshape(-1, len(times)).any(axis=0)
        if not self.due.any():
            return
        times, self.rank = times[self.due], np.cumsum(self.due) - 1
        levels = [
            np.where(on, level, _UNWATCHED)
            for trigger, on in zip(triggers, watched[:, self.due], strict=True)
            for level in trigger.edges_at(times)
        ]
        self.levels = np.sort(np.transpose(levels))
        edges = np.pad(self.levels, ((0, 0), (1, 1)), constant_values=(0.0, _UNWATCHED))
        inside = 0.5 * (edges[:, 1:, None] + edges[:, :-1, None])
        states = np.arange(len(terms.payoffs))
        cash, after = terms.outcome(times[:, None, None], inside, states, triggers)
        self.cash, self.mixes = cash * discounts[self.due, None, None], terms.weights[after]

    def act(self, n: int, spots: Array, values: Array) -> Array:
        """Map values, shaped (states, spots, ...), from just after time number n to just before."""
        if not self.due[n]:
            return values
        date, flat = self.rank[n], values.reshape(len(values), len(spots), -1)
        cash, mixes = self.cash[date, :, :, None, None], self.mixes[date]
        total = cash[0] + np.einsum("st,tij->sij", mixes[0], flat)
        for band, level in enumerate(self.levels[date].tolist(), 1):
            if level < spots[-1]:
                first, shares = _shares_above(level, spots)
                mixed = np.einsum("st,tij->sij", mixes[band] - mixes[band - 1], flat[:, first:])
                mixed += cash[band] - cash[band - 1]
                mixed[:, : len(shares)] *= shares[:, None]
                total[:, first:] += mixed
        return total.reshape(values.shape)


def _shares_above(level: float, spots: Array) -> tuple[int, Array]:
    """The first node whose hat reaches above a level, and each straddling hat's share above."""
    right = bisect(spots, level)
    if not 2 <= right <= len(spots) - 2:
        return right, np.empty(0)
    a, b, c, d = spots[right - 2 : right + 2].tolist()
    below, above = (level - b) ** 2 / (c - b), (c - level) ** 2 / (c - b)
    return right - 1, np.array([above / (c - a), 1.0 - below / (d - b)])


def main_level(terms: Terms, start: float, low: float, high: float) -> float | None:
    """The level between two spots that dated triggers watch most often after `start`."""
    found = [t.edges_at(dates[dates > start]) for t in terms.dated if len(dates := t.events())]
    levels = np.concatenate([[], *map(np.ravel, found)])
    distinct, counts = np.unique(levels[(levels > low) & (levels < high)], return_counts=True)
    return float(distinct[counts.argmax()]) if len(distinct) else None
