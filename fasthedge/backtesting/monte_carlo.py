"""`backtest`: how well some strategies hedge a target, on simulated paths."""

import sys
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from fasthedge._checks import NON_NEGATIVE, Range, choice, count, instance, number
from fasthedge._memory import require_memory
from fasthedge._types import Executor, Scheme
from fasthedge.backtesting.costs import opening_costs
from fasthedge.backtesting.results import BacktestResult, Columns
from fasthedge.backtesting.statistics import Digest
from fasthedge.data.chain import Chain
from fasthedge.data.listing import move_to_listed
from fasthedge.errors import InputError
from fasthedge.instruments.base import Claim, Portfolio, as_book, as_target
from fasthedge.market import Market
from fasthedge.models.base import Model
from fasthedge.pricing.quotes import price
from fasthedge.simulation.accounts import Account, Experiment, open_account
from fasthedge.simulation.cluster import map_executor
from fasthedge.simulation.setting import Setting, default_horizon
from fasthedge.simulation.spreads import UNDERLYING_COST, Spreads
from fasthedge.simulation.strategies import Strategy
from fasthedge.simulation.threads import map_threads, pieces, thread_count
from fasthedge.simulation.world import as_seed

_QUIET_SECONDS = 2.0  # a run shorter than this shows no progress bar unless asked to


@dataclass(frozen=True, eq=False)
class _Task:
    """All that a worker needs to turn a range of path numbers into errors."""

    experiment: Experiment
    target: Account
    hedges: dict[str, Account]
    keep_errors: bool
    spreads: Spreads | None
    opening_gains: dict[str, float]  # what the net result adds to the error, but for later spreads

    def __call__(self, paths: range) -> tuple[range, Columns]:
        scenarios = self.experiment.scenarios(paths)
        owed, found = self.target.value(scenarios), {}
        for name, hedge in self.hedges.items():
            found["error", name] = error = hedge.value(scenarios) - owed
            if not np.isfinite(error).all():
                at = np.argmin(np.isfinite(error))
                raise InputError(
                    f"world must keep values within the range of a float, but the error of "
                    f"{name!r} is {error[at]} on path {paths[at]}, at spot {scenarios.spot[at]:g}"
                )
            if self.spreads is not None:
                later = hedge.spreads_paid(scenarios, self.spreads)
                found["net", name] = error + (self.opening_gains[name] - later)
        if not self.keep_errors:
            return paths, {key: Digest.of(column) for key, column in found.items()}
        found["close", "time"], found["close", "spot"] = scenarios.time, scenarios.spot
        found["close", "crossed"] = scenarios.stopped
        return paths, found


def backtest(
    target: Claim,
    strategies: Mapping[str, Claim | Strategy],
    model: Model,
    market: Market,
    *,
    world: Model | None = None,
    drift: float | None = None,
    horizon: float | None = None,
    steps: int | None = None,
    paths: int,
    seed: int,
    scheme: Scheme | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    keep_errors: bool = True,
    progress: bool | None = None,
    bridge: bool = True,
    spreads: Chain | None = None,
    stress: float = 1.0,
    underlying_cost: float = UNDERLYING_COST,
) -> BacktestResult:
    """Hedge a sold `target` with each strategy on the same paths, and measure the errors.

    The error is the hedge's value minus the target's at close-out, discounted to today. Close-out
    is at the horizon, or when a barrier of the target is crossed or a note is called. Cash paid on
    the way counts. No path is stored.

    Args:
        target: any instrument or portfolio.
        strategies: by name, static portfolios or dynamic strategies such as `DeltaHedge()`.
        model: prices the instruments and sets the hedge ratios.
        market: today's spot and rates.
        world: moves the paths; by default, `model`.
        drift: the world's expected return a year; by default, the interest rate.
        horizon: in years. By default a path-dependent target's expiry; for any other, its expiry or
            the time at which a static hedge has no options left, whichever is first.
        steps: even steps to the horizon; by default 252 a year, which paths cut finer where a
            continuous barrier needs it. Expiries and monitoring dates between them are added.
        paths: how many to simulate.
        seed: fixes the result, whatever the number of threads or workers.
        scheme: as for `simulate`.
        threads: by default, all cores.
        executor: a `concurrent.futures` executor or a Dask `Client` to run the paths on.
        keep_errors: False keeps only summaries, so that memory does not grow with `paths`.
        progress: whether to show a bar; by default, on long runs in a terminal.
        bridge: whether a continuous barrier is also watched between the steps, as its price
            assumes. False watches it at the steps only, as Nalholm's paper does.
        spreads: today's chain, which adds `.net` and `.trading_costs` to the result. Options are
            bought at its quotes, and pay its spreads again on every later trade. Holdings that it
            does not quote are first replaced, by `move_to_listed`.
        stress: multiplies every spread after today's.
        underlying_cost: with `spreads`, the fraction of each trade's value that a dynamic strategy
            loses in the underlying, unless its own `cost` is more.

    Returns:
        A `BacktestResult`, with each strategy's errors and their `summary()`.

    Raises:
        InputError: for a strategy that cannot hedge this target, a world that cannot be simulated,
            or more errors to keep than fit in memory.

    Example:
        >>> import fasthedge as fh
        >>> sold, model, market = fh.Call(100.0, 1.0), fh.BlackScholes(0.2), fh.Market(100.0)
        >>> parity = fh.Put(100.0, 1.0) + fh.Forward(100.0, 1.0)
        >>> rivals = {"parity": parity, "delta": fh.DeltaHedge()}
        >>> result = fh.backtest(sold, rivals, model, market, steps=50, paths=5_000, seed=1)
        >>> result.summary()["std"].round(1).to_dict()
        {'parity': 0.0, 'delta': 1.0}
    """
    book, chosen = as_target(target), _checked(strategies)
    later = _later_spreads(spreads, stress, underlying_cost)
    if spreads is not None:
        chosen = {name: _listed(name, s, book, spreads, market) for name, s in chosen.items()}
    paths, seed, threads = count("paths", paths), as_seed(seed), thread_count(threads)
    if choice("keep_errors", keep_errors, (True, False)):
        columns = len(chosen) * (1 if spreads is None else 2) + 5.0
        require_memory(columns * paths, f"paths={paths}", "use keep_errors=False")
    statics = {name: s._static if isinstance(s, Strategy) else s for name, s in chosen.items()}
    setting = Setting(
        book,
        model,
        market,
        world=world,
        drift=drift,
        horizon=default_horizon(book, statics.values()) if horizon is None else horizon,
        steps=steps,
        scheme=scheme,
        beside=[held for static in statics.values() for held, _ in static],
        bridge=bridge,
        threads=threads,
        spreads=later,
    )
    premium = price(book, model, market)
    owed, hedges, costs = open_account(book, setting), {}, {}
    for name, strategy in chosen.items():
        if isinstance(strategy, Strategy):
            hedges[name], costs[name] = strategy._account(setting, premium), premium
        else:
            hedges[name] = open_account(strategy, setting)
            costs[name] = price(strategy, model, market)
    opening = {
        name: opening_costs(static, spreads, model, market)
        for name, static in statics.items()
        if spreads is not None
    }
    gains = {name: premium - costs[name] - paid.total for name, paid in opening.items()}
    experiment = Experiment(setting, [owed, *hedges.values()], seed)
    task = _Task(experiment, owed, hedges, keep_errors, later, gains)
    ranges = pieces(paths, len(setting.world.times) - 1)
    if executor is None:
        done = map_threads(task, ranges, threads)
    else:
        done = map_executor(task, ranges, executor)
    with closing(done), closing(_with_progress(done, paths, progress)) as parts:
        outcome = _gather(parts, paths) if keep_errors else _merge(parts)
    return BacktestResult(premium, costs, paths, setting.horizon, outcome, statics, opening)


