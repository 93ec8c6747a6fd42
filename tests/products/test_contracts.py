"""Contracts that users define, against plain simulations of their term sheets and closed forms."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

import fasthedge as fh
from examples import CARRY, CURVED, LEVERAGED, MODELS
from fasthedge import Contract, Trigger

END, VOL, RATE, DIVIDEND = 0.5, 0.25, 0.05, 0.02
FLAT, WEEKS = fh.BlackScholes(VOL), np.arange(1, 27) / 52
CALL, PUT, BOND = fh.Call(100.0, END), fh.Put(100.0, END), fh.Bond(END)
STAY, STOP = {"on": "on"}, {"on": None}


def one_state(*triggers, payoff=None):
    return Contract(END, {"on": payoff}, triggers)


def weekly(side, level, moves, **terms):
    return Trigger(side, level, moves, monitoring=WEEKS, **terms)


PRODUCTS = {
    "accrual": one_state(weekly("inside", (95.0, 105.0), STAY, cash=0.2)),
    "shark_fin": one_state(
        Trigger("up", 120.0, STOP, cash=3.0),
        Trigger("down", 80.0, STOP, cash=1.0),
        payoff=CALL + PUT,
    ),
    "twin_win": Contract(
        END,
        {"twin": CALL + PUT, "tracker": fh.Forward(100.0, END)},
        [Trigger("down", 80.0, {"twin": "tracker"})],
    ),
    "cake": Contract(
        END,
        {"inner": 10 * BOND, "outer": 4 * BOND},
        [
            weekly("down", 92.0, {"inner": "outer"}),
            weekly("up", 108.0, {"inner": "outer"}),
            weekly("down", 85.0, {"outer": None}),
            weekly("up", 115.0, {"outer": None}),
        ],
    ),
}


@pytest.fixture(scope="module")
def term_sheets():
    """What each product pays on each path, in today's money. A week's extremes are a bridge's."""
    rng, variance = np.random.default_rng(1), VOL**2 / 52
    moves = rng.normal((RATE - DIVIDEND) / 52 - variance / 2, variance**0.5, (200_000, 26))
    closes = 100.0 * np.exp(np.cumsum(moves, axis=1))
    spans = np.sqrt(moves**2 - 2 * variance * np.log(rng.random(moves.shape)))
    highs, lows = (closes * np.exp((side * spans - moves) / 2) for side in (1, -1))
    last, discounts = closes[:, -1], np.exp(-RATE * WEEKS)

    out = (highs >= 120.0) | (lows <= 80.0)
    week = out.argmax(axis=1)
    rebate = np.where(highs[np.arange(len(week)), week] >= 120.0, 3.0, 1.0)
    rebate *= np.exp(-RATE * (week + 0.5) / 52)

    def stayed(lower, upper):
        return ((closes > lower) & (closes < upper)).all(axis=1)

    return {
        "accrual": 0.2 * ((closes >= 95.0) & (closes <= 105.0)) @ discounts,
        "shark_fin": np.where(out.any(axis=1), rebate, abs(last - 100) * discounts[-1]),
        "twin_win": np.where(lows.min(axis=1) <= 80, last - 100, abs(last - 100)) * discounts[-1],
        "cake": np.select([stayed(92, 108), stayed(85, 115)], [10.0, 4.0]) * discounts[-1],
    }


@pytest.mark.parametrize("name", PRODUCTS)
def test_prices_and_backtests_match_a_simulation_of_the_term_sheet(name, term_sheets):
    product, paid = PRODUCTS[name], term_sheets[name]
    mean, error = paid.mean(), paid.std() / len(paid) ** 0.5
    for method in (None, fh.FiniteDifference(400, 100), fh.Fourier(1e-4)):
        assert fh.price(product, FLAT, CARRY, method) == pytest.approx(mean, abs=3.5 * error)
    found = fh.monte_carlo_price(product, FLAT, CARRY, fh.MonteCarlo(50_000))
    assert found.price == pytest.approx(mean, abs=3.5 * math.hypot(error, found.stderr))
    strategies = {"none": fh.Portfolio(), "delta": fh.DeltaHedge()}
    table = fh.backtest(product, strategies, FLAT, CARRY, paths=20_000, seed=1).summary()
    assert -table["mean"]["none"] == pytest.approx(mean, abs=3.5 * paid.std() / 18_000**0.5)
    assert table["std"]["delta"] < 0.6 * table["std"]["none"]


