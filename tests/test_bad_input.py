"""Each message must name the argument and its value."""

from math import inf, nan

import numpy as np
import pytest

import fasthedge as fh
from examples import HESTON, MARKET, MODELS

CALL, DELTA = fh.Call(100.0, 1.0), {"delta": fh.DeltaHedge()}
SURFACE = fh.LocalVol([0.0], [100.0], [[0.2]])


def backtest(strategies=DELTA, target=CALL, model=HESTON, **options):
    return fh.backtest(target, strategies, model, MARKET, **{"paths": 10, "seed": 1} | options)


def simulate(model=HESTON, horizon=1.0, steps=2, paths=10, seed=1, **options):
    return fh.simulate(model, MARKET, horizon, steps, paths, seed=seed, **options)


def legendre(target=CALL, model=HESTON, **options):
    return fh.hedges.gauss_legendre(target, model, MARKET, **options)


CASES = [
    (lambda: fh.Market(nan), "spot.*nan"),
    (lambda: fh.Market(0), "spot.*got 0"),
    (lambda: fh.Market("100"), "spot.*'100'"),
    (lambda: fh.Market(100, rate=inf), "rate.*inf"),
    (lambda: fh.Market(100, dividend=None), "dividend.*None"),
    (lambda: fh.Market(100, rate=5).forward(365), "rate.*1825"),
    (lambda: MARKET.discount(-1), "t must.*-1"),
    (lambda: fh.Curve([1, 1], [0.1, 0.1]), "times.*1.0 after 1.0"),
    (lambda: fh.Curve([1, 2], [0.1]), "zero_rates.*got 1"),
    (lambda: fh.Call(-5, 1), "strike.*-5"),
    (lambda: fh.Put([90, nan], 1), "strike.*nan at index 1"),
    (lambda: fh.Call(100, -1), "expiry.*-1"),
    (lambda: fh.Call([1, 2], [1, 2, 3]), r"strike \(2,\), expiry \(3,\)"),
    (lambda: fh.CashDigital(100, 1, "up"), "kind.*'up'"),
    (lambda: fh.European(3, 1), "payoff.*3"),
    (lambda: nan * CALL, "quantity.*nan"),
    (lambda: fh.Portfolio([CALL]), "positions.*Call"),
    (lambda: fh.BlackScholes(-0.2), "sigma.*-0.2"),
    (lambda: fh.Heston(-0.04, 1, 0.04, 0.3, 0), "v0.*-0.04"),
    (lambda: fh.Heston(0.04, 1, 0.04, 0.3, 1.01), "rho.*1.01"),
    (lambda: fh.Bates(0.04, 1, 0.04, 0.3, 0, nan, 0, 0), "jump_rate.*nan"),
    (lambda: fh.CGMY(1, 5, 0.9, 0.5), "M must.*0.9"),
    (lambda: fh.CGMY(1, 5, 5, 2), "Y must.*2"),
    (lambda: fh.CGMY(1, 0, 5, -0.5), "G=0.0, Y=-0.5"),
    (lambda: fh.Kou(0.2, 1, 0.5, 1, 5), "eta_up.*1"),
    (lambda: fh.NIG(3, 2.5, 1), "alpha=3.0, beta=2.5"),
    (lambda: fh.VarianceGamma(0.2, 3, 0.4), "nu=3.0, theta=0.4"),
    (lambda: fh.LogStable(0.1, 1), "alpha.*1"),
    (lambda: fh.TimeChanged(HESTON, abs), "model.*Heston"),
    (lambda: fh.TimeChanged(MODELS["nig"], lambda t: t + 1), "clock.*1.0"),
    (lambda: fh.price(CALL, fh.TimeChanged(MODELS["nig"], lambda t: -t), MARKET), "clock.*-1"),
    (lambda: fh.LocalVol([0, 1], [100], [[0.2]]), r"vols.*\(2, 1\).*\(1, 1\)"),
    (lambda: fh.LocalVol([0], [100], [[-0.2]]), "vols.*-0.2"),
    (lambda: fh.Fourier(0), "tol.*0"),
    (lambda: fh.FiniteDifference(1, 10), "space_steps.*1"),
    (lambda: fh.price(CALL, MARKET, HESTON), "market.*Heston"),
    (lambda: fh.price(CALL, fh.Heston, MARKET), "model.*class"),
    (lambda: fh.price(100, HESTON, MARKET), "instrument.*100"),
    (lambda: fh.price(CALL, HESTON, MARKET, "fft"), "method.*'fft'"),
    (lambda: fh.price(CALL, SURFACE, MARKET, fh.Fourier()), "model.*LocalVol"),
    (lambda: fh.price(fh.Call([1, 2], 1), HESTON, fh.Market([1, 2, 3])), r"spot \(3,\)"),
    (lambda: fh.price(fh.Power(30, 1), MODELS["kou"], MARKET), "exponent.*-10 and 25.*30"),
    (lambda: fh.price(fh.Power(-1, 1), MODELS["log_stable"], MARKET), "exponent.*-1"),
    (lambda: fh.price(fh.European(lambda s: max(s - 1, 0), 1), HESTON, MARKET), "payoff.*array"),
    (lambda: fh.price(fh.European(lambda s: np.sqrt(s - 90), 1), HESTON, MARKET), "payoff.*nan"),
    (
        lambda: fh.price(fh.European(lambda s: 1 / s, 1), MODELS["heavy_cgmy"], MARKET),
        "finite price",
    ),
    (lambda: fh.implied_vol(nan, CALL, MARKET), "price.*nan"),
    (lambda: fh.implied_vol(100.0, CALL, MARKET), "price.*upper.*100"),
    (lambda: fh.implied_vol(1.0, fh.Call(100, 0), MARKET), "expiry.*0"),
    (lambda: fh.local_vol(HESTON, MARKET, 0), "horizon.*0"),
    (lambda: simulate(paths=0), "paths.*0"),
    (lambda: simulate(steps=2.5), "steps.*2.5"),
    (lambda: simulate(seed=-1), "seed.*-1"),
    (lambda: simulate(seed=None), "seed.*None"),
    (lambda: simulate(drift=nan), "drift.*nan"),
    (lambda: simulate(scheme="milstein"), "scheme.*'milstein'"),
    (lambda: simulate(record="last"), "record.*'last'"),
    (lambda: simulate(threads=0), "threads.*0"),
    (lambda: simulate(fh.Heston(0.04, 1e6, 0.04, 5, 1)), "steps.*more than 2"),
    (lambda: legendre(expiry=1.5), "expiry.*1.5"),
    (lambda: legendre(options=0), "options.*0"),
    (lambda: legendre(bounds=(130, 60)), "bounds.*60.0 after 130.0"),
    (lambda: legendre(bounds=(60, 130), split=140), "split.*140"),
    (lambda: legendre(fh.Call([90, 100], 1)), r"target.*\(2,\)"),
    (lambda: legendre(fh.Portfolio()), "target.*Portfolio"),
    (lambda: legendre(model=fh.BlackScholes(0)), "model.*sigma=0"),
    (lambda: fh.hedges.span(CALL, HESTON, MARKET, strikes=[100]), r"strikes.*\[100\]"),
    (lambda: backtest(paths=0), "paths.*0"),
    (lambda: backtest({}), "strategies.*{}"),
    (lambda: backtest({"a": fh.DeltaHedge}), r"strategies\['a'\].*class"),
    (lambda: backtest(horizon=2), "horizon.*2"),
    (lambda: backtest(world="heston"), "world.*'heston'"),
    (lambda: backtest(executor=4), "executor.*4"),
    (
        lambda: backtest({"a": fh.MinimumVarianceHedge()}, model=fh.CGMY(1, 5, 1.5, 0.5)),
        "model.*1.5",
    ),
    (lambda: fh.DeltaHedge(every=0), "every.*0"),
    (lambda: fh.DeltaHedge(cost=-0.1), "cost.*-0.1"),
]


@pytest.mark.parametrize(("attempt", "message"), CASES, ids=[message for _, message in CASES])
def test_bad_input(attempt, message):
    with pytest.raises(fh.InputError, match=message):
        attempt()


def test_input_error_is_a_value_error():
    assert issubclass(fh.InputError, ValueError)
