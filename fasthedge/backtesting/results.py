"""The outcome of a Monte Carlo backtest."""

from __future__ import annotations

import copy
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

Where a strategy covers some of a book's deals, ("at risk", strategy) is the others' net result.
Without `keep_errors`, a `Digest` stands for each but the close-out, which is left out.
"""


class PathRecord(NamedTuple):
    """How pickles of release 0.1 hold their paths."""

    errors: dict[str, Array]
    time: Array
    spot: Array
    crossed: np.ndarray


class DealRecord(NamedTuple):
    """What a book's result keeps of one deal. The last two have the keys of `Columns`."""

    price: float
    costs: dict[str, float]
    opening: dict[str, TradingCosts]  # its share of the costs of the net orders
    unwound: float  # the share of the paths on which its own event came
    moments: dict[tuple[str, str], Moments]
    risk_shares: dict[tuple[str, str], float]  # its covariance with the book, over the variance


class BacktestResult:
    """The hedge errors of some strategies on the same paths.

    An error is the hedge's value minus the target's at close-out, discounted to today, in cash.
    For a book, every figure is of the sum of the deals, and `by_deal` splits them.

    Attributes:
        price: the target's price today.
        costs: what each strategy costs to set up, by name. A dynamic one costs `price`.
        paths: the number of paths.
        horizon: in years; for a book, the last of its deals'.
        holdings: each strategy's static part, by name. With `spreads`, it is of listed options.
            For a book it is the net of the deals' legs.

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
    _deals: dict[str, DealRecord] | None = None  # earlier releases' pickles have none

    def __init__(
        self,
        price: float,
        costs: dict[str, float],
        paths: int,
        horizon: float,
        columns: Columns,
        holdings: dict[str, Portfolio],
        opening: dict[str, TradingCosts],
        deals: dict[str, DealRecord] | None = None,
    ) -> None:
        self._deals = deals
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

    def _only(self, strategy: str) -> BacktestResult:
        """As if this strategy had run alone on the same paths."""
        one = copy.copy(self)
        one.costs, one.holdings = (
            {strategy: self.costs[strategy]},
            {strategy: self.holdings[strategy]},
        )
        one._opening = {name: paid for name, paid in self._opening.items() if name == strategy}
        kept = (key for key in self._columns if key[0] == "close" or key[1] == strategy)
        one._columns = {key: self._columns[key] for key in kept}
        return one

    def _at_risk(self, strategy: str) -> tuple[float, dict[str, float]]:
        """The deviation of a book's net result without its covered deals, and each deal's share."""
        assert self._deals is not None
        key = ("at risk" if ("at risk", strategy) in self._columns else "net", strategy)
        column = self._columns[key]
        moments = column.moments if isinstance(column, Digest) else Moments.of(column)
        shares = {name: deal.risk_shares[key] for name, deal in self._deals.items()}
        return moments.describe()["std"], shares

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
            found[name] = _with_exit(paid, self.price - self.costs[name] + error, net)
        return found

    def _require_spreads(self) -> None:
        if not self._opening:
            raise InputError("spreads must be a Chain for a backtest to have net results, got None")

    @property
    def close_times(self) -> FloatArray:
        """When each path closed out, in years. That is the horizon, or its first crossing.

        For a book it is the first event at which any deal was unwound, or else the horizon.
        """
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

    def by_deal(self, strategy: str, *, net: bool = False) -> pd.DataFrame:
        """One strategy's results for each deal of a book, in cash.

        The columns are the hedge's `cost` and the deal's `price`; the `mean` and `std` of its own
        errors; its `risk`; and the share of the paths on which its event `unwound` the hedge. The
        risk is the covariance of its errors with the book's, over the book's standard deviation.
        So the risks add up to that deviation, and are negative for deals that offset the rest.
        Beyond 16,384 paths they come from sums over batches of paths, within about 1% of `std`.

        A backtest with `spreads` adds `mids`, `entry`, `exit` and the mean `net`. The spread on an
        option's net order is shared in proportion to the quantities that the deals trade in it.
        All but `std` and `unwound` add up to the book's figures.

        Args:
            strategy: its name.
            net: whether `mean`, `std` and `risk` are of the net results instead.

        Returns:
            One row a deal, indexed by name.

        Raises:
            InputError: if the target was not a dict, or for `net=True` without `spreads`.
        """
        if self._deals is None:
            raise InputError("target must be a dict of deals for by_deal, got a single one")
        choice("strategy", strategy, list(self.costs))
        key, rows = ("net" if net else "error", strategy), []
        std = float(self.summary(net=net)["std"][strategy])
        for deal in self._deals.values():
            own, cost = deal.moments[key], deal.costs[strategy]
            row = {"cost": cost, "price": deal.price, "mean": own.mean}
            row |= {"std": own.describe()["std"], "risk": deal.risk_shares[key] * std}
            row["unwound"] = deal.unwound
            if deal.opening:
                error, profit = (deal.moments[kind, strategy].mean for kind in ("error", "net"))
                paid = _with_exit(deal.opening[strategy], deal.price - cost + error, profit)
                row |= paid._asdict() | {"net": profit}
            rows.append(row)
        return pd.DataFrame(rows, index=pd.Index(list(self._deals), name="deal"))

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


def _with_exit(opening: TradingCosts, gross: float, net: float) -> TradingCosts:
    """The later spreads are what today's costs leave of the gap between the two mean profits."""
    later = gross - opening.total - net
    return opening._replace(exit=later if later > _ROUNDING * abs(net) else 0.0)


def _mean(values: Array | Digest) -> float:
    return values.moments.mean if isinstance(values, Digest) else float(values.mean())
