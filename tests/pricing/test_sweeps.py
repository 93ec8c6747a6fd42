"""Seeded sweeps over the whole parameter range."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fasthedge as fh
import slow_twins


def logs(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


def with_ends(low, high, inside=None):
    return st.one_of(
        st.sampled_from([low, high]), st.floats(low, high) if inside is None else inside
    )


def hyperbolic(kind, *more):
    def build(beta, margin, *rest):
        return kind(max(abs(beta), abs(beta + 1)) + margin, beta, *rest)

    return st.builds(build, st.floats(-20, 10), logs(0.01, 50), logs(0.01, 3), *more)


VARIANCE = (
    logs(1e-4, 1),
    with_ends(0.0, 20.0, logs(0.01, 20)),
    logs(1e-3, 0.5),
    with_ends(0.0, 5.0, logs(0.05, 5)),
    with_ends(-1.0, 1.0),
)
JUMPS = (logs(0.01, 10), st.floats(-0.5, 0.3), logs(0.03, 0.5))
FAMILIES = {
    "heston": st.builds(fh.Heston, *VARIANCE),
    "bates": st.builds(fh.Bates, *VARIANCE, *JUMPS),
    "merton": st.builds(fh.Merton, with_ends(0.0, 1.0, logs(0.01, 1)), *JUMPS),
    "kou": st.builds(
        fh.Kou, logs(0.01, 1), logs(0.01, 50), with_ends(0.0, 1.0), logs(1.1, 99), logs(0.1, 99)
    ),
    "variance_gamma": st.builds(
        fh.VarianceGamma, logs(0.01, 0.5), logs(0.005, 3), st.floats(-0.5, 0.2)
    ),
    "nig": hyperbolic(fh.NIG),
    "hyperbolic": hyperbolic(fh.GeneralizedHyperbolic, st.integers(-20, 20).map(lambda n: n / 10)),
    "cgmy": st.builds(
        fh.CGMY,
        logs(0.01, 5),
        logs(0.01, 100),
        logs(1.05, 100),
        st.sampled_from([-0.5, 0.2, 0.8, 1.3, 1.9]),
    ),
    "log_stable": st.builds(fh.LogStable, logs(0.02, 0.5), with_ends(1.05, 2.0)),
}
EXPIRIES = with_ends(1 / 8760, 30.0, logs(1 / 8760, 30))
MARKETS = st.builds(
    fh.Market, with_ends(1e-4, 1e6, logs(1e-4, 1e6)), st.floats(-0.05, 0.1), st.floats(0, 0.05)
)


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=40)
@given(data=st.data(), expiry=EXPIRIES, market=MARKETS, probe=st.integers(0, 32))
def test_prices_are_bounded_convex_and_right(family, data, expiry, market, probe):
    model = data.draw(FAMILIES[family])
    forward, discount = market.forward(expiry), market.discount(expiry)
    width = min(math.sqrt(-8 * slow_twins.cumulant(model, 0.5 + 0j, expiry).real), 5.0)
    strikes = forward * np.exp(width * np.linspace(-8, 8, 33))
    calls, puts = (fh.price(kind(strikes, expiry), model, market) for kind in (fh.Call, fh.Put))
    tol, rounding = 1e-10 * market.spot, 1e-13 * discount * np.maximum(forward, strikes)

    assert min(calls.min(), puts.min()) >= 0.0
    assert (calls >= discount * (forward - strikes) - rounding).all()
    assert (calls <= discount * forward + rounding).all()
    assert (np.abs(calls - puts - discount * (forward - strikes)) <= tol + rounding).all()
    share = np.diff(strikes)[1:] / (strikes[2:] - strikes[:-2])
    assert (share * calls[:-2] + (1 - share) * calls[2:] >= calls[1:-1] - tol).all()

    exact = slow_twins.call_price(model, market, strikes[probe], expiry)
    assert calls[probe] == pytest.approx(exact, abs=tol)
    assert fh.price(fh.Call(strikes[probe], expiry), model, market) == pytest.approx(exact, abs=tol)


@pytest.mark.parametrize(
    ("model", "log_strike", "expiry"),
    [
        (fh.Merton(0.051, 35.1, -0.246, 0.0084), -0.0088, 1e-4),
        (fh.Merton(0.0, 41.9, -0.4186, 0.0055), 2.3, 15.3),
        (fh.Merton(0.0146, 2.27, 0.2226, 0.0063), 1.0, 30.0),
        (fh.Merton(1.371978e-4, 2.394970801, 0.099630225, 0.035812033), 0.835623019, 0.507450220),
        (fh.Merton(0.01, 50.0, -0.1, 0.0), 0.0, 1.0),
    ],
)
def test_jumps_of_nearly_one_size_do_not_fool_the_error_check(model, log_strike, expiry):
    strike = math.exp(log_strike)
    found = fh.price(fh.Call(strike, expiry), model, fh.Market(1.0))
    assert found == pytest.approx(slow_twins.merton_call(model, 1.0, strike, expiry), abs=1e-10)


def test_a_lattice_that_cannot_be_resolved_warns():
    with pytest.warns(fh.AccuracyWarning, match="strike 100, expiry 1"):
        fh.price(fh.Call(100, 1), fh.Merton(0.0, 6.0, -0.4, 0.0), fh.Market(100))


def test_a_scattered_book_is_one_call():
    rng, model = np.random.default_rng(1), fh.Heston(0.04, 1.15, 0.04, 0.39, -0.64)
    strikes, spots = rng.uniform(60, 150, (2, 40_000))
    expiries = np.where(
        rng.random(40_000) < 0.8, rng.choice([0.0, 0.1, 2.0], 40_000), rng.random(40_000)
    )
    found = fh.price(fh.Call(strikes, expiries), model, fh.Market(spots, 0.03))
    assert found[expiries == 0] == pytest.approx(
        np.maximum(spots - strikes, 0)[expiries == 0], abs=1e-12
    )
    for i in rng.choice(np.flatnonzero(expiries), 12):
        exact = slow_twins.call_price(model, fh.Market(spots[i], 0.03), strikes[i], expiries[i])
        assert found[i] == pytest.approx(exact, abs=1e-8)
