"""The least mean squared error within limits, and the search for the best few legs.

A leg is an option on one side: legs 0 to m - 1 buy, and legs m to 2m - 1 sell. Sizes are then never
negative, so spreads and the gross position are linear in them, and the fit on any set of legs is
one call of SciPy's non-negative least squares.

Many legs do equally well, as a call and a put of one strike do beside a forward. Rounding must not
choose between them, or the search would go another way on another processor. So each comparison
has a tolerance, and a tie goes to the cheaper option.
"""

import copy
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from fasthedge._checks import Array
from fasthedge.hedges.optimal.limits import Limits

_RIDGE = 1e-12  # keeps the normal equations definite when options are redundant
_STIFFNESS = 1e4  # of the equation that holds the gross position, over the unhedged variance
WORTH_A_LEG = 2e-4  # the share of the objective that a leg must save
# Exchanges cost about the fourth power of the legs. With more than this many, dropping the least
# useful legs of the unlimited fit already comes close to it.
_MOST_EXCHANGED = 32
_TRIED = 3  # moves that are solved exactly, out of those that an estimate ranks first
_TIE = 1e-6  # relative: far above the rounding of an objective, and far below what matters
_SAME_OPTION = 1e-11  # of their variance: the most by which two options that are the same differ

Choice = TypeVar("Choice")


class Fit(NamedTuple):
    """The objective, the legs in use and their sizes, and the unused gross position."""

    value: float
    legs: Array
    sizes: Array
    slack: float


