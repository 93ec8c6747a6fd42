"""Backtests on a history of real quotes.

The method is that of Takahashi and Yamazaki, "A New Scheme for Static Hedging of European
Derivatives under Stochastic Volatility Models", section 3.2.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fasthedge._checks import Array, count, instance
from fasthedge.backtesting.history_day import Day, in_order, repeats
from fasthedge.backtesting.history_window import Window
from fasthedge.calibration import calibrate
from fasthedge.data.chain import Chain
from fasthedge.errors import InputError
from fasthedge.instruments.base import Claim
from fasthedge.models.base import Model

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class HistoryResult:
    """What `backtest_history` returns.

    Attributes:
        windows: a row for each window and strategy: `start`, `end`, the opening `premium` in
            cash, and as fractions of it the strategy's `cost`, `spread` and `error`.
        marks: every position's opening and final `price`, with its `source`: "quote", "model"
            or "payoff". `expiry` counts from the window's `start`.
        fits: by date, the `model`, its `rmse` and `vol_rmse`, and whether it `converged`.
        skipped: the dates left out because they repeat the quotes of the date before.
    """

    windows: pd.DataFrame
    marks: pd.DataFrame
    fits: pd.DataFrame
    skipped: tuple[pd.Timestamp, ...]

    @property
    def errors(self) -> dict[str, Array]:
        """Each strategy's error in every window, as a fraction of the opening premium."""
        groups = self.windows.groupby("strategy", sort=False)["error"]
        return {name: errors.to_numpy() for name, errors in groups}  # type: ignore[misc]

    def summary(self) -> pd.DataFrame:
        """One row a strategy, in fractions of the opening premium.

        The columns are the number of `windows`; the mean `cost`; the errors' `mean`, `std` (over
        the windows themselves, so 0 for one), `rmse` and `worst`; `spread`, the mean cost of
        trading the options at bid and ask, which the errors leave out; and `quoted`, the share
        of its own and the target's option marks that did not come from the model.
        """
        table = self.windows.groupby("strategy", sort=False).agg(
            windows=("error", "size"),
            cost=("cost", "mean"),
            mean=("error", "mean"),
            std=("error", lambda errors: errors.std(ddof=0)),
            rmse=("error", lambda errors: (errors**2).mean() ** 0.5),
            worst=("error", "min"),
            spread=("spread", "mean"),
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
    target: Claim | Callable[[Day], Claim],
    strategies: Mapping[str, Any],
    model_class: type[Model] | Model,
    chains: Iterable[Chain],
    *,
    window: int = 28,
    weights: str = "auto",
    fixed: Mapping[str, Any] | None = None,
    fit_to: Callable[[Chain], Chain] | None = None,
) -> HistoryResult:
    """Sell the target and hedge it, over one window of history after another.

    The model is recalibrated on each date, starting from the date before. Positions are marked
    at the mid of their own quote where there is one, and by the model otherwise. An error is the
    hedge's profit less the target's, financed at the chain's short rate, discounted to the
    window's start and divided by the target's opening premium.

    Args:
        target: a European claim whose expiry counts from each window's start, or a function of
            the opening `Day` that returns one.
        strategies: by name, a `Portfolio` to hold, `DeltaHedge()`, `MinimumVarianceHedge()`, or a
            function of the opening `Day` that returns one of them. `every` counts dates.
        model_class, weights, fixed: as in `calibrate`.
        chains: one for each date, in any order.
        window: in calendar days. A window ends on the first date at least this long after its
            start, and the next one starts there. An unfinished last window is left out.
        fit_to: picks the part of each chain to calibrate to. Marks use the whole chain.
    """
    import pandas as pd

    instance("strategies", strategies, Mapping, "a dict of strategies by name")
    if not strategies or "target" in strategies:
        raise InputError(f"strategies must have names other than 'target', got {list(strategies)}")
    window = count("window", window)
    instance("chains", chains, Iterable, "a list of chains")
    dated = in_order([instance("each of chains", c, Chain, "a Chain") for c in chains])
    outcomes, marks = [], []
    fits: list[Any] = []
    skipped: list[Any] = []
    day: Day | None = None
    current: Window | None = None
    for chain in dated:
        if day is not None and repeats(chain, day.chain):
            skipped.append(chain.as_of)
            continue
        try:
            fit = calibrate(
                model_class,
                fit_to(chain) if fit_to else chain,
                weights=weights,
                start=day.model if day else None,
                fixed=fixed,
            )
            fits.append((chain.as_of, fit.model, fit.rmse, fit.vol_rmse, fit.converged))
            day = Day(chain, fit.model)
            if current is not None:
                closing = current.days_to(day) >= window
                current.advance(day, closing=closing)
                if not closing:
                    continue
                outcomes += current.outcomes()
                marks += current.marks()
            current = Window(target, strategies, day)
        except InputError as error:
            raise InputError(f"{error} (on {chain.as_of:%Y-%m-%d})") from error
    if not outcomes:
        span = (fits[-1][0] - fits[0][0]).days if fits else 0
        raise InputError(f"window must be at most the {span} days that chains span, got {window}")
    table = pd.DataFrame(fits, columns=["date", "model", "rmse", "vol_rmse", "converged"])
    return HistoryResult(
        pd.DataFrame(outcomes), pd.DataFrame(marks), table.set_index("date"), tuple(skipped)
    )
