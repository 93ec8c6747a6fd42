"""What a chain can be trusted to trade: its lots, its spreads and its open interest."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass

import numpy as np

from fasthedge._checks import NON_NEGATIVE, POSITIVE, number
from fasthedge._frozen import Frozen
from fasthedge._lazy import pd
from fasthedge.calibration.targets import VOL_POINT, Targets
from fasthedge.data.chain import Chain
from fasthedge.data.trades import contract_sizes
from fasthedge.errors import InputError, warn

# In the wings a spread is a tick or two, however little vega is left. So an assumed one counts at
# least this share of the vega at the money.
_LEAST_VEGA = 0.25


@dataclass(frozen=True, eq=False, kw_only=True)
class Liquidity(Frozen):
    """What `plan` may take the market to trade.

    Args:
        max_share: the largest order in any option, as a share of its open interest. None sets no
            limit, though options with enough open interest are still preferred.
        assumed_spread: the width from bid to ask, in implied vol, of a quote that has only one
            price. The default of 0.2 vol points is about that of a liquid index.

    Example:
        >>> import fasthedge as fh
        >>> fh.Liquidity(max_share=0.25)
        Liquidity(max_share=0.25, assumed_spread=0.002)
    """

    max_share: float | None = None
    assumed_spread: float = 0.2 * VOL_POINT

    def __post_init__(self) -> None:
        if self.max_share is not None:
            self._set("max_share", number("max_share", self.max_share, POSITIVE))
        self._set("assumed_spread", number("assumed_spread", self.assumed_spread, NON_NEGATIVE))


def unlocked(part: Chain, chain: Chain) -> Chain:
    """A part of a chain, where a quote with its bid at its ask gets its neighbours' spread.

    That is so only in expiries that mostly have spreads. There a locked quote is a slip of the
    feed, which a fit would take as exact, and a hedge as free to trade.
    """
    quotes, every = part.quotes, chain.quotes
    locked, half = (quotes["bid"] == quotes["ask"]).to_numpy(), np.zeros(len(quotes))
    for expiry, kind in set(zip(quotes["expiry"][locked], quotes["kind"][locked], strict=True)):
        series = every[(every["expiry"] == expiry) & (every["kind"] == kind)].sort_values("strike")
        widths = (series["ask"] - series["bid"]).to_numpy()
        if 2 * np.count_nonzero(widths) > len(widths):
            rows = locked & (quotes["expiry"] == expiry) & (quotes["kind"] == kind)
            known = series["strike"].to_numpy()[widths > 0.0], widths[widths > 0.0]
            half[rows] = 0.5 * np.interp(quotes["strike"][rows], *known)
    return _widened(part, np.minimum(half, quotes["mid"].to_numpy()))


def with_spreads(chain: Chain, vol_spread: float) -> Chain:
    """The chain with a bid and an ask around each single price, marked as `assumed`."""
    quotes = chain.quotes
    single = (quotes["bid"] == quotes["ask"]).to_numpy()
    if not (vol_spread and single.any()):
        return chain
    every, half = Targets(chain.european(), "price"), np.zeros(len(quotes))
    half[every.rows] = 0.5 * vol_spread * every.unit * every.floored_vegas(_LEAST_VEGA)
    return _widened(chain, single * half)


def _widened(chain: Chain, half: np.ndarray) -> Chain:
    if not half.any():
        return chain
    quotes, wider = chain.quotes, copy.copy(chain)
    wider.quotes = quotes.assign(
        bid=np.maximum(quotes["bid"] - half, 0.0),
        ask=quotes["ask"] + half,
        assumed=quotes.get("assumed", False) | (half > 0.0),
    )
    return wider


def warn_of_assumed_spreads(chain: Chain, trades: pd.DataFrame, vol_spread: float) -> None:
    """If most of the chain's spreads are assumed, or any of those that the trades pay."""
    if "assumed" not in chain.quotes:
        return
    keys = ["expiry", "strike", "kind"]
    legs = len(
        trades[keys].merge(chain.quotes.loc[chain.quotes["assumed"], keys].drop_duplicates())
    )
    if chain.quotes["assumed"].mean() > 0.5:
        warn(
            f"the chain has no spreads, so a spread of {vol_spread / VOL_POINT:g} vol points is "
            f"assumed; Liquidity(assumed_spread=...) sets another",
            UserWarning,
        )
    elif legs:
        warn(f"a spread is assumed for {legs} of the options ordered, which have none", UserWarning)


def lots_of(listed: Chain, lot: object, expiry: float) -> tuple[float | None, Chain]:
    """The `lot` argument as a number, and the options that trade in it.

    The chain's own is the size of the contracts that expire nearest the target.
    """
    if lot is None:
        return None, listed
    if not (isinstance(lot, str) and lot == "auto"):
        given = number("lot", lot, POSITIVE)
        sizes = np.unique(contract_sizes(listed.quotes, given))
        if broken := [
            size for size in sizes if not math.isclose(given / size, round(given / size))
        ]:
            warn(f"lot={lot:g} is no whole number of contracts of {broken[0]:g} units", UserWarning)
        return given, listed
    sizes = contract_sizes(listed.quotes)
    gaps = np.abs(listed.quotes["expiry"].to_numpy() - expiry)
    found, counts = np.unique(sizes[gaps == gaps.min()], return_counts=True)
    own = float(found[counts.argmax()])
    if (others := sizes != own).any():
        warn(
            f"the plan trades contracts of {own:g} units, and leaves out {others.sum():,} quotes "
            f"of other sizes; pass a lot that is a multiple of them all to allow those",
            UserWarning,
        )
    return own, listed._rows(~others)


def with_room(listed: Chain, share: float, lot: float | None) -> Chain:
    """The options of which that share of the open interest is at least one lot."""
    if "open_interest" not in listed.quotes:
        raise InputError(
            f"max_share needs the open interest, which the chain does not have, got {share!r}; if "
            f"the file has it, name its column with columns={{'open_interest': ...}}"
        )
    room = share * listed.quotes["open_interest"].to_numpy() * contract_sizes(listed.quotes, lot)
    if not (enough := (room > 0.0) & (room >= (lot or 0.0))).any():
        raise InputError(f"max_share must leave room for a lot of some option, got {share!r}")
    return listed._rows(enough)
