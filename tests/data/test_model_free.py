import json

import numpy as np
import pandas as pd
import pytest

import fasthedge as fh
from market_data import black, real_file

MARKET = fh.Market(100.0, 0.05)


def chain_of(strikes, vols, expiry):
    forward, discount = MARKET.forward(expiry), MARKET.discount(expiry)
    frames = [
        pd.DataFrame({"expiry": expiry, "strike": strikes, "kind": kind}).assign(
            price=black(forward, strikes, expiry, vols, side, discount)
        )
        for kind, side in (("call", 1), ("put", -1))
    ]
    return fh.Chain(pd.concat(frames), MARKET)


def test_demeterfi_derman_kamal_and_zou():
    strikes = np.arange(50.0, 136.0, 5.0)
    chain = chain_of(strikes, 0.2 + (100 - strikes) / 500, 90 / 365)
    found = fh.implied_variance(chain, method="piecewise")
    assert found.variance == pytest.approx(0.04189, abs=5e-6)


def test_cboe_worked_example():
    example = json.loads(real_file("published_values.json").read_text())["vix_white_paper_classic"]
    times, rows = np.divide(example["minutes"], 525_600), []
    for time, table in zip(times, (example["near"], example["next"]), strict=True):
        for strike, *prices in table:
            rows += [(time, strike, "call", *prices[:2]), (time, strike, "put", *prices[2:])]
    quotes = pd.DataFrame(rows, columns=["expiry", "strike", "kind", "bid", "ask"])
    chain = fh.Chain(quotes, fh.Market(1962.5, fh.Curve(times, example["rates"])))
    near = fh.implied_variance(chain, times[0], method="cboe")
    assert (near.forward, near.variance) == pytest.approx((1962.89996, 0.01846292), rel=3e-7)
    assert fh.vix(chain) == pytest.approx(13.685821, abs=1e-6)


def test_wings_complete_a_flat_smile():
    strikes = np.arange(90.0, 121.0, 5.0)
    found = fh.implied_variance(chain_of(strikes, 0.2, 1.0))
    dense, forward = np.linspace(90, 120, 30_001), MARKET.forward(1.0)
    prices = black(forward, dense, 1.0, 0.2, np.sign(dense - forward))
    assert found.vol == pytest.approx(0.2, abs=1e-8)
    assert found.wings == pytest.approx(1 - np.trapezoid(2 * prices / dense**2, dense) / 0.04, 1e-5)


def test_a_heston_smile_gives_its_variance():
    model, strikes = fh.Heston(0.04, 1.15, 0.04, 0.39, -0.64), np.arange(60.0, 141.0, 5.0)
    calls = fh.Call(strikes, 1.0)
    chain = chain_of(strikes, fh.implied_vol(fh.price(calls, model, MARKET), calls, MARKET), 1.0)
    assert fh.implied_variance(chain).variance == pytest.approx(0.04, rel=1e-3)


@pytest.mark.parametrize("method", ["smile", "cboe", "piecewise"])
@pytest.mark.parametrize("strikes", [[100.0, 110.0], [70.0, 80.0, 90.0]])
def test_too_few_strikes(method, strikes):
    with pytest.raises(fh.InputError, match="at least 3 out-of-the-money strikes"):
        fh.implied_variance(chain_of(np.array(strikes), 0.2, 1.0), method=method)


@pytest.mark.parametrize("method", ["smile", "cboe", "piecewise"])
@pytest.mark.parametrize("kind", ["call", "put"])
def test_one_kind_gives_the_other_by_parity(method, kind):
    chain = chain_of(np.arange(60.0, 161.0, 5.0), 0.2, 1.0)
    both, one = (fh.implied_variance(c, method=method) for c in (chain, chain.select(kind=kind)))
    assert one.variance == pytest.approx(both.variance)


def test_the_expiry_must_be_there():
    chain = fh.data.sp500_2013()
    with pytest.raises(fh.InputError, match="expiry must pick one"):
        fh.implied_variance(chain)
    with pytest.raises(fh.InputError, match="days must lie between"):
        fh.vix(chain, days=5)
