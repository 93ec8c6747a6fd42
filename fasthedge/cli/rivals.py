"""The strategies against which `fasthedge hedge` measures its own."""

import numpy as np

from fasthedge import hedges
from fasthedge.data.chain import Chain
from fasthedge.errors import InputError, warn
from fasthedge.instruments.barrier import Barrier
from fasthedge.instruments.base import Claim, Portfolio
from fasthedge.instruments.swaps import Swap
from fasthedge.models.base import Model
from fasthedge.simulation.replication import Replication
from fasthedge.simulation.strategies import DeltaHedge, MinimumVarianceHedge, Strategy
from fasthedge.simulation.world import SAME_TIME


def rivals(
    target: Portfolio, model: Model, listed: Chain, legs: int, seed: int
) -> dict[str, Claim | Strategy]:
    """The published static hedge that suits the target, and dynamic hedging, by name."""
    found: dict[str, Claim | Strategy] = {}
    try:
        name, strategy = _published(target, model, listed, max(legs, 2), seed)
        found[name] = strategy
    except InputError as error:
        warn(f"no paper's method is compared, since {error}", UserWarning)
    found["delta"] = DeltaHedge()
    found["minimum variance"] = MinimumVarianceHedge()
    return found


def _published(
    target: Portfolio, model: Model, listed: Chain, legs: int, seed: int
) -> tuple[str, Claim | Strategy]:
    market, expiries = listed.market, listed.expiries
    if any(isinstance(held, Barrier) for held, _ in target):
        return "Nalholm", hedges.barrier_svd(target, model, market, seed=seed)
    if any(isinstance(held, Swap) for held, _ in target):
        return "Carr-Madan", Replication(holding=hedges.span(target, model, market))
    first = min(held.expiry for held, _ in target)
    if expiries[-1] < first - SAME_TIME:
        hedge = hedges.gauss_legendre(target, model, market, expiry=expiries[-1], options=legs)
        return "Takahashi-Yamazaki", hedge
    later = expiries[np.searchsorted(expiries, first - SAME_TIME)]
    if later <= first + SAME_TIME:
        strikes = listed.quotes["strike"][listed.quotes["expiry"] == later]
        return "Carr-Madan", hedges.span(target, model, market, strikes=strikes)
    hedge = hedges.least_squares(target, model, market, expiry=later, strikes=legs)
    return "Mayer-Packham-Schmidt", hedge
