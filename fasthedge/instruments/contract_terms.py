"""From a user's states and triggers to the `Terms` that the engines can solve, or a refusal."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError
from itertools import combinations

import numpy as np

from fasthedge._checks import FINITE, NON_NEGATIVE, POSITIVE, Range, Values
from fasthedge._times import SAME_TIME
from fasthedge.errors import InputError
from fasthedge.instruments.base import Claim, Portfolio
from fasthedge.instruments.terms import DOWN, END, UP, Move, Payoff, Terms, TriggerTerms, Watch
from fasthedge.instruments.timelines import Schedule, Timeline
from fasthedge.instruments.trigger import Trigger
from fasthedge.instruments.watching import first_disorder

_NO_CASH = Timeline(0.0)
_ON_DATES = "or give the triggers monitoring dates, on which any terms can be solved"


def contract_terms(
    expiry: float, payoffs: Mapping[str, Claim | None], triggers: Sequence[Trigger]
) -> Terms:
    """The arguments are a `Contract`'s, checked. States that cannot be reached are left out."""
    names = _reachable(list(payoffs), triggers)
    described = (_described(trigger, names, expiry) for trigger in triggers)
    acting = [t for t in described if t is not None and any(map(t.acts_on, range(len(names))))]
    at_one_barrier: dict[Hashable, list[TriggerTerms]] = {}
    for trigger in sorted((t for t in acting if t.continuous), key=lambda t: t.watch.start):
        at_one_barrier.setdefault((trigger.side, trigger.level, trigger.watch), []).append(trigger)
    barriers = [_merged(group, names) for group in at_one_barrier.values()]
    for pair in combinations(barriers, 2):
        _check_together(*pair)
    ordered = (*barriers, *(trigger for trigger in acting if not trigger.continuous))
    paid = tuple(_payoff(payoffs[name], expiry) for name in names)
    safe = all(each.never_negative for each in paid) and all(map(_never_charges, ordered))
    try:
        return Terms(expiry, paid, ordered, never_negative=safe, names=tuple(names))
    except CycleError as error:
        raise _circle([names[state] for state in reversed(error.args[1])]) from None


def _reachable(names: list[str], triggers: Sequence[Trigger]) -> list[str]:
    """Those of the states to which some chain of moves leads from the first, in their order."""
    reached = {names[0]}
    for _ in names:
        reached |= {new for t in triggers for old, new in t.moves.items() if new and old in reached}
    return [name for name in names if name in reached]


def _payoff(claim: Claim | None, expiry: float) -> Payoff:
    legs = () if claim is None else claim._positions()
    return Payoff.of(Portfolio((replace(held, expiry=expiry), size) for held, size in legs))  # type: ignore[type-var]


def _never_charges(trigger: TriggerTerms) -> bool:
    given = trigger.cash.given
    amounts = given.values if isinstance(given, Schedule) else given
    pays = not callable(amounts) and bool(np.all(amounts >= 0.0))
    return pays and all(move.payments >= 0.0 for move in trigger.moves)


def _described(trigger: Trigger, names: list[str], expiry: float) -> TriggerTerms | None:
    """None for a trigger that can fire on none of its dates."""
    start, end = trigger.window or (0.0, expiry)
    watch = Watch(start, min(end, expiry))
    dates: Values = trigger.monitoring
    if dates is not None:
        kept = watch.covers(dates)
        if trigger.side == "up" and not callable(trigger.level):
            kept &= np.isfinite(trigger.level)  # type: ignore[arg-type]
        if not kept.any():
            return None
        watch = Watch.on(dates[kept])

    def timeline(name: str, given: Values, allowed: Range) -> Timeline:
        if isinstance(given, np.ndarray):
            given = Schedule(dates[kept], given[kept], "step")
        return Timeline.checked(name, given, expiry, allowed)

    levels = trigger.level if isinstance(trigger.level, tuple) else (trigger.level,)
    allowed = POSITIVE if dates is None else NON_NEGATIVE
    level, *upper = (timeline("level", each, allowed) for each in levels)
    if upper and (disorder := first_disorder(level, upper[0], watch)):
        raise InputError(f"level must be a pair (lower, upper) in that order, got {disorder}")
    cash = timeline("cash", trigger.cash, FINITE)

    def move(name: str) -> Move:
        if name not in trigger.moves:
            return Move(0.0, names.index(name))
        new = trigger.moves[name]
        return Move(1.0, END) if new is None else Move(float(cash != _NO_CASH), names.index(new))

    side = DOWN if trigger.side == "down" else UP
    return TriggerTerms(side, level, watch, cash, tuple(map(move, names)), *upper)


