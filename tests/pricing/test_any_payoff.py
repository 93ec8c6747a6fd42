"""`European` against the same payoff built from instruments that have their own formulas."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import integrate, stats

import fasthedge as fh
from examples import CARRY, HESTON, MARKET, MODELS

T = 0.8
SAME = {
    "call": (lambda s: np.maximum(s - 103.7, 0.0), fh.Call(103.7, T)),
    "digital": (lambda s: s >= 100.0, fh.CashDigital(100.0, T)),
    "gap": (
        lambda s: np.where(s < 90.0, 2 * s, 5.0),
        2 * fh.AssetDigital(90, T, "put") + 5 * fh.CashDigital(90, T),
    ),
    "narrow": (
        lambda s: (s > 100.0) & (s < 100.05),
        fh.CashDigital(100, T) - fh.CashDigital(100.05, T),
    ),
    "stairs": (
        lambda s: np.clip(np.floor(s / 10), 8, 12),
        8 * fh.Bond(T) + sum(fh.CashDigital(k, T) for k in (90, 100, 110, 120)),
    ),
    "square": (lambda s: s**2, fh.Power(2, T)),
    "mixed": (
        lambda s: np.sqrt(s) + np.abs(s - 95) + (s > 120),
        fh.Power(0.5, T) + fh.Call(95, T) + fh.Put(95, T) + fh.CashDigital(120, T),
    ),
    "constant": (lambda s: 3.0, 3 * fh.Bond(T)),
}


@pytest.mark.parametrize("payoff", SAME)
@pytest.mark.parametrize("name", MODELS)
def test_price_and_greeks(name, payoff):
    function, same = SAME[payoff]
    found, exact = (
        fh.greeks(claim, MODELS[name], CARRY) for claim in (fh.European(function, T), same)
    )
    assert found.price == pytest.approx(exact.price, rel=1e-9, abs=1e-8)
    assert dataclasses.astuple(found)[1:5] == pytest.approx(
        dataclasses.astuple(exact)[1:5], rel=1e-5, abs=1e-7
    )


@pytest.mark.parametrize("spot", [1e-4, 100.0, 1e6])
@pytest.mark.parametrize(
    ("shape", "breaks"),
    [
        (lambda y: np.maximum(y - 1.05, 0) ** 2, [1.05]),
        (lambda y: np.where(y > 0.9, np.sin(9 * y), y**3), [0.9]),
        (lambda y: y - 1 - np.log(y), [1.0]),
        (lambda y: np.exp(-2000 * (y - 1.2) ** 2), [1.2]),
    ],
)
def test_curved_payoffs_against_the_lognormal_density(shape, breaks, spot):
    density = stats.lognorm(0.3, scale=math.exp(-0.045)).pdf
    exact = integrate.quad(
        lambda y: shape(y) * density(y), 0.01, 30, points=breaks, epsabs=1e-13, limit=500
    )[0]
    found = fh.price(
        fh.European(lambda s: shape(s / spot), 1.0), fh.BlackScholes(0.3), fh.Market(spot)
    )
    assert found == pytest.approx(exact, abs=1e-9)


def test_the_log_contract_gives_the_expected_variance():
    assert fh.price(
        fh.European(lambda s: -2 * np.log(s / 100), 2.0), HESTON, MARKET
    ) == pytest.approx(0.08, abs=1e-9)


def test_arrays_of_spots_and_expiries():
    market, expiries = fh.Market([80.0, 100.0, 125.0], 0.03), [[0.0], [0.01], [3.0]]
    found = fh.price(fh.European(lambda s: s**1.5, expiries), HESTON, market)
    assert found == pytest.approx(fh.price(fh.Power(1.5, expiries), HESTON, market), rel=1e-9)


def test_breaks_point_to_a_feature_too_narrow_to_find():
    claim = fh.European(lambda s: (s > 101.0) & (s < 101.001), 1.0, breaks=(101.0005,))
    same = fh.CashDigital(101.0, 1.0) - fh.CashDigital(101.001, 1.0)
    assert fh.price(claim, HESTON, MARKET) == pytest.approx(
        fh.price(same, HESTON, MARKET), rel=1e-5
    )


def test_lognormal_moments():
    exact = math.exp(-0.1) * CARRY.forward(2.0) ** -3 * math.exp(0.5 * 0.09 * 2 * 12)
    assert fh.price(fh.Power(-3, 2.0), fh.BlackScholes(0.3), CARRY) == pytest.approx(
        exact, rel=1e-13
    )


def test_a_heston_moment_explodes_when_theory_says():
    # Andersen and Piterbarg: with kappa = rho = 0, the second moment lasts until π / (σ √2).
    model, explosion = fh.Heston(0.04, 0.0, 0.04, 1.0, 0.0), math.pi / 2**0.5
    exact = 1e4 * math.exp(0.04 * 2**0.5 * math.tan(0.95 * math.pi / 2))
    assert fh.price(fh.Power(2, 0.95 * explosion), model, MARKET) == pytest.approx(exact, rel=1e-11)
    with pytest.raises(fh.InputError, match="exponent"):
        fh.price(fh.Power(2, 1.01 * explosion), model, MARKET)
