import dataclasses
import json
import math
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fasthedge as fh
from fasthedge import _files
from fasthedge.instruments.base import Claim
from fasthedge.instruments.replay import Replay
from fasthedge.instruments.seasoning import aged_product
from fasthedge.instruments.terms import terms_of
from fasthedge.planning.saved_deal import SavedDeal
from fasthedge.pricing.valuation import evaluate, states
from fasthedge.storage import TYPES

CALL = fh.Call(110.0, 1.0)
CLOCK, STEPS = fh.Clock([0.5, 1.0], [0.7, 1.1]), fh.Schedule([0.0, 0.5], [130.0, 140.0], "step")
# What version_1.json holds. Neither may change: that file stands for those that users have kept.
VERSION_1 = {
    "Curve": fh.Curve([0.5, 2.0], [0.01, 0.1 + 0.2]),
    "Market": fh.Market(100.0, fh.Curve([1.0], [0.03]), -0.01),
    "BlackScholes": fh.BlackScholes(0.25),
    "Merton": fh.Merton(0.12, 0.4, -0.13, 0.18),
    "Kou": fh.Kou(0.15, 3.0, 0.2, 25.0, 10.0),
    "VarianceGamma": fh.VarianceGamma(0.12, 0.2, -0.14),
    "NIG": fh.NIG(15.0, -5.0, 0.5),
    "GeneralizedHyperbolic": fh.GeneralizedHyperbolic(15.0, -5.0, 0.3, 1.0),
    "CGMY": fh.CGMY(24.79, 94.45, 95.79, 0.2495),
    "LogStable": fh.LogStable(0.14, 1.6),
    "Clock": CLOCK,
    "TimeChanged": fh.TimeChanged(fh.BlackScholes(0.2), CLOCK),
    "Heston": fh.Heston(0.04, 1.15, 0.05, 0.39, -0.64),
    "Bates": fh.Bates(0.04, 2.0, 0.05, 0.5, -0.6, 0.7, -0.08, 0.1),
    "LocalVol": fh.LocalVol([0.0, 1.0], [80, 100, 120], [[0.3, 0.2, 0.1], [0.25, 0.22, 0.19]]),
    "Call": CALL,
    "Put": fh.Put([90.0, 100.0], [[0.5], [1 / 3]]),
    "CashDigital": fh.CashDigital(100.0, 1.0, "put"),
    "AssetDigital": fh.AssetDigital(100.0, 1.0),
    "Power": fh.Power(2.0, 1.0),
    "European": fh.European(fh.Schedule([100.0, 120.0], [0.0, 20.0]), 1.0, breaks=(100.0, 120.0)),
    "Forward": fh.Forward(0.0, 1.0),
    "Bond": fh.Bond(2.0),
    "Schedule": STEPS,
    "Barrier": fh.Barrier(CALL, STEPS, "up-and-out", rebate=2.0, monitoring=[0.25, 0.75]),
    "VarianceSwap": fh.VarianceSwap(
        1.0, strike=0.04, notional=5, sampling=9, elapsed=0.5, realised_variance=0.1, last_fixing=99
    ),
    "CorridorVarianceSwap": fh.CorridorVarianceSwap(1.0, 90.0, math.inf),
    "GammaSwap": fh.GammaSwap(1.0, initial_spot=95.0, sampling=[0.5, 1.0]),
    "VolatilitySwap": fh.VolatilitySwap(1.0, strike=0.2),
    "Portfolio": 2 * fh.Barrier(fh.Put(100, 1), 80, "down-and-in") - CALL / 3,
    "list": [fh.Portfolio(), fh.Call(np.empty((0, 3)), 1.0)],
    "tuple": (fh.Bond(1.0),),
}
SAMPLE = Path(__file__).with_name("version_1.json")
# The same for the types that came later, one file for each batch.
LATER = {
    "triggers.json": {
        "Barrier": fh.Barrier(CALL - fh.Call(120.0, 1.0), 90.0, "down-and-in", window=(0.25, 0.5)),
        "DoubleBarrier": fh.DoubleBarrier(fh.CashDigital(100.0, 1.0), 80.0, STEPS, "out", 0.5),
        "OneTouch": fh.OneTouch([110.0, 120.0], 1.0, "up", "at-expiry"),
        "NoTouch": fh.NoTouch(90.0, 1.0, "down", monitoring=[0.5, 1.0]),
        "DoubleNoTouch": fh.DoubleNoTouch(90.0, 110.0, 0.25, window=(0.0, 0.1)),
        "Autocallable": fh.Autocallable(
            100.0, [0.5, 1.0, 1.5], 0.03, autocall=[math.inf, 1, 0.9], monitoring=None, memory=True
        ),
    },
    "stochastic_local_vol.json": {
        "StochasticLocalVol": fh.StochasticLocalVol(
            0.04, 1.5, 0.05, 1.2, -0.7, 0.8, fh.LocalVol([0, 1], [80, 120], [[1.2, 0.9], [1.1, 1]])
        ),
    },
    "plan.json": {
        "SavedPlan": fh.SavedPlan(
            100 * fh.OneTouch(110.0, 1.0, "up"),
            10 * CALL - 5 * fh.Bond(1.0),
            fh.BlackScholes(0.2),
            fh.Market(100.0),
            price=60.3,
            cost=75.0,
            as_of="2025-03-14",
            time_to_close=0.0005,
            lot=10.0,
            fixed="sigma",
        ),
    },
    "charged_plan.json": {
        "SavedPlan": fh.SavedPlan(
            1.0 * CALL,
            fh.Portfolio(),
            fh.BlackScholes(0.2),
            fh.Market(100.0),
            price=4.3,
            cost=0.0,
            charge=4.9,
            weights="vega",
            fit_expiries=[0.5, 1.0],
            fit_moneyness=(0.9, 1.1),
        ),
    },
    "book.json": {
        "SavedDeal": SavedDeal(1.0 * CALL, 1.0 * CALL, 4.3, 4.4),
        "SavedPlan": fh.SavedPlan(
            fh.Portfolio(),
            1.0 * CALL,
            fh.BlackScholes(0.2),
            fh.Market(100.0),
            price=0.0,
            cost=4.4,
            charge=0.5,
            deals={
                "sold": SavedDeal(1.0 * CALL, 1.0 * CALL, 4.3, 4.4, 4.4, covered=True),
                "inf": SavedDeal(-CALL, fh.Portfolio(), -4.3, 0.0, -3.9),
            },
        ),
    },
    "contracts.json": {
        "Trigger": fh.Trigger("inside", (90.0, 110.0), {"on": "on"}, cash=1.0, monitoring=[0.5, 1]),
        "Contract": fh.Contract(
            1.0,
            {"start": None, "inf": CALL, "beyond": 2 * fh.Bond(1.0) - CALL},
            [
                fh.Trigger(
                    "up", [math.inf, 105], {"start": "inf"}, cash=[1, 2], monitoring=[0.2, 0.6]
                ),
                fh.Trigger(
                    "inside", ([80, 85], STEPS), {"inf": "inf"}, cash=3, monitoring=[0.2, 0.8]
                ),
                fh.Trigger("up", STEPS, {"start": None, "inf": "beyond"}, window=(0.1, 0.9)),
            ],
        ),
    },
}
EVERY = [value for batch in (VERSION_1, *LATER.values()) for value in batch.values()]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.json"


