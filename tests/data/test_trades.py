import pandas as pd
import pytest

import fasthedge as fh

CHAIN = fh.Chain(
    pd.DataFrame(
        [
            ("A", "A-C100", 0.5, 100, "call", 5.0, 5.4),
            ("B", "B-C100", 0.5, 100, "call", 5.1, 5.5),
            ("A", None, 0.5, 90, "put", 1.0, 1.2),
        ],
        columns=["root", "symbol", "expiry", "strike", "kind", "bid", "ask"],
    ),
    fh.Market(100.0),
    as_of="2025-01-01",
)
CALL, PUT = fh.Call(100, 0.5), fh.Put(90, 0.5)


def test_buys_at_the_best_ask_and_sells_at_the_best_bid():
    trades = fh.trade_list(300 * CALL - 100 * PUT + fh.Bond(0.5), CHAIN, lot=100)
    assert trades[["symbol", "side", "lots", "price"]].to_numpy().tolist() == [
        ["2025-07-02 90 put", "sell", 1, 1.0],
        ["A-C100", "buy", 3, 5.4],
    ]
    assert trades["premium"].tolist() == pytest.approx([-100.0, 1620.0])
    assert trades["spread"].tolist() == pytest.approx([10.0, 60.0])
    assert fh.trade_list(-0.5 * CALL, CHAIN).iloc[0, :4].tolist() == ["B-C100", "sell", 0.5, 5.1]


def test_bonds_and_forwards_are_listed_on_request():
    book = 2 * fh.Bond(0.5) - fh.Forward(97, 0.5)
    assert fh.trade_list(book, CHAIN).empty
    assert fh.trade_list(book, CHAIN, unlisted=True)["premium"].tolist() == [2.0, -3.0]


@pytest.mark.parametrize(
    ("book", "message"),
    [
        (150 * CALL, "whole lots"),
        (100 * fh.Put(100, 0.5), "quotes"),
        (100 * fh.Power(2, 0.5), "quotes"),
    ],
)
def test_refuses_what_cannot_be_traded(book, message):
    with pytest.raises(fh.InputError, match=message):
        fh.trade_list(book, CHAIN, lot=100)
