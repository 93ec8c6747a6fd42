"""Published prices, and inputs that have broken other libraries."""

import numpy as np
import pytest

import fasthedge as fh
import slow_twins
from examples import CGMY, HEAVY_CGMY, HESTON, MARKET

# Lewis's reference prices, as quoted in QuantLib's test suite: strike, put, call.
LEWIS = [
    (80, 7.958878113256768, 26.774758743998854),
    (90, 12.017966707346305, 20.933349000596710),
    (100, 17.055270961270109, 16.070154917028834),
    (110, 23.017825898442801, 12.132211516709845),
    (120, 29.811026202682472, 9.024913483457836),
]


@pytest.mark.parametrize(("method", "error"), [(None, 1e-10), (fh.Fourier(1e-14), 1e-12)])
def test_lewis(method, error):
    model, market = fh.Heston(0.04, 4.0, 0.25, 1.0, -0.5), fh.Market(100, 0.01, 0.02)
    strikes, puts, calls = np.array(LEWIS).T
    for kind, values in ((fh.Put, puts), (fh.Call, calls)):
        assert fh.price(kind(strikes, 1), model, market, method) == pytest.approx(values, abs=error)
        alone = [fh.price(kind(strike, 1), model, market, method) for strike in strikes]
        assert alone == pytest.approx(values, abs=error)


TEN, FYPY, UNIT = fh.Market(100, 0.1), fh.Market(100, 0.05, 0.01), fh.Market(1.0)
ATM, NEAR = fh.Call(100, 1), fh.Call(0.9, 0.5)
BINARY = fh.CashDigital(0.9, 0.5)
# Source, option, model, market, value, and the precision to which the value is known.
PRICES = [
    ("Kahl and Jäckel", fh.Call(200, 10), fh.Heston(0.16, 1, 0.16, 2, -0.8), MARKET, 4.95212, 1e-5),
    (
        "Fang and Oosterlee",
        fh.Call(90, 0.1),
        fh.VarianceGamma(0.12, 0.2, -0.14),
        TEN,
        10.993703187,
        1e-9,
    ),
    (
        "Fang and Oosterlee",
        fh.Call(90, 1),
        fh.VarianceGamma(0.12, 0.2, -0.14),
        TEN,
        19.099354724,
        1e-9,
    ),
    ("Fang and Oosterlee", ATM, fh.CGMY(1, 5, 5, 0.5), TEN, 19.812948843, 1e-9),
    ("Fang and Oosterlee", ATM, fh.CGMY(1, 5, 5, 1.5), TEN, 49.790905469, 1e-9),
    ("Fang and Oosterlee", ATM, fh.CGMY(1, 5, 5, 1.98), TEN, 99.99990551, 1e-8),
    ("fypy", ATM, fh.VarianceGamma(0.2, 0.85, 0.1), FYPY, 10.13935062748614, 1e-8),
    ("fypy", ATM, fh.NIG(15, -5, 0.5), FYPY, 9.63000693130414, 1e-8),
    ("fypy", ATM, fh.GeneralizedHyperbolic(15, -5, 0.5, -0.5), FYPY, 9.63000693130414, 1e-8),
    ("fypy", ATM, fh.Merton(0.12, 0.4, -0.12, 0.18), FYPY, 8.675684635426279, 1e-8),
    ("fypy", ATM, fh.Kou(0.15, 3, 0.2, 25, 10), FYPY, 11.92430307601936, 1e-8),
    # fypy's own value is 2.9e-6 from an independent recomputation, which is on the next line.
    ("fypy", ATM, fh.CGMY(0.02, 5, 15, 1.2), FYPY, 5.80222163947386, 3e-6),
    ("recomputed", ATM, fh.CGMY(0.02, 5, 15, 1.2), FYPY, 5.802224526781311, 1e-8),
    ("Takahashi and Yamazaki", ATM, HESTON, MARKET, 7.2399398995, 1e-9),
    ("Takahashi and Yamazaki, recomputed", ATM, CGMY, MARKET, 4.9875638047, 1e-9),
    ("Takahashi and Yamazaki, as printed", ATM, CGMY, fh.Market(100, -0.0026680881), 4.86176, 1e-5),
    ("Mayer et al.", NEAR, fh.BlackScholes(0.16836), UNIT, 0.111645, 1e-6),
    ("Mayer et al.", NEAR, HEAVY_CGMY, UNIT, 0.117050, 1e-6),
    (
        "Mayer et al.",
        NEAR,
        fh.Heston(0.013681, 1.605179, 0.053318, 0.590506, -0.6201),
        UNIT,
        0.113837,
        1e-6,
    ),
    ("Mayer et al., recomputed", BINARY, fh.BlackScholes(0.16836), UNIT, 0.795455, 1e-6),
    ("Mayer et al., recomputed", BINARY, HEAVY_CGMY, UNIT, 0.873861, 1e-6),
    (
        "a short expiry",
        fh.Call(100, 0.02),
        fh.Heston(0.04, 1.5, 0.04, 0.3, -0.7),
        fh.Market(100, 0.05),
        1.1775,
        5e-5,
    ),
]


