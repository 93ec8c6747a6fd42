import dataclasses
import math

import numpy as np
import pytest
from scipy import stats

import fasthedge as fh
import slow_twins
from examples import CARRY, CURVED, HESTON, MARKET, MODELS

FINE = fh.Fourier(1e-13)
CLAIMS = {
    "call": lambda t: fh.Call(105.0, t),
    "put": lambda t: fh.Put(92.0, t),
    "cash": lambda t: fh.CashDigital(97.0, t, "put"),
    "asset": lambda t: fh.AssetDigital(110.0, t),
    "power": lambda t: fh.Power(1.5, t),
    "book": lambda t: 2 * fh.Call(100.0, t) - fh.Forward(90.0, t + 1) + fh.Bond(t),
}


def derivative(function, at, step):
    near, far = (function(at + h) - function(at - h) for h in (step, 2 * step))
    return (8 * near - far) / (12 * step)


def with_vol(model, vol):
    if isinstance(model, fh.Heston | fh.Bates):
        return dataclasses.replace(model, v0=vol**2)
    if hasattr(model, "sigma"):
        return dataclasses.replace(model, sigma=vol)
    return fh.TimeChanged(model, lambda t: t * (vol / vol_of(model)) ** 2)


def vol_of(model):
    if isinstance(model, fh.Heston | fh.Bates):
        return math.sqrt(model.v0)
    return getattr(model, "sigma", None) or math.sqrt(-8 * slow_twins.cumulant(model, 0.5, 1).real)


@pytest.mark.parametrize("claim", CLAIMS)
@pytest.mark.parametrize("name", MODELS)
def test_greeks_match_differences(name, claim):
    def value(model=MODELS[name], spot=100.0, t=0.7):
        return fh.price(CLAIMS[claim](t), model, fh.Market(spot, 0.05, 0.02), FINE)

    found = fh.greeks(CLAIMS[claim](0.7), MODELS[name], CARRY)

    def delta(spot):
        return derivative(lambda s: value(spot=s), spot, 0.03)

    vega = derivative(lambda v: value(with_vol(MODELS[name], v)), vol_of(MODELS[name]), 1e-4)
    theta = -derivative(lambda t: value(t=t), 0.7, 1e-3)
    exact = (value(), delta(100.0), derivative(delta, 100.0, 0.03), vega, theta)
    assert dataclasses.astuple(found)[:5] == pytest.approx(exact, rel=2e-6, abs=1e-8)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("expiry", [0.01, 2.0])
def test_digitals_match_the_slow_integral(name, expiry):
    model = MODELS[name]
    cash = slow_twins.cash_digital_price(model, CARRY, 103.0, expiry)
    asset = slow_twins.call_price(model, CARRY, 103.0, expiry) + 103.0 * cash
    exact = [cash, asset, CARRY.discount(expiry) - cash, 100 * math.exp(-0.02 * expiry) - asset]
    digitals = [
        kind(103.0, expiry, side)
        for side in ("call", "put")
        for kind in (fh.CashDigital, fh.AssetDigital)
    ]
    assert [fh.price(digital, model, CARRY) for digital in digitals] == pytest.approx(
        exact, abs=1e-8
    )


def test_black_scholes_closed_forms():
    found = fh.greeks(fh.Call(110.0, 2.0), fh.BlackScholes(0.3), CARRY)
    width, held, paid = 0.3 * 2**0.5, math.exp(-0.04), math.exp(-0.1)
    d1 = math.log(100 * held / (110 * paid)) / width + width / 2
    n1, n2, bell = stats.norm.cdf(d1), stats.norm.cdf(d1 - width), stats.norm.pdf(d1)
    theta = 100 * held * (0.02 * n1 - bell * width / 4) - 0.05 * 110 * paid * n2
    gamma = held * bell / (100 * width)
    exact = (100 * held * n1 - 110 * paid * n2, held * n1, gamma, 100 * held * bell * 2**0.5, theta)
    assert dataclasses.astuple(found) == pytest.approx(
        (*exact, -paid * n2, gamma / 1.21), rel=1e-13
    )


def test_strike_derivatives():
    def slope(strike):
        return derivative(lambda k: fh.price(fh.Put(k, 1.0), HESTON, CARRY, FINE), strike, 0.05)

    found = fh.greeks(fh.Put(90.0, 1.0), HESTON, CARRY)
    exact = (slope(90.0), derivative(slope, 90.0, 0.05))
    assert (found.dual_delta, found.dual_gamma) == pytest.approx(exact, rel=1e-7)


def test_theta_rolls_down_the_curves_and_the_clock():
    def value(now):
        rates = [
            fh.Curve(
                c.times - now, (c.times * c.zero_rates - now * c.zero_rates[0]) / (c.times - now)
            )
            for c in (CURVED.rate, CURVED.dividend)
        ]
        model = fh.TimeChanged(MODELS["nig"], lambda t: math.sin(now + t) - math.sin(now) + t)
        return fh.greeks(fh.Call(100.0, 0.8 - now), model, fh.Market(100.0, *rates), FINE)

    assert value(0.0).theta == pytest.approx(
        derivative(lambda t: value(t).price, 0.0, 1e-3), rel=1e-7
    )


def test_shapes():
    found = fh.greeks(fh.Call([90, 100, 110], [[0.5], [1.0]]), HESTON, fh.Market([[[95]], [[105]]]))
    assert found.gamma.shape == (2, 2, 3)
    assert found.gamma[1, 0, 2] == pytest.approx(
        fh.greeks(fh.Call(110, 0.5), HESTON, fh.Market(105)).gamma
    )
    assert type(fh.price(fh.CashDigital(100, 1), HESTON, MARKET)) is float
    assert fh.price(fh.Call([], 1), HESTON, MARKET).shape == (0,)
    assert fh.price(fh.Portfolio(), HESTON, MARKET) == 0.0
    mixed = fh.price(fh.Call([90, 100], 1) + fh.Put(100, 1) + fh.Bond(1), HESTON, MARKET)
    assert mixed[1] == pytest.approx(2 * 7.2399398995 + 1)


@pytest.mark.parametrize("model", [HESTON, fh.LocalVol([0], [100], [[0.2]])])
def test_at_expiry_the_price_is_the_payoff(model):
    assert fh.price(fh.Call([90, 100, 110], 0), model, MARKET) == pytest.approx(
        [10, 0, 0], abs=1e-12
    )
    assert fh.greeks(fh.Put(110, 0), model, MARKET).delta == pytest.approx(-1.0)


def test_a_greek_that_does_not_exist_warns():
    with pytest.warns(fh.AccuracyWarning, match="gamma.*does not exist.*strike 100"):
        fh.greeks(fh.Call(100, 0), HESTON, MARKET)
    # Under nu / 2 years, the variance gamma density is infinite at the point where it is centred.
    centre = 100 * math.exp(0.01 / 0.2 * math.log(1 + 0.2 * 0.14 - 0.1 * 0.12**2))
    with pytest.warns(fh.AccuracyWarning, match="gamma") as caught:
        found = fh.greeks(fh.Call(centre, 0.01), MODELS["variance_gamma"], MARKET)
    assert caught[0].filename == __file__
    exact = slow_twins.call_price(MODELS["variance_gamma"], MARKET, centre, 0.01)
    assert found.price == pytest.approx(exact, abs=1e-8)
    assert not np.isnan(dataclasses.astuple(found)).any()


def test_an_impossible_tolerance_warns():
    with pytest.warns(fh.AccuracyWarning, match="tol"):
        fh.price(fh.Call(100, 1), HESTON, MARKET, fh.Fourier(1e-20))
