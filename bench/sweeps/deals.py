"""Random deals of every product on a chain, and chains with the faults of real files."""

import copy
import functools
import math
import os
import tarfile
import warnings
from pathlib import Path

import numpy as np

import fasthedge as fh
from bench.sweeps.draws import between, pick

SNAPSHOTS = (
    "cboe_2011_spx.csv",
    "cboe_2020_spx_quotedata.dat",
    "cboe_2025_spx_quotedata.csv",
    "gatheral_2023_spx_ivols.csv",
    "eurostoxx50_2019.xlsx",
)
DAYS = {
    "spx_daily_chains_2019.tar.xz": ("20190501", "20190603"),
    "taiex_daily_chains_2015_2017.tar.xz": ("20150825", "20160418", "20170705"),
}


@functools.cache
def real_chains():
    """By name, from the folder in FASTHEDGE_TEST_DATA. Empty if that is not set."""
    if not (folder := os.environ.get("FASTHEDGE_TEST_DATA")):
        return {}
    with warnings.catch_warnings(action="ignore"):
        found = {name: fh.read_chain(Path(folder, "chains", name)) for name in SNAPSHOTS}
        for name, days in DAYS.items():
            with tarfile.open(Path(folder, "history", name), "r|xz") as archive:
                for member in archive:
                    if any(day in member.name.replace("-", "") for day in days):
                        found[Path(member.name).name] = fh.read_chain(archive.extractfile(member))
    return found


@functools.cache
def made_up_chain():
    return fh.read_chain(fh.data.made_up_files()[0])


def deviation(chain, expiry):
    """Of the log spot, from the straddle at the money of the nearest expiry."""
    quotes, listed = chain.quotes, chain.expiries[np.abs(chain.expiries - expiry).argmin()]
    forward, due = chain.market.forward(listed), quotes[quotes["expiry"] == listed]
    row = due.loc[(due["strike"] - forward).abs().idxmin()]
    intrinsic = (forward - row["strike"]) * (1.0 if row["kind"] == "call" else -1.0)
    return (row["mid"] - 0.5 * intrinsic) / (0.4 * forward) * math.sqrt(expiry / listed)


def _barrier(rng, t):
    side, ends = pick(rng, "up", "down"), pick(rng, "in", "out")
    return fh.Barrier(t.option, t.level[side], f"{side}-and-{ends}", rebate=t.rebate)


def _window(rng, t):
    side, span = pick(rng, "up", "down"), pick(rng, (0.0, t.early), (t.early, t.expiry))
    return fh.Barrier(t.option, t.level[side], f"{side}-and-{pick(rng, 'in', 'out')}", window=span)


def _dated(rng, t):
    side, dates = pick(rng, "up", "down"), t.dates(pick(rng, 3, 12))
    kind = f"{side}-and-{pick(rng, 'in', 'out')}"
    return fh.Barrier(t.option, t.level[side], kind, monitoring=dates)


def _note(rng, t):
    terms = {"knock_in": t.level["down"] / t.spot, "monitoring": pick(rng, "expiry", None)}
    return t.spot * fh.Autocallable(t.spot, t.dates(4), 0.2 * t.width, **terms)


def _shark_fin(rng, t):
    ends = [fh.Trigger(side, t.level[side], {"alive": None}, cash=t.rebate) for side in t.level]
    straddle = fh.Call(t.strike, t.expiry) + fh.Put(t.strike, t.expiry)
    return fh.Contract(t.expiry, {"alive": straddle}, ends)


def _range_accrual(rng, t):
    ends, stays = (t.level["down"], t.level["up"]), {"alive": "alive"}
    coupon = fh.Trigger("inside", ends, stays, cash=t.cash / 6, monitoring=t.dates(6))
    return fh.Contract(t.expiry, {"alive": None}, [coupon])


def _swap(kind, *corridor):
    def draw(rng, t):
        vol, returns = t.width / math.sqrt(t.expiry), max(round(252 * t.expiry), 5)
        bounds = [t.level[side] for side in corridor]
        terms = {"vol_strike": vol, "vega_notional": 0.01 * t.cash / vol, "sampling": returns}
        return kind.from_vega(t.expiry, *bounds, **terms)

    return draw


