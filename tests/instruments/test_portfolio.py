import numpy as np
import pytest

import fasthedge as fh

CALL, PUT = fh.Call(100, 1), fh.Put(90, 0.5)


def test_arithmetic_merges_equal_instruments():
    book = np.float64(2) * CALL - PUT + fh.Call(100.0, 1.0) / 2
    assert [(p.instrument, p.quantity) for p in book] == [(CALL, 2.5), (PUT, -1.0)]
    assert book == fh.Portfolio({PUT: -1, CALL: 2.5}) == sum([2.5 * CALL, -PUT])
    assert len(book - book) == 0
    assert fh.Put(100, 1) != CALL


def test_frame_and_repr():
    book = 2 * CALL - fh.Bond(1)
    assert book.to_frame().iloc[0].tolist() == ["Call", 100.0, 1.0, 2.0]
    barrier = fh.Barrier(CALL, 130, "up-and-out")
    assert (book + barrier).to_frame().iloc[2, 4:].tolist() == ["up-and-out", CALL, 130.0]
    assert "+2 * Call(strike=100.0, expiry=1.0)" in repr(book)


@pytest.mark.parametrize(
    ("claim", "paid"),
    [
        (CALL, [0, 0, 20]),
        (PUT, [10, 0, 0]),
        (fh.CashDigital(100, 1), [0, 0.5, 1]),
        (fh.AssetDigital(110, 1, kind="put"), [80, 100, 0]),
        (fh.Power(2, 1), [6400, 10000, 14400]),
        (fh.Forward(100, 1) + 3 * fh.Bond(1), [-17, 3, 23]),
    ],
)
def test_payoffs(claim, paid):
    assert claim.payoff([80, 100, 120]).tolist() == paid


def test_instruments_are_frozen():
    with pytest.raises(AttributeError):
        CALL.strike = 90
