import math

import numpy as np
import pandas as pd
import pytest

import fasthedge as fh
from examples import CARRY, CGMY, CURVED, HESTON, MARKET
from fasthedge.hedges import optimal
from market_data import real_file

CALL, FLAT = fh.Call(100.0, 1.0), fh.BlackScholes(0.2)
STRIKES = np.arange(80.0, 121.0, 5.0)
SHORTER = fh.Call(STRIKES, 0.5)
QUICK = {"paths": 20_000, "steps": 2}


def options(hedge):
    return {held: q for held, q in hedge if not isinstance(held, fh.Bond | fh.Forward)}


def gross(hedge):
    return sum(map(abs, options(hedge).values()))


def summary(target, strategies, model, market, **given):
    return fh.backtest(
        target, strategies, model, market, **{"paths": 100_000, "seed": 1} | given
    ).summary()


def chain_of(half_spreads, shifts=0.0):
    mids = fh.price(SHORTER, FLAT, MARKET) + shifts
    quotes = {"expiry": 0.5, "strike": STRIKES, "kind": "call"}
    return fh.Chain(
        pd.DataFrame(quotes | {"bid": mids - half_spreads, "ask": mids + half_spreads}), MARKET
    )


def test_beats_nalholms_hedge_with_listed_options():
    # Nalholm, "Static Hedging of Barrier Options under General Asset Dynamics".
    def bates(kappa, theta, jump):
        return fh.Bates(
            0.042, kappa, theta, 0.512, -0.586, 0.504, math.log(jump) - 0.066**2 / 2, 0.066
        )

    model, market = bates(2.772, 0.201096 / 2.772, 0.98), fh.Market(100.0, 0.02)
    real = {"world": bates(4.788, 0.042, 0.996), "drift": 0.063984}
    target = fh.Barrier(fh.Call(110.0, 1.0), 130.0, "up-and-out")
    listed = [fh.Call(np.arange(130, 136), np.arange(1, 13)[:, None] / 12), target.option]
    hedges = {
        name: optimal(
            target, model, market, instruments=listed, max_gross=115, objective=name, **real
        )
        for name in ("variance", "cvar")
    }
    assert max(map(gross, hedges.values())) <= 115
    amounts = {110: 1, 130: -41, 131: 45, 135: -5}
    butterfly = fh.Portfolio({fh.Call(strike, 1.0): q for strike, q in amounts.items()})
    hedges["paper"] = fh.hedges.barrier_svd(target, model, market, expiry_hedge=butterfly, **real)
    found = summary(target, hedges, model, market, steps=3150, **real)
    assert found["std"]["variance"] <= 0.40 * found["price"]["variance"]
    assert found["es01"]["cvar"] > max(found["es01"]["paper"], found["es01"]["variance"])
    assert found["cost"]["cvar"] == pytest.approx(found["price"]["cvar"], abs=1e-9)


def test_eight_integer_strikes_beat_gauss_legendre():
    hedge = optimal(CALL, CGMY, MARKET, instruments=fh.Call(range(50, 151), 0.5), max_legs=8)
    assert len(options(hedge)) <= 8
    assert summary(CALL, {"best": hedge}, CGMY, MARKET)["std"]["best"] <= 0.03


def test_a_joint_fit_beats_both_the_static_and_the_dynamic_hedge():
    real = {"world": fh.Heston(0.04, 1.15, 0.18**2, 0.39, -0.64), "drift": 0.06}
    paper = fh.hedges.gauss_legendre(
        CALL, HESTON, MARKET, expiry=0.5, options=8, bounds=(60, 130), split=100
    )
    hedge = optimal(
        CALL, HESTON, MARKET, instruments=paper, dynamic=fh.MinimumVarianceHedge(), **real
    )
    joint = {"joint": fh.MinimumVarianceHedge(holding=hedge)}
    assert summary(CALL, joint, HESTON, MARKET, **real)["std"]["joint"] <= 0.72


@pytest.mark.parametrize("size", [1e-3, 1e6])
@pytest.mark.parametrize("spot", [1.0, 6000.0])
def test_finds_an_exact_replication_at_any_scale(spot, size):
    market = fh.Market(spot, CURVED.rate, CURVED.dividend)
    target = size * (fh.Put(0.9 * spot, 0.5) - 2 * fh.Put(1.1 * spot, 0.5))
    calls = [fh.Call(share * spot, 0.5) for share in (0.8, 0.9, 1.0, 1.1, 1.2)]
    hedge = optimal(target, HESTON, market, instruments=calls, **QUICK)
    assert options(hedge) == pytest.approx({calls[1]: size, calls[3]: -2 * size}, rel=1e-5)
    spots = spot * np.array([0.5, 1.0, 2.0])
    assert hedge.payoff(spots) == pytest.approx(target.payoff(spots), abs=1e-4 * spot * size)


