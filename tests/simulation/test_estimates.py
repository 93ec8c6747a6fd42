import numpy as np
import pytest

import fasthedge as fh
from barrier_examples import BATES, FLAT, MARKET, REAL_BATES, SKEWED, UP_AND_OUT, eight_kinds
from examples import CARRY, CURVED, MODELS

CALL, PUT = fh.Call(100.0, 1.0), fh.Put(100.0, 1.0)
STEP = fh.Schedule([0.0, 0.5], [115.0, 130.0], "step")


def assert_agrees(claim, model, market, method):
    found = fh.monte_carlo_price(claim, model, market, method)
    assert np.all(np.abs(found.price - fh.price(claim, model, market)) < 3.5 * found.stderr)


@pytest.mark.parametrize("barrier", eight_kinds())
def test_the_bridge_needs_few_steps(barrier):
    assert_agrees(barrier, FLAT, CARRY, fh.MonteCarlo(400_000, steps=8))


@pytest.mark.parametrize("name", MODELS)
def test_monitoring_dates_under_every_model(name):
    barrier = fh.Barrier(PUT, 85, "down-and-out", 1, np.arange(1, 7) / 6)
    assert_agrees(barrier, MODELS[name], CURVED, fh.MonteCarlo(100_000, steps=24))


@pytest.mark.parametrize("model", [SKEWED, BATES, MODELS["kou"]])
@pytest.mark.parametrize(
    "barrier",
    [
        fh.Barrier(CALL, STEP, "up-and-out", lambda t: 1 + t),
        fh.Barrier(PUT, fh.Schedule([0, 1], [75, 90]), "down-and-in", 2),
    ],
)
def test_levels_and_rebates_that_vary(barrier, model):
    assert_agrees(barrier, model, CURVED, fh.MonteCarlo(60_000, steps=100))


def test_arrays_and_portfolios():
    book = (
        fh.Barrier(CALL, [[120], [130]], "up-and-out")
        - 2 * fh.Barrier(PUT, 80, "down-and-in")
        + PUT
    )
    assert_agrees(book, FLAT, fh.Market([95, 105]), fh.MonteCarlo(20_000, steps=4))


def test_the_standard_error_is_the_spread_between_seeds():
    methods = (fh.MonteCarlo(2000, 4, seed) for seed in range(100))
    prices, errors = np.array(
        [fh.monte_carlo_price(UP_AND_OUT, FLAT, MARKET, m) for m in methods]
    ).T
    assert prices.std() == pytest.approx(errors.mean(), rel=0.2)
    assert fh.price(UP_AND_OUT, FLAT, MARKET, fh.MonteCarlo(2000, 4, 0)) == prices[0]


def test_first_passages_are_those_of_the_stored_paths():
    barriers = [UP_AND_OUT, fh.Barrier(PUT, 80, "down-and-in", monitoring=[0.5, 1.0])]
    found = fh.first_passages(
        barriers, REAL_BATES, MARKET, drift=0.06, steps=50, paths=3000, seed=2
    )
    paths = fh.simulate(REAL_BATES, MARKET, 1.0, 50, 3000, seed=2, drift=0.06)
    beyond = [paths.spot >= 130, (paths.spot <= 80) & np.isin(np.arange(51), [25, 50])]
    for barrier, crossed in zip(barriers, beyond, strict=True):
        rows, seen = np.flatnonzero(crossed.any(axis=1)), found[barrier]
        first = crossed[rows].argmax(axis=1)
        assert seen.times == pytest.approx(paths.times[first])
        assert seen.variances == pytest.approx(paths.variance[rows, first])
        assert seen.spots == pytest.approx(np.where(seen.overshot, paths.spot[rows, first], 130))
    assert 0 < found[UP_AND_OUT].overshot.mean() < 0.1
