"""Marks of contracts that users define, in each of their states, and of a release's saved plans."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fasthedge as fh
from fasthedge import Contract, Trigger
from fasthedge.storage import document
from market_data import DIVIDEND, RATE, SPOT, TODAY, heston_chain

FLAT, MARKET = fh.BlackScholes(0.2), fh.Market(SPOT, RATE, DIVIDEND)
CHAINS = {spot: heston_chain(35, spot, FLAT) for spot in (3500.0, 4100.0, 4600.0)}
END, LEFT, DAYS = 91 / 365, 56 / 365, np.array([14, 28, 56, 91])
DATES, DATES_LEFT = DAYS / 365, np.array([21, 56]) / 365
STAY, STOP = {"on": "on"}, {"on": None}


def day(days):
    return TODAY + pd.Timedelta(days=days)


def marked(target, spot=4100.0, fixings=(), **since):
    kept = fh.SavedPlan(target, fh.Portfolio(), FLAT, MARKET, 0.0, 0.0, "2025-03-14")
    fixings = {day(days): fixing for days, fixing in dict(fixings).items()}
    return kept.mark(CHAINS[spot], model=FLAT, fixings=fixings, **since)


def worth(claim, spot=4100.0):
    return pytest.approx(fh.price(claim, FLAT, CHAINS[spot].market), rel=1e-4)


def straddle(expiry):
    return fh.Call(SPOT, expiry) + fh.Put(SPOT, expiry)


def coupon(dates=DATES, cash=10.0):
    return Trigger("inside", (3800.0, 4200.0), STAY, cash=cash, monitoring=dates)


def shark_fin(expiry=END):
    sides = [Trigger("down", 3600.0, STOP, cash=20.0), Trigger("up", 4500.0, STOP, cash=70.0)]
    return Contract(expiry, {"on": straddle(expiry)}, sides)


def twin_win(expiry=END, cap=False):
    states = {"twin": straddle(expiry), "tracker": fh.Forward(SPOT, expiry)}
    capped = [Trigger("up", 4500.0, {"twin": None, "tracker": None}, cash=500.0)]
    return Contract(expiry, states, [Trigger("down", 3600.0, {"twin": "tracker"}), *capped * cap])


def cake(dates=DATES):
    tiers = [(3800, 4200, {"inner": "outer"}), (3600, 4400, {"outer": None})]
    triggers = [
        Trigger(side, level, moves, monitoring=dates)
        for lower, upper, moves in tiers
        for side, level in (("down", lower), ("up", upper))
    ]
    bond = fh.Bond(dates[-1])
    return Contract(dates[-1], {"inner": 100 * bond, "outer": 40 * bond}, triggers)


@pytest.mark.parametrize(
    ("spots", "paid"), [((4000, 4200), 3.0), ((3799, 3800), 2.0), ((4201, 3000), 0.0)]
)
def test_a_range_accrual_has_paid_each_coupon_that_it_earned(spots, paid):
    accrual = Contract(END, {"on": None}, [coupon(cash=[1.0, 2.0, 4.0, 8.0])])
    mark = marked(accrual, fixings=zip((14, 28), spots, strict=True))
    assert (mark.state, mark.paid) == ("on", paid)
    pairs = zip((4, 8), DATES_LEFT, strict=True)
    digitals = sum(n * (fh.CashDigital(3800.0, t) - fh.CashDigital(4200.0, t)) for n, t in pairs)
    assert mark.value == worth(digitals)


@pytest.mark.parametrize(
    ("since", "state", "paid"),
    [
        ({"spot": 4600.0}, "crossed", 70.0),
        ({"spot": 3500.0}, "crossed", 20.0),
        ({"spot": 4600.0, "crossed": True}, "crossed", 70.0),
        ({"spot": 4600.0, "crossed": day(10)}, "crossed on 2025-03-24", 70.0),
        ({"spot": 3500.0, "fixings": {9: 4500.0}}, "crossed", 70.0),
        ({"crossed": {"up": True}}, "crossed", 70.0),
        ({"spot": 4600.0, "crossed": {"down": day(10)}}, "crossed on 2025-03-24", 20.0),
        ({"crossed": {"down": day(20), "up": day(10)}}, "crossed on 2025-03-24", 70.0),
    ],
)
def test_a_shark_fin_pays_the_rebate_of_the_side_that_it_reached_first(since, state, paid):
    mark = marked(shark_fin(), **since)
    assert (mark.state, mark.paid, mark.value) == (state, paid, 0.0)


def test_a_shark_fin_that_is_alive_is_a_double_barrier_with_two_rebates():
    mark = marked(shark_fin(), crossed=False)
    assert (mark.state, mark.paid, mark.value) == ("on", 0.0, worth(shark_fin(LEFT)))


def test_a_twin_win_in_each_state():
    alive = fh.Forward(SPOT, LEFT) + 2 * fh.Barrier(fh.Put(SPOT, LEFT), 3600.0, "down-and-out")
    mark = marked(twin_win(), crossed=False)
    assert (mark.state, mark.value) == ("twin", worth(alive))
    for since in ({"crossed": True}, {"crossed": day(3)}, {"fixings": {3: 3600.0}}):
        mark = marked(twin_win(), **since)
        assert (mark.state, mark.value) == ("tracker", worth(fh.Forward(SPOT, LEFT)))
        assert isinstance(mark.target[0].instrument, fh.Forward)
    over = marked(twin_win(28 / 365), crossed=True, fixings={28: 3900.0})
    assert (over.state, over.paid) == ("expired", -100.0)
    assert marked(twin_win(28 / 365), crossed=False, fixings={28: 3900.0}).paid == 100.0


def test_a_contract_that_goes_on_after_a_crossing_opens_in_its_new_state(tmp_path):
    mark = marked(twin_win(cap=True), crossed={"down": True})
    same = fh.Barrier(fh.Forward(SPOT, LEFT), 4500.0, "up-and-out", rebate=500.0)
    assert (mark.state, mark.value) == ("tracker", worth(same))
    assert next(iter(mark.target[0].instrument.payoffs)) == "tracker"
    fh.save(mark.target, tmp_path / "left.json")
    assert fh.load(tmp_path / "left.json") == mark.target
    ended = marked(twin_win(cap=True), crossed=day(20), fixings={3: 3600.0})
    assert (ended.state, ended.paid) == ("crossed on 2025-04-03", 500.0)


def test_a_wedding_cake_in_each_state():
    def stays(lower, upper):
        return fh.DoubleNoTouch(lower, upper, LEFT, monitoring=DATES_LEFT)

    for since in ({"fixings": {14: 4000.0, 28: 4199.0}}, {"crossed": False}):
        mark = marked(cake(), **since)
        expected = 60 * stays(3800, 4200) + 40 * stays(3600, 4400)
        assert (mark.state, mark.value) == ("inner", worth(expected))
    mark = marked(cake(), fixings={14: 4200.0, 28: 4000.0})
    assert (mark.state, mark.value) == ("outer", worth(40 * stays(3600, 4400)))
    for first in (4000.0, 3700.0):
        mark = marked(cake(), fixings={14: first, 28: 4400.0})
        assert (mark.state, mark.value, mark.paid) == ("crossed on 2025-04-11", 0.0, 0.0)
    over = marked(cake(DATES[:2]), fixings={14: 3700.0, 28: 4000.0})
    assert (over.state, over.paid) == ("expired", 40.0)


CANCELLABLE = Contract(END, {"on": None}, [coupon(), Trigger("down", 3600.0, STOP)])
INSIDE = {14: 4000.0, 28: 4000.0}


def test_coupons_stop_at_a_crossing_and_need_no_fixings_after_it():
    assert marked(CANCELLABLE, crossed=day(20), fixings={14: 4000.0}).paid == 10.0
    assert marked(CANCELLABLE, crossed=day(28), fixings=INSIDE).paid == 10.0
    assert marked(CANCELLABLE, crossed=day(29), fixings=INSIDE).paid == 20.0
    # With no coupon earned, the date of the crossing does not matter.
    assert marked(CANCELLABLE, crossed=True, fixings={14: 4300.0, 28: 4300.0}).state == "crossed"
    fixed = Contract(END, {"on": None}, [Trigger("up", 0.0, STAY, cash=5.0, monitoring=DATES)])
    assert marked(fixed).paid == 10.0


def test_windows_that_have_closed_are_dropped_and_each_may_be_crossed():
    early = Trigger("up", 4300.0, {"a": "b"}, cash=1.0, window=(0.0, 14 / 365))
    late = Trigger("up", 4400.0, {"b": "c"}, cash=2.0, window=(14 / 365, END))
    ladder = Contract(END, {"a": None, "b": None, "c": fh.Bond(END)}, [early, late])
    mark = marked(ladder, crossed=day(7))
    touches = 2 * fh.OneTouch(4400.0, LEFT, "up") + fh.OneTouch(4400.0, LEFT, "up", "at-expiry")
    assert (mark.state, mark.paid, mark.value) == ("b", 1.0, worth(touches))
    mark = marked(ladder, crossed={"up": [day(7), day(20)]})
    assert (mark.state, mark.paid, mark.value) == ("c", 3.0, worth(fh.Bond(LEFT)))


@pytest.mark.parametrize(
    ("target", "since", "message"),
    [
        (shark_fin(), {}, "crossed must say whether.*for each side"),
        (shark_fin(), {"crossed": True}, "which barrier was reached"),
        (shark_fin(), {"crossed": day(10)}, "which barrier was reached"),
        (
            shark_fin(),
            {"crossed": {"up": True, "down": True}},
            "which barrier was reached and when",
        ),
        (shark_fin(), {"crossed": {"down": False}, "spot": 4600.0}, "must not deny"),
        (twin_win(), {"crossed": {"up": True}}, "a side that has a barrier, 'down'"),
        (twin_win(cap=True), {"spot": 3500.0}, "crossed must say whether"),
        (CANCELLABLE, {"crossed": True, "fixings": INSIDE}, "must be the date of the crossing"),
        (CANCELLABLE, {"crossed": False}, "spot on 2025-03-28, 2025-04-11, on which the target"),
        (cake(), {"fixings": {28: 4300.0}}, "spot on 2025-03-28, on which the barrier"),
        (cake(), {"crossed": True}, "fixings must give the spot on 2025-03-28, 2025-04-11"),
        (cake(), {"crossed": day(28), "fixings": {14: 4000.0}}, "spot on 2025-04-11"),
        (cake(), {"crossed": True, "fixings": {14: 4300.0}}, "spot on 2025-04-11"),
    ],
)
def test_what_is_in_doubt_is_asked_for(target, since, message):
    with pytest.raises(fh.InputError, match=message):
        marked(target, **since)


RELEASED = Path(__file__).parent.parent / "storage"


@pytest.mark.filterwarnings("ignore:the chain does not quote")
@pytest.mark.parametrize(
    "before", json.loads((RELEASED / "released_marks.json").read_text()), ids=lambda m: m["state"]
)
def test_plans_that_a_release_saved_mark_as_they_did_then(before):
    """Version 0.2.0 wrote both files: the plans, and its own marks of them."""
    plan = fh.load(RELEASED / "released_plans.json")[before["plan"]]
    mark = plan.mark(CHAINS[before["spot"]], model=FLAT, **before["since"])
    assert (mark.state, document(mark.target)["object"]) == (before["state"], before["target"])
    for name in ("value", "paid", "hedge_value", "settled", "profit"):
        assert getattr(mark, name) == pytest.approx(before[name], rel=1e-5, abs=1e-4 * plan.price)
