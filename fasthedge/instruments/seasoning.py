"""A contract as it stands some time later, with its times counted from then."""

from dataclasses import replace

import numpy as np

from fasthedge._checks import Array, Values
from fasthedge._times import SAME_TIME
from fasthedge.instruments.base import Claim, Portfolio
from fasthedge.instruments.swaps import Swap
from fasthedge.instruments.terms import Payoff, Terms, Watch
from fasthedge.instruments.timelines import Schedule, Timeline


def aged(claim: Claim, elapsed: float, state: int = 0) -> Portfolio:
    """What is left of contracts that have not expired. `state` is one of their `Terms`."""
    return Portfolio((held._aged(elapsed, state), size) for held, size in claim._positions())


def aged_terms(terms: Terms, elapsed: float, seen: float) -> Terms:
    """Any single product's description later on, once its dates up to `seen` have been observed."""

    def line(old: Timeline) -> Timeline:
        if not old.varies:
            return old
        return replace(old, given=shifted(old.given, elapsed), end=old.end - elapsed)

    triggers = []
    for old in terms.triggers:
        start, end = max(old.watch.start - elapsed, 0.0), old.watch.end - elapsed
        dates = None if old.continuous else old.events()[old.events() > seen] - elapsed
        if end > SAME_TIME and (dates is None or len(dates)):
            watch = Watch(start, end, dates)
            triggers.append(replace(old, watch=watch, level=line(old.level), cash=line(old.cash)))
    held, *payoffs = (Payoff.of(aged(old.book, elapsed)) for old in (terms.held, *terms.payoffs))
    expiry = terms.expiry - elapsed
    return replace(
        terms, expiry=expiry, payoffs=tuple(payoffs), triggers=tuple(triggers), held=held
    )


def sampled_by(swap: Swap, elapsed: float) -> Array:
    """The sampling dates that have passed."""
    dates = swap._fixings(0.0)
    return dates[dates <= elapsed + SAME_TIME]


def aged_swap(swap: Swap, elapsed: float, spot: float, since: Array | float) -> Swap:
    """A swap some time after the day of `spot`. Its expiry is zero once it has ended.

    `since` is the spot on each date that it has sampled, or under continuous sampling the variance
    a year that it has counted.
    """
    elapsed = min(elapsed, swap.expiry)
    changes: dict[str, Values] = {"expiry": swap.expiry - elapsed}
    changes["elapsed"] = age = swap.elapsed + elapsed
    if swap._power:
        changes["initial_spot"] = swap._base(spot)
    if swap.sampling is None:
        accrued = since * elapsed
    else:
        spots = np.append(swap.last_fixing or spot, since)
        weights = swap._inside(spots[:-1]) * (spots[1:] / swap._base(spot)) ** swap._power
        accrued = weights @ np.diff(np.log(spots)) ** 2
        dates = to_come(swap._fixings(0.0), elapsed)
        changes |= {"sampling": dates if len(dates) else [0.0], "last_fixing": spots[-1]}
        if swap.annualisation is not None:
            changes["elapsed_returns"] = (swap.elapsed_returns or 0) + len(spots) - 1
            age = changes["elapsed_returns"] / swap.annualisation
    realised = (swap._accrued + accrued) / age if age else 0.0
    return replace(swap, realised_variance=float(realised), **changes)


def to_come(dates: Array, elapsed: float) -> Array:
    """The dates that have not passed, counted from then."""
    return dates[dates > elapsed + SAME_TIME] - elapsed


def shifted(line: Values, elapsed: float) -> Values:
    """A `Schedule` or a function of time, with its times counted from then."""
    if not isinstance(line, Schedule):
        return lambda time: line(time + elapsed)
    later = line.times > elapsed + SAME_TIME
    values = [line(elapsed + SAME_TIME * (line.interpolation == "step")), *line.values[later]]
    return replace(line, times=np.append(0.0, line.times[later] - elapsed), values=np.array(values))
