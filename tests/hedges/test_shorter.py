import math

import numpy as np
import pytest
from scipy import stats

import fasthedge as fh
from examples import CARRY, CGMY, CURVED, HESTON, MARKET, MODELS
from fasthedge.hedges import collocation, gauss_hermite, gauss_legendre

CALL = fh.Call(100.0, 1.0)


@pytest.mark.parametrize(
    ("method", "bounds", "costs"),
    [
        (gauss_legendre, (60, 140), [5.0108805, 4.9874661, 4.9875450]),
        (gauss_legendre, (70, 130), [4.9867028, 4.9876399, 4.9875601]),
        (collocation, (50, 150), [5.390552, 5.170919, 5.091373]),
    ],
)
def test_the_levy_papers_costs_recomputed(method, bounds, costs):
    hedges = [method(CALL, CGMY, MARKET, expiry=0.5, options=n, bounds=bounds) for n in (8, 12, 16)]
    assert [fh.price(hedge, CGMY, MARKET) for hedge in hedges] == pytest.approx(costs, abs=1e-6)


# Takahashi and Yamazaki's Tables 3 and 4: the cost, then the amounts in order of strike.
PORTFOLIOS = {
    4: (7.20224, [0.043, 0.424, 0.507, 0.055]),
    8: (7.23811, [0.007, 0.051, 0.195, 0.204, 0.179, 0.279, 0.071, 0.008]),
    16: (
        7.23979,
        [
            0.001,
            0.005,
            0.016,
            0.040,
            0.083,
            0.124,
            0.122,
            0.064,
            0.050,
            0.116,
            0.156,
            0.126,
            0.060,
            0.020,
            0.006,
            0.002,
        ],
    ),
}


