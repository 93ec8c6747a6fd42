"""`model_risk`: how each strategy fares when the world is not the model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from fasthedge._checks import choice, instance
from fasthedge._lazy import pd
from fasthedge.backtesting.arguments import Strategies
from fasthedge.backtesting.monte_carlo import backtest
from fasthedge.errors import InputError
from fasthedge.instruments.base import Claim
from fasthedge.market import Market
from fasthedge.models.base import Model, as_model

_LEVELS = ("mean", "q01", "q05", "q10", "es01", "es05", "es10")
Statistic: TypeAlias = Literal["rmse", "std", "mean", "q01", "q05", "q10", "es01", "es05", "es10"]
_STATISTICS = get_args(Statistic)


def model_risk(
    target: Claim | Mapping[str, Claim],
    strategies: Strategies,
    model: Model,
    market: Market,
    *,
    worlds: Mapping[str, Model] | Sequence[Model],
    statistic: Statistic | Sequence[Statistic] = "rmse",
    paths: int = 100_000,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """Each strategy's hedge error in each of several worlds.

    Unlike a backtest's, these errors are charged with what a hedge costs over the target's price,
    so that a dear hedge cannot look like a safe one.

    Args:
        target, strategies, market: as for `backtest`.
        model: prices and hedges throughout.
        worlds: models by name, or a list of them, which are named after their classes.
        statistic: `"rmse"`, the root of the mean squared error, which counts the bias that a wrong
            model leaves; `"std"`; `"mean"`; or a quantile or shortfall of a backtest's summary,
            such as `"es01"`. A list gives columns by statistic and then by world.
        paths, seed: of the backtest in each world.
        **options: further keywords of `backtest`, such as `drift`, `horizon` and `steps`. With
            `spreads`, the statistics are of the net results.

    Returns:
        A row for each strategy and a column for each world, in cash.

    Raises:
        InputError: if there is no world, or as `backtest` does.

    Example:
        >>> import fasthedge as fh
        >>> model, rules = fh.BlackScholes(0.2), {"delta": fh.DeltaHedge()}
        >>> inputs = fh.Call(100.0, 1.0), rules, model, fh.Market(100.0)
        >>> worlds = {"calm": fh.BlackScholes(0.1), "wild": fh.BlackScholes(0.3)}
        >>> table = fh.model_risk(*inputs, worlds=worlds, statistic="mean", steps=20, paths=5_000)
        >>> table.loc["delta"].round().to_dict()
        {'calm': 4.0, 'wild': -4.0}
    """
    several = isinstance(statistic, list | tuple) and len(statistic) > 0
    wanted = [choice("statistic", s, _STATISTICS) for s in (statistic if several else [statistic])]
    if "world" in options:
        raise InputError(f"world must be left out beside worlds, got {options['world']!r}")
    summaries, net = {}, options.get("spreads") is not None
    for name, world in _named(worlds).items():
        summary = backtest(
            target, strategies, model, market, world=world, paths=paths, seed=seed, **options
        ).summary(net=net)
        if not net:
            dearer = summary["cost"] - summary["price"]
            summary[list(_LEVELS)] = summary[list(_LEVELS)].sub(dearer, 0)
        summaries[name] = summary.assign(rmse=np.hypot(summary["mean"], summary["std"]))
    tables = {
        column: pd.DataFrame({name: summary[column] for name, summary in summaries.items()})
        for column in wanted
    }
    if several:
        return pd.concat(tables, axis=1, names=["statistic", "world"])
    return tables[wanted[0]].rename_axis(columns="world")


def _named(worlds: Mapping[str, Model] | Sequence[Model]) -> dict[str, Model]:
    if not instance("worlds", worlds, (Mapping, list, tuple), "a dict of models by name"):
        raise InputError(f"worlds must hold at least one model, got {worlds!r}")
    if not isinstance(worlds, Mapping):
        kinds = [type(world).__name__ for world in worlds]
        worlds = {
            f"{kind} {kinds[: at + 1].count(kind)}" if kinds.count(kind) > 1 else kind: worlds[at]
            for at, kind in enumerate(kinds)
        }
    return {name: as_model(f"worlds[{name!r}]", world) for name, world in worlds.items()}
