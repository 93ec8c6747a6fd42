"""Grids at the parameters that fits give. A warning fails a test."""

import math

import numpy as np
import pytest

import fasthedge as fh
from bench.sweeps import draws, grids, references
from examples import CURVED, MODELS
from fasthedge.pricing.valuation import evaluate, states

MARKET, CARRY = fh.Market(100.0, 0.03, 0.01), fh.Market(100.0, 0.04, 0.015)
FOUR_PERCENT = -math.log(0.96)


def test_a_put_under_a_wild_variance():
    """The values are from much finer grids, and from differences in time."""
    put = fh.Barrier(fh.Put(110, 1), 90, "down-and-out")
    found = fh.greeks(put, fh.Heston(0.111, 1.8, 0.0771, 1.52, -0.817), CARRY)
    assert found.price == pytest.approx(0.4356, abs=2e-4)
    assert found.gamma == pytest.approx(0.0007, abs=5e-5)
    assert found.theta == pytest.approx(0.708, abs=1e-3)


def test_theta_beside_the_barrier():
    """QuantLib gives 0.1079, and differences in time 0.1076."""
    put = fh.Barrier(fh.Put(110, 1), 100.5, "up-and-out")
    found = fh.greeks(put, fh.Heston(0.0883, 1.91, 0.0756, 0.945, -0.712), CARRY)
    assert found.theta == pytest.approx(0.1076, abs=2e-4)


def test_a_variance_that_never_nears_its_theta():
    """A fit with no restraint gave these. On 1 / S they are kappa 0.13 and theta 0.06."""
    model = fh.Heston(0.0400939, 1.256326e-6, 6387.85, 0.190398, -0.683833)
    case = fh.Barrier(fh.Call(4000, 189 / 365), 4800, "up-and-out"), model
    market = fh.Market(4000.0, 0.04, 0.015)
    found, paths = fh.price(*case, market), fh.MonteCarlo(paths=200_000, seed=1)
    assert found == pytest.approx(references.inverted(*case, market)[0], abs=0.02)
    estimate = fh.monte_carlo_price(*case, market, paths)
    assert found == pytest.approx(estimate.price, abs=3 * estimate.stderr)


def test_a_drift_away_from_the_barrier_is_stable_at_a_variance_of_zero():
    case = fh.NoTouch(97, 1, "down"), fh.Heston(0.03, 2.0, 0.06, 2.9, -0.8), CARRY
    coarse = [fh.price(*case, fh.FiniteDifference(n, 48, extrapolate=True)) for n in (40, 50, 60)]
    assert coarse == pytest.approx([fh.price(*case)] * 3, abs=2e-3)


def test_a_dividend_written_as_a_steep_curve():
    market = fh.Market(100.0, 0.03, draws.dividend(0.9, 1e-4, FOUR_PERCENT, 1.0))
    found = fh.price(fh.Barrier(fh.Call(100, 1), 120, "up-and-out"), fh.BlackScholes(0.2), market)
    assert found == pytest.approx(0.78311, abs=3e-5)


@pytest.mark.parametrize("length", [1e-7, 3e-4, 0.01])
@pytest.mark.parametrize(("level", "kind"), [(120, "up-and-out"), (90, "down-and-out")])
def test_a_dividend_of_any_steepness(length, level, kind):
    barrier, paid = fh.Barrier(fh.Call(85, 1), level, kind), (0.98, length, FOUR_PERCENT)
    exact = references.knock_out_over_dividend(barrier, 0.2, 0.03, paid, 100.0)
    market = fh.Market(100.0, 0.03, draws.dividend(*paid, 1.0))
    found = references.greeks_of(barrier, fh.BlackScholes(0.2), market)
    assert found[0] == pytest.approx(exact[0], abs=2e-4)
    assert found[1:] == pytest.approx(exact[1:], rel=2e-3)


@pytest.mark.parametrize("name", ["heston", "kou", "nig"])
@pytest.mark.parametrize(("level", "side"), [(115, "up"), (90, "down")])
def test_a_sudden_dividend_is_a_step_in_the_level(name, level, side):
    market = fh.Market(100.0, 0.03, draws.dividend(0.4, 1e-7, FOUR_PERCENT, 0.5))
    stepped = fh.NoTouch(fh.Schedule([0, 0.4], [level, level / 0.96], "step"), 0.5, side)
    expected = fh.price(stepped, MODELS[name], fh.Market(100.0, 0.03))
    found = fh.price(fh.NoTouch(level, 0.5, side), MODELS[name], market)
    assert found == pytest.approx(expected, abs=5e-5)


