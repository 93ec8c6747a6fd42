"""A plan minimises what it charges, and is never dearer than a simple hedge."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fasthedge as fh
from market_data import SKEWED, expiry_on, heston_chain, spx_in_2019

END, CHAIN = 91 / 365, heston_chain()
QUICK = {"paths": 20_000, "threads": 1}
UP_AND_OUT = 10_000 * fh.Barrier(fh.Call(4000.0, END), 4400.0, "up-and-out")


def wide(half):
    mids = CHAIN.quotes["mid"]
    half = np.minimum(half, 0.9 * mids)
    return fh.Chain(CHAIN.quotes.assign(bid=mids - half, ask=mids + half), CHAIN.market)


def charges(target, hedges, model, chain, margin=1.0, **options):
    """By the manual's definition, from a backtest."""
    run = fh.backtest(target, hedges, model, chain.market, spreads=chain, seed=0, **QUICK | options)
    rows = run.summary(net=True)
    return rows[["price", "mids", "entry", "exit"]].sum(axis=1) + margin * rows["std"]


@pytest.fixture(scope="module")
def local():
    return fh.calibrate(fh.LocalVol, CHAIN).model


def test_the_charge_objective_beats_the_variance_and_trades_more_for_a_larger_margin(local):
    chain, inputs = wide(1.5), (UP_AND_OUT, local, CHAIN.market)
    given = {"instruments": chain.select(expiry=END), "lot": 100, "paths": 60_000, "steps": 32}
    hedges = {
        m: fh.hedges.optimal(*inputs, objective="charge", margin=m, **given) for m in (0.3, 3)
    }
    hedges["variance"] = fh.hedges.optimal(*inputs, **given)
    for margin in (0.3, 3):
        assert charges(UP_AND_OUT, hedges, local, chain, margin, steps=32).idxmin() == margin
    spreads = {name: fh.trade_list(hedge, chain)["spread"].sum() for name, hedge in hedges.items()}
    assert spreads[0.3] < spreads["variance"] < spreads[3]


def test_wide_spreads_get_the_plain_put_at_its_ask():
    chain = fh.read_chain(Path(__file__).with_name("files") / "wide_spreads.csv")
    put = fh.Put(250.0, 0.5)
    found = fh.plan(10_000 * fh.Barrier(put, 175.0, "down-and-in"), chain, **QUICK)
    assert found.choice == "cover"
    assert "cover" in repr(found)
    assert 0.999 * 509_300 < found.charge.total <= 509_300
    assert found.charge.total == pytest.approx(found.all_trades["premium"].sum())
    assert found.charge.total <= found.bounds.upper * (1 + 1e-6)
    assert found.charge.total == pytest.approx(found.alternatives["charge"].min())
    # It cannot lose, up to the accuracy of the values at a crossing.
    assert (found.net + found.charge.total - found.price).min() > -1e-3 * found.price
    assert found.charge.exit == 0.0


@pytest.mark.parametrize("max_legs", [1, 2, 12])
@pytest.mark.parametrize(
    "target",
    [
        1e5 * fh.OneTouch(3500.0, END, "down"),
        1230 * fh.Barrier(fh.Call(4000.0, END), 4400.0, "up-and-out"),
        -1230 * fh.Barrier(fh.Put(4000.0, END), 3800.0, "down-and-in"),
        77_000 * fh.CashDigital(4125.0, END),
    ],
)
def test_a_cover_is_in_lots_within_the_limits_and_pays_enough_on_every_path(target, max_legs):
    # A huge margin makes any risk dearer than a cover.
    given = {"max_legs": max_legs, "max_gross": 4000, "margin": 1e3, "paths": 2000, "steps": 4}
    found = fh.plan(target, CHAIN, model=fh.BlackScholes(0.2), **given)
    assert found.choice == "cover"
    assert len(found.trades) <= max_legs
    assert found.trades["quantity"].abs().sum() <= 4000
    assert not (found.trades["quantity"] % 100).any()
    assert found.charge.total >= found.bounds.upper - 1e-6 * abs(found.price)

    (held, size), market = target[0], CHAIN.market
    spots = np.linspace(1.0, 9000.0, 18_001)
    paid, slack = found.hedge.payoff(spots), 1e-6 * abs(found.price)
    if isinstance(held, fh.CashDigital):
        assert (paid >= size * held.payoff(spots) - slack).all()
        return
    ((side, units),) = found.cover.forwards.items()
    plain = size * held.option.payoff(spots) if isinstance(held, fh.Barrier) else 0.0 * spots
    knocks_in = getattr(held, "kind", "").endswith("in")
    alive = spots < held.level if side == "up" else spots > held.level
    assert (paid >= plain * (not knocks_in) - slack)[alive].all()
    for time in (0.0, END / 2, END):
        forward = held.level * market.forward(END) / market.forward(time)
        cash = size * isinstance(held, fh.OneTouch) * market.discount(time) / market.discount(END)
        assert (paid + units * (spots - forward) >= plain * knocks_in + cash - slack).all()


