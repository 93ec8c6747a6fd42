import math
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gammaln, ndtr

import fasthedge as fh

HESTON = fh.Heston(0.04, 1.15, 0.04, 0.39, -0.64)
BATES = fh.Bates(0.05, 1.15, 0.04, 0.39, -0.64, 0.5, -0.1, 0.1)
MERTON = fh.Merton(0.15, 0.5, -0.1, 0.1)
SKEW = fh.LocalVol([0, 1], [50, 100, 150], [[0.35, 0.2, 0.15], [0.3, 0.22, 0.2]])
FLAT, CARRY = fh.Market(100.0), fh.Market(100.0, 0.05, 0.02)
CURVED = fh.Market(100.0, fh.Curve([0.25, 0.6, 2.0], [0.02, 0.05, 0.06]), 0.01)


def corridor(expiry, **terms):
    return fh.CorridorVarianceSwap(expiry, 90, 110, **terms)


LINEAR = [fh.VarianceSwap, fh.GammaSwap, corridor]


# Computed independently of this library, by quadrature, at expiries 0.5 and 1.
@pytest.mark.parametrize("replicated", [False, True])
@pytest.mark.parametrize(
    ("swap", "model", "market", "expected"),
    [
        (fh.VarianceSwap, HESTON, FLAT, [0.04, 0.04]),
        (fh.VolatilitySwap, replace(HESTON, rho=0.0), FLAT, [0.1901623877, 0.1874293946]),
        (fh.GammaSwap, HESTON, FLAT, [0.0379971184, 0.0367059672]),
        (fh.GammaSwap, HESTON, CARRY, [0.0382790425, 0.0372489012]),
        (corridor, HESTON, FLAT, [0.0265937987, 0.0207304415]),
        (corridor, HESTON, CARRY, [0.0268495605, 0.0209858797]),
    ],
)
def test_heston_strikes(swap, model, market, expected, replicated):
    found = fh.fair_strike(swap([0.5, 1.0]), model, market, replicated=replicated)
    assert found == pytest.approx(expected, abs=1e-9)


def test_correlation_biases_only_the_replication_of_a_volatility_swap():
    swap = fh.VolatilitySwap([0.5, 1.0])
    assert fh.fair_strike(swap, HESTON, FLAT) == pytest.approx([0.1901623877, 0.1874293946], 1e-9)
    replicated = fh.fair_strike(swap, HESTON, FLAT, replicated=True)
    assert replicated == pytest.approx([0.1895734933, 0.1856202048], abs=1e-9)


@pytest.mark.parametrize(("rho", "replicated"), [(-0.64, False), (0.0, True)])
def test_seasoned_volatility_swap(rho, replicated):
    swap = fh.VolatilitySwap([0.5, 1.0], elapsed=0.5, realised_variance=0.04)
    found = fh.fair_strike(swap, replace(HESTON, rho=rho), FLAT, replicated=replicated)
    assert found * np.sqrt([1.0, 1.5]) == pytest.approx([0.1976474424, 0.2383569078], abs=1e-9)


def test_jumps_part_the_swap_from_the_log_contract():
    swap = fh.VarianceSwap(2.0)
    assert fh.fair_strike(swap, MERTON, CURVED) == pytest.approx(0.15**2 + 0.5 * 0.02, abs=1e-11)
    log_contract = 0.15**2 + 2 * 0.5 * (math.expm1(-0.1 + 0.005) + 0.1)
    assert fh.fair_strike(swap, MERTON, CURVED, replicated=True) == pytest.approx(log_contract)


@pytest.mark.parametrize("model", [fh.BlackScholes(0.2), fh.LocalVol([0], [100], [[0.2]])])
def test_black_scholes_closed_forms(model):
    def inside(t):
        return np.diff(ndtr((np.log([0.9, 1.1]) - 0.01 * t) / (0.2 * math.sqrt(t))))[0]

    square = 0.04 / 4 + (0.01 / 4) ** 2
    for swap, expected in [
        (fh.VolatilitySwap(1), 0.2),
        (fh.GammaSwap(1), 0.04 * math.expm1(0.03) / 0.03),
        (corridor(1), 0.04 * quad(inside, 0, 1)[0]),
        (fh.VarianceSwap(1, sampling=4), 4 * square),
        (corridor(1, sampling=4), square * (1 + sum(map(inside, [0.25, 0.5, 0.75])))),
        (
            fh.VarianceSwap(0.25, sampling=1, last_fixing=95, elapsed=1, realised_variance=0.09),
            (0.09 + 0.01 + (0.0025 + math.log(100 / 95)) ** 2) / 1.25,
        ),
    ]:
        assert fh.fair_strike(swap, model, CARRY) == pytest.approx(expected, rel=1e-5)


def test_sampled_volatility_is_a_chi_distribution():
    found = fh.fair_strike(
        fh.VolatilitySwap(1, sampling=12), fh.BlackScholes(0.2), fh.Market(1, 0.02)
    )
    assert found == pytest.approx(0.2 * math.sqrt(2 / 12) * math.exp(gammaln(6.5) - gammaln(6)))