def test_a_function_that_sets_a_level_for_one_day():
    def level(t):
        return 105.0 if 0.26 <= t < 0.26 + 1 / 365 else 1e4

    barrier = fh.Barrier(fh.Call(100, 5), level, "up-and-out")
    assert fh.price(barrier, fh.BlackScholes(0.15), MARKET) == pytest.approx(10.177, abs=1e-3)


def test_weekly_dates_with_a_level_that_steps():
    level, weeks = fh.Schedule([0, 0.26], [1e4, 110], "step"), np.arange(1, 27) / 52
    barrier = fh.Barrier(fh.Call(100, 0.5), level, "up-and-out", monitoring=weeks)
    found = fh.price(barrier, fh.Heston(0.04, 1.5, 0.04, 0.5, -0.7), MARKET)
    assert found == pytest.approx(1.308, abs=5e-4)


def test_a_continuous_level_that_steps():
    barrier = fh.Barrier(
        fh.Call(100, 0.5), fh.Schedule([0, 0.25], [200, 110], "step"), "up-and-out"
    )
    assert fh.price(barrier, fh.BlackScholes(0.15), MARKET) == pytest.approx(0.63821, abs=1e-5)


def test_steps_follow_a_clock_that_runs_a_year_in_a_moment():
    model = fh.TimeChanged(fh.BlackScholes(0.2), fh.Clock([0.3, 0.30001, 1], [0.3, 1.55, 2.25]))
    barrier, still = fh.Barrier(fh.Call(110, 1), 130, "up-and-out"), fh.Market(100)
    expected = fh.price(barrier, fh.BlackScholes(0.3), still)
    assert fh.price(barrier, model, still) == pytest.approx(expected, abs=1e-4)


def test_jumps_between_levels_that_move_apart():
    """The equation's grid stretches with the levels, and that of Fourier induction stands still."""
    lower, upper = fh.Schedule([0, 0.5], [85, 78]), fh.Schedule([0, 0.5], [115, 130])
    case = fh.DoubleNoTouch(lower, upper, 0.5), MODELS["kou"], MARKET
    assert fh.price(*case) == pytest.approx(fh.price(*case, fh.Fourier(3e-6)), abs=3e-4)


def test_a_level_that_only_a_jump_reaches():
    model, week = fh.Bates(0.02, 2.0, 0.04, 1.0, -0.8, 0.5, -0.4, 0.3), 1 / 52
    found = fh.price(fh.OneTouch(35, week, "down", monitoring=[week]), model, MARKET)
    assert found == pytest.approx(
        fh.price(fh.CashDigital(35, week, "put"), model, MARKET), abs=1e-5
    )


@pytest.mark.parametrize("name", ["black_scholes", "heston", "kou"])
@pytest.mark.parametrize("dates", [None, np.arange(1, 5) / 4], ids=["always", "quarterly"])
def test_a_knock_in_solved_by_itself_and_the_knock_out_make_the_vanilla(name, dates):
    put, model = fh.Put(100, 1), MODELS[name]
    crossing = fh.Trigger("down", 85.0, {"waiting": "in"}, monitoring=dates)
    both = fh.Contract(1.0, {"waiting": None, "in": put}, [crossing]) + fh.Barrier(
        put, 85, "down-and-out", monitoring=dates
    )
    assert fh.price(both, model, CURVED) == pytest.approx(fh.price(put, model, CURVED), abs=2e-4)


@pytest.mark.parametrize("family", grids.FAMILIES)
def test_a_slice_of_the_sweep(family):
    result = grids.run(family, seed=2)
    assert not any(result.warned)
    assert result.errors.max() <= 1.0


@pytest.mark.parametrize(("grid", "count"), [((96, 24), 31), ((192, 48), 31), ((160, 64), 41)])
def test_reading_a_sweep_between_its_steps_leaves_the_values_beside_a_barrier(grid, count):
    model, market = fh.Heston(0.029, 9.9, 0.046, 2.72, -0.716), fh.Market(5709.0, 0.04, 0.01)
    times, grid = np.linspace(0.0, 0.7116, count), fh.FiniteDifference(*grid)

    def barrier(expiry):
        return fh.Barrier(fh.Put(6700.0, expiry), 5700.0, "down-and-out")

    found = evaluate(barrier(0.7116), states(model, market, times, method=grid))[0]
    fine = fh.FiniteDifference(96, 48, extrapolate=True)
    expected = [fh.price(barrier(0.7116 - time), model, market, fine) for time in times[:16:2]]
    assert found[:16:2] == pytest.approx(expected, rel=0.05)
