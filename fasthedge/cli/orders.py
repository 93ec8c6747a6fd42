"""A trade list, as a table and sentences."""

from __future__ import annotations

import math

from fasthedge._lazy import pd
from fasthedge.cli.outputs import cash, in_years, records, rounded
from fasthedge.data.trades import USUAL_CONTRACT_SIZE
from fasthedge.reports.page import Block, Table

_PRECISION = 1e-5  # of the largest premium: quotes are exact, so even a small leg's should show


def order_blocks(
    trades: pd.DataFrame, lot: float | None, spot: float, contract: float | None = None
) -> list[Block]:
    """The options, and then the bond and the forward. A `contract` is by default one lot."""
    contract = contract or lot or USUAL_CONTRACT_SIZE
    precision = _PRECISION * trades["premium"].abs().to_numpy().max(initial=0.0)
    linear = trades["kind"].isin(["bond", "forward"])
    options, blocks = trades[~linear], list[Block]()
    if not options.empty:
        activity = [name for name in ["open_interest"] if name in options]
        rows = [
            [
                str(trade["symbol"]),
                trade["side"],
                f"{trade['lots']:,.0f}" if lot else cash(trade["lots"], options["lots"].max()),
                cash(trade["price"], min(spot / 100, 10.0)),
                trade["kind"],
                f"{trade['strike']:.10g}",
                date if isinstance(date := trade["expiry_date"], str) else f"{trade['expiry']:.4g}",
                rounded(trade["premium"], precision),
                *(_count(trade[name]) for name in activity),
            ]
            for trade in records(options)
        ]
        size = f"lots of {lot:g}" if lot else "units"
        header = ["symbol", "side", size, "price", "kind", "strike", "expiry", "premium"]
        header += [name.replace("_", " ") for name in activity]
        blocks.append(Table(header, rows, text=("symbol", "side", "kind", "expiry")))
        contracts = options["quantity"].abs() / contract
        if activity and (thin := contracts > options["open_interest"]).any():
            names = ", ".join(options["symbol"][thin])
            blocks.append(f"These orders exceed the open interest, so may cost more: {names}.")
        if "assignable" in options and (assignable := options["assignable"].eq(True)).any():
            sold = ", ".join(options["symbol"][assignable])
            blocks.append(f"These are American, and could be assigned before expiry: {sold}.")
    for trade in records(trades[linear]):
        amount, due = abs(trade["quantity"]), in_years(trade["expiry"])
        premium = rounded(abs(trade["premium"]), precision)
        if trade["kind"] == "bond":
            blocks.append(f"{'Lend' if trade['side'] == 'buy' else 'Borrow'} {premium} for {due}.")
            continue
        # A forward that was struck on an earlier day is no longer free.
        paying = f", and {'pay' if trade['premium'] > 0.0 else 'receive'} {premium} today"
        paying *= bool(abs(trade["premium"]) > precision)
        blocks.append(
            f"{trade['side'].title()} {cash(amount, amount)} of the underlying forward at "
            f"{trade['strike']:.6g}, for {due}{paying}."
        )
    return blocks


def _count(contracts: float | None) -> str:
    return "" if contracts is None or math.isnan(contracts) else f"{contracts:,.0f}"
