"""Whole lots: rounding that lets the other legs make up for it, then the best small trades."""

import copy
import math

import numpy as np

from fasthedge._checks import Array
from fasthedge.hedges.optimal.squares import WORTH_A_LEG, Fit, Squares, first_least

_KEPT = 24  # partial roundings followed at once
_POLISHED = 3  # finished roundings that small trades then improve
_MOST_TRADES = 200


def in_lots(problem: Squares, fit: Fit) -> Array:
    """Signed numbers of lots of each option, within every limit."""
    starts = [np.zeros(2 * problem.options), *_roundings(problem, fit)]
    # Legs of under a lot or two are better merged into fewer than rounded one by one.
    while len(fit.legs) > 1 and fit.sizes.min() < 2.0 * problem.limits.lot:
        fewer = copy.copy(problem)
        fewer.limits = problem.limits._replace(legs=2 * len(fit.legs) // 3)
        fit = fewer.best(0, problem.amounts(fit))
        starts += _roundings(problem, fit)
    found = [_improved(problem, lots) for lots in starts]
    lots = first_least(found, lambda lots: _objective(problem, lots))
    return lots[: problem.options] - lots[problem.options :]


def _objective(problem: Squares, lots: Array) -> float:
    legs = np.flatnonzero(lots)
    sizes = lots[legs] * problem.limits.lot
    curved = problem.normal[legs[:, None], legs] @ sizes
    return problem.total + float(sizes @ (curved - 2.0 * problem.right[legs]))


def _roundings(problem: Squares, fit: Fit) -> list[Array]:
    """Round one leg at a time up and down, the hardest to make up for first, and keep the best."""
    limits, legs = problem.limits, fit.legs
    partial = [(np.zeros(2 * problem.options), fit)]
    while len(legs):
        leeway = np.linalg.inv(problem.normal[legs[:, None], legs]).diagonal()
        place = np.argmin(leeway / problem.favour[legs])
        leg, legs = legs[place], np.delete(legs, place)
        further = []
        for lots, rest in partial:
            wanted = rest.sizes[rest.legs == leg].sum() / limits.lot
            most = min(limits.whole(problem.caps[leg]), limits.whole(limits.gross) - lots.sum())
            for whole in sorted({min(math.floor(wanted), most), min(math.ceil(wanted), most)}):
                more = lots.copy()
                more[leg] = whole
                further.append((more, _beside(problem, more).solve(legs)))
        partial = sorted(further, key=lambda pair: pair[1].value)[:_KEPT]
    return [lots for lots, _ in partial[:_POLISHED]]


def _beside(problem: Squares, lots: Array) -> Squares:
    """What is left of the problem once some lots are held."""
    rest, held, limits = copy.copy(problem), np.flatnonzero(lots), problem.limits
    rest.total = _objective(problem, lots)
    rest.right = problem.right - limits.lot * lots[held] @ problem.normal[held]
    if problem.stiffness:
        rest.gross = limits.lot * float(limits.whole(limits.gross) - lots.sum())
    return rest


def _improved(problem: Squares, lots: Array) -> Array:
    """Change one held leg by a lot or close it, and resize any other, while that helps."""
    limits, normal = problem.limits, problem.normal
    right, caps = problem.right / limits.lot, limits.whole(problem.caps)
    gross, least = limits.whole(limits.gross), 1e-12 * problem.total / limits.lot**2
    for _ in range(_MOST_TRADES):
        held = np.flatnonzero(lots)
        slope = right - lots[held] @ normal[held]
        # Each row is a first move, the last being none. Each column is the leg to resize after it.
        first = np.append(np.tile(held, 3), 0)
        change = np.concatenate([-lots[held], -np.ones(len(held)), np.ones(len(held)), [0.0]])
        room = gross - lots.sum() - change
        slopes = slope - change[:, None] * normal[first]
        steps = np.clip(np.rint(slopes / problem.diagonal), -lots, caps - lots)
        steps = np.minimum(steps, room[:, None])
        full = len(held) - ((change < 0.0) & (lots[first] == -change)) >= limits.legs
        steps[full[:, None] & (lots == 0.0)] = 0.0
        steps[np.arange(len(first) - 1), first[:-1]] = 0.0
        savings = steps * (2.0 * slopes - steps * problem.diagonal)
        savings += (change * (2.0 * slope[first] - change * problem.diagonal[first]))[:, None]
        savings[:, lots == 0.0] -= WORTH_A_LEG * max(_objective(problem, lots), 0.0) / limits.lot**2
        savings[(steps > room[:, None]) | (steps < -lots)] = 0.0
        savings[lots[first] + change > caps[first]] = 0.0
        move, leg = np.unravel_index(np.argmax(savings * problem.favour), savings.shape)
        if savings[move, leg] <= least:
            break
        lots[first[move]] += change[move]
        lots[leg] += steps[move, leg]
    return lots
