"""`fasthedge hedge`: calibrate, choose listed options, and backtest them against other methods."""

import argparse
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fasthedge import hedges
from fasthedge._checks import NON_NEGATIVE, POSITIVE, count, number
from fasthedge.backtesting.model_risk import model_risk
from fasthedge.backtesting.monte_carlo import backtest
from fasthedge.cli import calibrate, chains, cluster, findings, outputs, targets
from fasthedge.cli.arguments import in_flags, saved, when, whole, years
from fasthedge.cli.outputs import Outputs
from fasthedge.cli.rivals import rivals, trading_rule
from fasthedge.data.chain import Chain
from fasthedge.errors import InputError
from fasthedge.instruments.base import Portfolio
from fasthedge.instruments.european import PathIndependent
from fasthedge.models.base import Model
from fasthedge.reports.page import Section

_KEYWORDS = "horizon drift steps paths seed threads max_legs max_gross lot objective"
_FLAGS = {name: f"--{name.replace('_', '-')}" for name in _KEYWORDS.split()}
_MOST_KEPT = 2_000_000  # paths; past this, summaries keep the memory flat
_PLOTTED, _IN_EACH_WORLD = 1_000_000, 200_000
_FEWEST_FITTED = 30  # quotes


def add_to(subparsers: Any) -> None:
    summary = "choose listed options that hedge a target, and backtest them"
    parser = subparsers.add_parser(
        "hedge",
        help=summary,
        description=summary,
        usage="%(prog)s (CHAIN ... | --example) TARGET [options]",
        epilog="example: fasthedge hedge --example --call 1 --expiry 1 --down-and-out 0.9",
        allow_abbrev=False,
    )
    targets.add_to(parser)
    group = parser.add_argument_group("hedge")
    add, objectives = group.add_argument, ("variance", "cvar", "super-replication")
    add("--max-legs", type=whole, default=12, metavar="N", help="listed options; default: 12")
    add("--max-gross", type=float, metavar="UNITS", help="the most, bought and sold together")
    add("--lot", type=float, default=100.0, help="units in a lot, or 0 for any; default: 100")
    add("--objective", choices=objectives, default="variance", help="default: variance")
    add("--dynamic", action="store_true", help="also trade the underlying, and fit for that")
    add("--horizon", type=when, metavar="WHEN", help="the close-out; default: the expiry")
    add("--world", action="append", metavar="FILE", help="another saved model to hold up in")
    chains.add_selection(group, "hedge", "the options allowed")
    add = calibrate.add_model_flags(parser).add_argument
    add("--model-file", metavar="FILE", help="a saved model, in place of a calibration")
    add = parser.add_argument_group("backtest").add_argument
    add("--paths", type=whole, default=1_000_000, metavar="N", help="default: 1,000,000")
    add("--steps", type=whole, metavar="N", help="to the horizon; default: 252 a year")
    add("--drift", type=float, help="the expected return a year; default: the interest rate")
    add("--seed", type=whole, default=1, metavar="N", help="default: 1")
    add("--threads", type=whole, metavar="N", help="default: all cores")
    add("--scheduler", metavar="ADDRESS", help="run the paths on this Dask scheduler's workers")
    outputs.add_to(parser, "the trades", "the target, hedge, model and market")
    chains.add_to(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    _check(arguments)
    files = [arguments.market, arguments.target, arguments.model_file, *(arguments.world or ())]
    out = Outputs(arguments, [*arguments.chain, *files])
    worlds = {path: saved("--world", path, Model, "model") for path in arguments.world or ()}
    chain = calibrate.read(arguments, out)
    target, name = targets.read(arguments, chain)
    listed, market = chains.selected(chain, arguments, "hedge"), chain.market
    horizon, rule = _horizon(arguments, target, listed), trading_rule(target, arguments.dynamic)
    shared = {key: vars(arguments)[key] for key in ("drift", "steps", "seed", "threads")}
    shared["horizon"] = horizon
    limits = {key: vars(arguments)[key] for key in ("objective", "max_legs", "max_gross")}
    limits["lot"] = arguments.lot or None
    out.facts["settings"] = (
        shared | limits | {"trading": rule and type(rule).__name__, "paths": arguments.paths}
    )

    with cluster.connected(arguments.scheduler) as executor, in_flags(_FLAGS):
        model = _model(arguments, chain, target, out)
        with out.stage("optimise"):
            world = [model, *worlds.values()]
            hedge = hedges.optimal(
                target,
                model,
                market,
                instruments=listed,
                world=world,
                dynamic=rule,
                **limits,
                **shared,
            )
        found = findings.Findings(target, hedge, model, listed, limits["lot"], horizon)
        out.show(found.trades_section(name, rule, out.facts))

        with out.stage("paper's hedge"):
            others = rivals(target, model, listed, arguments.max_legs, arguments.seed)
        strategies = {
            "optimised": hedge if rule is None else replace(rule, holding=hedge),
            **others,
        }
        inputs, paths = (target, strategies, model, market), arguments.paths
        simulate = partial(backtest, *inputs, executor=executor, **shared)
        with out.stage("backtest"):
            result, plotted = simulate(paths=paths, keep_errors=paths <= _MOST_KEPT), None
        if "html" in out.paths and paths <= _MOST_KEPT:
            plotted = result
        elif "html" in out.paths:
            with out.stage("paths to plot"):
                plotted = simulate(paths=_PLOTTED)
        out.show(found.backtest_section(strategies, result, plotted, out.facts))
        if worlds:
            with out.stage("model risk"):
                paths, named = min(paths, _IN_EACH_WORLD), {"the model": model} | worlds
                risk = model_risk(*inputs, worlds=named, paths=paths, executor=executor, **shared)
            out.show(found.risk_section(risk, paths, out.facts))
    objects = {"target": target, "hedge": hedge, "model": model, "market": market}
    out.finish(f"Hedge of {name}", found.trades, objects)


def _check(arguments: argparse.Namespace) -> None:
    """Refuse at once what the library would refuse only after the calibration."""
    for name, least in (("paths", 2), ("max_legs", 1), ("steps", 1), ("threads", 1), ("seed", 0)):
        if vars(arguments)[name] is not None:
            count(_FLAGS[name], vars(arguments)[name], least=least)
    number("--lot", arguments.lot, NON_NEGATIVE)
    if arguments.max_gross is not None:
        number("--max-gross", arguments.max_gross, POSITIVE)
    number("--drift", arguments.drift or 0.0)
    for name in ("model", "weights", "fix", "fit_expiries", "fit_moneyness"):
        if arguments.model_file is not None and vars(arguments)[name] is not None:
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"{flag} is for a calibration, which --model-file replaces")