def test_matches_a_regression_on_the_backtests_own_values():
    target = fh.Barrier(fh.Put(100.0, 0.5), 85.0, "down-and-out", monitoring=[0.2, 0.4, 0.5])
    legs = [
        fh.Put(100, 0.5),
        fh.Call(85, 0.5),
        fh.Put(80, 0.75),
        fh.Call(90, 0.3),
        fh.CashDigital(85, 0.5),
    ]
    hedge = optimal(target, HESTON, CARRY, instruments=legs, steps=10, paths=100_000)
    held = dict(enumerate([0 * CALL, hedge, fh.Forward(100, 0.5), *legs]))
    errors = fh.backtest(target, held, HESTON, CARRY, steps=10, paths=50_000, seed=3).errors
    values = np.column_stack([np.ones(50_000), *(errors[n] - errors[0] for n in range(2, 8))])
    least = np.std(errors[0] - values @ np.linalg.lstsq(values, errors[0])[0])
    assert least <= errors[1].std() <= 1.005 * least


@pytest.mark.parametrize("objective", ["variance", "cvar", "super-replication"])
@pytest.mark.parametrize(("lot", "most"), [(None, 0.7), (0.1, 0.7), (0.25, 0.9)])
def test_limits_hold_exactly(objective, lot, most):
    limits = {"max_legs": 3, "max_gross": most, "lot": lot, "leg_bounds": (0, 0.3)}
    hedge = optimal(CALL, FLAT, MARKET, instruments=SHORTER, objective=objective, **limits, **QUICK)
    amounts = np.array(list(options(hedge).values()))
    assert len(amounts) == 3
    assert 0.5 < gross(hedge) <= most
    assert ((amounts > 0) & (amounts <= 0.3)).all()
    if lot:
        assert amounts / lot == pytest.approx(np.rint(amounts / lot), abs=1e-9)


def test_bounds_can_name_single_options():
    banned = fh.Call(100.0, 0.5)
    hedge = optimal(
        CALL, FLAT, MARKET, instruments=SHORTER, leg_bounds={banned: (None, 0)}, **QUICK
    )
    assert options(hedge).get(banned, 0.0) <= 0.0 < options(hedge)[fh.Call(95.0, 0.5)]


def test_with_no_legs_the_forward_is_the_regression_slope():
    # Cov((S - K)+, S) / Var(S) for a lognormal S with K at its mean.
    def normal(x):
        return 0.5 * math.erfc(-x / math.sqrt(2))

    slope = (math.exp(0.04) * normal(0.3) - 2 * normal(0.1) + normal(-0.1)) / math.expm1(0.04)
    hedge = optimal(CALL, FLAT, MARKET, max_legs=0, steps=1)
    assert not options(hedge)
    assert dict(hedge)[fh.Forward(100.0, 1.0)] == pytest.approx(slope, abs=0.005)


def test_the_cheapest_cover_of_a_digital_is_the_tightest_call_spread():
    target = fh.CashDigital(100.0, 0.5)
    hedge = optimal(
        target, FLAT, CARRY, instruments=SHORTER, objective="super-replication", steps=1
    )
    spread = (fh.Call(95.0, 0.5) - fh.Call(100.0, 0.5)) / 5
    assert fh.price(hedge, FLAT, CARRY) == pytest.approx(fh.price(spread, FLAT, CARRY), rel=2e-3)
    assert summary(target, {"cover": hedge}, FLAT, CARRY, steps=1)["es01"]["cover"] > -1e-3


@pytest.mark.parametrize("objective", ["variance", "cvar", "super-replication"])
def test_a_cheap_quote_is_no_bargain(objective):
    fair, cheap = (
        optimal(CALL, FLAT, MARKET, instruments=chain_of(0.05, shift), objective=objective, **QUICK)
        for shift in (0.0, -2.0 * (STRIKES == 100.0))
    )
    assert dict(cheap) == pytest.approx(dict(fair), rel=1e-6)


def test_a_wide_spread_is_avoided_unless_it_is_not_paid():
    chain, dear = chain_of(np.where(STRIKES == 100.0, 2.0, 0.01)), fh.Call(100.0, 0.5)
    paying, free = (
        options(optimal(CALL, FLAT, MARKET, instruments=chain, spread_cost=share, **QUICK))
        for share in (1, 0)
    )
    assert paying.get(dear, 0.0) < 0.1 * free[dear]


@pytest.mark.parametrize("objective", ["variance", "cvar"])
def test_wings_that_few_paths_reach_are_left_alone(objective):
    wide = fh.Call(np.arange(20.0, 300.0, 10.0), 0.5)
    calm = {"world": fh.BlackScholes(0.1), "objective": objective}
    hedge = optimal(CALL, FLAT, MARKET, instruments=wide, **calm, **QUICK)
    assert all(80 <= held.strike <= 130 for held in options(hedge))
    assert gross(hedge) < 1.2


