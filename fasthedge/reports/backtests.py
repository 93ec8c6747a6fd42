"""Plots of a backtest's errors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fasthedge._checks import choice, count, increasing, instance
from fasthedge._lazy import mpl_axes
from fasthedge.backtesting.results import BacktestResult
from fasthedge.errors import InputError
from fasthedge.reports.canvas import axes, finished, in_full, literal

_TAIL = 0.005  # the share of a strategy's paths, at each end, that the default range may omit
_LABEL = "Hedge minus target, discounted"


def error_distribution(
    result: BacktestResult,
    *,
    strategies: Sequence[str] | None = None,
    bounds: tuple[float, float] | None = None,
    bins: int = 120,
    log: bool = True,
    ax: mpl_axes.Axes | None = None,
) -> mpl_axes.Axes:
    """Draw a histogram of each strategy's errors.

    Args:
        result: from `backtest`, with its errors kept.
        strategies: the names to draw; by default all.
        bounds: the range of errors; by default, one that holds 99% of every strategy's. The legend
            gives the share of paths outside it, where that is 0.1% or more.
        bins: how many.
        log: whether the share of paths is on a log scale, which shows the tails.
        ax: the axes to draw on; by default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: for a strategy that the result lacks, or if it has not kept its errors.

    Example:
        >>> import fasthedge as fh
        >>> inputs = fh.Call(100.0, 1.0), {"delta": fh.DeltaHedge()}, fh.BlackScholes(0.2)
        >>> result = fh.backtest(*inputs, fh.Market(100.0), steps=20, paths=2_000, seed=1)
        >>> fh.plot.error_distribution(result).get_title()
        'Hedge errors on 2,000 paths'
    """
    errors = {name: result.errors[name] for name in _chosen(result, strategies)}
    if bounds is None:
        ends = np.array([np.quantile(found, [_TAIL, 1.0 - _TAIL]) for found in errors.values()])
        # A perfect hedge still needs a range to be drawn in.
        margin = max(0.03 * np.ptp(ends), 1e-9 * np.abs(ends).max()) or 1.0
        bounds = ends.min() - margin, ends.max() + margin
    if len(limits := increasing("bounds", bounds, least=2)) != 2:
        raise InputError(f"bounds must be a pair (low, high), got {bounds!r}")
    edges = np.linspace(limits[0], limits[1], count("bins", bins) + 1)
    ax = axes(ax)
    for name, found in errors.items():
        shares = np.histogram(found, edges)[0] / len(found)
        label = f"{literal(name)}: std {_short(found.std(ddof=min(len(found) - 1, 1)))}"
        if (outside := 1.0 - shares.sum()) >= 1e-3:
            label += f", {outside:.1%} outside"
        ax.stairs(shares, edges, baseline=None, label=label, linewidth=1.5)
    if log:
        ax.set_yscale("log")
        ax.minorticks_off()
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%" if share <= 1.0 else "")
    ax.xaxis.set_major_formatter(in_full)
    ax.locator_params(axis="x", nbins=4)
    finished(ax, f"Hedge errors on {result.paths:,} paths", _LABEL, "Share of paths")
    # The peaks are in the middle and the tails fill the corners, so the legend needs its own room.
    (low, high), room = ax.get_ylim(), 1.0 + 0.1 * len(errors)
    ax.set_ylim(low, low * (high / low) ** room if log else high * room)
    ax.legend(loc="upper left", fontsize="small")
    return ax


def error_by_crossing_time(
    result: BacktestResult,
    *,
    strategies: Sequence[str] | None = None,
    bins: int | ArrayLike = 12,
    ax: mpl_axes.Axes | None = None,
) -> mpl_axes.Axes:
    """Draw the mean error on paths that crossed a barrier against when they did.

    The band is one standard deviation either side.

    Args:
        result: from `backtest`, with its errors kept.
        strategies: the names to draw; by default all.
        bins: a number of even periods, or their edges in years.
        ax: the axes to draw on; by default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: if no path crossed within the bins.

    Example:
        >>> import fasthedge as fh
        >>> barrier = fh.Barrier(fh.Call(100.0, 1.0), 90.0, "down-and-out")
        >>> inputs = barrier, {"call": barrier.option}, fh.BlackScholes(0.2), fh.Market(100.0)
        >>> result = fh.backtest(*inputs, steps=20, paths=2_000, seed=1)
        >>> fh.plot.error_by_crossing_time(result).get_xlabel()
        'Time of the crossing, years'
    """
    names, table = _chosen(result, strategies), result.by_crossing_time(bins)
    if table.empty:
        raise InputError(
            f"result must have paths that crossed a barrier within the bins, got {result!r}"
        )
    ax = axes(ax)
    for name in names:
        rows = table.loc[[name]]
        middle, mean, std = 0.5 * (rows["start"] + rows["end"]), rows["mean"], rows["std"]
        (line,) = ax.plot(middle, mean, marker="o", markersize=4, label=literal(name))
        ax.fill_between(middle, mean - std, mean + std, color=line.get_color(), alpha=0.15, lw=0)
    ax.yaxis.set_major_formatter(in_full)
    ax.axhline(0.0, color="0.4", linewidth=0.8)
    return finished(ax, "Error at a crossing: mean ± std", "Time of the crossing, years", _LABEL)


def _chosen(result: BacktestResult, strategies: Sequence[str] | None) -> list[str]:
    known = list(instance("result", result, BacktestResult, "the result of backtest(...)").costs)
    if strategies is None:
        return known
    names = [strategies] if isinstance(strategies, str) else list(strategies)
    if not names:
        raise InputError(f"strategies must name at least one of {known}, got {strategies!r}")
    return [choice("strategies", name, known) for name in names]


def _short(value: float) -> str:
    """Three significant figures, which is as many as a simulation supports."""
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100.0 else f"{value:.3g}"
