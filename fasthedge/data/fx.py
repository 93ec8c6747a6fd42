"""FX smiles, quoted by delta, as chains.

The conventions are those of Reiswich and Wystup, "A Guide to FX Options Quoting Conventions".
The market's `rate` is the domestic (quote) currency's, and its `dividend` the foreign one's.
"""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from fasthedge._checks import POSITIVE, Range, Values, choice, count, instance, number, numbers
from fasthedge.data.cells import decimal_mark, to_numbers
from fasthedge.data.chain import Chain
from fasthedge.data.columns import words
from fasthedge.data.dates import day_comes_first, to_dates
from fasthedge.data.tables import MAX_BYTES, read_tables
from fasthedge.data.units import priced_from_vols
from fasthedge.errors import InputError, warn
from fasthedge.market import Market

_PILLAR = Range(1.0, 50.0, open_high=True)
_COLUMNS = {
    "date": r"dates?|asof|quotedate",
    "spot": r"spot",
    "forward": r"fwd|forward|outright",
    "atm": r"atm(vol)?",
    "rate": r"rd|rdom|domesticrate|ratedomestic",
    "foreign": r"rf|rfor|foreignrate|rateforeign",
}


def strike_from_delta(
    delta: float,
    vol: float,
    expiry: float,
    market: Market,
    *,
    convention: str = "spot",
    premium_adjusted: bool = False,
) -> float:
    """The strike of the call (positive `delta`) or put (negative) with this Black delta.

    With w = ±1, a "forward" delta is w N(w d1), or w (K/F) N(w d2) if premium-adjusted. A "spot"
    delta is that times the foreign discount factor. Of the two calls that share an adjusted
    delta, the one with the higher strike is meant.
    """
    from scipy.optimize import brentq
    from scipy.special import log_ndtr, ndtri

    delta, expiry = number("delta", delta), number("expiry", expiry, POSITIVE)
    deviation = number("vol", vol, POSITIVE) * math.sqrt(expiry)
    spot = number("market.spot", instance("market", market, Market, "a Market").spot)
    forward, side = market.forward(expiry), math.copysign(1.0, delta)
    by_spot = choice("convention", convention, ("spot", "forward")) == "spot"
    scale = market.discount(expiry) * forward / spot if by_spot else 1.0

    def log_adjusted(d2: float) -> float:
        return -deviation * (d2 + deviation / 2) + log_ndtr(side * d2)

    def log_hazard(d2: float) -> float:
        return -(d2**2) / 2 - log_ndtr(d2) - math.log(deviation * math.sqrt(2 * math.pi))

    far, largest = 40.0 + deviation, math.inf if premium_adjusted else scale
    ends = (-far - 40.0 / deviation, far)
    if premium_adjusted and side > 0:
        ends = (-far, brentq(log_hazard, -far, far))  # the adjusted call delta peaks here
        largest = scale * math.exp(log_adjusted(ends[1]))
    if not 1e-12 < abs(delta) < min(largest, 1e3):
        raise InputError(
            f"delta must be above 0 and below {min(largest, 1e3):.6g} in size, got {delta!r}"
        )
    size = abs(delta) / scale
    if premium_adjusted:
        d2 = brentq(lambda d2: log_adjusted(d2) - math.log(size), *ends, xtol=1e-14)
    else:
        d2 = side * ndtri(size) - deviation
    return forward * math.exp(-deviation * (d2 + deviation / 2))


def fx_smile(
    market: Market,
    expiry: Values,
    atm: Values,
    risk_reversals: Mapping[float, Values] | None = None,
    butterflies: Mapping[float, Values] | None = None,
    *,
    convention: str = "spot",
    premium_adjusted: bool = False,
    atm_strike: str = "delta-neutral",
    as_of: Any = None,
) -> Chain:
    """A chain from at-the-money vols, risk reversals and butterflies (0.1 is 10%).

    The last two are keyed by delta, as in `{25: -0.005, 10: -0.01}`. Each value is a number, or
    has one for each expiry. The call's vol is atm + butterfly + risk reversal / 2 and the put's
    has the opposite sign, so butterflies are smile strangles, not brokers' one-vol strangles.
    `atm_strike` is "delta-neutral", "forward" or "spot". `.quotes` gains `pillar`, such as "25P".
    """
    import pandas as pd

    instance("market", market, Market, "a Market")
    choice("convention", convention, ("spot", "forward"))
    choice("atm_strike", atm_strike, ("delta-neutral", "forward", "spot"))
    times = np.ravel(numbers("expiry", expiry, POSITIVE))
    level = _per_expiry("atm", numbers("atm", atm, Range(0.0, 3.0, open_low=True)), len(times))
    skews = instance("risk_reversals", risk_reversals or {}, Mapping, "a dict keyed by delta")
    wings = instance("butterflies", butterflies or {}, Mapping, "a dict keyed by delta")
    if set(skews) != set(wings):
        raise InputError(
            f"butterflies must have the deltas of risk_reversals, {list(skews)}, got {list(wings)}"
        )
    centre = market.forward(times * (atm_strike != "spot"))
    if atm_strike == "delta-neutral":
        centre = centre * np.exp((-0.5 if premium_adjusted else 0.5) * level**2 * times)
    rows = [(*row, "call", "ATM") for row in zip(times, centre, level, strict=True)]
    for key in skews:
        pillar = number("each delta, in percent,", key * 100 if 0 < key < 0.5 else key, _PILLAR)
        skew = _per_expiry(f"risk_reversals[{key}]", skews[key], len(times))
        wing = _per_expiry(f"butterflies[{key}]", wings[key], len(times))
        for side, kind in ((1, "call"), (-1, "put")):
            name = f"{pillar:g}{kind[0].upper()}"
            vols = numbers(f"the {name} vol", level + wing + side * skew / 2, POSITIVE)
            for time, vol in zip(times, vols, strict=True):
                strike = strike_from_delta(
                    side * pillar / 100,
                    vol,
                    time,
                    market,
                    convention=convention,
                    premium_adjusted=premium_adjusted,
                )
                rows.append((time, strike, vol, kind, name))
    quotes = pd.DataFrame(rows, columns=["expiry", "strike", "bid", "kind", "pillar"])
    return Chain(priced_from_vols(quotes.assign(ask=quotes["bid"]), market), market, as_of=as_of)


