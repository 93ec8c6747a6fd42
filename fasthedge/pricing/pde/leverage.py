"""How a backward sweep's steps follow a leverage that changes with time.

With one factor, steps are cheap, so one ends at every sharp kink in the table. With two factors,
steps end only where the leverage jumps, and each uses its root mean square over the step.
"""

import numpy as np

from fasthedge._checks import Array
from fasthedge._times import SAME_TIME, subdivided
from fasthedge.models.generator import Generator

# A fitted leverage has features as narrow as the spot's distribution, so steps must shorten towards
# today. They also end at each of these times, in years, which double from six hours on.
_DOUBLINGS = 2.0 ** np.arange(-10.5, 6.0)


def following_leverage(generator: Generator, times: Array, spot: float, refine: int) -> Array:
    """Add the times that the leverage needs to increasing `times`, which are already refined."""
    leverage = generator.leverage
    if not _is_averaged(generator):
        return leverage.resolve(times, spot)
    cuts = np.append(leverage.jumps, _DOUBLINGS[leverage.times[-1] > _DOUBLINGS])
    cuts = cuts[(cuts > times[0] + SAME_TIME) & (cuts < times[-1] - SAME_TIME)]
    numbers = np.arange(len(times))
    # Split the steps at the new times by `refine` too, so that errors still fall as 1 / refine².
    places = np.union1d(numbers[::refine], np.interp(cuts, times, numbers))
    return np.unique(np.interp(subdivided(places, refine), numbers, times))


def step_leverage(generator: Generator, times: Array, spots: Array) -> Array:
    """The leverage in each step between decreasing times. `spots` broadcast with (steps, 1)."""
    if not _is_averaged(generator):
        return generator.leverage.at(0.5 * (times[1:] + times[:-1])[:, None], spots)
    accrued = generator.leverage.accrued(times[::-1], spots[::-1])[::-1]
    return np.sqrt(accrued / -np.diff(times)[:, None])


def _is_averaged(generator: Generator) -> bool:
    return generator.variance is not None and len(generator.leverage.times) > 1