class Squares:
    """Minimises |owed - amounts @ values|² + weight × (costs @ |amounts|)².

    Attributes:
        normal, right: the normal equations in the legs' sizes, without the gross position.
        caps: the largest size of each leg.
        favour: just under 1 for each leg, and less for a dearer one. Times a score, it breaks ties.
    """

    def __init__(self, values: Array, owed: Array, costs: Array, limits: Limits) -> None:
        self.gram, cross, self.costs = values @ values.T, values @ owed, costs
        self.limits, self.options, self.total = limits, len(costs), float(owed @ owed)
        self.right, self.caps = np.append(cross, -cross), np.append(limits.high, -limits.low)
        # In single precision, costs that differ only by rounding are equal, and keep their order.
        ranks = np.argsort(np.argsort(costs.astype(np.float32), kind="stable"))
        self.favour = np.tile(1.0 - _TIE * ranks, 2)
        self.caps[_have_a_cheaper_twin(self.gram, ranks, self.caps)] = 0.0
        # The limit is a stiff equation: the sizes and a slack add up to the gross position.
        limited = limits.gross < math.inf
        self.gross = limits.gross if limited else 0.0
        self.stiffness = _STIFFNESS * self.total / limits.gross**2 if limited else 0.0
        self._weigh(1.0)

    def weighted(self, weight: float) -> "Squares":
        """The same problem, with another weight on the costs."""
        other = copy.copy(self)
        other._weigh(weight)
        return other

    def _weigh(self, weight: float) -> None:
        gram, both = self.gram, np.tile(self.costs, 2)
        self.weight = weight
        self.normal = np.block([[gram, -gram], [-gram, gram]]) + np.outer(weight * both, both)
        ridge = _RIDGE * (self.normal.diagonal() + self.stiffness)
        self.normal[np.diag_indices(len(both))] += ridge
        self.diagonal = self.normal.diagonal().copy()

    def deviation(self, amounts: Array) -> float:
        """The root mean square of the error that these signed amounts leave."""
        explained = amounts @ (2.0 * self.right[: self.options] - self.gram @ amounts)
        return math.sqrt(max(self.total - explained, 0.0))

    def amounts(self, fit: Fit) -> Array:
        """The signed amount of each option."""
        sizes = np.bincount(fit.legs, fit.sizes, 2 * self.options)
        return self.limits.enforce(sizes[: self.options] - sizes[self.options :])

    def solve(self, legs: Array) -> Fit:
        """The best sizes of these legs. Those that get none are left out."""
        legs = np.sort(legs[self.caps[legs] > 0.0])
        if not len(legs):
            return Fit(self.total, legs, np.zeros(0), math.inf)
        normal, right = self.normal[legs[:, None], legs], self.right[legs]
        sizes = _bounded(normal, right, self.caps[legs])
        excess = 0.0
        if self.stiffness and sizes.sum() > self.gross:
            pull = self.stiffness * self.gross
            sizes = _bounded(normal + self.stiffness, right + pull, self.caps[legs])
            excess = sizes.sum() - self.gross
        value = self.total + sizes @ (normal @ sizes - 2.0 * right) + self.stiffness * excess**2
        used = sizes > 0.0
        return Fit(max(float(value), 0.0), legs[used], sizes[used], -excess if excess else math.inf)

    def savings(self, fit: Fit) -> Array:
        """What each further leg would save if those in use were free to adjust to it."""
        rows, free = self.normal[fit.legs], fit.sizes < self.caps[fit.legs]
        slope, stiffness = self.right - fit.sizes @ rows, 0.0
        if fit.slack < math.inf:
            slope, stiffness = slope + self.stiffness * fit.slack, self.stiffness
        rows = rows[free] + stiffness
        explained = np.linalg.inv(np.linalg.cholesky(rows[:, fit.legs[free]])) @ rows
        curvature = self.diagonal + stiffness - np.einsum("ij,ij->j", explained, explained)
        curvature = np.maximum(curvature, _RIDGE * self.diagonal)
        step = np.clip(slope / curvature, 0.0, self.caps)
        step[fit.legs] = 0.0
        return self.favour * step * (2.0 * slope - curvature * step)

    def relaxed(self, allowed: Array | float = 1.0) -> Fit:
        """The optimum with any number of legs, found by adding the most promising in turn."""
        fit = self.solve(np.zeros(0, int))
        while True:
            entering = _largest(self.savings(fit) * allowed, 4 + len(fit.legs) // 4)
            wider = self.solve(np.append(fit.legs, entering))
            if not self._better(wider, fit, 1e-6):
                return fit
            fit = wider

    def best(self, restarts: int, start: Array | None = None) -> Fit:
        """The best fit found within the limit on legs, with no leg that is not worth having."""
        most, relaxed = self.limits.legs, self.relaxed()
        best = self.pruned(relaxed, most)
        if len(best.legs) < most or len(relaxed.legs) <= most or most > _MOST_EXCHANGED:
            return best
        starts = [best, self._grown(self.solve(np.zeros(0, int)), most)]
        if start is not None:
            legs = np.flatnonzero(np.append(start, -start) > 0.0)
            starts.append(self.pruned(self.solve(legs), most))
        best = _least(map(self._exchanged, starts))
        # Spreads of close strikes only pay in pairs, which single exchanges cannot reach.
        random = np.random.default_rng(0)
        for attempt in range(min(restarts, self.options)):
            allowed = random.random(2 * self.options) < 0.5
            if attempt % 4 == 0:
                shaken = self.relaxed(allowed)
            else:
                kept = random.permutation(best.legs)[1 + attempt % 4 :]
                allowed[best.legs] = False
                shaken = self._grown(self.solve(kept), most + 3, allowed)
            best = _least([best, self._exchanged(self.pruned(shaken, most))])
        return self.pruned(best, most)

    def _better(self, new: Fit, old: Fit, share: float) -> bool:
        return new.value < old.value * (1.0 - share) - 1e-13 * self.total

    def _grown(self, fit: Fit, most: int, allowed: Array | float = 1.0) -> Fit:
        while len(fit.legs) < most:
            entering = _largest(self.savings(fit) * allowed, _TRIED)
            wider = _least([fit, *(self.solve(np.append(fit.legs, leg)) for leg in entering)])
            if not self._better(wider, fit, 1e-6):
                break
            fit = wider
        return fit

    def pruned(self, fit: Fit, most: int) -> Fit:
        """At most so many of the legs, and none that is not worth having."""
        while len(fit.legs):
            inverse = np.linalg.inv(self.normal[fit.legs[:, None], fit.legs])
            if (excess := len(fit.legs) - max(2 * most, _MOST_EXCHANGED)) > 0:
                fit = self.solve(fit.legs[_survivors(inverse, fit.sizes, 1 + excess // 4)])
                continue
            leaving = np.argsort(self.favour[fit.legs] * fit.sizes**2 / inverse.diagonal())[:_TRIED]
            fewer = _least(self.solve(np.delete(fit.legs, place)) for place in leaving)
            if len(fit.legs) <= most and self._better(fit, fewer, WORTH_A_LEG):
                break
            fit = fewer
        return fit

    def _exchanged(self, fit: Fit) -> Fit:
        """Swap one leg for another until no swap helps."""
        place = failures = 0
        while failures < len(fit.legs):
            place = (place + 1) % len(fit.legs)
            other = self._grown(self.solve(np.delete(fit.legs, place)), self.limits.legs)
            fit, failures = (other, 0) if self._better(other, fit, 1e-4) else (fit, failures + 1)
        return fit


def first_least(choices: Iterable[Choice], value: Callable[[Choice], float]) -> Choice:
    """The one of least value, or the first of several that tie."""
    choices = list(choices)
    values = np.array([value(choice) for choice in choices])
    return choices[int(np.argmax(values <= values.min() + _TIE * abs(values.min())))]


def _least(fits: Iterable[Fit]) -> Fit:
    return first_least(fits, lambda fit: fit.value)


def _have_a_cheaper_twin(gram: Array, ranks: Array, caps: Array) -> Array:
    """Which legs are never needed, since one without a cap does the same for no more cost."""
    variances = gram.diagonal()
    same = variances[:, None] + variances - 2.0 * gram <= _SAME_OPTION * variances
    cheaper = same & (ranks < ranks[:, None])
    return np.concatenate([cheaper @ (side == math.inf) for side in np.split(caps, 2)])


def _survivors(inverse: Array, sizes: Array, count: int) -> Array:
    """The places of the legs that are left after the least useful has been dropped, so many times.

    Each drop updates the other sizes and the inverse of the normal equations, which is far quicker
    than solving again. It ignores the bounds, so it serves only while the legs are many.
    """
    places = np.arange(len(sizes))
    for _ in range(count):
        leaving = np.argmin(sizes**2 / inverse.diagonal())
        column, kept = (
            inverse[leaving] / inverse[leaving, leaving],
            np.arange(len(sizes)) != leaving,
        )
        sizes, places = (sizes - sizes[leaving] * column)[kept], places[kept]
        inverse = (inverse - np.outer(column, inverse[leaving]))[np.ix_(kept, kept)]
    return places


def _largest(values: Array, count: int) -> Array:
    """The places of up to `count` of the largest positive values, the largest first."""
    places = np.argsort(-values)[:count]
    return places[values[places] > 0.0]


def _bounded(normal: Array, right: Array, caps: Array) -> Array:
    """Least squares between zero and the caps, from the normal equations."""
    from scipy.linalg.lapack import dposv
    from scipy.optimize import lsq_linear, nnls

    root, sizes, _ = dposv(normal, right)
    if sizes.min() < 0.0 or (sizes > caps).any():
        # In units where the solvers' tolerances mean the same for any spot and any notional.
        root = np.triu(root)
        goal, scale = root @ sizes, np.sqrt(normal.diagonal())
        size = np.linalg.norm(goal)
        root, goal, unit = root / scale, goal / size, size / scale
        tops, full = caps / unit, np.zeros(len(right), bool)
        # SciPy's bounded solver is slow, so first hold at their caps the legs that pass them.
        while not full.all():
            found = np.where(full, tops, 0.0)
            found[~full] = nnls(root[:, ~full], goal - root @ found, maxiter=50 * len(right))[0]
            if not (found > tops).any():
                break
            full |= found > tops
        found = np.where(full, tops, found)
        if np.any(((goal - root @ found) @ root)[full] < 0.0):  # a capped leg would rather shrink
            solved = lsq_linear(root, goal, (0.0, tops), method="bvls", tol=1e-14)
            found, full = np.where(solved.active_mask < 0, 0.0, solved.x), solved.active_mask > 0
        sizes = np.where(full, caps, found * unit)
    return sizes