def test_a_version_1_file_still_opens():
    assert fh.load(SAMPLE) == VERSION_1
    for name, objects in LATER.items():
        assert fh.load(SAMPLE.with_name(name)) == objects
    assert set(TYPES) <= {type(each).__name__ for each in EVERY}, (
        "add a sample file for the new type"
    )


def test_every_public_model_and_instrument_is_registered():
    public = {name: getattr(fh, name) for name in fh.__all__}
    for name, kind in public.items():
        if isinstance(kind, type) and issubclass(kind, fh.Model | Claim | fh.Market | fh.Curve):
            assert name in ("Model", "LevyModel") or TYPES.get(name) is kind, name


@pytest.mark.parametrize("saved", EVERY, ids=lambda saved: type(saved).__name__)
def test_round_trip(saved, path):
    fh.save(saved, path)
    again = fh.load(str(path))
    assert again == saved
    assert repr(again) == repr(saved)
    json.loads(path.read_text(), parse_constant=pytest.fail)


def test_a_contract_keeps_its_opening_state_in_a_file_whose_keys_were_sorted(path):
    contract = LATER["contracts.json"]["Contract"]
    fh.save(contract, path)
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True))
    assert list(fh.load(path).payoffs) == ["start", "inf", "beyond"]
    assert pickle.loads(pickle.dumps(contract)) == contract


@pytest.mark.parametrize(
    "product",
    [each for each in EVERY if isinstance(each, fh.typing.Triggered) and not each._shape()],
    ids=lambda product: type(product).__name__,
)
def test_every_product_ages_into_one_that_is_worth_its_value_at_that_time(product):
    model, market, elapsed = fh.BlackScholes(0.2), fh.Market(100.0, 0.03), 0.22
    replay = Replay(terms_of(product))
    replay.seen = elapsed
    later = evaluate(product, states(model, market, elapsed, 100.0))[0]
    left = aged_product(product, replay, elapsed)
    assert fh.price(left, model, market) == pytest.approx(later, rel=1e-4)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=40))
def test_floats_keep_every_bit(tmp_path_factory, rates):
    path = tmp_path_factory.getbasetemp() / "curve.json"
    fh.save(fh.Curve(np.arange(len(rates)), rates), path)
    assert fh.load(path).zero_rates.tobytes() == np.array(rates).tobytes()


@dataclasses.dataclass(frozen=True)
class Mine(fh.LevyModel):
    sigma: float = 0.2


class Heston(fh.Heston):
    pass


