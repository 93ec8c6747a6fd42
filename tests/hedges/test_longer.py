import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import fasthedge as fh

BS, UNIT = fh.BlackScholes(0.2), fh.Market(1.0)
CARRY = fh.Market(100.0, rate=fh.Curve([0.5, 2.0], [0.03, 0.06]), dividend=0.015)
HEDGES = [fh.hedges.tikhonov, fh.hedges.least_squares, fh.hedges.band_limited]


@dataclass(frozen=True)
class Brownian(fh.LevyModel):
    """It declares no moments, so the paper's damping is not available."""

    def characteristic_exponent(self, u):
        return -0.02 * u**2


def call_transform(xi):
    """Eq. 6 for BS over half a year, with a damping of 1."""
    z = 2 - 1j * xi
    return np.exp(0.01 * z * (z - 1)) / (z * (z - 1))


def inverse(transform, k, top):
    return (
        quad(lambda xi: (transform(xi) * np.exp(-1j * xi * k)).real, 0, top, limit=500)[0] / np.pi
    )


def spread(target, hedge, model, market):
    """The error's standard deviation under roughly the right weights."""
    errors = fh.hedge_profile(target, hedge, model, market).error
    weights = norm.pdf(np.linspace(-4, 4, len(errors)))
    return np.sqrt(np.cov(errors, aweights=weights))


@pytest.mark.parametrize("penalty", [1e-2, 1e-6])
def test_the_density_is_equation_18_with_nothing_wrapped_around(penalty):
    def filtered(xi):
        payoff = 0.9 ** (1j * xi - 1) / ((1 - 1j * xi) * (2 - 1j * xi))
        return np.conj(call_transform(xi)) * payoff / (abs(call_transform(xi)) ** 2 + penalty)

    strikes = np.array([1e-4, 0.05, 0.5, 0.9, 1.3, 3.0, 50.0, 1e4])
    density = fh.strike_density(fh.Call(0.9, 0.5), BS, UNIT, penalty=penalty)
    expected = [inverse(filtered, k, 80) for k in np.log(strikes)]
    assert density(strikes) == pytest.approx(expected, abs=1e-6)
    assert pickle.loads(pickle.dumps(density))(0.9) == density(0.9)


def test_the_band_limited_density_is_appendix_a():
    x = np.arange(-20, 21) * np.pi / 8
    samples = np.exp(-2 * x) * np.maximum(np.exp(x) - 0.6, 0)

    def transform(xi):
        return np.pi / 8 * (samples @ np.exp(1j * xi * x)) / call_transform(xi)

    strikes = np.array([0.3, 0.6, 1.0, 2.5, 8.0])
    density = fh.strike_density(fh.Call(0.6, 0.5), BS, UNIT, bandwidth=8, terms=20)
    expected = [inverse(transform, k, 8) for k in np.log(strikes)]
    assert density(strikes) == pytest.approx(expected, abs=1e-5)


def test_the_l_curve_holds_the_norms_of_equation_19():
    curve = fh.strike_density(fh.CashDigital(1.0, 0.5), BS, UNIT).l_curve
    penalty, error, size = curve.corner, *curve.to_frame().loc[curve.corner]

    def power(share):
        def each(xi):
            gain = abs(call_transform(xi)) ** 2
            return share(gain) / (gain + penalty) ** 2 / (4 + xi**2)

        return (quad(each, 0, 100, limit=200)[0] + quad(each, 100, np.inf)[0]) / np.pi

    assert error**2 == pytest.approx(power(lambda _: penalty**2), rel=1e-3)
    assert size**2 == pytest.approx(power(lambda gain: gain), rel=1e-6)


def test_the_corner_is_within_a_decade_of_the_papers():
    density = fh.strike_density(fh.Call(0.9, 0.5), fh.BlackScholes(0.16836), UNIT)
    assert abs(np.log10(density.penalty) + 4.5) < 1


@pytest.mark.parametrize("damping", [None, 0.4, -0.5])
def test_a_square_is_hedged_by_an_even_density(damping):
    # Calls at every strike are worth D F² exp(σ² τ) / 2, for the forward F between the expiries.
    growth, discount = (f(1.0) / f(0.5) for f in (CARRY.forward, CARRY.discount))
    density = fh.strike_density(fh.Power(2, 0.5), BS, CARRY, penalty=1e-12, damping=damping)
    expected = 2 / (discount * growth**2 * np.exp(0.02))
    assert density([90, 100, 115]) == pytest.approx(expected, rel=1e-3)
    profile = fh.hedge_profile(fh.Power(2, 0.5), density.portfolio(200, (10, 400)), BS, CARRY)
    assert abs(profile.error / profile.target).loc[50:150].max() < 1e-5


@pytest.mark.parametrize("damping", [1.0, -0.5])
@pytest.mark.parametrize(
    ("target", "payoff"),
    [
        (fh.Put(95, 0.5), lambda s: np.maximum(95 - s, 0)),
        (fh.CashDigital(105, 0.5, "put"), lambda s: 1.0 * (s < 105)),
        (fh.AssetDigital(105, 0.5), lambda s: s * (s > 105)),
        (fh.AssetDigital(95, 0.5, "put"), lambda s: s * (s < 95)),
    ],
)
def test_options_and_their_payoff_functions_have_one_hedge(target, payoff, damping):
    hedges = [
        fh.strike_density(claim, BS, CARRY, penalty=1e-5, damping=damping).portfolio(200, (5, 900))
        for claim in (target, fh.European(payoff, 0.5))
    ]
    option, function = (
        fh.hedge_profile(target, h, BS, CARRY, spots=[30, 100, 300]) for h in hedges
    )
    size = option.target.abs().max()
    assert function.hedge.to_numpy() == pytest.approx(option.hedge.to_numpy(), abs=1e-5 * size)
    assert abs(option.error[30]) < 0.01 * size


