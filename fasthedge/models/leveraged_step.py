"""The path step of a stochastic-local vol. Each step is cut into substeps, called parts."""

import numpy as np

from fasthedge._checks import Array
from fasthedge._memory import require_memory
from fasthedge._times import subdivided
from fasthedge.instruments.timelines import among
from fasthedge.models.dynamics import Step
from fasthedge.models.generator import Variance
from fasthedge.models.leverage import Leverage
from fasthedge_kernels.axis import make_axis
from fasthedge_kernels.layout import pack
from fasthedge_kernels.paths import stochastic_local_vol as paths

_FARTHEST_X, _LEAST_DEVIATION = 30.0, 1e-4
_DIFFERENCE_WIDTH = 1.2  # of the leverage's finite differences, in deviations of one part
# Three limits on a part's length: in years, as a share of 1 / kappa, and as a share of the time in
# which a path's leverage changes by its own size. Index options then reprice to about 10 bp of vol.
_LONGEST, _REVERSION, _ROUGHNESS = 1.0 / 240.0, 0.25, 0.012
_MOST_A_YEAR = 20_000  # parts
_SURVEYED_TIMES = np.append(0.0, np.geomspace(1e-4, 1.0, 96))  # shares of the horizon
_SURVEYED_SPOTS = np.linspace(-2.0, 2.0, 17)  # deviations
_BYTES_A_PART = 160.0 * paths.NODES  # while the tables are built


def leveraged_step(
    leverage: Leverage, variance: Variance, times: Array, expected_spots: Array, scheme: str | None
) -> Step:
    """A `Dynamics.step`, once its first two arguments are bound."""

    def expected(at: Array) -> Array:
        return np.exp(np.interp(at, times, np.log(expected_spots)))[:, None]

    survey = times[-1] * _SURVEYED_TIMES
    rates = substep_rates(leverage, variance, survey, expected(survey[1:]))
    wanted = np.append(0.0, np.cumsum(rates * np.diff(survey)))
    jumps = leverage.jumps[leverage.jumps < times[-1]]
    cuts = np.union1d(times, jumps[~among(jumps, times)])
    counts = np.maximum(np.ceil(np.diff(np.interp(cuts, survey, wanted))), 1.0)
    total = int(counts.sum())
    require_memory(_BYTES_A_PART * total, f"{total} steps", "use fewer, or a nearer horizon")
    edges = subdivided(cuts, counts, (survey, wanted))
    firsts = np.searchsorted(edges, times)
    parts = _tables(leverage, variance, edges, expected(0.5 * (edges[1:] + edges[:-1])))
    formula = paths.euler if scheme == "euler" else paths.quadratic_exponential
    params = np.append(paths.Params(*variance[1:]), parts)
    return Step(formula, params, pack(paths.Parts(firsts[:-1], np.diff(firsts))))


def _means_and_deviations(
    leverage: Leverage, variance: Variance, edges: Array, spots: Array
) -> Array:
    """For each step, the mean variance and the log spot's deviation at its end, as columns."""
    means = np.array([[variance.expected(time)] for time in edges[1:].tolist()])
    accrued = np.cumsum(means * leverage.accrued(edges, spots), axis=0)
    return np.array([means, np.clip(np.sqrt(accrued), _LEAST_DEVIATION, 1.0)])


def substep_rates(leverage: Leverage, variance: Variance, edges: Array, expected: Array) -> Array:
    """How many parts a year are needed between each pair of `edges`."""
    means, deviations = _means_and_deviations(leverage, variance, edges, expected)
    x = deviations * _SURVEYED_SPOTS
    slopes = np.diff(leverage.at(edges[1:, None], expected * np.exp(x))) / np.diff(x)
    weights = np.exp(-0.125 * (_SURVEYED_SPOTS[1:] + _SURVEYED_SPOTS[:-1]) ** 2)
    rough = means[:, 0] * np.average(slopes**2, axis=1, weights=weights) / _ROUGHNESS
    least = max(1.0 / _LONGEST, variance.kappa / _REVERSION)
    return np.clip(rough, least, _MOST_A_YEAR)


def _tables(leverage: Leverage, variance: Variance, edges: Array, expected: Array) -> Array:
    """A row for each part, in the kernel's layout."""
    lengths = np.diff(edges)[:, None]
    means, deviations = _means_and_deviations(leverage, variance, edges, expected)
    grids = [
        make_axis(-_FARTHEST_X, _FARTHEST_X, 0.0, 2.0 * d, paths.NODES) for d in deviations.flat
    ]
    axes, x = map(np.array, zip(*grids, strict=True))
    level = np.sqrt(leverage.accrued(edges, expected * np.exp(x)) / lengths)

    def beside(shift: Array) -> Array:
        return np.array([np.interp(*row) for row in zip(x + shift, x, level, strict=True)])

    # Differences are over the distance that a path moves, so that a rough table does no harm.
    width = _DIFFERENCE_WIDTH * np.sqrt(means * lengths) * np.minimum(level, 1.0) + _LEAST_DEVIATION
    below, above = beside(-width), beside(width)
    slope, bend = (above - below) / (2.0 * width), (above - 2.0 * level + below) / width**2
    skew, curve = 0.5 * level * (level + slope), 0.25 * level**2 * (slope + bend)
    responses = pack(paths.Response(level, skew, curve)).reshape(len(lengths), -1)
    return np.hstack([lengths, axes, responses])
