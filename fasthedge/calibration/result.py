"""A fitted model, and how well it fits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Generic

import numpy as np

from fasthedge._checks import Array
from fasthedge._lazy import pd
from fasthedge.calibration.parameters import free_parameters
from fasthedge.calibration.sensitivity import undetermined
from fasthedge.calibration.targets import VOL_POINT, Targets, informative
from fasthedge.data.chain import Chain
from fasthedge.market import Market
from fasthedge.models.base import Model

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    Fitted = TypeVar("Fitted", bound=Model, covariant=True, default=Model)
else:
    from typing import TypeVar

    Fitted = TypeVar("Fitted", bound=Model, covariant=True)


@dataclass(frozen=True, eq=False)
class Calibration(Generic[Fitted]):
    """What `calibrate` returns.

    Attributes:
        model: the fitted model, of the class that was asked for.
        market: the chain's. With `model`, it is ready for `price`, the hedges and `backtest`.
        rmse: the root-mean-square of model price less mid, in cash and unweighted.
        converged: whether the search stopped at a minimum, or within 0.01% of the premiums. It does
            not mean that the fit is good.
        at_bounds: the parameters that ran to an end of their range or of their usual range, into a
            limit that ties several together, or off towards infinity.
        evaluations: how many times the quotes, or for a local vol one expiry's, were priced.

    Example:
        >>> import fasthedge as fh
        >>> fit = fh.calibrate(fh.LocalVol, fh.data.sp500_2013())
        >>> len(fit.quotes), len(fit.unmet)
        (77, 0)
    """

    model: Fitted
    market: Market
    rmse: float
    converged: bool
    at_bounds: tuple[str, ...]
    evaluations: int
    _chain: Chain
    _targets: Targets
    # These are slow, so they are computed only when asked for.
    _values: Callable[[], Array]
    _undetermined: Callable[[], tuple[str, ...]] = tuple

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_values" not in state:
            # Release 0.1 kept less of the quotes, and did not say which parameters were fixed.
            chain, model = state["_chain"], state["model"]
            targets = Targets(chain, state["_targets"].chain_weights(chain))
            free = free_parameters(model, None, None)
            state.pop("quotes", None)
            state["_targets"], state["_values"] = targets, partial(targets.reported_prices, model)
            state["_undetermined"] = partial(undetermined, free, targets, np.array(free.start))
        vars(self).update(state)

    @cached_property
    def quotes(self) -> pd.DataFrame:
        """The fitted quotes, with `model_price`, implied vols and `vol_error`.

        The vols are `bid_vol`, `ask_vol`, `mid_vol` and `model_vol`, as decimals. `vol_error` is
        model less market, in vol points (1 is 1%). A mid below its intrinsic value has no `mid_vol`
        and no `vol_error`. An in-the-money quote has no `vol_error` either, if its expiry has
        out-of-the-money quotes on that side of the forward, since those are more precise.
        """
        targets = self._targets
        values = self._values()
        mid_vol, model_vol = targets.mid_vols, targets.vols(np.maximum(values, 0.0))
        above, is_call = targets.moneyness >= 1.0, targets.chain_is_call[targets.rows]
        counted = informative(targets.expiry, above, is_call)
        return self._chain.quotes.iloc[targets.rows].assign(
            model_price=(values + targets.intrinsic) * targets.unit,
            mid_vol=mid_vol,
            model_vol=model_vol,
            vol_error=np.where(counted, (model_vol - mid_vol) / VOL_POINT, np.nan),
            bid_vol=targets.vols(targets.values - targets.half_spreads),
            ask_vol=targets.vols(targets.values + targets.half_spreads),
        )

    @cached_property
    def unmet(self) -> pd.DataFrame:
        """The rows of `quotes` whose model price is outside the spread.

        A quote with no spread counts as met within 0.15 vol points, or a tick. A local vol can fit
        any arbitrage-free smile, so the quotes that it leaves unmet are stale or an arbitrage.
        """
        targets = self._targets
        values = self.quotes["model_price"].to_numpy() / targets.unit - targets.intrinsic
        return self.quotes[targets.unmet(values)]

    @cached_property
    def undetermined(self) -> tuple[str, ...]:
        """The parameters that the quotes do not determine.

        Each could be halved or doubled (or, if its range has no end or two, moved by a like step),
        and refitting the others would restore the prices to within a quarter of the fit's own
        error, or of the half spreads.
        """
        return self._undetermined()

    @property
    def vol_rmse(self) -> float:
        """The root-mean-square error in vol points, unweighted."""
        return float((self.quotes["vol_error"] ** 2).mean() ** 0.5)

    def summary(self) -> pd.DataFrame:
        """The errors of the fit, by expiry.

        Returns:
            One row an expiry, with its number of `quotes`. `vol_bias`, `vol_rmse` and `vol_max` are
            in vol points and `rmse` is in cash. `inside_spread` is the share of model prices
            between bid and ask.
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
        named = {"at a bound": self.at_bounds, "undetermined": self.undetermined}
        notes = "".join(f"; {what}: {', '.join(names)}" for what, names in named.items() if names)
        fields, model = self.model._fields(), repr(self.model)
        if not any(isinstance(value, np.ndarray) for value in fields.values()):
            values = ", ".join(
                f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value!r}"
                for name, value in fields.items()
            )
            model = f"{type(self.model).__name__}({values})"
        return (
            f"Calibration of {model}\n"
            f"  {len(self.quotes):,} quotes, {len(self.unmet):,} unmet, RMSE {self.rmse:.4g} in "
            f"price and {self.vol_rmse:.2f} vol points; {state}{notes}"
        )