def _merged(group: list[TriggerTerms], names: list[str]) -> TriggerTerms:
    """Continuous triggers that share a level and a window, as one.

    After one has fired the spot is still at the level, so those that act in the new state fire too.
    Each move is followed to its end here, which leaves the engines a single step to take.
    """
    cash, shares = _common_cash(group)

    def followed(state: int) -> Move:
        payments, visited = 0.0, [state]
        while state != END and any(trigger.acts_on(state) for trigger in group):
            for trigger, share in zip(group, shares, strict=True):
                if state != END:
                    paid, state = trigger.moves[state]
                    payments += share * paid
            if state in visited:
                raise _circle([names[each] for each in (*visited[visited.index(state) :], state)])
            visited.append(state)
        return Move(float(state == END) if cash == _NO_CASH else payments, state)

    return replace(group[0], cash=cash, moves=tuple(map(followed, range(len(names)))))


def _common_cash(group: list[TriggerTerms]) -> tuple[Timeline, list[float]]:
    """One amount of cash, and the multiple of it that each trigger pays."""
    amounts = list(dict.fromkeys(t.cash for t in group if t.cash != _NO_CASH)) or [_NO_CASH]
    if len(amounts) == 1:
        return amounts[0], [float(trigger.cash == amounts[0]) for trigger in group]
    if any(amount.varies for amount in amounts):
        raise InputError(
            f"continuous triggers at one level must pay fixed cash or the same cash, but those at "
            f"{_where(group[0])} do not; add up one Contract for each kind of cash, {_ON_DATES}"
        )
    largest = max(abs(amount.given) for amount in amounts)
    return Timeline(largest), [trigger.cash.given / largest for trigger in group]


def _check_together(one: TriggerTerms, other: TriggerTerms) -> None:
    """A pricing grid has one boundary below the spot and one above it."""
    if not one.watch.overlaps(other.watch):
        return
    if one.side == other.side:
        raise InputError(
            f"triggers must watch only one level on each side continuously at a time, got "
            f"{_where(one)} and {_where(other)}; add up one Contract, Barrier or touch for each "
            f"level, as a wedding cake is a sum of DoubleNoTouch, {_ON_DATES}"
        )
    lower, upper = sorted((one, other), key=lambda trigger: trigger.side)
    start, end = max(one.watch.start, other.watch.start), min(one.watch.end, other.watch.end)
    if disorder := first_disorder(lower.level, upper.level, Watch(start, end - 2.0 * SAME_TIME)):
        raise InputError(
            f"a continuous 'down' level must be below the 'up' level, got {disorder}; add up one "
            f"Contract for each level, {_ON_DATES}"
        )


def _where(trigger: TriggerTerms) -> str:
    return f"'{'up' if trigger.side == UP else 'down'}' {trigger.level(trigger.watch.start):g}"


def _circle(states: list[str]) -> InputError:
    if len(set(states)) == 1:
        return InputError(
            f"a continuous trigger must leave the state in which it pays, or it would pay without "
            f"end, but one stays in {states[0]!r}; move to a new state, add a OneTouch to the "
            f"contract, {_ON_DATES}"
        )
    return InputError(
        f"continuous triggers must not lead back to an earlier state, got "
        f"{' to '.join(map(repr, states))}; give each crossing a new state, add up one Contract "
        f"for each, {_ON_DATES}"
    )
