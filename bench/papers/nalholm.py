"""Nalholm, "Static Hedging of Barrier Options under General Asset Dynamics": Tables 1 to 5."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import fasthedge as fh
from bench.papers import PaperTable

MARKET = fh.Market(spot=100.0, rate=0.02)
TARGET = fh.Barrier(fh.Call(110.0, 1.0), 130.0, "up-and-out")
DRIFT, STEPS, PATHS = 0.063984, 3150, 400_000

_PRICING, _REAL = (
    (0.042, 2.772, 0.201096 / 2.772, 0.512, -0.586),
    (0.042, 4.788, 0.042, 0.512, -0.586),
)


def _jumps(mean: float) -> tuple[float, float, float]:
    return 0.504, math.log1p(mean) - 0.5 * 0.066**2, 0.066


class Study:
    """A pricing model, the real world, and the printed price of which results are percentages."""

    def __init__(self, model: fh.Model, world: fh.Model, unit: float) -> None:
        self.model, self.world, self.unit = model, world, unit
        self.real = {"drift": DRIFT, "steps": STEPS, "scheme": "euler"}
        self.passages = fh.first_passages(TARGET, world, MARKET, paths=200_000, **self.real)

    def hedge(self, **choices: Any) -> fh.Portfolio:
        choices = {"variance_levels": 1, "cutoff": 0.2} | choices
        return fh.hedges.barrier_svd(TARGET, self.model, MARKET, passages=self.passages, **choices)

    def compare(self, rows: dict[str, tuple[Any, float, float]]) -> pd.DataFrame:
        """`rows` holds, by name, a strategy with its printed mean and standard deviation."""
        strategies = {name: row[0] for name, row in rows.items()}
        result = fh.backtest(
            TARGET,
            strategies,
            self.model,
            MARKET,
            world=self.world,
            paths=PATHS,
            seed=1,
            bridge=False,
            **self.real,
        )
        ours = result.summary() * 100.0 / self.unit
        _, means, stds = zip(*rows.values(), strict=True)
        columns = {
            "printed mean": means,
            "mean": ours["mean"],
            "printed std": stds,
            "std": ours["std"],
        }
        return pd.DataFrame(columns).round(1)


HESTON = fh.Heston(*_PRICING), fh.Heston(*_REAL)
BATES = fh.Bates(*_PRICING, *_jumps(-0.02)), fh.Bates(*_REAL, *_jumps(-0.004))

# Variance levels and cut-off: the largest position, the price, the mean and the deviation.
_TABLE_1 = {
    (1, 0.0): (0.5, 101.1, -0.1, 40.8),
    (3, 0.0): (6.2, 100.7, 3.8, 37.3),
    (5, 0.0): (1172.4, 123.9, 38.7, 221.6),
    (1, 0.2): (0.5, 101.1, -0.1, 40.8),
    (3, 0.2): (3.0, 99.2, 2.4, 37.7),
    (5, 0.2): (1.5, 99.3, 2.0, 37.2),
}
_TABLE_2 = {
    ("one-sided", 0): (80.0, 159.9),
    ("two-sided", 0): (-21.2, 51.3),
    ("reflected-butterfly", 0): (-13.6, 54.9),
    ("one-sided", 1): (24.7, 114.0),
    ("two-sided", 1): (-8.0, 39.9),
    ("reflected-butterfly", 1): (-1.6, 45.4),
}
# Jump levels and match points: the mean and the deviation with 1, 3 and 5 variance levels.
_TABLE_3 = {
    (0, 3): ((30.4, 86.6), (30.4, 87.5), (25.3, 81.8)),
    (0, 10): ((13.3, 61.0), (10.9, 61.6), (11.5, 59.0)),
    (0, 24): ((5.2, 59.0), (4.7, 52.4), (5.4, 51.2)),
    (1, 3): ((37.5, 90.0), (21.2, 81.8), (25.7, 81.9)),
    (1, 10): ((28.4, 76.4), (10.32, 65.1), (13.6, 62.5)),
    (1, 24): ((26.6, 72.0), (6.9, 67.5), (8.4, 58.3)),
}
_TABLE_4 = {24: (5.3, 57.3), 52: (4.9, 51.6), 252: (4.3, 49.7)}


def _prices() -> PaperTable:
    dated = dataclasses.replace(TARGET, monitoring=np.arange(1, STEPS + 1) / STEPS)
    rows = {
        name: (printed, fh.price(dated, model, MARKET), fh.price(TARGET, model, MARKET))
        for name, (model, _), printed in (("Heston", HESTON, 1.3150), ("Bates", BATES, 1.2547))
    }
    frame = pd.DataFrame(rows, index=["printed", f"ours, {STEPS:,} dates", "ours, continuous"])
    return PaperTable("Nalholm: the barrier's price", frame.T.round(4))


def _table_1() -> PaperTable:
    study, rows, sizes = Study(*HESTON, unit=1.3150), {}, []
    for (levels, cutoff), (largest, cost, *errors) in _TABLE_1.items():
        hedge = study.hedge(variance_levels=levels, cutoff=cutoff)
        rows[f"{'SVD' if cutoff else 'direct'}, {levels} levels"] = (hedge, *errors)
        ours = max(abs(quantity) for held, quantity in hedge if held.expiry < 1.0)
        sizes.append(
            (largest, ours, cost, 100.0 * fh.price(hedge, study.model, MARKET) / study.unit)
        )
    frame = study.compare(rows)
    frame[["printed largest", "largest", "printed price", "price"]] = np.round(sizes, 2)
    note = "The direct solve with five levels is so ill-conditioned that only its size reproduces."
    return PaperTable("Nalholm, Table 1: direct solution and SVD, in % of 1.3150", frame, note)


def tables() -> Iterator[PaperTable]:
    yield _prices()
    yield _table_1()
    study = Study(*BATES, unit=1.2547)

    def table(title: str, rows: dict[str, Any], note: str = "") -> PaperTable:
        return PaperTable(f"Nalholm, Table {title}, in % of 1.2547", study.compare(rows), note)

    def skewed(**choices: Any) -> fh.Portfolio:
        return study.hedge(expiry_hedge="skewed-butterfly", **choices)

    rows = {
        f"{style}, {levels} levels": (
            study.hedge(expiry_hedge=style, variance_levels=levels),
            *printed,
        )
        for (style, levels), printed in _TABLE_2.items()
    }
    yield table("2: expiry hedges", rows)
    rows = {
        f"{jumps} jump, {points} points, {levels} levels": (
            skewed(jump_levels=jumps, match_points=points, variance_levels=levels),
            *printed,
        )
        for (jumps, points), cells in _TABLE_3.items()
        for levels, printed in zip((1, 3, 5), cells, strict=True)
    }
    yield table("3: match points and levels", rows, "The hedge printed as 61.0 is 67.5 in Table 5.")
    months = np.arange(1, 12) / 12
    rows = {
        f"x = 1/{n}": (
            skewed(match_points=months, expiry_points=[*months[1:], 1 - 1 / n]),
            *printed,
        )
        for n, printed in _TABLE_4.items()
    }
    yield table("4: the last expiry point", rows)
    rule = {"holding": TARGET.option, "every": 6, "limit": 10.0}
    rows = {
        "static": (skewed(), 13.2, 67.5),
        "delta": (fh.DeltaHedge(**rule), -23.8, 145.9),
        "delta-vega": (fh.DeltaVegaHedge(**rule), -26.5, 264.1),
    }
    note = (
        "The paper's dynamic hedges use Black-Scholes Greeks at an implied vol, by conventions "
        "that it leaves open. Ours use the pricing model's Greeks, and trade about twice a day."
    )
    yield table("5: static and dynamic hedges", rows, note)
