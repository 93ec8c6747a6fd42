"""Spots and forwards that are missing or absurd are unknown, as such prices are."""

import numpy as np
import pandas as pd
import pytest

import fasthedge as fh
from market_data import DIVIDEND, RATE, SPOT, heston_chain

QUOTES = heston_chain().quotes[["expiry", "strike", "kind", "bid", "ask"]]
FORWARDS = SPOT * np.exp((RATE - DIVIDEND) * QUOTES["expiry"])


@pytest.mark.parametrize("column", ["spot", "forward"])
@pytest.mark.parametrize("filler", [np.finfo(float).max, 1e-300])
def test_a_column_of_fillers_gives_way_to_parity(column, filler):
    chain = fh.read_chain(QUOTES.assign(**{column: filler}))
    assert chain.market.spot == pytest.approx(SPOT, rel=1e-4)


def test_a_chain_takes_forwards_with_gaps_and_refuses_text():
    calls = QUOTES["kind"] == "call"
    forwards = pd.Series([None, *FORWARDS[1:]], dtype=object)
    with pytest.warns(UserWarning, match="the rate is taken as 0"):
        chain = fh.Chain(QUOTES.assign(forward=forwards)[calls])
    assert chain.market.forward(QUOTES["expiry"]) == pytest.approx(FORWARDS.to_numpy())
    with pytest.raises(fh.InputError, match=r"quotes\['forward'\] must hold numbers"):
        fh.Chain(QUOTES.assign(forward="x"))
