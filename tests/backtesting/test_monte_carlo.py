import dataclasses
import math
import pickle

import numpy as np
import pytest
from scipy import stats

import fasthedge as fh
from examples import CARRY, CURVED, HESTON, MARKET, MODELS
from fasthedge.backtesting.results import PathRecord
from fasthedge.backtesting.statistics import Digest

CALL = fh.Call(100.0, 1.0)
# Takahashi and Yamazaki's Tables 5 and 6, recomputed on 200,000 paths: mean and standard deviation.
CASES = {
    0.39: {"dynamic": (-0.165, 1.939), 4: (-0.049, 1.199), 8: (-0.109, 1.158), 16: (-0.107, 1.154)},
    0.15: {"dynamic": (-0.534, 1.182), 4: (-0.206, 0.712), 8: (-0.257, 0.709), 16: (-0.259, 0.699)},
}


@pytest.mark.parametrize("scheme", ["qe", "euler"])
@pytest.mark.parametrize("sigma", CASES)
def test_the_papers_two_cases(sigma, scheme):
    strategies = {
        n: fh.hedges.gauss_legendre(CALL, HESTON, MARKET, expiry=0.5, options=n, bounds=(60, 130))
        for n in (4, 8, 16)
    }
    strategies["dynamic"] = fh.MinimumVarianceHedge()
    world = dataclasses.replace(HESTON, theta=0.18**2, sigma=sigma)
    result = fh.backtest(
        CALL,
        strategies,
        HESTON,
        MARKET,
        world=world,
        drift=0.06,
        paths=300_000,
        seed=1,
        scheme=scheme,
    )
    summary = result.summary()
    for name, exact in CASES[sigma].items():
        assert tuple(summary.loc[name, ["mean", "std"]]) == pytest.approx(exact, abs=0.02)
    assert summary.loc[4, "cost"] == pytest.approx(7.20224, abs=1e-4)
    assert summary.loc["dynamic", "cost"] == summary.loc[4, "price"] == pytest.approx(7.2399398995)


def test_the_delta_hedging_error_follows_kamal_and_derman():
    model = fh.BlackScholes(0.2)
    strategies = {n: fh.DeltaHedge(every=n) for n in (1, 4)}
    summary = fh.backtest(
        CALL, strategies, model, MARKET, steps=400, paths=40_000, seed=2
    ).summary()
    for every in (1, 4):
        exact = math.sqrt(math.pi / 4 * every / 400) * 0.2 * fh.greeks(CALL, model, MARKET).vega
        assert summary.loc[every, "std"] == pytest.approx(exact, rel=0.04)


@pytest.mark.parametrize("name", MODELS)
def test_in_the_pricing_world_the_mean_error_is_the_excess_cost(name):
    target = fh.Call(105, 1.0) + 10 * fh.CashDigital(95, 0.13) + fh.European(np.sqrt, 0.7)
    strategies = {
        "static": fh.Put(100, 0.31) + fh.Call(90, 2.0),
        "dynamic": fh.MinimumVarianceHedge(every=10),
    }
    summary = fh.backtest(
        target, strategies, MODELS[name], CURVED, horizon=0.4, paths=50_000, seed=3
    ).summary()
    assert (abs(summary["mean"] - (summary.cost - summary.price)) < 4 * summary.stderr).all()


def test_minimum_variance_beats_delta_under_jumps():
    strategies = {"delta": fh.DeltaHedge(), "best": fh.MinimumVarianceHedge()}
    std = fh.backtest(
        CALL, strategies, MODELS["kou"], CARRY, steps=50, paths=20_000, seed=4
    ).summary()["std"]
    assert std["best"] < 0.95 * std["delta"]


def run(**options):
    strategies = {"static": fh.Call(100, 0.5), "delta": fh.DeltaHedge(), "exact": CALL}
    return fh.backtest(
        CALL, strategies, MODELS["bates"], CARRY, steps=8, paths=100_001, seed=5, **options
    )


@pytest.fixture(scope="module")
def result():
    return run(threads=1)


def test_the_summary_matches_scipy(result):
    errors, row = result.errors["static"], result.summary().loc["static"]
    assert errors.shape == (100_001,)
    assert result.horizon == 0.5
    exact = [
        errors.mean(),
        stats.sem(errors),
        errors.std(ddof=1),
        stats.skew(errors),
        stats.kurtosis(errors) + 3,
    ]
    assert row[["mean", "stderr", "std", "skewness", "kurtosis"]].tolist() == pytest.approx(
        exact, rel=1e-10
    )
    quantiles = np.quantile(errors, [0.01, 0.05, 0.1])
    assert row[["q01", "q05", "q10"]].tolist() == pytest.approx(quantiles, rel=1e-12)
    assert row[["es01", "es05", "es10"]].tolist() == pytest.approx(
        [errors[errors <= q].mean() for q in quantiles], rel=1e-3
    )
    assert not result.summary().isna().any(axis=None)


def test_threads_change_nothing(result):
    assert np.array_equal(run(threads=3).errors["delta"], result.errors["delta"])


def test_summaries_alone_keep_exact_moments_and_close_tails(result):
    lean = run(keep_errors=False)
    found, exact = lean.summary(), result.summary()
    assert found.loc[:, :"kurtosis"].to_numpy() == pytest.approx(
        exact.loc[:, :"kurtosis"].to_numpy(), rel=1e-10
    )
    assert found.loc[:, "q01":].to_numpy() == pytest.approx(
        exact.loc[:, "q01":].to_numpy(), rel=1e-3
    )
    assert found.equals(run(keep_errors=False, threads=1).summary())
    with pytest.raises(fh.InputError, match="keep_errors"):
        lean.errors  # noqa: B018


def test_one_path_has_a_summary():
    summary = fh.backtest(CALL, {"none": fh.Portfolio()}, HESTON, MARKET, paths=1, seed=1).summary()
    assert summary.loc["none", "es01"] == pytest.approx(summary.loc["none", "mean"])


def test_the_progress_bar_shows_only_when_wanted(capsys):
    run()
    assert capsys.readouterr() == ("", "")
    run(progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("keep_errors", [True, False])
def test_a_result_pickled_by_the_first_release_opens(keep_errors):
    errors, times, spots = np.array([[1.0, 2.0, 6.0], [0.2, 0.3, 1.0], [120.0, 120.0, 90.0]])
    paths = PathRecord({"a": errors}, times, spots, times < 1.0)
    old = object.__new__(fh.BacktestResult)
    vars(old).update(price=2.0, costs={"a": 3.0}, paths=3, horizon=1.0)
    vars(old)["_outcome"] = paths if keep_errors else {"a": Digest.of(errors)}

    opened = pickle.loads(pickle.dumps(old))
    found = opened.summary().loc["a", ["cost", "price", "mean", "std"]]
    assert found.tolist() == pytest.approx([3.0, 2.0, 3.0, math.sqrt(7.0)])
    if keep_errors:
        assert opened.close_spots.tolist() == [120.0, 120.0, 90.0]
        assert opened.by_crossing_time(1).loc["a", ["paths", "mean"]].tolist() == [2, 1.5]
