"""A fitted model, and how well it fits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fasthedge.calibration.targets import VOL_POINT, Targets, informative
from fasthedge.data.chain import Chain
from fasthedge.market import Market
from fasthedge.models.base import Model

if TYPE_CHECKING:
    import pandas as pd

# Relative to each price, since a far wing's vol needs digits below any absolute tolerance.
_REPORT_TOL = 1e-8


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` returns.

    Attributes:
        model, market: ready for `price`, the hedges and `backtest`.
        rmse: the root-mean-square of model price less mid, in cash and unweighted.
        converged: whether the search stopped at a minimum, or within 0.01% of the premiums. It
            does not mean that the fit is good.
        at_bounds: the parameters that ran to an end of their range, or off towards infinity.
        evaluations: how many times the quotes were priced.
    """

    model: Model
    market: Market
    rmse: float
    converged: bool
    at_bounds: tuple[str, ...]
    evaluations: int
    _chain: Chain
    _targets: Targets

    @cached_property
    def quotes(self) -> pd.DataFrame:
        """The fitted quotes with `model_price`, `mid_vol`, `model_vol` and `vol_error`.

        Vols are decimals, and their error is model less market in vol points (1 is 1%). A mid
        below its intrinsic value has no `mid_vol`. Its `vol_error` is missing, as is that of an
        in-the-money quote where out-of-the-money ones say the same more precisely.
        """
        targets = self._targets
        values = targets.prices(self.model, _REPORT_TOL, relative=True)[0]
        mid_vol, model_vol = targets.vols(targets.values), targets.vols(np.maximum(values, 0.0))
        quotes = self._chain.quotes.iloc[targets.rows]
        above = quotes["strike"].to_numpy() >= self.market.forward(targets.expiry)
        counted = informative(targets.expiry, above, quotes["kind"].to_numpy() == "call")
        return quotes.assign(
            model_price=(values + targets.intrinsic) * targets.unit,
            mid_vol=mid_vol,
            model_vol=model_vol,
            vol_error=np.where(counted, (model_vol - mid_vol) / VOL_POINT, np.nan),
        )

    @property
    def vol_rmse(self) -> float:
        """The root-mean-square error in vol points, unweighted."""
        return float((self.quotes["vol_error"] ** 2).mean() ** 0.5)

    def summary(self) -> pd.DataFrame:
        """One row an expiry, with its number of `quotes` and their errors.

        `vol_bias`, `vol_rmse` and `vol_max` are in vol points and `rmse` is in cash.
        `inside_spread` is the share of model prices between bid and ask.
        """
        quotes = self.quotes
        table = (
            quotes.assign(
                squared=quotes["vol_error"] ** 2,
                size=quotes["vol_error"].abs(),
                missed=(quotes["model_price"] - quotes["mid"]) ** 2,
                inside=quotes["model_price"].between(quotes["bid"], quotes["ask"]),
            )
            .groupby("expiry")
            .agg(
                quotes=("strike", "size"),
                vol_bias=("vol_error", "mean"),
                vol_rmse=("squared", "mean"),
                vol_max=("size", "max"),
                rmse=("missed", "mean"),
                inside_spread=("inside", "mean"),
            )
        )
        table[["vol_rmse", "rmse"]] **= 0.5
        return table

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        edges = f"; at a bound: {', '.join(self.at_bounds)}" if self.at_bounds else ""
        values = ", ".join(
            f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value!r}"
            for name, value in self.model._fields().items()
        )
        return (
            f"Calibration of {type(self.model).__name__}({values})\n"
            f"  {len(self.quotes):,} quotes, RMSE {self.rmse:.4g} in price and "
            f"{self.vol_rmse:.2f} vol points; {state}{edges}"
        )
