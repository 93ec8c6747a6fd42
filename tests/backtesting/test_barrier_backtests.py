import math
import pickle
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
from examples import CARRY, MODELS
from fasthedge.pricing.valuation import evaluate, states
from fasthedge_kernels.black import DELTA, VALUE, VEGA

CALL, PUT = fh.Call(100.0, 1.0), fh.Put(100.0, 1.0)
NOTHING = {"nothing": fh.Portfolio()}
SIZE = {"steps": 10, "paths": 300, "seed": 3}
AT_STEPS = SIZE | {"bridge": False}


def stored(model, horizon=1.0):
    return fh.simulate(model, CARRY, horizon, **SIZE)


def value(claim, model, time, spot, variance=None, rows=(VALUE,)):
    return evaluate(claim, states(model, CARRY, time, spot, variance, rows))


def beyond(barrier, spots):
    return spots >= barrier.level if barrier.kind.startswith("up") else spots <= barrier.level


def close_out(paths, crossed):
    """Each path's last step, whether it crossed, and its spot and variance there."""
    hit = crossed.any(axis=1)
    last = np.where(hit, crossed.argmax(axis=1), len(paths.times) - 1)
    each = np.arange(len(hit))
    return last, hit, paths.spot[each, last], paths.variance[each, last]


@pytest.mark.parametrize("barrier", eight_kinds())
@pytest.mark.parametrize(
    ("model", "world", "dates", "horizon"),
    [
        (FLAT, FLAT, None, 1.0),
        (HESTON, HESTON, None, 0.5),
        (SKEWED, SKEWED, [0.3, 0.5, 1.0], 1.0),
        (FLAT, MODELS["nig"], None, 1.0),
    ],
)
def test_what_is_owed_follows_from_the_stored_paths(barrier, model, world, dates, horizon):
    barrier, paths = replace(barrier, monitoring=dates), stored(world, horizon)
    watched = np.isin(paths.times.round(9), dates) if dates else True
    last, hit, spot, variance = close_out(paths, beyond(barrier, paths.spot) & watched)
    if dates is None and world is model:
        spot = np.where(hit, barrier.level, spot)
    time = paths.times[last]
    owed = np.exp(-0.05 * time) * value(barrier, model, time, spot, variance)[0]
    result = fh.backtest(barrier, NOTHING, model, CARRY, world=world, horizon=horizon, **AT_STEPS)
    assert result.close_times == pytest.approx(time)
    assert result.close_spots == pytest.approx(spot)
    assert -result.errors["nothing"] == pytest.approx(owed, abs=3e-3)


@pytest.mark.parametrize("model", [FLAT, SKEWED, HESTON])
def test_a_book_closes_at_its_first_crossing_and_sells_the_rest(model):
    up, down = fh.Barrier(CALL, 120, "up-and-out", 1), fh.Barrier(PUT, 85, "down-and-in")
    paths, book = stored(model), up - 2 * down + fh.Call(120, 1.0) - fh.Call(121, 1.0)
    last, hit, spot, variance = close_out(paths, beyond(up, paths.spot) | beyond(down, paths.spot))
    time, spot = paths.times[last], np.where(hit, np.clip(spot, 85, 120), spot)
    owed = np.exp(-0.05 * time) * value(book, model, time, spot, variance)[0]
    with pytest.warns(UserWarning, match="several deals"):
        result = fh.backtest(book, NOTHING, model, CARRY, **AT_STEPS)
    assert -result.errors["nothing"] == pytest.approx(owed, abs=3e-3)


def test_a_barrier_in_a_hedge_does_not_stop_the_path():
    held, paths = fh.Barrier(CALL, 120, "up-and-out", 2), stored(FLAT)
    last, hit, _, _ = close_out(paths, beyond(held, paths.spot))
    paid = math.exp(-0.05) * CALL.payoff(paths.spot[:, -1])
    expected = np.where(hit, 2 * np.exp(-0.05 * paths.times[last]), paid) - paid
    assert fh.backtest(CALL, {"h": held}, FLAT, CARRY, **AT_STEPS).errors["h"] == pytest.approx(
        expected
    )


