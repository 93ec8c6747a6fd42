"""How a backward sweep's steps follow a leverage that changes with time.

With one factor, steps are cheap, and one ends at every sharp kink in the table. With two, they end
only where it jumps, and each takes the root mean square of what lies within it.
"""

import numpy as np

from fasthedge._checks import Array
from fasthedge._times import SAME_TIME, subdivided
from fasthedge.models.generator import Generator

# A fitted leverage has features as narrow as the spot's distribution, so the steps shorten towards
# today: unrefined, none spans more than a doubling of the time. In years, from six hours on.
_DOUBLINGS = 2.0 ** np.arange(-10.5, 6.0)


def following_leverage(generator: Generator, times: Array, spot: float, refine: int) -> Array:
    """Increasing times, which split coarser steps in `refine`, with those that the table needs."""
    leverage = generator.leverage
    if not _is_averaged(generator):
        return leverage.resolve(times, spot)
    cuts = np.append(leverage.jumps, _DOUBLINGS[leverage.times[-1] > _DOUBLINGS])
    cuts = cuts[(cuts > times[0] + SAME_TIME) & (cuts < times[-1] - SAME_TIME)]
    numbers = np.arange(len(times))
    # Those are split alike, so that errors still fall as the square of `refine`.
    places = np.union1d(numbers[::refine], np.interp(cuts, times, numbers))
    return np.unique(np.interp(subdivided(places, refine), numbers, times))


def step_leverage(generator: Generator, times: Array, spots: Array) -> Array:
    """For each step between decreasing times, at spots that broadcast with (steps, 1)."""
    if not _is_averaged(generator):
        return generator.leverage.at(0.5 * (times[1:] + times[:-1])[:, None], spots)
    accrued = generator.leverage.accrued(times[::-1], spots[::-1])[::-1]
    return np.sqrt(accrued / -np.diff(times)[:, None])


def _is_averaged(generator: Generator) -> bool:
    return generator.variance is not None and len(generator.leverage.times) > 1
