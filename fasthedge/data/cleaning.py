"""Which quotes to leave out, and why. A reason of "" keeps the quote."""

from collections import Counter

import numpy as np

from fasthedge.data.cells import Cells
from fasthedge.data.rows import PLAUSIBLE, Rows
from fasthedge.errors import InputError
from fasthedge.market import Market

NEEDS = "each needs a strike, an expiry and a kind of 'call' or 'put'"
_ROUNDING = 1e-13


def screen(quotes: Rows) -> Cells:
    """The faults that show without a market."""
    expiry, strike, bid, ask = (quotes[c] for c in ("expiry", "strike", "bid", "ask"))
    readable = np.isfinite(expiry) & PLAUSIBLE.holds(strike)
    readable &= ~(np.abs(bid) > PLAUSIBLE.high) & ~(np.abs(ask) > PLAUSIBLE.high)
    calls = quotes["kind"] == "call"
    faults = {
        "unreadable": ~(readable & (calls | (quotes["kind"] == "put"))),
        "expired": expiry <= 0,
        "no market": ~((bid > 0) & (ask > 0)),
        "crossed": bid > ask,
    }
    first_fault = np.select([*faults.values()], range(1, len(faults) + 1))
    reasons = np.array(["", *faults], object)[first_fault]
    contract = 2 * quotes.lines() + calls
    live = np.flatnonzero(first_fault == 0)
    live = live[_repeated(contract[live])]
    if live.size:
        keys = np.column_stack([contract[live], bid[live], ask[live]])
        firsts = live[np.unique(keys, axis=0, return_index=True)[1]]
        reasons[np.setdiff1d(live, firsts)] = "duplicate"
        # Without roots, two quotes for one strike may well be two contracts.
        if "root" in quotes:
            reasons[firsts[_repeated(contract[firsts])]] = "conflicting quotes"
    return reasons


def _repeated(numbers: Cells) -> Cells:
    """Which of the numbers occur more than once."""
    ordered = np.sort(numbers)
    return np.isin(numbers, ordered[1:][ordered[1:] == ordered[:-1]])


def outside_bounds(quotes: Rows, market: Market) -> Cells:
    """Asks below the discounted intrinsic value, and bids above the most the option can pay."""
    expiry, strike, bid, ask = (quotes[c] for c in ("expiry", "strike", "bid", "ask"))
    forward, discount = market.forward(expiry), market.discount(expiry)
    calls = quotes["kind"] == "call"
    intrinsic = np.where(calls, forward - strike, strike - forward) - _ROUNDING * forward
    held_to_expiry = bid - quotes.get("early_exercise", 0.0)
    most = discount * np.where(calls, forward, strike)
    return (ask < discount * intrinsic) | (held_to_expiry >= most)


def require_quotes(reasons: Cells) -> None:
    """Refuse a chain with nothing left in it."""
    if not (reasons == "").any():
        hint = f"; {NEEDS}" if "unreadable" in reasons else ""
        raise InputError(f"a chain must have a usable quote, got none ({tally(reasons)}){hint}")


def tally(reasons: Cells) -> str:
    counts = sorted(Counter(reasons.tolist()).items())
    return ", ".join(f"{reason}: {n}" for reason, n in counts) or "no rows"