@pytest.mark.parametrize(
    ("obj", "message"),
    [
        (CALL + fh.European(np.sqrt, 1.0), r"obj\[1\].instrument.payoff must be a Schedule"),
        (fh.TimeChanged(fh.BlackScholes(0.2), lambda t: t), "obj.clock must be a Clock"),
        (fh.Barrier(CALL, lambda t: 130.0, "up-and-out"), "obj.level must be a Schedule"),
        (fh.Trigger("up", 130.0, {"on": None}, cash=lambda t: t), "obj.cash must be a Schedule"),
        (fh.TimeChanged(Mine(), CLOCK), "obj.model must be one of the library's own models"),
        (Heston(0.04, 1.0, 0.04, 0.3, 0.0), "library's own models"),
        ({"a": [3.0]}, r"obj\['a'\]\[0\] must be one of"),
        ({1: CALL}, "text for keys"),
        (fh.Heston, "obj must be one of"),
    ],
)
def test_what_cannot_be_saved_leaves_the_old_file(obj, message, path):
    path.write_text("old")
    with pytest.raises(fh.InputError, match=message):
        fh.save(obj, path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def wrapped(body, version=1):
    return f'{{"format": "fasthedge", "version": {version}, "object": {body}}}'.encode()


def bond(expiry):
    return wrapped(f'{{"type": "Bond", "expiry": {expiry}}}')


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "damaged"),
        (bond(1)[:-9], "damaged"),
        (pickle.dumps(CALL), "damaged"),
        (b'{"spot": 100}', "save did not write it"),
        (b"[" * 100_000, "nested too deeply"),
        (wrapped("{}", 2), "version 2, which is newer"),
        (wrapped("{}", "true"), "version must be a whole number"),
        (wrapped("3"), "must be a JSON object"),
        (wrapped('{"type": "os.getcwd"}'), "unknown type 'os.getcwd'"),
        (wrapped('{"type": "Call", "expiry": 1}'), "lacks the field 'strike'"),
        (bond('1, "coupon": 2'), "unknown field 'coupon'"),
        (bond('1, "expiry": 2'), "'expiry' twice"),
        (bond(-1), "in object, expiry must be finite and at least 0"),
        *((bond(text), "finite") for text in ("NaN", "1e999", "9" * 5000, '"inf"')),
        *((bond(text), "real number") for text in ("true", '"1"', "null")),
        *((bond(text), "must hold numbers") for text in ("[1, true]", '["1"]', "[[1], [1, 2]]")),
        (bond('{"type": "empty", "shape": [5]}'), "must include 0"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_its_fault(content, message, path):
    path.write_bytes(content)
    with pytest.raises(fh.InputError, match=f"saved.json.*{message}"):
        fh.load(path)


def test_any_value_in_any_field_loads_or_is_an_input_error(path):
    odd = [None, True, "x", "inf", [], [[]], {}, -1, [1.0], {"type": "Portfolio", "positions": []}]
    refused = 0
    for node in json.loads(SAMPLE.read_text())["object"]["items"].values():
        for field, value in ((field, value) for field in node for value in odd):
            path.write_bytes(wrapped(json.dumps(node | {field: value})))
            try:
                fh.load(path)
            except fh.InputError:
                refused += 1
    assert refused > 1000


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_on_windows(encoding, path):
    path.write_text(SAMPLE.read_text(), encoding=encoding, newline="\r\n")
    assert fh.load(path) == VERSION_1


def test_a_writer_with_only_floats_and_no_defaults(path):
    path.write_bytes(wrapped('{"type": "Market", "spot": 100}', version=1.0))
    assert fh.load(path) == fh.Market(100.0)


def test_bad_paths(tmp_path):
    for bad in (tmp_path, tmp_path / "absent" / "a.json", "", 3):
        with pytest.raises(fh.InputError, match="path must"):
            fh.save(CALL, bad)
        with pytest.raises(fh.InputError, match="path must"):
            fh.load(bad)


@pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and modes")
def test_links_modes_and_pipes_survive(path):
    link, pipe = path.with_name("link"), path.with_name("pipe")
    path.touch(mode=0o600)
    link.symlink_to(path)
    fh.save(CALL, link)
    assert link.is_symlink()
    assert (fh.load(path), path.stat().st_mode & 0o777) == (CALL, 0o600)
    os.mkfifo(pipe)
    with pytest.raises(fh.InputError, match="not an ordinary file"):
        fh.save(CALL, pipe)


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failure_on_the_last_file_undoes_the_others(step, tmp_path, monkeypatch):
    paths, real, calls = [tmp_path / name for name in "abc"], getattr(os, step), []
    paths[0].write_text("old")

    def third_fails(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise OSError("no space left")
        real(*arguments)

    monkeypatch.setattr(os, step, third_fails)
    with pytest.raises(OSError, match="no space"):
        _files.write_together(dict.fromkeys(paths, b"new"))
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"a": "old"}


def test_load_checks_the_class_that_is_expected(tmp_path):
    path, call = tmp_path / "call.json", fh.Call(100.0, 1.0)
    fh.save(call, path)
    assert fh.load(path, fh.Call) == fh.load(path, expected=Claim) == call
    with pytest.raises(fh.InputError, match=r"class SavedPlan, but .*call\.json' is of class Call"):
        fh.load(path, fh.SavedPlan)
    with pytest.raises(fh.InputError, match="expected must be a class"):
        fh.load(path, "Call")
