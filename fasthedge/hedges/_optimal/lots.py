"""Whole lots: rounding that lets the other legs make up for it, then the best small trades."""

import copy

import numpy as np

from fasthedge._checks import Array
from fasthedge.hedges._optimal.squares import Fit, Squares


def in_lots(problem: Squares, fit: Fit) -> Array:
    """Signed numbers of lots of each option, within every limit."""
    # Large lots may suit other legs than fractions do, so the search also starts from nothing.
    starts = (_rounded(problem, fit), np.zeros(2 * problem.options))
    found = [_improved(problem, lots) for lots in starts]
    lots = min(found, key=lambda lots: _objective(problem, lots))
    return lots[: problem.options] - lots[problem.options :]


def _objective(problem: Squares, lots: Array) -> float:
    legs = np.flatnonzero(lots)
    sizes = lots[legs] * problem.limits.lot
    return sizes @ (problem.normal[legs[:, None], legs] @ sizes - 2.0 * problem.right[legs])


def _rounded(problem: Squares, fit: Fit) -> Array:
    """Fix one leg at a time, the hardest to make up for first, and fit the others again."""
    limits, rest = problem.limits, copy.copy(problem)
    lots, room = np.zeros(2 * problem.options), limits.whole(limits.gross)
    legs, sizes = fit.legs, np.zeros(2 * problem.options)
    sizes[legs] = fit.sizes
    while len(legs):
        place = np.argmin(np.linalg.inv(problem.normal[legs[:, None], legs]).diagonal())
        leg, legs = legs[place], np.delete(legs, place)
        lots[leg] = min(np.rint(sizes[leg] / limits.lot), limits.whole(problem.caps[leg]), room)
        room -= lots[leg]
        rest.right = rest.right - lots[leg] * limits.lot * problem.normal[leg]
        rest.gross = room * limits.lot if problem.stiffness else 0.0
        refit = rest.solve(legs)
        sizes[legs] = 0.0
        sizes[refit.legs] = refit.sizes
    return lots


def _improved(problem: Squares, lots: Array) -> Array:
    """Change one held leg by a lot or close it, and resize any other, while that helps."""
    limits, normal = problem.limits, problem.normal
    right, caps = problem.right / limits.lot, limits.whole(problem.caps)
    gross, least = limits.whole(limits.gross), 1e-12 * problem.total / limits.lot**2
    for _ in range(200):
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
        savings[(steps > room[:, None]) | (steps < -lots)] = 0.0
        savings[lots[first] + change > caps[first]] = 0.0
        move, leg = np.unravel_index(np.argmax(savings), savings.shape)
        if savings[move, leg] <= least:
            break
        lots[first[move]] += change[move]
        lots[leg] += steps[move, leg]
    return lots
