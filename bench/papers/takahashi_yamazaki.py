"""Takahashi and Yamazaki's two papers: Lévy models, and stochastic volatility."""

import dataclasses

import pandas as pd

import fasthedge as fh
from bench.papers import PaperTable

MARKET, CALL = fh.Market(100.0), fh.Call(100.0, 1.0)
CGMY = fh.CGMY(24.79, 94.45, 95.79, 0.2495)
HESTON = fh.Heston(0.04, 1.15, 0.04, 0.39, -0.64)
# Printed means and standard deviations, by the real world's vol of variance.
ERRORS = {
    0.39: ([-0.152, -0.045, -0.104, -0.100], [1.939, 1.203, 1.165, 1.161]),
    0.15: ([-0.521, -0.203, -0.253, -0.252], [1.180, 0.706, 0.715, 0.703]),
}


def _costs(method, model, counts, bounds, market=MARKET):
    hedges = [method(CALL, model, market, expiry=0.5, options=n, bounds=bounds) for n in counts]
    return [fh.price(claim, model, market) for claim in (CALL, *hedges)]


def tables():
    legendre, counts = fh.hedges.gauss_legendre, (8, 12, 16)
    costs = {
        "printed": [4.86176, 4.86424, 4.86167, 4.86175],
        "ours, [60, 140]": _costs(legendre, CGMY, counts, (60, 140)),
        "ours, [70, 130]": _costs(legendre, CGMY, counts, (70, 130)),
        "ours, standard method": _costs(fh.hedges.collocation, CGMY, counts, (50, 150)),
    }
    misprinted = fh.price(CALL, CGMY, fh.Market(100.0, -0.0026680881))
    yield PaperTable(
        "Lévy models, Table 2: cost of the hedge",
        pd.DataFrame(costs, index=["exact", *(f"{n} options" for n in counts)]).round(5),
        f"The printed prices do not follow from the paper's inputs. A rate of -0.0026680881, which "
        f"is a misplaced convexity correction, gives {misprinted:.5f}.",
    )
    counts = (4, 8, 16)
    hedges = {
        f"{n} options": legendre(CALL, HESTON, MARKET, options=n, bounds=(60, 130)) for n in counts
    }
    costs = {
        "printed": [7.240, 7.202, 7.238, 7.240],
        "ours": _costs(legendre, HESTON, counts, (60, 130)),
    }
    yield PaperTable(
        "Stochastic volatility, Table 3: cost of the hedge",
        pd.DataFrame(costs, index=["exact", *hedges]).round(5),
    )
    amounts = hedges["8 options"].to_frame().drop(columns="expiry").round(4)
    amounts["printed"] = ["", "", 0.007, 0.051, 0.195, 0.204, 0.179, 0.279, 0.071, 0.008]
    yield PaperTable(
        "Stochastic volatility, Table 4: eight options",
        amounts,
        "The paper leaves out the bond and the forward.",
    )
    for number, (sigma, (means, stds)) in enumerate(ERRORS.items(), 5):
        world = dataclasses.replace(HESTON, theta=0.18**2, sigma=sigma)
        strategies = {"minimum variance": fh.MinimumVarianceHedge(), **hedges}
        found = fh.backtest(
            CALL, strategies, HESTON, MARKET, world=world, drift=0.06, paths=10**6, seed=1
        ).summary()
        columns = {
            "printed mean": means,
            "mean": found["mean"],
            "printed std": stds,
            "std": found["std"],
        }
        yield PaperTable(
            f"Stochastic volatility, Table {number}: hedge errors",
            pd.DataFrame(columns).round(3),
            "The paper has 10,000 paths, and we have 1,000,000.",
        )
