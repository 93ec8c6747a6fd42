"""What a trader should hear about a plan's orders before placing them."""

import math

from fasthedge.errors import warn
from fasthedge.hedges.optimal.candidates import strikes_and_levels
from fasthedge.instruments.base import Portfolio, of_kind
from fasthedge.instruments.european import Bond, Forward, Vanilla
from fasthedge.models.base import dynamics_of
from fasthedge.planning.coverage import warn_of_unfitted_legs
from fasthedge.planning.liquidity import warn_of_assumed_spreads
from fasthedge.planning.plan import Plan
from fasthedge.planning.soundness import warn_of_avoided


def warn_of_trades(found: Plan, contracts: Portfolio) -> None:
    """Of quotes avoided nearby, of assumed spreads, of unfitted legs, and of having no legs."""
    offer, spot = found.choices.offer, found.market.spot
    width = dynamics_of(found.model).deviation(0.0, found.horizon, spot)
    spots = [spot, *strikes_and_levels(contracts, spot), *found.trades["strike"]]
    warn_of_avoided(offer.avoided, min(spots) * math.exp(-width), max(spots) * math.exp(width))
    warn_of_assumed_spreads(offer.allowed, found.trades, offer.liquidity.assumed_spread)
    if found.calibration is not None:
        warn_of_unfitted_legs(found.hedge, found.choices.fitted, found.model)
    unhedged = not any(of_kind(legs, Vanilla) for legs in found.hedges.values())
    linear = all(isinstance(held, Bond | Forward) for held, _ in found.target)
    if unhedged and not (linear or offer.held) and offer.max_legs != 0 and offer.max_gross != 0:
        reason = _why_no_options(found)
        warn(f"no listed option improves the hedge by more than its spread; {reason}", UserWarning)


def _why_no_options(found: Plan) -> str:
    if found.cover is not None and of_kind(found.hedge, Forward):
        return "a forward covers the target, with the trade in .cover.forwards at a crossing"
    if found.cover is not None:
        return "the charge is then the most that the target can ever pay"
    if not found.choices.margin:
        return "with margin=0 nothing is charged for risk, so no hedge pays"
    return "if the target is small beside one lot, raise its quantity or lower the lot"
