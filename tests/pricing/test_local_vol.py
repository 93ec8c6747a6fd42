import dataclasses
import math

import numpy as np
import pytest

import fasthedge as fh
import slow_twins
from examples import CARRY, CURVED, HESTON, MARKET, MODELS

FLAT, BLACK = fh.LocalVol([0.0, 1.0], [50.0, 200.0], np.full((2, 2), 0.25)), fh.BlackScholes(0.25)


def test_vol_is_bilinear_inside_and_flat_outside():
    model = fh.LocalVol([0.0, 1.0], [90.0, 110.0], [[0.1, 0.2], [0.3, 0.6]])
    assert model.vol(0.5, 100.0) == pytest.approx(0.3)
    assert model.vol([[0.0], [9.0]], [1.0, 500.0]).tolist() == [[0.1, 0.2], [0.3, 0.6]]


@pytest.mark.parametrize("market", [CARRY, CURVED, fh.Market([80.0, 120.0], -0.02)])
@pytest.mark.parametrize(
    "claim",
    [
        fh.Call(105, 1.5),
        fh.Put(70, 0.1),
        fh.CashDigital(100, 0.5),
        fh.AssetDigital(110, 2.0, "put"),
        fh.Power(2, 1.0),
        fh.European(lambda s: np.where(s > 95, np.sqrt(s), 0.0), 1.0),
        fh.Call(90, 1) - 2 * fh.Put(100, 10) + fh.Forward(100, 1),
    ],
    ids=lambda claim: type(claim).__name__,
)
def test_a_flat_surface_is_black_scholes(claim, market):
    found, exact = (dataclasses.astuple(fh.greeks(claim, model, market)) for model in (FLAT, BLACK))
    assert found[0] == pytest.approx(exact[0], rel=1e-6, abs=1e-4)
    for ours, true in zip(found[1:], exact[1:], strict=True):
        assert ours is true is None or ours == pytest.approx(true, rel=2e-4, abs=2e-5)


def test_a_shifted_lognormal_with_many_strikes():
    spots, strikes = np.geomspace(5, 600, 3000), np.linspace(60, 150, 70)
    model = fh.LocalVol([0.0], spots, [0.15 * (spots + 50) / spots])
    exact = [slow_twins.black_call(150, strike + 50, 0.15) for strike in strikes]
    assert fh.price(fh.Call(strikes, 1.0), model, MARKET) == pytest.approx(exact, abs=1e-5)


def test_the_error_is_of_second_order():
    call = fh.Call(103.0, 1.0)
    errors = [
        fh.price(call, BLACK, CARRY, fh.FiniteDifference(4 * n, n)) - fh.price(call, BLACK, CARRY)
        for n in (25, 50, 100)
    ]
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx([4, 4], rel=0.1)


def test_extrapolation_removes_the_leading_error():
    call, method = fh.Call(103.0, 1.0), fh.FiniteDifference(100, 25, extrapolate=True)
    assert fh.price(call, BLACK, CARRY, method) == pytest.approx(
        fh.price(call, BLACK, CARRY), abs=2e-5
    )


def test_a_simulated_method_leaves_vanillas_to_their_own():
    assert fh.price(fh.Call(100, 1), HESTON, MARKET, fh.MonteCarlo()) == pytest.approx(7.2399398995)


def test_gamma_does_not_ring_with_few_time_steps():
    market, call = fh.Market(np.linspace(95, 105, 101)), fh.Call(100.0, 0.25)
    found = fh.greeks(call, BLACK, market, fh.FiniteDifference(800, 25)).gamma
    assert found == pytest.approx(fh.greeks(call, BLACK, market).gamma, rel=5e-3)


def test_the_projection_of_heston():
    exact = [0.397590, 0.290337, 0.177465, 0.136110, 0.184378]
    for horizon in (0.5, 1.0, 1.7):
        found = fh.local_vol(HESTON, MARKET, horizon).vol(0.5, [60, 80, 100, 120, 150])
        assert found == pytest.approx(exact, abs=2e-5)


