"""The model that the workloads share, here and in QuantLib."""

import fasthedge as fh

MARKET = fh.Market(100.0)
HESTON = fh.Heston(v0=0.04, kappa=1.15, theta=0.04, sigma=0.39, rho=-0.64)


def quantlib_today():
    import QuantLib as ql

    today = ql.Date(2, 1, 2025)
    ql.Settings.instance().evaluationDate = today
    return today


def quantlib_market():
    """A zero rate, a zero dividend and the spot, as handles."""
    import QuantLib as ql

    flat = ql.YieldTermStructureHandle(ql.FlatForward(quantlib_today(), 0.0, ql.Actual365Fixed()))
    return flat, flat, ql.QuoteHandle(ql.SimpleQuote(MARKET.spot))


def quantlib_heston(*scheme):
    import QuantLib as ql

    h = HESTON
    return ql.HestonProcess(*quantlib_market(), h.v0, h.kappa, h.theta, h.sigma, h.rho, *scheme)


def quantlib_call(strike, days, engine):
    import QuantLib as ql

    exercise = ql.EuropeanExercise(ql.Settings.instance().evaluationDate + int(days))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, float(strike)), exercise)
    option.setPricingEngine(engine)
    return option
