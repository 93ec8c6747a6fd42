"""The function that shorter options replicate: the target's value when they expire."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fasthedge._checks import POSITIVE, Array, Values, number
from fasthedge.errors import InputError
from fasthedge.hedges._shared import distribution, european_target
from fasthedge.instruments.base import Claim, Portfolio
from fasthedge.instruments.european import Bond, Forward
from fasthedge.market import Market
from fasthedge.models.base import Model
from fasthedge.pricing.projection import project
from fasthedge.pricing.valuation import evaluate, states
from fasthedge_kernels.black import DELTA, GAMMA, VALUE

# A bias shows in the cost of every hedge, so it counts for more than scatter of the same size.
_BIAS_WEIGHT = 25.0


class Shape(NamedTuple):
    """A function of the spot and its first two derivatives."""

    value: Array
    delta: Array
    gamma: Array


class LaterValue:
    """The target's value as a function of the spot, when shorter hedging options expire.

    Under stochastic volatility it is the value under the local-vol projection (Takahashi and
    Yamazaki's stochastic-volatility paper, Theorem 2).
    """

    def __init__(self, target: Claim, model: Model, market: Market, expiry: float | None) -> None:
        book = european_target(target, model, market)
        options = [held.expiry for held, _ in book if not isinstance(held, Bond | Forward)]
        first = min(options or [held.expiry for held, _ in book])
        self.expiry = number("expiry", 0.5 * first if expiry is None else expiry, POSITIVE)
        if self.expiry >= first:
            raise InputError(
                f"expiry must be before the target's expiry {first:g}, got {self.expiry!r}; use "
                f"hedges.span for options of the same expiry, and hedges.tikhonov for longer ones"
            )
        # A bond or a forward that ends sooner is its own hedge.
        self.settled = Portfolio(p for p in book if p.instrument.expiry < self.expiry)
        self.book, self.market, self.forward = (
            book - self.settled,
            market,
            market.forward(self.expiry),
        )
        self.last = max(held.expiry for held, _ in book)
        times = np.geomspace(self.expiry, self.last, 41 + int(10 * np.log(self.last / self.expiry)))
        self.model = model if model._one_factor else project(model, market, times)
        self.original = model

    def __call__(self, spots: Values) -> Shape:
        job = states(self.model, self.market, self.expiry, spots, rows=(VALUE, DELTA, GAMMA))
        value, delta, gamma = evaluate(self.book, job)
        return Shape(value, delta / spots, gamma / spots**2)

    @cached_property
    def profile(self) -> tuple[Array, Array, Shape]:
        """Likely spots, their chances, and the function there."""
        spots, chances = distribution(self.original, self.market, self.expiry)
        return spots, chances, self(spots)

    def interpolated(self, spots: Array) -> Shape:
        """The function read from `profile`: rough, but quick enough to search with."""
        known, _, shape = self.profile
        return Shape(*(np.interp(spots, known, values) for values in shape))

    def exposure(self) -> Array:
        """The share of the target's curvature risk at each of `profile`'s spots.

        A strike weighs |gamma| dK, the options that it stands for, times their typical payoff.
        """
        spots, chances, shape = self.profile
        beyond = np.minimum(np.cumsum(chances), np.cumsum(chances[::-1])[::-1])
        weights = np.abs(shape.gamma) * np.gradient(spots) * np.sqrt(beyond) + 1e-300 * beyond
        return weights / weights.sum()

    def misfit(
        self, level: Array, slope: Array, split: Array, strikes: Array, amounts: Array
    ) -> Array:
        """A score for each of many strips: its error's variance, and a heavier charge for its bias.

        The first three arguments are shaped (strips,), and the last two (strips, options).
        """
        spots, chances, shape = self.profile
        errors = level[:, None] + slope[:, None] * (spots - split[:, None]) - shape.value
        for strike, amount in zip(strikes.T, amounts.T, strict=True):
            side = np.where(strike < split, -1.0, 1.0)[:, None]
            errors += amount[:, None] * np.maximum(side * (spots - strike[:, None]), 0.0)
        return errors**2 @ chances + _BIAS_WEIGHT * (errors @ chances) ** 2