@pytest.mark.parametrize("with_vega", [False, True])
def test_dynamic_hedges_match_a_plain_loop(with_vega):
    target, held = fh.Barrier(CALL, 125, "up-and-out"), fh.Barrier(PUT, 90, "down-and-out")
    paths, limit, cost = stored(FLAT), 0.6, 0.001
    last, hit, spot, _ = close_out(paths, beyond(target, paths.spot))
    end, spot = paths.times[last], np.where(hit, 125.0, spot)
    alive = ~np.maximum.accumulate(beyond(held, paths.spot), axis=1)
    cash = fh.price(target - held, FLAT, CARRY) + np.zeros(len(end))
    units, calls, strikes = np.zeros(len(end)), np.zeros(len(end)), np.full(len(end), 100.0)
    for step, t in enumerate(paths.times[:-1]):
        now, live, rows = paths.spot[:, step], step < last, (DELTA, VEGA)
        delta, vega = value(target, FLAT, t, now, rows=rows) - alive[:, step] * value(
            held, FLAT, t, now, rows=rows
        )
        fresh = fh.Call(now * math.exp((0.03 + 0.02) * (1 - t)), 1.0)
        price, call_delta, call_vega = value(fresh, FLAT, t, now, rows=(VALUE, *rows))
        wanted = np.clip(vega / call_vega, -limit, limit) * with_vega
        bought, sold = wanted * price, calls * value(fh.Call(strikes, 1.0), FLAT, t, now)[0]
        shares = np.clip((delta - wanted * call_delta) / now, -limit, limit)
        traded = (shares - units * math.exp(0.02 * t)) * now
        fees = cost * (abs(traded) + abs(bought) + abs(sold))
        cash -= live * math.exp(-0.05 * t) * (traded + bought - sold + fees)
        units = np.where(live, shares * math.exp(-0.02 * t), units)
        calls, strikes = np.where(live, wanted, calls), np.where(live, fresh.strike, strikes)
    stock, options = (
        units * np.exp(0.02 * end) * spot,
        calls * value(fh.Call(strikes, 1.0), FLAT, end, spot)[0],
    )
    final = stock + options - cost * (abs(stock) + abs(options) * (end < 1))
    final += (
        alive[np.arange(len(end)), last] * value(held, FLAT, end, spot)[0]
        - value(target, FLAT, end, spot)[0]
    )
    strategy = (fh.DeltaVegaHedge if with_vega else fh.DeltaHedge)(
        holding=held, cost=cost, limit=limit
    )
    found = fh.backtest(target, {"d": strategy}, FLAT, CARRY, **AT_STEPS).errors["d"]
    assert found == pytest.approx(cash + np.exp(-0.05 * end) * final, abs=5e-3)


# Flat vols, because Euler's step under a skew has a bias of its own. No Greek hedges a jump.
@pytest.mark.parametrize(
    ("model", "share"),
    [(fh.LocalVol([0], [100], [[0.2]]), 0.4), (HESTON, 0.4), (MODELS["merton"], 1.0)],
)
def test_a_vega_hedge_of_a_vanilla_is_fair_and_beats_delta(model, share):
    strategies = {"delta": fh.DeltaHedge(), "vega": fh.DeltaVegaHedge()}
    result = fh.backtest(
        fh.Put(95, 1), strategies, model, CARRY, horizon=0.5, steps=25, paths=20_000, seed=1
    )
    summary = result.summary()
    assert (summary["mean"].abs() < 3.5 * summary["stderr"]).all()
    assert summary["std"]["vega"] < share * summary["std"]["delta"]


def test_the_static_hedge_beats_the_papers_dynamic_rivals():
    real, rule = (
        {"world": REAL_BATES, "drift": DRIFT},
        {"holding": UP_AND_OUT.option, "every": 6, "limit": 10},
    )
    strategies = {
        "static": fh.hedges.barrier_svd(UP_AND_OUT, BATES, MARKET, paths=10_000, **real),
        "delta": fh.DeltaHedge(**rule),
        "vega": fh.DeltaVegaHedge(**rule),
    }
    result = fh.backtest(
        UP_AND_OUT, strategies, BATES, MARKET, steps=1512, paths=10_000, seed=1, **real
    )
    assert result.summary()["std"].idxmin() == "static"


def test_the_minimum_variance_hedge_of_a_barrier_beats_delta():
    strategies = {"delta": fh.DeltaHedge(), "least": fh.MinimumVarianceHedge()}
    target = fh.Barrier(PUT, 80, "down-and-in")
    spread = fh.backtest(
        target, strategies, BATES, MARKET, steps=100, paths=5000, seed=1
    ).summary()["std"]
    assert spread["least"] < 0.95 * spread["delta"]


def test_errors_by_crossing_time():
    result = fh.backtest(
        UP_AND_OUT, {"call": UP_AND_OUT.option}, FLAT, MARKET, steps=8, paths=5000, seed=1
    )
    frame = pickle.loads(pickle.dumps(result)).by_crossing_time(2)
    for row in frame.itertuples():
        inside = (result.close_times > row.start) & (result.close_times <= row.end)
        errors = result.errors["call"][inside & (result.close_spots == 130)]
        assert (row.paths, row.mean) == (len(errors), pytest.approx(errors.mean()))
        assert row.std == pytest.approx(errors.std(ddof=1))
    assert frame["end"].tolist() == [0.5, 1.0]


def test_a_target_that_is_already_crossed_closes_at_once():
    target = fh.Barrier(CALL, 90, "up-and-in")
    result = fh.backtest(
        target, {"call": CALL, "delta": fh.DeltaHedge()}, HESTON, CARRY, **AT_STEPS
    )
    assert not result.close_times.any()
    assert np.abs(list(result.errors.values())).max() < 1e-5