def test_a_range_accrual_has_the_price_and_greeks_of_its_digitals():
    lower, upper, cash = np.linspace(95, 90, 26), np.linspace(105, 112, 26), np.linspace(1, 2, 26)

    def by_formula(spot=100.0, vol=VOL):
        drift, width = (RATE - DIVIDEND - vol**2 / 2) * WEEKS, vol * np.sqrt(WEEKS)
        low, high = (ndtr((np.log(level / spot) - drift) / width) for level in (lower, upper))
        return cash * np.exp(-RATE * WEEKS) @ (high - low)

    accrual = one_state(weekly("inside", (lower, upper), STAY, cash=cash))
    found, (down, up) = fh.greeks(accrual, FLAT, CARRY), (by_formula(s) for s in (99.99, 100.01))
    assert found.price == pytest.approx(by_formula(), rel=1e-5)
    assert found.delta == pytest.approx((up - down) / 0.02, rel=1e-3)
    assert found.gamma == pytest.approx((up + down - 2 * by_formula()) / 1e-4, rel=1e-3)
    vega = (by_formula(vol=VOL + 1e-4) - by_formula(vol=VOL - 1e-4)) / 2e-4
    assert found.vega == pytest.approx(vega, rel=1e-3)


FAMILIES = {name: MODELS[name] for name in ("merton", "nig", "heston")} | {
    "local_vol": fh.LocalVol([0.0], [70.0, 130.0], [[0.35, 0.15]]),
    "leveraged": LEVERAGED,
    "clock": fh.TimeChanged(MODELS["kou"], fh.Clock([0.2, 1.0], [0.4, 1.0])),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_ranges_and_states_are_solved_in_every_family_of_models(name):
    dates, model = [0.25, END], FAMILIES[name]
    accrual = one_state(Trigger("inside", (92.0, 107.0), STAY, cash=1.0, monitoring=dates))
    digitals = sum(fh.CashDigital(92.0, t) - fh.CashDigital(107.0, t) for t in dates)
    twin_win = fh.Forward(100.0, END) + 2 * fh.Barrier(PUT, 80.0, "down-and-out")
    for contract, same, tolerance in (
        (accrual, digitals, 2e-4),
        (PRODUCTS["twin_win"], twin_win, 4e-3),
    ):
        expected = fh.price(same, model, CURVED)
        assert fh.price(contract, model, CURVED) == pytest.approx(expected, abs=tolerance)


STEPS = fh.Schedule([0.0, 0.25], [112.0, 120.0], "step")
HALF = [0.25]
SAME_AS = {
    "states in any order": (
        Contract(
            END,
            {"new": None, "in": PUT, "armed": None},
            [
                Trigger("down", 90.0, {"armed": "in"}),
                Trigger("up", 0.0, {"new": "armed"}, monitoring=HALF),
            ],
        ),
        fh.Barrier(PUT, 90.0, "down-and-in", window=(0.25, END)),
    ),
    "a barrier back to the opening state": (
        Contract(
            END,
            {"on": PUT, "off": None},
            [
                Trigger("up", 0.0, {"on": "off"}, monitoring=[0.0]),
                Trigger("down", 90.0, {"off": "on"}),
            ],
        ),
        fh.Barrier(PUT, 90.0, "down-and-in"),
    ),
    "a date that leads beyond a barrier": (
        Contract(
            END,
            {"new": None, "armed": None, "in": CALL},
            [
                Trigger("up", 0.0, {"new": "armed"}, monitoring=[0.0]),
                Trigger("up", 95.0, {"armed": "in"}),
            ],
        ),
        CALL,
    ),
    "moves that follow at one level": (
        Contract(
            END,
            {"a": None, "b": PUT, "c": CALL},
            [
                Trigger("up", 110.0, {"b": "c"}, cash=5.0),
                Trigger("up", 110.0, {"a": "b"}, cash=-2.0),
            ],
        ),
        fh.Barrier(CALL, 110.0, "up-and-in") + 3 * fh.OneTouch(110.0, END, "up"),
    ),
    "one side in two windows": (
        one_state(
            Trigger("up", 120.0, STOP, window=(0.25, END)),
            Trigger("up", 112.0, STOP, window=(0.0, 0.25)),
            payoff=CALL,
        ),
        fh.Barrier(CALL, STEPS, "up-and-out"),
    ),
    "a window that opens on a date": (
        one_state(
            Trigger("up", 105.0, STAY, cash=9.0, monitoring=HALF),
            Trigger("up", 112.0, STOP, window=(0.25, END)),
        ),
        9 * (fh.CashDigital(105.0, 0.25) - fh.CashDigital(112.0, 0.25)),
    ),
    "dates on which it never fires": (
        one_state(Trigger("up", [math.inf, 105.0], STOP, cash=[7.0, 2.0], monitoring=[0.1, 0.25])),
        2 * fh.CashDigital(105.0, 0.25),
    ),
    "states that cannot be reached": (
        Contract(
            END,
            {"on": CALL, "lost": PUT},
            [Trigger("up", 110.0, {"lost": None}), Trigger("up", 120.0, STOP)],
        ),
        fh.Barrier(CALL, 120.0, "up-and-out"),
    ),
    "no triggers": (one_state(payoff=CALL - PUT), fh.Forward(100.0, END)),
}


@pytest.mark.parametrize("name", SAME_AS)
def test_awkward_terms_are_solved_by_every_engine(name):
    contract, same = SAME_AS[name]
    expected = fh.price(same, FLAT, CARRY)
    assert fh.price(contract, FLAT, CARRY) == pytest.approx(expected, abs=1e-4)
    assert fh.price(contract, FLAT, CARRY, fh.Fourier(1e-4)) == pytest.approx(expected, abs=1e-2)
    found = fh.monte_carlo_price(contract, FLAT, CARRY, fh.MonteCarlo(20_000))
    assert found.price == pytest.approx(expected, abs=3.5 * found.stderr + 1e-9)


def test_a_barrier_that_a_date_arms_closes_out_at_the_spot_and_not_at_its_level():
    arm = Trigger("up", 0.0, {"new": "armed"}, monitoring=HALF)
    contract = Contract(
        END, {"new": None, "armed": CALL}, [arm, Trigger("down", 100.0, {"armed": None})]
    )
    hedges = {"share": fh.Forward(0.0, END), "none": fh.Portfolio()}
    errors = fh.backtest(contract, hedges, FLAT, CARRY, paths=20_000, seed=1).errors
    # Selling a share at any stopping time fetches its price on average.
    fetched = errors["share"] - errors["none"]
    expected = 100.0 * math.exp(-DIVIDEND * END)
    assert fetched.mean() == pytest.approx(expected, abs=3.5 * fetched.std() / 20_000**0.5)


def test_contracts_are_values():
    states, moves = {"a": CALL, "b": PUT}, {"a": "b", "b": "a"}
    one = Contract(END, states, [weekly("inside", (WEEKS + 90, 110.0), moves)])
    again = Contract(END, dict(states), [weekly("inside", [WEEKS + 90, 110], dict(moves))])
    states["a"] = moves["a"] = None
    assert [quantity for _, quantity in one + again] == [2.0]
    assert one != Contract(END, {"b": PUT, "a": CALL}, one.triggers)


def two_states(*triggers):
    return Contract(END, {"on": CALL, "off": None}, triggers)


OFF = {"on": "off"}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: two_states(Trigger("up", 110.0, OFF), Trigger("up", 120.0, {"off": None})),
            "'up' 110 and 'up' 120; add up one Contract, Barrier or touch for each level",
        ),
        (
            lambda: two_states(Trigger("up", 110.0, OFF), Trigger("down", 90.0, {"off": "on"})),
            "must not lead back.*'on' to 'off'.*add up",
        ),
        (lambda: one_state(Trigger("up", 110.0, STAY, cash=1.0)), "pay without end.*OneTouch"),
        (
            lambda: two_states(Trigger("up", 110.0, OFF), Trigger("down", 115.0, {"off": None})),
            "lower=115 and upper=110; add up",
        ),
        (
            lambda: two_states(
                Trigger("up", 110.0, OFF, cash=STEPS), Trigger("up", 110.0, {"off": None}, cash=1.0)
            ),
            "fixed cash or the same cash.*add up",
        ),
        (lambda: one_state(payoff=fh.Call(100.0, 1.0)), "expire with the contract.*add up"),
        (lambda: one_state(payoff=fh.NoTouch(90.0, END, "down")), r"payoffs\['on'\] must be Europ"),
        (lambda: one_state(payoff=5.0), r"cash \* Bond\(expiry\)"),
        (lambda: one_state(payoff=fh.Call([90.0, 100.0], END)), "must hold single contracts"),
        (lambda: Contract(END, {}, []), "payoffs must be a dict"),
        (lambda: Contract(END, {"on": None}, Trigger("up", 1.0, STOP)), "a list of Triggers"),
        (lambda: one_state("up"), r"triggers\[0\] must be a Trigger"),
        (
            lambda: one_state(Trigger("up", 110.0, {"on": "of"})),
            "states in payoffs, 'on', got 'of'",
        ),
        (
            lambda: one_state(Trigger("up", 1.0, STOP, monitoring=[1.0])),
            r"\[0\], monitoring must end",
        ),
        (lambda: one_state(weekly("inside", (110.0, 90.0), STOP)), "in that order"),
        (lambda: one_state(Trigger("up", lambda t: -1.0, STOP)), "level must be .*above 0"),
        (lambda: Trigger("inside", (90.0, 110.0), STOP), "monitoring must list dates"),
        (lambda: weekly("inside", [(90.0, 110.0)] * 26, STOP), r"a pair \(lower, upper\)"),
        (lambda: weekly("up", [110.0, 120.0], STOP), "each of the 26 monitoring dates"),
        (lambda: Trigger("up", [110.0, 120.0], STOP), "a Schedule or a function of time"),
        (lambda: weekly("down", math.inf, STOP), "level must be finite"),
        (lambda: weekly("up", 110.0, STOP, cash=math.nan), "cash must be finite"),
        (lambda: Trigger("above", 110.0, STOP), "side must be one of"),
        (lambda: Trigger("up", 110.0, {}), "moves must be a dict"),
    ],
)
def test_bad_terms_are_refused_when_made(make, message):
    with pytest.raises(fh.InputError, match=message):
        make()
