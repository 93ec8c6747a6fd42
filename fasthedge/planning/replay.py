"""What became of a position in an interval. Whatever matters and is not known is asked for."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fasthedge._checks import NON_NEGATIVE, Array, number
from fasthedge.data.expiries import HALF_A_DAY
from fasthedge.errors import InputError
from fasthedge.instruments.base import Instrument, Portfolio
from fasthedge.instruments.european import Bond, PathIndependent, paid_by
from fasthedge.instruments.seasoning import aged, aged_swap, sampled_by
from fasthedge.instruments.swaps import Swap
from fasthedge.instruments.terms import END, Terms, Triggered, TriggerTerms, terms_in, terms_of
from fasthedge.market import Market
from fasthedge.models.jump_diffusion import BlackScholes
from fasthedge.planning.interval import Interval
from fasthedge.pricing.quotes import price


class Fate(NamedTuple):
    """What is `left` of some contracts, the `cash` that they have paid, and a `state` in words."""

    left: Portfolio
    cash: float
    state: str = ""


def replay_target(
    target: Portfolio, interval: Interval, crossed: Any, realised_vol: float | None
) -> Fate:
    """The arguments are those of `SavedPlan.mark`."""
    answers = iter(_answers(target, crossed))
    continuous = [held for held, _ in target if isinstance(held, Swap) and held.sampling is None]
    if realised_vol is not None and len(continuous) != 1:
        raise InputError(
            f"realised_vol needs exactly one swap that is sampled continuously, but the target has "
            f"{len(continuous)}"
        )
    fates = []
    for held, quantity in target:
        if isinstance(held, Triggered):
            answer = next(answers) if _barriers(terms_of(held)) else None
            fate = _triggered(held, interval, answer)
        elif isinstance(held, Swap):
            fate = _swap(held, interval, realised_vol)
        else:
            fate = settle(1.0 * held, interval)
            fate = fate._replace(state="alive" if fate.left else "expired")
        fates.append(Fate(quantity * fate.left, quantity * fate.cash, fate.state))
    left, cash, states = zip(*fates, strict=True)
    return Fate(sum(left, Portfolio()), sum(cash), "; ".join(states))


def settle(book: Portfolio, interval: Interval) -> Fate:
    """For European positions."""
    due = Portfolio(p for p in book if interval.has_passed(p.instrument.expiry))
    dates = sorted({held.expiry for held, _ in due if not isinstance(held, Bond)})
    spots = dict(zip(dates, interval.spots(dates, "to settle what expired then"), strict=True))
    cash = 0.0
    for held, quantity in due:
        assert isinstance(held, PathIndependent)
        cash += quantity * (1.0 if isinstance(held, Bond) else paid_by(held, spots[held.expiry]))
    return Fate(aged(book - due, interval.elapsed), float(cash))


def _answers(target: Portfolio, crossed: Any) -> list[Any]:
    """One for each position with a barrier."""
    watched = [terms for terms in terms_in(target) if _barriers(terms)]
    if isinstance(crossed, list | tuple):
        if len(crossed) == len(watched):
            return list(crossed)
    elif crossed is None or _is(crossed, False) or len({t.crossings for t in watched}) == 1:
        return [crossed] * len(watched)
    raise InputError(
        f"crossed must have one answer for each of the target's {len(watched)} positions with a "
        f"barrier, got {crossed!r}"
    )


def _is(answer: Any, truth: bool) -> bool:
    return isinstance(answer, bool | np.bool_) and answer == truth


def _barriers(terms: Terms) -> list[TriggerTerms]:
    """The triggers of which it matters only whether they have fired: not coupons and calls."""
    if len(terms.payoffs) == 1:
        return list(terms.triggers)
    return [
        trigger
        for trigger in terms.triggers
        if not trigger.level.varies and not any(move.payments for move in trigger.moves)
    ]


def _triggered(held: Triggered, interval: Interval, answer: Any) -> Fate:
    terms = terms_of(held)
    barriers = _barriers(terms)
    others = [trigger for trigger in terms.triggers if trigger not in barriers]
    cash, state, ended = _observe(terms, others, interval)
    if state == END:  # so a knock-in no longer matters
        rest = settle(terms.held.book, interval)
        return Fate(rest.left, cash + rest.cash, f"called on {interval.name(ended)}")
    name = ""
    if crossing := _crossing(held, barriers, interval, answer):
        trigger, time = crossing
        if time is None and trigger.cash.varies:
            raise InputError("crossed must be the date of the crossing, which sets the rebate")
        payments, state = trigger.moves[state]
        cash += payments * float(trigger.cash_at(time or 0.0))
        name = "crossed" if time is None else f"crossed on {interval.name(time)}"
    if state != END and not interval.has_passed(terms.expiry):
        name = terms.names[state] if terms.names else "alive"
        return Fate(aged(held, interval.elapsed, state), cash, name)
    payoffs = zip(terms.payoffs, terms.weights[state].tolist(), strict=True)
    rest = settle(
        sum((share * payoff.book for payoff, share in payoffs), terms.held.book), interval
    )
    return Fate(rest.left, cash + rest.cash, name if state == END else "expired")


def _observe(
    terms: Terms, triggers: list[TriggerTerms], interval: Interval
) -> tuple[float, int, float]:
    """The cash that dated triggers have paid, the state that they left, and their last date."""
    dates = np.unique(np.concatenate([[], *(trigger.events() for trigger in triggers)]))
    cash, state, time = 0.0, 0, 0.0
    for time in dates[interval.has_passed(dates)].tolist():
        spot = interval.spots([time], "on which the target observed it")[0]
        paid, after = terms.outcome(time, spot, state, triggers)
        cash, state = cash + float(paid), int(after)
        if state == END:
            break
    return cash, state, time


def _crossing(
    held: Instrument, barriers: list[TriggerTerms], interval: Interval, answer: Any
) -> tuple[TriggerTerms, float | None] | None:
    """The barrier that was crossed, and when if that is known. All share one watch and one cash."""
    if not barriers:
        return None
    first, watch = barriers[0], barriers[0].watch
    events = first.events()
    watched = events[interval.has_passed(events)]
    times = interval.known_times if first.continuous else watched
    spots = {time: interval.spot(time) for time in times.tolist()}
    beyond = [
        time
        for time, spot in spots.items()
        if spot is not None and any(trigger.fires(time, spot) for trigger in barriers)
    ]
    if beyond and _is(answer, False):
        raise InputError(
            f"crossed must not deny a crossing, since the spot was {spots[beyond[0]]:g} on "
            f"{interval.name(beyond[0])}, beyond the barrier of {held!r}"
        )
    if _is(answer, False):
        return None
    unknown = [time for time, spot in spots.items() if spot is None]
    if beyond and (answer is None or _is(answer, True)):
        exact = not first.continuous and min(unknown, default=np.inf) > beyond[0]
        return first, beyond[0] if exact else None
    if answer is None:
        if first.continuous and watch.start < interval.elapsed:
            raise InputError(
                f"crossed must say whether the spot has reached the barrier since "
                f"{interval.name(watch.start)}, which no chain shows: no, yes, or on which date"
            )
        interval.spots(unknown, "on which the barrier was watched; or else give crossed=")
        return None
    if not len(watched):
        raise InputError(f"crossed must be left out before the barrier is watched, got {answer!r}")
    time = None if _is(answer, True) else _time_said(first, watched, interval, answer)
    if beyond and time is not None and beyond[0] < time - HALF_A_DAY:
        raise InputError(
            f"crossed must be the first crossing, but the spot was already {spots[beyond[0]]:g} on "
            f"{interval.name(beyond[0])}, got {answer!r}"
        )
    possible = unknown + beyond
    if not first.continuous and not (possible if time is None else time in possible):
        raise InputError(
            f"crossed must agree with the spots, which were short of the barrier on "
            f"{'every date watched' if time is None else interval.name(time)}, got {answer!r}"
        )
    return first, time


def _time_said(trigger: TriggerTerms, watched: Array, interval: Interval, answer: Any) -> float:
    """The time at which the barrier was watched that a date or a number of years names."""
    if isinstance(answer, Real) and not answer:
        raise InputError(
            f"crossed must be no (False), yes (True) or a time after the plan, got {answer!r}"
        )
    said, watch = interval.time_of("crossed", answer), trigger.watch
    if trigger.continuous:
        time = float(np.clip(said, watch.start, min(watch.end, interval.elapsed)))
    else:
        time = float(watched[np.abs(watched - said).argmin()])
    if abs(time - said) > HALF_A_DAY:
        raise InputError(
            f"crossed must be a past date on which the barrier was watched, such as "
            f"{interval.name(time)}, got {answer!r}"
        )
    return time


def _swap(swap: Swap, interval: Interval, realised_vol: float | None) -> Fate:
    since: Any = 0.0
    if swap.sampling is not None:
        since = interval.spots(sampled_by(swap, interval.elapsed), "which the swap sampled")
    elif realised_vol is not None:
        since = number("realised_vol", realised_vol, NON_NEGATIVE) ** 2
    elif interval.elapsed > 0.0:
        raise InputError(
            "realised_vol must give the volatility that the swap has counted since the plan, as it "
            "is sampled continuously; 20% is 0.2"
        )
    later = aged_swap(swap, interval.elapsed, interval.first_spot, since)
    if interval.has_passed(swap.expiry):
        # Nothing is left to chance, so any model gives the payoff.
        paid = price(later, BlackScholes(1.0), Market(later.last_fixing or interval.first_spot))
        return Fate(Portfolio(), paid, "expired")
    return Fate(1.0 * later, 0.0, f"alive, at a realised vol of {later.realised_variance**0.5:.2%}")
