"""What an editor infers for a user's code. `test_types.py` gives this file to mypy."""

from typing import assert_type

import numpy as np
from numpy.typing import NDArray

import fasthedge as fh

Floats = NDArray[np.float64]


def scalars_give_floats(model: fh.Model, market: fh.Market, chain: fh.Chain) -> None:
    call = fh.Call(100.0, 1.0)
    assert_type(call.strike, float)
    assert_type(call.payoff(90.0), float)
    assert_type(fh.price(call, model, market), float)
    assert_type(fh.price(fh.Put(100, 1), model, fh.Market(100)), float)
    assert_type(fh.price(2 * call - fh.Bond(1.0), model, chain.market), float)
    assert_type(fh.price(fh.hedges.optimal(call, model, market), model, market), float)
    assert_type(fh.greeks(call, model, market).delta, float)
    assert_type(fh.implied_vol(8.0, call, market), float)
    assert_type(market.forward(1.0), float)
    assert_type(market.discount(1), float)
    assert_type(fh.Curve([1.0], [0.02]).zero_rate(1.0), float)


def arrays_give_arrays(model: fh.Model, market: fh.Market, strikes: Floats) -> None:
    call, calls = fh.Call(100.0, 1.0), fh.Call(strikes, 1.0)
    assert_type(call.payoff(strikes), Floats)
    assert_type(fh.price(calls, model, market), Floats)
    assert_type(fh.price(fh.Put([90.0, 100.0], 1.0), model, market), Floats)
    assert_type(fh.price(fh.Put(90.0, [1, 2]), model, market), Floats)
    assert_type(fh.price(call, model, fh.Market(strikes)), Floats)
    assert_type(fh.price(call + calls, model, market), Floats)
    assert_type(fh.price(2 * calls - call, model, market), Floats)
    assert_type(fh.greeks(calls, model, market).gamma, Floats)
    assert_type(fh.implied_vol([8.0, 9.0], call, market), Floats)
    assert_type(market.forward(strikes), Floats)
    assert_type(fh.Market(strikes).forward(1.0), Floats)
    fh.hedges.optimal(call, model, market, instruments=calls)


def products_follow_their_terms(model: fh.Model, market: fh.Market, levels: Floats) -> None:
    call, rising = fh.Call(100.0, 1.0), fh.Schedule([0.0, 1.0], [120.0, 130.0])
    barrier = fh.Barrier(call, rising, "up-and-out", monitoring=[0.5, 1.0])
    assert_type(fh.price(barrier, model, market), float)
    assert_type(fh.price(fh.Barrier(call, 90, "down-and-in", rebate=1.0), model, market), float)
    assert_type(fh.price(fh.OneTouch(lambda t: 110.0 + t, 1.0, "up"), model, market), float)
    inside = fh.Trigger("inside", (90.0, rising), {"on": None}, cash=[1, 2], monitoring=[0.5, 1.0])
    assert_type(
        fh.price(fh.Contract(1.0, {"on": call, "off": None}, [inside]), model, market), float
    )
    assert_type(fh.price(fh.Autocallable(100.0, [0.5, 1.0], 0.04), model, market), float)
    assert_type(fh.monte_carlo_price(barrier, model, market).stderr, float)
    assert_type(fh.fair_strike(fh.VarianceSwap(1.0, sampling=252), model, market), float)
    assert_type(fh.expected_variance(model, market, 0.5, 80.0), float)
    assert_type(fh.data.strike_from_delta(0.25, 0.1, 1.0, market), float)

    assert_type(fh.price(fh.Barrier(call, levels, "up-and-out"), model, market), Floats)
    assert_type(
        fh.price(fh.Barrier(fh.Call(levels, 1.0), 90.0, "up-and-in"), model, market), Floats
    )
    assert_type(fh.price(fh.DoubleNoTouch(80.0, levels, 1.0), model, market), Floats)
    assert_type(fh.fair_strike(fh.VarianceSwap([0.5, 1.0]), model, market), Floats)
    assert_type(fh.local_vol(model, market, 1.0).vol(0.5, levels), Floats)


def variables_keep_their_kind(model: fh.Model, levels: Floats) -> None:
    market, touch = fh.Market(100), fh.OneTouch(110, 1, "up")
    touches, swap = fh.OneTouch(levels, 1.0, "up"), fh.VarianceSwap(1, strike=0.04)
    book = fh.Portfolio([(touch, 2.0), (swap, 1.0)]) + fh.Portfolio({touch: 1.0})
    assert_type(fh.price(book, model, market), float)
    assert_type(fh.price(touches, model, market), Floats)
    fh.backtest(
        book, {"none": fh.Portfolio(), "delta": fh.DeltaHedge()}, model, market, paths=9, seed=1
    )


def a_file_is_narrowed(chain: fh.Chain) -> None:
    saved = fh.load("plan.json")
    saved.mark(chain)  # type: ignore[union-attr]
    assert_type(fh.load("plan.json", fh.SavedPlan), fh.SavedPlan)
    if isinstance(saved, fh.SavedPlan):
        assert_type(saved.mark(chain, crossed=False).profit, float)


def a_fit_keeps_its_class(chain: fh.Chain, yesterday: fh.Bates) -> None:
    assert_type(fh.calibrate(fh.Heston, chain).model, fh.Heston)
    assert_type(fh.calibrate(yesterday, chain).model, fh.Bates)


def mistakes_are_caught(model: fh.Model, market: fh.Market, strikes: Floats) -> None:
    """An ignore that is not needed is itself an error."""
    fh.CashDigital(100.0, 1.0, "cal")  # type: ignore[arg-type]
    fh.hedges.optimal(fh.Call(strikes, 1.0), model, market)  # type: ignore[arg-type]
