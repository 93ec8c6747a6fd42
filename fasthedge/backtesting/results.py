"""The outcome of a Monte Carlo backtest."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fasthedge._checks import Array, choice, count, increasing
from fasthedge._lazy import pd
from fasthedge._types import FloatArray
from fasthedge.backtesting.costs import TradingCosts
from fasthedge.backtesting.statistics import Digest, Moments, describe
from fasthedge.errors import InputError
from fasthedge.instruments.base import Portfolio

_ROUNDING = 1e-11  # of a mean: what a difference of two means may leave


Columns: TypeAlias = dict[tuple[str, str], Any]
"""Arrays by path, under ("error", strategy), ("net", strategy) and ("close", what).

Without `keep_errors`, a `Digest` stands for each of the first two kinds, and the last is left out.
"""


class PathRecord(NamedTuple):
    """How pickles of release 0.1 hold their paths."""

    errors: dict[str, Array]
    time: Array
    spot: Array
    crossed: np.ndarray


class BacktestResult:
    """The hedge errors of some strategies on the same paths.

    An error is the hedge's value minus the target's at close-out, discounted to today, in cash.

    Attributes:
        price: the target's price today.
        costs: what each strategy costs to set up, by name. A dynamic one costs `price`.
        paths: the number of paths.
        horizon: in years.
        holdings: each strategy's static part, by name. With `spreads`, it is of listed options.

    Example:
        >>> import fasthedge as fh
        >>> inputs = fh.Call(100.0, 1.0), {"delta": fh.DeltaHedge()}, fh.BlackScholes(0.2)
        >>> result = fh.backtest(*inputs, fh.Market(100.0), steps=50, paths=5_000, seed=1)
        >>> round(result.price, 4), result.errors["delta"].shape
        (7.9656, (5000,))
    """

    price: float
    costs: dict[str, float]
    paths: int
    horizon: float
    holdings: dict[str, Portfolio]

    def __init__(
        self,
        price: float,
        costs: dict[str, float],
        paths: int,
        horizon: float,
        columns: Columns,
        holdings: dict[str, Portfolio],
        opening: dict[str, TradingCosts],
    ) -> None:
        self.price, self.costs, self.paths, self.horizon = price, costs, paths, horizon
        self.holdings, self._columns, self._opening = holdings, columns, opening

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_outcome" in state:
            # Release 0.1 kept paths or digests by name, and no holdings or spreads.
            kept = state.pop("_outcome")
            closes = kept._asdict() if isinstance(kept, PathRecord) else {"errors": kept}
            columns = {("error", name): each for name, each in closes.pop("errors").items()}
            columns |= {("close", name): each for name, each in closes.items()}
            state |= {"_columns": columns, "_opening": {}, "holdings": {}}
        vars(self).update(state)

    def __repr__(self) -> str:
        return f"BacktestResult({list(self.costs)}, {self.paths:,} paths to {self.horizon:g} years)"

    def _by_path(self, kind: str) -> dict[str, Array]:
        if ("close", "time") not in self._columns:
            raise InputError(
                "keep_errors must be True to see single paths, got False; use summary()"
            )
        return {name: column for (of, name), column in self._columns.items() if of == kind}

    @property
    def errors(self) -> dict[str, FloatArray]:
        """Each strategy's error on every path, by name."""
        return self._by_path("error")

    @property
    def net(self) -> dict[str, FloatArray]:
        """Each strategy's profit on every path, by name, if the backtest had `spreads`.

        It is the target's price, less the hedge's cost at the quotes, plus the error, less the
        spreads paid after today.
        """
        self._require_spreads()
        return self._by_path("net")

    @property
    def trading_costs(self) -> dict[str, TradingCosts]:
        """What each strategy pays over the model's prices, if the backtest had `spreads`."""
        self._require_spreads()
        found = {}
        for name, paid in self._opening.items():
            error, net = _mean(self._columns["error", name]), _mean(self._columns["net", name])
            later = self.price - self.costs[name] - paid.total + error - net
            found[name] = paid._replace(exit=later if later > _ROUNDING * abs(net) else 0.0)
        return found

    def _require_spreads(self) -> None:
        if not self._opening:
            raise InputError("spreads must be a Chain for a backtest to have net results, got None")

    @property
    def close_times(self) -> FloatArray:
        """When each path closed out, in years. That is the horizon, or its first crossing."""
        return self._by_path("close")["time"]

    @property
    def close_spots(self) -> FloatArray:
        """The spot at which each path closed out."""
        return self._by_path("close")["spot"]

    def summary(self, *, net: bool = False) -> pd.DataFrame:
        """The statistics of each strategy's errors, in cash. Losses are negative.

        The columns are its `cost` and the target's `price`; the errors' `mean` with its `stderr`,
        `std`, `skewness` and `kurtosis` (3 for a normal distribution); the quantiles `q01`, `q05`
        and `q10`; and the expected shortfalls `es01`, `es05` and `es10`, each the mean error on
        that worst percentage of paths. With `keep_errors=False`, quantiles and shortfalls are
        within 0.1% of the quantile's own size.

        A backtest with `spreads` adds the `mids`, `entry` and `exit` of `trading_costs`, and the
        mean `net` result.

        Args:
            net: whether all the statistics are of the net results instead.

        Returns:
            One row a strategy, indexed by name.

        Raises:
            InputError: for `net=True` if the backtest had no `spreads`.
        """
        if choice("net", net, (True, False)):
            self._require_spreads()
        rows, paid = [], self.trading_costs if self._opening else {}
        for name, cost in self.costs.items():
            values = self._columns["net" if net else "error", name]
            found = values.describe() if isinstance(values, Digest) else describe(values)
            if paid:
                found |= paid[name]._asdict() | {"net": _mean(self._columns["net", name])}
            rows.append({"cost": cost, "price": self.price} | found)
        return pd.DataFrame(rows, index=pd.Index(list(self.costs), name="strategy"))

    def by_crossing_time(self, bins: int | ArrayLike = 12) -> pd.DataFrame:
        """The errors on paths that crossed a barrier, grouped by when they did.

        Args:
            bins: a number of even periods up to the horizon, or their edges in years.

        Returns:
            A row for each strategy and each period with a crossing, with its `start` and `end`
            (which is included), the number of `paths`, and their errors' `mean` and `std`.

        Raises:
            InputError: if the backtest had `keep_errors=False`.
        """
        crossed = self._by_path("close")["crossed"]
        if np.ndim(bins):
            edges = increasing("bins", bins, least=2)
        else:
            edges = np.linspace(0.0, self.horizon, count("bins", bins) + 1)
        times = self.close_times[crossed]
        periods = np.searchsorted(edges[1:], times - 1e-12)
        periods[times < edges[0]] = len(edges) - 1
        rows = []
        for name, errors in self.errors.items():
            for period in np.unique(periods[periods < len(edges) - 1]):
                moments = Moments.of(errors[crossed][periods == period])
                start, end, spread = edges[period], edges[period + 1], moments.describe()["std"]
                rows.append((name, start, end, moments.size, moments.mean, spread))
        columns = ["strategy", "start", "end", "paths", "mean", "std"]
        return pd.DataFrame(rows, columns=columns).set_index("strategy")


def _mean(values: Array | Digest) -> float:
    return values.moments.mean if isinstance(values, Digest) else float(values.mean())
