"""The orders that open and close a hedge, and each deal's share of what net orders cost."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from fasthedge._lazy import pd
from fasthedge.backtesting.netting import gross_orders, netted
from fasthedge.data.chain import Chain
from fasthedge.data.expiries import HALF_A_DAY
from fasthedge.data.trades import is_quoted, trade_list
from fasthedge.instruments.base import Instrument, Portfolio, of_kind
from fasthedge.instruments.european import Bond, Forward, Vanilla
from fasthedge.market import Market
from fasthedge.models.base import Model
from fasthedge.planning.interval import Interval
from fasthedge.pricing.quotes import price
from fasthedge.simulation.replication import forward_units
from fasthedge.simulation.strategies import Strategy


def first_trade(target: Portfolio, rule: Strategy, market: Market, horizon: float) -> Portfolio:
    """The underlying that `rule` buys today against `target`, as a forward struck at par."""
    expiry = min(horizon, max(one.expiry for one, _ in target))
    forward = 1.0 * Forward(market.forward(expiry), expiry)
    return rule._opening_units(target, market) / forward_units(forward, market) * forward


def opening_orders(
    legs: Iterable[Portfolio], first_trades: Iterable[Portfolio], held: Portfolio, market: Market
) -> Portfolio:
    """What is to be owned today, less what is held. Each expiry has one forward, struck at par."""
    owned = [*legs, -held]
    for forward, quantity in sum(first_trades, Portfolio()):
        # `Plan.hedge` has a static forward against the first trade, and not that trade itself. If
        # that is what is held, the trading has begun, and only the static forward's change is due.
        due = Portfolio(p for p in held if abs(p.instrument.expiry - forward.expiry) <= HALF_A_DAY)
        units = forward_units(quantity * forward, market)
        if -forward_units(due, market) * units <= 0.5 * units**2:
            owned.append(quantity * forward)
    return netted([_at_par(each, market) for each in owned])


def _at_par(holding: Portfolio, market: Market) -> Portfolio:
    """With each forward as one that costs nothing today, and a bond."""
    for held, quantity in of_kind(holding, Forward):
        assert isinstance(held, Forward)
        par = market.forward(held.expiry)
        holding += quantity * (Forward(par, held.expiry) - held)
        holding += quantity * (par - held.strike) * Bond(held.expiry)
    return holding


def unquoted_in(holding: Portfolio, chain: Chain) -> Portfolio:
    """The positions in options that the chain does not list."""
    options = (each for each in holding if isinstance(each.instrument, Vanilla))
    return Portfolio(each for each in options if not is_quoted(each.instrument, chain))


def at_mids(holding: Portfolio, chain: Chain, model: Model) -> float:
    """The value before any spread. `model` prices the options that the chain lacks."""
    return shared_premiums([holding], Portfolio(), chain, model)[0]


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
