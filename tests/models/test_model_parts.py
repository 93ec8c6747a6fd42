"""Each engine honours every part of a model's generator, or refuses the model.

The models gain a part in their generator alone. Their flat tables make them equal to a built-in
model, whose transform gives the right answers.
"""

import numpy as np
import pytest

import fasthedge as fh
from examples import CARRY
from fasthedge.models.base import dynamics_of
from fasthedge.models.generator import Variance, exponential_jumps, normal_jumps
from fasthedge.models.leverage import UNIT, Leverage

VARIANCE, JUMPS, KOU = (0.04, 2.0, 0.05, 0.4, -0.6), (1.0, -0.15, 0.1), (2.0, 0.3, 12.0, 8.0)
END = 0.25
PUT = fh.Put(90.0, END)


def flat(vol):
    return [0.0, 1.0], [50.0, 150.0], np.full((2, 2), vol)


def gaining(kind, **parts):
    class Extended(kind):
        def _describe(self):
            dynamics = super()._describe()
            return dynamics._replace(generator=dynamics.generator._replace(**parts))

    return Extended


def jumping(kind):
    return gaining(kind, jumps=normal_jumps(*JUMPS))


LEVERAGED = (*VARIANCE, 1.0, fh.LocalVol(*flat(1.0)))
BATES, MERTON = fh.Bates(*VARIANCE, *JUMPS), fh.Merton(0.2, *JUMPS)
TWINS = {
    "stochastic-local jumps": (jumping(fh.StochasticLocalVol)(*LEVERAGED), BATES),
    "local jumps": (jumping(fh.LocalVol)(*flat(0.2)), MERTON),
    "heston jumps": (jumping(fh.Heston)(*VARIANCE), BATES),
    "flat jumps": (jumping(fh.BlackScholes)(0.2), MERTON),
    "other jumps": (
        gaining(fh.Merton, jumps=exponential_jumps(*KOU))(0.2, *JUMPS),
        fh.Kou(0.2, *KOU),
    ),
    "local variance": (
        gaining(fh.LocalVol, leverage=UNIT, variance=Variance(*VARIANCE))(*flat(0.2)),
        fh.Heston(*VARIANCE),
    ),
    "heston leverage": (
        gaining(fh.Heston, leverage=Leverage.constant(2.0))(0.01, 2.0, 0.0125, 0.2, -0.6),
        fh.Heston(*VARIANCE),
    ),
}


def simulated_put(model):
    spots = fh.simulate(model, CARRY, END, 8, 40_000, seed=1).spot
    return PUT.payoff(spots[:, -1]).mean()


# With the relative tolerance of each. Leaving out a part changes any of them by far more.
WORK = {
    "strip": (lambda m: fh.price(fh.Put(np.linspace(85, 100, 16), END), m, CARRY).sum(), 1e-3),
    "paths": (simulated_put, 0.05),
    "projection": (lambda m: fh.local_vol(m, CARRY, END).vol(0.2, 90.0), 0.02),
    "variance": (lambda m: fh.expected_variance(m, CARRY, 0.2, 90.0), 0.02),
    "swap": (lambda m: fh.fair_strike(fh.VarianceSwap(END), m, CARRY), 1e-3),
    "vol swap": (lambda m: fh.fair_strike(fh.VolatilitySwap(END), m, CARRY), 1e-2),
    "transform": (lambda m: m.characteristic_function(3.0, END), 1e-9),
}


@pytest.mark.parametrize("name", TWINS)
def test_the_pricing_equation_honours_every_part(name):
    model, twin = TWINS[name]
    grid = fh.FiniteDifference(96, 24, extrapolate=True)
    assert fh.price(PUT, model, CARRY, grid) == pytest.approx(fh.price(PUT, twin, CARRY), rel=2e-3)
    touch = fh.OneTouch(85.0, END, "down")
    expected = fh.price(touch, twin, CARRY, grid)
    assert fh.price(touch, model, CARRY, grid) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("work", WORK)
@pytest.mark.parametrize("name", TWINS)
def test_any_other_engine_is_right_or_refuses(name, work):
    (model, twin), (function, tolerance) = TWINS[name], WORK[work]
    try:
        found = function(model)
    except fh.InputError as error:
        found = str(error)
    if isinstance(found, str):
        assert found.startswith(("model must not have", "model must have a characteristic"))
    else:
        assert found == pytest.approx(function(twin), rel=tolerance)


def test_a_refusal_names_the_part():
    model = TWINS["stochastic-local jumps"][0]
    with pytest.raises(fh.InputError, match="must not have lognormal jumps to be simulated"):
        fh.backtest(PUT, {"none": fh.Portfolio()}, model, CARRY, paths=10, seed=1)
    with pytest.raises(fh.InputError, match="must not have lognormal jumps for the forward"):
        fh.local_vol(model, CARRY, END)
    with pytest.raises(fh.InputError, match="must not have lognormal jumps to give"):
        fh.stochastic_local_vol(fh.BlackScholes(0.2), TWINS["heston jumps"][0], CARRY, END)


def test_formulas_for_lognormal_jumps_refuse_others():
    with pytest.raises(fh.InputError, match="lognormal jumps or none"):
        _ = dynamics_of(fh.Kou(0.2, *KOU)).generator.normal_jumps


def test_a_clock_is_refused_beside_a_variance():
    class Hurried(fh.Heston):
        def _describe(self):
            return super()._describe()._replace(clock=lambda t: 2.0 * t)

    with pytest.raises(fh.InputError, match="independent increments to run on a clock"):
        fh.price(PUT, Hurried(*VARIANCE), CARRY)
