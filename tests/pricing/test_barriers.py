import math
from dataclasses import replace

import numpy as np
import pytest

import fasthedge as fh
from barrier_examples import (
    BATES,
    DRIFT,
    FLAT,
    HESTON,
    MARKET,
    REAL_BATES,
    SKEWED,
    UP_AND_OUT,
    eight_kinds,
)
from examples import CARRY, CURVED, MODELS
from fasthedge.pricing.valuation import evaluate, states
from fasthedge_kernels.black import HEDGE

# Haug, "The Complete Guide to Option Pricing Formulas" (1998), page 72, as quoted by QuantLib's
# tests: spot 100, rate 0.08, dividend 0.04, half a year, rebate 3, strikes 90, 100 and 110.
HAUG = [
    (fh.Call, "down-and-out", 95, 0.25, [9.0246, 6.7924, 4.8759]),
    (fh.Call, "down-and-out", 100, 0.25, [3.0, 3.0, 3.0]),
    (fh.Call, "up-and-out", 105, 0.25, [2.6789, 2.358, 2.3453]),
    (fh.Call, "down-and-in", 95, 0.25, [7.7627, 4.0109, 2.0576]),
    (fh.Call, "down-and-in", 100, 0.25, [13.8333, 7.8494, 3.9795]),
    (fh.Call, "up-and-in", 105, 0.25, [14.1112, 8.4482, 4.591]),
    (fh.Call, "down-and-out", 95, 0.3, [8.8334, 7.0285, 5.4137]),
    (fh.Call, "down-and-out", 100, 0.3, [3.0, 3.0, 3.0]),
    (fh.Call, "up-and-out", 105, 0.3, [2.6341, 2.4389, 2.4315]),
    (fh.Call, "down-and-in", 95, 0.3, [9.0093, 5.137, 2.8517]),
    (fh.Call, "down-and-in", 100, 0.3, [14.8816, 9.2045, 5.3043]),
    (fh.Call, "up-and-in", 105, 0.3, [15.2098, 9.7278, 5.835]),
    (fh.Put, "down-and-out", 95, 0.25, [2.2798, 2.2947, 2.6252]),
    (fh.Put, "down-and-out", 100, 0.25, [3.0, 3.0, 3.0]),
    (fh.Put, "up-and-out", 105, 0.25, [3.776, 5.4932, 7.5187]),
    (fh.Put, "down-and-in", 95, 0.25, [2.9586, 6.5677, 11.9752]),
    (fh.Put, "down-and-in", 100, 0.25, [2.2845, 5.9085, 11.6465]),
    (fh.Put, "up-and-in", 105, 0.25, [1.4653, 3.3721, 7.0846]),
    (fh.Put, "down-and-out", 95, 0.3, [2.417, 2.4258, 2.6246]),
    (fh.Put, "down-and-out", 100, 0.3, [3.0, 3.0, 3.0]),
    (fh.Put, "up-and-out", 105, 0.3, [4.2293, 5.8032, 7.5649]),
    (fh.Put, "down-and-in", 95, 0.3, [3.8769, 7.7989, 13.3078]),
    (fh.Put, "down-and-in", 100, 0.3, [3.3328, 7.2636, 12.9713]),
    (fh.Put, "up-and-in", 105, 0.3, [2.0658, 4.4226, 8.3686]),
]
CALL, PUT = fh.Call(100.0, 1.0), fh.Put(100.0, 1.0)
FLAT_GRID = fh.LocalVol([0.0], [100.0], [[0.2]])
QUARTERS = [0.25, 0.5, 0.75, 1.0]


@pytest.mark.parametrize(("option", "kind", "level", "vol", "prices"), HAUG)
def test_haugs_prices(option, kind, level, vol, prices):
    barrier, market = (
        fh.Barrier(option([90, 100, 110], 0.5), level, kind, 3),
        fh.Market(100, 0.08, 0.04),
    )
    for model in (fh.BlackScholes(vol), fh.LocalVol([0], [100], [[vol]])):
        assert fh.price(barrier, model, market) == pytest.approx(prices, abs=1e-4)


@pytest.mark.parametrize(("model", "expected"), [(HESTON, 1.28550), (BATES, 1.22314)])
def test_nalholms_barrier(model, expected):
    assert fh.price(UP_AND_OUT, model, MARKET) == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("barrier", eight_kinds())
