"""`--held`: the options that are already owned, from saved portfolios or lists of trades."""

import argparse
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fasthedge._checks import POSITIVE, Array, choice, number
from fasthedge._lazy import pd
from fasthedge._times import SAME_TIME
from fasthedge.cli import sheets
from fasthedge.cli.arguments import saved
from fasthedge.cli.sheets import Row
from fasthedge.data.chain import Chain
from fasthedge.data.dates import date_argument
from fasthedge.data.expiries import HALF_A_DAY
from fasthedge.data.trades import with_offers
from fasthedge.errors import InputError, warn
from fasthedge.instruments.base import Claim, Portfolio, as_book
from fasthedge.instruments.european import Bond, Call, Forward, Put

_NEEDED = ("kind", "strike", "quantity")
_NUMBERS = dict.fromkeys(("strike", "quantity", "expiry", "price", "premium"), False)
_OPTIONS = {"call": Call, "put": Put}
_SIGNS = dict.fromkeys(("buy", "bought", "long", "b"), 1.0)
_SIGNS |= dict.fromkeys(("sell", "sold", "short", "s"), -1.0)
_EXAMPLE = "kind,strike,expiry_date,quantity"


class _Trade(NamedTuple):
    """One row. Its times to expiry count from the day of the trade, and from today.

    Either is NaN where the row does not tell. Only a listed option has a date, so a time `now`.
    """

    kind: str
    strike: float
    quantity: float
    then: float
    now: float


def read(arguments: argparse.Namespace, chain: Chain, sold: Iterable[Portfolio]) -> Portfolio:
    """The sum of all the files. `sold` are the deals that it hedges."""
    held = Portfolio()
    expiries = np.append(chain.expiries, [one.expiry for deal in sold for one, _ in deal])
    for path in arguments.held or ():
        if sheets.is_saved(path):
            held += as_book("--held", saved("--held", path, Claim, "hedge", chain))
        else:
            held += _trades(path, arguments, chain, expiries)
    return held


def _trades(path: str, arguments: argparse.Namespace, chain: Chain, expiries: Array) -> Portfolio:
    tables = sheets.tables_in("--held", path, [*_NEEDED, "expiry", "expiry-date"], _EXAMPLE)
    rows = sheets.rows_of(tables, arguments, _NUMBERS, ["expiry-date"])
    quotes = with_offers(chain).quotes
    trades = sheets.each_row("--held", path, rows, lambda row: _trade(row, quotes, chain))
    options = [each for each in trades if each.kind in _OPTIONS]
    if expired := [each for each in options if each.now <= 0.0]:
        options_in = f"{len(expired)} option{'s' * (len(expired) > 1)} of '{path}'"
        warn(f"--held leaves out {options_in} whose expiry has passed", UserWarning)
    live = [each for each in options if each.now > 0.0]
    held = Portfolio((_OPTIONS[t.kind](t.strike, t.now), t.quantity) for t in live)
    # A bond or a forward has only its years, so an option of the same list tells how old it is.
    ages = [each.then - each.now for each in live if not math.isnan(each.then)]
    linear = [each for each in trades if each.kind not in _OPTIONS]
    if linear and not (ages and max(ages) - min(ages) <= 2.0 * HALF_A_DAY):
        warn(
            f"--held leaves out the bonds and forwards of '{path}', since its options do not show "
            f"on which day they were traded",
            UserWarning,
        )
        return held
    for trade in linear:
        if (left := _on_an_expiry(trade.then - ages[0], expiries)) > SAME_TIME:
            one = Bond(left) if trade.kind == "bond" else Forward(trade.strike, left)
            held += trade.quantity * one
    return held


def _on_an_expiry(time: float, expiries: Array) -> float:
    """Without the rounding that would keep it from netting with today's bond or forward."""
    nearest = float(expiries[np.abs(expiries - time).argmin()])
    return nearest if abs(nearest - time) <= SAME_TIME else time


def _trade(row: Row, quotes: pd.DataFrame, chain: Chain) -> _Trade:
    word = str(row.cells.get("kind", "")).strip().lower()
    kind = choice(row.column("kind"), word, (*_OPTIONS, "bond", "forward"))
    quantity = _number(row, "quantity")
    side = str(row.cells.get("side", "")).strip().lower()
    if side and _SIGNS[choice(row.column("side"), side, tuple(_SIGNS))] * quantity < 0.0:
        raise InputError(
            f"{row.column('quantity')} must be negative for a sale and positive for a purchase, "
            f"got {quantity:g} to {'buy' if quantity < 0.0 else 'sell'}"
        )
    strike = math.nan if kind == "bond" else _number(row, "strike")
    dated = kind in _OPTIONS and "expiry-date" in row.cells
    then = math.nan if dated and "expiry" not in row.cells else _number(row, "expiry")
    if kind not in _OPTIONS:
        return _Trade(kind, strike, quantity, then, math.nan)
    number(row.column("strike"), strike, POSITIVE)
    # Of either kind, since an option that has no market today is missing from the chain.
    same = quotes[np.isclose(quotes["strike"], strike, 1e-9, 0.0)]
    if dated:
        day = date_argument(
            row.column("expiry-date"), row.time("expiry-date", row.cells["expiry-date"])
        )
        same, due = same[same["expiry_date"] == day], str(day)
        if same.empty and chain.as_of is not None and day <= np.datetime64(chain.as_of.date()):
            return _Trade(kind, strike, quantity, then, 0.0)
    elif chain.as_of is not None:
        raise InputError(f"{row.column('expiry-date')} must be filled in for an option")
    else:
        same, due = same[(same["expiry"] - then).abs() <= HALF_A_DAY], f"{then:g} years"
    if same.empty:
        raise InputError(f"the chain must list the {strike:g} {kind} of {due}, but does not")
    # A date can have a morning's contract and an evening's, which only the symbol tells apart.
    if "symbol" in same and (named := same["symbol"] == row.cells.get("symbol")).any():
        same = same[named]
    return _Trade(kind, float(same["strike"].iloc[0]), quantity, then, float(same["expiry"].max()))


def _number(row: Row, name: str) -> float:
    if name not in row.cells:
        raise InputError(f"{row.column(name)} must be filled in")
    text = row.number(row.cells[name])
    try:
        value = float(text)
    except ValueError:
        raise InputError(f"{row.column(name)} must be a number, got {text!r}") from None
    return number(row.column(name), value)