@pytest.mark.parametrize("options", PORTFOLIOS)
def test_the_stochastic_volatility_papers_portfolios(options):
    hedge = gauss_legendre(
        CALL, HESTON, MARKET, expiry=0.5, options=options, bounds=(60, 130), split=100
    )
    cost, amounts = PORTFOLIOS[options]
    frame = hedge.to_frame()
    assert fh.price(hedge, HESTON, MARKET) == pytest.approx(cost, abs=1e-4)
    assert frame.instrument.tolist() == ["Bond", "Forward"] + ["Put"] * (options // 2) + [
        "Call"
    ] * (options // 2)
    assert frame.quantity[:2].tolist() == pytest.approx([4.92095, 0.46050], abs=1e-4)
    assert frame.quantity[2:].tolist() == pytest.approx(amounts, abs=1.5e-3)
    if options == 4:
        assert frame.strike[2:].tolist() == pytest.approx([68.45, 91.55, 106.34, 123.66], abs=0.005)


def test_gauss_hermite_has_carr_and_wus_closed_form():
    hedge = gauss_hermite(CALL, fh.BlackScholes(0.27), CARRY, expiry=0.25, options=5).to_frame()
    nodes, weights = np.polynomial.hermite.hermgauss(5)
    strikes = 100 * np.exp(nodes * 0.27 * math.sqrt(1.5) - (0.03 + 0.27**2 / 2) * 0.75)
    assert hedge.instrument.tolist() == ["Call"] * 5
    assert hedge.strike.tolist() == pytest.approx(strikes)
    assert hedge.quantity.tolist() == pytest.approx(math.exp(-0.015) * weights / math.sqrt(math.pi))


def test_collocation_matches_the_value_on_its_grid():
    hedge = collocation(fh.Put(100, 1), CGMY, CARRY, expiry=0.4, options=5, bounds=(80, 130))
    spots = np.arange(80.0, 131.0, 10.0)
    assert hedge.payoff(spots) == pytest.approx(
        fh.price(fh.Put(100, 0.6), CGMY, fh.Market(spots, 0.05, 0.02))
    )


TARGETS = {
    "call": fh.Call(130, 1),
    "put": -2 * fh.Put(90, 1),
    "cash": 30 * fh.CashDigital(105, 1),
    "asset": fh.AssetDigital(95, 1, "put"),
    "power": fh.Power(2, 1) / 100,
    "any": fh.European(lambda s: np.clip(s - 95, 0, 20) + 5 * (s > 110), 1),
    "book": fh.Call(100, 0.8) + fh.Put(90, 1.5) + 3 * fh.Bond(0.1),
}


@pytest.mark.parametrize("method", [gauss_legendre, gauss_hermite, collocation])
@pytest.mark.parametrize("target", TARGETS)
def test_every_target_is_hedged_by_default(method, target):
    model, claim = MODELS["kou"], TARGETS[target]
    strategies = {n: method(claim, model, CURVED, expiry=0.4, options=n) for n in (8, 40)}
    summary = fh.backtest(
        claim, strategies | {0: fh.Portfolio()}, model, CURVED, paths=5000, steps=1, seed=1
    ).summary()
    assert summary["std"][8] < 0.2 * summary["std"][0]
    assert summary["std"][40] < 0.5 * summary["std"][8]
    assert abs(summary.cost[40] - summary.price[40]) < 0.01 * summary["std"][0]


@pytest.mark.parametrize("name", MODELS)
def test_the_default_range_costs_the_targets_price(name):
    hedge = gauss_legendre(CALL, MODELS[name], CARRY)
    assert fh.price(hedge, MODELS[name], CARRY) == pytest.approx(
        fh.price(CALL, MODELS[name], CARRY), rel=3e-3
    )


def test_gauss_legendre_beats_the_standard_method():
    strategies = {m.__name__: m(CALL, CGMY, MARKET) for m in (gauss_legendre, collocation)}
    errors = fh.backtest(CALL, strategies, CGMY, MARKET, paths=5000, steps=1, seed=1).errors
    assert np.mean(errors["gauss_legendre"] ** 2) < np.mean(errors["collocation"] ** 2)


def test_a_hedge_scales_with_the_spot():
    small, large = (
        gauss_legendre(fh.Call(s, 1), HESTON, fh.Market(s, 0.02)).to_frame() for s in (1.0, 6000.0)
    )
    assert large.strike[1:].tolist() == pytest.approx(6000 * small.strike[1:], rel=1e-4)
    assert large.quantity[1:].tolist() == pytest.approx(small.quantity[1:].tolist(), abs=1e-4)


def test_a_clock_is_read_from_the_hedges_expiry_on():
    model = fh.TimeChanged(fh.BlackScholes(0.2), lambda t: t * t)
    hedge = gauss_legendre(CALL, model, MARKET, expiry=0.5)
    assert hedge[1].quantity == pytest.approx(stats.norm.cdf(0.1 * math.sqrt(0.75)))


GAMMA = MODELS["variance_gamma"]


@pytest.mark.parametrize(
    ("method", "target", "model", "options"),
    [
        (gauss_legendre, fh.Call(100, 2 / 365), GAMMA, {}),
        (gauss_legendre, fh.Call(100, 14 / 365), GAMMA, {}),
        (gauss_legendre, fh.Call(100, 7 / 365), GAMMA, {"options": 64}),
        (gauss_legendre, CALL, GAMMA, {"expiry": 0.999}),
        (gauss_legendre, CALL, fh.CGMY(1, 5, 5, 0.5), {"expiry": 0.999}),
        (gauss_hermite, fh.Put(70, 1), HESTON, {}),
        (gauss_hermite, fh.Put(50, 1), HESTON, {}),
        (gauss_hermite, fh.Call(50, 1), HESTON, {}),
        (gauss_hermite, fh.Call(100, 30 / 365), GAMMA, {}),
        (gauss_hermite, CALL, fh.Heston(0.04, 1, 0.04, 0.5, 1), {}),
    ],
)
def test_peaked_gammas_and_far_strikes_still_cost_the_targets_price(method, target, model, options):
    cost = fh.price(method(target, model, CARRY, **options), model, CARRY)
    assert cost == pytest.approx(fh.price(target, model, CARRY), rel=0.06, abs=0.005)


def test_a_useless_hedge_warns():
    with pytest.warns(fh.AccuracyWarning, match="does little good"):
        gauss_legendre(CALL, GAMMA, CARRY, expiry=0.999, bounds=(60, 140))


def test_a_leg_that_expires_with_the_hedge_is_its_own_hedge():
    put = fh.Put(90, 0.5)
    assert (
        gauss_legendre(CALL + put, CGMY, CARRY, expiry=0.5)
        == gauss_legendre(CALL, CGMY, CARRY) + put
    )
