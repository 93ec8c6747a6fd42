import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import fasthedge as fh
from fasthedge.models.base import LevyModel, parameter
from market_data import SPX_CHAINS, real_file

MARKET = fh.Market(6000.0, fh.Curve([0.5, 2.0], [0.02, 0.04]), 0.01)
HESTON = fh.Heston(0.09, 3.0, 0.02, 1.0, 0.4)
SURFACE = fh.data.sp500_2013()


def chain_of(model):
    expiry = np.repeat([0.1, 0.5, 2.0], 9)
    strike = 6000 * np.exp(np.tile(np.linspace(-0.4, 0.3, 9), 3) * expiry**0.5)
    price = fh.price(fh.Call(strike, expiry), model, MARKET)
    quotes = {"expiry": expiry, "strike": strike, "kind": "call", "price": price}
    return fh.Chain(pd.DataFrame(quotes), MARKET)


def assert_same(found, model):
    assert dataclasses.asdict(found) == pytest.approx(dataclasses.asdict(model), rel=1e-4)


@pytest.mark.parametrize(
    ("model_class", "rmse", "digit", "at_bounds"),
    [
        (fh.BlackScholes, 0.0062575, 1e-7, ()),
        (fh.CGMY, 0.001934, 1e-6, ("G",)),
        (fh.Heston, 0.000408, 1e-6, ()),
    ],
)
def test_least_squares_optimum_of_the_bundled_surface(model_class, rmse, digit, at_bounds):
    fit = fh.calibrate(model_class, SURFACE, weights="price")
    assert fit.rmse == pytest.approx(rmse, abs=digit / 2)
    assert (fit.converged, fit.at_bounds) == (True, at_bounds)
    quotes = SURFACE.quotes
    prices = fh.price(fh.Call(quotes["strike"], quotes["expiry"]), fit.model, fit.market)
    assert np.sqrt(np.mean((prices - quotes["mid"]) ** 2)) == pytest.approx(fit.rmse, abs=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        fh.BlackScholes(0.7),
        fh.Merton(0.1, 0.1, -0.5, 0.3),
        fh.Kou(0.2, 3.0, 0.6, 10.0, 30.0),
        fh.VarianceGamma(0.3, 0.1, 0.2),
        fh.NIG(4.0, 1.0, 0.5),
        fh.GeneralizedHyperbolic(8.0, -3.0, 0.2, 1.0),
        fh.CGMY(1.0, 5.0, 5.0, 0.5),
        fh.LogStable(0.2, 1.2),
        HESTON,
        fh.Bates(0.042, 2.772, 0.07, 0.512, -0.586, 0.504, -0.02, 0.066),
    ],
    ids=lambda model: type(model).__name__,
)
def test_finds_the_model_behind_its_prices(model):
    fit = fh.calibrate(type(model), chain_of(model))
    assert fit.converged
    assert_same(fit.model, model)


@dataclasses.dataclass(frozen=True)
class OneJumpSize(LevyModel):
    sigma: float = parameter(0.2, low=0.0)
    size: float = parameter(-0.1, high=0.0)
    label: str = "mine"

    def characteristic_exponent(self, u):
        return -0.5 * self.sigma**2 * u**2 + np.exp(1j * u * self.size) - 1


def test_a_users_model():
    fit = fh.calibrate(OneJumpSize, chain_of(fh.Merton(0.15, 1.0, -0.25, 0.0)))
    assert (fit.model.sigma, fit.model.size) == pytest.approx((0.15, -0.25))


def test_the_model_inside_a_time_change():
    true = fh.TimeChanged(fh.NIG(6.0, -2.0, 0.3), np.expm1)
    fit = fh.calibrate(fh.TimeChanged(fh.NIG(12.0, -6.0, 0.2), np.expm1), chain_of(true))
    assert_same(fit.model.model, true.model)


@pytest.mark.parametrize(
    "start", [fh.Heston(1, 20, 1, 3, 0.9), fh.Heston(0, 0, 0, 0, -1), {"sigma": 50.0, "rho": 1}]
)
def test_a_poor_start(start):
    fit = fh.calibrate(fh.Heston, SURFACE, weights="price", start=start)
    assert fit.rmse == pytest.approx(0.000408, abs=5e-7)


def test_yesterdays_fit_saves_work():
    first = fh.calibrate(fh.Heston, SURFACE)
    assert fh.calibrate(first.model, SURFACE).evaluations < first.evaluations / 2


def test_fixed_parameters():
    fit = fh.calibrate(fh.Heston, chain_of(HESTON), fixed={"kappa": 3, "rho": 0.4})
    assert_same(fit.model, HESTON)
    assert fh.calibrate(fh.Heston, SURFACE, fixed={"rho": -1}).model.rho == -1
    assert fh.calibrate(fh.Heston, SURFACE, fixed=dataclasses.asdict(HESTON)).model == HESTON
    # The usual start for beta is not valid at this alpha.
    model = fh.NIG(3.0, -1.0, 0.2)
    assert_same(fh.calibrate(fh.NIG, chain_of(model), fixed={"alpha": 3}).model, model)


