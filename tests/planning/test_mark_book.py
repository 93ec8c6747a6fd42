import pickle
from dataclasses import replace

import numpy as np
import pytest

import fasthedge as fh
from fasthedge.planning.saved_deal import SavedDeal
from market_data import DIVIDEND, RATE, SPOT, black, heston_chain

pytestmark = pytest.mark.filterwarnings("ignore:a few paths", "ignore:no listed option")

END, LEFT, FLAT = 91 / 365, 84 / 365, fh.BlackScholes(0.2)
TODAY, LATER = heston_chain(model=FLAT), heston_chain(7, 4100.0, FLAT)
CALL, PUT = fh.Call(4000.0, END), fh.Put(3900.0, END)
OUT, IN = fh.Barrier(CALL, 4400.0, "up-and-out", rebate=7.0), fh.Barrier(PUT, 3700.0, "down-and-in")
TOUCH = fh.OneTouch(4200.0, END, "up")
QUICK = {"model": FLAT, "max_legs": 2, "paths": 2000, "steps": 4}
AMOUNTS = ["value", "paid", "hedge_value", "settled", "profit"]


def book(**deals):
    """Each is a target, its legs, and perhaps that they cover it. It sold for 30, and cost 20."""
    kept = {
        name: SavedDeal(1.0 * target, 1.0 * legs, 25.0, 20.0, 30.0, *covered)
        for name, (target, legs, *covered) in deals.items()
    }
    sums = (sum(getattr(deal, name) for deal in kept.values()) for name in ("target", "hedge"))
    market, n = fh.Market(SPOT, RATE, DIVIDEND), len(kept)
    return fh.SavedPlan(
        *sums, FLAT, market, 25 * n, 20 * n, "2025-03-14", charge=30 * n, deals=kept
    )


def mid(strike, side):
    forward = 4100.0 * np.exp((RATE - DIVIDEND) * LEFT)
    return black(forward, strike, LEFT, 0.2, side, np.exp(-RATE * LEFT))


def assert_adds_up(mark):
    assert list(mark.deals[AMOUNTS].sum()) == pytest.approx([getattr(mark, n) for n in AMOUNTS])


@pytest.fixture(scope="module")
def planned():
    return fh.plan({"out": 1000 * OUT, "in": 1000 * IN}, TODAY, **QUICK)


def test_deals_match_a_ledger_and_share_the_spread_of_the_net_order():
    kept = book(
        touch=(50 * TOUCH, 300 * CALL), knocked=(100 * IN, 100 * PUT), call=(-CALL, -100 * CALL)
    )
    mark = kept.mark(LATER, crossed={"touch": "2025-03-18", "knocked": True})
    call, put = mid(4000.0, 1), mid(3900.0, -1)
    closed = [300 * call - 0.75 * 50, 100 * put - 25, -100 * call - 0.25 * 50]
    owed = [50.0, 100 * put, -call]
    assert list(mark.deals["state"]) == ["crossed on 2025-03-18", "crossed", "alive"]
    assert list(mark.deals["hedge_value"]) == pytest.approx(closed)
    assert list(mark.deals["profit"]) == pytest.approx(10.0 + np.subtract(closed, owed))
    assert_adds_up(mark)
    assert list(mark.orders["quantity"]) == [-100, -200]
    assert list(mark.deals["unwind"]) == [True, True, False]
    assert list(mark.unwind_orders["quantity"]) == [-100, -300]
    assert (list(mark.targets), list(mark.hedges)) == (["knocked", "call"], list(kept.targets))
    assert_adds_up(replace(kept, charge=500.0).mark(LATER, crossed=False))
    assert pickle.loads(pickle.dumps(mark)).deals.equals(mark.deals)


def test_a_cover_is_kept_after_its_deal_has_ended():
    mark = book(a=(OUT, CALL, True), b=(IN, PUT)).mark(LATER, crossed={"a": 0.01, "b": False})
    assert not mark.deals["unwind"].any()
    assert mark.unwind_orders.empty
    assert len(mark.hedges["a"]) == 1


def test_legs_that_cancel_are_still_valued_and_settled():
    odd, short = fh.Call(4010.0, END), fh.Call(3950.0, 3 / 365)
    kept = book(a=(CALL, odd + short), b=(-CALL, -odd - short))
    with pytest.warns(UserWarning, match="does not quote 2025-06-13 4010 call"):
        mark = kept.mark(LATER, fixings={"2025-03-17": 4000.0})
    assert list(mark.deals["hedge_value"]) == pytest.approx([mid(4010.0, 1), -mid(4010.0, 1)])
    assert list(mark.deals["settled"]) == [50.0, -50.0]
    assert (len(mark.orders), len(mark.target), mark.profit) == (0, 0, pytest.approx(20.0))


