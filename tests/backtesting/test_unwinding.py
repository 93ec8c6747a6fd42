"""A hedge is unwound when nothing path-dependent is left, however the deal is written."""

import math

import numpy as np
import pytest

import fasthedge as fh
from fasthedge.instruments.terms import terms_of
from fasthedge.simulation.unwinding import Unwinding

MARKET, HESTON = fh.Market(5000.0, 0.04, 0.015), fh.Heston(0.05, 3.0, 0.06, 1.2, -0.75)
SIZE, QUARTERS = 50_000_000, [0.25, 0.5]


def spellings(dates, monitoring=None, **more):
    """A barrier reverse convertible, as a note and as bonds less down-and-in puts."""
    terms = {"autocall": math.inf, "knock_in": 0.85, "monitoring": monitoring} | more
    put = fh.Barrier(fh.Put(5000, dates[-1]), 4250, "down-and-in", monitoring=monitoring)
    parts = sum(0.04 * fh.Bond(date) for date in dates) + fh.Bond(dates[-1]) - put / 5000
    return SIZE * fh.Autocallable(5000, dates, 0.04, **terms), SIZE * parts


@pytest.mark.parametrize(
    ("model", "monitoring", "more", "tolerance"),
    [
        (HESTON, None, {}, 2e-6),
        (HESTON, np.arange(1, 7) / 12, {}, 1e-9),
        (fh.Merton(0.2, 1.0, -0.1, 0.1), None, {}, 2e-6),
        # With memory the coupons pass through states, so a grid values what is left.
        (fh.BlackScholes(0.25), None, {"memory": True}, 1e-4),
    ],
)
def test_both_spellings_of_a_knock_in_have_one_backtest(model, monitoring, more, tolerance):
    hedge = {"puts": -SIZE / 5000 * 2.0 * fh.Put(4250, 0.5)}
    note, parts = (
        fh.backtest(target, hedge, model, MARKET, paths=3000, steps=24, seed=1)
        for target in spellings(QUARTERS, monitoring, **more)
    )
    assert 0.1 < np.mean(note.close_times < 0.5) < 0.5
    assert np.array_equal(note.close_times, parts.close_times)
    assert note.errors["puts"] == pytest.approx(parts.errors["puts"], abs=tolerance * SIZE)


def test_a_dynamic_strategy_stops_at_the_knock_in_too():
    rules, model = {"delta": fh.DeltaHedge(cost=0.001)}, fh.BlackScholes(0.25)
    note, parts = (
        fh.backtest(target, rules, model, MARKET, paths=3000, steps=24, seed=1).errors["delta"]
        for target in spellings(QUARTERS)
    )
    assert np.std(note - parts) < 0.01 * np.std(parts)


def test_both_spellings_get_the_same_hedge_and_plan():
    chain = fh.read_chain(fh.data.made_up_files()[0])
    expiry = chain.expiries[2]
    options = {"model": fh.BlackScholes(0.25), "paths": 4000, "steps": 24, "rivals": False}
    note, parts = (fh.plan(target, chain, **options) for target in spellings([expiry]))
    columns = ["kind", "strike", "expiry"]
    assert len(note.trades) > 1
    assert note.trades[columns].equals(parts.trades[columns])
    assert note.trades["quantity"].to_numpy() == pytest.approx(parts.trades["quantity"], rel=1e-3)
    assert note.charge.risk == pytest.approx(parts.charge.risk, rel=1e-3)
    assert note.charge.total == pytest.approx(parts.charge.total, rel=2e-5)


@pytest.mark.parametrize(
    ("dates", "terms", "unwinds"),
    [
        ([0.5], {}, True),  # there is no call on the last date
        ([0.5], {"coupon_barrier": 0.9, "memory": True}, True),
        (QUARTERS, {"autocall": math.inf, "coupon_barrier": 0.9}, True),  # digitals are left
        (QUARTERS, {"autocall": math.inf, "coupon_barrier": 0.9, "memory": True}, False),
        (QUARTERS, {}, False),
        (QUARTERS, {"autocall": math.inf, "knock_in": 1.0}, False),  # it starts knocked in
    ],
)
def test_a_knock_in_unwinds_the_hedge_only_if_the_rest_is_european(dates, terms, unwinds):
    note = fh.Autocallable(5000, dates, 0.02, **{"knock_in": 0.85, "monitoring": None} | terms)
    assert Unwinding.of(terms_of(note), 5000.0).at[0][0] == unwinds


def test_conditional_coupons_after_a_knock_in_are_worth_their_digitals():
    terms = {"autocall": math.inf, "coupon_barrier": 0.9, "knock_in": 0.85, "monitoring": None}
    note, model = fh.Autocallable(5000, QUARTERS, 0.04, **terms), fh.BlackScholes(0.25)
    put = fh.Barrier(fh.Put(5000, 0.5), 4250, "down-and-in")
    parts = sum(0.04 * fh.CashDigital(4500, t) for t in QUARTERS) + fh.Bond(0.5) - put / 5000
    run = fh.backtest(note, {"parts": parts}, model, MARKET, paths=3000, steps=24, seed=1)
    assert np.mean(run.close_spots == 4250) > 0.2
    assert np.abs(run.errors["parts"]).max() < 5e-4