def test_several_worlds_protect_against_the_one_left_out():
    worlds = {"calm": fh.BlackScholes(0.08), "jumpy": fh.Merton(0.2, 1.0, -0.2, 0.2)}
    hedges = {
        name: optimal(CALL, FLAT, MARKET, instruments=SHORTER, world=world, max_legs=2, **QUICK)
        for name, world in {"one": worlds["calm"], "both": list(worlds.values())}.items()
    }
    worst = fh.model_risk(CALL, hedges, FLAT, MARKET, worlds=worlds, steps=2).max(axis=1)
    assert worst["both"] < 0.7 * worst["one"]


def test_a_variance_swap_gets_the_log_contracts_weights():
    swap, strikes = fh.VarianceSwap(0.25), np.arange(70.0, 141.0, 5.0)
    hedge = optimal(
        swap,
        FLAT,
        MARKET,
        instruments=fh.Call(strikes, 0.25),
        dynamic=fh.Replication(),
        paths=50_000,
    )
    for strike in (95.0, 100.0, 105.0):
        assert options(hedge)[fh.Call(strike, 0.25)] == pytest.approx(
            2 / 0.25 * 5 / strike**2, rel=0.03
        )


def test_thinning_thousands_of_candidates_finds_the_right_ones():
    target = fh.European(lambda spot: np.clip(spot - 97.3, 0.0, 14.4), 0.5)
    many = fh.Call(np.arange(600, 1400) / 10, np.array([[0.25], [0.5], [0.75]]))
    hedge = optimal(target, FLAT, MARKET, instruments=many, max_legs=2, paths=50_000, steps=2)
    expected = {fh.Call(97.3, 0.5): 1.0, fh.Call(111.7, 0.5): -1.0}
    assert options(hedge) == pytest.approx(expected, rel=1e-4)


def test_the_seed_fixes_the_hedge_whatever_the_threads():
    first, second, other = (
        optimal(CALL, HESTON, MARKET, horizon=0.5, max_legs=4, seed=seed, threads=threads, **QUICK)
        for seed, threads in ((5, 1), (5, 3), (6, 1))
    )
    assert first == second != other


def test_a_barrier_on_the_march_2020_chain():
    chain = fh.read_chain(real_file("chains/cboe_2020_spx_quotedata.dat"))
    model, expiry = fh.BlackScholes(0.5), chain.expiries[20]
    target = 10_000 * fh.Barrier(fh.Call(2400.0, expiry), 2900.0, "up-and-out")
    hedge = optimal(
        target, model, chain.market, instruments=chain, max_legs=12, lot=100, paths=100_000
    )
    assert len(fh.trade_list(hedge, chain, lot=100)) <= 12
    found = summary(target, {"best": hedge, "none": 0 * CALL}, model, chain.market)["std"]
    assert found["best"] < 0.4 * found["none"]


def test_a_linear_target_needs_no_option():
    assert not options(optimal(fh.Forward(90.0, 1.0), FLAT, CURVED, instruments=SHORTER, **QUICK))


def test_warnings():
    with pytest.warns(UserWarning, match="a Portfolio of several deals"):
        optimal(CALL + fh.OneTouch(110.0, 0.5, "up"), FLAT, MARKET, instruments=SHORTER, **QUICK)
    with pytest.warns(UserWarning, match="lot=100 is too large"):
        optimal(CALL, FLAT, MARKET, instruments=SHORTER, lot=100, **QUICK)
    with pytest.warns(fh.AccuracyWarning, match="raise paths"):
        optimal(fh.CashDigital(200.0, 1.0), FLAT, MARKET, **QUICK)


@pytest.mark.parametrize(
    "bad",
    [
        {"instruments": []},
        {"instruments": [100.0]},
        {"instruments": "chain.csv"},
        {"instruments": [fh.Call(100.0, 0.0)]},
        {"world": []},
        {"world": [FLAT, "heston"]},
        {"objective": "var"},
        {"level": 0.99},
        {"horizon": 2.0},
        {"max_legs": 2.5},
        {"max_gross": math.nan},
        {"max_gross": 0.5, "lot": 1},
        {"lot": 0},
        {"leg_bounds": (1, 2)},
        {"leg_bounds": {fh.Put(1.0, 0.1): (0, 1)}},
        {"dynamic": fh.DeltaHedge},
        {"dynamic": fh.DeltaHedge(holding=CALL)},
        {"seed": -1},
    ],
)
def test_bad_input_names_the_argument(bad):
    with pytest.raises(fh.InputError, match=next(iter(bad))):
        optimal(CALL, FLAT, MARKET, **bad)
