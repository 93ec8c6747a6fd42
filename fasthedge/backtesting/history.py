"""Backtests on a history of real quotes.

The method is that of Takahashi and Yamazaki, "A New Scheme for Static Hedging of European
Derivatives under Stochastic Volatility Models", section 3.2.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from fasthedge._checks import Range, choice, count, instance, number
from fasthedge._lazy import pd
from fasthedge._types import FloatArray, Weights
from fasthedge.backtesting.history_day import Day, in_order, repeats
from fasthedge.backtesting.history_positions import ends_at_once
from fasthedge.backtesting.history_window import Window
from fasthedge.calibration import Calibration, calibrate
from fasthedge.data.chain import Chain
from fasthedge.errors import InputError
from fasthedge.instruments.base import Claim, as_book, as_claim
from fasthedge.models.base import Model
from fasthedge.simulation.spreads import UNDERLYING_COST
from fasthedge.simulation.strategies import Strategy


@dataclass(frozen=True, eq=False)
class HistoryResult:
    """What `backtest_history` returns.

    Attributes:
        windows: a row for each window and strategy: `start`, `end`, the opening `premium` in cash,
            and as fractions of it the strategy's `cost`, `spread`, `error`, `entry`, `exit` and
            `net`; and whether a trigger `crossed` and so closed the window.
        marks: every position's opening and final `price`, with its `source`: "quote", "model" or
            "payoff". `expiry` counts from the window's `start`.
        fits: by date, the `model`, its `rmse` and `vol_rmse`, and whether it `converged`.
        skipped: the dates left out because they repeat the quotes of the date before.

    Example:
        >>> import fasthedge as fh
        >>> spots = {"2025-01-03": 1.30, "2025-01-10": 1.32, "2025-01-17": 1.29}
        >>> chains = [fh.data.fx_smile(fh.Market(s), 0.25, 0.1, as_of=d) for d, s in spots.items()]
        >>> sold, rules = fh.Call(1.3, 0.25), {"delta": fh.DeltaHedge()}
        >>> fh.backtest_history(sold, rules, fh.BlackScholes, chains, window=7)
        HistoryResult(['delta'], 2 windows from 2025-01-03 to 2025-01-17)
    """

    windows: pd.DataFrame
    marks: pd.DataFrame
    fits: pd.DataFrame
    skipped: tuple[pd.Timestamp, ...]

    @property
    def errors(self) -> dict[str, FloatArray]:
        """Each strategy's error in every window, as a fraction of the opening premium."""
        return self._by_strategy("error")

    @property
    def net(self) -> dict[str, FloatArray]:
        """The same at bids and asks, so less the spreads on entering and after it."""
        return self._by_strategy("net")

    def _by_strategy(self, column: str) -> dict[str, FloatArray]:
        groups = self.windows.groupby("strategy", sort=False)[column]
        return {name: values.to_numpy() for name, values in groups}  # type: ignore[misc]

    def summary(self, *, net: bool = False) -> pd.DataFrame:
        """The statistics of each strategy's errors, in fractions of the opening premium.

        The columns are the number of `windows`; the mean `cost`; the errors' `mean`, `std` (over
        the windows themselves, so 0 for one), `rmse` and `worst`; `spread`, the mean cost of
        trading the options at bid and ask, which the errors leave out; and `quoted`, the share of
        its own and the target's option marks that did not come from the model.

        Args:
            net: whether the statistics are of the net results instead. The mean `entry` and `exit`
                that those have paid then replace `spread`.

        Returns:
            One row a strategy, indexed by name.
        """
        choice("net", net, (True, False))
        of, costs = ("net", ["entry", "exit"]) if net else ("error", ["spread"])
        table = self.windows.groupby("strategy", sort=False).agg(
            windows=(of, "size"),
            cost=("cost", "mean"),
            mean=(of, "mean"),
            std=(of, lambda errors: errors.std(ddof=0)),
            rmse=(of, lambda errors: (errors**2).mean() ** 0.5),
            worst=(of, "min"),
            **{name: (name, "mean") for name in costs},
        )
        options = self.marks[~self.marks["instrument"].isin(("Bond", "Forward"))]
        sources = (options["source"][options["strategy"].isin(("target", n))] for n in table.index)
        return table.assign(quoted=[(s != "model").sum() / max(len(s), 1) for s in sources])

    def __repr__(self) -> str:
        windows = self.windows
        return (
            f"HistoryResult({list(self.errors)}, {windows['start'].nunique()} windows from "
            f"{windows['start'].min():%Y-%m-%d} to {windows['end'].max():%Y-%m-%d})"
        )