@pytest.mark.parametrize("case", PRICES, ids=lambda case: f"{case[0]}: {type(case[2]).__name__}")
def test_price(case):
    _, option, model, market, value, error = case
    assert fh.price(option, model, market) == pytest.approx(value, abs=error)


def test_far_strikes_near_expiry_are_worthless_and_never_negative():
    model = fh.Heston(0.007, 0.8, 0.007, 0.1, -0.2)
    assert fh.price(fh.Call(200, 1 / 365), model, MARKET) == 0.0
    assert (fh.price(fh.Call(np.linspace(100, 300, 2000), 1 / 365), model, MARKET) >= 0.0).all()
    assert (fh.price(fh.Put(np.linspace(1, 100, 2000), 1 / 365), model, MARKET) >= 0.0).all()


STRIKES = np.array([60.0, 95.0, 100.0, 140.0])


@pytest.mark.parametrize(
    ("model", "limit"),
    [
        (fh.Heston(0.09, 0.0, 0.04, 0.0, -0.5), fh.BlackScholes(0.3)),
        (
            fh.Heston(0.09, 2.0, 0.04, 0.0, 1.0),
            fh.BlackScholes((0.04 + 0.025 * -np.expm1(-2)) ** 0.5),
        ),
        (fh.Heston(0.04, 1.0, 0.04, 1e-11, -1.0), fh.BlackScholes(0.2)),
        (fh.Bates(0.04, 0.0, 0.0, 0.0, 0.0, 1.0, -0.1, 0.2), fh.Merton(0.2, 1.0, -0.1, 0.2)),
        (fh.Merton(0.2, 0.0, 50.0, 3.0), fh.BlackScholes(0.2)),
        (fh.Kou(0.2, 0.0, 0.5, 2.0, 2.0), fh.BlackScholes(0.2)),
        (fh.VarianceGamma(0.2, 1e-12, -0.1), fh.BlackScholes(0.2)),
        (fh.LogStable(0.2, 2.0), fh.BlackScholes(0.2 * 2**0.5)),
        (fh.CGMY(0.0, 5, 5, 0.5), fh.BlackScholes(0.0)),
        (fh.CGMY(5.0, 10.0, 20.0, 0.0), fh.VarianceGamma(0.05**0.5, 0.2, -0.25)),
    ],
    ids=repr,
)
def test_a_parameter_at_its_limit_gives_the_limiting_model(model, limit):
    calls = fh.Call(STRIKES, 1.0)
    assert fh.price(calls, model, FYPY) == pytest.approx(fh.price(calls, limit, FYPY), abs=1e-8)


@pytest.mark.parametrize("y", [0.0, 1.0])
def test_cgmy_at_the_poles_of_the_gamma_function(y):
    def twin(shift):
        return slow_twins.call_price(fh.CGMY(0.3, 5.0, 8.0, y + shift), MARKET, 100.0, 1.0)

    def around(step):
        return (twin(step) + twin(-step)) / 2

    limit = (4 * around(0.002) - around(0.004)) / 3
    assert fh.price(ATM, fh.CGMY(0.3, 5.0, 8.0, y), MARKET) == pytest.approx(limit, abs=1e-8)


@pytest.mark.parametrize("expiry", [1 / 8760, 1 / 52, 1.0, 30.0])
@pytest.mark.parametrize(
    "model",
    [
        fh.Heston(0.04, 0.0, 0.04, 0.5, -0.5),
        fh.Heston(0.04, 1.5, 0.04, 1.0, -1.0),
        fh.Heston(0.04, 1.5, 0.04, 5.0, 1.0),
        fh.Heston(0.04, 0.5, 0.04, 1.0, 1.0),
        fh.Heston(0.0, 1.5, 0.04, 2.0, -0.999),
        fh.VarianceGamma(0.12, 2.0, -0.14),
        fh.CGMY(0.02, 0.0, 7.0, 1.3),
    ],
    ids=repr,
)
def test_slowly_decaying_functions_reach_the_tolerance(model, expiry):
    strikes = 100 * np.exp(0.2 * expiry**0.5 * np.array([-2.0, 0.0, 0.3]))
    exact = [slow_twins.call_price(model, MARKET, strike, expiry) for strike in strikes]
    assert fh.price(fh.Call(strikes, expiry), model, MARKET) == pytest.approx(exact, abs=1e-8)
