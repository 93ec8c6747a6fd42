"""Crank-Nicolson under local volatility, on 800 × 200 nodes."""

import numpy as np

import fasthedge as fh
from bench.workloads import Contender, Workload
from bench.workloads.common import MARKET, quantlib_call, quantlib_market, quantlib_today

SPACE, TIME = 800, 200
# A shifted lognormal whose vol rises with time: a skewed surface with a closed-form price.
SHIFT = 50.0
TIMES, SPOTS = np.linspace(0.0, 1.0, 21), np.geomspace(5.0, 600.0, 2000)
VOLS = (0.12 + 0.03 * TIMES[:, None]) * (SPOTS + SHIFT) / SPOTS


def _error(strikes):
    sigma = np.sqrt((0.15**3 - 0.12**3) / (3 * 0.03))
    exact = fh.price(
        fh.Call(strikes + SHIFT, 1.0), fh.BlackScholes(sigma), fh.Market(100.0 + SHIFT)
    )
    return lambda prices: float(np.abs(prices - exact).max())


def _ours(strikes):
    def contender():
        model, method = fh.LocalVol(TIMES, SPOTS, VOLS), fh.FiniteDifference(SPACE, TIME)
        return Contender(
            "fasthedge",
            lambda: fh.price(fh.Call(strikes, 1.0), model, MARKET, method),
            SPACE * TIME * len(strikes),
            _error(strikes),
        )

    return contender


def _quantlib(strikes):
    def contender():
        import QuantLib as ql

        today, days = quantlib_today(), ql.Actual365Fixed()
        surface = ql.FixedLocalVolSurface(
            today, TIMES.tolist(), SPOTS.tolist(), ql.Matrix(VOLS.T.tolist()), days
        )
        black = ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days)
        )
        rate, dividend, spot = quantlib_market()
        process = ql.GeneralizedBlackScholesProcess(
            spot, dividend, rate, black, ql.LocalVolTermStructureHandle(surface)
        )
        engine = ql.FdBlackScholesVanillaEngine(
            process, TIME, SPACE, 2, ql.FdmSchemeDesc.CrankNicolson(), True
        )
        options = [quantlib_call(strike, 365, engine) for strike in strikes]

        def run():
            for option in options:
                option.recalculate()
            return np.array([option.NPV() for option in options])

        return Contender("QuantLib", run, SPACE * TIME * len(strikes), _error(strikes))

    return contender


ONE, MANY = np.array([100.0]), np.linspace(70.0, 130.0, 64)
WORKLOADS = [
    Workload("Local-vol Crank-Nicolson", "node", 12, _ours(ONE), (_quantlib(ONE),)),
    Workload(
        "The same, 64 strikes",
        "node",
        60,
        _ours(MANY),
        (_quantlib(MANY),),
        "QuantLib solves once for each strike.",
    ),
]
