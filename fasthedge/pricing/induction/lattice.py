"""Evenly spaced log spots around a request's states, and the FFT of values on them."""

import math

import numpy as np

from fasthedge._checks import Array
from fasthedge.instruments.terms import Terms
from fasthedge.market import growth_between
from fasthedge.models.base import transform_of
from fasthedge.pricing.methods import Mesh
from fasthedge.pricing.sampling import main_level
from fasthedge.pricing.valuation import Valuation

# Bounds on the chance that a path leaves the lattice. The true chance is about 100 times smaller.
_ESCAPE, _ESCAPE_WITH_BARRIERS = 1e-7, 1e-5
_FARTHEST = 12.0
SHARP_ORDER = 8
_MOST_COARSE_NODES, _MOST_WITH_BARRIERS = 2**15, 2**13
_CELLS_TO_A_BARRIER = 8.0  # the fewest between the nearest spot and a barrier, before refining


class Lattice:
    """Evenly spaced log spots, and the change between values on them and their spectrum.

    A spectrum holds the FFT of (V - V at the lowest node) / S, followed by that lowest value. The
    ratio is bounded, so it needs only the spot's first moment, which every model has.

    Attributes:
        z: the power of the spot that each entry of a spectrum stands for.
        angles: each entry's frequency, in radians from one node to the next, up to π.
        resolved: a low-pass filter, which falls from 1 to 0 over the highest frequencies.
    """

    def __init__(self, terms: Terms, request: Valuation, mesh: Mesh) -> None:
        from scipy import fft

        start, self._fft = float(np.min(request.time)), fft
        times = np.append(start, terms.events[terms.events > start])
        self.deviation = max(request.dynamics.deviation(start, terms.expiry, 1.0), 1e-4)
        drifts = np.log(growth_between(request.market, start, times))
        escape = _ESCAPE_WITH_BARRIERS if terms.continuous else _ESCAPE
        down, up = _reaches(
            request, request.dynamics.elapsed(start, terms.expiry), self.deviation, escape
        )
        low = math.log(np.min(request.spot)) + drifts.min() - down
        high = math.log(np.max(request.spot)) + drifts.max() + up
        step = self.deviation / max(mesh.space / 3.0, 2.0 * math.sqrt(len(times) - 1))
        firsts = (t.level.after(np.clip(start, t.watch.start, None)) for t in terms.continuous)
        barriers = [math.log(level) for level in firsts if math.exp(low) < level < math.exp(high)]
        if barriers:
            nearest = np.abs(np.subtract.outer(np.log(request.spot), barriers)).min()
            step = min(step, nearest / _CELLS_TO_A_BARRIER)
        step = max(step, (high - low) / (_MOST_WITH_BARRIERS if barriers else _MOST_COARSE_NODES))
        if np.ptp(barriers or 0.0) > step:
            step = np.ptp(barriers) / math.ceil(np.ptp(barriers) / step)
        count = 2 * fft.next_fast_len(math.ceil(0.5 * (high - low) / step), real=True)
        # A barrier lies between two nodes, and a level that is watched on dates lies on one.
        level = main_level(terms, start, math.exp(low), math.exp(high)) or np.median(request.spot)
        origin, self.step = barriers[0] if barriers else math.log(level), step / mesh.refine
        first = round((low - origin) / step) * mesh.refine + 0.5 * bool(barriers)
        self.x = origin + (first + np.arange(count * mesh.refine)) * self.step
        self.spots = np.exp(self.x)
        self.angles = np.append(np.linspace(0.0, math.pi, len(self.x) // 2 + 1), 0.0)
        self.z = 1.0 + 1j * self.angles / self.step
        self.z[-1] = 0.0
        self.resolved = self.taper(SHARP_ORDER)

    def taper(self, order: int) -> Array:
        """An exponential low-pass filter.

        The highest frequencies are noise where values have kinks.
        """
        return np.exp(-36.0 * (self.angles / math.pi) ** order)

    def spectrum(self, values: Array) -> Array:
        """The spectrum of values whose last axis is the nodes."""
        floor = values[..., :1]
        return np.concatenate([self._fft.rfft((values - floor) / self.spots), floor], axis=-1)

    def values(self, spectrum: Array) -> Array:
        """The inverse of `spectrum`."""
        found: Array = self._fft.irfft(spectrum[..., :-1])
        found *= self.spots
        found += spectrum[..., -1:].real
        return found

    def shift(self, distance: float) -> Array:
        """The multiplier that takes V(x) to V(x + distance), without ringing."""
        cells = distance / self.step
        turns = round(cells) + self.resolved * (cells - round(cells))
        return np.exp(distance * self.z.real + 1j * self.angles * turns)


def _reaches(request: Valuation, elapsed: float, deviation: float, escape: float) -> list[float]:
    """How far down and up the log return X may go, under the share measure.

    The bound is Markov's inequality for (exp(θ X / 2) - 1)². Unlike Chernoff's bound, it tightens
    as the life gets shorter.
    """
    lower, upper = request.model.moment_range(elapsed)
    cumulant, found = transform_of(request.model).cumulant, []
    for sign, room in ((-1.0, 1.0 - lower), (1.0, upper - 1.0)):
        reach = _FARTHEST
        if room > 0.0:
            tilts = min(room, 8.0 / deviation) * np.geomspace(0.01, 0.99, 24)
            powers = 1.0 + sign * np.outer([1, 0.5], tilts)
            with np.errstate(all="ignore"):
                whole, half = np.expm1(cumulant(powers, elapsed).real)
                bounds = 2.0 * np.log1p(np.sqrt(np.abs(whole - 2.0 * half) / escape)) / tilts
            reach = np.min(bounds, where=np.isfinite(bounds), initial=reach)
        found.append(max(reach, 6.0 * deviation))
    return found