def _horizon(arguments: argparse.Namespace, target: Portfolio, listed: Chain) -> float:
    last = max(held.expiry for held, _ in target)
    if arguments.horizon is None:
        european = all(isinstance(held, PathIndependent) for held, _ in target)
        return min(last, float(listed.expiries[-1])) if european else last
    horizon = years("--horizon", arguments.horizon, listed, arguments.dayfirst)
    if horizon > last:
        raise InputError(f"--horizon must be at most the expiry, {last:g} years, got {horizon:g}")
    return horizon


def _model(arguments: argparse.Namespace, chain: Chain, target: Portfolio, out: Outputs) -> Model:
    if arguments.model_file is not None:
        model = saved("--model-file", arguments.model_file, Model, "model")
        out.show(Section("Model", [f"{model!r}, from {arguments.model_file}"]))
        return model
    part = chains.selected(chain, arguments, "fit")
    if arguments.fit_expiries is None and arguments.fit_moneyness is None:
        part = _near(chain, max(held.expiry for held, _ in target))
    return calibrate.fitted(part, arguments, out, by_expiry=False).model


def _near(chain: Chain, expiry: float) -> Chain:
    """The quotes that matter to a target. A whole chain is mostly short expiries and far wings."""
    times = chain.quotes["expiry"].to_numpy()
    near = (times >= 0.1 * expiry) & (times <= 2.0 * expiry)
    if near.sum() < _FEWEST_FITTED or len(np.unique(times[near])) < 3:
        return chain
    return chain.select(expiry=(0.1 * expiry, 2.0 * expiry))
