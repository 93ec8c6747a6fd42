"""Which quotes to leave out, and why. A reason of "" keeps the quote."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fasthedge.data.tables import Cells
from fasthedge.errors import InputError
from fasthedge.market import Market

if TYPE_CHECKING:
    import pandas as pd

_ROUNDING = 1e-13


def screen(quotes: pd.DataFrame) -> Cells:
    """The faults that show without a market."""
    expiry, strike, bid, ask = (quotes[c].to_numpy() for c in ("expiry", "strike", "bid", "ask"))
    readable = np.isfinite(expiry + strike) & (strike > 0) & ~np.isinf(bid) & ~np.isinf(ask)
    reasons = np.full(len(quotes), "", object)
    reasons[bid > ask] = "crossed"
    reasons[~((bid > 0) & (ask > 0))] = "no market"
    reasons[expiry <= 0] = "expired"
    reasons[~(readable & quotes["kind"].isin(("call", "put")).to_numpy())] = "unreadable"
    contract = [name for name in ("expiry", "strike", "kind", "root") if name in quotes]
    live = np.flatnonzero(reasons == "")
    live = live[quotes[contract].iloc[live].duplicated(keep=False).to_numpy()]
    if live.size:
        copies = quotes.iloc[live].duplicated([*contract, "bid", "ask"]).to_numpy()
        reasons[live[copies]] = "duplicate"
        live = live[~copies]
        # Without roots, two quotes for one strike may well be two contracts.
        if "root" in quotes:
            rivals = quotes.iloc[live].duplicated(contract, keep=False).to_numpy()
            reasons[live[rivals]] = "conflicting quotes"
    return reasons


def outside_bounds(quotes: pd.DataFrame, market: Market) -> Cells:
    """Asks below the discounted intrinsic value, and bids above the most the option can pay."""
    expiry, strike, bid, ask = (quotes[c].to_numpy() for c in ("expiry", "strike", "bid", "ask"))
    forward, discount = market.forward(expiry), market.discount(expiry)
    is_call = (quotes["kind"] == "call").to_numpy()
    intrinsic = np.where(is_call, forward - strike, strike - forward) - _ROUNDING * forward
    return (ask < discount * intrinsic) | (bid >= discount * np.where(is_call, forward, strike))


def require_quotes(reasons: Cells) -> None:
    """Refuse a chain with nothing left in it."""
    if not (reasons == "").any():
        names, counts = np.unique(reasons, return_counts=True)
        tally = ", ".join(f"{name}: {n}" for name, n in zip(names, counts, strict=True))
        hint = "; to read last prices, pass columns={'price': ...}" if "no market" in names else ""
        raise InputError(f"a chain must have a usable quote, got none ({tally or 'no rows'}){hint}")
