"""Corrects for the crossings between steps that a Brownian bridge cannot see, under jumps."""

import math
from collections.abc import Iterable

import numpy as np

from fasthedge._checks import Array, Values
from fasthedge.instruments.terms import Terms, TriggerTerms
from fasthedge.models.base import Model, dynamics_of, transform_of
from fasthedge.simulation.world import World
from fasthedge_kernels.constants import TINY

_FREQUENCIES = np.geomspace(1e-2, 1e7, 600)  # in inverse deviations
_TILT = 0.5  # every model has E[S^½], and this tilt hardly changes the small jumps that matter
_FEWEST_STEPS, _MOST_STEPS = 256, 8192  # to the horizon, for a model of jumps alone
_NEAREST = 6.0  # the barrier shift holds only if the spot is this many shifts from the level
_JUMPS_A_STEP = 0.25  # kept low, since a bridge treats all of a step's jumps as one


def _shifts(model: Model, horizon: float, spans: Values, drifts: Values) -> Array:
    """The barrier shift in log spot: the mean continuous maximum less that seen at each step.

    Both means are sums of E|X| / t over the times watched (Spitzer, "A Combinatorial Lemma and its
    Application to Probability Theory"). For a Brownian motion this is Broadie, Glasserman and
    Kou's 0.5826 σ √span. `drifts` is the forward's log growth against the level over each step.
    """
    dynamics, cumulant = dynamics_of(model), transform_of(model).cumulant
    frequencies = _FREQUENCIES / max(dynamics.deviation(0.0, horizon, 1.0), 1e-4)
    exponent = cumulant(_TILT + 1j * frequencies, 1.0) - cumulant(_TILT, 1.0)
    step = np.outer(spans, exponent) + 1j * np.outer(drifts, frequencies) - TINY
    count = np.maximum(dynamics.elapsed(0.0, horizon) / (np.reshape(spans, (-1, 1)) + TINY), 1.0)
    count = np.minimum(count, 1e12)
    missed = np.expm1(count * step).real / (2.0 * count) - np.log(np.abs(np.expm1(step) / step))
    return np.maximum(np.trapezoid(missed / frequencies, np.log(frequencies)) / math.pi, 0.0)


def level_insets(trigger: TriggerTerms, world: World, steps: Array) -> Array:
    """How far to shift a continuous barrier towards the spot, in log spot, at each step's end."""
    before = np.maximum(steps - 1, 0)
    starts, ends = world.times[before], world.times[steps]
    rises = trigger.level.before(ends) / trigger.level.after(starts)
    drifts = np.log(world.expected[steps] / world.expected[before] / rises)
    moves = np.column_stack([dynamics_of(world.model).elapsed(starts, ends), drifts])
    distinct, which = np.unique(moves.astype(np.float32), axis=0, return_inverse=True)
    return _shifts(world.model, world.horizon, *distinct.T.astype(float))[which]


def parts_for_jumps(
    contracts: Iterable[Terms], model: Model, spot: float, horizon: float, steps: int
) -> int:
    """Into how many parts to cut each step, so that what jumps hide is under 1% of a price."""
    dynamics = dynamics_of(model)
    elapsed = dynamics.elapsed(0.0, horizon)
    if dynamics.generator is not None:
        jumps = dynamics.generator.jumps
        wanted = jumps.rate * elapsed / _JUMPS_A_STEP if jumps else 1.0
    elif dynamics.additive:
        levels = [t.level_at(0.0) for c in contracts for t in c.continuous if t.watch.covers(0.0)]
        distance = min((abs(math.log(level / spot)) for level in levels), default=math.inf)
        counts = np.geomspace(_FEWEST_STEPS, _MOST_STEPS, 11)
        shifts = _shifts(model, horizon, elapsed / counts, 0.0)
        wanted = np.min(counts, where=_NEAREST * shifts <= distance, initial=_MOST_STEPS)
    else:
        return 1
    return max(round(min(wanted, _MOST_STEPS) / steps + 0.4), 1)
