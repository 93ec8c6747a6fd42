import pickle
import tarfile

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import fasthedge as fh
from market_data import black, real_file

START = pd.Timestamp("2024-01-01")
RATE, DIVIDEND, VOL = 0.05, 0.02, 0.25
DAYS = [0, 1, 2, 3, 4, 7, 8, 10, 11, 15, 16, 17, 22, 23]  # the 14th and 21st are missing
SPOTS = dict(zip(DAYS, 100 + np.random.default_rng(1).normal(size=len(DAYS)).cumsum(), strict=True))


def value(day, strike, side=1, spot=None, vol=VOL, expiry=60):
    t = (expiry - day) / 365
    forward = (spot or SPOTS[day]) * np.exp((RATE - DIVIDEND) * t)
    return black(forward, strike, t, vol, side, np.exp(-RATE * t))


def chain_on(day, spot=None, vol=VOL):
    rows = [
        ((60 - day) / 365, strike, kind, mid - 0.01, mid + 0.01)
        for strike in (90, 95, 100, 105, 110)
        for kind, side in (("call", 1), ("put", -1))
        for mid in [value(day, strike, side, spot, vol)]
    ]
    quotes = pd.DataFrame(rows, columns=["expiry", "strike", "kind", "bid", "ask"])
    market = fh.Market(spot or SPOTS[day], RATE, DIVIDEND)
    return fh.Chain(quotes, market, as_of=START + pd.Timedelta(days=day))


CHAINS = [chain_on(day) for day in DAYS]


def listed_call(day):
    return day.listed(fh.Call(101, 0.2))


def run(strategies, chains=CHAINS, target=listed_call, window=7):
    return fh.backtest_history(target, strategies, fh.BlackScholes, chains, window=window)


def test_windows_do_not_overlap_and_survive_missing_days():
    result = run({"none": fh.Portfolio()}, CHAINS[::-1])
    starts, ends = ((result.windows[name] - START).dt.days for name in ("start", "end"))
    assert (list(starts), list(ends)) == ([0, 7, 15], [7, 15, 22])
    expected = [
        1 - np.exp(-RATE * (b - a) / 365) * value(b, 100) / value(a, 100)
        for a, b in zip(starts, ends, strict=True)
    ]
    np.testing.assert_allclose(pickle.loads(pickle.dumps(result)).errors["none"], expected)


def test_parity_is_a_perfect_hedge():
    def synthetic(day):
        return fh.Put(100, day.target.expiry) + fh.Forward(100, day.target.expiry)

    result = run({"static": synthetic, "held": lambda day: fh.DeltaHedge(holding=synthetic(day))})
    np.testing.assert_allclose(list(result.errors.values()), 0, atol=1e-10)
    row = result.summary().loc["static"]
    assert (row["windows"], row["quoted"], row["cost"]) == (3, 1, pytest.approx(1))
    assert row["spread"] == pytest.approx(np.mean([0.02 / value(d, 100) for d in (0, 7, 15)]))


@pytest.mark.parametrize(("every", "cost"), [(1, 0.0), (2, 0.001)])
def test_delta_hedge_against_a_ledger(every, cost):
    days, gains, shares = DAYS[:6], 0.0, 0.0
    forward = {day: SPOTS[day] * np.exp((RATE - DIVIDEND) * (60 - day) / 365) for day in days}
    for step, day in enumerate(days[:-1]):
        if step % every == 0:
            t = (60 - day) / 365
            contracts = ndtr(np.log(forward[day] / 100) / (VOL * t**0.5) + VOL * t**0.5 / 2)
            before, shares = shares, contracts * np.exp(-DIVIDEND * t)
            gains -= np.exp(-RATE * day / 365) * cost * abs(shares - before) * SPOTS[day]
        gains += np.exp(-RATE * 60 / 365) * contracts * (forward[days[step + 1]] - forward[day])
    gains -= np.exp(-RATE * 7 / 365) * (cost * shares * SPOTS[7] + value(7, 100))
    result = run({"delta": fh.DeltaHedge(every=every, cost=cost)}, CHAINS[:6])
    assert result.errors["delta"] == pytest.approx([1 + gains / value(0, 100)], abs=1e-7)


