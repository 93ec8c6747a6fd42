"""Dynamic strategies: rules that trade while the paths move."""

from dataclasses import dataclass
from typing import ClassVar

from fasthedge._checks import Array, Range, count, number
from fasthedge._frozen import Frozen
from fasthedge.instruments.base import Claim, Portfolio, as_book
from fasthedge.pricing.quotes import price
from fasthedge.simulation import barrier_accounts  # noqa: F401
from fasthedge.simulation.accounts import Account, Combined, Traded, open_account
from fasthedge.simulation.setting import Setting
from fasthedge.simulation.tables import holdings_stage
from fasthedge_kernels.black import DELTA, HEDGE


@dataclass(frozen=True, eq=False, kw_only=True)
class Strategy(Frozen):
    """A self-financing strategy that starts with the target's price as its capital.

    Attributes:
        holding: a static portfolio, bought out of that capital. The rule hedges what it leaves.
        every: the number of steps from one rebalancing to the next.
        cost: the fraction of each trade's value that is lost, the first and last trades included.
    """

    holding: Claim | None = None
    every: int = 1
    cost: float = 0.0

    def __post_init__(self) -> None:
        if self.holding is not None:
            self._set("holding", as_book("holding", self.holding))
        self._set("every", count("every", self.every))
        self._set("cost", number("cost", self.cost, Range(0.0, 1.0, open_high=True)))

    @property
    def _static(self) -> Portfolio:
        return Portfolio() if self.holding is None else as_book("holding", self.holding)

    def _steps(self, setting: Setting) -> Array:
        """The indices of the times at which it trades."""
        return setting.world.regular[: -1 : self.every]

    def _trades(self, setting: Setting) -> Account:
        """The gains from trading, which start from nothing."""
        raise NotImplementedError

    def _account(self, setting: Setting, capital: float) -> Account:
        cash = capital - price(self._static, setting.model, setting.market)
        return Combined(
            [(open_account(self._static, setting), 1.0), (self._trades(setting), 1.0)], cash
        )


class _InUnderlying(Strategy):
    _row: ClassVar[int]

    def _trades(self, setting: Setting) -> Account:
        residual = setting.target - self._static
        stage = holdings_stage(residual, self._row, setting, self._steps(setting), self.cost)
        return Traded(stage, setting, self.cost)


class DeltaHedge(_InUnderlying):
    """Holds ∂V/∂S of the underlying. Takes `holding`, `every` and `cost`, by keyword.

    `holding` is a static portfolio whose residual is hedged, `every` the number of steps between
    trades, and `cost` the fraction of each trade's value that is lost.
    """

    _row = DELTA


class MinimumVarianceHedge(_InUnderlying):
    """Holds Cov(dV, dS) / Var(dS) of the underlying. Takes the same keywords as `DeltaHedge`.

    Under Heston that is ∂V/∂S + (rho sigma / S) ∂V/∂v (Takahashi and Yamazaki, "A New Scheme for
    Static Hedging of European Derivatives under Stochastic Volatility Models", Eq. 8). Under
    jumps it also counts their covariance.
    """

    _row = HEDGE
