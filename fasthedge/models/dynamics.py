"""All that the engines know of a model: its `Transform`, `Generator` and `Step`, and its clock."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array, Values
from fasthedge.errors import InputError
from fasthedge.models.generator import Generator, Part, Variance
from fasthedge.models.leverage import Leverage
from fasthedge.models.transform import Transform
from fasthedge_kernels.jit import Formula

SECOND_ORDER = "second-order"
"""Asks for a model's most accurate path scheme, which Brownian-bridge crossings need."""

_INSTANT = 1e-6  # years, over which a clock's pace is measured


class Step(NamedTuple):
    """A kernel stage that moves paths, its parameters, and its row of data for each step."""

    formula: Formula
    params: tuple[float, ...] | Array
    rows: Array


class Gradient(NamedTuple):
    """The derivatives of a transform's cumulant by the model's fields, which speed up calibration.

    The formula is an `of_z` that fills a row with K(z), and one more for each of `names`, as the
    kernels' `fourier.gradient` lays them out. A derivative need only be right strictly inside its
    field's range, since a calibration never reaches the ends.
    """

    formula: Formula
    names: tuple[str, ...]


class Dynamics(NamedTuple):
    """A model offers whichever of the three descriptions it has.

    Attributes:
        step: takes times on the model's clock, the expected spot at each, and a scheme's name or
            None. Without it, an additive model is sampled by inverting its transform.
        clock: maps calendar times to the model's own, in which the descriptions are written.
        gradient: of the transform. Without it, a calibration takes differences.
        written_for: the parts of the generator that the transform and the step include.
    """

    transform: Transform | None = None
    generator: Generator | None = None
    step: Callable[[Array, Array, str | None], Step] | None = None
    clock: Callable[[Values], Values] | None = None
    gradient: Gradient | None = None
    written_for: tuple[Part, ...] = ()

    def consistent(self) -> "Dynamics":
        """Without a transform or a step that would leave out a part of the generator.

        The pricing equation honours every part, so prices then come from it.
        """
        dynamics = self
        if self.parts_beyond(self.written_for):
            dynamics = self._replace(transform=None, step=None, gradient=None)
        if self.clock is not None and not dynamics.additive:
            # Tables of vols, and the moments of a variance, are all read in calendar time.
            raise InputError("model must have independent increments to run on a clock")
        return dynamics

    def parts_beyond(self, honoured: Collection[Part]) -> list[Part]:
        """The generator's parts that are not among these."""
        return (
            [] if self.generator is None else [p for p in self.generator.parts if p not in honoured]
        )

    @property
    def variance(self) -> Variance | None:
        """The variance process, if the state is the spot and the variance."""
        return None if self.generator is None else self.generator.variance

    @property
    def v0(self) -> float:
        """Today's variance where that is a state, and otherwise zero."""
        variance = self.variance
        return 0.0 if variance is None else variance.v0

    @property
    def additive(self) -> bool:
        """Whether log returns are independent."""
        return self.transform is not None and self.transform.additive

    @property
    def markov(self) -> bool:
        """Whether the law from any later state is known, so that claims can be valued there."""
        return self.generator is not None or self.additive

    @property
    def local_vol(self) -> Leverage | None:
        """The volatility, if it is a diffusion in the spot alone, in calendar time."""
        generator = self.generator
        return generator.leverage if generator and generator.is_local and not self.clock else None

    def elapsed(self, start: Values, end: Values) -> Values:
        """The time from `start` to `end` on the model's clock."""
        if self.clock is None:
            return end - start
        elapsed = self.clock(end) - self.clock(start)
        valid = np.greater_equal(elapsed, 0.0)
        if not np.all(valid):
            first, last, change = (a[~valid][0] for a in np.broadcast_arrays(start, end, elapsed))
            raise InputError(
                f"clock must never fall, got a change of {change:g} from time {first:g} to {last:g}"
            )
        return elapsed

    def pace(self, t: Values) -> Values:
        """How fast the model's clock runs at time t."""
        if self.clock is None:
            return 1.0
        near, far = self.elapsed(t, t + _INSTANT), self.elapsed(t, t + 2.0 * _INSTANT)
        return (4.0 * near - far) / (2.0 * _INSTANT)

    def deviation(self, start: float, end: float, spot: float) -> float:
        """The typical size of the log return from `start` to `end`, finite in every model."""
        if self.transform is not None:
            half_moment = self.transform.cumulant(0.5, self.elapsed(start, end)).real
            return math.sqrt(max(-8.0 * half_moment, 0.0))
        if end <= start:
            return 0.0
        assert self.generator is not None
        accrued = self.generator.leverage.accrued(np.array([start, end]), spot).item()
        return math.sqrt(accrued * (self.variance.average(end) if self.variance else 1.0))


def timed_step(
    formula: Formula, params: tuple[float, ...], times: Array, _spots: Array, _scheme: str | None
) -> Step:
    """A step whose only data is its length. Bind the first two arguments."""
    return Step(formula, params, np.diff(times)[:, None])