@pytest.mark.parametrize("build", HEDGES)
def test_hedges_scale_from_spot_1_to_spot_6000(build):
    small, large = (
        build(fh.Put(0.95 * spot, 0.5), BS, fh.Market(spot, 0.04, 0.01)).to_frame()
        for spot in (1, 6000)
    )
    scale = np.where(small.instrument == "Bond", 6000, 1)
    assert large.quantity.to_numpy() == pytest.approx(scale * small.quantity, rel=1e-5, abs=1e-8)
    assert large.strike.dropna().to_numpy() == pytest.approx(6000 * small.strike.dropna())


@pytest.mark.parametrize("build", HEDGES[:2])
def test_rates_only_move_strikes_and_amounts_with_the_forward(build):
    flat = build(fh.Call(0.9, 0.5), BS, UNIT).to_frame().query("instrument in ('Call', 'Put')")
    hedge = build(fh.Call(0.9 * CARRY.forward(0.5), 0.5), BS, CARRY).to_frame()
    hedge = hedge.query("instrument in ('Call', 'Put')")
    shares = CARRY.forward(0.5) * CARRY.discount(0.5) / (CARRY.forward(1) * CARRY.discount(1))
    assert hedge.strike.to_numpy() == pytest.approx(CARRY.forward(1) * flat.strike)
    assert hedge.quantity.to_numpy() == pytest.approx(shares * flat.quantity, rel=1e-5, abs=1e-8)


@pytest.mark.parametrize("build", HEDGES)
@pytest.mark.parametrize(
    "model",
    [
        fh.VarianceGamma(0.15, 0.3, -0.15),
        fh.Kou(0.15, 0.3, 0.2, 1.9, 10.0),
        fh.TimeChanged(BS, fh.Clock([0.5, 1.0], [0.8, 1.0])),
        fh.Bates(0.04, 1.5, 0.04, 0.4, -0.6, 0.3, -0.1, 0.1),
        Brownian(),
    ],
)
def test_defaults_hedge_a_portfolio_under_any_model(build, model):
    target = fh.Call(105, 0.5) + fh.Put(95, 0.6) - 3 * fh.Bond(0.2)
    hedge = build(target, model, CARRY)
    assert fh.price(hedge, model, CARRY) == pytest.approx(fh.price(target, model, CARRY), abs=1e-7)
    unhedged = spread(target, fh.Portfolio(), model, CARRY)
    assert spread(target, hedge, model, CARRY) < 0.4 * unhedged


@pytest.mark.parametrize("build", HEDGES)
@pytest.mark.parametrize(
    ("target", "sigma"),
    [
        (fh.Call(100, 3), 0.6),
        (fh.European(np.log, 3), 0.6),
        (fh.Power(2, 2), 0.5),
        (fh.Power(-1, 1), 0.24),
    ],
)
def test_defaults_hold_for_a_wide_distribution(build, target, sigma):
    model = fh.BlackScholes(sigma)
    unhedged = spread(target, fh.Portfolio(), model, CARRY)
    assert spread(target, build(target, model, CARRY), model, CARRY) < 0.15 * unhedged


def test_a_time_change_counts_only_the_clock_between_the_expiries():
    clocked = fh.TimeChanged(BS, fh.Clock([0.5, 1.0], [0.1, 0.6]))
    found, expected = (
        fh.strike_density(fh.Call(1, 0.5), model, UNIT, penalty=1e-5)([0.8, 1.0, 1.2])
        for model in (clocked, BS)
    )
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("build", HEDGES)
def test_a_forward_is_its_own_hedge(build):
    assert build(fh.Forward(90, 0.5), BS, CARRY) == 1 * fh.Forward(90, 0.5)


@pytest.mark.parametrize(
    ("build", "keywords"),
    [
        (fh.hedges.tikhonov, {"penalty": 1e-16, "options": 11, "bounds": (0.3, 2.5)}),
        (fh.hedges.tikhonov, {"penalty": 1e-14}),
        (fh.strike_density, {"penalty": 1e-14}),
        (fh.hedges.least_squares, {"penalty": 1e-16}),
        (fh.hedges.band_limited, {"bandwidth": 40}),
    ],
)
def test_exploding_positions_warn_and_state_the_gross(build, keywords):
    with pytest.warns(fh.AccuracyWarning, match="the gross position is") as caught:
        hedge = build(fh.Call(0.9, 0.5), BS, UNIT, **keywords)
    if isinstance(hedge, fh.Portfolio):
        gross = sum(abs(q) for held, q in hedge if isinstance(held, fh.Call | fh.Put))
        assert f"is {gross:.4g} options" in str(caught[0].message)


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        (BS, {"expiry": 0.5}, "expiry must be after"),
        (BS, {"penalty": 0}, "penalty must"),
        (BS, {"damping": 0}, "damping must"),
        (BS, {"bounds": (2, 1)}, "bounds must"),
        (fh.Kou(0.2, 1, 0.3, 3.0, 10), {"damping": 2.5}, "below 2"),
        (fh.BlackScholes(0), {}, "model must let the spot move"),
        (fh.LocalVol([0], [1], [[0.2]]), {}, "least_squares"),
    ],
)
def test_bad_input_is_named(model, keywords, message):
    with pytest.raises(fh.InputError, match=message):
        fh.hedges.tikhonov(fh.Call(1, 0.5), model, UNIT, **keywords)
