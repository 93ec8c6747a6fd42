import numpy as np
import pytest

import fasthedge as fh
from examples import CARRY, HESTON, MODELS
from fasthedge.hedges import span

STRIKES = np.arange(60.0, 161.0, 5.0)


def options_of(hedge):
    return {(type(held), held.strike): q for held, q in hedge if isinstance(held, fh.Call | fh.Put)}


def test_a_square_needs_two_options_a_unit_of_strike():
    hedge = span(fh.Power(2, 1), HESTON, CARRY, strikes=STRIKES[::-1])
    kinds = [fh.Put if strike < CARRY.forward(1) else fh.Call for strike in STRIKES]
    assert options_of(hedge) == pytest.approx(dict.fromkeys(zip(kinds, STRIKES, strict=True), 10.0))
    assert hedge.payoff(STRIKES) == pytest.approx(STRIKES**2)


def test_a_call_between_two_strikes_is_shared_between_them():
    hedge = span(fh.Call(111.0, 1), HESTON, CARRY, strikes=STRIKES)
    assert options_of(hedge) == pytest.approx({(fh.Call, 110.0): 0.8, (fh.Call, 115.0): 0.2})


@pytest.mark.parametrize("digital", [fh.CashDigital(120, 1), fh.European(lambda s: s > 120, 1)])
def test_a_digital_on_a_strike_is_a_centred_spread(digital):
    hedge = span(digital, HESTON, CARRY, strikes=STRIKES)
    assert options_of(hedge) == pytest.approx({(fh.Call, 115.0): 0.1, (fh.Call, 125.0): -0.1})


def test_own_strikes_find_the_kinks():
    hedge = span(fh.European(lambda s: np.clip(s - 107.3, 0, 20), 1), HESTON, CARRY)
    assert options_of(hedge) == pytest.approx({(fh.Call, 107.3): 1.0, (fh.Call, 127.3): -1.0})


@pytest.mark.parametrize("name", ["heston", "heavy_cgmy", "variance_gamma"])
@pytest.mark.parametrize(
    "target",
    [
        fh.Power(1.5, 1),
        fh.AssetDigital(95, 1, "put"),
        fh.European(lambda s: np.maximum(s - 100, 0) ** 2, 1),
        fh.Put(90, 0.5) + 20 * fh.CashDigital(100, 1) + fh.Power(0.5, 2) + fh.Forward(100, 0.2),
    ],
    ids=lambda target: type(target).__name__,
)
def test_own_strikes_cost_the_targets_price(target, name):
    model = MODELS[name]
    assert fh.price(span(target, model, CARRY), model, CARRY) == pytest.approx(
        fh.price(target, model, CARRY), rel=1e-3
    )
