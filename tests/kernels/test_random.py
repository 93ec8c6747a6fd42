"""The generator, seen through Black-Scholes paths, whose log returns are its normal numbers."""

import numpy as np
import pytest
from scipy import stats

import fasthedge as fh
from examples import MARKET

MASK = 2**64 - 1


def normals(seed, paths, steps):
    spots = fh.simulate(fh.BlackScholes(0.1), MARKET, steps, steps, paths, seed=seed).spot
    return (np.diff(np.log(spots)) + 0.005) / 0.1


def normal_pairs(seed, paths):
    """One Euler step of an uncorrelated Heston model shows both numbers of each pair."""
    model = fh.Heston(v0=1.0, kappa=0.0, theta=0.0, sigma=0.1, rho=0.0)
    found = fh.simulate(model, MARKET, 1.0, 1, paths, seed=seed, scheme="euler")
    return np.log(found.spot[:, 1] / 100) + 0.5, (found.variance[:, 1] - 1.0) / 0.1


def xoshiro_uniforms(seed, path):
    """xoshiro256++ and SplitMix64 as Blackman and Vigna define them, in Python integers."""

    def mix(word):
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & MASK
        word = (word ^ word >> 27) * 0x94D049BB133111EB & MASK
        return word ^ word >> 31

    def rotate(word, bits):
        return (word << bits | word >> 64 - bits) & MASK

    golden = 0x9E3779B97F4A7C15
    s = [mix(mix(seed + golden & MASK) + (4 * path + n) * golden & MASK) for n in (1, 2, 3, 4)]
    while True:
        yield ((rotate(s[0] + s[3] & MASK, 23) + s[0] & MASK) // 2**12 + 0.5) / 2**52
        shifted = s[1] << 17 & MASK
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= shifted
        s[3] = rotate(s[3], 45)


@pytest.mark.parametrize("seed", [0, 7, 2**64 - 1])
def test_matches_the_plain_generator(seed):
    found = normals(seed, 300, 20)
    for path in (0, 1, 255, 256, 299):
        stream = xoshiro_uniforms(seed, path)
        next(stream)  # the wait for the first jump
        pairs = np.array([(next(stream), next(stream)) for _ in range(20)])
        exact = np.sqrt(-2 * np.log(pairs[:, 0])) * np.sin(2 * np.pi * (pairs[:, 1] - 0.5))
        assert found[path] == pytest.approx(exact, abs=1e-12)


@pytest.fixture(scope="module")
def sample():
    return normals(1, 100_000, 40)


def test_moments(sample):
    z = sample.ravel()
    for power, mean, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96), (6, 15, 10170)]:
        assert abs(np.mean(z**power) - mean) < 4 * np.sqrt(variance / z.size)


@pytest.mark.parametrize("level", [1.0, 2.0, 3.0, 4.0, 4.5])
@pytest.mark.parametrize("side", [-1, 1])
def test_tails(sample, level, side):
    beyond = int(np.count_nonzero(side * sample > level))
    assert stats.binomtest(beyond, sample.size, stats.norm.sf(level)).pvalue > 1e-4


def assert_independent(first, second):
    """Uniform over a 16 × 16 grid of quantiles, and uncorrelated in value and in size."""
    a, b = first.ravel(), second.ravel()
    cells = (16 * stats.norm.cdf(a)).astype(int) * 16 + (16 * stats.norm.cdf(b)).astype(int)
    assert stats.chisquare(np.bincount(cells, minlength=256)).pvalue > 1e-4
    for power in (1, 2):
        assert abs(np.corrcoef(a**power, b**power)[0, 1]) < 4 / np.sqrt(a.size)


@pytest.mark.parametrize("lag", [1, 2, 256])
def test_independent_across_paths(sample, lag):
    rows = np.flatnonzero(np.arange(40_000) // lag % 2 == 0)
    assert_independent(sample[rows], sample[rows + lag])


@pytest.mark.parametrize("lag", [1, 3])
def test_independent_across_steps(sample, lag):
    assert_independent(sample[:, 0:36:4], sample[:, lag:36:4])


@pytest.mark.parametrize("shift", [0, 1])
def test_independent_across_neighbouring_seeds(sample, shift):
    assert_independent(sample[shift : 20_000 + shift], normals(2, 20_000, 40))


def test_the_two_numbers_of_a_pair_are_independent():
    assert_independent(*normal_pairs(3, 1_000_000))


def test_heston_euler_matches_a_plain_loop():
    m, dt = fh.Heston(0.04, 1.15, 0.04, 0.9, -0.64), 0.02
    found = fh.simulate(m, MARKET, 1.0, 50, 20, seed=4, scheme="euler")
    assert (found.variance == 0).any()
    for path in range(20):
        stream, x, v = xoshiro_uniforms(4, path), 0.0, m.v0
        next(stream)
        for _ in range(50):
            radius, angle = np.sqrt(-2 * np.log(next(stream))), 2 * np.pi * (next(stream) - 0.5)
            z, other, kept = radius * np.sin(angle), radius * np.cos(angle), max(v, 0.0)
            x += np.sqrt(kept * dt) * z - kept * dt / 2
            v += m.kappa * (m.theta - kept) * dt
            v += m.sigma * np.sqrt(kept * dt) * (m.rho * z + np.sqrt(1 - m.rho**2) * other)
        assert found.spot[path, -1] == pytest.approx(100 * np.exp(x), rel=1e-9)


@pytest.mark.parametrize("dt", [0.002, 0.2])
def test_quadratic_exponential_matches_andersens_formulas(dt):
    m, branches = fh.Heston(0.004, 1.15, 0.04, 0.9, -0.64), set()
    found = fh.simulate(m, MARKET, 30 * dt, 30, 20, seed=4, scheme="qe")
    kept = np.exp(-m.kappa * dt)
    k2, k3 = dt / 2 * (m.kappa * m.rho / m.sigma - 0.5) + m.rho / m.sigma, dt / 2 * (1 - m.rho**2)
    load = k2 + k3 / 2
    for path in range(20):
        stream, x, v = xoshiro_uniforms(4, path), 0.0, m.v0
        next(stream)
        for _ in range(30):
            radius, angle = np.sqrt(-2 * np.log(next(stream))), 2 * np.pi * (next(stream) - 0.5)
            mean = m.theta + (v - m.theta) * kept
            psi = (
                m.sigma**2 * (1 - kept) / m.kappa * (v * kept + m.theta * (1 - kept) / 2) / mean**2
            )
            branches.add(bool(psi <= 1.5))
            if psi <= 1.5:
                b2 = 2 / psi - 1 + np.sqrt(2 / psi * (2 / psi - 1))
                a = mean / (1 + b2)
                after = a * (np.sqrt(b2) + radius * np.cos(angle)) ** 2
                moment = np.exp(load * b2 * a / (1 - 2 * load * a)) / np.sqrt(1 - 2 * load * a)
            else:
                p, u = (psi - 1) / (psi + 1), 1 - next(stream)
                beta = (1 - p) / mean
                after = 0.0 if u <= p else np.log((1 - p) / (1 - u)) / beta
                moment = p + beta * (1 - p) / (beta - load)
            x += k2 * after - np.log(moment) - k3 * v / 2
            x, v = x + np.sqrt(k3 * (v + after)) * radius * np.sin(angle), after
        assert found.spot[path, -1] == pytest.approx(100 * np.exp(x), rel=1e-9)
    assert branches == {True, False}
