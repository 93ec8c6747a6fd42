"""What each deal of a book pays today, when opposite orders cancel before they are sent."""

from collections import defaultdict
from collections.abc import Sequence

from fasthedge.backtesting.costs import TradingCosts, opening_costs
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
    holdings: Sequence[Portfolio], chain: Chain, model: Model, market: Market
) -> list[TradingCosts]:
    """Of each holding. They add up to the costs of the net orders.

    The spread on an option's net order is shared in proportion to the quantities that the deals
    trade in it, on either side. So no deal pays more than it would alone.
    """
    gross, net = gross_orders(holdings), dict(netted(holdings))
    found = []
    for holding in holdings:
        alone = opening_costs(holding, chain, model, market)
        share = Portfolio(
            (held, abs(n) * (net.get(held, 0.0) / gross[held])) for held, n in holding
        )
        if share != holding:
            alone = alone._replace(entry=opening_costs(share, chain, model, market).entry)
        found.append(alone)
    return found
