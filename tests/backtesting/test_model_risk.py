import pytest

import fasthedge as fh
from examples import MARKET
from market_data import black

CALL, MODEL = fh.Call(100.0, 0.25), fh.BlackScholes(0.2)


def test_a_wrong_vol_costs_the_gap_in_price_and_a_dear_hedge_earns_nothing():
    strategies = {"delta": fh.DeltaHedge(), "padded": CALL + 5 * fh.Bond(0.25)}
    worlds, wanted = [MODEL, fh.BlackScholes(0.3)], ["mean", "std", "rmse"]
    table = fh.model_risk(CALL, strategies, MODEL, MARKET, worlds=worlds, statistic=wanted)
    gap = black(100, 100, 0.25, 0.2, 1) - black(100, 100, 0.25, 0.3, 1)
    assert table["mean"].loc["delta"].to_dict() == pytest.approx(
        {"BlackScholes 1": 0.0, "BlackScholes 2": gap}, abs=0.015
    )
    assert table.loc["padded"].abs().max() < 1e-12
    assert (table["rmse"] ** 2).to_numpy() == pytest.approx(
        (table["mean"] ** 2 + table["std"] ** 2).to_numpy()
    )


@pytest.mark.parametrize("bad", [{"worlds": []}, {"worlds": {"a": 1}}, {"statistic": "sd"}])
def test_bad_input_names_the_argument(bad):
    with pytest.raises(fh.InputError, match=next(iter(bad))):
        fh.model_risk(CALL, {"same": CALL}, MODEL, MARKET, **{"worlds": [MODEL]} | bad)
