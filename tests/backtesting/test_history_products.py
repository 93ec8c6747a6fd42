"""Barriers and notes on a history, and trades at its bids and asks."""

import numpy as np
import pandas as pd
import pytest

import fasthedge as fh
from market_data import black

START = pd.Timestamp("2024-01-01")
RATE, VOL, EXPIRY = 0.05, 0.25, 60
MODEL = fh.BlackScholes(VOL)


def value(day, spot, strike, side=1):
    t = (EXPIRY - day) / 365
    return black(spot * np.exp(RATE * t), strike, t, VOL, side, np.exp(-RATE * t))


def history(spots):
    """Calls are 10 cents from the mid and puts 2, and both widen by a cent a day."""
    chains = []
    for day, spot in spots.items():
        rows = [
            ((EXPIRY - day) / 365, strike, kind, max(mid - half, 0.0), mid + half)
            for strike in (70, 90, 95, 100, 105, 110, 135)
            for kind, side, half in (("call", 1, 0.1 + day / 100), ("put", -1, 0.02 + day / 100))
            for mid in [value(day, spot, strike, side)]
        ]
        quotes = pd.DataFrame(rows, columns=["expiry", "strike", "kind", "bid", "ask"])
        date = START + pd.Timedelta(days=day)
        chains.append(fh.Chain(quotes, fh.Market(spot, RATE), as_of=date))
    return chains


def run(target, spots, strategies=None, **options):
    strategies = strategies or {"none": fh.Portfolio()}
    chains = history(spots)
    return fh.backtest_history(target, strategies, fh.BlackScholes, chains, **options)


def cash(result, column="error"):
    return (result.windows[column] * result.windows["premium"]).to_numpy()


def days(result, column):
    return (result.windows[column] - START).dt.days.tolist()


def discount(day):
    return np.exp(-RATE * day / 365)


def premium(target, spot=100.0):
    return fh.price(target, MODEL, fh.Market(spot, RATE))


RISE = {0: 100.0, 1: 103.0, 2: 106.0, 3: 107.0, 4: 104.0, 7: 103.0}


def test_a_knock_out_closes_on_the_first_date_that_crosses_at_bids_and_asks():
    target = fh.Barrier(fh.Call(100.0, EXPIRY / 365), 105.0, "up-and-out", rebate=0.5)
    hedge = fh.Call(100.0, EXPIRY / 365) - 2 * fh.Put(105.0, EXPIRY / 365)
    result = run(target, RISE, {"static": hedge})
    assert (days(result, "end"), result.windows["crossed"].tolist()) == ([2], [True])
    paid = value(0, 100, 100) + 0.1 - 2 * (value(0, 100, 105, -1) - 0.02)
    # The call leaves as a put and a forward, which is tighter.
    fetched = value(2, 106, 100) - 0.04 - 2 * (value(2, 106, 105, -1) + 0.04)
    expected = premium(target) - paid + discount(2) * (fetched - 0.5)
    assert cash(result, "net") == pytest.approx([expected], abs=1e-6)
    assert cash(result, "entry") == pytest.approx([0.14])
    assert cash(result, "exit") == pytest.approx([discount(2) * 0.12])
    assert result.summary(net=True)["mean"]["static"] == result.net["static"][0]


def test_a_knock_in_leaves_its_option_at_its_quote():
    target = fh.Barrier(fh.Call(100.0, EXPIRY / 365), 105.0, "up-and-in")
    result = run(target, RISE)
    assert cash(result) == pytest.approx([premium(target) - discount(2) * value(2, 106, 100)])
    assert result.marks["source"].tolist() == ["model", "quote"]


def test_no_window_opens_beyond_the_barrier_and_windows_may_overlap():
    target = fh.OneTouch(105.0, 3 / 365, "up")
    apart, together = (run(target, RISE, overlap=overlap) for overlap in (False, True))
    assert (days(apart, "start"), days(apart, "end")) == ([0, 4], [2, 7])
    assert (days(together, "start"), days(together, "end")) == ([0, 1, 4], [2, 2, 7])
    expected = [premium(target) - discount(2), premium(target, 104.0)]
    assert cash(apart) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("terms", "end"),
    [
        ({"monitoring": [1 / 365, 3 / 365]}, 3),
        ({"window": (3 / 365, 0.1)}, 3),
        ({"window": (0.0, 1 / 365)}, 7),
        ({"level": fh.Schedule([0.0, 4 / 365], [110.0, 103.5], "step")}, 4),
    ],
)
def test_a_level_counts_only_when_it_is_watched(terms, end):
    target = fh.NoTouch(**{"level": 105.0, "expiry": 0.1, "side": "up"} | terms)
    assert days(run(target, RISE, window=7), "end")[0] == end


@pytest.mark.parametrize(
    ("level", "later"),
    [
        (110.0, 110.0),
        (fh.Schedule([0.0, 14 / 365], [110.0, 124.0]), fh.Schedule([0.0, 7 / 365], [117.0, 124.0])),
        (lambda t: 110.0 + 36.5 * t, lambda t: 110.7 + 36.5 * t),
    ],
)
def test_a_contract_that_is_still_alive_is_marked_with_its_times_moved(level, later):
    def contract(upper, day):
        return fh.DoubleBarrier(fh.Call(100.0, (30 - day) / 365), 90.0, upper, "in")

    expected = premium(contract(level, 0)) - discount(7) * premium(contract(later, 7), 103.0)
    assert cash(run(contract(level, 0), RISE, window=7)) == pytest.approx([expected], abs=1e-4)


