"""The orders that close a hedge, and each deal's share of the cash that net orders cost."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fasthedge._lazy import pd
from fasthedge.backtesting.netting import gross_orders
from fasthedge.data.chain import Chain
from fasthedge.data.trades import is_quoted, trade_list
from fasthedge.instruments.base import Instrument, Portfolio
from fasthedge.instruments.european import Vanilla
from fasthedge.models.base import Model
from fasthedge.planning.interval import Interval
from fasthedge.pricing.quotes import price


def unquoted_in(holding: Portfolio, chain: Chain) -> Portfolio:
    """The positions in options that the chain does not list."""
    options = (each for each in holding if isinstance(each.instrument, Vanilla))
    return Portfolio(each for each in options if not is_quoted(each.instrument, chain))


def at_mids(holding: Portfolio, chain: Chain) -> float:
    """The value of listed options, forwards and bonds, before any spread."""
    rows = trade_list(holding, chain, unlisted=True)
    return float((rows["premium"] - rows["spread"]).sum())


def shared_premiums(
    holdings: Sequence[Portfolio], orders: Portfolio, chain: Chain, model: Model | None
) -> list[float]:
    """What it costs to buy each holding, if only the net `orders` pay spreads.

    As in a backtest, an order's spread is shared by the quantities that the holdings have of that
    option, or equally if none has any. `model` prices the options that the chain lacks.
    """
    gross, ordered = gross_orders(holdings), dict(orders)
    mids: dict[Instrument, float] = {}
    spreads: dict[Instrument, float] = {}
    for held in gross | ordered:
        if unquoted_in(1.0 * held, chain):
            assert model is not None
            mids[held], spreads[held] = price(held, model, chain.market), 0.0
            continue
        quantity = ordered.get(held, 1.0)
        row = trade_list(quantity * held, chain, unlisted=True).iloc[0]
        mids[held] = (row["premium"] - row["spread"]) / quantity
        spreads[held] = row["spread"] if held in ordered else 0.0
    common = sum(spreads[held] for held in ordered if held not in gross) / len(holdings)
    return [
        float(common + sum(n * mids[one] + abs(n) / gross[one] * spreads[one] for one, n in each))
        for each in holdings
    ]


def closing_orders(
    hedge: Portfolio, model: Model | None, chain: Chain, lot: float | None, interval: Interval
) -> pd.DataFrame:
    """As from `trade_list`, with a column `quoted` that is False where no quote gave the price."""
    unquoted = unquoted_in(hedge, chain)
    orders = trade_list(-(hedge - unquoted), chain, lot=lot, unlisted=True)
    quoted = orders["kind"].isin(["call", "put"])
    orders = orders.assign(lots=orders["lots"].where(quoted), quoted=quoted)
    if model is None or not unquoted:
        return orders
    rows = []
    for held, quantity in -unquoted:
        assert isinstance(held, Vanilla)
        each = price(held, model, chain.market)
        due, date = f"{held.expiry:.4g}y", None
        if interval.day is not None:
            due = date = interval.name(interval.elapsed + held.expiry)
        rows.append(
            {"symbol": f"{due} {held.strike:.10g} {held.kind}", "quoted": False}
            | {"expiry_date": np.datetime64(date or "NaT", "s")}
            | {"side": "buy" if quantity > 0.0 else "sell", "lots": abs(quantity) / (lot or 1.0)}
            | {"price": each, "kind": held.kind, "strike": held.strike, "expiry": held.expiry}
            | {"quantity": quantity, "premium": quantity * each, "spread": 0.0}
        )
    columns = orders.columns
    parts = [orders[quoted], pd.DataFrame(rows), orders[~quoted]]
    joined = pd.concat([part for part in parts if len(part)], ignore_index=True)
    return joined.reindex(columns=columns)
