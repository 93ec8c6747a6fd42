"""One random stream for each path, so that results do not depend on how paths are shared out.

The generator is Blackman and Vigna's xoshiro256++, seeded through SplitMix64. Word w of path i's
state is rng[w * WIDTH + i], so a loop over the paths of a block vectorises.
"""

import math

import numpy as np

from fasthedge_kernels.elementary import (
    COSINE,
    SINE,
    from_bits,
    log_normal_number,
    log_of_reduced,
    polynomial,
    reduced_for_log,
    sincos_turns,
)
from fasthedge_kernels.jit import Pointer, inline, routine
from fasthedge_kernels.loops import scratch

WIDTH = 256  # paths in a block: the state stays in the first-level cache

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1, _MIX_2 = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_ONE_BITS = np.float64(1.0).view(np.uint64)
# Series in the angle as a share of a quarter turn. They are pre-scaled by 8^¼, so the double-angle
# steps need no factors of 2.
_QUARTER_COSINE, _QUARTER_SINE = (
    tuple(8.0**0.25 * term * (math.pi / 2) ** (2 * n + odd) for n, term in enumerate(series))
    for odd, series in enumerate((COSINE, SINE))
)


@inline
def _mix(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * _MIX_1
    word = (word ^ (word >> np.uint64(27))) * _MIX_2
    return word ^ (word >> np.uint64(31))


@inline
def _rotate(word: np.uint64, bits: int) -> np.uint64:
    return (word << np.uint64(bits)) | (word >> np.uint64(64 - bits))


@routine
def seed_block(rng: Pointer, seed: int, first_path: int) -> None:
    """Path p takes outputs 4p + 1 to 4p + 4 of a SplitMix64 that starts at the mixed seed."""
    origin = _mix(np.uint64(seed) + _GOLDEN)
    for word in range(4):
        for i in range(WIDTH):
            rng[word * WIDTH + i] = _mix(
                origin + np.uint64(4 * (first_path + i) + word + 1) * _GOLDEN
            )


@inline
def _to_unit(word: np.uint64) -> float:
    return from_bits((word >> np.uint64(12)) | _ONE_BITS) - (1.0 - 2.0**-53)


@inline
def uniform(rng: Pointer, i: int) -> float:
    """Path i's next number, strictly between 0 and 1."""
    s0, s1, s2, s3 = rng[i], rng[WIDTH + i], rng[2 * WIDTH + i], rng[3 * WIDTH + i]
    word = _rotate(s0 + s3, 23) + s0
    s2 ^= s0
    s3 ^= s1
    rng[i], rng[WIDTH + i] = s0 ^ s3, s1 ^ s2
    rng[2 * WIDTH + i], rng[3 * WIDTH + i] = s2 ^ (s1 << np.uint64(17)), _rotate(s3, 45)
    return _to_unit(word)


@inline
def spare_uniform(rng: Pointer, i: int, number: int) -> float:
    """Further numbers for path i at this step, which leave its stream where it is.

    An observer that draws them changes no path, and all observers see the same ones.
    """
    word = _mix(rng[i] + np.uint64(number + 1) * _GOLDEN)
    return _to_unit(word)


@inline
def exponential(rng: Pointer, i: int) -> float:
    return -log_normal_number(uniform(rng, i))


@routine
def normal(rng: Pointer, i: int) -> float:
    """One normal number, for rare events outside the vector loops."""
    radius = math.sqrt(2.0 * exponential(rng, i))
    return radius * sincos_turns(uniform(rng, i))[1]


@inline
def normal_pairs(rng: Pointer, state: Pointer, first: int, second: int) -> None:
    """Fill two rows of the state with independent normal numbers, by Box and Muller.

    The angle is drawn on a quarter of the circle, and doubled twice. The work is split so that each
    loop has one division or root, whose latency overlaps with that loop's multiplications.
    """
    ratios, cosines = scratch(WIDTH, np.float64), scratch(WIDTH, np.float64)
    for i in range(WIDTH):
        state[first + i], state[second + i] = uniform(rng, i), uniform(rng, i) - 0.5
    for i in range(WIDTH):
        share = state[second + i]
        state[first + i], ratios[i] = reduced_for_log(state[first + i])
        state[second + i] = share * polynomial(share * share, _QUARTER_SINE)
        cosines[i] = polynomial(share * share, _QUARTER_COSINE)
    for i in range(WIDTH):
        radius = math.sqrt(-2.0 * log_of_reduced(state[first + i], ratios[i]))
        sine = state[second + i]
        doubled = sine * cosines[i]  # √2 times the sine of twice the angle
        state[first + i] = radius * doubled * (math.sqrt(2.0) - sine * sine)
        state[second + i] = radius - radius * doubled * doubled


@routine
def gamma(rng: Pointer, i: int, shape: float) -> float:
    """Marsaglia and Tsang's sampler, for a shape of at least 1."""
    d = shape - 1.0 / 3.0
    while True:
        z = normal(rng, i)
        cube = (1.0 + z / math.sqrt(9.0 * d)) ** 3
        if cube > 0.0 and -exponential(rng, i) < 0.5 * z * z + d * (1.0 - cube + math.log(cube)):
            return d * cube