def backtest_history(
    target: Claim | Callable[[Day], Claim | None],
    strategies: Mapping[str, Claim | Strategy | Callable[[Day], Claim | Strategy]],
    model_class: type[Model] | Model | Callable[[Chain], Calibration],
    chains: Iterable[Chain],
    *,
    window: int | None = 28,
    weights: Weights = "auto",
    fixed: Mapping[str, Any] | None = None,
    fit_to: Callable[[Chain], Chain] | None = None,
    overlap: bool = False,
    underlying_cost: float = UNDERLYING_COST,
) -> HistoryResult:
    """Sell the target and hedge it, over one window of history after another.

    The model is recalibrated on each date, starting from the date before. Positions are marked
    at the mid of their own quote where there is one, and by the model otherwise. An error is the
    hedge's profit less the target's, financed at the chain's short rate, discounted to the
    window's start and divided by the target's opening premium. A net result is the same with the
    hedge traded at the bids and asks.

    Barriers, notes and contracts see each date's spot, and none between. A window closes early once
    such a target has expired, or a trigger has ended it or knocked it into a European payoff.

    Args:
        target: any claim but a swap, whose times count from each window's start. Or a function of
            the opening `Day` that returns one, or None to sell nothing on that date.
        strategies: by name, a `Portfolio` to hold, `DeltaHedge()`, `MinimumVarianceHedge()`, or a
            function of the opening `Day` that returns one of them. `every` counts dates.
        model_class, weights, fixed: as in `calibrate`. `model_class` may instead be a function from
            a chain to its `Calibration`, so that several runs can share their fits.
        chains: one for each date, in any order.
        window: in calendar days. A window ends on the first date at least this long after its
            start, and the next one starts there. None holds each target to its end. Unfinished
            windows are left out.
        fit_to: picks the part of each chain to calibrate to. Marks use the whole chain.
        overlap: whether a window starts on every date, even while others are open.
        underlying_cost: as in `backtest`. Only the net results count it.

    Returns:
        A `HistoryResult`, with each window's errors and their `summary()`.

    Raises:
        InputError: if no window is finished, or for a fault on some date, which it names.

    Example:
        >>> import fasthedge as fh
        >>> spots = {"2025-01-03": 1.30, "2025-01-10": 1.32, "2025-01-17": 1.29}
        >>> chains = [fh.data.fx_smile(fh.Market(s), 0.25, 0.1, as_of=d) for d, s in spots.items()]
        >>> sold, rules = fh.Call(1.3, 0.25), {"delta": fh.DeltaHedge(), "none": fh.Portfolio()}
        >>> result = fh.backtest_history(sold, rules, fh.BlackScholes, chains, window=7)
        >>> result.summary()["rmse"].round(2).to_dict()
        {'delta': 0.03, 'none': 0.43}
    """
    instance("strategies", strategies, Mapping, "a dict of strategies by name")
    if not strategies or "target" in strategies:
        raise InputError(f"strategies must have names other than 'target', got {list(strategies)}")
    window = None if window is None else count("window", window)
    choice("overlap", overlap, (True, False))
    cost = number("underlying_cost", underlying_cost, Range(0.0, 1.0, open_high=True))
    instance("chains", chains, Iterable, "a list of chains")
    dated = in_order([instance("each of chains", c, Chain, "a Chain") for c in chains])
    fit_of = _calibrator(model_class, weights, fixed)
    fits: list[Any] = []
    skipped: list[Any] = []
    windows: list[Window] = []
    day: Day | None = None
    for chain in dated:
        if day is not None and repeats(chain, day.chain):
            skipped.append(chain.as_of)
            continue
        try:
            fit = fit_of(fit_to(chain) if fit_to else chain, day.model if day else None)
            fits.append((chain.as_of, fit.model, fit.rmse, fit.vol_rmse, fit.converged))
            day = Day(chain, fit.model)
            for each in windows:
                if not each.closed:
                    each.advance(day)
            if overlap or not windows or windows[-1].closed:
                windows += _opened(target, strategies, day, window)
        except InputError as error:
            raise InputError(f"{error} (on {chain.as_of:%Y-%m-%d})") from error
    if not (closed := [each for each in windows if each.closed]):
        raise _no_result(bool(windows or not fits), window, [fit[0] for fit in fits])
    table = pd.DataFrame(fits, columns=["date", "model", "rmse", "vol_rmse", "converged"])
    return HistoryResult(
        pd.DataFrame([row for each in closed for row in each.outcomes(cost)]),
        pd.DataFrame([row for each in closed for row in each.marks()]),
        table.set_index("date"),
        tuple(skipped),
    )


def _calibrator(
    given: Any, weights: Weights, fixed: Mapping[str, Any] | None
) -> Callable[[Chain, Model | None], Calibration]:
    """The function that fits each date, given its chain and the model of the date before."""
    if isinstance(given, type | Model) or not callable(given):
        return lambda chain, last: calibrate(given, chain, weights=weights, start=last, fixed=fixed)
    if fixed is not None or not (isinstance(weights, str) and weights == "auto"):
        raise InputError("weights and fixed must be left out when model_class is a function")
    return lambda chain, _: instance(
        "model_class(chain)", given(chain), Calibration, "a Calibration"
    )


def _opened(target: Any, strategies: Mapping[str, Any], day: Day, days: int | None) -> list[Window]:
    """A new window, unless there is nothing to sell or its barrier is already crossed."""
    chosen = target(day) if callable(target) else as_claim("target", target)
    if chosen is None or ends_at_once(as_book("target", chosen), day):
        return []
    return [Window(strategies, replace(day, target=chosen), days)]


def _no_result(opened: bool, window: int | None, dates: list[Any]) -> InputError:
    span = (dates[-1] - dates[0]).days if dates else 0
    if not opened:
        return InputError("target must be sold on some date, but was None or had crossed on all")
    if window is None:
        return InputError(f"target must end within the {span} days that chains span")
    return InputError(f"window must be at most the {span} days that chains span, got {window}")