def _touch(kind):
    def draw(rng, t):
        side = pick(rng, "up", "down")
        return t.cash * kind(t.level[side], t.expiry, side)

    return draw


PRODUCTS = {
    "barrier": _barrier,
    "one-touch": _touch(fh.OneTouch),
    "window barrier": _window,
    "digital": lambda rng, t: t.cash * fh.CashDigital(t.strike, t.expiry, t.option.kind),
    "autocallable": _note,
    "double barrier": lambda rng, t: fh.DoubleBarrier(
        t.option, t.level["down"], t.level["up"], pick(rng, "in", "out")
    ),
    "variance swap": _swap(fh.VarianceSwap),
    "dated barrier": _dated,
    "no-touch": _touch(fh.NoTouch),
    "vanilla": lambda rng, t: type(t.option)(1.003 * t.strike, pick(rng, 1.0, 0.93) * t.expiry),
    "double no-touch": lambda rng, t: (
        t.cash * fh.DoubleNoTouch(t.level["down"], t.level["up"], t.expiry)
    ),
    "corridor swap": _swap(fh.CorridorVarianceSwap, "down", "up"),
    "shark fin": _shark_fin,
    "power": lambda rng, t: fh.Power(2.0, t.expiry) / t.spot,
    "gamma swap": _swap(fh.GammaSwap),
    "range accrual": _range_accrual,
    "volatility swap": _swap(fh.VolatilitySwap),
}


class TermSheet:
    """The numbers from which any product is drawn, for a listed expiry of up to a year or so."""

    def __init__(self, rng, chain):
        listed = chain.expiries[chain.expiries > 0.03]
        self.expiry = float(listed[np.abs(listed - between(rng, 0.05, 0.7)).argmin()])
        self.spot, self.width = chain.market.spot, deviation(chain, self.expiry)
        strikes = chain.select(expiry=self.expiry).quotes["strike"].to_numpy()
        wanted = self.spot * math.exp(self.width * rng.uniform(-0.3, 0.3))
        self.strike = float(strikes[np.abs(strikes - wanted).argmin()])
        self.option = pick(rng, fh.Call, fh.Put)(self.strike, self.expiry)
        distances = self.width * rng.uniform(0.5, 2.2, 2)
        self.level = {"down": self.spot / math.exp(distances[0])}
        self.level["up"] = self.spot * math.exp(0.8 * distances[1])
        self.cash = self.spot * self.width
        self.rebate = pick(rng, 0.0, 0.0, 0.1 * self.cash)
        earlier = chain.expiries[chain.expiries < 0.7 * self.expiry]
        self.early = float(pick(rng, *earlier)) if len(earlier) else 0.4 * self.expiry

    def dates(self, count):
        return np.linspace(0.0, self.expiry, count + 1)[1:]


def with_wide_spreads(chain, times):
    """As a single share's are. Bids stay above zero."""
    quotes, wider = chain.quotes, copy.copy(chain)
    half = np.minimum(0.5 * times * (quotes["ask"] - quotes["bid"]), 0.9 * quotes["mid"])
    half = np.maximum(half, 0.5 * (quotes["ask"] - quotes["bid"]))
    wider.quotes = quotes.assign(bid=quotes["mid"] - half, ask=quotes["mid"] + half)
    return wider


def with_stale_quotes(rng, chain, sheet):
    """The chain with the quotes nearest the deal's levels moved, and those as (strike, kind)."""
    quotes, stale = chain.quotes.copy(), set()
    due = quotes[quotes["expiry"] == sheet.expiry]
    for level in (sheet.strike, *sheet.level.values()):
        row = due.loc[(due["strike"] - level).abs().idxmin()]
        pair = due[due["strike"] == row["strike"]]
        if any(abs(row["strike"] - other) < 0.5 * sheet.cash for other, _ in stale):
            continue
        at = pick(rng, *pair.index)
        shift = 4.0 * (pair["ask"] - pair["bid"]).max() + 0.04 * sheet.cash
        shift *= pick(rng, -1.0, 1.0) if quotes["bid"][at] > 2.0 * shift else 1.0
        quotes.loc[at, ["bid", "ask", "mid"]] += shift
        stale.add((row["strike"], quotes["kind"][at]))
    moved = copy.copy(chain)
    moved.quotes = quotes
    return moved, stale
