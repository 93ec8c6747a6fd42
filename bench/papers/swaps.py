"""Swaps on variance and volatility: fair strikes, replication, and Demeterfi et al.'s example."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import fasthedge as fh
from bench.papers import PaperTable

HESTON = fh.Heston(v0=0.04, kappa=1.15, theta=0.04, sigma=0.39, rho=-0.64)
BATES = fh.Bates(0.04, 1.15, 0.04, 0.39, -0.64, jump_rate=0.5, jump_mean=-0.1, jump_std=0.1)
MARKET = fh.Market(100.0, rate=0.03)


def _strikes() -> PaperTable:
    swaps = {
        "variance": fh.VarianceSwap(1.0),
        "corridor 90-110": fh.CorridorVarianceSwap(1.0, 90.0, 110.0),
        "gamma": fh.GammaSwap(1.0),
        "volatility": fh.VolatilitySwap(1.0),
    }
    columns = {
        (type(model).__name__, name): [
            fh.fair_strike(swap, model, MARKET, replicated=replicated) for swap in swaps.values()
        ]
        for model in (HESTON, BATES)
        for name, replicated in (("exact", False), ("replicated", True))
    }
    note = (
        "The option strip misses what jumps add. For the volatility swap it also assumes that spot "
        "and volatility are independent."
    )
    return PaperTable("Fair strikes of one-year swaps", pd.DataFrame(columns, list(swaps)), note)


def _convergence() -> PaperTable:
    swap, rows = fh.VarianceSwap(1.0), {}
    for steps in (16, 252, 4032):
        strategies = {
            f"{n} strikes": fh.Replication(holding=fh.hedges.span(swap, HESTON, MARKET, strikes=n))
            for n in (10, 100, 1000)
        }
        result = fh.backtest(swap, strategies, HESTON, MARKET, steps=steps, paths=20_000, seed=1)
        rows[f"{steps} steps"] = {n: np.abs(e).mean() for n, e in result.errors.items()}
    return PaperTable("Mean absolute error of a replicated variance swap", pd.DataFrame(rows).T)


def _demeterfi() -> PaperTable:
    market, expiry, rows = fh.Market(100.0, rate=0.05), 90 / 365, []
    for strike in range(50, 140, 5):
        option = (fh.Put if strike <= 100 else fh.Call)(strike, expiry)
        value = fh.price(option, fh.BlackScholes(0.2 + (100 - strike) / 500), market)
        rows.append((expiry, strike, option.kind, value))
    chain = fh.Chain(pd.DataFrame(rows, columns=["expiry", "strike", "kind", "price"]), market)
    ours = {
        m: fh.implied_variance(chain, method=m).variance for m in ("piecewise", "cboe", "smile")
    }
    frame = pd.DataFrame({"printed": {"piecewise": 0.04189}, "ours": ours})
    note = "Chords lie above the log payoff, so strikes five points apart overstate its value."
    return PaperTable("Demeterfi, Derman, Kamal and Zou: the fair variance", frame, note)


def tables() -> Iterator[PaperTable]:
    yield _strikes()
    yield _convergence()
    yield _demeterfi()
