"""The numbers that a fit sees: gains by scenario, costs and limits."""

import math
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array
from fasthedge.hedges._useless import deviation
from fasthedge.hedges.optimal.limits import Limits
from fasthedge.hedges.optimal.lots import in_lots
from fasthedge.hedges.optimal.squares import Squares


class Amounts(NamedTuple):
    """Of the options and of the forwards."""

    options: Array
    forwards: Array


class Problem(NamedTuple):
    """Some candidates in some scenarios.

    Attributes:
        numbers: which candidates these are.
        values: of the options at close-out, discounted, shaped (options, scenarios).
        forwards: the same for the forwards, which have no limits.
        owed: the same for the target.
        weights: the scenarios' probabilities.
        costs: of trading one unit of each option, on either side.
        margin: the deviations of the error that are charged beside the costs. With None, the two
            are added as squares.
    """

    numbers: Array
    values: Array
    forwards: Array
    owed: Array
    weights: Array
    costs: Array
    limits: Limits
    margin: float | None = None

    def of(self, places: Array) -> "Problem":
        """The same problem with fewer options."""
        return self._replace(
            numbers=self.numbers[places],
            values=self.values[places],
            costs=self.costs[places],
            limits=self.limits.of(places),
        )

    def squares(self) -> Squares:
        """The least-squares problem in the options, with the bond and the forwards solved out."""
        return Squares(*self.beyond_forwards(), self.costs, self.limits)

    def beyond_forwards(self) -> tuple[Array, Array]:
        """What the bond and the forwards leave of `values` and `owed`, times the weights' roots."""
        root = np.sqrt(self.weights)
        basis, sizes, _ = np.linalg.svd(self._linear().T, full_matrices=False)
        basis = basis[:, sizes > 1e-9 * sizes[0]]
        values, owed = self.values * root, self.owed * root
        owed -= basis @ (owed @ basis)
        for block in np.array_split(values, len(values) // 32 + 1):
            block -= (block @ basis) @ basis.T
        return values, owed

    def is_linear(self) -> bool:
        """Whether the bond and the forwards replicate the target, leaving only rounding to fit."""
        _, left = self.of(np.zeros(0, int)).beyond_forwards()
        return left @ left <= 1e-20 * (self.weights @ self.owed**2)

    def least_squares(self, restarts: int, start: Array | None = None) -> Array:
        """The amounts of the options with the least mean squared error, within every limit."""
        if not len(self.numbers) or self.is_linear():
            return np.zeros(len(self.numbers))
        squares = self.squares()
        fit = squares.best(restarts, start)
        if self.limits.lot:
            return self.limits.from_lots(in_lots(squares, fit))
        return squares.amounts(fit)

    def forwards_for(self, amounts: Array) -> Array:
        """The amounts of the forwards that leave the least variance beside these options."""
        left = (self.owed - amounts @ self.values) * np.sqrt(self.weights)
        return np.linalg.lstsq(self._linear().T, left, rcond=1e-9)[0][1:]

    def completed(self, options: Array) -> Amounts:
        """These options, with the forwards that suit them."""
        return Amounts(options, self.forwards_for(options))

    def losses(self, amounts: Amounts) -> Array:
        """By scenario, before the bond and the costs."""
        return self.owed - amounts.options @ self.values - amounts.forwards @ self.forwards

    def objective(self, amounts: Amounts) -> float:
        """In cash: the costs and the error's deviation, combined as `margin` says."""
        risk = deviation(self.losses(amounts), self.weights)
        costs = float(self.costs @ np.abs(amounts.options))
        return math.hypot(risk, costs) if self.margin is None else costs + self.margin * risk

    def kurtosis(self, amounts: Amounts) -> float:
        """Of the error: 3 if it is normal, and far more if a few scenarios make up its variance."""
        losses = self.losses(amounts)
        squares = (losses - losses @ self.weights) ** 2
        variance = squares @ self.weights
        return float((squares / variance) ** 2 @ self.weights) if variance else 0.0

    def _linear(self) -> Array:
        cash = np.full(len(self.owed), np.abs(self.forwards).max(initial=0.0) or 1.0)
        return np.vstack([cash, self.forwards]) * np.sqrt(self.weights)