def test_errors_name_every_deal_that_lacks_an_answer():
    swap = fh.VarianceSwap(END, strike=0.04)
    kept = book(a=(OUT, CALL), b=(IN, PUT), c=(TOUCH, CALL), d=(swap, PUT), e=(2 * swap, PUT))
    vols = {"d": 0.1, "e": 0.3}
    with pytest.raises(fh.InputError, match=r"^crossed.*deals 'a', 'c'\); realised.*'d', 'e'\)$"):
        kept.mark(LATER, crossed={"b": False})
    with pytest.raises(fh.InputError, match="only the plan's deals, got 'z'"):
        kept.mark(LATER, crossed={"z": False})
    with pytest.raises(fh.InputError, match="by the name of each deal"):
        kept.mark(LATER, crossed=True, realised_vol=vols)
    with pytest.raises(fh.InputError, match="by the name of each deal"):
        kept.mark(LATER, crossed=False, realised_vol=0.2)
    states = kept.mark(LATER, crossed=False, realised_vol=vols).deals["state"]
    assert (states["d"][-6:], states["e"][-6:]) == ("10.00%", "30.00%")


def test_a_dict_is_by_side_unless_it_names_a_deal():
    by_side = book(a=(OUT, CALL), b=(PUT, PUT)).mark(LATER, crossed={"up": "2025-03-18"})
    assert by_side.state == "crossed on 2025-03-18; alive"
    named = book(up=(IN, PUT), down=(OUT, CALL))
    mark = named.mark(LATER, crossed={"up": False, "down": {"up": "2025-03-18"}})
    assert list(mark.deals["state"]) == ["alive", "crossed on 2025-03-18"]


def test_a_list_of_answers_goes_by_the_order_of_the_whole_target():
    other = replace(OUT, option=fh.Call(4100.0, END))
    split = replace(book(a=(OUT + other, CALL), b=(IN, PUT)), target=OUT + IN + other)
    whole = replace(split, deals=None)
    marks = [each.mark(LATER, crossed=[False, True, False]) for each in (split, whole)]
    assert [mark.state for mark in marks] == ["alive; crossed; alive"] * 2
    assert list(marks[0].target) == list(marks[1].target)
    assert marks[0].profit == pytest.approx(marks[1].profit)
    assert list(marks[1].deals.index) == list(marks[1].targets) == ["target"]


def test_deals_must_add_up_to_the_book():
    with pytest.raises(fh.InputError, match="hedge must be the sum of the deals'"):
        replace(book(a=(OUT, CALL), b=(IN, PUT)), hedge=1.0 * CALL)


def test_a_planned_book_is_saved_and_marked(planned, tmp_path):
    fh.save(planned, tmp_path / "book.json")
    kept = fh.load(tmp_path / "book.json", fh.SavedPlan)
    assert (kept.targets, kept.hedges) == (planned.targets, planned.hedges)
    for name in ("price", "cost", "charge"):
        assert sum(getattr(d, name) for d in kept.deals.values()) == pytest.approx(
            getattr(kept, name)
        )
    at_once = kept.mark(TODAY, model=FLAT)
    added = planned.deals["charge"] - planned.deals["value"]
    assert list(at_once.deals["profit"]) == pytest.approx(list(added - 2 * planned.deals["entry"]))
    assert kept.mark(LATER, crossed=False).profit == planned.mark(LATER, crossed=False).profit


def test_what_is_left_is_hedged_again_and_costs_the_whole_position(planned):
    mark = planned.mark(LATER, crossed={"out": "2025-03-18", "in": False})
    again = fh.plan(mark.targets, LATER, held=mark.hedge, **QUICK)
    assert list(again.targets) == ["in"]
    paid = again.trades["spread"].sum()
    assert paid > 0.0
    assert again._saved.cost == pytest.approx(fh.price(again.hedge, FLAT, LATER.market) + paid)
    assert again._saved.deals["in"].cost == pytest.approx(again._saved.cost)


def test_deals_that_cancel_exactly_are_saved_and_marked(tmp_path):
    fh.save(fh.plan({"a": 1000 * OUT, "b": -1000 * OUT}, TODAY, **QUICK), tmp_path / "flat.json")
    mark = fh.load(tmp_path / "flat.json").mark(LATER, crossed=False)
    value = 1000 * fh.price(replace(OUT, option=fh.Call(4000.0, LEFT)), FLAT, LATER.market)
    assert list(mark.deals["value"]) == pytest.approx([value, -value], rel=1e-4)
    assert not mark.target
    assert_adds_up(mark)