@pytest.mark.parametrize(
    "bought",
    [
        fh.Barrier(fh.Put(4000.0, END), 3900.0, "down-and-out"),
        fh.Barrier(fh.Put(4000.0, END), 3900.0, "down-and-out", monitoring=[END / 2, END]),
        fh.Contract(
            END,
            {"on": None},
            [fh.Trigger("up", 4650.0, {"on": "on"}, cash=9.0, monitoring=[END / 2, END])],
        ),
    ],
)
def test_nobody_is_asked_to_pay_you_for_taking_an_option(bought, local):
    with pytest.warns(UserWarning, match="no listed option improves"):
        found = fh.plan(-1000 * bought, wide(10.0), model=local, margin=3.0, **QUICK)
    assert found.price < 0.0
    assert found.charge.total == pytest.approx(0.0, abs=1e-6)


def test_another_objective_keeps_its_hedge_and_shows_the_cheaper_one(local):
    sold = 1e5 * fh.OneTouch(3400.0, END, "down")
    found = fh.plan(sold, wide(5.0), model=local, objective="variance", margin=5.0, **QUICK)
    assert found.choice == "optimised"
    assert found.alternatives["charge"].idxmin() == "cover"


def test_a_model_that_undervalues_everything_does_not_get_to_leave_a_deal_unhedged():
    sold, calm = 10_000 * fh.Put(3800.0, END), fh.BlackScholes(0.07)
    with pytest.warns(UserWarning, match="no hedge would be charged less, but only because"):
        found = fh.plan(sold, CHAIN, model=calm, **QUICK)
    asks = CHAIN.select(expiry=END, strike=3800.0, kind="put").quotes["ask"]
    assert found.charge.total == pytest.approx(10_000 * asks.item(), rel=1e-4)


@pytest.mark.parametrize("early", [{"target": 10_000 * fh.Put(4000.0, 84 / 365)}, {"horizon": 0.2}])
def test_a_cover_that_outlasts_the_hedge_pays_to_be_closed(early, local):
    given = {"target": 10_000 * fh.Barrier(fh.Put(4000.0, END), 3700.0, "down-and-in")} | early
    found = fh.plan(chain=CHAIN, model=local, margin=1e3, **given, **QUICK)
    assert found.choice == "cover"
    closing = 0.25 * found.trades["quantity"].abs().sum()
    assert found.charge.exit == pytest.approx(closing, rel=0.02)
    assert found.alternatives["exit"]["cover"] == pytest.approx(closing, rel=0.02)
    assert found.charge.total == pytest.approx(
        found.all_trades["premium"].sum() + found.charge.exit
    )


def test_a_thin_weekly_does_not_hide_the_cover_of_the_next_expiry(local):
    sold = 10_000 * fh.Barrier(fh.Put(4000.0, 0.2), 3700.0, "down-and-in")
    strikes = np.array([4300.0, 4400.0])
    mids = fh.price(fh.Call(strikes, 0.22), SKEWED, CHAIN.market)
    weekly = {"expiry": 0.22, "strike": strikes, "kind": "call", "bid": mids - 1, "ask": mids + 1}
    quotes = pd.concat([CHAIN.quotes[list(weekly)], pd.DataFrame(weekly)])
    without, beside = (
        fh.plan(sold, chain, model=local, margin=1e3, **QUICK).charge.total
        for chain in (CHAIN, fh.Chain(quotes, CHAIN.market))
    )
    assert beside == pytest.approx(without, rel=1e-3)


def test_an_american_cover_is_charged_its_asks_and_cannot_be_assigned(local):
    puts = CHAIN.select(kind="put").quotes
    premium = 0.05 * puts["mid"]
    dearer = puts.assign(
        bid=puts["bid"] + premium, ask=puts["ask"] + premium, early_exercise=premium
    )
    chain = fh.Chain(dearer, CHAIN.market, exercise="american")
    for kind in ("down-and-in", "down-and-out"):
        sold = 10_000 * fh.Barrier(fh.Put(4000.0, END), 3700.0, kind)
        found = fh.plan(sold, chain, model=local, margin=1e3, **QUICK)
        assert found.choice == "cover"
        assert found.charge.total == pytest.approx(found.all_trades["premium"].sum())
        assert not found.trades["assignable"].any()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_deal_that_outlasts_the_chain_is_still_covered_by_nothing_or_by_a_bond():
    given = {"model": fh.BlackScholes(0.2), "margin": 3.0, "steps": 16, **QUICK}
    assert fh.plan(-10_000 * fh.Put(3300.0, 0.6), wide(20.0), **given).charge.total <= 0.0
    touch = 10_000 * fh.OneTouch(4040.0, 0.6, "up")
    assert fh.plan(touch, wide(20.0), **given).charge.total <= 10_000 * (1 + 1e-6)


