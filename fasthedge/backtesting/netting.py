"""What each deal of a book pays today, when opposite orders cancel before they are sent."""

from collections import defaultdict
from collections.abc import Sequence

from fasthedge.backtesting.costs import TradingCosts, entry_spreads, opening_costs
from fasthedge.data.chain import Chain
from fasthedge.instruments.base import Instrument, Portfolio
from fasthedge.market import Market
from fasthedge.models.base import Model

_ROUNDING = 1e-12  # of an instrument's gross order: what orders that cancel may leave


def gross_orders(holdings: Sequence[Portfolio]) -> dict[Instrument, float]:
    """The sum of the absolute quantities of each instrument."""
    gross: dict[Instrument, float] = defaultdict(float)
    for holding in holdings:
        for held, quantity in holding:
            gross[held] += abs(quantity)
    return gross


def netted(holdings: Sequence[Portfolio]) -> Portfolio:
    """The orders that buy all these holdings."""
    gross, net = gross_orders(holdings), Portfolio((holding, 1.0) for holding in holdings)
    return Portfolio((held, n) for held, n in net if abs(n) > _ROUNDING * gross[held])


def netted_costs(
    holdings: Sequence[Portfolio], held: Portfolio, chain: Chain, model: Model, market: Market
) -> list[TradingCosts]:
    """Of each holding. They add up to the costs of the net orders, which start from what is `held`.

    The spread on an option's net order is shared in proportion to the quantities that the deals
    hold of it, on either side. That on closing an option that none of them wants is shared equally.
    """
    gross, orders = gross_orders(holdings), dict(netted([*holdings, -held]))
    unwanted = Portfolio((one, n) for one, n in orders.items() if one not in gross)
    closing, found = entry_spreads(unwanted, chain) / len(holdings), []
    for holding in holdings:
        share = Portfolio((one, abs(n) * (orders.get(one, 0.0) / gross[one])) for one, n in holding)
        alone = opening_costs(holding, chain, model, market)
        entry = alone.entry if share == holding else entry_spreads(share, chain)
        found.append(alone._replace(entry=entry + closing))
    return found