@pytest.mark.parametrize(
    "model",
    [
        BATES,
        SKEW,
        fh.VarianceGamma(0.15, 0.3, -0.15),
        fh.TimeChanged(MERTON, fh.Clock([0.3], [0.6])),
    ],
)
def test_sampled_strikes_match_simulation(model):
    spots = fh.simulate(model, CURVED, 1.0, 96, 40_000, seed=3).spot[:, ::24]
    squares = np.diff(np.log(spots)) ** 2
    weights = [1.0, spots[:, 1:] / 100, (spots[:, :-1] >= 90) & (spots[:, :-1] <= 110)]
    paid = {swap: (w * squares).sum(axis=1) for swap, w in zip(LINEAR, weights, strict=True)}
    if not isinstance(model, fh.Bates | fh.LocalVol):
        paid[fh.VolatilitySwap] = np.sqrt(paid[fh.VarianceSwap])
    for swap, sample in paid.items():
        found = fh.fair_strike(swap(1.0, sampling=4), model, CURVED)
        assert found == pytest.approx(sample.mean(), abs=4 * sample.std() / 200)


@pytest.mark.parametrize("model", [BATES, SKEW])
def test_an_approximate_volatility_strike_warns_and_keeps_its_bound(model):
    spots = fh.simulate(model, CARRY, 1.0, 96, 40_000, seed=3).spot[:, ::8]
    with pytest.warns(fh.AccuracyWarning, match="no exact value"):
        found = fh.fair_strike(fh.VolatilitySwap(1, sampling=12), model, CARRY)
    assert found == pytest.approx(np.linalg.norm(np.diff(np.log(spots)), axis=1).mean(), rel=1 / 48)


@pytest.mark.parametrize("sampling", [None, 6])
@pytest.mark.parametrize("model", [BATES, fh.NIG(12, -6, 0.25), replace(HESTON, kappa=0, sigma=0)])
def test_corridors_add_up_to_the_variance_swap(model, sampling):
    edges = [(0, 85), (85, 104), (104, math.inf)]
    book = sum(fh.CorridorVarianceSwap(1, *ends, sampling=sampling) for ends in edges)
    whole = fh.VarianceSwap(1, sampling=sampling)
    assert fh.price(book, model, CURVED) == pytest.approx(fh.price(whole, model, CURVED), abs=1e-10)


def test_the_projection_keeps_corridor_variance():
    projected = fh.local_vol(HESTON, CARRY, 1.0)
    assert fh.fair_strike(corridor(1), projected, CARRY) == pytest.approx(0.0209858797, rel=1e-4)


def test_terms_prices_and_greeks():
    swap = fh.VarianceSwap.from_vega(1.0, vol_strike=0.25, vega_notional=1000)
    assert (swap.strike, swap.notional, swap.vega_notional) == pytest.approx((0.0625, 2e5, 1000))
    assert pickle.loads(pickle.dumps(swap)) == swap
    greeks, size = fh.greeks(swap, fh.BlackScholes(0.2), CARRY), 2e5 * math.exp(-0.05)
    assert (greeks.price, greeks.delta) == pytest.approx((size * -0.0225, 0.0))
    assert greeks.vega == pytest.approx(size * 0.4)
    assert greeks.theta == pytest.approx(0.05 * greeks.price - size * 0.04)
    daily = fh.greeks(fh.VarianceSwap(1, sampling=252), fh.BlackScholes(0.2), FLAT)
    assert daily.gamma == pytest.approx(2 / 100**2, rel=1e-3)
    down, up = fh.price(corridor(1), HESTON, fh.Market([99.99, 100.01]))
    assert fh.greeks(corridor(1), HESTON, FLAT).delta == pytest.approx((up - down) / 0.02, 1e-4)


def test_values_that_do_not_exist_are_explained():
    @dataclass(frozen=True)
    class OnlyMarginals(fh.Model):
        def characteristic_function(self, u, t):
            return np.exp(-0.02 * t * u**2)

    with pytest.raises(fh.InputError, match="infinite"):
        fh.fair_strike(fh.VarianceSwap(1), fh.LogStable(0.11, 1.7), FLAT)
    with pytest.raises(fh.InputError, match="replicated=True"):
        fh.fair_strike(fh.VarianceSwap(1), OnlyMarginals(), FLAT)
    found = fh.fair_strike(fh.VarianceSwap(1), OnlyMarginals(), FLAT, replicated=True)
    assert found == pytest.approx(0.04)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fh.CorridorVarianceSwap(1, 110, 90), "corridor is empty"),
        (lambda: fh.CorridorVarianceSwap(1, 100, 100), "corridor is empty"),
        (lambda: fh.VarianceSwap(0), "expiry"),
        (lambda: fh.VarianceSwap(1, sampling=[0.5]), "end at the expiry"),
        (lambda: fh.VarianceSwap(1, realised_variance=0.04), "elapsed"),
        (lambda: fh.GammaSwap(1, elapsed=0.5), "initial_spot"),
        (lambda: fh.fair_strike(fh.Call(100, 1), HESTON, FLAT), "swap must be"),
        (lambda: fh.hedges.span(fh.VarianceSwap(1), HESTON, FLAT, strikes=[100]), "at least 2"),
        (lambda: fh.hedges.span(corridor(1), HESTON, FLAT, strikes=[50, 60]), "in the corridor"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(fh.InputError, match=message):
        make()


@pytest.mark.parametrize("swap", [*LINEAR, fh.VolatilitySwap])
def test_span_costs_the_replication(swap):
    model = replace(HESTON, rho=0.0)
    target = swap(1.0, strike=0.03, notional=2.0)
    value = fh.price(target, model, CURVED)
    assert fh.price(fh.hedges.span(target, model, CURVED), model, CURVED) == pytest.approx(value)
    listed = fh.hedges.span(target, model, CURVED, strikes=np.arange(10, 400, 0.5))
    assert fh.price(listed, model, CURVED) == pytest.approx(value, abs=1e-4)
