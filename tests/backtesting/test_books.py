"""Backtests of a dict of deals, which share their paths and are unwound one by one."""

import math
import pickle
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import fasthedge as fh
from fasthedge.backtesting import ledger, runs
from fasthedge.hedges.optimal.candidates import as_candidates
from fasthedge.hedges.optimal.scenarios import Pool
from fasthedge.simulation.deals import split_deals
from fasthedge.simulation.setting import Setting
from fasthedge.simulation.time_grid import Scope, world_for
from market_data import black

SPOT, RATE, YIELD, VOL, HALF_SPREAD = 5000.0, 0.04, 0.015, 0.2, 0.5
MARKET, MODEL = fh.Market(SPOT, RATE, YIELD), fh.BlackScholes(VOL)
HESTON, EXPIRIES = fh.Heston(0.05, 3.0, 0.06, 1.2, -0.75), (0.125, 0.25, 0.5)
RUN = {"steps": 24, "paths": 2000, "seed": 5}


def worth(option, time, spot):
    """By Black and Scholes, in today's money."""
    left, side = np.maximum(option.expiry - time, 1e-30), 1 if option.kind == "call" else -1
    forward = spot * np.exp((RATE - YIELD) * left)
    return black(forward, option.strike, left, VOL, side, math.exp(-RATE * option.expiry))


def listed():
    options = [
        kind(strike, expiry)
        for expiry in EXPIRIES
        for strike in np.arange(4400.0, 5701.0, 100.0)
        for kind in (fh.Call, fh.Put)
    ]
    rows = [(o.expiry, o.strike, o.kind, worth(o, 0.0, SPOT)) for o in options]
    quotes = pd.DataFrame(rows, columns=["expiry", "strike", "kind", "mid"])
    ends = {"bid": quotes["mid"] - HALF_SPREAD, "ask": quotes["mid"] + HALF_SPREAD}
    return fh.Chain(quotes.assign(**ends).drop(columns="mid"), MARKET)


