import numpy as np
import pytest
from scipy.stats import norm

import fasthedge as fh

BS, MARKET = fh.BlackScholes(0.2), fh.Market(100.0, rate=0.05, dividend=0.02)
TARGET, STRIKES, STATES = fh.Call(97.0, 0.5), np.arange(70.0, 141.0, 10.0), np.arange(40.0, 200, 2)


def black(strike, years):
    forward, deviation = STATES[:, None] * np.exp(0.03 * years), 0.2 * np.sqrt(years)
    d = np.log(forward / strike) / deviation + deviation / 2
    return np.exp(-0.05 * years) * (forward * norm.cdf(d) - strike * norm.cdf(d - deviation))


CALLS, PAYOFF = black(STRIKES, 0.5), np.maximum(STATES - 97.0, 0.0)


def amounts(**keywords):
    given = {"expiry": 1, "strikes": STRIKES, "states": STATES} | keywords
    hedge = fh.hedges.least_squares(TARGET, BS, MARKET, **given)
    held = {option.strike: q for option, q in hedge if isinstance(option, fh.Call | fh.Put)}
    return np.array([held.get(strike, 0.0) for strike in STRIKES])


@pytest.mark.parametrize(
    ("expiry", "options", "wanted"),
    [
        (1.0, CALLS, PAYOFF),
        (0.5, np.maximum(STATES[:, None] - STRIKES, 0.0), PAYOFF),
        (0.2, np.maximum(STATES[:, None] - STRIKES, 0.0), black(97.0, 0.3)[:, 0]),
    ],
)
def test_any_expiry_solves_the_normal_equations(expiry, options, wanted):
    expected = np.linalg.solve(options.T @ options + 3.0 * np.eye(8), options.T @ wanted)
    assert amounts(expiry=expiry, penalty=3) == pytest.approx(expected, abs=1e-7)


def test_smoothness_penalises_second_differences():
    rough = np.eye(8, k=1) + np.eye(8, k=-1) - 2.0 * np.eye(8)
    expected = np.linalg.solve(CALLS.T @ CALLS + 3.0 * rough @ rough, CALLS.T @ PAYOFF)
    assert amounts(penalty=3, norm="smooth") == pytest.approx(expected, abs=1e-7)


def test_the_total_position_meets_its_optimality_conditions():
    found = amounts(penalty=30, norm="gross")
    pull, held = CALLS.T @ (PAYOFF - CALLS @ found) / (30 * np.abs(found).sum()), found != 0.0
    assert 0 < held.sum() < 8
    assert pull[held] == pytest.approx(np.sign(found[held]), abs=1e-5)
    assert np.abs(pull[~held]).max() < 1.0


def test_weights_count_and_the_linear_legs_are_free():
    weights = np.linspace(2.0, 0.0, len(STATES))
    columns = np.column_stack([CALLS, np.ones(len(STATES)), STATES])
    gram = columns.T * weights @ columns + np.diag([3.0] * 8 + [0.0, 0.0])
    expected = np.linalg.solve(gram, columns.T * weights @ PAYOFF)[:8]
    assert amounts(penalty=3, weights=weights, linear=True) == pytest.approx(expected, abs=1e-7)


def test_probability_weights_are_the_chances_of_the_states():
    below = norm.cdf(np.log((STATES[1:] - 1.0) / 100.0), 0.005, 0.2 * np.sqrt(0.5))
    expected = amounts(penalty=0.1, weights=np.diff(below, prepend=0.0, append=1.0))
    assert amounts(penalty=0.1, weights="probability") == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("kind", "order"), [("ridge", 2), ("gross", 1)])
def test_the_l_curve_is_the_default_hedge_at_its_corner(kind, order):
    curve = fh.l_curve(TARGET, BS, MARKET, strikes=STRIKES, states=STATES, norm=kind)
    found, point = amounts(norm=kind), curve.to_frame().loc[curve.corner]
    assert found == pytest.approx(amounts(norm=kind, penalty=curve.corner))
    assert point["error"] == pytest.approx(np.linalg.norm(CALLS @ found - PAYOFF))
    assert point["size"] == pytest.approx(np.linalg.norm(found, order))
    assert curve.penalties[0] < curve.corner < curve.penalties[-1]


@pytest.mark.parametrize("strikes", [None, [90, 97, 100, 110]])
def test_the_same_expiry_copies_a_listed_option(strikes):
    hedge = fh.hedges.least_squares(TARGET, BS, MARKET, expiry=0.5, strikes=strikes)
    assert fh.hedge_profile(TARGET, hedge, BS, MARKET).error.abs().max() < 1e-5


def test_shorter_options_hedge_closely_by_default():
    hedge = fh.hedges.least_squares(TARGET, BS, MARKET, expiry=0.25)
    result = fh.backtest(TARGET, {"h": hedge}, BS, MARKET, steps=1, paths=10_000, seed=1)
    assert result.errors["h"].std() < 0.005 * result.price


def test_flat_local_vol_gives_the_black_scholes_hedge():
    flat, given = fh.LocalVol([0.0], [100.0], [[0.2]]), {"strikes": STRIKES, "penalty": 0.01}
    found, expected = (
        fh.hedges.least_squares(TARGET, model, MARKET, **given).to_frame().quantity.to_numpy()
        for model in (flat, BS)
    )
    assert found == pytest.approx(expected, abs=2e-3)


def test_under_stochastic_volatility_the_default_pays_for_its_vega():
    heston = fh.Heston(0.04, 1.5, 0.04, 0.6, -0.6)
    blind = {"states": STATES, "weights": "probability", "linear": True}
    hedges = {
        name: fh.hedges.least_squares(TARGET, heston, MARKET, **keywords)
        for name, keywords in (("default", {}), ("blind", blind))
    }
    std = fh.backtest(TARGET, hedges, heston, MARKET, steps=20, paths=20_000, seed=2).summary()[
        "std"
    ]
    assert std["default"] < 0.95 * std["blind"]


def test_a_profile_values_both_sides_down_to_a_spot_of_zero():
    hedge = 2 * fh.Put(110.0, 1.0)
    profile = fh.hedge_profile(TARGET, hedge, BS, MARKET, spots=[0.0, *STATES])
    puts = black(110.0, 0.5)[:, 0] + 110.0 * np.exp(-0.025) - STATES * np.exp(-0.01)
    assert profile.hedge.to_numpy() == pytest.approx([220 * np.exp(-0.025), *(2 * puts)], abs=1e-7)
    assert profile.error.to_numpy() == pytest.approx(profile.hedge - np.append(0.0, PAYOFF))


@pytest.mark.parametrize(
    ("target", "keywords", "message"),
    [
        (TARGET, {"penalty": -1}, "penalty must"),
        (TARGET, {"norm": "lasso"}, "norm must"),
        (TARGET, {"strikes": [100, 0]}, "strikes must"),
        (TARGET, {"states": [-1, 1]}, "states must"),
        (TARGET, {"states": [1, 2], "weights": [1]}, "weights must"),
        (fh.Power(-1, 0.5), {"states": [0, 100]}, "finite value in every state"),
        (fh.Call(100, 0), {}, "target's expiry must"),
    ],
)
def test_bad_input_is_named(target, keywords, message):
    with pytest.raises(fh.InputError, match=message):
        fh.hedges.least_squares(target, BS, MARKET, **keywords)
