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


def _ours(strikes, calls):
    def contender():
        model, method = fh.LocalVol(TIMES, SPOTS, VOLS), fh.FiniteDifference(SPACE, TIME)
        return Contender(
            "fasthedge",
            lambda: np.hstack([fh.price(fh.Call(k, 1.0), model, MARKET, method) for k in calls]),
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


FEW, MANY = np.linspace(70.0, 130.0, 7), np.linspace(70.0, 130.0, 64)
WORKLOADS = [
    Workload(
        "Local-vol Crank-Nicolson",
        "node",
        12,
        _ours(FEW, FEW),
        (_quantlib(FEW),),
        "Seven strikes, each solved alone; the error is the largest.",
    ),
    Workload(
        "Local vol, 64 strikes at once",
        "node",
        60,
        _ours(MANY, [MANY]),
        (_quantlib(MANY),),
        "QuantLib solves once for each strike.",
    ),
]
