"""Mayer, Packham and Schmidt, "Static Hedging under Maturity Mismatch", section 6."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import fasthedge as fh
from bench.papers import PaperTable
from bench.papers._deconvolution import recomputed

MARKET = fh.Market(spot=1.0)
MODELS = {
    "Black-Scholes": fh.BlackScholes(0.16836),
    "CGMY": fh.CGMY(0.0175119, 0.0314313, 6.8318104, 1.3283701),
    "Heston": fh.Heston(0.013681, 1.605179, 0.053318, 0.590506, -0.620100),
}
CALL, BINARY = fh.Call(0.9, 0.5), fh.CashDigital(0.9, 0.5)
# For the density, and for least squares, where the tables follow from the square of the printed μ.
PENALTIES = {CALL: (10**-4.5, 0.5**2), BINARY: (2e-4, 0.125**2)}
# The options and their range. Two hundred strikes stand for the continuum.
RULES = {"continuum": (200, (0.0, 3.0)), "quadrature": (11, (0.3, 2.5))}
STRIKES = np.linspace(0.3, 2.5, 11)
SPOTS = np.linspace(0.0, 3.0, 301) * (1.0 + 1e-12)  # the paper's binary pays at its strike

# Options, RMSE and cost, for the continuum, the quadrature and least squares.
PRINTED = {
    CALL: {
        "Black-Scholes": [
            (1.70, 0.005973, 0.1114),
            (1.77, 0.01425, 0.1216),
            (1.22, 0.01648, 0.1441),
        ],
        "CGMY": [(1.46, 0.004740, 0.1135), (1.40, 0.03549, 0.1294), (0.56, 0.01598, 0.1444)],
    },
    BINARY: {
        "Black-Scholes": [(7.86, 0.1300, 0.6099), (8.54, 0.1407, 0.6114), (8.72, 0.1061, 0.7395)],
        "CGMY": [(7.66, 0.1219, 0.6504), (8.74, 0.2493, 0.7166), (4.23, 0.1035, 0.7742)],
    },
}


def paper_hedges(target: fh.Call | fh.CashDigital, model: fh.Model) -> dict[str, fh.Portfolio]:
    """The paper's three hedges."""
    density, ridge = PENALTIES[target]
    given, states = (target, model, MARKET), np.arange(0.0, 3.01, 0.03)
    hedges = {
        name: fh.hedges.tikhonov(*given, options=options, bounds=bounds, penalty=density)
        for name, (options, bounds) in RULES.items()
    }
    fitted = fh.hedges.least_squares(*given, strikes=STRIKES, states=states, penalty=ridge)
    return hedges | {"least squares": fitted}


def measures(
    target: fh.Call | fh.CashDigital, hedge: fh.Portfolio, model: fh.Model
) -> tuple[float, float, float]:
    """The gross number of options, the RMSE over spots from 0 to 3, and the cost."""
    errors = fh.hedge_profile(target, hedge, model, MARKET, spots=SPOTS)["error"]
    gross = sum(abs(amount) for held, amount in hedge if isinstance(held, fh.Call | fh.Put))
    return gross, float(np.sqrt(np.mean(errors**2))), fh.price(hedge, model, MARKET)


def _fits() -> pd.DataFrame:
    chain, rows = fh.data.sp500_2013(), {}
    calls = fh.Call(chain.quotes["strike"], chain.quotes["expiry"])
    for name, printed in MODELS.items():
        errors = fh.price(calls, printed, chain.market) - chain.quotes["mid"]
        fit = fh.calibrate(type(printed), chain, weights="price")
        rows[name] = np.sqrt(np.mean(errors**2)), fit.rmse, ", ".join(fit.at_bounds)
    return pd.DataFrame(rows, index=["printed parameters", "our fit", "at a bound"]).T


def _quality(target: fh.Call | fh.CashDigital) -> pd.DataFrame:
    rows = {}
    for name, printed in PRINTED[target].items():
        hedges = paper_hedges(target, MODELS[name])
        for (method, hedge), theirs in zip(hedges.items(), printed, strict=True):
            ours, direct = measures(target, hedge, MODELS[name]), [np.nan] * 3
            if method in RULES:
                penalty = PENALTIES[target][0]
                direct = recomputed(target, MODELS[name], penalty, *RULES[method], SPOTS)
            rows[name, method] = np.ravel([theirs, ours, direct], "F")
    sources = ["printed", "ours", "direct"]
    columns = pd.MultiIndex.from_product([["options", "RMSE", "cost"], sources])
    return pd.DataFrame(rows, index=columns).T.round(5)


def _deviations() -> pd.DataFrame:
    rows = {}
    pairs = [(name, name) for name in MODELS] + [("CGMY", "Heston")]
    for builder, world in pairs:
        strategies = {"delta": fh.DeltaHedge(), **paper_hedges(CALL, MODELS[builder])}
        strategies["default"] = fh.hedges.least_squares(
            CALL, MODELS[builder], MARKET, strikes=STRIKES
        )
        result = fh.backtest(CALL, strategies, MODELS[world], MARKET, paths=100_000, seed=1)
        rows[world, builder] = result.summary()["std"]
    return pd.DataFrame(rows).T.rename_axis(["world", "options chosen under"]).round(4)


def tables() -> Iterator[PaperTable]:
    yield PaperTable(
        "Mayer, Packham and Schmidt, Table 1: RMSE of the calibrated prices, at a spot of 1",
        _fits(),
        "The printed parameters are near the least-squares optimum, but not at it.",
    )
    binary = fh.price(BINARY, MODELS["Black-Scholes"], MARKET)
    yield PaperTable(
        "Mayer, Packham and Schmidt, Table 2: a call hedged with longer-dated calls",
        _quality(CALL),
        "Least squares takes the square of the printed penalty, and the printed CGMY count of its "
        "options is a Euclidean norm. The quadrature's printed RMSE is not what its inputs give: "
        "the direct columns integrate the paper's Eq. 18 without this library.",
    )
    yield PaperTable(
        "Mayer, Packham and Schmidt, Table 3: a binary hedged with longer-dated calls",
        _quality(BINARY),
        "As for Table 2. The printed RMSE and cost of the continuum and the quadrature differ from "
        f"what their inputs give. The binary's Black-Scholes price is {binary:.4f}, not 0.7970.",
    )
    yield PaperTable(
        "Mayer, Packham and Schmidt, section 6.4: standard deviation of the call's hedge error",
        _deviations(),
        "The paper draws box plots only: delta hedging wins under Black-Scholes, loses under CGMY, "
        "and is comparable under Heston. The default is least squares on the same 11 strikes with "
        "this library's weights, bond and forward. Delta is always the world's own.",
    )