def _later_spreads(chain: Chain | None, stress: float, underlying_cost: float) -> Spreads | None:
    stress = number("stress", stress, NON_NEGATIVE)
    cost = number("underlying_cost", underlying_cost, Range(0.0, 1.0, open_high=True))
    if chain is not None:
        return Spreads(instance("spreads", chain, Chain, "a Chain"), stress, cost)
    if (stress, cost) != (1.0, UNDERLYING_COST):
        raise InputError("spreads must be a Chain for stress or underlying_cost to count, got None")
    return None


def _listed(
    name: str, strategy: Portfolio | Strategy, target: Portfolio, chain: Chain, market: Market
) -> Portfolio | Strategy:
    try:
        if isinstance(strategy, Strategy):
            return strategy._listed(target, chain, market)
        return move_to_listed(strategy, chain)
    except InputError as error:
        raise InputError(f"strategies[{name!r}] cannot trade at the quotes: {error}") from error


def _checked(strategies: Mapping[str, Claim | Strategy]) -> dict[str, Portfolio | Strategy]:
    if not instance("strategies", strategies, Mapping, "a dict of strategies by name"):
        raise InputError(f"strategies must name at least one strategy, got {strategies!r}")
    chosen: dict[str, Portfolio | Strategy] = {}
    for name, strategy in strategies.items():
        label = f"strategies[{name!r}]"
        instance(label, strategy, (Claim, Strategy), "a Portfolio or a strategy like DeltaHedge()")
        chosen[name] = strategy if isinstance(strategy, Strategy) else as_book(label, strategy)
    return chosen


def _with_progress(
    parts: Iterator[tuple[range, Columns]], paths: int, progress: bool | None
) -> Generator[tuple[range, Columns], None, None]:
    if not (sys.stderr and sys.stderr.isatty() if progress is None else progress):
        yield from parts
        return
    from tqdm import tqdm

    # tqdm's monitor is a thread that would outlive the run.
    bar_class: Any = type("Bar", (tqdm,), {"monitor_interval": 0})
    delay = 0.0 if progress else _QUIET_SECONDS
    with bar_class(
        total=paths, unit=" paths", unit_scale=True, delay=delay, leave=bool(progress)
    ) as bar:
        for part in parts:
            bar.update(len(part[0]))
            yield part


def _gather(parts: Iterator[tuple[range, Columns]], paths: int) -> Columns:
    whole: Columns = {}
    for some, part in parts:
        whole = whole or {key: np.empty(paths, column.dtype) for key, column in part.items()}
        for key, column in part.items():
            whole[key][some.start : some.stop] = column
    return whole


def _merge(parts: Iterator[tuple[range, Columns]]) -> Columns:
    _, whole = next(parts)
    for _, part in parts:
        whole = {key: digest.merge(part[key]) for key, digest in whole.items()}
    return whole
