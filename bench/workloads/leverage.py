"""A stochastic-local model's leverage, beside QuantLib's."""

from functools import cache

import numpy as np

import fasthedge as fh
from bench.workloads import Contender, Workload
from bench.workloads.common import MARKET, quantlib_market, quantlib_today

# The market of QuantLib's own test of double no-touches, without its rates.
HESTON, MIXING, HORIZON = fh.Heston(0.09, 1.0, 0.06, 0.8, -0.8), 0.9, 1.0
EXPIRIES = np.array([[1 / 12], [0.25], [0.5], [1.0]])
# From about 90 to about 10 delta.
CALLS = fh.Call(100.0 * np.exp(np.sqrt(EXPIRIES) * [-0.4, -0.18, 0.0, 0.12, 0.2]), EXPIRIES)
PEER_STEPS, PEER_BINS, PEER_PATHS = 365, 100, 2**16


@cache
def surface():
    return fh.local_vol(HESTON, MARKET, HORIZON)


def fitted():
    return fh.stochastic_local_vol(surface(), HESTON, MARKET, HORIZON, mixing=MIXING)


def worst_miss(model):
    """In implied vol, against Heston's own prices."""
    found, exact = (
        fh.implied_vol(fh.price(CALLS, m, MARKET), CALLS, MARKET) for m in (model, HESTON)
    )
    return np.abs(found - exact).max()


def ours():
    surface()
    return Contender("fasthedge", fitted, 1, worst_miss)


def quantlib():
    import QuantLib as ql

    today, local, h = quantlib_today(), surface(), HESTON
    vols = ql.Matrix(local.vols.T.tolist())
    table = ql.FixedLocalVolSurface(
        today, local.times.tolist(), local.spots.tolist(), vols, ql.Actual365Fixed()
    )
    table.enableExtrapolation()
    process = ql.HestonProcess(*quantlib_market(), h.v0, h.kappa, h.theta, h.sigma, h.rho)

    def run():
        quantlib_today()
        draws, end = ql.MTBrownianGeneratorFactory(1), today + round(365 * HORIZON)
        model = ql.HestonSLVMCModel(
            table,
            ql.HestonModel(process),
            draws,
            end,
            PEER_STEPS,
            PEER_BINS,
            PEER_PATHS,
            [],
            MIXING,
        )
        return model.leverageFunction()

    def error(leverage):
        times, spots = np.linspace(0.0, HORIZON, PEER_STEPS + 1), np.geomspace(20.0, 200.0, 500)
        values = [[leverage.localVol(t, s, True) for s in spots.tolist()] for t in times.tolist()]
        # Where no particle went, its extrapolation can be anything.
        read = fh.LocalVol(times, spots, np.clip(values, 0.0, 10.0))
        return worst_miss(
            fh.StochasticLocalVol(h.v0, h.kappa, h.theta, h.sigma, h.rho, MIXING, read)
        )

    return Contender("QuantLib", run, 1, error)


WORKLOADS = [
    Workload(
        "Stochastic-local leverage",
        "fit",
        10,
        ours,
        (quantlib,),
        f"QuantLib fits by {PEER_PATHS:,} particles, and our time includes our own check. The "
        f"error is the worst in implied vol, with both leverages priced by our solver.",
    ),
]