def note(days, **terms):
    terms = {"coupon_barrier": 0.95, "knock_in": 0.9, "monitoring": None, "memory": True} | terms
    return fh.Autocallable(100.0, np.array(days) / 365, 0.02, autocall=1.05, **terms)


def test_a_note_remembers_coupons_and_bears_its_fall():
    # The coupon of day 4 is missed and paid on day 7, which stands in for day 6.
    target = note([2, 4, 6, 9], knock_in=0.98, monitoring="expiry")
    spots = {0: 100.0, 2: 99.0, 3: 89.0, 4: 94.0, 7: 96.0, 9: 97.0}
    paid = 0.02 * discount(2) + 0.04 * discount(7) + (0.02 + 0.97) * discount(9)
    assert cash(run(target, spots, window=None)) == pytest.approx([premium(target) - paid])
    called = run(target, spots | {7: 105.0}, window=None)
    paid = 0.02 * discount(2) + 1.04 * discount(7)
    assert (days(called, "end"), cash(called)) == ([7], pytest.approx([premium(target) - paid]))


def test_a_notes_knock_in_closes_its_window_with_a_mark_in_its_state():
    target = note([4, 30])
    result = run(target, {0: 100.0, 4: 94.0, 7: 89.0, 9: 96.0}, window=9)
    left = 23 / 365
    owed = fh.Bond(left) - fh.Put(100.0, left) / 100 + 0.04 * fh.CashDigital(95.0, left)
    expected = premium(target) - discount(7) * premium(owed, 89.0)
    assert cash(result) == pytest.approx([expected], abs=2e-5)


def test_a_contract_is_followed_through_its_states():
    def contract(day, opening="low"):
        dates = np.array([d - day for d in (1, 3, 30) if d > day]) / 365
        moves = {"low": "low", "high": "high"}
        coupon = fh.Trigger("inside", (102.0, 106.5), moves, cash=1.0, monitoring=dates)
        up = fh.Trigger("up", 105.0, {"low": "high"}, cash=0.5)
        down = fh.Trigger("down", 90.0, {"high": None})
        payoffs = {opening: None, "low": None, "high": fh.Call(100.0, dates[-1])}
        return fh.Contract(dates[-1], payoffs, [coupon, up, down])

    result = run(contract(0), RISE, window=7)
    paid = discount(1) + 0.5 * discount(2) + discount(7) * premium(contract(7, "high"), 103.0)
    assert days(result, "end") == [7]
    assert cash(result) == pytest.approx([premium(contract(0)) - paid], abs=1e-5)


def test_a_knock_in_closes_its_window_however_it_is_written():
    call = fh.Call(100.0, EXPIRY / 365)
    states = fh.Contract(
        call.expiry, {"out": None, "in": call}, [fh.Trigger("up", 105, {"out": "in"})]
    )
    one, other = (run(each, RISE) for each in (states, fh.Barrier(call, 105.0, "up-and-in")))
    assert (days(one, "end"), one.marks["source"].tolist()) == ([2], ["model", "quote"])
    assert cash(one) == pytest.approx(cash(other), abs=1e-4)


def test_a_barriers_delta_hedge_against_a_ledger():
    def target(day):
        return fh.Barrier(fh.Call(100.0, (30 - day) / 365), 105.0, "up-and-out")

    gains = turnover = shares = 0.0
    for day in (0, 1):
        spot, before = RISE[day], shares
        shares = (premium(target(day), spot + 0.01) - premium(target(day), spot - 0.01)) / 0.02
        gains += shares * (discount(day + 1) * RISE[day + 1] - discount(day) * spot)
        turnover += abs(shares - before) * spot * discount(day)
    turnover += abs(shares) * RISE[2] * discount(2)
    result = run(target(0), RISE, {"delta": fh.DeltaHedge()}, underlying_cost=0.001)
    assert cash(result) == pytest.approx([premium(target(0)) + gains], abs=1e-5)
    assert cash(result, "exit") == pytest.approx([0.001 * turnover], rel=1e-4)


def test_options_without_a_bid_or_a_listing_still_cost_something():
    target, years = fh.NoTouch(120.0, 0.1, "up"), EXPIRY / 365
    strategies = {"sold": -fh.Put(70.0, years), "unlisted": fh.Call(102.0, years)}
    result = run(target, RISE, strategies, window=7)
    assert cash(result, "entry") == pytest.approx([value(0, 100, 70, -1), 0.02], abs=1e-6)
    assert cash(result, "exit") == pytest.approx([0.09 * discount(7)] * 2, abs=1e-6)


def test_fits_can_be_shared_and_dates_left_out():
    def target(day):
        return fh.OneTouch(105.0, 0.1, "up") if day.date.day == 2 else None

    def fit(chain):
        return fh.calibrate(fh.BlackScholes, chain)

    result = fh.backtest_history(target, {"none": fh.Portfolio()}, fit, history(RISE))
    assert days(result, "start") == [1]


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (fh.VarianceSwap(0.1), "returns between its dates"),
        (fh.OneTouch(90.0, 0.1, "up"), "had crossed on all"),
        (fh.OneTouch(120.0, 0.1, "up"), "end within the 7 days"),
    ],
)
def test_bad_targets(target, message):
    with pytest.raises(fh.InputError, match=message):
        run(target, RISE, window=None)
