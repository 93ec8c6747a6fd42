"""`fasthedge demo`: calibrate, hedge and backtest, on the bundled quotes."""

import argparse
from typing import Any

from fasthedge._checks import count
from fasthedge.backtesting.monte_carlo import backtest
from fasthedge.calibration import calibrate
from fasthedge.cli.console import heading
from fasthedge.data import sp500_2013
from fasthedge.hedges import gauss_legendre
from fasthedge.instruments.european import Call
from fasthedge.market import Market
from fasthedge.models.heston import Heston
from fasthedge.pricing.quotes import price
from fasthedge.simulation.strategies import DeltaHedge, MinimumVarianceHedge


def add_to(subparsers: Any) -> None:
    summary = "calibrate to the bundled S&P 500 quotes, hedge a call, and backtest the hedge"
    parser = subparsers.add_parser("demo", help=summary, description=summary)
    parser.add_argument("--paths", type=int, default=1_000_000, help="default: 1,000,000")
    parser.add_argument("--seed", type=int, default=1, help="default: 1")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    paths = count("--paths", arguments.paths, least=2)
    heading("1. Fit Heston to the S&P 500 options of 15 May 2013, with the spot scaled to 1")
    fit = calibrate(Heston, sp500_2013(), weights="price")
    print(fit)

    heading("2. Hedge a sold one-year call (spot and strike 100) with eight six-month options")
    model, market, target = fit.model, Market(100.0), Call(100.0, 1.0)
    hedge = gauss_legendre(target, model, market, expiry=0.5, options=8)
    trades = hedge.to_frame()
    trades["price"] = [price(held, model, market) for held, _ in hedge]
    trades["cost"] = trades["quantity"] * trades["price"]
    formats: Any = {"strike": "{:.2f}".format, "expiry": "{:g}".format}
    print(
        trades.to_string(index=False, na_rep="", float_format="{:.4f}".format, formatters=formats)
    )
    cost, premium = trades["cost"].sum(), price(target, model, market)
    print(f"\nThe hedge costs {cost:.4f}, and the call sold for {premium:.4f}.")

    heading(f"3. Backtest on {paths:,} paths: hedge minus call after six months")
    strategies: dict[str, Any] = {
        "static": hedge,
        "daily delta": DeltaHedge(),
        "daily minimum variance": MinimumVarianceHedge(),
    }
    summary = backtest(
        target, strategies, model, market, paths=paths, seed=arguments.seed
    ).summary()
    shown = summary[["cost", "mean", "stderr", "std", "q01", "es01"]].rename_axis(None)
    print(shown.to_string(float_format="{:.3f}".format))
    print("\nq01 is the 1% quantile of the error, and es01 the mean of the worst 1%.")
    static, *dynamic = summary["std"]
    print(f"The static hedge's error is {static / min(dynamic):.0%} of the better dynamic hedge's.")
