"""The outcome of a Monte Carlo backtest."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fasthedge._checks import Array, count, increasing
from fasthedge.backtesting.statistics import Digest, Moments, describe
from fasthedge.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike


class PathRecord(NamedTuple):
    """What is kept of every path."""

    errors: dict[str, Array]
    times: Array
    spots: Array
    crossed: np.ndarray


class BacktestResult:
    """The hedge errors of some strategies on the same paths.

    An error is the hedge's value minus the target's at close-out, discounted to today, in cash.

    Attributes:
        price: the target's price today.
        costs: what each strategy costs to set up, by name. A dynamic one costs `price`.
        paths: the number of paths.
        horizon: in years.
    """

    def __init__(
        self,
        price: float,
        costs: dict[str, float],
        paths: int,
        horizon: float,
        outcome: PathRecord | dict[str, Digest],
    ) -> None:
        self.price, self.costs, self.paths, self.horizon = price, costs, paths, horizon
        self._outcome = outcome

    def __repr__(self) -> str:
        return f"BacktestResult({list(self.costs)}, {self.paths:,} paths to {self.horizon:g} years)"

    @property
    def _record(self) -> PathRecord:
        if not isinstance(self._outcome, PathRecord):
            raise InputError(
                "keep_errors must be True to see single paths, got False; use summary()"
            )
        return self._outcome

    @property
    def errors(self) -> dict[str, Array]:
        """Each strategy's error on every path, by name."""
        return self._record.errors

    @property
    def close_times(self) -> Array:
        """When each path closed out: at the horizon, or at its first crossing of a barrier."""
        return self._record.times

    @property
    def close_spots(self) -> Array:
        """The spot at which each path closed out."""
        return self._record.spots

    def summary(self) -> pd.DataFrame:
        """One row a strategy, indexed by name.

        The columns are its `cost` and the target's `price`; the errors' `mean` with its `stderr`,
        `std`, `skewness` and `kurtosis` (3 for a normal distribution); the quantiles `q01`, `q05`
        and `q10`; and the expected shortfalls `es01`, `es05` and `es10`, each the mean error on
        that worst percentage of paths. Losses are negative. With `keep_errors=False`, quantiles
        and shortfalls are within 0.1% of the quantile's own size.
        """
        import pandas as pd

        outcome, rows = self._outcome, []
        for name, cost in self.costs.items():
            found = (
                describe(outcome.errors[name])
                if isinstance(outcome, PathRecord)
                else outcome[name].describe()
            )
            rows.append({"cost": cost, "price": self.price} | found)
        return pd.DataFrame(rows, index=pd.Index(list(self.costs), name="strategy"))

    def by_crossing_time(self, bins: int | ArrayLike = 12) -> pd.DataFrame:
        """The errors on paths that crossed a barrier, grouped by when they did.

        `bins` is a number of even periods up to the horizon, or their edges in years. There is a
        row for each strategy and each period with a crossing: its `start` and `end` (which is
        included), the number of `paths`, and their errors' `mean` and `std`.
        """
        import pandas as pd

        record = self._record
        if np.ndim(bins):
            edges = increasing("bins", bins, least=2)
        else:
            edges = np.linspace(0.0, self.horizon, count("bins", bins) + 1)
        times = record.times[record.crossed]
        periods = np.searchsorted(edges[1:], times - 1e-12)
        periods[times < edges[0]] = len(edges) - 1
        rows = []
        for name, errors in record.errors.items():
            for period in np.unique(periods[periods < len(edges) - 1]):
                moments = Moments.of(errors[record.crossed][periods == period])
                spread = moments.describe()["std"]
                rows.append(
                    (name, edges[period], edges[period + 1], moments.size, moments.mean, spread)
                )
        columns = ["strategy", "start", "end", "paths", "mean", "std"]
        return pd.DataFrame(rows, columns=columns).set_index("strategy")