@pytest.mark.parametrize("model", [FLAT_GRID, fh.Heston(0.04, 0.0, 0.04, 0.0, 0.0)])
def test_grids_give_the_greeks_of_the_closed_form(barrier, model):
    found, exact = fh.greeks(barrier, model, CARRY), fh.greeks(barrier, FLAT, CARRY)
    for name, tolerance in {
        "price": 2e-4,
        "delta": 5e-5,
        "gamma": 2e-5,
        "vega": 0.02,
        "theta": 5e-3,
    }.items():
        assert getattr(found, name) == pytest.approx(getattr(exact, name), abs=tolerance)


@pytest.mark.parametrize(
    ("model", "field", "monitoring"),
    [
        (FLAT, "sigma", None),
        (BATES, "v0", None),
        (MODELS["merton"], "sigma", None),
        (MODELS["kou"], "sigma", QUARTERS),
    ],
)
def test_greeks_are_differences_of_prices(model, field, monitoring):
    def value(spot=100.0, vol=0.0, later=0.0):
        now = getattr(model, field)
        moved = (math.sqrt(now) + vol) ** 2 if field == "v0" else now + vol
        dates = monitoring and np.subtract(monitoring, later)
        barrier = fh.Barrier(fh.Call(100, 1 - later), 125, "up-and-out", 1, dates)
        return fh.price(barrier, replace(model, **{field: moved}), replace(CARRY, spot=spot))

    found = fh.greeks(fh.Barrier(CALL, 125, "up-and-out", 1, monitoring), model, CARRY)
    down, middle, up = value(spot=np.array([99.5, 100.0, 100.5]))
    assert found.delta == pytest.approx(up - down, abs=2e-4)
    assert found.gamma == pytest.approx(4 * (up - 2 * middle + down), abs=1e-4)
    assert found.vega == pytest.approx((value(vol=0.004) - value(vol=-0.004)) / 0.008, rel=0.01)
    assert found.theta == pytest.approx((value(later=0.01) - value(later=-0.01)) / 0.02, rel=0.01)


@pytest.mark.parametrize("name", ["bates", "merton", "kou"])
def test_a_far_barrier_has_the_vanillas_minimum_variance_ratio(name):
    request = states(MODELS[name], CARRY, greeks=(HEDGE,))
    far = evaluate(fh.Barrier(PUT, 1000.0, "up-and-out"), request)
    assert far == pytest.approx(evaluate(PUT, request), rel=1e-3)


@pytest.mark.parametrize("name", MODELS)
def test_one_date_at_expiry_is_a_european_payoff(name):
    european = CALL - fh.Call(120, 1.0) - 17 * fh.CashDigital(120, 1.0)
    found = fh.price(fh.Barrier(CALL, 120, "up-and-out", 3, [1.0]), MODELS[name], CURVED)
    assert found == pytest.approx(fh.price(european, MODELS[name], CURVED), abs=3e-4)


@pytest.mark.parametrize("barrier", eight_kinds(monitoring=np.arange(1, 13) / 12)[::3])
def test_induction_and_the_equation_agree_on_monitoring_dates(barrier):
    assert fh.price(barrier, FLAT, CURVED) == pytest.approx(
        fh.price(barrier, FLAT_GRID, CURVED), abs=2e-4
    )


def test_many_dates_extrapolate_to_continuous_monitoring():
    found = fh.price(UP_AND_OUT, FLAT, MARKET, fh.Fourier(2e-5))
    assert found == pytest.approx(fh.price(UP_AND_OUT, FLAT, MARKET), abs=2e-3)


def test_an_exponential_barrier_is_a_flat_one_with_another_dividend():
    growing = fh.Barrier(CALL, lambda t: 85 * math.exp(0.1 * t), "down-and-out")
    flat = fh.Barrier(fh.Call(100 * math.exp(-0.1), 1.0), 85, "down-and-out")
    expected = math.exp(0.1) * fh.price(flat, FLAT, fh.Market(100, 0.05, 0.12))
    assert fh.price(growing, FLAT, CARRY) == pytest.approx(expected, abs=1e-4)


