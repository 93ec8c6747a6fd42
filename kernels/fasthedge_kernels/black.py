"""Black's formulas in forward terms, and the layout of results that all pricing kernels share.

The forward is 1 and the strike is exp(k). A cash digital pays its strike, so that all three
payoffs scale with the forward. Callers ask for `greeks`, a list of the codes below (the value
counts as one), and results have one row for each.
"""

import math

import numpy as np

from fasthedge_kernels.elementary import exp, normal_cdf, normal_pdf, select
from fasthedge_kernels.jit import Floats, Integers, routine

VANILLA, CASH, ASSET = range(3)

VALUE = 0
DELTA = 1  # S ∂V/∂S
GAMMA = 2  # S² ∂²V/∂S²
DECAY = 3  # ∂V/∂T at a fixed forward
VEGA = 4
HEDGE = 5  # S times the holding of the underlying that minimises the variance of the error


@routine
def gamma_multiple(greek: int, variance: float, t: float) -> float:
    """In Black's model GAMMA, DECAY and VEGA are this multiple of GAMMA. `variance` is σ² t."""
    if greek == GAMMA:
        return 1.0
    return 0.5 * variance / t if greek == DECAY else math.sqrt(variance * t)


@routine
def black_greeks(
    payoff: int, greeks: Integers, k: Floats, side: Floats, variance: float, t: float
) -> Floats:
    """Shaped (greeks, options), for σ² t = `variance` > 0.

    `side` is +1 for a call, -1 for a put.
    """
    count, width = len(k), math.sqrt(variance)
    work = np.empty((4, count))
    d1, asset, cash, bell = work[0], work[1], work[2], work[3]
    for i in range(count):
        d1[i] = 0.5 * width - k[i] / width
        asset[i] = normal_cdf(side[i] * d1[i])
        bell[i] = normal_pdf(d1[i]) / width
    for i in range(count):
        cash[i] = exp(k[i]) * normal_cdf(side[i] * (d1[i] - width))
    out = np.empty((len(greeks), count))
    for r, greek in enumerate(greeks):
        multiple = gamma_multiple(greek, variance, t)
        for i in range(count):
            slope = side[i] * bell[i]
            if greek == VALUE:
                vanilla, in_cash, in_asset = side[i] * (asset[i] - cash[i]), cash[i], asset[i]
            elif greek == DELTA or greek == HEDGE:  # noqa: SIM109
                vanilla, in_cash, in_asset = side[i] * asset[i], slope, asset[i] + slope
            else:
                vanilla = multiple * bell[i]
                in_cash = -multiple * slope * d1[i] / width
                in_asset = in_cash + multiple * slope
            out[r, i] = select(
                payoff == VANILLA, vanilla, select(payoff == CASH, in_cash, in_asset)
            )
    return out


@routine
def in_the_money(payoff: int, greek: int, strike: float, side: float) -> tuple[float, float]:
    """A Greek of an option that is sure to be exercised, split into its cash and asset parts."""
    cash = strike if greek == VALUE and payoff != ASSET else 0.0
    asset = 1.0 if (greek <= DELTA or greek == HEDGE) and payoff != CASH else 0.0
    return (-side * cash, side * asset) if payoff == VANILLA else (cash, asset)


@routine
def intrinsic(payoff: int, greek: int, k: float, side: float) -> float:
    """A Greek at zero variance. At the strike it is the mean of its limits from either side."""
    cash, asset = in_the_money(payoff, greek, math.exp(k), side)
    return (cash + asset) * (0.5 if k == 0.0 else 1.0 if side * k < 0.0 else 0.0)
