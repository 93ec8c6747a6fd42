import numpy as np
import pytest

import fasthedge as fh
from examples import CARRY, HESTON, MARKET
from market_data import black
from tests.examples import LEVERAGED

figures = pytest.importorskip("matplotlib.figure")

MODEL, CALL = fh.BlackScholes(0.2), fh.Call(100.0, 1.0)
SPOTS = np.array([85.0, 95.0, 105.0, 120.0])


@pytest.fixture
def ax():
    return figures.Figure().subplots()


@pytest.fixture(scope="module")
def result():
    target = fh.Barrier(CALL, 90.0, "down-and-out")
    strategies = {"_call $\\x$": CALL, "nothing": fh.Portfolio()}
    return fh.backtest(target, strategies, MODEL, MARKET, steps=12, paths=4000, seed=1)


def test_the_payoff_is_drawn_when_the_hedge_expires(ax):
    hedge = 2 * fh.Put(100.0, 0.25) + 3 * fh.Bond(0.1)
    assert fh.plot.payoff(CALL, hedge, MODEL, CARRY, spots=SPOTS, ax=ax) is ax
    target, held = (line.get_ydata() for line in ax.lines)
    forward, discount = SPOTS * np.exp(0.03 * 0.75), np.exp(-0.05 * 0.75)
    assert target == pytest.approx(black(forward, 100.0, 0.75, 0.2, 1, discount))
    assert held == pytest.approx(2 * np.maximum(100 - SPOTS, 0) + 3 * np.exp(0.05 * 0.15))


def test_an_option_beyond_the_barrier_expired_worthless(ax):
    target = fh.Barrier(CALL, 110.0, "up-and-out", rebate=1.0)
    fh.plot.payoff(target, CALL + fh.Call(110.0, 0.5), MODEL, MARKET, spots=SPOTS, ax=ax)
    assert ax.lines[0].get_ydata() == pytest.approx([0, 0, 5, 1])
    assert ax.lines[1].get_ydata() == pytest.approx([0, 0, 5, 20])


def test_a_variance_swap_stands_for_the_log_contract(ax):
    fh.plot.payoff(fh.VarianceSwap(1.0), fh.Portfolio(), HESTON, MARKET, spots=SPOTS, ax=ax)
    rest = ax.lines[0].get_ydata() + 2 * np.log(SPOTS)
    assert np.diff(np.diff(rest) / np.diff(SPOTS)) == pytest.approx(0, abs=1e-12)


def test_the_map_of_put_call_symmetry_has_no_error(ax):
    # Carr, Ellis and Gupta: with no carry, this hedge is exact at every time inside the barrier.
    target, hedge = fh.Barrier(CALL, 90.0, "down-and-out"), CALL - fh.Put(81.0, 1.0) / 0.9
    assert fh.plot.error_map(target, hedge + fh.Bond(1), MODEL, MARKET, spots=SPOTS, ax=ax) is ax
    errors = ax.collections[0].get_array()
    assert errors.mask.all(axis=1).tolist() == [True, False, False, False]
    assert errors.compressed() == pytest.approx(1.0, abs=1e-7)


def test_the_histograms_hold_the_paths_within_the_bounds(result, ax):
    assert fh.plot.error_distribution(result, bounds=(-5, 3), ax=ax) is ax
    for steps, errors in zip(ax.patches, result.errors.values(), strict=True):
        assert steps.get_data().values.sum() == pytest.approx(np.mean(abs(errors + 1) <= 4))
    assert len(ax.get_legend().get_texts()) == 2
    ax.figure.draw_without_rendering()


def test_crossings_are_grouped_by_time(result, ax):
    fh.plot.error_by_crossing_time(result, strategies=["_call $\\x$"], bins=[0, 0.5], ax=ax)
    early = result.errors["_call $\\x$"][result.close_times <= 0.5]
    assert ax.lines[0].get_xydata()[0] == pytest.approx([0.25, early.mean()])


def test_the_smile_shows_the_published_vols(ax):
    fit = fh.calibrate(fh.BlackScholes, fh.data.sp500_2013())
    model, mids = fh.plot.smile(fit, expiries=[1.0], ax=ax).lines
    assert model.get_ydata() == pytest.approx(fit.model.sigma)
    assert mids.get_xydata()[0] == pytest.approx([0.8, 0.21609])
    with pytest.raises(fh.InputError, match="expiries must be among"):
        fh.plot.smile(fit, expiries=[0.7])


def test_a_perfect_hedge_can_be_drawn_but_has_no_crossings(ax):
    perfect = fh.backtest(CALL, {"itself": CALL}, MODEL, MARKET, steps=1, paths=10, seed=1)
    assert fh.plot.error_distribution(perfect, ax=ax).patches[0].get_data().values.sum() == 1
    with pytest.raises(fh.InputError, match="crossed a barrier"):
        fh.plot.error_by_crossing_time(perfect)
    with pytest.raises(fh.InputError, match="strategies must be one of 'itself'"):
        fh.plot.error_distribution(perfect, strategies=["other"])


def test_the_local_vol_is_drawn_by_spot(ax):
    model = fh.LocalVol([0.0, 1.0], [50.0, 150.0], [[0.3, 0.1], [0.5, 0.3]])
    (line,) = fh.plot.local_vol(model, times=0.5, bounds=(50.0, 100.0), ax=ax).lines
    assert line.get_xydata()[[0, -1]].ravel() == pytest.approx([50.0, 0.4, 100.0, 0.3])
    with pytest.raises(fh.InputError, match="source must be a LocalVol"):
        fh.plot.local_vol(MODEL)


def test_the_leverage_is_drawn_by_spot(ax):
    (line,) = fh.plot.leverage(LEVERAGED, times=0.25, bounds=(60.0, 120.0), ax=ax).lines
    assert line.get_xydata()[[0, -1]].ravel() == pytest.approx([60.0, 1.5, 120.0, 0.9])
    with pytest.raises(fh.InputError, match="source must be a StochasticLocalVol"):
        fh.plot.leverage(MODEL)


def test_a_contract_is_drawn_in_its_opening_state_with_both_ends_of_a_range():
    coupon = fh.Trigger("inside", (90.0, 110.0), {"on": "on"}, cash=1.0, monitoring=[0.25, 0.5])
    once = fh.Trigger("up", 105.0, {"on": "off"}, cash=7.0, monitoring=[0.1, 0.2])
    sold = fh.Contract(0.5, {"on": None, "off": None}, [coupon, once])
    inputs = sold, fh.Portfolio(), fh.BlackScholes(0.2), fh.Market(100.0)
    target, _, *levels = fh.plot.payoff(*inputs, spots=[80.0, 100.0, 120.0]).get_lines()
    assert target.get_ydata()[:2].tolist() == [0.0, 2.0]
    assert target.get_ydata()[2] < 7.0
    assert [line.get_xdata()[0] for line in levels] == [90.0, 110.0]
    assert set(fh.plot.error_map(*inputs).get_lines()[0].get_ydata()) == {90.0, 110.0}