def test_a_clock_only_changes_the_total_variance():
    model = fh.TimeChanged(FLAT, fh.Clock([0.5, 1.0], [0.2, 2.25]))
    expected = fh.price(UP_AND_OUT, fh.BlackScholes(0.3), fh.Market(100))
    assert fh.price(UP_AND_OUT, model, fh.Market(100)) == pytest.approx(expected, abs=1e-4)


def test_a_rebate_under_negative_rates():
    barrier, market = fh.Barrier(CALL, 110, "up-and-out", 5), fh.Market(100, -0.03, -0.035)
    expected = fh.price(barrier, fh.LocalVol([0], [100], [[0.1]]), market)
    assert fh.price(barrier, fh.BlackScholes(0.1), market) == pytest.approx(expected, abs=1e-4)


def test_without_volatility_the_forward_decides():
    still = fh.price(fh.Barrier(CALL, [102, 110], "up-and-out", 1), fh.BlackScholes(0), CARRY)
    paid_at = math.log(1.02) / 0.03
    expected = [math.exp(-0.05 * paid_at), 100 * (math.exp(-0.02) - math.exp(-0.05))]
    assert still == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("model", [FLAT, SKEWED, HESTON, MODELS["nig"]])
def test_a_barrier_that_is_already_crossed(model):
    market, put = fh.Market(0.01), fh.Put(1.0, 1.0)
    assert fh.price(fh.Barrier(fh.Call(1.0, 1.0), 0.5, "down-and-out", 3), model, market) == 3.0
    knocked_in = fh.price(fh.Barrier(put, 0.5, "down-and-in", 3), model, market)
    assert knocked_in == pytest.approx(fh.price(put, model, market))


@pytest.mark.parametrize("model", [FLAT, SKEWED])
def test_arrays_broadcast(model):
    strikes, expiries, spots = (
        np.array([[90.0], [110.0]]),
        np.array([[0.0], [1.0]]),
        [100, 125, 135],
    )
    found = fh.price(
        fh.Barrier(fh.Call(strikes, expiries), 130, "up-and-in", 1), model, fh.Market(spots)
    )
    assert found[0] == pytest.approx([1, 1, 45])
    single = fh.Barrier(fh.Call(110, 1), 130, "up-and-in", 1)
    assert found[1] == pytest.approx(
        [fh.price(single, model, fh.Market(s)) for s in spots], abs=2e-4
    )


@pytest.mark.parametrize(
    ("model", "method"), [(HESTON, fh.Fourier()), (MODELS["nig"], fh.FiniteDifference())]
)
def test_a_method_that_does_not_fit_says_what_does(model, method):
    with pytest.raises(fh.InputError, match="MonteCarlo"):
        fh.price(UP_AND_OUT, model, MARKET, method)


def test_a_missed_tolerance_warns():
    with pytest.warns(fh.AccuracyWarning, match="barrier price"):
        fh.price(UP_AND_OUT, FLAT, MARKET, fh.Fourier(1e-12))


def test_the_expected_variance_of_nalholms_appendix():
    pricing = fh.expected_variance(BATES, MARKET, 0.5, [130, 80])
    real = fh.expected_variance(REAL_BATES, MARKET, 0.5, [130, 80], drift=DRIFT)
    assert pricing == pytest.approx([0.0374656, 0.1019628], abs=1e-7)
    assert real == pytest.approx([0.0250225, 0.0711452], abs=1e-7)


def test_without_jumps_the_expected_variance_is_the_local_variance():
    found = fh.expected_variance(MODELS["heston"], fh.Market(100), 0.5, [60, 100, 150])
    assert np.sqrt(found) == pytest.approx([0.397590, 0.177465, 0.184378], abs=1e-6)


@pytest.mark.parametrize("level", [100.5, 101.0, 102.0])
def test_greeks_do_not_ring_beside_the_barrier(level):
    target, market = fh.Barrier(fh.Call(90, 1), level, "up-and-out"), fh.Market(100.0, 0.03, 0.01)
    found, exact = (
        fh.greeks(target, model, market)
        for model in (fh.LocalVol([0], [100], [[0.2]]), fh.BlackScholes(0.2))
    )
    assert found.gamma == pytest.approx(exact.gamma, abs=1e-6)
    assert found.theta == pytest.approx(exact.theta, abs=2e-4)