def dozen():
    """Barriers of every kind, sold and bought, with legs that often cancel another deal's."""
    deals, legs = {}, {}
    for n in range(12):
        expiry, up, sign = EXPIRIES[n % 3], n % 2, (-1) ** (n // 5)
        option = (fh.Call, fh.Put)[n // 2 % 2](4900.0 + 100 * (n % 4), expiry)
        level = 5000.0 + (200 + 100 * (n // 4)) * (1 if up else -1)
        kind = f"{'up' if up else 'down'}-and-{'in' if n % 5 < 2 else 'out'}"
        dates = np.linspace(0.0, expiry, 4)[1:] if n % 4 == 3 else None
        deals[f"deal {n}"] = sign * (10 + n) * fh.Barrier(option, level, kind, 3.0, dates)
        beyond = (fh.Call if up else fh.Put)(level, EXPIRIES[(n + n // 6) % 3])
        legs[f"deal {n}"] = sign * (10 + n) * (option - 2 * beyond) + (-1) ** n * fh.Put(5000, 0.5)
    return deals, legs


CHAIN, (DEALS, LEGS) = listed(), dozen()


def by_hand(deal, legs, paths):
    """One deal's error and later spreads on each path, and when its barrier was crossed."""
    ((barrier, size),), times, spots = deal, paths.times, paths.spot
    watched = times <= barrier.expiry + 1e-9
    if barrier.monitoring is not None:
        watched = np.isclose(times[:, None], barrier.monitoring).any(axis=1)
    side = 1 if barrier.kind.startswith("up") else -1
    beyond = watched & (side * (spots - barrier.level) >= 0)
    crossed, steps = beyond.any(axis=1), np.searchsorted(times, barrier.expiry - 1e-9)
    steps = np.where(crossed, beyond.argmax(axis=1), steps)
    time, spot = times[steps], spots[np.arange(len(spots)), steps]
    if barrier.monitoring is None:
        spot = np.where(crossed, barrier.level, spot)
    option = worth(barrier.option, time, spot)
    rebate = 3.0 * np.exp(-RATE * time)
    error = -size * np.where(crossed == barrier.kind.endswith("in"), option, rebate)
    spreads = np.zeros(len(spots))
    for leg, amount in legs:
        settled = spots[:, np.searchsorted(times, leg.expiry - 1e-9)]
        expired = time > leg.expiry + 1e-9
        error += amount * worth(leg, time, np.where(expired, settled, spot))
        spreads += abs(amount) * HALF_SPREAD * np.exp(-RATE * time) * (time < leg.expiry - 1e-9)
    return error, spreads, np.where(crossed, time, np.inf)


@pytest.fixture(scope="module")
def result():
    strategies = {"static": LEGS, "none": fh.Portfolio()}
    return fh.backtest(DEALS, strategies, MODEL, MARKET, spreads=CHAIN, bridge=False, **RUN)


def test_a_dozen_barriers_match_a_ledger_kept_by_hand(result):
    paths = fh.simulate(MODEL, MARKET, 0.5, **RUN)
    errors, later, times = np.array([by_hand(DEALS[n], LEGS[n], paths) for n in DEALS]).swapaxes(
        0, 1
    )
    orders = sum(LEGS.values())
    entry = HALF_SPREAD * sum(abs(amount) for _, amount in orders)
    assert entry < 0.9 * HALF_SPREAD * sum(abs(n) for legs in LEGS.values() for _, n in legs)
    premium = sum(fh.price(deal, MODEL, MARKET) for deal in DEALS.values())
    cost = sum(amount * worth(leg, 0.0, SPOT) for leg, amount in orders)
    net = premium - cost - entry + (errors - later).sum(axis=0)

    assert result.errors["static"] == pytest.approx(errors.sum(axis=0), abs=0.5)  # of ±10,000
    assert result.net["static"] == pytest.approx(net, abs=0.5)
    assert result.trading_costs["static"] == pytest.approx(
        (0, entry, later.mean(1).sum()), abs=1e-6
    )
    assert result.close_times == pytest.approx(np.minimum(times.min(axis=0), 0.5))
    assert result.holdings["static"] == orders
    table = result.by_deal("static", net=True)
    assert table["unwound"].to_numpy() == pytest.approx(np.isfinite(times).mean(axis=1))
    assert table["exit"].to_numpy() == pytest.approx(later.mean(axis=1))
    risks = np.cov(errors - later, net)[-1, :-1] / net.std(ddof=1)
    assert table["risk"].to_numpy() == pytest.approx(risks, abs=0.05)
    assert table["std"].to_numpy() == pytest.approx((errors - later).std(axis=1, ddof=1), abs=0.05)


@pytest.mark.parametrize("net", [False, True])
def test_the_deals_figures_add_up_to_the_books(result, net):
    book = pickle.loads(pickle.dumps(result)).summary(net=net).loc["static"]
    sums = result.by_deal("static", net=net).drop(columns=["std", "unwound"]).sum()
    sums = sums.rename({"risk": "std"})
    assert sums.to_dict() == pytest.approx(book[sums.index].to_dict(), abs=1e-6)


def test_opposite_deals_pay_nothing_to_enter_and_leave_no_error():
    deal, legs = DEALS["deal 2"], LEGS["deal 2"]
    strategies = {"static": {"sold": legs, "bought": -legs}}
    run = fh.backtest(
        {"sold": deal, "bought": -deal}, strategies, HESTON, MARKET, spreads=CHAIN, **RUN
    )
    assert np.abs(run.errors["static"]).max() < 1e-9
    assert run.trading_costs["static"].entry == 0.0
    assert run.trading_costs["static"].exit > 0.0


def test_a_book_of_one_deal_is_that_deals_backtest():
    deal, options = DEALS["deal 0"], {"paths": 1000, "seed": 1, "spreads": CHAIN}
    strategies = {"static": LEGS["deal 0"], "delta": fh.DeltaHedge(every=8)}
    alone, book = (
        fh.backtest(t, strategies, HESTON, MARKET, **options) for t in (deal, {"a": deal})
    )
    assert book.summary().equals(alone.summary())
    assert np.array_equal(book.close_spots, alone.close_spots)


@pytest.mark.parametrize("world", [HESTON, fh.Merton(0.15, 2.0, -0.05, 0.1), fh.NIG(15, -5, 0.5)])
def test_deals_of_any_kind_and_expiry_add_up_on_the_paths_that_they_would_have_alone(world):
    deals = {
        "put": DEALS["deal 0"],
        "swap": 1e4 * fh.VarianceSwap(0.25, sampling=6),
        "call": 3 * fh.Call(5200, 0.5),
    }
    rules = {"put": fh.DeltaHedge(), "swap": fh.Replication(), "call": fh.DeltaHedge(every=2)}
    book = fh.backtest(deals, {"rule": rules}, MODEL, MARKET, world=world, **RUN)
    alone = 0.0
    for name, deal in deals.items():
        options = RUN | {"steps": round(48 * deal[0].instrument.expiry), "world": world}
        alone += fh.backtest(deal, {"rule": rules[name]}, MODEL, MARKET, **options).errors["rule"]
    assert np.std(book.errors["rule"] - alone) < 1e-3 * np.std(alone)


def test_a_touch_that_pays_one_changes_a_books_risk_by_less_than_one():
    puts = {"puts": 10_000 * fh.Barrier(fh.Put(5000, 0.5), 4400, "down-and-in")}
    strategies = {"static": {"puts": 14_000 * fh.Put(4400, 0.5)}, "delta": fh.DeltaHedge()}
    alone, both = (
        fh.backtest(book, strategies, MODEL, MARKET, **RUN).summary()["std"]
        for book in (puts, puts | {"touch": fh.OneTouch(5005, 0.25, "up")})
    )
    assert (both - alone).abs().max() < 1.0


def test_a_horizon_cuts_short_only_the_deals_that_outlast_it():
    calls = {"short": fh.Call(5000, 0.125), "long": fh.Call(5100, 0.5)}
    run = fh.backtest(calls, {"none": {}}, MODEL, MARKET, horizon=0.25, **RUN)
    spots = fh.simulate(MODEL, MARKET, 0.25, **RUN).spot
    owed = worth(calls["short"], 0.125, spots[:, 12]) + worth(calls["long"], 0.25, spots[:, 24])
    assert -run.errors["none"] == pytest.approx(owed, abs=0.01)
    assert run.close_spots == pytest.approx(spots[:, 24])


def test_summaries_alone_in_rounds_and_batches_agree_with_kept_errors(monkeypatch):
    deals = {name: DEALS[name] for name in ("deal 0", "deal 1", "deal 5")}
    inputs = deals, {"static": {name: LEGS[name] for name in deals}}, MODEL, MARKET
    options = RUN | {"paths": 15_000, "spreads": CHAIN}
    kept = fh.backtest(*inputs, **options, threads=1)
    with ThreadPoolExecutor(2) as executor:
        remote = fh.backtest(*inputs, **options, executor=executor)
    assert np.array_equal(remote.net["static"], kept.net["static"])
    monkeypatch.setattr(runs, "_ROUND", 4096)
    monkeypatch.setattr(ledger, "_BATCHES", 4096)
    lean = fh.backtest(*inputs, **options, keep_errors=False)
    for column in ("mean", "std", "exit"):
        assert lean.summary()[column].item() == pytest.approx(kept.summary()[column].item())
    found, exact = (run.by_deal("static", net=True) for run in (lean, kept))
    pd.testing.assert_frame_equal(found.drop(columns="risk"), exact.drop(columns="risk"))
    assert found["risk"].sum() == pytest.approx(exact["risk"].sum())
    assert ((found["risk"] - exact["risk"]).abs() < 4 * exact["std"] / math.sqrt(4096)).all()


def test_a_deals_tables_and_paths_are_not_kept():
    def peak(size):
        calls = {f"{n}": fh.Call(5000 + n, 0.5) for n in range(size)}
        options = {"steps": 48, "paths": 100_000, "seed": 1, "threads": 1}
        tracemalloc.start()
        fh.backtest(calls, {"delta": fh.DeltaHedge()}, MODEL, MARKET, **options)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1)
    assert (peak(8) - peak(2)) / 6 < 200_000  # bytes; its errors take 800,000, its tables 400,000


def test_model_risk_and_progress_take_a_book(capsys):
    deals, world = {name: DEALS[name] for name in ("deal 0", "deal 1")}, fh.BlackScholes(0.3)
    inputs = deals, {"delta": fh.DeltaHedge()}, MODEL, MARKET
    table = fh.model_risk(*inputs, worlds={"wild": world}, statistic="std", **RUN)
    run = fh.backtest(*inputs, world=world, progress=True, **RUN)
    assert table["wild"].item() == run.summary()["std"].item()
    assert "4.00k/4.00k" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("deals", "strategy", "options", "message"),
    [
        ({}, {}, {}, "at least one deal"),
        ({"a": 5}, {}, {}, "^target must be an instrument.*deal 'a'"),
        ({"a": fh.Call(5000, 0.0)}, {}, {}, "after today.*deal 'a'"),
        (DEALS, {"deal 99": fh.Portfolio()}, {}, "only deals of the target, got 'deal 99'"),
        (DEALS, {"deal 3": "puts"}, {}, r"^strategies\['s'\] must be.*deal 'deal 3'"),
        (DEALS, fh.Put(5000, 0.5), {}, "must be a dict by deal"),
        (DEALS, fh.DeltaHedge(holding=fh.Put(5000, 0.5)), {}, "must be a dict by deal"),
        (DEALS, fh.Replication(), {}, "(?s)must hold a swap.*deal 'deal 0'"),
        (DEALS, {}, {"horizon": 0.6}, "horizon must be at most the target's expiry 0.5"),
        (DEALS["deal 0"], LEGS, {}, r"^strategies\['s'\] must be a Portfolio"),
    ],
)
def test_bad_books_are_refused_by_name(deals, strategy, options, message):
    with pytest.raises(fh.InputError, match=message):
        fh.backtest(deals, {"s": strategy}, MODEL, MARKET, **RUN, **options)


def test_only_a_book_is_split_by_deal(result):
    with pytest.raises(fh.InputError, match=r"^strategy must be"):
        result.by_deal("delta")
    single = fh.backtest(DEALS["deal 0"], {"none": fh.Portfolio()}, MODEL, MARKET, **RUN)
    with pytest.raises(fh.InputError, match="dict of deals"):
        single.by_deal("none")


KNOCK_IN = fh.Barrier(fh.Put(5000, 0.5), 4250, "down-and-in")
NOTE = fh.Autocallable(5000, [0.25, 0.5], 0.02, autocall=math.inf, knock_in=0.85, monitoring=None)
CALLABLE = fh.Autocallable(5000, [0.25, 0.5], 0.02, knock_in=0.85, monitoring=None)
INSIDE, TOUCH = fh.DoubleNoTouch(4500, 5500, 0.25), fh.OneTouch(5005, 0.5, "up")


@pytest.mark.parametrize(
    ("deals", "warns"),
    [
        ([0.02 * fh.Bond(0.25) + 1.02 * fh.Bond(0.5) - KNOCK_IN / 5000], False),
        ([KNOCK_IN + NOTE + fh.OneTouch(4250, 0.5, "down")], False),
        ([fh.Call(5000, 0.5) + 2 * KNOCK_IN], False),
        ([fh.Call(5000, 0.25) - fh.Call(5000, 0.5) + fh.VarianceSwap(0.5)], False),
        ([INSIDE, fh.Bond(1.0)], False),
        ([fh.Call(5000, 0.125), fh.NoTouch(4000, 0.5, "down", window=(0.25, 0.5))], False),
        ([KNOCK_IN, TOUCH], True),
        ([KNOCK_IN, CALLABLE], True),
        ([TOUCH, fh.CashDigital(5000, 0.5) + fh.Call(5000, 0.25)], True),
        ([KNOCK_IN + fh.Bond(0.4), INSIDE + fh.Bond(0.25)], True),
    ],
)
def test_a_portfolio_splits_into_deals_and_warns_if_one_closes_another(deals, warns):
    assert split_deals(1.0 * sum(deals), SPOT) == [1.0 * deal for deal in deals]
    with warnings.catch_warnings(record=True, action="always") as caught:
        fh.backtest(sum(deals), {"none": fh.Portfolio()}, MODEL, MARKET, steps=4, paths=10, seed=1)
    assert ["several deals" in str(each.message) for each in caught] == [True] * warns


def test_a_short_deal_refines_the_grid_only_while_it_lives():
    scopes = [Scope(1.0 * fh.OneTouch(5100, 2 / 252, "up"), 2 / 252), Scope(1.0 * KNOCK_IN, 0.5)]
    steps = np.diff(world_for(scopes, MODEL, MARKET).times) * 252
    assert steps == pytest.approx([1 / 12] * 24 + [1.0] * 124)


def test_the_optimisers_paths_are_the_same_for_every_deal_within_a_books_world():
    """So it can fit one deal's legs to what another leaves, here a digital's exact opposite."""
    offered = as_candidates([fh.Call(5000, 0.1), fh.Put(4800, 0.3)])
    scopes = [
        Scope(1.0 * fh.CashDigital(5000, 0.1), 0.1, offered.for_steps()),
        Scope(fh.Bond(0.3) - fh.CashDigital(5000, 0.1), 0.3),
        Scope(1.0 * INSIDE, 0.25),
    ]
    world = world_for(scopes, HESTON, MARKET)
    short, long = (
        Pool(
            Setting(s.target, HESTON, MARKET, horizon=s.horizon, within=world), offered, [], 2000, 1
        )
        for s in scopes[:2]
    )
    rest, (some, _) = long.target.value(long.scenarios), short.sample(300)
    left = short.target.value(some) + rest[some.numbers - long.scenarios.numbers[0]]
    assert np.std(rest) > 0.4
    assert left == pytest.approx(MARKET.discount(0.3))