def test_a_position_limit_binds():
    found = run({"held": fh.DeltaHedge(limit=1e-12), "none": fh.Portfolio()}, CHAINS[:6]).errors
    assert found["held"] == pytest.approx(found["none"], abs=1e-9)


def test_marks_say_where_they_come_from():
    result = run({"mixed": fh.Call(101, 60 / 365) + fh.Call(90, 3 / 365)}, CHAINS[:6])
    marks = result.marks.set_index(["strike", "date"])
    end = START + pd.Timedelta(days=7)
    assert list(marks["source"]) == ["quote", "quote", "model", "model", "model", "payoff"]
    assert marks["price"][101, end] == pytest.approx(value(7, 101))
    assert marks["price"][90, START + pd.Timedelta(days=3)] == pytest.approx(SPOTS[3] - 90)


def test_a_position_keeps_its_root():
    def two_roots(day, tight):
        quotes = chain_on(day).quotes
        wide = quotes.assign(root="B" if tight == "A" else "A", ask=quotes["ask"] + 0.5)
        both = pd.concat([quotes.assign(root=tight), wide])
        return fh.Chain(both, chain_on(day).market, as_of=chain_on(day).as_of)

    marks = run({"none": fh.Portfolio()}, [two_roots(0, "A"), two_roots(7, "B")]).marks
    assert list(marks["price"]) == pytest.approx([value(0, 100), value(7, 100) + 0.25])


def test_later_dates_do_not_reach_earlier_windows():
    strategies = {
        "static": lambda day: fh.hedges.gauss_legendre(day.target, day.model, day.market),
        "dynamic": fh.MinimumVarianceHedge(),
    }
    crash = CHAINS[:6] + [chain_on(day, SPOTS[day] - 5, vol=0.6) for day in DAYS[6:]]
    calm, wild = run(strategies), run(strategies, crash)
    pd.testing.assert_frame_equal(calm.windows[:2], wild.windows[:2], check_exact=True)
    opened = (r.marks[r.marks["date"] <= START + pd.Timedelta(days=7)] for r in (calm, wild))
    pd.testing.assert_frame_equal(*opened, check_exact=True)
    assert calm.errors["dynamic"][1] != wild.errors["dynamic"][1]


def test_a_holiday_that_repeats_the_day_before_is_skipped():
    holiday = START + pd.Timedelta(days=14)
    copied = fh.Chain(CHAINS[8].quotes, CHAINS[8].market, as_of=holiday)
    result = run({"delta": fh.DeltaHedge()}, [*CHAINS, copied])
    assert result.skipped == (holiday,)
    pd.testing.assert_frame_equal(result.windows, run({"delta": fh.DeltaHedge()}).windows)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"window": 30}, "at most the 23 days"),
        ({"window": 0}, "window must be"),
        ({"chains": CHAINS[:1] * 2}, "2024-01-01 twice"),
        ({"chains": [fh.Chain(CHAINS[0].quotes)]}, "as_of"),
        ({"strategies": {"odd": 3}}, r"strategies\['odd'\]"),
        ({"target": fh.Call(1e4, 0.1)}, r"premium.*on 2024-01-01"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(fh.InputError, match=message):
        run(**{"strategies": {"delta": fh.DeltaHedge()}} | keywords)


def test_real_holidays_and_quotes():
    wanted, chains = ("0523", "0524", "0527", "0528", "0703", "0704", "0705"), []
    with tarfile.open(real_file("history/spx_daily_chains_2019.tar.xz"), "r|xz") as archive:
        for member in archive:
            if member.name[-8:-4] in wanted:
                chains.append(fh.read_chain(archive.extractfile(member)))
    result = fh.backtest_history(
        lambda day: day.listed(fh.Call(day.market.spot, 1.0)),
        {"hedged": fh.MinimumVarianceHedge(), "bare": fh.Portfolio()},
        fh.Heston,
        chains,
        window=1,
    )
    assert result.skipped == (pd.Timestamp("2019-05-27"), pd.Timestamp("2019-07-04"))
    assert set(result.marks["source"]) == {"quote"}
    assert result.summary()["rmse"]["hedged"] < result.summary()["rmse"]["bare"] / 3
