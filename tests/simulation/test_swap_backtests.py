import numpy as np
import pytest

import fasthedge as fh

HESTON = fh.Heston(0.04, 1.15, 0.04, 0.39, -0.64)
MERTON = fh.Merton(0.15, 1.0, -0.08, 0.04)
SKEW = fh.LocalVol([0, 1], [50, 100, 150], [[0.35, 0.2, 0.15], [0.3, 0.22, 0.2]])
FLAT, CARRY = fh.Market(100.0), fh.Market(100.0, 0.05, 0.02)


def errors(target, strategy, model, market, paths=2000, **options):
    result = fh.backtest(target, {"it": strategy}, model, market, paths=paths, seed=1, **options)
    return result.errors["it"]


def test_accrual_matches_stored_paths():
    spots = fh.simulate(HESTON, CARRY, 1.0, 20, 2000, seed=1).spot
    squares = np.diff(np.log(spots)) ** 2
    fixings = np.column_stack([np.full(2000, 97.0), spots[:, 5:11:5]])
    seasoned = {"sampling": 2, "last_fixing": 97, "elapsed": 0.5, "realised_variance": 0.02}
    paid = {
        fh.VolatilitySwap(1): np.sqrt(squares.sum(1)),
        fh.GammaSwap(1): (squares * spots[:, 1:] / 100).sum(1),
        fh.CorridorVarianceSwap(1, 90, 110): (squares * (abs(spots[:, :-1] - 100) <= 10)).sum(1),
        fh.VarianceSwap(0.5, **seasoned): 0.01 + (np.diff(np.log(fixings)) ** 2).sum(1),
    }
    owed = sum(CARRY.discount(swap.expiry) * leg for swap, leg in paid.items())
    assert -errors(sum(paid), fh.Portfolio(), HESTON, CARRY, steps=20) == pytest.approx(owed, 1e-10)


def test_the_error_vanishes_as_steps_and_strikes_grow():
    swap, sizes = fh.VarianceSwap(1.0), []
    for steps, strikes in [(16, 12), (128, 100), (1024, 800)]:
        strategy = fh.Replication(holding=fh.hedges.span(swap, HESTON, CARRY, strikes=strikes))
        sizes.append(np.abs(errors(swap, strategy, HESTON, CARRY, steps=steps)).mean())
    assert sizes[2] < sizes[1] / 5 < sizes[0] / 25
    assert sizes[2] < 1e-3 * 0.04


def test_jumps_leave_the_cubic_term():
    swap = fh.VarianceSwap(1.0)
    spots = fh.simulate(MERTON, FLAT, 1.0, 252, 2000, seed=1).spot
    returns, logs = spots[:, 1:] / spots[:, :-1] - 1, np.diff(np.log(spots))
    spare = fh.fair_strike(swap, MERTON, FLAT) - fh.fair_strike(swap, MERTON, FLAT, replicated=True)
    found = errors(swap, fh.Replication(), MERTON, FLAT) - spare
    assert found == pytest.approx((2 * returns - 2 * logs - logs**2).sum(1), abs=1e-9)
    # The next term of the series is -5 R⁴ / 12.
    assert np.all(abs(found - (returns**3).sum(1) / 3) < 0.7 * (returns**4).sum(1))


@pytest.mark.parametrize(
    ("swap", "share"),
    [
        (fh.GammaSwap(0.5), 0.01),
        (fh.CorridorVarianceSwap(0.5, 90, 110), 0.1),
        (fh.VolatilitySwap(0.5), 0.05),
        (fh.VolatilitySwap(0.5, elapsed=0.5, realised_variance=0.03), 0.05),
    ],
)
def test_replication_removes_nearly_all_the_risk(swap, share):
    model = fh.Heston(0.04, 1.15, 0.04, 0.39, 0.0)
    unhedged = errors(swap, fh.Portfolio(), model, CARRY, steps=250).std()
    for holding in (None, fh.hedges.span(swap, model, CARRY)):
        left = errors(swap, fh.Replication(holding=holding), model, CARRY, steps=250)
        assert np.sqrt(np.mean(left**2)) < share * unhedged


@pytest.mark.parametrize(
    ("swap", "model"),
    [
        (fh.CorridorVarianceSwap(1, 90, 110, sampling=6), HESTON),
        (fh.CorridorVarianceSwap(1, 90, 110), MERTON),
        (fh.GammaSwap(1, sampling=6), SKEW),
        (fh.VolatilitySwap(1, sampling=6), MERTON),
        (fh.VolatilitySwap(1), HESTON),
    ],
)
def test_a_swap_sold_early_is_worth_its_price_on_average(swap, model):
    sold = -errors(swap, fh.Portfolio(), model, CARRY, paths=10_000, horizon=0.4, steps=400)
    assert sold.mean() == pytest.approx(fh.price(swap, model, CARRY), abs=4 * sold.std() / 100)


def test_a_barrier_in_the_book_stops_the_accrual():
    swap = fh.VarianceSwap(1.0, notional=100.0)
    barrier = fh.Barrier(fh.Call(100, 1.0), 110, "up-and-out", monitoring=[0.25, 0.5, 0.75])
    model = fh.BlackScholes(0.2)
    squares = np.diff(np.log(fh.simulate(model, FLAT, 1.0, 8, 2000, seed=1).spot)) ** 2
    for book in (swap + barrier, barrier + swap):
        with pytest.warns(UserWarning, match="several deals"):
            result = fh.backtest(book, {"it": barrier}, model, FLAT, steps=8, paths=2000, seed=1)
        over = np.arange(1, 9) / 8 <= result.close_times[:, None]
        assert not over.all()
        assert -result.errors["it"] == pytest.approx(100 * np.where(over, squares, 0.005).sum(1))


def test_delta_hedging_the_strip_is_the_replication():
    swap, model = fh.VarianceSwap(1.0), fh.BlackScholes(0.2)
    strip = fh.hedges.span(swap, model, CARRY, strikes=200)
    by_delta, by_rule = (
        errors(swap, kind(holding=strip), model, CARRY, steps=12)
        for kind in (fh.DeltaHedge, fh.Replication)
    )
    assert np.median(abs(by_delta - by_rule)) < 1e-5
    with pytest.raises(fh.InputError, match="use Replication"):
        errors(fh.VolatilitySwap(1.0), fh.DeltaHedge(), model, CARRY, steps=12)


def test_a_fixed_vol_hedge_earns_its_gamma():
    call, world = fh.Call(100, 0.5), fh.BlackScholes(0.3)
    paths = fh.simulate(world, CARRY, 0.5, 250, 2000, seed=1)
    pnl = fh.hedged_pnl(call, 0.2, CARRY, paths.times, paths.spot)
    actual, gamma = pnl.actual.sum(1), pnl.gamma.sum(1)
    edge = fh.price(call, world, CARRY) - fh.price(call, fh.BlackScholes(0.2), CARRY)
    assert actual.mean() == pytest.approx(edge, abs=4 * actual.std() / 2000**0.5)
    assert np.std(actual - gamma) < 0.15 * actual.std()
    sold = errors(call, fh.FixedVolHedge(vol=0.2), world, CARRY, steps=250)
    assert sold == pytest.approx(edge - actual, abs=5e-3)
