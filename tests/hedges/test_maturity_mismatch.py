"""Mayer, Packham and Schmidt, "Static Hedging under Maturity Mismatch", section 6.

The expected figures are an independent recomputation of the paper's, from its stated inputs.
"""

import numpy as np
import pytest

import fasthedge as fh

MARKET = fh.Market(1.0)
BS = fh.BlackScholes(0.16836)
CGMY = fh.CGMY(C=0.0175119, G=0.0314313, M=6.8318104, Y=1.3283701)
HESTON = fh.Heston(v0=0.013681, kappa=1.605179, theta=0.053318, sigma=0.590506, rho=-0.6201)
CALL, BINARY = fh.Call(0.9, 0.5), fh.CashDigital(0.9, 0.5)
STRIKES = np.linspace(0.3, 2.5, 11)
METHODS = ("continuum", "quadrature", "least squares")


def build(method, target, model):
    if method == "least squares":
        states, penalty = np.arange(0, 3.01, 0.03), 0.25 if target == CALL else 2**-6
        return fh.hedges.least_squares(
            target, model, MARKET, expiry=1, strikes=STRIKES, states=states, penalty=penalty
        )
    options, bounds = (300, (0, 3)) if method == "continuum" else (11, (0.3, 2.5))
    penalty = 10**-4.5 if target == CALL else 2e-4
    return fh.hedges.tikhonov(
        target, model, MARKET, expiry=1, options=options, bounds=bounds, penalty=penalty
    )


def rmse(target, hedge, model):
    spots = np.arange(301) / 100 + 1e-12
    return np.sqrt(np.mean(fh.hedge_profile(target, hedge, model, MARKET, spots=spots).error ** 2))


@pytest.mark.parametrize(
    ("target", "model", "method", "gross", "error", "cost"),
    [
        (CALL, BS, "continuum", 1.700, 0.00597, 0.1112),
        (CALL, BS, "quadrature", 1.777, 0.0129, 0.1215),
        (CALL, BS, "least squares", 1.222, 0.01646, 0.14406),
        (CALL, CGMY, "continuum", 1.461, 0.00472, 0.1132),
        (CALL, CGMY, "quadrature", 1.397, 0.0423, 0.1287),
        (CALL, CGMY, "least squares", 1.210, 0.01595, 0.14441),
        (BINARY, BS, "continuum", 7.82, 0.1256, 0.6345),
        (BINARY, BS, "quadrature", 8.60, 0.1349, 0.6301),
        (BINARY, BS, "least squares", 8.724, 0.1059, 0.73952),
        (BINARY, CGMY, "continuum", 7.66, 0.1176, 0.6761),
        (BINARY, CGMY, "quadrature", 8.79, 0.2990, 0.7395),
        (BINARY, CGMY, "least squares", 8.235, 0.1033, 0.77425),
    ],
)
def test_tables_2_and_3(target, model, method, gross, error, cost):
    hedge = build(method, target, model)
    assert all(type(held) is fh.Call and held.expiry == 1 for held, _ in hedge)
    assert sum(abs(quantity) for _, quantity in hedge) == pytest.approx(gross, rel=0.01)
    assert rmse(target, hedge, model) == pytest.approx(error, rel=0.01)
    allowed = 1e-4 if method == "least squares" else 1e-3
    assert fh.price(hedge, model, MARKET) == pytest.approx(cost, abs=allowed)


@pytest.mark.parametrize(
    ("world", "deviations"),
    [
        (BS, (0.0027, 0.0142, 0.0130, 0.0253)),
        (CGMY, (0.0655, 0.0105, 0.0148, 0.0212)),
        (HESTON, (0.0150, 0.0196, 0.0212, 0.0241)),
    ],
)
def test_static_and_dynamic_hedges_rank_as_in_section_6_4(world, deviations):
    strategies = {"delta": fh.DeltaHedge()} | {name: build(name, CALL, world) for name in METHODS}
    result = fh.backtest(CALL, strategies, world, MARKET, steps=126, paths=100_000, seed=1)
    found = result.summary()["std"].to_numpy()
    assert list(np.argsort(found)) == list(np.argsort(deviations))
    assert found == pytest.approx(deviations, rel=0.05)


def test_the_default_is_fairly_priced_and_beats_the_papers_hedge():
    paper = build("least squares", CALL, BS)
    ours = fh.hedges.least_squares(CALL, BS, MARKET, expiry=1, strikes=STRIKES)
    assert fh.price(ours, BS, MARKET) == pytest.approx(0.111645, abs=1e-6)
    assert rmse(CALL, ours, BS) < rmse(CALL, paper, BS)
    both = {"paper": paper, "ours": ours}
    spread = fh.backtest(CALL, both, BS, MARKET, steps=1, paths=20_000, seed=1).summary()["std"]
    assert spread["ours"] < spread["paper"] / 3


def test_a_hedge_can_be_judged_under_another_model():
    # Table 2, last two rows, as printed: the CGMY hedge in a Black-Scholes world.
    hedge = build("least squares", CALL, CGMY)
    assert rmse(CALL, hedge, BS) == pytest.approx(0.01707, rel=0.01)
    assert fh.price(hedge, BS, MARKET) == pytest.approx(0.1413, abs=1e-4)
