"""Everything that is fixed before a Monte Carlo hedging experiment starts."""

import math
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fasthedge._checks import POSITIVE, Array, Values, count, number
from fasthedge._times import SAME_TIME
from fasthedge.errors import InputError
from fasthedge.instruments.barrier import Barrier
from fasthedge.instruments.base import Instrument, Portfolio
from fasthedge.instruments.european import Bond, Forward, PathIndependent
from fasthedge.market import Market
from fasthedge.models.base import Model, as_model
from fasthedge.pricing.methods import Method
from fasthedge.pricing.valuation import Valuation, states
from fasthedge.simulation.stages import Stage
from fasthedge.simulation.world import STEPS_A_YEAR, World
from fasthedge_kernels.black import VALUE

_PILOT_PATHS, _PILOT_TIMES = 2048, 8
_FARTHEST_X = 12.0


class Extent(NamedTuple):
    """Where nearly all paths stay, in X = ln(spot / expected spot) and in the vol."""

    low: float
    high: float
    typical_vol: float
    highest_vol: float  # zero when the model's prices do not depend on the world's variance
    spots: Array  # a sample of states at the horizon
    variances: Array


def _last_days(held: Instrument) -> list[float]:
    """Short steps before a continuous barrier's expiry.

    A crossing is seen at the end of its step. At the expiry itself, the hedge would then be sold
    at its payoff on the barrier, which is its worst value and lasts for no time at all.
    """
    if not isinstance(held, Barrier) or held.monitoring is not None:
        return []
    return (held.expiry * (1.0 - 0.04 * (np.arange(1, 40) / 40) ** 2)).tolist()


class Setting:
    """A target, the model that prices and hedges it, and the world that moves the paths.

    Attributes:
        shared: stages and tables that several accounts may need, each under a key of their own.
    """

    def __init__(
        self,
        target: Portfolio,
        model: Model,
        market: Market,
        *,
        world: Model | None = None,
        drift: float | None = None,
        horizon: float,
        steps: int | None = None,
        scheme: str | None = None,
        dates: Iterable[float] = (),
        threads: int = 1,
    ) -> None:
        self.target, self.model, self.market = target, as_model("model", model), market
        self.horizon, self.threads = number("horizon", horizon, POSITIVE), threads
        last = max(held.expiry for held, _ in target)
        if self.horizon > last + SAME_TIME:
            raise InputError(
                f"horizon must be at most the target's expiry {last:g}, got {horizon!r}"
            )
        if steps is None:
            dates = [*dates, *(date for held, _ in target for date in _last_days(held))]
        steps = (
            max(round(STEPS_A_YEAR * self.horizon), 1) if steps is None else count("steps", steps)
        )
        moving = model if world is None else as_model("world", world)
        dates = [*dates, *(date for held, _ in target for date in held._dates())]
        self.world = World(moving, market, self.horizon, steps, drift, scheme, dates)
        self.shared: dict[Hashable, Any] = {}

    @property
    def sees_variance(self) -> bool:
        """Whether prices follow the world's variance. Otherwise the model keeps its own v0."""
        return self.model._stochastic_variance and self.world.model._stochastic_variance

    def states(
        self,
        time: Values,
        spot: Values,
        variance: Values,
        rows: tuple[int, ...] = (VALUE,),
        method: Method | None = None,
    ) -> Valuation:
        """A valuation by the model, in states of the world."""
        if not (self.model._one_factor or self.model._stochastic_variance) and np.any(time):
            raise InputError(
                f"model must be able to value options at later dates, which the characteristic "
                f"function of {self.model!r} does not tell; pass local_vol(model, market, horizon)"
            )
        seen = variance if self.sees_variance else None
        return states(self.model, self.market, time, spot, seen, rows, method)

    def fixing(self, time: float) -> Stage:
        """The stage that outputs the spot and the variance at one of the world's times."""
        step = int(self.world.index(time))
        return self.shared.setdefault(("fixing", step), self.world.snapshots([step]))

    @cached_property
    def extent(self) -> Extent:
        """From a short pilot run with a fixed seed, so that it holds for any world."""
        world = self.world
        steps = np.unique(np.linspace(0, len(world.times) - 1, _PILOT_TIMES + 1).astype(int))
        run = world.run([world.snapshots(steps)])
        out = run.allocate(_PILOT_PATHS)
        run.fill(out, 0, 0, 0, _PILOT_PATHS)
        spots, variances = np.split(out, 2)
        x = np.log(spots / world.expected[steps, None])
        low, high = max(2.0 * x.min() - 0.01, -_FARTHEST_X), min(2.0 * x.max() + 0.01, _FARTHEST_X)
        highest = 1.6 * math.sqrt(variances.max()) + 0.01 if self.sees_variance else 0.0
        return Extent(
            low, high, math.sqrt(variances.mean()) + 0.005, highest, spots[-1], variances[-1]
        )


def default_horizon(target: Portfolio, statics: Iterable[Portfolio]) -> float:
    """The target's expiry, or for a European target the first time that a hedge runs out."""
    ends = [max(held.expiry for held, _ in target)]
    if all(isinstance(held, PathIndependent) for held, _ in target):
        for static in statics:
            options = [held.expiry for held, _ in static if not isinstance(held, Bond | Forward)]
            ends += [max(options)] if options else []
    return min(ends)