def test_a_cover_survives_gaps_if_the_model_has_them():
    sold, jumpy = 1e5 * fh.NoTouch(3800.0, END, "down"), fh.Merton(0.15, 3.0, -0.08, 0.05)
    found = fh.plan(sold, CHAIN, model=jumpy, margin=1e3, max_legs=4, steps=16, **QUICK)
    assert found.choice == "cover"
    assert (found.net + found.charge.total - found.price).min() > -1e-3 * found.price


def test_the_alternatives_are_what_a_backtest_gives_them():
    swap = fh.VarianceSwap.from_vega(END, vol_strike=0.2, vega_notional=1e5, sampling=13)
    found = fh.plan(swap, CHAIN, model=SKEWED, max_legs=6, **QUICK)
    assert set(found.alternatives.index) == {"optimised", "strip", "no hedge"}
    strip = fh.Replication(holding=fh.hedges.span(swap, SKEWED, CHAIN.market, strikes=6))
    rivals = {"no hedge": fh.Portfolio(), "strip": strip}
    others = charges(swap, rivals, SKEWED, CHAIN, steps=found.choices.simulation["steps"])
    assert found.alternatives["charge"]["no hedge"] == pytest.approx(others["no hedge"], rel=0.05)
    assert found.charge.total < 1.02 * others.min()


def test_a_far_touch_on_real_quotes_is_covered_by_one_put():
    chain = spx_in_2019()
    touch = fh.OneTouch(0.75 * chain.market.spot, expiry_on(chain, "2019-05-31"), "down")
    found = fh.plan(1e6 * touch, chain, **QUICK)
    assert found.trades[["side", "kind"]].to_numpy().tolist() == [["buy", "put"]]
    assert found.charge.total == pytest.approx(5463, rel=0.02)


def test_a_bought_barrier_on_real_quotes_is_never_worth_less_than_nothing():
    chain = spx_in_2019()
    put = fh.Put(2900.0, expiry_on(chain, "2019-05-31"))
    bought = -10_000 * fh.Barrier(put, 2830.0, "down-and-out")
    with pytest.warns(UserWarning, match="the most that the target can ever pay"):
        assert fh.plan(bought, chain, model=fh.LocalVol, **QUICK).charge.total <= 0.0


def test_a_variance_swap_on_real_quotes_is_netted_beats_the_strip_and_owns_up_to_its_tail():
    chain = spx_in_2019()
    terms = {"vol_strike": 0.15, "vega_notional": 1e5, "sampling": 63}
    swap = fh.VarianceSwap.from_vega(expiry_on(chain, "2019-07-31"), **terms)
    found = fh.plan(swap, chain, **QUICK)
    with pytest.warns(UserWarning, match="a few paths decide the margin"):
        total = found.charge.total
    strip = fh.Replication(holding=fh.hedges.span(swap, found.model, chain.market, strikes=12))
    run = fh.backtest(
        swap, {"strip": strip}, found.model, chain.market, spreads=chain, seed=0, steps=63, **QUICK
    )
    paid, risk = run.trading_costs["strip"], run.net["strip"].std()
    assert total <= found.price + paid.total + risk
    assert paid.exit == pytest.approx(4600, rel=0.1)
    # The replication buys about 90,000 units today, which the static forward all but cancels.
    assert abs(found.all_trades.set_index("kind")["quantity"]["forward"]) < 9000


def test_a_margin_says_if_a_few_paths_decide_it(local):
    rare = 1e6 * fh.CashDigital(4700.0, END)
    with warnings.catch_warnings(action="ignore"):
        found = fh.plan(rare, CHAIN, model=local, max_legs=0, paths=2000)
    with pytest.warns(UserWarning, match="a few paths decide the margin"):
        assert found.charge.stderr > 0.05 * found.charge.margin


@pytest.mark.filterwarnings("error")
def test_another_seed_moves_a_usual_charge_little(local):
    first, second = (
        fh.plan(UP_AND_OUT, CHAIN, model=local, max_legs=6, seed=seed, **QUICK).charge
        for seed in (1, 2)
    )
    assert abs(first.total - second.total) < 4 * np.hypot(first.stderr, second.stderr)
    assert first.stderr < 0.01 * first.total
