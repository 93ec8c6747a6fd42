"""The statistics of hedge errors: exactly from all of them, or from a digest that merges."""

import math
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array

LEVELS = (0.01, 0.05, 0.10)
# A bucket holds the floats that share a sign, an exponent and 10 bits: within 0.1% of each other.
_DROPPED_BITS = 42


class Moments(NamedTuple):
    """A count, a mean, and the sums of the second to fourth powers of deviations from it."""

    size: int
    mean: float
    second: float
    third: float
    fourth: float

    @classmethod
    def of(cls, errors: Array) -> "Moments":
        mean = float(errors.mean())
        deviations = errors - mean
        squares = deviations * deviations
        sums = (squares.sum(), (squares * deviations).sum(), (squares * squares).sum())
        return cls(len(errors), mean, *map(float, sums))

    def merge(self, other: "Moments") -> "Moments":
        size = self.size + other.size
        mean = self.mean + (other.mean - self.mean) * other.size / size
        second = third = fourth = 0.0
        for part in (self, other):
            shift = part.mean - mean
            second += part.second + part.size * shift**2
            third += part.third + 3 * shift * part.second + part.size * shift**3
            fourth += part.fourth + 4 * shift * part.third + 6 * shift**2 * part.second
            fourth += part.size * shift**4
        return Moments(size, mean, second, third, fourth)

    def describe(self) -> dict[str, float]:
        std = math.sqrt(self.second / max(self.size - 1, 1))
        variance = self.second / self.size
        # Errors that do not vary have no shape; report that of a normal distribution.
        varies = variance**2 > 0.0
        return {
            "mean": self.mean,
            "stderr": std / math.sqrt(self.size),
            "std": std,
            "skewness": self.third / self.size / variance**1.5 if varies else 0.0,
            "kurtosis": self.fourth / self.size / variance**2 if varies else 3.0,
        }


class Digest(NamedTuple):
    """Exact moments, and the count and the sum of the errors in each occupied bucket."""

    moments: Moments
    buckets: np.ndarray
    counts: Array
    sums: Array

    @classmethod
    def of(cls, errors: Array) -> "Digest":
        ordered = np.sort(errors)
        bits = (ordered + 0.0).view(np.int64)
        # Negative floats order backwards by their bits; this key follows the values.
        keys = np.where(bits < 0, ~bits ^ np.iinfo(np.int64).min, bits) >> _DROPPED_BITS
        return cls._grouped(Moments.of(errors), keys, np.ones(len(keys)), ordered)

    @classmethod
    def _grouped(cls, moments: Moments, keys: np.ndarray, counts: Array, sums: Array) -> "Digest":
        starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
        return cls(
            moments, keys[starts], np.add.reduceat(counts, starts), np.add.reduceat(sums, starts)
        )

    def merge(self, other: "Digest") -> "Digest":
        keys, counts, sums = (
            np.concatenate(pair) for pair in zip(self[1:], other[1:], strict=True)
        )
        order = np.argsort(keys, kind="stable")
        return self._grouped(
            self.moments.merge(other.moments), keys[order], counts[order], sums[order]
        )

    def describe(self) -> dict[str, float]:
        return self.moments.describe() | _tails(self.sums / self.counts, self.counts)


def describe(errors: Array) -> dict[str, float]:
    """The same statistics as a digest's, with exact tails."""
    return Moments.of(errors).describe() | _tails(np.sort(errors), np.ones(len(errors)))


def _tails(values: Array, counts: Array) -> dict[str, float]:
    """Quantiles as NumPy's default gives them, and the mean of the worst share of the errors."""
    ranks = np.cumsum(counts)
    quantiles, shortfalls = {}, {}
    for level in LEVELS:
        place, worst = level * (ranks[-1] - 1), level * ranks[-1]
        around = np.searchsorted(ranks, [math.floor(place), math.ceil(place)], side="right")
        below, above = values[around]
        quantiles[f"q{100 * level:02.0f}"] = float(below + place % 1 * (above - below))
        whole = np.searchsorted(ranks, worst)
        rest = worst - (ranks[whole] - counts[whole])
        total = np.sum(values[:whole] * counts[:whole]) + rest * values[whole]
        shortfalls[f"es{100 * level:02.0f}"] = float(total / worst)
    return quantiles | shortfalls