def _per_expiry(name: str, value: Values, expiries: int) -> Values:
    values = np.ravel(numbers(name, value))
    if len(values) not in (1, expiries):
        raise InputError(f"{name} must have 1 or {expiries} values, got {len(values)}")
    return np.broadcast_to(values, expiries)


def read_fx_smiles(
    source: Any,
    *,
    expiry: float,
    convention: str = "spot",
    premium_adjusted: bool = False,
    atm_strike: str = "delta-neutral",
    decimal: str | None = None,
    dayfirst: bool | None = None,
    max_bytes: int = MAX_BYTES,
) -> list[Chain]:
    """A chain for each row of a history of smiles of one tenor, `expiry` years.

    The columns are the date, `Spot`, `ATM`, pairs such as `RR25` and `BF25`, the domestic rate
    `Rd`, and the outright `Forward` or the foreign rate `Rf`. A tenor in a name is ignored, as
    in `RR25D3M`. Vols and rates are in percent, and rates are simple. Rows with a gap are left
    out, with a warning.
    """
    expiry = number("expiry", expiry, POSITIVE)
    choice("decimal", decimal, (".", ",", None))
    chains = []
    for table in read_tables(source, _wanted, count("max_bytes", max_bytes)):
        if not table.header:
            continue
        cells = dict(zip(map(_meaning, table.header), table.columns, strict=True))
        if len(cells) < len(table.header):
            raise InputError(f"{table.name} must hold one tenor, got the columns {table.header}")
        if not {"date", "spot", "rate"} <= set(cells) or not {"forward", "foreign"} & set(cells):
            raise InputError(
                f"{table.name} must have Date, Spot, Rd, and Forward or Rf, got {table.header}"
            )
        written = cells.pop("date")
        dates = to_dates(written, day_comes_first([written]) if dayfirst is None else dayfirst)
        if "forward" in cells:
            cells.pop("foreign", None)
        mark = decimal or decimal_mark(cells.values(), table.delimiter, table.name)
        values = {name: _in_percent(column, mark) for name, column in cells.items()}
        whole = np.isfinite(list(values.values())).all(axis=0) & ~np.isnat(dates)
        if not whole.all():
            gaps = written[~whole]
            warn(f"left out {len(gaps)} rows with gaps, the first at {gaps[0]}", UserWarning)
        if whole.any() and np.median(values["atm"][whole]) < 0.5:
            raise InputError(f"vols in {table.name} must be in percent, got {values['atm'][0]:g}")
        for i in np.flatnonzero(whole):
            row = {name: column[i] for name, column in values.items()}
            skews, wings = (
                {float(name[2:]): row[name] / 100 for name in row if name.startswith(prefix)}
                for prefix in ("rr", "bf")
            )
            chain = fx_smile(
                _market(row, expiry),
                expiry,
                row["atm"] / 100,
                skews,
                wings,
                convention=convention,
                premium_adjusted=premium_adjusted,
                atm_strike=atm_strike,
                as_of=dates[i],
            )
            chains.append(chain)
    return chains


def _in_percent(cells: Any, decimal: str) -> Values:
    signed = np.array([str(cell).rstrip().endswith("%") for cell in cells], bool)
    return to_numbers(cells, decimal) * np.where(signed, 100.0, 1.0)


def _market(row: dict[str, float], expiry: float) -> Market:
    rate = math.log1p(row["rate"] / 100 * expiry) / expiry
    spot = number("Spot", row["spot"], POSITIVE)
    if "forward" not in row:
        return Market(spot, rate, math.log1p(row["foreign"] / 100 * expiry) / expiry)
    forward = number("the outright forward", row["forward"], Range(spot / 2, spot * 2))
    return Market(spot, rate, rate - math.log(forward / spot) / expiry)


def _meaning(name: str) -> str:
    text = "".join(words(name))
    if pillar := re.search(r"(rr|bf|fly)(\d\d)|(\d\d)d?(rr|bf|fly)", text):
        return ("rr" if "rr" in pillar.groups() else "bf") + (pillar[2] or pillar[3])
    text = re.sub(r"\d+[dwmy]", "", text)
    return next((key for key, names in _COLUMNS.items() if re.fullmatch(names, text)), "")


def _wanted(row: list[str]) -> list[int]:
    meanings = [_meaning(name) for name in row]
    return [i for i, meaning in enumerate(meanings) if meaning] if "atm" in meanings else []