def test_weights_discount_a_wide_quote():
    quotes = chain_of(fh.BlackScholes(0.3)).quotes
    quotes["bid"] -= 0.01
    quotes["ask"] += 0.01
    quotes.loc[16, "ask"] += 400
    chain = fh.Chain(quotes, MARKET)
    misses = [
        abs(fh.calibrate(fh.BlackScholes, chain, weights=weights).model.sigma - 0.3)
        for weights in (1.0 * (quotes.index != 16), "spread", "auto", "vega")
    ]
    assert max(misses[:2]) < 1e-7
    # By vega alone, one mid in 27 that is 11 vol points too high moves the fit by 0.4 points.
    assert misses[2] < 1e-4
    assert misses[3] == pytest.approx(0.004, abs=0.001)


def test_errors_in_vol_points_by_expiry():
    fit = fh.calibrate(fh.BlackScholes, chain_of(fh.BlackScholes(0.3)), fixed={"sigma": 0.32})
    table = pickle.loads(pickle.dumps(fit)).summary()
    assert list(table.index) == [0.1, 0.5, 2.0]
    np.testing.assert_allclose(table[["vol_bias", "vol_rmse", "vol_max"]], 2.0, rtol=1e-6)
    assert "2.00 vol points" in repr(fit)


def test_says_when_it_has_not_converged():
    with pytest.warns(fh.AccuracyWarning, match="did not converge"):
        fit = fh.calibrate(fh.Heston, SURFACE, max_iterations=1)
    assert not fit.converged


@pytest.mark.parametrize(
    ("model_class", "keywords", "message"),
    [
        ("Heston", {}, "model_class must be a model class"),
        (fh.LocalVol, {"fixed": {"sigma": 1.0}}, "fixed must be left out"),
        (fh.Heston, {"restrain": "yes"}, "restrain must be"),
        (fh.TimeChanged, {}, "start="),
        (fh.Heston, {"weights": "spread"}, "bids below asks"),
        (fh.Heston, {"weights": "volume"}, "weights must be one of"),
        (fh.Heston, {"weights": [1.0]}, "each of the 77"),
        (fh.Heston, {"weights": [1.0] * 4 + [0.0] * 73}, "at least as many quotes"),
        (fh.Heston, {"fixed": {"xi": 1.0}}, r"fixed must name only .* got \['xi'\]"),
        (fh.Heston, {"fixed": {"rho": 2}}, "got 2"),
        (fh.Heston, {"start": {"v0": float("nan")}}, "got nan"),
        (fh.NIG, {"fixed": {"alpha": 1, "beta": 3}}, "fixed must leave a valid model"),
    ],
)
def test_bad_input(model_class, keywords, message):
    with pytest.raises(fh.InputError, match=message):
        fh.calibrate(model_class, SURFACE, **keywords)


@pytest.mark.parametrize("name", SPX_CHAINS)
def test_real_chains_need_no_start(name):
    chain = fh.read_chain(real_file(f"chains/{name}"))
    heston, bates = (fh.calibrate(model_class, chain) for model_class in (fh.Heston, fh.Bates))
    for fit in (heston, bates):
        assert fit.converged
        assert fit.model.rho < -0.5
        assert np.isfinite(fit.summary()).all(axis=None)
    assert bates.vol_rmse < heston.vol_rmse < fh.calibrate(fh.BlackScholes, chain).vol_rmse / 2


@pytest.mark.parametrize("looked_at", [False, True])
def test_a_fit_pickled_by_the_first_release_opens_whole(looked_at):
    def keep(thing, names):
        for name in set(vars(thing)) - set(names.split()):
            del vars(thing)[name]

    chain, weights = chain_of(HESTON), np.arange(27) % 4
    fit = fh.calibrate(fh.BlackScholes, chain, weights=weights)
    if looked_at:
        vars(fit)["quotes"] = fit.quotes.drop(columns=["bid_vol", "ask_vol"])
    keep(fit, "model market rmse converged at_bounds evaluations _chain _targets quotes")
    keep(fit._chain, "quotes dropped market as_of notes")
    keep(fit._targets, "rows expiry unit intrinsic values _options weights")

    opened, quotes = pickle.loads(pickle.dumps(fit)), chain.quotes[weights > 0]
    calls = fh.Call(quotes["strike"], quotes["expiry"])
    assert opened.quotes.index.equals(quotes.index)
    assert list(opened.quotes["model_price"]) == pytest.approx(fh.price(calls, fit.model, MARKET))
    assert list(opened.quotes["bid_vol"]) == pytest.approx(
        fh.implied_vol(quotes["bid"], calls, MARKET)
    )
    assert opened.undetermined == ()
    assert f"{len(quotes)} quotes, {len(opened.unmet)} unmet" in repr(opened)
