"""What a strategy pays to trade at a chain's quotes."""

from typing import NamedTuple

from fasthedge.data.chain import Chain
from fasthedge.data.trades import trade_list
from fasthedge.instruments.base import Portfolio, of_kind
from fasthedge.instruments.european import Vanilla
from fasthedge.market import Market
from fasthedge.models.base import Model
from fasthedge.pricing.holdings import holding_price


class TradingCosts(NamedTuple):
    """What a strategy pays over the model's prices, in cash discounted to today.

    Attributes:
        mids: today's mids less the model's prices. It is negative if the options are cheap.
        entry: today's spreads, from the mids to the asks and bids.
        exit: the mean of all later spreads: on closing out, and on a dynamic strategy's trades.

    Example:
        >>> import fasthedge as fh
        >>> fh.TradingCosts(mids=-0.25, entry=1.0, exit=0.5).total
        1.25
    """

    mids: float
    entry: float
    exit: float = 0.0

    @property
    def total(self) -> float:
        """The sum of the three."""
        return self.mids + self.entry + self.exit


def opening_costs(holding: Portfolio, chain: Chain, model: Model, market: Market) -> TradingCosts:
    """For a holding of listed options. Its bonds and forwards trade at the model's prices."""
    options = of_kind(holding, Vanilla)
    if not options:
        return TradingCosts(0.0, 0.0)
    trades = trade_list(options, chain)
    # What is paid for the right to exercise early comes back when the option is sold.
    plain = trades if chain.exercise == "european" else trade_list(options, chain.european())
    mids = (plain["premium"] - plain["spread"]).sum() - holding_price(options, model, market)
    return TradingCosts(float(mids), float(trades["spread"].sum()))


def entry_spreads(orders: Portfolio, chain: Chain) -> float:
    """What the options among some orders pay over their mids."""
    options = of_kind(orders, Vanilla)
    return float(trade_list(options, chain)["spread"].sum()) if options else 0.0