@pytest.mark.parametrize(("name", "error"), [("heston", 5e-4), ("bates", 5e-3), ("kou", 5e-3)])
def test_the_projection_reprices_vanillas(name, error):
    calls = fh.Call([70.0, 100.0, 125.0], [[0.3], [2.0]])
    found = fh.price(calls, fh.local_vol(MODELS[name], CURVED, 2.0), CURVED)
    assert found == pytest.approx(fh.price(calls, MODELS[name], CURVED), abs=error)


def test_the_projection_follows_a_clock():
    model = fh.TimeChanged(fh.BlackScholes(0.2), lambda t: t + t * t)
    found = fh.local_vol(model, CARRY, 1.0).vol(0.5, [40.0, 100.0, 300.0])
    assert found == pytest.approx(0.2 * math.sqrt(2), rel=1e-7)


@pytest.mark.parametrize(
    "model",
    [
        *MODELS.values(),
        fh.Heston(0.04, 1.0, 0.04, 0.0, 0.0),
        fh.Heston(0.04, 1.0, 0.04, 2.0, -1.0),
        fh.Heston(0.0, 0.5, 0.04, 5.0, 1.0),
        fh.Heston(0.0, 0.0, 0.0, 0.0, 0.0),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore:the local vol prices")
def test_the_projection_is_finite_everywhere(model):
    vols = fh.local_vol(model, MARKET, 1.0).vol(
        [[0.0], [1e-3], [0.4], [1.0]], np.geomspace(1e-3, 1e6, 200)
    )
    assert np.isfinite(vols).all()
    assert vols.min() >= 0.0


def with_event(start, length, calm, wild, ramp=1e-5):
    """A surface with one burst of volatility, and the flat vol of the same variance over a year."""
    times = [0.0, start, start + ramp, start + ramp + length, start + 2 * ramp + length]
    model = fh.LocalVol(times, [100.0], [[calm], [calm], [wild], [wild], [calm]])
    on_ramps = 2 * ramp * (calm**2 + calm * wild + wild**2) / 3
    variance = calm**2 * (1 - length - 2 * ramp) + wild**2 * length + on_ramps
    return model, fh.BlackScholes(math.sqrt(variance))


@pytest.mark.parametrize(
    "event",
    [
        (0.003, 1 / 365, 0.3, 1.5),
        (0.637, 1 / 365, 0.3, 1.5),
        (0.9961, 1 / 365, 0.3, 1.5),
        (0.41, 1e-6, 0.2, 1.0, 1 / 365),
        (0.02, 0.08, 0.1, 0.8, 0.01),
        (0.02, 0.1, 0.02, 0.3),
        (0.3, 0.001, 0.0, 5.0),
    ],
)
def test_no_solver_steps_over_a_burst_of_volatility(event):
    model, same = with_event(*event)
    calls = fh.Call([100.0, 130.0, 200.0], 1.0)
    exact = fh.price(calls, same, MARKET)
    assert fh.price(calls, model, MARKET) == pytest.approx(exact, abs=1e-4)
    assert fh.price(calls, model, MARKET, fh.FiniteDifference()) == pytest.approx(exact, abs=1e-3)
    assert fh.fair_strike(fh.VarianceSwap(1.0), model, MARKET) == pytest.approx(
        same.sigma**2, rel=1e-4
    )
    # Without carry, a barrier's price too depends only on the total variance.
    barrier = fh.Barrier(fh.Call(100.0, 1.0), 130.0, "up-and-out")
    assert fh.price(barrier, model, MARKET) == pytest.approx(
        fh.price(barrier, same, MARKET), abs=2e-3
    )
    returns = np.log(fh.simulate(model, MARKET, 1.0, 3, 100_000, seed=1).spot[:, -1])
    assert returns.std() == pytest.approx(same.sigma, rel=0.01)


def test_a_projection_that_misprices_warns():
    with pytest.warns(fh.AccuracyWarning, match="beyond any diffusion"):
        fh.local_vol(MODELS["variance_gamma"], MARKET, 1.0)


def test_no_options():
    assert fh.greeks(fh.Call([], 1.0), FLAT, MARKET).dual_gamma.shape == (0,)
