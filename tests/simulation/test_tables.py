"""Backtests, which read tables, against plain loops that price every state directly."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import stats

import fasthedge as fh
from examples import CARRY, CURVED, HESTON, MODELS

PATHS = 60


def later(claim, time):
    return fh.Portfolio(
        (dataclasses.replace(held, expiry=held.expiry - time), amount) for held, amount in 1 * claim
    )


def in_state(model, variance):
    return dataclasses.replace(model, v0=variance) if hasattr(model, "v0") else model


@pytest.mark.parametrize(
    "name", ["heston", "bates", "heavy_cgmy", "variance_gamma", "black_scholes"]
)
@pytest.mark.parametrize("target", [fh.Call(100, 1), fh.CashDigital(90, 0.6) + fh.Put(120, 2) / 50])
def test_close_out_values(name, target):
    model = MODELS[name]
    result = fh.backtest(
        target, {"none": fh.Portfolio()}, model, CARRY, horizon=0.5, steps=20, paths=20_000, seed=3
    )
    paths = fh.simulate(model, CARRY, 0.5, 20, 20_000, seed=3, record="terminal")
    spots, variances = paths.spot[:, 0], paths.variance[:, 0]
    for i in [
        *range(PATHS),
        spots.argmin(),
        spots.argmax(),
        variances.argmin(),
        variances.argmax(),
    ]:
        exact = fh.price(
            later(target, 0.5), in_state(model, variances[i]), fh.Market(spots[i], 0.05, 0.02)
        )
        assert -result.errors["none"][i] == pytest.approx(math.exp(-0.025) * exact, abs=1e-4)


def delta(claim, model, market):
    return fh.greeks(claim, model, market).delta


def heston_ratio(claim, model, market):
    up = dataclasses.replace(model, v0=model.v0 + 1e-7)
    per_variance = (
        fh.price(claim, up, market, fh.Fourier(1e-13))
        - fh.price(claim, model, market, fh.Fourier(1e-13))
    ) / 1e-7
    return delta(claim, model, market) + model.rho * model.sigma * per_variance / market.spot


def jump_ratio(claim, model, market):
    """Cov(dV, dS) / Var(dS), with the jumps integrated over their normal density."""
    nodes, weights = np.polynomial.legendre.leggauss(120)
    weights = model.jump_rate * 7 * weights * stats.norm.pdf(7 * nodes)
    moves = np.expm1(model.jump_mean + model.jump_std * 7 * nodes)
    after = fh.price(claim, model, dataclasses.replace(market, spot=market.spot * (1 + moves)))
    covariance = weights @ ((after - fh.price(claim, model, market)) * moves) / market.spot
    v, diffusive = (model.v0, heston_ratio) if hasattr(model, "v0") else (model.sigma**2, delta)
    return (v * diffusive(claim, model, market) + covariance) / (v + weights @ moves**2)


STATIC = 0.5 * fh.Call(95, 0.25) + 0.3 * fh.Put(110, 0.5)


@pytest.mark.parametrize(
    ("name", "strategy", "ratio"),
    [
        ("black_scholes", fh.DeltaHedge(), delta),
        ("heston", fh.DeltaHedge(every=3, cost=0.002), delta),
        ("heston", fh.MinimumVarianceHedge(), heston_ratio),
        ("heston", fh.MinimumVarianceHedge(holding=STATIC), heston_ratio),
        ("merton", fh.MinimumVarianceHedge(), jump_ratio),
        ("bates", fh.MinimumVarianceHedge(), jump_ratio),
    ],
)
def test_dynamic_hedges_match_a_plain_ledger(name, strategy, ratio):
    model, target, steps, dt = MODELS[name], fh.Call(100, 0.5), 8, 0.5 / 8
    held = strategy.holding or fh.Portfolio()
    result = fh.backtest(
        target, {"it": strategy}, model, CARRY, drift=0.1, steps=steps, paths=25, seed=5
    )
    paths = fh.simulate(model, CARRY, 0.5, steps, 25, seed=5, drift=0.1)
    for spots, variances, error in zip(
        paths.spot, paths.variance, result.errors["it"], strict=True
    ):
        cash, shares = fh.price(target - held, model, CARRY), 0.0
        for step in range(steps):
            if step % strategy.every == 0:
                left = fh.Portfolio(p for p in target - held if p.instrument.expiry > step * dt)
                market = fh.Market(spots[step], 0.05, 0.02)
                bought = (
                    ratio(later(left, step * dt), in_state(model, variances[step]), market) - shares
                )
                cash -= (bought + strategy.cost * abs(bought)) * spots[step]
                shares += bought
            cash, shares = cash * math.exp(0.05 * dt), shares * math.exp(0.02 * dt)
            cash += sum(
                q * leg.payoff(spots[step + 1]) for leg, q in held if leg.expiry == (step + 1) * dt
            )
        cash += (shares - strategy.cost * abs(shares)) * spots[-1]
        # Holdings are good to about 2e-3, and the spot moves by about 15.
        assert error == pytest.approx(
            math.exp(-0.025) * (cash - target.payoff(spots[-1])), abs=0.03
        )


@pytest.mark.parametrize(
    "model", [HESTON, fh.LocalVol([0, 1], [60, 140], [[0.3, 0.15], [0.35, 0.2]])]
)
def test_a_forward_is_hedged_exactly_under_curves(model):
    strategies = {"delta": fh.DeltaHedge(every=5), "parity": fh.Call(90, 1) - fh.Put(90, 1)}
    result = fh.backtest(
        fh.Forward(90, 1), strategies, model, CURVED, drift=0.2, horizon=0.7, paths=500, seed=1
    )
    assert np.abs(result.errors["delta"]).max() < 1e-10
    assert np.abs(result.errors["parity"]).max() < 1e-4
